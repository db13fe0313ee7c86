"""Exact weighted squares from Gram matrices in floating point.

A matrix is proved semidefinite as in Rump, "Verification of positive definiteness" (2006), by a
Cholesky factor of the shifted matrix. Here the rounding error is computed exactly, not estimated,
and the shift turns it into squares of binomials.
"""

from __future__ import annotations

import contextlib
import operator
from collections import defaultdict
from collections.abc import Container, Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

from pysos.gram.linear import LeastNorm, Work, WorkLimitError
from pysos.proof.rational import Exponent, Plain, to_fmpq, to_plain, total

#: The exponents of the members, by rows, and their Gram matrix.
Block = tuple[np.ndarray, np.ndarray]
#: A weight w and a polynomial q with integer coefficients, for w q**2.
Square = tuple[Fraction, dict[Exponent, int]]
#: For each monomial, the block, row and column of the entries that give it, with row >= column.
Cells = dict[Exponent, list[tuple[int, int, int]]]

#: The bits kept of the largest entry in a column of a Cholesky factor, which is more than a double has.
_BITS = 70
#: The work of one repair. A search for a proof may try some dozens.
_REPAIR_WORK = 5 * 10**8


def _members(block: Block) -> list[Exponent]:
    return list(map(tuple, block[0].tolist()))


def _sum(a: Exponent, b: Exponent) -> Exponent:
    return tuple(map(operator.add, a, b))


def products(blocks: Sequence[Block]) -> Cells:
    """List the entries that give each monomial."""
    cells: Cells = {}
    for b, (exponents, _) in enumerate(blocks):
        rows, columns = np.tril_indices(len(exponents))
        for e, i, j in zip((exponents[rows] + exponents[columns]).tolist(), rows.tolist(), columns.tolist()):
            cells.setdefault(tuple(e), []).append((b, i, j))
    return cells


def gram_polynomial(block: Block, ring: fmpq_mpoly_ctx) -> fmpq_mpoly:
    """Return z' Q z exactly."""
    Q = block[1].tolist()
    return ring.from_dict(
        {
            e: sum((to_fmpq(Q[i][j] * (1 + (i != j))) for _, i, j in cells), fmpq(0))
            for e, cells in products([block]).items()
        }
    )


def expand(squares: Sequence[Square], ring: fmpq_mpoly_ctx) -> fmpq_mpoly:
    """Return the sum of w q**2."""
    return total((ring.from_dict(q) ** 2 * to_fmpq(w) for w, q in squares), ring)


def _squares(block: Block, L: np.ndarray) -> list[Square]:
    """Return the squares of z' L, with each column rounded to integers times a power of two."""
    members, found = _members(block), []
    for column in L.T:
        if column.any():
            shift = _BITS - int(np.frexp(np.abs(column).max())[1])
            q = {e: int(c) for e, c in zip(members, np.ldexp(column, shift).tolist()) if c}
            found.append((Fraction(4) ** -shift, q))
    return found


def clipped(block: Block) -> list[Square]:
    """Return the squares of a Gram matrix without its negative eigenvalues."""
    values, vectors = np.linalg.eigh(block[1])
    return _squares(block, vectors * np.sqrt(np.maximum(values, 0)))


def _spread(target: Plain, blocks: Sequence[Block], cells: Cells) -> list[np.ndarray]:
    """Project the matrices onto the coefficient equations, weighting each entry by its two diagonals."""
    matrices = [Q.tolist() for _, Q in blocks]
    sizes = [(np.abs(np.diag(Q)) + 1e-100).tolist() for _, Q in blocks]
    for e, places in cells.items():
        miss = float(target.get(e, 0)) - sum(matrices[b][i][j] * (1 + (i != j)) for b, i, j in places)
        shares = [sizes[b][i] * sizes[b][j] for b, i, j in places]
        miss /= sum(shares)
        for (b, i, j), share in zip(places, shares):
            matrices[b][j][i] = matrices[b][i][j] = matrices[b][i][j] + miss * share / (1 + (i != j))
    return [np.array(Q) for Q in matrices]


def decompose(
    target: Plain, blocks: Sequence[Block], cells: Cells, ring: fmpq_mpoly_ctx
) -> list[Square] | None:
    """Write the target exactly as weighted squares near the blocks, if those are definite enough."""
    squares, roots = [], []
    for block, Q in zip(blocks, _spread(target, blocks, cells)):
        if not (np.diag(Q) > 0).all():
            return None
        root = 2 ** np.round(np.log2(np.diag(Q)) / 2)
        balanced = Q / root / root[:, None]
        if not np.isfinite(balanced).all() or not (least := np.linalg.eigvalsh(balanced)[0]) > 0:
            return None
        try:
            L = np.linalg.cholesky(balanced - least / 2 * np.eye(len(Q)))
        except np.linalg.LinAlgError:
            return None
        squares += _squares(block, root[:, None] * L)
        roots.append(root.tolist())
    rest = defaultdict(Fraction, target)
    for e, value in to_plain(expand(squares, ring)).items():
        rest[e] -= value
    members = [_members(block) for block in blocks]
    diagonal = {_sum(m, m): m for group in members for m in group}
    for e in [e for e, value in rest.items() if value and e not in diagonal]:
        b, i, j = max(cells[e], key=lambda cell: roots[cell[0]][cell[1]] * roots[cell[0]][cell[2]])
        m, n = Fraction(roots[b][i] / roots[b][j]).as_integer_ratio()
        w = abs(rest[e]) / (2 * m * n)
        squares.append((w, {members[b][i]: m, members[b][j]: n if rest[e] > 0 else -n}))
        rest[_sum(members[b][i], members[b][i])] -= w * m * m
        rest[_sum(members[b][j], members[b][j])] -= w * n * n
    if any(rest[e] < 0 for e in diagonal):
        return None
    return squares + [(rest[e], {m: 1}) for e, m in diagonal.items()]


def repair(
    unmatched: Plain,
    free: Container[Exponent],
    factors: Sequence[fmpq_mpoly],
    supports: Sequence[Sequence[Exponent]],
    ring: fmpq_mpoly_ctx,
) -> list[fmpq_mpoly]:
    """Return multipliers on the `supports` that, times the `factors`, give `unmatched` outside `free`.

    They are the least that do so, or zero if none are found within the limit on the work.
    """
    columns: dict[tuple[int, Exponent], dict[Exponent, fmpq]] = {}
    for k, (factor, support) in enumerate(zip(map(to_plain, factors), supports)):
        for member in support:
            if hits := {e: to_fmpq(c) for term, c in factor.items() if (e := _sum(member, term)) not in free}:
                columns[k, member] = hits
    changes: list[dict[Exponent, fmpq]] = [{} for _ in factors]
    with contextlib.suppress(WorkLimitError):
        equations = LeastNorm(list(columns.values()), Work(_REPAIR_WORK))
        weights = equations.solve({e: to_fmpq(c) for e, c in unmatched.items()})
        for (k, member), weight in zip(columns, weights or ()):
            changes[k][member] = weight
    return [ring.from_dict(change) for change in changes]
