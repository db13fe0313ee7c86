"""The H2 norm from w to y, by a functional that bounds the output's energy."""

from __future__ import annotations

from pydelay.algebra.operators.variables import pqrs_variable
from pydelay.theorems.bounded_real import supply
from pydelay.theorems.statement import Motion, Statement
from pysos import Program


def observability(prog: Program, system: Motion, degree: int, cone: str) -> Statement:
    """If dV/dt + |y|^2 < 0, the energy of each impulse response is below V just after the impulse."""
    plant = system.plant
    P = pqrs_variable(prog, plant.space, degree, cone=cone)
    return Statement(P, supply(P, system, 0), (plant.B1.adjoint() @ P @ plant.B1).trace(), 0.5)
