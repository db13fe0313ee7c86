import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import lambertw

from pydelay import Controller, DelaySystem, examples, frequency_response, simulate
from pysos import ModelError
from tests import reference


@pytest.mark.parametrize("delay", [1.0, 0.37, 0.003])
def test_the_method_of_steps(delay):
    def exact(t):
        steps = range(1, min(int(t / delay) + 2, 60))
        return 1 + sum((-1) ** k * (t - (k - 1) * delay) ** k / math.factorial(k) for k in steps)

    run = simulate(DelaySystem(0, [-1], [delay]), np.linspace(0, 4, 9), history=1, tol=1e-7)
    np.testing.assert_allclose(run.x.ravel(), list(map(exact, run.t)), atol=1e-6)


def test_a_history_that_is_a_solution_stays_one():
    # x = cos t solves dx/dt = -(integral of x over the last pi units) / 2.
    run = simulate(DelaySystem(0, delays=[np.pi], A_distributed=[-0.5]), 10, history=np.cos)
    np.testing.assert_allclose(run.x.ravel(), np.cos(run.t), atol=1e-6)


def test_a_delayed_step_and_delayed_outputs():
    run = simulate(DelaySystem(-1, delays=[0.7], B1_delayed=[1], C=[1], D1=2), 5, disturbance=1)
    np.testing.assert_allclose(run.y.ravel(), 3 - np.exp(-np.maximum(run.t - 1.4, 0)), atol=1e-4)


def test_a_very_stiff_gain():
    run = simulate(DelaySystem(0, B1=1, B2=1), 10, Controller(-1e7), disturbance=np.sin, history=1)
    np.testing.assert_allclose(run.x[1:, 0], np.sin(run.t[1:]) / 1e7, atol=2e-7)


@pytest.mark.parametrize("example", [("b1", 2.0), ("b3",), ("b2", 0.004), ("input_delay", 1)])
def test_the_steady_response_of_a_designed_loop(designed, example):
    system, result = designed(*example)
    run = simulate(
        system,
        40,
        result.controller,
        disturbance=lambda t: np.cos(2 * t),
        history=1,
        tol=1e-3,
    )
    gain = frequency_response(system, 2, result.controller)
    assert run.error <= 1e-3
    if not result.controller.dynamic:
        np.testing.assert_allclose(gain, reference.response(system, [2], result.controller)[0], atol=1e-7)
    np.testing.assert_allclose(
        run.y[-50:], (gain.T * np.exp(2j * run.t[-50:, None])).real, atol=1e-3 * result.gamma
    )
    np.testing.assert_allclose(
        run.y, run.x @ system.C0.T + run.u @ system.D2.T, atol=1e-6 * np.abs(run.y).max()
    )


def test_hand_made_kernels_and_a_static_gain_behind_a_dead_time():
    system, law = (
        DelaySystem(0, delays=[0.5], B1=1, B2_delayed=[1], C0=1),
        Controller(-1, [0.2], [np.exp], [1]),
    )
    p = 0.9j
    expected = 1 / (p - np.exp(-p / 2) * (-1 + 0.2 * np.exp(-p) + (1 - np.exp(-1 - p)) / (1 + p)))
    assert frequency_response(system, 0.9, law).item() == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize(
    "options, named",
    [
        ({"t": -1}, "t must"),
        ({"t": [2, 1]}, "t must"),
        ({"t": 1, "history": [1, 2, 3]}, "history must have 2"),
        ({"t": 1, "disturbance": lambda t: np.nan}, "disturbance has"),
        ({"t": 1, "controller": Controller([1, 2, 3])}, "controller has gains of shape"),
        ({"t": 5000, "history": 1}, "overflows"),
    ],
)
def test_bad_arguments_are_named(options, named):
    with pytest.raises(ModelError, match=named):
        simulate(examples.b2(), **options)


def test_the_first_input_comes_from_the_history_alone():
    law = Controller(-1e6, K2=[lambda s: 1e6 * s], delays=[1])
    run = simulate(DelaySystem(0, B1=1, B2=1), 2, law, disturbance=1e5, history=lambda t: t, tol=1e-2)
    assert run.u[0, 0] == pytest.approx(1e6 / 3, rel=1e-9)


INTEGRATOR = DelaySystem(0, B1=1)


