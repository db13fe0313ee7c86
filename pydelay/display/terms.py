"""LaTeX for one kernel, as sums whose terms can be moved to another line."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import TypeAlias

import sympy
from sympy.core.function import AppliedUndef
from sympy.printing.latex import LatexPrinter

from pydelay.symbols import s, theta

#: The terms of a sum, of which the negative ones start with a minus sign. Zero has none.
Terms: TypeAlias = list[str]
Grid: TypeAlias = list[list[Terms]]
Exact: TypeAlias = sympy.MatrixBase | sympy.MatrixExpr
Word: TypeAlias = tuple[sympy.MatrixExpr, ...]
#: The significant digits of a float, as in Python's %g.
_DIGITS = 6
#: A longer sum is not factored, since that is slow and seldom makes it shorter.
_MOST_FACTORED = 12
#: A common factor goes in front of up to this many terms, since a bracket cannot be broken across lines.
_MOST_BRACKETED = 4


def joined(terms: Terms) -> str:
    """Write a sum on one line."""
    rest = (f" - {term[1:]}" if term.startswith("-") else f" + {term}" for term in terms[1:])
    return terms[0] + "".join(rest) if terms else "0"


def bracketed(text: str) -> str:
    """Put parentheses of the right height round a formula."""
    return (
        rf"\left({text}\right)" if r"\frac" in text or r"\begin" in text or r"\int" in text else f"({text})"
    )


def subscript(text: str) -> str:
    """Write a subscript, if there is one."""
    return text and (f"_{text}" if len(text) == 1 else f"_{{{text}}}")


def dotted(name: str, order: int) -> str:
    """Mark a derivative: with dots on the first letter of a name, or its order."""
    head, mark, rest = name.partition("_")
    if order > 2:
        return f"{name}^{{({order})}}"
    return rf"\{'d' * order}ot{{{head}}}{mark}{rest}" if order else name


class _Printer(LatexPrinter):
    """Sympy's printer, with a paper's habits: 1 - h, f(s) and a dot for its derivative."""

    def _print_Float(self, expr: sympy.Float) -> str:
        digits, _, power = f"{float(expr):.{_DIGITS}g}".partition("e")
        return rf"{digits} \cdot 10^{{{int(power)}}}" if power else digits

    def _print_Add(self, expr: sympy.Expr, order: str | None = None) -> str:
        return joined(_summands(expr))

    def _print_Function(self, expr: sympy.Function, exp: str | None = None) -> str:
        if not isinstance(expr, AppliedUndef):
            return super()._print_Function(expr, exp)
        return self._call(expr, 0, expr.args) + (f"^{{{exp}}}" if exp else "")

    def _call(self, function: AppliedUndef, order: int, places: tuple[sympy.Expr, ...]) -> str:
        name = dotted(self._print(sympy.Symbol(function.func.__name__)), order)
        return f"{name}({', '.join(map(scalar, places))})"

    def _print_Derivative(self, expr: sympy.Derivative) -> str:
        if isinstance(expr.expr, AppliedUndef) and expr.expr.args == tuple(set(expr.variables)):
            return self._call(expr.expr, expr.derivative_count, expr.expr.args)
        return super()._print_Derivative(expr)

    def _print_Subs(self, expr: sympy.Subs) -> str:
        inner, function = expr.expr, getattr(expr.expr, "expr", None)
        is_slope = isinstance(inner, sympy.Derivative) and isinstance(function, AppliedUndef)
        if is_slope and inner.expr.args == tuple(set(inner.variables)) == tuple(expr.variables):
            return self._call(inner.expr, inner.derivative_count, tuple(expr.point))
        return super()._print_Subs(expr)


def _plain(value: sympy.Basic) -> str:
    text = _Printer({"mat_str": "bmatrix", "mat_delim": ""}).doprint(value)
    return re.sub(r"([_^])\{(\w)\}", r"\1\2", text).replace("(- ", "(-").replace(", - ", ", -")


def _signed(term: sympy.Expr) -> str:
    return "-" + _plain(-term) if term.could_extract_minus_sign() else _plain(term)


def _summands(value: sympy.Expr) -> Terms:
    terms = [_signed(term) for term in value.as_ordered_terms() if not term.is_zero]
    return sorted(terms, key=lambda term: term.startswith("-"))


def scalar(value: sympy.Expr | float) -> str:
    """Write a scalar as it stands."""
    return joined(_summands(sympy.sympify(value)))


def _factored(value: sympy.Expr) -> tuple[int, sympy.Expr]:
    """Split a scalar into a sign and a product of sums, each with a positive term where it can have one."""
    if value.has(sympy.Float) or len(sympy.Add.make_args(value)) > _MOST_FACTORED:
        factors = [value]
    else:
        factors = list(sympy.Mul.make_args(sympy.factor(value)))
    sign, kept = 1, []
    for factor in factors:
        base, power = factor.as_base_exp()
        constant = base.as_coeff_Add()[0]
        if power.is_Integer and (constant < 0 if constant else base.could_extract_minus_sign()):
            sign, factor = sign * (-1) ** (int(power) % 2), (-base) ** power
        if factor != 1:
            kept.append(factor)
    return sign, sympy.Mul(*kept, evaluate=False)


def multiple(factor: sympy.Expr, text: str) -> str:
    """Write a scalar times something, as one term."""
    sign, size = _factored(sympy.expand(factor))
    written = "" if size == 1 and text else bracketed(scalar(size)) if size.is_Add else _plain(size)
    return "-" * (sign < 0) + f"{written} {text}".strip()


def words(value: sympy.MatrixExpr) -> dict[Word, sympy.Expr]:
    """Expand a matrix expression into products of its symbols, each with its scalar coefficient."""
    found: dict[Word, sympy.Expr] = defaultdict(lambda: sympy.S.Zero)
    if isinstance(value, sympy.MatAdd):
        for word, factor in (pair for term in value.args for pair in words(term).items()):
            found[word] += factor
    elif isinstance(value, sympy.MatMul):
        factor, matrices = value.as_coeff_matrices()
        for chosen in product(*(words(matrix).items() for matrix in matrices)):
            found[sum((word for word, _ in chosen), ())] += sympy.Mul(factor, *(c for _, c in chosen))
    elif isinstance(value, sympy.Transpose) and isinstance(value.arg, sympy.MatAdd | sympy.MatMul):
        return {tuple(part.T for part in reversed(word)): c for word, c in words(value.arg).items()}
    elif (
        isinstance(value, sympy.MatrixBase) and value.is_square and value == value[0] * sympy.eye(value.rows)
    ):
        found[()] = value[0]
    elif not value.is_ZeroMatrix:
        found[() if value.is_Identity else (value,)] = sympy.S.One
    return {word: factor for word, c in found.items() if not (factor := sympy.expand(c)).is_zero}


def common_factor(value: Exact) -> tuple[sympy.Expr, Exact]:
    """Split off the constant scalar of a kernel that is one product, or a multiple of an identity."""
    if len(found := words(value)) == 1:
        ((word, factor),) = found.items()
        if not factor.has(s, theta):
            return factor, sympy.MatMul(*word) if len(word) > 1 else word[0] if word else sympy.eye(1)
    return sympy.S.One, value


def matrix(rows: list[list[str]]) -> str:
    """Write a matrix; amsmath's own takes ten columns at most."""
    body = r" \\ ".join(" & ".join(row) for row in rows)
    if len(rows[0]) > 10:
        return rf"\left[\begin{{array}}{{{'c' * len(rows[0])}}} {body} \end{{array}}\right]"
    return rf"\begin{{bmatrix}} {body} \end{{bmatrix}}"


