"""The delay blocks of an LFT: which signal each delays, and what the equations read of its history.

Each block is called a channel. Its tap is the matrix that gives the delayed signal from (x, r, w, u).
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pydelay import legendre
from pydelay.systems.lft import LFT, Port
from pydelay.systems.measure import Measure, Piecewise, identity_of, same_delays
from pysos import ModelError
from pysos.indexing import spans

#: A polynomial kernel with at most this many terms is never truncated, since so few moments cost little.
_SHORT = 8
#: The Riccati route, which affords far more moments than an LMI, does not truncate one with this many.
_LONG = 200
#: For each delay, the rows on (x, r, w, u) whose history is a channel.
Taps = dict[float, np.ndarray]


class Past(NamedTuple):
    """What an LFT reads through one delay: a matrix at that delay, and kernels on its window."""

    point: np.ndarray
    kernels: tuple[Piecewise, ...]

    def rows(self) -> np.ndarray:
        """Stack every row that reads the past."""
        spread = (k.coefficients.reshape(-1, len(k.right)) @ k.right for k in self.kernels)
        return np.vstack([self.point, *spread])


def pasts(measure: Measure) -> dict[float, Past]:
    """Sort the delayed terms by their delays, as `same_delays` groups them."""
    points = [(delay, Past(matrix, ())) for delay, matrix in measure.past.points]
    terms = [*points, *((k.delay, Past(np.zeros(measure.shape), (k,))) for k in measure.kernels)]
    found = {}
    for delay, places in same_delays([delay for delay, _ in terms]).items():
        first, *others = (terms[place][1] for place in places)
        kernels = tuple(kernel for term in (first, *others) for kernel in term.kernels)
        found[delay] = Past(sum((term.point for term in others), first.point), kernels)
    return found


def row_space(rows: np.ndarray) -> np.ndarray:
    """Return orthonormal rows with the same span; plain coordinates where those do as well."""
    rows, used = rows[rows.any(axis=1)], rows.any(axis=0)
    coordinates = np.eye(rows.shape[1])[used]
    if not len(rows):
        return coordinates
    basis = linalg.orth((rows[:, used] / np.abs(rows).max(axis=1, keepdims=True)).T, rcond=1e-14).T
    return coordinates if len(basis) == len(coordinates) else basis @ coordinates


def taps_of(lft: LFT) -> Taps:
    """Return for each delay the orthonormal rows, on (x, r, w, u), whose history is its channel."""
    taps = {delay: row_space(past.rows()) for delay, past in pasts(lft.measure).items()}
    return {delay: tap for delay, tap in taps.items() if len(tap)}


def history_width(lft: LFT) -> int:
    """Return how many signals need a history."""
    return sum(map(len, taps_of(lft).values()))


class Channel(NamedTuple):
    """One delay block, on its port.

    Its matrices have the LFT's rows, and below them the signals of all channels. In those, each algebraic
    signal is replaced by what it equals.

    Attributes
    ----------
    delay : float
    tap : ndarray
        The signal that is delayed, as rows on (x, r, w, u).
    rows : slice
        The rows that give the signal's present value.
    end : ndarray
        The matrix on its delayed value.
    series : ndarray
        The Legendre coefficients, on [-delay, 0], of the kernel on its history.
    """

    delay: float
    tap: np.ndarray
    rows: slice
    end: np.ndarray
    series: np.ndarray

    @property
    def width(self) -> int:
        """The length of the signal."""
        return len(self.tap)


def _with_signals(lft: LFT, taps: Sequence[np.ndarray]) -> np.ndarray:
    """Return the matrix that appends to the LFT's rows what each tap reads of them, through r."""
    r, rows = lft.places("r"), np.eye(lft.measure.shape[0])
    return np.vstack([rows, *(tap[:, r] @ rows[r] for tap in taps)])


def channels(lft: LFT, taps: Iterable[tuple[float, np.ndarray]] | None = None) -> list[Channel]:
    """Return the delay blocks of an LFT with polynomial kernels: its own, or those of given taps."""
    listed = list(taps_of(lft).items() if taps is None else taps)
    height = lft.measure.shape[0]
    ends = [np.zeros((height, len(tap))) for _, tap in listed]
    series = [np.zeros((1, height, len(tap))) for _, tap in listed]
    for delay, past in pasts(lft.measure).items():
        if not (rows := past.rows()).any():
            continue
        matches = (
            i
            for i, (other, _) in enumerate(listed)
            if identity_of(other) == identity_of(delay) and math.isclose(other, delay, rel_tol=1e-12)
        )
        i = next(matches, None)
        tap = np.zeros((1, 0)) if i is None else listed[i][1]
        tap = tap @ np.eye(tap.shape[1], rows.shape[1])
        back = np.linalg.pinv(tap)
        back[np.abs(back) < 1e-15 * np.abs(back).max()] = 0
        missed = np.abs(rows @ back @ tap - rows).max(axis=1) > 1e-12 * np.abs(rows).max(axis=1)
        if i is None or missed.any():
            raise ModelError(f"space keeps no history of all that system delays by {delay:g}")
        ends[i] += past.point @ back
        for kernel in past.kernels:
            series[i] = np.pad(series[i], ((0, max(kernel.order - len(series[i]), 0)), (0, 0), (0, 0)))
            series[i][: kernel.order] += kernel.coefficients[0] @ kernel.right @ back
    extend, places = (
        _with_signals(lft, [tap for _, tap in listed]),
        spans((len(t) for _, t in listed), height),
    )
    return [
        Channel(delay, tap, place, extend @ end, extend @ terms)
        for (delay, tap), place, end, terms in zip(listed, places, ends, series)
    ]


