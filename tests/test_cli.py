import re

import numpy as np
import pytest
from scipy.io import savemat

from pydelay import Controller, DelaySystem, examples, save_system
from pydelay.cli import main


@pytest.fixture
def run(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def call(system, *arguments):
        save_system(system, "plant.json")
        status = main(arguments)
        return status, "".join(capsys.readouterr())

    return call


def test_synthesize_prints_and_saves(run):
    status, text = run(examples.b2(), "synthesize", "plant.json", "--save", "k.json")
    least, gamma, achieved = map(
        float, re.findall(r"^(?:gamma_min|gamma|achieved) += (\S+)", text, re.MULTILINE)
    )
    assert status == 0 and least == pytest.approx(0.395285, rel=1e-4) and 0.39528 <= achieved <= gamma
    assert f"{Controller.load('k.json').K0[0, 0]:.5g}" in text


def test_a_closed_pipe_does_not_lose_the_controller(run, monkeypatch):
    def closed(*arguments):
        raise BrokenPipeError

    monkeypatch.setattr("pydelay.cli._matrix", closed)
    run(examples.b2(), "synthesize", "plant.json", "--save", "k.json")
    assert Controller.load("k.json").K0.shape == (1, 2)


def test_no_controller_saves_nothing(run, tmp_path):
    status, text = run(DelaySystem(1, B1=1, B2=0, C0=1), "synthesize", "plant.json", "--save", "k.json")
    assert status == 1 and "cannot be stabilized" in text and not (tmp_path / "k.json").exists()


def test_analyze(run):
    status, text = run(examples.a1(), "analyze", "plant.json")
    assert status == 0 and "verdict: stable" in text and "at least 0.2364429" in text and "H2 norm" in text
    status, text = run(examples.b2(), "analyze", "plant.json")
    assert status == 1 and "verdict: unstable" in text and "infinite" in text


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["analyze", "none.json"], "none.json"),
        (["analyze", "."], "directory"),
        (["synthesize", "plant.json", "--backoff", "-1"], "backoff"),
        (["synthesize", "plant.json", "--save", "plant.json"], "overwrite"),
        (["synthesize", "plant.json", "--save", "no/k.json"], "folder"),
    ],
)
def test_bad_input_is_one_line(run, arguments, message):
    status, text = run(examples.b2(), *arguments)
    assert status == 2 and message in text and text.count("\n") == 1


def test_an_ambiguous_file_gets_one_line_and_a_flag(tmp_path, capsys):
    path = str(tmp_path / "plant.mat")
    savemat(path, {"A0": -np.eye(2), "A": [[[0, 0], [5, 0]], [[0, 0], [0, 0]]], "delays": [1, 2]})
    assert main(["analyze", path, "--delay-axis", "first"]) == 0 and not capsys.readouterr().err
    main(["analyze", path])
    assert re.fullmatch(r"pydelay: warning: .*--delay-axis.*\n", capsys.readouterr().err)
    assert main(["synthesize", path, "--delay-axis", "last"]) == 2
    assert "warning" not in capsys.readouterr().err
