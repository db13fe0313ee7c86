"""H-infinity state feedback on one Pade model of a plant: its optimum, and its central controller.

The states of the model stand for Legendre moments of the histories. So its gains are a controller with memory
for the exact plant, whose kernels are polynomials.

State feedback cannot read the past of w or of internal signals. Those delays are cut open and treated as an
uncertainty of gain 1, with a D-scaling, so for such a plant the optimum is conservative.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pydelay import legendre
from pydelay.synthesis.backoff import NEGLIGIBLE
from pydelay.synthesis.full_information import FullInformation, full_information, least_feasible
from pydelay.synthesis.pade_models import PadeProblem, moment_counts
from pydelay.systems.channels import channels
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise
from pydelay.systems.pade import moment_model, pade_closure
from pydelay.systems.rewriting import with_unmeasured_delays_open
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import DelaySystem
from pysos.indexing import spans
from pysos.threads import Threads

#: The weight that makes a singular problem regular, in scaled units. Its square is well above rounding.
_LIGHT = 1e-4
#: A scaled gain that stands for infinity.
_HUGE = 1e7
#: The D-scaling is tuned on the model of this order, which is cheap and roughly right, and then kept.
_TUNED_ORDER = 3


class Task(NamedTuple):
    """The user's system, and the LFT and the units for its design. If the input is delayed, u is a state."""

    system: DelaySystem
    plant: LFT
    scaling: Scaling
    backoff: float

    @property
    def dynamic(self) -> bool:
        """Whether the controller gives du/dt."""
        return self.plant.states > self.system.states


@dataclass(frozen=True)
class Weights:
    """What is appended to y: small multiples of u and of x, and the D-scaled signal that enters each cut."""

    inputs: float = 0.0
    states: float = 0.0
    cuts: tuple[float, ...] = ()


