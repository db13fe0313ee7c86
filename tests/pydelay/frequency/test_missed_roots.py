"""Roots that Newton's method does not find from the first guesses."""

import warnings

import numpy as np
import pytest
from scipy.special import lambertw

import pydelay
from pydelay import DelaySystem
from pydelay.frequency import roots


@pytest.mark.parametrize("reach", [1e-2, 1e-12])
def test_a_root_that_newton_misses_from_afar_is_cornered_or_reported(monkeypatch, reach):
    # The roots of s + 5 exp(-s) are the branches of Lambert's W at -5.
    first, second = (complex(lambertw(-5, k)) for k in (0, 1))
    refine = roots.refine

    def short_sighted(model, guesses):
        found = refine(model, guesses)
        return np.where(np.abs(found - guesses) < reach, found, np.nan)

    monkeypatch.setattr(roots, "refine", short_sighted)
    monkeypatch.setattr(roots, "_guesses", lambda model: np.array([second]))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        found = pydelay.roots(DelaySystem(A=[-5], delays=[1]))[0]
    is_located = reach > 1e-3
    assert found == pytest.approx(first if is_located else second)
    assert any("may be missing" in str(w.message) for w in caught) != is_located
