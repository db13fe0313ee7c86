"""Time stepping by the discontinuous Galerkin method.

On each step a signal is a short Legendre series. Delays of any length, shorter than the step too,
act on these series through exact integrals, and the method damps stiff modes like Radau IIA.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from pydelay.numerics.measure import Measure, gauss
from pydelay.numerics.model import Model

#: A function from an array of times to an array (time, component).
Signal = Callable[[np.ndarray], np.ndarray]
ORDER = 4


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


def taps(measure: Measure, step: float, order: int = ORDER) -> tuple[np.ndarray, np.ndarray]:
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


def derivative(states: int, step: float, order: int = ORDER) -> tuple[np.ndarray, np.ndarray]:
    """Return D and L such that the series of dx/dt is D (series of x) - L (x at the end of the last step)."""
    k = np.arange(order)
    rates, signs = (2 * k[:, None] + 1) / step, (-1.0) ** k[:, None]
    D = rates * (2.0 * ((k > k[:, None]) & ((k - k[:, None]) % 2 == 1)) + signs * signs.T)
    return np.kron(D, np.eye(states)), np.kron(rates * signs, np.eye(states))


def _project(signal: Signal, first: int, count: int, step: float) -> np.ndarray:
    nodes, weights = gauss(ORDER + 1)
    values = signal((step * (np.arange(first, first + count)[:, None] + (nodes + 1) / 2)).ravel())
    project = legendre.legvander(nodes, ORDER - 1).T * weights * (np.arange(ORDER)[:, None] + 0.5)
    return project @ values.reshape(count, len(nodes), values.shape[1])


def _evaluate(series: np.ndarray, times: np.ndarray, step: float) -> np.ndarray:
    """Evaluate series that start at time 0. A time between two steps is read from the earlier."""
    index = np.clip(np.ceil(times / step - 1e-9).astype(int) - 1, 0, len(series) - 1)
    return np.einsum(
        "tk,tkc->tc", legendre.legvander(2 * (times / step - index) - 1, ORDER - 1), series[index]
    )


def integrate(
    model: Model, history: Signal, disturbance: Signal, times: np.ndarray, step: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y at the given times, with one step length. The disturbance is zero before time 0."""
    n, (rows, columns) = model.states, model.measure.shape
    count, past = max(int(np.ceil(times[-1] / step - 1e-9)), 1), int(model.measure.span / step) + 2
    series = np.zeros((past + count, ORDER, columns))
    series[:past, :, :n] = _project(lambda t: history(np.maximum(t, -model.measure.span)), -past, past, step)
    series[past:, :, n:] = _project(disturbance, 0, count, step)
    lags, matrices = taps(model.measure.part(slice(n), slice(None)), step)
    D, L = derivative(n, step)
    solve = np.linalg.inv(D - matrices[0].reshape(ORDER * n, ORDER, columns)[:, :, :n].reshape(ORDER * n, -1))
    from_past, from_end = solve @ matrices.transpose(1, 0, 2).reshape(ORDER * n, -1), solve @ L
    end = history(np.zeros(1))[0]
    for k in range(past, past + count):
        series[k, :, :n] = own = (from_past @ series[k - lags].ravel() + from_end @ end).reshape(ORDER, n)
        end = own.sum(axis=0)

    def signals(t: np.ndarray) -> np.ndarray:
        values = np.zeros((len(t), columns))
        values[t > 0, :n] = _evaluate(series[past:, :, :n], t[t > 0], step)
        values[t <= 0, :n], values[t >= 0, n:] = history(t[t <= 0]), disturbance(t[t >= 0])
        return values

    outputs = model.measure.part(slice(n, None), slice(None))
    y = sum(
        (signals(times - delay) @ matrix.T for delay, matrix in outputs.points),
        np.zeros((len(times), rows - n)),
    )
    if outputs.kernels:
        distributed = Measure(outputs.shape, (), outputs.kernels)
        lags, matrices = taps(distributed, step)
        flat = series.reshape(len(series), -1)
        smooth = sum(flat[past - lag : past - lag + count] @ matrix.T for lag, matrix in zip(lags, matrices))
        y[times > 0] += _evaluate(np.reshape(smooth, (count, ORDER, -1)), times[times > 0], step)
        # Time 0 belongs to the history: the first step may hold a transient that it does not resolve.
        for nodes, left, right in distributed.masses(-step * np.arange(past), 2 * ORDER):
            y[times == 0] += np.einsum("kab,kb->a", left, signals(nodes) @ right.T)
    return signals(times)[:, :n], y
