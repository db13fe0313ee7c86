"""Bernstein coefficients of polynomial matrices.

On a box, a polynomial matrix lies in the convex hull of its Bernstein coefficients. It is therefore
positive definite there if all of them are.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import sympy

from pydelay import legendre
from pysos import Basis, PolyMatrix

#: A matrix with unit diagonal counts as definite if its eigenvalues exceed this, far above their rounding.
SAFETY = 1e-12
_LEGENDRE = Basis("legendre", (-1.0, 1.0))


def weights(degree: int, points: np.ndarray) -> np.ndarray:
    """Evaluate the Bernstein polynomials of [-1, 1], which are nonnegative and add up to 1."""
    right = (1 + points) / 2
    return np.column_stack(
        [math.comb(degree, k) * right**k * (1 - right) ** (degree - k) for k in range(degree + 1)]
    )


@cache
def from_legendre(degree: int) -> np.ndarray:
    """Return the matrix that takes Legendre coefficients to Bernstein coefficients, left end first."""
    nodes = legendre.gauss(degree + 1)[0]
    return np.linalg.solve(weights(degree, nodes), legendre.values(nodes - 1, 2.0, degree + 1))


def coefficients(
    matrix: PolyMatrix, variables: Sequence[sympy.Symbol], degrees: Sequence[int] | None = None
) -> np.ndarray:
    """Return the coefficients on [-1, 1] of a matrix with no unknowns, with an axis for each variable."""
    shape = matrix.shape
    counts = [1 + d for d in ([matrix.degree(t) for t in variables] if degrees is None else degrees)]
    for t, count in reversed(list(zip(variables, counts))):
        matrix = matrix.coefficients(rows=(t, _LEGENDRE, count))
    table = matrix.to_array().reshape(*counts, *shape)
    for axis, count in enumerate(counts):
        table = np.moveaxis(np.tensordot(from_legendre(count - 1), table, (1, axis)), 0, axis)
    return table


def halves(table: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients on the lower and the upper half of an axis, by de Casteljau's algorithm."""
    levels = [np.moveaxis(table, axis, 0)]
    while len(levels[-1]) > 1:
        levels.append((levels[-1][1:] + levels[-1][:-1]) / 2)
    lower, upper = np.array([level[0] for level in levels]), np.array([level[-1] for level in levels[::-1]])
    return np.moveaxis(lower, 0, axis), np.moveaxis(upper, 0, axis)


def are_definite(table: np.ndarray, optional: np.ndarray | bool = False) -> np.ndarray:
    """Tell which coefficients are positive definite, ignoring `optional` rows where they are exactly zero."""
    if not np.isfinite(table).all():
        return np.zeros(table.shape[:-2], bool)
    absent, rows = optional & ~table.any(axis=-1), np.arange(table.shape[-1])
    diagonal = table[..., rows, rows] + absent
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    unit = table / scale[..., None]
    unit /= scale[..., None, :]
    unit[..., rows, rows] += absent
    return (diagonal > 0).all(axis=-1) & (np.linalg.eigvalsh(unit).min(axis=-1, initial=1.0) > SAFETY)
