"""The H-infinity norm from w to y, by a storage functional V = <z, P z>."""

from __future__ import annotations

from pydelay.operators.builders import SystemOperators
from pydelay.operators.expressions import vector
from pydelay.operators.forms import inner
from pydelay.operators.variables import pqrs_variable
from pydelay.theorems.statement import Statement
from pydelay.theorems.synthesis import dissipation
from pysos import Program


def bounded_real(prog: Program, plant: SystemOperators, degree: int, cone: str) -> Statement:
    """If dV/dt + |y|^2 < gamma^2 |w|^2, the H-infinity norm is below gamma."""
    P, square = pqrs_variable(prog, plant.space, degree, cone=cone), prog.scalar("square")
    z, w = plant.space.element("z"), vector("w", plant.B1.domain.states)
    y = plant.C @ z + plant.D1 @ w
    form = 2 * inner(P @ z, plant.A @ z + plant.B1 @ w) + inner(y, y) - square * inner(w, w)
    return Statement(P, form, square, 0.5)


def dual_bounded_real(prog: Program, plant: SystemOperators, degree: int, cone: str) -> Statement:
    """Theorem 3 without an input, which is how the paper bounds a norm."""
    P, gamma = (
        pqrs_variable(prog, plant.space, degree, preserves_domain=True, cone=cone),
        prog.scalar("gamma"),
    )
    return Statement(P, dissipation(plant, P, None, gamma), gamma, 1.0)
