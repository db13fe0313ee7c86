"""Stability margins of delays and integrators, against closed forms."""

import numpy as np
import pytest

import pydelay
from pydelay import delay, tf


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
