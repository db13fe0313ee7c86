"""The frequency response of a loop in which each delay is replaced by a disc in the complex plane.

With the weight S_i(s) = Sigma_i (1 + alpha s / tau_i), Bessel's inequality confines each delay to a disc,
which is a point at the frequencies that the moments resolve. By the KYP lemma the Riccati equation has a
solution if the loop through those discs, scaled by Sigma, has a gain below 1. A grid can only suggest that.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pydelay import legendre
from pydelay.theorems.motion import Motion
from pysos.indexing import spans


class Disc(NamedTuple):
    """One delay at each frequency, as a nominal response to its input r plus a norm-bounded deviation d.

    `moments` and `delayed` give the moments of the history and the delayed value. Along their first axis is
    the response to r, which is the disc's centre, and then that to d. The bound is ``|d| <= radius |r|``.
    """

    moments: np.ndarray
    delayed: np.ndarray
    radius: np.ndarray


def disc(phases: np.ndarray, count: int, alpha: float) -> Disc:
    """Return the disc of a delay with `count` moments, at `phases`, which are frequency times delay."""
    p, links = 1j * phases, legendre.primitive(count, count).diagonal(1)
    # Each moment of phi is a difference of two moments of its derivative, of which the last is free.
    xi, pivots = np.zeros((count, 2, len(p)), complex), np.ones((count, len(p)), complex)
    xi[0, 0], xi[-1, 1], pivots[0] = 1, 1 + phases, 1 + p / 2
    for j in range(1, count):
        factor = -p * links[j - 1] / pivots[j - 1]
        pivots[j] -= factor * p * links[j - 1]
        xi[j] -= factor * xi[j - 1]
    xi[-1] /= pivots[-1]
    for j in reversed(range(count - 1)):
        xi[j] = (xi[j] - p * links[j] * xi[j + 1]) / pivots[j]
    e = np.array([[1.0], [0.0]]) - p * xi[0]
    spent = (1 - alpha) * e.conj()[:, None] * e + alpha * np.einsum("kaf,kbf->abf", xi.conj(), xi)
    centre, size = -spent[1, 0] / spent[1, 1], np.sqrt(spent[1, 1].real)
    radius = np.sqrt(np.maximum(1 - spent[0, 0].real + np.abs(centre * size) ** 2, 0))
    moments = np.stack([xi[:, 0] + centre * xi[:, 1], xi[:, 1] / size])
    return Disc(moments, np.stack([e[0] + centre * e[1], e[1] / size]), radius)


class Response(NamedTuple):
    """The maps from w, the truncation remainders and the deviations from the discs' centres, by frequency.

    `gains` leads to y and to the bounds on the deviations, `x` to the state, and `r` to the delayed signals.
    """

    gains: np.ndarray
    x: np.ndarray
    r: np.ndarray
    frequencies: np.ndarray


def _inputs(motion: Motion) -> np.ndarray:
    return motion.lft.places("w" * motion.disturbed + "v")


def _rows(motion: Motion, before: str, after: str) -> np.ndarray:
    """Return the places of the channels' signals, between those of other rows."""
    signals = np.arange(motion.lft.measure.shape[0], len(motion.undelayed))
    return np.concatenate([motion.lft.places(before), signals, motion.lft.places(after)])


def response(motion: Motion, frequencies: np.ndarray, alpha: float) -> Response:
    """Close every channel by the centre of its disc, with as many moments as the motion keeps."""
    rows, n, widths = _rows(motion, "x", "y"), motion.lft.states, [c.width for c in motion.channels]
    width = sum(widths)
    closed = np.zeros((2, len(frequencies), len(rows), width), complex)
    radii = np.zeros((len(frequencies), width))
    for channel, count, own in zip(motion.channels, motion.kept, spans(widths)):
        found = disc(frequencies * channel.delay, count, alpha)
        closed[..., own] = found.delayed[..., None, None] * channel.end[rows]
        if (series := channel.series[:count, rows]).any():
            sizes = channel.delay * legendre.norms(1.0, len(series))[:, None]
            closed[..., own] += np.tensordot(found.moments[:, : len(series)] * sizes, series, (1, 0))
        radii[:, own] = found.radius[:, None]
    direct = np.broadcast_to(motion.undelayed[rows], (len(frequencies), len(rows), motion.undelayed.shape[1]))
    x, w = direct[..., :n], direct[..., _inputs(motion)]
    inner, outer = np.concatenate([x, closed[0]], axis=2), np.concatenate([w, closed[1]], axis=2)
    pencil = np.where(np.arange(n + width) < n, 1j * frequencies[:, None], 1)[:, None] * np.eye(n + width)
    signals = np.linalg.solve(pencil - inner[:, : n + width], outer[:, : n + width])
    y = inner[:, n + width :] @ signals + outer[:, n + width :]
    gains = np.concatenate([y, radii[..., None] * signals[:, n:]], axis=1)
    return Response(gains, signals[:, :n], signals[:, n:], frequencies)


def at_infinity(motion: Motion, alpha: float) -> np.ndarray:
    """Return the limit of `Response.gains` at infinite frequency."""
    rows = _rows(motion, "y", "")
    ends = (channel.end[rows] / np.sqrt(1 - alpha) for channel in motion.channels)
    return np.hstack([motion.undelayed[np.ix_(rows, _inputs(motion))], *ends])[None]
