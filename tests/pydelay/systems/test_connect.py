"""Transfer functions, their connections, and the ways to and from python-control."""

import operator

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pytest import approx

import pydelay
from pydelay import DelaySystem, augw, block, delay, feedback, pade, tf
from pysos import ModelError

POINTS = np.array([0.3j, 1.7j, 0.4 + 5j, 2.0])


def values(system):
    return system(POINTS).reshape(len(POINTS), system.outputs, -1)


def random_part(random, rows, columns):
    """Return a system of some kind, and its transfer matrix at POINTS from the formula."""
    s, kind, tau = POINTS[:, None, None], random.integers(4), random.choice([0, 0.1, 0.2, 0.3, 2**0.5])
    if kind == 0:
        num, den = random.normal(size=(2, rows, columns, 3))
        num[..., : random.integers(3)] = 0
        taus = random.choice([0, 0.5, tau], (rows, columns))
        top, bottom = (np.polyval(np.moveaxis(part, -1, 0), s) for part in (num, den))
        return tf(num, den, taus), top / bottom * np.exp(-s * taus)
    late = np.exp(-s * tau)
    D, E = random.normal(size=(2, rows, columns))
    if kind == 1:
        return DelaySystem(D1=D, delays=[tau], D1_delayed=[E]), D + E * late
    (A0, A, N, K), B, C = (
        random.normal(size=(4, 2, 2)),
        *(random.normal(size=(2, k)) for k in (columns, rows)),
    )
    if kind == 2:
        system = DelaySystem(A0, [A], [tau], B1_delayed=[B], C0=C.T, D1=D, A_neutral=[N / 4])
        return system, C.T @ np.linalg.inv(s * (np.eye(2) - N / 4 * late) - A0 - A * late) @ B * late + D
    system = DelaySystem(A0, None, [tau], B, C=[C.T], A_distributed=[K])
    return system, C.T @ np.linalg.inv(s * np.eye(2) - A0 - K * (1 - late) / s) @ B * late


def random_connection(random, rows, columns, depth):
    if not depth:
        return random_part(random, rows, columns)
    kind, inner = random.integers(7), int(random.integers(1, 3))
    shapes = [(rows, inner), (inner, columns)] if kind == 0 else [(rows, columns)] * 2
    shapes[1] = {3: (columns, rows), 4: (columns, columns), 5: (1, 1)}.get(kind, shapes[1])
    (G, g), (H, h) = (random_connection(random, *shape, random.integers(depth)) for shape in shapes)
    if kind == 0:
        return G * H, g @ h
    if kind == 1:
        return G + H, g + h
    if kind == 2:
        return -G - H, -g - h
    if kind == 3:
        sign = int(random.choice([-1, 1]))
        return feedback(G, H, sign), np.linalg.solve(np.eye(rows) - sign * g @ h, g)
    if kind == 4:
        return G / (3 * np.eye(columns) + H), g @ np.linalg.inv(3 * np.eye(columns) + h)
    if kind == 5:
        return H**2 * G, h**2 * g
    return block([[G, H], [0, G]])[:rows, columns:], h


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(1, 2), st.integers(1, 2))
def test_response_of_a_connection_is_the_arithmetic_on_its_parts(seed, rows, columns):
    system, expected = random_connection(np.random.default_rng(seed), rows, columns, 4)
    for same in (system, system.replace(), system.minimal()):
        assert_allclose(values(same), expected, atol=1e-8 * np.abs(expected).max(initial=1))


@pytest.mark.parametrize("convert", [control.tf, control.ss])
@pytest.mark.parametrize("operation", [operator.add, operator.sub, operator.mul, operator.truediv])
def test_python_control_on_either_side(operation, convert):
    ours, theirs = 2 + tf([1, 3], [2, 1], 0.7), convert(control.tf([1, 2], [3, 1]))
    assert operation(ours, theirs)(POINTS) == approx(operation(ours(POINTS), theirs(POINTS)))
    # A TransferFunction does not leave its division to the other operand.
    refused = operation is operator.truediv and convert is control.tf
    turned = theirs * ours**-1 if refused else operation(theirs, ours)
    assert turned(POINTS) == approx(operation(theirs(POINTS), ours(POINTS)))


def test_python_control_matrices_and_numbers():
    theirs = control.tf([[[1], [2, 0]], [[0], [3]]], [[[1, 1], [1, 2]], [[1], [1, 4]]])
    t, late = np.moveaxis(theirs(POINTS), -1, 0), np.exp(-POINTS[:, None, None] * [1, 2]) * np.eye(2)
    ours, M = delay([1, 2]), np.array([[1.0, 2], [3, 4]])
    assert values(theirs * ours) == approx(t @ late) and values(ours * theirs) == approx(late @ t)
    assert values(M * ours - np.float64(2) * ours * M) == approx(M @ late - 2 * late @ M)
    assert values(feedback(theirs, ours)) == approx(np.linalg.solve(np.eye(2) + t @ late, t))


def test_an_ideal_pid_needs_a_plant_with_lag():
    s, G = control.tf("s"), tf(2, [5, 1], 1)
    pid = 1 + 0.3 / s + 0.5 * s
    for L in (pid * G, G * pid):
        assert L(POINTS) == approx(pid(POINTS) * G(POINTS))


