"""Analysis by Riccati equations, against scipy, closed forms and frequency sweeps."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg

import pydelay as pd
from pydelay import DelaySystem, examples
from pydelay.riccati.discs import disc
from pydelay.riccati.solver import stabilizing
from pysos import ModelError
from tests import plants, reference


@given(st.integers(0, 10**6), st.integers(1, 12))
def test_the_solver_agrees_with_scipy_in_any_units(seed, n):
    rng = np.random.default_rng(seed)
    A, B, C = rng.normal(size=(n, n)), rng.normal(size=(n, n // 2 + 1)), rng.normal(size=(n // 2 + 1, n))
    expected, units = (
        linalg.solve_continuous_are(A, B, C.T @ C, np.eye(B.shape[1])),
        10 ** rng.uniform(-4, 4, n),
    )
    both = np.outer(units, units)
    found = stabilizing(A * units / units[:, None], B @ B.T / both, C.T @ C * both) / both
    np.testing.assert_allclose(found, expected, atol=1e-7 * np.abs(expected).max())


@pytest.mark.parametrize(("gamma", "exists"), [(5.03, True), (5.02, False)])
def test_the_bounded_real_equation_has_a_solution_only_above_the_norm(gamma, exists):
    # The peak of 1 / (s^2 + 0.2 s + 1) is 1 / (0.2 sqrt(0.99)) = 5.0252.
    X = stabilizing(np.array([[0, 1], [-1, -0.2]]), np.diag([0, -1 / gamma**2]), np.diag([1.0, 0]))
    assert (X is not None) == exists


@pytest.mark.parametrize("count", [2, 5, 30])
def test_the_true_delay_lies_in_its_disc(count):
    phases = np.geomspace(0.3 * count, 50 * count, 200)
    found = disc(phases, count, 0.5)
    deviation = np.abs(np.exp(-1j * phases) - found.delayed[0])
    assert (
        (deviation <= found.radius * np.abs(found.delayed[1]) + 1e-12).all()
        and found.radius[0] < 0.4
        and found.radius[-1] > 0.99
    )


@pytest.mark.parametrize(("system", "norm"), [plants.POCKET, plants.LATHE], ids=["pocket", "lathe"])
def test_long_delays_are_handed_over(system, norm):
    found, verdict = pd.hinf_norm(system), pd.stability(system)
    assert found.method == "riccati" and verdict.verdict == "stable"
    assert norm <= found.gamma <= 1.002 * norm and found.settled and found.certificate.check()


def test_a_rod_has_the_norms_of_its_frequency_response():
    rod = plants.rod(20)
    peak, h2 = reference.peak(rod), pd.h2_norm(rod, tol=0.01, method="riccati")
    assert peak <= pd.hinf_norm(rod).gamma <= 1.002 * peak and h2.lower <= h2.gamma <= 1.02 * h2.lower
    assert pd.stability(rod).verdict == "stable"


def test_the_last_stable_interval_of_a_flexible_loop_is_certified():
    assert pd.stability(plants.flexible_loop(9.84)).verdict == "stable"
    assert pd.stability(plants.flexible_loop(9.88)).verdict == "unstable"


@pytest.mark.parametrize(
    ("system", "norm"),
    [
        (pd.feedback(1, 0.97 * pd.delay(1)), 1 / 0.03),
        (pd.delay(1) + pd.delay(2**0.5), 2),
        (pd.tf(3, [1, 2]), 1.5),
        (pd.tf(1, [1, 1], 5) * pd.delay(2), 1),
        (DelaySystem(D1=2), 2),
    ],
    ids=["difference", "two paths", "no delay", "dead time", "static"],
)
def test_closed_forms(system, norm):
    assert norm <= pd.hinf_norm(system, method="riccati").gamma <= 1.001 * norm


def test_a_neutral_term_that_is_not_normal_gets_a_full_multiplier():
    system = DelaySystem(-np.eye(2), [0.1 * np.eye(2)], [1], A_neutral=[[[3.25, -2.45], [2.55, -1.75]]])
    assert pd.stability(system, method="riccati").verdict == "stable"


def test_the_h2_norm_of_a_delayed_lag():
    # The fundamental solution of dx/dt = -x(t - 1) has the energy (1 + sin 1) / (2 cos 1).
    expected = np.sqrt((1 + np.sin(1)) / (2 * np.cos(1)))
    found = pd.h2_norm(DelaySystem(A=[-1], delays=[1], B1=1, C0=1), method="riccati")
    assert expected <= found.gamma <= 1.001 * expected


@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_plants_near_the_boundary(seed):
    system, root = reference.near_boundary(seed)
    verdict, norm = pd.stability(system, method="riccati"), pd.hinf_norm(system, method="riccati")
    assert verdict.verdict == ("stable" if root.real < 0 else "unstable")
    if root.real < 0:
        assert reference.peak(system, near=[root.imag]) <= norm.gamma <= 1.002 * norm.lower


def test_the_lmi_keeps_what_it_settles_quickly_and_what_names_a_cone():
    assert pd.hinf_norm(examples.a1()).method == "lmi"
    for options in ({"degree": 2}, {"cone": "moment", "budget": 50}, {"method": "lmi", "budget": 50}):
        assert {solve.method for solve in pd.hinf_norm(plants.POCKET[0], **options).history} == {"lmi"}
    for options, cause in (
        ({"method": "riccati", "degree": 2}, "leave out degree"),
        ({"method": "sdp"}, "method"),
    ):
        with pytest.raises(ModelError, match=cause):
            pd.stability(examples.a1(), **options)


def test_without_a_certificate_the_roots_and_the_attained_gain_remain():
    system, norm = plants.POCKET
    found = pd.hinf_norm(system, method="riccati", budget=30)
    assert (
        found.status == "unknown" and found.gamma == np.inf and found.lower == pytest.approx(norm, rel=1e-5)
    )
    assert "uncertified" in found.message.lower() and "root is -0.00459381" in found.message
