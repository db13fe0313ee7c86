import mpmath
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import signal

from pydelay import hinf_norm, tf
from pydelay.systems.routh import ladder_realization

FILTERS = {
    "Butterworth": signal.butter(20, 1, analog=True),
    "at 1 kHz": signal.butter(20, 2000 * np.pi, analog=True),
    "high-pass": signal.butter(20, 1, "high", analog=True),
    "band-pass": signal.butter(5, [0.95, 1.05], "band", analog=True),
    "Chebyshev": signal.cheby1(12, 1, 1, analog=True),
    "elliptic": signal.ellip(12, 1, 60, 1, analog=True),
}


@pytest.mark.parametrize("name", FILTERS)
def test_a_filter_of_high_order_has_the_norm_one(name):
    norm = hinf_norm(tf(*FILTERS[name]))
    assert norm.settled and 1 - 1e-9 <= norm.gamma <= 1.001


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.integers(17, 30), st.integers(0, 2), st.integers(0, 10**6))
def test_the_ladder_has_the_response_of_the_coefficients(order, integrators, seed):
    rng = np.random.default_rng(seed)
    den = np.append(signal.butter(order, 1, analog=True)[1], [0] * integrators) * rng.normal()
    num, points = rng.normal(size=rng.integers(1, len(den) + 1)), np.array([0.1j, 0.9j, 1.1j, 0.2 + 0.5j])
    with mpmath.workdps(60):
        exact = [complex(np.polyval(num, z) / np.polyval(den, z)) for z in map(mpmath.mpc, points)]
    assert ladder_realization(num, den) is not None
    assert tf(num, den, 0.5)(points) == pytest.approx(exact * np.exp(-0.5 * points), rel=1e-9, abs=1e-11)


def test_the_gramian_is_the_identity():
    A, B, _ = ladder_realization(*FILTERS["Butterworth"])
    assert A + A.T + np.outer(B, B) == pytest.approx(0 * A, abs=1e-13)


@pytest.mark.parametrize("factor", [[1, -1], [1, -0.1, 1]])
def test_an_unstable_denominator_has_no_ladder(factor):
    assert ladder_realization(np.ones(1), np.polymul(FILTERS["Butterworth"][1], factor)) is None


def test_a_low_order_keeps_its_companion_form():
    assert np.array_equal(tf(1, [1, 2, 2, 1]).A0, [[-2, -2, -1], [1, 0, 0], [0, 1, 0]])
