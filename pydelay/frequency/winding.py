"""The change of a function's phase along a line, for the argument principle."""

from collections.abc import Callable

import numpy as np

#: After so many halvings an interval is as narrow as doubles allow. The limit on points bounds the cost.
_MOST_HALVINGS, _MOST_POINTS = 45, 400_000


def winding(
    logarithm: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, widest: float = np.inf
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the change of a function's phase along a grid, the refined grid, and the log-moduli on it.

    `logarithm` gives the function's complex logarithm. An interval is halved while that changes across it by
    1 or more, unless it is wider than `widest`. The phase is then unwrapped from each point to the next.
    """
    values = logarithm(grid)
    for _ in range(_MOST_HALVINGS):
        steps = np.diff(values)
        turns = (steps.imag + np.pi) % (2 * np.pi) - np.pi
        rough = np.flatnonzero(~(np.hypot(steps.real, turns) < 1) & (np.diff(grid) <= widest))
        if not len(rough) or len(grid) > _MOST_POINTS:
            break
        middles = (grid[rough] + grid[rough + 1]) / 2
        grid, values = np.insert(grid, rough + 1, middles), np.insert(values, rough + 1, logarithm(middles))
    return float(turns.sum()), grid, values.real


def log_determinant(matrices: np.ndarray) -> np.ndarray:
    """Return the complex logarithms of the determinants; a singular matrix gets a very negative one."""
    sign, size = np.linalg.slogdet(matrices)
    return np.maximum(size, -1e5) + 1j * np.angle(sign)