def column(names: Sequence[str]) -> str:
    """Stack vectors; a concrete point, which has no name, is the number 1."""
    return names[0] if len(names) == 1 else matrix([[name or "1"] for name in names])


def _letter(value: sympy.MatrixExpr) -> str:
    if isinstance(value, sympy.Transpose):
        return f"{_letter(value.arg)}^T"
    if isinstance(value, sympy.MatrixBase | sympy.BlockMatrix):
        return matrix([[joined(cell) for cell in row] for row in grid(value)])
    return _plain(value)


def _entry(value: sympy.Expr) -> Terms:
    """Write an entry as a sum over its unknown functions and capital letters, whose factors stay together."""
    factors: dict[sympy.Expr, list[sympy.Expr]] = defaultdict(list)
    for term in sympy.Add.make_args(sympy.expand(value, power_exp=False, log=False)):
        main = [f for f in sympy.Mul.make_args(term) if f.has(AppliedUndef) or str(f)[0].isupper()]
        factors[sympy.Mul(*main)].append(term / sympy.Mul(*main))
    groups = {main: sympy.Add(*parts) for main, parts in factors.items()}
    rest = sympy.factor_terms(groups.pop(sympy.S.One, sympy.S.Zero))
    loose = _summands(rest) if rest.is_Add or rest.is_number else [multiple(rest, "")]
    if len(sympy.Add.make_args(expanded := sympy.expand(rest))) > 4:
        loose = _summands(expanded)
    terms = [multiple(factor, _plain(main)) for main, factor in groups.items()]
    return sorted([*sorted(terms), *loose], key=lambda term: term.startswith("-"))


def cell(value: Exact) -> Terms:
    """Write a kernel as one sum."""
    if isinstance(value, sympy.MatrixBase) and value.shape == (1, 1):
        return _entry(value[0])
    ranked = sorted(
        (-len(word), " ".join(map(_letter, word)) or "I", factor) for word, factor in words(value).items()
    )
    shared = {factor for *_, factor in ranked}
    if 1 < len(ranked) <= _MOST_BRACKETED and len(shared) == 1 and not shared & {1, -1}:
        return [multiple(shared.pop(), bracketed(joined([text for _, text, _ in ranked])))]
    return sorted((multiple(factor, text) for _, text, factor in ranked), key=lambda t: t.startswith("-"))


def grid(value: Exact) -> Grid:
    """Write a kernel by its entries or its blocks."""
    if isinstance(value, sympy.MatrixBase):
        return [[_entry(entry) for entry in row] for row in value.tolist()]
    if isinstance(value, sympy.BlockMatrix):
        return [[cell(block) for block in row] for row in value.blocks.tolist()]
    return [[cell(value)]]
