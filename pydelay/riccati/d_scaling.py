"""Choosing a multiplier and a degree for each channel from frequency responses, before any Riccati equation.

With the multiplier S_i(s) = Sigma_i (1 + alpha s / tau_i), Bessel's inequality confines each delay to a disc,
which is a point at the frequencies that the moments resolve. By the KYP lemma the Riccati equation has a
solution if the loop through those discs, scaled by Sigma, has a gain below 1. A grid can only suggest that.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy import linalg, optimize

from pydelay.systems.pade import Lifted

#: Channels may get full matrices for Sigma while their squared widths add up to no more than this.
_MOST_ENTRIES = 150
_WORST_KEPT = 16


class Disc(NamedTuple):
    """A channel's unit moments and delayed value, each for r and for a deviation that `radius` |r| bounds."""

    moments: np.ndarray
    delayed: np.ndarray
    radius: np.ndarray


def disc(phases: np.ndarray, count: int, alpha: float) -> Disc:
    """Describe a channel at some products of frequency and delay."""
    k, p = np.arange(count), 1j * phases
    links = 0.5 / np.sqrt((2 * k + 1) * (2 * k + 3))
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
    """At each frequency, the maps from (w, u, deviations) to (y, bounds on the deviations), to x and to r."""

    gains: np.ndarray
    x: np.ndarray
    r: np.ndarray
    frequencies: np.ndarray


def response(system: Lifted, frequencies: np.ndarray, alpha: float) -> Response:
    """Close every channel by the centre of its disc."""
    rows, n, width = np.vstack([system.dx, system.r, system.y]), system.states, len(system.r)
    closed, radii = (
        np.zeros((2, len(frequencies), len(rows), width), complex),
        np.zeros((len(frequencies), width)),
    )
    for delay, count, own, channel in zip(system.delays, system.counts, system.moments, system.channels):
        found = disc(frequencies * delay, count, alpha)
        closed[..., channel] = found.delayed[..., None, None] * rows[:, system.columns["e"]][:, channel]
        if (series := rows[:, own].reshape(len(rows), count, -1)).any():
            closed[..., channel] += np.sqrt(delay) * np.tensordot(found.moments, series, (1, 1))
        radii[:, channel] = found.radius[:, None]
    x, w = (
        np.broadcast_to(part, (len(frequencies), *part.shape))
        for part in (rows[:, :n], rows[:, system.side : system.columns["e"].start])
    )
    inner, outer = np.concatenate([x, closed[0]], axis=2), np.concatenate([w, closed[1]], axis=2)
    pencil = np.where(np.arange(n + width) < n, 1j * frequencies[:, None], 1)[:, None] * np.eye(n + width)
    signals = np.linalg.solve(pencil - inner[:, : n + width], outer[:, : n + width])
    y = inner[:, n + width :] @ signals + outer[:, n + width :]
    gains = np.concatenate([y, radii[..., None] * signals[:, n:]], axis=1)
    return Response(gains, signals[:, :n], signals[:, n:], frequencies)


def at_infinity(system: Lifted, alpha: float) -> np.ndarray:
    """Return what `Response.gains` tends to."""
    rows = np.vstack([system.y, system.r])
    return np.hstack(
        [rows[:, system.side : system.columns["e"].start], rows[:, system.columns["e"]] / np.sqrt(1 - alpha)]
    )[None]


def guards(found: Response, disturbances: int, share: float) -> np.ndarray:
    """Return x and r as further outputs, so light that w takes only a share of its squared gain through them.

    They keep the multipliers from letting a deviation drive the state far harder than w does, which would
    leave no margin for the check. The last frequency is infinity.
    """
    signals = np.concatenate([found.x, found.r], axis=1)
    sizes = (np.abs(signals[:, :, :disturbances]) ** 2).sum(axis=2).max(axis=0)
    sizes = np.maximum(sizes, 1e-2 * sizes.max(initial=0.0) or 1.0)
    return np.pad(signals * np.sqrt(share / (len(sizes) * sizes))[:, None], ((0, 1), (0, 0), (0, 0)))


def largest(gains: np.ndarray) -> np.ndarray:
    """Return the square of each matrix's norm."""
    tall = gains if gains.shape[1] >= gains.shape[2] else gains.swapaxes(1, 2)
    return np.linalg.eigvalsh(tall.conj().swapaxes(1, 2) @ tall).max(axis=1, initial=0.0)


