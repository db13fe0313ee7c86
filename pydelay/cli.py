"""The command line."""

from __future__ import annotations

import argparse
import dataclasses
import math
import sys
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pydelay import examples, plots
from pydelay.control.closing import closed_loop
from pydelay.control.compensator import Compensator
from pydelay.control.controller import Controller
from pydelay.extras import optional
from pydelay.files.axes import AXES
from pydelay.files.controllers import COMPENSATOR_FORMAT, controller_format
from pydelay.files.systems import load_system
from pydelay.search.design import synthesize
from pydelay.search.estimation import estimator
from pydelay.search.ladder import DEFAULT_BUDGET, METHODS
from pydelay.search.norms import h2_norm, hinf_norm
from pydelay.search.output import output_feedback
from pydelay.search.results import Designed, Estimation, Norm, Result, Synthesis
from pydelay.search.stability import stability
from pydelay.simulation import simulate
from pydelay.systems.minimal import minimal
from pydelay.systems.system import DelaySystem, system_of
from pydelay.verification import verify
from pysos import ModelError, TooLargeError
from pysos.display import rounded_up
from pysos.files import replacing

_DESIGNS: dict[str, Callable[..., Designed]] = {
    "synthesize": synthesize,
    "output-feedback": output_feedback,
    "estimator": estimator,
}


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pydelay",
        description="Certified analysis and control of systems with delay.",
        epilog="The exit status is 0 with a certificate, 1 without one (unstable, marginal, fragile or "
        "unknown), and 2 for bad input.",
    )
    commands = parser.add_subparsers(dest="command", required=True)
    design = commands.add_parser("synthesize", help="design and check an H-infinity state feedback")
    analysis = commands.add_parser(
        "analyze", help="certify stability, and bracket the H-infinity and H2 norms"
    )
    measured = (
        commands.add_parser("output-feedback", help="design and check an H-infinity controller u = K m"),
        commands.add_parser("estimator", help="design and check an H-infinity filter from (m, u) to y"),
    )
    for command in (design, analysis, *measured):
        command.add_argument("file", type=Path, help="a system, as JSON or .mat")
        command.add_argument(
            "--delay-axis",
            choices=tuple(AXES),
            help="the axis that counts the delays in a .mat file's 3-D arrays",
        )
        command.add_argument(
            "--certificate", type=Path, metavar="FILE", help="write a certificate that `verify` proves"
        )
        command.add_argument(
            "--tol", type=float, default=1e-3, help="relative accuracy (default: %(default)s)"
        )
        command.add_argument(
            "--budget", type=int, default=DEFAULT_BUDGET, help="most unknowns (default: %(default)s)"
        )
    for command in (design, analysis):
        command.add_argument(
            "--degree", type=int, help="fix the degree; by default it rises until the answer settles"
        )
        command.add_argument("--cone", choices=("moment", "gram"), help="fix the cone of the LMI")
        command.add_argument("--method", choices=METHODS, default="auto")
    for command in measured:
        command.add_argument(
            "--order", type=int, help="most states; by default the fewest that keep the back-off"
        )
    analysis.add_argument(
        "--controller",
        type=Path,
        metavar="FILE",
        help="close the loop with a saved controller, or with a system file as u = K m",
    )
    analysis.add_argument(
        "--minimal", action="store_true", help="leave out the modes that w cannot reach or y cannot see"
    )
    for command in (design, *measured):
        command.add_argument(
            "--backoff", type=float, default=0.01, help="gamma / gamma_min - 1 (default: %(default)s)"
        )
        command.add_argument("--save", type=Path, metavar="FILE", help="write the result as JSON")
    proof = commands.add_parser("verify", help="prove a saved certificate, with no solver and no rounding")
    proof.add_argument("file", type=Path, help="a certificate, as JSON")
    demo = commands.add_parser("demo", help="design the controller for four showering users")
    demo.add_argument("--plot", type=Path, metavar="FILE", help="save the step response as a picture")
    return parser


def _matrix(name: str, matrix: np.ndarray) -> None:
    print(f"{name} =")
    for row in matrix + 0.0:
        print("".join(f" {entry:11.5g}" for entry in row))


def _report(result: Designed, law: Controller | Compensator | None) -> int:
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
    if law is None:
        return 1
    size = (
        f"order {law.order}"
        if isinstance(law, Compensator)
        else f"degree {result.degree}, {result.unknowns} unknowns"
    )
    print(f"{size}; rightmost {loop}-loop root {result.rightmost_root:.5g}\n")
    if isinstance(law, Compensator):
        reads, gives = ("(m, u)", "estimate of y") if isinstance(result, Estimation) else ("m", "u")
        print(f"dz/dt = A z + B {reads}, {gives} = C z + D {reads}")
        for key in "ABCD" if law.order else "D":
            _matrix(key, getattr(law, key))
    else:
        _gains(law)
    return int(result.certificate is None)


def _gains(controller: Controller) -> None:
    left, state = ("du/dt", "(x, u)") if controller.dynamic else ("u", "x")
    print(f"{left} = K0 {state}(t) + sum K1[i] {state}(t - tau_i) + sum integral K2[i](s) {state}(t + s) ds")
    _matrix("K0", controller.K0)
    for i, delay in enumerate(controller.delays):
        _matrix(f"K1[{i}], at delay {delay:g},", controller.K1[i])
        _matrix(
            f"K2[{i}], a function of s, integrated over [-{delay:g}, 0],",
            controller.K2[i].laplace(np.zeros(1))[0].real,
        )


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name)
        for name in ("degree", "order", "tol", "cone", "method", "budget")
        if name in arguments
    }


