"""H-infinity filters and output feedback for finite models."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg

from pydelay.numerics.finite import Finite
from pydelay.numerics.games import play

#: A feedthrough below this, in a scaled model, counts as none; and so does a rate of decay.
_NONE = 1e-5


class Additions(NamedTuple):
    """The sizes of the outputs and the noises that are added to make a problem regular."""

    input_weight: float = 0.0
    state_weight: float = 0.0
    sensor_noise: float = 0.0
    state_noise: float = 0.0


class Problem(NamedTuple):
    """A model from (w, u) to (y, m). Its first `physical` states are the plant's own."""

    model: Finite
    disturbances: int
    outputs: int
    physical: int

    def transposed(self) -> Problem:
        """Return the dual problem."""
        A, B, C, D = self.model
        return Problem(Finite(A.T, C.T, B.T, D.T), self.outputs, self.disturbances, self.physical)

    def _weighted(self, inputs: float, states: float) -> Problem:
        n, w, matrix = len(self.model.A), self.disturbances, self.model.matrix()
        one = np.eye(matrix.shape[1])
        rows = np.vstack([inputs * one[n + w :], states * one[: self.physical]])
        rows, place = rows[rows.any(axis=1)], n + self.outputs
        model = Finite.split(np.vstack([matrix[:place], rows, matrix[place:]]), n)
        return self._replace(model=model, outputs=self.outputs + len(rows))

    def regularized(self, additions: Additions, size: float) -> Problem:
        """Add outputs and noises, which can only raise the optimum."""
        inputs, states, sensors, process = size * np.array(additions)
        return self._weighted(inputs, states).transposed()._weighted(sensors, process).transposed()

    def lacks(self) -> tuple[bool, bool]:
        """Tell whether y misses some input at high frequency, and whether it misses a motion on the axis."""
        w, y = self.disturbances, self.outputs
        through = self.model.D[:y, w:]
        no_weight = (np.linalg.svd(through, compute_uv=False) > _NONE).sum() < through.shape[1]
        A, B, C, D = (regular := self._weighted(float(no_weight), 0.0)).model
        rows = np.hstack([C, D[:, w:]])[: regular.outputs]
        if (found := play(A, B[:, :0], B[:, w:], rows, 1.0, False)) is None:
            return bool(no_weight), True
        return bool(no_weight), bool(np.linalg.eigvals(A + B[:, w:] @ found.Fu).real.max(initial=-1) > -_NONE)


def estimate(problem: Problem, gamma: float, direct: bool = True) -> Finite | None:
    """Return a stable filter from (m, u) to y whose error has a gain below gamma; None if there is none.

    Unless it is `direct`, m reaches the estimate through the filter's state alone.
    """
    (A, B, C, D), w, y = problem.model, problem.disturbances, problem.outputs
    rows = np.vstack([B, D])[:, :w].T
    if (found := play(A.T, C[:y].T, C[y:].T, rows, gamma, direct)) is None:
        return None
    L, M = -(found.Fu + direct * found.J @ found.Fw).T, direct * found.J.T
    return Finite(
        A - L @ C[y:],
        np.hstack([L, B[:, w:] - L @ D[y:, w:]]),
        C[:y] - M @ C[y:],
        np.hstack([M, D[:y, w:] - M @ D[y:, w:]]),
    )


def compensate(problem: Problem, gamma: float, direct: bool = True) -> Finite | None:
    """Return a stable filter from (m, u) to u. With its output fed back, it keeps the gain below gamma.

    It estimates the input that would be best if x and w were known, while w does its worst.
    """
    (A, B, C, D), w, y = problem.model, problem.disturbances, problem.outputs
    if (found := play(A, B[:, :w], B[:, w:], np.hstack([C, D])[:y], gamma, True)) is None:
        return None
    Fu, Fw, J, Lu, Lw = found
    back = np.linalg.inv(Lw)
    model = Finite(
        A + B[:, :w] @ Fw,
        np.hstack([B[:, :w] @ back, B[:, w:]]),
        np.vstack([Lu @ Fu, C[y:] + D[y:, :w] @ Fw]),
        np.block([[-Lu @ J @ back, np.zeros_like(Lu)], [D[y:, :w] @ back, D[y:, w:]]]),
    )
    if (law := estimate(problem._replace(model=model, outputs=len(Lu)), 1.0, direct)) is None:
        return None
    return law._replace(C=linalg.solve_triangular(Lu, law.C), D=linalg.solve_triangular(Lu, law.D))
