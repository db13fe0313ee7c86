"""Checking from numbers that a polynomial matrix is positive on a whole set.

On a box, the matrix lies in the convex hull of its Bernstein coefficients. So boxes are halved until
each has definite coefficients, or lies outside the set.
"""

from __future__ import annotations

import numpy as np
import sympy

from pydelay.lmi.parametric import ROUNDING, Family, hull
from pydelay.lmi.region import Region
from pysos import PolyMatrix

_MARGIN = 1e-12
_MOST_BOXES, _MOST_HALVINGS = 5_000, 45


def halves(table: np.ndarray, axis: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the Bernstein coefficients on the lower and the upper half, by de Casteljau's algorithm."""
    levels = [np.moveaxis(table, axis, 0)]
    while len(levels[-1]) > 1:
        levels.append((levels[-1][1:] + levels[-1][:-1]) / 2)
    lower, upper = np.array([level[0] for level in levels]), np.array([level[-1] for level in levels[::-1]])
    return np.moveaxis(lower, 0, axis), np.moveaxis(upper, 0, axis)


def _definite(table: np.ndarray, soft: np.ndarray) -> np.ndarray:
    """Judge each coefficient, without the soft rows that are exactly zero in it."""
    absent = soft & ~table.any(axis=-1)
    diagonal = table.diagonal(axis1=-2, axis2=-1) + absent
    positive = (diagonal > 0).all(axis=-1)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    unit = table / scale[..., None] / scale[..., None, :] + absent[..., None] * np.eye(len(soft))
    return positive & (np.linalg.eigvalsh(unit)[..., 0] > _MARGIN)


def _table(found: Family, margin: PolyMatrix, variables: list[sympy.Symbol]) -> tuple[np.ndarray, np.ndarray]:
    """Return the coefficients less the margin, with exact zeros where weights vanish, and those rows."""
    sizes = np.abs(hull(found.matrix, variables)).reshape(-1, *found.matrix.shape).max(axis=0).diagonal()
    # What is left of a diagonal entry after cancellation is only as good as its largest value.
    rest, shape = found.less(margin) - found.weights(_MARGIN * sizes), found.weights(np.ones(len(sizes)))
    table, weights = np.split(hull(PolyMatrix.block([[rest], [shape]]), variables), 2, axis=-2)
    gone = np.abs(weights.diagonal(axis1=-2, axis2=-1)) <= ROUNDING
    noise = 100 * ROUNDING * np.sqrt(np.outer(sizes, sizes))
    table[(gone[..., None] | gone[..., None, :]) & (np.abs(table) <= noise)] = 0
    return table, gone.reshape(-1, len(sizes)).any(axis=0)


def weakness(found: Family, margin: PolyMatrix, region: Region) -> dict[sympy.Symbol, float] | None:
    """Return None if the matrix exceeds its margin on the region, and else a point near which it may not."""
    variables = list(region.variables.values())
    (table, soft), count = _table(found, region.normalized(margin), variables), len(variables)
    conditions = [hull(condition, variables)[..., 0, 0] for condition in region.cutting]
    pending = [(np.full(count, -1.0), np.full(count, 2.0), table, conditions)]
    for _ in range(_MOST_BOXES):
        if not pending:
            return None
        low, width, table, conditions = pending.pop()
        if not np.isfinite(table).all():
            break
        if (
            any(condition.max() < -_MARGIN for condition in conditions)
            or (good := _definite(table, soft)).all()
        ):
            continue
        conditions = [condition for condition in conditions if condition.min() < 0]
        for corner in np.ndindex((2,) * count):
            place = tuple(-k for k in corner)
            if not good[place] and all(condition[place] >= 0 for condition in conditions):
                return region.point(dict(zip(variables, low + width * np.array(corner))))
        curved = [table.shape[k] > 2 or any(c.shape[k] > 1 for c in conditions) for k in range(count)]
        if width[axis := int(np.argmax(width * curved))] < 2.0**-_MOST_HALVINGS:
            break
        width = width * np.where(np.arange(count) == axis, 0.5, 1)
        parts = [halves(part, axis) for part in (table, *conditions)]
        for side, (half, *rest) in enumerate(zip(*parts)):
            pending.append((low + side * width * (np.arange(count) == axis), width, half, rest))
    return region.point(dict(zip(variables, low + width / 2)))
