"""Output feedback and estimators, against a frequency sweep and a root count that use the blocks alone."""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy import linalg

import pydelay
from pydelay import (
    Compensator,
    Controller,
    DelaySystem,
    Filter,
    augw,
    estimator,
    examples,
    output_feedback,
    plots,
    tf,
)
from pysos import ModelError

ONE = np.eye(2)
GRID = np.concatenate([np.geomspace(1e-4, 1e5, 3000), np.linspace(0.01, 60, 3000)])
NOISY = {"B1": [[1, 0]], "C0": 1, "D21": [[0, 1]]}

#: The optima are those of fine rational models. The estimators' plants are from PIETOOLS' example library,
#: and "singular" is from Wu, Peet and Hua (CDC 2019).
CONTROLLED = {
    "b3": (examples.b3().replace(B1=[[1, 0], [1, 0]], D1=None, C2=[1, 0], D21=[0, 0.1]), 0.610434),
    "singular": (
        DelaySystem([[-10, 10], [0, 1]], [np.ones((2, 2))], [0.3], B1=ONE, B2=[1, 1], C0=ONE, C2=[0, 10]),
        0.11043,
    ),
    "mixed": (augw(tf(1, [1, -1], delay=0.2), tf([2, 2], [10, 1]), tf([0.2, 0.22], [1, 1])), 0.681912),
}
ESTIMATED = {
    "one delay": (
        DelaySystem([[-3, 4], [2, 0]], [[[0, 0], [1, 0]]], [0.3], B1=ONE, C0=ONE, C2=[0, 7]),
        0.235702,
    ),
    "two delays": (
        DelaySystem(
            [[0, 0], [0, 1]], [[[-0.5, -0.5], [0, 0.45]]] * 2, [0.5, 1], B1=ONE, C0=[1, 0], C2=[0, 1]
        ),
        1.3501,
    ),
}


@cache
def controlled(name):
    return output_feedback(CONTROLLED[name][0])


def blocks(system, points):
    """Return the characteristic matrix, B, C and D, from (w, u) to (y, m)."""
    assert system.internal is None
    z = np.asarray(points)[:, None, None]

    def term(now, late):
        return now + 0 * z + sum(M * np.exp(-z * tau) for M, tau in zip(getattr(system, late), system.delays))

    def named(*names):
        return np.concatenate([term(getattr(system, name), f"{name}_delayed") for name in names], axis=2)

    return (
        z * (np.eye(system.states) - term(0, "A_neutral")) - term(system.A0, "A"),
        named("B1", "B2"),
        np.concatenate([term(system.C0, "C"), named("C2")], axis=1),
        np.concatenate([named("D1", "D2"), named("D21", "D22")], axis=1),
    )


def transfer(law, points):
    return law.C @ np.linalg.solve(points[:, None, None] * np.eye(law.order) - law.A, law.B[None]) + law.D


def swept(system, law):
    """Return the peak gains from w and from u: of the closed loop, or of a filter's error."""
    pencil, B, C, D = blocks(system, 1j * GRID)
    (y, m), w = np.split(C @ np.linalg.solve(pencil, B) + D, [system.outputs], axis=1), system.disturbances
    K = transfer(law, 1j * GRID)
    fed = K[..., : system.measurements] @ m
    if isinstance(law, Filter):
        fed[..., w:] += K[..., system.measurements :]
        T = y - fed
    else:
        T = y + y[..., w:] @ np.linalg.solve(np.eye(system.inputs) - fed[..., w:], fed)
    return [np.linalg.svd(part, compute_uv=False).max(initial=0) for part in np.split(T, [w], axis=2)]


def growing_roots(system, law):
    """Count the closed loop's roots in the right half plane, by the argument principle."""
    z = 1j * np.concatenate([[0], np.geomspace(1e-6, 1e7, 20000)])
    (pencil, B, C, D), y, w = blocks(system, z), system.outputs, system.disturbances
    loop = transfer(law, z) @ D[:, y:, w:]
    matrix = np.block([[pencil, -B[..., w:]], [-transfer(law, z) @ C[:, y:], np.eye(system.inputs) - loop]])
    own = np.prod((z[:, None] - np.linalg.eigvals(law.A)) / (z[:, None] + 1), axis=1)
    phase = np.unwrap(np.angle(np.linalg.det(matrix) * own / (z + 1) ** system.states))
    return round((phase[0] - phase[-1]) / np.pi)


