"""Kernels that are numpy arrays: constants, which take the kind of whatever they meet."""

# The methods are documented in `Kind`.
# ruff: noqa: D102

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np
import sympy

from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.kinds.polynomial import PolynomialKind
from pydelay.algebra.kernels.protocol import Assignment, Kernel, Kind
from pydelay.aliases import Multiplier
from pydelay.identities.equality import Domain, Verdict
from pysos import PolyMatrix, Solution
from pysos.aliases import Scalar

#: Constants are compared as polynomials of degree 0.
_POLYNOMIALS = PolynomialKind()
_NO_SCALARS = sympy.ImmutableMatrix(0, 0, [])


class ConstantKind(Kind[np.ndarray]):
    """The operations on arrays of floats."""

    type = np.ndarray

    def to_sympy(self, kernel: np.ndarray) -> sympy.ImmutableMatrix:
        """Return the sympy matrix, in which whole floats are integers."""
        entries = [int(v) if v.is_integer() else v for v in kernel.astype(float).ravel().tolist()]
        return sympy.ImmutableMatrix(*kernel.shape, entries)

    def converted(self, other: Kernel) -> np.ndarray:
        return np.asarray(other)

    def accepted(self, kernel: np.ndarray) -> np.ndarray | None:
        if kernel.dtype.kind not in "iuf" or kernel.ndim != 2:
            return None
        matrix = kernel.astype(float)
        return matrix if np.isfinite(matrix).all() else None

    def scalars(self, kernel: np.ndarray) -> sympy.ImmutableMatrix:
        return _NO_SCALARS

    def symbols(self, kernel: np.ndarray) -> set[sympy.Symbol]:
        return set()

    function_arguments = denominator_symbols = symbols

    def names(self, kernel: np.ndarray) -> set[str]:
        return set()

    def has_unknowns(self, kernel: np.ndarray) -> bool:
        return False

    def has_floats(self, kernel: np.ndarray) -> bool:
        """Return False: identities and selectors are arrays, and must leave an exact operator exact."""
        return False

    def is_known_polynomial(self, kernel: np.ndarray) -> bool:
        return True

    def is_empty(self, kernel: np.ndarray) -> bool:
        return not np.count_nonzero(kernel)

    def is_identity(self, kernel: np.ndarray) -> bool:
        rows, columns = kernel.shape
        return rows == columns and kernel is arithmetic.identity(rows)

    def times(self, left: Kernel, right: Kernel) -> Kernel:
        return operator.matmul(left, right)

    def total(self, kernels: Sequence[Kernel]) -> Kernel:
        return reduce(operator.add, kernels)

    def scaled(self, factor: Multiplier, kernel: np.ndarray) -> Kernel:
        """Multiply by a scalar. A fraction or a symbol makes the result exact."""
        if isinstance(factor, PolyMatrix):
            return factor * kernel
        if factor == 1:
            return kernel
        if isinstance(factor, int | float | sympy.Integer | sympy.Float):
            return float(factor) * kernel
        is_unknown = hasattr(factor, "owner")
        return PolyMatrix(kernel) * factor if is_unknown else factor * self.to_sympy(kernel)

    def trace(self, kernel: np.ndarray) -> Multiplier:
        return kernel.trace()

    def derivative(self, kernel: np.ndarray, variable: sympy.Symbol, delay: sympy.Expr) -> Kernel:
        return np.zeros(kernel.shape)

    def integral(self, kernel: np.ndarray, variable: sympy.Symbol, delay: Scalar) -> Kernel:
        return self.scaled(delay, kernel)

    def at(self, kernel: np.ndarray, variable: sympy.Symbol, value: Scalar) -> Kernel:
        return kernel

    def renamed(self, kernel: np.ndarray, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Kernel:
        return kernel

    def substituted(self, kernel: np.ndarray, values: Assignment) -> Kernel:
        return kernel

    def solved(self, kernel: np.ndarray, solution: Solution) -> Kernel:
        return solution.evaluate(kernel)

    def magnitude(self, kernel: np.ndarray, domain: Domain) -> float:
        return float(np.abs(kernel).max(initial=0.0))

    def compare(
        self,
        left: np.ndarray,
        right: np.ndarray,
        domain: Domain,
        tolerance: float,
        nearby: Callable[[], float],
        search: bool,
    ) -> Verdict:
        return _POLYNOMIALS.compare(left, right, domain, tolerance, nearby, search)

    def agree(self, left: Kernel, right: Kernel, tolerance: float, size: float) -> bool:
        return _POLYNOMIALS.agree(left, right, tolerance, size)

    def shown(self, kernel: np.ndarray) -> Kernel:
        return kernel
