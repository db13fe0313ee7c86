"""The H-infinity norm from w to y, by a storage functional V = <z, P z>."""

from __future__ import annotations

from pydelay.algebra.operators.forms import Form, inner
from pydelay.algebra.operators.maps import Operator
from pydelay.algebra.operators.variables import pqrs_variable
from pydelay.aliases import Multiplier
from pydelay.theorems.statement import Motion, Statement
from pydelay.theorems.synthesis import dissipation
from pysos import Program


def supply(P: Operator, system: Motion, square: Multiplier) -> Form:
    """Return dV/dt + |y|^2 - gamma^2 |w|^2, without the last term where w is zero."""
    _, z, rate, y, w, _, disturbed = system
    form = 2 * inner(P @ z, rate) + inner(y, y)
    return form - inner(w, w) * square if disturbed else form


def bounded_real(prog: Program, system: Motion, degree: int, cone: str) -> Statement:
    """If dV/dt + |y|^2 < gamma^2 |w|^2, the H-infinity norm is below gamma."""
    P, square = pqrs_variable(prog, system.plant.space, degree, cone=cone), prog.scalar("square")
    return Statement(P, supply(P, system, square), square, 0.5)


def dual_bounded_real(prog: Program, system: Motion, degree: int, cone: str) -> Statement:
    """Theorem 3 without an input, which is how the paper bounds a norm."""
    P = pqrs_variable(prog, system.plant.space, degree, preserves_domain=True, cone=cone)
    gamma = prog.scalar("gamma")
    return Statement(P, dissipation(system.plant, P, None, gamma), gamma)
