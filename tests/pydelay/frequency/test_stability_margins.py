"""Gain, phase and delay margins, against closed forms, python-control and the roots."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import pydelay
from pydelay import DelaySystem, delay, feedback, margins, tf
from pysos import ModelError


def rightmost(num, den, tau, gain=1.0):
    G = control.ss(control.tf(num, den))
    return pydelay.roots(DelaySystem(A0=G.A, A=[-gain * G.B @ G.C], delays=[tau]))[0]


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
def test_first_order_lag(unit):
    found = margins(tf([2], [5 * unit, 1], unit))
    turn, crossover = brentq(lambda w: w + np.arctan(5 * w) - np.pi, 1, 2), np.sqrt(3) / 5
    lag = 2 * np.pi / 3 - crossover
    assert (found.gain, found.gain_frequency * unit) == approx((np.hypot(1, 5 * turn) / 2, turn))
    assert (found.phase, found.phase_frequency * unit) == approx((np.degrees(lag), crossover))
    assert (found.delay / unit, found.delay_frequency * unit) == approx((lag / crossover, crossover))
    assert found.stable and found.stable_gains == (0, found.gain)
    assert all(text in repr(found) for text in ("4.2512", "100.15", "not certified"))


@pytest.mark.parametrize("k", [1e-7, 0.3, 1.5])
def test_integrator(k):
    found = margins(tf([k], [1, 0], 1))
    assert (found.gain, found.phase, found.delay) == approx(
        (np.pi / 2 / k, 90 - np.degrees(k), np.pi / 2 / k - 1)
    )


def test_unstable_plant_has_an_interval_of_gains():
    found = margins(tf([1.2], [1, -1], 0.2))
    turn = brentq(lambda w: np.arctan(w) - 0.2 * w, 1, 10)
    assert found.stable_gains == approx((1 / 1.2, np.hypot(1, turn) / 1.2))
    assert (found.gain, found.gain_frequency) == approx((1 / 1.2, 0))


def test_unstable_closed_loop():
    found = margins(tf([20], [5, 1], 1))
    assert (found.stable, found.delay, found.stable_gains) == (False, 0, None)
    assert "mean nothing" in repr(found)


@pytest.mark.parametrize("gain", [0.5, 1])
def test_no_crossing(gain):
    found = margins(control.tf([gain], [1, 1]))
    assert found.gain == found.phase == found.delay == np.inf and found.stable
    assert np.isnan([found.gain_frequency, found.phase_frequency, found.delay_frequency]).all()


def test_gain_that_does_not_roll_off():
    found = margins(control.tf([2, 1], [1, 3]))
    assert (found.stable, found.delay, found.delay_frequency) == (True, 0, np.inf)
    found = margins(control.tf([-0.5, 1], [1, 3]))
    assert (found.gain, found.gain_frequency) == approx((2, np.inf))
    found = margins(tf([0.5, 0.1], [1, 1], 1))
    assert (found.gain, found.gain_frequency, found.delay) == approx((2, np.inf, np.inf))
    assert not margins(tf([1.5, 0.1], [1, 1], 1)).stable


def test_loops_with_no_state():
    found = margins(DelaySystem(delays=[2], D1_delayed=[0.25]))
    assert (found.gain, found.gain_frequency, found.delay) == approx((4, np.pi / 2, np.inf))
    assert margins(DelaySystem(delays=[1, 2**0.5], D1_delayed=[0.3, -0.2])).gain == approx(2)
    assert not margins(0.7 * delay(1) + 0.6 * delay(2)).stable  # Its roots are, but only at these delays.
    assert margins(control.tf([-0.5], [1])).stable_gains == approx((0, 2))


@pytest.mark.parametrize(("frequency", "damping"), [(7.0, 1e-6), (3e4, 1e-3), (1e6, 1e-2)])
def test_resonance_far_above_the_delay(frequency, damping):
    num, den = [1.6 * damping * frequency, 0], [1, 2 * damping * frequency, frequency**2]
    tau = np.pi * (2 * (frequency // 7) + 1) / frequency
    G = control.ss(control.tf(num, den))
    found = margins(tf(num, den, tau))
    assert abs(G(1j * frequency)) == approx(0.8)
    assert (found.gain, found.gain_frequency) == approx((1.25, frequency))


def test_delay_margin_is_not_at_the_least_phase_margin():
    G = control.tf([1], [1, 1, 0]) + control.tf([0.6, 0], [1, 0.2, 400])
    found = margins(G)
    _, phases, _, _, crossovers, _ = control.stability_margins(G, returnall=True)
    assert found.delay == approx((np.radians(phases % 360) / crossovers).min())
    assert found.phase_frequency < 1 and found.delay_frequency > 20


def test_peak_that_barely_crosses():
    found = margins(control.tf([3 * (1 + 1e-8), 0], [1, 3, 2]))
    assert found.delay == approx(np.pi / np.sqrt(2), rel=1e-3)


@pytest.mark.parametrize(
    ("num", "den"),
    [
        ([4], [1, 3, 3, 1]),
        ([5, 10, 5], [1, 0, 0, 0]),
        ([300, 600, 300], [1, 30, 200, 0, 0, 0]),
        ([2, 1], [1, 0, 0]),
        ([-1, 1], [1, 3, 1, 0]),
        ([10], [1, 3, 3, 1]),
    ],
)
def test_against_python_control(num, den):
    G = control.tf(num, den)
    found, (gain, phase, _, turn, crossover, _) = margins(G), control.stability_margins(G)
    assert (found.gain, found.phase, found.phase_frequency) == approx((gain, phase, crossover))
    assert found.gain_frequency == approx(turn, nan_ok=True)
    assert found.stable == (control.feedback(G).poles().real < 0).all()


def test_poles_on_the_axis():
    found = margins(tf([1, 0], [1, 0, 4], 0.1))
    crossover = (1 + np.sqrt(17)) / 2
    assert found.delay == approx(np.pi / 2 / crossover - 0.1)
    assert found.stable_gains == approx((0, 5 * np.pi - 4 / (5 * np.pi)))
    found = margins(control.tf([1], [1, 0, 0]))
    assert not found.stable and (found.gain, found.phase) == approx((1, 0))


@settings(max_examples=6, deadline=None, derandomize=True)
@given(st.integers(0, 10**6))
def test_roots_cross_at_the_margins(seed):
    random = np.random.default_rng(seed)
    mode, tau = random.uniform(0.5, 8), random.uniform(0.05, 1)
    den = np.polymul([1, random.choice([0, 1, -0.1])], [1, 2 * mode * 10 ** random.uniform(-2, 0), mode**2])
    num = np.array([random.normal(), random.normal(), mode**2]) * random.uniform(0.15, 1.5)
    found = margins(tf(num, den, tau))
    assert found.stable == (rightmost(num, den, tau).real < 0)
    if not found.stable:
        return
    assert rightmost(num, den, tau, found.gain) == approx(1j * found.gain_frequency, abs=1e-7)
    low, high = found.stable_gains
    assert all(rightmost(num, den, tau, k).real < 0 for k in np.linspace(low, high, 5)[1:-1])
    if found.delay < np.inf:
        assert rightmost(num, den, tau + found.delay) == approx(1j * found.delay_frequency, abs=1e-7)
        assert all(rightmost(num, den, tau + part * found.delay).real < 0 for part in (0.4, 0.99))


def swept(L, top):
    """Return the gain, phase and delay margins from a dense sweep of a formula."""
    w = np.linspace(1e-4, top, 60_000)

    def zeros(height):
        signs = np.sign(height(w))
        return np.array([brentq(height, w[k], w[k + 1]) for k in np.flatnonzero(signs[1:] != signs[:-1])])

    real, unit = L(1j * zeros(lambda w: L(1j * w).imag)).real, zeros(lambda w: np.abs(L(1j * w)) - 1)
    lags = np.angle(-L(1j * unit))
    gain = min(-1 / real[real < 0], key=lambda k: abs(np.log(k)))
    return gain, np.degrees(min(lags, key=abs)), (lags % (2 * np.pi) / unit).min()


LAG = tf(2, [5, 1])


@pytest.mark.parametrize(
    ("L", "formula"),
    [
        (  # A Smith predictor, whose gain crosses 1 several times.
            LAG * delay(3) * feedback(tf([5, 1], [0.6, 0]), LAG * (1 - delay(3))),
            lambda s: np.exp(-3 * s) / (0.3 * s + 1 - np.exp(-3 * s)),
        ),
        (
            tf([0.4, 0.5], [1, 0], 1) + 0.1,
            lambda s: (0.4 + 0.5 / s) * np.exp(-s) + 0.1,
        ),
        (
            tf(0.3, [1, 0], 0.5) / (1 + 0.8 * delay(2**0.5)),
            lambda s: 0.3 / s * np.exp(-s / 2) / (1 + 0.8 * np.exp(-(2**0.5) * s)),
        ),
        (
            tf([2, 2], [1, 3], 0.1) * feedback(tf(1, [1, -1]), 0.5 * delay(0.3)),
            lambda s: (2 * s + 2) / (s + 3) * np.exp(-0.1 * s) / (s - 1 + 0.5 * np.exp(-0.3 * s)),
        ),
    ],
    ids=["smith", "feedthrough", "neutral", "unstable"],
)
def test_delays_inside_against_a_dense_sweep(L, formula):
    found, (gain, phase, lag) = margins(L), swept(formula, 60)
    static = -1 / formula(1e-9)
    gain = min([gain, static] if static > 0 else [gain], key=lambda k: abs(np.log(k)))
    assert found.stable and (found.gain, found.phase, found.delay) == approx((gain, phase, lag))


def test_bad_input():
    with pytest.raises(ModelError, match="L must have one input and one output, not 2 and 2"):
        margins(control.ss(-np.eye(2), np.eye(2), np.eye(2), 0))
    with pytest.raises(ModelError, match="L must be a DelaySystem"):
        margins("1/s")
    with pytest.raises(ModelError, match="ill-posed"):
        margins(control.tf([-1, 0], [1, 1]))
