"""Rigorous checks of a program's equations and LMIs, at given values of its unknowns."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from itertools import pairwise

import numpy as np

from pysos.gram.matching import Constraint
from pysos.model import Rows
from pysos.polynomials.terms import TAG

_EPS, _TINY = np.finfo(float).eps, np.finfo(float).tiny


def hold(
    equations: Sequence[Rows],
    blocks: Sequence[tuple[np.ndarray, Rows]],
    claims: Sequence[Constraint],
    values: np.ndarray,
) -> bool:
    """Whether all equations and LMIs are shown to hold, but for those that only serve the SOS `claims`."""
    point = np.append(1.0, values)
    inner = np.zeros(len(point), bool)
    for gram in (gram for claim in claims for grams in claim.grams for gram in grams):
        inner[gram.index[TAG] // 2] = True
    matched = {(claim.equations.start, claim.equations.stop) for claim in claims}
    tops = np.cumsum([0, *(rows.height for rows in equations)]).tolist()
    return all(
        place in matched or _vanish(rows, point) for place, rows in zip(pairwise(tops), equations)
    ) and all(inner[rows.column].all() or _semidefinite(sides, rows, point) for sides, rows in blocks)


def _vanish(rows: Rows, point: np.ndarray) -> bool:
    totals = [Fraction(0)] * rows.height
    for row, a, x in zip(rows.row.tolist(), rows.values.tolist(), point[rows.column].tolist()):
        totals[row] += Fraction(a) * Fraction(x)
    return not any(totals)


def _semidefinite(sides: np.ndarray, rows: Rows, point: np.ndarray) -> bool:
    """Check some blocks, with room for the rounding of their coefficients and of their sums."""
    products = rows.values * point[rows.column]
    entries, sizes, counts = (
        np.bincount(rows.row, weights, rows.height)
        for weights in (products, np.abs(products), point[rows.column] != 0)
    )
    errors = (counts + 4) * _EPS * sizes + counts * _TINY
    ends = np.cumsum(sides**2)[:-1]
    return all(
        _surely_semidefinite(middle.reshape(side, side), radius.reshape(side, side))
        for side, middle, radius in zip(sides, np.split(entries, ends), np.split(errors, ends))
    )


@np.errstate(all="ignore")
def _surely_semidefinite(middle: np.ndarray, radius: np.ndarray) -> bool:
    """Whether every symmetric matrix within `radius` of `middle` is semidefinite.

    Cholesky's method proves it if it succeeds after a shift that covers its own rounding (Rump,
    Verification of positive definiteness, BIT 46, 2006).
    """
    used = np.flatnonzero(radius.any(axis=0))
    diagonal = middle.diagonal()[used]
    if not (diagonal > 0).all():
        return False
    scale = np.ldexp(1.0, -(np.frexp(diagonal)[1] // 2))
    middle, radius = (part[np.ix_(used, used)] * scale * scale[:, None] for part in (middle, radius))
    shift = 2 * (np.linalg.norm(radius) + (len(used) + 2) * _EPS * middle.trace())
    try:
        return bool(np.isfinite(np.linalg.cholesky(middle - shift * np.eye(len(used)))).all())
    except np.linalg.LinAlgError:
        return False
