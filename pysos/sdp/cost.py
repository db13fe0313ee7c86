"""What a solve will cost."""

import time
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from pysos.memory import memory_for

#: An interior-point method takes about this many iterations, whatever the size of the problem.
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
