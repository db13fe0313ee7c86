"""Saving a certificate for fixed delays: what is written is proved, and the rest is refused."""

import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

import pydelay
from pydelay import DelaySystem
from pydelay.verify.checker import check
from pysos import ModelError
from tests.pydelay.certificates.fixed_delays import (
    GROWING,
    SEARCHES,
    made,
)


@pytest.mark.parametrize("name", SEARCHES)
def test_a_result_is_proved_with_its_own_bound_and_no_lower_one(name):
    result, document = made(name)
    assert check(document) and document["gamma"] == getattr(result, "gamma", None)
    if document["gamma"]:
        attained = result.lower if hasattr(result, "lower") else result.achieved
        assert not check(document | {"gamma": attained * (1 - 1e-5)})


def test_an_estimate_for_an_unstable_plant_is_saved_under_its_own_name():
    document = pydelay.estimator(GROWING, 0.1).certificate.document()
    assert (document["version"], document["claim"]) == (2, "estimate_on_decaying_motions")


def test_a_printed_bracket_contains_the_computed_one():
    text = repr(replace(made("norm")[0], lower=0.99999999, gamma=1.00000001))
    assert re.search(r"gamma +1.000001\n +lower +0.9999999 ", text)


@pytest.mark.parametrize("name", ["norm", "dynamic law", "output feedback"])
def test_a_changed_certificate_fails_its_check(name):
    found = pickle.loads(pickle.dumps(made(name)[0].certificate))
    unstable, stated = DelaySystem(1, B1=1, C0=1), found.statement
    changes = [{"system": unstable}, {"P": 2 * found.P}, {"stable": False}]
    changes += [{"scaling": replace(found.scaling, output=found.scaling.output / 2)}]
    for change in ({"system": unstable}, {"gamma": stated.gamma / 2}, {"controller": [[1]]}):
        changes.append({"statement": replace(stated, **change)})
    assert found.check() and not any(replace(found, **change).check() for change in changes)
    law = stated.controller
    array = stated.system.A0 if law is None else law.K0 if name == "dynamic law" else law.A
    array.flags.writeable = True
    array[0, 0] += 100
    assert not found.check()
    with pytest.raises(ModelError, match="changed after the search"):
        found.document()


def test_what_cannot_be_saved_is_refused_and_writes_nothing(tmp_path):
    rounded = pydelay.hinf_norm(DelaySystem(-2, [0.5, 0.3], [0.3, 0.1 + 0.2], B1=1, C0=1))
    both = pydelay.h2_norm(DelaySystem(-1, [0.2], [1], B1=1, B1_delayed=[1], C0=1, C=[1]))
    drifting = pydelay.estimator(
        DelaySystem(
            [[0, 1], [0, -1]],
            [np.diag([0, 0.3])],
            [0.5],
            B1=[[0, 0], [1, 0]],
            C0=[1, 3],
            C2=[1, 0],
            D21=[[0, 1]],
        )
    )
    causes = "differ only by rounding", "w or y is free of delays", "imaginary axis"
    for result, cause in zip((rounded, both, drifting), causes):
        with pytest.raises(ModelError, match=cause):
            result.certificate.save(tmp_path / "c.json")
    assert not list(tmp_path.iterdir())
