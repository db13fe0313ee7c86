"""Closed forms for integrals of powers, exponentials and rational functions.

sympy's general `integrate` is never called, since its time has no bound.
"""

from __future__ import annotations

import itertools
from collections import defaultdict
from functools import lru_cache

import sympy
from sympy.core.function import AppliedUndef
from sympy.integrals.rationaltools import ratint

#: Partial fractions become slow with a denominator of higher degree.
_HIGHEST_DENOMINATOR = 6


def separate(expr: sympy.Expr, variable: sympy.Symbol) -> dict[sympy.Expr, sympy.Expr]:
    """Write an expression as a sum of functions of `variable`, each with a coefficient free of it."""
    if variable not in expr.free_symbols:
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
        constant, rest = sympy.expand(expr.exp).as_independent(variable, as_Add=True)
        return {sympy.exp(rest): sympy.exp(constant)}
    else:
        return {expr: sympy.S.One}
    return {function: sympy.Add(*coefficients) for function, coefficients in sums.items()}


def has_pole(f: sympy.Expr, x: sympy.Symbol, low: sympy.Expr, high: sympy.Expr) -> bool:
    """Tell whether a rational function is known to have a pole between two ends, or at one."""
    roots = []
    for factor, _ in sympy.factor_list(sympy.denom(sympy.cancel(f)))[1]:
        if (polynomial := factor.as_poly(x)).degree() == 1:
            roots.append(-polynomial.nth(0) / polynomial.nth(1))
        elif polynomial.domain in (sympy.ZZ, sympy.QQ):
            roots += polynomial.real_roots()
    return any(sympy.expand((root - low) * (high - root)).is_nonnegative for root in roots)


def rational_integral(f: sympy.Expr, x: sympy.Symbol, low: sympy.Expr, high: sympy.Expr) -> sympy.Expr | None:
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
    if has_pole(f, x, low, high):
        return None
    total = sympy.S.Zero
    for term in sympy.Add.make_args(sympy.apart(f, x)):
        above, below = sympy.fraction(term)
        if sympy.degree(below, x) == 1:
            total += above / below.diff(x) * sympy.log(sympy.cancel(below.subs(x, high) / below.subs(x, low)))
        else:
            primitive = ratint(term, x)
            total += primitive.subs(x, high) - primitive.subs(x, low)
    return total


@lru_cache(maxsize=4096)
def _integral_of_term(f: sympy.Expr, x: sympy.Symbol, low: sympy.Expr) -> sympy.Expr:
    rest, power = f.as_coeff_exponent(x)
    if rest == 1 and power.is_nonnegative:
        return -(low ** (power + 1)) / (power + 1)
    if (
        not f.has(AppliedUndef)
        and f.is_rational_function(x)
        and (found := rational_integral(f, x, low, sympy.S.Zero)) is not None
    ):
        return found
    if isinstance(rest := sympy.powsimp(rest), sympy.exp) and power.is_Integer and power >= 0:
        rate = sympy.cancel(rest.exp / x)
        if rate.is_number:
            lower = _integral_of_term(x ** (power - 1) * rest, x, low) if power else 0
            return (f.subs(x, 0) - f.subs(x, low) - power * lower) / rate
    taken = {symbol.name for symbol in (f.atoms(sympy.Symbol) | (f * low).free_symbols) - {x}}
    name = next(name for k in itertools.count() if (name := f"eta{k or ''}") not in taken)
    return sympy.Integral(f.xreplace({x: sympy.Symbol(name)}), (sympy.Symbol(name), low, 0))


def integral(expr: sympy.Expr, variable: sympy.Symbol, delay: sympy.Expr) -> sympy.Expr:
    """Integrate from -delay to 0, and leave unevaluated what has no quick closed form."""
    terms = separate(expr, variable).items()
    return sympy.Add(*(coefficient * _integral_of_term(f, variable, -delay) for f, coefficient in terms))
