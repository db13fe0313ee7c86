"""Turning a function of time into a series: its jumps are located, and the rest is fitted."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from pydelay.simulation.series import NODES, ORDER, PROJECT, Series, basis_values

#: A function from an array of times to an array (time, component).
Signal = Callable[[np.ndarray], np.ndarray]
#: A function is sampled at so many times. What lies wholly between two of them may be missed.
SAMPLES = 100_003
_MOST_CELLS = 100_000


@dataclass(frozen=True, eq=False)
class Input:
    """A signal's series, the times at which it is not smooth, and the relative error of the series."""

    series: Series
    jumps: np.ndarray
    error: float = 0.0


def constant(value: np.ndarray, low: float, high: float) -> Input:
    """Return the input that has one value."""
    return Input(Series(np.array([low, high]), np.eye(ORDER)[None, :, :1] * value), np.zeros(0))


def piecewise_linear(times: np.ndarray, values: np.ndarray) -> Input:
    """Return the input that runs straight from each sample to the next."""
    slopes = np.diff(values, axis=0) / np.diff(times)[:, None]
    kept = np.r_[True, np.diff(slopes, axis=0).any(axis=1), True]
    times, values = times[kept], values[kept]
    series = np.zeros((len(times) - 1, ORDER, values.shape[1]))
    series[:, 0], series[:, 1] = (values[1:] + values[:-1]) / 2, np.diff(values, axis=0) / 2
    return Input(Series(times, series), times[1:-1])


def distinct(times: np.ndarray, close: float) -> np.ndarray:
    """Sort times, and drop those that follow another too closely."""
    times = np.sort(times)
    return times[np.diff(times, prepend=-np.inf) > close]


def _jumps(signal: Signal, times: np.ndarray, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Bisect each change that stands out from its neighbours, for as long as it does not shrink."""
    changes = np.diff(values, axis=0)
    trend = np.column_stack([ndimage.median_filter(column, 5, mode="mirror") for column in changes.T])
    sizes = (np.abs(changes - trend) / (scale + np.abs(values[1:]))).max(axis=1)
    at = np.flatnonzero(sizes > 1e-9)
    low, high, before, after, trend = times[at], times[at + 1], values[at], values[at + 1], trend[at]
    scale, sizes = scale + np.abs(after), sizes[at]
    for _ in range(60):
        middle, trend = (low + high) / 2, trend / 2
        if not ((low < middle) & (middle < high)).any():
            break
        value = signal(middle)
        first, second = (
            (np.abs(change - trend) / scale).max(axis=1) for change in (value - before, after - value)
        )
        early, kept = first >= second, np.maximum(first, second) > sizes / 4
        low, high = np.where(early, low, middle), np.where(early, middle, high)
        before, after = np.where(early[:, None], before, value), np.where(early[:, None], value, after)
        low, high, before, after, trend, scale, sizes = (
            part[kept] for part in (low, high, before, after, trend, scale, sizes)
        )
    return high


def fit(signal: Signal, low: float, high: float, known: np.ndarray, tol: float, close: float) -> Input:
    """Halve the cells between the jumps until the series meets every sample, and the ends of its cells.

    `known` are times at which the signal may jump, and times that differ by `close` are taken for one.
    """
    times = np.linspace(low, high, SAMPLES)
    values = signal(times)
    scale = np.abs(values).mean(axis=0) + 1e-300
    jumps = distinct(np.append(_jumps(signal, times, values, scale), known), close)
    jumps = jumps[(jumps > low + close) & (jumps < high - close)]
    starts, stops = np.append(low, jumps), np.append(jumps, high)
    done: list[tuple[np.ndarray, np.ndarray]] = []
    count, error = len(starts), 0.0
    while len(starts):
        widths = stops - starts
        inset = np.minimum(2 * close / widths, 0.01)[:, None]
        fractions = np.hstack([NODES + 0 * inset, inset, 0.47 + 0 * inset, 1 - inset])
        own = signal((starts[:, None] + widths[:, None] * fractions).ravel()).reshape(*fractions.shape, -1)
        series, sizes = PROJECT @ own[:, :ORDER], np.maximum(scale, np.abs(own).max(axis=1))
        misfit = (np.abs(basis_values(fractions) @ series - own) / sizes[:, None]).max(axis=(1, 2))
        # The samples have their say only where the cell's own points find nothing wrong.
        last = count + np.count_nonzero(misfit > tol) > _MOST_CELLS
        cell = np.maximum(np.searchsorted(starts, times) - 1, 0)
        inside = np.flatnonzero(
            (times > starts[cell] + close) & (times < stops[cell] - close) & (misfit[cell] <= tol)
        )
        cell = cell[inside]
        fitted = np.einsum(
            "tk,tkc->tc", basis_values((times[inside] - starts[cell]) / widths[cell]), series[cell]
        )
        np.maximum.at(misfit, cell, (np.abs(fitted - values[inside]) / sizes[cell]).max(axis=1))
        misfit[widths < 16 * close] = 0
        split = (misfit > tol) & (not last)
        done.append((starts[~split], series[~split]))
        count, error = count + int(split.sum()), max(error, misfit[~split].max(initial=0))
        middles = (starts + stops)[split] / 2
        starts, stops = np.sort(np.append(starts[split], middles)), np.sort(np.append(middles, stops[split]))
    starts, series = map(np.concatenate, zip(*done))
    return Input(Series(np.append(np.sort(starts), high), series[np.argsort(starts)]), jumps, float(error))
