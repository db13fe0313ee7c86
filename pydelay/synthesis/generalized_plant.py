"""H-infinity filters and output feedback for finite models."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pydelay.synthesis.full_information import Play, play
from pydelay.systems.state_space import StateSpace

#: A weight below this, in a scaled model, counts as none.
_NONE = 1e-5
#: A weight on the state that hardly changes an optimum, but that rounding does not swallow.
_FAINT = 1e-6
#: The denominator of Butterworth's filter of the fourth order.
_BUTTERWORTH = np.poly(np.exp(1j * np.pi * np.arange(5, 12, 2) / 8)).real


def _play(
    A: np.ndarray, Bw: np.ndarray, Bu: np.ndarray, rows: np.ndarray, gamma: float, sees_w: bool
) -> Play | None:
    """Solve the game with a faint weight on the state.

    Where u can cancel y, as in every mixed-sensitivity filter, the Riccati equation's solution would be
    zero, and what is computed for it would be rounding alone.
    """
    faint = _FAINT * np.abs(rows[:, : len(A)]).max(initial=0.0) * np.eye(len(A), rows.shape[1])
    return play(A, Bw, Bu, np.vstack([rows, faint]), gamma, sees_w)


class Additions(NamedTuple):
    """The sizes of the outputs and the noises that are added to make a problem regular."""

    input_weight: float = 0.0
    state_weight: float = 0.0
    sensor_noise: float = 0.0
    state_noise: float = 0.0


class Problem(NamedTuple):
    """A model from (w, u) to (y, m). Its first `physical` states are the plant's own."""

    model: StateSpace
    disturbances: int
    outputs: int
    physical: int

    def transposed(self) -> Problem:
        """Return the dual problem."""
        A, B, C, D = self.model
        return Problem(StateSpace(A.T, C.T, B.T, D.T), self.outputs, self.disturbances, self.physical)

    def _weighted(self, inputs: float, states: float) -> Problem:
        n, w, matrix = len(self.model.A), self.disturbances, self.model.matrix()
        one = np.eye(matrix.shape[1])
        rows = np.vstack([inputs * one[n + w :], states * one[: self.physical]])
        rows, place = rows[rows.any(axis=1)], n + self.outputs
        model = StateSpace.split(np.vstack([matrix[:place], rows, matrix[place:]]), n)
        return self._replace(model=model, outputs=self.outputs + len(rows))

    def regularized(self, additions: Additions, size: float) -> Problem:
        """Add outputs and noises, which can only raise the optimum."""
        inputs, states, sensors, process = size * np.array(additions)
        return self._weighted(inputs, states).transposed()._weighted(sensors, process).transposed()

    def damped(self, corner: float, size: float) -> Problem:
        """Add an output that weighs u above a frequency, which can only raise the optimum."""
        (A, B, C, D), y = self.model, self.outputs
        u = np.eye(B.shape[1])[self.disturbances :]
        rates = np.kron(linalg.companion(_BUTTERWORTH), np.eye(len(u)))
        # The rate of the filter's first state is its high-pass output.
        added = np.hstack([np.zeros((len(rates), len(A))), rates, np.eye(len(rates), len(u)) @ u])
        own = np.insert(np.block([[A, B], [C, D]]), [len(A)] * len(rates), 0, axis=1)
        top, outputs, measured = np.split(own, [len(A), len(A) + y])
        matrix = np.vstack([top, corner * added, outputs, size * added[: len(u)], measured])
        return self._replace(model=StateSpace.split(matrix, len(A) + len(rates)), outputs=y + len(u))

    def _decay(self, inputs: float, states: float) -> float:
        """Return the slowest rate of decay under the quadratic regulator with these added weights."""
        regular, w = self._weighted(inputs, states), self.disturbances
        A, B, C, D = regular.model
        if (
            found := play(A, B[:, :0], B[:, w:], np.hstack([C, D[:, w:]])[: regular.outputs], 1.0, False)
        ) is None:
            return 0.0
        return float(-np.linalg.eigvals(A + B[:, w:] @ found.Fu).real.max(initial=-np.inf))

    def lacks(self) -> tuple[bool, bool]:
        """Tell whether y misses some input at high frequency, and whether it misses a motion on the axis.

        Such a motion decays only as fast as a small weight on the state makes it.
        """
        through = self.model.D[: self.outputs, self.disturbances :]
        no_weight = bool((np.linalg.svd(through, compute_uv=False) > _NONE).sum() < through.shape[1])
        rates = [rate for k in (1, 10, 100) if (rate := self._decay(float(no_weight), k * _NONE))]
        return no_weight, len(rates) < 2 or rates[1] > 1.2 * rates[0]


def estimate(problem: Problem, gamma: float, direct: bool = True) -> StateSpace | None:
    """Return a stable filter from (m, u) to y whose error has a gain below gamma; None if there is none.

    Unless it is `direct`, m reaches the estimate through the filter's state alone.
    """
    (A, B, C, D), w, y = problem.model, problem.disturbances, problem.outputs
    rows = np.vstack([B, D])[:, :w].T
    if (found := _play(A.T, C[:y].T, C[y:].T, rows, gamma, direct)) is None:
        return None
    L, M = -(found.Fu + direct * found.J @ found.Fw).T, direct * found.J.T
    return StateSpace(
        A - L @ C[y:],
        np.hstack([L, B[:, w:] - L @ D[y:, w:]]),
        C[:y] - M @ C[y:],
        np.hstack([M, D[:y, w:] - M @ D[y:, w:]]),
    )


def compensate(problem: Problem, gamma: float, direct: bool = True) -> StateSpace | None:
    """Return a stable filter from (m, u) to u. With its output fed back, it keeps the gain below gamma.

    It estimates the input that would be best if x and w were known, while w does its worst.
    """
    (A, B, C, D), w, y = problem.model, problem.disturbances, problem.outputs
    if (found := _play(A, B[:, :w], B[:, w:], np.hstack([C, D])[:y], gamma, True)) is None:
        return None
    Fu, Fw, J, Lu, Lw = found
    back = np.linalg.inv(Lw)
    model = StateSpace(
        A + B[:, :w] @ Fw,
        np.hstack([B[:, :w] @ back, B[:, w:]]),
        np.vstack([Lu @ Fu, C[y:] + D[y:, :w] @ Fw]),
        np.block([[-Lu @ J @ back, np.zeros_like(Lu)], [D[y:, :w] @ back, D[y:, w:]]]),
    )
    if (law := estimate(problem._replace(model=model, outputs=len(Lu)), 1.0, direct)) is None:
        return None
    return law._replace(C=linalg.solve_triangular(Lu, law.C), D=linalg.solve_triangular(Lu, law.D))
