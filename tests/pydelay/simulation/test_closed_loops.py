"""Simulation of neutral systems, difference equations, connections, sampled inputs and varying delays."""

import math
from functools import cache

import control
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from pydelay import Controller, DelaySystem, delay, feedback, simulate, tf
from pysos import ModelError


def by_steps(rate, past, start, step, count):
    """Integrate dx/dt = rate(t, x, earlier) by Runge-Kutta, afresh on each interval of the given length."""
    pieces = []

    def earlier(t):
        return past(t) if t <= 0 else pieces[min(int(t / step), len(pieces) - 1)](t)

    for k in range(count):
        span = k * step, (k + 1) * step
        found = solve_ivp(
            rate, span, start, "DOP853", args=(earlier,), dense_output=True, rtol=1e-9, atol=1e-11
        )
        pieces.append(found.sol)
        start = found.y[:, -1]
    return earlier


def test_a_difference_equation_jumps_exactly_at_the_report_times():
    run = simulate(1 / (1 + 0.5 * delay(0.1)), np.arange(121) / 20, disturbance=1)
    np.testing.assert_allclose(run.y[:, 0], (1 - (-0.5) ** (np.arange(121) // 2 + 1)) / 1.5, atol=1e-7)
    assert run.x.shape == (121, 0)


def test_propagated_jumps_that_never_fade():
    run = simulate(1 / (1 + delay(0.3)), np.arange(2000) * 0.3, disturbance=1)
    np.testing.assert_allclose(run.y[:, 0], 1 - np.arange(2000) % 2, atol=1e-9)


def test_a_pulse_propagates_through_delays_with_no_common_measure():
    def w(t):
        return math.cos(t) * (0.2 <= t < 0.9)

    @cache
    def exact(t, i=0, j=0):
        now = t - 0.25 - i - j * math.sqrt(2)
        return 0 if now < 0 else w(now) - 0.5 * exact(t, i + 1, j) + 0.4 * exact(t, i, j + 1)

    system = delay(0.25) / (1 + 0.5 * delay(1) - 0.4 * delay(math.sqrt(2)))
    run = simulate(system, np.linspace(0, 25.003, 90), disturbance=w)
    np.testing.assert_allclose(run.y[:, 0], list(map(exact, run.t)), atol=1e-5)


def test_dead_times_alone_and_in_series():
    run = simulate(delay(0.5), 2, disturbance=np.cos)
    np.testing.assert_allclose(run.y[:, 0], np.cos(run.t - 0.5) * (run.t >= 0.5), atol=1e-12)
    run = simulate(
        delay(0.1) * tf([1, 2], [1, 1]) * delay(0.2) * delay(0.4), np.arange(31) / 10, disturbance=1
    )
    np.testing.assert_allclose(run.y[:, 0], (2 - np.exp(0.7 - run.t)) * (run.t >= 0.7), atol=1e-6)


def test_a_neutral_system_by_the_method_of_steps():
    # dx/dt = -x(t - 1) + dx/dt(t - 1) / 2, from x = 1 + t.
    run = simulate(DelaySystem(0, [-1], [1], A_neutral=[0.5], C0=1), 2, history=lambda t: 1 + t)
    t, s = run.t, run.t - 1
    exact = np.where(t <= 1, 1 + t / 2 - t**2 / 2, 1 - 0.75 * s - s**2 / 2 + s**3 / 6)
    np.testing.assert_allclose(np.hstack([run.x, run.y]), np.column_stack([exact, exact]), atol=1e-8)


@pytest.mark.parametrize("N", [[[0.3, -0.4], [0.2, 0.5]], [[0, 0.7], [0, 0]], [[0, 0.7], [0, 0.4]]])
def test_a_neutral_plant_under_a_controller_with_memory(N):
    A0, A, B, K = (
        np.array([[-1, 2], [-1, 0]]),
        np.array([[0, 0.3], [0, -0.5]]),
        np.ones((2, 1)),
        [[-0.4, 0.2]],
    )

    def past(t):
        return np.array([np.cos(2 * t), 1 + t])

    def slope(t, x, earlier):
        late = (-2 * np.sin(2 * t - 2), 1) if t < 1 else slope(t - 1, earlier(t - 1), earlier)
        return A0 @ x + A @ earlier(t - 1) + B @ K @ earlier(t - 0.5) + N @ np.array(late)

    exact = by_steps(slope, past, past(0), 0.5, 5)
    system = DelaySystem(A0, [A], [1], B2=B, A_neutral=[N])
    run = simulate(system, np.linspace(0, 2.5, 11), Controller([[0, 0]], [K], delays=[0.5]), history=past)
    np.testing.assert_allclose(run.x, list(map(exact, run.t)), atol=1e-5)
    np.testing.assert_allclose(run.u, [K @ exact(t - 0.5) for t in run.t], atol=1e-5)


def test_the_past_of_a_delayed_input_follows_from_the_history():
    # With x = exp(t) before 0, u = x(t - 1) + the integral of x over [t - 1, t] is exp(t) there too.
    law = Controller(0, [1], [lambda s: 1], [1])
    run = simulate(DelaySystem(0, delays=[2], B2_delayed=[1]), 2, law, history=np.exp)
    np.testing.assert_allclose(run.x[:, 0], 1 + np.exp(run.t - 2) - np.exp(-2), atol=1e-5)


@pytest.mark.parametrize("end, lag", [(1100, 1), (1e4, 1e-2)])
def test_a_growing_chain_is_not_smoothed_away(end, lag, monkeypatch):
    monkeypatch.setattr("pydelay.simulation.meshes._MOST_STEPS", 40_000)
    with pytest.raises(ModelError, match="overflows"):
        simulate(DelaySystem(-1, delays=[lag], A_neutral=[-2]), end, history=1)


def test_a_short_neutral_delay_in_a_long_run():
    run = simulate(DelaySystem(-1, delays=[1e-6], A_neutral=[0.5]), 5, history=1)
    np.testing.assert_allclose(run.x[:, 0], np.exp(-2 * run.t), atol=1e-5)


@pytest.mark.parametrize("make", [tf, control.tf])
def test_a_pi_controller_and_the_measurement(make):
    plant = DelaySystem(-0.2, delays=[1], B2_delayed=[0.4], C0=1, C2=-1, D21=1)

    def rate(t, z, earlier):
        x, integral = earlier(t - 1)
        return [-0.2 * z[0] + 0.4 * (t > 1) * (1 - x + 0.3 * integral), 1 - z[0]]

    run = simulate(plant, 6, make([1, 0.3], [1, 0]), disturbance=1)
    x, integral = np.transpose(list(map(by_steps(rate, lambda t: np.zeros(2), [0, 0], 1, 6), run.t)))
    expected = np.column_stack([x, 1 - x, 1 - x + 0.3 * integral])
    np.testing.assert_allclose(np.hstack([run.y, run.m, run.u]), expected, atol=1e-5)


def test_a_smith_predictor_only_delays_the_response():
    G = tf([2], [5, 1])
    smith = feedback(tf([5, 1], [2, 0]), G * (1 - delay(3)))
    run = simulate(feedback(G * delay(3) * smith), 30, disturbance=1)
    np.testing.assert_allclose(run.y[:, 0], 1 - np.exp(-np.maximum(run.t - 3, 0)), atol=1e-5)


def test_paths_that_cancel_settle():
    G = tf([1], [1, 1])
    run = simulate(G * delay(0.3) * delay(0.41) - delay(0.71) * G, 10, disturbance=np.sin)
    assert np.abs(run.y).max() < 1e-7 and run.error < 1e-4


def test_a_gain_matrix_and_a_plant_driven_through_u():
    plant = DelaySystem(0, delays=[1], B2_delayed=[1], C0=1)
    np.testing.assert_allclose(simulate(plant, [1, 2], -1, history=1).x, [[0], [-0.5]], atol=1e-9)
    run = simulate(plant, [0, 1, 3], disturbance=2)
    np.testing.assert_allclose(np.hstack([run.y, run.u]), [[0, 2], [0, 2], [4, 2]], atol=1e-9)


TWO_INPUTS = DelaySystem(-1, B1=[[1, -2]], C0=1, D1=[[0.5, 0]])


def test_samples_are_read_as_python_control_reads_them():
    t, w = np.linspace(0, 5, 51), np.random.default_rng(0).normal(size=(2, 51))
    expected = control.forced_response(control.ss(-1, [[1, -2]], 1, [[0.5, 0]]), t, w).outputs
    for given in (w, w.T):
        run = simulate(TWO_INPUTS, t, disturbance=given)
        np.testing.assert_allclose(run.y.T, expected, atol=1e-7)
        np.testing.assert_array_equal(run.w, w.T)


def test_flat_uneven_samples_through_a_difference_equation():
    t, w = np.array([0, 0.3, 1, 1.1, 2.9, 4]), [1, -1, 2, 2, 0, 3]
    run = simulate(1 / (1 - 0.5 * delay(0.7)), t, disturbance=w)
    exact = sum(0.5**k * np.interp(t - 0.7 * k, t, w, left=0) for k in range(6))
    np.testing.assert_allclose(run.y[:, 0], exact, atol=1e-9)


def test_a_vector_stays_a_constant_and_a_square_table_warns():
    np.testing.assert_array_equal(simulate(TWO_INPUTS, [0, 1], disturbance=[1, 2]).w, [[1, 2], [1, 2]])
    with pytest.warns(UserWarning, match="each row is read as one input"):
        assert simulate(TWO_INPUTS, [0, 1], disturbance=[[1, 2], [3, 4]]).w.tolist() == [[1, 3], [2, 4]]


LAG = DelaySystem(0, [-1], [1], C=[1])


@pytest.mark.parametrize("period", [0.3, 1.9, 2.1])
def test_a_sawtooth_delay_is_sampling(period):
    run = simulate(LAG, period * (np.arange(30) + 0.5), history=1, delays=[lambda t: t % period])
    held = (1 - period) ** np.arange(30)
    np.testing.assert_allclose(run.y[:, 0], held, atol=1e-7)
    np.testing.assert_allclose(run.x[:, 0], held * (1 - period / 2), atol=1e-7)


def test_a_delay_that_grows_from_zero():
    # The pantograph equation dx/dt = -x(t / 2).
    run = simulate(LAG, 8, history=1, delays=[lambda t: t / 2])
    exact = sum((-run.t) ** k / math.factorial(k) / 2 ** (k * (k - 1) / 2) for k in range(20))
    np.testing.assert_allclose(run.x[:, 0], exact, atol=1e-6)


def test_a_delay_that_switches_to_zero_and_one_that_is_a_number():
    run = simulate(LAG, 3, history=1, delays=[lambda t: 1.0 * (t < 0.5)])
    np.testing.assert_allclose(
        run.x[:, 0], np.where(run.t < 0.5, 1 - run.t, np.exp(0.5 - run.t) / 2), atol=1e-6
    )
    np.testing.assert_allclose(simulate(LAG, [2], history=1, delays=[2]).x, -1, atol=1e-9)


def test_a_wavy_input_delay_leaves_the_controller_its_own():
    def h(t):
        return 0.75 + 0.25 * math.cos(5 * t)

    def rate(t, x, earlier):
        return -0.3 * earlier(t - 1) - 0.5 * earlier(t - h(t)) - 0.2 * earlier(t - h(t) - 1)

    plant, law = DelaySystem(0, [-0.3, 0], [1, 1], B2_delayed=[0, 1]), Controller(-0.5, [-0.2], delays=[1])
    run = simulate(plant, 4, law, history=np.cos, delays=[None, h])
    exact = by_steps(rate, lambda t: np.cos([t]), [1], 0.5, 8)
    np.testing.assert_allclose(run.x, list(map(exact, run.t)), atol=1e-5)


def test_a_mode_that_grows_only_at_the_shorter_delay_is_followed():
    system = DelaySystem([[0, 1], [-1, 0]], [[[0, 0], [0, -0.1]]], [1])
    with pytest.raises(ModelError, match="overflows"):
        simulate(system, 3e4, history=1, delays=[lambda t: 3.14 if t > 1 else 6.28])


def test_a_short_pulse_passes_a_varying_delay():
    system = DelaySystem(0, delays=[1], B1_delayed=[1])
    run = simulate(system, [100], disturbance=lambda t: 100 * (3.37 <= t < 3.38), delays=[lambda t: t / 2])
    assert run.x.item() == pytest.approx(2, rel=1e-6)


@pytest.mark.parametrize(
    "system, options, named",
    [
        (TWO_INPUTS, {"t": 1, "disturbance": np.ones((2, 501))}, "must then be a list"),
        (TWO_INPUTS, {"t": [0, 1, 2], "disturbance": [1, 2, 3]}, r"shape \(2, 3\)"),
        (TWO_INPUTS, {"t": [1, 2, 3], "disturbance": np.ones((2, 3))}, "must start at 0"),
        (delay(1), {"history": 1}, "no state"),
        (LAG, {"delays": [1, 2]}, "an entry for each"),
        (LAG, {"delays": np.cos}, "an entry for each"),
        (LAG, {"delays": [-1]}, "negative"),
        (LAG, {"delays": [lambda t: 0.5 - t]}, r"delays\[0\] must not be negative"),
        (LAG.replace(A_distributed=[1]), {"delays": [abs]}, "distributed"),
        (LAG.replace(A_neutral=[0.5]), {"delays": [abs]}, "neutral"),
        (1 / (1 + 0.5 * delay(1)), {"delays": [abs]}, "no lag"),
    ],
)
def test_bad_arguments_are_named(system, options, named):
    with pytest.raises(ModelError, match=named):
        simulate(system, **{"t": 1} | options)
