"""H-infinity output feedback or estimation on one Pade model of a plant, and its optimum.

A singular problem is regularized by small weights and noises. They are made ten times smaller until the
optimum falls by less than the tolerance, or is taken for zero, or until rounding makes it rise.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from pydelay.synthesis.backoff import NEGLIGIBLE
from pydelay.synthesis.generalized_plant import GeneralizedPlant, Singularities
from pydelay.synthesis.pade_models import PadeProblem, moment_counts
from pydelay.synthesis.two_riccati import hinf_controller, hinf_filter
from pydelay.systems.channels import channels
from pydelay.systems.lft import LFT
from pydelay.systems.pade import pade_model
from pydelay.systems.state_space import StateSpace
from pysos.threads import Threads

#: The sizes of the regularization, in scaled units. The square of the last is just above rounding.
_SIZES = 10.0 ** -np.arange(2, 7)
#: A scaled optimum below this that still falls with the regularization is taken for zero.
_FALLING_TO_ZERO = 1e-3
#: A filter must copy the delays of u, though its optimum does not depend on them, so they get this order.
_INPUT_ORDER = 7


class MeasurementProblem(PadeProblem):
    """The problem on the Pade model of some order of a scaled plant.

    Attributes
    ----------
    controls : bool
        True for output feedback, and False for estimation.
    plant : GeneralizedPlant
    size : float
        Of the regularization with which `gamma` was found.
    is_converged : bool
        Whether a smaller regularization lowers `gamma` by less than the tolerance `tol`.
    """

    def __init__(self, lft: LFT, controls: bool, tol: float, order: int = 1):
        self._lft, self.controls, self._tol, self.order = lft, controls, tol, order
        counts = moment_counts(lft, order, 1 if controls else _INPUT_ORDER)
        model = pade_model(lft, channels(lft), counts)
        self.plant = GeneralizedPlant(model, lft.disturbances, lft.outputs, lft.states)
        self.states, self.has_delays = len(model.A), bool(counts)
        self.size, self.is_converged = float(_SIZES[0]), False

    def at_order(self, order: int) -> MeasurementProblem:
        """Return the same problem on another model, with this one's optimum and regularization."""
        other = MeasurementProblem(self._lft, self.controls, self._tol, order)
        if math.isfinite(self.gamma):
            other.gamma, other.size, other.is_converged = self.gamma, self.size, self.is_converged
        return other

    @cached_property
    def singularities(self) -> Singularities:
        """What the model lacks for its Riccati equations to have stabilizing solutions."""
        return self.plant.singularities(self.controls)

    @property
    def is_negligible(self) -> bool:
        """Whether the optimum cannot be told from zero, or from what the regularization adds."""
        return self.gamma < (NEGLIGIBLE if self.is_converged else _FALLING_TO_ZERO)

    def regularized(self, size: float) -> GeneralizedPlant:
        """Return the model with the weights and noises that it lacks, of this size."""
        return self.plant.regularized(self.singularities, size)

    def solve(self, plant: GeneralizedPlant, gamma: float) -> StateSpace | None:
        """Return the filter, or the coprime factors of the controller, for the model with some weights."""
        with Threads.for_size(2 * len(plant.model.A)):
            return (hinf_controller if self.controls else hinf_filter)(plant, gamma)

    def is_feasible(self, gamma: float) -> bool:
        """Tell whether the regularized model allows a gain below gamma."""
        return self.solve(self.regularized(self.size), gamma) is not None

    def minimize(self, accuracy: float, step: float) -> None:
        """Find the optimum with ever smaller regularizations, from one size above the coarser model's."""
        best, best_size = math.inf, self.size
        for size in _SIZES[_SIZES < 11 * self.size].tolist():
            self.size = size
            self.bisect(accuracy, step)
            change = abs(self.gamma - best)
            self.is_converged = not any(self.singularities) or change <= self._tol * self.gamma < math.inf
            if has_fallen := self.gamma < best:
                best, best_size = self.gamma, size
            if self.is_converged or not has_fallen or best < _FALLING_TO_ZERO / 10:
                break
        self.gamma, self.size = best, best_size

    def heaviest_regularization(self, gamma: float) -> GeneralizedPlant:
        """Return the model with the largest regularization, to a factor of 1.5, that still allows gamma."""
        low, high = self.size, 1.0
        while any(self.singularities) and high > 1.5 * low:
            middle = math.sqrt(low * high)
            low, high = (
                (low, middle) if self.solve(self.regularized(middle), gamma) is None else (middle, high)
            )
        return self.regularized(low)
