"""What each kind of claim says, and the inequalities that it comes down to."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

from flint import fmpq

from .angles import circle, read_angles, taylor
from .arithmetic import Budget, Polynomial, Ring
from .identity import Goal
from .plain import rounded_down, to_fraction
from .reading import MOST_VARIABLES, BadFile, coefficients, items, names, rational, record


class Statement(NamedTuple):
    """A claim in words. It is true if its `goals` are, and there is no `flaw` in what it assumes."""

    text: str
    goals: list[Goal]
    flaw: str | None = None


class _Claim:
    """The variables and the set of a claim. Its ring has `extra` variables after the claim's own."""

    def __init__(self, value: object, keys: str, budget: Budget, extra: int = 0, waves: Sequence[str] = ()):
        self.data = record("a claim", value, f"kind variables inequalities {keys} proofs")
        self.names = [*names(self.data["variables"]), *waves]
        self.ring = Ring(len(self.names) + extra, budget)
        self.above, self.zero = self.each("inequalities"), self.each("equalities")

    def read(self, name: str, value: object) -> Polynomial:
        return self.ring.of(coefficients(name, value, len(self.names)))

    def one(self, key: str) -> Polynomial:
        return self.read(key, self.data[key])

    def each(self, key: str, count: int | None = None) -> list[Polynomial]:
        return [self.read(key, part) for part in items(key, self.data.get(key, []), count)]

    def show(self, p: Polynomial) -> str:
        terms = []
        for exponent, c in p.value.terms():
            powers = [name if k == 1 else f"{name}^{k}" for name, k in zip(self.names, exponent) if k]
            factors = powers if powers and abs(c) == 1 else [str(abs(c)), *powers]
            terms.append("-" * bool(c < 0) + "*".join(factors))
        return " + ".join(terms).replace("+ -", "- ") or "0"

    @property
    def conditions(self) -> str:
        parts = [f"{self.show(g)} >= 0" for g in self.above] + [f"{self.show(h)} = 0" for h in self.zero]
        return " and ".join(parts)

    @property
    def where(self) -> str:
        return f"wherever {self.conditions}" if self.above or self.zero else "everywhere"


def lower_bound_text(bound: fmpq) -> str:
    """Write a lower bound exactly and, if it is a fraction, as a decimal that is a lower bound too."""
    return f"{bound}" + (f" (rounded down, {rounded_down(to_fraction(bound))})" if bound.q > 1 else "")


def _bound(value: object, budget: Budget) -> Statement:
    claim = _Claim(value, "equalities polynomial bound", budget)
    p, bound = claim.one("polynomial"), rational("bound", claim.data["bound"])
    goal = Goal("the bound", p - claim.ring.constant(bound), claim.above, claim.zero)
    return Statement(f"{claim.show(p)} >= {lower_bound_text(bound)} {claim.where}", [goal])


def _empty(value: object, budget: Budget) -> Statement:
    claim = _Claim(value, "equalities", budget)
    goal = Goal("emptiness", claim.ring.constant(-1), claim.above, claim.zero)
    text = f"no real point has {claim.conditions}" if claim.conditions else "the whole space is empty"
    return Statement(text, [goal])


def _semidefinite(value: dict[str, object], budget: Budget) -> Statement:
    if not 0 < len(rows := items("matrix", value.get("matrix"))) <= MOST_VARIABLES:
        raise BadFile(f"matrix must have from 1 to {MOST_VARIABLES} rows")
    claim = _Claim(value, "equalities matrix", budget, len(rows))
    M = [
        [claim.read("matrix", e) for e in items("a row of matrix", row, i + 1)] for i, row in enumerate(rows)
    ]
    ring, span = claim.ring, range(len(M))
    y, entries = [ring.variable(len(claim.names) + i) for i in span], [(i, j) for i in span for j in span]
    form = ring.total(M[max(i, j)][min(i, j)] * y[i] * y[j] for i, j in entries)
    shown = "; ".join(", ".join(claim.show(M[max(i, j)][min(i, j)]) for j in span) for i in span)
    goal = Goal("semidefiniteness", form, claim.above, claim.zero)
    return Statement(f"[{shown}] is positive semidefinite {claim.where}", [goal])


def _at_origin(p: Polynomial) -> fmpq:
    return p.value[(0,) * p.ring.count]


