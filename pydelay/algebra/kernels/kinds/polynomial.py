"""Kernels that are PolyMatrix: polynomials in floating point, which may be affine in a program's unknowns."""

# The methods are documented in `Kind`.
# ruff: noqa: D102

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import cast

import numpy as np
import sympy

from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.protocol import VARIABLES, Assignment, Kernel, Kind, kind_of
from pydelay.aliases import Multiplier
from pydelay.identities.equality import Domain, Verdict
from pydelay.identities.rounding import RESIDUE
from pydelay.symbols import s
from pysos import Basis, PolyMatrix, Solution
from pysos.aliases import Scalar

#: A remainder or an asymmetry this much smaller than its kernel, some hundred roundoffs, counts as rounding.
_ROUNDING = 1e-13
#: Stands for the divisor during a polynomial division.
_DIVISOR = sympy.Dummy("factor")


def _in_legendre(kernel: Kernel, domain: Domain) -> PolyMatrix:
    """Convert to Legendre series, whose coefficients measure a kernel on its intervals."""
    bases = {x: Basis("legendre", (-float(d), 0.0)) for x, d in domain.intervals.items() if d.is_number}
    parameters = dict.fromkeys(kernel.variables, "monomial") if isinstance(kernel, PolyMatrix) else {}
    return PolyMatrix(kernel, {**parameters, **bases})


def _witness(difference: PolyMatrix, domain: Domain) -> str:
    """Describe the point of a grid at which a scalar polynomial is largest."""
    variables = difference.variables
    if difference.has_unknowns or not all(
        x in domain.intervals and domain.intervals[x].is_number for x in variables
    ):
        return f"a coefficient differs by {difference.largest():.6g}"
    axes = [np.linspace(-float(domain.intervals[x]), 0, 2 * difference.degree() + 3) for x in variables]
    grid = dict(zip(variables, (axis.ravel() for axis in np.meshgrid(*axes))))
    values = np.abs(difference.to_array(grid)).ravel()
    where = ", ".join(f"{x} = {axis[values.argmax()]:.6g}" for x, axis in grid.items())
    return f"{'at ' + where if where else 'everywhere'}: {values.max():.6g} apart"


def _float_if_number(value: Scalar) -> Scalar:
    return float(value) if getattr(value, "is_number", True) else value


