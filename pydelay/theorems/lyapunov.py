"""Stability, by a Lyapunov-Krasovskii functional V = <z, P z>."""

from __future__ import annotations

from pydelay.algebra.operators.forms import inner
from pydelay.algebra.operators.variables import pqrs_variable
from pydelay.theorems.statement import Motion, Statement
from pysos import Program


def lyapunov(prog: Program, system: Motion, degree: int, cone: str) -> Statement:
    """If dV/dt < 0, the system is exponentially stable."""
    plant, z, rate, *_ = system
    P = pqrs_variable(prog, plant.space, degree, cone=cone)
    return Statement(P, 2 * inner(P @ z, rate))
