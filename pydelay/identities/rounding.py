"""Bounds by interval arithmetic, which tell whether a term is small enough to be a rounding error."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable, Mapping

import sympy
from mpmath import iv

from pydelay.identities.atoms import GiveUp
from pydelay.identities.elimination import InverseEntry
from pysos.rationals import as_fraction

Intervals = Mapping[sympy.Symbol, sympy.Expr]
#: What rounding may leave of a number that has cancelled, as a share of the tolerance.
RESIDUE = 1e-3
#: Interval arithmetic overestimates less on short intervals, so each is cut into so many.
_PIECES = 4
#: A term counts as small only if it is so at these delays too, which no positive or negative power is.
_DELAYS = (1e100, 1e-100, 1e3, 1e-3)


def has_floats(expr: sympy.Basic) -> bool:
    """Tell whether there are floats, within unevaluated inverses too."""
    return expr.has(sympy.Float) or any(map(has_floats, {e.matrix for e in expr.atoms(InverseEntry)}))


def _enclosure(expr: sympy.Expr, box: Mapping[sympy.Symbol, iv.mpf]) -> iv.mpf | iv.mpc:
    if expr in box:
        return box[expr]
    if expr.is_Rational or expr.is_Float:
        number = as_fraction(expr)
        return iv.mpf(number.numerator) / number.denominator
    if expr == sympy.I:
        return iv.mpc(0, 1)
    parts = [_enclosure(part, box) for part in expr.args if isinstance(part, sympy.Expr)]
    if expr.is_Add or expr.is_Mul:
        return sum(parts) if expr.is_Add else math.prod(parts)
    if expr.is_Pow:
        return parts[0] ** (int(expr.exp) if expr.exp.is_Integer else parts[1])
    if isinstance(expr, sympy.exp | sympy.log):
        return getattr(iv, expr.func.__name__)(*parts)
    raise GiveUp


def upper_bound(expr: sympy.Expr, intervals: Intervals, delays: Mapping[sympy.Symbol, float]) -> float:
    """Bound the modulus by interval arithmetic; infinity if there is a parameter or no rule."""
    units = {delay: iv.mpf(value) for delay, value in delays.items()}
    used = [x for x in intervals if x in expr.free_symbols]
    shares = [iv.mpf([k, k + 1]) / _PIECES for k in range(_PIECES)]
    try:
        boxes = itertools.product(*([-_enclosure(intervals[x], units) * t for t in shares] for x in used))
        return max(float(abs(_enclosure(expr, units | dict(zip(used, box)))).b) for box in boxes)
    except (GiveUp, ArithmeticError, ValueError, TypeError):
        return math.inf


def stays_below(expr: sympy.Expr, intervals: Intervals, delays: Iterable[sympy.Symbol], size: float) -> bool:
    """Tell whether the modulus is at most `size`, at delays of 1 and at very long and short ones."""
    ones = dict.fromkeys(delays, 1.0)
    trials = [ones, *(ones | {delay: value} for delay in ones for value in _DELAYS)]
    trials += [dict.fromkeys(ones, value) for value in _DELAYS if len(ones) > 1]
    return all(upper_bound(expr, intervals, trial) <= size for trial in trials)


def typical_size(expr: sympy.Expr, intervals: Intervals) -> float:
    """Estimate an entry's size at delays of 1, but as no more than the largest number written in it."""
    delays = sympy.Tuple(*intervals.values()).free_symbols
    bound = upper_bound(expr, intervals, dict.fromkeys(delays, 1.0))
    written = max((abs(float(number)) for number in expr.atoms(sympy.Number)), default=1.0)
    return min(bound, written) if math.isfinite(bound) else 0.0
