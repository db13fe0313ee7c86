"""What each kind of claim says, and the inequalities that it comes down to."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

from flint import fmpq

from .arithmetic import Budget, Polynomial, Ring
from .identity import Goal
from .reading import MOST_VARIABLES, BadFile, coefficients, items, names, rational, record


class Statement(NamedTuple):
    """A claim in words. It is true if its `goals` are, and there is no `flaw` in what it assumes."""

    text: str
    goals: list[Goal]
    flaw: str | None = None


class _Claim:
    """The variables and the set of a claim. Its ring has `extra` variables after the claim's own."""

    def __init__(self, value: object, keys: str, budget: Budget, extra: int = 0):
        self.data = record("a claim", value, f"kind variables inequalities {keys} proofs")
        self.names = names(self.data["variables"])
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


def _bound(value: object, budget: Budget) -> Statement:
    claim = _Claim(value, "equalities polynomial bound", budget)
    p, bound = claim.one("polynomial"), rational("bound", claim.data["bound"])
    about = f" (about {int(bound.p) / int(bound.q):.9g})" if bound.q > 1 and abs(bound) < 10**300 else ""
    goal = Goal("the bound", p - claim.ring.constant(bound), claim.above, claim.zero)
    return Statement(f"{claim.show(p)} >= {bound}{about} {claim.where}", [goal])


def _empty(value: object, budget: Budget) -> Statement:
    claim = _Claim(value, "equalities", budget)
    goal = Goal("emptiness", claim.ring.constant(-1), claim.above, claim.zero)
    return Statement(f"no real point has {claim.conditions or '0 = 0'}", [goal])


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


def _is_definite(p: Polynomial) -> bool:
    """Whether p is a positive combination of even powers of single variables, and has each variable."""
    pure = all(c > 0 and 0 < max(e) == sum(e) and sum(e) % 2 == 0 for e, c in p.value.terms())
    return pure and all(k > 0 for k in p.value.degrees())


def _at_origin(p: Polynomial) -> fmpq:
    return p.value[(0,) * p.ring.count]


def _lyapunov(value: object, budget: Budget) -> Statement:
    claim = _Claim(value, "field denominator least V floor margin", budget)
    if not claim.names:
        raise BadFile("a Lyapunov function needs a variable")
    ring, field = claim.ring, claim.each("field", len(claim.names))
    below, V, floor, margin = map(claim.one, ("denominator", "V", "floor", "margin"))
    least, strict = rational("least", claim.data["least"]), not margin.value.is_zero()
    rate = ring.total(V.derivative(k) * f for k, f in enumerate(field))
    goals = [
        Goal("the positivity of V", V - floor),
        Goal("the decrease of V", ring.constant(0) - rate - margin, claim.above),
        Goal("the denominator's sign", below - ring.constant(least), claim.above),
    ]
    flaws = {
        "the field or V does not vanish at the origin": any(map(_at_origin, [*field, V])),
        "the origin is not strictly inside the set": not all(_at_origin(g) > 0 for g in claim.above),
        "floor or margin is not definite": not _is_definite(floor) or (strict and not _is_definite(margin)),
        "least is not positive": not least > 0,
    }
    over = "" if below.value == 1 else f" / ({claim.show(below)})"
    text = (
        f"along d({', '.join(claim.names)})/dt = ({', '.join(map(claim.show, field))}){over}, "
        f"V = {claim.show(V)} is positive definite and radially unbounded, and "
        f"dV/dt {'< 0 away from the origin' if strict else '<= 0'}, {claim.where}; so the origin is "
        f"{'globally ' * (strict and not claim.above)}{'asymptotically ' * strict}stable"
    )
    return Statement(text, goals, next((flaw for flaw, found in flaws.items() if found), None))


KINDS: dict[str, Callable[[dict[str, object], Budget], Statement]] = {
    "bound": _bound,
    "empty": _empty,
    "semidefinite": _semidefinite,
    "lyapunov": _lyapunov,
}
