"""A lower bound with sines, cosines and quotients, from bounds of polynomials in new variables.

If N - t D >= b and D >= d > 0 on a set, then N / D >= t + min(b, 0) / d there.
"""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import numpy as np
import sympy
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from pysos.errors import NoSolutionError
from pysos.gram.minimizers import NOT_ATTAINED
from pysos.program import Program
from pysos.proof.bounding import Bounding
from pysos.sdp.data import Status
from pysos.sets import minors
from pysos.tools.angles import LINE, arc, interval, is_pin, split_ranges
from pysos.tools.bound_file import Derivation
from pysos.tools.bound_polynomial import LowerBound, Task, float_below, polynomial_bound, with_verdict
from pysos.tools.expression_points import ExpressionProblem, FeasiblePoint
from pysos.tools.framed import FramedCertificate, Points
from pysos.tools.inputs import symbols_of
from pysos.tools.substitution import Angle, Substitution
from pysos.verification import Record

#: The part of a quotient's level that is given up, to leave room for a proof; and the gap that is aimed at.
_ROOM, _GAP = 2e-7, 1e-6
#: Dinkelbach's iteration converges superlinearly, so a few levels suffice.
_MOST_LEVELS = 4
#: The starts of the local search: from the polynomial problem, and at random where that is only a relaxation.
_MOST_STARTS, _SAMPLES = 32, 12
#: The degree of Taylor's inequalities, if the user gives none.
_TAYLOR_DEGREE = 4


@dataclass(frozen=True, repr=False)
class SubstitutedBound(LowerBound):
    """A `LowerBound` that follows from the `parts`: one for the numerator, and one for each denominator."""

    parts: tuple[LowerBound, ...] = ()
    _derivation: Derivation | None = None

    def _claims(self) -> list[Record]:
        if self.evidence is None or self._derivation is None:
            return super()._claims()
        return [self._derivation.claim(self.bound)]


def needs_substitution(expr: sympy.Expr) -> bool:
    """Whether a variable occurs in a sine or its like, or in a denominator."""
    inverses = (power for power in expr.atoms(sympy.Pow) if power.exp.is_negative)
    return any(part.free_symbols for part in (*expr.atoms(TrigonometricFunction), *inverses))


def _listed(points: Points) -> Points:
    if not points:
        raise NoSolutionError(NOT_ATTAINED)
    return points


def _file_names(angle: Angle) -> dict[sympy.Symbol, sympy.Symbol]:
    """Name an angle's variables so that they tell what they stand for, as sin_3x_over_2 does."""
    x, unit, sine, versine = angle
    name = f"{unit.p if unit.p > 1 else ''}{x.name}" + (f"_over_{unit.q}" if unit.q > 1 else "")
    return {sine: sympy.Dummy(f"sin_{name}"), versine: sympy.Dummy(f"one_minus_cos_{name}")}


