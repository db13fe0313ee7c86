"""Delays that are only known to lie in ranges."""

from __future__ import annotations

import math
import numbers
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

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
