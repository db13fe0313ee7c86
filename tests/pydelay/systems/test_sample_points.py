"""Reading the times or frequencies that a user gives."""

import numpy as np
import pytest

from pydelay import DelaySystem, frequency_response, simulate
from pysos import TooLargeError

SYSTEM = DelaySystem(A=[-1], delays=[1], B1=1, C0=1, D1=2, A_distributed=[-0.1])


@pytest.mark.parametrize("function", [simulate, frequency_response])
@pytest.mark.parametrize("grid", [range(10**13), np.broadcast_to(1.0, 10**13)], ids=["range", "array"])
def test_a_huge_grid_is_refused_before_it_is_read(function, grid):
    with pytest.raises(TooLargeError, match=r"1e\+13 points"):
        function(SYSTEM, grid)
