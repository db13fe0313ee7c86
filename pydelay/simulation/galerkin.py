"""The method of steps on a given mesh, with the discontinuous Galerkin method in time.

On each step every signal is a short Legendre series. Constant delays of any length act on these series
through exact integrals. What is read from earlier steps is known, and what is read from the step itself, by a
delay shorter than the step, enters its linear equations. Without delays the method has the stability function
of Radau IIA, so it damps stiff modes.

Throughout, times that differ by less than `close` are taken to be equal.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from pydelay.simulation.discontinuities import VaryingDelay, fixed_part
from pydelay.simulation.series import (
    NODES,
    ORDER,
    PROJECT,
    Series,
    convolutions,
    group_equal,
    index_pairs,
    overlaps,
)
from pydelay.simulation.stepping import derivative
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise

#: Takes the number of a step within its batch, and returns what the series known so far add to it.
_Term = Callable[[int], np.ndarray]
#: A callback for progress, which gets the number of steps just taken and the time that they reached.
Observer = Callable[[int, float], None]
#: The matrices of a batch of steps are built at once, and have about so many entries: 80 MB.
_BATCH_ENTRIES = 1e7


def _snapped(times: np.ndarray, edges: np.ndarray, close: np.ndarray) -> np.ndarray:
    """Move each time that is within `close` of an edge onto that edge."""
    nearest = edges[np.minimum(np.searchsorted(edges, times - close), len(edges) - 1)]
    return np.where(np.abs(nearest - times) <= close, nearest, times)


def _cells_meeting(edges: np.ndarray, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the range of the cells that meet each interval."""
    return np.maximum(np.searchsorted(edges, starts, "right") - 1, 0), np.searchsorted(edges, stops)


def _points(measure: Measure, signal: Series, steps: np.ndarray, close: float) -> _Term:
    """Return what the point delays contribute to each step."""
    edges, delays = signal.edges, np.array([delay for delay, _ in measure.points])
    matrices = np.array([matrix.T for _, matrix in measure.points])
    # Rounding must not leave a sliver of the far side of a jump in a step.
    read = _snapped(steps[:, None] - delays, edges, close * (delays > 2 * close))
    starts, stops = read[:-1].ravel(), read[1:].ravel()
    first, last = _cells_meeting(edges, starts, stops)
    pair, cell = index_pairs(first, np.where(stops > starts, last, 0))
    shares = overlaps(starts[pair] - edges[cell], (stops - starts)[pair], edges[cell + 1] - edges[cell])
    bounds, term = np.searchsorted(pair, len(delays) * np.arange(len(steps))).tolist(), pair % len(delays)

    def add(k: int) -> np.ndarray:
        own = slice(bounds[k], bounds[k + 1])
        read = shares[own] @ signal.coefficients.take(cell[own], 0)
        return np.add.reduce(read @ matrices.take(term[own], 0)).ravel()

    return add


def _kernel(kernel: Piecewise, signal: Series, steps: np.ndarray) -> _Term:
    """Return what a distributed delay contributes to each step."""
    edges = signal.edges
    first, last = _cells_meeting(edges, steps[:-1] + kernel.edges[0], steps[1:] + min(kernel.edges[-1], 0))
    step, cell = index_pairs(first, last)
    lengths = steps[step] - edges[cell], np.diff(steps)[step], edges[cell + 1] - edges[cell]
    chosen, groups = group_equal(*lengths)
    blocks = convolutions(kernel, *(length[chosen] for length in lengths))
    bounds = np.searchsorted(step, np.arange(len(steps)))

    def add(k: int) -> np.ndarray:
        read = signal.coefficients[first[k] : last[k]].reshape(-1, kernel.right.shape[1]) @ kernel.right.T
        return read.ravel() @ blocks[groups[bounds[k] : bounds[k + 1]]].reshape(-1, blocks.shape[2])

    return add


def _varying(
    delay: VaryingDelay, matrix: np.ndarray, signal: Series, steps: np.ndarray, close: float
) -> tuple[_Term, np.ndarray]:
    """Return what a time-varying delay contributes to each step, by collocation at the Gauss nodes.

    The second result holds, for each step, the matrix by which its own series enters that term.
    """
    times = steps[:-1, None] + np.diff(steps)[:, None] * NODES
    cell, values = signal.locate(delay.reads(times.ravel()), 4 * close)
    own = np.searchsorted(signal.edges, steps[:-1])[:, None]
    cell, values = np.minimum(cell.reshape(times.shape), own), values.reshape(*times.shape, 1, ORDER)

    def add(k: int) -> np.ndarray:
        return (PROJECT @ (values[k] @ signal.coefficients.take(cell[k], 0))[:, 0] @ matrix.T).ravel()

    return add, PROJECT @ (values[:, :, 0] * (cell == own)[..., None])


