"""Kernels that are `Words`: sums of products of block symbols, whose sizes may be symbols too."""

# The methods are documented in `Kind`.
# ruff: noqa: D102

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import sympy
from sympy.core.function import AppliedUndef

from pydelay.algebra.kernels import arithmetic, matrix_expressions, smoothness, word_proofs, word_witness
from pydelay.algebra.kernels.protocol import Assignment, Kernel, Kind
from pydelay.algebra.kernels.symbols import cancelled, renamed_exactly
from pydelay.algebra.kernels.words import Words
from pydelay.aliases import Multiplier
from pydelay.identities.equality import Domain, Verdict
from pysos import PolyMatrix, Solution
from pysos.aliases import Scalar
from pysos.polynomials.unknowns import Unknown


class BlockKind(Kind[Words]):
    """The operations on `Words`. A sum or a product in which no block symbol is left is a sympy matrix."""

    type = Words
    has_entries = False

    def to_sympy(self, kernel: Words) -> sympy.MatrixExpr:
        return matrix_expressions.written(kernel)

    def converted(self, other: Kernel) -> Words:
        return (
            other if isinstance(other, Words) else matrix_expressions.of_entries(arithmetic.to_sympy(other))
        )

    def scalars(self, kernel: Words) -> sympy.ImmutableMatrix:
        return sympy.ImmutableMatrix(kernel.scalars)

    def symbols(self, kernel: Words) -> set[sympy.Symbol]:
        return set(kernel.free_symbols)

    def names(self, kernel: Words) -> set[str]:
        return {letter.matrix.name for letter in kernel.letters}

    def function_arguments(self, kernel: Words) -> set[sympy.Symbol]:
        arguments = [argument for word in kernel.terms for argument in word.arguments]
        return set(sympy.Tuple(*kernel.scalars.atoms(AppliedUndef), *arguments).free_symbols)

    def denominator_symbols(self, kernel: Words) -> set[sympy.Symbol]:
        """Return no symbol, since there are no entries."""
        return set()

    def has_unknowns(self, kernel: Words) -> bool:
        return bool(kernel.scalars.has(Unknown))

    def has_floats(self, kernel: Words) -> bool:
        return bool(kernel.scalars.has(sympy.Float))

    def is_known_polynomial(self, kernel: Words) -> bool:
        return False

    def is_empty(self, kernel: Words) -> bool:
        return not kernel

    def is_identity(self, kernel: Words) -> bool:
        return kernel is arithmetic.identity(kernel.shape[0])

    def times(self, left: Kernel, right: Kernel) -> Kernel:
        return matrix_expressions.simplest(self.converted(left) @ self.converted(right))

    def total(self, kernels: Sequence[Kernel]) -> Kernel:
        return matrix_expressions.simplest(Words.sum([self.converted(kernel) for kernel in kernels]))

    def scaled(self, factor: Multiplier, kernel: Words) -> Words:
        scalar = sympy.S(factor[0, 0].to_sympy() if isinstance(factor, PolyMatrix) else factor)
        return kernel if scalar == 1 else kernel.scaled(scalar)

    def trace(self, kernel: Words) -> Multiplier:
        return sympy.Trace(self.to_sympy(kernel))

    def quotient(self, kernel: Words, divisor: sympy.Expr) -> Kernel:
        return self.tidy(self.scaled(1 / divisor, kernel))

    def tidy(self, kernel: Words) -> Kernel:
        return kernel.applyfunc(cancelled)

    def derivative(self, kernel: Words, variable: sympy.Symbol, delay: sympy.Expr) -> Kernel:
        return kernel.diff(variable, delay)

    def integral(self, kernel: Words, variable: sympy.Symbol, delay: Scalar) -> Kernel:
        return kernel.integral(variable, sympy.S(delay))

    def at(self, kernel: Words, variable: sympy.Symbol, value: Scalar) -> Kernel:
        return kernel.applyfunc(lambda scalar: smoothness.end_value(scalar, variable, sympy.S(value)))

    def renamed(self, kernel: Words, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Kernel:
        if kernel.free_symbols.isdisjoint(names):
            return kernel
        return kernel.applyfunc(lambda scalar: renamed_exactly(sympy.ImmutableMatrix([scalar]), names)[0])

    def replaced(self, kernel: Words, changes: Mapping[sympy.Symbol, sympy.Expr]) -> Kernel:
        return kernel.applyfunc(lambda scalar: scalar.subs(changes, simultaneous=True))

    def moved(self, kernel: Words, variable: sympy.Symbol, shift: sympy.Expr, slope: sympy.Expr) -> Kernel:
        return self.tidy(kernel.applyfunc(lambda scalar: scalar.subs(variable, shift + slope * variable)))

    def substituted(self, kernel: Words, values: Assignment) -> Kernel:
        """Put in values. If block symbols are left, the result is displayed in the same blocks as before."""
        result = values.in_words(kernel)
        if isinstance(result, Words) and any(kernel.cuts):
            rows, columns = (map(values.in_size, cuts) for cuts in kernel.cuts)
            return Words(result.shape, result.terms.items(), (rows, columns))
        return result

    def solved(self, kernel: Words, solution: Solution) -> Kernel:
        return kernel.applyfunc(lambda scalar: sympy.S(solution[scalar]) if scalar.has(Unknown) else scalar)

    def magnitude(self, kernel: Words, domain: Domain) -> float:
        return 0.0

    def compare(
        self,
        left: Words,
        right: Words,
        domain: Domain,
        tolerance: float,
        nearby: Callable[[], float],
        search: bool,
    ) -> Verdict:
        return word_witness.compare(left, right, domain, tolerance, search)

    def agree(self, left: Kernel, right: Kernel, tolerance: float, size: float) -> bool:
        return word_proofs.proved(self.converted(left), self.converted(right), Domain(), tolerance)

    def described(self, kernel: Words) -> str:
        return sympy.sstr(self.to_sympy(kernel), full_prec=False)