@dataclass
class DScaling:
    """The block diagonal D with Sigma = D'D, which is tuned from one round to the next."""

    widths: tuple[int, ...]

    def __post_init__(self) -> None:
        self._owner = np.repeat(np.arange(len(self.widths)), self.widths)
        free = (self._owner == self._owner[:, None]) & ~np.eye(len(self._owner), dtype=bool)
        self._free = free & (free.sum() <= _MOST_ENTRIES)
        #: For each entry of u, the channel whose multiplier bounds it, and the factor of that bound.
        self.rests, self.rest_sizes = np.zeros(0, int), np.zeros(0)
        #: Logarithms of a size for all, for each channel and for each signal; then the other entries.
        self.numbers = np.zeros(1 + len(self.widths) + len(self._owner) + self._free.sum())

    def _parts(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        shape = np.eye(len(self._owner))
        own, shape[self._free] = np.split(numbers[1 + len(self.widths) :], [len(shape)])
        return np.exp(numbers[0] + numbers[1 + self._owner] + own)[:, None], shape

    def matrix(self) -> np.ndarray:
        """Return D."""
        return np.multiply(*self._parts(self.numbers))

    def applied(
        self, gains: np.ndarray, gamma: float, numbers: np.ndarray | None = None, rows: bool = True
    ) -> np.ndarray:
        """Scale the inputs of some gains so that each counts alike, and with `rows` their outputs."""
        (sizes, shape), scaled = self._parts(self.numbers if numbers is None else numbers), gains.copy()
        y, w = np.array(gains.shape[1:]) - len(sizes)
        if self._free.any():
            scaled[:, :, w:] = scaled[:, :, w:] @ linalg.pinv(shape)
            if rows:
                scaled[:, y:] = shape @ scaled[:, y:]
        least = [linalg.svdvals((sizes * shape)[self._owner == i])[-1] for i in self.rests]
        rests = self.rest_sizes * least
        scaled /= np.concatenate([np.full(w - len(rests), gamma), rests, sizes.ravel()])
        if rows:
            scaled[:, y:] *= sizes
        return scaled

    def _excess(
        self, gains: np.ndarray, gamma: float, aim: float, numbers: np.ndarray
    ) -> tuple[float, np.ndarray, np.ndarray, np.ndarray]:
        """Sum the squared logarithms of the gains above the aim, and weigh their outputs and inputs."""
        scaled, width = self.applied(gains, gamma, numbers), len(self._owner)
        squares, right = np.linalg.eigh(scaled.conj().swapaxes(1, 2) @ scaled)
        place, k = np.nonzero(squares > aim)
        logs, inputs = np.log(squares[place, k] / aim), right[place, :, k]
        outputs = (scaled @ right)[place, :, k] / np.sqrt(squares[place, k])[:, None]
        U, V = ((side[:, -width:].T * logs @ side[:, -width:].conj()).real for side in (outputs, inputs))
        cut = logs @ np.abs(inputs[:, -width - len(self.rests) : -width]) ** 2
        return float(logs @ logs), U, V, np.bincount(self.rests, cut, len(self.widths))

    def _cost(
        self, numbers: np.ndarray, gains: np.ndarray, gamma: float, aim: float
    ) -> tuple[float, np.ndarray]:
        """Return the root of the excess, whose slope keeps its size near the aim, and its gradient."""
        value, U, V, cut = self._excess(gains, gamma, aim, numbers)
        slope, (sizes, shape) = 2 * (U - V) / (np.sqrt(value) or 1.0), self._parts(numbers)
        own = np.bincount(self._owner, slope.diagonal()) - 2 * cut / (np.sqrt(value) or 1.0)
        entries = (sizes * (slope @ linalg.pinv(sizes * shape).T))[self._free] if self._free.any() else []
        return float(np.sqrt(value)), np.concatenate([[own.sum()], own, slope.diagonal(), entries])

    def tune(self, gains: np.ndarray, gamma: float, aim: float) -> np.ndarray:
        """Move D so that the squared gains fall below an aim, and return them."""
        values = largest(self.applied(gains, gamma))
        chosen = np.arange(len(gains)) % max(len(gains) // _WORST_KEPT, 1) == 0
        steps = 60 if gains.shape[2] < 30 else 12
        for _ in range(3):
            worst = np.argsort(-values)[:_WORST_KEPT]
            if values.max() < (1 + aim) / 2 or (_ and chosen[worst[0]]):
                break
            chosen[worst] = True
            bounds = [(-25, 25)] * len(self.numbers)
            options = {"maxfun": steps, "maxls": 8, "ftol": 1e-6}
            self.numbers = optimize.minimize(
                self._cost,
                self.numbers,
                (gains[chosen], gamma, aim),
                "L-BFGS-B",
                True,
                bounds=bounds,
                options=options,
            ).x
            values = largest(self.applied(gains, gamma))
        return values

    def lighten(self, gains: np.ndarray, gamma: float, bound: float) -> None:
        """Move each channel's multiplier towards the least that keeps the squared gains below a bound.

        A large one adds terms that cancel, and a tiny one leaves no margin, so it stops well short.
        """
        for step in np.eye(len(self.widths), len(self.numbers), 1):
            allowed = (
                largest(self.applied(gains, gamma, self.numbers - k * step)).max() < bound
                for k in range(1, 15)
            )
            self.numbers -= 0.4 * len(list(takewhile(bool, allowed))) * step

    def blame(self, gains: np.ndarray, gamma: float, aim: float) -> np.ndarray:
        """Return each channel's share in the gains that exceed the aim."""
        _, U, V, cut = self._excess(gains, gamma, aim, self.numbers)
        return np.bincount(self._owner, (U + V).diagonal()) + cut
