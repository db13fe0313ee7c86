"""What the algebra needs of a kernel.

A kernel is a sympy matrix (exact) or a PolyMatrix (fast). A numpy array is a constant that takes
the kind of whatever it meets; where the two kinds meet, the result is a PolyMatrix. The inverse of
a solved operator has `Fitted` kernels, which absorb every polynomial whose coefficients are known.
A kernel in block symbols, or of a symbolic size, is `Words`, and absorbs every other kind.
"""

from __future__ import annotations

import itertools
import operator
from collections.abc import Callable, Mapping, Sequence
from functools import cache, reduce
from typing import TypeAlias

import numpy as np
import sympy

from pydelay.algebra.kernels import sizes, smoothness, spelling, word_proofs
from pydelay.algebra.kernels.fitted import Fitted
from pydelay.algebra.kernels.sizes import Size, Span
from pydelay.algebra.kernels.symbols import kernel_variables, renamed_exactly, require_constant, require_real
from pydelay.algebra.kernels.words import Words
from pydelay.aliases import Multiplier
from pydelay.identities import integrals
from pydelay.identities.equality import Domain, decide
from pydelay.symbols import s, theta
from pysos import Basis, ModelError, PolyMatrix
from pysos.aliases import Scalar
from pysos.memory import require_memory
from pysos.polynomials.matrix import MatrixLike
from pysos.polynomials.unknowns import Unknown

Kernel: TypeAlias = np.ndarray | sympy.MatrixBase | PolyMatrix | Fitted | Words
#: Puts values for symbols into a kernel or a delay.
Substitution: TypeAlias = Callable[[Kernel | sympy.Expr], Kernel | sympy.Expr]
#: The variable of an inner integration.
INNER = sympy.Dummy("eta")


@cache
def identity(size: Size) -> np.ndarray | Words:
    """Return the one identity of this size, which products recognize and skip."""
    if sizes.is_symbolic(size):
        return Words.selector((0, size), size)
    require_memory(
        32.0 * size**2, f"a space of size {size}", "Use fewer states, or a symbol for their number"
    )
    matrix = np.eye(size)
    matrix.setflags(write=False)
    return matrix


def zeros(rows: Size, columns: Size) -> np.ndarray | Words:
    """Return a kernel that is zero."""
    return Words((rows, columns)) if sizes.is_symbolic(rows, columns) else np.zeros((rows, columns))


def legendre(delay: Scalar) -> Basis:
    """Return the basis in which fast kernels on [-delay, 0] are kept."""
    return Basis("legendre", (-number(delay), 0.0))


def number(delay: Scalar) -> float:
    """Return a delay or a weight as a float."""
    try:
        return float(delay)
    except TypeError:
        raise ModelError(f"{delay} has no value: put numbers in with subs() before solving") from None


def require_fixed(name: str, value: Kernel | sympy.Expr) -> None:
    """Refuse, besides, what is written as a function of time."""
    if not isinstance(value, np.ndarray):
        exact = to_sympy(value) if isinstance(value, PolyMatrix | Fitted) else value
        exact = sympy.ImmutableMatrix(exact.scalars) if isinstance(exact, Words) else exact
        require_constant(name, exact)
        in_time = not exact.is_Symbol and any(str(symbol) == "t" for symbol in exact.free_symbols)
        if in_time or exact.has(sympy.core.function.AppliedUndef):
            raise ModelError(
                f"{name} must be constant, but {exact} may vary in time: write a delay that varies as a "
                "plain symbol, and give its rate to derivative()"
            )


def has_unknowns(kernel: Kernel) -> bool:
    """Tell whether a kernel depends on a program's unknowns."""
    if isinstance(kernel, sympy.MatrixBase):
        return kernel.has(Unknown)
    if isinstance(kernel, Words):
        return bool(kernel.scalars.has(Unknown))
    return isinstance(kernel, PolyMatrix) and kernel.has_unknowns


def is_known_polynomial(kernel: Kernel) -> bool:
    """Tell whether a kernel is a polynomial in the kernels' variables, with numbers for coefficients."""
    if isinstance(kernel, sympy.MatrixBase):
        own = (s, theta, INNER)
        return kernel.free_symbols <= set(own) and all(
            entry.is_polynomial(*own) and not entry.has(sympy.core.function.AppliedUndef) for entry in kernel
        )
    if isinstance(kernel, Words):
        return False
    return not has_unknowns(kernel) and set(getattr(kernel, "variables", ())) <= {s, theta, INNER}


