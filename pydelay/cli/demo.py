"""The demonstration: four showering users."""

from __future__ import annotations

import argparse
import dataclasses
from pathlib import Path

import numpy as np

from pydelay import examples, plots
from pydelay.cli.reports import print_controller, print_figures
from pydelay.extras import optional
from pydelay.simulation.time_response import simulate
from pydelay.synthesis.results import Synthesis
from pydelay.synthesis.state_feedback import synthesize
from pydelay.systems.system import DelaySystem
from pysos.display import rounded_up
from pysos.files import replacing


def _plot(system: DelaySystem, result: Synthesis, target: Path) -> None:
    run = simulate(system, 20, result.controller, disturbance=np.arange(1, 5), tol=1e-3)
    figure = plots.time_response(dataclasses.replace(run, x=run.x[:, 4:], y=run.y[:, :4]), "yxu")
    for axis, label in zip(figure.axes, ("integral of\ntemperature error", "tap position", "control $u$")):
        axis.set_ylabel(label)
        axis.legend(
            axis.lines, [f"user {k}" for k in range(1, 5)], loc="center left", bbox_to_anchor=(1, 0.5)
        )
    figure.suptitle(f"Four showering users, step $w_i = i$; certified gain {rounded_up(result.gamma)}")
    target.parent.mkdir(parents=True, exist_ok=True)
    with replacing(target) as scratch:
        figure.savefig(scratch, dpi=130, format=scratch.suffix[1:] or "png")


def run_demo(arguments: argparse.Namespace) -> int:
    """Design the controller, and end with its figures."""
    if arguments.plot is not None:
        optional("matplotlib", "plot")
    print("Four users share a shower's hot water: 8 states, delays of 1 to 4 s. The paper's bound is 0.36.\n")
    system = examples.shower(4)
    result = synthesize(system)
    try:
        if result.controller is not None:
            print_controller(result, result.controller, arguments.gains)
        if result.certificate is not None and arguments.plot is not None:
            _plot(system, result, arguments.plot)
            print(f"saved the step response to {arguments.plot}")
    finally:
        print()
        print_figures(result, result.controller)
    return int(result.certificate is None)
