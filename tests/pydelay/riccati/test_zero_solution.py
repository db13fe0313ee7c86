"""The Riccati equation whose stabilizing solution is zero."""

import numpy as np
import pytest

from pydelay.riccati.solver import stabilizing


@pytest.mark.parametrize("weight", [0.0, 1e-30, 1e-16])
def test_a_riccati_solution_may_vanish(weight):
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(4, 4)) - 5 * np.eye(4), rng.normal(size=(4, 2))
    assert np.abs(stabilizing(A, B @ B.T, weight * np.eye(4))).max() < 1e-14
