"""Norms of systems whose feedthrough has delays, against closed forms."""

import pytest

import pydelay
from pydelay import block, delay, tf


@pytest.mark.parametrize(
    ("system", "attained", "nearby"),
    [
        (1 + delay(1) - delay(2), 5**0.5, 3),
        (tf([1, 0], [1, 1]) * (1 + delay(1) - delay(2)), 5**0.5, 3),
        (delay(1) * delay(2) - delay(3), 0, 2),
        (1e6 / (1 + 0.3 * delay(1e-3) + 0.2 * delay(2e-3) + 0.3 * delay(3e-3)), 1e6 / 0.6, 1e6 / 0.2),
        (block([[delay(1), delay(2)], [1, -delay(1)]]), 2**0.5, 2),
    ],
)
def test_the_norm_stops_at_the_gain_that_nearby_delays_reach(system, attained, nearby):
    found = pydelay.hinf_norm(system)
    assert found.lower == pytest.approx(attained, abs=1e-9, rel=1e-6)
    assert nearby <= found.gamma <= 1.001 * nearby
    assert found.degree <= 2 and not found.settled
    assert f"to {nearby:.6g}, and no certificate" in found.message


@pytest.mark.parametrize(
    ("system", "norm"), [(1 + delay(1) - delay(1) * delay(1), 5**0.5), (1 + delay(1) - delay(2**0.5), 3)]
)
def test_equal_delays_and_unrelated_ones_settle(system, norm):
    found = pydelay.hinf_norm(system)
    assert found.settled and found.message == "certified"
    assert norm <= found.gamma <= 1.001 * norm
