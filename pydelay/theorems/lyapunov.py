"""Stability, by a Lyapunov-Krasovskii functional V = <z, P z>."""

from __future__ import annotations

from pydelay.operators.builders import SystemOperators
from pydelay.operators.forms import inner
from pydelay.operators.variables import pqrs_variable
from pydelay.theorems.statement import Statement
from pysos import Program


def lyapunov(prog: Program, plant: SystemOperators, degree: int, cone: str) -> Statement:
    """If dV/dt < 0, the system is exponentially stable."""
    P, z = pqrs_variable(prog, plant.space, degree, cone=cone), plant.space.element("z")
    return Statement(P, 2 * inner(P @ z, plant.A @ z))