def assert_sound(system, result):
    law = getattr(result, "controller", None) or result.filter
    assert swept(system, law)[0] == pytest.approx(result.achieved, rel=2e-3)
    assert swept(system, law)[0] <= result.gamma < np.inf and result.certificate.check()
    if isinstance(law, Filter):
        assert (np.linalg.eigvals(law.A).real < 0).all()
    else:
        assert growing_roots(system, law) == 0 and result.certificate.stable


@pytest.mark.parametrize("name", CONTROLLED)
def test_known_optima_of_output_feedback(name):
    (system, optimum), result = CONTROLLED[name], controlled(name)
    assert result.gamma_min == pytest.approx(optimum, rel=2e-3) and result.settled
    assert result.gamma <= 1.012 * optimum and result.controller.order <= 12
    assert ("regularized" in result.message) == (name == "singular")
    assert_sound(system, result)


def test_the_root_count_sees_an_unstable_loop():
    assert growing_roots(CONTROLLED["mixed"][0], Compensator([], [], [], 0)) == 1


@pytest.mark.parametrize("name", ESTIMATED)
def test_known_optima_of_estimators_for_unstable_plants(name):
    system, optimum = ESTIMATED[name]
    result = estimator(system)
    assert optimum * 0.999 <= result.gamma <= 1.012 * optimum and result.filter.order <= 12
    assert not result.certificate.stable and "motion that decays" in result.message
    assert_sound(system, result)
    roots = pydelay.roots(system)
    for root in roots[roots.real > 0, None]:
        pencil, _, C, _ = blocks(system, root)
        y, m = np.split(C[0] @ np.linalg.svd(pencil[0])[2][-1].conj(), [system.outputs])
        np.testing.assert_allclose(transfer(result.filter, root)[0] @ m, y, atol=1e-11)


def test_an_estimator_in_closed_form():
    # For dx/dt = -a x + w1 and m = x + w2, the optimum is 1 / sqrt(1 + a^2).
    result = estimator(DelaySystem(-2, C2=1, **NOISY))
    assert result.gamma_min == pytest.approx(5**-0.5, rel=1e-3) and result.certificate.stable


def test_a_filter_accounts_for_the_input():
    system = DelaySystem(-2, [1], [1], B2_delayed=[1], C2=1, D22=0.5, **NOISY)
    result = estimator(system)
    assert_sound(system, result)
    assert swept(system, result.filter)[1] == pytest.approx(result.input_gain, rel=1e-2)
    assert result.input_gain < 0.15  # u reaches y with a gain of 1


@pytest.mark.parametrize("A0, proved", [([[0, 1], [0, 0]], True), ([[0, 1], [-1, 0]], False)])
def test_estimating_a_plant_with_roots_on_the_axis(A0, proved):
    system = DelaySystem(
        A0, delays=[0.5], B1=[[0, 0], [1, 0]], B2=[0, 1], C0=[1, 0], C2_delayed=[[[1, 0]]], D21=[0, 1]
    )
    result = estimator(system)
    assert np.isfinite(result.gamma) == proved == ("UNCERTIFIED" not in result.message)
    assert swept(system, result.filter)[0] == pytest.approx(result.achieved, rel=2e-3)
    assert result.achieved <= 1.01 * result.gamma_min


@pytest.mark.parametrize(
    "extra",
    [
        {"D22": 0.7, "D1": [[0.2, 0.1], [0, 0]]},
        {"B2": 0, "B2_delayed": [1], "D22_delayed": [0.1]},
        {"C2": 0, "C2_delayed": [1]},
        {"A_neutral": [0.3]},
    ],
    ids=lambda extra: "+".join(extra),
)
def test_every_kind_of_term(extra):
    plant = DelaySystem(0.3, [-0.5], [0.6], B1=[[1, 0]], B2=1, C0=[[1], [0]], D2=[0, 1], C2=1, D21=[[0, 0.5]])
    result = output_feedback(system := plant.replace(**extra))
    assert result.gamma <= 1.025 * result.gamma_min
    assert_sound(system, result)