def _solvers(lft: LFT, widths: np.ndarray, more: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Return for each width of a step the map from (known terms, x at the start) to the series of (x, r, y).

    `more` lists the terms with time-varying delays: the second result of `_varying`, and the term's matrix.
    """
    n, (rows, _), count = lft.states, lft.measure.shape, len(widths)
    inner = n + lft.algebraic
    own = np.zeros((count, ORDER, rows, ORDER, inner))
    short = [(delay, matrix) for delay, matrix in lft.measure.points if delay < widths.max()]
    for shares, matrix in [(overlaps(np.full(count, -d), widths, widths), M) for d, M in short] + more:
        own += shares[:, :, None, :, None] * matrix[:, None, :inner]
    for kernel in lft.measure.kernels:
        blocks = convolutions(kernel, 0 * widths, widths, widths).reshape(count, ORDER, -1, ORDER, rows)
        own += blocks.transpose(0, 3, 4, 1, 2) @ kernel.right[:, :inner]
    # The rows of dx/dt are multiplied by the width, and those of r are left as they are.
    size, is_state = ORDER * inner, np.tile(np.arange(inner) < n, ORDER)
    D, L = np.eye(size), np.zeros((size, ORDER * rows + n))
    D[np.ix_(is_state, is_state)], L[is_state, ORDER * rows :] = derivative(n, 1.0, ORDER)
    h = np.where(is_state, widths[:, None], 1)[..., None]
    known = np.eye(ORDER * rows, ORDER * rows + n).reshape(ORDER, rows, L.shape[1])
    right = h * known[:, :inner].reshape(L.shape) + L
    found = np.linalg.solve(D - h * own[:, :, :inner].reshape(count, size, size), right)
    result = known + (own.reshape(count, ORDER * rows, size) @ found).reshape(count, *known.shape)
    result[:, :, :inner] = found.reshape(count, ORDER, inner, L.shape[1])
    return result.reshape(count, ORDER * rows, L.shape[1])


def work(lft: LFT, edges: np.ndarray) -> np.ndarray:
    """Estimate the cost of each step, as the count of the numbers that it reads."""
    rows, columns = lft.measure.shape
    total = np.full(len(edges) - 1, float(ORDER**2 * (rows * columns + 3 * len(lft.measure.points))))
    for kernel in lft.measure.kernels:
        first, last = _cells_meeting(edges, edges[:-1] + kernel.edges[0], edges[1:] + kernel.edges[-1])
        total += (last - first) * ORDER**2 * rows * len(kernel.right)
    return total


def solve_on_mesh(
    lft: LFT,
    past: Series,
    start: np.ndarray,
    disturbance: Series,
    steps: np.ndarray,
    close: float,
    varying: Sequence[VaryingDelay] = (),
    observe: Observer | None = None,
) -> Series:
    """Return (x, r, y) on the mesh `steps`, from x = start and the `past` of (x, r).

    The result's y lacks the point terms in w and the terms with a time-varying delay. The caller evaluates
    those directly, which is more accurate than projecting them.

    Raises
    ------
    OverflowError
        If the response leaves the range of floats.
    """
    n, (rows, columns), before = lft.states, lft.measure.shape, len(past.coefficients)
    inner, (fixed, matrices) = n + lft.algebraic, fixed_part(lft.measure, varying)
    lft, is_inner = LFT.of(n, fixed, lft.algebraic), np.arange(rows)[:, None] < inner
    mask = is_inner | (np.arange(columns) < inner)
    points = Measure((rows, columns), tuple((delay, matrix * mask) for delay, matrix in fixed.points))
    edges = np.append(past.edges[:-1], steps)
    series, result = np.zeros((len(edges) - 1, ORDER, columns)), np.empty((len(steps) - 1, ORDER, rows))
    series[:before, :, :inner], series[before:, :, inner:] = past.coefficients, disturbance.on(steps)
    signal, known = Series(edges, series), np.append(np.zeros(ORDER * rows), start)
    total, end, ones = known[: ORDER * rows], known[ORDER * rows :], np.ones(ORDER)
    batch = np.cumsum(np.maximum(work(lft, edges)[before:], _BATCH_ENTRIES / 4000)) // _BATCH_ENTRIES
    for numbers in np.split(np.arange(len(result)), np.flatnonzero(np.diff(batch)) + 1):
        own = steps[numbers[0] : numbers[-1] + 2]
        terms, more = [_kernel(kernel, signal, own) for kernel in fixed.kernels], []
        terms += [_points(points, signal, own, close)] if points.points else []
        for delay, matrix in zip(varying, matrices):
            term, shares = _varying(delay, matrix * is_inner, signal, own, close)
            terms.append(term)
            more.append((shares, matrix * is_inner))
        chosen, groups = (numbers - numbers[0],) * 2 if varying else group_equal(np.diff(own))
        solvers = _solvers(lft, np.diff(own)[chosen], more)
        for k, (number, group) in enumerate(zip(numbers.tolist(), groups.tolist())):
            total[:] = 0
            for term in terms:
                total += term(k)
            result[number] = found = solvers[group].dot(known).reshape(ORDER, rows)
            series[before + number, :, :inner] = found[:, :inner]
            end[:] = ones.dot(found[:, :n])
        if not (np.abs(result[numbers]) < 1e306).all():
            raise OverflowError
        if observe:
            observe(len(numbers), own[-1])
    return Series(steps, result)
