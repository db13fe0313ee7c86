"""The choice of Gram bases, and of the bases of the equalities' multipliers."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pysos.gram import newton, sparsity
from pysos.gram.claim import Claim, total_degree
from pysos.gram.symmetry import SignSymmetry
from pysos.indexing import unique_rows
from pysos.memory import memory_for, require_memory
from pysos.polynomials.monomials import count_exponents, list_exponents
from pysos.polynomials.terms import Terms

_ADVICE = 'Lower the degree, use fewer variables, or give sparsity="correlative" where the call takes it'
#: The reductions may shrink a basis by a large factor, but one beyond this is not even listed.
_LARGEST_LISTED = 200_000


class Bases(NamedTuple):
    """Lifted exponents: Gram blocks for 1 and for each inequality, and terms for each equality.

    Each semidefinite matrix has members in `forms`, which all its rows share.
    """

    squares: list[list[np.ndarray]]
    free: list[np.ndarray]
    forms: tuple[np.ndarray, ...] = ()


def refuse_if_too_large(members: float, entries: float, products: float = 0) -> None:
    """Raise TooLargeError if Gram matrices with these counts cannot be solved for."""
    advice = _ADVICE + ', or cone="sdsos"' * bool(products)
    require_memory(memory_for(products**2, entries), f"a Gram basis of {members:,.0f} monomials", advice)


def lifted(claim: Claim, limits: np.ndarray, degree: int, rows: list[int], least: int = 0) -> np.ndarray:
    """List exponents within `limits`, times the product of the lifting variables in `rows`."""
    if (count := count_exponents(limits[limits > 0], degree)) > _LARGEST_LISTED:
        refuse_if_too_large(count, count**2)
    part = list_exponents(limits[limits > 0], degree, least)
    table = np.zeros((len(part), len(limits) + claim.side), dtype=np.int64)
    table[:, np.flatnonzero(limits)] = part
    for row in rows:
        table[:, len(limits) + row] += 1
    return table


def _unconditional(claim: Claim, inside: np.ndarray, degree: int) -> np.ndarray:
    """List each row's Gram basis when there are no conditions, from the degrees of its diagonal entry."""
    count, parts = len(claim.bases), [claim.support[:0]]
    for row in range(claim.side):
        diagonal = claim.support[claim.support[:, count + row] == 2, :count]
        if len(diagonal):
            degrees = diagonal.sum(axis=1)
            least = (degrees.min() + 1) // 2 if claim.is_monomial else 0
            parts.append(
                lifted(
                    claim, inside * diagonal.max(axis=0) // 2, min(degree, degrees.max()) // 2, [row], least
                )
            )
    return np.vstack(parts)


def choose_bases(claim: Claim, degree: int, sparse: str | None, cone: str) -> Bases:
    """Return bases for a certificate whose summands have at most the given degree."""
    count, symmetry = len(claim.bases), SignSymmetry(claim)
    cliques = sparsity.variable_cliques(claim) if sparse in ("correlative", "both") else [np.arange(count)]
    masks = np.array([np.isin(np.arange(count), clique) for clique in cliques], dtype=int)
    column = {variable: k for k, variable in enumerate(claim.bases)}

    def homes(condition: Terms) -> np.ndarray:
        return masks[masks[:, [column[variable] for variable in condition.bases]].all(axis=1)]

    def full(mask: np.ndarray, room: int) -> np.ndarray:
        return np.vstack([lifted(claim, mask * max(room, 0), room // 2, [row]) for row in range(claim.side)])

    first = [
        full(mask, degree) if claim.conditions else _unconditional(claim, mask, degree) for mask in masks
    ]
    if not claim.conditions and claim.is_monomial and len(first) == 1:
        first = [newton.prune(first[0], claim.support)]
    groups = [first] + [
        [full(mask, degree - total_degree(g)) for mask in homes(g)] for g in claim.inequalities
    ]
    squares = [[block for members in group for block in symmetry.split(members)] for group in groups]
    members = sum(len(block) for blocks in squares for block in blocks)
    entries = sum(len(block) ** 2.0 for blocks in squares for block in blocks)
    if sparse in ("term", "both"):
        refuse_if_too_large(members, entries / 10)
        squares = _term_sparse(claim, squares)
    else:
        refuse_if_too_large(members, entries)
        if cone == "sos" and entries > 1e5:
            keys = newton.hashed(max(squares[0], key=len))
            refuse_if_too_large(
                members, entries, min(len(np.unique(keys[:, None] + keys)), len(keys) ** 2 / 4)
            )
    free = []
    for h in claim.equalities:
        room, pairs = degree - total_degree(h), np.transpose(np.tril_indices(claim.side)).tolist()
        terms = np.vstack([lifted(claim, m * max(room, 0), room, p) for p in pairs for m in homes(h)])
        free.append(unique_rows(terms[~symmetry.classes(terms).any(axis=1)])[0])
    forms = []
    for G in claim.semidefinite:
        mask = next(iter(homes(G)), np.array([variable in G.bases for variable in claim.bases], dtype=int))
        forms.append(full(mask, degree - total_degree(G)))
        refuse_if_too_large(side := len(forms[-1]) * G.shape[0], side**2.0)
    return Bases(squares, free, tuple(forms))


def _term_sparse(claim: Claim, squares: list[list[np.ndarray]]) -> list[list[np.ndarray]]:
    factors = [
        np.zeros((1, claim.support.shape[1]), int),
        *(claim.lift(g, False) for g in claim.inequalities),
    ]
    in_y = 2 * np.eye(claim.support.shape[1], dtype=int)[len(claim.bases) :]
    tables = [claim.support, *(2 * block for block in squares[0])]
    tables += [claim.lift(condition, False) + row for condition in claim.conditions for row in in_y]
    wanted, order = np.unique(newton.hashed(np.vstack(tables))), sparsity.canonical_order(claim)
    return [
        [clique for block in blocks for clique in sparsity.term_cliques(block, factor, wanted, order)]
        for factor, blocks in zip(factors, squares)
    ]
