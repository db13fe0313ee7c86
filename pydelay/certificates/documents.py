"""Writing a certificate: the user's plant, the controller, the claim, and the functional in their units."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pydelay import legendre
from pydelay.controllers.controller import Controller
from pydelay.files.systems import system_document
from pydelay.systems.closing import ControllerLike, controller_as_system
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import DelaySystem
from pydelay.verify.checker import check
from pydelay.verify.reading import ESTIMATES, FORMAT, VERSION, BadFile
from pysos import ModelError
from pysos.threads import Threads

Document = dict[str, object]


class History(NamedTuple):
    """A channel in scaled units: its tap on the loop's (x, r, w), and its multiplier at -tau and at 0."""

    delay: float
    tap: np.ndarray
    moments: int
    far: np.ndarray
    near: np.ndarray
    #: The matrix that takes a row on (x, r, w) to the same row on this channel's signal.
    reads: np.ndarray


class Reduction(NamedTuple):
    """The system whose minimal part was analyzed, and whether a controller closed its loop first."""

    system: DelaySystem
    closed_loop: bool


def kernel_document(kernel: Piecewise) -> Document:
    """Return the arrays of a kernel."""
    return {key: getattr(kernel, key).tolist() for key in ("edges", "coefficients", "right")}


def signal_names(
    loop: LFT, system: DelaySystem, controller: DelaySystem | None, has_memory: bool, transposed: bool = False
) -> list[tuple[str, int]]:
    """Return the signal and the entry that a certificate calls each of a closed loop's (x, r, w).

    `controller` is given if it is a system, and `has_memory` tells that it is state feedback with memory.
    """
    n, sizes = system.states, {"y": system.outputs, "x": system.states, "m": system.measurements}
    outputs = [(name, k) for name, size in sizes.items() for k in range(size)]
    names = {"0.x": "x", "0.r": "r", "1.x": "K.x", "1.r": "K.r", "1.out": "u" if has_memory else "K.y"}
    names |= {"z": "z"}
    found = [("z", k) if k < n else ("K.z", k - n) for k in range(loop.states)]
    found += [outputs[k] if name == "0.out" else (names[name], k) for name, k in loop.labels]
    if transposed:
        return found + [("y", k) for k in range(loop.disturbances)]
    seen_from_u = controller is None and not has_memory and not system.disturbances
    return found + [("u" if seen_from_u else "w", k) for k in range(loop.disturbances)]


def tap_document(tap: np.ndarray, names: Sequence[tuple[str, int]], sizes: dict[str, int]) -> Document:
    """Sort the columns of a tap by the names of their signals, and leave out those that are zero."""
    parts = {
        name: np.zeros((len(tap), sizes[name])) for (name, _), column in zip(names, tap.T) if column.any()
    }
    for (name, k), column in zip(names, tap.T):
        if name in parts:
            parts[name][:, k] += column
    return {name: part.tolist() for name, part in parts.items()}


def signal_sizes(system: DelaySystem, controller: DelaySystem | None) -> dict[str, int]:
    """Return the length of each signal that a tap may read."""

    def own(part: DelaySystem) -> dict[str, int]:
        inner = part._layout.internal
        return part._layout.sizes | {"z": part.states, "r": 0 if inner is None else inner.size}

    return own(system) | (
        {"K.z": system.inputs} if controller is None else {f"K.{k}": n for k, n in own(controller).items()}
    )


def _units(scaling: Scaling, size: int) -> np.ndarray:
    return np.concatenate([scaling.states, scaling.algebraic, np.full(size, scaling.disturbance)])[:size]


