"""Roots and gains of neutral plants and difference equations, against formulas written out here."""

import control
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import pydelay as pd
from pydelay import Controller, DelaySystem, delay, tf
from pydelay.frequency.delay_sweep import stable_windows
from pydelay.frequency.gains import energy, has_feedthrough, peak_gain, strong_gain
from pydelay.frequency.spectrum import spectrum
from pydelay.systems.system import lft_of
from pysos import ModelError, TooLargeError

LAG = tf([1], [1, 1])


def one_delay(longest):
    """From the example library of PIETOOLS, as is the next."""
    A0, A1, N = [[-0.9, 0.2], [0.1, -0.9]], [[-1.1, -0.2], [-0.1, -1.1]], [[-0.2, 0], [0.2, -0.1]]
    return DelaySystem(A0, [A1], [longest], A_neutral=[N], B1=[1, 0], C0=[0, 1])


def two_delays(longest):
    A, N = [None, [[-1, 0], [-1, -1]]], [0.1 * np.eye(2), None]
    return DelaySystem(np.diag([-2, -0.9]), A, [longest / 3, longest], A_neutral=N)


def model(system):
    return lft_of(system).between().subsystem()


def characteristic(system, points):
    phases, p = np.exp(-np.outer(points, system.delays)), points[:, None, None]
    now = p * np.eye(system.states) - system.A0
    return now - p * np.tensordot(phases, system.A_neutral, 1) - np.tensordot(phases, system.A, 1)


def unstable_roots(system):
    """Count by the argument principle on a half disc that holds them all."""
    size = sum(np.linalg.norm(M, 2) for M in (system.A0, *system.A))
    radius = 1 + size / (1 - sum(np.linalg.norm(N, 2) for N in system.A_neutral))
    path = radius * np.append(np.exp(0.5j * np.pi * np.linspace(0, 1, 2000)), 1j * np.linspace(1, 0, 20000))
    phase = np.unwrap(np.angle(np.linalg.det(characteristic(system, path))))
    return round((phase[-1] - phase[0]) / np.pi)


def random_plant(seed):
    rng = np.random.default_rng(seed)
    count = rng.integers(1, 3)
    N = [M / np.linalg.norm(M, 2) * rng.uniform(0.1, 0.8) / count for M in rng.normal(size=(count, 2, 2))]
    A0, A = rng.normal(size=(2, 2)) - 1.5 * np.eye(2), list(0.6 * rng.normal(size=(count, 2, 2)))
    B1, C0 = rng.normal(size=(2, 2))
    return DelaySystem(A0, A, rng.uniform(0.2, 1.5, count), A_neutral=N, B1=B1, C0=C0)


@pytest.mark.parametrize(("plant", "limit"), [(one_delay, 2.22548), (two_delays, 3 * 1.5803)])
def test_neutral_limits(plant, limit):
    below = pd.stability(plant(0.99 * limit))
    assert below.verdict == "stable" and below.certificate.check()
    assert pd.stability(plant(1.01 * limit)).verdict == "unstable"
    np.testing.assert_allclose(pd.stable_intervals(plant(1), 1.2 * limit), [(0, limit)], rtol=1e-4)


def test_a_neutral_norm():
    norm = pd.hinf_norm(one_delay(1.5))
    assert norm.lower == pytest.approx(1.26740, abs=1e-5) and norm.lower <= norm.gamma <= 1.002 * norm.lower


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_random_neutral_plants(seed):
    system = random_plant(seed)
    root = pd.roots(system)[:1]
    assert np.linalg.svd(characteristic(system, root))[1].min() < 1e-7 * (1 + abs(root))
    assert (root.real > 0) == (unstable_roots(system) > 0)
    norm = pd.hinf_norm(system, degree=2)
    if root.real > 0:
        assert norm.gamma == np.inf
    else:
        inverses = np.linalg.inv(characteristic(system, 1j * np.linspace(0, 40, 8000)))
        assert np.abs(system.C0 @ inverses @ system.B1).max() <= norm.lower * (1 + 1e-9)
        assert norm.certificate is None or norm.lower <= norm.history[-1].value * (1 + 1e-6)


