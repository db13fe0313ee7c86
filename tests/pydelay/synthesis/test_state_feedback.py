import numpy as np
import pytest
import sympy

from pydelay import Controller, DelaySystem, examples, frequency_response, s, synthesize
from pysos import ModelError, TooLargeError
from tests import reference

#: Optima of high-order Pade models, by bisection on a Riccati equation.
OPTIMA = {
    ("b1", 0.99): 0.1,
    ("b1", 2.0): 1.33913,
    ("b2",): 0.395285,
    ("b3",): 0.610434,
    ("b4", 1, 1): 0.91876,
    ("b4", 2, 2): 0.93776,
    ("b4", 1, 3): 0.76558,
    ("b4", 3, 2): 0.97085,
    ("shower", 4): 0.32042,
}


def assert_loop_is_sound(system, result):
    assert result.status == "optimal" and result.certificate.check()
    root = reference.rightmost_root(system, result.controller)
    assert root.real < 0 and result.rightmost_root.real == pytest.approx(root.real, rel=1e-3)
    peak = reference.peak(system, result.controller)
    assert peak <= result.achieved * (1 + 1e-6) and result.achieved <= min(result.gamma, peak * 1.001)


@pytest.mark.parametrize("example", OPTIMA, ids=str)
def test_the_papers_examples(designed, example):
    system, result = designed(*example)
    assert 1 - 1e-4 <= result.gamma_min / OPTIMA[example] <= 1.002
    assert result.gamma == pytest.approx(1.01 * result.gamma_min) and result.settled
    assert result.method == "lmi" and np.abs(result.controller.K0).max() <= 500
    assert_loop_is_sound(system, result)
    if example[0] != "b4":
        sampled = result.controller.sampled(1e-3)
        assert sampled.stable and sampled.gain == pytest.approx(result.gamma, rel=0.02)


def test_no_degree_is_solved_only_to_confirm_the_last(designed):
    result = designed("shower", 4)[1]
    assert max(solve.degree for solve in result.history if solve.method == "lmi") == result.degree == 12
    assert result.gamma == pytest.approx(0.32363, abs=1e-5)


def test_the_lmi_alone_settles_by_itself():
    result = synthesize(examples.b1(), method="lmi")
    assert {solve.method for solve in result.history} == {"lmi"} and result.settled
    assert result.gamma_min == pytest.approx(OPTIMA["b1", 2.0], rel=2e-4)


@pytest.mark.parametrize(
    "states, delays, rank",
    [(2, 1, None), (2, 4, None), (3, 2, None), (5, 1, None), (4, 3, 2), (5, 4, 1), (3, 3, None)],
)
def test_random_plants(states, delays, rank):
    system = reference.random_plant(10 * states + delays, states, delays, rank)
    result = synthesize(system)
    assert 1 - 1e-4 <= result.gamma_min / reference.optimal_gamma(system) <= 1.005
    assert_loop_is_sound(system, result)


@pytest.mark.parametrize("delay, optimum", [(1, 0.50636), (2, 1.1531), (3, 1.9699)])
def test_input_delay(designed, delay, optimum):
    system, result = designed("input_delay", delay)
    assert optimum * (1 - 1e-4) <= result.gamma_min and result.gamma <= 1.03 * optimum
    assert result.method == "lmi"
    assert result.controller.dynamic and result.rightmost_root.real < 0 and result.certificate.check()
    extended = DelaySystem(
        A0=np.pad(system.A0, (0, 1)),
        A=[np.pad(system.B2_delayed[0], ((0, 1), (2, 0)))],
        delays=[delay],
        B1=[1, 0, 0],
        B2=[0, 0, 1],
        C0=np.hstack([system.C0, system.D2]),
    )
    assert optimum <= reference.peak(extended, result.controller) <= result.gamma
    assert reference.unstable_roots(extended, result.controller, top=9000 / delay) == 0


def test_distributed_delay():
    system = examples.b2().replace(A_distributed=[sympy.Matrix([[1 + 4 * s, 0], [2, -3]])])
    assert_loop_is_sound(system, synthesize(system))


@pytest.mark.parametrize(
    "system",
    [
        DelaySystem([[1, 0], [0, -1]], [[[0.1, 0], [0, 0.2]]], [1], B1=[1, 1], B2=[0, 1], C0=np.eye(2)),
        DelaySystem([[0, 0], [0, -1]], [[[-2, 0], [1, 0]]], [1], B1=[0, 1], B2=[0, 1], C0=[0, 1], D2=1),
        DelaySystem(np.zeros((2, 2)), B1=[1, 1], B2=[1, 1], C0=[1, 0], D2=1),
    ],
)
def test_a_plant_that_cannot_be_stabilized(system):
    result = synthesize(system)
    assert (result.controller, result.gamma, result.status) == (None, np.inf, "infeasible")
    assert "cannot be stabilized" in result.message


