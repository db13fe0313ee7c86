"""Time responses."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pydelay.control.controller import Controller, loop_model
from pydelay.numerics import stepping
from pydelay.numerics.model import Model
from pydelay.systems.matrices import as_array
from pydelay.systems.system import DelaySystem
from pysos import ModelError
from pysos.arguments import positive
from pysos.display import Summary
from pysos.threads import Threads

_INTERVALS = 500
#: Limits on one run: its steps, and the multiplications in them.
_MOST_STEPS, _MOST_WORK = 300_000, 3e10


@dataclass(frozen=True, repr=False)
class Trajectory(Summary):
    """What `simulate` returns.

    Attributes
    ----------
    t : ndarray
    x, y, u, w : ndarray
        One row for each time.
    error : float
        The change that the last halving of the step made, relative to each signal's peak.
    """

    t: np.ndarray
    x: np.ndarray
    y: np.ndarray
    u: np.ndarray
    w: np.ndarray
    error: float

    def _facts(self) -> dict[str, Any]:
        return {
            "times": f"{len(self.t)}, up to {self.t[-1]:g}",
            "last x": self.x[-1],
            "error": f"{self.error:.0e}",
        }


def _signal(name: str, value: Any, size: int, extra: int = 0) -> stepping.Signal:
    """Accept None, a constant or a function of time; `extra` more entries may follow, or are zero."""

    def checked(given: Any) -> np.ndarray:
        vector = as_array(name, given).ravel()
        if len(vector) not in (1, size, size + extra):
            raise ModelError(f"{name} must have {size} entries, not {len(vector)}")
        result = np.zeros(size + extra)
        result[: max(size, len(vector))] = vector
        return result

    if not size and value is not None:
        raise ModelError(f"{name} is given, but the system has no B1")
    if not callable(value):
        constant = np.zeros(size + extra) if value is None else checked(value)
        return lambda times: np.tile(constant, (len(times), 1))
    return lambda times: np.array([checked(value(t)) for t in times.tolist()]).reshape(
        len(times), size + extra
    )


def _affordable(model: Model, end: float, step: float) -> bool:
    measure = model.measure
    lags = measure.span / step if measure.kernels else 2 * len(measure.points)
    size = stepping.ORDER**2 * measure.shape[0] * measure.shape[1]
    return (end + measure.span) / step <= _MOST_STEPS and lags * size * max(end / step, 500) <= _MOST_WORK


@Threads()
def simulate(
    system: DelaySystem,
    t: Any,
    controller: Controller | None = None,
    *,
    disturbance: Any = None,
    history: Any = None,
    tol: float = 1e-4,
) -> Trajectory:
    """Simulate a system from time 0, halving the step until the result settles.

    Parameters
    ----------
    system : DelaySystem
    t : float or increasing sequence
        The final time, or the times at which to report.
    controller : Controller, optional
        Without one, u = 0.
    disturbance : vector or function of time, optional
        It is zero before time 0.
    history : vector or function of time, optional
        The state up to and at time 0. With a dynamic controller it may go on with u, which is otherwise zero.
    tol : float
        The error to aim for, relative to each signal's peak. There is a warning if it is missed.

    Examples
    --------
    >>> system = DelaySystem(A=[-1], delays=[1])
    >>> simulate(system, [1, 2], history=1).x.round(6) + 0
    array([[ 0. ],
           [-0.5]])
    """
    model, times, tol = loop_model(system, controller), as_array("t", t), positive("tol", tol, below=1)
    times = np.linspace(0, positive("t", t), _INTERVALS + 1) if not times.ndim else times
    if times.ndim != 1 or not len(times) or times[0] < 0 or times[-1] <= 0 or (np.diff(times) <= 0).any():
        raise ModelError("t must be a final time, or a flat list of increasing times from 0 on")
    static = controller is not None and not controller.dynamic
    model = controller._loop(system, with_input=True) if controller is not None and static else model
    n, p, end = system.states, system.outputs, times[-1]
    past, w = (
        _signal("history", history, n, model.states - n),
        _signal("disturbance", disturbance, system.disturbances),
    )
    step = end / ((len(times) - 1 or 1) * -(-200 // len(times)) if times[0] == 0 else 256)
    if not _affordable(model, end, step):
        step = end / 256
    if not _affordable(model, end, step / 2):
        raise ModelError(
            f"t = {end:g} is too far from the longest delay, {model.measure.span:g}, to simulate"
        )
    previous, error = None, np.inf
    with np.errstate(all="ignore"):
        while error > tol and _affordable(model, end, step):
            result = np.hstack(stepping.integrate(model, past, w, times, step))
            if not np.isfinite(result).all():
                raise ModelError(f"the response overflows before t = {end:g}: the system is unstable")
            if previous is not None:
                peaks = np.abs(result).max(axis=0)
                error = float((np.abs(result - previous) / (peaks + 1e-9 * peaks.max() + 1e-300)).max())
            previous, step = result, step / 2
    if error > tol:
        warnings.warn(f"the simulation settled only to {error:.1e}, not to tol", RuntimeWarning, stacklevel=3)
    x, y = result[:, : model.states], result[:, model.states :]
    u = np.zeros((len(times), system.inputs)) if controller is None else y[:, p:] if static else x[:, n:]
    return Trajectory(times, x[:, :n], y[:, :p], u, w(times), error)
