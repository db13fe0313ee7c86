"""The commands and their options."""

from __future__ import annotations

import argparse
from pathlib import Path

from pydelay.files.axes import AXES
from pydelay.theorems.search import DEFAULT_BUDGET, METHODS

#: Abbreviations that a release accepted, and that later options made ambiguous. They keep their meaning.
_ABBREVIATIONS = {"--degree": ("--d", "--de"), "--cone": ("--c", "--co", "--con"), "--save": ("--s",)}
_ABBREVIATIONS["--controller"] = ("--cont", "--contr", "--contro", "--control", "--controll", "--controlle")


def _keep_abbreviations(command: argparse.ArgumentParser, option: argparse.Action) -> None:
    """Accept an option's old abbreviations, without listing them in the help."""
    command.add_argument(
        *_ABBREVIATIONS[option.option_strings[0]],
        dest=option.dest,
        type=option.type or str,
        choices=option.choices,
        help=argparse.SUPPRESS,
    )


def _add_reading_options(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--delay-axis", choices=tuple(AXES), help="the axis that counts the delays in a file's 3-D arrays"
    )
    command.add_argument(
        "--skip",
        action="append",
        default=[],
        metavar="NAME",
        help="leave out a variable of the system's file; may be repeated",
    )


def command_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = argparse.ArgumentParser(
        prog="pydelay",
        description="Certified analysis and control of systems with delay.",
        epilog="The exit status is 0 with a certificate, 1 without one (unstable, marginal, fragile or "
        "unknown), 2 for bad input, and 3 for a problem that is too large.",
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
        command.add_argument("file", type=Path, help="a system, as JSON, .mat, .npz or Octave text")
        _add_reading_options(command)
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
        degree = command.add_argument(
            "--degree", type=int, help="fix the degree; by default it rises until the answer settles"
        )
        cone = command.add_argument("--cone", choices=("moment", "gram"), help="fix the cone of the LMI")
        _keep_abbreviations(command, degree)
        _keep_abbreviations(command, cone)
        command.add_argument("--method", choices=METHODS, default="auto")
    for command in measured:
        command.add_argument(
            "--order", type=int, help="most states; by default the fewest that keep the back-off"
        )
    controller = analysis.add_argument(
        "--controller",
        type=Path,
        metavar="FILE",
        help="close the loop with a saved controller, or with a system file as u = K m",
    )
    _keep_abbreviations(analysis, controller)
    analysis.add_argument(
        "--controller-skip",
        action="append",
        default=[],
        metavar="NAME",
        help="leave out a variable of the controller's file; may be repeated",
    )
    analysis.add_argument(
        "--minimal", action="store_true", help="leave out the modes that w cannot reach or y cannot see"
    )
    for command in (design, *measured):
        command.add_argument(
            "--backoff", type=float, default=0.01, help="gamma / gamma_min - 1 (default: %(default)s)"
        )
        save = command.add_argument("--save", type=Path, metavar="FILE", help="write the result as JSON")
        if command is design:
            _keep_abbreviations(command, save)
    proof = commands.add_parser("verify", help="prove a saved certificate, with no solver and no rounding")
    proof.add_argument("file", type=Path, help="a certificate, as JSON")
    proof.add_argument(
        "--system", type=Path, metavar="FILE", help="require that the certificate is about exactly this plant"
    )
    _add_reading_options(proof)
    demo = commands.add_parser("demo", help="design the controller for four showering users")
    demo.add_argument("--plot", type=Path, metavar="FILE", help="save the step response as a picture")
    for command in (design, *measured, demo):
        command.add_argument(
            "--gains", action="store_true", help="print the matrices, even if they are large"
        )
    return parser
