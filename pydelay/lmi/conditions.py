"""A matrix that must be semidefinite on a set of parameters, and the shape of its margin.

Rows that belong to a window vanish with the window's length, so no margin can be the same all over the set.
On the rows of vectors and of plain histories, the margin multiplies their norm. On each other row, it
carries the factors with which the diagonal entry vanishes on the faces of the box.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy
from scipy import linalg, special

from pydelay.algebra.kernels import parameters
from pydelay.lmi.region import Region
from pysos import PolyMatrix

#: A result below this share of the terms that it was summed from is taken for a rounding error.
ROUNDING = 1e-13
#: The tolerance for the rank of a matrix with no unknowns. It is only a few roundings, since a nearly
#: dependent column could hide a negative direction. With random values for unknowns, `ROUNDING` is safe.
_DEPENDENT = 8 * np.finfo(float).eps
#: A variable, and the end of [-1, 1] at which it stands.
Face = tuple[sympy.Symbol, int]


class Condition(NamedTuple):
    """A matrix in a region's variables, with the shape of its margin. Only its symmetric part counts.

    The margin multiplies `norm`, and the squares of the rows that have `sizes`. `faces` gives the order
    with which each row's weight vanishes on a face. The diagonal matrix `taper` is a further factor of
    the weights, for lengths that may vanish elsewhere.
    """

    matrix: PolyMatrix
    norm: PolyMatrix
    sizes: np.ndarray
    taper: PolyMatrix
    faces: dict[Face, np.ndarray]

    def factors(self) -> PolyMatrix:
        """Return the diagonal matrix of the factors with which the rows vanish."""
        if not self.faces:
            return self.taper
        orders, terms = np.array(list(self.faces.values())).T, []
        for pattern in np.unique(orders, axis=0):
            factor = sympy.Mul(*(((1 - end * t) / 2) ** int(k) for (t, end), k in zip(self.faces, pattern)))
            terms.append(PolyMatrix(np.diag(1.0 * (orders == pattern).all(axis=1))) * factor)
        return PolyMatrix.sum(terms) @ self.taper

    def margin(self, size: PolyMatrix) -> PolyMatrix:
        """Return the matrix that a scalar margin stands for."""
        return size * (self.norm + np.diag(self.sizes) @ self.factors() if self.sizes.any() else self.norm)


def _samples(matrix: PolyMatrix, norm: PolyMatrix, region: Region) -> np.ndarray:
    """Stack the norm and the matrix at two random values of the unknowns, with an axis for each parameter.

    The coefficients are those of the parameters' own powers: on a wide box, Bernstein's would lose a
    constant term beside a high power.
    """
    draws = PolyMatrix.block([[norm], [matrix.at_random(1)], [matrix.at_random(2)]])
    fixed = {p: region.box[p][0] for p in draws.variables if p not in region.variables}
    draws, counts = draws.subs(fixed), [draws.degree(p) + 1 for p in region.variables]
    for p, count in reversed(list(zip(region.variables, counts))):
        draws = draws.coefficients(rows=(p, "monomial", count))
    return np.moveaxis(draws.to_array().reshape(*counts, 3, *matrix.shape), -3, 0)


def _in_units(samples: np.ndarray, units: list[float]) -> np.ndarray:
    """Measure each parameter in a unit."""
    for axis, unit in enumerate(units, 1):
        samples = np.moveaxis(
            np.moveaxis(samples, axis, -1) * unit ** np.arange(samples.shape[axis]), -1, axis
        )
    return samples


def _needed(samples: np.ndarray, tolerance: float) -> np.ndarray:
    """Return the rows that are left without the directions in which matrix and norm are always zero."""
    samples = samples.reshape(len(samples), -1, *samples.shape[-2:])
    normed = samples[0].any(axis=(0, 1))
    others = np.flatnonzero(~normed & samples.any(axis=(0, 1, 2)))
    if len(others):
        scaled = samples / np.maximum(np.abs(samples).max(axis=(1, 3), keepdims=True), 1e-300)
        columns = scaled.reshape(-1, len(normed))[:, others]
        columns = columns / np.abs(columns).max(axis=0)
        R, order = linalg.qr(columns / np.linalg.norm(columns, axis=0), mode="r", pivoting=True)
        others = others[order[: int((np.abs(R.diagonal()) > tolerance).sum())]]
    return np.union1d(np.flatnonzero(normed), others)


def _orders(diagonals: np.ndarray, units: list[float], axis: int, value: float) -> np.ndarray:
    """Return the order with which each diagonal entry vanishes where one parameter has a value."""
    units = [*units[:axis], abs(value) or units[axis], *units[axis + 1 :]]
    table = np.moveaxis(_in_units(diagonals, units), axis + 1, 1)
    table = table.reshape(*table.shape[:2], -1, table.shape[-1])
    k = np.arange(table.shape[1])
    shift = special.comb(k, k[:, None]) * np.sign(value) ** np.abs(k - k[:, None])
    taylor, terms = (np.einsum("kj,djor->dkor", *pair) for pair in ((shift, table), (abs(shift), abs(table))))
    return np.argmax(
        (np.abs(taylor) > ROUNDING * terms.max(axis=(1, 2), keepdims=True)).any(axis=(0, 2)), axis=0
    )


def _rows_vanish(known: np.ndarray, rows: np.ndarray, units: list[float], axis: int, value: float) -> bool:
    """Tell whether whole rows vanish where a parameter has a value, as they must if their diagonal does."""
    units = [*units[:axis], abs(value) or units[axis], *units[axis + 1 :]]
    table = np.moveaxis(_in_units(known, units)[0], axis, 0)
    table = table.reshape(len(table), -1, *table.shape[-2:])
    there = np.tensordot(np.sign(value) ** np.arange(len(table)), table, 1)
    roots = np.sqrt(np.abs(table).max(axis=(0, 1)).diagonal())
    return bool((np.abs(there) <= 100 * ROUNDING * np.outer(roots, roots))[:, rows].all())


def _divided(matrix: PolyMatrix, rows: np.ndarray, factor: sympy.Expr) -> PolyMatrix | None:
    """Divide some rows and their columns by a factor, which changes no sign."""
    chosen = np.diag(rows.astype(float))
    for _ in range(2):
        if (part := parameters.quotient(chosen @ matrix, factor)) is None:
            return None
        matrix = (PolyMatrix(part) + (np.eye(len(rows)) - chosen) @ matrix).T
    return matrix


def condition(
    matrix: PolyMatrix,
    norm: PolyMatrix,
    sizes: np.ndarray,
    taper: PolyMatrix,
    region: Region,
    is_resolved: Callable[[sympy.Symbol, sympy.Expr, float], bool],
) -> Condition | None:
    """Find how a matrix in the parameters vanishes together with a norm; None if both are zero everywhere.

    Directions in which both are always zero are dropped, and factors that rows share are divided out.
    Nothing counts as vanishing at a parameter's end unless `is_resolved` says that rounding hides no term.
    """
    if not region.box and not sizes.any():
        return Condition(matrix, norm, sizes, taper, {})
    matrix = (matrix + matrix.T) * 0.5
    units = [min(1.0, float(max(map(abs, region.box[p])))) for p in region.variables]
    samples = _samples(matrix, norm, region)
    tolerance = ROUNDING if matrix.has_unknowns else _DEPENDENT
    if not len(kept := _needed(_in_units(samples, units), tolerance)):
        return None
    matrix, norm = (region.normalized(part[kept, kept]) for part in (matrix, norm))
    known = None if matrix.has_unknowns else samples[1:2][..., kept, :][..., kept]
    diagonals, faces = samples.diagonal(axis1=-2, axis2=-1)[..., kept], {}
    for (axis, (p, t)), end in itertools.product(enumerate(region.variables.items()), (-1, 1)):
        value = region.box[p][end > 0]
        orders = _orders(diagonals, units, axis, float(value))
        if orders.any() and not is_resolved(p, value, abs(float(value)) or units[axis]):
            continue
        if known is not None and not _rows_vanish(known, orders > 0, units, axis, float(value)):
            continue
        while orders.max() > 1:
            smaller, rest = (_divided(part, orders > 1, (1 - end * t) / 2) for part in (matrix, norm))
            if smaller is None or rest is None:
                break
            matrix, norm, orders = smaller, rest, orders - 2 * (orders > 1)
        if orders.any():
            faces[t, end] = orders
    return Condition(matrix, norm, sizes[kept], region.normalized(taper[kept, kept]), faces)
