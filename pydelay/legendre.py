"""Legendre polynomials on a window [-length, 0] of the past, and Gauss quadrature.

P_k is the shifted Legendre polynomial of the window, which is 1 at s = 0. The orthonormal polynomial is
l_k = P_k / `norms`[k]. The *coefficients* of a function are those of its series in the P_k, and its *moments*
are its integrals against the l_k. Throughout, `count` polynomials means the degrees 0 to count - 1.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from numpy.polynomial.legendre import leggauss, legvander


@cache
def gauss(count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of the Gauss rule on [-1, 1], which is exact below degree 2 count."""
    nodes, weights = leggauss(count)
    nodes.setflags(write=False)
    weights.setflags(write=False)
    return nodes, weights


def quadrature(lows: np.ndarray, highs: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes and weights of a Gauss rule on each panel [low, high], as flat arrays."""
    nodes, weights = gauss(count)
    halves = (highs - lows)[:, None] / 2
    return (highs[:, None] + halves * (nodes - 1)).ravel(), (halves * weights).ravel()


def values(points: np.ndarray, length: float | np.ndarray, count: int) -> np.ndarray:
    """Evaluate the P_k at points of [-length, 0], on a new last axis."""
    return legvander(1 + 2 * points / length, count - 1)


def norms(length: float, count: int) -> np.ndarray:
    """Return the L2 norms of the P_k."""
    return np.sqrt(length / (2 * np.arange(count) + 1))


def signs(count: int) -> np.ndarray:
    """Return the values of the P_k at the far end, s = -length."""
    return (-1.0) ** np.arange(count)


def near_values(length: float, count: int) -> np.ndarray:
    """Return the values of the l_k at s = 0, which are the reciprocals of the `norms`."""
    return np.sqrt((2 * np.arange(count) + 1) / length)


def far_values(length: float, count: int) -> np.ndarray:
    """Return the values of the l_k at s = -length."""
    return signs(count) * near_values(length, count)


def interpolation(count: int) -> np.ndarray:
    """Return the matrix that takes a polynomial's values at a window's Gauss nodes to its coefficients."""
    nodes, weights = gauss(count)
    return legvander(nodes, count - 1).T * weights * (np.arange(count)[:, None] + 0.5)


def derivative(length: float, count: int) -> np.ndarray:
    """Return the matrix that takes the coefficients of a polynomial to those of its derivative."""
    row, column = np.ogrid[:count, :count]
    return 2 * (2 * row + 1) / length * ((column > row) & ((column - row) % 2 == 1))


def primitive(rows: int, columns: int) -> np.ndarray:
    """Return the matrix that takes the moments of f on [-1, 0] to those of the integral of f from s to 0.

    It is tridiagonal, so the first `rows` moments of the integral are exact if columns > rows.
    """
    near = near_values(1.0, max(rows, columns))
    above = np.diag(0.5 / (near[:-1] * near[1:]), 1)
    return (above - above.T + np.diag(0.5 * (np.arange(len(near)) == 0)))[:rows, :columns]


class MomentDynamics(NamedTuple):
    """The equation d xi/dt = A xi + present r(t) + delayed r(t - length).

    Here xi holds the first moments of the history s -> r(t + s) of a scalar signal r.
    """

    A: np.ndarray
    present: np.ndarray
    delayed: np.ndarray


def moment_dynamics(length: float, count: int) -> MomentDynamics:
    """Return the exact differential equation of a history's moments, found by integration by parts."""
    near = near_values(length, count)
    slopes = near[:, None] * derivative(length, count).T / near
    return MomentDynamics(-slopes, near, -far_values(length, count))


def from_powers(length: float, count: int) -> np.ndarray:
    """Return the matrix that takes the coefficients of the powers of s to those of the P_k."""
    return _columns([Polynomial.basis(k).convert([-length, 0], Legendre).coef for k in range(count)])


def to_powers(length: float, count: int) -> np.ndarray:
    """Return the inverse of `from_powers`. Its entries grow exponentially with the degree."""
    return _columns([Legendre.basis(k, [-length, 0]).convert([-1, 1], Polynomial).coef for k in range(count)])


def _columns(polynomials: list[np.ndarray]) -> np.ndarray:
    return np.column_stack([np.pad(series, (0, len(polynomials) - len(series))) for series in polynomials])


@cache
def _weighted_values(count: int, extra_nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss nodes on [-1, 1], and the weighted values of the Legendre polynomials at them."""
    nodes, weights = gauss(count // 2 + extra_nodes)
    return nodes, weights[:, None] * legvander(nodes, count - 1)


def laplace(z: np.ndarray, count: int) -> np.ndarray:
    """Return the integrals of P_k(s) exp(z s) over the window [-2, 0], on a new last axis.

    They are modified spherical Bessel functions of z. Their forward recurrence is stable only where |z|
    exceeds the degree; for smaller |z| a Gauss rule is used, with enough nodes to be exact to rounding.
    """
    result, size, stable = np.empty((*z.shape, count), dtype=complex), np.abs(z), 2 * count + 2
    for small, large, extra_nodes in ((-1, 2, 8), (2, stable, 2 * count + 16)):
        if (chosen := (size > small) & (size <= large)).any():
            nodes, weighted = _weighted_values(count, extra_nodes)
            result[chosen] = np.exp(z[chosen, None] * (nodes - 1)) @ weighted
    far = z[chosen := ~(size <= stable)]
    columns = [(1 + np.exp(-2 * far)) / far, (1 - np.exp(-2 * far)) / far]
    for k in range(count - 1):
        columns.append(columns[-2] - (2 * k + 1) / far * columns[-1])
    result[chosen] = np.column_stack(columns[1:])
    return result
