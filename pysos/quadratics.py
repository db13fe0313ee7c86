"""Quadratics in the unknowns, written as a squared length plus an affine rest."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
import sympy
from flint import fmpq

from pysos.errors import ModelError
from pysos.polynomials.matrix import MatrixLike, PolyMatrix
from pysos.polynomials.terms import ROW, TAG
from pysos.polynomials.unknowns import Unknown
from pysos.reading import Reader

#: The terms of a sum, each after its number.
Weighted: TypeAlias = list[tuple[sympy.Expr, sympy.Expr]]
UNEVALUATED = (sympy.Integral, sympy.Derivative, sympy.Sum)
#: An eigenvalue of a float form with a unit diagonal is rounding, if it is below this times the form's side.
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


def root_of(reader: Reader, terms: Weighted) -> PolyMatrix:
    """Return a column whose squared length is the sum of the terms."""
    if _are_squares(terms):
        return _stacked(reader, terms)
    form = _Form(reader, terms)
    if (found := form.root(0)) is None:
        raise NotConvex(f"the root of {summed(terms)} is no norm, as that can be negative")
    return found[0] @ form.members


def split(reader: Reader, curved: Weighted, flat: Weighted, centred: bool) -> tuple[PolyMatrix, PolyMatrix]:
    """Write terms of degree 2, and affine ones, as a column's squared length plus an affine rest.

    The square is completed if `centred`, or if no coefficient of the rest grows by that. Otherwise it
    could cancel against the rest, where constraints keep the unknowns far from its centre.
    """
    if _are_squares(curved):
        plain = _stacked(reader, curved), read_scalar(reader, summed(flat))
        complete = _completed(*plain)
    else:
        form = _Form(reader, curved + flat)
        if (found := form.root(1)) is None:
            raise NotConvex(f"the quadratic {summed(curved)} curves downward in some direction")
        rows, rest = found
        plain = rows[:, 1:] @ form.members[1:, :], form.members.dot(_affine_part(form.numbers))
        complete = _completed(*plain) if rest is None else (rows @ form.members, form.members.dot(rest))
    before, after = np.abs(_coefficients(PolyMatrix.block([[plain[1]], [complete[1]]]))[0])
    return complete if centred or (after <= before).all() else plain


def summed(terms: Weighted) -> sympy.Expr:
    """Return the sum of the terms, each times its number."""
    return sympy.Add(*(w * term for w, term in terms))


def _are_squares(terms: Weighted) -> bool:
    return all(w > 0 and (term == 1 or is_square(term)) for w, term in terms)


def _stacked(reader: Reader, terms: Weighted) -> PolyMatrix:
    """Return the column for terms that are squares already."""
    roots = sympy.Matrix([term if term == 1 else term.base for _, term in terms])
    table, members = _coefficients(reader.read("objective", roots))
    table *= np.sqrt([float(w) for w, _ in terms])[:, None]
    return (np.linalg.qr(table, "r") if len(table) > table.shape[1] else table) @ members


def _affine_part(form: np.ndarray) -> np.ndarray:
    return np.append(form[0, 0], 2 * form[0, 1:]).astype(float)


class _Form:
    """A quadratic as m' F m, where m lists 1 and the unknowns. `exact` is F if that is rational."""

    def __init__(self, reader: Reader, terms: Weighted):
        written = summed(terms).replace(lambda e: isinstance(e, UNEVALUATED), lambda e: e.doit())
        unknowns = sorted(written.atoms(Unknown), key=lambda unknown: unknown.number)
        self.members = reader.read("objective", sympy.Matrix([1, *unknowns]))
        numbers = np.zeros((len(unknowns) + 1,) * 2)
        exact = np.full(numbers.shape, fmpq(0))
        entries = sympy.Poly(written, *unknowns).terms() if unknowns else [((), written)]
        for powers, number in entries:
            i, j = [*(k + 1 for k, power in enumerate(powers) for _ in range(power)), 0, 0][:2]
            numbers[i, j] = read_scalar(reader, number).to_array().item()
            exact[i, j] = fmpq(number.p, number.q) if number.is_Rational else fmpq(0)
        self.numbers = (numbers + numbers.T) / 2
        self.exact = (exact + exact.T) / 2 if all(number.is_Rational for _, number in entries) else None

    def root(self, first: int) -> tuple[np.ndarray, np.ndarray | None] | None:
        """Return rows R, if any, with R'R = F from `first` on; and, if F is exact, the affine rest."""
        if self.exact is None:
            factor = _factor(self.numbers[first:, first:])
            return None if factor is None else (np.pad(factor, ((0, 0), (first, 0))), None)
        left, rows = self.exact.copy(), []
        while (pivot := max(left.diagonal()[first:], default=0)) > 0:
            row = left[first + left.diagonal()[first:].argmax()] / pivot
            rows.append(np.sqrt(float(pivot)) * row.astype(float))
            used = np.flatnonzero(row)
            left[np.ix_(used, used)] -= np.outer(row[used] * pivot, row[used])
        if left[first:, first:].any():
            return None
        return np.reshape(rows, (len(rows), len(left))), _affine_part(left)


def _completed(column: PolyMatrix, affine: PolyMatrix) -> tuple[PolyMatrix, PolyMatrix]:
    """Complete the square: shift the column so that it absorbs as much of `affine` as possible."""
    if not column or not affine.has_unknowns:
        return column, affine
    table, members = _coefficients(PolyMatrix.block([[column], [affine], [1]]))
    (centre, constant), (R, slope) = (table[:-2, 0], table[-2, 0]), (table[:-2, 1:], table[-2, 1:])
    shift = np.linalg.lstsq(2 * R.T, slope, rcond=None)[0]
    left = slope - 2 * R.T @ shift
    left[np.abs(left) <= _ROUNDING * len(slope) * (np.abs(R.T) @ np.abs(shift))] = 0
    return column + shift, members.dot(np.append(constant - shift @ (shift + 2 * centre), left))


def _coefficients(column: PolyMatrix) -> tuple[np.ndarray, PolyMatrix]:
    """Write an affine column as a table of numbers times a column of 1 and unknowns."""
    terms = column._terms.folded()
    tags, place = np.unique(terms.index[TAG] // 2, return_inverse=True)
    table = np.zeros((column.shape[0], len(tags)))
    np.add.at(table, (terms.index[ROW], place), terms.values)
    members = [terms.owner.symbol(tag - 1) if tag and terms.owner else 1 for tag in tags.tolist()]
    return table, PolyMatrix(sympy.Matrix(len(members), 1, members))


def _factor(form: np.ndarray) -> np.ndarray | None:
    """Return any R with R'R = form. Definiteness is tested after scaling to a unit diagonal."""
    scale = np.sqrt(np.abs(form.diagonal()))
    if form[scale == 0].any():
        return None
    units = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(form / np.outer(units, units))
    if values.min(initial=0) < -_ROUNDING * len(form):
        return None
    kept = values > _ROUNDING * len(form)
    return (vectors[:, kept] * np.sqrt(values[kept])).T * scale
