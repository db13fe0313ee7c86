"""The intervals of stability as all delays grow in proportion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pydelay.numerics.windows import stable_windows
from pydelay.search.results import Stability
from pydelay.search.stability import stability
from pydelay.systems.system import DelaySystem, loop_of, require_system
from pysos import ModelError
from pysos.arguments import positive
from pysos.display import Summary
from pysos.threads import Threads


@dataclass(frozen=True, repr=False)
class StableIntervals(Summary, Sequence):
    """A sequence of pairs (low, high) of the largest delay, between which the roots are stable.

    The ends, and the claim that the rest is unstable, come from computed roots and are not
    certified. Only the midpoints are.

    Attributes
    ----------
    intervals : tuple of (float, float)
        An interval that ends at `up_to` may go on beyond it.
    midpoints : tuple of Stability
        The result of `stability` in the middle of each interval.
    up_to : float
    """

    intervals: tuple[tuple[float, float], ...]
    midpoints: tuple[Stability, ...]
    up_to: float

    def __len__(self) -> int:
        return len(self.intervals)

    def __getitem__(self, index: Any) -> Any:
        return self.intervals[index]

    def _facts(self) -> dict[str, Any]:
        facts = {
            f"{low:.7g} to {high:.7g}{' (end of scan)' * (high == self.up_to)}": (
                f"{'certified' if middle.verdict == 'stable' else 'no certificate'} at {(low + high) / 2:.7g}"
            )
            for (low, high), middle in zip(self.intervals, self.midpoints)
        }
        rest = f"the ends, other delays, and instability elsewhere up to {self.up_to:g}: from roots"
        return facts | {"not certified": rest}


@Threads()
def stable_intervals(system: DelaySystem, up_to: float) -> StableIntervals:
    """Find every interval of stability as the largest delay goes from 0 to `up_to`, the others in proportion.

    A distributed kernel stays the same function of s while its window grows. An interval
    narrower than ``1e-4 * up_to`` can be missed.

    Examples
    --------
    >>> found = stable_intervals(DelaySystem(A=[-1], delays=[1]), up_to=3)
    >>> [(low, round(high, 6)) for low, high in found]
    [(0.0, 1.570796)]
    """
    up_to, delays = positive("up_to", up_to), np.array(require_system(system).delays)
    if not delays.any():
        raise ModelError("system needs a positive delay, to set the proportions")

    def at(largest: float) -> DelaySystem:
        return system.replace(delays=delays * (largest / delays.max()))

    intervals = tuple(stable_windows(lambda largest: loop_of(at(largest)).between("", "").model(), up_to))
    return StableIntervals(
        intervals, tuple(stability(at((low + high) / 2)) for low, high in intervals), up_to
    )
