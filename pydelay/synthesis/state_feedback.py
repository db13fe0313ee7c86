"""H-infinity state feedback: the choice between the paper's LMI and Riccati equations.

With ``method="auto"``, up to three methods are run by the driver, the cheapest first.

1. The LMI, for the first target alone, if a small SDP reaches the optimum that Pade models estimate.
2. The central controllers of those Pade models.
3. The LMI with its whole budget.

The search stops at the first whose certified gamma is within five back-offs of the estimate. If none is, the
least gamma is returned. A plant that the LMI does not support gets the second method alone.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pydelay.analysis.sizes import require_size
from pydelay.frequency.roots import is_unstable, rightmost_roots
from pydelay.synthesis.central_controller import CentralControllers
from pydelay.synthesis.driver import design
from pydelay.synthesis.hautus import unstabilizable_root
from pydelay.synthesis.lmi import LmiControllers, degree_near_estimate, degrees_until_settled
from pydelay.synthesis.pade_models import Estimate
from pydelay.synthesis.results import Synthesis
from pydelay.synthesis.state_feedback_problem import StateFeedbackProblem, Task
from pydelay.systems.lft import LFT
from pydelay.systems.rewriting import input_as_state, with_series_delays_summed
from pydelay.systems.scaling import Scaling, choose_scaling
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pydelay.theorems.search import DEFAULT_BUDGET, Search
from pysos import ModelError, Status, TooLargeError
from pysos.arguments import positive
from pysos.threads import Threads

#: Within so many back-offs of the estimate, a design is not worth the cost of the LMI's whole budget.
_NEAR = 5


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
    return with_series_delays_summed(plant)


def _obstacle(plant: LFT, scaling: Scaling) -> str | None:
    """Say why no state feedback can stabilize a plant, if its chains of roots or the Hautus test show it."""
    model = (scaled := scaling.scaled(plant)).subsystem("wu")
    if model.difference.radius >= 1:
        return (
            f"its difference equation is not strongly stable (radius {model.difference.radius:.6g}), "
            "and state feedback does not change that"
        )
    unstable = np.array([root for root in rightmost_roots(model) if is_unstable(root, model)], complex)
    if (root := unstabilizable_root(scaled, unstable)) is not None:
        return f"no input reaches its mode at {root / scaling.time:.6g}"
    return None


def _tasks(system: DelaySystem, plant: LFT, scaling: Scaling, backoff: float) -> tuple[Task, Task]:
    """Return the tasks of the LMI and of the Riccati design, with a delayed input made a state.

    The LMI gets the best units for that larger plant. The other keeps the units of the estimate, whose
    weights it shares.
    """
    if not (plant.part("xry", "u").past.pattern().any() or plant.part("r", "u").pattern().any()):
        return (Task(system, plant, scaling, backoff),) * 2
    extended, states = input_as_state(plant), np.append(scaling.states, scaling.inputs)
    kept = replace(scaling, states=states, inputs=scaling.inputs / scaling.time)
    return Task(system, extended, choose_scaling(extended), backoff), Task(system, extended, kept, backoff)


def _by_lmi(task: Task, search: Search) -> Synthesis:
    return design(LmiControllers(task, degrees_until_settled(task, search), search), Synthesis)


def _by_each_method(
    for_lmi: Task, for_riccati: Task, estimate: Estimate[StateFeedbackProblem], search: Search
) -> Iterator[Synthesis]:
    """Yield the results of the three methods in turn. Those of the LMI count only if they are certified."""
    if estimate.settled:
        order = estimate.order_within(search.tol)
        if degrees := degree_near_estimate(for_lmi, search, estimate.gamma, order):
            result = design(LmiControllers(for_lmi, degrees, search, first_only=True), Synthesis)
            if result.certificate:
                yield result
    yield design(CentralControllers(for_riccati, estimate, search), Synthesis)
    try:
        result = _by_lmi(for_lmi, search)
    except TooLargeError:
        return
    if result.certificate:
        yield result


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
    for_lmi, for_riccati = _tasks(system, plant, scaling, backoff)
    if search.method == "lmi":
        return _by_lmi(for_lmi, search)
    search.require_room(plant)
    estimate = Estimate(
        StateFeedbackProblem.regularized(scaling.scaled(plant)), scaling.gain, search, backoff
    )
    if search.method == "riccati" or not fits_lmi:
        return design(CentralControllers(for_riccati, estimate, search), Synthesis)
    results = []
    for result in _by_each_method(for_lmi, for_riccati, estimate, search):
        is_near = estimate.problem.is_negligible or result.gamma < estimate.gamma * (1 + _NEAR * backoff)
        if result.certificate and is_near:
            return result
        results.append(result)
    return min(results, key=lambda result: result.gamma)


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

    `gamma` is certified for the very controller that is returned, on the exact plant. A plant with input
    delay gets a dynamic controller. A stabilizing controller for which no certificate is found is returned
    with an infinite `gamma`.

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
    return _designed(system, backoff, search)
