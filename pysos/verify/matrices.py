"""Matrices that a set's inequalities show to be semidefinite, and so may have multipliers in a proof."""

from __future__ import annotations

import itertools
from collections.abc import Iterator, Sequence

from flint import fmpq

from .arithmetic import Polynomial, Ring
from .reading import BadFile, coefficients, items

#: The minors of a larger matrix of polynomials take too long to expand.
MOST_ROWS = 8
Matrix = list[list[Polynomial]]


def symmetric(value: object, ring: Ring) -> Matrix:
    """Read the rows of a lower triangle."""
    if not 0 < len(rows := items("rows", value)) <= MOST_ROWS:
        raise BadFile(f"a matrix of a proof must have from 1 to {MOST_ROWS} rows")
    lower = [
        [ring.of(coefficients("an entry", entry, ring.count)) for entry in items("a row", row, i + 1)]
        for i, row in enumerate(rows)
    ]
    return [[lower[max(i, j)][min(i, j)] for j in range(len(rows))] for i in range(len(rows))]


def _minors(G: Matrix, ring: Ring) -> Iterator[Polynomial]:
    """Yield the principal minors of orders one and two, and their sum for each higher order.

    The sums, from Newton's identities, are the coefficients of det(t I + G). If none is negative,
    no t > 0 is a root, so G has no negative eigenvalue.
    """
    span = range(len(G))
    yield from (G[i][i] for i in span)
    yield from (G[i][i] * G[j][j] - G[i][j] * G[i][j] for i, j in itertools.combinations(span, 2))
    power, traces, sums = G, [], [ring.constant(1)]
    for k in range(1, len(G) + 1):
        if k > 1:
            power = [[ring.total(row[m] * G[m][j] for m in span) for j in span] for row in power]
        traces.append(ring.total(power[i][i] for i in span) * ring.constant((-1) ** (k - 1)))
        sums.append(ring.total(e * t for e, t in zip(sums[::-1], traces)) * ring.constant(fmpq(1, k)))
    yield from sums[3:]


def is_implied(G: Matrix, inequalities: Sequence[Polynomial], ring: Ring) -> bool:
    """Whether each of those minors is among the inequalities, or is a constant that is not negative."""
    for minor in _minors(G, ring):
        ring.budget.spend(len(inequalities) * len(minor.value))
        constant = minor.value.is_constant() and all(c >= 0 for c in minor.value.coeffs())
        if not constant and not any(minor.value == g.value for g in inequalities):
            return False
    return True


def quadratic_form(G: Matrix, vector: object, ring: Ring) -> Polynomial:
    """Read a vector q of polynomials, and return q' G q."""
    q = [ring.of(coefficients("a vector", entry, ring.count)) for entry in items("a vector", vector, len(G))]
    return ring.total(left * ring.total(g * right for g, right in zip(row, q)) for left, row in zip(q, G))
