"""What the parts of the equality test share: unknown functions, floats as decimals, and a limit on work."""

from __future__ import annotations

from functools import cache
from typing import ClassVar

import sympy
from sympy.core.function import UndefinedFunction

from pysos.rationals import with_decimals

#: One digit fewer than a double prints with, so that floats which differ by a few roundings become equal.
_DIGITS = 14
#: Functions that are given piece by piece.
PIECEWISE = (sympy.Abs, sympy.sign, sympy.Heaviside, sympy.Max, sympy.Min, sympy.Piecewise)


class GiveUp(Exception):
    """The budget of steps is used up, or the method does not apply. The identity then stays undecided."""


class Budget:
    """A count of steps, so that an answer never depends on the machine's speed."""

    def __init__(self, steps: int):
        self._left = steps

    def spend(self, steps: int = 1) -> None:
        """Raise `GiveUp` once no steps are left."""
        self._left -= steps
        if self._left < 0:
            raise GiveUp


class PartialDerivative(sympy.Function):
    """A partial derivative of a smooth, real, unknown function, with an order for each argument.

    sympy writes such a value in several ways, with Subs and Derivative. This is the one normal form.
    """

    unknown: ClassVar[UndefinedFunction]
    orders: ClassVar[tuple[int, ...]]
    is_real = True
    is_number = False

    def shifted(self, place: int, step: int) -> sympy.Expr:
        """Change the order of the derivative in one argument."""
        return partial_derivative(
            self.unknown, tuple(k + step * (i == place) for i, k in enumerate(self.orders))
        )(*self.args)

    def fdiff(self, argindex: int = 1) -> sympy.Expr:
        """Differentiate in one argument."""
        return self.shifted(argindex - 1, 1)

    def _eval_evalf(self, prec: int) -> None:
        return None


@cache
def partial_derivative(unknown: UndefinedFunction, orders: tuple[int, ...]) -> type[PartialDerivative]:
    """Return the function that is this derivative of an unknown function."""
    return type(
        f"{unknown}{list(orders)}{sorted(unknown._kwargs.items())}",
        (PartialDerivative,),
        {"unknown": unknown, "orders": orders},
    )


def rationalized(expr: sympy.Expr) -> sympy.Expr:
    """Read floats as short decimals, which is how the arguments of functions are compared."""
    return with_decimals(expr, _DIGITS)


def is_small(expr: sympy.Expr, most: int = 200) -> bool:
    """Tell whether an expression is short and of low degree, so that sympy factors it promptly.

    It may have `most` nodes, ten times as many terms when it is multiplied out, and powers up to 24.
    """

    def terms(part: sympy.Expr) -> int:
        if part.is_Add:
            return sum(map(terms, part.args))
        if part.is_Mul:
            return int(sympy.prod(map(terms, part.args)))
        if part.is_Pow and part.exp.is_Rational:
            return int(terms(part.base) ** min(abs(part.exp.p), 64))
        return 1

    for count, part in enumerate(sympy.preorder_traversal(expr)):
        power = part.exp.as_coeff_Mul()[0] if isinstance(part, sympy.Pow | sympy.exp) else sympy.S.One
        if count > most or (power.is_Rational and abs(power.p) > 24):
            return False
    return terms(expr) <= 10 * most


def factored(expr: sympy.Expr) -> tuple[sympy.Expr, dict[sympy.Expr, int]]:
    """Return a rational constant, and the factors with their whole powers. Large sums stay unfactored."""
    constant, factors = sympy.S.One, {}
    for part in sympy.Mul.make_args(sympy.factor(expr) if is_small(expr) else expr):
        base, power = part.args if part.is_Pow and part.exp.is_Integer else (part, 1)
        if part.is_Rational:
            constant *= part
        else:
            factors[base] = int(power)
    return constant, factors
