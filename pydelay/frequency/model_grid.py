"""Frequencies that resolve a system."""

import numpy as np

from pydelay.frequency.winding import log_determinant, winding
from pydelay.systems.difference import spectral_radius
from pydelay.systems.lft import LFT

_MOST_EVEN_POINTS = 30_000
_PHASE_STEP = 0.4


def _coarse(model: LFT, roots: np.ndarray, shift: float) -> np.ndarray:
    """Return frequencies in geometric steps, from far below the system's rates to far above them."""
    growth = np.exp(min(max(-shift * model.dynamics.span, 0), 30))
    if model.difference.radius:
        growth *= max(float(spectral_radius(model.difference.amplification(shift))), 1)
    fastest = (model.rate * growth + abs(shift)) * max(model.inner, 1)
    slowest = min(
        [model.rate, 1 / (model.lag or 1 / model.rate), *np.abs(roots - shift)[np.abs(roots - shift) > 0]]
    )
    return np.geomspace(slowest / 100, 100 * fastest, int(16 * np.log10(1e4 * fastest / slowest)))


def _last_felt(probes: np.ndarray, gains: np.ndarray, influence: float) -> float:
    return float(probes[np.sqrt(np.einsum("fab,fba->f", gains, gains)) > influence].max(initial=0.0))


def _neutral_reach(model: LFT, probes: np.ndarray, shift: float, influence: float) -> float:
    """Return the frequency beyond which a loop is close to its difference equation."""
    n, dynamics, echo = model.states, model.dynamics, model.difference.amplification(shift)
    now, past = dynamics.now, dynamics.past.magnitude() * np.exp(min(max(-shift * dynamics.span, 0), 30))
    size = np.abs(now) + past
    free = np.linalg.pinv((shift + 1j * probes)[:, None, None] * np.eye(n) - now[:n, :n], rcond=1e-300)
    gains = np.abs(free) @ (past[:n, :n] + size[:n, n:] @ echo @ size[n:, :n])
    return max(_last_felt(probes, gains, influence), 4 * spectral_radius(echo @ model.renewal) / influence)


def reaches(model: LFT, roots: np.ndarray, shift: float, influence: float) -> list[tuple[float, float]]:
    """Return delays, each with the frequency up to which it has more than `influence` on the states."""
    dynamics, coarse, n = model.dynamics, _coarse(model, roots, shift), model.states
    probes = np.union1d(coarse, np.abs(np.linalg.eigvals(dynamics.now[:n, :n]).imag) + coarse[0])
    if model.difference.radius:
        return [(dynamics.span, _neutral_reach(model, probes, shift, influence))]
    terms = [(delay, matrix, np.ones(len(probes))) for delay, matrix in dynamics.points if delay]
    for kernel in dynamics.kernels:
        # Seen from a high frequency, a kernel is a point at its far end that fades as 1 / frequency.
        delay = -kernel.edges[0]
        terms.append((delay, np.abs(kernel(-delay)), 1 / np.maximum(probes, 1 / delay)))
    if not terms:
        return []
    resolvents = np.linalg.pinv(model.characteristic(shift + 1j * probes), rcond=1e-300)
    total, found = np.zeros(resolvents.shape), []
    for delay, matrix, fade in sorted(terms, key=lambda term: -term[0]):
        total += np.abs(resolvents @ matrix) * (fade * np.exp(min(-shift * delay, 100)))[:, None, None]
        found.append((delay, _last_felt(probes, total, influence)))
    return found


def around_chains(model: LFT, grid: np.ndarray, shift: float) -> np.ndarray:
    """Refine a grid near the roots of the difference equation, wherever it follows the delays' phase."""
    if not model.difference.radius:
        return grid

    def logarithm(frequencies: np.ndarray) -> np.ndarray:
        parts = map(model.difference.characteristic, model.batches(shift + 1j * frequencies))
        return np.concatenate([log_determinant(part) for part in parts])

    return winding(logarithm, grid, 2 * _PHASE_STEP / model.difference.cycles.span)[1]


def model_grid(model: LFT, roots: np.ndarray, shift: float, influence: float, turns: float) -> np.ndarray:
    """Return frequencies on the line with real part `shift`, from 0 to far beyond the system's rates.

    They are spaced geometrically, cluster at `roots`, and follow each delay's phase for at least
    `turns` turns, and for as long as that delay has more than `influence` on the states.
    """
    span, coarse = model.lag, _coarse(model, roots, shift)
    distances = np.maximum(np.abs(roots.real - shift), 1e-14 * np.abs(roots))
    steps = 2.0 ** np.arange(-2, 12)
    offsets = np.concatenate(
        [-steps, [0], steps, 2.0 ** np.arange(12, 40, 2), -(2.0 ** np.arange(12, 40, 2))]
    )
    near = np.abs(roots.imag)[:, None] + distances[:, None] * offsets
    parts: list[np.ndarray] = [
        np.zeros(1),
        coarse,
        near[(near > 0) & (near < 2 * np.abs(roots)[:, None] + distances[:, None])],
    ]
    for delay, reach in reaches(model, roots, shift, influence):
        step = _PHASE_STEP / (delay + (span - model.measure.span))
        parts.append(np.arange(np.clip(1.2 * reach / step, 1, _MOST_EVEN_POINTS)) * step)
    if span:
        parts.append(np.arange(0, 2 * np.pi * turns, _PHASE_STEP / 2) / span)
    grid = np.unique(np.concatenate(parts))
    # The points that a longer delay laid out already serve the shorter ones.
    cells = np.floor(grid * span * 2 / _PHASE_STEP)
    special = np.isin(grid, np.concatenate(parts[:3]))
    return around_chains(model, grid[special | (np.diff(cells, prepend=-1) > 0)], shift)
