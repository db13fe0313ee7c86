"""Bessel's inequality: the exact and the numerical projection, against integrals in closed form."""

import numpy as np
import pytest
import sympy

from pydelay import s, theta
from pydelay.lmi import bessel
from pysos import PolyMatrix

PHI = 1 + 2 * s - 3 * s**2 + 5 * s**4


def _integral(expr, variable=s):
    primitive = sympy.Poly(expr, variable).integrate().as_expr()
    return primitive.subs(variable, 0) - primitive.subs(variable, -1)


def _moments(count):
    members = (sympy.sqrt(2 * k + 1) * sympy.legendre(k, 2 * s + 1) for k in range(count))
    return np.array([float(_integral(member * PHI)) for member in members])


@pytest.mark.parametrize("count", [1, 2, 3, 5])
def test_the_exact_and_the_numerical_projection_agree(count):
    projected = _integral(bessel.projector(count) * PHI.subs(s, theta), theta)
    for k in range(count):
        assert _integral((PHI - projected) * s**k) == 0
    weight, xi = bessel.Weight(PolyMatrix(3.0), 1.0), _moments(count)
    exact = float(3 * _integral(PHI * projected))
    assert xi @ weight.bound(count).to_array() @ xi == pytest.approx(exact, rel=1e-12)
    assert xi @ weight.sharp_bound(count) @ xi == pytest.approx(exact, rel=1e-12)


@pytest.mark.parametrize("count", [1, 2, 3])
def test_the_sharp_bound_lies_between_the_linear_one_and_the_integral(count):
    weight, xi = bessel.Weight(PolyMatrix(0.1 - s), 1.0), _moments(count + 1)
    linear, sharp = (
        xi @ bound @ xi for bound in (weight.bound(count).to_array(), weight.sharp_bound(count + 1))
    )
    assert linear < sharp < _integral((0.1 - s) * PHI**2)