def _require_targets(arguments: argparse.Namespace) -> None:
    """Refuse, before any work, to write where it cannot be done or would destroy another file of the run."""
    taken = {
        "the system's file": arguments.file,
        "the controller's file": getattr(arguments, "controller", None),
    }
    for option in ("save", "certificate"):
        if (target := getattr(arguments, option, None)) is None:
            continue
        if not target.resolve().parent.is_dir() or target.is_dir():
            raise ModelError(f"--{option} {target} must be a file in a folder that exists")
        for name, other in taken.items():
            if other and (
                target.samefile(other)
                if target.exists() and other.exists()
                else target.resolve() == other.resolve()
            ):
                raise ModelError(f"--{option} {target} would overwrite {name}")
        taken[f"the file of --{option}"] = target


def _save_certificate(result: Result, target: Path | None) -> int:
    """Write the certificate if one is asked for, and return 1 if there is none to write."""
    if target is None:
        return 0
    try:
        if result.certificate is None:
            raise ModelError("there is no certificate")
        result.certificate.save(target)
    except ModelError as error:
        print(f"pydelay: {target} is not written: {error}", file=sys.stderr)
        return 1
    print(f"saved the certificate to {target}")
    return 0


def _verify(arguments: argparse.Namespace) -> int:
    print(outcome := verify(arguments.file))
    return int(not outcome)


def _design(arguments: argparse.Namespace) -> int:
    system, target = load_system(arguments.file, delay_axis=arguments.delay_axis), arguments.save
    _require_targets(arguments)
    result = _DESIGNS[arguments.command](system, arguments.backoff, **_options(arguments))
    name = "filter" if isinstance(result, Estimation) else "controller"
    if (law := getattr(result, name)) is None or target is None:
        return _report(result, law) | _save_certificate(result, arguments.certificate)
    # Neither a closed pipe nor a full disk may cost both the file and the figures.
    try:
        law.save(target)
    finally:
        status = _report(result, law)
    print(f"saved the {name} to {target}")
    return status | _save_certificate(result, arguments.certificate)


def _controller(arguments: argparse.Namespace) -> Controller | Compensator | DelaySystem | None:
    if (path := arguments.controller) is None:
        return None
    if found := controller_format(path):
        return Compensator.load(path) if found == COMPENSATOR_FORMAT else Controller.load(path)
    return load_system(path, delay_axis=arguments.delay_axis)


def _bounds(result: Norm) -> str:
    if math.isinf(result.lower):
        return result.message
    if result.frequency is None:
        source = "by quadrature"
    elif math.isinf(result.frequency):
        source = "at high frequencies"
    else:
        source = f"attained at frequency {result.frequency:.6g}"
    return f"at least {result.lower:.7g} ({source}), at most {rounded_up(result.gamma)} ({result.message})"


def _analyze(arguments: argparse.Namespace) -> int:
    system, controller = load_system(arguments.file, delay_axis=arguments.delay_axis), _controller(arguments)
    _require_targets(arguments)
    loop = closed_loop(system, controller).between()
    has_norms = loop.disturbances and loop.outputs
    if arguments.minimal:
        if not has_norms:
            raise ModelError("--minimal needs a system with a disturbance and an output")
        system, controller = system_of(minimal(loop)), None
        print(f"minimal part: {system.states} of {loop.states} states; all that follows is about this part")
    verdict = stability(system, controller=controller, **_options(arguments))
    root = verdict.rightmost_root
    print(f"verdict: {verdict.verdict} ({verdict.message})")
    print("rightmost root:", "none" if root.real == -math.inf else f"{root:.7g}")
    if not has_norms:
        print("norms: none, since the system has no disturbance or no output")
    strongest: Result = verdict
    for name, norm in (("H-infinity", hinf_norm), ("H2", h2_norm)) if has_norms else ():
        found = norm(system, controller=controller, **_options(arguments))
        print(f"{name} norm: {_bounds(found)}")
        if norm is hinf_norm and found.certificate is not None:
            strongest = found
    if verdict.verdict == "marginal" and has_norms and not arguments.minimal:
        print("--minimal analyzes the part that w reaches and y sees")
    return int(verdict.verdict != "stable") | _save_certificate(strongest, arguments.certificate)


def _demo(arguments: argparse.Namespace) -> int:
    if arguments.plot is not None:
        optional("matplotlib", "plot")
    print("Four users share a shower's hot water: 8 states, delays of 1 to 4 s. The paper's bound is 0.36.\n")
    system = examples.shower(4)
    result = synthesize(system)
    if (status := _report(result, result.controller)) or arguments.plot is None:
        return status
    run = simulate(system, 20, result.controller, disturbance=np.arange(1, 5), tol=1e-3)
    figure = plots.time_response(dataclasses.replace(run, x=run.x[:, 4:], y=run.y[:, :4]), "yxu")
    for axis, label in zip(figure.axes, ("integral of\ntemperature error", "tap position", "control $u$")):
        axis.set_ylabel(label)
        axis.legend(
            axis.lines, [f"user {k}" for k in range(1, 5)], loc="center left", bbox_to_anchor=(1, 0.5)
        )
    figure.suptitle(f"Four showering users, step $w_i = i$; certified gain {rounded_up(result.gamma)}")
    arguments.plot.parent.mkdir(parents=True, exist_ok=True)
    with replacing(arguments.plot) as scratch:
        figure.savefig(scratch, dpi=130, format=scratch.suffix[1:] or "png")
    print(f"\nsaved the step response to {arguments.plot}")
    return 0


def _show_warning(message: Warning | str, *origin: object, **where: object) -> None:
    print("pydelay: warning:", *str(message).split(), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = _parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            return {"analyze": _analyze, "demo": _demo, "verify": _verify}.get(arguments.command, _design)(
                arguments
            )
    except (ModelError, TooLargeError, OSError, ImportError) as error:
        print(f"pydelay: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
