"""Quadratics in the unknowns, written as a squared length plus an affine rest."""

from __future__ import annotations

import numpy as np
import sympy

from pysos.errors import ModelError
from pysos.polynomials.matrix import MatrixLike, PolyMatrix
from pysos.polynomials.terms import ROW, TAG
from pysos.polynomials.unknowns import Unknown
from pysos.reading import Reader

#: An eigenvalue of a form with a unit diagonal is rounding, if it is below this times the form's side.
_ROUNDING = 1e-14


class NotConvex(Exception):
    """Holds the reason why an expression is not taken as convex."""


def read_scalar(reader: Reader, value: MatrixLike) -> PolyMatrix:
    """Read an affine scalar that has no indeterminates."""
    matrix = reader.read("objective", value)
    if matrix.shape != (1, 1) or matrix.variables:
        raise ModelError(f"objective must be a scalar without indeterminates, not {matrix}")
    return matrix[0, 0]


def is_square(expr: sympy.Basic) -> bool:
    """Whether it is written as a square."""
    return bool(expr.is_Pow and (expr.exp - 2).is_zero)


def squares(
    reader: Reader, terms: list[tuple[float, sympy.Expr]], whole: bool
) -> tuple[PolyMatrix, PolyMatrix]:
    """Write a quadratic as a column's squared length plus an affine rest, which is zero if `whole`."""
    if all(w > 0 and (term == 1 or is_square(term)) for w, term in terms):
        roots = sympy.Matrix([term if term == 1 else term.base for _, term in terms])
        weights = np.sqrt([w for w, _ in terms])
        table, members = _coefficients(reader.read("objective", roots))
        table *= weights[:, None]
        return (np.linalg.qr(table, "r") if len(table) > table.shape[1] else table) @ members, PolyMatrix(0)
    quadratic = sympy.Add(*(w * term for w, term in terms))
    unknowns = sorted(quadratic.atoms(Unknown), key=lambda unknown: unknown.number)
    members = reader.read("objective", sympy.Matrix([1, *unknowns]))
    form = np.zeros((len(unknowns) + 1,) * 2)
    for powers, number in sympy.Poly(quadratic, *unknowns).terms():
        i, j = [*np.repeat(np.arange(1, len(form)), powers), 0, 0][:2]
        form[i, j] = read_scalar(reader, number).to_array().item()
    form = (form + form.T) / 2
    if whole:
        root = _factor(form, f"the root of {quadratic} is no norm, as that can be negative")
        return root @ members, PolyMatrix(0)
    root = _factor(form[1:, 1:], f"the quadratic {quadratic} curves downward in some direction")
    return root @ members[1:, :], members.dot(np.append(form[0, 0], 2 * form[0, 1:]))


def completed(column: PolyMatrix, affine: PolyMatrix) -> tuple[PolyMatrix, PolyMatrix]:
    """Complete the square, if that takes up all of `affine` but a constant that is no larger than its own."""
    if not column or not affine.has_unknowns:
        return column, affine
    table, _ = _coefficients(PolyMatrix.block([[column], [affine], [1]]))
    (centre, constant), (R, slope) = (table[:-2, 0], table[-2, 0]), (table[:-2, 1:], table[-2, 1:])
    shift = np.linalg.lstsq(2 * R.T, slope, rcond=None)[0]
    left = constant - shift @ (shift + 2 * centre)
    errors = np.abs(2 * R.T @ shift - slope)
    if abs(left) > abs(constant) or (errors > _ROUNDING * len(slope) * (np.abs(R.T) @ np.abs(shift))).any():
        return column, affine
    return column + shift, PolyMatrix(left)


def _coefficients(column: PolyMatrix) -> tuple[np.ndarray, PolyMatrix]:
    """Write an affine column as a table of numbers times a column of 1 and unknowns."""
    terms = column._terms.folded()
    tags, place = np.unique(terms.index[TAG] // 2, return_inverse=True)
    table = np.zeros((column.shape[0], len(tags)))
    np.add.at(table, (terms.index[ROW], place), terms.values)
    members = [terms.owner.symbol(tag - 1) if tag and terms.owner else 1 for tag in tags.tolist()]
    return table, PolyMatrix(sympy.Matrix(len(members), 1, members))


def _factor(form: np.ndarray, complaint: str) -> np.ndarray:
    """Return an R with R'R = form. It is tested with a unit diagonal, so that units hide no sign."""
    scale = np.sqrt(np.abs(form.diagonal()))
    if form[scale == 0].any():
        raise NotConvex(complaint)
    units = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(form / np.outer(units, units))
    if values[0] < -_ROUNDING * len(form):
        raise NotConvex(complaint)
    kept = values > _ROUNDING * len(form)
    return (vectors[:, kept] * np.sqrt(values[kept])).T * scale
