"""`find_sos`: squares far from the origin, and polynomials that have none."""

import pickle

import numpy as np
import pytest
import sympy
from sympy import Matrix, Rational, sqrt

from pysos import (
    find_sos,
)

x, y = sympy.symbols("x y")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1


@pytest.mark.parametrize(
    "p",
    [
        (x - 30) ** 4 - 1,
        (x - 1e4) ** 4 - 1,
        (x - 100 * sqrt(2)) ** 4 - 1,
        x**2 + y**2 - x**4 / 10**20,
        x**2 + x / 10**400,
        x**2 - x**3 / 10**20 + x**4 / 10**41,
        MOTZKIN - Rational(1, 10**9),
        Matrix([[(x - 30) ** 4, 1], [1, 1]]),
        Matrix([[1, x**3 / 10**60], [x**3 / 10**60, 1 + x**4]]),
    ],
)
def test_false_squares_are_refuted(p):
    found = find_sos(p)
    assert found.status == "infeasible" and not found.proved and "refuted at" in repr(found)
    assert Matrix([p]).subs(found.counterexample).det() < 0


@pytest.mark.parametrize(
    "p", [(x - 10000) ** 4 + 1, (x - 1000) ** 2 * (x - 1001) ** 2, (x - 300) ** 4 + (y + 500) ** 2]
)
def test_far_squares_are_found_and_proved(p):
    found, near = pickle.loads(pickle.dumps(find_sos(p))), {x: Rational(2001, 2), y: -499}
    assert found and found.proved and found.certificate.proved
    assert float(sum(q.subs(near) ** 2 for q in found.squares)) == pytest.approx(
        float(p.subs(near)), rel=1e-6
    )
    assert sympy.expand(sum(q**2 for q in find_sos(p, exact=True).squares) - p) == 0


@pytest.mark.parametrize("p", [(x - sqrt(2)) ** 2, sympy.expand((x - 0.7) ** 2)])
def test_a_square_that_rounding_blurs_keeps_its_status(p):
    found = find_sos(p)
    assert found and not found.proved and found.counterexample is None and "only numerical" in repr(found)


def test_a_shift_does_not_make_motzkin_a_sum_of_squares():
    found = find_sos(MOTZKIN.subs({x: x - 30, y: y - 30}))
    assert not found and found.counterexample is None


@pytest.mark.parametrize("kind", [Matrix, sympy.ImmutableMatrix, list, np.array])
def test_the_squares_of_a_1x1_matrix_are_matrices(kind):
    found = find_sos(kind([[x**2 + 1]]))
    assert found.proved and [(type(q), q.shape) for q in found.squares] == [(Matrix, (1, 1))] * 2
    assert find_sos(kind([[x**2 + 1]]), exact=True).squares == [1, x]
