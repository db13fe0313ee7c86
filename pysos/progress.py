"""Hiding the progress bars of all the solves that a tool makes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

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
