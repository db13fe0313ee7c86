"""Sets given by matrix inequalities, and the products of inequalities that a certificate may use."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import TypeAlias

import numpy as np
import sympy
from sympy.polys.matrices import DomainMatrix

from pysos.errors import ModelError, TooLargeError
from pysos.polynomials.matrix import MatrixLike, PolyMatrix
from pysos.polynomials.symbols import is_variable
from pysos.polynomials.unknowns import Unknown
from pysos.rationals import with_decimals, with_rationals
from pysos.verify.matrices import MOST_ROWS

#: A symmetric matrix, or several.
Matrices: TypeAlias = MatrixLike | Iterable[MatrixLike]

#: A matrix of floats counts as symmetric up to this relative difference, which rounding can cause.
_ASYMMETRY = 1e-10
#: Each product gets a Gram matrix, and their number grows exponentially, so more than this are refused.
_MOST_PRODUCTS = 5000


def product_places(products: bool | int, count: int) -> tuple[tuple[int, ...], ...]:
    """List the products of different inequalities, among `count`: pairs first, then triples, and so on."""
    if isinstance(products, bool | np.bool_):
        products = 2 if products else 1
    if not isinstance(products, int | np.integer | sympy.Integer) or products < 1:
        raise ModelError(f"products must be True, False or the largest number of factors, not {products!r}")
    lengths = range(2, min(int(products), count) + 1)
    if (total := sum(math.comb(count, length) for length in lengths)) > _MOST_PRODUCTS:
        raise TooLargeError(
            f"products: {count} inequalities have {total:,} products, and at most {_MOST_PRODUCTS:,} can be "
            "used; allow fewer factors, or list the products that matter among the inequalities"
        )
    return tuple(places for length in lengths for places in itertools.combinations(range(count), length))


def _square(name: str, value: MatrixLike) -> sympy.Matrix:
    """Read a square matrix without unknowns."""
    if isinstance(value, PolyMatrix):
        if value.has_unknowns:
            raise ModelError(f"{name} has unknowns, but a set must be known; constrain them with add_sos")
        value = value.to_sympy()
    if isinstance(value, sympy.MatrixExpr):
        value = value.as_explicit()
    table = np.array(value.tolist() if isinstance(value, sympy.MatrixBase) else value, dtype=object)
    if not table.size or table.shape not in ((), (math.isqrt(table.size),) * 2):
        raise ModelError(f"{name} must be a square matrix, not shape {table.shape}; write semidefinite=[G]")
    entries = [_entry(name, entry) for entry in table.flat]
    return sympy.Matrix(side := math.isqrt(table.size), side, entries)


def _entry(name: str, value: object) -> sympy.Expr:
    if isinstance(value, PolyMatrix):
        value = _square(name, value)[0, 0] if value.shape == (1, 1) else value
    try:
        entry = sympy.sympify(value.as_expr() if isinstance(value, sympy.Poly) else value, strict=True)
    except sympy.SympifyError:
        entry = None
    if not isinstance(entry, sympy.Expr) or entry.is_Matrix:
        raise ModelError(f"the entries of {name} must be scalar expressions, not {value!r}")
    if entry.has(sympy.I, sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
        raise ModelError(f"the entries of {name} must be real and finite, not {entry}")
    if entry.has(Unknown):
        raise ModelError(f"{name} has unknowns, but a set must be known; constrain them with add_sos")
    return entry


def _largest(entry: sympy.Expr) -> sympy.Rational:
    return max(map(abs, sympy.expand(entry).as_coefficients_dict().values()), default=0)


def _symmetric(name: str, value: MatrixLike, decimals: bool) -> sympy.Matrix:
    """Read a symmetric matrix, with rationals for its floats. With floats it may be slightly asymmetric."""
    given = _square(name, value)
    G = with_decimals(given) if decimals else with_rationals(given)
    allowed = _ASYMMETRY * max(map(_largest, G)) if given.has(sympy.Float) else 0
    for i, j in itertools.combinations(range(G.rows), 2):
        if _largest(G[i, j] - G[j, i]) > allowed:
            raise ModelError(
                f"{name} is not symmetric: entry ({i}, {j}) is {given[i, j]}, "
                f"but entry ({j}, {i}) is {given[j, i]}"
            )
    if G.rows > MOST_ROWS:
        raise TooLargeError(f"{name} has {G.rows} rows; its minors are only formed up to {MOST_ROWS}")
    return (G + G.T) / 2


def _minors(G: sympy.MatrixBase) -> list[sympy.Expr]:
    """Return the principal minors of orders one and two, and their sum for each higher order.

    The sums are the coefficients of det(t I + G). If none is negative, no t > 0 is a root, so G is
    semidefinite. The small minors follow from that, and give certificates of a lower degree.
    """
    pairs = itertools.combinations(range(G.rows), 2)
    found = [*G.diagonal(), *(G[i, i] * G[j, j] - G[i, j] ** 2 for i, j in pairs)]
    if G.rows > 2:
        negated = DomainMatrix.from_Matrix(-G)
        found += map(negated.domain.to_sympy, negated.charpoly()[3:])
    expanded = dict.fromkeys(map(sympy.expand, found))
    return [g for g in expanded if not (g.is_number and g.is_nonnegative)]


def minors(matrices: Iterable[sympy.MatrixBase]) -> list[sympy.Expr]:
    """Return expressions that are all nonnegative exactly where all the matrices are semidefinite."""
    return [g for G in matrices for g in _minors(G)]


def _is_rational(expr: sympy.Basic) -> bool:
    """Whether it is written as a polynomial with rational coefficients."""
    if expr.is_Pow:
        return bool(expr.exp.is_Integer and expr.exp >= 0 and _is_rational(expr.base))
    if expr.is_Add or expr.is_Mul:
        return all(map(_is_rational, expr.args))
    return bool(expr.is_Rational) or is_variable(expr)


def read_matrices(
    semidefinite: Matrices, decimals: bool = False
) -> tuple[list[sympy.MatrixBase], list[sympy.Expr]]:
    """Return the matrices of rational polynomials, which can have multipliers, and the minors of the others.

    A float is the rational that it is or, with `decimals`, the decimal that it prints as.
    """
    single = isinstance(semidefinite, PolyMatrix | sympy.MatrixBase | sympy.Basic | str) or (
        isinstance(semidefinite, np.ndarray) and semidefinite.ndim < 3
    )
    given = [semidefinite] if single or not isinstance(semidefinite, Iterable) else semidefinite
    matrices = [_symmetric(f"semidefinite[{k}]", G, decimals).as_immutable() for k, G in enumerate(given)]
    rational = [G for G in matrices if all(map(_is_rational, G))]
    return rational, minors(G for G in matrices if G not in rational)
