"""A continuous plant in a loop with a sampled, held controller."""

from __future__ import annotations

import numpy as np

from pydelay.numerics import stepping
from pydelay.numerics.frequency import largest_gain, maximize
from pydelay.numerics.grid import log_determinant, winding
from pydelay.numerics.measure import Measure
from pydelay.numerics.model import Model

_BATCH_ENTRIES = 2_000_000


def hat_taps(measure: Measure, period: float) -> np.ndarray:
    """Return the weight of each past sample, for a history that is linear between samples."""
    count = int(np.ceil(measure.span / period - 1e-9)) + 1
    result = np.zeros((count + 1, *measure.shape))
    for nodes, left, right in measure.masses(-period * np.arange(count), 1):
        lag = np.floor(-nodes / period + 1e-9).astype(int)
        share = np.maximum(-nodes / period - lag, 0)[:, None, None]
        part = np.zeros((count + 1, *left.shape[1:]))
        np.add.at(part, lag, (1 - share) * left)
        np.add.at(part, lag + 1, share * left)
        result += part @ right
    return result[:count]


def _transform(angles: np.ndarray, lags: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """Return the sum of matrices[j] exp(-i angle lags[j]), with two short tables of exponentials."""
    width = int(np.sqrt(lags.max())) + 1
    coarse, fine = (np.exp(-1j * np.outer(angles, np.arange(width) * unit)) for unit in (width, 1))
    return np.tensordot(coarse[:, lags // width] * fine[:, lags % width], matrices, 1)


class SampledLoop:
    """The loop, lifted to one period: signals are Legendre series on each period, and u is constant on it.

    The plant's last inputs are u. `taps` gives u from the samples of (x, u), the newest first.
    """

    def __init__(self, plant: Model, taps: np.ndarray, period: float):
        self._n, self._inputs, self._taps, self._period = plant.states, taps.shape[1], taps, period
        self._order = int(min(3 + 1.5 * plant.rate * period, 24))
        self._shape = plant.measure.shape
        self._lags, self._matrices = stepping.taps(plant.measure, period, self._order)

    def _blocks(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the loop's matrix on (series of x, u), and its B, C and D for series of unit energy."""
        n, m, q, (rows, columns), count = self._n, self._inputs, self._order, self._shape, len(angles)
        norms = 1 / np.sqrt(2 * np.arange(q) + 1)
        M = _transform(angles, self._lags, self._matrices).reshape(count, q, rows, q, columns)
        own = np.concatenate([M[..., :n].reshape(count, q, rows, -1), M[:, :, :, 0, columns - m :]], axis=3)
        outside = (M[..., n : columns - m] / norms[:, None]).reshape(count, q, rows, -1)
        sample = np.exp(-1j * angles)[:, None, None] * np.tile(np.eye(n), q)
        gains = _transform(angles, np.arange(len(self._taps)), self._taps)
        D, L = stepping.derivative(n, self._period, q)
        loop = np.zeros((count, q * n + m, q * n + m), dtype=complex)
        loop[:, : q * n] = -own[:, :, :n].reshape(count, q * n, -1)
        loop[:, : q * n, : q * n] += D - L @ sample
        loop[:, q * n :] = np.concatenate([-gains[:, :, :n] @ sample, np.eye(m) - gains[:, :, n:]], axis=2)
        B = np.pad(outside[:, :, :n].reshape(count, q * n, -1), ((0, 0), (0, m), (0, 0)))
        C, through = (
            (p[:, :, n:] * norms[:, None, None]).reshape(count, q * (rows - n), p.shape[3])
            for p in (own, outside)
        )
        return loop, B, C, through

    def _batches(self, angles: np.ndarray) -> list[np.ndarray]:
        step = max(_BATCH_ENTRIES // max(len(self._taps), len(self._lags), self._matrices[0].size), 1)
        return np.split(angles, range(step, len(angles), step))

    def _angles(self, frequencies: np.ndarray) -> np.ndarray:
        angles = frequencies * self._period
        return np.union1d(angles[angles < np.pi], np.linspace(0, np.pi, 200))

    def is_stable(self, frequencies: np.ndarray) -> bool:
        """Tell whether the loop's determinant has no zero outside the open unit disc."""

        def logarithm(angles: np.ndarray) -> np.ndarray:
            return np.concatenate([log_determinant(self._blocks(part)[0]) for part in self._batches(angles)])

        phase, _, sizes = winding(logarithm, self._angles(frequencies))
        return bool(abs(phase) < 1 and sizes.min() > -1e5)

    def peak_gain(self, frequencies: np.ndarray) -> float:
        """Return the largest L2 gain that a sweep finds, what happens between the samples included."""

        def gain(angles: np.ndarray) -> np.ndarray:
            parts = map(self._blocks, self._batches(angles))
            return np.concatenate([largest_gain(C @ np.linalg.solve(A, B) + D) for A, B, C, D in parts])

        return maximize(gain, self._angles(frequencies))[0]
