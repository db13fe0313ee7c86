"""Saving a certificate over ranges of delays: what is written is proved."""

import json
import math
import pickle
from dataclasses import replace

import pytest

import pydelay
from pydelay import DelaySystem, Range, examples
from pydelay.verify.checker import check
from pysos import ModelError
from tests.pydelay.certificates.delay_ranges import (
    CASES,
    document,
    result,
)


@pytest.mark.parametrize("name", CASES)
def test_honest_files_are_proved_at_the_reported_bound(name):
    found = document(name)
    assert check(found) and found["gamma"] == getattr(result(name), "gamma", None)


def test_a_saved_file_states_its_ranges(tmp_path):
    pickle.loads(pickle.dumps(result("slow"))).certificate.save(path := tmp_path / "slow.json")
    assert str(pydelay.verify(path)).endswith("delays[0] in [0.0, 4.8], varying with |dh/dt| <= 0.1.")
    assert json.loads(path.read_text())["system"]["A0"] == examples.a1().A0.tolist()
    assert "L2 gain" in pydelay.verify(result("gain").certificate).statement


def test_nothing_is_written_without_a_proof(tmp_path):
    found = replace(result("any rate").certificate, ranges=(Range(0, 1.6, math.inf),))
    with pytest.raises(ModelError, match="no proof"):
        found.save(tmp_path / "false.json")
    assert not list(tmp_path.iterdir())


def test_a_changed_certificate_fails_its_check():
    found = pickle.loads(pickle.dumps(result("gain").certificate))
    changes = [{"system": DelaySystem(1)}, {"controller": [[0, 0]]}, {"ranges": (Range(0, 9, math.inf),)}]
    changes.append({"statement": replace(found.statement, gamma=1e-3)})
    assert found.check() and not any(replace(found, **change).check() for change in changes)
    found.controller[0][0] = 0
    assert not found.check()
