"""Deciding, with no tolerance, that a point lies in a set, or that a point of the set lies close by."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from fractions import Fraction
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np
from flint import acb, fmpq, fmpq_mat, fmpq_mpoly, fmpq_poly
from scipy import linalg

from pysos.descent import Polynomials, step_into_set, to_float
from pysos.proof.rational import to_fmpq, to_fraction

Point = tuple[fmpq, ...]

#: The squared degree times the bits of the coefficients, up to which close roots take about a second.
_MOST_ISOLATION = 50_000
#: How far inside an inequality a point is moved, relative to the variables' sizes: a few roundings.
_INSIDE = 1e-15


class Witness(NamedTuple):
    """A point of a set, and a polynomial's value there.

    If `exact`, the set has a point within `radius` of `point`, in each coordinate, where the polynomial
    is at most `value`. With radius 0 that is `point` itself. Otherwise the equalities hold only nearly.
    """

    point: tuple[Fraction, ...]
    value: Fraction
    exact: bool
    radius: Fraction = Fraction(0)


def enclosed_roots(q: fmpq_poly) -> list[acb]:
    """Return a ball around each distinct complex root."""
    # The stubs of flint omit the multiplicities.
    return [root for root, _ in cast("list[tuple[acb, int]]", q.complex_roots())]


def can_isolate(degree: int, bits: int) -> bool:
    """Whether isolating the roots is cheap. By Mahler's bound, they can agree to degree * bits places."""
    return degree**2 * bits <= _MOST_ISOLATION


def _variation(p: fmpq_mpoly, point: Point, radii: Point) -> fmpq:
    """Bound how far p moves from its value at a point, within a distance `radii` in each coordinate."""
    majorant = p.context().from_dict({monomial: abs(c) for monomial, c in p.terms()})
    return majorant(*(abs(v) + r for v, r in zip(point, radii))) - majorant(*map(abs, point))


def _absolute(M: fmpq_mat) -> fmpq_mat:
    return fmpq_mat([list(map(abs, row)) for row in M.tolist()])


def _without_repeats(h: fmpq_mpoly) -> fmpq_mpoly:
    """Return a polynomial with the same zeros and no repeated factor, on which Newton's method converges."""
    product = h.context().constant(1)
    for factor, _ in h.factor_squarefree()[1]:
        product *= factor
    return product