def _as_words(name: str, kernel: Words) -> Kernel:
    as_kernel(name, sympy.Matrix(kernel.scalars))
    if any(sizes.is_symbolic(*matrix.shape) for matrix in kernel.scalars.atoms(sympy.MatrixExpr)):
        raise ModelError(f"{name} has a scalar that is made of block symbols: give it a symbol of its own")
    names = {old: new for old, new in kernel_variables(kernel.scalars).items() if old != new}
    return _simplest(kernel.applyfunc(lambda scalar: scalar.xreplace(names)) if names else kernel)


def as_kernel(name: str, value: MatrixLike) -> Kernel:
    """Accept a number, an array, a sympy expression or matrix, or a PolyMatrix."""
    if isinstance(value, PolyMatrix):
        return value[:, :]
    if isinstance(value, Words):
        return value
    if spelling.is_expression(value) and spelling.has_block_symbols(value):
        return _as_words(name, spelling.read(name, value))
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
    require_real(name, value)
    return renamed(sympy.ImmutableMatrix(value), kernel_variables(value))


def to_sympy(kernel: Kernel) -> sympy.ImmutableMatrix | sympy.MatrixExpr:
    """Convert any kernel; whole floats become integers, and block symbols a matrix expression."""
    if isinstance(kernel, Words):
        return spelling.written(kernel)
    if isinstance(kernel, np.ndarray):
        entries = [int(v) if v.is_integer() else v for v in kernel.astype(float).ravel().tolist()]
        return sympy.ImmutableMatrix(*kernel.shape, entries)
    if isinstance(kernel, Fitted):
        return kernel.to_sympy()
    return sympy.ImmutableMatrix(kernel[:, :].to_sympy() if isinstance(kernel, PolyMatrix) else kernel)


def to_words(kernel: Kernel) -> Words:
    """Convert any kernel to the kind that holds block symbols."""
    return kernel if isinstance(kernel, Words) else spelling.of_entries(to_sympy(kernel))


def _simplest(kernel: Words) -> Kernel:
    table = spelling.entries(kernel)
    return kernel if table is None else table


def to_fitted(kernel: Kernel) -> Fitted:
    """Convert a known polynomial to the kind that an inverse has."""
    return Fitted.of(to_sympy(kernel) if isinstance(kernel, Words) else kernel)


def _alike(kernels: Sequence[Kernel]) -> Sequence[Kernel]:
    if any(isinstance(k, Fitted) for k in kernels):
        if all(map(is_known_polynomial, kernels)):
            return [to_fitted(kernel) for kernel in kernels]
        return [to_sympy(kernel) for kernel in kernels]
    if any(isinstance(k, PolyMatrix) for k in kernels) or all(isinstance(k, np.ndarray) for k in kernels):
        return kernels
    return [to_sympy(kernel) for kernel in kernels]


def _is_identity(kernel: Kernel) -> bool:
    return isinstance(kernel, np.ndarray | Words) and kernel is identity(kernel.shape[0])


def times(left: Kernel, right: Kernel) -> Kernel:
    """Multiply two kernels."""
    if _is_identity(left) or _is_identity(right):
        return right if _is_identity(left) else left
    if isinstance(left, Words) or isinstance(right, Words):
        return _simplest(to_words(left) @ to_words(right))
    left, right = _alike([left, right])
    if isinstance(left, Fitted):
        return (left @ to_fitted(right)).simplest()
    return right.__rmatmul__(left) if isinstance(right, PolyMatrix) else operator.matmul(left, right)


def total(kernels: Sequence[Kernel]) -> Kernel:
    """Add kernels of one shape."""
    if len(kernels) == 1:
        return kernels[0]
    if any(isinstance(kernel, Words) for kernel in kernels):
        return _simplest(Words.sum(list(map(to_words, kernels))))
    first, *rest = kernels = _alike(kernels)
    if any(isinstance(kernel, PolyMatrix) for kernel in kernels):
        return PolyMatrix.sum(kernels)
    if isinstance(first, Fitted):
        return Fitted.sum([to_fitted(kernel) for kernel in kernels])
    return reduce(operator.add, rest, first)


