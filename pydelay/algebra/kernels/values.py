"""Putting values for symbols into kernels: scalars, sizes, matrices and matrix functions."""

from __future__ import annotations

from collections.abc import Mapping
from functools import reduce
from typing import NamedTuple, cast

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from pydelay.algebra.kernels import arithmetic, matrix_expressions, parameters, sizes
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.block_symbols import BlockSymbol
from pydelay.algebra.kernels.protocol import find_kind, kind_of
from pydelay.algebra.kernels.sizes import Size, Span
from pydelay.algebra.kernels.symbols import (
    kernel_variables,
    require_assumptions_kept,
    require_constant,
    require_no_namesake,
    require_real,
)
from pydelay.algebra.kernels.words import Letter, Word, Words, bound
from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.polynomials.matrix import MatrixLike


class _Value(NamedTuple):
    key: sympy.MatrixExpr
    variables: tuple[sympy.Symbol, ...]
    kernel: Kernel


def _read(key: sympy.MatrixExpr, value: MatrixLike) -> tuple[str, _Value]:
    """Return the name of a matrix symbol, and its value."""
    variables: tuple[sympy.Symbol, ...] = ()
    if whole := isinstance(key, sympy.MatrixSymbol):
        name = key.name
    elif isinstance(key, BlockSymbol):
        name, letter = key.letter.matrix.name, key.letter
        variables = tuple(kernel_variables(x).get(x, x) for x in letter.arguments)
        distinct = len({x for x in variables if x.is_Symbol}) == len(variables)
        whole = distinct and not letter.turned and not any(letter.orders)
    if not whole:
        raise ModelError(
            f"cannot substitute for {key}: give a matrix symbol as it was declared, such as S(s)"
        )
    kernel = arithmetic.as_kernel(f"the value for {key}", value)
    if stray := parameters.symbols(kernel) & {s, theta} - set(variables):
        raise ModelError(f"the value for {key} must not depend on {stray.pop()}")
    return name, _Value(key, variables, kernel)


def _put(kernel: Kernel, changes: Mapping[sympy.Symbol, sympy.Expr]) -> Kernel:
    """Replace symbols, all at once."""
    changes = {x: new for x, new in changes.items() if x != new and x in parameters.symbols(kernel)}
    return kind_of(kernel).replaced(kernel, changes) if changes else kernel


def _weighted(factor: sympy.Expr, kernel: Kernel) -> Kernel:
    """Scale a kernel, which stays a PolyMatrix only if the factor is a polynomial."""
    exact = kind_of(kernel).is_polynomial and not factor.is_polynomial()
    return arithmetic.scaled(factor, arithmetic.to_sympy(kernel) if exact else kernel)


