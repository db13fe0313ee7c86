"""Multiple roots that no cascade explains, against equations that are built to have them."""

from math import comb, factorial

import numpy as np
import pytest
from scipy.linalg import block_diag

import pydelay as pd
from pydelay import DelaySystem


def most_multiple(order, root):
    """The equation of this order with one unit delay that has a root of multiplicity 2 * order.

    With z = s - root it is Q(z) - P(z) exp(-z), where Q / P is a Pade approximant of exp(-z).
    """
    z, total = np.polynomial.Polynomial([-root, 1]), 2 * order - 1
    Q, P = (
        sum(comb(degree, k) * factorial(total - k) * (sign * z) ** k for k in range(degree + 1)).coef
        for degree, sign in ((order, -1), (order - 1, 1))
    )
    A0, A1 = np.eye(order, k=1), np.zeros((order, order))
    A0[-1], A1[-1] = -Q[:-1] / Q[-1], P * np.exp(root) / Q[-1]
    return DelaySystem(A0, [A1], [1])


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("root", "verdict"), [(-2, "stable"), (0, "marginal"), (1, "unstable")])
def test_a_root_of_the_highest_multiplicity_is_listed_once(order, root, verdict):
    found = pd.roots(system := most_multiple(order, root))
    assert found[0] == pytest.approx(root, abs=1e-8) and abs(found[1] - root) > 1
    assert pd.stability(system).verdict == verdict


def test_two_close_roots_stay_apart():
    # With a gain of (1 - gap) / e, the double root at -1 splits by the square root of 2 gap each way.
    found = pd.roots(DelaySystem(A=[-(1 - 1e-10) / np.e], delays=[1]))
    np.testing.assert_allclose(found[:2] + 1, np.sqrt(2e-10) * np.array([1, -1]), rtol=1e-3)


def test_a_jordan_block_among_many_simple_roots():
    simple, turn = -2 - 0.7 * np.arange(9), np.linalg.qr(np.random.default_rng(1).normal(size=(14, 14)))[0]
    A0 = turn @ block_diag(np.eye(5, k=1) - np.eye(5), np.diag(simple)) @ turn.T
    np.testing.assert_allclose(pd.roots(DelaySystem(A0)), [-1, *simple], rtol=1e-9)


def test_a_neutral_chain_in_other_coordinates():
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(5, 5)))[0]
    coupling = 2 * turn @ np.eye(5, k=-1) @ turn.T
    p = pd.roots(DelaySystem(-np.eye(5), [coupling], [1], A_neutral=[0.3 * np.eye(5)]))[:2]
    np.testing.assert_allclose(p * (1 - 0.3 * np.exp(-p)), -1)
    assert abs(p[0] - p[1]) > 1
