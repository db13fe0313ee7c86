"""From a plant to a checked controller."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pydelay.control.controller import Controller
from pydelay.numerics.frequency import peak_gain
from pydelay.numerics.roots import is_unstable, rightmost_roots
from pydelay.operators.plants import loop_operators
from pydelay.search.ladder import DEFAULT_BUDGET, Ladder
from pydelay.search.results import Certificate, Synthesis
from pydelay.systems.loop import Loop
from pydelay.systems.rewriting import input_as_state
from pydelay.systems.scaling import Scaling, choose_scaling
from pydelay.systems.system import DelaySystem, loop_of, require_system, system_of
from pydelay.theorems.synthesis import dissipation, least_gamma, moderate_gains
from pysos import ModelError, Status
from pysos.arguments import positive
from pysos.threads import Threads

#: A scaled gamma_min below this is taken for zero, from which no relative back-off leads away.
_NEGLIGIBLE = 1e-6
#: What is tried in turn: multiples of the back-off, and then scaled norms.
_RETREATS, _LAST_RESORTS = (1, 2, 4, 16, 100), (1e-2, 1e-1, 1.0)


def _unreachable_root(scaled: Loop) -> complex | None:
    """Return an unstable root that no input can move, by the Hautus test."""
    model, n = scaled.model("wu"), scaled.states
    for root in rightmost_roots(model):
        if is_unstable(root, model):
            rows = model.measure.laplace(np.array([root]))[0, :n]
            pencil = np.hstack([root * np.eye(n) - rows[:, :n], rows[:, n + scaled.disturbances :]])
            if np.linalg.svd(pencil, compute_uv=False)[-1] < 1e-10 * max(np.abs(pencil).max(), 1):
                return complex(root)
    return None


def _checked_design(
    system: DelaySystem, plant: Loop, scaling: Scaling, gamma: float, degree: int, ladder: Ladder
) -> dict[str, Any] | None:
    """Solve the second program, and return its controller if the certificate and the exact loop both pass."""
    scaling = scaling.with_gain(gamma)
    scaled = scaling.scaled(plant)
    operators = loop_operators(scaled)
    weights = np.linalg.svd(scaled.part("y", "u").now, compute_uv=False)
    singular = (weights > 1e-6).sum() < scaled.inputs
    design = moderate_gains(operators, degree, ladder.cone, 1.0, singular)
    solution = ladder.solve(design.program, "controller", degree, 1e-9, gap=0.01)
    if not solution.has_values:
        return None
    P, Z = solution[design.P], solution[design.Z]
    certificate = Certificate(system_of(scaled), scaling, P, dissipation(operators, P, Z, 1.0), Z)
    if not (P.preserves_domain() and certificate.check()):
        return None
    controller = Controller._from_scaled(Z, P, system, scaling, plant.states > system.states)
    loop = controller._loop(system).model()
    roots = rightmost_roots(loop)
    if is_unstable(roots[0], loop) or (achieved := peak_gain(loop, roots)[0]) > gamma:
        return None
    return {
        "certificate": certificate,
        "controller": controller,
        "achieved": achieved,
        "rightmost_root": complex(roots[0]),
    }


@Threads()
def synthesize(
    system: DelaySystem,
    backoff: float = 0.01,
    degree: int | None = None,
    tol: float = 1e-3,
    cone: str = "moment",
    *,
    budget: int = DEFAULT_BUDGET,
    progress: bool | None = None,
) -> Synthesis:
    """Design state feedback that nearly minimizes the H-infinity norm from w to y.

    The certificate is checked from the returned numbers, and the exact closed loop by its roots
    and its frequency response. A plant with input delay gets a dynamic controller.

    Parameters
    ----------
    system : DelaySystem
    backoff : float
        The controller is designed for (1 + backoff) gamma_min, since gains grow without limit at
        the optimum. If no controller passes the checks there, the back-off grows and `message` says so.
    degree, tol, cone, budget, progress
        As in `hinf_norm`. The degree has settled when raising it gains less than `tol`.

    Returns
    -------
    Synthesis
        With `gamma_min`, `gamma`, `achieved` and `controller`.

    Examples
    --------
    >>> from pydelay import examples
    >>> result = synthesize(examples.b2())
    >>> round(result.gamma_min, 4), result.achieved <= result.gamma
    (0.3953, True)
    """
    ladder, backoff = Ladder(degree, tol, cone, budget, progress, "lmi"), positive("backoff", backoff)
    plant = loop_of(require_system(system)).without_measurement()
    if not plant.states:
        raise ModelError(
            "system has no state, so state feedback has nothing to read; "
            "hinf_norm(system, controller=K) rates a controller of your own"
        )
    if not system.inputs:
        raise ModelError("system has no control input: give B2 or B2_delayed, or use hinf_norm")
    if plant.algebraic or plant.part("xy", "w").past.pattern().any():
        raise ModelError(
            "system has B1_delayed, D1_delayed, neutral or internal terms, which synthesis does not support; "
            "analysis and simulation do"
        )
    if not system.disturbances or not system.outputs:
        raise ModelError("system needs a disturbance (B1) and an output (C0, C or D2) to have a norm")
    scaling = choose_scaling(plant)
    if (root := _unreachable_root(scaling.scaled(plant))) is not None:
        message = f"the plant cannot be stabilized: no input reaches its mode at {root / scaling.time:.6g}"
        return Synthesis(status=Status.INFEASIBLE, message=message, settled=True)
    if plant.part("xy", "u").past.pattern().any():
        scaling = choose_scaling(plant := input_as_state(plant))
    floor, optima, settled = _NEGLIGIBLE * scaling.gain, dict[int, float](), False

    def design(degree: int) -> Synthesis | None:
        targets = [least * (1 + backoff * retreat) for retreat in _RETREATS if least >= floor]
        for gamma in targets + [
            g * scaling.gain for g in _LAST_RESORTS if g * scaling.gain > max(targets, default=0)
        ]:
            if found := _checked_design(system, plant, scaling, gamma, degree, ladder):
                notes = ["certified, and checked on the exact closed loop"]
                if least < floor:
                    notes.append(
                        "gamma_min is zero or nearly so, and a smaller gamma would need larger gains"
                    )
                elif gamma > least * (1 + backoff):
                    notes.append("gamma is further from gamma_min than the back-off, where no design passed")
                if not settled and ladder.stopped:
                    notes.append(f"gamma_min had not settled at degree {max(optima)}: {ladder.stopped}")
                return Synthesis(
                    status=Status.OPTIMAL,
                    message="; ".join(notes),
                    settled=settled,
                    degree=degree,
                    method="lmi",
                    history=tuple(ladder.history),
                    gamma_min=least,
                    gamma=gamma,
                    **found,
                )
        return None

    for degree in ladder.degrees(scaling.scaled(plant), preserves_domain=True):
        previous = min(optima.values(), default=math.inf)
        units = scaling.with_gain(max(previous, floor))
        operators = loop_operators(units.scaled(plant))
        solution = ladder.solve(
            least_gamma(operators, degree, cone), "gamma_min", degree, min(tol / 100, 1e-5), unit=units.gain
        )
        if solution.has_values and solution.residuals.gap < 0.01:
            optima[degree] = max(solution.objective + solution.residuals.objective_error, 0.0) * units.gain
            ladder.has_bound = True
            settled = abs(previous - optima[degree]) <= tol * optima[degree] or optima[degree] < floor
            if settled := settled or not operators.space.delays:
                break
    least = min(optima.values(), default=math.inf)
    # The lowest degree that loses little of the back-off is the cheapest, and the best conditioned.
    adequate = [d for d in optima if optima[d] <= max(least * (1 + backoff / 10), floor)]
    for chosen in adequate[:2]:
        if result := design(chosen):
            return result
    message = f"no controller was found up to degree {degree}, which does not prove that there is none. "
    message += ladder.stopped
    return Synthesis(
        status=Status.UNKNOWN, message=message.strip(), history=tuple(ladder.history), gamma_min=least
    )
