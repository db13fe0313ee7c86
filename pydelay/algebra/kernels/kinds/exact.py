"""Kernels that are sympy matrices, whose entries may be any real expressions."""

# The methods are documented in `Kind`.
# ruff: noqa: D102

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import reduce

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from pydelay.algebra.kernels import arithmetic, smoothness
from pydelay.algebra.kernels.protocol import VARIABLES, Kernel, Kind
from pydelay.algebra.kernels.symbols import cancelled, renamed_exactly
from pydelay.aliases import Multiplier
from pydelay.identities import integrals
from pydelay.identities.atoms import is_small
from pydelay.identities.equality import Domain, Verdict, decide
from pydelay.identities.rounding import RESIDUE, has_floats, typical_size
from pysos import PolyMatrix, Solution
from pysos.aliases import Scalar
from pysos.polynomials.unknowns import Unknown

#: The search for a counterexample is slow, so it ends after this many entries that it cannot decide.
_MOST_UNDECIDED = 3
#: Printing a kernel with more nodes than this in its expression trees would take seconds.
_MOST_NODES = 5000


class ExactKind(Kind[sympy.MatrixBase]):
    """The operations on sympy matrices. The other kinds use these for what they do not define."""

    type = sympy.MatrixBase
    has_exact_entries = True

    def to_sympy(self, kernel: sympy.MatrixBase) -> sympy.ImmutableMatrix:
        return kernel.as_immutable()

    def converted(self, other: Kernel) -> sympy.ImmutableMatrix:
        return arithmetic.to_sympy(other)

    def accepted(self, kernel: sympy.MatrixBase) -> None:
        return None

    def symbols(self, kernel: sympy.MatrixBase) -> set[sympy.Symbol]:
        return set(kernel.free_symbols)

    def names(self, kernel: sympy.MatrixBase) -> set[str]:
        return {atom.name for atom in kernel.atoms(sympy.Symbol, AppliedUndef)}

    def function_arguments(self, kernel: sympy.MatrixBase) -> set[sympy.Symbol]:
        return set(sympy.Tuple(*kernel.atoms(AppliedUndef)).free_symbols)

    def denominator_symbols(self, kernel: sympy.MatrixBase) -> set[sympy.Symbol]:
        denominators = (power.base for power in kernel.atoms(sympy.Pow) if power.exp.is_negative)
        return {symbol for denominator in denominators for symbol in denominator.free_symbols}

    def has_unknowns(self, kernel: sympy.MatrixBase) -> bool:
        return kernel.has(Unknown)

    def has_floats(self, kernel: sympy.MatrixBase) -> bool:
        return kernel.has(sympy.Float)

    def is_known_polynomial(self, kernel: sympy.MatrixBase) -> bool:
        return kernel.free_symbols <= VARIABLES and all(
            entry.is_polynomial(*VARIABLES) and not entry.has(AppliedUndef) for entry in kernel
        )

    def is_empty(self, kernel: sympy.MatrixBase) -> bool:
        return not kernel.todok()

    def times(self, left: Kernel, right: Kernel) -> Kernel:
        return self.converted(left) @ self.converted(right)

    def total(self, kernels: Sequence[Kernel]) -> Kernel:
        return reduce(operator.add, map(self.converted, kernels))

    def scaled(self, factor: Multiplier, kernel: sympy.MatrixBase) -> Kernel:
        if isinstance(factor, PolyMatrix):
            return factor * kernel
        return kernel if factor == 1 else factor * self.to_sympy(kernel)

    def quotient(self, kernel: sympy.MatrixBase, divisor: sympy.Expr) -> Kernel:
        return self.tidy(self.scaled(1 / divisor, self.to_sympy(kernel)))

    def tidy(self, kernel: sympy.MatrixBase) -> Kernel:
        return kernel.applyfunc(cancelled)

    def derivative(self, kernel: sympy.MatrixBase, variable: sympy.Symbol, delay: sympy.Expr) -> Kernel:
        return kernel.applyfunc(lambda entry: smoothness.derivative(entry, variable, delay))

    def integral(self, kernel: sympy.MatrixBase, variable: sympy.Symbol, delay: Scalar) -> Kernel:
        return kernel.applyfunc(lambda entry: integrals.integral(entry, variable, delay))

    def at(self, kernel: sympy.MatrixBase, variable: sympy.Symbol, value: Scalar) -> Kernel:
        return kernel.applyfunc(lambda entry: smoothness.end_value(entry, variable, sympy.S(value)))

    def renamed(self, kernel: sympy.MatrixBase, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Kernel:
        return renamed_exactly(kernel, names)

    def replaced(self, kernel: sympy.MatrixBase, changes: Mapping[sympy.Symbol, sympy.Expr]) -> Kernel:
        return kernel.applyfunc(lambda entry: entry.subs(changes, simultaneous=True))

    def moved(
        self, kernel: sympy.MatrixBase, variable: sympy.Symbol, shift: sympy.Expr, slope: sympy.Expr
    ) -> Kernel:
        return self.tidy(self.to_sympy(kernel).subs(variable, shift + slope * variable))

    def solved(self, kernel: sympy.MatrixBase, solution: Solution) -> Kernel:
        found = sympy.ImmutableMatrix(solution[kernel])
        return PolyMatrix(found) if self.is_known_polynomial(found) else found

    def magnitude(self, kernel: sympy.MatrixBase, domain: Domain) -> float:
        return max((typical_size(entry, domain.intervals) for entry in kernel), default=0.0)

    def compare(
        self,
        left: sympy.MatrixBase,
        right: sympy.MatrixBase,
        domain: Domain,
        tolerance: float,
        nearby: Callable[[], float],
        search: bool,
    ) -> Verdict:
        inexact = left != right and (has_floats(left) or has_floats(right))
        residue, undecided = RESIDUE * tolerance * nearby() if inexact else 0.0, 0
        for place in np.ndindex(left.shape):
            verdict = decide(left[place], right[place], domain, tolerance, residue, search)
            if verdict.equal is False:
                return Verdict(False, f"entry {place}, {verdict.witness}")
            undecided += verdict.equal is None
            if undecided >= (_MOST_UNDECIDED if search else 1):
                break
        return Verdict(None if undecided else True)

    def agree(self, left: Kernel, right: Kernel, tolerance: float, size: float) -> bool:
        difference = self.converted(left) - self.converted(right)
        return all(decide(entry, sympy.S.Zero, Domain(), search=False).equal for entry in difference)

    def described(self, kernel: sympy.MatrixBase) -> str:
        matrix = kernel.applyfunc(lambda entry: sympy.expand(entry) if is_small(entry) else entry)
        excess = itertools.islice(sympy.preorder_traversal(sympy.Tuple(*matrix)), _MOST_NODES, None)
        if next(excess, None) is not None:
            return "(too long to show)"
        order = "none" if matrix.has(sympy.Integral) else None
        return sympy.sstr(matrix.tolist(), full_prec=False, order=order)
