"""Both closures of the moment dynamics, against the closed form of the Pade approximants."""

from math import comb, perm

import numpy as np
import pytest

from pydelay import delay, pade, tf
from pydelay.systems.channels import channels
from pydelay.systems.pade import pade_model
from pydelay.systems.system import lft_of

POINTS = np.array([0.3j, 1 + 2j, 40j])


def approximant(z, zeros, poles):
    """The Pade approximant of exp(-z)."""
    top, bottom = (
        sum(comb(degree, k) / perm(zeros + poles, k) * (sign * z) ** k for k in range(degree + 1))
        for degree, sign in ((zeros, -1), (poles, 1))
    )
    return top / bottom


@pytest.mark.parametrize("order", [1, 2, 3, 8])
def test_the_diagonal_closure(order):
    lft = lft_of(delay(0.7))
    found = pade_model(lft, channels(lft), [order]).at(POINTS).ravel()
    assert found == pytest.approx(approximant(0.7 * POINTS, order, order), rel=1e-10)


@pytest.mark.parametrize("order", [1, 2, 3, 8])
def test_the_upwind_closure(order):
    assert pade(delay(0.7), order)(POINTS) == pytest.approx(
        approximant(0.7 * POINTS, order - 1, order), rel=1e-10
    )


def test_a_pade_model_of_one_delay_is_the_diagonal_approximant():
    lft, points = lft_of(tf(1, 1, delay=2)), np.array([0.3j, 1 + 2j])
    expected = (1 - points + points**2 / 3) / (1 + points + points**2 / 3)
    assert pade_model(lft, channels(lft), [2]).at(points).ravel() == pytest.approx(expected)
