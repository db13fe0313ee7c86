"""A claim as the user stated it, and the search for a point where it fails."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
import sympy
from flint import fmpq, fmpq_mpoly, fmpq_poly
from mpmath.ctx_iv import MPIntervalContext, ivmpf

from pysos.descent import to_float
from pysos.polynomials.convert import write_sympy
from pysos.polynomials.terms import Terms
from pysos.proof.check import Problem, Products
from pysos.proof.forms import read_matrix
from pysos.proof.rational import context, from_sympy, from_terms, to_fmpq, to_fraction, to_sympy, total
from pysos.proof.witness import Witness, search
from pysos.proof.witness_curves import negative_points
from pysos.proof.witness_exact import PointCheck, can_isolate, enclosed_roots
from pysos.rationals import as_fraction

Stated: TypeAlias = sympy.Expr | sympy.MatrixBase | Terms
Counterexample = dict[sympy.Symbol, sympy.Expr]

#: The most points on monomial curves that are tested for lying in the set, each in exact arithmetic.
_MOST_REMOTE = 40
#: sympy isolates roots by continued fractions, whose steps grow in number as their sizes over their distance.
_MOST_STEPS = 10**4
#: Intervals with a precision of their own. Those of flint and of `mpmath.iv` are shared by all threads.
_INTERVALS = MPIntervalContext()
_INTERVALS.prec = 400
#: The relative error allowed in a user's float, which is a few roundings, and in a rounded irrational.
_FLOAT_ERROR, _IRRATIONAL_ERROR = 2.0**-49, 1e-55


def _interval(value: Fraction | sympy.Rational, radius: Fraction | float = 0) -> ivmpf:
    """Enclose the numbers within a radius of a rational."""
    middle = _INTERVALS.mpf(value.numerator) / value.denominator
    return middle + _INTERVALS.mpf([-1, 1]) * _interval(Fraction(radius)) if radius else middle


def _enclose(expr: sympy.Basic, at: Mapping[sympy.Symbol, ivmpf], error: float = _FLOAT_ERROR) -> ivmpf:
    """Evaluate a polynomial as it is written, with each float and irrational number as an interval."""
    if expr in at:
        return at[expr]
    if expr.is_Rational:
        return _interval(expr)
    if expr.is_Float:
        return _interval(as_fraction(expr)) * _interval(Fraction(1), error)
    if expr.is_Add:
        return sum((_enclose(term, at, error) for term in expr.args), _INTERVALS.zero)
    if expr.is_Mul or (expr.is_Pow and not expr.is_number):
        product = _INTERVALS.one
        for factor in expr.args if expr.is_Mul else [expr.base] * int(expr.exp):
            product *= _enclose(factor, at, error)
        return product
    if isinstance(expr, sympy.CRootOf):
        # Its evalf bisects in rational arithmetic, which can take minutes.
        return _enclose(expr.eval_approx(70), at, _IRRATIONAL_ERROR)
    if expr.is_number:
        return _enclose(expr.evalf(60), at, _IRRATIONAL_ERROR)
    return _enclose(expr.doit(), at, error)


def _admits(symbols: Iterable[sympy.Symbol], values: Iterable[sympy.Expr]) -> bool:
    """Whether each value is one that its symbol's assumptions allow."""
    return all(
        getattr(value, f"is_{fact}") == holds
        for symbol, value in zip(symbols, values)
        for fact, holds in symbol.assumptions0.items()
    )


def _simpler(point: Sequence[Fraction], count: int) -> Iterator[tuple[Fraction, ...]]:
    """Yield roundings of a point, the shortest first; for a distant one, of nearer points too."""
    size = max((abs(v) for v in point[:count]), default=Fraction(0))
    for shrink in [*(10**k / size for k in (0, 1, 2, 4, 7) if 10 ** (k + 2) < size), Fraction(1)]:
        moved = [v * shrink for v in point[:count]] + list(point[count:])
        for digits in (0, 1, 2, 4, 8, 12) if shrink == 1 else (0, 2):
            yield tuple(round(v, digits) for v in moved)
    yield tuple(point)


def _algebraic_roots(curve: sympy.Poly) -> list[sympy.Expr]:
    """Return the real roots as algebraic numbers; none, if sympy would take long to isolate them."""
    q = fmpq_poly([fmpq(c.p, c.q) for c in reversed(curve.all_coeffs())])
    if q.degree() > 2:
        if not can_isolate(q.degree(), q.numer().height_bits()):
            return []
        pairs = itertools.combinations(enclosed_roots(q), 2)
        if not all(abs(a - b) * _MOST_STEPS > abs(a) for a, b in pairs):
            return []
    return curve.real_roots() if q.degree() > 0 else []


