"""The rule for reading a float as a rational number.

A float stands for the binary fraction that it is, so 0.1 is 3602879701896397 / 2**55. Every proof,
refutation and certificate is about that number. `as_rational`, `as_fraction` and `with_rationals` read
floats in this way. So do ``Fraction(x)`` and ``to_fmpq(x)``, which convert the doubles of a computation.

There is one exception. Where the result is a formula in the numbers that the user typed, a float stands for
the decimal that it prints as, so 0.1 is 1/10, and `with_decimals` reads it. Such results are the identities
of ``exact=True``, a symbolic inverse, and the arguments of functions in an identity. A number that a solver
returned is never read as a decimal.

The stand-alone checkers import nothing from here, and apply the first rule on their own.
"""

from __future__ import annotations

from fractions import Fraction
from typing import TypeAlias, TypeVar

import sympy

Number: TypeAlias = float | Fraction | sympy.Number
Symbolic = TypeVar("Symbolic", sympy.Expr, sympy.MatrixBase)


def as_rational(number: Number) -> sympy.Rational:
    """Return the exact value of a finite number, as a sympy rational."""
    return sympy.Rational(as_fraction(number))


def as_fraction(number: Number) -> Fraction:
    """Return the exact value of a finite number. A sympy float keeps all its bits, however many it has."""
    if isinstance(number, sympy.Basic):
        if not (number.is_Rational or number.is_Float):
            raise ValueError(f"{number} is neither a rational number nor a finite float")
        exact = sympy.Rational(number)
        return Fraction(int(exact.p), int(exact.q))
    return Fraction(number)


def with_rationals(expr: Symbolic) -> Symbolic:
    """Replace each float in an expression or a matrix by the binary fraction that it is."""
    return expr.xreplace({number: sympy.Rational(number) for number in expr.atoms(sympy.Float)})


def with_decimals(expr: Symbolic, digits: int | None = None) -> Symbolic:
    """Replace each float in an expression or a matrix by the decimal that it prints as.

    A double prints with 15 significant digits. With fewer `digits`, floats that differ by a few
    roundings, such as 0.1 + 0.2 and 0.3, have room to become the same rational.
    """

    def decimal(number: sympy.Float) -> sympy.Rational:
        return sympy.Rational(str(number if digits is None else sympy.Float(number, digits)))

    return expr.xreplace({number: decimal(number) for number in expr.atoms(sympy.Float)})