class StateFeedbackProblem(PadeProblem):
    """The problem on the Pade model of some order of a scaled plant.

    Attributes
    ----------
    lft : LFT
        The plant, with the delays that state feedback cannot read cut open.
    weights : Weights
        Those with which the optimum is sought.
    """

    def __init__(self, plant: LFT, order: int, weights: Weights, gamma: float = math.inf):
        self._plant, self.order, self.weights, self.gamma = plant, order, weights, gamma
        self.lft, self._leaving, self._entering = with_unmeasured_delays_open(plant)
        self._channels, self._counts = channels(self.lft), moment_counts(self.lft, order)
        self._model = moment_model(self.lft, self._channels, self._counts)
        self.states, self.has_delays = self._model.states, bool(self._channels)
        self._pade = pade_closure(self._model, self._channels, self._counts)
        self._y = self._model.part("y", "xwue").now
        self._rates = self._model.part("x", "xwue").now @ self._pade

    @classmethod
    def regularized(cls, plant: LFT) -> StateFeedbackProblem:
        """Return the problem of order 1, with a weight on u or x where that of order 2 is singular."""
        probe = cls(plant, 2, Weights())
        weights = Weights(_LIGHT * probe._lacks_input_weight(), 0.0, (1.0,) * len(set(probe._leaving)))
        return cls(plant, 1, replace(weights, states=_LIGHT * probe._has_zero_on_axis(weights)))

    def at_order(self, order: int) -> StateFeedbackProblem:
        """Return the same problem on another model, with this one's optimum and weights."""
        return StateFeedbackProblem(self._plant, order, self.weights, self.gamma)

    @property
    def is_negligible(self) -> bool:
        """Whether the optimum cannot be told from zero, or from what the weights add."""
        return self.gamma < (10 * _LIGHT if self.weights.inputs or self.weights.states else NEGLIGIBLE)

    def _normalized(self, gamma: float, weights: Weights) -> tuple[np.ndarray, np.ndarray]:
        """Return the rows of an output, and the scales of w, between which the gain must be below 1."""
        model, scales = self._model, np.array(weights.cuts)
        y, w = len(self._y) - len(self._entering), model.disturbances - len(self._leaving)
        identity = np.eye(self._y.shape[1])
        added = weights.inputs * identity[model.places("u")], weights.states * identity[: self.lft.states]
        rows = np.vstack([self._y[:y], *added]) / gamma
        rows = np.vstack([rows, scales[self._entering, None] * self._y[y:]])
        sizes = np.concatenate([np.ones(w), 1 / scales[self._leaving]])
        rows[:, model.places("w")] *= sizes
        return rows, sizes

    def solve(self, gamma: float, weights: Weights) -> FullInformation | None:
        """Solve the Riccati equation; None if no state feedback keeps the model's gain below gamma."""
        rows, sizes = self._normalized(gamma, weights)
        A, Bw, Bu = (self._rates[:, self._model.places(name)] for name in "xwu")
        with Threads.for_size(2 * self.states):
            return full_information(A, Bw * sizes, Bu, rows @ self._pade, 1.0, False)

    def is_feasible(self, gamma: float) -> bool:
        """Tell whether some state feedback keeps the model's gain below gamma."""
        return self.solve(gamma, self.weights) is not None

    def minimize(self, accuracy: float, step: float) -> None:
        """Tune the D-scaling of the cuts, where that is due, and find the optimum."""
        if self.weights.cuts and (math.isinf(self.gamma) or self.order == _TUNED_ORDER):
            self.weights = self._d_scaled()
        self.bisect(accuracy, step)

    def central_gains(self, gamma: float, weights: Weights) -> Measure | None:
        """Return the central controller, as a measure of the history of (x, r, w, u)."""
        if (found := self.solve(gamma, weights)) is None:
            return None
        model, rows, e = self._model, self._normalized(gamma, weights)[0], self._model.places("e")
        D, w = rows[:, model.places("wu")], model.disturbances
        # Where y reads delayed values, the controller reads them too, in place of their Pade approximants.
        direct = -np.linalg.solve(D.T @ D - np.diag(np.arange(D.shape[1]) < w), D.T @ rows[:, e])[w:]
        F = found.Fu - direct @ self._pade[e, : self.states]
        now = F[:, : self.lft.states] @ np.eye(self.lft.states, self.lft.measure.shape[1])
        points, kernels = [(0.0, now)], []
        widths = [channel.width for channel in self._channels]
        moments = spans(np.multiply(widths, self._counts).tolist(), self.lft.states)
        for (delay, tap, *_), own, channel in zip(self._channels, moments, spans(widths)):
            series = F[:, own].reshape(len(F), -1, len(tap)).swapaxes(0, 1)
            series = series / legendre.norms(delay, len(series))[:, None, None]
            kernels.append(Piecewise(np.array([-delay, 0.0]), series[None], tap))
            points.append((delay, direct[:, channel] @ tap))
        return Measure(now.shape, tuple(points), tuple(kernels))

    def _lacks_input_weight(self) -> bool:
        """Tell whether the direct term from u to y lacks full column rank."""
        direct = self._y[: len(self._y) - len(self._entering), self._model.places("u")]
        return bool((np.linalg.svd(direct, compute_uv=False) > _LIGHT).sum() < self._model.inputs)

    def _has_zero_on_axis(self, weights: Weights) -> bool:
        """Tell whether some undamped motion costs nothing, so that the quadratic regulator leaves it so."""
        places, rows = self._model.places, self._normalized(1.0, weights)[0] @ self._pade
        A, B = self._rates[:, places("x")], self._rates[:, places("u")]
        found = full_information(A, B[:, :0], B, np.delete(rows, places("w"), 1), 1.0, False)
        return found is None or bool(np.linalg.eigvals(A + B @ found.Fu).real.max() > -1e-6)

    def _d_scaled(self) -> Weights:
        """Return the weights with the D-scaling that minimizes the optimum.

        A scan over equal scales gives the start, and the method of Nelder and Mead refines their logarithms.
        """
        count = len(self.weights.cuts)

        def at(logs: np.ndarray) -> Weights:
            return replace(self.weights, cuts=tuple(np.exp(logs)))

        def cost(logs: np.ndarray, guess: float, tol: float) -> float:
            least = least_feasible(lambda gamma: self.solve(gamma, at(logs)) is not None, guess, tol)
            return math.log(min(least, _HUGE))

        starts = [np.full(count, log) for log in np.arange(-5, 3, 0.5)]
        starts = [logs for logs in starts if self.solve(_HUGE / 1e3, at(logs))] or starts[:1]
        value, start = min(((cost(logs, 1.0, 0.1), logs) for logs in starts), key=lambda pair: pair[0])
        if value >= math.log(_HUGE):
            return at(start)
        simplex = start + 0.4 * np.eye(count + 1, count)
        options = {"initial_simplex": simplex, "maxfev": 20 + 15 * count, "xatol": 0.02, "fatol": 1e-3}
        return at(optimize.minimize(cost, start, (math.exp(value), 1e-3), "Nelder-Mead", options=options).x)
