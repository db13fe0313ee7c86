"""Approximating a function of time by a piecewise Legendre series, with an edge at each of its jumps."""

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
#: Bisection stops at about one cell for each sample, and the misfit that is left is reported.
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
    """Return the input that interpolates samples linearly."""
    slopes = np.diff(values, axis=0) / np.diff(times)[:, None]
    kept = np.r_[True, np.diff(slopes, axis=0).any(axis=1), True]
    times, values = times[kept], values[kept]
    series = np.zeros((len(times) - 1, ORDER, values.shape[1]))
    series[:, 0], series[:, 1] = (values[1:] + values[:-1]) / 2, np.diff(values, axis=0) / 2
    return Input(Series(times, series), times[1:-1])


def distinct(times: np.ndarray, close: float) -> np.ndarray:
    """Sort times, and drop each that lies within `close` of the one before."""
    times = np.sort(times)
    return times[np.diff(times, prepend=-np.inf) > close]


def _jumps(signal: Signal, times: np.ndarray, values: np.ndarray, scale: np.ndarray) -> np.ndarray:
    """Locate the jumps of a signal between its samples.

    An increment that differs from the median of its neighbours is a candidate. Its interval is bisected, and
    it is dropped if the increment shrinks with the interval, as that of a continuous function does.
    """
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
    """Fit a signal on [low, high] by interpolation at Gauss nodes, with adaptive bisection of the cells.

    A cell is halved until its series agrees with the signal to the relative error `tol`, at its ends and at
    every sample in it. `known` are times at which the signal may jump. Times that differ by less than `close`
    are taken to be equal.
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
        last = count + np.count_nonzero(misfit > tol) > _MOST_CELLS
        # Only the cells that pass at their own points are compared with the samples too.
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
