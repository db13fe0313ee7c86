"""Uncertain and varying delays, against closed forms, sweeps and simulations."""

import math
from dataclasses import replace

import numpy as np
import pytest

import pydelay
from pydelay import DelaySystem, Range, examples, hinf_norm, simulate, stability
from pydelay.analysis import worst_case
from pysos import ModelError

INTEGRATOR = DelaySystem(A=[-1], delays=[1], B1=1, C0=1)


def certified(result):
    return result.certificate is not None and result.certificate.check()


def swept(system, delays, **options):
    frequencies = np.linspace(0, 12, 2401)
    responses = (pydelay.frequency_response(system.replace(delays=d), frequencies, **options) for d in delays)
    return max(np.abs(response).max() for response in responses)


@pytest.mark.parametrize(
    ("system", "span"),
    [
        (INTEGRATOR, Range(0, 1.38, math.inf)),
        (examples.a1(), Range(0, 2.24, math.inf)),
        (examples.a1(), Range(0, 4.8, 0.1)),
        (examples.a1(0), Range(0, 6.1)),
        (examples.a2(5), Range(0.11, 1.71)),
        (INTEGRATOR, Range(1.3, 1.45, math.inf)),
    ],
)
def test_known_ranges_are_certified(system, span):
    result = stability(system, ranges=[span])
    assert result.verdict == "stable" and certified(result)


def test_a_delay_that_varies_is_not_taken_for_a_constant():
    # A sawtooth makes this unstable from 3/2 on, and constant delays only from pi/2.
    result = stability(INTEGRATOR, 1, ranges=[Range(0, 1.51, math.inf)])
    assert (result.verdict, result.certificate) == ("unknown", None)
    assert stability(INTEGRATOR, ranges=[Range(0, 1.56)]).verdict == "stable"


@pytest.mark.parametrize("span", [Range(0, 1.571), Range(1, 2, 0.1)])
def test_unstable_comes_with_a_delay_and_its_root(span):
    result = stability(INTEGRATOR, ranges=[span])
    (delay,), root = result.delays, result.rightmost_root
    assert result.verdict == "unstable" and span.low <= delay <= span.high
    assert root.real > 0 and abs(root + np.exp(-root * delay)) < 1e-9
    assert hinf_norm(INTEGRATOR, ranges=[span]).lower == math.inf


def test_a_narrow_unstable_window_is_found_behind_a_slow_root():
    # s^2 + 0.1 s + 1 + k exp(-s h) reaches the axis only if k exceeds 0.099875, first near h = pi/2.
    A0 = [[0, 1, 0], [-1, -0.1, 0], [0, 0, -1e-4]]
    system = DelaySystem(A0, [np.outer([0, 1, 0], [-0.099876, 0, 0])], [1])
    result = stability(system, ranges=[Range(0, 3)])
    assert result.verdict == "unstable" and abs(result.delays[0] - 1.62) < 0.05


def test_equal_nominal_delays_move_independently():
    system = DelaySystem(-1, [2, -2], [1, 1])
    assert stability(system, ranges=[Range(0, 3), Range(0, 3)]).verdict == "unstable"
    assert certified(stability(system, ranges=[Range(0.95, 1.05), Range(0.95, 1.05)]))


def test_units_do_not_matter():
    plant, T, unit = examples.a1(), np.diag([1e3, 1e-2]), 1e-5
    A0, A1 = (T @ M @ np.linalg.inv(T) / unit for M in (plant.A0, plant.A[0]))
    result = stability(DelaySystem(A0, [A1], [unit]), ranges=[Range(0, 2.2 * unit, math.inf)])
    assert certified(result) and math.frexp(result.certificate.scaling.time)[0] == 0.5


