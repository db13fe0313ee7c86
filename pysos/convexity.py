"""Reading an objective: recognizing that it is convex, or saying why it is not taken."""

from __future__ import annotations

import numpy as np
import sympy

from pysos.errors import ModelError
from pysos.objectives import Convex, Largest, Norm, Objective, Square, Total
from pysos.polynomials.matrix import MatrixLike
from pysos.polynomials.symbols import symbols_in
from pysos.polynomials.unknowns import Unknown
from pysos.quadratics import UNEVALUATED, NotConvex, Weighted, is_square, read_scalar, root_of, split, summed
from pysos.reading import Reader

_KINDS = "sums, with positive weights, of convex quadratics, norms, Abs and Max"


def read_objective(reader: Reader, objective: MatrixLike, sign: float, centred: bool = False) -> Objective:
    """Read what is to be minimized (`sign` 1) or maximized (-1). If `centred`, all squares are completed."""
    given = reader.resolve(objective)
    if isinstance(given, sympy.MatrixBase | sympy.MatrixExpr) and given.shape == (1, 1):
        given = given[0, 0]
    if not isinstance(given, sympy.Expr) or given.is_Matrix or _degree(given) <= 1:
        return Objective.affine(read_scalar(reader, given), sign)
    if stray := sorted(str(s) for s in symbols_in(given) if not isinstance(s, Unknown)):
        raise ModelError(f"objective must be a scalar without indeterminates, but {stray[0]} is no unknown")
    # sympy does not know that unknowns are real, so its norms hold Abs(a)**2.
    plain = given.replace(lambda e: is_square(e) and e.base.func is sympy.Abs, lambda e: e.base.args[0] ** 2)
    try:
        return Objective(_convex(reader, int(sign) * plain, centred), sign, given)
    except NotConvex as reason:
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


def _degree(expr: sympy.Expr) -> float:
    """Return the degree in the unknowns, as written; infinity for what is no polynomial in them."""
    if not expr.has(Unknown):
        return 0
    if isinstance(expr, (Unknown, *UNEVALUATED)):
        return 1 if (done := expr.doit()) == expr else _degree(done)
    if expr.is_Add or expr.is_Mul:
        return (max if expr.is_Add else sum)(map(_degree, expr.args))
    if expr.is_Pow and expr.exp.is_Number and expr.exp > 0 and float(expr.exp).is_integer():
        return _degree(expr.base) * int(expr.exp)
    return np.inf


def _weighted(reader: Reader, expr: sympy.Expr, weight: sympy.Expr = sympy.S.One) -> Weighted:
    """List the terms of a sum, each with its number, through any brackets."""
    found: Weighted = []
    for term in sympy.Add.make_args(expr):
        number, rest = term.as_independent(Unknown, as_Add=False)
        factor = weight * number
        if value := read_scalar(reader, factor).to_array().item():
            factor = factor if factor.is_Rational else sympy.Float(value)
            found += _weighted(reader, rest, factor) if rest.is_Add else [(factor, rest)]
    return found


def _convex(reader: Reader, expr: sympy.Expr, centred: bool) -> Total:
    terms = _weighted(reader, expr)
    flat = [(w, term) for w, term in terms if _degree(term) <= 1]
    parts: list[tuple[float, Convex]] = []
    if curved := [(w, term) for w, term in terms if _degree(term) == 2]:
        column, affine = split(reader, curved, flat, centred)
        parts += [(1.0, Square(Norm(column), _numbers(*(term for _, term in curved))))] if column else []
    else:
        affine = read_scalar(reader, summed(flat))
    others = [(float(w), term) for w, term in terms if _degree(term) > 2]
    return Total(affine, (*parts, *((abs(w), _atom(reader, term, w > 0, centred)) for w, term in others)))


def _atom(reader: Reader, term: sympy.Expr, positive: bool, centred: bool) -> Convex:
    """Read a term that is no quadratic, or its negative."""
    if term.func is (sympy.Max if positive else sympy.Min):
        return Largest(tuple(_convex(reader, part if positive else -part, centred) for part in term.args))
    found: Convex | None = None
    if term.func is sympy.Abs and _degree(term.args[0]) <= 1:
        found = Largest(tuple(Total(read_scalar(reader, side * term.args[0])) for side in (1, -1)))
    elif term.is_Pow and (2 * term.exp - 1).is_zero and _degree(term.base) == 2:
        found = Norm(root_of(reader, _weighted(reader, term.base)))
    elif is_square(term) and _is_nonnegative(term.base):
        found = Square(_convex(reader, term.base, centred), _numbers(term))
    if found is None:
        raise NotConvex(f"the term {term} is not of a kind that is known to be: {_KINDS}")
    if not positive:
        raise NotConvex(f"the convex term {term} has a negative weight there")
    return found


def _numbers(*terms: sympy.Expr) -> tuple[int, ...]:
    return tuple({unknown.number for term in terms for unknown in term.atoms(Unknown)})


def _is_nonnegative(expr: sympy.Expr) -> bool:
    """Whether the expression is nonnegative by its form alone, for real unknowns."""
    return bool(expr.xreplace({u: sympy.Dummy(real=True) for u in expr.atoms(Unknown)}).is_nonnegative)
