"""Gram matrices as unknowns, and the matching of their coefficients to a claim."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy

from pysos.errors import ModelError
from pysos.gram.basis import Bases
from pysos.gram.claim import Claim
from pysos.gram.scaling import variable_scales
from pysos.indexing import join, unique_rows
from pysos.model import Model, Rows, power_of_two
from pysos.polynomials.bases import Basis
from pysos.polynomials.terms import COLUMN, ROW, TAG, TERM, Terms, assemble, multiply, multiply_terms
from pysos.polynomials.unknowns import Unknowns
from pysos.sdp.data import peak

CONES = ("sos", "sdsos", "dsos")
#: No monomial is scaled by more bits than this, which leaves floating point room for its coefficient.
_MOST_BITS = 500


def declare_gram(model: Model, name: str, side: int, cone: str) -> Terms:
    """Declare a semidefinite, a scaled diagonally dominant, or a diagonally dominant matrix."""
    if cone == "sos" or side <= 1:
        group = model.unknowns.declare(name, side, side, symmetric=True)
        model.add_plain_blocks(group.numbers()[None])
        return model.matrix_of(group)
    i, j = np.tril_indices(side, -1)
    if cone == "sdsos":
        a, b, c = model.unknowns.declare(name, len(i), 3).numbers().T
        model.add_plain_blocks(np.array([a, b, b, c]).T.reshape(-1, 2, 2))
        cells = [(i, i, a, 1), (i, j, b, 1), (j, i, b, 1), (j, j, c, 1)]
    else:
        numbers = model.unknowns.declare(name, side**2, 1).numbers()
        model.add_plain_blocks(numbers[:, None])
        plus, minus, alone = np.split(numbers.ravel(), [len(i), 2 * len(i)])
        cells = [(np.arange(side), np.arange(side), alone, 1)]
        for atom, sign in ((plus, 1), (minus, -1)):
            cells += [(i, i, atom, 1), (j, j, atom, 1), (i, j, atom, sign), (j, i, atom, sign)]
    index = np.hstack([[0 * row, row, column, 2 * number + 2] for row, column, number, _ in cells])
    values = np.concatenate([np.full(len(row), float(sign)) for row, _, _, sign in cells])
    return Terms((side, side), {}, np.zeros((1, 0), int), index, values, model.unknowns)


def expand(gram: Terms, members: np.ndarray, bases: dict[sympy.Symbol, Basis]) -> Terms:
    """Return Z' gram Z, where each row of Z holds one lifted member."""
    count, side = len(bases), members.shape[1] - len(bases)
    present = members[:, :count].any(axis=0)
    bases = {variable: basis for (variable, basis), kept in zip(bases.items(), present.flat) if kept}
    powers, rows = members[:, :count][:, present], members[:, count:].argmax(axis=1)
    _, i, j, tag = gram.index
    entry, exponents, weights = multiply_terms(powers[i], powers[j], list(bases.values()))
    index = np.array([np.arange(len(entry)), rows[i[entry]], rows[j[entry]], tag[entry] & ~1])
    return Terms((side, side), bases, exponents, index, gram.values[entry] * weights, gram.owner).tidy()


def _free_multiplier(model: Model, terms: np.ndarray, claim: Claim, sizes: np.ndarray) -> Terms:
    count = len(claim.bases)
    numbers = model.unknowns.declare("multiplier", len(terms), 1).numbers().ravel()
    term, rows = np.nonzero(terms[:, count:])
    left, right = join(term, term, len(terms))
    wanted = (left != right) | (terms[term[left], count + rows[left]] == 2)
    left, right = left[wanted], right[wanted]
    index = np.array([term[left], rows[left], rows[right], 2 * numbers[term[left]] + 2])
    shape = (claim.side, claim.side)
    return Terms(shape, claim.bases, terms[:, :count], index, sizes[term[left]], model.unknowns).tidy()


