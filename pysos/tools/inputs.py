"""Reading the arguments of the one-call tools."""

from __future__ import annotations

import sympy

from pysos.aliases import Symbolic
from pysos.errors import ModelError
from pysos.polynomials.matrix import MatrixLike, PolyMatrix
from pysos.polynomials.symbols import symbols_in
from pysos.reading import Conditions, condition_list, listed, require_plain_symbols


def as_sympy(name: str, value: MatrixLike) -> Symbolic:
    """Return a polynomial, or a matrix of them, in sympy. A matrix with one entry is that entry."""
    written = as_written(name, value)
    return written[0, 0] if written.is_Matrix and written.shape == (1, 1) else written


def as_written(name: str, value: MatrixLike) -> Symbolic:
    """Do as `as_sympy` does, but let every matrix stay one."""
    if isinstance(value, sympy.Poly):
        return value.as_expr()
    if isinstance(value, sympy.Basic | sympy.MatrixBase):
        return value
    try:
        return PolyMatrix(value).to_sympy()
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def symbols_of(*parts: Symbolic) -> list[sympy.Symbol]:
    """List the symbols of some expressions, sorted."""
    symbols = listed(set().union(*(symbols_in(part) for part in parts)))
    require_plain_symbols(symbols)
    return symbols


def _scalars(name: str, values: Conditions, equality: bool) -> list[sympy.Expr]:
    found = []
    for k, value in enumerate(condition_list(name, values, equality)):
        part = as_sympy(f"{name}[{k}]", value)
        if part.is_Matrix:
            raise ModelError(f"{name}[{k}] must be a scalar, not a matrix of shape {part.shape}")
        if not isinstance(part, sympy.Expr):
            raise ModelError(f"{name}[{k}] must be a polynomial or a relation, not {part}")
        found.append(part)
    return found


def read_set(
    inequalities: Conditions = (), equalities: Conditions = ()
) -> tuple[list[sympy.Expr], list[sympy.Expr]]:
    """Return the g and the h of the set where g >= 0 and h = 0, read as `Program.add_sos` reads them."""
    above, zero = _scalars("inequalities", inequalities, False), _scalars("equalities", equalities, True)
    symbols_of(*above, *zero)
    return above, zero
