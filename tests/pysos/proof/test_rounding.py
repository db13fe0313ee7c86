"""Exact identities from singular Gram matrices, checked by expanding them in sympy."""

import numpy as np
import pytest
import sympy
from sympy import Rational

from pysos import find_sos
from pysos.gram.linear import Work
from pysos.proof.check import Candidate, Problem
from pysos.proof.rational import context
from pysos.proof.rounding import round_to_identity

x, y = sympy.symbols("x y")


@pytest.mark.parametrize("a", [Rational(5, 7), Rational(17, 37)])
def test_a_square_factor_gives_a_rational_face(a):
    p = sympy.expand((x**2 - a * y**2) ** 2 * (x**2 + y**2))
    found = find_sos(p, exact=True)
    assert all(w > 0 for w, _ in found.weighted_squares)
    assert sympy.expand(sum(w * q**2 for w, q in found.weighted_squares)) == p


def test_a_noisy_gram_matrix_rounds_only_for_a_sum_of_squares():
    u, v = context(2).gens()
    noisy = Candidate([[(np.eye(2, dtype=int), np.array([[1, -3], [-3, 9]]) + 1e-9 * np.eye(2))]])
    identity = round_to_identity(Problem((u - 3 * v) ** 2), noisy, Work())
    assert identity.in_sympy([x, y]).weighted_squares == [[(1, x - 3 * y)]]
    assert round_to_identity(Problem((u - 3 * v) ** 2 - v**2 / 10**20), noisy, Work()) is None
    assert round_to_identity(Problem((u - 3 * v) ** 2), noisy, Work(0)) is None