def functional_document(
    X: np.ndarray,
    histories: Sequence[History],
    scaling: Scaling,
    names: Sequence[tuple[str, int]],
    sizes: dict[str, int],
) -> Document:
    """Write a functional on x and orthonormal moments in the user's units, and for plain moments."""
    units = _units(scaling, len(names))
    factors, channels = [1 / scaling.states], []
    for delay, tap, moments, *ends, _ in histories:
        factors.append(np.repeat(legendre.near_values(delay * scaling.time, moments), len(tap)))
        far, near = (((S + S.T) * (scaling.output**2 / 2)).tolist() for S in ends)
        taps = tap_document(tap[:, : len(names)] / units, names, sizes)
        channels.append({"delay": delay, "tap": taps, "moments": moments, "far": far, "near": near})
    factor = np.concatenate(factors) * scaling.output * np.sqrt(scaling.time)
    return {"channels": channels, "X": ((X + X.T) / 2 * np.outer(factor, factor)).tolist()}


def states_document(states: Measure, scaling: Scaling, histories: Sequence[History]) -> list[list[float]]:
    """Write as a matrix on eta the user's states, which are given as a measure of a loop's (x, r, w)."""
    n, parts = len(scaling.states), []
    for history in histories:
        series, reads = np.zeros((history.moments, n, len(history.tap))), history.reads
        for kernel in states.kernels:
            if math.isclose(-kernel.edges[0], history.delay, rel_tol=1e-12):
                terms = kernel.coefficients[0, : history.moments] @ kernel.right * _units(scaling, len(reads))
                series[: len(terms)] += terms @ reads
        parts.append(np.hstack(list(series)))
    return np.hstack([states.now[:, :n], *parts]).tolist()


def document(
    claim: str,
    gamma: float | None,
    system: DelaySystem,
    controller: Document | None,
    reduced_from: Reduction | None = None,
) -> Document:
    """Return all the keys of a file but its functional, with the oldest version that can state the claim."""
    version = VERSION if claim in ESTIMATES or reduced_from else 1
    found: Document = {"format": FORMAT, "version": version, "claim": claim, "gamma": gamma}
    found |= {"system": system_document(system), "controller": controller}
    if reduced_from:
        found["reduced_from"] = reduced_from._asdict() | {"system": system_document(reduced_from.system)}
    return found


def independent_values(tap: np.ndarray, loop: LFT) -> np.ndarray:
    """Return an orthonormal basis of the values that a channel's signal can take.

    They may span less than the whole space, since algebraic signals can depend on each other linearly.
    """
    r, (height, width) = loop.places("r"), loop.measure.shape
    tap, past = tap[:, :width], loop.measure.past
    left = tap[:, r] @ np.eye(height)[r]
    parts = [np.delete(tap + left @ loop.measure.now, r, 1), *(left @ matrix for _, matrix in past.points)]
    parts += [np.hstack(left @ np.concatenate(kernel.coefficients)) for kernel in past.kernels]
    span = linalg.orth(np.hstack(parts), rcond=1e-13)
    return span if 0 < span.shape[1] < len(tap) else np.eye(len(tap))


def controller_document(
    system: DelaySystem, controller: ControllerLike
) -> tuple[Document | None, DelaySystem | None]:
    """Return a controller as the file holds it, and as a system unless it is state feedback with memory."""
    if not isinstance(controller, Controller):
        found = None if controller is None else controller_as_system(system, controller)
        return None if found is None else system_document(found), found
    kernels = [kernel_document(kernel) for kernel in controller.K2]
    gains = {"K0": controller.K0.tolist(), "K1": [K.tolist() for K in controller.K1], "K2": kernels}
    return {"delays": list(controller.delays), "dynamic": controller.dynamic, **gains}, None


def require_distinct(delays: Iterable[float]) -> None:
    """Refuse two delays that differ only by rounding."""
    for a, b in pairwise(sorted(set(map(float, delays)))):
        if math.isclose(a, b, rel_tol=1e-12):
            raise ModelError(
                f"the delays {a!r} and {b!r} differ only by rounding, so the search took them for one, "
                "which a proof cannot; make them equal"
            )


@Threads()
def require_proved(content: Document) -> Document:
    """Return the content of a file if the independent checker proves it, and otherwise give its reason."""
    try:
        if outcome := check(content):
            return content
        reason = outcome.reason
    except BadFile as error:
        reason = str(error)
    raise ModelError(f"this certificate has no proof without rounding: {reason}")
