"""Responses at many points, which are computed in batches and show their progress."""

import numpy as np
import pytest

from pydelay import DelaySystem, frequency_response, simulate
from pydelay.simulation import time_response

SYSTEM = DelaySystem(A=[-1], delays=[1], B1=1, C0=1, D1=2, A_distributed=[-0.1])


def test_lengthy_work_shows_its_progress(monkeypatch, capsys):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr("pysos.progress._SECONDS_BETWEEN_LINES", 0)
    for progress in (False, None):
        frequency_response(SYSTEM, range(7), progress=progress)
        simulate(SYSTEM, 3, history=1, progress=progress)
        shown = capsys.readouterr().err
        assert [part in shown for part in ("7/7", "t = 3 of 3", "501/501")] == [progress is None] * 3


def test_a_report_is_the_same_in_batches(monkeypatch):
    whole = simulate(SYSTEM, 3, history=1, disturbance=np.cos)
    monkeypatch.setattr(time_response, "_BATCH_ENTRIES", 1)
    monkeypatch.setattr(time_response, "_BATCH_TIMES", 100)
    parts = simulate(SYSTEM, 3, history=1, disturbance=np.cos)
    assert parts.w[:, 0] == pytest.approx(np.cos(parts.t))
    assert np.hstack([parts.x, parts.y]) == pytest.approx(np.hstack([whole.x, whole.y]), abs=1e-14)
