"""Ranges of angles, written as arcs of the circle."""

from __future__ import annotations

from collections.abc import Sequence

import sympy

from pysos.rationals import with_rationals
from pysos.tools.substitution import Angle

#: The ends of a variable's range, which may be infinite.
Range = tuple[sympy.Expr, sympy.Expr]
LINE: Range = (-sympy.oo, sympy.oo)
#: Irrational numbers are rounded to multiples of 1 / _GRID, which is finer than the solver's accuracy.
_GRID = 10**12
#: Even an arc with exact numbers is widened by this much, since the checker only approximates cosines.
_LEAST_SLACK = sympy.Rational(1, 10**30)


def _interval(g: sympy.Expr, x: sympy.Symbol) -> Range | None:
    """Return where g >= 0, if g is a line or a concave parabola in x alone, with real roots."""
    if g.free_symbols != {x} or not g.is_polynomial(x):
        return None
    q = sympy.Poly(with_rationals(g), x)
    if not (q.degree() == 1 or (q.degree() == 2 and q.LC().is_negative)):
        return None
    roots = sympy.roots(q, multiple=True)
    if not roots or not all(root.is_real for root in roots):
        return None
    if q.degree() == 2:
        return sympy.Min(*roots), sympy.Max(*roots)
    return (roots[0], sympy.oo) if q.LC() > 0 else (-sympy.oo, roots[0])


def is_pin(h: sympy.Expr, variables: Sequence[sympy.Symbol]) -> bool:
    """Whether h = 0 gives one of the variables a single value, and so is a range."""
    return any(h.free_symbols == {x} and h.is_polynomial(x) and sympy.degree(h, x) == 1 for x in variables)


def split_ranges(
    inequalities: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]
) -> tuple[dict[sympy.Symbol, Range], list[sympy.Expr]]:
    """Return a range, never empty, for each variable; and the inequalities that are not ranges."""
    ranges, rest = dict.fromkeys(variables, LINE), []
    for g in inequalities:
        for x in g.free_symbols & set(variables):
            if ends := _interval(g, x):
                low, high = sympy.Max(ranges[x][0], ends[0]), sympy.Min(ranges[x][1], ends[1])
                if (high - low).is_extended_nonnegative:
                    ranges[x] = low, high
                    break
        else:
            rest.append(g)
    return ranges, rest


def _near(value: sympy.Expr) -> tuple[sympy.Rational, sympy.Rational]:
    """Return a rational near a number, and a bound on their distance."""
    if value.is_Rational:
        return value, sympy.S.Zero
    return sympy.Rational(int((value * _GRID).evalf(40)), _GRID), sympy.Rational(2, _GRID)


def interval(x: sympy.Symbol, ends: Range) -> list[sympy.Expr]:
    """Return a rational inequality that holds on a range. An irrational end is rounded outwards."""
    sides = []
    for sign, end in zip((1, -1), ends):
        if end.is_finite:
            near, error = _near(end)
            sides.append(sign * (x - near) + error)
    return [sympy.Mul(*sides)] if sides else []


def arc(angle: Angle, ends: Range) -> list[sympy.Expr]:
    """Return a rational inequality on the circle that holds wherever the angle's variable is in a range.

    Within w < pi of m, cos(a - m) >= cos(w). The errors of rounding those numbers are added to the left side.
    """
    low, high = (angle.unit * end for end in ends)
    if not (2 * sympy.pi - (high - low)).is_positive:
        return []
    middle = (low + high) / 2
    (c, s, least), errors = zip(*map(_near, (sympy.cos(middle), sympy.sin(middle), sympy.cos(high - middle))))
    return [c * (1 - angle.versine) + s * angle.sine - least + (sum(errors) or _LEAST_SLACK)]
