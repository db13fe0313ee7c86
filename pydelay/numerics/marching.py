"""The discontinuous Galerkin method on a mesh of unequal steps.

Delays of any length, shorter than the step too, act on the series of the steps through exact
integrals. The method damps stiff modes like Radau IIA.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from pydelay.numerics.measure import Measure, Piecewise
from pydelay.numerics.model import Model
from pydelay.numerics.series import ORDER, Series, alike, convolutions, overlaps, ranges
from pydelay.numerics.stepping import derivative

#: Takes the number of a step within its batch, and returns what the series known so far add to it.
_Term = Callable[[int], np.ndarray]
_BATCH_ENTRIES = 1e7


def _snapped(times: np.ndarray, edges: np.ndarray, close: np.ndarray) -> np.ndarray:
    nearest = edges[np.minimum(np.searchsorted(edges, times - close), len(edges) - 1)]
    return np.where(np.abs(nearest - times) <= close, nearest, times)


def _reach(edges: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the range of the cells that meet each interval."""
    return np.maximum(np.searchsorted(edges, starts, "right") - 1, 0), np.searchsorted(edges, stops)


def _points(measure: Measure, signal: Series, steps: np.ndarray, close: float) -> _Term:
    edges, delays = signal.edges, np.array([delay for delay, _ in measure.points])
    matrices = np.array([matrix.T for _, matrix in measure.points])
    # Rounding must not leave a sliver of the far side of a jump in a step.
    read = _snapped(steps[:, None] - delays, edges, close * (delays > 2 * close))
    starts, stops = read[:-1].ravel(), read[1:].ravel()
    first, last = _reach(edges, starts, stops)
    pair, cell = ranges(first, np.where(stops > starts, last, 0))
    shares = overlaps(starts[pair] - edges[cell], (stops - starts)[pair], edges[cell + 1] - edges[cell])
    bounds, term = np.searchsorted(pair, len(delays) * np.arange(len(steps))).tolist(), pair % len(delays)

    def add(k: int) -> np.ndarray:
        own = slice(bounds[k], bounds[k + 1])
        read = shares[own] @ signal.coefficients.take(cell[own], 0)
        return np.add.reduce(read @ matrices.take(term[own], 0)).ravel()

    return add


def _kernel(kernel: Piecewise, signal: Series, steps: np.ndarray) -> _Term:
    edges = signal.edges
    first, last = _reach(edges, steps[:-1] + kernel.edges[0], steps[1:] + min(kernel.edges[-1], 0))
    step, cell = ranges(first, last)
    lengths = steps[step] - edges[cell], np.diff(steps)[step], edges[cell + 1] - edges[cell]
    chosen, groups = alike(*lengths)
    blocks = convolutions(kernel, *(length[chosen] for length in lengths))
    bounds = np.searchsorted(step, np.arange(len(steps)))

    def add(k: int) -> np.ndarray:
        read = signal.coefficients[first[k] : last[k]].reshape(-1, kernel.right.shape[1]) @ kernel.right.T
        return read.ravel() @ blocks[groups[bounds[k] : bounds[k + 1]]].reshape(-1, blocks.shape[2])

    return add


def _solvers(model: Model, widths: np.ndarray) -> np.ndarray:
    """Return for each width the map from (the known terms, x at the start) to the series of (x, y)."""
    n, (rows, _), count = model.states, model.measure.shape, len(widths)
    own = np.zeros((count, ORDER, rows, ORDER, n))
    for delay, matrix in model.measure.points:
        if delay < widths.max():
            shares = overlaps(np.full(count, -delay), widths, widths)
            own += shares[:, :, None, :, None] * matrix[:, None, :n]
    for kernel in model.measure.kernels:
        blocks = convolutions(kernel, 0 * widths, widths, widths).reshape(count, ORDER, -1, ORDER, rows)
        own += blocks.transpose(0, 3, 4, 1, 2) @ kernel.right[:, :n]
    (D, L), h = derivative(n, 1.0, ORDER), widths[:, None, None]
    known = np.eye(ORDER * rows, ORDER * rows + n).reshape(ORDER, rows, -1)
    right = h * known[:, :n].reshape(ORDER * n, -1) + np.pad(L, ((0, 0), (ORDER * rows, 0)))
    x = np.linalg.solve(D - h * own[:, :, :n].reshape(count, ORDER * n, -1), right)
    result = known + (own.reshape(count, ORDER * rows, -1) @ x).reshape(count, ORDER, rows, -1)
    result[:, :, :n] = x.reshape(count, ORDER, n, -1)
    return result.reshape(count, ORDER * rows, -1)


def work(model: Model, edges: np.ndarray) -> np.ndarray:
    """Return roughly how many numbers each step reads."""
    rows, columns = model.measure.shape
    total = np.full(len(edges) - 1, float(ORDER**2 * (rows * columns + 3 * len(model.measure.points))))
    for kernel in model.measure.kernels:
        first, last = _reach(edges, edges[:-1] + kernel.edges[0], edges[1:] + kernel.edges[-1])
        total += (last - first) * ORDER**2 * rows * len(kernel.right)
    return total


def march(
    model: Model, past: Series, start: np.ndarray, disturbance: Series, steps: np.ndarray, close: float
) -> Series:
    """Return (x, y) between the given edges, from x = start. Of y, the point terms in w are left out.

    Raises
    ------
    OverflowError
        If the response leaves the range of floats.
    """
    n, (rows, columns), before = model.states, model.measure.shape, len(past.coefficients)
    mask = (np.arange(rows)[:, None] < n) | (np.arange(columns) < n)
    points = Measure((rows, columns), tuple((delay, matrix * mask) for delay, matrix in model.measure.points))
    edges = np.append(past.edges[:-1], steps)
    series, result = np.zeros((len(edges) - 1, ORDER, columns)), np.empty((len(steps) - 1, ORDER, rows))
    series[:before, :, :n], series[before:, :, n:] = past.coefficients, disturbance.on(steps)
    signal, known = Series(edges, series), np.append(np.zeros(ORDER * rows), start)
    total, end, ones = known[: ORDER * rows], known[ORDER * rows :], np.ones(ORDER)
    batch = np.cumsum(np.maximum(work(model, edges)[before:], _BATCH_ENTRIES / 4000)) // _BATCH_ENTRIES
    for numbers in np.split(np.arange(len(result)), np.flatnonzero(np.diff(batch)) + 1):
        own = steps[numbers[0] : numbers[-1] + 2]
        terms = [_kernel(kernel, signal, own) for kernel in model.measure.kernels]
        terms += [_points(points, signal, own, close)] if points.points else []
        chosen, groups = alike(np.diff(own))
        solvers = _solvers(model, np.diff(own)[chosen])
        for k, (number, group) in enumerate(zip(numbers.tolist(), groups.tolist())):
            total[:] = 0
            for term in terms:
                total += term(k)
            result[number] = found = solvers[group].dot(known).reshape(ORDER, rows)
            series[before + number, :, :n] = x = found[:, :n]
            end[:] = ones.dot(x)
        if not (np.abs(result[numbers]) < 1e306).all():
            raise OverflowError
    return Series(steps, result)
