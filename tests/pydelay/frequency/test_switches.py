"""Stability switches from a sweep of the phase, against the known formulas for crossings."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from pydelay import DelaySystem, examples, stable_intervals
from pydelay.frequency.spectrum import spectrum
from pydelay.frequency.switches import switches
from pydelay.systems.system import lft_of
from pysos import TooLargeError


def model(system):
    return lft_of(system).between("", "").subsystem()


def windows(system, up_to):
    return list(switches(model(system), max(system.delays)).windows(up_to))


def oscillator(damping, gain, speed_gain=0.0):
    """x'' + damping x' + x + gain x(t - tau) + speed_gain x'(t - tau) = 0."""
    return DelaySystem([[0, 1], [-1, -damping]], [[[0, 0], [-gain, -speed_gain]]], [1])


def limit(a, b):
    """The delay at which dx/dt = -a x - b x(t - tau) loses stability."""
    return np.arccos(-a / b) / np.sqrt(b**2 - a**2)


@pytest.mark.parametrize(
    ("system", "up_to", "end"),
    [
        (examples.a1(), 1e4, limit(0.9, 1)),
        (examples.a1(), 1e12, limit(0.9, 1)),
        (DelaySystem(-0.999, [-1], [1]), 200, limit(0.999, 1)),
        (DelaySystem(A=[-1, 0], delays=[1, 3]), 100, 3 * limit(0, 1)),
        (DelaySystem(-1, [-1], [1]), 100, 100),
        (DelaySystem(-2, [1], [1]), 1e6, 1e6),
    ],
)
def test_one_interval_for_any_range(system, up_to, end):
    found = stable_intervals(system, up_to)
    np.testing.assert_allclose(list(found), [(0, end)], rtol=1e-9)
    assert found.midpoints[0].verdict == "stable"


@pytest.mark.parametrize("gap", [1e-4, 1e-8, 1e-11])
@pytest.mark.parametrize("rate", [1e-6, 1e6])
def test_a_crossing_at_a_very_low_frequency(gap, rate):
    found = windows(DelaySystem(-(1 - gap) * rate, [-rate], [1]), 1e20)
    np.testing.assert_allclose(found, [(0, limit(1 - gap, 1) / rate)], rtol=1e-4)


@pytest.mark.parametrize("gain", [-0.1, 0.1, -1e-3])
def test_an_undamped_oscillator_starts_on_the_axis(gain):
    k = np.arange(2000)
    lows, highs = (2 * k + (gain > 0)) * np.pi, (2 * k + 1 + (gain > 0)) * np.pi
    lows, highs = lows / np.sqrt(1 - abs(gain)), highs / np.sqrt(1 + abs(gain))
    np.testing.assert_allclose(windows(oscillator(0, gain), 1e9), np.c_[lows, highs][lows < highs], rtol=1e-9)


def test_a_root_that_touches_the_axis_splits_the_interval():
    ends = np.array([(0, 1), (1, 3), (3, 4)]) * np.pi
    np.testing.assert_allclose(windows(oscillator(1, 0, 1), 4 * np.pi), ends, rtol=1e-6)
    with pytest.raises(TooLargeError, match="lower up_to"):
        stable_intervals(oscillator(1, 0, 1), 1e9)


def test_a_neutral_equation():
    frequency = np.sqrt((2**2 - 1) / (1 - 0.5**2))
    phase = np.angle(-(2 + 0.5j * frequency) / (1 + 1j * frequency)) % (2 * np.pi)
    found = windows(DelaySystem(-1, [-2], [1], A_neutral=[-0.5]), 1e9)
    np.testing.assert_allclose(found, [(0, phase / frequency)])


def test_commensurate_delays():
    # dx/dt = -x(t - a) - x(t - b) has the root j w for w (a + b) = pi and w = 2 cos(w (b - a) / 2).
    end = np.pi / (2 * np.cos(np.pi / 2 * 4 / 10)) * 7 / 10
    np.testing.assert_allclose(windows(DelaySystem(A=[-1, -1], delays=[0.3, 0.7]), 1e9), [(0, end)])
    assert switches(model(DelaySystem(A=[-1, -1], delays=[1, 2**0.5])), 2**0.5) is None


@pytest.mark.parametrize("hidden", [False, True])
def test_a_platoon_has_the_interval_of_one_vehicle(hidden):
    turn = np.linalg.qr(np.random.default_rng(0).normal(size=(20, 20)))[0] if hidden else np.eye(20)
    system = DelaySystem(A=[turn @ (np.eye(20, k=-1) - np.eye(20)) @ turn.T], delays=[1])
    np.testing.assert_allclose(windows(system, 1e6), [(0, np.pi / 2)])


def test_a_mode_that_rests_on_the_axis_leaves_no_interval():
    system = DelaySystem([[0, 2, 0], [-2, 0, 0], [1, 0, 0]], [np.diag([0, 0, -1])], [1])
    found = stable_intervals(system, 1e6)
    assert not found and "root at 2j" in found.message


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_intervals_agree_with_the_roots(seed):
    rng = np.random.default_rng(seed)
    turning, late = rng.normal(size=(2, 4, 4))
    system = DelaySystem(2 * (turning - turning.T) - 0.2 * np.eye(4), [0.3 * late, 0.1 * late.T], [1, 2])
    found = windows(system, 10)
    for delay in [*rng.uniform(0, 10, 2), *(np.mean(pair) for pair in found[-1:])]:
        stable = spectrum(model(system.replace(delays=[delay / 2, delay]))).kind == "stable"
        assert stable == any(low < delay < high for low, high in found)
