from fractions import Fraction

import numpy as np
import pytest
import sympy

from pysos.rationals import as_fraction, as_rational, with_decimals, with_rationals

x = sympy.Symbol("x")
TENTH = sympy.Rational(3602879701896397, 2**55)


@pytest.mark.parametrize("number", [0.1, np.float64(0.1), sympy.Float(0.1), TENTH, Fraction(0.1)])
def test_a_float_is_the_binary_fraction_that_it_is(number):
    assert as_rational(number) == TENTH
    assert as_fraction(number) == Fraction(3602879701896397, 2**55)


def test_a_long_float_keeps_its_bits():
    assert 0 < abs(as_fraction(sympy.Float("0.1", 50)) - Fraction(1, 10)) < Fraction(1, 10**50)


@pytest.mark.parametrize("number", [sympy.oo, sympy.nan, sympy.pi, float("nan"), float("inf")])
def test_what_has_no_rational_value_is_refused(number):
    with pytest.raises((ValueError, OverflowError)):
        as_rational(number)


def test_the_two_readings_of_an_expression_and_of_a_matrix():
    assert with_rationals(sympy.sin(0.1 * x)) == sympy.sin(TENTH * x)
    assert with_decimals(sympy.Matrix([0.1 * x, 2])) == sympy.Matrix([x / 10, 2])
    assert with_decimals((0.3 + 2e-15) * x) != 3 * x / 10 == with_decimals((0.3 + 2e-15) * x, digits=14)
