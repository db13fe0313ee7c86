import numpy as np
import pytest
from scipy import linalg

from pydelay import (
    Controller,
    DelaySystem,
    augw,
    delay,
    examples,
    feedback,
    frequency_response,
    synthesize,
    tf,
)
from pydelay.certificates.predictions import with_predicted_states
from pydelay.synthesis.central_controller import CentralControllers
from pydelay.synthesis.closed_loop import assess
from pydelay.systems.rewriting import with_series_delays_summed, with_unmeasured_delays_open
from pydelay.systems.system import lft_of
from tests import reference
from tests.pydelay.synthesis.test_state_feedback import OPTIMA, assert_loop_is_sound

PENDULUM = DelaySystem(
    [[0, 1], [9.81, 0]], delays=[0.5], B1=[0, 1], B2_delayed=[[0, 1]], C0=[[1, 0], [0, 0]], D2=[0, 0.1]
)
DEAD_TIME = DelaySystem(1, delays=[6], B1=1, B2_delayed=[1], C0=[1, 0], D2=[0, 1])
NEUTRAL = examples.b2().replace(A_neutral=[[[-0.3, 0.1], [0, 0.4]]])


def riccati(system, **options):
    return synthesize(system, method="riccati", **options)


def gains_by_hand(system, controller, frequencies):
    """Close the loop in the frequency domain, from the named blocks and from K0, K1, K2 and `dynamic`."""
    n, m, gains = system.states, system.inputs, []
    nodes, weights = np.polynomial.legendre.leggauss(120)
    kernels = [K(tau * (nodes - 1) / 2) for tau, K in zip(controller.delays, controller.K2)]
    for p in 1j * frequencies:

        def total(now, late, delays=system.delays, p=p):
            return now + sum(M * np.exp(-p * tau) for tau, M in zip(delays, late))

        K = total(controller.K0, controller.K1, controller.delays)
        for tau, values in zip(controller.delays, kernels):
            K = K + np.tensordot(tau / 2 * weights * np.exp(p * tau * (nodes - 1) / 2), values, 1)
        K = np.linalg.solve(p * np.eye(m) - K[:, n:], K[:, :n]) if controller.dynamic else K
        A = (
            total(system.A0, system.A)
            + p * total(0, system.A_neutral)
            + total(system.B2, system.B2_delayed) @ K
        )
        x = np.linalg.solve(p * np.eye(n) - A, total(system.B1, system.B1_delayed))
        C = total(system.C0, system.C) + total(system.D2, system.D2_delayed) @ K
        gains.append(np.linalg.norm(C @ x + total(system.D1, system.D1_delayed), 2))
    return np.array(gains)


def assert_certified(system, result):
    assert (result.status, result.method) == ("optimal", "riccati") and result.certificate.check()
    peak = gains_by_hand(system, result.controller, np.geomspace(1e-3, 60, 300) / max(system.delays)).max()
    assert 0.995 * result.achieved <= peak <= result.achieved * (1 + 1e-5) < result.gamma
    assert result.rightmost_root.real < 0


@pytest.mark.parametrize("example", [("b1", 2.0), ("b3",), ("b4", 3, 2), ("shower", 4)], ids=str)
def test_the_papers_examples(example):
    system = getattr(examples, example[0])(*example[1:])
    result = riccati(system)
    assert result.gamma_min == pytest.approx(OPTIMA[example], rel=3e-4) and result.settled
    assert result.gamma == pytest.approx(1.01 * result.gamma_min) and result.method == "riccati"
    assert all(len(kernel.edges) == 2 for kernel in result.controller.K2)
    assert_loop_is_sound(system, result)


