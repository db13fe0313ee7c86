"""Reading the arguments of the one-call tools."""

from __future__ import annotations

from typing import Any

import sympy

from pysos.errors import ModelError
from pysos.polynomials.matrix import PolyMatrix
from pysos.reading import listed


def as_sympy(name: str, value: Any) -> Any:
    """Return a polynomial, or a matrix of them, in sympy."""
    if isinstance(value, sympy.Poly):
        return value.as_expr()
    if isinstance(value, sympy.Basic | sympy.MatrixBase):
        return value
    try:
        return PolyMatrix(value).to_sympy()
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def symbols_of(*parts: Any) -> list[sympy.Symbol]:
    """List the symbols of some expressions, sorted."""
    return listed(set().union(*(part.free_symbols for part in parts)))