class PointCheck:
    """Turns points near the set where `inequalities` >= 0 and `equalities` = 0 into witnesses for `p`."""

    def __init__(self, p: fmpq_mpoly, inequalities: Sequence[fmpq_mpoly], equalities: Sequence[fmpq_mpoly]):
        self.p = p
        self.equalities: list[fmpq_mpoly] = []
        for h in [*equalities, *(g for g in inequalities if any(-g == other for other in inequalities))]:
            if h != 0 and (simple := _without_repeats(h)) not in self.equalities:
                self.equalities.append(simple)
        self.inequalities = [g for g in inequalities if not any(-g == other for other in inequalities)]

    @cached_property
    def _floats(self) -> Polynomials:
        return Polynomials.rounded(self.inequalities + self.equalities, self.p.context().nvars())

    def at(self, point: Point) -> Witness | None:
        """Return the witness at this very point, if it lies in the set."""
        if all(h(*point) == 0 for h in self.equalities) and all(g(*point) >= 0 for g in self.inequalities):
            return Witness(tuple(map(to_fraction, point)), to_fraction(self.p(*point)), True)
        return None

    def near(self, point: Point, lengths: np.ndarray) -> Witness | None:
        """Return a witness close to a point; `lengths` are the variables' rough sizes."""
        found = [w for rounded in (*_roundings(point), point) if (w := self.at(rounded))]
        best = min(found, key=lambda w: w.value, default=None)
        if best is not None and best.value <= to_fraction(self.p(*point)):
            return best
        if (moved := self._corrected(point, lengths)) is None:
            return best
        if (witness := self.at(moved) or self._enclosed(moved, lengths)) is None:
            return best or Witness(tuple(map(to_fraction, moved)), to_fraction(self.p(*moved)), False)
        slack = abs(witness.value) / 10**12
        return best if best is not None and best.value <= witness.value + slack else witness

    def _jacobian(self, point: Point, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        J = self._floats.taylor(np.array([to_float(v) for v in point])) * lengths
        norms = np.abs(J).max(axis=1) + 1e-300
        return np.nan_to_num(J / norms[:, None]), norms

    def _corrected(self, point: Point, lengths: np.ndarray) -> Point | None:
        """Take Newton steps, on exact residuals, onto the equalities and just inside the inequalities."""
        conditions = self.inequalities + self.equalities
        is_equality = np.arange(len(conditions)) >= len(self.inequalities)
        active = is_equality.copy()
        for _ in range(12):
            J, norms = self._jacobian(point, lengths)
            exact = [c(*point) for c in conditions]
            values = np.array([to_float(v) for v in exact]) / norms
            inside = all(v >= 0 for v in exact[: len(self.inequalities)])
            if inside and np.abs(values[is_equality]).max(initial=0) < 1e-45:
                return point
            if (step := step_into_set(J, values, is_equality, active, _INSIDE)) is None:
                return None
            point = tuple(v + to_fmpq(d) for v, d in zip(point, (step * lengths).tolist()))
        return None

    def _enclosed(self, point: Point, lengths: np.ndarray) -> Witness | None:
        """Prove that the equalities have a root close by, with the test of Krawczyk (1969).

        As many variables move as there are independent equalities. Each other equality must be a
        combination of those, which division shows. The intervals are rational, because the precision
        of flint's balls is shared by all threads.
        """
        J, norms = (part[len(self.inequalities) :] for part in self._jacobian(point, lengths))
        R, order = linalg.qr(J.T, mode="r", pivoting=True)
        rank = int((np.abs(np.diag(R)) > 1e-10).sum())
        if not rank:
            return None
        chosen = [self.equalities[k] for k in order[:rank]]
        for k in order[rank:]:
            rest = self.equalities[k]
            for h in chosen:
                rest = rest % h
            if rest != 0:
                return None
        moving = linalg.qr(J[order[:rank]], mode="r", pivoting=True)[1][:rank].tolist()
        try:
            inverse = np.linalg.inv(J[np.ix_(order[:rank], moving)])
        except np.linalg.LinAlgError:
            return None
        if not np.isfinite(inverse := lengths[moving, None] * inverse / norms[order[:rank]]).all():
            return None
        Y = fmpq_mat([list(map(to_fmpq, row)) for row in inverse.tolist()])
        sizes = (2.0 ** np.floor(np.log2(1e-30 * lengths))).tolist()
        radii = tuple(to_fmpq(size * (k in moving)) for k, size in enumerate(sizes))
        slopes = [[h.derivative(k) for k in moving] for h in chosen]
        middle = fmpq_mat([[slope(*point) for slope in row] for row in slopes])
        spread = fmpq_mat([[_variation(slope, point, radii) for slope in row] for row in slopes])
        contraction = (
            _absolute(fmpq_mat(np.eye(rank, dtype=int).tolist()) - Y * middle) + _absolute(Y) * spread
        )
        image = contraction * fmpq_mat([[radii[k]] for k in moving])
        image += _absolute(Y * fmpq_mat([[h(*point)] for h in chosen]))
        if not all(entry < radii[k] for entry, k in zip(image.entries(), moving)):
            return None
        if not all(g(*point) >= _variation(g, point, radii) for g in self.inequalities):
            return None
        value = self.p(*point) + _variation(self.p, point, radii)
        return Witness(tuple(map(to_fraction, point)), to_fraction(value), True, to_fraction(max(radii)))


def _roundings(point: Point) -> Iterator[Point]:
    """Yield the point with each coordinate that is close to a simple fraction replaced by it."""
    fractions = [to_fraction(v) for v in point]
    for denominator, distance in ((12, 1e-3), (10**4, 1e-7), (10**9, 1e-13)):
        simple = (v.limit_denominator(denominator) for v in fractions)
        yield tuple(to_fmpq(s if abs(s - v) < distance else v) for s, v in zip(simple, fractions))