@pytest.mark.parametrize("system", [examples.b1(), examples.b2(), examples.shower(2)])
def test_the_law_is_the_central_one_of_a_pade_model(system):
    result = riccati(system)
    A, B1, B2, C = reference.pade_model(system, 6)
    R = linalg.block_diag(-((1.005 * result.gamma_min) ** 2) * np.eye(B1.shape[1]), system.D2.T @ system.D2)
    X = linalg.solve_continuous_are(A, np.hstack([B1, B2]), C.T @ C, R)
    central = -np.linalg.solve(system.D2.T @ system.D2, B2.T @ X[:, : system.states])
    assert np.linalg.norm(result.controller.K0 - central) < 0.2 * np.linalg.norm(central)


def test_a_dense_plant_is_handed_over_before_any_sdp():
    system = reference.random_plant(43, 4, 3)
    result = synthesize(system)
    assert {solve.method for solve in result.history} == {"pade", "riccati"}
    assert 1 < result.gamma / reference.optimal_gamma(system, 4) < 1.012
    assert_certified(system, result)


def test_delayed_values_that_the_output_shares_with_u_are_answered_at_once():
    system = examples.b2().replace(C=[[[0.2, 0], [0.5, -1]]])
    result = riccati(system)
    np.testing.assert_allclose(result.controller.K1[0], [[-0.5, 1]])
    assert 1 < result.gamma / reference.optimal_gamma(system) < 1.012
    assert_certified(system, result)


@pytest.mark.parametrize(
    "system, optimum",
    [(PENDULUM, 0.536079), (DEAD_TIME, 486.973), (examples.input_delay(3), 1.9699), (NEUTRAL, 0.446596)],
)
def test_dead_time_and_neutral_terms(system, optimum):
    result = riccati(system)
    assert optimum < result.gamma < 1.012 * optimum
    assert result.controller.dynamic == np.any(system.B2_delayed)
    assert_certified(system, result)


def test_dead_time_and_neutral_terms_together():
    system = examples.input_delay().replace(A_neutral=[0.3 * np.eye(2)])
    result = synthesize(system)
    assert result.gamma == pytest.approx(1.01 * result.gamma_min)
    assert_certified(system, result)


def test_units_do_not_matter():
    result = riccati(reference.rescaled(examples.input_delay(), 3600, [1e4, 1e-3]))
    assert result.gamma == pytest.approx(1.01 * 0.50636, rel=1e-3)


def test_a_delayed_disturbance_is_taken_for_a_new_one():
    system = examples.b2().replace(B1_delayed=[[1, 0]])
    result = synthesize(system)
    assert "output_feedback" in result.message and result.gamma == pytest.approx(1.01 * result.gamma_min)
    assert_certified(system, result)


def test_internal_signals_are_cut_but_delays_in_series_are_added():
    echo = feedback(0.5 * tf([1, 2], [1, 1], delay=0.5), 1) * tf(1, [1, 2])
    plant = augw(echo, W1=tf(1, [1, 0.1]), W2=0.1)
    result = synthesize(plant, backoff=0.1)
    assert result.status == "optimal" and "output_feedback" in result.message
    assert np.abs(frequency_response(plant, np.geomspace(0.01, 100), result.controller)).max() < result.gamma
    assert not with_unmeasured_delays_open(lft_of(plant).without_measurement())[0].algebraic
    series = lft_of(delay(0.3) * (1 + delay(0.5) * tf(1, [1, 1])))
    assert series.algebraic and not with_series_delays_summed(series).algebraic
    frequencies = np.array([0.0, 1.0, 7.0])
    expected = np.exp(-0.3j * frequencies) * (1 + np.exp(-0.5j * frequencies) / (1 + 1j * frequencies))
    np.testing.assert_allclose(
        with_series_delays_summed(series).subsystem().response(frequencies).ravel(), expected
    )


