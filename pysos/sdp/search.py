"""Monitoring the interior-point iterates: keeping the best, deciding when to stop, and the status."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from pysos.sdp.data import Conic, Point, Status
from pysos.sdp.judge import UNUSABLE, ResidualCheck, Residuals

#: Residuals of a ray (a Farkas certificate): one that ends the run at once, and one that is accepted when
#: the run has ended. Last, the residual up to which a point is returned as inaccurate.
_CERTAIN_RAY, _LIKELY_RAY, _USABLE = 1e-10, 1e-7, 1e-4
#: Iterations without progress after which a run ends: far off, feasible and near, or already acceptable.
_PATIENCE = (16, 6, 3)


class Search:
    """The best point and the best rays seen so far.

    `measure` takes a point of the solver's `program` to the user's program, and measures it there.
    """

    def __init__(
        self, program: Conic, measure: Callable[[Point], tuple[Point, Residuals]], tol: float, gap: float
    ):
        self._check, self._measure = ResidualCheck(program), measure
        self._aim, self._acceptable = tol, max(10 * tol, 1e-7)
        self._leniency = min(self._aim / gap, 1.0), min(self._acceptable / gap, 1.0)
        self.gap = max(tol, gap)
        self.point: Point | None = None
        self.residuals = UNUSABLE
        self.iterations = -1
        self._least = self._infeasibility = self._descent = math.inf
        self._records, self._last_progress = np.full(5, math.inf), 0

    def _error(self, residuals: Residuals, leniency: float) -> float:
        return max(residuals.primal, leniency * residuals.dual, leniency * residuals.gap)

    @property
    def _is_acceptable(self) -> bool:
        return self._error(self.residuals, self._leniency[1]) <= self._acceptable

    def observe(self, x: np.ndarray, z: np.ndarray, tau: float) -> bool:
        """Record an iterate whose z is semidefinite, and return whether the run should end."""
        self.iterations += 1
        point, residuals = self._measure(Point(x / tau, np.zeros(0), z / tau))
        error = self._error(residuals, self._leniency[0])
        if error < self._least:
            self.point, self.residuals, self._least = point, residuals, error
        if self.residuals.worst > _USABLE:
            self._infeasibility = min(self._infeasibility, self._check.infeasibility(z))
            self._descent = min(self._descent, self._check.descent(x))
        measures = np.array([error, residuals.dual, residuals.gap, self._infeasibility, self._descent])
        if (measures < 0.8 * self._records)[: 1 if self._is_acceptable else None].any():
            self._records, self._last_progress = np.minimum(self._records, measures), self.iterations
        nearly = self.residuals.primal <= self._acceptable and self.residuals.worst <= 100 * _USABLE
        patience = _PATIENCE[2 if self._is_acceptable else int(nearly)]
        return (
            self._least <= self._aim
            or min(self._infeasibility, self._descent) <= _CERTAIN_RAY
            or self.iterations - self._last_progress >= patience
        )

    @property
    def status(self) -> Status:
        """The status of the solver's program. Unbounded means a ray, and not yet a feasible point."""
        if self._is_acceptable:
            return Status.OPTIMAL
        if min(self._infeasibility, self._descent) <= _LIKELY_RAY:
            return Status.INFEASIBLE if self._infeasibility <= self._descent else Status.UNBOUNDED
        usable = max(self.residuals.primal, 0.01 * self.residuals.worst) <= max(_USABLE, self._acceptable)
        return Status.INACCURATE if usable else Status.UNKNOWN
