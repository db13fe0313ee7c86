"""The floating-point check that a lowered form is positive on its whole set. It uses no solver.

Each condition is a polynomial matrix in the parameters. Boxes are halved until all its Bernstein
coefficients on each are definite, or the box lies outside the set. With no parameters, that is one
test of eigenvalues.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
import sympy

from pydelay.lmi import bernstein
from pydelay.lmi.bernstein import SAFETY
from pydelay.lmi.conditions import ROUNDING, Condition
from pydelay.lmi.lowering import LoweredForm
from pydelay.lmi.region import Region
from pydelay.symbols import s
from pysos import PolyMatrix

#: The check gives up on a condition after so many boxes, or on one that was halved so often along an axis.
#: The first bounds its time. After the second, a box is only a few hundred roundings wide.
_MOST_BOXES, _MOST_HALVINGS = 5_000, 45
Point = dict[sympy.Symbol, float]


def _table(
    condition: Condition, margin: PolyMatrix, variables: list[sympy.Symbol]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the Bernstein coefficients of a condition less its margin, and the rows that may vanish.

    Where a row's factors vanish, what rounding has left of the row is set to zero.
    """
    rows = np.arange(condition.matrix.shape[0])
    parts = condition.matrix, condition.margin(margin), condition.factors() @ np.ones((len(rows), 1))
    degrees = [max(part.degree(t) for part in parts) for t in variables]
    table, factors = (bernstein.coefficients(part, variables, degrees) for part in parts[::2])
    table = (table + table.swapaxes(-1, -2)) / 2
    sizes = np.abs(table[..., rows, rows]).reshape(-1, len(rows)).max(axis=0)
    if parts[1]:
        table -= bernstein.coefficients(parts[1], variables, degrees)
    # What is left of a diagonal entry after cancellation is only as good as its largest value.
    table[..., rows, rows] -= SAFETY * sizes * factors[..., 0]
    if (gone := np.abs(factors[..., 0]) <= ROUNDING).any():
        noise = 100 * ROUNDING * np.sqrt(np.outer(sizes, sizes))
        table[(gone[..., None] | gone[..., None, :]) & (np.abs(table) <= noise)] = 0
    return table, gone.reshape(-1, len(rows)).any(axis=0)


def _weak_point(condition: Condition, margin: PolyMatrix, region: Region) -> Point | None:
    """Check one condition by Bernstein subdivision. Return None, or a point near which it may fail."""
    variables = list(region.variables.values())
    (table, optional), count = _table(condition, region.normalized(margin), variables), len(variables)
    limits = [bernstein.coefficients(limit, variables)[..., 0, 0] for limit in region.cutting]
    pending = [(np.full(count, -1.0), np.full(count, 2.0), table, limits)]
    for _ in range(_MOST_BOXES):
        if not pending:
            return None
        low, width, table, limits = pending.pop()
        if any(limit.max() < -SAFETY for limit in limits):
            continue
        if (good := bernstein.are_definite(table, optional)).all():
            continue
        limits = [limit for limit in limits if limit.min() < 0]
        # At a corner of the box, the coefficient is the matrix's value.
        for corner in np.ndindex((2,) * count):
            place = tuple(-k for k in corner)
            if not good[place] and all(limit[place] >= 0 for limit in limits):
                return region.point(dict(zip(variables, low + width * np.array(corner))))
        curved = [table.shape[k] > 2 or any(c.shape[k] > 1 for c in limits) for k in range(count)]
        if width[axis := int(np.argmax(width * curved))] < 2.0**-_MOST_HALVINGS:
            break
        width = width * np.where(np.arange(count) == axis, 0.5, 1)
        parts = [bernstein.halves(part, axis) for part in (table, *limits)]
        for side, (half, *rest) in enumerate(zip(*parts)):
            pending.append((low + side * width * (np.arange(count) == axis), width, half, rest))
    return region.point(dict(zip(variables, low + width / 2)))


def weak_point(conditions: Iterable[Condition], margin: PolyMatrix, region: Region) -> Point | None:
    """Return None if every condition exceeds its margin on the set, or a point near which one may not."""
    points = (_weak_point(condition, margin, region) for condition in conditions)
    return next((point for point in points if point is not None), None)


def sharpest_conditions(form: LoweredForm, margin: PolyMatrix) -> list[Condition] | None:
    """Return the conditions of a form with no unknowns, with the sharp Bessel bound wherever that applies.

    It applies to each weight that has no parameters, once the margin is taken off, and on which the margin
    counts in full. With it, the form of a PQRS operator passes exactly when it is coercive, whichever cone
    proposed it. The result is None if such a weight, less the margin, is not positive definite.
    """
    bounds = {}
    # What is left of a weight that nearly equals the margin is rounding, and must not count as positive.
    raised = margin + SAFETY * margin.largest()
    for place, term in enumerate(form.integrals):
        if (factor := form.weight_in_norm(term)) is None:
            continue
        S = term.weight.S - raised * factor * PolyMatrix(np.eye(term.weight.size))
        if set(S.variables) - {s}:
            continue
        if (bound := term.weight._replace(S=S).sharp_bound(form.counts[term.slots[0]])) is None:
            return None
        # The bound cancels against the rest of the form, so it is trusted only so far.
        trusted = PolyMatrix(bound - SAFETY * np.diag(bound.diagonal()))
        # The margin is put back, so that these rows stay in the norm and are never taken to vanish.
        bounds[place] = trusted + margin * factor * PolyMatrix(np.eye(len(bound)))
    return form.conditions(bounds)
