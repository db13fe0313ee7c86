import re

import numpy as np
import pytest

from pydelay import DelaySystem
from pydelay.systems.system import loop_of
from pydelay.theorems.search import Ladder

LOOP = loop_of(DelaySystem(-2 * np.eye(8), [np.eye(8)], [1]))


@pytest.mark.parametrize("method", ["auto", "lmi"])
@pytest.mark.parametrize("has_bound", [False, True])
def test_the_limit_that_is_named_is_the_one_exceeded(method, has_bound):
    ladder = Ladder(None, 1e-3, None, 3000, False, method)
    ladder.has_bound = has_bound
    list(ladder.rungs(LOOP))
    _, needed, limit, *_ = map(int, re.findall(r"\d+", ladder.stopped))
    assert needed > limit


def test_a_lack_of_memory_is_not_blamed_on_the_budget(monkeypatch):
    monkeypatch.setattr("pysos.memory.available_memory", lambda: 1e8)
    ladder = Ladder(None, 1e-3, None, 10**6, False)
    list(ladder.rungs(LOOP))
    assert "GB are available" in ladder.stopped and "budget" not in ladder.stopped
