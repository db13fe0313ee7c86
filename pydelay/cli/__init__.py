"""The command line."""

from __future__ import annotations

import sys
import warnings
from collections.abc import Sequence

from pydelay.cli.arguments import command_parser
from pydelay.cli.commands import analyze, design, prove
from pydelay.cli.demo import run_demo
from pysos import ModelError


def _show_warning(message: Warning | str, *origin: object, **where: object) -> None:
    print("pydelay: warning:", *str(message).split(), file=sys.stderr)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line, and return its exit status."""
    arguments = command_parser().parse_args(argv)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("default", UserWarning)
            warnings.showwarning = _show_warning
            return {"analyze": analyze, "demo": run_demo, "verify": prove}.get(arguments.command, design)(
                arguments
            )
    except MemoryError as error:
        print(f"pydelay: {str(error) or 'the problem does not fit in memory'}", file=sys.stderr)
        return 3
    except (ModelError, OSError, ImportError) as error:
        print(f"pydelay: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
