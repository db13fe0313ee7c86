"""The intervals of stability as all delays grow in proportion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from pydelay.analysis.messages import obstacle
from pydelay.analysis.results import Stability
from pydelay.analysis.sizes import require_size
from pydelay.analysis.stability import stability
from pydelay.frequency.delay_sweep import Windows, stable_windows, turns
from pydelay.frequency.spectrum import Spectrum
from pydelay.frequency.subsystems import reduced_difference
from pydelay.frequency.switches import Switches, switches
from pydelay.systems.lft import LFT
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pysos import ModelError, TooLargeError
from pysos.arguments import positive
from pysos.display import Summary
from pysos.progress import progress_bar
from pysos.threads import Threads

#: Beyond so many turns of a delay's phase, the roots can no longer be counted.
_MOST_TURNS = 1000
#: Each interval costs a certificate, so more than this many are refused.
_MOST_INTERVALS = 1000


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


def _counted(found: Switches, up_to: float) -> Windows:
    """Return the intervals that follow from the crossings of a system with commensurate delays."""
    intervals = list(islice(found.windows(up_to), _MOST_INTERVALS + 1))
    if found.fixed_root is not None:
        return Windows([], found.fixed_root if intervals else None)
    if len(intervals) > _MOST_INTERVALS:
        raise TooLargeError(
            f"up_to = {up_to:g} holds more than {_MOST_INTERVALS} intervals of stability, each of which "
            f"needs a certificate: lower up_to to about {0.9 * intervals[-1][0]:.2g} or less"
        )
    return Windows(intervals, None)


def _scanned(family: Callable[[float], LFT], up_to: float, progress: bool | None) -> Windows:
    """Return the intervals that are found by following the roots as the delays grow."""
    if (count := turns(family(up_to))) > _MOST_TURNS:
        raise TooLargeError(
            f"up_to = {up_to:g} is {count:.3g} periods of a frequency at which the delay matters, and a scan "
            f"can follow {_MOST_TURNS}: lower up_to to about {0.9 * up_to * _MOST_TURNS / count:.2g} or less"
        )
    with progress_bar("scan of the delay", total=100, unit="%", progress=progress) as bar:
        return stable_windows(family, up_to, lambda step: bar.update(min(100 * step / up_to, 100 - bar.n)))


@Threads()
def stable_intervals(system: DelaySystem, up_to: float, *, progress: bool | None = None) -> StableIntervals:
    """Find every interval of stability as the largest delay goes from 0 to `up_to`, the others in proportion.

    With one delay, or commensurate ones, the ends follow from one sweep of the delays' phase, for any
    `up_to`. Otherwise the delay is scanned, and an interval narrower than ``1e-4 * up_to`` can be missed.
    A distributed kernel stays the same function of s while its window grows. A scan that lasts three
    seconds shows a progress bar, unless `progress` says otherwise.

    Raises
    ------
    pysos.TooLargeError
        If a scan would span more than a thousand periods of a frequency at which the delay matters, if
        there are more than a thousand intervals, or if the system cannot fit in memory.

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

    def family(largest: float) -> LFT:
        return lft_of(at(largest)).between("", "").subsystem()

    longest = family(up_to)
    if (radius := reduced_difference(longest).radius) >= 1:
        return StableIntervals((), (), up_to, obstacle(Spectrum("fragile", np.zeros(0), radius), 1.0))
    found = switches(longest, up_to)
    intervals, fixed_root = _scanned(family, up_to, progress) if found is None else _counted(found, up_to)
    midpoints = tuple(stability(at((low + high) / 2), progress=progress) for low, high in intervals)
    message = "" if fixed_root is None else obstacle(Spectrum("marginal", np.array([fixed_root])), 1.0)
    return StableIntervals(tuple(intervals), midpoints, up_to, message)
