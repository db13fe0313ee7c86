"""Sines, cosines and quotients, written as polynomials in new variables.

An angle a, a rational multiple of one variable, is replaced by s = sin(a) and c = 1 - cos(a), on the circle
s**2 + c**2 = 2 c, so the origin stays where it is. A variable that also occurs by itself is kept, and is
tied to its s and c only by Taylor's inequalities. So every point of the user's has an image in the new
set, and what holds on that set holds for the user. The converse needs `Substitution.is_onto`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol, TypeVar

import sympy
from sympy.functions.elementary.trigonometric import TrigonometricFunction

from pysos.errors import ModelError
from pysos.rationals import as_rational, with_rationals

#: The largest multiple of an angle that is expanded.
_MOST_MULTIPLE = 64
_QUOTIENTS = {
    sympy.tan: lambda a: sympy.sin(a) / sympy.cos(a),
    sympy.cot: lambda a: sympy.cos(a) / sympy.sin(a),
    sympy.sec: lambda a: 1 / sympy.cos(a),
    sympy.csc: lambda a: 1 / sympy.sin(a),
}


class _Bound(Protocol):
    @property
    def bound(self) -> float | sympy.Rational: ...


_Found = TypeVar("_Found", bound=_Bound)


class Angle(NamedTuple):
    """The symbols `sine` and `versine` stand for sin(a) and 1 - cos(a), where a = `unit` * `variable`."""

    variable: sympy.Symbol
    unit: sympy.Rational
    sine: sympy.Symbol
    versine: sympy.Symbol

    @property
    def circle(self) -> sympy.Expr:
        """The polynomial that vanishes on the circle."""
        return self.sine**2 + self.versine**2 - 2 * self.versine

    def taylor(self, degree: int) -> list[sympy.Expr]:
        """Return polynomials >= 0: the partial sums of cos(a), and of a sin(a), lie on alternate sides."""
        a, found = self.unit * self.variable, []
        cosine, sine = -self.versine, a * self.sine
        for k in range(1, degree // 2 + 1):
            cosine -= (-1) ** k * a ** (2 * k) / math.factorial(2 * k)
            sine += (-1) ** k * a ** (2 * k) / math.factorial(2 * k - 1)
            found += [(-1) ** (k + 1) * cosine, (-1) ** k * sine]
        return found


def _waves(expr: sympy.Expr, variables: Sequence[sympy.Symbol]) -> list[sympy.Expr]:
    return [wave for wave in expr.atoms(TrigonometricFunction) if wave.has(*variables)]


def _rates(wave: sympy.Expr, variables: Sequence[sympy.Symbol]) -> dict[sympy.Symbol, sympy.Rational]:
    rates = {v: with_rationals(wave.args[0]).diff(v).expand() for v in variables if wave.has(v)}
    if wave.func not in (sympy.sin, sympy.cos, *_QUOTIENTS) or not all(r.is_Rational for r in rates.values()):
        raise ModelError(f"the term {wave} is no sine or cosine of a rational combination of the variables")
    return rates


def _angle(variable: sympy.Symbol, rates: list[sympy.Rational]) -> Angle:
    unit = sympy.Rational(math.gcd(*(r.p for r in rates)), math.lcm(*(r.q for r in rates))) or sympy.S.One
    if max(map(abs, rates)) > _MOST_MULTIPLE * unit:
        raise ModelError(
            f"the angles in {variable} must be multiples of one angle, up to {_MOST_MULTIPLE} times; "
            "write their factors as rationals"
        )
    return Angle(variable, unit, sympy.Dummy(f"sin_{variable.name}"), sympy.Dummy(f"vers_{variable.name}"))


class Substitution:
    """The new variables that some `expressions` in the `variables` need. Those in `keep` stay in any case.

    Give it every expression of the problem, the conditions too. Without a sine or cosine it changes nothing.

    Attributes
    ----------
    original, variables : list of sympy.Symbol
        The user's variables; and those of them that stay, followed by s and c for each angle.
    angles : list of Angle

    Examples
    --------
    >>> x = sympy.Symbol("x")
    >>> change = Substitution([p := sympy.sin(2 * x) / (2 + sympy.cos(x))], [x])
    >>> change.variables, change.equalities
    ([_sin_x, _vers_x], [_sin_x**2 + _vers_x**2 - 2*_vers_x])
    >>> above, below = change.fraction("p", p)
    >>> sympy.simplify(change.back(above / below) - p)
    0
    """

    def __init__(
        self,
        expressions: Iterable[sympy.Expr],
        variables: Sequence[sympy.Symbol],
        keep: Iterable[sympy.Symbol] = (),
    ):
        self.original, expressions = list(variables), list(expressions)
        rates = [_rates(wave, variables) for e in expressions for wave in _waves(e, variables)]
        self.angles = [_angle(v, own) for v in variables if (own := [r[v] for r in rates if v in r])]
        alone = set(keep).union(*(self.rational(e).free_symbols for e in expressions))
        gone = {angle.variable for angle in self.angles} - alone
        self.variables = [v for v in variables if v not in gone] + [v for a in self.angles for v in a[2:]]

    @property
    def equalities(self) -> list[sympy.Expr]:
        """The circles, which belong to the set of every claim in the new variables."""
        return [angle.circle for angle in self.angles]

    def inequalities(self, degree: int = 2) -> list[sympy.Expr]:
        """Return what may be added to the set, for the angles that stay, up to this degree."""
        return [g for a in self.angles if a.variable in self.variables for g in a.taylor(degree)]

    @property
    def is_onto(self) -> bool:
        """Whether each point on the circles is an image. If not, judge a `point` by the user's own terms."""
        return not any(angle.variable in self.variables for angle in self.angles)

    @property
    def places(self) -> list[int | None]:
        """The place among `variables`, if any, of each variable of a file: the user's, and then s and c."""
        saved = (*self.original, *(v for angle in self.angles for v in angle[2:]))
        return [self.variables.index(v) if v in self.variables else None for v in saved]

    def _wave(self, wave: sympy.Expr) -> sympy.Expr:
        turns = {angle: sympy.Dummy() for angle in self.angles}
        a = with_rationals(wave.args[0]).xreplace(
            {angle.variable: t / angle.unit for angle, t in turns.items()}
        )
        new = {sympy.sin(t): angle.sine for angle, t in turns.items()}
        new |= {sympy.cos(t): 1 - angle.versine for angle, t in turns.items()}
        return sympy.expand_trig(_QUOTIENTS.get(wave.func, wave.func)(a.expand())).xreplace(new)

    def rational(self, expr: sympy.Expr) -> sympy.Expr:
        """Write an expression in the new variables. Beside a sine, floats become the rationals they are."""
        waves = _waves(expr, self.original)
        if not waves:
            return expr
        return expr.xreplace(
            {n: as_rational(n) for n in expr.atoms(sympy.Float)} | {w: self._wave(w) for w in waves}
        )

    def fractions(self, name: str, parts: Sequence[sympy.Expr]) -> tuple[list[sympy.Expr], sympy.Expr]:
        """Return polynomial numerators and one denominator, whose sign is still to be found by `signed`."""
        parts = [self.rational(part) for part in parts]
        if all(part.is_polynomial(*self.variables) for part in parts):
            return parts, sympy.S.One
        parts = [with_rationals(part.doit()) for part in parts]
        for part in parts:
            if not part.is_rational_function(*self.variables):
                raise ModelError(
                    f"{name}: {self.back(part)} is not a polynomial, or a quotient of polynomials, "
                    "in the variables and their sines and cosines"
                )
        pairs = [sympy.fraction(sympy.cancel(part)) for part in parts]
        below = sympy.lcm_list([d for _, d in pairs])
        return [sympy.expand(n * sympy.cancel(below / d)) for n, d in pairs], below

    def fraction(self, name: str, expr: sympy.Expr) -> tuple[sympy.Expr, sympy.Expr]:
        """Return the numerator and the denominator of one expression."""
        (above,), below = self.fractions(name, [expr])
        return above, below

    def signed(
        self, name: str, below: sympy.Expr, least: Callable[[sympy.Expr], _Found]
    ) -> tuple[int, _Found]:
        """Return the sign of a denominator on the set, and the positive bound of sign * denominator.

        `least` bounds a polynomial from below on the new set. The sign is proved if that bound is.
        """
        first = -1 if below.subs(dict.fromkeys(self.variables, 0)).is_negative else 1
        for sign in (first, -first):
            if (found := least(sign * below)).bound > 0:
                return sign, found
        shown = self.back(first * below)
        raise ModelError(f"{name} has the denominator {shown}, which could not be shown to keep its sign")

    def field(self, f: Sequence[sympy.Expr]) -> list[sympy.Expr]:
        """Return the rates of the new variables, by the chain rule, from those of the user's."""
        rates = dict(zip(self.original, map(self.rational, f)))
        for x, unit, s, c in self.angles:
            rates |= {s: unit * (1 - c) * with_rationals(rates[x]), c: unit * s * with_rationals(rates[x])}
        return [rates[v] for v in self.variables]

    def back(self, expr: sympy.Expr) -> sympy.Expr:
        """Write an expression of the new variables in the user's."""
        new = {s: sympy.sin(unit * x) for x, unit, s, _ in self.angles}
        return expr.xreplace(new | {c: 1 - sympy.cos(unit * x) for x, unit, _, c in self.angles})

    def point(self, new: Mapping[sympy.Symbol, float]) -> dict[sympy.Symbol, float]:
        """Return the user's point; an angle that did not stay is taken between -pi and pi."""
        found = {
            x: math.atan2(new.get(s, 0), 1 - new.get(c, 0)) / float(unit) for x, unit, s, c in self.angles
        }
        return {v: float(new.get(v, 0)) if v in self.variables else found[v] for v in self.original}
