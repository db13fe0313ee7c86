"""A canonical form for integrals: linear, merged, reduced by parts, and with standard dummy names."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from functools import cache

import sympy

from pydelay.identities.atoms import PIECEWISE, Budget, PartialDerivative, factored, is_small, rationalized
from pydelay.identities.integrals import has_pole, rational_integral, separate

Limit = tuple[sympy.Symbol, sympy.Expr, sympy.Expr]
Limits = tuple[Limit, ...]
#: All orders of the variables are tried up to this many, which makes 120 orders.
_MOST_PERMUTED = 5
#: With floats, a closed form is not used if its summands exceed their sum by more than this factor.
_MOST_CANCELLED = 10**6
_NONSMOOTH = (
    *PIECEWISE,
    sympy.DiracDelta,
    sympy.floor,
    sympy.ceiling,
    sympy.frac,
    sympy.Mod,
    sympy.Derivative,
)
_SMOOTH = (
    PartialDerivative,
    sympy.exp,
    sympy.log,
    sympy.sin,
    sympy.cos,
    sympy.sinh,
    sympy.cosh,
    sympy.tanh,
    sympy.atan,
)


class Bound(sympy.Dummy):
    """The variable of an integral that is being reduced."""


def _split_power(f: sympy.Expr, x: sympy.Symbol) -> tuple[sympy.Expr, sympy.Expr]:
    """Return (g, k) with f = g x^k."""
    power = f.as_powers_dict().get(x, sympy.S.Zero)
    return f / x**power, sympy.S(power)


def _for_floats(value: sympy.Expr) -> sympy.Expr | None:
    """Return a closed form for comparison within a tolerance, or None if its summands nearly cancel.

    The tolerance is relative to the summands, so large ones that cancel would let a false identity pass.
    """
    if value.is_number:
        return value.evalf(30, maxn=1000)
    point = {
        x: sympy.Rational(5, 7) if x.is_nonnegative else sympy.Rational(-3, 7) for x in value.free_symbols
    }
    terms = [term.xreplace(point) for term in sympy.Add.make_args(sympy.expand_mul(value))]
    total, *sizes = (abs(term.evalf(15, maxn=1000)) for term in (sympy.Add(*terms), *terms))
    return None if (sum(sizes) - _MOST_CANCELLED * total).is_positive else value


@cache
def _dummy(place: int) -> sympy.Symbol:
    return sympy.Dummy(f"eta{place}", real=True)


def put(expr: sympy.Expr, x: sympy.Symbol, value: sympy.Expr) -> sympy.Expr:
    """Replace the free occurrences of a variable."""
    binders = (sympy.Integral, sympy.Subs, sympy.Sum, sympy.Derivative)
    return expr.subs(x, value) if expr.has(*binders) else expr.xreplace({x: value})


def named(f: sympy.Expr, limits: Limits) -> sympy.Expr:
    """Return the integral over a box, with its variables named and ordered in one standard way."""
    f, taken = rationalized(f), f.atoms(sympy.Dummy)
    names = list(itertools.islice((x for x in map(_dummy, itertools.count()) if x not in taken), len(limits)))
    orders = itertools.permutations(limits) if len(limits) <= _MOST_PERMUTED else [limits]
    spellings = (
        sympy.Integral(
            f.xreplace({limit[0]: x for limit, x in zip(order, names)}),
            *((x, *limit[1:]) for limit, x in zip(order, names)),
        )
        for order in orders
    )
    return min(spellings, key=sympy.default_sort_key)


def _by_parts(f: sympy.Expr, x: sympy.Symbol) -> sympy.Expr | None:
    """Return a primitive that lowers the highest derivative in a product, if it raises none as high."""

    def place(u: PartialDerivative) -> int:
        return next(i for i, argument in enumerate(u.args) if argument.has(x))

    def rank(u: PartialDerivative) -> tuple[int, str]:
        return u.orders[place(u)], str(u.shifted(place(u), -u.orders[place(u)]).xreplace({x: _dummy(0)}))

    partials = [u for u in f.atoms(PartialDerivative) if u.has(x)]
    if (
        not partials
        or f.has(sympy.Integral)
        or not all(isinstance(g, _SMOOTH) for g in f.atoms(sympy.Function))
    ):
        return None
    top = max(partials, key=rank)
    slope = top.args[place(top)].diff(x)
    if not rank(top)[0] or not slope.is_Rational or (f / top).has(top):
        return None
    lower, u = top.shifted(place(top), -1), sympy.Dummy()
    rest, power = (f / top).xreplace({lower: u}).as_coeff_exponent(u)
    if (
        rest.has(u)
        or not power.is_Number
        or any(rank(v) >= rank(lower) for v in partials if v not in (top, lower))
    ):
        return None
    return None if power < 0 else rest * lower ** (power + 1) / (power + 1) / slope


def _shifted(f: sympy.Expr, limit: Limit) -> tuple[sympy.Expr, Limit] | None:
    """Change the variable to the one affine argument that the unknown functions, or else the roots, share."""
    x, low, high = limit
    inner = {argument for u in f.atoms(PartialDerivative) for argument in u.args if argument.has(x)} or {
        u.base for u in f.atoms(sympy.Pow) if u.base.has(x) and not u.exp.is_Integer
    }
    if len(inner) != 1 or x in inner or f.has(sympy.Integral) or f.atoms(Bound) - {x}:
        return None
    (argument,) = inner
    if (slope := argument.diff(x)).has(x) or not slope.is_nonzero:
        return None
    u = Bound(real=True)
    body = f.xreplace({argument: u}).xreplace({x: (u - argument.xreplace({x: 0})) / slope})
    start, stop = (sympy.expand(argument.xreplace({x: end})) for end in (low, high))
    return body / slope, (u, start, stop)


def _simpler_derivative(f: sympy.Expr, limit: Limit) -> sympy.Expr | None:
    """Return a primitive, by parts, where a factor is a logarithm, an arctangent or has x in its limits."""
    x = limit[0]
    for inner in sympy.Mul.make_args(f):
        if isinstance(inner, sympy.log | sympy.atan) and inner.args[0].is_polynomial(x):
            if (
                not is_small(inner, 30)
                or inner.has(sympy.Float, PartialDerivative)
                or has_pole(inner.diff(x), *limit)
            ):
                continue
        elif not isinstance(inner, sympy.Integral) or inner.function.has(x):
            continue
        rest, power = _split_power(f / inner, x)
        if rest == 1 and power.is_Integer and power >= 0:
            return inner * x ** (power + 1) / (power + 1)
        if (ratio := f / inner / inner.diff(x)).is_Rational:
            return ratio * inner**2 / 2
    return None


def _partial_fractions(f: sympy.Expr, x: sympy.Symbol) -> sympy.Expr:
    above, below = sympy.fraction(sympy.together(f))
    constant, factors = factored(below)
    moving = [factor for factor in factors if factor.has(x)]
    if len(moving) != 1:
        return sympy.apart(f, x) if is_small(f, 100) and sympy.degree(below, x) <= 6 else f
    (q,), total = moving, sympy.S.Zero
    constant *= sympy.prod(factor**k for factor, k in factors.items() if factor != q)
    for k in range(factors[q], 0, -1):
        above, remainder = sympy.div(above, q, x)
        total += sympy.Add(*(c * g / q**k for g, c in separate(remainder, x).items()))
    return sympy.Add(*(term / constant for term in sympy.Add.make_args(total + above)))


class Integrator:
    """Integrates over a box; `rewrite` makes boundary values and closed forms canonical."""

    def __init__(self, rewrite: Callable[[sympy.Expr], sympy.Expr], budget: Budget, rounded: bool):
        self._rewrite, self._budget, self._rounded = rewrite, budget, rounded
        self._done: dict[tuple[sympy.Expr, Limits], sympy.Expr] = {}

    def __call__(self, body: sympy.Expr, limits: Limits) -> sympy.Expr:
        """Return the integral as a sum of products of irreducible integrals."""
        terms = [(sympy.S.One, body)]
        for x, _, _ in limits:
            terms = [(f * g, c) for f, rest in terms for g, c in separate(rest, x).items()]
        return sympy.Add(*(c * self._term(f, limits) for f, c in terms))

    def _term(self, f: sympy.Expr, limits: Limits) -> sympy.Expr:
        if (f, limits) not in self._done:
            self._budget.spend()
            self._done[f, limits] = self._reduced(f, limits)
        return self._done[f, limits]

    def _reduced(self, f: sympy.Expr, limits: Limits) -> sympy.Expr:
        """Integrate one product, by the first rule that applies.

        The rules merge nested integrals, separate variables, take a closed form, shift the variable, or
        integrate by parts. An integral to which none applies is returned in its standard form.
        """
        variables = {limit[0] for limit in limits}
        if not limits or f == 0:
            return f
        for factor in sympy.Mul.make_args(f):
            inner = factor.base if factor.is_Pow and factor.exp.is_Integer and factor.exp > 0 else factor
            if isinstance(inner, sympy.Integral) and all(len(limit) == 3 for limit in inner.limits):
                moving = variables | set(inner.variables)
                if not any(end.free_symbols & moving for limit in inner.limits for end in limit[1:]):
                    fresh = {x: Bound(real=True) for x in inner.variables}
                    more = tuple((fresh[x], low, high) for x, low, high in inner.limits)
                    return self(f / inner * inner.function.xreplace(fresh), more + limits)
        for limit in limits:
            x, low, high = limit
            others = tuple(other for other in limits if other != limit)
            own = sympy.Mul(*(g for g in sympy.Mul.make_args(f) if x in g.free_symbols))
            if others and own.free_symbols & variables <= {x}:
                return self._term(own, (limit,)) * self(f / own, others)
            if own.has(*_NONSMOOTH):
                continue
            closed = None if others else self._elementary(own, limit)
            if closed is not None and self._rounded and not closed.has(sympy.Integral):
                closed = _for_floats(closed)
            if closed is not None:
                return f / own * closed
            if not others and (shifted := _shifted(own, limit)) is not None:
                return f / own * self(shifted[0], (shifted[1],))
            if not others and (primitive := _simpler_derivative(own, limit)) is not None:
                ends = self._rewrite(put(primitive, x, high) - put(primitive, x, low))
                return f / own * (ends + self(own - primitive.diff(x), limits))
            if (primitive := _by_parts(f, x)) is not None:
                ends = self._rewrite(put(primitive, x, high) - put(primitive, x, low))
                if not ends.has(sympy.nan, sympy.zoo):
                    return self(ends, others) + self(f - primitive.diff(x), limits)
        return self._from_zero(f, limits)

    def _from_zero(self, f: sympy.Expr, limits: Limits) -> sympy.Expr:
        """End each interval at 0 where the integrand is defined that far, so that adjacent ones join."""
        plain = f.xreplace({u: sympy.Dummy() for u in f.atoms(PartialDerivative)}).is_polynomial()
        for k, (x, low, high) in enumerate(limits):
            if plain and high != 0:
                if low == 0:
                    return -self._from_zero(f, (*limits[:k], (x, high, low), *limits[k + 1 :]))
                first, second = (
                    (*limits[:k], (x, end, sympy.S.Zero), *limits[k + 1 :]) for end in (low, high)
                )
                return self._from_zero(f, first) - self._from_zero(f, second)
        return named(f, limits)

    def _elementary(self, f: sympy.Expr, limit: Limit) -> sympy.Expr | None:
        """Integrate trigonometric, exponential and rational functions in closed form; None for others."""
        x, low, high = limit
        if f.has(PartialDerivative, sympy.Integral) or not is_small(f := rationalized(f), 400):
            return None
        trigonometric = (sympy.sin, sympy.cos, sympy.sinh, sympy.cosh)
        if f.has(*trigonometric):
            parts = separate(f.rewrite(list(trigonometric), sympy.exp), x)
            found = [self._exponential(g, limit) for g in parts]
            return None if None in found else sympy.Add(*(c * v for c, v in zip(parts.values(), found)))
        if (closed := self._exponential(f, limit)) is not None:
            return closed
        if x not in f.free_symbols or not f.has(x) or not f.is_rational_function(x):
            return None
        total = sympy.S.Zero
        for g, c in separate(_partial_fractions(f, x), x).items():
            if (value := self._exponential(g, limit)) is None:
                value = rational_integral(g, x, low, high)
                value = named(g, (limit,)) if value is None else self._rewrite(value)
            total += c * value
        return total

    def _exponential(self, f: sympy.Expr, limit: Limit) -> sympy.Expr | None:
        """Integrate x^k exp(rate x), a root of x, or a Gaussian."""
        x, low, high = limit
        rest, power = _split_power(f, x)
        rest = sympy.powsimp(rest)
        if rest == 1 and power.is_Rational and power > -1:
            return self._rewrite((high ** (power + 1) - low ** (power + 1)) / (power + 1))
        if not (power.is_Integer and power >= 0 and isinstance(rest, sympy.exp)):
            return None
        if not power and (bend := -rest.exp / x**2).is_positive and not bend.has(x):
            width = sympy.sqrt(bend)
            area = sympy.erf(width * high) - sympy.erf(width * low)
            return self._rewrite(sympy.sqrt(sympy.pi) / (2 * width) * area)
        if x in (rate := rest.exp.diff(x)).free_symbols or rate == 0:
            return None
        primitive = rest * sum(
            sympy.ff(power, k) * x ** (power - k) / -((-rate) ** (k + 1)) for k in range(power + 1)
        )
        value = put(primitive, x, high) - put(primitive, x, low)
        # Continuity covers a rate of 0, unless it is a whole number.
        if any(k.is_integer for k in rate.free_symbols):
            still = sympy.Eq(sum(part**2 for part in rate.as_real_imag()), 0)
            flat = put(rest, x, low) * (high ** (power + 1) - low ** (power + 1)) / (power + 1)
            value = sympy.Piecewise((flat, still), (value, True))
        return self._rewrite(value)
