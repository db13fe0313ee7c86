"""Kernels that are `Fitted`: piecewise polynomials in floating point, as a solved operator's inverse has."""

# The methods are documented in `Kind`.
# ruff: noqa: D102

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import sympy

from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.fitted import Fitted
from pydelay.algebra.kernels.protocol import VARIABLES, Assignment, Kernel, Kind
from pydelay.aliases import Multiplier
from pydelay.identities.equality import Domain, Verdict
from pydelay.symbols import s, theta
from pysos import Solution
from pysos.aliases import Scalar

#: A grid in s and theta is evaluated at this many values of s at a time, which bounds the memory.
_ROWS_AT_ONCE = 64


def _grid(kernels: list[Fitted], domain: Domain) -> dict[sympy.Symbol, np.ndarray]:
    """Return enough Chebyshev points on each panel to determine the polynomials there."""
    grid = {s: np.zeros(1), theta: np.zeros(1)}
    for x, delay in domain.intervals.items():
        factors = [
            f for kernel in kernels if x in kernel.variables for f in kernel.factors if f.variable == x
        ]
        edges = np.unique(np.concatenate([[-float(delay), 0.0], *(f.edges for f in factors)]))
        shares = (np.polynomial.chebyshev.chebpts1(max((f.order for f in factors), default=1)) + 1) / 2
        grid[x] = (edges[:-1, None] + np.diff(edges)[:, None] * shares).ravel()
    return grid


class PiecewiseKind(Kind[Fitted]):
    """The operations on `Fitted`, which absorbs every polynomial whose coefficients are known."""

    type = Fitted
    is_piecewise = True

    def to_sympy(self, kernel: Fitted) -> sympy.ImmutableMatrix:
        return kernel.to_sympy()

    def converted(self, other: Kernel) -> Fitted:
        return Fitted.of(other)

    def can_represent(self, other: Kernel) -> bool:
        return arithmetic.is_known_polynomial(other)

    def accepted(self, kernel: Fitted) -> None:
        """Return None, since only the library makes these kernels."""
        return None

    def symbols(self, kernel: Fitted) -> set[sympy.Symbol]:
        return set(kernel.variables)

    def names(self, kernel: Fitted) -> set[str]:
        return set(map(str, kernel.variables))

    def function_arguments(self, kernel: Fitted) -> set[sympy.Symbol]:
        return set()

    denominator_symbols = function_arguments

    def has_unknowns(self, kernel: Fitted) -> bool:
        return False

    def has_floats(self, kernel: Fitted) -> bool:
        return True

    def is_known_polynomial(self, kernel: Fitted) -> bool:
        return VARIABLES.issuperset(kernel.variables)

    def is_empty(self, kernel: Fitted) -> bool:
        return False

    def times(self, left: Kernel, right: Kernel) -> Kernel:
        return (self.converted(left) @ self.converted(right)).simplest()

    def total(self, kernels: Sequence[Kernel]) -> Kernel:
        return Fitted.sum([self.converted(kernel) for kernel in kernels])

    def scaled(self, factor: Multiplier, kernel: Fitted) -> Kernel:
        return arithmetic.times(kernel, arithmetic.scaled(factor, np.eye(kernel.shape[1])))

    def derivative(self, kernel: Fitted, variable: sympy.Symbol, delay: sympy.Expr) -> Kernel:
        return kernel.diff(variable).simplest()

    def integral(self, kernel: Fitted, variable: sympy.Symbol, delay: Scalar) -> Kernel:
        return kernel.integral(variable, arithmetic.number(delay)).simplest()

    def at(self, kernel: Fitted, variable: sympy.Symbol, value: Scalar) -> Kernel:
        return kernel.at(variable, arithmetic.number(value)).simplest()

    def renamed(self, kernel: Fitted, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Kernel:
        return kernel.renamed(names)

    def substituted(self, kernel: Fitted, values: Assignment) -> Kernel:
        return kernel

    def solved(self, kernel: Fitted, solution: Solution) -> Kernel:
        return kernel

    def magnitude(self, kernel: Fitted, domain: Domain) -> float:
        coarse = {x: axis[:: len(axis) // _ROWS_AT_ONCE + 1] for x, axis in _grid([kernel], domain).items()}
        return float(np.abs(kernel.sampled(coarse)).max())

    def compare(
        self,
        left: Fitted,
        right: Fitted,
        domain: Domain,
        tolerance: float,
        nearby: Callable[[], float],
        search: bool,
    ) -> Verdict:
        """Compare the values at enough points of each panel to determine both kernels."""
        grid, allowed = _grid([left, right], domain), tolerance * nearby()
        for first in range(0, len(grid[s]), _ROWS_AT_ONCE):
            part = grid | {s: grid[s][first : first + _ROWS_AT_ONCE]}
            gaps = np.abs(left.sampled(part) - right.sampled(part))
            if not gaps.max() <= allowed:
                i, j, *place = map(int, np.unravel_index(gaps.argmax(), gaps.shape))
                where = ", ".join(
                    f"{x} = {part[x][k]:.6g}" for x, k in ((s, i), (theta, j)) if x in domain.intervals
                )
                return Verdict(False, f"entry {tuple(place)}, at {where}: {gaps.max():.6g} apart")
        return Verdict(True)

    def is_large(self, kernel: Fitted) -> bool:
        return True

    def shown(self, kernel: Fitted) -> Kernel:
        return kernel

    def described(self, kernel: Fitted) -> str:
        return repr(kernel)
