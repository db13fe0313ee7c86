"""A continuous plant in a loop with a sampled controller and a zero-order hold, analyzed by lifting."""

from __future__ import annotations

import numpy as np

from pydelay import legendre
from pydelay.frequency.gains import largest_gain, maximize
from pydelay.frequency.winding import log_determinant, winding
from pydelay.simulation import stepping
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure

#: Frequencies are evaluated in batches of about so many complex entries, or 32 MB for each array.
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

    The plant's last inputs are u. `sensor` takes its (x, r, w, u) to the signals that are sampled, and `taps`
    gives u from the samples of those and of u, the newest first. A signal that need not be continuous has
    no value at an instant, so each of the `averaged` columns counts by its mean over the period before.
    """

    def __init__(self, plant: LFT, sensor: Measure, taps: np.ndarray, period: float, averaged: np.ndarray):
        self._n, self._inputs, self._taps, self._period = plant.inner, taps.shape[1], taps, period
        self._order = q = int(min(3 + 1.5 * plant.rate * period, 24))
        self._shape = plant.measure.shape
        self._lags, self._matrices = stepping.taps(plant.measure, period, q)
        lags, series = stepping.taps(sensor, period, q)
        # A sample is the value at the end of the period before.
        series = series.reshape(len(lags), q, sensor.shape[0], q, sensor.shape[1])
        self._sensor = lags + 1, np.where(averaged, series[:, 0], series.sum(axis=1))
        is_state = np.tile(np.arange(plant.inner) < plant.states, q)[:, None]
        D, L = stepping.derivative(plant.inner, period, q)
        self._now = np.where(is_state, D, np.eye(len(D)))
        self._before = is_state * np.tile(L, q)

    def _blocks(self, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Return the loop's matrix on (series of x and r, u), and B, C and D for series of unit energy."""
        n, m, q, (rows, columns), count = self._n, self._inputs, self._order, self._shape, len(angles)
        norms = legendre.norms(1.0, q)
        M = _transform(angles, self._lags, self._matrices).reshape(count, q, rows, q, columns)

        def parts(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            """Split columns by degree and signal into those of the loop and those of w."""
            shape, w = matrix.shape[:-2], matrix[..., n : columns - m] / norms[:, None]
            inner = matrix[..., :n].reshape(*shape, q * n)
            return np.concatenate([inner, matrix[..., 0, columns - m :]], axis=-1), w.reshape(*shape, -1)

        (own, outside), (sample, noise) = parts(M), parts(_transform(angles, *self._sensor))
        gains = _transform(angles, np.arange(len(self._taps)), self._taps)
        loop = np.concatenate(
            [-own[:, :, :n].reshape(count, q * n, q * n + m), -gains[:, :, :-m] @ sample], axis=1
        )
        loop[:, : q * n, : q * n] += self._now - np.exp(-1j * angles)[:, None, None] * self._before
        loop[:, q * n :, q * n :] += np.eye(m) - gains[:, :, -m:]
        B = np.concatenate(
            [outside[:, :, :n].reshape(count, q * n, noise.shape[2]), gains[:, :, :-m] @ noise], axis=1
        )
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
        """Tell, by the argument principle, whether the lifted loop's poles lie inside the unit circle."""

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
