"""A bound of an expression with quotients, sines and cosines, from bounds of polynomials.

The claim has `steps`, each a bound of a polynomial on a set of its own. Every condition of those sets
is shown to follow from the conditions of the statement, so each step holds wherever the statement's do.
A step with a positive bound gives a positive polynomial, by which later conditions may be multiplied.
"""

from __future__ import annotations

from typing import NamedTuple

from flint import fmpq

from .angles import End, holds_on_arc, holds_on_interval, read_angles, taylor
from .arithmetic import Budget, Polynomial, Ring
from .expressions import Algebra, Expression
from .identity import Goal
from .reading import BadFile, coefficients, items, names, rational, record
from .statements import Statement, lower_bound_text

_KEYS = "kind variables angles ranges inequalities equalities expression bound level steps proofs"


class _Step(NamedTuple):
    """That `p` >= `bound` where `above` >= 0 and `zero` = 0."""

    p: Polynomial
    bound: fmpq
    above: list[Polynomial]
    zero: list[Polynomial]


def _step(value: object, ring: Ring) -> _Step:
    data = record("a step", value, "polynomial bound inequalities equalities")
    above, zero = (
        [ring.of(coefficients(key, part, ring.count)) for part in items(key, data[key])]
        for key in ("inequalities", "equalities")
    )
    p = ring.of(coefficients("polynomial", data["polynomial"], ring.count))
    return _Step(p, rational("bound", data["bound"]), above, zero)


def _end(value: object) -> End | None:
    if value is None:
        return None
    return End(*(rational("an end of a range", part) for part in items("an end of a range", value, 2)))


class _Set:
    """The conditions of the statement, and the polynomials that are known to be positive where they hold."""

    def __init__(self, data: dict[str, object], algebra: Algebra):
        self._algebra = algebra
        pairs = items("ranges", data["ranges"], len(algebra.angles))
        self._ranges = [tuple(map(_end, items("a range", pair, 2))) for pair in pairs]
        self._above, self._zero = (algebra.each(key, data[key]) for key in ("inequalities", "equalities"))
        #: Polynomials, each with a positive lower bound.
        self.positive = [(algebra.one, fmpq(1))]

    def conditions(self) -> list[str]:
        """Write each condition."""
        found = []
        for angle, (low, high) in zip(self._algebra.angles, self._ranges):
            if sides := [f"{end}" for end in (low, high) if end is not None]:
                sides.insert(int(low is not None), self._algebra.variables[angle.place])
                found.append(" <= ".join(sides))
        return found + [f"{g.text} >= 0" for g in self._above] + [f"{h.text} = 0" for h in self._zero]

    def _is_cleared(self, g: Polynomial, conditions: list[Expression]) -> bool:
        """Whether g is one of the conditions, times a positive polynomial."""
        agree = self._algebra.agree
        return any(agree(g * e.below, e.above * P) for P, _ in self.positive for e in conditions)

    def _holds_for_angle(self, g: Polynomial) -> bool:
        """Whether g is one of Taylor's inequalities, or follows from the range of an angle."""
        ring, degrees = g.ring, g.value.degrees()
        for (place, unit, _), k, (low, high) in zip(self._algebra.angles, self._algebra.sines, self._ranges):
            if max(degrees[place], degrees[k], degrees[k + 1]) <= 0:
                continue
            a, s, c = ring.constant(unit) * ring.variable(place), ring.variable(k), ring.variable(k + 1)
            if (
                any(g.value == known.value for known in taylor(a, s, c, int(degrees[place])))
                or holds_on_interval(g, place, low, high)
                or holds_on_arc(g, k, unit, low, high)
            ):
                return True
        return False

    def implies(self, step: _Step) -> bool:
        """Whether the conditions of a step hold on the whole set."""
        circles = [h.value for h in self._algebra.circles]
        return all(self._holds_for_angle(g) or self._is_cleared(g, self._above) for g in step.above) and all(
            h.value in circles or self._is_cleared(h, self._zero) for h in step.zero
        )


def _flaw(
    algebra: Algebra, given: _Set, steps: list[_Step], f: Expression, level: fmpq, bound: fmpq | None
) -> str | None:
    """Return why the steps do not give f >= bound or, with no bound, that the set is empty.

    If the last step is q >= b, and f = level + q / P with P >= d > 0, then f >= level + min(b, 0) / d.
    For P = 1, f >= level + b.
    """
    for k, step in enumerate(steps, 1):
        if not given.implies(step):
            return f"a condition of step {k} does not follow from those of the statement"
        if step.bound > 0:
            given.positive.append((step.p, step.bound))
    q, b = steps[-1].p, steps[-1].bound
    if q.value.is_constant() and q.value[(0,) * q.ring.count] < b:
        return None
    if bound is None:
        return "the last step does not show that the set is empty"
    for P, least in given.positive:
        reached = level + (b if P.value == 1 else min(b, fmpq(0)) / least)
        if bound <= reached and algebra.agree((q + algebra.ring.constant(level) * P) * f.below, f.above * P):
            return None
    return "the bound of the expression does not follow from the last step"


def expression_bound(value: dict[str, object], budget: Budget) -> Statement:
    """Read a claim of the kind "expression"."""
    data = record("a claim", value, _KEYS)
    variables = names(data["variables"])
    angles = read_angles(data["angles"], variables)
    algebra = Algebra(ring := Ring(len(variables) + 2 * len(angles), budget), variables, angles)
    bound = None if data["bound"] is None else rational("bound", data["bound"])
    given = _Set(data, algebra)
    conditions, conditions_divide = given.conditions(), algebra.divides
    f = algebra.read(data["expression"])
    if not (steps := [_step(step, ring) for step in items("steps", data["steps"])]):
        raise BadFile("steps must not be empty")
    divides = conditions_divide if bound is None else algebra.divides
    where = " and ".join(conditions + ["no denominator is zero"] * divides)
    if bound is None:
        text = f"no real point has {where}" if where else "the whole space is empty"
    else:
        text = f"{f.text} >= {lower_bound_text(bound)} " + (f"wherever {where}" if where else "everywhere")
    goals = [
        Goal(f"step {k}", step.p - ring.constant(step.bound), step.above, step.zero)
        for k, step in enumerate(steps, 1)
    ]
    return Statement(text, goals, _flaw(algebra, given, steps, f, rational("level", data["level"]), bound))
