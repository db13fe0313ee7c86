"""Kernels in block symbols: sums of products of matrices that do not commute.

Each product is a *word*, placed at some rows and columns, with a scalar coefficient. Integrals stand in
front of both, and their variables are numbered as they first occur, so that equal words have one form.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, cached_property, lru_cache
from typing import NamedTuple, TypeAlias

import sympy

from pydelay.algebra.kernels import sizes, smoothness
from pydelay.algebra.kernels.sizes import Size, Span
from pydelay.identities import integrals
from pysos import ModelError

Change: TypeAlias = Callable[[sympy.Expr], sympy.Expr]


@cache
def bound(k: int) -> sympy.Dummy:
    """Return the variable of a word's integral number k."""
    return sympy.Dummy(("eta", "xi", "zeta")[k] if k < 3 else f"eta_{k}")


@lru_cache(maxsize=4096, typed=True)
def _argument(value: sympy.Expr) -> sympy.Expr:
    value = value.xreplace({x: sympy.Integer(x) for x in value.atoms(sympy.Float) if float(x).is_integer()})
    return sympy.expand(value if value.is_polynomial() else sympy.cancel(value))


class Matrix(NamedTuple):
    """A named matrix or matrix function. If it is symmetric, a transpose permutes arguments by `mirror`."""

    name: str
    shape: tuple[Size, Size]
    mirror: tuple[int, ...] | None = None
    #: Whether it is a `sympy.MatrixSymbol`, which stands for its entries once its shape is in numbers.
    ordinary: bool = False


class Letter(NamedTuple):
    """Some rows and columns of a matrix or its transpose; of a function, a derivative at some arguments."""

    matrix: Matrix
    rows: Span
    columns: Span
    arguments: tuple[sympy.Expr, ...] = ()
    orders: tuple[int, ...] = ()
    turned: bool = False

    @property
    def T(self) -> Letter:
        """The transpose."""
        if (mirror := self.matrix.mirror) is None:
            return self._replace(rows=self.columns, columns=self.rows, turned=not self.turned)
        arguments, orders = tuple(self.arguments[k] for k in mirror), tuple(self.orders[k] for k in mirror)
        return Letter(self.matrix, self.columns, self.rows, arguments, orders)

    def raised(self, place: int, step: int = 1) -> Letter:
        """Change the order of the derivative in one argument."""
        return self._replace(orders=tuple(k + step * (i == place) for i, k in enumerate(self.orders)))


class Word(NamedTuple):
    """A product in its place; with no letters, an identity. Variable k is integrated over [-depths[k], 0]."""

    rows: Span
    columns: Span
    letters: tuple[Letter, ...] = ()
    depths: tuple[sympy.Expr, ...] = ()

    @property
    def T(self) -> Word:
        """The transpose."""
        return Word(self.columns, self.rows, tuple(x.T for x in reversed(self.letters)), self.depths)

    @property
    def arguments(self) -> list[sympy.Expr]:
        """The arguments of all letters, from left to right."""
        return [argument for letter in self.letters for argument in letter.arguments]

    def mapped(self, change: Change) -> Word:
        """Change the arguments and the limits."""
        letters = (
            x._replace(arguments=tuple(_argument(change(a)) for a in x.arguments)) for x in self.letters
        )
        return Word(self.rows, self.columns, tuple(letters), tuple(_argument(change(d)) for d in self.depths))

    def with_letter(self, k: int, letter: Letter) -> Word:
        """Replace one letter."""
        return self._replace(letters=(*self.letters[:k], letter, *self.letters[k + 1 :]))

    def only_rows(self, rows: Span) -> Word:
        """Keep some of its rows."""
        if rows == self.rows:
            return self
        if not self.letters:
            return Word(rows, sizes.shifted(rows, self.columns[0] - self.rows[0]))
        first = self.letters[0]
        kept = first._replace(rows=sizes.shifted(rows, first.rows[0] - self.rows[0]))
        return self.with_letter(0, kept)._replace(rows=rows)

    def only_columns(self, columns: Span) -> Word:
        """Keep some of its columns."""
        return self if columns == self.columns else self.T.only_rows(columns).T


