"""The proof that a stored filter is stable by itself."""

from __future__ import annotations

import numpy as np
from flint import ctx

from .balls import balls, identity, solve, times
from .lifting import Unproved
from .reading import Keys, numbers

#: Each squaring costs a few bits, and so many of them resolve poles whose sizes differ by a factor of 1e25.
_BITS, _MOST_SQUARINGS = 1000, 100


def require_stable(law: Keys, order: int) -> None:
    """Raise Unproved unless a filter is an ordinary state-space system whose matrix A is Hurwitz.

    For a > 0, the Cayley transform (a I - A)^-1 (a I + A) has its eigenvalues inside the unit circle exactly
    if A is Hurwitz. They are inside if some power of the transform has a norm below 1.
    """
    if law["delays"] or law.get("internal"):
        raise Unproved("the filter is not shown to be stable, since it has delays or internal signals")
    if not order:
        return
    A = numbers("A0", law.get("A0", np.zeros((order, order))), order, order)
    with ctx.workprec(_BITS):
        # This a exceeds the norm of A, so a I - A is regular.
        shift = identity(order) * balls([[np.abs(A).max() or 1.0]]) * (2 * order)
        power = solve(shift - balls(A), shift + balls(A))
        for _ in range(_MOST_SQUARINGS):
            if all(total < 1 for total in np.abs(power).sum(axis=1)):
                return
            power = times(power, power)
    raise Unproved("the filter is not shown to be stable")
