"""A file gets the oldest version of its format that holds it, and comes back whole."""

import json

import numpy as np
import pytest
import sympy
from scipy.io import savemat

from pydelay import Controller, DelaySystem, load_system, s, save_system
from pydelay.files.systems import system_document, system_from
from pydelay.systems.connect import block, delay, feedback, tf
from pydelay.systems.layout import PER_DELAY, SINGLE
from pydelay.systems.system import lft_of
from pysos import ModelError

POINTS = np.array([0.3j, 1 + 2j])


def every_block(count, sizes):
    rng, size = np.random.default_rng(count), dict(zip("xwuym", sizes))
    blocks = {key: rng.normal(size=[size[k] for k in names]) for key, names in SINGLE.items()}
    blocks |= {key: list(rng.normal(size=[count, *map(size.get, names)])) for key, names in PER_DELAY.items()}
    return DelaySystem(**blocks, delays=rng.uniform(size=count))


SPREAD = DelaySystem(-1, delays=[1, 2], A_distributed=[sympy.Matrix([s / 3]), None], B1=1, C0=1)
NEW = {
    "one delay": lambda: every_block(1, (2, 1, 3, 1, 2)),
    "square": lambda: every_block(2, (2, 2, 2, 2, 2)),
    "scalar": lambda: every_block(3, (1, 1, 1, 1, 1)),
    "zero measurement": lambda: DelaySystem(-1, B1=1, C0=1, C2=0),
    "gain": lambda: DelaySystem(D1=[[1, 2]]),
    "dead time": lambda: delay(0.3),
    "difference": lambda: feedback(1, 0.5 * delay(1)),
    "connection": lambda: feedback(block([[tf([1, 2], [1, 3], 0.5), delay(1)], [0, 1]]), 0.1 * np.eye(2)),
    "kernel": lambda: SPREAD * feedback(1, 0.5 * delay(1)),
    "inner kernel": lambda: DelaySystem(
        D1=1, delays=[1, 2], internal={"distributed": [None, [[[1]], [[2]]]]}
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("suffix", ["json", "mat"])
@pytest.mark.parametrize("name", NEW)
def test_what_is_new_comes_back_whole(tmp_path, name, suffix):
    document = system_document(system := NEW[name]())
    save_system(system, tmp_path / f"s.{suffix}")
    for read in (load_system(tmp_path / f"s.{suffix}"), system_from(json.loads(json.dumps(document)))):
        assert system_document(read) == document and document["version"] == 2
        first, second = (lft_of(each).measure.laplace(POINTS) for each in (read, system))
        assert np.array_equal(first, second)


def test_new_blocks_that_are_zero_need_no_new_version():
    assert system_document(DelaySystem(-1, delays=[1], A_neutral=[0]))["version"] == 1
    assert system_document(tf([1], [1, 1], 2))["version"] == 1


def test_a_new_key_in_a_file_of_version_one_is_read():
    system = system_from({"version": 1, "A0": -1, "delays": 1, "A_neutral": 0.5, "C2": 3})
    assert (system.A_neutral[0], system.C2) == (0.5, 3)


def test_a_controller_has_the_version_that_its_plant_needs(tmp_path):
    plant, path = DelaySystem(1, delays=[1], A_neutral=[0.5], B2=1), tmp_path / "k.json"
    Controller(-2, plant=plant).save(path)
    assert json.loads(path.read_text())["version"] == 2 and Controller.load(path).plant.A_neutral[0] == 0.5


@pytest.mark.parametrize("axis", [0, 2])
def test_internal_terms_as_a_matlab_struct_with_a_stack(tmp_path, axis):
    delayed = np.moveaxis([[[-0.5, 0], [0, 0]], np.zeros((2, 2)), [[0, 0], [1, 0]]], 0, axis)
    internal = {"size": 1.0, "now": [[0, 1], [0, 0]], "delayed": delayed}
    savemat(tmp_path / "s.mat", {"plant": {"D1": 0, "tau": [1, 2, 3], "internal": internal}})
    meant = np.exp(-3 * POINTS) / (1 + 0.5 * np.exp(-POINTS))
    assert load_system(tmp_path / "s.mat")(POINTS) == pytest.approx(meant)


def test_what_could_not_be_read_again_is_not_written(tmp_path):
    from_nothing = DelaySystem(-1, C0=1).minimal()
    with pytest.raises(ModelError, match="no state, and no input"):
        save_system(from_nothing, tmp_path / "s.json")
    assert not list(tmp_path.iterdir())