def test_the_lmi_alone_certifies_no_unstable_or_fragile_plant(monkeypatch):
    stable = spectrum(model(LAG))
    monkeypatch.setattr("pydelay.analysis.stability.spectrum", lambda model: stable)
    unstable = [plant for plant in map(random_plant, range(16)) if unstable_roots(plant)]
    assert unstable
    for plant in (*unstable, DelaySystem(-1, delays=[1, 2], A_neutral=[0.75, -0.5])):
        assert pd.stability(plant, degree=2).verdict == "unknown"


def test_a_plant_that_is_stable_only_for_its_ratio_of_delays():
    def plant(second):
        return DelaySystem(-1, delays=[1, second], A_neutral=[0.75, -0.5], B1=1, C0=1)

    result = pd.stability(plant(2))
    assert result.verdict == "fragile" and "1.25" in result.message and result.rightmost_root.real < 0
    assert pd.hinf_norm(plant(2)).gamma == np.inf
    found = pd.stable_intervals(plant(2), 3)
    assert not found and "not strongly stable" in found.message
    assert pd.stability(plant(2.01)).verdict == pd.stability(plant(5**0.5)).verdict == "unstable"


@pytest.mark.parametrize(
    ("system", "kind"),
    [
        (DelaySystem(-100, delays=[1], A_neutral=[1.01]), "unstable"),
        (DelaySystem(-1e9, delays=[1], A_neutral=[1.01]), "unstable"),
        (DelaySystem(-1, delays=[1], A_neutral=[1]), "fragile"),
        (DelaySystem(-1, delays=[1], A_neutral=[0.999]), "stable"),
        (1 / (1 + delay(1)), "marginal"),
        (DelaySystem(-1, [1], [1]), "marginal"),
        (DelaySystem(1, [-1], [1]), "marginal"),
        (DelaySystem(0, [-1e6], [np.pi / 2e6]), "marginal"),
        (DelaySystem([[0.3, -0.1], [0.9, -0.3]]), "marginal"),
        (DelaySystem(np.diag([0, 1e-9])), "unstable"),
        (DelaySystem(-1, [1 - 1e-10], [1]), "stable"),
        (DelaySystem(-1, [1 + 1e-10], [1]), "unstable"),
        (delay(1) * delay(0.3), "stable"),
    ],
)
def test_kinds_of_spectrum(system, kind):
    assert spectrum(model(system)).kind == kind


def test_a_difference_equation():
    system = 1 / (1 + 0.5 * delay(2))
    np.testing.assert_allclose(np.exp(-2 * pd.roots(system)), -2)
    assert pd.hinf_norm(system).lower == pytest.approx(2)
    assert list(pd.stable_intervals(system, 3)) == [(0, 3)]


def test_a_distributed_neutral_plant():
    system = DelaySystem(-1, delays=[1], A_neutral=[0.5], A_distributed=[-2])
    p = pd.roots(system)[:4]
    np.testing.assert_allclose(p * (1 - 0.5 * np.exp(-p)) + 1 + 2 * (1 - np.exp(-p)) / p, 0, atol=1e-8)


def test_a_peak_at_infinite_frequency():
    rising = model(tf([1, 0], [1, 1e9]) / (1 + 0.5 * delay(1)))
    gain, frequency = peak_gain(rising, spectrum(rising).roots)
    assert gain == pytest.approx(2, rel=1e-12) and frequency == np.inf


def test_the_strong_gain_frees_the_phases():
    taps = model(1 + delay(1) - delay(2))
    assert peak_gain(taps, np.zeros(0))[0] == pytest.approx(5**0.5) and strong_gain(taps) == pytest.approx(3)
    assert strong_gain(model(1 / (1 - 0.25 * delay(1) + 0.5 * delay(2)))) == pytest.approx(4)


