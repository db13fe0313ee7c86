"""The progress bars of both packages, and the rules for when they are shown."""

from __future__ import annotations

import io
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

from tqdm import tqdm

_SECONDS_BEFORE_BAR = 3
_SECONDS_BETWEEN_LINES = 30
_hidden = ContextVar("hidden", default=False)


@contextmanager
def without_bars(hide: bool) -> Iterator[None]:
    """If `hide`, solves in this block and thread show no bar by default."""
    token = _hidden.set(hide or _hidden.get())
    try:
        yield
    finally:
        _hidden.reset(token)


def wanted(progress: bool | None = None) -> bool | None:
    """Return the `progress` to give the solver."""
    return False if progress is None and _hidden.get() else progress


class _Log(io.TextIOBase):
    """Writes each state of a bar to stderr as a plain line, and drops what would erase it."""

    def write(self, text: str) -> int:
        if line := text.strip():
            print(line, file=sys.stderr, flush=True)
        return len(text)


def _can_redraw() -> bool:
    """Return whether stderr is a terminal or the output of a Jupyter cell."""
    in_jupyter = type(sys.stderr).__module__.startswith("ipykernel.")
    return in_jupyter or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())


def progress_bar(
    description: str,
    *,
    total: float | None = None,
    unit: str = "it",
    progress: bool | None = None,
    leave: bool = False,
    bar_format: str | None = None,
) -> tqdm:
    """Return a tqdm bar on stderr, to be used in a ``with`` statement.

    A terminal or a Jupyter cell gets a bar that is redrawn. A file or a pipe gets one plain line every
    thirty seconds. If the environment variable TQDM_DISABLE is true, nothing is ever shown.

    Parameters
    ----------
    description : str
        What is being computed.
    total : float, optional
        The amount of work, if it is known.
    unit : str
        What the work is counted in.
    progress : bool, optional
        True shows the bar at once, and False never. By default only lengthy work shows it.
    leave : bool
        Whether the last state of the bar stays on display.
    bar_format : str, optional
        The layout, as tqdm defines it.
    """
    progress = wanted(progress)
    switched_off = os.environ.get("TQDM_DISABLE", "").strip().lower() not in ("", "0", "false", "no", "off")
    if switched_off or sys.stderr is None or not (progress or progress is None):
        return tqdm(total=total, disable=True)
    stream: dict[str, Any] = {}
    wait = _SECONDS_BEFORE_BAR
    if not _can_redraw():
        wait = _SECONDS_BETWEEN_LINES
        stream = {"file": _Log(), "mininterval": wait, "miniters": 0, "position": 0, "ncols": 0}
    return tqdm(
        desc=description,
        total=total,
        unit=unit,
        leave=leave,
        bar_format=bar_format,
        delay=0 if progress else wait,
        disable=False,
        **stream,
    )
