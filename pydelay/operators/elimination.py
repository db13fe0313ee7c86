"""Inverting a symbolic matrix within a fixed amount of work."""

from __future__ import annotations

import random
from typing import Any

import mpmath
import sympy
from sympy.polys.rings import sring

from pysos import ModelError

#: The products of two terms that an elimination may form.
_WORK = 400_000


class InverseEntry(sympy.Function):
    """Entry (i, j) of the inverse of the matrix whose entries, row by row, are the first argument."""

    is_commutative = True

    @classmethod
    def eval(cls, entries: sympy.Tuple, i: sympy.Integer, j: sympy.Integer) -> Any:
        """Evaluate as soon as every entry is a plain number."""
        if all(entry.is_Rational for entry in entries):
            side = sympy.sqrt(len(entries))
            return inverse(sympy.Matrix(side, side, entries), "the matrix")[i, j]
        return None

    def _eval_evalf(self, prec: int) -> Any:
        entries, i, j = self.args
        if entries.free_symbols or (table := _numeric_inverse(entries, prec + 60)) is None:
            return None
        return sympy.Expr._from_mpmath(table[int(i), int(j)], prec)

    def _sympystr(self, printer: Any) -> str:
        return f"InverseEntry(<{len(self.args[0])} entries>, {self.args[1]}, {self.args[2]})"

    def _latex(self, printer: Any, exp: Any = None) -> str:
        return rf"(N^{{-1}})_{{{self.args[1]},{self.args[2]}}}" + ("" if exp is None else f"^{{{exp}}}")


@sympy.cacheit
def _numeric_inverse(entries: sympy.Tuple, prec: int) -> Any:
    digits, side = prec // 3, int(sympy.sqrt(len(entries)))
    integrals = {part: part.evalf(digits) for part in entries.atoms(sympy.Integral)}
    values = [entry.xreplace(integrals).evalf(digits) for entry in entries]
    if not all(value.is_Number for value in values):
        return None
    with mpmath.workprec(prec):
        try:
            return (
                mpmath.matrix(
                    [[mpmath.mpf(v) for v in values[k * side : (k + 1) * side]] for k in range(side)]
                )
                ** -1
            )
        except ZeroDivisionError:
            raise ModelError("the operator is singular at these values") from None


def _eliminate(rows: list[list[Any]]) -> Any:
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


def inverse(matrix: sympy.Matrix, name: str) -> sympy.Matrix:
    """Return the inverse, with unevaluated entries if expanding it would take long."""
    side = matrix.rows
    if not side:
        return matrix
    singular = ModelError(f"the operator has no inverse: {name} is singular")
    hidden = {part: sympy.Dummy() for part in matrix.atoms(sympy.Integral, sympy.Function)}
    plain = matrix.xreplace(hidden).xreplace(
        {number: sympy.Rational(number) for number in matrix.atoms(sympy.Float)}
    )
    if sum(map(sympy.count_ops, plain)) < 100 * side**2:
        fractions = [sympy.together(entry).as_numer_denom() for entry in plain]
        ring, polynomials = sring([sympy.Dummy(), *sympy.flatten(fractions)], domain=sympy.QQ)
        above, below, rows = polynomials[1::2], polynomials[2::2], []
        for i in range(side):
            common, mine = ring.one, slice(i * side, (i + 1) * side)
            for denominator in below[mine]:
                common = common.lcm(denominator)
            rows.append([a * common.exquo(b) for a, b in zip(above[mine], below[mine])])
            rows[-1] += [common * int(i == j) for j in range(side)]
        if (determinant := _eliminate(rows)) is not None:
            if not determinant:
                raise singular
            pairs = (
                e.cancel(determinant) if len(determinant) < 30 else (e, determinant)
                for r in rows
                for e in r[side:]
            )
            result = sympy.Matrix(side, side, [a.as_expr() / b.as_expr() for a, b in pairs])
            result = result.xreplace({dummy: part for part, dummy in hidden.items()})
            return (
                result.xreplace(
                    {n: sympy.Float(n, 30) for n in result.atoms(sympy.Rational) if max(abs(n.p), n.q) > 1e9}
                )
                if matrix.has(sympy.Float)
                else result
            )
    generator = random.Random(0)
    sample = plain.xreplace(
        {v: sympy.Rational(generator.randrange(1, 2**30), 2**30) for v in plain.free_symbols}
    )
    if all(entry.is_Rational for entry in sample) and sample.to_DM().rank() < side:
        raise singular
    entries = sympy.Tuple(*matrix)
    return sympy.Matrix(side, side, lambda i, j: InverseEntry(entries, i, j, evaluate=False))
