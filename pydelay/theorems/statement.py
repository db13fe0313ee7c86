"""What an analysis theorem is given, and what it hands to the search."""

from typing import NamedTuple

from pydelay.algebra.operators.expressions import Expression, vector
from pydelay.algebra.operators.forms import Form
from pydelay.algebra.operators.maps import Operator
from pydelay.algebra.operators.plants import SystemOperators
from pydelay.aliases import Multiplier


class Motion(NamedTuple):
    """A system's state z, its time derivative and its output, as expressions in z and the inputs."""

    plant: SystemOperators
    z: Expression
    rate: Expression
    y: Expression
    w: Expression
    u: Expression
    disturbed: bool


def motion(plant: SystemOperators, disturbed: bool = True) -> Motion:
    """Write out a system's equations; w is zero unless it is `disturbed`."""
    space, A, B1, B2, C, D1, D2 = plant
    w, u = vector("w", B1.domain.states), vector("u", B2.domain.states)
    if not disturbed:
        z = space.element("z", w=0, u=u)
        return Motion(plant, z, A @ z + B2 @ u, C @ z + D2 @ u, w, u, False)
    z = space.element("z", w=w, u=u)
    return Motion(plant, z, A @ z + B1 @ w + B2 @ u, C @ z + D1 @ w + D2 @ u, w, u, True)


class Statement(NamedTuple):
    """If P is positive and the form negative, the system is stable, with a norm below objective**exponent."""

    P: Operator
    form: Form
    objective: Multiplier = 0.0
    exponent: float = 1.0
