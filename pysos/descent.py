"""The local search: minimizing a smooth function under smooth conditions, in floating point.

A start is projected onto the set by Gauss-Newton steps. Each round then scales the variables by the Taylor
coefficients at the point, and runs L-BFGS-B or, under general conditions, SLSQP. The search stops when a
round gains nothing beyond rounding, or after six rounds. It only proposes points, which its callers check.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache
from typing import Generic, Protocol, TypeVar

import numpy as np
from flint import fmpq, fmpq_mpoly
from scipy import optimize, special

#: Descent stops this far out, where the polynomial is taken to fall without limit.
FAR = 1e15
#: A round moves a variable by up to a thousand times its size, so this many take it from 1 to beyond `FAR`.
_ROUNDS = 6
#: Beyond this many variables, fewer starts, rounds and steps are taken, since a step has cubic cost.
MANY_VARIABLES = 40
#: Points are corrected only if their conditions fail by less than this, relative to the gradients.
_LINEAR_RANGE = 1e-2


def to_float(value: fmpq) -> float:
    """Round a rational number, keeping it finite."""
    try:
        return int(value.p) / int(value.q)
    except OverflowError:
        return 1e308 if value > 0 else -1e308


class Functions(Protocol):
    """`height` smooth functions of one point, with Taylor coefficients up to the order `degree`."""

    height: int
    degree: int

    def at(self, x: np.ndarray) -> np.ndarray:
        """Return the value of each function."""

    def noise(self, x: np.ndarray) -> np.ndarray:
        """Estimate the rounding error of `at`."""

    def taylor(self, x: np.ndarray, order: int = 1) -> np.ndarray:
        """Return each function's Taylor coefficient of one order along each axis: by default, gradients."""


_Functions = TypeVar("_Functions", bound=Functions)


class Polynomials:
    """Polynomials in `count` variables, each given by a table of exponents and its coefficients."""

    @classmethod
    def rounded(cls, polynomials: Sequence[fmpq_mpoly], count: int) -> Polynomials:
        """Round exact polynomials to floats."""
        tables = (np.array(p.monoms(), dtype=np.int64).reshape(len(p), count) for p in polynomials)
        values = (np.array([to_float(c) for c in p.coeffs()]) for p in polynomials)
        return cls(list(zip(tables, values)), count)

    def __init__(self, polynomials: Sequence[tuple[np.ndarray, np.ndarray]], count: int):
        self.height, self.count = len(polynomials), count
        self.values = np.concatenate([np.zeros(0), *(values for _, values in polynomials)])
        self.source = np.repeat(np.arange(self.height), [len(values) for _, values in polynomials])
        table = np.vstack(
            [np.zeros((0, count), dtype=np.int64), *(exponents for exponents, _ in polynomials)]
        )
        # A term lists only the variables that occur in it.
        width = max(int((table > 0).sum(axis=1).max(initial=0)), 1)
        self.variables = np.argsort(table == 0, axis=1, kind="stable")[:, :width].T.copy()
        self.powers = np.take_along_axis(table.T, self.variables, axis=0)
        self.degree = max(int(table.max(initial=0)), 1)
        self._cells = (self.source * count + self.variables).ravel()
        self._places = self.powers * count + self.variables

    def _table(self, x: np.ndarray) -> np.ndarray:
        table = np.ones((self.degree + 1, *x.shape))
        for k in range(self.degree):
            table[k + 1] = table[k] * x
        return table.reshape(-1, *x.shape[1:])

    def terms(self, x: np.ndarray) -> np.ndarray:
        """Return the value of each term at a point."""
        return self.values * self._table(x)[self._places].prod(axis=0)

    def at(self, x: np.ndarray) -> np.ndarray:
        """Return the value of each polynomial at a point."""
        return np.bincount(self.source, self.terms(x), self.height)

    def at_each(self, points: np.ndarray, absolute: bool = False) -> np.ndarray:
        """Return a row for each polynomial: the sum of its terms, or of their sizes, at each point."""
        table, terms = self._table(points.T), self.values[:, None]
        for places in self._places:
            terms = terms * table[places]
        total = np.zeros((self.height, len(points)))
        rows, first = np.unique(self.source, return_index=True)
        total[rows] = np.add.reduceat(np.abs(terms) if absolute else terms, first) if len(first) else 0
        return total

    def noise(self, x: np.ndarray) -> np.ndarray:
        """Estimate the rounding error of `at`."""
        return 1e-15 * np.bincount(self.source, np.abs(self.terms(x)), self.height)

    def taylor(self, x: np.ndarray, order: int = 1) -> np.ndarray:
        """Return each polynomial's Taylor coefficient of one order along each axis: by default, gradients."""
        table = self._table(x)
        factors = table[self._places]
        others = np.ones_like(factors)
        others[1:] = np.cumprod(factors[:-1], axis=0)
        others[:-1] *= np.cumprod(factors[:0:-1], axis=0)[::-1]
        ways = self.powers if order == 1 else special.binom(self.powers, order)
        parts = self.values * ways * table[np.maximum(self._places - order * self.count, 0)] * others
        return np.bincount(self._cells, parts.ravel(), self.height * self.count).reshape(-1, self.count)