def _block(terms: Terms, i: int, j: int, side: int) -> Terms:
    """Return one of the square blocks of a matrix."""
    kept = (terms.index[ROW] // side == i) & (terms.index[COLUMN] // side == j)
    index = terms.index[:, kept]
    index[[ROW, COLUMN]] %= side
    return replace(terms, shape=(side, side), index=index, values=terms.values[kept])


class MatrixMultiplier(NamedTuple):
    """A sum of squares `S`, with a block for each entry of G. The `summands` are entries times blocks."""

    gram: Terms
    S: Terms
    summands: list[Terms]


def _matrix_multiplier(
    model: Model, claim: Claim, G: Terms, members: np.ndarray, cone: str, scales: np.ndarray, unit: float
) -> MatrixMultiplier:
    """Declare the multiplier of a matrix inequality, after Scherer and Hol (2006)."""
    count, side, span = len(claim.bases), G.shape[0], range(G.shape[0])
    sizes = np.abs(G.values) * 2 ** (claim.lift(G, False) @ scales)
    diagonal = [power_of_two(peak(sizes[(G.index[ROW] == i) & (G.index[COLUMN] == i)])) for i in span]
    shrink = np.kron(np.sqrt(unit / np.array(diagonal)), 2 ** -(members @ scales))
    gram = declare_gram(model, "gram", len(shrink), cone)
    gram = replace(gram, values=gram.values * shrink[gram.index[ROW]] * shrink[gram.index[COLUMN]])
    rows = np.kron(np.eye(side, dtype=int), members[:, count:])
    S = expand(gram, np.hstack([np.tile(members[:, :count], (side, 1)), rows]), claim.bases)
    pairs = ((_block(S, i, j, claim.side), _block(G, i, j, 1)) for i in span for j in span)
    summands = [multiply(s, g, kronecker=True) for s, g in pairs if len(s.values) and len(g.values)]
    return MatrixMultiplier(gram, S, summands)


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """The handle that `Program.add_sos` returns; ``solution[handle]`` is its certificate."""

    claim: Claim
    bases: Bases
    grams: list[list[Terms]]
    multipliers: list[Terms]
    difference: Terms
    equations: slice
    matched: np.ndarray
    weights: np.ndarray
    scales: np.ndarray
    owner: Unknowns
    scalar: bool
    forms: tuple[MatrixMultiplier, ...] = ()

    def __repr__(self) -> str:
        sides = [len(block) for blocks in self.bases.squares for block in blocks]
        blocks = f"{len(sides)} Gram blocks (largest {max(sides, default=0)})"
        return f"<SOS constraint: {blocks}, {len(self.matched)} equations>"


def _representable(scales: np.ndarray, claim: Claim, bases: Bases) -> np.ndarray:
    """Shrink the scales until no monomial of the certificate overflows."""
    reach = np.abs(scales)
    members = [2 * block for blocks in bases.squares for block in blocks] + list(bases.free)
    most = max(((table @ reach).max(initial=0) for table in members), default=0)
    most += (claim.entries[0] @ reach).max(initial=0)
    return np.trunc(scales * _MOST_BITS / most) if most > _MOST_BITS else scales


@np.errstate(all="ignore")
def match(
    model: Model, claim: Claim, bases: Bases, cone: str, scalar: bool, bits: np.ndarray | None = None
) -> Constraint:
    """Declare the certificate's unknowns, and equate its coefficients with the claim's.

    The unknowns are those of the scaled claim; the returned terms are in the user's units.
    `bits` fixes the base-2 logarithms of the lifted variables' sizes.
    """
    scales = _representable(variable_scales(claim), claim, bases) * (cone != "dsos") if bits is None else bits

    def size(terms: Terms, quadratic: bool = False) -> float:
        return power_of_two(peak(terms.values * 2 ** (claim.lift(terms, quadratic) @ scales)))

    unit, shape = size(claim.matrix, True), (claim.side, claim.side)
    one = Terms.constant(np.ones((1, 1)))
    grams, multipliers = [], []
    for factor, blocks in zip((one, *claim.inequalities), bases.squares):
        matrices = []
        for members in blocks:
            gram, shrink = declare_gram(model, "gram", len(members), cone), 2 ** -(members @ scales)
            weights = shrink[gram.index[ROW]] * shrink[gram.index[COLUMN]] * (unit / size(factor))
            matrices.append(replace(gram, values=gram.values * weights))
        grams.append(matrices)
        multipliers.append(
            assemble(shape, [(0, 0, expand(*pair, claim.bases)) for pair in zip(matrices, blocks)])
        )
    for h, terms in zip(claim.equalities, bases.free):
        multipliers.append(_free_multiplier(model, terms, claim, 2 ** -(terms @ scales) * (unit / size(h))))
    summands = [
        multiply(m, factor, kronecker=True) for m, factor in zip(multipliers, (one, *claim.conditions))
    ]
    forms = tuple(
        _matrix_multiplier(model, claim, G, members, cone, scales, unit)
        for G, members in zip(claim.semidefinite, bases.forms)
    )
    summands += [summand for form in forms for summand in form.summands]
    negated = replace(claim.matrix, values=-claim.matrix.values)
    difference = assemble(shape, [(0, 0, part) for part in (*summands, negated)])

    lower = difference.index[ROW] >= difference.index[COLUMN]
    cells, row = unique_rows(difference.index[[TERM, ROW, COLUMN]][:, lower].T)
    index = np.vstack([cells.T, np.zeros(len(cells), int)])
    matched = claim.lift(replace(difference, index=index, values=np.ones(len(cells))), True)
    weights = 2 ** (matched @ scales) / unit
    rows = Rows(len(cells), row, difference.index[TAG, lower] // 2, difference.values[lower] * weights[row])
    if not np.isfinite(rows.values).all():
        raise ModelError("the coefficients of the expression and its set span too much for floating point")
    place = model.add_equations(rows)
    return Constraint(
        claim,
        bases,
        grams,
        multipliers,
        difference,
        place,
        matched,
        weights,
        scales,
        model.unknowns,
        scalar,
        forms,
    )
