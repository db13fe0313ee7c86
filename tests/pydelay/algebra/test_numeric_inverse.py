"""The numeric inverse, on kernels that are no polynomials."""

import pytest

from pydelay import PQRS, s, theta


def test_the_inverse_of_an_inverse_has_the_first_kernels():
    R = [[0.1 * s * theta, 0.2], [0.3 * s, 0.1 - 0.1 * theta]]
    first = PQRS([[2.0]], [0.3 * s, 0.1], [1e-3 - s, -2 + s**2], R, [0.5, 1.0], Q_adjoint=[0.2, 0.1 * s])
    again = first.inverse().inverse()
    at = {s: -0.3, theta: -0.01}
    for name in ("Q", "Q_adjoint", "S"):
        for found, wanted in zip(getattr(again, name), getattr(first, name)):
            assert float(found[0].subs(at)) == pytest.approx(float(wanted[0].subs(at)), abs=1e-9)
    assert float(again.P[0]) == pytest.approx(2.0, abs=1e-9)
    for i, j in ((0, 0), (0, 1), (1, 0), (1, 1)):
        assert float(again.R[i][j][0].subs(at)) == pytest.approx(float(first.R[i][j][0].subs(at)), abs=1e-9)
