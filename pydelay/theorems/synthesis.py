"""Theorem 3: the two programs of H-infinity state feedback."""

from __future__ import annotations

from typing import NamedTuple

from pydelay.algebra.operators.expressions import vector
from pydelay.algebra.operators.forms import Form, inner
from pydelay.algebra.operators.maps import PQRS, Operator
from pydelay.algebra.operators.plants import SystemOperators
from pydelay.algebra.operators.variables import gain_variable, pqrs_variable
from pydelay.aliases import Multiplier
from pysos import Program

#: The dissipation inequality's margin as a share of P's: enough for the check, and small beside a back-off.
_SLACK = 1e-3
#: The weight on an input that y does not weigh, in scaled units. Its square is near the solver's accuracy.
_LIGHT = 1e-4


def dissipation(plant: SystemOperators, P: Operator, Z: Operator | None, gamma: Multiplier) -> Form:
    """Return Theorem 3's form. If it is negative and P positive, u = Z P^-1 z has a norm below gamma."""
    space, A, B1, B2, C, D1, D2 = plant
    z, w, v = space.element("z"), vector("w", B1.domain.states), vector("v", C.codomain.states)
    form = (
        2 * inner(A @ P @ z + B1 @ w, z)
        + 2 * inner(C @ P @ z + D1 @ w, v)
        - (inner(w, w) + inner(v, v)) * gamma
    )  # fmt: skip
    return form if Z is None else form + 2 * inner(B2 @ Z @ z, z) + 2 * inner(D2 @ Z @ z, v)


def dual_bounded_real(
    program: Program, plant: SystemOperators, degree: int, cone: str
) -> tuple[PQRS, Form, Multiplier]:
    """Return P, the form and gamma of Theorem 3 without an input, which is how the paper bounds a norm."""
    P = pqrs_variable(program, plant.space, degree, preserves_domain=True, cone=cone)
    gamma = program.scalar("gamma")
    return P, dissipation(plant, P, None, gamma), gamma


def least_gamma(plant: SystemOperators, degree: int, cone: str) -> Program:
    """Return the first program, which minimizes gamma subject to Theorem 3. Its optimum is gamma_min."""
    prog = Program()
    gamma = prog.scalar("gamma")
    P = pqrs_variable(prog, plant.space, degree, preserves_domain=True, cone=cone)
    prog.add((P >= 0).using(cone))
    if cone == "gram":
        Z = gain_variable(prog, plant.space, plant.B2.domain.states, degree, cone=cone)
        prog.add((dissipation(plant, P, Z, gamma) <= 0).using(cone))
    else:
        # The projection lemma eliminates Z. Some Z satisfies the inequality if that holds wherever Z has
        # no effect, which is where B2* z + D2* v = 0, and where z = 0.
        z, w, v = (
            plant.space.element("z"),
            vector("w", plant.B1.domain.states),
            vector("v", plant.C.codomain.states),
        )
        prog.add(
            (dissipation(plant, P, None, gamma) <= 0).where(plant.B2.adjoint() @ z + plant.D2.adjoint() @ v)
        )
        prog.add(2 * inner(plant.D1 @ w, v) <= gamma * (inner(w, w) + inner(v, v)))
    prog.minimize(gamma)
    return prog


class Design(NamedTuple):
    """The second program and its unknowns."""

    program: Program
    P: PQRS
    Z: Operator


def moderate_gains(plant: SystemOperators, degree: int, cone: str, gamma: float, singular: bool) -> Design:
    """Return the program that keeps P as far from singular as a fixed gamma allows, since the gain is Z P^-1.

    Where y does not weigh every input (`singular`), nothing else bounds Z,
    so u joins the output with a light weight.
    """
    prog, space, inputs = Program(), plant.space, plant.B2.domain.states
    t = prog.scalar("t")
    P = pqrs_variable(prog, space, degree, preserves_domain=True, cone=cone)
    Z = gain_variable(prog, space, inputs, degree, cone=cone)
    form = dissipation(plant, P, Z, gamma)
    if singular:
        z, u = space.element("z"), vector("u", inputs)
        form += 2 * _LIGHT * inner(Z @ z, u) - gamma * inner(u, u)
    prog.add((P >= t).using(cone))
    prog.add((form <= -_SLACK * t).using(cone))
    prog.add_lmi(1 - t)
    prog.maximize(t)
    return Design(prog, P, Z)
