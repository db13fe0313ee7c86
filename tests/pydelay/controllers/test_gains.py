"""The gains Z P^-1, against their definition: on P z they give Z z."""

import numpy as np
import pytest
import sympy
from scipy import integrate

import pydelay as pd
from pydelay import s, theta
from pysos import ModelError

DELAY = 1.5


def _integral(function):
    breaks = -DELAY * 10.0 ** -np.arange(1, 13)
    return integrate.quad_vec(function, -DELAY, 0, points=breaks, epsabs=1e-12, epsrel=1e-12)[0]


def _numbers(matrix):
    return sympy.lambdify(s, sympy.Matrix(matrix))


@pytest.mark.parametrize(
    "S",
    [
        [[2.0, 0.5], [0.5, 1.0]],
        [[1e-9 - s, 0.0], [0.0, 1 + s**2]],
        [[2 - s, 0.7], [-0.2 * s, 1.0]],
    ],
    ids=["constant", "nearly singular at 0", "not symmetric"],
)
def test_the_gains_on_an_image_give_back_Z(S):
    S, P = sympy.Matrix(S), np.array([[3.0, 0.4], [0.4, 2.0]])
    Q, R = sympy.Matrix([[0.2 * s, 0.1], [0.0, 0.3]]), sympy.Matrix([[0.1 * s * theta, 0], [0, 0.2]])
    Z0, Z1, Z2 = np.array([[1.0, -2.0]]), np.array([[0.5, 0.3]]), sympy.Matrix([[1 + s**3, s]])
    operator = pd.PQRS(P, [Q], [S], [[R]], delays=[DELAY])
    gains = pd.Controller.from_operators(pd.functional(operator.domain, Z0, [Z1], [Z2]), operator)
    x, phi = np.array([[1.0], [-0.5]]), sympy.Matrix([1 + s**2, 2 - s])
    y = P @ x + _integral(_numbers(Q * phi))
    spread = (R * phi.subs(s, theta)).applyfunc(lambda entry: entry.integrate((theta, -DELAY, 0)))
    psi = _numbers(DELAY * (Q.T * x + S * phi) + spread)
    wanted = Z0 @ x + Z1 @ _numbers(phi)(-DELAY) + _integral(_numbers(Z2 * phi))
    found = gains.K0 @ y + gains.K1[0] @ psi(-DELAY) + _integral(lambda at: gains.K2[0](at) @ psi(at))
    assert found == pytest.approx(wanted, rel=1e-10)


@pytest.mark.parametrize(
    ("P", "S", "cause"), [(1.0, -1.0, "P is not positive"), (1.0, 1 + s, "singular"), (0.0, 1.0, "singular")]
)
def test_an_operator_that_is_not_positive_is_refused(P, S, cause):
    operator = pd.PQRS([[P]], None, [S], delays=[DELAY])
    with pytest.raises(ModelError, match=cause):
        pd.Controller.from_operators(pd.functional(operator.domain, [[1.0]]), operator)
