"""The controller that a design by the paper's LMI returns."""

import numpy as np
import pytest
from scipy.integrate import quad

import pydelay
from pydelay import Controller
from pydelay.synthesis.lmi import with_polynomial_kernels


def test_a_boundary_layer_is_lumped_with_its_first_moments():
    def kernel(s):
        return 1 / (0.01 - s)

    lumped = with_polynomial_kernels(Controller(3, K2=[kernel], delays=[2]), 4)
    assert lumped.K2[0].coefficients.shape[:2] == (1, 4)
    for power in range(5):
        exact = quad(lambda s, k=power: s**k * kernel(s), -2, 0)[0]
        spread = quad(lambda s, k=power: s**k * lumped.K2[0](s).item(), -2, 0)[0]
        assert spread + (lumped.K0.item() - 3) * (power == 0) == pytest.approx(exact, rel=1e-8)


def test_the_returned_controller_does_what_the_papers_operators_do(designed):
    system, result = designed("b1", 2.0)
    found, frequencies = result.certificate, np.linspace(0, 3, 7)
    exact = Controller._from_scaled(found.Z, found.P, system, found.scaling, False)
    ours, theirs = (pydelay.frequency_response(system, frequencies, K) for K in (result.controller, exact))
    np.testing.assert_allclose(ours, theirs, atol=1e-3 * result.gamma)
    assert len(result.controller.K2[0].edges) == 2 < len(exact.K2[0].edges)
