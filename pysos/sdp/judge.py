"""The residuals of a solver's points and rays, computed from the data and not taken from the solver."""

import math
from typing import NamedTuple

import numpy as np

from pysos.sdp.data import Conic, Point, peak

#: Rounding leaves this residual for each unit of a point's size. That much is subtracted from the primal
#: residual, but the result is at least that much over `_EXCUSED`, so a huge point never looks exact.
_ROUNDING, _EXCUSED = 2e-15, 10


class Residuals(NamedTuple):
    """How far a point is from optimal.

    Attributes
    ----------
    primal : float
        The worst violated equation or negative eigenvalue, relative to the largest constant.
    dual : float
        The same for the multipliers, relative to the objective's coefficients.
    gap : float
        `objective_error`, relative to the objective and the size of the data.
    objective_error : float
        An estimate of the objective's distance from the optimum.
    """

    primal: float
    dual: float
    gap: float
    objective_error: float

    @property
    def worst(self) -> float:
        """The largest of the three relative residuals."""
        return max(self.primal, self.dual, self.gap)


UNUSABLE = Residuals(math.inf, math.inf, math.inf, math.inf)


class ResidualCheck:
    """Measures points and rays of one program.

    Residuals are relative to the data and never to the point, since a program that is only just
    infeasible has huge points with small relative errors.
    """

    def __init__(self, problem: Conic):
        self._problem = problem
        self._constants = max(peak(problem.b), peak(problem.f)) or 1.0
        self._costs = peak(problem.c / problem.column_sizes)
        self._At, self._Ft = problem.A.T, problem.F.T

    def point(self, point: Point) -> Residuals:
        """Measure a point. Without an objective only feasibility counts."""
        p, (x, y, z) = self._problem, point
        if not all(peak(part) < 1e100 for part in point):
            return UNUSABLE
        miss, slack = p.A @ x - p.b, p.F @ x + p.f
        negative = max(-p.least_eigenvalue(slack), 0.0)
        noise = _ROUNDING * peak(x * p.column_sizes)
        primal = max(max(peak(miss), negative) - noise, noise / _EXCUSED) / self._constants
        if not self._costs:
            return Residuals(primal, 0.0, 0.0, 0.0)
        stationarity = p.c - self._At @ y - self._Ft @ z
        dual = max(peak(stationarity / p.column_sizes), -p.least_eigenvalue(z), 0.0)
        dual /= max(self._costs, abs(float(p.c @ x)) / self._constants)
        trace = np.abs(z[p.places[1] == p.places[2]]).sum()
        error = float(abs(z @ slack) + abs(stationarity @ x) + abs(y @ miss) + negative * trace)
        return Residuals(
            primal, dual, error / (abs(float(p.c @ x)) + 0.01 * self._costs * self._constants), error
        )

    def infeasibility(self, z: np.ndarray) -> float:
        """Return e such that semidefinite z rules out all points below 1/e times the data's size."""
        p = self._problem
        strength = -float(p.f @ z) / self._constants
        if not strength > 0:
            return math.inf
        return (peak(self._Ft @ z / p.column_sizes) + _ROUNDING * peak(z)) / strength

    def descent(self, x: np.ndarray) -> float:
        """Return the violation of the blocks along direction x, for each unit that the objective falls."""
        p = self._problem
        if not (fall := -float(p.c @ x)) > 0 or not peak(x) < 1e100:
            return math.inf
        violation = max(-p.least_eigenvalue(p.F @ x), 0.0) + _ROUNDING * peak(x * p.column_sizes)
        return violation * self._costs / fall
