"""Refusing a system that cannot fit in memory, before any slow work on it."""

from __future__ import annotations

from copy import copy

from pydelay.systems.pade import history_basis
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pydelay.theorems.search import Search
from pysos import TooLargeError
from pysos.memory import require_memory

#: The bytes for each entry of the characteristic matrix: with no delay, and with fifty roots refined at once.
_PLAIN, _REFINED = 300, 5000
#: The least moments of each delayed signal in the matrix that locates roots, and the bytes for its entries.
_MOMENTS, _LOCATED = 10, 20
#: Up to this many signals and delays roots are quick, and may settle the question with no certificate.
_QUICK_ROOTS, _QUICK_DELAYS = 100, 1000
_ADVICE = "Reduce the model to fewer states, or run it with more memory"


def require_size(
    system: DelaySystem, search: Search | None = None, *, ranged: bool = False, design: bool = False
) -> None:
    """Refuse a system whose roots cannot be found in memory, or whose first certificate on a ladder cannot.

    The cheapest tests come first. All are on the plant alone, since a controller only adds to it.
    """
    n = require_system(system).states
    task = f"finding the roots of a system with {n} states"
    delayed = any(delay and block.any() for delay, block in zip(system.delays, system.A))
    require_memory((_REFINED if delayed else _PLAIN) * n**2.0, task, _ADVICE)
    loop = lft_of(system)
    if (inner := loop.states + loop.algebraic) <= _QUICK_ROOTS and len(
        loop.measure.past.points
    ) <= _QUICK_DELAYS:
        return
    if (past := loop.part("xr", "xr").past).span:
        require_memory(_REFINED * inner**2.0, task, _ADVICE)
        require_memory(_LOCATED * (n + _MOMENTS * len(history_basis(past))) ** 2.0, task, _ADVICE)
    if search is None:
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
