"""Reading an objective: recognizing that it is convex, or saying why it is not taken."""

from __future__ import annotations

import numpy as np
import sympy

from pysos.errors import ModelError
from pysos.objectives import Convex, Largest, Norm, Objective, Square, Total
from pysos.polynomials.matrix import MatrixLike, PolyMatrix
from pysos.polynomials.symbols import symbols_in
from pysos.polynomials.terms import ROW, TAG
from pysos.polynomials.unknowns import Unknown
from pysos.reading import Reader

#: An eigenvalue of a form with a unit diagonal is rounding, if it is below this times the form's side.
_ROUNDING = 1e-14
_KINDS = "sums, with positive weights, of convex quadratics, norms, Abs and Max"


class _NotConvex(Exception):
    """Holds the reason why an expression is not taken as convex."""


def read_objective(reader: Reader, objective: MatrixLike, sign: float) -> Objective:
    """Read what is to be minimized (`sign` 1) or maximized (-1)."""
    given = reader.resolve(objective)
    if isinstance(given, sympy.MatrixBase | sympy.MatrixExpr) and given.shape == (1, 1):
        given = given[0, 0]
    if not isinstance(given, sympy.Expr) or given.is_Matrix or _degree(given) <= 1:
        return Objective.affine(_scalar(reader, given), sign)
    if stray := sorted(str(s) for s in symbols_in(given) if not isinstance(s, Unknown)):
        raise ModelError(f"objective must be a scalar without indeterminates, but {stray[0]} is no unknown")
    # sympy does not know that unknowns are real, so its norms hold Abs(a)**2.
    plain = given.replace(lambda e: _is_square(e) and e.base.func is sympy.Abs, lambda e: e.base.args[0] ** 2)
    try:
        return Objective(_convex(reader, int(sign) * plain), sign, given)
    except _NotConvex as reason:
        subject = "is minimized, so it" if sign > 0 else "is maximized, so its negative"
        raise ModelError(f"objective {subject} must be affine or convex, but {reason}") from None


def read_logdet(reader: Reader, matrix: MatrixLike) -> Objective:
    """Read the matrix whose log det is to be maximized."""
    read = reader.symmetric("matrix", matrix)
    if read.variables:
        raise ModelError(f"matrix depends on {read.variables[0]}, but an objective has no indeterminates")
    if not read.shape[0]:
        raise ModelError("matrix is empty")
    return Objective.logdet(read)


def _scalar(reader: Reader, value: MatrixLike) -> PolyMatrix:
    matrix = reader.read("objective", value)
    if matrix.shape != (1, 1) or matrix.variables:
        raise ModelError(f"objective must be a scalar without indeterminates, not {matrix}")
    return matrix[0, 0]


def _is_square(expr: sympy.Basic) -> bool:
    return bool(expr.is_Pow and (expr.exp - 2).is_zero)


def _degree(expr: sympy.Expr) -> float:
    """Return the degree in the unknowns, as written; infinity for what is no polynomial in them."""
    if not expr.has(Unknown):
        return 0
    if isinstance(expr, Unknown | sympy.Integral | sympy.Derivative | sympy.Sum):
        return 1 if (done := expr.doit()) == expr else _degree(done)
    if expr.is_Add or expr.is_Mul:
        return (max if expr.is_Add else sum)(map(_degree, expr.args))
    if expr.is_Pow and expr.exp.is_Number and expr.exp > 0 and float(expr.exp).is_integer():
        return _degree(expr.base) * int(expr.exp)
    return np.inf


def _weighted(reader: Reader, expr: sympy.Expr, weight: float = 1.0) -> list[tuple[float, sympy.Expr]]:
    """List the terms of a sum, each with its number, through any brackets."""
    found: list[tuple[float, sympy.Expr]] = []
    for term in sympy.Add.make_args(expr):
        number, rest = term.as_independent(Unknown, as_Add=False)
        factor = weight * _scalar(reader, number).to_array().item()
        found += _weighted(reader, rest, factor) if rest.is_Add else [(factor, rest)]
    return [term for term in found if term[0]]


def _convex(reader: Reader, expr: sympy.Expr) -> Total:
    terms = _weighted(reader, expr)
    affine = _scalar(reader, sympy.Add(*(w * term for w, term in terms if _degree(term) <= 1)))
    parts: list[tuple[float, Convex]] = []
    if quadratic := [(w, term) for w, term in terms if _degree(term) == 2]:
        column, rest = _squares(reader, quadratic, whole=False)
        column, affine = _completed(column, affine + rest)
        parts += [(1.0, Square(Norm(column), _numbers(*(term for _, term in quadratic))))] if column else []
    parts += [(abs(w), _atom(reader, term, w > 0)) for w, term in terms if _degree(term) > 2]
    return Total(affine, tuple(parts))


def _atom(reader: Reader, term: sympy.Expr, positive: bool) -> Convex:
    """Read a term that is no quadratic, or its negative."""
    if term.func is (sympy.Max if positive else sympy.Min):
        return Largest(tuple(_convex(reader, part if positive else -part) for part in term.args))
    found: Convex | None = None
    if term.func is sympy.Abs and _degree(term.args[0]) <= 1:
        found = Largest(tuple(Total(_scalar(reader, side * term.args[0])) for side in (1, -1)))
    elif term.is_Pow and (2 * term.exp - 1).is_zero and _degree(term.base) == 2:
        found = Norm(_squares(reader, _weighted(reader, term.base), whole=True)[0])
    elif _is_square(term) and _is_nonnegative(term.base):
        found = Square(_convex(reader, term.base), _numbers(term))
    if found is None:
        raise _NotConvex(f"the term {term} is not of a kind that is known to be: {_KINDS}")
    if not positive:
        raise _NotConvex(f"the convex term {term} has a negative weight there")
    return found


def _numbers(*terms: sympy.Expr) -> tuple[int, ...]:
    return tuple({unknown.number for term in terms for unknown in term.atoms(Unknown)})


def _is_nonnegative(expr: sympy.Expr) -> bool:
    """Whether its form shows it, for real unknowns."""
    return bool(expr.xreplace({u: sympy.Dummy(real=True) for u in expr.atoms(Unknown)}).is_nonnegative)


def _squares(
    reader: Reader, terms: list[tuple[float, sympy.Expr]], whole: bool
) -> tuple[PolyMatrix, PolyMatrix]:
    """Write a quadratic as a column's squared length plus an affine rest, which is zero if `whole`."""
    if all(w > 0 and (term == 1 or _is_square(term)) for w, term in terms):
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
        form[i, j] = _scalar(reader, number).to_array().item()
    form = (form + form.T) / 2
    if whole:
        root = _factor(form, f"the root of {quadratic} is no norm, as that can be negative")
        return root @ members, PolyMatrix(0)
    root = _factor(form[1:, 1:], f"the quadratic {quadratic} curves downward in some direction")
    return root @ members[1:, :], members.dot(np.append(form[0, 0], 2 * form[0, 1:]))


def _completed(column: PolyMatrix, affine: PolyMatrix) -> tuple[PolyMatrix, PolyMatrix]:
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
        raise _NotConvex(complaint)
    units = np.where(scale > 0, scale, 1)
    values, vectors = np.linalg.eigh(form / np.outer(units, units))
    if values[0] < -_ROUNDING * len(form):
        raise _NotConvex(complaint)
    kept = values > _ROUNDING * len(form)
    return (vectors[:, kept] * np.sqrt(values[kept])).T * scale
