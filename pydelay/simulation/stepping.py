"""The matrices of the discontinuous Galerkin method for equal steps.

On each step a signal is a short Legendre series. Delays of any length, shorter than the step too,
act on these series through exact integrals, and the method damps stiff modes like Radau IIA.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from pydelay.systems.measure import Measure, gauss


def _overlaps(fractions: np.ndarray, order: int) -> np.ndarray:
    """Return how a series delayed by a fraction of a step projects on its own step and on the next."""
    nodes, weights = gauss(order)
    result = np.empty((2, len(fractions), order, order))
    f = fractions[:, None]
    for lag, (low, width) in enumerate(((f, 1 - f), (0 * f, f))):
        times = low + width * (nodes + 1) / 2
        test, trial = (legendre.legvander(2 * t - 1, order - 1) for t in (times, times - f + lag))
        result[lag] = (test * (width * weights)[..., None]).transpose(0, 2, 1) @ trial
    return result * (np.arange(order)[:, None] + 0.5)


def taps(measure: Measure, step: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return lags, 0 among them, and the matrices that take the series so many steps ago to the result's."""
    rows, columns = measure.shape
    cuts = -step * np.arange(measure.span / step + 1) if measure.kernels else np.zeros(0)
    terms = list(measure.masses(cuts, 2 * order))
    wholes = [np.floor(-nodes / step + 1e-10).astype(int) for nodes, _, _ in terms]
    lags = np.unique(np.concatenate([[0], *wholes, *(whole + 1 for whole in wholes)]))
    result = np.zeros((len(lags), order, rows, order, columns))
    for (nodes, left, right), whole in zip(terms, wholes):
        shares = _overlaps(np.maximum(-nodes / step - whole, 0), order).reshape(2, len(nodes), -1)
        place = np.searchsorted(lags, whole + np.arange(2)[:, None])[..., None] * order**2 + np.arange(
            order**2
        )
        node = np.broadcast_to(np.arange(len(nodes))[:, None], shares.shape)
        spread = sparse.csr_array(
            (shares.ravel(), (place.ravel(), node.ravel())), (len(lags) * order**2, len(nodes))
        )
        summed = (spread @ left.reshape(len(nodes), -1)).reshape(-1, left.shape[2]) @ right
        result += summed.reshape(len(lags), order, order, rows, columns).transpose(0, 1, 3, 2, 4)
    return lags, result.reshape(len(lags), order * rows, order * columns)


def derivative(states: int, step: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return D and L such that the series of dx/dt is D (series of x) - L (x at the end of the last step)."""
    k = np.arange(order)
    rates, signs = (2 * k[:, None] + 1) / step, (-1.0) ** k[:, None]
    D = rates * (2.0 * ((k > k[:, None]) & ((k - k[:, None]) % 2 == 1)) + signs * signs.T)
    return np.kron(D, np.eye(states)), np.kron(rates * signs, np.eye(states))
