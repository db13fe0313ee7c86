"""Kernels whose intervals and coefficients depend on parameters."""

from __future__ import annotations

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from pydelay.algebra.kernels import arithmetic, smoothness
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.fitted import Fitted
from pydelay.algebra.kernels.words import Words
from pysos import Basis, PolyMatrix

#: A remainder this much smaller than the dividend is rounding.
_ROUNDING = 1e-13
_FACTOR = sympy.Dummy("factor")


def symbols(kernel: Kernel) -> set[sympy.Symbol]:
    """Return the variables and the parameters of a kernel."""
    return set(kernel.variables if isinstance(kernel, PolyMatrix) else getattr(kernel, "free_symbols", ()))


def function_arguments(kernel: Kernel) -> set[sympy.Symbol]:
    """Return the symbols that a kernel's unknown functions, scalar or matrix, are applied to."""
    if isinstance(kernel, Words):
        calls = [*kernel.scalars.atoms(AppliedUndef), *(a for word in kernel.terms for a in word.arguments)]
    else:
        calls = list(kernel.atoms(AppliedUndef)) if isinstance(kernel, sympy.MatrixBase) else []
    return set(sympy.Tuple(*calls).free_symbols)


def _cancelled(entry: sympy.Expr) -> sympy.Expr:
    """Cancel common factors, in an entry and in the arguments of its functions."""
    entry = entry.replace(lambda part: part.is_Function and not part.is_Piecewise, _with_plain_arguments)
    return entry if sympy.denom(sympy.together(entry)).is_number else sympy.factor(entry)


def _with_plain_arguments(call: sympy.Expr) -> sympy.Expr:
    return call.func(*(sympy.cancel(a) if isinstance(a, sympy.Expr) else a for a in call.args))


def partial(kernel: Kernel, parameter: sympy.Symbol) -> Kernel:
    """Differentiate by a parameter, refusing what may jump as it changes."""
    if isinstance(kernel, sympy.MatrixBase):
        return kernel.applyfunc(lambda entry: smoothness.derivative(entry, parameter, sympy.oo))
    if isinstance(kernel, Words):
        return kernel.diff(parameter, sympy.oo)
    return kernel.diff(parameter) if isinstance(kernel, PolyMatrix) else arithmetic.scaled(0, kernel)


def moved(kernel: Kernel, variable: sympy.Symbol, shift: sympy.Expr, slope: sympy.Expr) -> Kernel:
    """Replace a variable by shift + slope * variable. For a fast kernel, both are polynomials."""
    if variable not in symbols(kernel) and not isinstance(kernel, Fitted):
        return kernel
    if isinstance(kernel, Words):
        return tidy(kernel.applyfunc(lambda scalar: scalar.subs(variable, shift + slope * variable)))
    if not isinstance(kernel, PolyMatrix):
        return tidy(arithmetic.to_sympy(kernel).subs(variable, shift + slope * variable))
    if not (shift.is_number and slope.is_number and slope > 0):
        return kernel.subs(variable, shift + slope * variable)
    # Between Legendre bases no digits are lost, as they would be by way of monomials.
    count, image = kernel.degree(variable) + 1, Basis("legendre", (float(shift - slope), float(shift)))
    stacked = kernel.coefficients(rows=(variable, image, count))
    return stacked.series(rows=(variable, arithmetic.legendre(1), count))


def quotient(kernel: Kernel, divisor: sympy.Expr) -> Kernel | None:
    """Divide by an expression in parameters; None if a fast kernel would not stay a polynomial."""
    if divisor.is_number:
        return arithmetic.scaled(1 / divisor, kernel) if divisor else None
    if not isinstance(kernel, PolyMatrix):
        exact = kernel if isinstance(kernel, Words) else arithmetic.to_sympy(kernel)
        return tidy(arithmetic.scaled(1 / divisor, exact))
    slopes = {p: divisor.diff(p) for p in sorted(divisor.free_symbols, key=sympy.default_sort_key)}
    if (p := next((p for p, slope in slopes.items() if slope.is_number), None)) is None:
        return None
    shifted = kernel.subs(p, sympy.expand(p + (_FACTOR - divisor) / slopes[p]))
    count, rows = shifted.degree(_FACTOR) + 2, kernel.shape[0]
    stacked = shifted.coefficients(rows=(_FACTOR, "monomial", count))
    # Division by a multiple of the parameter itself shifts nothing, so its remainder has no rounding error.
    if stacked[:rows, :].largest() > (_ROUNDING * stacked.largest() if divisor.is_Add else 0.0):
        return None
    return stacked[rows:, :].series(rows=(_FACTOR, "monomial", count - 1)).subs(_FACTOR, divisor)


def stretched(kernel: Kernel, variable: sympy.Symbol, near: sympy.Expr, length: sympy.Expr) -> Kernel | None:
    """Carry a kernel from [-1, 0] to the window that ends at -near; None if that leaves no polynomial."""
    if not length:
        return None
    if not isinstance(kernel, PolyMatrix) or length.is_number:
        return moved(kernel, variable, near / length, 1 / length)
    count, rows = kernel.degree(variable) + 1, kernel.shape[0]
    stacked, parts = kernel.coefficients(rows=(variable, "monomial", count)), []
    for k in range(count):
        parts.append(arithmetic.scaled((variable + near) ** k, stacked[:rows, :]))
        if k + 1 < count:
            if not isinstance(rest := quotient(stacked[rows:, :], length), PolyMatrix):
                return None
            stacked = rest
    return arithmetic.total(parts)


def tidy(kernel: Kernel) -> Kernel:
    """Cancel the common factors of an exact kernel."""
    return kernel if isinstance(kernel, np.ndarray | PolyMatrix | Fitted) else kernel.applyfunc(_cancelled)