@pytest.mark.parametrize("t", [1e5, [1, 1e5], 1e7])
def test_an_unstable_plant_overflows_however_long_the_run(t):
    with pytest.raises(ModelError, match="overflows"):
        simulate(DelaySystem(0, [-1], [2]), t, history=1)


@pytest.mark.parametrize("gain, delay, end", [(1, 2, 3000), (1, 1.58, 2000), (1, 1e-7, 10), (1e-6, 1e6, 5e6)])
def test_a_mode_keeps_its_rate_between_sparse_times(gain, delay, end):
    root = lambertw(-gain * delay) / delay
    run = simulate(DelaySystem(0, [-gain], [delay]), [end], history=lambda t: np.exp(root * t).real)
    assert abs(run.x.item() - np.exp(root * end).real) < 1e-4 * abs(np.exp(root * end))


@pytest.mark.parametrize("times", [[4.37], [4.37, 100], [4.37, 1000]])
def test_a_pulse_between_the_report_times(times):
    run = simulate(DelaySystem(-1, [-0.5], [2], B1=1), times, disturbance=lambda t: 100 * (3.37 <= t < 3.38))
    assert run.x[0, 0] == pytest.approx(0.369725, abs=1e-6)


@settings(max_examples=8, derandomize=True, deadline=None)
@given(st.floats(0.001, 0.9), st.floats(-5, -2), st.floats(-2, 4))
def test_pulses_on_a_wave_are_found_down_to_the_stated_width(place, log_width, log_end):
    end, width = 10**log_end, 10**log_width

    def w(t):
        return (math.cos(9 * t / end) + (place <= t / end < place + width) / width) / end

    assert simulate(INTEGRATOR, [end], disturbance=w).x.item() == pytest.approx(1 + np.sin(9) / 9, abs=1e-5)


def test_a_smooth_bump_and_a_chirp():
    run = simulate(INTEGRATOR, [100], disturbance=lambda t: math.exp(-(((t - 41.234) / 1e-3) ** 2)))
    assert run.x.item() == pytest.approx(1e-3 * np.sqrt(np.pi), rel=1e-5)
    run = simulate(INTEGRATOR, 30, disturbance=lambda t: 2 * t * math.cos(t * t))
    np.testing.assert_allclose(run.x.ravel(), np.sin(run.t**2), atol=1e-4)


def test_breakpoints_show_shorter_pulses():
    run = simulate(
        DelaySystem(0, [-1], [1], B1=1),
        [0.7, 0.9, 100],
        history=lambda t: 1e7 * (-0.4 <= t < -0.4 + 1e-7),
        disturbance=lambda t: 3e7 * (0.8 <= t < 0.8 + 1e-7),
        breakpoints=[0.8, 0.8 + 1e-7, -0.4, -0.4 + 1e-7, 500],
    )
    np.testing.assert_allclose(run.x[:2, 0], [-1, 2], rtol=1e-5)
    with pytest.raises(ModelError, match="breakpoints"):
        simulate(INTEGRATOR, 1, breakpoints=[np.nan])


def test_a_mode_too_fast_to_follow_is_passed_over_only_while_it_is_small(monkeypatch):
    monkeypatch.setattr("pydelay.simulation.meshes._MOST_STEPS", 5000)
    system = DelaySystem([[-1, 0, 0], [0, 0, 1e5], [0, -1e5, 0]])
    run = simulate(system, 20, history=[1, 0, 0])
    np.testing.assert_allclose(run.x, np.outer(np.exp(-run.t), [1, 0, 0]), atol=1e-6)
    with pytest.raises(ModelError, match="too long"):
        simulate(system, 20, history=[1, 1e-3, 0])


def test_rest_stays_rest():
    assert not simulate(DelaySystem(0, [-1], [2]), 1e9).x.any()


def test_held_noise_with_more_propagated_jumps_than_steps(monkeypatch):
    system, levels = DelaySystem(-1, [-0.5], [0.7311], B1=1), np.random.default_rng(0).normal(size=1001)
    full = simulate(system, 10, disturbance=lambda t: levels[int(100 * t)])
    monkeypatch.setattr("pydelay.simulation.meshes._MOST_STEPS", 5000)
    short = simulate(system, 10, disturbance=lambda t: levels[int(100 * t)])
    np.testing.assert_allclose(short.x, full.x, atol=1e-4 * np.abs(full.x).max())
