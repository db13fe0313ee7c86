"""The check of a Positivstellensatz certificate: p, less the certificate, is nonnegative on the set."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import fmpq

from .arithmetic import STEP, Polynomial
from .box import Interval, enclose, least_on, within_frame
from .matrices import is_implied, quadratic_form, symmetric
from .plain import to_fraction, to_plain
from .reading import BadFile, coefficients, items, rational, record, wholes


class Goal(NamedTuple):
    """That `p` >= 0 where the `inequalities` are >= 0 and the `equalities` vanish."""

    name: str
    p: Polynomial
    inequalities: Sequence[Polynomial] = ()
    equalities: Sequence[Polynomial] = ()


def _moved(p: Polynomial, centre: list[fmpq], scale: list[fmpq]) -> Polynomial:
    """Put centre + scale * u in place of the variables."""
    if not any(centre) and all(s == 1 for s in scale):
        return p
    ring, powers = p.ring, {}
    ring.budget.spend(20 * ring.count * (len(p.value) + 1))
    for k, degree in enumerate(p.value.degrees()):
        if degree > 0:
            powers[k, 1] = ring.constant(centre[k]) + ring.constant(scale[k]) * ring.variable(k)
        for j in range(2, int(degree) + 1):
            powers[k, j] = powers[k, j - 1] * powers[k, 1]
    return ring.total(
        math.prod((powers[k, int(j)] for k, j in enumerate(exponent) if j), start=ring.constant(c))
        for exponent, c in p.value.terms()
    )


def _box(goal: Goal) -> list[Interval] | None:
    ring = goal.p.ring
    for g in (*goal.inequalities, *goal.equalities):
        degree, used = int(g.value.total_degree()), sum(k > 0 for k in g.value.degrees())
        reading = (len(g.value) * (50 + ring.count) + used**2) * STEP
        ring.budget.spend(reading + 100 * (10 * degree**4 + used**3) * g.words**2)
    return enclose(ring.count, [g.value for g in goal.inequalities], [h.value for h in goal.equalities])


def _is_nonnegative(rest: Polynomial, goal: Goal, centre: list[fmpq], scale: list[fmpq]) -> bool:
    """Bound the remainder term by term, on a box that holds the set."""
    if rest.value.is_constant() and all(c >= 0 for c in rest.value.coeffs()):
        return True
    if (box := _box(goal)) is None:
        return True
    box = within_frame(box, list(map(to_fraction, centre)), list(map(to_fraction, scale)))
    bits = sum(
        int(degree) * (end.numerator.bit_length() + end.denominator.bit_length())
        for degree, ends in zip(rest.value.degrees(), box)
        for end in ends
        if isinstance(end, Fraction)
    )
    rest.ring.budget.spend(len(rest.value) * (10 * STEP + (rest.words + bits // 64) ** 2))
    return least_on(to_plain(rest.value), box) >= 0


def flaw(goal: Goal, value: object) -> str | None:
    """Return why a proof does not prove its goal, or None if it does."""
    optional = " matrices" * (isinstance(value, dict) and "matrices" in value)
    proof, ring = record("a proof", value, f"centre scale sums multipliers{optional}"), goal.p.ring
    centre, scale = (
        [rational(key, entry) for entry in items(key, proof[key], ring.count)] for key in ("centre", "scale")
    )
    if not all(s > 0 for s in scale):
        raise BadFile("scale must be positive")
    inequalities = [_moved(g, centre, scale) for g in goal.inequalities]
    entries = [
        record("a matrix", entry, "rows forms") for entry in items("matrices", proof.get("matrices", []))
    ]
    matrices = [symmetric(entry["rows"], ring) for entry in entries]
    if not all(is_implied(G, goal.inequalities, ring) for G in matrices):
        return f"the proof of {goal.name} uses a matrix whose minors are not among the inequalities"
    weights = []

    def squares(pairs: object) -> Iterator[Polynomial]:
        for pair in items("squares", pairs):
            w, terms = items("a square", pair, 2)
            weights.append(rational("a weight", w))
            q = ring.of(coefficients("a square", terms, ring.count))
            yield q * q * ring.constant(weights[-1])

    def parts() -> Iterator[Polynomial]:
        for entry in items("sums", proof["sums"]):
            group = record("a sum", entry, "times squares")
            if items("times", group["times"]) and not inequalities:
                raise BadFile(f"times must be empty, since no inequality applies to {goal.name}")
            factors = (inequalities[k] for k in wholes("times", group["times"], len(inequalities) - 1))
            yield math.prod(factors, start=ring.total(squares(group["squares"])))
        for G, matrix in zip(matrices, entries):
            moved = [[_moved(g, centre, scale) for g in row] for row in G]
            for pair in items("forms", matrix["forms"]):
                w, vector = items("a form", pair, 2)
                weights.append(rational("a weight", w))
                yield quadratic_form(moved, vector, ring) * ring.constant(weights[-1])
        for h, terms in zip(
            goal.equalities, items("multipliers", proof["multipliers"], len(goal.equalities))
        ):
            yield ring.of(coefficients("a multiplier", terms, ring.count)) * _moved(h, centre, scale)

    rest = _moved(goal.p, centre, scale) - ring.total(parts())
    if any(w < 0 for w in weights):
        return f"in the proof of {goal.name}, a square has a negative weight"
    if not _is_nonnegative(rest, goal, centre, scale):
        return f"the proof of {goal.name} leaves a remainder that may be negative"
    return None
