"""Refusing a system whose characteristic roots cannot be computed in the memory that there is."""

from __future__ import annotations

from pydelay.systems.pade import history_basis
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pysos.memory import require_memory

#: The bytes for each entry of the characteristic matrix: with no delay, and with fifty roots refined at once.
_PLAIN, _REFINED = 300, 5000
#: The least moments of each delayed signal in the matrix that locates roots, and the bytes for its entries.
_MOMENTS, _LOCATED = 10, 20
#: With at most this many states and algebraic signals, the roots need some tens of megabytes at most.
_SMALL = 100
_ADVICE = "Reduce the model to fewer states, or run it with more memory"


def require_memory_for_roots(system: DelaySystem) -> None:
    """Raise `pysos.TooLargeError` if the search for a system's roots cannot fit in memory.

    The number of states is tested first, since even the system's LFT may be too large to build.
    """
    n = require_system(system).states
    task = f"finding the roots of a system with {n} states"
    delayed = any(delay and block.any() for delay, block in zip(system.delays, system.A))
    require_memory((_REFINED if delayed else _PLAIN) * n**2.0, task, _ADVICE)
    lft = lft_of(system)
    if (signals := lft.states + lft.algebraic) > _SMALL and (past := lft.part("xr", "xr").past).span:
        require_memory(_REFINED * signals**2.0, task, _ADVICE)
        require_memory(_LOCATED * (n + _MOMENTS * len(history_basis(past))) ** 2.0, task, _ADVICE)