@pytest.mark.parametrize(
    ("system", "span"),
    [
        (INTEGRATOR, Range(0, 1.2)),
        (DelaySystem(-2, [-0.5], [1], B1=1, C0=1, A_neutral=[0.4], B1_delayed=[-0.7]), Range(0, 1)),
        (DelaySystem(-1, None, [1], B1=1, C0=1, A_distributed=[[[pydelay.s - 1]]]), Range(0.2, 1.5)),
    ],
)
def test_the_norm_over_constant_delays_matches_a_sweep(system, span):
    result = hinf_norm(system, ranges=[span])
    worst = swept(system, np.linspace(span.low, span.high, 21))
    assert certified(result) and worst <= result.gamma <= 1.003 * worst
    assert result.lower == pytest.approx(worst, rel=2e-3)


@pytest.mark.parametrize(
    ("system", "ranges", "gain"),
    [
        (DelaySystem(-2, B1=1, C0=1), [], 0.5),
        (DelaySystem(-2, [0], [1], B1=1, C0=1), [Range(0, 1, 1)], 0.5),
        (DelaySystem(-2, [1], [1], B1=1, C0=1), [Range(0, 0, 1)], 1),
        (DelaySystem(-2, [1], [1], B1=1, C0=1), [None], 1),
        (pydelay.feedback(0.5 * pydelay.delay(1), sign=1), [Range(0, 2)], 1),
    ],
)
def test_degenerate_systems_and_ranges(system, ranges, gain):
    result = hinf_norm(system, ranges=ranges)
    assert certified(result) and gain <= result.gamma <= 1.002 * gain


def test_a_controller_keeps_its_own_delay():
    plant = DelaySystem(0, None, [1], B1=1, C0=1, B2_delayed=[1])
    law = pydelay.tf(-1, 1, delay=0.5)
    assert certified(stability(plant, controller=law, ranges=[Range(0, 1.05)]))
    assert stability(plant, controller=law, ranges=[Range(0, 1.08)]).verdict == "unstable"


def test_a_varying_measurement_may_feed_a_fixed_delay():
    plant = DelaySystem(0, None, [1, 0.5], C2_delayed=[1, None], B2_delayed=[None, 1])
    assert certified(stability(plant, controller=-1, ranges=[Range(0, 0.6, math.inf), None]))
    assert stability(plant, 0, controller=-1, ranges=[Range(0, 1.06, math.inf), None]).verdict == "unknown"


def test_a_designed_controller_is_certified_near_its_delay():
    plant = DelaySystem(0.5, [-0.3], [1], B1=1, B2=1, C0=[[1], [0]], D2=[[0], [1]])
    design = pydelay.synthesize(plant)
    result = hinf_norm(plant, tol=0.01, controller=design.controller, ranges=[Range(0.9, 1.1)])
    assert certified(result) and design.achieved * 0.999 <= result.lower <= result.gamma < 1.02 * result.lower


def test_several_kinds_of_delay_mix():
    system = DelaySystem(-0.1, [-0.3] * 4, [1, 1, 0.4, 1])
    assert certified(
        stability(system, ranges=[Range(0, 0.7, math.inf), Range(0, 1), None, Range(0.1, 0.5, 1)])
    )


def test_a_varying_delay_bounds_the_energy_of_a_simulation():
    result = hinf_norm(INTEGRATOR, 1, ranges=[Range(0, 1, math.inf)])
    t = np.linspace(0, 60, 1201)
    run = simulate(INTEGRATOR, t, disturbance=lambda t: np.sin(1.2 * t), delays=[lambda t: min(t % 2.6, 1)])
    assert certified(result) and result.lower == pytest.approx(swept(INTEGRATOR, [1]), rel=1e-4)
    assert max(np.linalg.norm(run.y) / np.linalg.norm(run.w), result.lower) < result.gamma < 2 * result.lower


@pytest.mark.parametrize("seed", [1, 2])
def test_certified_plants_decay_under_sawtooth_and_switching_delays(seed):
    rng = np.random.default_rng(seed)
    system = DelaySystem(
        0.3 * rng.normal(size=(2, 2)), [0.3 * rng.normal(size=(2, 2)) - 1.5 * np.eye(2)], [1]
    )
    high = 0.6 * pydelay.stable_intervals(system, 3)[0][1]
    assert stability(system, ranges=[Range(0, high, math.inf)]).verdict == "stable"
    for delay in (lambda t: t % high, lambda t: high * (t % (3 * high) < 2 * high)):
        x = simulate(system, 40 * high, history=[1, -1], delays=[delay], tol=1e-2).x
        assert np.abs(x[-100:]).max() < 0.5 * np.abs(x[:100]).max()


