"""The intervals of stability as all delays grow in proportion."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from pydelay.numerics.model import Model
from pydelay.numerics.spectrum import Spectrum
from pydelay.numerics.windows import stable_windows, turns
from pydelay.search.analysis import obstacle
from pydelay.search.results import Stability
from pydelay.search.sizes import require_size
from pydelay.search.stability import stability
from pydelay.systems.system import DelaySystem, loop_of, require_system
from pysos import ModelError, TooLargeError
from pysos.arguments import positive
from pysos.display import Summary
from pysos.threads import Threads

#: Beyond so many turns of a delay's phase, the roots can no longer be counted.
_MOST_TURNS = 1000
_SECONDS_BEFORE_PROGRESS = 3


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
    message : str
        What rules stability out where no root is unstable: a root that stays on the imaginary axis, or a
        difference equation that is not strongly stable. Otherwise it is empty.
    """

    intervals: tuple[tuple[float, float], ...]
    midpoints: tuple[Stability, ...]
    up_to: float
    message: str = ""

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
        return facts | ({"message": self.message} if self.message else {}) | {"not certified": rest}


@Threads()
def stable_intervals(system: DelaySystem, up_to: float, *, progress: bool | None = None) -> StableIntervals:
    """Find every interval of stability as the largest delay goes from 0 to `up_to`, the others in proportion.

    A distributed kernel stays the same function of s while its window grows. An interval
    narrower than ``1e-4 * up_to`` can be missed. A scan that lasts three seconds shows a progress bar,
    unless `progress` says otherwise.

    Raises
    ------
    pysos.TooLargeError
        If `up_to` is more than a thousand periods of a frequency at which the delay matters, or the
        system cannot fit in memory.

    Examples
    --------
    >>> found = stable_intervals(DelaySystem(A=[-1], delays=[1]), up_to=3)
    >>> [(low, round(high, 6)) for low, high in found]
    [(0.0, 1.570796)]
    """
    up_to, delays = positive("up_to", up_to), np.array(require_system(system).delays)
    if not delays.any():
        raise ModelError("system needs a positive delay, to set the proportions")
    require_size(system)

    def at(largest: float) -> DelaySystem:
        return system.replace(delays=delays * (largest / delays.max()))

    def family(largest: float) -> Model:
        return loop_of(at(largest)).between("", "").model()

    longest = family(up_to)
    if (radius := longest.difference.radius) >= 1:
        return StableIntervals((), (), up_to, obstacle(Spectrum("fragile", np.zeros(0), radius), 1.0))
    if (count := turns(longest)) > _MOST_TURNS:
        raise TooLargeError(
            f"up_to = {up_to:g} is {count:.3g} periods of a frequency at which the delay matters, and a scan "
            f"can follow {_MOST_TURNS}: lower up_to to about {0.9 * up_to * _MOST_TURNS / count:.2g} or less"
        )
    with tqdm(
        total=up_to,
        desc="scan of the delay",
        bar_format="{l_bar}{bar}| {elapsed}",
        disable=progress is False,
        delay=0 if progress else _SECONDS_BEFORE_PROGRESS,
        leave=False,
    ) as bar:
        intervals, resting = stable_windows(family, up_to, lambda step: bar.update(min(step, up_to - bar.n)))
    midpoints = tuple(stability(at((low + high) / 2), progress=progress) for low, high in intervals)
    message = "" if resting is None else obstacle(Spectrum("marginal", np.array([resting])), 1.0)
    return StableIntervals(tuple(intervals), midpoints, up_to, message)
