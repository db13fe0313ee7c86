"""Frequencies that resolve a system, and the winding of a function along them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from pydelay.numerics.model import Model

_MOST_EVEN_POINTS = 30_000
_PHASE_STEP = 0.4
_MOST_HALVINGS, _MOST_POINTS = 45, 400_000


def frequency_grid(
    model: Model, roots: np.ndarray, shift: float, influence: float, turns: float
) -> np.ndarray:
    """Return frequencies on the line with real part `shift`, from 0 to far beyond the system's rates.

    They are spaced geometrically, cluster at `roots`, and follow each delay's phase for at least
    `turns` turns, and for as long as that delay has more than `influence` on the states.
    """
    dynamics, span = model.dynamics, model.measure.span
    fastest = (model.rate * np.exp(min(max(-shift * dynamics.span, 0), 30)) + abs(shift)) * model.states
    distances = np.maximum(np.abs(roots.real - shift), 1e-14 * np.abs(roots))
    slowest = min(
        [model.rate, 1 / (span or 1 / model.rate), *np.abs(roots - shift)[np.abs(roots - shift) > 0]]
    )
    coarse = np.geomspace(slowest / 100, 100 * fastest, int(16 * np.log10(1e4 * fastest / slowest)))
    steps = 2.0 ** np.arange(-2, 12)
    offsets = np.concatenate(
        [-steps, [0], steps, 2.0 ** np.arange(12, 40, 2), -(2.0 ** np.arange(12, 40, 2))]
    )
    near = np.abs(roots.imag)[:, None] + distances[:, None] * offsets
    parts: list[Any] = [
        [0.0],
        coarse,
        near[(near > 0) & (near < 2 * np.abs(roots)[:, None] + distances[:, None])],
    ]
    now = sum((matrix for delay, matrix in dynamics.points if not delay), np.zeros(dynamics.shape))
    probes = np.union1d(coarse, np.abs(np.linalg.eigvals(now).imag) + coarse[0])
    terms = [(delay, matrix, np.ones(len(probes))) for delay, matrix in dynamics.points if delay]
    for kernel in dynamics.kernels:
        # Seen from a high frequency, a kernel is a point at its far end that fades as 1 / frequency.
        delay = -kernel.edges[0]
        terms.append((delay, np.abs(kernel(-delay)), 1 / np.maximum(probes, 1 / delay)))
    if terms:
        resolvents = np.linalg.pinv(model.characteristic(shift + 1j * probes), rcond=1e-300)
        total = np.zeros(resolvents.shape)
    for delay, matrix, fade in sorted(terms, key=lambda term: -term[0]):
        total += np.abs(resolvents @ matrix) * (fade * np.exp(min(-shift * delay, 100)))[:, None, None]
        felt = probes[np.sqrt(np.einsum("fab,fba->f", total, total)) > influence]
        count = min(1.2 * felt.max(initial=0.0) * delay / _PHASE_STEP, _MOST_EVEN_POINTS)
        parts.append(np.arange(max(count, 1)) * _PHASE_STEP / delay)
    if span:
        parts.append(np.arange(0, 2 * np.pi * turns, _PHASE_STEP / 2) / span)
    grid = np.unique(np.concatenate(parts))
    # The points that a longer delay laid out already serve the shorter ones.
    cells = np.floor(grid * span * 2 / _PHASE_STEP)
    special = np.isin(grid, np.concatenate(parts[:3]))
    return grid[special | (np.diff(cells, prepend=-1) > 0)]


def winding(
    logarithm: Callable[[np.ndarray], np.ndarray], grid: np.ndarray
) -> tuple[float, np.ndarray, np.ndarray]:
    """Return the change of a function's phase along a grid, which is refined until the change is gradual.

    `logarithm` gives the function's complex logarithm. The refined grid and the real parts follow.
    """
    values = logarithm(grid)
    for _ in range(_MOST_HALVINGS):
        steps = np.diff(values)
        turns = (steps.imag + np.pi) % (2 * np.pi) - np.pi
        rough = np.flatnonzero(~(np.hypot(steps.real, turns) < 1))
        if not len(rough) or len(grid) > _MOST_POINTS:
            break
        middles = (grid[rough] + grid[rough + 1]) / 2
        grid, values = np.insert(grid, rough + 1, middles), np.insert(values, rough + 1, logarithm(middles))
    return float(turns.sum()), grid, values.real


def log_determinant(matrices: np.ndarray) -> np.ndarray:
    """Return the complex logarithms of the determinants; a singular matrix gets a very negative one."""
    sign, size = np.linalg.slogdet(matrices)
    return np.maximum(size, -1e5) + 1j * np.angle(sign)
