"""What a constant delay tau, known or not, adds to a functional.

Its history is kept on the unit interval, as phi(s) = r(t + tau s). Then tau dphi/dt = dphi/ds, and since
each term of V carries a factor tau, nothing is divided by it.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import sympy

from pydelay.algebra.operators.expressions import Expression
from pydelay.algebra.operators.forms import Form, inner
from pydelay.algebra.operators.functionals import integral
from pydelay.algebra.operators.histories import History
from pysos import PolyMatrix

#: Gives the symmetric matrix of a name and a size: unknowns in a search, and numbers in a check.
Matrices = Callable[[str, int], PolyMatrix]


class Share(NamedTuple):
    """One channel's part in V = eta' P eta + integrals.

    `eta` lists its entries of eta, and `slopes` their time derivatives. `change` is that of its integrals.
    If its `weights` are positive, the integrals exceed the quadratic form of `floors` on its entries.
    """

    eta: list[Expression]
    slopes: list[Expression]
    change: Form
    weights: list[PolyMatrix]
    floors: list[PolyMatrix]


def paired(left: Expression, M: PolyMatrix, right: Expression) -> Form:
    """Return the form left' M right."""
    return inner(left, M @ right)  # type: ignore[arg-type]


def uncertain(
    phi: History[Expression], size: int, tau: sympy.Expr, longest: float, count: int, matrix: Matrices
) -> Share:
    """Put `count` moments in eta, and add tau times the integral of phi' (S + (1 + s) R) phi."""
    S, R = matrix("S", size), matrix("R", size)
    now, end = phi.at(0), phi.at(-1)
    change = paired(now, S + R, now) - paired(end, S, end) - integral(phi, R)
    # Bessel's inequality, for a tau of at most `longest`.
    picks = np.split(np.eye(count * size), count)
    floor = PolyMatrix.sum([pick.T @ S @ pick * ((2 * k + 1) / longest) for k, pick in enumerate(picks)])
    return Share([phi.moments(count) * tau], [phi.diff().moments(count)], change, [S, R], [floor])


def leftover(phi: History[Expression], size: int, tau: sympy.Expr, count: int, rest: Expression) -> Form:
    """Return a history's energy, less that of `count` moments and of `rest`. By Bessel it is not negative."""
    moments, norms = phi.moments(count), np.diag(np.repeat(2.0 * np.arange(count) + 1, size))
    return (integral(phi) - inner(moments, norms @ moments)) * tau - inner(rest, rest)
