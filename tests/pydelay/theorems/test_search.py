import re

import numpy as np
import pytest

from pydelay import DelaySystem
from pydelay.systems.system import lft_of
from pydelay.theorems.search import Search

LOOP = lft_of(DelaySystem(-2 * np.eye(8), [np.eye(8)], [1]))


@pytest.mark.parametrize("method", ["auto", "lmi"])
@pytest.mark.parametrize("has_bound", [False, True])
def test_the_limit_that_is_named_is_the_one_exceeded(method, has_bound):
    search = Search(None, 1e-3, None, 3000, False, method)
    search.has_bound = has_bound
    list(search.schedule(LOOP))
    _, needed, limit, *_ = map(int, re.findall(r"\d+", search.stopped))
    assert needed > limit


def test_a_lack_of_memory_is_not_blamed_on_the_budget(monkeypatch):
    monkeypatch.setattr("pysos.memory.available_memory", lambda: 1e8)
    search = Search(None, 1e-3, None, 10**6, False)
    list(search.schedule(LOOP))
    assert "GB are available" in search.stopped and "budget" not in search.stopped
