"""Constant scalars that are not affine in the unknowns. They become sympy expressions, for objectives."""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import TypeVar, cast

import sympy

from pysos.errors import ModelError
from pysos.polynomials.convert import write_sympy
from pysos.polynomials.terms import Terms
from pysos.polynomials.unknowns import Unknown

_Method = TypeVar("_Method", bound=Callable[..., object])


def _constant(value: object, product: bool) -> sympy.MatrixBase | None:
    """Return in sympy a scalar or a vector that has no indeterminates."""
    if isinstance(terms := getattr(value, "_terms", None), Terms):
        # Code for matrices of any size must get the same error for a product of two when the size is 1.
        block = product and terms.shape == (1, 1) and not getattr(value, "_scalar", False)
        return None if terms.bases or block or 1 not in terms.shape else write_sympy(terms)
    if isinstance(value, sympy.Expr | sympy.MatrixBase) and value.free_symbols == value.atoms(Unknown):
        return sympy.Matrix(value if value.is_Matrix else [value])
    return None


def or_sympy(
    operation: Callable[[sympy.MatrixBase, sympy.MatrixBase], sympy.MatrixBase], product: bool = False
) -> Callable[[_Method], _Method]:
    """Let an operator of `PolyMatrix` give a sympy scalar where its result is a constant, but not affine."""

    def decorate(method: _Method) -> _Method:
        @wraps(method)
        def trying(self: object, other: object) -> object:
            try:
                return method(self, other)
            except ModelError:
                left, right = _constant(self, product), _constant(other, product)
                if left is not None and right is not None and right.has(Unknown):
                    with suppress(sympy.ShapeError):
                        if (result := operation(left, right)).shape == (1, 1):
                            return result[0, 0]
                raise

        return cast("_Method", trying)

    return decorate


def norm(matrix: sympy.MatrixBase, order: float | str | None) -> sympy.Expr:
    """Write a norm of a matrix of real entries, with the orders of ``sympy.Matrix.norm``."""
    is_vector = 1 in matrix.shape
    if order in (None, "fro") or (order == 2 and is_vector):
        return sympy.sqrt(sympy.Add(*(entry**2 for entry in matrix)))
    if order not in (1, math.inf, sympy.oo):
        raise ModelError(
            f"order must be None, 'fro', 1, inf or, for a vector, 2, not {order!r}; "
            "the LMI [[t I, M], [M', t I]] >= 0 bounds the largest singular value by t"
        )
    columns = matrix.reshape(len(matrix), 1) if is_vector else matrix
    lines = (columns.T if order == 1 else columns).tolist()
    return sympy.Max(*(sympy.Add(*map(sympy.Abs, line)) for line in lines), evaluate=False)
