"""`find_lyapunov`, against the decrease of its functions at points."""

import pickle
from fractions import Fraction

import pytest
import sympy
from sympy import Rational, sqrt

from pysos import (
    find_lyapunov,
)

x, y = sympy.symbols("x y")


def test_a_region_whose_rounded_edge_is_the_basins_has_a_function():
    found = find_lyapunov([-x + 100 * x**3], [x], inequalities={x: (-0.1, 0.1)})
    assert found and not found.proved and found.V.coeff(x**2) > 0


@pytest.mark.parametrize(
    "f", [[-1e7 * x, y], [y + x / 10**12, -x], [-(10**7) * x, y**3], [-x + x**3 / 10**12, -y]]
)
def test_unstable_fields_get_no_function(f):
    found = find_lyapunov(f, [x, y])
    assert not found and not found.proved and found.status != "optimal"


@pytest.mark.parametrize(
    "f, degree, strict",
    [
        ([-1e7 * x, -y], 2, False),
        ([-1e12 * x, -(y**3)], 2, True),
        ([-x + 1e8 * y, -y], 2, True),
        ([0.37 * y, -x / 7.3], 2, False),
        ([3 * y - x, x - 3 * y], 2, False),
        ([y, -(x**3)], 4, False),
        ([-x / (1 + y**2), -y], 2, True),
    ],
)
def test_lyapunov_functions_are_proved(f, degree, strict):
    found = pickle.loads(pickle.dumps(find_lyapunov(f, [x, y], degree, strict=strict)))
    assert found.proved and "proved" in repr(found) and not found.V.has(sympy.Float)
    exact = [g.xreplace({c: Rational(c) for c in g.atoms(sympy.Float)}) for g in f]
    rate = found.V.diff(x) * exact[0] + found.V.diff(y) * exact[1]
    for a, b in [(1, 0), (0, 1), (3, 1), (-2, 5), (10**8, 1), (Fraction(1, 10**9), -1)]:
        at = {x: Rational(a), y: Rational(b)}
        assert found.V.subs(at) > 0 and (rate.subs(at) < 0 if strict else rate.subs(at) <= 0)


def test_an_irrational_field_is_only_numerical():
    found = find_lyapunov([sqrt(2) * y, -x], [x, y])
    assert found and not found.proved and "only numerical" in repr(found)
    assert float(found.V.coeff(y**2) / found.V.coeff(x**2)) == pytest.approx(2**0.5)
