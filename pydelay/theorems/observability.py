"""The H2 norm from w to y, by a functional that bounds the output's energy."""

from __future__ import annotations

from pydelay.operators.builders import SystemOperators
from pydelay.operators.forms import inner
from pydelay.operators.variables import pqrs_variable
from pydelay.theorems.statement import Statement
from pysos import Program


def observability(prog: Program, plant: SystemOperators, degree: int, cone: str) -> Statement:
    """If dV/dt + |y|^2 < 0, the energy of each impulse response is below V just after the impulse."""
    P, z = pqrs_variable(prog, plant.space, degree, cone=cone), plant.space.element("z")
    form = 2 * inner(P @ z, plant.A @ z) + inner(plant.C @ z, plant.C @ z)
    return Statement(P, form, (plant.B1.adjoint() @ P @ plant.B1).trace(), 0.5)
