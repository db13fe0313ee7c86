import numpy as np
import pytest

from pydelay import Compensator, Controller, DelaySystem, tf
from pydelay.systems.closing import closed_loop
from pysos import ModelError

PLANT = DelaySystem(-1, [0.5], [1], B1=1, B2=1, C0=1, C2=1)


@pytest.mark.parametrize("controller", [-2, Controller(-2), Compensator([], [], [], -2), tf(-2, 1)])
def test_every_kind_of_controller_closes_the_same_loop(controller):
    found = closed_loop(PLANT, controller).between().response(np.array([0.7])).item()
    assert found == pytest.approx(1 / (0.7j + 3 - 0.5 * np.exp(-0.7j)))


@pytest.mark.parametrize("controller", [Controller, object()])
def test_what_is_no_controller_is_refused(controller):
    with pytest.raises(ModelError, match="controller must hold"):
        closed_loop(PLANT, controller)
