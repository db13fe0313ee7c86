"""The matrices of the discontinuous Galerkin method in time, for equal steps.

On each step a signal is a short Legendre series, so that a measure becomes a finite impulse response filter
on the sequence of these series. Sampled-data loops are lifted to discrete time in this way.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from pydelay import legendre
from pydelay.simulation.series import overlaps
from pydelay.systems.measure import Measure


def _overlaps(fractions: np.ndarray, order: int) -> np.ndarray:
    """Return how a series delayed by a fraction of a step projects on its own step and on the next."""
    width = np.ones(len(fractions))
    return np.array([overlaps(lag - fractions, width, width, order) for lag in (0, 1)])


def taps(measure: Measure, step: float, order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a measure as a filter on the series of successive steps.

    The result is the lags, in steps and with 0 among them, and for each lag the matrix that multiplies the
    series of so many steps ago.
    """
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
    """Return D and L such that the series of dx/dt is D (series of x) - L (x at the end of the last step).

    This is the weak derivative with upwind flux: it includes the jump of x at the start of the step.
    """
    signs = legendre.signs(order)
    # The jump from the last step is an impulse at the start of this one, which has these coefficients.
    impulse = (signs / legendre.norms(step, order) ** 2)[:, None]
    D = legendre.derivative(step, order) + impulse * signs
    return np.kron(D, np.eye(states)), np.kron(impulse, np.eye(states))
