"""The H-infinity and H2 norms of a frequency response, by a sweep and by quadrature.

They are the lower bounds that `hinf_norm` and `h2_norm` report beside their certified upper bounds.
"""

from collections.abc import Callable

import numpy as np

from pydelay.frequency.grid import frequency_grid
from pydelay.frequency.jumps import jumps
from pydelay.frequency.model_grid import model_grid, refined_near_chains
from pydelay.legendre import gauss
from pydelay.systems.difference import common_step, over_phases
from pydelay.systems.lft import LFT

#: A grid may rank peaks of nearly equal height wrongly, so this many of the highest are refined.
_PEAKS_REFINED = 8
#: The relative error allowed for four Gauss points on the panels of a sweep, which at most double in width.
_QUADRATURE_ERROR = 2e-6
#: The most turns of the longest delay's phase that are swept at infinite frequency, and in one window.
_MOST_TURNS, _WINDOW_TURNS = 1000, 6
#: Radians of that phase between the points of a window. It is finer than usual, as crests are compared.
_WINDOW_STEP = 0.3


def largest_gain(matrices: np.ndarray) -> np.ndarray:
    """Return the largest singular value of each matrix."""
    return np.linalg.svd(matrices, compute_uv=False).max(axis=1, initial=0.0)


def maximize(gain: Callable[[np.ndarray], np.ndarray], grid: np.ndarray) -> tuple[float, float]:
    """Return the largest value found of a nonnegative function, and where it is taken.

    The highest local maxima on the grid are each bracketed by their neighbours, and every bracket is narrowed
    ten times to a quarter of its width.
    """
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
    """Return frequencies that resolve the response of a stable model with the given leading roots.

    A delay's phase is followed for as long as the feedback through it can change the response by 5 %.
    """
    return model_grid(model, roots[:20], 0.0, 0.05, turns)


def _period(model: LFT, most: int) -> float:
    """Return the frequency after which all point delays repeat their phases, or else `most` turns."""
    delays = np.array([delay for delay, _ in model.measure.past.points] or [model.lag])
    return 2 * np.pi / (common_step(delays, most) or model.lag / most)


def _swept(model: LFT, grid: np.ndarray) -> tuple[float, float]:
    """Return the largest gain near the points of a grid, and its frequency."""
    return maximize(lambda frequencies: largest_gain(model.response(frequencies)), grid)


def _windows(model: LFT, starts: np.ndarray, turns: int) -> np.ndarray:
    """Return frequencies that follow the delays' phases for a while after each start."""
    width = min(1.1 * _period(model, turns), 20 * turns / model.lag)
    window = np.append(0.0, frequency_grid(delay=model.lag, up_to=width, phase_step=_WINDOW_STEP))
    return refined_near_chains(model, np.unique(starts[:, None] + window), 0.0)


def peak_gain(model: LFT, roots: np.ndarray) -> tuple[float, float]:
    """Return the largest gain that a sweep attains, and its frequency.

    The frequency is infinite if the gain is only approached, again and again, as the frequency grows.
    """
    model = model.balanced()
    grid = sweep_grid(model, roots)
    best = _swept(model, grid)
    if not model.tail.measure.span:
        return best
    # A delayed feedthrough makes the gain ripple at every frequency. Its crests are sought in short windows:
    # at every scale first, then twice nearer the best one, and last in the limit of infinite frequency.
    starts = np.geomspace(1 / model.lag, min(grid[-1], 1e8 / model.lag), 60)
    for spread in (1.0, 1.3, 1.03):
        starts = starts if spread == 1 else best[1] * np.geomspace(1 / spread, spread, 15)
        best = _higher(best, _swept(model, _windows(model, starts, _WINDOW_TURNS)))
    limit, frequency = _swept(model.tail, _windows(model.tail, np.zeros(1), _MOST_TURNS))
    return _higher(best, (limit, np.inf if model.states or model.measure.kernels else frequency))


def _higher(first: tuple[float, float], second: tuple[float, float]) -> tuple[float, float]:
    """Return the pair of a gain and its frequency with the higher gain; the first, if rounding decides."""
    return second if second[0] > first[0] * (1 + 1e-12) else first


def strong_gain(model: LFT) -> float:
    """Return the gain at infinite frequency, maximized over independent phases of the delays.

    An arbitrarily small change of the delays can raise the norm to this value, so no certified bound is
    below it. The strong H-infinity norm is the larger of it and the peak gain.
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

    The response's asymptote oscillates up to every frequency, so it is subtracted from the integrand
    and its integral is added in closed form.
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
    shares, error = panels(edges[:-1], edges[1:], 4), 0.0
    if model.algebraic:
        # A second rule shows the error on the panels that are too wide to follow the delays' phase.
        wide = np.diff(edges) * model.lag > 1
        error = 3 * float(np.linalg.norm(panels(edges[:-1][wide], edges[1:][wide], 5) - shares[wide]))
    total = (shares.sum() - error) / np.pi + closed / (2 * rate)
    return float(np.sqrt(max(total, 0.0)) * (1 - _QUADRATURE_ERROR))


def has_feedthrough(model: LFT) -> bool:
    """Tell whether w reaches y with no integration on the way, so that the H2 norm is infinite.

    Paths that cancel do not count. What is left is analytic, so a few frequencies show it.
    """
    k, tail = model.algebraic, model.tail
    frequencies = np.array([0.0, 0.73, 2.9, 17.3, 1234.5]) / (tail.lag or 1.0)
    size, resolvent = tail.measure.magnitude(), np.abs(np.linalg.inv(tail.characteristic(1j * frequencies)))
    terms = (size[k:, k:] + size[k:, :k] @ resolvent @ size[:k, k:]) * (1 + frequencies * tail.lag)[
        :, None, None
    ]
    return bool((np.abs(tail.response(frequencies)) > 1e-13 * terms).any())
