"""The two convex steps of the V-s iteration for a region {V <= 1}, and the exact proof of its result.

On the circles, and with sums of squares m, these are to be sums of squares:

    V - floor,    -dV/dt - margin - m (1 - V),    denominator - least - m (1 - V),

and V - 1 - least where a periodic angle is half a turn. With V fixed that is linear in the m, and with
the m fixed it is linear in V. All is solved in variables that the current set scales to about 1.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Sequence
from fractions import Fraction
from typing import Generic, NamedTuple, TypeVar

import numpy as np
import sympy
from flint import fmpq_mpoly

from pysos.polynomials.matrix import PolyMatrix
from pysos.polynomials.monomials import list_exponents
from pysos.program import Program
from pysos.proof.check import Candidate, Proof, check
from pysos.proof.gram import Block, gram_polynomial
from pysos.proof.rational import Frame, from_terms, magnitude, to_arrays, to_fmpq, to_plain, to_terms, total
from pysos.tools.attraction_rays import Outline, lifted, monomials, outline
from pysos.tools.dynamics import TAYLOR_DEGREE, Dynamics

#: How far the denominator stays above zero in the set, and V above 1 at half a turn.
LEAST = Fraction(1, 1024)
#: The floor and the margin, relative to the set's size and the slowest decay: as sought, and as proved.
_SOUGHT, _PROVED = 2.0**-12, 2.0**-20
#: The digits kept of the scaled coefficients of V, which is about the accuracy of a solve.
_DIGITS = 8
#: Up to this many states all 2**n changes of sign are tested for being symmetries; beyond, only x -> -x.
_MOST_FLIPPED = 10
_P = TypeVar("_P", fmpq_mpoly, PolyMatrix)


class _Goal(NamedTuple, Generic[_P]):
    """The claim p >= 0 where `zero` vanish, `above` are >= 0 and, with a `multiplier_degree`, V <= 1."""

    p: _P
    zero: list[fmpq_mpoly]
    above: list[fmpq_mpoly]
    vanishes: bool
    multiplier_degree: int | None = None


class Iterate(NamedTuple):
    """A function, and for each goal the Gram blocks of 1, of 1 - V if it is used, and of the inequalities."""

    V: fmpq_mpoly
    grams: list[list[list[Block]]]


def _even(degree: int) -> int:
    return int(degree + degree % 2)


def _sign_symmetries(dynamics: Dynamics) -> np.ndarray:
    """List, by rows, the changes of sign of the new variables that keep the dynamics."""
    change, count = dynamics.change, len(dynamics.change.original)
    owner = {a.sine: a.variable for a in change.angles}
    spread = np.array([[owner.get(z, z) == x for z in change.variables] for x in change.original], dtype=int)
    tried = itertools.product((0, 1), repeat=count) if count <= _MOST_FLIPPED else [[0] * count, [1] * count]
    flips = np.array(list(tried)) @ spread
    parts = [z * f for z, f in zip(dynamics.field.ring.gens(), dynamics.field.parts)]
    even = np.vstack([to_arrays(p)[0] for p in (*parts, dynamics.exact(dynamics.below))])
    return flips[~(even @ flips.T % 2).any(axis=0)]


class VSIteration:
    """The programs for a V of some `degree`, in the scale of a set's `outline`.

    `decay` is the slowest rate of the linearization.
    """

    def __init__(self, dynamics: Dynamics, degree: int, decay: float, outline: Outline):
        change, self.ring = dynamics.change, dynamics.field.ring
        self.dynamics, self.degree, self.outline, self.z = dynamics, degree, outline, change.variables
        edge = lifted(change, outline.edge)
        self.sizes = 2 ** np.round(np.log2(np.abs(edge).max(axis=0)) - 0.25)
        self.frame = Frame(Frame.identity(len(self.z)).centre, tuple(map(Fraction, self.sizes)))
        parts = [self.frame.apply(f) / to_fmpq(s) for f, s in zip(dynamics.field.parts, self.frame.scale)]
        self.speed = Fraction(2) ** round(np.log2(decay * float(max(map(magnitude, parts)))) / 2)
        self.flow, self.slow = [f / to_fmpq(self.speed) for f in parts], Fraction(2) ** round(np.log2(decay))
        self.flips = _sign_symmetries(dynamics)
        # A multiplier must be small near the origin, and outweigh f far from it: that takes the degree of f.
        self.multiplier_degree = max(_even(max(f.total_degree() for f in parts)), 4 * (len(self.z) < 3))

    def rescaled(self, V: fmpq_mpoly) -> VSIteration:
        """Return the programs in the scale of another function's set."""
        edge = outline(self.dynamics.change, V, self.outline.axes)
        return VSIteration(self.dynamics, self.degree, float(self.slow), edge)

    def _float(self, p: fmpq_mpoly) -> PolyMatrix:
        return PolyMatrix._of(to_terms(p, self.z), True)

    def _local(self, expr: sympy.Expr) -> fmpq_mpoly:
        return self.frame.apply(self.dynamics.exact(expr))

    def _definite(self, size: float) -> tuple[fmpq_mpoly, fmpq_mpoly]:
        floor = total((u * u for u in self.ring.gens()), self.ring) * to_fmpq(size)
        return floor, floor * to_fmpq(self.slow / self.speed)

    def _goals(self, V: _P, decrease: _P, floor: _P, margin: _P, below: _P, least: _P) -> list[_Goal[_P]]:
        change = self.dynamics.change
        circles: list[fmpq_mpoly] = list(map(self._local, change.equalities))
        taylor: list[fmpq_mpoly] = list(map(self._local, change.inequalities(TAYLOR_DEGREE)))
        spare = _even(self._local(self.dynamics.below).total_degree())
        goals = [
            _Goal(V - floor, circles, [], True),
            _Goal(decrease - margin, circles, taylor, True, self.multiplier_degree),
            _Goal(below - least, circles, taylor, False, spare or None),
        ]
        for angle in change.angles:
            if angle.variable not in self.z:
                wall = [self._local(angle.sine), self._local(angle.versine - 2), *circles]
                goals.append(_Goal(V - 1 - least, wall, [], False))
        return goals

    def _exact_goals(self, V: fmpq_mpoly) -> list[_Goal[fmpq_mpoly]]:
        decrease = -total((V.derivative(k) * f for k, f in enumerate(self.flow)), self.ring)
        below, least = self._local(self.dynamics.below), self.ring.constant(to_fmpq(LEAST))
        return self._goals(V, decrease, *self._definite(_PROVED), below, least)

    def _classes(self, low: int, high: int, zero: Sequence[fmpq_mpoly]) -> dict[bytes, np.ndarray]:
        """Group by symmetry the monomials of these degrees that the equalities cannot reduce."""
        groups = defaultdict(list)
        leading = [to_arrays(h)[0][0] for h in zero]
        for e in list_exponents(np.full(len(self.z), high), high, low) if high >= low else ():
            if not any((e >= first).all() for first in leading):
                groups[self._class(e)].append(e)
        return {key: np.array(group) for key, group in groups.items()}

    def _class(self, exponent: np.ndarray) -> bytes:
        return (self.flips @ exponent % 2).tobytes()

    def _members(self, exponents: np.ndarray) -> list[sympy.Expr]:
        return [sympy.Mul(*(v**k for v, k in zip(self.z, e))) for e in exponents.tolist()]

    def _require(
        self, prog: Program, p: PolyMatrix, goal: _Goal[_P], factors: list[tuple[fmpq_mpoly, int, int]]
    ) -> list[list[tuple[np.ndarray, PolyMatrix, float]]]:
        """Require a certificate of p. A factor comes with the least and greatest degree of its squares."""
        degree = _even(max([p.degree(), *(g.total_degree() + 2 * high for g, _, high in factors)]))
        degree = max([degree, *(_even(g.total_degree()) for g in goal.above)])
        tied: list[tuple[fmpq_mpoly, int, int]] = [
            (g, 0, int(degree - g.total_degree()) // 2) for g in goal.above
        ]
        found: list[list[tuple[np.ndarray, PolyMatrix, float]]] = []
        for g, low, high in [(self.ring.constant(1), int(goal.vanishes), degree // 2), *factors, *tied]:
            found.append([])
            for block in self._classes(low, high, goal.zero).values():
                Q, column = prog.psd("Q", len(block)), PolyMatrix(sympy.Matrix(self._members(block)))
                p = p - (column.T @ Q @ column)[0, 0] * self._float(g / to_fmpq(magnitude(g)))
                found[-1].append((block, Q, float(1 / magnitude(g))))
        for k, h in enumerate(goal.zero):
            terms = self._classes(0, degree - int(h.total_degree()), goal.zero[:k])
            if (own := terms.get(self._class(to_arrays(h)[0][0]))) is not None:
                free = prog.polynomial("l", monomials=self._members(own))
                p = p - free * self._float(h / to_fmpq(magnitude(h)))
        prog.add_eq(p)
        return found

    def multiplier_step(self, V: fmpq_mpoly) -> Iterate | None:
        """Find multipliers for a given V, well inside their cone."""
        prog, local, unknown = Program(self.z), self.frame.apply(V), []
        for goal in self._exact_goals(local):
            own = (
                []
                if goal.multiplier_degree is None
                else [(1 - local, int(goal.vanishes), goal.multiplier_degree // 2)]
            )
            unknown.append(self._require(prog, self._float(goal.p), goal, own))
        if not (solution := prog.solve(refute=False, progress=False)).has_values:
            return None
        grams = [
            [[(z, solution.evaluate(Q).to_array() * unit) for z, Q, unit in blocks] for blocks in groups]
            for groups in unknown
        ]
        return Iterate(V, grams)

    def function_step(self, last: Iterate) -> fmpq_mpoly | None:
        """Keep the multipliers of 1 - V, and find the V that is least on the edge of the last set."""
        prog, circles = Program(self.z), list(map(self._local, self.dynamics.change.equalities))
        table = self._table(circles)
        weights = prog.matrix("V", len(table), 1)
        V = weights.dot(sympy.Matrix(self._members(table)))
        decrease = -PolyMatrix.sum([V.diff(v) * self._float(f) for v, f in zip(self.z, self.flow)])
        known = (
            *self._definite(_SOUGHT),
            self._local(self.dynamics.below),
            self.ring.constant(2 * to_fmpq(LEAST)),
        )
        for goal, groups in zip(self._goals(V, decrease, *map(self._float, known)), last.grams):
            m = (
                total((gram_polynomial(b, self.ring) for b in groups[1]), self.ring)
                if goal.multiplier_degree
                else None
            )
            self._require(prog, goal.p if m is None else goal.p - self._float(m) * (1 - V), goal, [])
        edge = lifted(self.dynamics.change, self.outline.edge) / self.sizes
        prog.minimize(weights.dot(np.array([[self.outline.shares @ m] for m in monomials(table, edge)])))
        if not (solution := prog.solve(tol=1e-8, gap=3e-3, refute=False, progress=False)).has_values:
            return None
        return self.rounded(self.frame.inverse().apply(from_terms(solution.evaluate(V)._terms, self.z)))

    def _table(self, circles: Sequence[fmpq_mpoly]) -> np.ndarray:
        """List the terms of V. On a circle c stands for (s**2 + c**2) / 2, so s**2 is one of them."""
        even = self._class(np.zeros(len(self.z), int))
        groups = self._classes(2, 2, []), self._classes(3, self.degree, circles)
        return np.vstack([group[even] for group in groups if even in group])

    def with_full_degree(self, V: fmpq_mpoly) -> fmpq_mpoly:
        """Add small terms of the full degree, since multipliers found without them can exclude them."""
        radius = float(
            ((lifted(self.dynamics.change, self.outline.edge) / self.sizes) ** 2).sum(axis=1).max()
        )
        ball = self.frame.inverse().apply(self._definite(1 / radius)[0])
        return V + ball ** (self.degree // 2) / 32

    def rounded(self, V: fmpq_mpoly) -> fmpq_mpoly:
        """Round V to short decimals, and drop what rounding left of terms that break the symmetry."""
        terms = {}
        for e, c in to_plain(V).items():
            if not any(self._class(np.array(e))):
                terms[e] = to_fmpq(round(c, _DIGITS + int(np.ceil(np.log10(self.sizes) @ e))))
        return self.ring.from_dict(terms)

    def prove(self, found: Iterate) -> tuple[fmpq_mpoly, fmpq_mpoly, list[Proof]] | None:
        """Return the floor, the margin and a proof of each goal, in the variables before scaling."""
        local, back, proofs = self.frame.apply(found.V), self.frame.inverse().apply, []
        units = itertools.chain([Fraction(1), self.speed], itertools.repeat(Fraction(1)))
        for goal, groups, unit in zip(self._exact_goals(local), found.grams, units):
            above, p = [1 - local] * (goal.multiplier_degree is not None) + goal.above, goal.p * to_fmpq(unit)
            groups = [[(z, Q * float(unit)) for z, Q in blocks] for blocks in groups]
            parts = (
                g * gram_polynomial(b, self.ring)
                for g, blocks in zip([self.ring.constant(1), *above], groups)
                for b in blocks
            )
            free = _quotients(p - total(parts, self.ring), goal)
            proof = check(
                back(p),
                list(map(back, above)),
                list(map(back, goal.zero)),
                Candidate(groups, free, self.frame),
            )
            if proof is None:
                return None
            proofs.append(proof)
        floor, margin = map(back, self._definite(_PROVED))
        return floor, margin * to_fmpq(self.speed), proofs


def _quotients(rest: fmpq_mpoly, goal: _Goal[fmpq_mpoly]) -> list[fmpq_mpoly]:
    """Divide by the equalities, so that what remains has only terms that the squares can give."""
    found = []
    for h in goal.zero:
        quotient, rest = divmod(rest, h)
        found.append(quotient)
    if not goal.vanishes:
        return found
    linear = [next((e, c) for e, c in h.terms() if sum(e) == 1) for h in goal.zero]
    return [quotient + rest[e] / c for quotient, (e, c) in zip(found, linear)]
