"""Conversion between sympy expressions and sparse coefficients, in exact arithmetic."""

from __future__ import annotations

import itertools
import math
from collections import defaultdict
from collections.abc import Mapping
from fractions import Fraction

import numpy as np
import sympy

from pysos.errors import ModelError
from pysos.polynomials.bases import MONOMIAL, Basis, exact_conversion
from pysos.polynomials.symbols import is_variable, symbols_in
from pysos.polynomials.terms import Terms, product_error, shared_owner
from pysos.polynomials.unknowns import Unknown
from pysos.rationals import as_rational

# A monomial is a sorted tuple of (variable's column, power); a key adds an unknown, or None.
Monomial = tuple[tuple[int, int], ...]
Sparse = dict[tuple[Monomial, Unknown | None], int | Fraction]


class _NotAffine(Exception):
    """Two unknowns met in a product."""


def _times(left: Sparse, right: Sparse) -> Sparse:
    result: Sparse = defaultdict(int)
    for ((first, a), x), ((second, b), y) in itertools.product(left.items(), right.items()):
        if a is not None and b is not None:
            raise _NotAffine(a, b)
        powers = dict(first)
        for column, power in second:
            powers[column] = powers.get(column, 0) + power
        result[tuple(sorted(powers.items())), b if a is None else a] += x * y
    return result


def _number(expr: sympy.Expr) -> int | Fraction:
    if expr.is_Rational:
        return int(expr) if expr.is_Integer else Fraction(expr.p, expr.q)
    try:
        value = float(expr)
    except TypeError:
        value = math.nan
    if not math.isfinite(value):
        raise ModelError(f"the coefficient {expr} is not a finite real number")
    return _number(as_rational(expr)) if expr.is_Float else Fraction(value)


def require_real(symbol: sympy.Basic) -> None:
    """Refuse a symbol that cannot stand for a real number."""
    if isinstance(symbol, sympy.Indexed) and not is_variable(symbol):
        raise ModelError(f"the indices of {symbol} must be whole numbers")
    if not isinstance(symbol, sympy.Symbol | sympy.Indexed):
        raise ModelError(f"{symbol} is not a scalar symbol; write out its entries with sympy symbols")
    if not symbol.is_commutative:
        raise ModelError(f"the symbol {symbol} is noncommutative, but polynomials are in real numbers")
    if symbol.is_real is False:
        raise ModelError(
            f"the symbol {symbol} is declared not to be real, but polynomials are in real numbers"
        )


def _read(expr: sympy.Expr, columns: Mapping[sympy.Symbol, int]) -> Sparse:
    if isinstance(expr, Unknown):
        return {((), expr): 1}
    if not isinstance(expr, sympy.Expr):
        raise ModelError(f"{expr} is not a polynomial; write a relation as one side minus the other")
    if expr.is_Symbol or expr.is_Indexed:
        if expr not in columns:
            require_real(expr)
            known = ", ".join(map(str, list(columns)[:12])) or "none"
            raise ModelError(
                f"the symbol {expr} was never declared: it is neither an unknown nor an indeterminate "
                f"({known}). Symbols of one name differ if their assumptions do"
            )
        return {(((columns[expr], 1),), None): 1}
    if expr.is_Add:
        total: Sparse = defaultdict(int)
        for term in expr.args:
            for key, value in _read(term, columns).items():
                total[key] += value
        return total
    if expr.is_number:
        return {((), None): _number(expr)}
    if expr.is_Mul:
        factors = [_read(factor, columns) for factor in expr.args]
    elif expr.is_Pow and expr.exp.is_Number and expr.exp >= 0 and float(expr.exp).is_integer():
        factors = [_read(expr.base, columns)] * int(expr.exp)
    elif (
        isinstance(expr, sympy.Derivative | sympy.Integral | sympy.Sum | sympy.Product)
        and (done := expr.doit()) != expr
    ):
        return _read(done, columns)
    else:
        raise ModelError(f"the term {expr} is not a polynomial")
    result: Sparse = {((), None): 1}
    try:
        for factor in factors:
            result = _times(result, factor)
    except _NotAffine as clash:
        plain = expr.xreplace({unknown: sympy.Symbol(unknown.name) for unknown in expr.atoms(Unknown)})
        raise product_error(clash.args[0], clash.args[1], plain) from None
    return result


