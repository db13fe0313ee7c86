"""The change of a function's phase along a line, for the argument principle."""

from collections.abc import Callable

import numpy as np

_MOST_HALVINGS, _MOST_POINTS = 45, 400_000


def winding(
    logarithm: Callable[[np.ndarray], np.ndarray], grid: np.ndarray, widest: float = np.inf
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the change of a function's phase along a grid, which is refined until the change is gradual.

    `logarithm` gives the function's complex logarithm. The refined grid and the real parts follow.
    Intervals wider than `widest` are left as they are.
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