def test_equal_delays_vary_apart():
    # With equal delays the two terms cancel, and the system is dx/dt = -x.
    system = DelaySystem(-1, [3, -3], [1, 1])
    assert stability(system).verdict == "stable"
    assert stability(system, ranges=[Range(0.98, 1), None]).verdict == "stable"
    assert stability(system, ranges=[Range(0.2, 1), Range(0.2, 1)]).verdict == "unstable"
    assert stability(system, 2, ranges=[Range(0.2, 1, math.inf), None]).verdict != "stable"


def test_a_tampered_certificate_fails():
    found = hinf_norm(INTEGRATOR, ranges=[Range(0, 1)]).certificate
    wider = (Range(0, 1.1),)
    assert found.check() and not replace(found, ranges=wider).check()
    assert not replace(found, cells=found.cells[1:]).check()
    lowered = tuple(replace(c, square=0.9 * c.square) for c in found.cells)
    assert not replace(found, cells=lowered).check() and not all(cell.check() for cell in lowered)


def test_the_budget_limits_the_search():
    result = stability(INTEGRATOR, ranges=[Range(0, 1.5, 0.1)], budget=30)
    assert result.verdict == "unknown" and "budget is 30" in result.message


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: Range(2, 1), "at least low"),
        (lambda: Range(0, math.inf), "finite"),
        (lambda: Range(0, 1, math.nan), "rate must be"),
        (lambda: Range("0", 1), "low must be"),
        (lambda: stability(INTEGRATOR, ranges=Range(0, 1)), "an entry for each"),
        (lambda: stability(INTEGRATOR, ranges=[(0, 1)]), "pydelay.Range"),
        (lambda: stability(INTEGRATOR, cone="gram", ranges=[None]), "cone must be"),
        (lambda: stability(INTEGRATOR, method="riccati", ranges=[None]), "method must be"),
        (lambda: hinf_norm(DelaySystem(A=[-1], delays=[1]), ranges=[None]), "needs a disturbance"),
        (lambda: stability(INTEGRATOR.replace(A_neutral=[0.1]), ranges=[Range(0, 1, 1)]), "neutral"),
        (lambda: stability(INTEGRATOR.replace(A_distributed=[0.1]), ranges=[Range(0, 1, 1)]), "distributed"),
        (lambda: hinf_norm(INTEGRATOR.replace(B1_delayed=[1]), ranges=[Range(0, 1, 1)]), "disturbance"),
    ],
)
def test_what_is_not_covered_is_refused(call, words):
    with pytest.raises(ModelError, match=words):
        call()


@pytest.mark.parametrize("own, verdict", [(-2, "unknown"), (0, "unstable")])
def test_thirty_ranges_are_sampled_only_briefly(monkeypatch, own, verdict):
    sample, taken = worst_case._sample, []
    monkeypatch.setattr(worst_case, "_sample", lambda *given: taken.append(given) or sample(*given))
    result = stability(DelaySystem(own, [1 / 30] * 30, np.linspace(0.1, 1, 30)), ranges=[Range(0, 1)] * 30)
    assert result.verdict == verdict and len(taken) <= 33
    assert ("e+10 unknowns" in result.message) == (verdict == "unknown")


@pytest.mark.parametrize("output", [[[0, 0]], [[1, -1]]])
def test_a_gain_of_zero_settles_at_once(output, tmp_path):
    # Both states follow the same equation, so their difference is zero for every delay.
    twins = DelaySystem(A0=-np.eye(2), A=[-0.5 * np.eye(2)], delays=[1], B1=[1, 1], C0=output)
    norm = hinf_norm(twins, ranges=[Range(0, 1)], degree=1)
    assert norm.settled and len(norm.history) == 1 and norm.gamma < 2e-3
    norm.certificate.save(tmp_path / "zero.json")
    assert pydelay.verify(tmp_path / "zero.json", system=twins)
