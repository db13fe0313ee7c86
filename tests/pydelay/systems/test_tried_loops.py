"""Loops that a new user might type, against closed forms and plain complex arithmetic."""

import control
import numpy as np
import pytest

import pydelay
from pydelay import DelaySystem, augw, block, delay, tf
from pysos import ModelError


@pytest.mark.parametrize(
    ("system", "attained", "nearby"),
    [
        (1 + delay(1) - delay(2), 5**0.5, 3),
        (tf([1, 0], [1, 1]) * (1 + delay(1) - delay(2)), 5**0.5, 3),
        (delay(1) * delay(2) - delay(3), 0, 2),
        (1e6 / (1 + 0.3 * delay(1e-3) + 0.2 * delay(2e-3) + 0.3 * delay(3e-3)), 1e6 / 0.6, 1e6 / 0.2),
        (block([[delay(1), delay(2)], [1, -delay(1)]]), 2**0.5, 2),
    ],
)
def test_the_norm_stops_at_the_gain_that_nearby_delays_reach(system, attained, nearby):
    found = pydelay.hinf_norm(system)
    assert found.lower == pytest.approx(attained, abs=1e-9, rel=1e-6)
    assert nearby <= found.gamma <= 1.001 * nearby
    assert found.degree <= 2 and not found.settled
    assert f"to {nearby:.6g}, and no certificate" in found.message


@pytest.mark.parametrize(
    ("system", "norm"), [(1 + delay(1) - delay(1) * delay(1), 5**0.5), (1 + delay(1) - delay(2**0.5), 3)]
)
def test_equal_delays_and_unrelated_ones_settle(system, norm):
    found = pydelay.hinf_norm(system)
    assert found.settled and found.message == "certified"
    assert norm <= found.gamma <= 1.001 * norm


@pytest.mark.parametrize("system", [DelaySystem(D1=1, D2=1), augw(delay(1), W1=1), delay(1)])
def test_state_feedback_needs_a_state(system):
    with pytest.raises(ModelError, match="system has no state"):
        pydelay.synthesize(system)


def test_a_transfer_function_is_told_that_it_has_no_control_input():
    with pytest.raises(ModelError, match="no control input"):
        pydelay.synthesize(tf(1, [1, 1], delay=0.5))


def test_a_controller_with_a_thin_layer_is_certified():
    plant = pydelay.examples.b1()
    design = pydelay.synthesize(plant)
    norm = pydelay.hinf_norm(plant, controller=design.controller)
    assert design.achieved <= norm.gamma <= 1.01 * design.achieved


def test_the_advice_for_a_system_of_python_control_works():
    system = control.tf(3, [1, 2])
    with pytest.raises(ModelError, match=r"pydelay.tf\(1, 1\) \* system"):
        pydelay.hinf_norm(system)
    assert pydelay.hinf_norm(tf(1, 1) * system).gamma == pytest.approx(1.5, rel=1e-3)


def test_the_gain_margin_allows_for_changes_of_the_delays():
    found = pydelay.margins(0.3 * delay(1) + 0.4 * delay(2))
    assert (found.gain, found.gain_frequency) == (pytest.approx(1 / 0.7), np.inf)


def test_a_phase_margin_of_zero_has_no_sign():
    assert "-0.0" not in str(pydelay.margins(tf(1, [1, 0, 0])))


@pytest.mark.parametrize("unit", [1e-7, 1e6])
def test_margins_of_a_delayed_integrator_in_any_unit_of_time(unit):
    found = pydelay.margins(tf(0.7, [unit, 0], delay=unit))
    lag = np.pi / 2 - 0.7
    expected = np.pi / 2 / 0.7, np.degrees(lag), lag / 0.7
    assert (found.gain, found.phase, found.delay / unit) == pytest.approx(expected)
