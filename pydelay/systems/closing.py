"""Closing the loop round a plant, with a controller of any kind."""

from __future__ import annotations

from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from pydelay.controllers.compensator import Compensator
from pydelay.controllers.controller import Controller
from pydelay.systems.interconnection import closed, static, wired
from pydelay.systems.lft import LFT
from pydelay.systems.matrices import as_matrix
from pydelay.systems.measure import Measure
from pydelay.systems.operands import as_lft, is_system
from pydelay.systems.system import DelaySystem, lft_of, require_system, system_of
from pysos import ModelError

#: A gain matrix, one of our controllers or filters, or a system from m to u: ours or python-control's.
ControllerLike: TypeAlias = Controller | Compensator | DelaySystem | ArrayLike | None


def law_as_system(system: DelaySystem, controller: Compensator | DelaySystem | ArrayLike) -> DelaySystem:
    """Return a controller that has no memory of x as a system of its own."""
    if isinstance(controller, DelaySystem):
        return controller
    if isinstance(controller, Compensator):
        return system_of(controller._law())
    if is_system(controller):
        return system_of(as_lft("controller", controller))
    return DelaySystem(
        D1=as_matrix("controller", controller, (system.inputs, system.measurements or system.states))
    )


def closed_loop(system: DelaySystem, controller: ControllerLike) -> LFT:
    """Return the loop from w to y whose m stacks the plant's x, m and u. The plant's states come first.

    Without a controller u is zero; but a plant that has u and no w is seen from u.
    """
    n, m, u = require_system(system).states, system.measurements, system.inputs
    plant, signals = lft_of(system, with_state=True), np.eye(n + m)
    if controller is None:
        if system.disturbances or not u:
            return closed(plant, static(Measure((u, 0))), signals[:0])
        y, measured, given = np.split(np.eye(plant.outputs + n + m + u), np.cumsum([plant.outputs, n + m]))
        return wired([plant], np.vstack([given, y, measured, given]), u, plant.outputs)
    if isinstance(controller, (Controller, Compensator)):
        return controller._loop(system)
    if not u:
        raise ModelError("controller is given, but system has no control input: give B2, or use feedback()")
    reads, name = (signals[n:], "m") if m else (signals, "x")
    law = lft_of(law_as_system(system, controller))
    law = law.between("w" if law.disturbances else "u")
    if (law.disturbances, law.outputs) != (len(reads), u):
        raise ModelError(
            f"controller has {law.disturbances} inputs and {law.outputs} outputs, "
            f"but system has {len(reads)} entries in {name} and {u} in u"
        )
    return closed(plant, law, reads)