def scaled(factor: Multiplier, kernel: Kernel) -> Kernel:
    """Multiply by a number, a sympy expression or a scalar PolyMatrix."""
    if isinstance(kernel, Words):
        scalar = sympy.S(factor[0, 0].to_sympy() if isinstance(factor, PolyMatrix) else factor)
        return kernel if scalar == 1 else kernel.scaled(scalar)
    if isinstance(kernel, Fitted):
        return times(kernel, scaled(factor, np.eye(kernel.shape[1])))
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


def trace(kernel: Kernel) -> Multiplier:
    """Add up the diagonal."""
    if isinstance(kernel, Words):
        return sympy.Trace(to_sympy(kernel))
    return (kernel.to_sympy() if isinstance(kernel, Fitted) else kernel).trace()


def renamed(kernel: Kernel, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Kernel:
    """Rename variables, all at once."""
    if isinstance(kernel, np.ndarray):
        return kernel
    if isinstance(kernel, Fitted):
        return kernel.renamed(names)
    if isinstance(kernel, PolyMatrix):
        return kernel.subs(names)
    if isinstance(kernel, Words):
        if kernel.free_symbols.isdisjoint(names):
            return kernel
        return kernel.applyfunc(lambda scalar: renamed_exactly(sympy.ImmutableMatrix([scalar]), names)[0])
    return renamed_exactly(kernel, names)


def at(kernel: Kernel, variable: sympy.Symbol, value: Scalar) -> Kernel:
    """Evaluate at an end of a variable's interval."""
    if isinstance(kernel, Fitted):
        return kernel.at(variable, number(value)).simplest()
    if isinstance(kernel, np.ndarray):
        return kernel
    if isinstance(kernel, PolyMatrix):
        return kernel.subs(variable, number(value) if getattr(value, "is_number", True) else value)
    return kernel.applyfunc(lambda entry: smoothness.end_value(entry, variable, sympy.S(value)))


def derivative(kernel: Kernel, variable: sympy.Symbol, delay: sympy.Expr) -> Kernel:
    """Differentiate on [-delay, 0]."""
    if isinstance(kernel, np.ndarray):
        return np.zeros(kernel.shape)
    if isinstance(kernel, Fitted):
        return kernel.diff(variable).simplest()
    if isinstance(kernel, PolyMatrix):
        return kernel.diff(variable)
    if isinstance(kernel, Words):
        return kernel.diff(variable, delay)
    return kernel.applyfunc(lambda entry: smoothness.derivative(entry, variable, delay))


def integral(kernel: Kernel, variable: sympy.Symbol, delay: Scalar) -> Kernel:
    """Integrate from -delay to 0."""
    if isinstance(kernel, np.ndarray):
        return scaled(delay, kernel)
    if isinstance(kernel, Fitted):
        return kernel.integral(variable, number(delay)).simplest()
    if isinstance(kernel, PolyMatrix):
        return kernel.integrate((variable, -number(delay) if sympy.S(delay).is_number else -delay, 0.0))
    if isinstance(kernel, Words):
        return kernel.integral(variable, sympy.S(delay))
    return kernel.applyfunc(lambda entry: integrals.integral(entry, variable, delay))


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
    """Tell, without any work, whether a kernel is plainly zero."""
    if isinstance(kernel, np.ndarray):
        return not kernel.any()
    return not kernel.todok() if isinstance(kernel, sympy.MatrixBase) else not kernel


def agree(left: Kernel, right: Kernel, tolerance: float = 1e-10, size: float = 0.0) -> bool:
    """Compare exactly, or, with floats, relative to the larger of the kernels and `size`."""
    if isinstance(left, Words) or isinstance(right, Words):
        return word_proofs.proved(to_words(left), to_words(right), Domain(), tolerance)
    difference = total([left, scaled(-1, right)])
    if isinstance(difference, sympy.MatrixBase):
        return all(decide(entry, sympy.S.Zero, Domain(), search=False).equal for entry in difference)
    largest = [PolyMatrix(kernel).largest() for kernel in (left, right)]
    return PolyMatrix(difference).largest() <= tolerance * max(*largest, size)