def undelayed(lft: LFT, blocks: Sequence[Channel]) -> np.ndarray:
    """Return the terms without delay, on the rows of `Channel`. The columns of r are zero."""
    matrix = _with_signals(lft, [channel.tap for channel in blocks]) @ lft.measure.now
    for channel in blocks:
        matrix[channel.rows, : channel.tap.shape[1]] += channel.tap
    matrix[:, lft.places("r")] = 0
    return matrix


def _cut(past: Past, delay: float, tap: np.ndarray, count: int) -> tuple[Piecewise, np.ndarray]:
    """Project the kernels of one delay on `count` Legendre polynomials.

    Return the projection, and the matrix that multiplies the orthonormal moments of the truncation remainder.
    That matrix comes from a singular value decomposition of the remainder at Gauss nodes.
    """
    edges = np.unique(np.concatenate([kernel.edges for kernel in past.kernels]))
    order = max(count, *(kernel.order for kernel in past.kernels))
    points, weights = legendre.quadrature(edges[:-1], edges[1:], order + 1)
    values = np.sum([kernel.left(points) @ (kernel.right @ tap.T) for kernel in past.kernels], axis=0)
    members = legendre.values(points, delay, count)
    series = np.tensordot(members.T * weights / legendre.norms(delay, count)[:, None] ** 2, values, 1)
    remainder = (values - np.tensordot(members, series, 1)) * np.sqrt(weights)[:, None, None]
    used = values.any(axis=(0, 2))
    left, sizes, _ = np.linalg.svd(np.hstack(remainder[:, used]), full_matrices=False)
    kept = sizes > 1e-14 * np.sqrt(weights @ (values**2).sum(axis=(1, 2)))
    projection = Piecewise(np.array([-delay, 0.0]), series[None], tap, identity_of(delay))
    return projection, np.eye(len(used))[:, used] @ (left * sizes)[:, kept]


def kernel_terms(lft: LFT, taps: Taps) -> np.ndarray:
    """Return for each channel how many moments its polynomial kernels read."""
    terms = {
        delay: max((k.order for k in past.kernels if len(k.edges) == 2 and k.order <= _LONG), default=0)
        for delay, past in pasts(lft.measure).items()
    }
    return np.array([terms[delay] for delay in taps], dtype=int)


def truncated(lft: LFT, taps: Taps, counts: Sequence[int]) -> LFT:
    """Cut each long kernel after its channel's count of Legendre terms, and leave the remainder as an input.

    The result has a further port "v" for each channel, which is empty if nothing was cut. Its entries are
    moments of the history against orthonormal functions that are orthogonal to the polynomials kept.
    """
    kernels, columns, allowed = list[Piecewise](), [], dict(zip(taps, counts))
    for delay, past in pasts(lft.measure).items():
        count = allowed.get(delay, 0)
        if all(len(kernel.edges) == 2 and kernel.order <= max(count, _SHORT) for kernel in past.kernels):
            kernels += past.kernels
            columns += [np.zeros((len(past.point), 0))] * (delay in taps)
        elif delay in taps:
            kernel, remainder = _cut(past, delay, taps[delay], count)
            kernels.append(kernel)
            columns.append(remainder)
    remainder, (height, width) = np.hstack([np.zeros((lft.measure.shape[0], 0)), *columns]), lft.measure.shape
    widen = np.eye(width, width + remainder.shape[1])
    measure = replace(lft.measure, kernels=tuple(kernels)).between(np.eye(height), widen)
    measure += Measure(measure.shape, ((0.0, np.hstack([np.zeros((height, width)), remainder])),))
    return replace(lft, measure=measure, ports=(*lft.ports, *(Port("v", part.shape[1]) for part in columns)))


def is_plain(lft: LFT) -> bool:
    """Tell whether only x has a history, and all kernels are polynomials of low degree."""
    short = all(len(kernel.edges) == 2 and kernel.order <= _SHORT for kernel in lft.measure.kernels)
    return short and not lft.algebraic and not lft.part("xrym", "wu").past.pattern().any()
