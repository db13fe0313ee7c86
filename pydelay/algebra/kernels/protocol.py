"""The operations that every kind of kernel provides, and the lookup of a kernel's kind.

A kernel is a matrix that may depend on s, on theta and on parameters. It is stored as a numpy array, a sympy
matrix, a PolyMatrix or another type, and a `Kind` holds the operations on one such type.

**The rule for mixing.** When kernels of several kinds are added, multiplied or compared, the kind that was
registered last wins, and converts the others. If the winner cannot represent them all, the operation is done
on sympy matrices. `common_kind` applies this rule.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, ClassVar, Generic, Protocol, TypeVar

import sympy

from pydelay.aliases import Multiplier
from pydelay.identities.equality import Domain, Verdict
from pydelay.symbols import s, theta
from pysos import Basis, Solution
from pysos.aliases import Scalar

#: The variable of an inner integration.
INNER = sympy.Dummy("eta")
#: The symbols of a kernel that are not parameters.
VARIABLES = frozenset((s, theta, INNER))


class Kernel(Protocol):
    """What a kernel has by itself. Everything else is asked of its kind."""

    @property
    def shape(self) -> tuple[Any, ...]:
        """The numbers of rows and columns, which may be symbols."""

    @property
    def T(self) -> Kernel:
        """The transpose."""


class Assignment(Protocol):
    """Values for symbols, as `values.Values` holds them."""

    scalars: dict[sympy.Basic, Any]

    def in_size(self, size: Any) -> Any:
        """Substitute in a number of rows or columns."""

    def in_scalar(self, value: sympy.Expr) -> sympy.Expr:
        """Substitute in a sympy expression, or in each entry of a sympy matrix."""

    def in_words(self, kernel: Any) -> Kernel:
        """Substitute in a sum of products of block symbols."""


K = TypeVar("K", bound=Kernel)


class Kind(ABC, Generic[K]):
    """The operations on kernels of one type.

    A subclass must give `type`, `to_sympy` and `converted`. Every other operation is by default done on the
    sympy matrix, which is right but slow, and returns a sympy matrix. Override those that should keep the
    type. An argument named `kernel` has this kind; the others may have any kind that this one wins over.
    """

    #: The class of the kernels.
    type: ClassVar[type]
    #: Whether a kernel is a table of entries. One in block symbols is not.
    has_entries: ClassVar[bool] = True
    #: Whether the entries are stored as sympy expressions, so that their coefficients are not rounded.
    has_exact_entries: ClassVar[bool] = False
    #: Whether the entries must be polynomials, in the parameters too.
    is_polynomial: ClassVar[bool] = False
    #: Whether the entries are piecewise polynomials, which no cone takes.
    is_piecewise: ClassVar[bool] = False
    #: The place in the order of registration.
    rank: int

    # Conversions

    @abstractmethod
    def to_sympy(self, kernel: K) -> sympy.ImmutableMatrix | sympy.MatrixExpr:
        """Return the kernel as a sympy matrix or, if it has no entries, as a matrix expression."""

    @abstractmethod
    def converted(self, other: Kernel) -> K:
        """Convert a kernel of this kind, or of one that this kind wins over."""

    def can_represent(self, other: Kernel) -> bool:
        """Tell whether this kind can take a kernel of a kind that it wins over."""
        return True

    def accepted(self, kernel: K) -> K | None:
        """Return a kernel that a user gave, or None if it must be read and checked entry by entry."""
        return kernel

    def in_bases(self, other: Kernel, bases: Mapping[sympy.Symbol, Basis]) -> Kernel:
        """Prepare a kernel to be multiplied with one of this kind, if this kind depends on a basis."""
        return other

    def as_scalar(self, kernel: K) -> Multiplier:
        """Return the entry of a 1 x 1 kernel."""
        return self.to_sympy(kernel)[0, 0]

    # Questions

    def scalars(self, kernel: K) -> sympy.ImmutableMatrix:
        """Return the scalar expressions in a kernel that may hold symbols."""
        return self.to_sympy(kernel)

    def symbols(self, kernel: K) -> set[sympy.Symbol]:
        """Return the variables and the parameters."""
        return _exact().symbols(self.to_sympy(kernel))

    def names(self, kernel: K) -> set[str]:
        """Return the names of the symbols and unknown functions or, without entries, of the block symbols."""
        return _exact().names(self.to_sympy(kernel))

    def function_arguments(self, kernel: K) -> set[sympy.Symbol]:
        """Return the symbols that unknown functions, scalar or matrix, are applied to."""
        return _exact().function_arguments(self.to_sympy(kernel))

    def denominator_symbols(self, kernel: K) -> set[sympy.Symbol]:
        """Return the symbols that occur in the denominator of an entry."""
        return _exact().denominator_symbols(self.to_sympy(kernel))

    def has_unknowns(self, kernel: K) -> bool:
        """Tell whether a kernel depends on a program's unknowns."""
        return _exact().has_unknowns(self.to_sympy(kernel))

    def has_floats(self, kernel: K) -> bool:
        """Tell whether a kernel is to be taken as rounded, so that exact methods gain nothing."""
        return _exact().has_floats(self.to_sympy(kernel))

    def is_known_polynomial(self, kernel: K) -> bool:
        """Tell whether a kernel is a polynomial in `VARIABLES`, or piecewise one, with known coefficients."""
        return _exact().is_known_polynomial(self.to_sympy(kernel))

    def is_empty(self, kernel: K) -> bool:
        """Tell whether a kernel is zero as it is stored, without simplifying it."""
        return _exact().is_empty(self.to_sympy(kernel))

    def is_identity(self, kernel: K) -> bool:
        """Tell whether a kernel is the shared identity of `arithmetic.identity`, which products skip."""
        return False

    # Arithmetic

    def times(self, left: Kernel, right: Kernel) -> Kernel:
        """Multiply two kernels."""
        return _exact().times(left, right)

    def total(self, kernels: Sequence[Kernel]) -> Kernel:
        """Add two or more kernels of one shape."""
        return _exact().total(kernels)

    def scaled(self, factor: Multiplier, kernel: K) -> Kernel:
        """Multiply by a number, a sympy expression or a scalar PolyMatrix."""
        return _exact().scaled(factor, self.to_sympy(kernel))

    def trace(self, kernel: K) -> Multiplier:
        """Add up the diagonal."""
        return self.to_sympy(kernel).trace()

    def quotient(self, kernel: K, divisor: sympy.Expr) -> Kernel | None:
        """Divide by an expression in parameters; None if this kind cannot represent the result."""
        return _exact().quotient(self.to_sympy(kernel), divisor)

    def tidy(self, kernel: K) -> Kernel:
        """Cancel common factors, if this kind can have any."""
        return kernel

    # Calculus

    def derivative(self, kernel: K, variable: sympy.Symbol, delay: sympy.Expr) -> Kernel:
        """Differentiate on [-delay, 0], and refuse a kernel that may jump there."""
        return _exact().derivative(self.to_sympy(kernel), variable, delay)

    def integral(self, kernel: K, variable: sympy.Symbol, delay: Scalar) -> Kernel:
        """Integrate from -delay to 0."""
        return _exact().integral(self.to_sympy(kernel), variable, delay)

    def at(self, kernel: K, variable: sympy.Symbol, value: Scalar) -> Kernel:
        """Evaluate at an end of a variable's interval."""
        return _exact().at(self.to_sympy(kernel), variable, value)

    # Substitution

    def renamed(self, kernel: K, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Kernel:
        """Rename variables, all at once."""
        return _exact().renamed(self.to_sympy(kernel), names)

    def replaced(self, kernel: K, changes: Mapping[sympy.Symbol, sympy.Expr]) -> Kernel:
        """Replace symbols by expressions, all at once."""
        return _exact().replaced(self.to_sympy(kernel), changes)

    def moved(self, kernel: K, variable: sympy.Symbol, shift: sympy.Expr, slope: sympy.Expr) -> Kernel:
        """Replace a variable by shift + slope * variable."""
        return _exact().moved(self.to_sympy(kernel), variable, shift, slope)

    def stretched(
        self, kernel: K, variable: sympy.Symbol, near: sympy.Expr, length: sympy.Expr
    ) -> Kernel | None:
        """Carry a kernel from [-1, 0] to [-near - length, -near]; None if this kind cannot represent that."""
        return self.moved(kernel, variable, near / length, 1 / length)

    def substituted(self, kernel: K, values: Assignment) -> Kernel:
        """Put in a user's values for parameters, sizes and block symbols."""
        return values.in_scalar(self.to_sympy(kernel))

    def solved(self, kernel: K, solution: Solution) -> Kernel:
        """Put in the values that a solution gives to a program's unknowns."""
        return _exact().solved(self.to_sympy(kernel), solution)

    # Comparison

    def magnitude(self, kernel: K, domain: Domain) -> float:
        """Estimate how large a kernel is on its intervals; entries with parameters do not count."""
        return _exact().magnitude(self.to_sympy(kernel), domain)

    def comparable(self, left: Kernel, right: Kernel) -> tuple[Kernel, Kernel]:
        """Convert two kernels to the kind in which they are best compared."""
        return self.converted(left), self.converted(right)

    def compare(
        self, left: K, right: K, domain: Domain, tolerance: float, nearby: Callable[[], float], search: bool
    ) -> Verdict:
        """Decide whether two kernels of one shape, as `comparable` returns them, are equal on a domain.

        `tolerance` is relative, and applies only to floats. `nearby` returns the size of the terms that may
        have cancelled in the kernels. With `search`, a counterexample is sought where no proof is found.
        """
        return _exact().compare(self.to_sympy(left), self.to_sympy(right), domain, tolerance, nearby, search)

    def agree(self, left: Kernel, right: Kernel, tolerance: float, size: float) -> bool:
        """Tell whether two kernels are proved equal for all values of their symbols.

        Floats are compared within `tolerance` times the larger of the kernels and `size`.
        """
        return _exact().agree(left, right, tolerance, size)

    def is_symmetric(self, kernel: K, delay: sympy.Expr) -> bool | None:
        """Decide if a kernel in s on [-delay, 0] is symmetric; None leaves that to `compare`."""
        return None

    # Display

    def is_large(self, kernel: K) -> bool:
        """Tell whether a kernel is plainly too large to write as a formula."""
        return False

    def shown(self, kernel: K) -> Kernel | str:
        """Return what the summary of an operator shows for a kernel."""
        return self.to_sympy(kernel)

    def described(self, kernel: K) -> str:
        """Write a kernel on one line, for the message of a failed assertion."""
        return _exact().described(self.to_sympy(kernel))


_KINDS: list[Kind[Any]] = []
#: The kind, or None, of each class that has been looked up.
_FOUND: dict[type, Kind[Any] | None] = {}
_SYMPY_MATRIX = sympy.ImmutableMatrix([0])


def register(*kinds: Kind[Any]) -> None:
    """Add kinds, each of which wins over all that came before it."""
    for kind in kinds:
        kind.rank = len(_KINDS)
        _KINDS.append(kind)
    _FOUND.clear()


def find_kind(value: object) -> Kind[Any] | None:
    """Return the kind of a kernel, or None for a value that is no kernel."""
    if type(value) not in _FOUND:
        _FOUND[type(value)] = next((kind for kind in reversed(_KINDS) if isinstance(value, kind.type)), None)
    return _FOUND[type(value)]


def kind_of(kernel: Kernel) -> Kind[Any]:
    """Return the operations on a kernel."""
    if (kind := _FOUND.get(type(kernel)) or find_kind(kernel)) is None:
        raise TypeError(f"{type(kernel).__name__} is not a registered kind of kernel")
    return kind


def _exact() -> Kind[Any]:
    """Return the kind of sympy matrices, to which every other kind can convert."""
    return kind_of(_SYMPY_MATRIX)


def common_kind(kernels: Sequence[Kernel]) -> Kind[Any]:
    """Return the kind that adds, multiplies or compares some kernels, by this module's rule for mixing."""
    winner = kind_of(kernels[0])
    for kernel in kernels[1:]:
        if (kind := kind_of(kernel)).rank > winner.rank:
            winner = kind
    return winner if all(map(winner.can_represent, kernels)) else _exact()