class PolynomialKind(Kind[PolyMatrix]):
    """The operations on PolyMatrix, which reads the other operand in its own bases."""

    type = PolyMatrix
    is_polynomial = True

    def to_sympy(self, kernel: PolyMatrix) -> sympy.ImmutableMatrix:
        return sympy.ImmutableMatrix(kernel[:, :].to_sympy())

    def converted(self, other: Kernel) -> PolyMatrix:
        return PolyMatrix(other)

    def accepted(self, kernel: PolyMatrix) -> PolyMatrix:
        """Return the kernel as a matrix, even if it was a scalar."""
        return kernel[:, :]

    def in_bases(self, other: Kernel, bases: Mapping[sympy.Symbol, Basis]) -> Kernel:
        """Read an exact kernel in the given bases, since the product would read it in monomials."""
        return PolyMatrix(other, bases, strict=False) if kind_of(other).has_exact_entries else other

    def as_scalar(self, kernel: PolyMatrix) -> Multiplier:
        return kernel[0, 0]

    def symbols(self, kernel: PolyMatrix) -> set[sympy.Symbol]:
        return set(kernel.variables)

    def names(self, kernel: PolyMatrix) -> set[str]:
        return set(map(str, kernel.variables))

    def function_arguments(self, kernel: PolyMatrix) -> set[sympy.Symbol]:
        return set()

    denominator_symbols = function_arguments

    def has_unknowns(self, kernel: PolyMatrix) -> bool:
        return kernel.has_unknowns

    def has_floats(self, kernel: PolyMatrix) -> bool:
        return True

    def is_known_polynomial(self, kernel: PolyMatrix) -> bool:
        return not kernel.has_unknowns and VARIABLES.issuperset(kernel.variables)

    def is_empty(self, kernel: PolyMatrix) -> bool:
        return not kernel

    def times(self, left: Kernel, right: Kernel) -> Kernel:
        if isinstance(right, PolyMatrix):
            return right.__rmatmul__(left)
        return cast(PolyMatrix, left) @ right

    def total(self, kernels: Sequence[Kernel]) -> PolyMatrix:
        return PolyMatrix.sum(kernels)

    def scaled(self, factor: Multiplier, kernel: PolyMatrix) -> Kernel:
        if isinstance(factor, PolyMatrix):
            return factor * kernel
        return kernel if factor == 1 else kernel * _float_if_number(factor)

    def trace(self, kernel: PolyMatrix) -> Multiplier:
        return kernel.trace()

    def quotient(self, kernel: PolyMatrix, divisor: sympy.Expr) -> PolyMatrix | None:
        """Divide by an expression that is affine in some parameter; None if a remainder is left.

        The divisor takes the place of that parameter as an indeterminate, so the remainder is the term of
        degree 0 in it.
        """
        slopes = {p: divisor.diff(p) for p in sorted(divisor.free_symbols, key=sympy.default_sort_key)}
        if (p := next((p for p, slope in slopes.items() if slope.is_number), None)) is None:
            return None
        shifted = kernel.subs(p, sympy.expand(p + (_DIVISOR - divisor) / slopes[p]))
        count, rows = shifted.degree(_DIVISOR) + 2, kernel.shape[0]
        stacked = shifted.coefficients(rows=(_DIVISOR, "monomial", count))
        # Division by a multiple of the parameter shifts nothing, so its remainder has no rounding error.
        if stacked[:rows, :].largest() > (_ROUNDING * stacked.largest() if divisor.is_Add else 0.0):
            return None
        return stacked[rows:, :].series(rows=(_DIVISOR, "monomial", count - 1)).subs(_DIVISOR, divisor)

    def derivative(self, kernel: PolyMatrix, variable: sympy.Symbol, delay: sympy.Expr) -> Kernel:
        return kernel.diff(variable)

    def integral(self, kernel: PolyMatrix, variable: sympy.Symbol, delay: Scalar) -> Kernel:
        return kernel.integrate((variable, -_float_if_number(delay), 0.0))

    def at(self, kernel: PolyMatrix, variable: sympy.Symbol, value: Scalar) -> Kernel:
        return kernel.subs(variable, _float_if_number(value)) if variable in kernel.variables else kernel

    def renamed(self, kernel: PolyMatrix, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Kernel:
        return kernel if names.keys().isdisjoint(kernel.variables) else kernel.subs(names)

    def replaced(self, kernel: PolyMatrix, changes: Mapping[sympy.Symbol, sympy.Expr]) -> Kernel:
        return kernel.subs({x: _float_if_number(new) for x, new in changes.items()})

    def moved(
        self, kernel: PolyMatrix, variable: sympy.Symbol, shift: sympy.Expr, slope: sympy.Expr
    ) -> Kernel:
        """Replace a variable by shift + slope * variable, where both are polynomials."""
        if not (shift.is_number and slope.is_number and slope > 0):
            return kernel.subs(variable, shift + slope * variable)
        # Between Legendre bases no digits are lost, as they would be by way of monomials.
        count, image = kernel.degree(variable) + 1, Basis("legendre", (float(shift - slope), float(shift)))
        stacked = kernel.coefficients(rows=(variable, image, count))
        return stacked.series(rows=(variable, arithmetic.legendre(1), count))

    def stretched(
        self, kernel: PolyMatrix, variable: sympy.Symbol, near: sympy.Expr, length: sympy.Expr
    ) -> Kernel | None:
        """Carry a kernel to a window. If its length has parameters, length**k must divide coefficient k."""
        if length.is_number:
            return super().stretched(kernel, variable, near, length)
        count, rows = kernel.degree(variable) + 1, kernel.shape[0]
        stacked, parts = kernel.coefficients(rows=(variable, "monomial", count)), []
        for k in range(count):
            parts.append(self.scaled((variable + near) ** k, stacked[:rows, :]))
            if k + 1 < count:
                if (rest := self.quotient(stacked[rows:, :], length)) is None:
                    return None
                stacked = rest
        return arithmetic.total(parts)

    def substituted(self, kernel: PolyMatrix, values: Assignment) -> Kernel:
        return kernel.subs({v: values.scalars[v] for v in kernel.variables if v in values.scalars})

    def solved(self, kernel: PolyMatrix, solution: Solution) -> Kernel:
        return solution.evaluate(kernel)

    def magnitude(self, kernel: PolyMatrix, domain: Domain) -> float:
        return _in_legendre(kernel, domain).largest()

    def comparable(self, left: Kernel, right: Kernel) -> tuple[Kernel, Kernel]:
        """Compare with an exact kernel in sympy, since it may be no polynomial; with unknowns, in floats."""
        pair = left, right
        has_unknowns = any(isinstance(kernel, PolyMatrix) and kernel.has_unknowns for kernel in pair)
        if has_unknowns or not any(kind_of(kernel).has_exact_entries for kernel in pair):
            return pair
        return arithmetic.to_sympy(left), arithmetic.to_sympy(right)

    def compare(
        self,
        left: Kernel,
        right: Kernel,
        domain: Domain,
        tolerance: float,
        nearby: Callable[[], float],
        search: bool,
    ) -> Verdict:
        """Compare the Legendre coefficients, each entry relative to its own size."""
        a, b = _in_legendre(left, domain), _in_legendre(right, domain)
        difference = a - b
        if not difference or difference.largest() <= (residue := RESIDUE * tolerance * nearby()):
            return Verdict(True)
        for place in np.ndindex(a.shape):
            scale = max(a[place].largest(), b[place].largest())
            if difference[place].largest() > max(tolerance * scale, residue):
                return Verdict(False, f"entry {place}, {_witness(difference[place], domain)}")
        return Verdict(True)

    def agree(self, left: Kernel, right: Kernel, tolerance: float, size: float) -> bool:
        difference = self.total([left, arithmetic.scaled(-1, right)])
        largest = max(self.converted(left).largest(), self.converted(right).largest(), size)
        return difference.largest() <= tolerance * largest

    def is_symmetric(self, kernel: PolyMatrix, delay: sympy.Expr) -> bool | None:
        """Compare the coefficients if there are parameters, since no Legendre basis then fits the window."""
        if set(kernel.variables) <= {s} and delay.is_number:
            return None
        return (kernel - kernel.T).largest() <= _ROUNDING * kernel.largest()

    def is_large(self, kernel: PolyMatrix) -> bool:
        return kernel._is_large()

    def shown(self, kernel: PolyMatrix) -> Kernel | str:
        return repr(kernel) if kernel._repr_latex_() is None else self.to_sympy(kernel)

    def described(self, kernel: PolyMatrix) -> str:
        return repr(kernel) if kernel.has_unknowns else super().described(kernel)
