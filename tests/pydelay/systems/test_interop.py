"""Converting to and from python-control."""

import control
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx

import pydelay
from pydelay import augw, delay, feedback, from_statespace, pade, tf
from pysos import ModelError


def test_the_advice_for_a_system_of_python_control_works():
    system = control.tf(3, [1, 2])
    with pytest.raises(ModelError, match=r"pydelay.tf\(1, 1\) \* system"):
        pydelay.hinf_norm(system)
    assert pydelay.hinf_norm(tf(1, 1) * system).gamma == pytest.approx(1.5, rel=1e-3)


@pytest.mark.parametrize("inputs", [0, 1])
def test_state_space_with_dead_time(inputs):
    system = from_statespace(control.ss(-0.2, 0.4, 1, 0), inputs=inputs, input_delay=1)
    assert pydelay.frequency_response(system, [0.7]).ravel() == approx([2 * np.exp(-0.7j) / (3.5j + 1)])
    assert 2 <= pydelay.hinf_norm(system).gamma < 2.005
    step = pydelay.simulate(system, [0.5, 6], disturbance=1)
    assert step.y[:, 0] == approx([0, 2 - 2 / np.e], abs=2e-4)


def test_dead_time_on_w_holds_back_the_feedthrough():
    plant = control.ss(-1, [[1, 2]], 1, [[3, 4]])
    assert from_statespace(plant, input_delay=2)(1j) == approx(plant(1j) * np.exp(-2j))


def test_pade_with_no_state():
    assert pade(tf(3, 1))(1j) == 3
    assert pade(feedback(1, delay(1) / 2))(1j) == approx(1 / (1 + np.exp(-1j) / 2))


def test_pade_keeps_the_measurement():
    G, W = tf(1, [1, 1], 1), tf(1, [1, 0.1])
    g, w = G(0.5j), W(0.5j)
    assert_allclose(pade(augw(G, W, 0.1))(0.5j), [[w, -w * g], [0, 0.1], [1, -g]], atol=1e-9)
    assert_allclose(pade(augw(G, W), 8, 2)(0.5j), w / (1 + 2 * g), atol=1e-9)
