"""To and from python-control."""

from __future__ import annotations

from typing import Any

import numpy as np

from pydelay.control.closing import Law, closed_loop
from pydelay.extras import optional
from pydelay.numerics.measure import Measure
from pydelay.numerics.model import state_space
from pydelay.systems.layout import as_delays
from pydelay.systems.system import DelaySystem, loop_of
from pysos import ModelError
from pysos.arguments import whole


def from_statespace(
    plant: Any, *, inputs: int = 0, input_delay: float = 0.0, A: Any = None, C: Any = None, delays: Any = None
) -> DelaySystem:
    """Add delays to a continuous-time ``control.StateSpace``.

    Parameters
    ----------
    plant : control.StateSpace
        Its outputs are y.
    inputs : int
        How many of its inputs, the last ones, are the control u. The others are w.
    input_delay : float
        The dead time between u and the states. D2, which weighs u, stays undelayed.
    A, C, delays
        Delayed terms to add, as in `DelaySystem`.
    """
    if not isinstance(plant, optional("control", "control").StateSpace) or plant.isdtime(strict=True):
        raise ModelError("plant must be a continuous-time control.StateSpace")
    if (split := plant.ninputs - whole("inputs", inputs)) < 0:
        raise ModelError(f"inputs is {inputs}, but plant has only {plant.ninputs}")
    (B1, B2), (D1, D2) = (np.hsplit(matrix, [split]) for matrix in (plant.B, plant.D))
    system = DelaySystem(plant.A, A, delays, B1, B2, plant.C, C, D1, D2)
    if not any(dead := as_delays(input_delay)):
        return system
    if not inputs or len(dead) != 1:
        raise ModelError("input_delay must be one number, and needs inputs of at least 1")
    late = [None] * len(system.delays) + [B2]
    return system.replace(
        delays=system.delays + dead, A=[*system.A, None], C=[*system.C, None], B2=None, B2_delayed=late
    )


def pade(system: DelaySystem, order: int = 8, controller: Law = None) -> Any:
    """Return a ``control.StateSpace`` with each delay as its Pade approximant of degrees (order - 1, order).

    Its inputs are w and then u; with a `controller` it is the closed loop, from w alone. Its
    first states are x.
    """
    model = closed_loop(system, controller).model()
    model = loop_of(system).model("wu") if controller is None else model
    measure, pieces = model.measure, dict[float, Measure]()
    terms = [Measure(measure.shape, (point,)) for point in measure.points]
    for term in (
        Measure(measure.shape),
        *terms,
        *(Measure(measure.shape, (), (k,)) for k in measure.kernels),
    ):
        span = float(f"{term.span:.12g}")
        pieces[span] = pieces[span] + term if span in pieces else term
    return optional("control", "control").ss(
        *state_space(model, list(pieces.values()), whole("order", order, 1))
    )
