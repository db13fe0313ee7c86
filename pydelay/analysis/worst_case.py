"""Searching a box of constant delays for an unstable root, or for the highest gain.

The search samples corners and a low-discrepancy sequence, and refines the worst points by compass search. It
proves nothing: it finds the witness for "unstable", and the attained gain that a bound is compared with.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from pydelay.frequency.gains import peak_gain, strong_gain
from pydelay.frequency.spectrum import Spectrum, spectrum
from pydelay.systems.lft import LFT
from pydelay.systems.scaling import choose_scaling
from pysos import ModelError

Delays = tuple[float, ...]
_SEVERITY = ("stable", "marginal", "fragile", "unstable")
#: For each so many sampled points, one more of them starts a compass search.
_POINTS_PER_CLIMB = 64


class Sample(NamedTuple):
    """The roots and the gain at some constant delays, in the user's units.

    `negative_damping` is the largest ratio of a root's real part to its modulus, which is capped at 10 in
    scaled units. `strong_gain` is the limit at high frequency of the strong H-infinity norm.
    """

    delays: Delays
    roots: Spectrum
    negative_damping: float
    gain: float = 0.0
    frequency: float | None = None
    strong_gain: float = 0.0

    @property
    def rank(self) -> tuple[int, float, float]:
        """The worse of two samples has the higher rank."""
        return _SEVERITY.index(self.roots.kind), self.gain, self.negative_damping


def _sample(delays: Delays, loop: LFT) -> Sample:
    scaling = choose_scaling(loop)
    model = scaling.scaled(loop).subsystem()
    found = spectrum(model)
    finite = found.roots[np.isfinite(found.roots)]
    # Samples are ranked by damping: by real part, a slow real root would hide a nearly unstable oscillation.
    negative_damping = float((finite.real / (np.minimum(np.abs(finite), 10) + 1e-6)).max(initial=-np.inf))
    roots = found.roots.astype(complex)
    roots.real, roots.imag = roots.real / scaling.time, roots.imag / scaling.time
    sample = Sample(delays, found._replace(roots=roots), negative_damping)
    if found.kind != "stable" or not loop.disturbances:
        return sample
    peak, frequency = peak_gain(model, found.roots)
    return sample._replace(
        gain=peak * scaling.gain,
        frequency=frequency / scaling.time,
        strong_gain=strong_gain(model) * scaling.gain,
    )


def _low_discrepancy(count: int, dimension: int) -> np.ndarray:
    """Return points that fill the unit cube evenly, from its origin on, by the generalized golden ratio."""
    ratio = 2.0
    for _ in range(30):
        ratio = (1 + ratio) ** (1 / (max(dimension, 1) + 1))
    return np.outer(np.arange(count), ratio ** -np.arange(1.0, dimension + 1)) % 1


class WorstCaseSearch:
    """The samples taken of a family of loops. If they have a disturbance, their gains are taken too."""

    def __init__(self, loop_at: Callable[[Delays], LFT]):
        self._loop_at, self.samples = loop_at, dict[Delays, Sample]()
        #: No new point is sampled once there are this many.
        self.most_samples = math.inf

    @property
    def worst(self) -> Sample:
        """The worst sample so far."""
        return max(self.samples.values(), key=lambda sample: sample.rank)

    def _at(self, points: np.ndarray) -> list[Sample]:
        """Sample some points, up to the first unstable one."""
        found = []
        for delays in dict.fromkeys(map(tuple, points.tolist())):
            if delays not in self.samples:
                if len(self.samples) >= self.most_samples:
                    continue
                try:
                    loop = self._loop_at(delays)
                except ModelError:
                    # A difference equation can be ill-posed where a delay is zero. Its neighbours tell.
                    if all(delays):
                        raise
                    continue
                self.samples[delays] = _sample(delays, loop)
            found.append(self.samples[delays])
            if found[-1].roots.kind == "unstable":
                break
        return found

    def _climb(self, best: Sample, low: np.ndarray, high: np.ndarray, step: float, halvings: int) -> Sample:
        """Run a compass search: step along each axis, keep the worst sample, and halve the step."""
        moves = np.diag(high - low)[high > low]
        for k in range(1, halvings + 1):
            if best.roots.kind == "unstable":
                break
            points = np.clip(best.delays + np.vstack([moves, -moves]) * step / 2**k, low, high)
            best = max([best, *self._at(points)], key=lambda sample: sample.rank)
        return best

    def search(self, low: np.ndarray, high: np.ndarray, count: int) -> Sample:
        """Return the worst sample in a box: of its corners, of `count` points inside, and of climbs."""
        free = np.flatnonzero(high > low)
        inside = _low_discrepancy(count, len(free))
        shares = np.zeros((1 + 2 * count, len(low)))
        shares[:, free] = np.vstack([np.ones(len(free)), inside.round(), inside])
        found = self._at(np.where(shares == 1, high, np.minimum(low + shares * (high - low), high)))
        found.sort(key=lambda sample: sample.rank, reverse=True)
        step = count ** (-1 / max(len(free), 1))
        apart = [
            a for a in found if (np.abs(np.subtract(a.delays, found[0].delays)) > step * (high - low)).any()
        ]
        starts = [found[0], *apart][
            : 1 if found[0].roots.kind == "unstable" else 1 + count // _POINTS_PER_CLIMB
        ]
        ends = (self._climb(start, low, high, step, count.bit_length()) for start in starts)
        return max(ends, key=lambda sample: sample.rank)
