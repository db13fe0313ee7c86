"""The independent checker: false claims are never proved, and bad files are refused."""

import copy
import json
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
from flint import ctx
from hypothesis import given, settings
from hypothesis import strategies as st

import pydelay
from pydelay import DelaySystem, examples
from pydelay.cli import main
from pydelay.files.systems import system_from
from pydelay.verify import filters, reading
from pydelay.verify.checker import check
from pydelay.verify.lifting import Unproved
from pysos import ModelError, TooLargeError
from tests import reference
from tests.pydelay.certificates.fixed_delays import (
    MEASURED,
    SAVED,
    SEARCHES,
    made,
)


@pytest.mark.parametrize("name", [k for k in SEARCHES if k != "no delay"])
def test_another_delay_or_a_negated_multiplier_is_not_proved(name):
    document = made(name)[1]
    document["system"]["delays"][-1] *= 1.5
    assert not check(document)
    for ends in (["far"], ["near"], ["far", "near"]):
        document = made(name)[1]
        channel = document["functional"]["channels"][0]
        channel |= {end: (-np.array(channel[end])).tolist() for end in ends}
        assert not check(document)


@pytest.mark.parametrize(
    ("name", "path"),
    [
        ("stable", ("system", "A0", 0, 0)),
        ("norm", ("system", "A", 0, 1, 1)),
        ("energy", ("system", "B1", 0, 0)),
        ("transposed", ("system", "B1_delayed", 0, 0, 1)),
        ("transposed", ("system", "A_distributed", 0, "coefficients", 0, 0, 0)),
        ("neutral", ("system", "A_neutral", 0, 0, 0)),
        ("zero delay", ("system", "A", 0, 0, 0)),
        ("lmi design", ("controller", "K0", 0, 0)),
        ("lmi design", ("controller", "K1", 0, 0, 0)),
        ("lmi design", ("controller", "K2", 0, "coefficients", 0, 0, 0, 0)),
        ("dynamic law", ("controller", "K0", 0, 0)),
        ("dynamic law", ("system", "B2_delayed", 0, 0, 0)),
        ("output feedback", ("controller", "C0", 0, 0)),
        ("estimator", ("controller", "B1", 0, 0)),
    ],
)
def test_another_entry_is_not_proved(name, path):
    part = document = made(name)[1]
    for step in path[:-1]:
        part = part[step]
    part[path[-1]] += 10 * (1 + abs(part[path[-1]]))
    assert not check(document)


def test_a_term_that_no_channel_reads_counts():
    document = made("no delay")[1]
    document["system"] |= {"delays": [1.0], "A": [[[0.5]]]}
    assert not check(document)


def test_the_functional_of_a_moved_channel_does_not_prove_an_unstable_delay():
    document = made("stable")[1]
    assert reference.rightmost_root(examples.a2(1.73)).real > 0
    document["system"]["delays"] = [1.73]
    document["functional"]["channels"][0]["delay"] = 1.73
    assert not check(document)


def test_an_estimate_claims_stability_only_where_it_is_proved():
    assert (
        "the system and the stored filter are exponentially stable" in check(made("estimator")[1]).statement
    )
    # The plant is stable, but the filter has the pole 1: after a pulse in w, its error grows without limit.
    growing = made("estimator")[1] | {
        "gamma": 2,
        "system": {"delays": [], "A0": [[-1]], "B1": [[1]], "C0": [[1]], "C2": [[1]]},
        "controller": {"delays": [], "A0": [[1]], "B1": [[0.1]], "C0": [[0.1]]},
        "functional": {"channels": [], "X": [[2, 0], [0, -1]]},
    }
    assert "V is not shown to be positive" in check(growing).reason
    for change in ({"version": 1}, {"claim": reading.DECAYING}):
        assert "filter is not shown to be stable" in check(growing | change).reason


def test_an_estimate_needs_a_measurement():
    document = made("estimator")[1]
    del document["system"]["C2"], document["system"]["D21"], document["system"]["D22"]
    with pytest.raises(reading.BadFile, match="measurement m"):
        check(document)


@pytest.mark.parametrize("real", [-1, -1e-12, 0, 1e-12, 1])
def test_a_stiff_filter_is_proved_stable_exactly_if_it_is(real):
    law = {"delays": [], "A0": [[real, 3, 1e6], [-3, real, 1e6], [0, 0, -1e8]]}
    if real < 0:
        assert filters.require_stable(law, 3) is None
    else:
        with pytest.raises(Unproved):
            filters.require_stable(law, 3)


