import pickle

import numpy as np
import pytest

from pydelay import DelaySystem, tf
from pydelay.systems.channels import channels
from pydelay.systems.closing import closed_loop
from pydelay.systems.measure import Delay, identity_of, same_delays
from pydelay.systems.scaling import choose_scaling
from pydelay.systems.system import with_identities


def test_only_delays_of_one_identity_are_grouped():
    delays = [0.3, Delay(0.3, 0), 0.1 + 0.2, Delay(0.3, 1), Delay(0.3, 0), 0.2]
    assert sorted(same_delays(delays).values()) == [[0, 2], [1, 4], [3], [5]]
    assert pickle.loads(pickle.dumps(delays)) == delays and Delay(0.3, 0) != 0.3


def test_equal_delays_keep_their_identities_through_feedback_and_scaling():
    plant = DelaySystem(-3, [1, 2], [1, 1], B1=1, B2=1, C0=1, C2=1, A_distributed=[0.5, None])
    controller, frequencies = tf(1, [1, 4], delay=1), np.array([0.0, 0.7, 9.0])
    loop = closed_loop(with_identities(plant, [Delay(1, 0), Delay(1, 1)]), controller).between()
    blocks = {identity_of(c.delay): c for c in channels(choose_scaling(loop).scaled(loop))}
    assert blocks.keys() == {0, 1, None} and blocks[0].series.any() and not blocks[1].series.any()
    merged = closed_loop(plant, controller).between()
    assert loop.response(frequencies) == pytest.approx(merged.response(frequencies))
