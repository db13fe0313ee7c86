"""The Legendre formulas, against scipy's polynomials and quadrature."""

import numpy as np
import pytest
from scipy import integrate, special

from pydelay import legendre

LENGTH, COUNT = 1.7, 6


def shifted(s, length=LENGTH, count=COUNT):
    return special.eval_legendre(np.arange(count), 1 + 2 * s / length)


def integral(function, low=-LENGTH, high=0.0):
    return integrate.quad_vec(function, low, high, epsabs=1e-12, epsrel=1e-12)[0]


def orthonormal(length):
    sizes = np.sqrt(integral(lambda s: shifted(s, length) ** 2, -length))
    return lambda s: shifted(s, length) / sizes


def test_values_and_norms():
    assert legendre.values(np.array([-0.4]), LENGTH, COUNT)[0] == pytest.approx(shifted(-0.4))
    assert legendre.norms(LENGTH, COUNT) ** 2 == pytest.approx(integral(lambda s: shifted(s) ** 2))
    assert legendre.signs(COUNT) == pytest.approx(shifted(-LENGTH))
    assert legendre.near_values(LENGTH, COUNT) == pytest.approx(orthonormal(LENGTH)(0.0))
    assert legendre.far_values(LENGTH, COUNT) == pytest.approx(orthonormal(LENGTH)(-LENGTH))


def test_the_composite_rule_is_exact_below_twice_its_nodes():
    nodes, weights = legendre.quadrature(np.array([-3.0, -1.0]), np.array([-1.0, 0.5]), 4)
    assert weights @ nodes**7 == pytest.approx((0.5**8 - 3.0**8) / 8, rel=1e-13)


def test_the_cached_rule_cannot_be_changed():
    with pytest.raises(ValueError, match="read-only"):
        legendre.gauss(3)[0][0] = 0


def test_interpolation_derivative_and_powers():
    polynomial = np.polynomial.Polynomial([0.3, -1, 2, 0.5, -0.7, 1.1])
    nodes, _ = legendre.quadrature(np.array([-LENGTH]), np.zeros(1), COUNT)
    series = legendre.interpolation(COUNT) @ polynomial(nodes)
    assert shifted(-0.9) @ series == pytest.approx(polynomial(-0.9))
    assert shifted(-0.9) @ legendre.derivative(LENGTH, COUNT) @ series == pytest.approx(
        polynomial.deriv()(-0.9)
    )
    assert legendre.from_powers(LENGTH, COUNT) @ polynomial.coef == pytest.approx(series)
    assert legendre.to_powers(LENGTH, COUNT) @ series == pytest.approx(polynomial.coef)


def test_the_moments_of_a_primitive():
    basis = orthonormal(1.0)
    moments = integral(lambda s: basis(s) * np.exp(3 * s), -1)
    expected = integral(lambda s: basis(s) * (1 - np.exp(3 * s)) / 3, -1)
    assert legendre.primitive(COUNT - 1, COUNT) @ moments == pytest.approx(expected[:-1], abs=1e-12)


def test_the_moments_of_a_history_obey_their_equation():
    basis, (A, present, delayed) = orthonormal(LENGTH), legendre.moment_dynamics(LENGTH, COUNT)
    moments = integral(lambda s: basis(s) * np.cos(1 + 4 * s))
    rates = integral(lambda s: basis(s) * -4 * np.sin(1 + 4 * s))
    assert A @ moments + present * np.cos(1) + delayed * np.cos(1 - 4 * LENGTH) == pytest.approx(rates)


@pytest.mark.parametrize("z", [0, 1.9j, -2.5 + 1j, 13.9j, 14.1j, 30 + 40j])
def test_the_laplace_transform(z):
    expected = integral(lambda s: shifted(s, 2.0) * np.exp(z * s), -2)
    assert legendre.laplace(np.array([z], dtype=complex), COUNT)[0] == pytest.approx(expected, abs=1e-11)


def test_no_polynomials_give_empty_matrices():
    assert legendre.moment_dynamics(LENGTH, 0).A.shape == (0, 0)
    assert legendre.primitive(0, 1).shape == (0, 1)
