"""The peak and the energy of a frequency response."""

from collections.abc import Callable

import numpy as np

from pydelay.numerics.grid import frequency_grid
from pydelay.numerics.measure import Measure, gauss
from pydelay.numerics.model import Model

_PEAKS_REFINED = 8
_QUADRATURE_ERROR = 2e-6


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


def sweep_grid(model: Model, roots: np.ndarray, turns: float = 12) -> np.ndarray:
    """Return frequencies that resolve the response of a stable model with the given leading roots."""
    return frequency_grid(model, roots[:20], 0.0, 0.05, turns)


def peak_gain(model: Model, roots: np.ndarray) -> tuple[float, float]:
    """Return the largest gain that a sweep attains, and its frequency."""
    model = model.balanced()
    return maximize(lambda frequencies: largest_gain(model.response(frequencies)), sweep_grid(model, roots))


def energy(model: Model, roots: np.ndarray) -> float:
    """Return the H2 norm by quadrature, less an allowance for the quadrature's error.

    The response's asymptote oscillates up to every frequency, so its share is taken in closed form.
    """
    model, n = model.balanced(), model.states
    edges = sweep_grid(model, roots, 200)
    edges = np.append(edges, edges[-1] * 2.0 ** np.arange(1, 8))
    nodes, weights = gauss(4)
    halves = np.diff(edges)[:, None] / 2
    frequencies, points = (edges[1:, None] + halves * (nodes - 1)).ravel(), model.measure.points
    jumps = Measure(
        (model.measure.shape[0] - n, model.measure.shape[1] - n),
        tuple((a + b, C[n:, :n] @ B[:n, n:]) for a, C in points for b, B in points),
    )
    asymptote = (np.abs(jumps.laplace(1j * frequencies)) ** 2).sum(axis=(1, 2)) / (
        frequencies**2 + model.rate**2
    )
    closed = sum(
        np.vdot(M, N) * np.exp(-model.rate * abs(a - b)) for a, M in jumps.points for b, N in jumps.points
    )
    squares = (np.abs(model.response(frequencies)) ** 2).sum(axis=(1, 2)) - asymptote
    total = squares @ (halves * weights).ravel() / np.pi + closed / (2 * model.rate)
    return float(np.sqrt(max(total, 0.0)) * (1 - _QUADRATURE_ERROR))


def has_feedthrough(model: Model) -> bool:
    """Tell whether w reaches y with no integration on the way, so that the H2 norm is infinite."""
    return bool(
        model.measure.part(
            slice(model.states + model.algebraic, None), slice(model.states + model.algebraic, None)
        ).points
    )
