"""What the commands print."""

from __future__ import annotations

import math

import numpy as np

from pydelay.analysis.results import Norm, rounded_down
from pydelay.controllers.compensator import Compensator
from pydelay.controllers.controller import Controller
from pydelay.synthesis.results import Designed, Estimation, Synthesis
from pydelay.systems.system import DelaySystem
from pysos.display import rounded_up

#: The most entries that are printed without being asked for.
_MOST_ENTRIES = 64


def _matrix(name: str, matrix: np.ndarray) -> None:
    print(f"{name} =")
    for row in matrix + 0.0:
        print("".join(f" {entry:11.5g}" for entry in row))


def print_sizes(system: DelaySystem) -> None:
    """Print the lengths of the signals, and the delays."""
    names = ["state", "disturbance", "input", "output"] + ["measurement"] * bool(system.measurements)
    sizes = ((getattr(system, f"{name}s"), name) for name in names)
    words = ", ".join(f"{size} {name.replace('input', 'control')}{'s' * (size != 1)}" for size, name in sizes)
    print(f"system: {words}; delays:", ", ".join(f"{delay:g}" for delay in system.delays) or "none")


def print_figures(result: Designed, controller: Controller | Compensator | None) -> None:
    """Print what a design achieves, and what is certified."""
    is_lmi = isinstance(result, Synthesis) and result.method != "riccati"
    name, loop = ("filter", "error") if isinstance(result, Estimation) else ("controller", "closed")
    print(
        f"gamma_min = {result.gamma_min:<12.6g}",
        "optimum of the LMI" if is_lmi else "estimate of the optimum",
    )
    proof = "no certificate" if result.certificate is None else f"certified for the {name}"
    print(f"gamma     = {rounded_up(result.gamma):<12} {proof}")
    print(f"achieved  = {result.achieved:<12.6g} norm of the exact {loop} loop")
    if isinstance(result, Estimation) and result.input_gain:
        print(f"from u    = {result.input_gain:<12.6g} gain from u to the error, not certified")
    print(result.message)
    if controller is None:
        return
    size = (
        f"order {controller.order}"
        if isinstance(controller, Compensator)
        else f"degree {result.degree}, {result.unknowns} unknowns"
    )
    print(f"{size}; rightmost {loop}-loop root {result.rightmost_root:.5g}")


def _state_feedback(controller: Controller) -> tuple[str, dict[str, np.ndarray]]:
    left, state = ("du/dt", "(x, u)") if controller.dynamic else ("u", "x")
    matrices = {"K0": controller.K0}
    for i, delay in enumerate(controller.delays):
        matrices[f"K1[{i}], at delay {delay:g},"] = controller.K1[i]
        integral = controller.K2[i].laplace(np.zeros(1))[0].real
        matrices[f"K2[{i}], a function of s, integrated over [-{delay:g}, 0],"] = integral
    formula = (
        f"{left} = K0 {state}(t) + sum K1[i] {state}(t - tau_i) + sum integral K2[i](s) {state}(t + s) ds"
    )
    return formula, matrices


def print_controller(result: Designed, controller: Controller | Compensator, is_asked: bool) -> None:
    """Print a controller's or a filter's formula, and its matrices if they are small or asked for."""
    if isinstance(controller, Compensator):
        reads, gives = ("(m, u)", "estimate of y") if isinstance(result, Estimation) else ("m", "u")
        formula = f"dz/dt = A z + B {reads}, {gives} = C z + D {reads}"
        matrices = {key: getattr(controller, key) for key in ("ABCD" if controller.order else "D")}
    else:
        formula, matrices = _state_feedback(controller)
    print(formula)
    if (entries := sum(matrix.size for matrix in matrices.values())) > _MOST_ENTRIES and not is_asked:
        print(f"--gains prints the {len(matrices)} matrices, which have {entries} entries")
        return
    for name, matrix in matrices.items():
        _matrix(name, matrix)


def bounds(result: Norm) -> str:
    """Describe the bracket of a norm."""
    if math.isinf(result.lower):
        return result.message
    if result.frequency is None:
        source = "by quadrature"
    elif math.isinf(result.frequency):
        source = "at high frequencies"
    else:
        source = f"attained at frequency {result.frequency:.6g}"
    lower, upper = rounded_down(result.lower), rounded_up(result.gamma)
    return f"at least {lower} ({source}), at most {upper} ({result.message})"