class Values:
    """A substitution. It matches block symbols by name and number of arguments, as their sizes change."""

    def __init__(self, changes: Mapping[sympy.Basic, MatrixLike]):
        if s in changes or theta in changes:
            raise ModelError("s and theta are the kernels' own variables; substitute in a kernel instead")
        self.scalars = {
            key: value for key, value in changes.items() if not matrix_expressions.is_expression(key)
        }
        for key, value in self.scalars.items():
            # An unknown function of s may become any function of s, and a block any matrix.
            if isinstance(value, sympy.Expr) and not value.is_Matrix:
                is_kernel = isinstance(key, sympy.Basic) and kernel_variables(key)
                require = require_real if is_kernel else require_constant
                require(f"the value for {key}", value)
            require_assumptions_kept(key, value)
        # One symbol may be replaced by its namesake, in order to make them the same.
        twins = (v for k, v in self.scalars.items() if isinstance(v, sympy.Symbol) and str(v) == str(k))
        self._keys = {*self.scalars, *twins}
        read = [_read(key, value) for key, value in changes.items() if matrix_expressions.is_expression(key)]
        self._matrices = {(name, len(value.variables)): value for name, value in read}
        if len(self._matrices) < len(read):
            raise ModelError("two of the matrix symbols to replace have the same name")
        self._infer_sizes()
        self._letters: dict[Letter, Kernel] = {}
        for _, value in read:
            self._checked(value, value.key.shape, getattr(value.key, "letter", None))

    def _infer_sizes(self) -> None:
        """Solve for each symbol that is the only one left in the size of a matrix with a value."""
        pairs = [pair for v in self._matrices.values() for pair in zip(v.key.shape, v.kernel.shape)]
        pairs = sorted(
            (pair for pair in pairs if not sizes.is_symbolic(pair[1])), key=lambda p: not p[0].is_Symbol
        )
        for declared, size in pairs * 2:
            if len(left := declared.free_symbols - self.scalars.keys()) == 1:
                found = sympy.solve(declared.subs(self.scalars) - size, symbol := left.pop())
                self.scalars.update((symbol, x) for x in found if x.is_Integer and x > 0)

    def in_size(self, size: Size) -> Size:
        """Substitute in a number of rows or columns."""
        if isinstance(size, int):
            return size
        for symbol in size.free_symbols & self.scalars.keys():
            if not sizes.at_most(1, sizes.as_size(f"the size {symbol}", self.scalars[symbol])):
                raise ModelError(f"the size {symbol} must be at least 1, not {self.scalars[symbol]}")
        return sizes.plain(size.subs(self.scalars))

    def _span(self, span: Span) -> Span:
        return self.in_size(span[0]), self.in_size(span[1])

    def _checked(self, value: _Value, shape: tuple[Size, Size], letter: Letter | None) -> Kernel:
        """Return a value, with the scalars put in, if it has the shape and the symmetry of its symbol."""
        kernel = value.kernel
        if not kind_of(kernel).has_entries or parameters.symbols(kernel) & self.scalars.keys():
            kernel = Values({x: v for x, v in self.scalars.items() if x not in value.variables})(kernel)
        if kernel.shape != (shape := self._span(shape)):
            raise ModelError(f"the value for {value.key} must have shape {shape}, not {kernel.shape}")
        if letter is not None and (mirror := letter.matrix.mirror) is not None:
            names = {x: value.variables[k] for x, k in zip(value.variables, mirror)}
            if not arithmetic.agree(kernel, _put(arithmetic.transposed(kernel), names)):
                mirrored = value.key.xreplace(names)
                raise ModelError(f"the value for {value.key} must be symmetric: {mirrored}' = {value.key}")
        return kernel

    def in_scalar(self, value: sympy.Expr) -> sympy.Expr:
        """Substitute in an expression or a table, and for the entries of matrix symbols in it."""
        entries = {}
        for entry in value.atoms(MatrixElement) if self._matrices else ():
            if found := self._matrices.get((getattr(entry.parent, "name", ""), 0)):
                table = arithmetic.to_sympy(self._checked(found, entry.parent.shape, None))
                entries[entry] = table[entry.i, entry.j]
        value = value.subs(self.scalars).xreplace(entries)
        if value.has(sympy.nan, sympy.zoo):
            raise ModelError(f"the values {self.scalars} make a kernel singular")
        return value

    def _whole(self, letter: Letter) -> Kernel:
        """Return the value of a letter that is a whole matrix, and not transposed."""
        shape, arguments = self._span(letter.matrix.shape), tuple(map(self.in_scalar, letter.arguments))
        if (value := self._matrices.get((letter.matrix.name, len(arguments)))) is None:
            if letter.matrix.ordinary and not sizes.is_symbolic(*shape):
                return sympy.MatrixSymbol(letter.matrix.name, *shape).as_explicit()
            matrix = letter.matrix._replace(shape=shape)
            return Words.of_letter(Letter(matrix, (0, shape[0]), (0, shape[1]), arguments, letter.orders))
        kernel = self._checked(value, shape, letter)
        for variable, order in zip(value.variables, letter.orders):
            for _ in range(order):
                kernel = parameters.partial(kernel, variable)
        return _put(kernel, dict(zip(value.variables, arguments)))

    def _between(self, rows: Kernel, kernel: Kernel, columns: Kernel) -> Kernel:
        return arithmetic.times(arithmetic.times(rows, kernel), columns)

    def _letter(self, letter: Letter) -> Kernel:
        if letter not in self._letters:
            height, width = letter.matrix.shape
            if letter.turned:
                kernel = arithmetic.transposed(self._letter(letter.T))
            elif letter == (whole := letter._replace(rows=(0, height), columns=(0, width))):
                kernel = self._whole(letter)
            else:
                rows, columns = self._rows(letter.rows, height), self._rows(letter.columns, width)
                kernel = self._between(rows, self._letter(whole), arithmetic.transposed(columns))
            self._letters[letter] = kernel
        return self._letters[letter]

    def _rows(self, span: Span, size: Size) -> Kernel:
        return arithmetic.rows_of_identity(self._span(span), self.in_size(size))

    def _term(self, word: Word, factor: sympy.Expr) -> Kernel:
        # The variables of this word must not be taken for those of an integral within a value.
        fresh = {bound(k): sympy.Dummy() for k in range(len(word.depths))}
        word, factor = word.mapped(lambda a: a.xreplace(fresh)), self.in_scalar(factor.xreplace(fresh))
        one: Kernel = arithmetic.identity(self.in_size(sizes.length(word.rows)))
        kernel = _weighted(factor, reduce(arithmetic.times, map(self._letter, word.letters), one))
        for variable, depth in zip(fresh.values(), word.depths):
            kernel = arithmetic.integral(kernel, variable, self.in_scalar(depth))
        return kernel

    def in_words(self, kernel: Words) -> Kernel:
        """Substitute in a sum of products of block symbols."""
        cells: dict[tuple[Span, Span], list[Kernel]] = {}
        for word, factor in kernel.terms.items():
            cells.setdefault((word.rows, word.columns), []).append(self._term(word, factor))
        height, width = kernel.shape
        placed = [
            self._between(
                arithmetic.transposed(self._rows(rows, height)),
                arithmetic.total(terms),
                self._rows(columns, width),
            )
            for (rows, columns), terms in cells.items()
        ]
        return arithmetic.total(placed or [arithmetic.zeros(*self._span(kernel.shape))])

    def __call__(self, value: Kernel | sympy.Expr) -> Kernel | sympy.Expr:
        """Substitute in a kernel, a delay or a size."""
        if (kind := find_kind(value)) is None:
            require_no_namesake("subs", self._keys, cast(sympy.Expr, value).free_symbols)
            return self.in_scalar(value)
        require_no_namesake("subs", self._keys, kind.symbols(value))
        return kind.substituted(value, self)