class Exact(NamedTuple):
    """A claim in rational numbers, and which of its parts, the polynomial first, needed no rounding."""

    problem: Problem
    rational: list[bool]


@dataclass(frozen=True, eq=False)
class Statement:
    """The `matrix`, which may be a scalar, is semidefinite where `inequalities` >= 0 and `equalities` = 0.

    A matrix M is treated as y' M y, with y after the `variables`.
    """

    variables: tuple[sympy.Symbol, ...]
    matrix: Stated
    inequalities: tuple[Stated, ...] = ()
    equalities: tuple[Stated, ...] = ()
    products: Products = ()
    #: Matrices with rational coefficients, whose minors are among the inequalities.
    semidefinite: tuple[sympy.MatrixBase, ...] = ()

    @property
    def side(self) -> int:
        """The length of y; zero for a scalar."""
        rows = getattr(self.matrix, "shape", (1, 1))[0]
        return rows if rows > 1 else 0

    @cached_property
    def symbols(self) -> tuple[sympy.Symbol, ...]:
        """The variables, and then y."""
        return (*self.variables, *(sympy.Dummy(f"y{k}") for k in range(self.side)))

    def _as_scalar(self, part: Stated) -> sympy.Expr:
        written = write_sympy(part) if isinstance(part, Terms) else part
        if not isinstance(written, sympy.MatrixBase):
            return written
        y = self.symbols[len(self.variables) :] if written.shape[0] > 1 else [1]
        return sympy.Add(*(entry * y[i] * y[j] for (i, j), entry in written.todok().items()))

    @cached_property
    def _written(self) -> list[sympy.Expr]:
        return [self._as_scalar(part) for part in (self.matrix, *self.inequalities, *self.equalities)]

    @cached_property
    def exact(self) -> Exact:
        """The claim with each float read as the rational that it is."""
        readings = [
            (from_terms(part, self.variables, self.side), True)
            if isinstance(part, Terms)
            else from_sympy(self._as_scalar(part), self.symbols)
            for part in (self.matrix, *self.inequalities, *self.equalities)
        ]
        p, *conditions = (polynomial for polynomial, _ in readings)
        split = len(self.inequalities)
        matrices = [read_matrix(G, self.symbols) for G in self.semidefinite]
        problem = Problem(p, conditions[:split], conditions[split:], self.products, matrices)
        return Exact(problem, [flag for _, flag in readings])

    def __getstate__(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    def _searched(self) -> list[fmpq_mpoly]:
        """Return the inequalities of the search.

        An irrational one is tightened beyond its rounding, a symbol keeps the sign that it is
        declared to have, and y stays in a shell about zero.
        """
        (problem, rational), ring = self.exact, context(len(self.symbols))
        found = [
            g if exact else g - max(map(abs, g.coeffs()), default=fmpq(0)) / 10**30
            for g, exact in zip(problem.inequalities, rational[1:])
        ]
        for symbol, x in zip(self.variables, ring.gens()):
            found += [x] if symbol.is_nonnegative else [-x] if symbol.is_nonpositive else []
        if y := ring.gens()[len(self.variables) :]:
            found += [*(1 - v * v for v in y), total((v * v for v in y), ring) - 1]
        return found

    def lowest(self, descents: int = 8) -> list[Witness]:
        """Search the set for the points where the polynomial is least."""
        problem = self.exact.problem
        return search(problem.p, self._searched(), problem.equalities, descents=descents)

    def remote(self, witnesses: Sequence[Witness]) -> Iterator[Witness]:
        """Yield points of the set where the polynomial is negative, at scales that a descent misses."""
        problem = self.exact.problem
        check = PointCheck(problem.p, self._searched(), problem.equalities)
        through = [tuple(map(to_fmpq, witness.point)) for witness in witnesses[:2]]
        for point in itertools.islice(negative_points(problem.p, through), _MOST_REMOTE):
            x, y = point[: len(self.variables)], point[len(self.variables) :]
            if found := check.at((*x, *(v / max(map(abs, y)) for v in y))):
                yield found

    def failures(self, witnesses: Iterable[Witness]) -> Iterator[Witness]:
        """Yield points at or near the witnesses where the claim fails by more than rounding explains."""
        problem = self.exact.problem
        for witness in witnesses:
            if not witness.exact or witness.value >= 0:
                continue
            for point in dict.fromkeys(_simpler(witness.point, len(self.variables))):
                at = list(map(to_fmpq, point))
                if point == witness.point:
                    found = witness
                elif all(g(*at) >= 0 for g in problem.inequalities) and not any(
                    h(*at) for h in problem.equalities
                ):
                    found = Witness(point, to_fraction(problem.p(*at)), True)
                else:
                    continue
                if found.value < 0 and self._is_certain(found):
                    yield found

    def _is_certain(self, witness: Witness) -> bool:
        if not _admits(self.variables, map(sympy.Rational, witness.point)):
            return False
        (p, *conditions), rational = self._written, self.exact.rational[1:]
        at = {symbol: _interval(v, witness.radius) for symbol, v in zip(self.symbols, witness.point)}
        rounded = (g for g, exact in zip(conditions[: len(self.inequalities)], rational) if not exact)
        return (
            (value := _enclose(p, at).b) < 0
            and all(_enclose(g, at, 0).a >= 0 for g in rounded)
            and -float(value) >= self._rounding_allowance(witness)
        )

    def _rounding_allowance(self, witness: Witness) -> float:
        """Return how much the polynomial may gain if the floats of the set change by their rounding error.

        That is nothing for a point well inside. On the edge it is, to first order, each condition's error
        times its Lagrange multiplier; and a rounding of the point, for where no multiplier exists.
        """
        problem, point, count = self.exact.problem, list(map(to_fmpq, witness.point)), len(self.variables)
        at, split = dict(zip(self.symbols, map(_interval, witness.point))), len(self.inequalities)
        balls = [_enclose(g, at) for g in self._written[1:]]
        errors = np.array(
            [
                float(ball.delta) / 2 * (g.has(sympy.Float) or not rational) * (k >= split or ball.a < 0)
                for k, (ball, g, rational) in enumerate(
                    zip(balls, self._written[1:], self.exact.rational[1:])
                )
            ]
        )
        if not errors.any():
            return 0.0
        parts = (problem.p, *problem.inequalities, *problem.equalities)
        slopes = np.array([[to_float(q.derivative(k)(*point)) for k in range(count)] for q in parts])
        sizes = np.abs([to_float(v) for v in point[:count]])
        with np.errstate(all="ignore"):
            norms = np.abs(slopes[1:]).max(axis=1, initial=1e-300)
            near = np.abs([float(ball.mid) for ball in balls]) <= 1e-7 * np.abs(slopes[1:]) @ sizes
            active = near | (errors > 0)
            multipliers = np.linalg.lstsq((slopes[1:] / norms[:, None])[active].T, slopes[0], rcond=None)[0]
            moved = np.abs(multipliers) @ (errors / norms)[active]
            return float(2 * moved + _FLOAT_ERROR * np.abs(slopes[0]) @ sizes)

    def counterexample(self, failure: Witness | None) -> Counterexample | None:
        """Write a failure in the user's symbols, unless an irrational equality leaves the set in doubt."""
        if failure is None or not all(self.exact.rational[1 + len(self.inequalities) :]):
            return None
        point = next(self._algebraic(failure), None) if failure.radius else None
        return dict(zip(self.variables, point or map(sympy.Rational, failure.point)))

    def _algebraic(self, failure: Witness) -> Iterator[list[sympy.Expr]]:
        """Yield failures that meet a single equality exactly: all coordinates but one are rational."""
        problem, count = self.exact.problem, len(self.variables)
        if len(problem.equalities) != 1 or not all(self.exact.rational):
            return
        p, h, *above = (
            to_sympy(q, self.symbols) for q in (problem.p, *problem.equalities, *self._searched())
        )
        for point, k in itertools.product(_simpler(failure.point, count), range(min(count, 4))):
            at = dict(zip(self.symbols, map(sympy.Rational, point)))
            others = {v: c for v, c in at.items() if v != self.symbols[k]}
            curve = sympy.Poly(h.xreplace(others), self.symbols[k])
            for root in _algebraic_roots(curve):
                at[self.symbols[k]] = root
                balls = {v: _enclose(c, {}) for v, c in at.items()}
                fails = _enclose(p, balls).b < 0 and all(_enclose(g, balls).a >= 0 for g in above)
                if fails and _admits(self.variables, at.values()):
                    yield list(at.values())
