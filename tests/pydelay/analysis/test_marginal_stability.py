"""The verdict on a multiple root at zero."""

import numpy as np
import pytest

import pydelay
from pydelay import DelaySystem


@pytest.mark.parametrize("seed", [19, 29, 47])
def test_a_double_root_at_zero_beside_a_stiff_one_is_marginal(seed):
    basis = np.random.default_rng(seed).normal(size=(2, 2))
    A0, A = np.diag([0, 0, -1e4, -1]), np.diag([0, 0, 0, 0.5])
    A0[:2, :2], A[2, 0] = basis @ [[0, 1], [0, 0]] @ np.linalg.inv(basis), 1
    assert pydelay.stability(DelaySystem(A0=A0, A=[A], delays=[0.9])).verdict == "marginal"
