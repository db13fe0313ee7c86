"""Operations on kernels whose intervals and coefficients depend on parameters."""

from __future__ import annotations

import sympy

from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.protocol import Kernel, kind_of


def symbols(kernel: Kernel) -> set[sympy.Symbol]:
    """Return the variables and the parameters of a kernel."""
    return kind_of(kernel).symbols(kernel)


def function_arguments(kernel: Kernel) -> set[sympy.Symbol]:
    """Return the symbols that a kernel's unknown functions, scalar or matrix, are applied to."""
    return kind_of(kernel).function_arguments(kernel)


def partial(kernel: Kernel, parameter: sympy.Symbol) -> Kernel:
    """Differentiate by a parameter, and refuse a kernel that may jump as the parameter changes."""
    return arithmetic.derivative(kernel, parameter, sympy.oo)


def moved(kernel: Kernel, variable: sympy.Symbol, shift: sympy.Expr, slope: sympy.Expr) -> Kernel:
    """Replace a variable by shift + slope * variable. For a PolyMatrix, both must be polynomials."""
    if variable not in symbols(kernel):
        return kernel
    return kind_of(kernel).moved(kernel, variable, shift, slope)


def quotient(kernel: Kernel, divisor: sympy.Expr) -> Kernel | None:
    """Divide by an expression in parameters; None if that is 0, or a PolyMatrix leaves a remainder."""
    if divisor.is_number:
        return arithmetic.scaled(1 / divisor, kernel) if divisor else None
    return kind_of(kernel).quotient(kernel, divisor)


def stretched(kernel: Kernel, variable: sympy.Symbol, near: sympy.Expr, length: sympy.Expr) -> Kernel | None:
    """Carry a kernel from [-1, 0] to the window that ends at -near; None if that leaves no polynomial."""
    if not length:
        return None
    if variable not in symbols(kernel):
        return kernel
    return kind_of(kernel).stretched(kernel, variable, near, length)


def tidy(kernel: Kernel) -> Kernel:
    """Cancel the common factors of an exact kernel."""
    return kind_of(kernel).tidy(kernel)
