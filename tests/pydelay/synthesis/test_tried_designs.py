"""Designs as a user tries them, judged by the benchmark's reference, which shares no code with pydelay."""

import warnings
from dataclasses import replace

import numpy as np
import pytest
from scipy.special import lambertw

import pydelay
from benchmarks import loops
from pydelay import Compensator, DelaySystem
from pydelay.frequency import roots
from pydelay.riccati.solver import stabilizing
from pydelay.synthesis.generalized_plant import GeneralizedPlant
from pydelay.systems.state_space import StateSpace


@pytest.mark.parametrize(("delay", "count"), [(1.55, 0), (1.6, 2), (8.0, 4)])
def test_the_reference_counts_roots(delay, count):
    # Pairs of roots of s + exp(-s delay) cross the axis at delays of pi/2, 5 pi/2, ...
    assert loops.unstable_roots(lambda s: (s + np.exp(-s * delay))[:, None, None], 1) == count


def test_the_reference_finds_faults():
    task, _, blocks = loops.drawn(1)
    found = loops.design(task, blocks)
    K = found.controller
    assert loops.peak(lambda s: loops.equations(task, blocks, K, s)) == pytest.approx(
        found.achieved, rel=1e-4
    )
    spoiled = Compensator(1, 0, 0, K.D)
    assert "unstable" in loops.faults(task, blocks, replace(found, controller=spoiled))
    assert loops.faults(task, blocks, replace(found, gamma=0.999 * found.achieved)) == ["above gamma"]


@pytest.mark.parametrize("seed", [2, 5, 9])
def test_random_designs_hold(seed):
    task, _, blocks = loops.drawn(seed)
    assert loops.faults(task, blocks, loops.design(task, blocks)) == []


def test_a_loop_that_hardly_rolls_off_keeps_the_back_off():
    task, _, blocks = loops.drawn(6)
    found = loops.design(task, blocks)
    assert loops.faults(task, blocks, found) == []
    assert found.gamma <= 1.0101 * found.gamma_min


def test_damping_adds_a_high_pass_of_each_input():
    model = StateSpace.split(np.random.default_rng(0).normal(size=(5, 5)), 2)
    points = 1j * np.array([0.3, 3.0, 30.0])
    found = GeneralizedPlant(model, 1, 2, 2).with_roll_off(3.0, 0.5).model.at(points)
    assert found[:, [0, 1, 4]] == pytest.approx(model.at(points))
    gains = 0.5 / np.sqrt(1 + (3 / points.imag) ** 8)
    assert np.abs(found[:, 2:4]) == pytest.approx(gains[:, None, None] * np.eye(3)[1:], abs=1e-12)


def test_static_plants():
    assert 2 <= pydelay.hinf_norm(DelaySystem(D1=2), method="riccati").gamma < 2.01
    # The errors are (1 + K, 1) and (1 - F, 1).
    assert 1 <= pydelay.output_feedback(DelaySystem(D1=[[1], [1]], D2=[[1], [0]], D21=1)).gamma < 1.011
    assert 1 <= pydelay.estimator(DelaySystem(D1=[[1, 1]], D21=[[1, 0]])).gamma < 1.011


@pytest.mark.parametrize("weight", [0.0, 1e-30, 1e-16])
def test_a_riccati_solution_may_vanish(weight):
    rng = np.random.default_rng(0)
    A, B = rng.normal(size=(4, 4)) - 5 * np.eye(4), rng.normal(size=(4, 2))
    assert np.abs(stabilizing(A, B @ B.T, weight * np.eye(4))).max() < 1e-14


def test_doing_nothing_may_be_the_best_output_feedback():
    plant = DelaySystem(
        A0=-2, A=[-1], delays=[2], B1=[[1, 0]], B2=1, C0=[[0], [0]], D2=[0, 1], C2=1, D21=[[0, 1]]
    )
    found = pydelay.output_feedback(plant)
    assert found.achieved < 1e-9
    assert found.gamma < 0.1


def test_sampled_state_feedback_is_compared_with_its_certificate():
    plant = DelaySystem(A0=0, A=[-1], delays=[1], B1=1, B2=1, C0=[[1], [0]], D2=[0, 1])
    found = pydelay.synthesize(plant, backoff=0.3, method="riccati")
    assert found.controller.gamma == found.gamma
    with pytest.warns(RuntimeWarning, match=f"from the certified {found.gamma:.4g}"):
        found.controller.sampled(0.8)
    other = DelaySystem(A0=0, A=[-1], delays=[1], B1=2, B2=1, C0=[[1], [0]], D2=[0, 1])
    with pytest.warns(RuntimeWarning, match="from the continuous loop's"):
        found.controller.sampled(0.8, other)


@pytest.mark.parametrize("seed", [19, 29, 47])
def test_a_double_root_at_zero_beside_a_stiff_one_is_marginal(seed):
    basis = np.random.default_rng(seed).normal(size=(2, 2))
    A0, A = np.diag([0, 0, -1e4, -1]), np.diag([0, 0, 0, 0.5])
    A0[:2, :2], A[2, 0] = basis @ [[0, 1], [0, 0]] @ np.linalg.inv(basis), 1
    assert pydelay.stability(DelaySystem(A0=A0, A=[A], delays=[0.9])).verdict == "marginal"


def test_a_filter_too_large_to_certify_gives_way_to_a_milder_one():
    task, _, blocks = loops.drawn(439)
    found = loops.design(task, blocks)
    assert set(loops.faults(task, blocks, found)) <= {"2.5% above gamma_min"}
    assert found.gamma < 1.1 * found.gamma_min


@pytest.mark.parametrize("reach", [1e-2, 1e-12])
def test_a_root_that_newton_misses_from_afar_is_cornered_or_reported(monkeypatch, reach):
    # The roots of s + 5 exp(-s) are the branches of Lambert's W at -5.
    first, second = (complex(lambertw(-5, k)) for k in (0, 1))
    refine = roots.refine

    def short_sighted(model, guesses):
        found = refine(model, guesses)
        return np.where(np.abs(found - guesses) < reach, found, np.nan)

    monkeypatch.setattr(roots, "refine", short_sighted)
    monkeypatch.setattr(roots, "_guesses", lambda model: np.array([second]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = pydelay.roots(DelaySystem(A=[-5], delays=[1]))[0]
    is_located = reach > 1e-3
    assert found == pytest.approx(first if is_located else second)
    assert any("may be missing" in str(w.message) for w in caught) != is_located