@pytest.mark.parametrize("backoff", [0.02, 0.05])
def test_a_stable_plant_whose_measurement_reveals_w_keeps_the_backoff(backoff):
    # The filter's Riccati equation then has the solution zero.
    G = tf(
        [[[12.8], [-18.9]], [[6.6], [-19.4]]],
        [[[16.7, 1], [21, 1]], [[10.9, 1], [14.4, 1]]],
        [[1, 3], [7, 3]],
    )
    result = output_feedback(augw(G, tf([0.5, 0.1], [1, 1e-4]), 1), backoff)
    assert result.gamma == pytest.approx((1 + backoff) * result.gamma_min, rel=1e-3)
    assert "singular" not in result.message


def test_showers_that_measure_only_their_errors():
    system = examples.shower(4).replace(C2=np.eye(4, 8))
    result = output_feedback(system, backoff=0.3)
    assert "noise on x" in result.message and 0.3204 < result.gamma <= 1.31 * result.gamma_min
    assert_sound(system, result)


def test_a_given_order_is_kept_and_certified():
    system, optimum = CONTROLLED["b3"]
    result = output_feedback(system, order=1)
    assert result.controller.order == 1 and result.gamma > 1.01 * optimum and "at order 1" in result.message
    assert_sound(system, result)


def test_units_do_not_matter():
    system = CONTROLLED["b3"][0]
    other = system.replace(C2=1e6 * system.C2, D21=1e6 * system.D21, B2=system.B2 / 1e5, D2=system.D2 / 1e5)
    assert output_feedback(other).achieved == pytest.approx(controlled("b3").achieved, rel=1e-3)


def test_no_certificate_still_gives_the_controller():
    system = CONTROLLED["b3"][0]
    result = output_feedback(system, budget=25)
    assert result.gamma == np.inf and result.status == "unknown" and result.message.startswith("UNCERTIFIED")
    assert result.certificate is None and result.controller.gamma is None and result.rightmost_root.real < 0
    assert swept(system, result.controller)[0] == pytest.approx(result.achieved, rel=1e-3)


@pytest.mark.parametrize(
    "design, B2, C2, words",
    [
        (output_feedback, [0, 1], [1, 1], "cannot be stabilized"),
        (output_feedback, [1, 1], [0, 1], "cannot be detected"),
        (estimator, [1, 1], [0, 1], "cannot be detected"),
    ],
)
def test_a_hidden_mode_is_named(design, B2, C2, words):
    # The mode solves s = exp(-s).
    result = design(DelaySystem(np.diag([0, -1]), [np.diag([1, 0])], [1], B1=ONE, B2=B2, C0=ONE, C2=C2))
    assert result.status == "infeasible" and words in result.message and "0.567143" in result.message


@pytest.mark.parametrize(
    "call, words",
    [
        (lambda: output_feedback(examples.b3()), "measures nothing"),
        (lambda: output_feedback(ESTIMATED["one delay"][0]), "no control input"),
        (lambda: estimator("plant"), "system"),
        (lambda: output_feedback(CONTROLLED["b3"][0], backoff=0), "backoff"),
        (lambda: estimator(CONTROLLED["b3"][0], order=1.5), "order"),
        (lambda: Compensator(ONE, [1, 1, 1], [1, 1], 0), "B"),
        (lambda: pydelay.roots(examples.b3(), Compensator(-1, 1, 1, 0)), "this system needs"),
        (lambda: Compensator(-1, 1, 1, 0).sampled(0.1).step([1, 2]), "m must have 1"),
    ],
)
def test_bad_input(call, words):
    with pytest.raises(ModelError, match=words):
        call()


def test_the_controller_works_everywhere():
    system, result = CONTROLLED["b3"][0], controlled("b3")
    K = result.controller
    norm = pydelay.hinf_norm(system, controller=K, method="riccati")
    assert norm.lower == pytest.approx(result.achieved, rel=1e-6)
    ours, theirs = (pydelay.frequency_response(system, [0, 1], law) for law in (K, K.to_control()))
    np.testing.assert_allclose(ours, theirs, atol=1e-9)
    run = pydelay.simulate(system, 80, K, disturbance=[1, 0], tol=1e-3)
    np.testing.assert_allclose(run.y[-1], ours[0, :, 0].real, atol=2e-3)
    assert plots.gain(system, K, result.gamma).axes[0].lines[0].get_ydata().max() <= result.gamma


