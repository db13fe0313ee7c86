"""Converting to and from python-control: adding delays to its systems, and replacing ours by Pade models."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from pydelay.extras import optional
from pydelay.systems.closing import ControllerLike, closed_loop
from pydelay.systems.connect import delay
from pydelay.systems.layout import as_delays
from pydelay.systems.measure import Measure
from pydelay.systems.pade import history_basis, upwind_model
from pydelay.systems.system import DelaySystem, Matrices, Matrix, lft_of, require_system
from pysos import ModelError
from pysos.arguments import whole
from pysos.memory import require_memory

if TYPE_CHECKING:
    from control import StateSpace

#: The bytes for each entry of a Pade model's A, with its copies.
_ENTRY = 25


def from_statespace(
    plant: StateSpace,
    *,
    inputs: int = 0,
    input_delay: float = 0.0,
    A: Matrices = None,
    C: Matrices = None,
    delays: Matrix = None,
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
        If there is no u, it is the dead time of w, on all its ways to y.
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
    if len(dead) != 1:
        raise ModelError("input_delay must be one number; for one to each input, multiply by delay([...])")
    if not inputs:
        return system * delay(dead[0])
    late = [None] * len(system.delays) + [B2]
    return system.replace(
        delays=system.delays + dead, A=[*system.A, None], C=[*system.C, None], B2=None, B2_delayed=late
    )


def _pieces(measure: Measure) -> list[Measure]:
    """Split a measure into one for each delay; delays that differ by rounding are one."""
    pieces: dict[float, Measure] = {}
    for term in [Measure(measure.shape), *measure.terms()]:
        span = float(f"{term.span:.12g}")
        pieces[span] = pieces[span] + term if span in pieces else term
    return list(pieces.values())


def pade(system: DelaySystem, order: int = 8, controller: ControllerLike = None) -> StateSpace:
    """Return a ``control.StateSpace`` with each delay as its Pade approximant of degrees (order - 1, order).

    Its inputs are w and then u, and its outputs y and then m, as ``control.hinfsyn`` expects. With a
    `controller` it is the closed loop, from w to y. Its first states are x, less the sum of
    A_neutral[i] x(t - tau_i).

    Raises
    ------
    pysos.TooLargeError
        If the model cannot fit in memory.
    """
    if controller is None:
        lft = lft_of(require_system(system)).subsystem("wu", "ym")
    else:
        lft = closed_loop(system, controller).subsystem()
    order, pieces = whole("order", order, 1), _pieces(lft.measure)
    side = lft.states + order * max(sum(len(history_basis(piece)) for piece in pieces), 1)
    advice = "Lower the order, or the number of states and of delayed signals"
    require_memory(_ENTRY * min(side, 1e100) ** 2.0, f"a Pade model of order {order}", advice)
    A, B, C, D = upwind_model(lft, pieces, order)
    control = optional("control", "control")
    try:
        return control.ss(A, B, C, D, dt=0)
    except ValueError:
        if B.shape[1]:
            raise
        raise ModelError("system has no input, and python-control refuses it without one: give B1") from None
