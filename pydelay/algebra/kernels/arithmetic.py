"""Making kernels, reading them from a user's input, and computing with them.

Each operation looks up the kind of its operands, which `protocol` defines, and leaves the work to that kind.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Mapping, Sequence
from functools import cache
from typing import TypeAlias

import numpy as np
import sympy

from pydelay.algebra.kernels import matrix_expressions, sizes
from pydelay.algebra.kernels.protocol import Kernel, common_kind, find_kind, kind_of
from pydelay.algebra.kernels.sizes import Size, Span
from pydelay.algebra.kernels.symbols import kernel_variables, require_constant, require_real
from pydelay.algebra.kernels.words import Words
from pydelay.aliases import Multiplier
from pydelay.identities.equality import Domain, Verdict
from pysos import Basis, ModelError
from pysos.aliases import Scalar
from pysos.memory import require_memory
from pysos.polynomials.matrix import MatrixLike

#: Puts values for symbols into a kernel or a delay.
Substitution: TypeAlias = Callable[[Kernel | sympy.Expr], Kernel | sympy.Expr]


@cache
def identity(size: Size) -> Kernel:
    """Return the one identity of this size, which products recognize and skip."""
    if sizes.is_symbolic(size):
        return Words.selector((0, size), size)
    require_memory(
        32.0 * size**2, f"a space of size {size}", "Use fewer states, or a symbol for their number"
    )
    matrix = np.eye(size)
    matrix.setflags(write=False)
    return matrix


def zeros(rows: Size, columns: Size) -> Kernel:
    """Return a kernel that is zero."""
    return Words((rows, columns)) if sizes.is_symbolic(rows, columns) else np.zeros((rows, columns))


def legendre(delay: Scalar) -> Basis:
    """Return the basis in which polynomial kernels on [-delay, 0] are kept."""
    return Basis("legendre", (-number(delay), 0.0))


def number(delay: Scalar) -> float:
    """Return a delay or a weight as a float."""
    try:
        return float(delay)
    except TypeError:
        raise ModelError(f"{delay} has no value: put numbers in with subs() before solving") from None


def require_fixed(name: str, value: Kernel | sympy.Expr) -> None:
    """Refuse a kernel or a scalar that is not real, or depends on s, on theta or on the time."""
    kind = find_kind(value)
    exact: sympy.Expr = value if kind is None else kind.scalars(value)
    if exact.is_Number or (exact.is_Matrix and 0 in exact.shape):
        return
    require_constant(name, exact)
    in_time = not exact.is_Symbol and any(str(symbol) == "t" for symbol in exact.free_symbols)
    if in_time or exact.has(sympy.core.function.AppliedUndef):
        raise ModelError(
            f"{name} must be constant, but {exact} may vary in time: write a delay that varies as a "
            "plain symbol, and give its rate to derivative()"
        )


def has_unknowns(kernel: Kernel) -> bool:
    """Tell whether a kernel depends on a program's unknowns."""
    return kind_of(kernel).has_unknowns(kernel)


def is_known_polynomial(kernel: Kernel) -> bool:
    """Tell whether a kernel is a polynomial in the kernels' variables, with numbers for coefficients."""
    return kind_of(kernel).is_known_polynomial(kernel)


def _as_words(name: str, kernel: Words) -> Kernel:
    as_kernel(name, sympy.Matrix(kernel.scalars))
    if any(sizes.is_symbolic(*matrix.shape) for matrix in kernel.scalars.atoms(sympy.MatrixExpr)):
        raise ModelError(f"{name} has a scalar that is made of block symbols: give it a symbol of its own")
    names = {old: new for old, new in kernel_variables(kernel.scalars).items() if old != new}
    return matrix_expressions.simplest(
        kernel.applyfunc(lambda scalar: scalar.xreplace(names)) if names else kernel
    )


def as_kernel(name: str, value: MatrixLike) -> Kernel:
    """Accept a number, an array, a sympy expression or matrix, or a PolyMatrix."""
    kind = find_kind(value)
    if kind is not None and (kernel := kind.accepted(value)) is not None:
        return kernel
    if matrix_expressions.is_expression(value) and matrix_expressions.has_block_symbols(value):
        return _as_words(name, matrix_expressions.read(name, value))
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
    require_real(name, value)
    return renamed(sympy.ImmutableMatrix(value), kernel_variables(value))


