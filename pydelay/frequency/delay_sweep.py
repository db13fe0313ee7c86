"""The intervals of stability of a system whose delays grow, by continuation of its rightmost roots.

This serves distributed and incommensurate delays; `switches` is exact for commensurate ones.

1. Compute the rightmost roots at the present delay, and their speeds by a finite difference.
2. Step forward by less than the time that any of them needs to reach the imaginary axis at that speed.
3. Where stability differs between two steps, solve for the delay at which the spectral abscissa is zero.

The scan ends at `up_to`. Steps have a least length, so a very narrow interval can be missed.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from pydelay.frequency.model_grid import delay_bandwidths
from pydelay.frequency.roots import is_unstable, refine, rightmost_roots
from pydelay.systems.lft import LFT

#: The longest and the shortest step, as fractions of the range.
_LONGEST, _SHORTEST = 1 / 40, 1e-4
#: The speeds of so many of the rightmost roots limit a step.
_TRACKED = 8


class Windows(NamedTuple):
    """The intervals of stability, and a root that stays on the axis where there is no other obstacle."""

    intervals: list[tuple[float, float]]
    fixed_root: complex | None


def _bandwidths(model: LFT) -> list[tuple[float, float]]:
    """Return delays, each with the frequency beyond which it cannot put a root on the axis."""
    return delay_bandwidths(model.autonomous().balanced(), np.zeros(0), 0.0, 0.9)


def turns(model: LFT) -> float:
    """Return how often the delays' phase turns, over the frequencies at which they can destabilize."""
    return max((delay * bandwidth / (2 * np.pi) for delay, bandwidth in _bandwidths(model)), default=0.0)


def _tracked(model: LFT, roots: np.ndarray) -> np.ndarray:
    """Return the leading roots, without those far up a chain: they move fast, but never reach the axis."""
    if model.difference.radius:
        bandwidth = max(bandwidth for _, bandwidth in _bandwidths(model))
        roots = roots[roots.imag <= max(2 * bandwidth, roots.imag.min(initial=np.inf) * (bandwidth > 0))]
    return roots[:_TRACKED]


def _safe_step(family: Callable[[float], LFT], delay: float, increment: float, roots: np.ndarray) -> float:
    """Return a step of the delay in which stability is not expected to change twice.

    It is 0.8 of the step in which, at their present speeds, the first root of a stable system would reach the
    axis, or the last leading root of an unstable one. It turns no leading root's phase by over half a radian.
    """
    if not len(roots):
        return np.inf
    with np.errstate(all="ignore"):
        speeds = np.abs(refine(family(delay + increment).autonomous().balanced(), roots) - roots) / increment
        times = np.nan_to_num(np.abs(roots.real) / speeds, nan=np.inf, posinf=np.inf)
        safe = (
            times[roots.real * delay > -3].min(initial=np.inf)
            if roots[0].real < 0
            else times[roots.real >= roots[0].real / 2].max(initial=0)
        )
        return float(min(safe * 0.8, 0.5 / np.abs(roots[roots.real * delay > -1].imag).max(initial=0)))


def _crossing(family: Callable[[float], LFT], low: float, high: float, unstable: np.ndarray) -> float:
    """Return where stability changes between two delays, given the unstable roots at one of them.

    Brent's method finds the zero of the spectral abscissa. It first runs on the given roots alone, which
    Newton's method follows cheaply. That result stands if a full search confirms it.
    """

    def followed(delay: float) -> float:
        with np.errstate(all="ignore"):
            return float(refine(family(delay).autonomous().balanced(), unstable).real.max())

    def abscissa(delay: float) -> float:
        return float(rightmost_roots(family(delay), chains=False).real.max(initial=-1 / delay))

    # brentq raises ValueError if the roots are lost (NaN), or if they do not change sides.
    with suppress(ValueError):
        if abs(abscissa(end := brentq(followed, low, high, xtol=1e-11 * high))) * high < 1e-9:
            return float(end)
    crosses = abscissa(low) * abscissa(high) <= 0
    return float(brentq(abscissa, low, high, xtol=1e-11 * high)) if crosses else low


def stable_windows(
    family: Callable[[float], LFT], up_to: float, advance: Callable[[float], object]
) -> Windows:
    """Scan the largest delay up to `up_to`, in steps too short for a root to reach the axis and return.

    The difference equation must be strongly stable. `advance` is told the length of each step.
    """
    ends, previous, was_stable, was_on_axis, fixed_root = [], 0.0, False, False, None
    unstable = np.zeros(0, complex)
    delay = start = 1e-7 * min(up_to, 1 / family(up_to).rate)
    while True:
        model = family(delay)
        roots = rightmost_roots(model, chains=False)
        stable = not (len(roots) and is_unstable(roots[0], model))
        on_axis = not stable and roots[0].real <= 0
        unstable = unstable if stable else roots[: max((roots.real >= 0).sum(), 1)]
        if stays_on_axis := on_axis and was_on_axis:
            fixed_root = complex(roots[0])
        if stable != was_stable:
            if previous <= start and (was_on_axis or not previous):
                ends.append(0.0)
            else:
                ends.append(_crossing(family, previous, delay, unstable))
        if delay >= up_to:
            return Windows(list(zip(ends[::2], [*ends[1::2], up_to])), fixed_root)
        increment = 1e-5 * max(delay, 100 * start)
        safe = np.inf if stays_on_axis else _safe_step(family, delay, increment, _tracked(model, roots))
        shortest = min(_SHORTEST * up_to, 0.02 * max(delay, 1 / model.rate))
        previous, was_stable, was_on_axis = delay, stable, on_axis
        delay = min(delay + min(max(safe, shortest), _LONGEST * up_to), up_to)
        advance(delay - previous)