@pytest.mark.parametrize(("rate", "echo"), [(1, 0.5), (1e4, -0.9), (0.01, 0.9)])
def test_the_energy_of_echoes(rate, echo):
    system = model(tf([1], [1, rate]) * delay(0.3) / (1 - echo * delay(1)))
    fade = echo * np.exp(-rate)
    exact = np.sqrt((1 + fade) / (1 - fade) / (1 - echo**2) / (2 * rate))
    assert not has_feedthrough(system)
    assert exact * (1 - 1e-4) <= energy(system, spectrum(system).roots) <= exact


def test_feedthrough_counts_only_if_it_does_not_cancel():
    assert has_feedthrough(model(LAG + delay(1) * delay(2)))
    assert not has_feedthrough(model(LAG + delay(1) * delay(2) - delay(3)))


def test_a_marginal_plant_points_to_its_minimal_part():
    A = np.ones((3, 3)) - 3 * np.eye(3)
    consensus = DelaySystem(0 * A, [A], [0.3], B1=np.eye(3), C0=-A / 3)
    found = pd.stable_intervals(consensus, 1)
    assert not found and "system.minimal()" in found.message and "minimal" in repr(found)
    assert pd.stability(consensus).rightmost_root == 0
    np.testing.assert_allclose(pd.stable_intervals(consensus.minimal(), 1), [(0, np.pi / 6)])


def test_narrow_intervals_end_where_the_loop_gain_is_minus_one():
    top, bottom = np.polymul([7.5, 0.15], [0.04, 1e-4, 1.1]), np.polymul([1, 1, 0.25], [1, 0.03, 254.9])
    loop = pd.feedback(tf(top, bottom) * delay(1), 1)
    found = stable_windows(lambda tau: model(loop.replace(delays=[tau])), 1.1, lambda step: None).intervals
    squares = [np.polymul(p, p * (-1.0) ** np.arange(len(p))[::-1]) for p in (top, bottom)]
    p = np.array([root for root in np.roots(np.polysub(*squares)) if root.imag > 1e6 * abs(root.real)])
    phases = np.angle(-np.polyval(top, p) / np.polyval(bottom, p)) + 2 * np.pi * np.arange(5)[:, None]
    assert len(found) == 4 and found[0] == pytest.approx((0, 0.108309), abs=1e-6)
    assert all(np.abs(phases / p.imag - end).min() < 1e-8 for end in np.ravel(found)[1:] if end < 1.1)


def test_a_scan_that_could_not_end_is_refused():
    with pytest.raises(TooLargeError, match="lower up_to"):
        pd.stable_intervals(DelaySystem(A=[-1, -1], delays=[1, 2**0.5]), up_to=1e6)


def test_pade_models_have_no_algebraic_signals():
    system = one_delay(1.5) * delay(0.2) * delay(0.3) / (1 + 0.5 * delay(1))
    assert control.evalfr(pd.pade(system), 0.8j) == pytest.approx(np.ravel(system(0.8j))[0])


def test_a_response_needs_an_input_and_an_output():
    for system, cause in ((DelaySystem(-1, C0=1), "disturbance"), (DelaySystem(-1, B1=1), "output")):
        with pytest.raises(ModelError, match=cause):
            pd.frequency_response(system, [1.0])


@pytest.mark.filterwarnings("ignore:the loop is unstable")
@pytest.mark.parametrize("gain", [2, 3.5, 5, 8])
def test_a_sampled_neutral_loop(gain):
    # Under a held input x is a broken line: x[k+1] - x[k] = (x[k-1] - x[k-2]) / 2 - gain dt x[k].
    plant, dt = DelaySystem(0, delays=[0.6], A_neutral=[0.5], B1=1, B2=1, C0=1), 0.3
    stable = np.abs(linalg.eigvals(linalg.companion([1, gain * dt - 1, -0.5, 0.5]))).max() < 1
    sampled = Controller(-gain).sampled(dt, plant)
    assert sampled.stable == stable and np.isfinite(sampled.gain) == stable
    assert sampled.gain >= 1 / gain * (1 - 1e-9)