def test_a_filter_as_the_controller_gives_the_error():
    # This observer leaves de/dt = -3 e + w1 - w2.
    system, observer = DelaySystem(-2, B2=1, C2=1, **NOISY), Filter(-3, [[1, 1]], 1, [[0, 0]])
    run = pydelay.simulate(system, 1, observer, disturbance=[1, 0])
    assert run.y[-1, 0] == pytest.approx((1 - np.exp(-3)) / 3, rel=1e-3)
    assert observer.sampled(1e-3, system).gain == pytest.approx(2**0.5 / 3, rel=2e-3)


@pytest.mark.parametrize("static", [False, True])
def test_saving_and_loading(tmp_path, static):
    law = Filter([], [], [], [[1, 2]]) if static else controlled("mixed").controller
    law.save(tmp_path / "a.json")
    (loaded := Compensator.load(tmp_path / "a.json")).save(tmp_path / "b.json")
    assert type(loaded) is type(law) and loaded.gamma == law.gamma and np.array_equal(loaded.B, law.B)
    assert (tmp_path / "a.json").read_bytes() == (tmp_path / "b.json").read_bytes()
    with pytest.raises(ModelError, match=r"Compensator\.load"):
        Controller.load(tmp_path / "a.json")


@pytest.mark.parametrize(
    "change, words",
    [
        ({"version": 2}, "version 2"),
        ({"kind": []}, "kind"),
        ({"A": [[1, 2]]}, "A"),
        ({"gamma": "1"}, "gamma"),
    ],
)
def test_a_damaged_file_is_refused(tmp_path, change, words):
    path = Path(__file__).parents[2] / "formats" / "compensator-1.json"
    assert Compensator.load(path).A == -3
    (tmp_path / "k.json").write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(ModelError, match=words):
        Compensator.load(tmp_path / "k.json")


def test_samples_of_a_ramp_are_exact():
    sampled = Compensator(-1, 1, 1, 0.5).sampled(0.25)
    times = 0.25 * np.arange(9)
    np.testing.assert_allclose(
        [sampled.step(t).item() for t in times], 1.5 * times - 1 + np.exp(-times), atol=1e-12
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("dt", [0.1, 0.5, 0.7, 1.2])
def test_sampled_stability_agrees_with_the_recursion(dt):
    system = DelaySystem(0.5, B2=1, C2=1, **NOISY)
    sampled = Compensator(0, 1, -1, -3, plant=system).sampled(dt)
    a, b = linalg.expm(np.array([[0.5, 1], [0, 0]]) * dt)[0]
    step = np.block([[a + b * sampled.D, b * sampled.C], [sampled.B, sampled.A]])
    assert sampled.stable == (np.abs(np.linalg.eigvals(step)).max() < 1) == (dt < 0.6)


def test_the_suggested_period_keeps_the_gain(recwarn):
    result = controlled("mixed")
    with pytest.warns(RuntimeWarning, match="from the certified") as caught:
        result.controller.sampled(0.1)
    period = float(str(caught[0].message).split("shorten dt to ")[1].split(",")[0])
    assert result.controller.sampled(period).gain <= 1.1 * result.gamma and not recwarn
    assert result.controller.sampled(1e-4).gain == pytest.approx(result.achieved, rel=5e-3)


def test_static_plants():
    assert 2 <= pydelay.hinf_norm(DelaySystem(D1=2), method="riccati").gamma < 2.01
    # The errors are (1 + K, 1) and (1 - F, 1).
    assert 1 <= pydelay.output_feedback(DelaySystem(D1=[[1], [1]], D2=[[1], [0]], D21=1)).gamma < 1.011
    assert 1 <= pydelay.estimator(DelaySystem(D1=[[1, 1]], D21=[[1, 0]])).gamma < 1.011


def test_doing_nothing_may_be_the_best_output_feedback():
    plant = DelaySystem(
        A0=-2, A=[-1], delays=[2], B1=[[1, 0]], B2=1, C0=[[0], [0]], D2=[0, 1], C2=1, D21=[[0, 1]]
    )
    found = pydelay.output_feedback(plant)
    assert found.achieved < 1e-9
    assert found.gamma < 0.1
