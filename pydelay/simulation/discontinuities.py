"""Propagated discontinuities: the later times at which delays repeat a jump, also called breaking points.

A difference equation repeats a jump without smoothing it. A time-varying delay repeats a jump at t0 whenever
t - delay(t) crosses t0.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pydelay.simulation.inputs import Input, Signal, distinct
from pydelay.simulation.series import index_pairs
from pydelay.systems.measure import Measure

#: At most so many candidate times are sorted at once, which bounds the time and the memory of a search.
_MOST_SUMS = 4_000_000
#: A time-varying delay is sampled on so many cells, to bracket the times at which it propagates a jump.
_SEARCH_CELLS = 20_000


def propagation_times(feedback: Measure, end: float, floor: float, most: int, close: float) -> np.ndarray:
    """Return the times before `end` to which the difference equation r = feedback(r) propagates a jump at 0.

    The times are visited in increasing order, each with the matrix of its jump. A jump is not followed
    further once each entry is below `floor` times that entry's peak. At most `most` times are returned.
    """
    delays, size = [delay for delay, _ in feedback.points], feedback.shape[0]
    matrices = np.array([matrix for _, matrix in feedback.points]).reshape(len(delays), size, size)
    # Each time is summed afresh from its counts of the delays, so that rounding does not accumulate.
    waiting, times = [(0.0, 0, (0,) * len(delays), np.eye(size))], list[float]()
    peak = np.zeros((size, size))
    while waiting and len(times) < most:
        time, _, counts, jump = heapq.heappop(waiting)
        while waiting and waiting[0][0] <= time + close:
            jump = jump + heapq.heappop(waiting)[3]
        sizes = np.abs(jump)
        peak = np.maximum(peak, sizes)
        if times and not (sizes > floor * peak).any():
            continue
        times.append(time)
        for i, next_jump in enumerate(matrices @ (jump if sizes.max(initial=0) < 1e200 else jump / 2**20)):
            more = (*counts[:i], counts[i] + 1, *counts[i + 1 :])
            if (later := math.fsum(k * delay for k, delay in zip(more, delays))) < end:
                heapq.heappush(waiting, (later, len(times) * len(delays) + i, more, next_jump))
    return np.array(times)


def shifted(times: np.ndarray, offsets: np.ndarray, end: float, close: float) -> np.ndarray:
    """Return the distinct sums of a time and an offset that lie before `end`.

    If there would be more than `_MOST_SUMS`, the later offsets are left out.
    """
    sums = (times[:, None] + offsets[: max(_MOST_SUMS // max(len(times), 1), 1)]).ravel()
    return distinct(sums[sums < end], close)


@dataclass(frozen=True, eq=False)
class VaryingDelay:
    """A delay that is a function of time.

    In a measure its term is the point delay `nominal`. `fitted` is the piecewise series of `function`.
    """

    nominal: float
    function: Signal
    fitted: Input

    def reads(self, times: np.ndarray) -> np.ndarray:
        """Return t - delay(t), for a flat array of times."""
        return times - self.function(times)[:, 0]

    def quantile(self, share: float) -> float:
        """Estimate the value that the delay stays below for a given share of the run."""
        series = self.fitted.series
        return max(float(np.quantile(series(np.linspace(0, series.edges[-1], _SEARCH_CELLS)), share)), 0.0)

    def arrivals(self, sources: np.ndarray, close: float) -> np.ndarray:
        """Return the times at which t - delay(t) crosses one of the sorted `sources`, found by bisection."""
        series = self.fitted.series
        grid = np.union1d(series.edges, np.linspace(0, series.edges[-1], _SEARCH_CELLS))
        first, last = grid[:-1] - series.after(grid[:-1], close)[:, 0], grid[1:] - series(grid[1:])[:, 0]
        lower, upper = np.searchsorted(sources, np.sort([first, last], axis=0))
        upper = np.where(np.abs(last - first) > 8 * close, upper, 0)
        cell, source = index_pairs(lower, upper * (np.cumsum(np.maximum(upper - lower, 0)) < _MOST_SUMS / 40))
        low, high, rising = grid[cell], grid[cell + 1], (last > first)[cell]
        for _ in range(42):
            middle = (low + high) / 2
            passed = (middle - series(middle)[:, 0] > sources[source]) == rising
            low, high = np.where(passed, low, middle), np.where(passed, middle, high)
        return high


def fixed_part(measure: Measure, varying: Sequence[VaryingDelay]) -> tuple[Measure, list[np.ndarray]]:
    """Split a measure into the terms whose delays are constant, and the matrix of each other delay."""
    points = dict(measure.points)
    matrices = [points.pop(delay.nominal, np.zeros(measure.shape)) for delay in varying]
    return replace(measure, points=tuple(points.items())), matrices


def frozen(measure: Measure, varying: Sequence[VaryingDelay], values: Sequence[float]) -> Measure:
    """Hold each varying delay at a value."""
    fixed, matrices = fixed_part(measure, varying)
    return fixed + Measure(measure.shape, tuple(zip(values, matrices)))
