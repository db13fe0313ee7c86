"""The independent checker over ranges of delays: false claims are not proved."""

import copy
import math

import numpy as np
import pytest
from flint import arb

import pydelay
from pydelay import DelaySystem, Range, hinf_norm, stability
from pydelay.verify.checker import check
from pydelay.verify.polynomials import between, constant, is_positive
from pydelay.verify.reading import BadFile
from tests.pydelay.certificates.delay_ranges import (
    document,
)


def test_the_statement_names_the_input_and_the_range():
    found = hinf_norm(DelaySystem(-1, [0.2], [1], B2=1, C0=1), 1, ranges=[Range(0.5, 1)])
    words, ranges = pydelay.verify(found.certificate).statement.split(", for every ")
    assert "from u to y" in words and ranges == "delays[0] in [0.5, 1.0], constant"
    assert found.gamma <= float(words.split()[-1]) <= math.nextafter(found.gamma, math.inf)


def test_a_range_must_belong_to_the_same_term_of_the_given_system():
    system = DelaySystem(-1, [0.2, -0.1], [1, 1])
    found = stability(system, ranges=[Range(0.5, 1), None]).certificate
    assert pydelay.verify(found, system) and not pydelay.verify(found, system.replace(A=[-0.1, 0.2]))


def test_a_cut_kernel_needs_a_moment():
    found = document("long kernel")
    (channel,) = (c for c in found["functional"]["cells"][0]["channels"] if "W" in c)
    channel |= {"moments": 0, "kept": 0}
    with pytest.raises(BadFile, match="at least one moment"):
        check(found)


def test_a_cut_kernel_needs_its_multiplier():
    found = document("long kernel")
    (channel,) = (c for c in found["functional"]["cells"][0]["channels"] if "W" in c)
    W = channel["W"]
    for factor in (1e-6, 1e6):
        channel["W"] = np.multiply(W, factor).tolist()
        assert not check(found)


@pytest.mark.parametrize("name", ["norm", "tracked", "neutral", "spread", "gain", "long kernel"])
def test_the_checker_finds_the_same_least_gamma_as_the_search(name):
    found = document(name)
    assert not check(found | {"gamma": found["gamma"] * 0.999})


@pytest.mark.parametrize(
    ("name", "change"),
    [
        ("any rate", {"high": 1.51}),
        ("slow", {"high": 6.2}),
        ("slow", {"rate": 0.5}),
        ("slow", {"rate": "any"}),
        ("constant", {"high": 6.18}),
        ("constant", {"rate": 0.01}),
        ("window", {"low": 0.1}),
        ("window", {"high": 1.72}),
        ("tracked", {"low": 0.1}),
        ("tracked", {"rate": 0.4}),
    ],
)
def test_a_wider_range_is_not_proved(name, change):
    found = document(name)
    found["ranges"][0] |= change
    assert not check(found)
    for cell in found["functional"]["cells"]:
        cell["box"] = [[0, 10]] * len(cell["box"])
    assert not check(found)


def test_cells_must_cover_the_ranges():
    found = document("two")
    cells = found["functional"]["cells"]
    cells[:] = [c | {"box": [a, b]} for c in cells for a, b in quarters(c["box"])]
    assert check(found)
    cells[0]["box"][0] = [cells[0]["box"][0][0], np.nextafter(cells[0]["box"][0][1], 0).item()]
    assert "cover" in check(found).reason
    for name in ("norm", "any rate"):
        (found := document(name))["functional"]["cells"].pop()
        assert "cover" in check(found).reason


def quarters(box):
    first, second = ([[low, (low + high) / 2], [(low + high) / 2, high]] for low, high in box)
    return [(a, b) for a in first for b in second]


@pytest.mark.parametrize("name", ["any rate", "slow", "constant", "norm", "neutral"])
def test_another_plant_is_not_proved(name):
    found = document(name)
    found["system"]["A"][0][-1][-1] *= 1.2
    assert not check(found)


def test_another_controller_is_not_proved():
    found = document("gain")
    found["controller"]["D1"][0][0] *= 0.9
    assert not check(found)


@pytest.mark.parametrize("key", ["Q", "R"])
def test_a_negated_multiplier_is_not_proved(key):
    found = document("any rate")
    channel = found["functional"]["cells"][0]["channels"][0]
    channel[key] = np.negative(channel[key]).tolist()
    assert "V is not shown to be positive" in check(found).reason


def without_channels(system, high):
    found = stability(system.replace(A=[0]), ranges=[None]).certificate.document()
    found["system"] |= {"A": system.A[0][None].tolist()}
    return found | {"ranges": [{"low": 0, "high": high, "rate": "any"}]}


def test_a_varying_delay_that_has_no_channel_is_not_taken_for_a_constant():
    # Small gain proves this for every constant delay; the bound for one that varies grows with its range.
    system = DelaySystem(-1, [0.1], [1])
    assert check(without_channels(system, 0.5)) and not check(without_channels(system, 100))


@pytest.mark.parametrize("change", [{"B1_delayed": [[[1e-30]]]}, {"A_neutral": [[[1e-30]]]}])
def test_a_varying_delay_must_act_on_states_alone(change):
    found = document("tracked")
    found["system"] |= change
    assert "states alone" in check(found).reason


def places(value, path=()):
    parts = value.items() if isinstance(value, dict) else enumerate(value[:1]) if type(value) is list else ()
    for key, part in parts:
        yield (*path, key)
        yield from places(part, (*path, key))


@pytest.mark.parametrize("name", ["any rate", "constant"])
def test_a_malformed_part_is_refused_or_not_proved(name):
    honest = document(name)
    for *path, last in places({key: honest[key] for key in ("ranges", "functional")}):
        for value in ("x", [], -1e308):
            part = found = copy.deepcopy(honest)
            for key in path:
                part = part[key]
            part[last] = value
            try:
                assert not check(found) or "box" in (*path, last)
            except BadFile as error:
                assert str(error)


@pytest.mark.parametrize(("lift", "expected"), [(1e-9, True), (0, False), (-1e-9, False)])
def test_halving_decides_a_narrow_dip(lift, expected):
    x, y = between("x", 0, 1) - constant(0.3), between("y", -1, 1)
    assert is_positive(constant(np.eye(2)) * (x * x * (y + constant(2)) + constant(lift))) == expected


def test_only_soft_rows_may_vanish():
    matrix = constant(np.diag([1, 0])) + constant(np.ones((2, 2))) * between("h", 0, arb(1) / 3)
    assert is_positive(matrix, [1]) and not is_positive(matrix)
    assert not is_positive(matrix + constant(np.eye(2)[::-1] * 1e-30), [1])
