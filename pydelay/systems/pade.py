"""A loop on its vector and the Legendre moments of its histories, with the delayed values left as inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from pydelay.systems.channels import Readings, Taps
from pydelay.systems.lft import LFT
from pysos.indexing import spans


def norms(delay: float, count: int) -> np.ndarray:
    """Return the values at s = 0 of the orthonormal Legendre polynomials of [-delay, 0]."""
    return np.sqrt((2 * np.arange(count) + 1) / delay)


@dataclass(frozen=True, eq=False)
class Lifted:
    """Exact equations for eta = (x, xi), where xi lists the moments by channel, degree and entry.

    Each matrix takes (eta, w, u, e) to a signal: e stacks the values phi_i(-tau_i), and r the phi_i(0).
    """

    states: int
    disturbances: int
    inputs: int
    delays: tuple[float, ...]
    widths: tuple[int, ...]
    counts: tuple[int, ...]
    dx: np.ndarray
    r: np.ndarray
    y: np.ndarray
    m: np.ndarray

    @property
    def side(self) -> int:
        """The length of eta."""
        return self.states + int(np.dot(self.widths, self.counts))

    @cached_property
    def moments(self) -> list[slice]:
        """The place of each channel in eta."""
        return spans(np.multiply(self.widths, self.counts).tolist(), self.states)

    @cached_property
    def channels(self) -> list[slice]:
        """The place of each channel in r and in e."""
        return spans(self.widths)

    @cached_property
    def columns(self) -> dict[str, slice]:
        """The places of "eta", "w", "u" and "e" among the columns."""
        sizes = self.side, self.disturbances, self.inputs, sum(self.widths)
        return dict(zip(("eta", "w", "u", "e"), spans(sizes)))

    def undisturbed(self) -> Lifted:
        """Return the same equations without w."""
        dx, r, y, m = (np.delete(rows, self.columns["w"], 1) for rows in (self.dx, self.r, self.y, self.m))
        return replace(self, disturbances=0, dx=dx, r=r, y=y, m=m)

    def rates(self) -> np.ndarray:
        """Return the matrix that gives d(eta)/dt."""
        rows = [self.dx]
        for delay, width, count, own, channel in zip(
            self.delays, self.widths, self.counts, self.moments, self.channels
        ):
            k, now, one = np.arange(count), norms(delay, count), np.eye(width)
            slopes = 2 * np.outer(now, now) * ((k < k[:, None]) & ((k[:, None] - k) % 2 == 1))
            part = np.kron(now[:, None], self.r[channel])
            part[:, own] -= np.kron(slopes, one)
            part[:, self.columns["e"]][:, channel] -= np.kron((now * (-1.0) ** k)[:, None], one)
            rows.append(part)
        return np.vstack(rows)

    def pade(self) -> np.ndarray:
        """Return the map from (eta, w, u) to all columns that makes each delay a diagonal Pade approximant.

        It takes for zero the first moment of the history's derivative that the kept ones do not fix.
        """
        signs = np.repeat((-1.0) ** np.array(self.counts), self.widths)[:, None]
        parts = [
            np.kron(2 * norms(delay, count) * ((count - np.arange(count)) % 2), np.eye(width))
            for delay, width, count in zip(self.delays, self.widths, self.counts)
        ]
        known, e = self.columns["e"].start, self.r.copy()
        e[:, self.states : self.side] -= linalg.block_diag(np.zeros((0, 0)), *parts)
        e *= signs
        return np.vstack([np.eye(known), np.linalg.solve(np.eye(len(e)) - e[:, known:], e[:, :known])])


def lifted(lft: LFT, taps: Taps, counts: Sequence[int]) -> Lifted:
    """Write a loop on some moments of each channel, which must be as many as its kernels have terms."""
    read, now, height = Readings(lft, taps), lft.measure.now, lft.measure.shape[0]
    moments = []
    for delay, series, count in zip(read.delays, read.series, counts):
        padded = np.zeros((count, *series.shape[1:]))
        terms = len(series) if series.any() else 0
        padded[:terms] = series[:terms] / norms(delay, terms)[:, None, None]
        moments.append(padded.transpose(1, 0, 2).reshape(height, -1))
    rows = np.hstack([now[:, lft.places("x")], *moments, now[:, lft.places("wu")], *read.points])
    stacked = np.vstack([np.zeros((0, now.shape[1])), *(tap for _, tap in taps)])
    r, n = stacked[:, lft.places("r")] @ rows[lft.places("r")], lft.states
    side = n + sum(part.shape[1] for part in moments)
    r[:, :n] += stacked[:, :n]
    r[:, side : side + len(lft.places("wu"))] += stacked[:, lft.places("wu")]
    widths = tuple(len(tap) for _, tap in taps)
    return Lifted(
        n,
        lft.disturbances,
        lft.inputs,
        tuple(read.delays),
        widths,
        tuple(counts),
        rows[:n],
        r,
        *(rows[lft.places(k)] for k in "ym"),
    )
