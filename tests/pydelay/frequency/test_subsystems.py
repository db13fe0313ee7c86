"""Roots and verdicts of cascades of equal subsystems, against the roots of one of them."""

import numpy as np
import pytest
from scipy.special import lambertw

import pydelay as pd
from pydelay import DelaySystem
from pydelay.frequency.spectrum import spectrum
from pydelay.systems.closing import closed_loop


def chain(length, own, own_delayed, coupling, delay=1.0, turn=None):
    same, before = np.eye(length), np.eye(length, k=-1)
    A0, A1 = np.kron(same, own), np.kron(same, own_delayed) + np.kron(before, coupling)
    if turn is not None:
        A0, A1 = (turn @ M @ np.linalg.inv(turn) for M in (A0, A1))
    return DelaySystem(A0, [A1], [delay])


def oscillators(length, damping, turn=None):
    return chain(length, [[0, 1], [-1, -damping]], np.zeros((2, 2)), [[0, 0], [1, 0]], turn=turn)


def mixing(size):
    rng = np.random.default_rng(size)
    return np.linalg.qr(rng.normal(size=(size, size)))[0] * rng.uniform(0.5, 2, size)


@pytest.mark.parametrize("length", [4, 50])
@pytest.mark.parametrize(("damping", "verdict"), [(0.5, "stable"), (0, "marginal"), (-0.5, "unstable")])
def test_a_chain_of_oscillators(length, damping, verdict):
    root = complex(-damping / 2, np.sqrt(1 - damping**2 / 4))
    np.testing.assert_allclose(pd.roots(oscillators(length, damping)), [root], rtol=1e-12)
    result = pd.stability(oscillators(length, damping))
    assert result.verdict == verdict and result.rightmost_root == pytest.approx(root)


@pytest.mark.parametrize("length", [2, 5, 30])
@pytest.mark.parametrize("damping", [0.5, 0, -0.5])
def test_a_chain_in_other_coordinates(length, damping):
    found = pd.roots(oscillators(length, damping, mixing(2 * length)))
    np.testing.assert_allclose(found, [complex(-damping / 2, np.sqrt(1 - damping**2 / 4))], rtol=1e-9)
    assert np.sign(found[0].real) == -np.sign(damping)


@pytest.mark.parametrize("turn", [None, mixing(12)])
@pytest.mark.parametrize("delay", [1.4, 1.7])
def test_a_platoon_has_the_roots_of_lamberts_function(turn, delay):
    found = pd.roots(chain(12, 0, -1, 1, delay, turn))
    np.testing.assert_allclose(found[:3], [lambertw(-delay, k) / delay for k in range(3)], rtol=1e-9)


def test_a_platoon_that_amplifies_is_certified(tmp_path):
    assert pd.stability(chain(30, 0, -1, 1, 1.4)).verdict == "stable"
    pd.stability(oscillators(12, 0.5)).certificate.save(tmp_path / "platoon.json")
    assert pd.verify(tmp_path / "platoon.json")


def test_a_long_delay_on_no_closed_path():
    system = DelaySystem(-np.eye(2), [[[0, 1], [0, 0]]], [200])
    assert pd.roots(system) == pytest.approx([-1]) and pd.stability(system).verdict == "stable"


def test_a_neutral_chain():
    same, before = np.eye(8), np.eye(8, k=-1)
    p = pd.roots(DelaySystem(-same, [2 * before], [1], A_neutral=[0.3 * same + before]))[:4]
    np.testing.assert_allclose(p * (1 - 0.3 * np.exp(-p)), -1)


def test_a_hidden_chain_with_a_distributed_delay():
    turn = mixing(6)
    kernel = turn @ (np.eye(6, k=-1) - 2 * np.eye(6)) @ np.linalg.inv(turn)
    p = pd.roots(DelaySystem(-np.eye(6), delays=[1], A_distributed=[kernel]))[:3]
    np.testing.assert_allclose(p + 2 * (1 - np.exp(-p)) / p, -1)


