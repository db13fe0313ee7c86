"""From a plant to a checked controller, by the paper's LMI or by Riccati equations."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pydelay.analysis.sizes import require_size
from pydelay.certificates.statement import stated
from pydelay.frequency.roots import is_unstable, rightmost_roots
from pydelay.synthesis.backoff import Task
from pydelay.synthesis.central_controller import central_design
from pydelay.synthesis.lmi import aimed, climbed, lmi_design
from pydelay.synthesis.results import Synthesis
from pydelay.synthesis.state_feedback_problem import Estimate
from pydelay.systems.lft import LFT
from pydelay.systems.rewriting import input_as_state, unrolled
from pydelay.systems.scaling import Scaling, choose_scaling
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pydelay.theorems.search import DEFAULT_BUDGET, Search
from pysos import ModelError, Status, TooLargeError
from pysos.arguments import positive
from pysos.threads import Threads


def _plant(system: DelaySystem) -> LFT:
    plant = lft_of(require_system(system)).without_measurement()
    if not plant.states:
        raise ModelError(
            "system has no state, so state feedback has nothing to read; "
            "hinf_norm(system, controller=K) rates a controller of your own"
        )
    if not system.inputs:
        raise ModelError("system has no control input: give B2 or B2_delayed, or use hinf_norm")
    if not system.disturbances or not system.outputs:
        raise ModelError("system needs a disturbance (B1) and an output (C0, C or D2) to have a norm")
    return unrolled(plant)


def _obstacle(plant: LFT, scaling: Scaling) -> str | None:
    """Say why no state feedback can stabilize a plant, if its chains of roots or the Hautus test show it."""
    model = scaling.scaled(plant).subsystem("wu")
    if model.difference.radius >= 1:
        return (
            f"its difference equation is not strongly stable (radius {model.difference.radius:.6g}), "
            "and state feedback does not change that"
        )
    for root in rightmost_roots(model):
        if is_unstable(root, model):
            point = np.array([root])
            inputs = model.measure.laplace(point)[0, : model.inner, model.inner + plant.disturbances :]
            pencil = np.hstack([model.characteristic(point)[0], inputs])
            if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-10 * max(np.abs(pencil).max(), 1):
                return f"no input reaches its mode at {complex(root) / scaling.time:.6g}"
    return None


def _tasks(system: DelaySystem, plant: LFT, scaling: Scaling, backoff: float) -> tuple[Task, Task]:
    """Make a delayed input a state. Return the task in the best units, and in those of the plant."""
    if not (plant.part("xry", "u").past.pattern().any() or plant.part("r", "u").pattern().any()):
        return (Task(system, plant, scaling, backoff),) * 2
    extended, states = input_as_state(plant), np.append(scaling.states, scaling.inputs)
    kept = replace(scaling, states=states, inputs=scaling.inputs / scaling.time)
    return Task(system, extended, choose_scaling(extended), backoff), Task(system, extended, kept, backoff)


def _any_lmi(task: Task, search: Search) -> Synthesis | None:
    """Return the LMI's design, if there is one within the budget."""
    try:
        result = lmi_design(task, climbed(task, search), search)
    except TooLargeError:
        return None
    return result if result.certificate else None


def _quick_lmi(task: Task, estimate: Estimate, search: Search) -> Synthesis | None:
    """Return the LMI's design if a small SDP reaches the estimated optimum."""
    if not estimate.settled:
        return None
    if (found := aimed(task, search, estimate.gamma, estimate.order_within(search.tol))) is None:
        return None
    result = lmi_design(task, found, search)
    near = result.gamma <= result.gamma_min * (1 + task.backoff) * (1 + 1e-9)
    return result if result.controller and (near or estimate.is_negligible) else None


def _designed(system: DelaySystem, backoff: float, search: Search) -> Synthesis:
    plant = _plant(system)
    fits_lmi = not plant.algebraic and not plant.part("xy", "w").past.pattern().any()
    if search.method == "lmi" and not fits_lmi:
        raise ModelError(
            "system has B1_delayed, D1_delayed, neutral or internal terms, which the LMI of synthesis does "
            "not support; leave out method, degree and cone"
        )
    scaling = choose_scaling(plant)
    if obstacle := _obstacle(plant, scaling):
        message = f"the plant cannot be stabilized: {obstacle}"
        return Synthesis(status=Status.INFEASIBLE, message=message, settled=True)
    task, in_plant_units = _tasks(system, plant, scaling, backoff)
    if search.method == "lmi":
        return lmi_design(task, climbed(task, search), search)
    search.require_room(plant)
    estimate = Estimate(scaling.scaled(plant), scaling.gain, search, min(search.tol, backoff / 5))
    if search.method == "riccati" or not fits_lmi:
        return central_design(in_plant_units, estimate, search)
    result = _quick_lmi(task, estimate, search) or central_design(in_plant_units, estimate, search)
    if result.certificate and (estimate.is_negligible or result.gamma < estimate.gamma * (1 + 5 * backoff)):
        return result
    other = _any_lmi(task, search)
    return other if other and other.gamma < result.gamma else result


@Threads()
def synthesize(
    system: DelaySystem,
    backoff: float = 0.01,
    degree: int | None = None,
    tol: float = 1e-3,
    cone: str | None = None,
    *,
    budget: int = DEFAULT_BUDGET,
    progress: bool | None = None,
    method: str = "auto",
) -> Synthesis:
    """Design state feedback that nearly minimizes the H-infinity norm from w to y.

    The certificate is checked from the returned numbers, and the exact closed loop by its roots
    and its frequency response. A plant with input delay gets a dynamic controller. A stabilizing
    controller for which no certificate is found is returned with an infinite `gamma`.

    Parameters
    ----------
    system : DelaySystem
    backoff : float
        The controller is designed for (1 + backoff) gamma_min, since gains grow without limit at
        the optimum. If no controller passes the checks there, the back-off grows and `message` says so.
    degree, tol, cone, budget, progress
        As in `hinf_norm`. gamma_min has settled when it is within `tol` of the optimum of Pade models;
        with ``method="lmi"``, when raising the degree gains less than `tol`.
    method : {"auto", "lmi", "riccati"}
        "lmi" is the paper's; it takes no neutral, internal or delayed-w terms. "riccati" certifies the
        central controller of a Pade model on the exact plant, and takes every plant. "auto" is the LMI
        if `degree` or `cone` is given, or if a small SDP reaches the optimum, and "riccati" otherwise;
        if that certifies nothing near the optimum, the LMI gets its whole budget.

    Returns
    -------
    Synthesis
        With `gamma_min`, `gamma`, `achieved`, `controller` and `method`.

    Examples
    --------
    >>> from pydelay import examples
    >>> result = synthesize(examples.b2())
    >>> round(result.gamma_min, 4), result.achieved <= result.gamma
    (0.3953, True)
    """
    search, backoff = Search(degree, tol, cone, budget, progress, method), positive("backoff", backoff)
    require_size(system, search, design=True)
    result = _designed(system, backoff, search)
    if result.controller and result.certificate:
        result.controller.gamma = result.gamma
    return stated(result, "hinf", system, result.controller)