def to_sympy(kernel: Kernel) -> sympy.ImmutableMatrix | sympy.MatrixExpr:
    """Convert any kernel; whole floats become integers, and block symbols a matrix expression."""
    return kind_of(kernel).to_sympy(kernel)


def times(left: Kernel, right: Kernel) -> Kernel:
    """Multiply two kernels."""
    if kind_of(left).is_identity(left):
        return right
    if kind_of(right).is_identity(right):
        return left
    return common_kind((left, right)).times(left, right)


def total(kernels: Sequence[Kernel]) -> Kernel:
    """Add kernels of one shape."""
    return kernels[0] if len(kernels) == 1 else common_kind(kernels).total(kernels)


def scaled(factor: Multiplier, kernel: Kernel) -> Kernel:
    """Multiply by a number, a sympy expression or a scalar PolyMatrix."""
    return kind_of(kernel).scaled(factor, kernel)


def transposed(kernel: Kernel) -> Kernel:
    """Transpose, and leave the variables alone."""
    return kernel if kind_of(kernel).is_identity(kernel) else kernel.T


def trace(kernel: Kernel) -> Multiplier:
    """Add up the diagonal."""
    return kind_of(kernel).trace(kernel)


def renamed(kernel: Kernel, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Kernel:
    """Rename variables, all at once."""
    return kind_of(kernel).renamed(kernel, names)


def at(kernel: Kernel, variable: sympy.Symbol, value: Scalar) -> Kernel:
    """Evaluate at an end of a variable's interval."""
    return kind_of(kernel).at(kernel, variable, value)


def derivative(kernel: Kernel, variable: sympy.Symbol, delay: sympy.Expr) -> Kernel:
    """Differentiate on [-delay, 0]."""
    return kind_of(kernel).derivative(kernel, variable, delay)


def integral(kernel: Kernel, variable: sympy.Symbol, delay: Scalar) -> Kernel:
    """Integrate from -delay to 0."""
    return kind_of(kernel).integral(kernel, variable, delay)


def rows_of_identity(span: Span, size: Size, cuts: Sequence[Size] = ()) -> Kernel:
    """Return the kernel that takes some rows out of a vector, whose parts end at `cuts`."""
    if span == (0, size):
        return identity(size)
    if sizes.is_symbolic(*span, size):
        return Words.selector(span, size, cuts)
    return np.eye(span[1] - span[0], size, span[0])


def selector(lengths: Sequence[Size], k: int) -> Kernel:
    """Return the rows of the identity that take part k out of a stack of parts."""
    cuts = [sizes.plain(cut) for cut in itertools.accumulate(lengths, initial=0)]
    return rows_of_identity((cuts[k], cuts[k + 1]), cuts[-1], cuts)


def is_empty(kernel: Kernel) -> bool:
    """Tell whether a kernel is zero as it is stored, without simplifying it."""
    return kind_of(kernel).is_empty(kernel)


def agree(left: Kernel, right: Kernel, tolerance: float = 1e-10, size: float = 0.0) -> bool:
    """Compare exactly, or, with floats, relative to the larger of the kernels and `size`."""
    return common_kind((left, right)).agree(left, right, tolerance, size)


def comparable(left: Kernel, right: Kernel) -> tuple[Kernel, Kernel]:
    """Convert two kernels to the kind in which they are best compared."""
    return common_kind((left, right)).comparable(left, right)


def compare(
    left: Kernel, right: Kernel, domain: Domain, tolerance: float, nearby: Callable[[], float], search: bool
) -> Verdict:
    """Decide whether two kernels are equal on a domain; `Kind.compare` explains the arguments."""
    if left.shape != right.shape:
        return Verdict(False, f"the shapes are {left.shape} and {right.shape}")
    left, right = comparable(left, right)
    return common_kind((left, right)).compare(left, right, domain, tolerance, nearby, search)
