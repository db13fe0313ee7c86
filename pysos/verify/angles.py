"""What is known of s = sin(a) and c = 1 - cos(a), for an angle a that is a multiple of one variable."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from typing import NamedTuple

from flint import fmpq

from .arithmetic import STEP, Polynomial
from .plain import to_fraction, to_plain
from .reading import BadFile, items, rational, wholes

#: Irrational numbers are rounded to multiples of 1 / _GRID, and every sine and cosine is within _ERROR.
_GRID, _ERROR = 2**320, Fraction(1, 10**60)
#: Whole turns are taken off an angle up to this size, which multiplies the error of pi.
_FARTHEST = 10**20


def _rounded(value: Fraction) -> Fraction:
    return Fraction(round(value * _GRID), _GRID)


def _arctangent(inverse: int) -> Fraction:
    return sum((Fraction((-1) ** k, (2 * k + 1) * inverse ** (2 * k + 1)) for k in range(70)), Fraction(0))


#: By Machin's formula, with an error below 1 / _GRID.
_PI = _rounded(16 * _arctangent(5) - 4 * _arctangent(239))


def _cosine_and_sine(a: Fraction) -> tuple[Fraction, Fraction]:
    """Sum Taylor's series within half a turn of zero. The first term left out is below 1e-79."""
    a = _rounded(a - 2 * _PI * round(a / (2 * _PI)))
    sums, term = [Fraction(0), Fraction(0)], Fraction(1)
    for k in range(80):
        sums[k % 2] += (-1) ** (k // 2) * term
        term = _rounded(term * a / (k + 1))
    return sums[0], sums[1]


class Angle(NamedTuple):
    """The angle `unit` times the variable at `place`, and its name in a statement."""

    place: int
    unit: fmpq
    name: str

    @property
    def waves(self) -> tuple[str, str]:
        """The names of s and c."""
        return f"sin({self.name})", f"(1 - cos({self.name}))"


def read_angles(value: object, variables: Sequence[str]) -> list[Angle]:
    """Read pairs of a variable's place and a unit."""
    pairs = [items("an angle", pair, 2) for pair in items("angles", value)]
    places = wholes("the variables of angles", [k for k, _ in pairs], len(variables) - 1)
    units = [rational("the unit of an angle", unit) for _, unit in pairs]
    if len(set(places)) < len(places) or not all(unit > 0 for unit in units):
        raise BadFile("angles must be positive multiples of different variables")
    return [Angle(k, unit, f"{unit}*" * (unit != 1) + variables[k]) for k, unit in zip(places, units)]


def circle(s: Polynomial, c: Polynomial) -> Polynomial:
    """Return the polynomial that vanishes for every angle."""
    return s * s + c * c - c - c


def taylor(a: Polynomial, s: Polynomial, c: Polynomial, degree: int) -> list[Polynomial]:
    """Return polynomials >= 0: the partial sums of cos(a), and of a sin(a), lie on alternate sides."""
    ring, found = a.ring, []
    cosine, sine, power = c, a * s, ring.constant(1)
    for k in range(1, degree // 2 + 1):
        power, sign = power * a * a, ring.constant((-1) ** k)
        cosine += sign * power * ring.constant(fmpq(1, math.factorial(2 * k)))
        sine += sign * power * ring.constant(fmpq(1, math.factorial(2 * k - 1)))
        found += [sign * cosine, sign * sine]
    return found


class End(NamedTuple):
    """The number `offset` + `multiple` * pi, at which a range ends."""

    offset: fmpq
    multiple: fmpq

    def outwards(self, side: int) -> Fraction:
        """Return a rational that is not above it, for `side` -1, or not below it, for 1."""
        multiple = to_fraction(self.multiple)
        return to_fraction(self.offset) + multiple * _PI + side * abs(multiple) / _GRID

    def __str__(self) -> str:
        turns = {"1": "pi", "-1": "-pi"}.get(str(self.multiple), f"{self.multiple}*pi")
        parts = [str(self.offset)] * bool(self.offset) + [turns] * bool(self.multiple)
        return " + ".join(parts).replace("+ -", "- ") or "0"


def _coefficients(g: Polynomial, monomials: Sequence[Sequence[int]]) -> list[Fraction] | None:
    """Return the coefficients of monomials, each the places of its factors; None if g has other terms."""
    if len(g.value) > len(monomials):
        return None
    g.ring.budget.spend(20 * STEP * (g.ring.count + g.words**2))
    terms = to_plain(g.value)
    found = [terms.pop(tuple(map(m.count, range(g.ring.count))), Fraction(0)) for m in monomials]
    return None if terms else found


def holds_on_interval(g: Polynomial, place: int, low: End | None, high: End | None) -> bool:
    """Whether g is a line or a concave parabola in one variable, and is >= 0 at both ends of its range."""
    if (found := _coefficients(g, [(), (place,), (place, place)])) is None:
        return False
    constant, slope, curvature = found

    def holds_at(end: End | None, side: int) -> bool:
        if end is None:
            return curvature == 0 and side * slope > 0
        return constant + (slope + curvature * (x := end.outwards(side))) * x >= 0

    return curvature <= 0 and holds_at(low, -1) and holds_at(high, 1)


def holds_on_arc(g: Polynomial, sine: int, unit: fmpq, low: End | None, high: End | None) -> bool:
    """Whether g is linear in s, at the place `sine`, and in c, and is >= 0 on the range of their angle.

    About the middle m of the range, g(m + t) = A cos(t) + B sin(t) + C. If A >= 0 and |t| <= w <= pi,
    that is at least A cos(w) - |B| + C.
    """
    if low is None or high is None or (found := _coefficients(g, [(), (sine,), (sine + 1,)])) is None:
        return False
    first, last = to_fraction(unit) * low.outwards(-1), to_fraction(unit) * high.outwards(1)
    if not -_FARTHEST < first <= last < _FARTHEST:
        return False
    g.ring.budget.spend(2000 * STEP)
    of_cosine, of_sine, C = -found[2], found[1], found[0] + found[2]
    cosine, sine_at_middle = _cosine_and_sine((first + last) / 2)
    A, B = of_cosine * cosine + of_sine * sine_at_middle, of_sine * cosine - of_cosine * sine_at_middle
    edge = _cosine_and_sine(min((last - first) / 2, _PI))[0]
    doubt = 4 * _ERROR * (abs(of_cosine) + abs(of_sine))
    return doubt <= A and A * edge - abs(B) + C >= doubt
