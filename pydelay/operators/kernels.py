"""What the algebra needs of a kernel.

A kernel is a sympy matrix (exact) or a PolyMatrix (fast). A numpy array is a constant that takes
the kind of whatever it meets; where the two kinds meet, the result is a PolyMatrix.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import sympy

from pydelay.operators import exact
from pydelay.symbols import s, theta
from pysos import Basis, ModelError, PolyMatrix

Kernel = Any
#: The variable of an inner integration.
INNER = sympy.Dummy("eta")


@cache
def identity(size: int) -> np.ndarray:
    """Return the one identity of this size, which products recognize and skip."""
    matrix = np.eye(size)
    matrix.setflags(write=False)
    return matrix


def legendre(delay: Any) -> Basis:
    """Return the basis in which fast kernels on [-delay, 0] are kept."""
    return Basis("legendre", (-number(delay), 0.0))


def number(delay: Any) -> float:
    """Return a delay or a weight as a float."""
    try:
        return float(delay)
    except TypeError:
        raise ModelError(f"{delay} has no value: put numbers in with subs() before solving") from None


def as_kernel(name: str, value: Any) -> Kernel:
    """Accept a number, an array, a sympy expression or matrix, or a PolyMatrix."""
    if isinstance(value, PolyMatrix):
        return value[:, :]
    if isinstance(value, np.ndarray) and value.dtype.kind in "iuf" and value.ndim == 2:
        matrix = value.astype(float)
        if np.isfinite(matrix).all():
            return matrix
    try:
        if isinstance(value, sympy.MatrixExpr):
            value = value.as_explicit()
        if not isinstance(value, sympy.MatrixBase):
            cells = np.array(value, dtype=object)
            cells = cells if cells.ndim > 1 else cells.reshape(-1, 1)
            value = sympy.Matrix(*cells.shape, [sympy.sympify(cell, strict=True) for cell in cells.flat])
    except (TypeError, ValueError):
        raise ModelError(f"{name} must be a matrix of numbers or sympy expressions, not {value!r}") from None
    if value.has(sympy.nan, sympy.oo, -sympy.oo, sympy.zoo):
        raise ModelError(f"{name} has an entry that is not finite")
    ours = {v.name: v for v in (s, theta)}
    return sympy.ImmutableMatrix(
        value.xreplace({v: ours[v.name] for v in value.free_symbols if str(v) in ours})
    )


def to_sympy(kernel: Kernel) -> sympy.ImmutableMatrix:
    """Convert any kernel; whole floats become integers."""
    if isinstance(kernel, np.ndarray):
        entries = [int(v) if v.is_integer() else v for v in kernel.astype(float).ravel().tolist()]
        return sympy.ImmutableMatrix(*kernel.shape, entries)
    return sympy.ImmutableMatrix(kernel[:, :].to_sympy() if isinstance(kernel, PolyMatrix) else kernel)


def _alike(kernels: Sequence[Kernel]) -> Sequence[Kernel]:
    if any(isinstance(k, PolyMatrix) for k in kernels) or all(isinstance(k, np.ndarray) for k in kernels):
        return kernels
    return [to_sympy(kernel) for kernel in kernels]


def _is_identity(kernel: Kernel) -> bool:
    return isinstance(kernel, np.ndarray) and kernel is identity(len(kernel))


def times(left: Kernel, right: Kernel) -> Kernel:
    """Multiply two kernels."""
    if _is_identity(left) or _is_identity(right):
        return right if _is_identity(left) else left
    left, right = _alike([left, right])
    return right.__rmatmul__(left) if isinstance(right, PolyMatrix) else left @ right


def total(kernels: Sequence[Kernel]) -> Kernel:
    """Add kernels of one shape."""
    if len(kernels) == 1:
        return kernels[0]
    if any(isinstance(kernel, PolyMatrix) for kernel in kernels):
        return PolyMatrix.sum(kernels)
    first, *rest = _alike(kernels)
    return sum(rest, first)


def scaled(factor: Any, kernel: Kernel) -> Kernel:
    """Multiply by a number, a sympy expression or a scalar PolyMatrix."""
    if isinstance(factor, PolyMatrix):
        return factor * kernel
    if factor == 1:
        return kernel
    if isinstance(kernel, PolyMatrix):
        return kernel * (float(factor) if getattr(factor, "is_number", True) else factor)
    if isinstance(kernel, np.ndarray):
        if isinstance(factor, int | float | sympy.Integer | sympy.Float):
            return float(factor) * kernel
        if hasattr(factor, "owner"):
            return PolyMatrix(kernel) * factor
    return factor * to_sympy(kernel)


def transposed(kernel: Kernel) -> Kernel:
    """Transpose, and leave the variables alone."""
    return kernel if _is_identity(kernel) else kernel.T


def renamed(kernel: Kernel, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Kernel:
    """Rename variables, all at once."""
    if isinstance(kernel, np.ndarray):
        return kernel
    return kernel.subs(names) if isinstance(kernel, PolyMatrix) else kernel.xreplace(names)


def at(kernel: Kernel, variable: sympy.Symbol, value: Any) -> Kernel:
    """Evaluate at one value of a variable."""
    if isinstance(kernel, np.ndarray):
        return kernel
    if isinstance(kernel, PolyMatrix):
        return kernel.subs(variable, number(value) if getattr(value, "is_number", True) else value)
    return kernel.subs(variable, value)


def derivative(kernel: Kernel, variable: sympy.Symbol) -> Kernel:
    """Differentiate."""
    if isinstance(kernel, np.ndarray):
        return np.zeros(kernel.shape)
    return (
        kernel.diff(variable)
        if isinstance(kernel, PolyMatrix)
        else kernel.applyfunc(lambda e: e.diff(variable))
    )


def integral(kernel: Kernel, variable: sympy.Symbol, delay: Any) -> Kernel:
    """Integrate from -delay to 0."""
    if isinstance(kernel, np.ndarray):
        return scaled(delay, kernel)
    if isinstance(kernel, PolyMatrix):
        return kernel.integrate((variable, -number(delay), 0.0))
    return kernel.applyfunc(lambda entry: exact.integral(entry, variable, delay))


def is_empty(kernel: Kernel) -> bool:
    """Tell, without any work, whether a kernel is plainly zero."""
    if isinstance(kernel, np.ndarray):
        return not kernel.any()
    return not kernel if isinstance(kernel, PolyMatrix) else not kernel.todok()


def agree(left: Kernel, right: Kernel, tolerance: float = 1e-10, size: float = 0.0) -> bool:
    """Compare exactly, or, with floats, relative to the larger of the kernels and `size`."""
    difference = total([left, scaled(-1, right)])
    if isinstance(difference, sympy.MatrixBase):
        return all(map(exact.vanishes, difference))
    sizes = [PolyMatrix(kernel).largest() for kernel in (left, right)]
    return PolyMatrix(difference).largest() <= tolerance * max(*sizes, size)
