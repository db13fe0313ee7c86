"""Cells: parts of the domain on which some expressions have fixed signs.

Each monomial is treated as an independent variable, which makes the inequalities linear. Fourier-Motzkin
elimination then proves a cell empty, and so proves signs. It may miss a sign, but never gives a wrong one.
"""

from __future__ import annotations

import random
from collections.abc import Iterable
from functools import lru_cache

import sympy

from pydelay.identities.atoms import GiveUp, factored, is_small, rationalized
from pysos.rationals import as_rational

#: An inequality: a linear combination of monomials, which is positive (True) or nonnegative (False).
Row = tuple[sympy.Expr, bool]
#: An elimination step can square the number of inequalities, so it is given up beyond this many.
_MOST_ROWS = 300


class Split(Exception):
    """The sign of `factor` is needed, and the cell does not fix it."""

    def __init__(self, factor: sympy.Expr):
        self.factor = factor


def _monomials(rows: Iterable[Row]) -> list[sympy.Expr]:
    found = {m for row, _ in rows for m in row.as_coefficients_dict()} - {sympy.S.One}
    return sorted(found, key=lambda m: (m.is_Symbol, sympy.default_sort_key(m)))


def _slope(row: sympy.Expr, monomial: sympy.Expr) -> sympy.Expr:
    return row.as_coefficients_dict().get(monomial, sympy.S.Zero)


def _eliminated(rows: set[Row], monomial: sympy.Expr) -> set[Row]:
    """Take one step of Fourier-Motzkin elimination."""
    sloped = [(row, strict, _slope(row, monomial)) for row, strict in rows]
    above, below = ([(r / abs(c), strict) for r, strict, c in sloped if c * side > 0] for side in (1, -1))
    if len(above) * len(below) > _MOST_ROWS:
        raise GiveUp
    return {(r, strict) for r, strict, c in sloped if not c} | {
        (a + b, p or q) for a, p in above for b, q in below
    }


def _facts(monomial: sympy.Expr) -> Iterable[Row]:
    """Yield the inequalities that always hold: by assumptions, for a sine, or around a constant like pi."""
    if monomial.is_number and (value := monomial.evalf(40)).is_Float and value._prec > 120:
        value = as_rational(value)
        yield from ((side * (monomial - value) + abs(value) / 10**30, True) for side in (1, -1))
    for signed in (monomial, -monomial):
        if signed.is_nonnegative:
            yield signed, bool(signed.is_positive)
    if isinstance(monomial, sympy.sin | sympy.cos):
        yield from ((1 + side * monomial, False) for side in (1, -1))


def _with_facts(rows: frozenset[Row]) -> set[Row]:
    return {*rows, *(fact for monomial in _monomials(rows) for fact in _facts(monomial))}


@lru_cache(maxsize=4096)
def _is_empty(given: frozenset[Row]) -> bool:
    """Prove that no point meets the rows, even if their monomials were independent."""
    rows = _with_facts(given)
    for monomial in _monomials(rows):
        rows = _eliminated(rows, monomial)
    return any(row < 0 or (strict and row == 0) for row, strict in rows)


