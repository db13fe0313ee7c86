"""The floating-point check, on forms whose least value is known in closed form."""

import pytest
import sympy
from sympy import Rational

import pydelay as pd
from pydelay import PQRS, Space, inner, s
from pysos import ModelError

p = sympy.Symbol("p", real=True)
SPACE = Space(1, [1])
z = SPACE.element("z")
_mean = pd.functional(SPACE, [[0]], None, [1]) @ z
#: The squares of x and of the history's mean, and the integral of its square, which is at least the second.
VECTOR, MEAN = inner(z.x, z.x), inner(_mean, _mean)
INTEGRAL = inner(z, PQRS([[0]], None, [1], delays=[1]) @ z)


@pytest.mark.parametrize("cone", ["moment", "gram"])
def test_a_negative_margin_supplies_a_missing_weight(cone):
    assert (VECTOR - MEAN >= -1.01).using(cone).check()
    assert not (VECTOR - MEAN >= -0.99).using(cone).check()
    assert (VECTOR + MEAN <= 1.01).using(cone).check()


@pytest.mark.parametrize(
    ("margin", "excess", "bulge"),
    [(0, Rational(1, 10**10), 10**4), (Rational(1, 2), Rational(1, 10**6), 10**8)],
)
def test_a_history_in_the_norm_never_counts_as_vanishing(margin, excess, bulge):
    # At p = 1 and for a constant history, the form less its margin is -excess.
    form = VECTOR + INTEGRAL + (bulge * p * (1 - p) - (1 - margin + excess) * p) * MEAN
    assert not (form >= margin).on({p: (0, 1)}).check()


def test_a_margin_in_the_parameter_is_taken_off_the_weight():
    for share, holds in ((0.99, True), (1.01, False)):
        claim = 3 * VECTOR + (1 + p) * INTEGRAL - share * MEAN >= p
        assert claim.on({p: (0, 1)}).check().proved == holds


@pytest.mark.parametrize("least", [Rational(1, 3), Rational(1, 10)])
def test_a_weight_that_touches_the_margin_is_not_beyond_it(least):
    operator = PQRS([[1]], None, [least - s / 10**6], delays=[1])
    assert not (operator >= least).check()
    assert (operator >= least - 1e-9).check()


@pytest.mark.parametrize("other", [z.at(-1), Space(1).element("y"), Space(1).point([1])])
def test_where_cannot_bring_a_vector_into_a_negative_margin(other):
    # With the square of the other vector in the norm, this false claim would hold.
    with pytest.raises(ModelError, match="where cannot use"):
        (-1 * VECTOR >= -0.6).where(z.x - other).check()
