"""Which combinations of a loop's signals need a history."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from pydelay.systems.layout import SAME_DELAY
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise, gauss
from pysos import ModelError

#: A polynomial kernel with at most this many terms is never cut.
_SHORT = 8
#: The Riccati route keeps whole a polynomial kernel with at most this many.
_LONG = 200
#: For each delay, the rows on (x, r, w, u) whose history is a channel.
Taps = list[tuple[float, np.ndarray]]


class Past(NamedTuple):
    """What a loop reads through one delay: a matrix at that delay, and kernels on its window."""

    point: np.ndarray
    kernels: tuple[Piecewise, ...]

    def rows(self) -> np.ndarray:
        """Stack every row that reads the past."""
        spread = (k.coefficients.reshape(-1, len(k.right)) @ k.right for k in self.kernels)
        return np.vstack([self.point, *spread])


def pasts(measure: Measure) -> dict[float, Past]:
    """Sort the delayed terms by their delays; delays that differ by rounding are one."""
    points = [(delay, Past(matrix, ())) for delay, matrix in measure.past.points]
    kernels = [(-float(k.edges[0]), Past(np.zeros(measure.shape), (k,))) for k in measure.kernels]
    found: dict[float, Past] = {}
    for delay, term in sorted([*points, *kernels], key=lambda pair: pair[0]):
        if found and delay <= (last := next(reversed(found))) * (1 + SAME_DELAY):
            found[last] = Past(found[last].point + term.point, found[last].kernels + term.kernels)
        else:
            found[delay] = term
    return found


def row_space(rows: np.ndarray) -> np.ndarray:
    """Return orthonormal rows with the same span; plain coordinates where those do as well."""
    rows, used = rows[rows.any(axis=1)], rows.any(axis=0)
    coordinates = np.eye(rows.shape[1])[used]
    if not len(rows):
        return coordinates
    basis = linalg.orth((rows[:, used] / np.abs(rows).max(axis=1, keepdims=True)).T, rcond=1e-14).T
    return coordinates if len(basis) == len(coordinates) else basis @ coordinates


def channels(lft: LFT) -> dict[float, np.ndarray]:
    """Return for each delay the orthonormal rows, on (x, r, w, u), whose history is its channel."""
    taps = {delay: row_space(past.rows()) for delay, past in pasts(lft.measure).items()}
    return {delay: tap for delay, tap in taps.items() if len(tap)}


class Readings:
    """What each row of a loop reads of each channel: a matrix at its end, and a Legendre series."""

    def __init__(self, lft: LFT, taps: Taps):
        self.delays, height = [delay for delay, _ in taps], lft.measure.shape[0]
        self.points = [np.zeros((height, len(tap))) for _, tap in taps]
        self.series = [np.zeros((1, height, len(tap))) for _, tap in taps]
        for delay, past in pasts(lft.measure).items():
            if not (rows := past.rows()).any():
                continue
            found = np.flatnonzero(np.isclose(self.delays, delay, rtol=1e-12, atol=0))
            tap = taps[found[0]][1] if len(found) else np.zeros((1, rows.shape[1]))
            back = np.linalg.pinv(tap)
            back[np.abs(back) < 1e-15 * np.abs(back).max()] = 0
            if (np.abs(rows @ back @ tap - rows).max(axis=1) > 1e-12 * np.abs(rows).max(axis=1)).any():
                raise ModelError(f"space keeps no history of all that system delays by {delay:g}")
            self.points[i := found[0]] += past.point @ back
            for kernel in past.kernels:
                series = np.pad(
                    self.series[i], ((0, max(kernel.order - len(self.series[i]), 0)), (0, 0), (0, 0))
                )
                series[: kernel.order] += kernel.coefficients[0] @ kernel.right @ back
                self.series[i] = series


@dataclass(frozen=True, eq=False)
class Truncated:
    """A loop whose long kernels are cut after `counts[i]` Legendre terms, and whose u stands for the rest.

    `rests[i]` counts the entries of u that belong to channel i. They are moments of its history
    against orthonormal functions, which are orthogonal to the polynomials that were kept.
    """

    lft: LFT
    taps: dict[float, np.ndarray]
    counts: tuple[int, ...]
    rests: tuple[int, ...]


def _cut(past: Past, delay: float, tap: np.ndarray, count: int) -> tuple[Piecewise, np.ndarray]:
    """Return the projection of the kernels on `count` polynomials, and the columns for what is left."""
    edges = np.unique(np.concatenate([kernel.edges for kernel in past.kernels]))
    nodes, weights = gauss(max(count, *(kernel.order for kernel in past.kernels)) + 1)
    halves = np.diff(edges)[:, None] / 2
    points, weights = (edges[1:, None] + halves * (nodes - 1)).ravel(), (halves * weights).ravel()
    values = np.sum([kernel.left(points) @ (kernel.right @ tap.T) for kernel in past.kernels], axis=0)
    members = legendre.legvander(1 + 2 * points / delay, count - 1)
    series = np.tensordot(members.T * weights * ((2 * np.arange(count) + 1) / delay)[:, None], values, 1)
    rest = (values - np.tensordot(members, series, 1)) * np.sqrt(weights)[:, None, None]
    used = values.any(axis=(0, 2))
    left, sizes, _ = np.linalg.svd(np.hstack(rest[:, used]), full_matrices=False)
    kept = sizes > 1e-14 * np.sqrt(weights @ (values**2).sum(axis=(1, 2)))
    return Piecewise(np.array([-delay, 0.0]), series[None], tap), np.eye(len(used))[:, used] @ (left * sizes)[
        :, kept
    ]


def kernel_terms(lft: LFT, taps: dict[float, np.ndarray]) -> np.ndarray:
    """Return for each channel how many moments its polynomial kernels read."""
    terms = {
        delay: max((k.order for k in past.kernels if len(k.edges) == 2 and k.order <= _LONG), default=0)
        for delay, past in pasts(lft.measure).items()
    }
    return np.array([terms[delay] for delay in taps], dtype=int)


def truncated(lft: LFT, taps: dict[float, np.ndarray], counts: Sequence[int]) -> Truncated:
    """Make every kernel of a loop with no u a short polynomial, or one with its channel's count of terms."""
    kernels, columns, allowed = list[Piecewise](), [], dict(zip(taps, counts))
    for delay, past in pasts(lft.measure).items():
        count = allowed.get(delay, 0)
        if all(len(kernel.edges) == 2 and kernel.order <= max(count, _SHORT) for kernel in past.kernels):
            kernels += past.kernels
            columns += [np.zeros((len(past.point), 0))] * (delay in taps)
        elif delay in taps:
            kernel, rest = _cut(past, delay, taps[delay], count)
            kernels.append(kernel)
            columns.append(rest)
    rest, (height, width) = np.hstack([np.zeros((lft.measure.shape[0], 0)), *columns]), lft.measure.shape
    widen = np.eye(width, width + rest.shape[1])
    measure = replace(lft.measure, kernels=tuple(kernels)).between(np.eye(height), widen)
    measure += Measure(measure.shape, ((0.0, np.hstack([np.zeros((height, width)), rest])),))
    taps = {delay: tap @ widen for delay, tap in taps.items()}
    return Truncated(
        replace(lft, measure=measure), taps, tuple(counts), tuple(part.shape[1] for part in columns)
    )


def is_plain(lft: LFT) -> bool:
    """Tell whether a loop is of the paper's kind: only x has a history, and its kernels are short."""
    short = all(len(kernel.edges) == 2 and kernel.order <= _SHORT for kernel in lft.measure.kernels)
    return short and not lft.algebraic and not lft.part("xrym", "wu").past.pattern().any()