class _Search:
    """The polynomial problem that stands for the user's, and the user's points that it has led to."""

    def __init__(self, p: sympy.Expr, given: Task):
        self._given, variables = given, given.variables
        turning = [angle.variable for angle in Substitution([p, *given.above, *given.zero], variables).angles]
        pins = [h for h in given.zero if is_pin(h, turning)]
        zero = [h for h in given.zero if h not in pins]
        self._ranges, above = split_ranges([*given.above, *pins, *(-h for h in pins)], turning)
        self.change = change = Substitution([p, *above, *zero], variables, symbols_of(*given.matrices))
        self.signs: list[LowerBound] = []
        self.points: list[FeasiblePoint] = []
        self._size = 0.0
        self.task = given._replace(variables=change.variables, above=[], zero=change.equalities)
        zero += [h for h in pins if h.has(*change.variables)]
        self._stated = p, above + minors(given.matrices), zero
        self._add_conditions(above, zero)
        self.numerator, self.denominator = self._cleared("p", p)
        self._original = ExpressionProblem(p, given.above + minors(given.matrices), given.zero, variables)

    def _add_conditions(self, above: Sequence[sympy.Expr], zero: Sequence[sympy.Expr]) -> None:
        """Describe the new set. A denominator's sign comes from polynomial conditions, and earlier ones."""
        change, task = self.change, self.task
        for angle in change.angles:
            task.above.extend(arc(angle, ends := self._ranges[angle.variable]))
            if angle.variable in change.variables:
                task.above.extend(interval(angle.variable, ends))
        task.above.extend(change.inequalities(task.options.degree or _TAYLOR_DEGREE))
        conditions = [("inequalities", g, task.above) for g in above]
        conditions += [("equalities", h, task.zero) for h in zero]
        conditions.sort(key=lambda entry: not change.fraction(*entry[:2])[1].is_number)
        for name, condition, group in conditions:
            group.append(self._cleared(name, condition)[0])

    def _cleared(self, name: str, expr: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """Return a numerator and a denominator that is positive on the set; its bound joins `signs`."""
        above, below = self.change.fraction(name, expr)
        if below.is_number:
            return above / below, sympy.S.One
        sign, least = self.change.signed(name, below, lambda d: polynomial_bound(d, self.task)[0])
        self.signs.append(least)
        return sign * above, sign * below

    def _periods(self) -> np.ndarray:
        """Return the period of each variable that occurs only as an angle; zero for the others."""
        gone = (angle for angle in self.change.angles if angle.variable not in self.change.variables)
        periods = {angle.variable: 2 * math.pi / float(angle.unit) for angle in gone}
        return np.array([periods.get(v, 0.0) for v in self._given.variables])

    def _ends(self) -> np.ndarray:
        return np.array([self._ranges.get(v, LINE) for v in self._given.variables], dtype=float).T

    def _wrapped(self, x: np.ndarray) -> np.ndarray:
        """Shift each angle by whole periods into its range, and as near to zero as that allows."""
        (low, high), periods = self._ends(), self._periods()
        half = np.minimum(periods, high - low) / 2
        middle = np.minimum(np.maximum(0, low + half), high - half)
        return np.clip(x - periods * np.round((x - middle) / np.where(periods, periods, 1)), low, high)

    def _search_from(self, found: LowerBound, bounding: Bounding) -> None:
        """Descend from the points that the polynomial problem gave."""
        new: Points = []
        with contextlib.suppress(NoSolutionError):
            new += found.minimizers
        new += [dict(zip(self.change.variables, map(float, w.point))) for w in bounding.witnesses]
        starts = [np.array(list(self.change.point(point).values())) for point in new[:_MOST_STARTS]]
        if not self.change.is_onto:
            (low, high), rng = self._ends(), np.random.default_rng(0)
            low = np.where(np.isfinite(low), low, np.minimum(high, 5) - 10)
            high = np.where(np.isfinite(high), high, np.maximum(low, -5) + 10)
            starts += list(rng.uniform(low, high, (_SAMPLES, len(low))))
        self.points = sorted(self.points + self._original.minima(map(self._wrapped, starts), self._wrapped))

    def at_level(self, level: Fraction) -> tuple[float, LowerBound]:
        """Bound N - level * D, and return the bound of N / D that follows, with that of N - level * D."""
        found, bounding = polynomial_bound(
            self.numerator - sympy.Rational(level) * self.denominator, self.task
        )
        self._search_from(found, bounding)
        if self.denominator == 1 or not math.isfinite(found.bound):
            self._size = max(self._size, bounding.variation * (self.denominator == 1))
            return found.bound, found
        if (least := self.signs[-1].bound) == math.inf:
            return least, self.signs[-1]
        self._size = max(self._size, bounding.variation / least)
        return float_below(level + min(Fraction(found.bound), Fraction(0)) / Fraction(least)), found

    def _highest_level(self) -> float:
        """Return about the largest t for which N - t D has a certificate; zero if none is found."""
        variables, above, zero, options, products, matrices = self.task
        prog = Program(variables)
        t = prog.scalar(max((v.name for v in variables), key=len) + "_level")
        p = self.numerator - t * self.denominator
        prog.add_sos(
            p,
            above,
            zero,
            options.degree,
            options.cone,
            sparsity=options.sparsity,
            products=products,
            semidefinite=matrices,
        )
        prog.maximize(t)
        solution = prog.solve(refute=False, progress=False)
        return solution[t] if solution.has_values else 0.0

    def best(self) -> tuple[float, LowerBound, Fraction]:
        """Return the best result of `at_level`, and its level.

        That is the solver's level, or one near the least value, after Dinkelbach (1967).
        """
        if self.denominator == 1:
            return *self.at_level(Fraction(0)), Fraction(0)
        level = self._highest_level()
        levels = [level - _ROOM * max(abs(level), 1)]
        found: list[tuple[float, LowerBound, Fraction]] = []
        while len(found) < min(len(levels), _MOST_LEVELS):
            tried = Fraction(f"{levels[len(found)]:.9g}")
            found.append((*self.at_level(tried), tried))
            bound, part, chosen = max(found, key=lambda result: (result[1].proved, result[0]))
            if len(found) == 1 and not part.proved:
                levels.append(level - 1e-4 * max(abs(level), 1))
            if self.points and bound < (upper := float(self.points[0].value)) - _GAP * (self._unit(upper)):
                closer = upper - _ROOM * self._unit(upper)
                levels += [closer] * all(abs(closer - other) > _ROOM * abs(closer) for other in levels)
        return bound, part, chosen

    def derivation(self, found: LowerBound, level: Fraction) -> Derivation:
        """Return the steps from the user's problem to the bound `found` of N - level * D."""
        steps = [replace(step, certificate=None) for step in (*self.signs, found)]
        return Derivation(self.change, *self._stated, self._ranges, level, steps)

    def _unit(self, value: float) -> float:
        """Return the size of a value; near zero, 1 or the smaller amount by which p varies."""
        return max(abs(value), min(1.0, self._size))

    def minimizers(self, bound: float) -> list[np.ndarray]:
        """Return the distinct points that attain the bound; of an angle, one turn."""
        least = float(self.points[0].value) if self.points else 0.0
        top = min(bound + 1e-4 * self._unit(least), least + 1e-9 * self._unit(least))
        periods, kept = self._periods(), list[np.ndarray]()

        def same(a: np.ndarray, b: np.ndarray) -> bool:
            step = b - a - periods * np.round((b - a) / np.where(periods, periods, 1))
            distance = (np.abs(step) / (1 + np.abs(a))).max()
            return distance < 1e-6 or (distance < 0.03 and self._original.value(a + step / 2) <= top)

        for point in self.points:
            new = point.value <= top and not any(same(point.floats, other) for other in kept)
            if new and not self._original.falls_beyond(point):
                kept.append(point.floats)
        return sorted(kept, key=lambda x: x.round(4).tolist())


def substituted_bound(p: sympy.Expr, given: Task) -> LowerBound:
    """Bound `p` on the set. The points, and the certificate, come back in the given variables."""
    masks = {v: sympy.Dummy(v.name) for v in given.variables if not isinstance(v, sympy.Symbol)}
    above, zero = ([g.xreplace(masks) for g in part] for part in (given.above, given.zero))
    matrices = [G.xreplace(masks) for G in given.matrices]
    masked = given._replace(
        matrices=matrices, variables=[masks.get(v, v) for v in given.variables], above=above, zero=zero
    )
    search = _Search(p.xreplace(masks), masked)
    bound, found, level = search.best()
    change, lowest = search.change, next(iter(search.points), None)
    certificate, counterexample = found.certificate, None
    if isinstance(certificate, FramedCertificate):
        points = [dict(zip(given.variables, x.tolist())) for x in search.minimizers(bound)]
        unmasked = {mask: v for v, mask in masks.items()}
        meanings = {v: change.back(v).xreplace(unmasked) for v in change.variables}
        certificate = certificate.rewritten(meanings, partial(_listed, points))
    parts = [found, *search.signs]
    proved = all(part.proved for part in parts)
    if lowest and not proved and lowest.value < bound - _GAP * max(abs(bound), 1):
        found, bound, certificate = replace(found, status=Status.UNKNOWN), -math.inf, None
        counterexample = dict(zip(given.variables, lowest.point))
    upper = -float_below(-Fraction(lowest.value)) + 0.0 if lowest else math.inf
    names = {old: new for angle in change.angles for old, new in _file_names(angle).items()}
    variables = tuple(names.get(v, v) for v in change.variables)
    result = SubstitutedBound(
        found.status,
        bound if proved else min(bound, upper),
        certificate,
        upper=max(upper, bound) if proved else upper,
        counterexample=counterexample,
        evidence=found.evidence if proved else None,
        variables=variables,
        parts=tuple(replace(part, certificate=None, variables=variables) for part in parts),
        _derivation=search.derivation(found, level) if proved else None,
    )
    return with_verdict(result)