class _Motion(_Claim):
    """A claim on V along a field. Each angle a adds the variables sin(a) and 1 - cos(a), after the states.

    An angle whose state is not in `floor` is periodic: that state may then occur nowhere by itself.
    """

    def __init__(self, value: dict[str, object], keys: str, budget: Budget):
        self.states = names(value.get("variables"))
        if not self.states:
            raise BadFile("a Lyapunov function needs a variable")
        angles = read_angles(value.get("angles", []), self.states)
        waves = [name for angle in angles for name in angle.waves]
        keys += " field denominator least V floor margin" + " angles" * ("angles" in value)
        super().__init__(value, keys, budget, waves=waves)
        self.field, self.least = self.each("field", len(self.states)), rational("least", self.data["least"])
        self.below, self.V, self.floor, self.margin = map(self.one, ("denominator", "V", "floor", "margin"))
        ring, alone = self.ring, self.floor.value.degrees()
        self.periodic = [angle.place for angle in angles if alone[angle.place] <= 0]
        self.rates, self.circles, self.taylor, self.walls = list(self.field), [], [], {}
        for k, factor, shown in angles:
            unit = ring.constant(factor)
            s, c = ring.variable(len(self.rates)), ring.variable(len(self.rates) + 1)
            self.rates += [unit * (ring.constant(1) - c) * self.field[k], unit * s * self.field[k]]
            self.circles.append(circle(s, c))
            if k in self.periodic:
                self.walls[shown] = [s, c - ring.constant(2)]
            else:
                self.taylor += taylor(unit * ring.variable(k), s, c, 4)

    def _is_definite(self, p: Polynomial) -> bool:
        """Whether p is a positive combination of even powers of single variables, with none missing."""
        pure = all(c > 0 and 0 < max(e) == sum(e) and sum(e) % 2 == 0 for e, c in p.value.terms())
        return pure and all(power > 0 or k in self.periodic for k, power in enumerate(p.value.degrees()))

    def goals(self, region: list[Polynomial]) -> list[Goal]:
        """That V is positive, and that in the region it decreases and the denominator is positive."""
        ring, where = self.ring, ([*region, *self.taylor], self.circles)
        rate = ring.total(self.V.derivative(k) * f for k, f in enumerate(self.rates))
        return [
            Goal("the positivity of V", self.V - self.floor, [], self.circles),
            Goal("the decrease of V", ring.constant(0) - rate - self.margin, *where),
            Goal("the denominator's sign", self.below - ring.constant(self.least), *where),
        ]

    def flaw(self, strict: bool, others: dict[str, bool]) -> str | None:
        parts = [*self.field, *self.above, self.below, self.V, self.margin]
        definite = all(map(self._is_definite, [self.floor, *[self.margin] * strict]))
        flaws = {
            "the field or V does not vanish at the origin": any(map(_at_origin, [*self.field, self.V])),
            "the origin is not strictly inside the set": not all(_at_origin(g) > 0 for g in self.above),
            "floor or margin is not definite": not definite,
            "a state that floor leaves out occurs by itself": any(
                p.value.degrees()[k] > 0 for p in parts for k in self.periodic
            ),
            "least is not positive": not self.least > 0,
        }
        return next((flaw for flaw, found in (flaws | others).items() if found), None)

    @property
    def opening(self) -> str:
        over = "" if self.below.value == 1 else f" / ({self.show(self.below)})"
        return (
            f"along d({', '.join(self.states)})/dt = ({', '.join(map(self.show, self.field))}){over}, "
            f"V = {self.show(self.V)} is positive definite "
            + ("over one period" if self.periodic else "and radially unbounded")
        )


def _lyapunov(value: dict[str, object], budget: Budget) -> Statement:
    claim = _Motion(value, "", budget)
    strict = not claim.margin.value.is_zero()
    copies = f" and its copies at whole turns of {' and '.join(claim.walls)}" * bool(claim.periodic)
    decrease = f"< 0 away from the origin{copies}" if strict else "<= 0"
    text = (
        f"{claim.opening}, and dV/dt {decrease}, {claim.where}; "
        f"so the origin is {'globally ' * (strict and not claim.above and not claim.periodic)}"
        f"{'asymptotically ' * strict}stable"
    )
    return Statement(text, claim.goals(claim.above), claim.flaw(strict, {}))


def _attraction(value: dict[str, object], budget: Budget) -> Statement:
    claim = _Motion(value, "level", budget)
    level = rational("level", claim.data["level"])
    goals, beyond = (
        claim.goals([claim.ring.constant(level) - claim.V]),
        claim.ring.constant(level + claim.least),
    )
    goals += [
        Goal(f"the size of V at {a} = pi", claim.V - beyond, [], [*wall, *claim.circles])
        for a, wall in claim.walls.items()
    ]
    where = " and ".join([f"V <= {level}", *(f"|{a}| < pi" for a in claim.walls)])
    text = (
        f"{claim.opening}, and dV/dt < 0 away from the origin wherever {where}; "
        "so every solution that starts in that bounded set stays there, and tends to the origin"
    )
    flaws = {"level is not positive": not level > 0, "a region has no inequalities": bool(claim.above)}
    return Statement(text, goals, claim.flaw(True, flaws))


#: The kinds of claim that version 1 of the format has.
KINDS: dict[str, Callable[[dict[str, object], Budget], Statement]] = {
    "bound": _bound,
    "empty": _empty,
    "semidefinite": _semidefinite,
    "lyapunov": _lyapunov,
    "attraction": _attraction,
}