Term: TypeAlias = tuple[Word, sympy.Expr]


def _substituted(term: Term, changes: Mapping[sympy.Symbol, sympy.Expr]) -> Term:
    return term[0].mapped(lambda a: a.xreplace(changes)), term[1].xreplace(changes)


def _numbered(word: Word, factor: sympy.Expr) -> Term:
    """Number the integrals as their variables first occur, and work out those that no letter reads."""
    count = range(len(word.depths))
    order = list(dict.fromkeys(k for a in word.arguments for k in count if bound(k) in a.free_symbols))
    if order == list(count):
        return word, factor
    for k in sorted(set(count) - set(order)):
        factor = integrals.integral(factor, bound(k), word.depths[k])
    word = word._replace(depths=tuple(word.depths[k] for k in order))
    return _substituted((word, factor), {bound(k): bound(new) for new, k in enumerate(order)})


def _product(left: Term, right: Term, shared: Span) -> Term:
    if (taken := len(left[0].depths)) and right[0].depths:
        right = _substituted(right, {bound(k): bound(k + taken) for k in range(len(right[0].depths))})
    a, b = left[0].only_columns(shared), right[0].only_rows(shared)
    return Word(a.rows, b.columns, a.letters + b.letters, a.depths + b.depths), left[1] * right[1]


def at_limit(term: Term, k: int, point: sympy.Expr) -> Term:
    """Take the integrand of integral k at one of its ends."""
    word = term[0].mapped(lambda a: smoothness.end_value(a, bound(k), point))
    # The integral that is left has a constant integrand, over an interval of length 1.
    depths = (*word.depths[:k], sympy.S.One, *word.depths[k + 1 :])
    return word._replace(depths=depths), smoothness.end_value(term[1], bound(k), point)


def slopes(term: Term, variable: sympy.Symbol, delay: sympy.Expr) -> Iterator[Term]:
    """Yield the terms of a derivative: by the product rule, the chain rule and Leibniz's rule."""
    word, factor = term
    yield word, smoothness.derivative(factor, variable, delay)
    for k, letter in enumerate(word.letters):
        for place, argument in enumerate(letter.arguments):
            slope = smoothness.derivative(argument, variable, delay)
            yield word.with_letter(k, letter.raised(place)), factor * slope
    for k, depth in enumerate(word.depths):
        if (slope := smoothness.derivative(depth, variable, delay)) != 0:
            yield at_limit((word, factor * slope), k, -depth)


