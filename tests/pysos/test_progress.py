import io
import sys

import pytest

from pysos import progress as module
from pysos.progress import progress_bar, without_bars


class Terminal(io.StringIO):
    def isatty(self):
        return True


class Cell(io.StringIO):
    __module__ = "ipykernel.iostream"


@pytest.fixture
def shown(monkeypatch):
    """Return a function that runs a bar on a kind of stream, and returns what was written."""
    monkeypatch.delenv("TQDM_DISABLE", raising=False)

    def run(kind, **options):
        monkeypatch.setattr(sys, "stderr", stream := kind())
        with progress_bar("work", total=1000, **options) as bar:
            for _ in range(1000):
                bar.set_postfix_str("state", refresh=False)
                bar.update()
        return stream.getvalue()

    return run


@pytest.mark.parametrize("kind", [Terminal, Cell])
def test_a_terminal_and_a_notebook_get_a_bar(shown, kind):
    assert shown(kind, progress=True).startswith("\rwork")
    assert shown(kind) == shown(kind, progress=False) == ""


def test_a_log_gets_a_few_plain_lines(shown):
    assert shown(io.StringIO) == ""
    first, last = shown(io.StringIO, progress=True, leave=True).splitlines()
    assert " 0/1000" in first and "1000/1000" in last


def test_lengthy_work_is_logged_unless_it_is_hidden(shown, monkeypatch):
    monkeypatch.setattr(module, "_SECONDS_BETWEEN_LINES", 0)
    assert "500/1000" in (text := shown(io.StringIO)) and "\r" not in text
    with without_bars(True):
        assert shown(io.StringIO) == ""


@pytest.mark.parametrize("kind", [Terminal, Cell, io.StringIO])
@pytest.mark.parametrize("value, silent", [("1", True), ("True", True), ("0", False), ("", False)])
def test_tqdm_disable_is_honoured(shown, monkeypatch, kind, value, silent):
    monkeypatch.setenv("TQDM_DISABLE", value)
    assert (shown(kind, progress=True) == "") == silent
