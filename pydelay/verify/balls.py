"""Matrices of balls, each of which is certain to hold the real number that it stands for.

They are numpy arrays of `flint.arb`, with Python's exact integers allowed among them. Floating point only
ever suggests a number, which is then used as the exact rational that it is.
"""

from __future__ import annotations

import numpy as np
from flint import arb, arb_mat
from numpy.typing import ArrayLike


def balls(values: ArrayLike) -> np.ndarray:
    """Enclose floats, integers or rationals."""
    array = np.asarray(values)
    return np.array([arb(value) for value in array.ravel().tolist()], dtype=object).reshape(array.shape)


def zeros(*shape: int) -> np.ndarray:
    """Return exact zeros."""
    return np.zeros(shape, dtype=object)


def identity(size: int) -> np.ndarray:
    """Return the exact identity."""
    return np.eye(size, dtype=object)


def middle(array: np.ndarray) -> np.ndarray:
    """Return floats near the balls."""
    return array.astype(float)


def _matrix(array: np.ndarray) -> arb_mat:
    return arb_mat(array.shape[0], array.shape[1], array.ravel().tolist())


def _array(matrix: arb_mat) -> np.ndarray:
    return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


def times(first: np.ndarray, *others: np.ndarray) -> np.ndarray:
    """Multiply matrices from left to right."""
    product = _matrix(first)
    for other in others:
        product *= _matrix(other)
    return _array(product)


def solve(matrix: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve linear equations; a matrix that is not certainly regular raises ZeroDivisionError."""
    return _array(_matrix(matrix).solve(_matrix(right))) if right.size else right


def is_definite(matrix: np.ndarray) -> bool:
    """Prove a symmetric matrix M positive definite: for a suggested T, T M T' is diagonally dominant."""
    guess = middle(matrix)
    if not np.isfinite(guess).all() or not (guess.diagonal() > 0).all():
        return False
    sizes = np.sqrt(guess.diagonal())
    try:
        T = np.linalg.inv(np.linalg.cholesky(guess / sizes / sizes[:, None]))
    except np.linalg.LinAlgError:
        return False
    left = _matrix(np.tril(T) * (1 / sizes))
    rows = _array(left * _matrix(matrix) * left.transpose())
    return all(2 * row[k] > np.abs(row).sum() for k, row in enumerate(rows))


def legendre(points: np.ndarray, count: int) -> np.ndarray:
    """Return the first Legendre polynomials at points of [-1, 1], a column for each."""
    table = [[point.legendre_p(k) for k in range(count)] for point in points]
    return np.array(table, dtype=object).reshape(len(points), count)


def gauss(edges: list[float], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return nodes and weights, a row for each panel, that are exact up to the degree 2 count - 1."""
    nodes, weights = np.array(
        [arb.legendre_p_root(count, k, weight=True) for k in range(count)], dtype=object
    ).T
    low, high = balls(edges[:-1])[:, None], balls(edges[1:])[:, None]
    return high + (high - low) * (nodes - 1) / 2, (high - low) * weights / 2
