"""Exact integrals and tests for zero that always return promptly."""

from __future__ import annotations

import itertools
import random
from collections import defaultdict
from functools import lru_cache
from typing import Any

import sympy
from sympy.core.function import AppliedUndef
from sympy.integrals.rationaltools import ratint

_HIGHEST_DENOMINATOR = 6


def separate(expr: sympy.Expr, variable: sympy.Symbol) -> dict[sympy.Expr, sympy.Expr]:
    """Write an expression as a sum of functions of `variable`, each with a coefficient free of it."""
    if not expr.has_free(variable):
        return {sympy.S.One: expr} if expr != 0 else {}
    sums = defaultdict(list)
    if expr.is_Add:
        for function, coefficient in itertools.chain(
            *(separate(term, variable).items() for term in expr.args)
        ):
            sums[function].append(coefficient)
    elif expr.is_Mul or (expr.is_Pow and expr.base.is_Add and expr.exp.is_Integer and expr.exp > 1):
        first, rest = expr.as_two_terms() if expr.is_Mul else (expr.base, expr.base ** (expr.exp - 1))
        for (f, a), (g, b) in itertools.product(
            separate(first, variable).items(), separate(rest, variable).items()
        ):
            sums[f * g].append(a * b)
    elif isinstance(expr, sympy.exp):
        constant, function = sympy.expand(expr).as_independent(variable, as_Add=False)
        return {function: constant}
    else:
        return {expr: sympy.S.One}
    return {function: sympy.Add(*coefficients) for function, coefficients in sums.items()}


def _rational_integral(f: sympy.Expr, x: sympy.Symbol, low: sympy.Expr) -> sympy.Expr | None:
    """Integrate by partial fractions if the denominator has only linear and numeric quadratic factors."""
    below = sympy.denom(sympy.together(f))
    if (
        sympy.degree(below, x) > _HIGHEST_DENOMINATOR
        or sympy.count_ops(below) > 100
        or below.has(sympy.Float)
    ):
        return None
    for factor, _ in sympy.factor_list(below)[1]:
        if sympy.degree(factor, x) > (2 if f.free_symbols == {x} else 1):
            return None
    total = sympy.S.Zero
    for term in sympy.Add.make_args(sympy.apart(f, x)):
        above, below = sympy.fraction(term)
        if sympy.degree(below, x) == 1:
            total += above / below.diff(x) * sympy.log(sympy.cancel(below.subs(x, 0) / below.subs(x, low)))
        else:
            primitive = ratint(term, x)
            total += primitive.subs(x, 0) - primitive.subs(x, low)
    return total


@lru_cache(maxsize=4096)
def _integral_of_term(f: sympy.Expr, x: sympy.Symbol, low: sympy.Expr) -> sympy.Expr:
    rest, power = f.as_coeff_exponent(x)
    if rest == 1 and power.is_nonnegative:
        return -(low ** (power + 1)) / (power + 1)
    if (
        not f.has(AppliedUndef)
        and f.is_rational_function(x)
        and (found := _rational_integral(f, x, low)) is not None
    ):
        return found
    if isinstance(rest := sympy.powsimp(rest), sympy.exp) and power.is_Integer and power >= 0:
        rate = sympy.cancel(rest.exp / x)
        if rate.is_number:
            lower = _integral_of_term(x ** (power - 1) * rest, x, low) if power else 0
            return (f.subs(x, 0) - f.subs(x, low) - power * lower) / rate
    taken = {symbol.name for symbol in (f * low).atoms(sympy.Symbol) - {x}}
    name = next(name for k in itertools.count() if (name := f"eta{k or ''}") not in taken)
    return sympy.Integral(f.xreplace({x: sympy.Symbol(name)}), (sympy.Symbol(name), low, 0))


def integral(expr: sympy.Expr, variable: sympy.Symbol, delay: sympy.Expr) -> sympy.Expr:
    """Integrate from -delay to 0, and leave unevaluated what has no quick closed form."""
    terms = separate(expr, variable).items()
    return sympy.Add(*(coefficient * _integral_of_term(f, variable, -delay) for f, coefficient in terms))


class _Sample:
    """Evaluates expressions at random rationals, taking whatever is not arithmetic for a new symbol."""

    def __init__(self, seed: int):
        self._random = random.Random(seed)
        self.values: dict[Any, Any] = {}
        self.opaque: list[sympy.Expr] = []

    def __call__(self, expr: sympy.Expr) -> Any:
        if expr not in self.values:
            if expr.is_Number:
                value = sympy.Rational(expr)
            elif expr.is_Add or expr.is_Mul or (expr.is_Pow and expr.exp.is_Integer):
                value = expr.func(*map(self, expr.args))
            else:
                value = sympy.Rational(self._random.randrange(2**40, 2**41), 2**41)
                self.opaque += [] if expr.is_Symbol else [expr]
            self.values[expr] = value
        return self.values[expr]


def vanishes(expr: sympy.Expr) -> bool:
    """Tell whether an expression is identically zero.

    A rational identity is tested in exact arithmetic at random points, which errs with a chance
    below 1e-20. One that rests on relations among logarithms or integrals is tested to 25 digits,
    and one with floats to 11.
    """
    if expr == 0:
        return True
    samples = [_Sample(seed) for seed in (1, 2)]
    if all(sample(expr) == 0 for sample in samples):
        return True
    inexact = expr.has(sympy.Float)
    if expr.has(AppliedUndef):
        return sympy.expand(expr.doit(integrals=False)) == 0
    if not samples[0].opaque and not inexact:
        return False
    point = {symbol: samples[0](symbol) for symbol in sympy.ordered(expr.free_symbols)}
    values = {part: part.xreplace(point).evalf(40) for part in samples[0].opaque}
    value = abs(expr.xreplace(point | values).evalf(40))
    return bool(value.is_Number and value < (1e-11 if inexact else 1e-25))
