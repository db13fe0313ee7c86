import numpy as np
import pytest
import sympy

from pydelay import Space, inner, integral, s, vector
from pysos import Program

z, k = Space(1, [2]).element("z"), sympy.Symbol("k")


def restrictions():
    """Claims that say the same, of which only the first is plain."""
    return [lambda claim: claim, lambda claim: claim.on({k: (0, 1)})]


@pytest.mark.parametrize("restricted", restrictions(), ids=["plain", "on a set"])
def test_an_input_of_size_zero_changes_nothing(restricted):
    prog, w = Program(), vector("w", 0)
    t = prog.scalar("t")
    claim = prog.add(restricted(3 * inner(z.x, z.x) + inner(w, w) + 2 * integral(z.history(0)) >= t))
    prog.maximize(t)
    solution = prog.solve()
    assert solution[t] == pytest.approx(2, abs=1e-5) and solution[claim].proved


@pytest.mark.parametrize("restricted", restrictions(), ids=["plain", "on a set"])
def test_the_check_is_sharp_for_a_weight_that_is_not_constant(restricted):
    # The least of the integral of (3 + s) phi^2, over the square of phi's integral, is 1 / log(3).
    mean, energy = z.history(0).integrate(), integral(z.history(0), 3 + s) + inner(z.x, z.x)
    for factor in (1 - 1e-9, 1 + 1e-9):
        claim = restricted(energy - factor / np.log(3) * inner(mean, mean) >= 0)
        assert claim.check().proved == (factor < 1)
