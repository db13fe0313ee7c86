"""Bessel's inequality, which bounds what was cut from a kernel."""

from __future__ import annotations

import numpy as np
import sympy

from pydelay.algebra.operators.builders import functional
from pydelay.algebra.operators.expressions import Expression
from pydelay.algebra.operators.forms import Form, inner
from pydelay.algebra.operators.maps import PQRS
from pydelay.symbols import s
from pysos import Basis, PolyMatrix


def bessel(z: Expression, i: int, count: int, rest: Expression) -> Form:
    """Return the energy of history i, less that of its first `count` moments and of `rest`.

    It is not negative if `rest` holds moments against orthonormal functions orthogonal to those.
    """
    space, size, delay = z.space, z.space.sizes[i], float(z.space.delays[i])
    norms = np.repeat(np.sqrt((2 * np.arange(count) + 1) / delay), size)
    members = PolyMatrix(np.diag(norms)).series(columns=(s, Basis("legendre", (-delay, 0.0)), count))

    def alone(kernel: PolyMatrix | sympy.Matrix) -> list[PolyMatrix | sympy.Matrix | None]:
        return [kernel if j == i else None for j in range(len(space.delays))]

    moments = functional(space, np.zeros((count * size, space.states)), distributed=alone(members)) @ z
    energy = PQRS(0, S=alone(np.eye(size) / float(space.weight)), delays=space)
    return inner(z, energy @ z) - inner(moments, moments) - inner(rest, rest)
