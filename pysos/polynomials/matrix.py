"""Matrices of polynomials that are affine in the unknowns."""

from __future__ import annotations

import numbers
import operator
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, wraps
from itertools import accumulate
from typing import Protocol, TypeAlias, TypeVar

import numpy as np
import sympy
from numpy.typing import ArrayLike
from scipy import sparse

from pysos.aliases import Matrix
from pysos.arguments import whole
from pysos.errors import ModelError
from pysos.polynomials import calculus, nonlinear
from pysos.polynomials.bases import Basis, as_basis
from pysos.polynomials.convert import read_sympy, write_sympy
from pysos.polynomials.relations import Inequality
from pysos.polynomials.terms import COLUMN, ROW, TAG, TERM, Terms, assemble, multiply, shared_bases
from pysos.polynomials.unknowns import Unknowns

_OPERANDS = (numbers.Number, np.ndarray, sympy.Expr, sympy.MatrixBase, sympy.Poly, list, tuple)
#: A matrix with more coefficients than this would fill the screen, and is shown as a summary.
_LARGEST_SHOWN = 120
_Result = TypeVar("_Result")
_Index: TypeAlias = int | np.integer | slice | list[int] | np.ndarray


class _Solved(Protocol):
    def _values_for(self, owner: Unknowns, count: int) -> np.ndarray: ...


def _binary(
    method: Callable[[PolyMatrix, PolyMatrix], _Result],
) -> Callable[[PolyMatrix, MatrixLike], _Result]:
    @wraps(method)
    def converting(self: PolyMatrix, other: MatrixLike) -> _Result:
        if not isinstance(other, (PolyMatrix, *_OPERANDS)) and not sparse.issparse(other):
            return NotImplemented
        return method(self, PolyMatrix(other, self._terms.bases, strict=False))

    return converting