def test_augw_stacks_the_three_sensitivities():
    G, K, W1, W3 = tf(1, [1, -1], 0.2), tf([3, 1], [1, 0]), tf([2, 2], [10, 1]), control.tf([1, 0], [1, 9])
    g, k, w1, w3 = (part(2j) for part in (G, K, W1, W3))
    found = pydelay.frequency_response(augw(G, W1, 0.2, W3), 2, K)
    assert found[:, 0] == approx(np.array([w1, 0.2 * k, w3 * g * k]) / (1 + g * k))


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: tf([1, 0, 0], [1, 1]), "num/den is improper"),
        (lambda: delay(1) * control.tf("s"), "improper"),
        (lambda: control.tf("s") + delay(1), "improper"),
        (lambda: feedback(control.tf("s"), delay(1)), "G is improper"),
        (lambda: 1 / tf(1, [1, 1]), "improper"),
        (lambda: 1 / delay(1), "need the future"),
        (lambda: feedback(tf([-1, 0], [1, 1])), "ill-posed"),
        (lambda: feedback(np.eye(2), [[0, 2], [0.5, 0]]), "ill-posed"),
        (lambda: feedback(1, 1, sign=0), "sign must be"),
        (lambda: feedback("G"), "G must be a system"),
        (lambda: delay([1, 2]) * delay([1, 2, 3]), "cannot multiply a 2x2 system by a 3x3"),
        (lambda: delay([1, 2]) + delay([1, 2, 3]), "cannot add"),
        (lambda: delay(1) * control.tf(1, [1, 1], 0.1), "continuous-time"),
        (lambda: delay(1) * 1j, "the right factor"),
        (lambda: delay(1) * np.nan, "the right factor"),
        (lambda: delay(-1), "negative"),
        (lambda: delay(1)[1, 0], "index must pick"),
        (lambda: tf(1, [0]), "den must not be zero"),
        (lambda: tf([], [1]), "num must be a list"),
        (lambda: block([[1, 2], [3]]), "equally long rows"),
        (lambda: block([[delay([1, 2]), 1]]), r"blocks\[0\]\[1\] is 1x1"),
        (lambda: augw(delay(1)), "at least one"),
        (lambda: DelaySystem(A0=-1) * 2, "has no input"),
        (lambda: pade(DelaySystem(A0=-1, C0=1)), "no input"),
    ],
)
def test_clear_errors(build, message):
    with pytest.raises(ModelError, match=message):
        build()


def test_system_with_no_state():
    system = 1 / (1 + 0.5 * delay(1))
    assert system.states == 0 and system(POINTS) == approx(1 / (1 + 0.5 * np.exp(-POINTS)))
    assert pydelay.roots(system)[0].real == approx(-np.log(2))
    assert 2 <= pydelay.hinf_norm(system).gamma < 2.005
    assert pydelay.simulate(system, [0.5, 1.5, 2.5], disturbance=1).y[:, 0] == approx([1, 0.5, 0.75])


def test_distillation_column_under_two_pi_controllers():
    gains, lags = np.array([[12.8, -18.9], [6.6, -19.4]]), np.array([[16.7, 21], [10.9, 14.4]])
    taus, s = np.array([[1, 3], [7, 3]]), 1j * np.linspace(0.01, 3, 3000)[:, None, None]
    G = tf(gains[..., None], np.stack([lags, np.ones((2, 2))], -1), taus)
    K = block([[0.375 * tf([8.29, 1], [8.29, 0]), 0], [0, -0.075 * tf([23.6, 1], [23.6, 0])]])
    L = gains * np.exp(-taus * s) / (lags * s + 1) * [0.375, -0.075] * (1 + 1 / ([8.29, 23.6] * s))
    peak = np.linalg.norm(np.linalg.inv(np.eye(2) + L), 2, (1, 2)).max()
    assert peak <= pydelay.hinf_norm(augw(G, 1), controller=K).gamma < 1.002 * peak


def test_smith_predictor():
    model, s, t = tf(2, [5, 1]), 1j * np.linspace(0, 5, 5000), np.array([1, 3.5, 5, 12])
    plant, smith = augw(model * delay(3), 1), feedback(tf([5, 1], [2, 0]), model * (1 - delay(3)))
    peak = np.abs(1 - np.exp(-3 * s) / (s + 1)).max()
    assert peak <= pydelay.hinf_norm(plant, controller=smith).gamma < 1.002 * peak
    error = pydelay.simulate(plant, t, smith, disturbance=1).y[:, 0]
    assert error == approx(np.minimum(np.exp(3 - t), 1), abs=2e-4)


def test_minimal_drops_a_cancelled_pole():
    system = tf([1, -1], [1, 2]) * tf(1, [1, -1], 0.5)
    assert (system.states, system.minimal().states) == (2, 1)
    assert system.minimal()(POINTS) == approx(np.exp(-0.5 * POINTS) / (POINTS + 2))


@pytest.mark.parametrize("seed", range(5))
def test_pade_of_any_connection(seed, monkeypatch):
    monkeypatch.setitem(control.config.defaults, "control.default_dt", True)
    system, expected = random_connection(np.random.default_rng(seed), 2, 1, 3)
    finite = pade(system, 16)
    assert finite.dt == 0
    assert_allclose(np.moveaxis(finite(POINTS), -1, 0), expected, rtol=1e-6, atol=1e-9)
