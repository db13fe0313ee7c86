"""The weights that are added to a generalized plant."""

import numpy as np
import pytest

from pydelay.synthesis.generalized_plant import GeneralizedPlant
from pydelay.systems.state_space import StateSpace


def test_damping_adds_a_high_pass_of_each_input():
    model = StateSpace.split(np.random.default_rng(0).normal(size=(5, 5)), 2)
    points = 1j * np.array([0.3, 3.0, 30.0])
    found = GeneralizedPlant(model, 1, 2, 2).with_roll_off(3.0, 0.5).model.at(points)
    assert found[:, [0, 1, 4]] == pytest.approx(model.at(points))
    gains = 0.5 / np.sqrt(1 + (3 / points.imag) ** 8)
    assert np.abs(found[:, 2:4]) == pytest.approx(gains[:, None, None] * np.eye(3)[1:], abs=1e-12)
