"""Delays that are only known to lie in ranges, and a loop written out with one channel for each."""

from __future__ import annotations

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial

from pydelay.systems.channels import Past, channels, pasts, truncated
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure
from pydelay.systems.system import DelaySystem
from pysos import ModelError


@dataclass(frozen=True)
class Range:
    """All that is known of a delay h: it stays in [low, high], and ``|dh/dt| <= rate``.

    Parameters
    ----------
    low, high : float
    rate : float
        0 is an unknown constant. ``math.inf`` allows any variation, jumps too.

    Examples
    --------
    >>> Range(0, 2, rate=0.5)
    Range(low=0.0, high=2.0, rate=0.5)
    """

    low: float
    high: float
    rate: float = 0

    def __post_init__(self) -> None:
        for name in ("low", "high", "rate"):
            value = getattr(self, name)
            if isinstance(value, bool) or not isinstance(value, numbers.Real) or not float(value) >= 0:
                raise ModelError(f"{name} must be a number that is not negative, not {value!r}")
            object.__setattr__(self, name, float(value))
        if not self.low <= self.high < math.inf:
            raise ModelError(f"high must be finite and at least low = {self.low:g}, but it is {self.high:g}")

    @property
    def varies(self) -> bool:
        """Whether the delay may change with time."""
        return self.rate > 0 and self.low < self.high


def read_ranges(system: DelaySystem, ranges: Sequence[Range | None]) -> tuple[Range, ...]:
    """Return a range for each of a system's delays; a fixed one is a point."""
    if not isinstance(ranges, list | tuple) or len(ranges) != len(system.delays):
        raise ModelError(f"ranges must be a list with an entry for each of the {len(system.delays)} delays")
    spread = (system.internal or {}).get("distributed")
    for i, given in enumerate(ranges):
        if given is None:
            continue
        if not isinstance(given, Range):
            raise ModelError(f"ranges[{i}] must be None or a pydelay.Range, not {given!r}")
        if isinstance(spread, list) and spread[i]:
            raise ModelError(f"ranges[{i}] must be None: an internal kernel is defined over just this delay")
        if given.varies and np.any(np.array(system.A_distributed[i]) != 0):
            raise ModelError(f"ranges[{i}] must have rate 0: a distributed term is defined over this delay")
        if given.varies and system.A_neutral[i].any():
            raise ModelError(f"ranges[{i}] must have rate 0: this delay has a neutral term")
    return tuple(given or Range(delay, delay) for given, delay in zip(ranges, system.delays))


class Channel(NamedTuple):
    """A signal whose history is kept, and what the rows of a `Plant` read of it.

    Attributes
    ----------
    entry : int or None
        Which of the system's delays it has; None if the delay is fixed.
    delay : Range
    tap : ndarray
        The signal, as rows on the loop's (x, r, w).
    rows : slice
        The rows of the plant that give the signal's present value.
    end : ndarray
        The matrix on its delayed value.
    kernel : ndarray
        ``kernel[j, k]`` is the matrix on tau**j times its mean against the window's k-th Legendre polynomial.
    rest : slice
        The entries of v that are its moments against orthonormal functions beyond a kernel's polynomials.
    """

    entry: int | None
    delay: Range
    tap: np.ndarray
    rows: slice
    end: np.ndarray
    kernel: np.ndarray
    rest: slice


class Plant(NamedTuple):
    """The stack of dx/dt, y and each channel's signal, as ``A x + B w + F v`` plus what the channels add.

    v stands for what was cut from long kernels, after `kept` Legendre polynomials.
    """

    A: np.ndarray
    B: np.ndarray
    F: np.ndarray
    outputs: int
    channels: tuple[Channel, ...]
    kept: int


def _kernel(past: Past, tap: np.ndarray, delay: float, ranged: bool) -> np.ndarray:
    """Return `Channel.kernel`. Over a range, the kernel stays the same function of s."""
    order = max((kernel.order for kernel in past.kernels), default=0)
    series, table = np.zeros((order, len(past.point), len(tap))), np.zeros((order + 1, order, order))
    for kernel in past.kernels:
        series[: kernel.order] += kernel.coefficients[0] @ kernel.right @ tap.T
    for k in range(order):
        if not ranged:
            table[1, k, k] = 1
            continue
        for j, weight in enumerate(Legendre.basis(k, [-delay, 0]).convert(kind=Polynomial).coef):
            table[j + 1, : j + 1, k] = np.multiply(
                weight, Polynomial.basis(j).convert([-1, 0], Legendre).coef
            )
    return np.tensordot(table, series, 1)


def _with_a_state(lft: LFT) -> LFT:
    """Give a loop that has no state an idle one, dx/dt = -x, so that every plant has an x."""
    if lft.states:
        return lft
    rows, columns = (np.eye(size + 1) for size in lft.measure.shape)
    measure = lft.measure.between(rows[:, 1:], columns[1:])
    return replace(
        lft, measure=measure + Measure(measure.shape, ((0.0, -rows[:, :1] @ columns[:1]),)), states=1
    )


def written_out(lft: LFT, marks: Mapping[float, tuple[int, Range]], count: int) -> Plant:
    """Return the plant of a loop with no u, in which each marked delay stands for an entry and its range.

    Long kernels are cut after `count` terms.
    """
    spread = [kernel.order for kernel in lft.measure.kernels if -kernel.edges[0] in marks]
    lft, kept = _with_a_state(lft), max([count, *spread])
    taps = channels(lft)
    cut = truncated(lft, taps, [kept] * len(taps))
    lft, read = cut.lft, pasts(cut.lft.measure)
    rows, r = np.eye(lft.measure.shape[0]), lft.places("r")
    left = np.vstack([rows[lft.places("xy")], *(tap[:, r] @ rows[r] for tap in cut.taps.values())])
    now, top, start, found = left @ lft.measure.now, lft.states + lft.outputs, 0, []
    for (delay, tap), rest in zip(cut.taps.items(), cut.rests):
        entry, span = marks.get(delay, (None, Range(delay, delay)))
        past, own = read.get(delay, Past(np.zeros(lft.measure.shape), ())), slice(top, top + len(tap))
        now[own] += tap
        end, kernel = left @ past.point @ tap.T, left @ _kernel(past, tap, delay, entry is not None)
        signal = tap[:, lft.places("xrw")]
        found.append(Channel(entry, span, signal, own, end, kernel, slice(start, start + rest)))
        top, start = own.stop, start + rest
        if span.varies and tap[:, lft.states :].any():
            raise ModelError(
                f"ranges[{entry}] must have rate 0: a delay may vary only where it acts on states, and this "
                "one acts on a disturbance, or on a delayed or neutral signal. Put a lag before it"
            )
    A, B, F = (now[:, lft.places(name)] for name in "xwu")
    return Plant(A, B, F, lft.outputs, tuple(found), kept)