def _rebase(polynomial: Sparse, changes: Mapping[int, tuple[Basis, Basis]]) -> Sparse:
    for column, (source, target) in changes.items():
        degree = max((dict(monomial).get(column, 0) for monomial, _ in polynomial), default=0)
        table = exact_conversion(source, target, degree)
        result: Sparse = defaultdict(int)
        for (monomial, unknown), value in polynomial.items():
            others = dict(monomial)
            weights = table[:, others.pop(column, 0)]
            for k in np.flatnonzero(weights).tolist():
                powers = {**others, column: k} if k else others
                result[tuple(sorted(powers.items())), unknown] += value * weights[k]
        polynomial = result
    return polynomial


def read_sympy(matrix: sympy.MatrixBase, bases: Mapping[sympy.Symbol, Basis], strict: bool = True) -> Terms:
    """Convert a sympy matrix. Unless `strict`, symbols outside `bases` are monomial indeterminates."""
    if not strict:
        symbols = (symbol for symbol in symbols_in(matrix) if not isinstance(symbol, Unknown))
        bases = {v: bases.get(v, MONOMIAL) for v in sorted(symbols, key=sympy.default_sort_key)}
    for variable in () if strict else bases:
        require_real(variable)
    columns = {variable: k for k, variable in enumerate(bases)}
    changes = {columns[v]: (MONOMIAL, basis) for v, basis in bases.items() if basis != MONOMIAL}
    monomials: dict[Monomial, int] = {(): 0}
    entries, values, owners = [], [], []
    for (row, column), expr in matrix.todok().items():
        for (monomial, unknown), value in _rebase(_read(expr, columns), changes).items():
            tag = 0 if unknown is None else 2 * unknown.number + 2
            entries.append((monomials.setdefault(monomial, len(monomials)), row, column, tag))
            owners.append(None if unknown is None else unknown.owner)
            try:
                values.append(float(value))
            except OverflowError:
                raise ModelError("a coefficient is too large for floating point") from None
    exponents = np.zeros((len(monomials), len(columns)), dtype=np.int64)
    for monomial, term in monomials.items():
        for column, power in monomial:
            exponents[term, column] = power
    index = np.array(entries, dtype=np.int64).reshape(-1, 4).T
    return Terms(matrix.shape, dict(bases), exponents, index, np.array(values), shared_owner(owners)).tidy()


def write_sympy(terms: Terms) -> sympy.Matrix:
    """Convert to a sympy matrix in monomials, with the extra digits that monomials need."""
    terms = terms.folded()
    variables = list(terms.bases)
    changes = {k: (basis, MONOMIAL) for k, basis in enumerate(terms.bases.values()) if basis != MONOMIAL}
    digits = 15 + sum(max(terms.degree(variables[k]) - 3, 0) for k in changes)
    monomials = [
        tuple((k, power) for k, power in enumerate(row) if power) for row in terms.exponents.tolist()
    ]
    cells: dict[tuple[int, int], Sparse] = defaultdict(dict)
    for (term, row, column, tag), value in zip(terms.index.T.tolist(), terms.values.tolist()):
        cells[row, column][monomials[term], tag] = Fraction(value)
    result = sympy.zeros(*terms.shape)
    for cell, polynomial in cells.items():
        summands = []
        for (monomial, tag), value in _rebase(polynomial, changes).items():
            number = sympy.Rational(value.numerator, value.denominator)
            factors = [number if number.is_Integer and abs(number) < 1e15 else sympy.Float(number, digits)]
            factors += [variables[k] ** power for k, power in monomial]
            if terms.owner is not None and tag:
                factors.append(terms.owner.symbol(tag // 2 - 1))
            summands.append(sympy.Mul(*factors))
        result[cell] = sympy.Add(*summands)
    return result
