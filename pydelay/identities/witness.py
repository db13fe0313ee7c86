"""The search for a counterexample: a random point at which two expressions differ, in high precision."""

from __future__ import annotations

import itertools
import random
from collections.abc import Hashable
from functools import cache
from typing import NamedTuple, TypeAlias

import mpmath
import sympy

from pydelay.identities.atoms import PIECEWISE, Budget, GiveUp, PartialDerivative
from pydelay.identities.cells import Cell
from pydelay.identities.elimination import InverseEntry

_Number: TypeAlias = "mpmath.mpf | mpmath.mpc"
#: The sizes at which unbounded parameters are drawn: mostly near 1, and then far from it.
_SCALES = [sympy.Integer(10) ** k for k in (0, 0, 1, 0, 1, -2, 2, 3, 6, 12)]
#: Digits and Gauss nodes of the two evaluations that must agree.
_LEVELS = ((40, 8), (80, 12))
#: A difference is real if both evaluations agree on it to this share; rounding noise agrees in no digit.
_AGREEMENT = 1e-5
#: The subexpressions that one search may evaluate, which bounds its time.
_WORK = 400_000
#: How far an argument, or the logarithm of a denominator, may move among the nodes of an integral.
_LARGEST_VARIATION = 8


class Witness(NamedTuple):
    """Values of the symbols and unknown functions, and what the sides are there."""

    point: dict[sympy.Expr, sympy.Expr]
    left: _Number
    right: _Number
    difference: _Number

    def __str__(self) -> str:
        where = ", ".join(
            f"{getattr(x, 'name', x) if x.is_Symbol else x} = {v}" for x, v in self.point.items()
        )
        left, right, difference = (mpmath.nstr(mpmath.chop(v, abs(v) * 1e-30), 12) for v in self[1:])
        return (
            f"{'at ' + where if where else 'everywhere'}: left = {left}, right = {right}, {difference} apart"
        )


@cache
def _rule(digits: int, count: int) -> list[tuple[_Number, _Number]]:
    with mpmath.workdps(digits):
        return list(zip(*mpmath.mp.gauss_quadrature(count, "legendre")))


class _Values:
    """Evaluates at one point in the working precision."""

    def __init__(
        self,
        point: dict[sympy.Expr, _Number],
        rule: list[tuple[_Number, _Number]],
        budget: Budget,
        seen: dict[Hashable, _Number],
    ):
        self._point, self._rule, self._budget, self._seen = point, rule, budget, seen
        self.done: dict[sympy.Basic, _Number] = dict(point)

    def _require_slow(self, key: Hashable, value: _Number) -> None:
        """Reject an integrand that changes so fast that both rules could miss a peak."""
        if abs(value - self._seen.setdefault(key, value)) > _LARGEST_VARIATION:
            raise ArithmeticError

    def __call__(self, expr: sympy.Basic) -> _Number:
        if expr not in self.done:
            self._budget.spend()
            self.done[expr] = self._value(expr)
        return self.done[expr]

    def _value(self, expr: sympy.Basic) -> _Number:
        if isinstance(expr, sympy.ImmutableMatrix):
            return mpmath.matrix([list(map(self, row)) for row in expr.tolist()]) ** -1
        if isinstance(expr, InverseEntry):
            return self(expr.matrix)[expr.place]
        if expr.is_Atom and expr.is_number:
            return expr._to_mpmath(mpmath.mp.prec, allow_ints=False)
        if expr.is_Add or expr.is_Mul:
            return (mpmath.fsum if expr.is_Add else mpmath.fprod)(list(map(self, expr.args)))
        if expr.is_Pow:
            base, power = self(expr.base), self(expr.exp)
            if base and not (expr.exp.is_Rational and expr.exp > 0):
                self._require_slow(expr, power * mpmath.log(base))
            return base**power
        if isinstance(expr, sympy.Integral) and not expr.has(*PIECEWISE, sympy.floor, sympy.ceiling):
            return self._integral(expr.function, expr.limits)
        name = {"Abs": "fabs", "ceiling": "ceil"}.get(expr.func.__name__, expr.func.__name__)
        if not isinstance(expr, sympy.Function) or not hasattr(mpmath, name):
            raise GiveUp
        arguments = list(map(self, expr.args))
        if max(map(abs, arguments)) > 1e30:
            raise OverflowError
        for place, argument in enumerate(arguments):
            self._require_slow((expr, place), argument)
        return getattr(mpmath, name)(*arguments)

    def _integral(self, f: sympy.Expr, limits: tuple[sympy.Tuple, ...]) -> _Number:
        if not limits:
            return self(f)
        x, low, high = limits[-1]
        middle, half = (self(high) + self(low)) / 2, (self(high) - self(low)) / 2
        nodes = ((self._point | {x: middle + half * t}, w) for t, w in self._rule)
        return half * mpmath.fsum(
            w * _Values(p, self._rule, self._budget, self._seen)._integral(f, limits[:-1]) for p, w in nodes
        )