def test_a_weakly_closed_ring_is_no_chain():
    A1 = np.eye(10, k=-1) + 1e-20 * np.eye(10, k=9)
    found = pd.roots(DelaySystem(-np.eye(10), [A1], [1]))[0]
    assert found == pytest.approx(lambertw(0.01 * np.e) - 1)


def test_a_slow_unstable_mode_is_not_lost_in_a_stiff_hidden_chain():
    A0, A1, turn = np.diag([-1e5, 0.5, -1, -1, -1]), np.diag([0, 0, 1, 1], -1), mixing(5)
    system = DelaySystem(turn @ A0 @ np.linalg.inv(turn), [turn @ A1 @ np.linalg.inv(turn)], [1])
    assert pd.roots(system)[0] == pytest.approx(0.5)


def hidden(*matrices):
    turn = np.linalg.qr(mixing(len(matrices[0])))[0]
    return [turn @ matrix @ turn.T for matrix in matrices]


@pytest.mark.parametrize("neutral", [0.3, 0.9, 1.05])
def test_a_hidden_neutral_chain_has_the_roots_of_one_stage(neutral):
    same, before = np.eye(20), np.eye(20, k=-1)
    A0, A1, E = hidden(before - 2 * same, -0.5 * same, neutral * same + before)
    found = spectrum(closed_loop(DelaySystem(A0, [A1], [1], A_neutral=[E]), None).subsystem())
    stage = DelaySystem(-2, [-0.5], [1], A_neutral=[neutral])
    assert found.rightmost.real == pytest.approx(pd.roots(stage)[0].real, abs=1e-6)
    assert found.kind == ("stable" if neutral < 1 else "unstable")


def test_scattered_roots_give_a_warning_and_no_verdict():
    A0, A1 = hidden(3 * np.eye(30, k=-1) - np.diag(np.linspace(0.1, 1, 30)), -0.01 * np.eye(30))
    with pytest.warns(RuntimeWarning, match="ill-conditioned"):
        result = pd.stability(DelaySystem(A0, [A1], [1]))
    assert result.verdict == "unknown" and "ill-conditioned" in result.message


def test_an_unstable_mode_beside_scattered_roots_is_found():
    A0, A1 = hidden(3 * np.eye(30, k=-1) - np.diag([-5, *np.linspace(0.1, 1, 29)]), -0.01 * np.eye(30))
    result = pd.stability(DelaySystem(A0, [A1], [1]))
    assert result.verdict == "unstable" and result.rightmost_root == pytest.approx(5, abs=1e-3)


@pytest.mark.parametrize("backward", [0.05, 0.001])
def test_a_platoon_that_looks_back_weakly(backward):
    A1 = np.eye(30, k=-1) + backward * np.eye(30, k=1) - (1 + backward) * np.eye(30)
    fastest = 1 + backward + 2 * np.sqrt(backward) * np.cos(np.pi / 31)
    assert pd.roots(DelaySystem(A=[A1], delays=[1]))[0] == pytest.approx(lambertw(-fastest))


def test_the_norm_of_a_chain_that_amplifies():
    norm = pd.hinf_norm(oscillators(30, 0.5).replace(B1=np.eye(60)[1], C0=np.eye(60)[-2]))
    exact = (1 / 4 - 1 / 64) ** -15
    assert norm.lower == pytest.approx(exact) and exact <= norm.gamma <= 1.001 * exact


def test_a_hidden_triple_integrator_beside_a_stiff_mode_is_marginal():
    rng = np.random.default_rng(36)
    k = rng.integers(2, 6)
    A0, A = np.zeros((2, k + 2, k + 2))
    A0[:k, :k], A0[:k, k:] = np.eye(k, k=1), rng.normal(size=(k, 2))
    A0[k:, k:] = -np.diag(10 ** rng.uniform(-1, 3, 2))
    A[:, k:] = 0.05 * rng.normal(size=(k + 2, 2)) / 2
    Q = rng.normal(size=A.shape)
    system = DelaySystem(Q @ A0 @ np.linalg.inv(Q), [Q @ A @ np.linalg.inv(Q)], [10 ** rng.uniform(-1, 1.5)])
    assert 0 <= pd.roots(system)[0].real < 1e-9