def _range(rows: set[Row], x: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
    """Return the interval that inequalities in x alone allow."""
    ends = [(c, x - row / c) for row, _ in rows if (c := _slope(row, x))]
    low = max((end for c, end in ends if c > 0), default=-sympy.oo)
    return low, min((end for c, end in ends if c < 0), default=sympy.oo)


class Cell:
    """A set of inequalities among real expressions."""

    def __init__(self, rows: frozenset[Row] = frozenset()):
        self.rows = rows

    def where(self, *positive: sympy.Expr, strict: bool = True) -> Cell:
        """Return the part in which some expressions are positive."""
        expanded = (sympy.expand(rationalized(e)) if is_small(e) else rationalized(e) for e in positive)
        return Cell(self.rows | {(e, strict) for e in expanded})

    def is_empty(self) -> bool:
        """Tell whether the cell is proved to hold no point."""
        return _is_empty(self.rows)

    def _factor_sign(self, factor: sympy.Expr) -> int | None:
        """Return the sign of one factor, by monotonicity, elimination or Sturm's theorem; None if unknown."""
        if isinstance(factor, sympy.log):
            return self.known_sign(factor.args[0] - 1)
        if isinstance(factor, sympy.sinh | sympy.tanh | sympy.atan):
            return self.known_sign(factor.args[0])
        if isinstance(factor, sympy.sin | sympy.cos):
            angle = factor.args[0] + sympy.pi / 2 * int(isinstance(factor, sympy.cos))
            if self.known_sign(sympy.pi - angle) == self.known_sign(sympy.pi + angle) == 1:
                return self.known_sign(angle)
        for side in (1, -1):
            if (side * factor).is_positive or self.where(-side * factor, strict=False).is_empty():
                return side
        if self.where(factor).is_empty() and self.where(-factor).is_empty():
            return 0
        if isinstance(factor + 1, sympy.exp):
            return self.known_sign((factor + 1).exp)
        if len(factor.free_symbols) == 1 and is_small(factor):
            (x,) = factor.free_symbols
            rows, polynomial = _with_facts(self.rows), factor.as_poly(x)
            for monomial in _monomials(rows):
                rows = rows if monomial == x else _eliminated(rows, monomial)
            low, high = _range(rows, x)
            if polynomial is not None and polynomial.domain in (sympy.ZZ, sympy.QQ) and low < high:
                ends = [end if end.is_finite else None for end in (low, high)]
                if not polynomial.count_roots(*ends):
                    return int(sympy.sign(polynomial.eval(min(max(0, low), high))))
        return None

    def sign(self, expr: sympy.Expr) -> int:
        """Return the sign that a real expression has throughout the cell, or raise `Split`."""
        constant, factors = factored(rationalized(expr))
        signs = {factor: self._factor_sign(factor) for factor in factors}
        if constant == 0 or any(signs[factor] == 0 and power > 0 for factor, power in factors.items()):
            return 0
        result = int(sympy.sign(constant))
        for factor, side in signs.items():
            if side is None:
                raise Split(factor)
            result *= side ** abs(factors[factor])
        return result

    def known_sign(self, expr: sympy.Expr) -> int | None:
        """Return the sign, or None if the cell does not fix it."""
        try:
            return self.sign(expr)
        except Split:
            return None

    def point(
        self, symbols: set[sympy.Symbol], generator: random.Random, scale: sympy.Rational
    ) -> dict[sympy.Symbol, sympy.Expr] | None:
        """Draw a random point of the cell, by back substitution through the stages of the elimination.

        Unbounded variables are drawn at about `scale` or its reciprocal. The result is None if the point
        breaks a nonlinear inequality or an assumption.
        """
        stages = [_with_facts(self.rows)]
        stages[0] |= {fact for x in symbols for fact in _facts(x)}
        order = sorted(
            {*_monomials(stages[0]), *symbols}, key=lambda m: (m.is_Symbol, sympy.default_sort_key(m))
        )
        for monomial in order:
            stages.append(_eliminated(stages[-1], monomial))
        point: dict[sympy.Symbol, sympy.Expr] = {}
        for x, rows in reversed(list(zip(order, stages))):
            if x.is_Symbol:
                low, high = _range({(row.xreplace(point), strict) for row, strict in rows}, x)
                share = sympy.Rational(generator.randrange(1, 97), 97)
                distance = generator.choice((scale, scale, 1 / scale))
                if low.is_finite and high.is_finite:
                    value = low + share * (high - low)
                elif low.is_finite or high.is_finite:
                    value = low + share * distance if low.is_finite else high - share * distance
                else:
                    value = (2 * share - 1) * distance
                point[x] = sympy.ceiling(value) if x.is_integer else value
        allowed = all(
            getattr(v, f"is_{k}") == holds for x, v in point.items() for k, holds in x.assumptions0.items()
        )
        values = ((row.xreplace(point), strict) for row, strict in self.rows)
        return (
            point
            if allowed and all(v.is_positive if strict else v.is_nonnegative for v, strict in values)
            else None
        )
