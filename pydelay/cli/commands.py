"""What the commands that read a file do. Each returns its exit status."""

from __future__ import annotations

import argparse
import contextlib
import math
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from pydelay.analysis.norms import h2_norm, hinf_norm
from pydelay.analysis.results import Result
from pydelay.analysis.stability import stability
from pydelay.certificates.documents import Reduction
from pydelay.certificates.statement import as_minimal_part
from pydelay.certificates.verification import verify
from pydelay.cli.reports import bounds, print_controller, print_figures, print_sizes
from pydelay.controllers.compensator import Compensator
from pydelay.controllers.controller import Controller
from pydelay.files.controllers import COMPENSATOR_FORMAT, controller_format
from pydelay.files.loading import Reading, read_system
from pydelay.synthesis.estimation import estimator
from pydelay.synthesis.output_feedback import output_feedback
from pydelay.synthesis.results import Designed, Estimation
from pydelay.synthesis.state_feedback import synthesize
from pydelay.systems.closing import closed_loop
from pydelay.systems.minimal import minimal
from pydelay.systems.system import DelaySystem, system_of
from pysos import ModelError

_DESIGNS: dict[str, Callable[..., Designed]] = {
    "synthesize": synthesize,
    "output-feedback": output_feedback,
    "estimator": estimator,
}


@contextlib.contextmanager
def _showing(reading: Reading) -> Iterator[None]:
    """Print how a file was read: before the results, or before an error that its names may have caused."""

    def show() -> None:
        print_sizes(reading.system)
        print(f"read: {reading.names.shown()}")

    try:
        yield
    except ModelError:
        if not reading.names.is_literal():
            show()
        raise
    show()


def _options(arguments: argparse.Namespace) -> dict[str, Any]:
    return {
        name: getattr(arguments, name)
        for name in ("degree", "order", "tol", "cone", "method", "budget")
        if name in arguments
    }


def _require_targets(arguments: argparse.Namespace) -> None:
    """Refuse, before any work, an output file that has no folder or is another file of this run."""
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


def prove(arguments: argparse.Namespace) -> int:
    """Prove a saved certificate, and with --system that it is about that plant."""
    if arguments.system is None:
        if arguments.delay_axis or arguments.skip:
            raise ModelError(
                "--delay-axis and --skip say how to read the file of --system, which is not given"
            )
        print(outcome := verify(arguments.file))
        return int(not outcome)
    reading = read_system(arguments.system, arguments.delay_axis, arguments.skip)
    with _showing(reading):
        outcome = verify(arguments.file, reading.system)
    print(outcome)
    if outcome:
        print(f"The stored system is that of {arguments.system}.")
    return int(not outcome)


def design(arguments: argparse.Namespace) -> int:
    """Design a controller or a filter."""
    reading, target = read_system(arguments.file, arguments.delay_axis, arguments.skip), arguments.save
    _require_targets(arguments)
    # The file is saved before anything is printed, and a failure to save is raised only afterwards.
    # So a closed pipe does not lose the file, and a full disk does not lose the figures.
    failure = None
    with _showing(reading):
        result = _DESIGNS[arguments.command](reading.system, arguments.backoff, **_options(arguments))
        name = "filter" if isinstance(result, Estimation) else "controller"
        if (controller := getattr(result, name)) is not None and target is not None:
            try:
                controller.save(target)
            except (OSError, ModelError) as error:
                failure = error
    print_figures(result, controller)
    if controller is not None:
        print()
        print_controller(result, controller, arguments.gains)
        if failure is not None:
            raise failure
        if target is not None:
            print(f"saved the {name} to {target}")
    is_certified = controller is not None and result.certificate is not None
    return int(not is_certified) | _save_certificate(result, arguments.certificate)


def _controller(arguments: argparse.Namespace) -> Controller | Compensator | DelaySystem | None:
    """Read the file of --controller, which holds a saved controller or a system from m to u."""
    path, skip = arguments.controller, arguments.controller_skip
    found = path and controller_format(path)
    if skip and (path is None or found):
        raise ModelError("--controller-skip needs --controller with a system file")
    if path is None:
        return None
    if found:
        return Compensator.load(path) if found == COMPENSATOR_FORMAT else Controller.load(path)
    try:
        reading = read_system(path, arguments.delay_axis, skip, is_controller=True)
    except ModelError as error:
        # The advice must name the option that applies to this file.
        raise type(error)(str(error).replace("--skip", "--controller-skip")) from None
    if not reading.names.is_literal():
        print(f"read from the controller's file: {reading.names.shown()}")
    return reading.system


def analyze(arguments: argparse.Namespace) -> int:
    """Decide stability, and bracket the norms."""
    reading = read_system(arguments.file, arguments.delay_axis, arguments.skip)
    system, controller = reading.system, _controller(arguments)
    _require_targets(arguments)
    with _showing(reading):
        loop = closed_loop(system, controller).between()
        has_norms = loop.disturbances and loop.outputs
        if arguments.minimal:
            if not has_norms:
                raise ModelError("--minimal needs a system with a disturbance and an output")
            system, controller = system_of(minimal(loop)), None
        verdict = stability(system, controller=controller, **_options(arguments))
    if arguments.minimal:
        print(f"minimal part: {system.states} of {loop.states} states; all that follows is about this part")
    root = verdict.rightmost_root
    print(f"verdict: {verdict.verdict} ({verdict.message})")
    print("rightmost root:", "none" if root.real == -math.inf else f"{root:.7g}")
    if not has_norms:
        print("norms: none, since the system has no disturbance or no output")
    strongest: Result = verdict
    for name, norm in (("H-infinity", hinf_norm), ("H2", h2_norm)) if has_norms else ():
        found = norm(system, controller=controller, **_options(arguments))
        print(f"{name} norm: {bounds(found)}")
        if norm is hinf_norm and found.certificate is not None:
            strongest = found
    if arguments.minimal:
        strongest = as_minimal_part(strongest, Reduction(reading.system, arguments.controller is not None))
    if verdict.verdict == "marginal" and has_norms and not arguments.minimal:
        print("--minimal analyzes the part that w reaches and y sees")
    return int(verdict.verdict != "stable") | _save_certificate(strongest, arguments.certificate)
