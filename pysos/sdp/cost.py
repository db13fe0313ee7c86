"""What a solve will need, and what the machine has."""

import time
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from scipy.linalg import lapack

from pysos.errors import TooLargeError

_LIMIT_FILES = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_TYPICAL_ITERATIONS = 25


class Estimate(NamedTuple):
    """The rough cost of a solve.

    Attributes
    ----------
    memory : float
        Bytes.
    seconds : float
        Time on this machine, good to a factor of about three.
    """

    memory: float
    seconds: float


def available_memory() -> float:
    """Return the bytes that a solve may use, within a container's limit if there is one."""
    room = float(psutil.virtual_memory().available)
    for name in _LIMIT_FILES:
        try:
            room = min(room, float(Path(name).read_text()))
        except (OSError, ValueError):
            continue
    return room


def require_memory(
    needed: float, task: str, advice: str = "Lower the degree, or use fewer variables"
) -> None:
    """Refuse a task that cannot fit."""
    if needed > 1e8 and needed > (room := available_memory()):
        raise TooLargeError(
            f"{task} needs about {needed / 1e9:.3g} GB, and {room / 1e9:.3g} GB are available. {advice}"
        )


def memory_for(schur_entries: float, block_entries: float) -> float:
    """Return the bytes for a Schur complement and the working copies of the blocks."""
    return 9.0 * schur_entries + 500.0 * block_entries


@cache
def _operations_per_second() -> float:
    side, times = 600, []
    for _ in range(3):
        matrix = np.asfortranarray(np.eye(side) + 1.0)
        start = time.perf_counter()
        lapack.dpotrf(matrix, lower=True, overwrite_a=True, clean=False)
        times.append(time.perf_counter() - start)
    return side**3 / 3 / min(times)


def estimate(schur_side: float, sides: np.ndarray) -> Estimate:
    """Estimate a solve from the side of its dense Schur complement and of its blocks."""
    sides = sides.astype(float)
    work = schur_side**3 / 4 + 600 * schur_side**2 + 300 * (sides**3).sum()
    seconds = _TYPICAL_ITERATIONS * (work / _operations_per_second() + 5e-4 * len(sides))
    return Estimate(memory_for(schur_side**2, (sides**2).sum()), float(seconds))
