"""Refusing a system that cannot fit in memory, before any slow work on it."""

from __future__ import annotations

from copy import copy

from pydelay.frequency.memory import require_memory_for_roots
from pydelay.systems.system import DelaySystem, lft_of
from pydelay.theorems.search import Search
from pysos import TooLargeError

#: Up to this many signals and delays roots are quick, and may settle the question with no certificate.
_QUICK_ROOTS, _QUICK_DELAYS = 100, 1000


def require_size(
    system: DelaySystem, search: Search | None = None, *, ranged: bool = False, design: bool = False
) -> None:
    """Refuse a system if its roots, or the smallest SDP or Riccati equation, would not fit in memory.

    The cheapest tests come first. All are on the plant alone, since a controller only adds to it.
    """
    require_memory_for_roots(system)
    if search is None:
        return
    loop = lft_of(system)
    if loop.states + loop.algebraic <= _QUICK_ROOTS and len(loop.measure.past.points) <= _QUICK_DELAYS:
        return
    trial, free = copy(search), loop.between("", "")
    if not ranged and search.method != "lmi":
        trial.require_room(free)
        return
    try:
        next(trial.degrees(free, design))
    except TooLargeError as error:
        cause = "ranges" if ranged else "method, degree and cone"
        raise TooLargeError(f"{error}; or leave out {cause}: Riccati equations need far less") from None
