"""Plants for which state feedback cannot be designed."""

import pytest

import pydelay
from pydelay import DelaySystem, augw, delay, tf
from pysos import ModelError


@pytest.mark.parametrize("system", [DelaySystem(D1=1, D2=1), augw(delay(1), W1=1), delay(1)])
def test_state_feedback_needs_a_state(system):
    with pytest.raises(ModelError, match="system has no state"):
        pydelay.synthesize(system)


def test_a_transfer_function_is_told_that_it_has_no_control_input():
    with pytest.raises(ModelError, match="no control input"):
        pydelay.synthesize(tf(1, [1, 1], delay=0.5))