class PolyMatrix:
    """A matrix of polynomials, affine in a program's unknowns, on sparse coefficients.

    It mixes with numbers, numpy arrays and sympy expressions on either side of ``+``, ``-``,
    ``*`` and ``@``. As in sympy, ``*`` between matrices is the matrix product. ``>=`` and ``<=``
    make a relation for `Program.add`; between symmetric matrices, that the difference is semidefinite.

    Parameters
    ----------
    value : number, array_like, sympy expression or matrix, or PolyMatrix
        The polynomials. A flat sequence is a column.
    bases : mapping of sympy.Symbol to Basis or str, optional
        The basis of each indeterminate. The default is monomials in every symbol.
    strict : bool
        Whether a symbol that `bases` does not list is an error.

    Examples
    --------
    >>> x = sympy.Symbol("x")
    >>> p = PolyMatrix([[1, x], [x, x**2]], {x: "legendre"})
    >>> (p @ p).diff(x).subs(x, 1).to_array().round(12)
    array([[2., 4.],
           [4., 6.]])
    """

    __array_ufunc__ = None
    _op_priority = 100.0
    _iterable = False
    _terms: Terms
    _scalar: bool

    def __init__(
        self, value: MatrixLike, bases: Mapping[sympy.Symbol, Basis | str] | None = None, strict: bool = True
    ):
        chosen = {variable: as_basis(basis) for variable, basis in bases.items()} if bases else {}
        strict = strict and bases is not None
        if not isinstance(value, PolyMatrix):
            self._terms, self._scalar = _read(value, chosen, strict)
        elif strict:
            for variable in value.variables:
                if variable not in chosen:
                    read_sympy(sympy.Matrix([variable]), chosen)
            self._terms, self._scalar = value._terms.converted(chosen), value._scalar
        else:
            self._terms, self._scalar = value._terms, value._scalar

    @classmethod
    def _of(cls, terms: Terms, scalar: bool = False) -> PolyMatrix:
        matrix = cls.__new__(cls)
        matrix._terms, matrix._scalar = terms, scalar
        return matrix

    @classmethod
    def block(cls, rows: Sequence[Sequence[MatrixLike | None]]) -> PolyMatrix:
        """Build a matrix from rows of blocks; ``None`` is a zero block whose size the others give."""
        parts = {
            (i, j): cls(part)._terms
            for i, row in enumerate(rows)
            for j, part in enumerate(row)
            if part is not None
        }
        if len({len(row) for row in rows}) > 1:
            raise ModelError("the rows of a block matrix must have equal numbers of blocks")
        heights, widths = [0] * len(rows), [0] * (len(rows[0]) if len(rows) else 0)
        for (i, j), part in parts.items():
            heights[i], widths[j] = part.shape
        for (i, j), part in parts.items():
            if part.shape != (heights[i], widths[j]):
                raise ModelError(f"block ({i}, {j}) has shape {part.shape}, not {heights[i], widths[j]}")
        top, left = list(accumulate(heights, initial=0)), list(accumulate(widths, initial=0))
        return cls._of(assemble((top[-1], left[-1]), [(top[i], left[j], p) for (i, j), p in parts.items()]))

    @classmethod
    def sum(cls, parts: Sequence[MatrixLike]) -> PolyMatrix:
        """Add one or more matrices of one shape, faster than by repeated ``+``."""
        bases = shared_bases([part._terms for part in parts if isinstance(part, PolyMatrix)])
        matrices = [cls(part, bases, strict=False) for part in parts]
        if len(shapes := {matrix.shape for matrix in matrices}) != 1:
            raise ModelError(f"sum needs matrices of one shape, not {sorted(shapes)}")
        terms = assemble(shapes.pop(), [(0, 0, matrix._terms) for matrix in matrices])
        return cls._of(terms, all(matrix._scalar for matrix in matrices))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self._terms.shape

    @property
    def variables(self) -> tuple[sympy.Symbol, ...]:
        """The indeterminates that occur."""
        return tuple(self._terms.bases)

    @property
    def has_unknowns(self) -> bool:
        """Whether any coefficient depends on an unknown."""
        return self._terms.owner is not None

    @property
    def T(self) -> PolyMatrix:
        """The transpose."""
        return self._of(self._terms.transposed(), self._scalar)

    def degree(self, variable: sympy.Symbol | None = None) -> int:
        """Return the degree in one indeterminate, or the total degree."""
        if variable is None:
            return int(self._terms.exponents.sum(axis=1).max())
        return self._terms.degree(variable)

    def largest(self) -> float:
        """Return the largest magnitude among the coefficients, those of unknowns included."""
        terms = self._terms.folded() if self.has_unknowns else self._terms
        return float(np.abs(terms.values).max(initial=0.0))

    def __bool__(self) -> bool:
        return bool(len(self._terms.values))

    def __neg__(self) -> PolyMatrix:
        return self._times(-1.0)

    def __pos__(self) -> PolyMatrix:
        return self

    @nonlinear.or_sympy(operator.add)
    @_binary
    def __add__(self, other: PolyMatrix) -> PolyMatrix:
        if self.shape != other.shape:
            for zero, matrix in ((self, other), (other, self)):
                if zero._scalar and not zero:
                    return matrix
            raise ModelError(f"cannot add shapes {self.shape} and {other.shape}")
        terms = assemble(self.shape, [(0, 0, self._terms), (0, 0, other._terms)])
        return self._of(terms, self._scalar and other._scalar)

    __radd__ = __add__

    @nonlinear.or_sympy(operator.sub)
    @_binary
    def __sub__(self, other: PolyMatrix) -> PolyMatrix:
        return self + -other

    @nonlinear.or_sympy(lambda right, left: left - right)
    @_binary
    def __rsub__(self, other: PolyMatrix) -> PolyMatrix:
        return other + -self

    @nonlinear.or_sympy(operator.mul, product=True)
    def __mul__(self, other: MatrixLike) -> PolyMatrix:
        return self._star(other, PolyMatrix.__matmul__)

    @nonlinear.or_sympy(lambda right, left: left * right, product=True)
    def __rmul__(self, other: MatrixLike) -> PolyMatrix:
        return self._star(other, PolyMatrix.__rmatmul__)

    def _times(self, number: float) -> PolyMatrix:
        terms = replace(self._terms, values=self._terms.values * number)
        return self._of(terms if number else terms.tidy(), self._scalar)

    def _star(
        self, other: MatrixLike, matrix_product: Callable[[PolyMatrix, PolyMatrix], PolyMatrix]
    ) -> PolyMatrix:
        if isinstance(other, int | float) and np.isfinite(other):
            return self._times(other)
        if not isinstance(other, (PolyMatrix, *_OPERANDS)):
            return NotImplemented
        factor = PolyMatrix(other, self._terms.bases, strict=False)
        if (1, 1) in (self.shape, factor.shape):
            return self._of(multiply(self._terms, factor._terms, True), self._scalar and factor._scalar)
        if isinstance(other, np.ndarray):
            raise ModelError("* with a numpy array could mean two things; write @ for the matrix product")
        return matrix_product(self, factor)

    @nonlinear.or_sympy(operator.matmul, product=True)
    @_binary
    def __matmul__(self, other: PolyMatrix) -> PolyMatrix:
        if self.shape[1] != other.shape[0]:
            raise ModelError(f"cannot multiply shapes {self.shape} and {other.shape}")
        if self._is_identity or other._is_identity:
            return self._of(other._terms if self._is_identity else self._terms)
        return self._of(multiply(self._terms, other._terms))

    def __rmatmul__(self, other: MatrixLike) -> PolyMatrix:
        if not isinstance(other, (PolyMatrix, *_OPERANDS)) and not sparse.issparse(other):
            return NotImplemented
        left = PolyMatrix(other, self._terms.bases, strict=False)
        flat = isinstance(other, np.ndarray) and other.ndim == 1
        return (left.T if flat else left) @ self

    @cached_property
    def _is_identity(self) -> bool:
        terms = self._terms
        plain = not terms.bases and terms.owner is None and self.shape == (len(terms.values),) * 2
        return plain and bool((terms.values == 1).all() and (terms.index[ROW] == terms.index[COLUMN]).all())

    @_binary
    def __truediv__(self, other: PolyMatrix) -> PolyMatrix:
        if other.variables or other.has_unknowns or other.shape != (1, 1) or not other:
            raise ModelError(f"cannot divide by {other}: only a nonzero number leaves a polynomial")
        return self._times(1 / other.to_array().item())

    @_binary
    def __rtruediv__(self, other: PolyMatrix) -> PolyMatrix:
        return other / self

    def __pow__(self, power: int) -> PolyMatrix:
        result = self._of(Terms.constant(np.eye(self.shape[0])), self._scalar)
        for _ in range(whole("the power", power)):
            result = result * self
        return result

    @_binary
    def __ge__(self, other: PolyMatrix) -> Inequality[PolyMatrix]:
        return _at_least(self, other)

    @_binary
    def __le__(self, other: PolyMatrix) -> Inequality[PolyMatrix]:
        return _at_least(other, self)

    def __gt__(self, other: MatrixLike) -> bool:
        if not isinstance(other, (PolyMatrix, *_OPERANDS)):
            return NotImplemented
        raise ModelError("a program has no strict inequalities; write >= or <= with a margin, as p >= 1e-6")

    __lt__ = __gt__

    def __getitem__(self, key: _Index | tuple[_Index, _Index]) -> PolyMatrix:
        if not isinstance(key, tuple):
            if 1 not in self.shape:
                raise ModelError(f"a matrix of shape {self.shape} needs a row and a column index")
            key = (key, 0) if self.shape[1] == 1 else (0, key)
        rows, columns = (np.arange(size)[part] for size, part in zip(self.shape, key, strict=True))
        terms = self._terms.take(ROW, np.atleast_1d(rows)).take(COLUMN, np.atleast_1d(columns))
        return self._of(terms.tidy(), rows.ndim == columns.ndim == 0)

    @_binary
    def kron(self, other: PolyMatrix) -> PolyMatrix:
        """Return the Kronecker product with `other` on the right."""
        return self._of(multiply(self._terms, other._terms, kronecker=True))

    def trace(self) -> PolyMatrix:
        """Return the sum of the diagonal."""
        if self.shape[0] != self.shape[1]:
            raise ModelError(f"a trace needs a square matrix, not shape {self.shape}")
        terms = self._terms
        diagonal = terms.index[ROW] == terms.index[COLUMN]
        index = terms.index[:, diagonal] * np.array([[1], [0], [0], [1]])
        return self._of(replace(terms, shape=(1, 1), index=index, values=terms.values[diagonal]).tidy(), True)

    def dot(self, other: MatrixLike) -> PolyMatrix:
        """Return the scalar product of two vectors, be they rows or columns."""
        left, right = (v if v.shape[1] == 1 else v.T for v in (self, PolyMatrix(other)))
        if left.shape[1] != 1 or left.shape != right.shape:
            raise ModelError(
                f"dot needs two vectors of one length, not shapes {left.shape} and {right.shape}"
            )
        product = left[0] * right[0] if left.shape == (1, 1) else left.T @ right
        return product[0, 0] if isinstance(product, PolyMatrix) else product

    def norm(self, order: float | str | None = None) -> sympy.Expr:
        """Return the Euclidean or Frobenius norm, or that of `order` 1 or inf, in sympy, for an objective."""
        return nonlinear.norm(write_sympy(self._terms), order)

    def __abs__(self) -> sympy.Expr:
        if self.shape != (1, 1):
            raise ModelError(f"abs needs a scalar, not shape {self.shape}; a matrix has norm()")
        return self.norm(1)

    def diff(self, *variables: sympy.Symbol | int) -> PolyMatrix:
        """Differentiate as sympy does: ``diff(x)``, ``diff(x, y)`` or ``diff(x, 2)``."""
        return self._of(calculus.differentiate(self._terms, variables), self._scalar)

    def jacobian(self, variables: Sequence[sympy.Symbol]) -> PolyMatrix:
        """Return the derivatives of a scalar or a vector, one column for each variable."""
        if 1 not in self.shape:
            raise ModelError(f"a Jacobian needs a scalar or a vector, not shape {self.shape}")
        column = self if self.shape[1] == 1 else self.T
        return self.block([[column.diff(variable) for variable in variables]])

    def integrate(self, *limits: tuple[sympy.Symbol, MatrixLike, MatrixLike]) -> PolyMatrix:
        """Integrate over each ``(variable, lower, upper)`` in turn; limits may be polynomials."""
        result = self
        for limit in limits:
            if not isinstance(limit, tuple | list) or len(limit) != 3:
                raise ModelError(f"limits must be (variable, lower, upper), not {limit!r}")
            variable, lower, upper = limit
            primitive = self._of(calculus.primitive(result._terms, variable), self._scalar)
            result = primitive.subs(variable, upper) - primitive.subs(variable, lower)
        return result

    def subs(
        self, old: sympy.Symbol | Mapping[sympy.Symbol, MatrixLike], new: MatrixLike | None = None
    ) -> PolyMatrix:
        """Replace indeterminates by numbers or polynomials, all at once: ``subs(x, 1)``, ``subs({x: y})``."""
        changes = {
            variable: value
            if isinstance(value, sympy.Symbol) or (isinstance(value, float) and np.isfinite(value))
            else PolyMatrix(value)._terms
            for variable, value in (dict(old) if new is None else {old: new}).items()
        }
        return self._of(calculus.substitute(self._terms, changes), self._scalar)

    def coefficients(
        self, rows: calculus.Layout | None = None, columns: calculus.Layout | None = None
    ) -> PolyMatrix:
        """Spread the coefficients into blocks.

        Parameters
        ----------
        rows, columns : (sympy.Symbol, Basis, int), optional
            A variable, a basis and a count. Block row (or column) k of the result multiplies
            member k of that basis.
        """
        return self._of(calculus.spread(calculus.spread(self._terms, ROW, rows), COLUMN, columns))

    def series(
        self, rows: calculus.Layout | None = None, columns: calculus.Layout | None = None
    ) -> PolyMatrix:
        """Read blocks as coefficients: the inverse of `coefficients`, with the same arguments."""
        return self._of(calculus.gather(calculus.gather(self._terms, ROW, rows), COLUMN, columns))

    def _with_values(self, solution: _Solved) -> PolyMatrix:
        terms = self._terms
        if terms.owner is None:
            return self
        values = solution._values_for(terms.owner, int(terms.index[TAG].max()) // 2)
        return self._of(terms.with_values(values), self._scalar)

    def at_random(self, seed: int) -> PolyMatrix:
        """Put in random values for the unknowns; what then vanishes does so whatever they are."""
        count = int(self._terms.index[TAG].max(initial=0)) // 2
        return self._of(
            self._terms.with_values(np.random.default_rng(seed).uniform(1, 2, count)), self._scalar
        )

    def to_array(self, points: Mapping[sympy.Symbol, ArrayLike] | None = None) -> np.ndarray:
        """Evaluate at points, which broadcast together; the matrix fills the last two axes."""
        terms, points = self._terms, points or {}
        if self.has_unknowns or not set(terms.bases) <= set(points):
            missing = [str(variable) for variable in terms.bases if variable not in points]
            raise ModelError(f"cannot make numbers without values for {', '.join(missing) or 'the unknowns'}")
        grid = np.broadcast_shapes(*(np.shape(values) for values in points.values()))
        members = np.ones((*grid, len(terms.exponents)))
        for degrees, (variable, basis) in zip(terms.exponents.T, terms.bases.items()):
            members *= basis.values(points[variable], int(degrees.max()))[..., degrees]
        table = np.zeros((len(terms.exponents), *self.shape))
        table[terms.index[TERM], terms.index[ROW], terms.index[COLUMN]] = terms.values
        return np.tensordot(members, table, 1)

    def to_sympy(self) -> sympy.Expr | sympy.MatrixBase:
        """Return a sympy expression for a scalar, and otherwise a sympy matrix."""
        matrix = write_sympy(self._terms)
        return matrix[0, 0] if self._scalar else matrix

    def _sympy_(self) -> sympy.Expr:
        return self.to_sympy() if self._scalar else sympy.ImmutableMatrix(self.to_sympy())

    def _is_large(self) -> bool:
        return len(self._terms.values) > _LARGEST_SHOWN or max(self.shape) > 12

    def __repr__(self) -> str:
        if not self._is_large():
            return sympy.sstr(self.to_sympy(), full_prec=False)
        tags = self._terms.index[TAG]
        names = ", ".join(map(str, self.variables[:8])) + (", ..." if len(self.variables) > 8 else "")
        return (
            f"<{self.shape[0]}x{self.shape[1]} PolyMatrix of degree {self.degree()} in ({names}), "
            f"{len(np.unique(tags[tags > 0] // 2))} unknowns>"
        )

    def _repr_latex_(self) -> str | None:
        return None if self._is_large() else f"$\\displaystyle {sympy.latex(self.to_sympy())}$"


#: What `PolyMatrix` reads: a scalar or a matrix, whose entries may hold symbols and unknowns.
MatrixLike: TypeAlias = (
    Matrix | PolyMatrix | sympy.Poly | Sequence[Matrix | PolyMatrix | Sequence[Matrix | PolyMatrix | None]]
)


def _at_least(greater: PolyMatrix, lesser: PolyMatrix) -> Inequality[PolyMatrix]:
    shapes = {side.shape for side in (greater, lesser) if side or not side._scalar}
    if len(shapes) > 1 or any(rows != columns for rows, columns in shapes):
        raise ModelError(
            f"cannot compare shapes {greater.shape} and {lesser.shape}: between matrices, >= says that the "
            "difference is semidefinite. Compare a symmetric matrix with 0 or c * eye(n), or compare entries"
        )
    return Inequality(greater - lesser)


def _read(value: MatrixLike, bases: dict[sympy.Symbol, Basis], strict: bool) -> tuple[Terms, bool]:
    """Return the coefficients of anything that is not yet a PolyMatrix, and whether it is a scalar."""
    if isinstance(value, sympy.Integer) and abs(value.p) < 2**53:
        value = int(value)  # A double holds it exactly, and the reader of sympy expressions is slow.
    if isinstance(value, sparse.sparray | sparse.spmatrix):
        value = value.toarray()
    if isinstance(value, sympy.Poly):
        value = value.as_expr()
    if isinstance(value, sympy.MatrixExpr):
        value = value.as_explicit()
    if isinstance(value, np.ndarray) and value.dtype == object:
        value = value.tolist()
    if isinstance(value, list | tuple):
        rows = [row if isinstance(row, list | tuple) else [row] for row in value]
        return PolyMatrix.block(rows)._terms, False
    if isinstance(value, int | float | np.ndarray | np.number):
        array = np.asarray(value, dtype=float if isinstance(value, int) else None)
        if array.dtype.kind not in "biuf" or array.ndim > 2 or not np.isfinite(array).all():
            raise ModelError("coefficients must be finite real numbers, in at most two dimensions")
        return Terms.constant(
            (array if array.ndim == 2 else array.reshape(-1, 1)).astype(float)
        ), not array.ndim
    if not isinstance(value, numbers.Number | sympy.Basic | sympy.MatrixBase):
        raise ModelError(f"expected a number, an array or a sympy expression, not {value!r}")
    scalar = not isinstance(value, sympy.MatrixBase)
    if scalar and not isinstance(value := sympy.sympify(value, strict=True), sympy.Expr):
        raise ModelError(f"{value} is not a polynomial; write a relation as one side minus the other")
    return read_sympy(sympy.Matrix([value]) if scalar else value, bases, strict), scalar