def test_the_statement_names_the_system_and_rounds_the_bound_up():
    document = json.loads(SAVED.read_text())
    words = check(document).statement
    assert "2 states, 1 disturbance, 1 output; delays 0.846" in words and "nearest double" in words
    for gamma in (0.3, 0.4, 1 / 3, 1.1, 2.0):
        shown = check(document | {"gamma": gamma}).statement.split()[-1]
        assert Fraction(gamma) <= Fraction(shown) <= Fraction(gamma) * (1 + Fraction(1, 10**15))
    document["system"]["A0"][0][1] = 1e-300
    assert len({re.search(r"fingerprint \w+", text)[0] for text in (words, check(document).statement)}) == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"A0": -2 + 2**-51}, "from x[0] to dx/dt[0] without delay is -1.5 in the stored one"),
        ({"delays": [0, 1, 1.5]}, "at the delay 1.0"),
        ({"A_neutral": [0, 0, 0.1]}, "from x[0] to x[0] at the delay 1.0 is 0.0"),
        ({"A_distributed": [None, 0.1, None]}, "kernel"),
        ({"B2": 1}, "1 control"),
    ],
)
def test_a_certificate_is_not_proved_for_another_system(change, words):
    certificate = made("zero delay")[0].certificate
    system = certificate.statement.system
    assert pydelay.verify(certificate, system.replace(A=[0.1, 0.3, 0.5, 0], delays=[1, 1, 0, 7]))
    assert not (outcome := pydelay.verify(certificate, system.replace(**change))) and words in outcome.reason


def test_a_system_that_is_no_file_takes_no_reading_options():
    with pytest.raises(ModelError, match="system must be a path"):
        pydelay.verify(SAVED, examples.a1(), skip=["K"])
    with pytest.raises(ModelError, match="system must be a DelaySystem"):
        pydelay.verify(SAVED, 3)


def test_threads_do_not_lower_each_others_precision():
    document, interval, bits = made("dynamic law")[1], sys.getswitchinterval(), ctx.prec
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(3) as pool:
            assert all(pool.map(check, [document, json.loads(SAVED.read_text())] * 6))
    finally:
        sys.setswitchinterval(interval)
    assert ctx.prec == bits


@pytest.mark.parametrize("norm", [pydelay.hinf_norm, pydelay.h2_norm])
def test_the_statement_names_the_input(norm):
    for inputs, words in (({"B2": 3}, "from u to y"), ({"B1": 1, "B2": 3}, "from w to y")):
        found = norm(DelaySystem(-2, [-0.5], [0.7], C0=1, **inputs))
        assert words in pydelay.verify(found.certificate).statement


@pytest.mark.parametrize("blocks", [("B1", "D1", "D21"), ("C0", "D1", "D2")])
def test_a_bound_with_no_input_or_no_output_is_refused(blocks):
    document = made("output feedback")[1]
    for key in blocks:
        del document["system"][key]
    with pytest.raises(reading.BadFile, match="from w to y needs a system that has both"):
        check(document)


def _shaken(value, rng, size):
    if isinstance(value, dict):
        return {key: _shaken(part, rng, size) for key, part in value.items()}
    if isinstance(value, list):
        return [_shaken(part, rng, size) for part in value]
    return value + size * rng.normal() * abs(value) if isinstance(value, float) else value


@pytest.mark.parametrize("name", ["norm", "riccati", "zero delay"])
def test_whatever_is_still_proved_is_true(name):
    outcomes = set()

    @settings(max_examples=60)
    @given(st.integers(0, 2**32), st.integers(-14, -1))
    def perturb(seed, exponent):
        (result, document), rng, size = made(name), np.random.default_rng(seed), 10.0**exponent
        stretch, functional = 1 + size * rng.normal(), document["functional"]
        delays = [delay * stretch for delay in document["system"]["delays"]]
        document["system"] = _shaken(document["system"], rng, size) | {"delays": delays}
        for channel in functional["channels"]:
            channel["delay"] *= stretch
        X = np.array(_shaken(functional["X"], rng, size * rng.integers(2)))
        functional["X"], document["gamma"] = (X / 2 + X.T / 2).tolist(), _shaken(document["gamma"], rng, size)
        outcomes.add(proved := bool(check(document)))
        if proved:
            system = system_from(document["system"])
            assert reference.rightmost_root(system).real < 0
            assert reference.peak(system, near=[result.frequency]) <= document["gamma"]

    perturb()
    assert outcomes == {True, False}


def test_version_1_is_proved_by_a_copy_of_the_checker_alone(tmp_path):
    shutil.copytree(Path(reading.__file__).parent, tmp_path / "verify")
    program = (
        "import runpy, sys;"
        "sys.modules.update(dict.fromkeys(['pysos', 'pydelay', 'scipy', 'sympy', 'cvxopt']));"
        "runpy.run_module('verify', run_name='__main__')"
    )
    done = subprocess.run(
        [sys.executable, "-c", program, SAVED], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.returncode, done.stdout[:7]) == (0, "Proved:")


