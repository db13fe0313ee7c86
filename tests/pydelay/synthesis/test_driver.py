"""The driver's rules, with static gains for dx/dt = w + u and y = x. The gain of u = -k x is 1 / k."""

import math

import pytest

from pydelay import Controller, DelaySystem
from pydelay.synthesis.backoff import Optimum
from pydelay.synthesis.driver import Proposal, Proposer, design
from pydelay.synthesis.results import Synthesis
from pydelay.theorems.search import DEFAULT_BUDGET, Search

PLANT = DelaySystem(0, B1=1, B2=1, C0=1)


class Listed(Proposer):
    """For each target, propose controllers that attain the listed gains. A negative one is unstable."""

    optimum = Optimum(1.0, False, True, 0, "", False)

    def __init__(self, gains, refusals=0):
        super().__init__(PLANT, 0.01, Search(None, 1e-3, None, DEFAULT_BUDGET, False), 1.0)
        self.gains, self.refusals, self.steps = gains, refusals, []

    def proposals(self, step):
        self.steps.append(step)
        for gain in self.gains.get(step, []):
            yield Proposal(Controller(-1 / gain), self.targets[step])

    def certify(self, candidate, gamma, most):
        self.refusals -= 1
        return super().certify(candidate, gamma, most) if self.refusals < 0 else None


def test_the_first_controller_that_leaves_room_is_certified():
    result = design(Listed({0: [-1.0, 1.009, 1.005, 1.001]}), Synthesis)
    assert (result.achieved, result.gamma) == pytest.approx((1.005, 1.01))
    assert result.controller.gamma == result.gamma and result.certificate.document()


def test_a_controller_that_misses_its_target_may_meet_a_later_one():
    result = design(proposer := Listed({0: [1.03]}), Synthesis)
    assert proposer.steps == [0, 1, 2] and result.gamma == pytest.approx(1.03 * 1.01 / 1.008)
    assert "further from gamma_min" in result.message


def test_a_controller_that_misses_every_target_is_still_certified():
    assert 5 < design(Listed({0: [5.0]}), Synthesis).gamma < 5.02


@pytest.mark.parametrize("refusals, steps, achieved", [(1, [0, 2], 1.02), (3, [0, 2, 4], 1.001)])
def test_a_failed_certificate_skips_a_target_and_the_third_ends_the_search(refusals, steps, achieved):
    result = design(proposer := Listed({0: [1.001], 2: [1.02], 4: [1.1], 6: [1.5]}, refusals), Synthesis)
    assert proposer.steps == steps and result.achieved == pytest.approx(achieved)
    assert math.isinf(result.gamma) == result.message.startswith("UNCERTIFIED") == (refusals == 3)


def test_an_unstable_loop_is_never_returned():
    result = design(Listed({0: [-1.0]}), Synthesis)
    assert (result.controller, result.status) == (None, "unknown") and "no controller" in result.message