class Words:
    """A kernel in block symbols. `cuts` holds the rows and the columns at which it is shown divided."""

    def __init__(
        self,
        shape: tuple[Size, Size],
        terms: Iterable[Term] = (),
        cuts: tuple[Iterable[Size], Iterable[Size]] = ((), ()),
    ):
        parts = defaultdict(list)
        for word, factor in terms:
            if factor != 0 and 0 not in word.depths and all(a != b for a, b in word[:2]):
                word, factor = _numbered(word, factor) if word.depths else (word, factor)
                parts[word].append(factor)
        sums = ((word, sympy.expand(sympy.Add(*factors))) for word, factors in parts.items())
        self.terms = {word: factor for word, factor in sums if factor != 0}
        self.shape = sizes.plain(shape[0]), sizes.plain(shape[1])
        self.cuts = frozenset(cuts[0]), frozenset(cuts[1])

    @classmethod
    def of_letter(cls, letter: Letter) -> Words:
        """Return the kernel that is one letter."""
        shape = sizes.length(letter.rows), sizes.length(letter.columns)
        word = Word((0, shape[0]), (0, shape[1]), (letter,)).mapped(sympy.S)
        return cls(shape, [(word, sympy.S.One)])

    @classmethod
    def selector(cls, span: Span, size: Size, cuts: Iterable[Size] = ()) -> Words:
        """Return some rows of an identity."""
        height = sizes.length(span)
        return cls((height, size), [(Word((0, height), span), sympy.S.One)], ((), cuts))

    @classmethod
    def sum(cls, kernels: Sequence[Words]) -> Words:
        """Add kernels of one shape."""
        if len(shapes := {kernel.shape for kernel in kernels}) > 1:
            raise ModelError(f"cannot add matrices of the shapes {sorted(shapes, key=str)}")
        rows, columns = ([cut for kernel in kernels for cut in kernel.cuts[axis]] for axis in (0, 1))
        return cls(shapes.pop(), (term for k in kernels for term in k.terms.items()), (rows, columns))

    def like(self, terms: Iterable[Term]) -> Words:
        """Return a kernel of this shape with other terms."""
        return Words(self.shape, terms, self.cuts)

    def __bool__(self) -> bool:
        return bool(self.terms)

    def __matmul__(self, other: Words) -> Words:
        if self.shape[1] != other.shape[0]:
            raise ModelError(f"cannot multiply shapes {self.shape} and {other.shape}")
        terms = (
            _product(left, right, shared)
            for left, right in itertools.product(self.terms.items(), other.terms.items())
            if (shared := sizes.overlap(left[0].columns, right[0].rows))
        )
        return Words((self.shape[0], other.shape[1]), terms, (self.cuts[0], other.cuts[1]))

    def __repr__(self) -> str:
        return f"<{self.shape[0]} x {self.shape[1]} matrix of block symbols>"

    @cached_property
    def T(self) -> Words:
        """The transpose."""
        return Words(self.shape[::-1], ((w.T, factor) for w, factor in self.terms.items()), self.cuts[::-1])

    @cached_property
    def scalars(self) -> sympy.Tuple:
        """The coefficients, the arguments and the limits."""
        return sympy.Tuple(
            *{x for w, factor in self.terms.items() for x in (factor, *w.arguments, *w.depths)}
        )

    @cached_property
    def free_symbols(self) -> set[sympy.Symbol]:
        """The variables and the scalar parameters."""
        return set(self.scalars.free_symbols) - {bound(k) for w in self.terms for k in range(len(w.depths))}

    @property
    def letters(self) -> list[Letter]:
        """The letters of all words."""
        return [letter for word in self.terms for letter in word.letters]

    def scaled(self, factor: sympy.Expr) -> Words:
        """Multiply by a scalar."""
        return self.like((word, factor * own) for word, own in self.terms.items())

    def applyfunc(self, change: Change) -> Words:
        """Apply a substitution to every scalar."""
        return self.like((word.mapped(change), change(factor)) for word, factor in self.terms.items())

    def diff(self, variable: sympy.Symbol, delay: sympy.Expr) -> Words:
        """Differentiate on [-delay, 0]."""
        return self.like(slope for term in self.terms.items() for slope in slopes(term, variable, delay))

    def integral(self, variable: sympy.Symbol, delay: sympy.Expr) -> Words:
        """Integrate from -delay to 0."""
        if any(variable in depth.free_symbols for word in self.terms for depth in word.depths):
            raise ModelError(f"the limits of an integral of block symbols must not depend on {variable}")
        inner = (_substituted(t, {variable: bound(len(t[0].depths))}) for t in self.terms.items())
        return self.like((w._replace(depths=(*w.depths, _argument(delay))), factor) for w, factor in inner)

    def grid(self) -> tuple[list[Size], list[Size]]:
        """Return the rows and the columns at which a block starts or ends."""
        rows, columns = (
            sizes.ordered(
                [0, self.shape[axis], *self.cuts[axis], *(c for w in self.terms for c in w[:2][axis])]
            )
            for axis in (0, 1)
        )
        return rows, columns

    def divided(self, rows: Sequence[Size], columns: Sequence[Size]) -> Words:
        """Cut every word along a grid."""

        def pieces(span: Span, cuts: Sequence[Size]) -> list[Span]:
            return [shared for cell in itertools.pairwise(cuts) if (shared := sizes.overlap(span, cell))]

        strips = ((w.only_rows(r), f) for w, f in self.terms.items() for r in pieces(w.rows, rows))
        return self.like((w.only_columns(c), f) for w, f in strips for c in pieces(w.columns, columns))
