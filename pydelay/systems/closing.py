"""Closing the loop round a plant, with a controller of any kind."""

from __future__ import annotations

from typing import Protocol, TypeAlias, TypeGuard, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike

from pydelay.systems.interconnection import closed, static, wired
from pydelay.systems.lft import LFT
from pydelay.systems.matrices import as_matrix
from pydelay.systems.measure import Measure
from pydelay.systems.operands import as_lft, is_system
from pydelay.systems.system import DelaySystem, lft_of, require_system, system_of
from pysos import ModelError


@runtime_checkable
class ClosesOwnLoop(Protocol):
    """A controller or a filter that knows which signals of a plant it reads, and which it drives."""

    def _loop(self, system: DelaySystem) -> LFT:
        """Return the closed loop, with the signals that `closed_loop` describes."""

    def _transfer(self) -> LFT | Measure:
        """Return the controller alone: an LFT, or for state feedback the measure of its gains."""


#: A gain matrix, one of our controllers or filters, or a system from m to u: ours or python-control's.
ControllerLike: TypeAlias = ClosesOwnLoop | DelaySystem | ArrayLike | None


def _closes_own_loop(controller: object) -> TypeGuard[ClosesOwnLoop]:
    # A controller's class has the same methods as a controller, and must be refused like any other object.
    return isinstance(controller, ClosesOwnLoop) and not isinstance(controller, type)


def controller_as_system(
    system: DelaySystem, controller: ClosesOwnLoop | DelaySystem | ArrayLike
) -> DelaySystem:
    """Return a controller as a system of its own. It must not be state feedback with memory."""
    if isinstance(controller, DelaySystem):
        return controller
    if _closes_own_loop(controller) and isinstance(lft := controller._transfer(), LFT):
        return system_of(lft)
    if is_system(controller):
        return system_of(as_lft("controller", controller))
    return DelaySystem(
        D1=as_matrix("controller", controller, (system.inputs, system.measurements or system.states))
    )


def closed_loop(system: DelaySystem, controller: ControllerLike) -> LFT:
    """Return the closed loop from w to y, whose m stacks the plant's x, m and u.

    The plant's states come first. Without a controller u is zero, unless the plant has no w: then u takes
    the place of w.
    """
    n, m, u = require_system(system).states, system.measurements, system.inputs
    plant, signals = lft_of(system, with_state=True), np.eye(n + m)
    if controller is None:
        if system.disturbances or not u:
            return closed(plant, static(Measure((u, 0))), signals[:0])
        y, measured, given = np.split(np.eye(plant.outputs + n + m + u), np.cumsum([plant.outputs, n + m]))
        return wired([plant], np.vstack([given, y, measured, given]), u, plant.outputs)
    if _closes_own_loop(controller):
        return controller._loop(system)
    if not u:
        raise ModelError("controller is given, but system has no control input: give B2, or use feedback()")
    reads, name = (signals[n:], "m") if m else (signals, "x")
    K = lft_of(controller_as_system(system, controller))
    K = K.between("w" if K.disturbances else "u")
    if (K.disturbances, K.outputs) != (len(reads), u):
        raise ModelError(
            f"controller has {K.disturbances} inputs and {K.outputs} outputs, "
            f"but system has {len(reads)} entries in {name} and {u} in u"
        )
    return closed(plant, K, reads)