def step_into_set(
    J: np.ndarray, values: np.ndarray, is_equality: np.ndarray, active: np.ndarray, margin: float
) -> np.ndarray | None:
    """Return the Gauss-Newton step onto the equalities, and to `margin` inside the inequalities.

    The conditions have these `values` and the Jacobian J, whose rows have size 1. Those that are violated, or
    nearly so, are added to `active`. Return None if the set is too far off for a linear model.
    """
    near = values < margin / 2
    active |= near
    wanted = np.where(is_equality, -values, np.where(near, margin - values, 0))[active]
    if not np.abs(wanted).max(initial=0) < _LINEAR_RANGE:
        return None
    return np.linalg.lstsq(J[active], wanted, rcond=None)[0]


class LocalProblem(Generic[_Functions]):
    """Minimize `p` in a box, where the first `above` of the `conditions` are >= 0 and the others vanish."""

    def __init__(self, p: _Functions, conditions: _Functions, above: int, low: np.ndarray, high: np.ndarray):
        self.p, self.conditions = p, conditions
        self.is_equality = np.arange(conditions.height) >= above
        self.low, self.high = low, high

    @classmethod
    def without_box(
        cls, p: _Functions, conditions: _Functions, above: int, count: int
    ) -> LocalProblem[_Functions]:
        """Return the problem in `count` variables that only the conditions limit."""
        return cls(p, conditions, above, np.full(count, -np.inf), np.full(count, np.inf))

    def violation(self, values: np.ndarray) -> np.ndarray:
        """Return by how much the conditions fail, given their values in rows."""
        return np.where(self.is_equality, np.abs(values.T), np.maximum(-values.T, 0)).T

    def lengths(self, x: np.ndarray) -> np.ndarray:
        """Return a rough size for each variable."""
        return np.where(np.isfinite(self.high - self.low), self.high - self.low, np.abs(x) + 1.0)

    def project(self, x: np.ndarray) -> np.ndarray | None:
        """Move a point into the set by Gauss-Newton steps, or return None."""
        x = np.clip(x, self.low, self.high)
        for _ in range(40 if self.conditions.height else 0):
            values = self.conditions.at(x)
            wrong = self.violation(values) > 8 * self.conditions.noise(x)
            if not wrong.any():
                return x
            rows, lengths = wrong | self.is_equality, self.lengths(x)
            J = self.conditions.taylor(x)[rows] * lengths
            for _ in range(2):
                norms = np.abs(J).max(axis=1) + 1e-300
                if not np.isfinite(J).all() or not np.isfinite(wanted := -values[rows] / norms).all():
                    return None
                step = np.linalg.lstsq(J / norms[:, None], wanted, rcond=None)[0]
                blocked = ((x <= self.low) & (step < 0)) | ((x >= self.high) & (step > 0))
                if not blocked.any() or blocked.all():
                    break
                J = J * ~blocked
            x, before = np.clip(x + step * lengths, self.low, self.high), x
            if (x == before).all():
                break
        slack = 1e-9 * np.abs(self.conditions.taylor(x)) @ self.lengths(x) + 8 * self.conditions.noise(x)
        return x if (self.violation(self.conditions.at(x)) <= slack).all() else None

    def _units(self, x: np.ndarray) -> tuple[float, np.ndarray]:
        """Estimate the largest fall of p along one axis, and the step along each that changes p as much."""
        slope = self.p.taylor(x)[0]
        higher = [np.abs(self.p.taylor(x, k)[0]) + 1e-300 for k in range(2, self.p.degree + 1)]
        extent = np.where(np.isfinite(self.high - self.low), 1, 1e3) * self.lengths(x)
        if self.conditions.height:
            extent = room = self.lengths(x)
        else:
            room = np.minimum(extent, np.where(slope > 0, x - self.low, self.high - x))
        for k, size in enumerate(higher, 1):
            room = np.minimum(room, (np.abs(slope) / size) ** (1 / k))
        gain = float((np.abs(slope) * room).max())
        if self.conditions.height:
            gain = max(gain, 1e-3 * abs(self.p.at(x)[0]))
        for k, size in enumerate([np.abs(slope) + 1e-300, *higher], 1):
            extent = np.minimum(extent, (gain / size) ** (1 / k))
        return gain, np.maximum(extent, 1e-300)

    def _round(self, x: np.ndarray, gain: float, unit: np.ndarray) -> np.ndarray:
        """Run scipy's minimizer from x, with the variables divided by `unit` and p by `gain`."""
        base = self.p.at(x)[0]

        def objective(u: np.ndarray) -> tuple[float, np.ndarray]:
            point = x + unit * u
            return (self.p.at(point)[0] - base) / gain, self.p.taylor(point)[0] * unit / gain

        low, high = (np.maximum(self.low, -2 * FAR) - x) / unit, (np.minimum(self.high, 2 * FAR) - x) / unit
        low, high = np.where(low < -1e9, -np.inf, low), np.where(high > 1e9, np.inf, high)
        if not self.conditions.height:
            bounds = optimize.Bounds(low, high) if np.isfinite([low, high]).any() else None
            options = {"maxfun": 60 + 2 * len(x), "ftol": 1e-13, "gtol": 1e-9, "maxls": 12}
            found = optimize.minimize(
                objective, 0 * x, jac=True, method="L-BFGS-B", bounds=bounds, options=options
            )
            return x + unit * found.x
        norms = np.abs(self.conditions.taylor(x) * unit).max(axis=1) + np.abs(self.conditions.at(x)) + 1e-300

        @lru_cache(maxsize=1)
        def conditions(u: bytes) -> tuple[np.ndarray, np.ndarray]:
            point = x + unit * np.frombuffer(u)
            return self.conditions.at(point) / norms, self.conditions.taylor(point) * unit / norms[:, None]

        constraints = [
            {
                "type": kind,
                "fun": lambda u, rows=rows: conditions(u.tobytes())[0][rows],
                "jac": lambda u, rows=rows: conditions(u.tobytes())[1][rows],
            }
            for kind, rows in (("ineq", ~self.is_equality), ("eq", self.is_equality))
            if rows.any()
        ]
        # The box is given as inequalities, since scipy warns whenever a step leaves `bounds` by a rounding.
        room, normals = np.concatenate([-low, high]), np.vstack([np.eye(len(x)), -np.eye(len(x))])
        if (finite := np.isfinite(room)).any():
            room, normals = room[finite], normals[finite]
            constraints.append(
                {"type": "ineq", "fun": lambda u: room + normals @ u, "jac": lambda u: normals}
            )
        found = optimize.minimize(
            objective,
            0 * x,
            jac=True,
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": 40 if len(x) <= MANY_VARIABLES else 15, "ftol": 1e-12},
        )
        return x + unit * found.x

    def descend(self, start: np.ndarray) -> np.ndarray | None:
        """Return a local minimizer, in units chosen afresh for each round; None if the set is not met."""
        if (x := self.project(start)) is None or not np.isfinite(value := self.p.at(x)[0]):
            return None
        for _ in range(_ROUNDS if len(x) <= MANY_VARIABLES else 2):
            gain, unit = self._units(x)
            if not self.p.noise(x)[0] < gain < np.inf or np.abs(x).max() > FAR:
                break
            moved = self._round(x, gain, unit)
            trial = self.project(np.clip(moved, -2 * FAR, 2 * FAR)) if np.isfinite(moved).all() else None
            if trial is None or not -np.inf < (lower := self.p.at(trial)[0]) < value:
                break
            x, value, fall = trial, lower, value - lower
            if fall < 1e-10 * abs(value):
                break
        return x