def test_predictions_as_coordinates_leave_the_loop_as_it_is(monkeypatch):
    monkeypatch.setattr("pydelay.certificates.predictions._WORTHWHILE", 0)
    plant = examples.input_delay().replace(A=[[[0.2, 0], [-0.4, 0.1]]])
    law = Controller([-3, -8, -5], [[0.1, 0, 0.3]], [lambda r: [r, 1 - r**2, -2 + r]], [1], dynamic=True)
    loop = law._loop(plant).between()
    changed, points = with_predicted_states(loop, 1).subsystem(), np.array([0.1, 1.0, 7.0])
    np.testing.assert_allclose(
        np.linalg.norm(changed.response(points), axis=(1, 2)), gains_by_hand(plant, law, points), rtol=1e-9
    )
    before, after = (np.linalg.det(m.characteristic(points - 0.5 + 2j)) for m in (loop.subsystem(), changed))
    np.testing.assert_allclose(after, before, rtol=1e-9)


@pytest.mark.parametrize(
    "system, words",
    [
        (examples.b1().replace(D2=None), "D2 lacks full column rank"),
        (examples.b2().replace(D2=None), "zero or nearly so"),
        (
            DelaySystem(
                np.diag([0, -1]), [np.diag([0, -0.5])], [1], [0, 1], [1, 1], np.eye(2, k=1), D2=[0, 1]
            ),
            "zero on the imaginary axis",
        ),
    ],
)
def test_singular_problems_are_regularized(system, words):
    result = riccati(system)
    assert words in result.message and np.abs(result.controller.K0).max() < 1e4
    assert_loop_is_sound(system, result)


@pytest.mark.parametrize(
    "system, words",
    [
        (NEUTRAL.replace(A_neutral=[1.1 * np.eye(2)]), "not strongly stable"),
        (DelaySystem(-1, None, [1, 2], 1, 1, 1, A_neutral=[0.9, -0.3]), "not strongly stable"),
        (DelaySystem(np.eye(2), None, [1], [1, 1], [0, 1], [1, 1], A_neutral=[np.eye(2) / 3]), "no input"),
    ],
)
def test_a_neutral_plant_that_cannot_be_stabilized(system, words):
    result = synthesize(system)
    assert (result.status, result.controller) == ("infeasible", None) and words in result.message


def test_the_lmi_takes_over_where_the_budget_starves_the_riccati_route():
    result = synthesize(examples.b1(), budget=20)
    assert result.method == "lmi" and result.gamma < 1.55


def test_a_law_with_no_certificate_is_marked(monkeypatch):
    monkeypatch.setattr(CentralControllers, "certify", lambda *arguments: None)
    result = riccati(examples.b2())
    assert (result.status, result.gamma, result.certificate) == ("unknown", np.inf, None)
    assert result.message.startswith("UNCERTIFIED") and result.rightmost_root.real < 0 and not result.settled
    assert result.achieved == pytest.approx(reference.peak(examples.b2(), result.controller), rel=1e-3)
    assert synthesize(reference.random_plant(1, 2, 2), budget=60).certificate


def test_the_leading_root_of_a_large_loop_is_found_from_its_hints():
    n = 31
    plant = DelaySystem(-np.diag(np.linspace(1, 4, n)), B1=np.ones(n), B2=np.eye(n, 1), C0=np.ones(n))
    law = Controller(np.zeros(n), [-0.8 * np.eye(1, n)], [lambda r: np.eye(1, n) * r / 9], [3])
    small = Controller(0, [-0.8], [lambda r: r / 9], [3])
    expected = reference.rightmost_root(DelaySystem(-1, B2=1), small)
    assert assess(plant, law).rightmost_root == pytest.approx(expected, rel=1e-6)


def test_sampled_state_feedback_is_compared_with_its_certificate():
    plant = DelaySystem(A0=0, A=[-1], delays=[1], B1=1, B2=1, C0=[[1], [0]], D2=[0, 1])
    found = synthesize(plant, backoff=0.3, method="riccati")
    assert found.controller.gamma == found.gamma
    with pytest.warns(RuntimeWarning, match=f"from the certified {found.gamma:.4g}"):
        found.controller.sampled(0.8)
    other = DelaySystem(A0=0, A=[-1], delays=[1], B1=2, B2=1, C0=[[1], [0]], D2=[0, 1])
    with pytest.warns(RuntimeWarning, match="from the continuous loop's"):
        found.controller.sampled(0.8, other)
