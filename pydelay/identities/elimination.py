"""Inverting a symbolic matrix by fraction-free (Bareiss) elimination, within a fixed amount of work."""

from __future__ import annotations

import random
from collections.abc import Mapping
from functools import lru_cache

import mpmath
import sympy
from sympy.core.expr import AtomicExpr
from sympy.polys.rings import PolyElement, sring
from sympy.printing.printer import Printer

from pysos import ModelError
from pysos.rationals import with_decimals

#: The products of two terms that an elimination may form.
_WORK = 400_000
#: Longer entries would slow down everything that is built on them.
_LONGEST_ENTRY = 60


class InverseEntry(AtomicExpr):
    """Entry (i, j) of a matrix's inverse, left unevaluated. It takes ``subs`` and ``evalf``.

    It is an atom, so that sympy does not walk through the whole matrix for each occurrence.
    """

    __slots__ = ("matrix", "place")
    is_commutative = True
    matrix: sympy.ImmutableMatrix
    place: tuple[int, int]

    def __new__(cls, matrix: sympy.ImmutableMatrix, place: tuple[int, int]) -> sympy.Expr:
        """Evaluate at once if every entry is rational."""
        if _is_rational(matrix):
            return inverse(matrix, "the matrix")[place]
        entry = super().__new__(cls)
        entry.matrix, entry.place = matrix, place
        return entry

    def __getnewargs__(self) -> tuple[sympy.ImmutableMatrix, tuple[int, int]]:
        return self.matrix, self.place

    def _hashable_content(self) -> tuple[int, int, sympy.ImmutableMatrix]:
        return (*self.place, self.matrix)

    @property
    def free_symbols(self) -> set[sympy.Symbol]:
        """The symbols in the matrix."""
        return set(_symbols(self.matrix))

    @property
    def is_number(self) -> bool:
        """False, which keeps sympy from evaluating it to order terms."""
        return False

    def _xreplace(self, rule: Mapping[sympy.Basic, sympy.Expr]) -> tuple[sympy.Expr, bool]:
        if self in rule:
            return rule[self], True
        changes = tuple((symbol, rule[symbol]) for symbol in _symbols(self.matrix) if symbol in rule)
        return (
            (InverseEntry(_substituted(self.matrix, changes), self.place), True) if changes else (self, False)
        )

    def _eval_subs(self, old: sympy.Basic, new: sympy.Expr) -> sympy.Expr:
        return self._xreplace({old: new})[0]

    def _eval_derivative(self, symbol: sympy.Symbol) -> sympy.Expr | None:
        return None if symbol in _symbols(self.matrix) else sympy.S.Zero

    def _eval_evalf(self, prec: int) -> sympy.Expr | None:
        if _symbols(self.matrix) or (table := _numeric_inverse(self.matrix, 200 * (prec // 200 + 2))) is None:
            return None
        return sympy.Expr._from_mpmath(table[self.place], prec)

    def _sympystr(self, printer: Printer) -> str:
        return f"InverseEntry(<{self.matrix.rows}x{self.matrix.rows}>, {self.place})"

    def _latex(self, printer: Printer) -> str:
        return rf"(N^{{-1}})_{{{self.place[0] + 1},{self.place[1] + 1}}}"


@lru_cache(maxsize=64)
def _symbols(matrix: sympy.ImmutableMatrix) -> frozenset[sympy.Symbol]:
    return frozenset(matrix.free_symbols)


@lru_cache(maxsize=64)
def _is_rational(matrix: sympy.ImmutableMatrix) -> bool:
    return all(entry.is_Rational for entry in matrix)


@lru_cache(maxsize=64)
def _substituted(
    matrix: sympy.ImmutableMatrix, changes: tuple[tuple[sympy.Symbol, sympy.Expr], ...]
) -> sympy.ImmutableMatrix:
    return matrix.xreplace({old: sympy.sympify(new) for old, new in changes})


@lru_cache(maxsize=64)
def _numeric_inverse(matrix: sympy.ImmutableMatrix, prec: int) -> mpmath.matrix | None:
    digits = prec // 3
    values = matrix.xreplace({part: part.evalf(min(digits, 50)) for part in matrix.atoms(sympy.Integral)})
    values = values.evalf(digits, chop=True)
    if not all(value.is_Number for value in values):
        return None
    with mpmath.workprec(prec):
        try:
            return mpmath.matrix([[mpmath.mpf(value) for value in row] for row in values.tolist()]) ** -1
        except ZeroDivisionError:
            raise ModelError("the operator is singular at these values") from None


def _eliminate(rows: list[list[PolyElement]]) -> PolyElement | None:
    """Reduce [N, D] to [det I, det N^-1 D] without fractions. Return det, or None once the work is spent."""
    previous, work = rows[0][0].ring.one, 0
    for k in range(len(rows)):
        choices = [i for i in range(k, len(rows)) if rows[i][k]]
        if not choices:
            return previous * 0
        best = min(choices, key=lambda i: len(rows[i][k]))
        rows[k], rows[best] = rows[best], rows[k]
        pivot = rows[k]
        for i, row in enumerate(rows):
            if i != k:
                work += sum(len(pivot[k]) * len(a) + len(row[k]) * len(b) for a, b in zip(row, pivot)) * (
                    1 + len(previous) // 20
                )
                if work > _WORK:
                    return None
                rows[i] = [(pivot[k] * a - row[k] * b).exquo(previous) for a, b in zip(row, pivot)]
        previous = pivot[k]
    return previous


def _expanded_inverse(matrix: sympy.Matrix, singular: ModelError) -> sympy.Matrix | None:
    """Return the inverse as quotients of polynomials, or None if that takes too long or is too long."""
    side = matrix.rows
    fractions = [sympy.together(entry).as_numer_denom() for entry in matrix]
    ring, polynomials = sring([sympy.Dummy(), *sympy.flatten(fractions)], domain=sympy.QQ)
    above, below, rows = polynomials[1::2], polynomials[2::2], []
    for i in range(side):
        common, mine = ring.one, slice(i * side, (i + 1) * side)
        for denominator in below[mine]:
            common = common.lcm(denominator)
        rows.append([a * common.exquo(b) for a, b in zip(above[mine], below[mine])])
        rows[-1] += [common * int(i == j) for j in range(side)]
    if (determinant := _eliminate(rows)) is None:
        return None
    if not determinant:
        raise singular
    entries = [entry for row in rows for entry in row[side:]]
    if max(map(len, entries)) > _LONGEST_ENTRY:
        return None
    pairs = (entry.cancel(determinant) for entry in entries)
    return sympy.Matrix(side, side, [a.as_expr() / b.as_expr() for a, b in pairs])


@lru_cache(maxsize=64)
def inverse(matrix: sympy.ImmutableMatrix, name: str) -> sympy.ImmutableMatrix:
    """Return the inverse, with unevaluated entries if expanding it would take long."""
    if not (side := matrix.rows):
        return matrix
    singular = ModelError(f"the operator has no inverse: {name} is singular")
    if matrix.has(sympy.Float) and not matrix.free_symbols:
        table = _numeric_inverse(matrix, 100)
        if table is not None:
            return sympy.ImmutableMatrix(side, side, lambda i, j: sympy.Float(table[int(i), int(j)]))
    hidden = {part: sympy.Dummy() for part in matrix.atoms(sympy.Integral, sympy.Function, InverseEntry)}
    plain = with_decimals(matrix.xreplace(hidden))
    if sum(map(sympy.count_ops, plain)) < 100 * side**2 and (result := _expanded_inverse(plain, singular)):
        return sympy.ImmutableMatrix(result.xreplace({dummy: part for part, dummy in hidden.items()}))
    generator = random.Random(0)
    sample = plain.xreplace(
        {v: sympy.Rational(generator.randrange(1, 2**30), 2**30) for v in plain.free_symbols}
    )
    if _is_rational(sample) and sample.to_DM().rank() < side:
        raise singular
    return sympy.ImmutableMatrix(side, side, lambda i, j: InverseEntry(matrix, (int(i), int(j))))