def _concrete(
    partials: set[PartialDerivative], generator: random.Random
) -> tuple[dict[sympy.Expr, sympy.Expr], dict[type[PartialDerivative], sympy.Lambda]]:
    """Choose a polynomial for each unknown function; return the choices and the value of each jet."""
    chosen, values = {}, {}
    degree = max(2, *(sum(u.orders) for u in partials)) if partials else 0
    for u in sorted(partials, key=sympy.default_sort_key):
        names = sympy.symbols(f"t1:{len(u.args) + 1}")
        if u.unknown._kwargs.keys() - {"real"}:
            raise GiveUp
        if (call := u.unknown(*names)) not in chosen:
            monomials = itertools.combinations_with_replacement((1, *names), degree)
            chosen[call] = sympy.Add(
                *(generator.choice((-3, -2, -1, 1, 2, 3)) * sympy.Mul(*m) for m in monomials)
            )
        values[u.func] = sympy.Lambda(names, chosen[call].diff(*zip(names, u.orders)))
    return chosen, values


def _agree(first: _Number, second: _Number) -> bool:
    return bool(mpmath.isfinite(second) and abs(first - second) <= _AGREEMENT * abs(second))


def _separated(
    sides: list[sympy.Expr], point: dict[sympy.Symbol, sympy.Rational], tolerance: float, budget: Budget
) -> list[_Number] | None:
    """Evaluate twice, the second time with more digits and nodes; a difference must survive."""
    runs = []
    for digits, count in _LEVELS:
        with mpmath.workdps(digits):
            values = _Values(
                {x: mpmath.mpf(v.p) / v.q for x, v in point.items()}, _rule(digits, count), budget, {}
            )
            runs.append(([values(side) for side in sides], values.done))
    (rough, before), ((left, right, difference), after) = runs
    integrals = (part for part in after if isinstance(part, sympy.Integral))
    settled = all(_agree(before[part], after[part]) or abs(after[part]) < 1e-60 for part in integrals)
    if settled and _agree(rough[2], difference) and abs(difference) > tolerance * max(abs(left), abs(right)):
        return [left, right, difference]
    return None


def search(left: sympy.Expr, right: sympy.Expr, cell: Cell, tolerance: float) -> Witness | None:
    """Look in a cell, at parameters of many sizes and both signs, for a point that separates the sides."""
    generator, budget = random.Random(0), Budget(_WORK)
    both = sympy.Tuple(left, right, *(row for row, _ in cell.rows))
    hidden = sympy.Tuple(both, *{entry.matrix for entry in both.atoms(InverseEntry)})
    if not all(x.is_commutative for x in both.free_symbols):
        return None
    for scale in _SCALES * 2:
        try:
            chosen, values = _concrete(hidden.atoms(PartialDerivative), generator)
            sides = [left, right, left - right, *(row for row, _ in cell.rows)]
            if values:
                sides = [
                    e.replace(
                        lambda u: isinstance(u, PartialDerivative), lambda u, v=values: v[u.func](*u.args)
                    )
                    for e in sides
                ]
            concrete = Cell(frozenset((row, strict) for row, (_, strict) in zip(sides[3:], cell.rows)))
            point = concrete.point(both.free_symbols, generator, scale)
            if point is not None and (found := _separated(sides[:3], point, tolerance, budget)):
                return Witness(point | chosen, *found)
        except GiveUp:
            return None
        except (ArithmeticError, ValueError, TypeError, mpmath.libmp.NoConvergence):
            continue
    return None