def _edited(system=(), functional=(), channel=(), **keys):
    document = json.loads(SAVED.read_text())
    document["system"].update(system)
    document["functional"]["channels"][0].update(channel)
    document["functional"].update(functional)
    return json.dumps(document | keys)


def _huge_kernel():
    kernel = {"edges": np.arange(-999, 1.0).tolist(), "coefficients": [[[[1]]]] * 999, "right": [[1, 1]]}
    law = {"delays": [999], "K0": None, "K1": None, "dynamic": False}
    other = {"edges": [-999, 0], "coefficients": [[[[1]]] * 400], "right": [[1, 1]], "within": 999}
    return _edited({"B2": [[1], [1]]}, controller=law | {"K2": [kernel]}, windows=[other])


BAD = {
    "empty": (lambda: "", "not JSON"),
    "cut": (lambda: SAVED.read_text()[:-40], "cut"),
    "deep": (lambda: "[" * 100_000 + "]" * 100_000, "nested"),
    "a list": (lambda: "[1]", "JSON object"),
    "twice": (lambda: _edited()[:-1] + ', "gamma": 9}', "twice"),
    "newer": (lambda: _edited(version=3), "version"),
    "newer system": (lambda: _edited({"version": 3}), "version"),
    "unknown key": (lambda: _edited({"E": [[1]]}), "unknown key 'E'"),
    "idle windows": (lambda: _edited(windows=[]), "windows"),
    "transposed": (lambda: _edited(functional={"transposed": True}), "H2"),
    "code": (lambda: _edited(gamma="1 + 1"), "gamma must be"),
    "not finite": (lambda: _edited(gamma=float("nan")), "gamma must be"),
    "many moments": (lambda: _edited(channel={"moments": 3000}), "a row for each"),
    "long X": (lambda: _edited(functional={"X": [0] * 5000}), "X must be"),
    "many signals": (lambda: _edited({"internal": {"size": 3900}}), "more work"),
    "many inputs": (lambda: _edited({"B2": [[1] * 3000] * 2}), "more work"),
    "many nodes": (_huge_kernel, "more work"),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_is_refused(tmp_path, name):
    (path := tmp_path / "c.json").write_text(BAD[name][0]())
    with pytest.raises(ModelError, match=BAD[name][1]):
        pydelay.verify(path)


def test_an_oversize_file_is_refused(tmp_path):
    with (path := tmp_path / "c.json").open("wb") as file:
        file.truncate(reading.LARGEST + 1)
    with pytest.raises(ModelError, match="MiB at most") as caught:
        pydelay.verify(path)
    assert isinstance(caught.value, TooLargeError)


def _paths(value, path=()):
    """Yield the way to each key, and to the first entry of each list."""
    steps = value if isinstance(value, dict) else range(min(len(value), 1)) if isinstance(value, list) else ()
    for step in steps:
        yield (*path, step)
        yield from _paths(value[step], (*path, step))


@pytest.mark.parametrize("name", ["norm", "dead time", "dynamic law"])
def test_no_odd_value_gives_a_raw_exception(name):
    original, outcomes = made(name)[1], set()
    for path in _paths(original):
        for odd in (None, "x", [], [[]], {}, True, 0, -1, 1e308, 5e-324, 10**400):
            part = document = copy.deepcopy(original)
            for step in path[:-1]:
                part = part[step]
            part[path[-1]] = odd
            try:
                outcomes.add(bool(check(document)))
            except reading.BadFile:
                outcomes.add(None)
    assert outcomes == {True, False, None}


def test_the_command_line_saves_and_verifies(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    pydelay.save_system(MEASURED, "plant.json")
    for command, words in (("analyze", "H-infinity norm"), ("estimator", "filter's error")):
        assert main([command, "plant.json", "--certificate", "c.json"]) == 0
        capsys.readouterr()
        assert main(["verify", "c.json"]) == 0 and words in capsys.readouterr().out
    Path("false.json").write_text(_edited(gamma=1e-3))
    assert main(["verify", "false.json"]) == 1 and "NOT proved" in capsys.readouterr().out
    assert main(["verify", "plant.json"]) == main(["verify", "missing.json"]) == 2
    assert main(["analyze", "plant.json", "--certificate", "plant.json"]) == 2
    assert main(["estimator", "plant.json", "--certificate", "k.json", "--save", "k.json"]) == 2
    pydelay.save_system(examples.a2(2.0), "unstable.json")
    assert main(["analyze", "unstable.json", "--certificate", "none.json"]) == 1
    assert not Path("none.json").exists()
