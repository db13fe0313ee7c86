"""The peak and the energy of a frequency response."""

from collections.abc import Callable

import numpy as np

from pydelay.frequency.jumps import jumps
from pydelay.frequency.model_grid import around_chains, model_grid
from pydelay.legendre import gauss
from pydelay.systems.difference import common_step, over_phases
from pydelay.systems.lft import LFT

_PEAKS_REFINED = 8
_QUADRATURE_ERROR = 2e-6
#: The most turns of the longest delay's phase that are swept at infinite frequency, and in one window.
_MOST_TURNS, _WINDOW_TURNS = 1000, 6


def largest_gain(matrices: np.ndarray) -> np.ndarray:
    """Return the largest singular value of each matrix."""
    return np.linalg.svd(matrices, compute_uv=False).max(axis=1, initial=0.0)


def maximize(gain: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> tuple[float, float]:
    """Return the largest value found and its place, zooming in on the highest local maxima of a grid."""
    values = gain(grid)
    padded = np.pad(values, 1, constant_values=-1.0)
    tops = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    tops = tops[np.argsort(-values[tops])][:_PEAKS_REFINED]
    best = float(values[tops[0]]), float(grid[tops[0]])
    low, high = grid[np.maximum(tops - 1, 0)], grid[np.minimum(tops + 1, len(grid) - 1)]
    for _ in range(10):
        points = np.linspace(low, high, 9).T
        values = gain(points.ravel()).reshape(points.shape)
        if values.max() > best[0] * (1 + 1e-14):
            best = float(values.max()), float(points.ravel()[values.argmax()])
        place, rows = values.argmax(axis=1), np.arange(len(points))
        low, high = points[rows, np.maximum(place - 1, 0)], points[rows, np.minimum(place + 1, 8)]
    return best


def sweep_grid(model: LFT, roots: np.ndarray, turns: float = 12) -> np.ndarray:
    """Return frequencies that resolve the response of a stable model with the given leading roots."""
    return model_grid(model, roots[:20], 0.0, 0.05, turns)


def _period(model: LFT, most: int) -> float:
    """Return the frequency after which all point delays repeat their phases, or else `most` turns."""
    delays = np.array([delay for delay, _ in model.measure.past.points] or [model.lag])
    return 2 * np.pi / (common_step(delays, most) or model.lag / most)


def _swept(model: LFT, grid: np.ndarray) -> tuple[float, float]:
    return maximize(lambda frequencies: largest_gain(model.response(frequencies)), grid)


def _windows(model: LFT, starts: np.ndarray, turns: int) -> np.ndarray:
    """Return frequencies that follow the delays' phases for a while after each start."""
    window = np.arange(0, min(1.1 * _period(model, turns), 20 * turns / model.lag), 0.3 / model.lag)
    return around_chains(model, np.unique(starts[:, None] + window), 0.0)


def peak_gain(model: LFT, roots: np.ndarray) -> tuple[float, float]:
    """Return the largest gain that a sweep attains, and its frequency.

    The frequency is infinite if the gain is only approached, again and again, as the frequency grows.
    """
    model = model.balanced()
    grid = sweep_grid(model, roots)
    best = _swept(model, grid)
    if not model.tail.measure.span:
        return best
    # The ripple never fades, so its crests are sought at every scale, and then ever nearer the best one.
    starts = np.geomspace(1 / model.lag, min(grid[-1], 1e8 / model.lag), 60)
    for spread in (1.0, 1.3, 1.03):
        starts = starts if spread == 1 else best[1] * np.geomspace(1 / spread, spread, 15)
        best = _higher(best, _swept(model, _windows(model, starts, _WINDOW_TURNS)))
    limit, frequency = _swept(model.tail, _windows(model.tail, np.zeros(1), _MOST_TURNS))
    return _higher(best, (limit, np.inf if model.states or model.measure.kernels else frequency))


def _higher(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    return second if second[0] > first[0] * (1 + 1e-12) else first


def strong_gain(model: LFT) -> float:
    """Return the gain at infinite frequency, maximized over independent phases of the delays.

    A change of the delays, however small, can bring the norm up to this, so no certificate gets under it.
    """
    if model.difference.radius >= 1:
        return np.inf
    k, measure = model.algebraic, model.tail.measure
    late = np.array([matrix for _, matrix in measure.past.points]).reshape(-1, *measure.shape)

    def gain(phases: np.ndarray) -> np.ndarray:
        M = measure.now + np.tensordot(np.exp(1j * phases), late, 1)
        return largest_gain(
            M[:, k:, k:] + M[:, k:, :k] @ np.linalg.solve(np.eye(k) - M[:, :k, :k], M[:, :k, k:])
        )

    return over_phases(gain, len(late)) if len(late) else float(gain(np.zeros((1, 0)))[0])


def energy(model: LFT, roots: np.ndarray) -> float:
    """Return the H2 norm by quadrature, less an allowance for the quadrature's error.

    The response's asymptote oscillates up to every frequency, so its share is taken in closed form.
    """
    model = model.balanced()
    edges, steps, rate = sweep_grid(model, roots, 200), jumps(model), model.rate
    edges = np.append(edges, edges[-1] * 2.0 ** np.arange(1, 8))

    def panels(low: np.ndarray, high: np.ndarray, order: int) -> np.ndarray:
        nodes, weights = gauss(order)
        halves = (high - low)[:, None] / 2
        frequencies = (high[:, None] + halves * (nodes - 1)).ravel()
        parts = np.array_split(1j * frequencies, len(frequencies) // 2000 + 1)
        asymptote = np.concatenate([(np.abs(steps.laplace(part)) ** 2).sum(axis=(1, 2)) for part in parts])
        squares = (np.abs(model.response(frequencies)) ** 2).sum(axis=(1, 2))
        return ((squares - asymptote / (frequencies**2 + rate**2)).reshape(-1, order) * halves) @ weights

    closed = sum(np.vdot(M, N) * np.exp(-rate * abs(a - b)) for a, M in steps.points for b, N in steps.points)
    shares, doubt = panels(edges[:-1], edges[1:], 4), 0.0
    if model.algebraic:
        # A second rule shows the error on the panels that are too wide for the echoes.
        wide = np.diff(edges) * model.lag > 1
        doubt = 3 * float(np.linalg.norm(panels(edges[:-1][wide], edges[1:][wide], 5) - shares[wide]))
    total = (shares.sum() - doubt) / np.pi + closed / (2 * rate)
    return float(np.sqrt(max(total, 0.0)) * (1 - _QUADRATURE_ERROR))


def has_feedthrough(model: LFT) -> bool:
    """Tell whether w reaches y with no integration on the way, so that the H2 norm is infinite.

    Paths that cancel do not count. What is left is analytic, so a few frequencies show it.
    """
    k, tail = model.algebraic, model.tail
    frequencies = np.array([0.0, 0.73, 2.9, 17.3, 1234.5]) / (tail.lag or 1.0)
    size, echo = tail.measure.magnitude(), np.abs(np.linalg.inv(tail.characteristic(1j * frequencies)))
    terms = (size[k:, k:] + size[k:, :k] @ echo @ size[:k, k:]) * (1 + frequencies * tail.lag)[:, None, None]
    return bool((np.abs(tail.response(frequencies)) > 1e-13 * terms).any())