def test_an_infimum_that_is_not_attained():
    system = examples.b2().replace(D2=None)
    result = synthesize(system)
    assert result.gamma < 0.01 and np.abs(result.controller.K0).max() < 1e4
    assert_loop_is_sound(system, result)


def test_no_delay_at_all():
    system = DelaySystem(1, B1=1, B2=1, C0=[1, 0], D2=[0, 1])
    result = synthesize(system)
    assert result.gamma_min == pytest.approx(1, rel=1e-3) and result.controller.K1 == []
    assert_loop_is_sound(system, result)


def test_unsorted_repeated_and_zero_delays(designed):
    plain, expected = designed("b3")
    A = [plain.A[1] / 2, plain.A0 / 4, plain.A[0], plain.A[1] / 2, None]
    system = plain.replace(A0=0.75 * plain.A0, A=A, delays=[2, 0, 1, 2, 0.5])
    result = synthesize(system)
    assert result.controller.delays == system.delays
    assert result.gamma_min == pytest.approx(expected.gamma_min, rel=1e-4)
    assert_loop_is_sound(system, result)


@pytest.mark.parametrize("time", [1e-8, 3600])
def test_units_do_not_matter(designed, time):
    plain, expected = designed("b1", 2.0)
    system = reference.rescaled(plain, time, [1e4, 1e-3])
    result = synthesize(system)
    assert result.gamma == pytest.approx(expected.gamma, rel=1e-4)
    assert reference.peak(system, result.controller) <= result.gamma
    np.testing.assert_allclose(
        frequency_response(system, 0.7 / time, result.controller),
        frequency_response(plain, 0.7, expected.controller),
        rtol=0.02,
    )


def test_very_different_delays():
    system = examples.b3().replace(delays=[0.001, 10])
    result = synthesize(system)
    assert result.gamma_min == pytest.approx(reference.optimal_gamma(system, 14), rel=0.005)
    assert result.achieved <= result.gamma and reference.peak(system, result.controller) <= result.gamma


def test_the_budget_stops_the_degree():
    result = synthesize(examples.b1(), budget=40, method="lmi")
    assert not result.settled and "had not settled" in result.message and "budget is 40" in result.message
    assert result.degree == 2 and 1.34 < result.gamma_min < result.gamma < 1.5


def test_what_cannot_fit_is_refused_at_once():
    with pytest.raises(TooLargeError, match="Lower the degree"):
        synthesize(examples.b4(10, 10), degree=30)


@pytest.mark.parametrize(
    "example, degree, printed",
    [
        (("b1",), 1, 1.438),
        (("b1",), 2, 1.353),
        (("b2",), 1, 0.3953),
        (("b2",), 2, 0.3953),
        (("b3",), 1, 0.6104),
        (("b3",), 2, 0.6104),
    ],
)
def test_the_gram_cone_gives_the_papers_tables(example, degree, printed):
    system = getattr(examples, *example)()
    result = synthesize(system, degree=degree, cone="gram")
    assert result.gamma_min == pytest.approx(printed, rel=0.003)
    assert_loop_is_sound(system, result)


@pytest.mark.parametrize(
    "options, named",
    [
        ({"backoff": 0}, "backoff"),
        ({"degree": -1}, "degree"),
        ({"degree": 1.5}, "degree"),
        ({"tol": np.nan}, "tol"),
        ({"cone": "sos"}, "cone"),
        ({"method": "pade"}, "method"),
        ({"method": "riccati", "degree": 2}, "degree"),
    ],
)
def test_bad_options_are_named(options, named):
    with pytest.raises(ModelError, match=named):
        synthesize(examples.b2(), **options)


def test_what_synthesis_cannot_take_is_named():
    with pytest.raises(ModelError, match="B1_delayed"):
        synthesize(examples.b2().replace(B1_delayed=[[1, 0]]), method="lmi")
    with pytest.raises(ModelError, match="B2"):
        synthesize(examples.a1())


@pytest.mark.parametrize("delay, count", [(1, 0), (3, 2), (12, 4)])
def test_the_reference_counts_unstable_roots(delay, count):
    """A pair of roots of dx/dt = -x(t - delay) crosses at each delay pi / 2 + 2 pi k."""
    assert reference.unstable_roots(DelaySystem(0, [-1], [delay]), None, top=20) == count


def test_the_ideal_gains_are_stored_if_their_projection_misses_the_target(monkeypatch):
    def weakened(controller, _):
        return Controller(0.01 * controller.K0, plant=controller.plant)

    monkeypatch.setattr("pydelay.synthesis.lmi.with_polynomial_kernels", weakened)
    result = synthesize(examples.b2())
    assert result.method == "lmi" and result.gamma <= 1.011 * result.gamma_min
    assert_loop_is_sound(examples.b2(), result)
