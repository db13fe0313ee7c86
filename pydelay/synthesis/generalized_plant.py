"""The generalized plant of H-infinity control, and the weights and noises that can be added to it."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pydelay.synthesis.full_information import full_information
from pydelay.systems.state_space import StateSpace

#: A weight below this, in a scaled model, counts as none: a Riccati equation sees only its square.
_NO_WEIGHT = 1e-5
#: The denominator of the Butterworth filter of the fourth order.
_BUTTERWORTH = np.poly(np.exp(1j * np.pi * np.arange(5, 12, 2) / 8)).real


class Singularities(NamedTuple):
    """Which of the four standard assumptions fail, each named by what must be added to restore it."""

    input_weight: bool = False
    state_weight: bool = False
    sensor_noise: bool = False
    state_noise: bool = False


class GeneralizedPlant(NamedTuple):
    """A model from (w, u) to (y, m). Its first `physical` states are the plant's own, the others moments."""

    model: StateSpace
    disturbances: int
    outputs: int
    physical: int

    def transposed(self) -> GeneralizedPlant:
        """Return the dual plant, in which control and estimation change places."""
        A, B, C, D = self.model
        return GeneralizedPlant(
            StateSpace(A.T, C.T, B.T, D.T), self.outputs, self.disturbances, self.physical
        )

    def _weighted(self, inputs: float, states: float) -> GeneralizedPlant:
        """Append these multiples of u and of the physical states to y."""
        n, w, matrix = len(self.model.A), self.disturbances, self.model.matrix()
        one = np.eye(matrix.shape[1])
        rows = np.vstack([inputs * one[n + w :], states * one[: self.physical]])
        rows, place = rows[rows.any(axis=1)], n + self.outputs
        model = StateSpace.split(np.vstack([matrix[:place], rows, matrix[place:]]), n)
        return self._replace(model=model, outputs=self.outputs + len(rows))

    def regularized(self, singularities: Singularities, size: float) -> GeneralizedPlant:
        """Add the weights and noises that are lacking, with this size. That can only raise the optimum."""
        inputs, states, sensors, process = size * np.array(singularities)
        return self._weighted(inputs, states).transposed()._weighted(sensors, process).transposed()

    def with_roll_off(self, corner: float, size: float) -> GeneralizedPlant:
        """Append to y a high-pass filter of u, with this corner and gain. That can only raise the optimum."""
        (A, B, C, D), y = self.model, self.outputs
        u = np.eye(B.shape[1])[self.disturbances :]
        rates = np.kron(linalg.companion(_BUTTERWORTH), np.eye(len(u)))
        # The rate of the filter's first state is its high-pass output.
        added = np.hstack([np.zeros((len(rates), len(A))), rates, np.eye(len(rates), len(u)) @ u])
        own = np.insert(np.block([[A, B], [C, D]]), [len(A)] * len(rates), 0, axis=1)
        top, outputs, measured = np.split(own, [len(A), len(A) + y])
        matrix = np.vstack([top, corner * added, outputs, size * added[: len(u)], measured])
        return self._replace(model=StateSpace.split(matrix, len(A) + len(rates)), outputs=y + len(u))

    def _decay_rate(self, inputs: float, states: float) -> float:
        """Return the slowest rate of decay under the quadratic regulator with these added weights."""
        regular, w = self._weighted(inputs, states), self.disturbances
        A, B, C, D = regular.model
        rows = np.hstack([C, D[:, w:]])[: regular.outputs]
        if (found := full_information(A, B[:, :0], B[:, w:], rows, 1.0, False)) is None:
            return 0.0
        return float(-np.linalg.eigvals(A + B[:, w:] @ found.Fu).real.max(initial=-np.inf))

    def _lacking_weights(self) -> tuple[bool, bool]:
        """Tell whether the direct term from u to y lacks full column rank, and whether a zero is on the axis.

        The quadratic regulator moves such a zero only as far as a small weight on the state makes it. So it
        shows in a rate of decay that grows with that weight.
        """
        direct = self.model.D[: self.outputs, self.disturbances :]
        lacks_rank = bool((np.linalg.svd(direct, compute_uv=False) > _NO_WEIGHT).sum() < direct.shape[1])
        rates = [rate for k in (1, 10, 100) if (rate := self._decay_rate(float(lacks_rank), k * _NO_WEIGHT))]
        return lacks_rank, len(rates) < 2 or rates[1] > 1.2 * rates[0]

    def singularities(self, controls: bool) -> Singularities:
        """Test the standard assumptions: those of estimation, and those of control if u `controls` y."""
        of_control = self._lacking_weights() if controls else (False, False)
        return Singularities(*of_control, *self.transposed()._lacking_weights())
