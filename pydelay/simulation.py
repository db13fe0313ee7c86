"""Time responses."""

from __future__ import annotations

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from pydelay.control.closing import closed_loop
from pydelay.control.controller import Controller
from pydelay.numerics import inputs, meshes
from pydelay.numerics.model import Model
from pydelay.numerics.series import ORDER, Series
from pydelay.systems.matrices import as_array
from pydelay.systems.system import DelaySystem
from pysos import ModelError
from pysos.arguments import positive
from pysos.display import Summary
from pysos.threads import Threads

_INTERVALS = 500
#: Times that differ by this part of the run and its history are taken for one.
_CLOSE = 4e-15
_MUTABLE = np.ndarray, list


@dataclass(frozen=True, repr=False)
class Trajectory(Summary):
    """What `simulate` returns.

    Attributes
    ----------
    t : ndarray
    x, y, u, w : ndarray
        One row for each time.
    error : float
        The largest change that halving every step made anywhere in the run, relative to each
        signal's peak; or the misfit of the inputs, if that is larger.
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


def _signal(name: str, value: Any, size: int, extra: int = 0) -> inputs.Signal:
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

    def sample(times: np.ndarray) -> np.ndarray:
        # A function may hand back the same array or list each time, filled anew.
        given = [v.copy() if isinstance(v, _MUTABLE) else v for v in map(value, times.tolist())]
        result = np.zeros((len(times), size + extra))
        try:
            batch = np.array(given).reshape(len(given), -1)
        except (ValueError, TypeError):
            batch = np.zeros((0, 0))
        if batch.dtype.kind in "biuf" and batch.shape[1] in (1, size, size + extra):
            result[:, : max(size, batch.shape[1])] = as_array(name, batch)
        elif given:
            result[:] = [checked(np.array(v) if type(v) in (int, float, bool) else v) for v in given]
        return result

    return sample


def _outputs(
    model: Model, response: Series, past: Series, history: inputs.Signal, w: inputs.Signal, times: np.ndarray
) -> np.ndarray:
    """Return (x, y), with the values that the inputs give directly taken from the inputs themselves."""
    n, result, first = model.states, response(times), times == 0
    outputs, start = model.measure.part(slice(n, None), slice(None)), history(np.zeros(1))[0]
    result[first, :n], result[first, n:] = start, 0
    for delay, matrix in outputs.points:
        if matrix[:, n:].any():
            result[times >= delay, n:] += w(times[times >= delay] - delay) @ matrix[:, n:].T
        result[first, n:] += matrix[:, :n] @ history(np.array([-delay]) + 0.0)[0]
        if delay:
            result[times == delay, n:] += matrix[:, :n] @ (start - past(np.zeros(1))[0])
    for kernel in outputs.kernels:
        nodes, left = kernel.masses(past.edges, ORDER)
        result[first, n:] += np.einsum("kab,kb->a", left, past(nodes) @ kernel.right[:, :n].T)
    return result


@Threads()
def simulate(
    system: DelaySystem,
    t: Any,
    controller: Controller | None = None,
    *,
    disturbance: Any = None,
    history: Any = None,
    tol: float = 1e-4,
    breakpoints: Any = None,
) -> Trajectory:
    """Simulate a system from time 0, refining the steps until the result settles.

    The steps follow the system's roots and the inputs, and of `t` they depend on the last time alone.
    A function is searched for jumps and pulses down to 1e-5 of the run, or for `history` of the
    longest delay.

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
    breakpoints : sequence, optional
        Times at which `disturbance`, or before 0 `history`, may jump. Give both ends of a pulse
        that is too short to be found.

    Raises
    ------
    ModelError
        If the response overflows, or the run is too long for the steps that it needs.

    Examples
    --------
    >>> system = DelaySystem(A=[-1], delays=[1])
    >>> simulate(system, [1, 2], history=1).x.round(6) + 0
    array([[ 0. ],
           [-0.5]])
    """
    model, times, tol = (
        closed_loop(system, controller).model(),
        as_array("t", t),
        positive("tol", tol, below=1),
    )
    times = np.linspace(0, positive("t", t), _INTERVALS + 1) if not times.ndim else times
    if times.ndim != 1 or not len(times) or times[0] < 0 or times[-1] <= 0 or (np.diff(times) <= 0).any():
        raise ModelError("t must be a final time, or a flat list of increasing times from 0 on")
    static = controller is not None and not controller.dynamic
    if static:
        loop = closed_loop(system, controller)
        rows = np.delete(loop.places("xrym"), loop.places("m")[: -system.inputs])
        model = Model(loop.states, loop.measure.part(rows, slice(None)), loop.algebraic)
    n, p, end = system.states, system.outputs, times[-1]
    past, w = (
        _signal("history", history, n, model.states - n),
        _signal("disturbance", disturbance, system.disturbances),
    )
    known, span = (
        as_array("breakpoints", () if breakpoints is None else breakpoints).ravel(),
        model.measure.span,
    )
    if end < 1e-7 * span:
        raise ModelError(f"t = {end:g} is too far from the longest delay, {span:g}, to simulate")
    close = _CLOSE * (end + span)

    def read(given: Any, signal: inputs.Signal, low: float, high: float) -> inputs.Input:
        if callable(given) and high - low > 100 * close:
            return inputs.fit(signal, low, high, known, max(tol / 30, 1e-13), close)
        return inputs.constant(signal(np.array([high]))[0], min(low, high - 100 * close), high)

    before, forcing = read(history, past, -span, 0.0), read(disturbance, w, 0.0, end)
    try:
        with np.errstate(all="ignore"):
            response, error = meshes.respond(model, before, past(np.zeros(1))[0], forcing, tol, close)
    except OverflowError:
        raise ModelError(f"the response overflows before t = {end:g}: the system is unstable") from None
    except meshes.TooLong:
        raise ModelError(
            f"t = {end:g} is too long to simulate: its oscillations or its inputs need too many steps"
        ) from None
    if (error := max(error, before.error, forcing.error)) > tol:
        warnings.warn(f"the simulation settled only to {error:.1e}, not to tol", RuntimeWarning, stacklevel=3)
    result = _outputs(model, response, before.series, past, w, times)
    x, y = result[:, : model.states], result[:, model.states :]
    u = np.zeros((len(times), system.inputs)) if controller is None else y[:, p:] if static else x[:, n:]
    return Trajectory(times, x[:, :n], y[:, :p], u, w(times), error)
