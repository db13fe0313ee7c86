import re

import numpy as np
import pytest
from scipy import sparse
from scipy.io import savemat

from pydelay import Compensator, Controller, DelaySystem, examples, save_system
from pydelay.cli import main
from pydelay.cli.arguments import command_parser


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

    monkeypatch.setattr("pydelay.cli.reports._matrix", closed)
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
        (["analyze", "plant.json", "--controller", "none.json"], "none.json"),
        (["analyze", "plant.json", "--controller", "plant.json"], "controller has 1 inputs"),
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


def bounds(text, name="H-infinity"):
    return tuple(map(float, re.search(rf"{name} norm: at least (\S+) .* at most (\S+)", text).groups()))


def brackets(text, value, name="H-infinity"):
    lower, upper = bounds(text, name)
    return lower == pytest.approx(value, rel=1e-4) and value * (1 - 1e-6) <= upper < value * 1.01


def test_a_system_with_no_state(run):
    status, text = run(DelaySystem(D1=1, D1_delayed=[0.5], delays=[1]), "analyze", "plant.json")
    assert status == 0 and "rightmost root: none" in text and brackets(text, 1.5)


def test_a_neutral_system(run):
    status, text = run(DelaySystem(-1, delays=[1], A_neutral=[-0.2], B1=1, C0=1), "analyze", "plant.json")
    points = 1j * np.linspace(0, 20, 20001)
    assert status == 0 and brackets(text, np.abs(1 / (points * (1 + 0.2 * np.exp(-points)) + 1)).max())


def test_a_hidden_root_at_zero(run):
    system = DelaySystem([[-1, 1], [1, -1]], B1=[1, 0], C0=[1, -1])
    status, text = run(system, "analyze", "plant.json")
    assert status == 1 and "verdict: marginal" in text and "--minimal" in text
    status, text = run(system, "analyze", "plant.json", "--minimal")
    assert status == 0 and "1 of 2 states" in text and brackets(text, 0.5)


def test_a_fragile_system(run):
    system = DelaySystem(-1, delays=[1, 2], A_neutral=[0.75, -0.5])
    status, text = run(system, "analyze", "plant.json")
    assert status == 1 and "verdict: fragile" in text


@pytest.mark.parametrize("name", ["gain.json", "gain.mat", "state.json"])
def test_a_controller_closes_the_loop(run, name):
    if name == "state.json":
        Controller(-3).save(name)
    else:
        save_system(DelaySystem(D1=-1.5), name)
    status, text = run(DelaySystem(1, B1=1, B2=1, C0=1, C2=2), "analyze", "plant.json", "--controller", name)
    assert status == 0 and brackets(text, 0.5) and brackets(text, 0.5, "H2")


MEASURED = examples.b3().replace(B1=[[1, 0], [1, 0]], D1=None, C2=[1, 0], D21=[0, 0.1])


def test_output_feedback_prints_saves_and_is_analyzed(run):
    status, text = run(MEASURED, "output-feedback", "plant.json", "--save", "k.json")
    saved = Compensator.load("k.json")
    assert status == 0 and f"order {saved.order};" in text and f"{saved.A[0, 0]:.5g}" in text
    achieved = float(re.search(r"achieved += (\S+)", text)[1])
    status, text = run(MEASURED, "analyze", "plant.json", "--controller", "k.json", "--method", "riccati")
    assert status == 0
    assert float(re.search(r"H-infinity norm: at least (\S+)", text)[1]) == pytest.approx(achieved, rel=1e-5)


def test_estimator_prints_and_saves(run):
    plant = DelaySystem(-2, [1], [1], B1=[[1, 0]], B2=1, C0=1, C2=1, D21=[[0, 1]])
    status, text = run(plant, "estimator", "plant.json", "--order", "2", "--save", "f.json")
    assert status == 0 and "from u" in text and "saved the filter" in text
    assert Compensator.load("f.json").B.shape == (2, 2)


@pytest.mark.parametrize(
    "plant, options, status, words",
    [
        (MEASURED, ["--budget", "25"], 1, "UNCERTIFIED"),
        (MEASURED.replace(C2=[0, 0]), [], 1, "cannot be detected"),
        (MEASURED, ["--order", "-1"], 2, "order"),
        (examples.b3(), [], 2, "measures nothing"),
    ],
)
def test_output_feedback_without_a_certificate(run, plant, options, status, words):
    found, text = run(plant, "output-feedback", "plant.json", *options)
    assert found == status and words in text


def test_the_sizes_and_names_are_printed_as_read(tmp_path, capsys):
    path = str(tmp_path / "plant.mat")
    savemat(path, {"A": -2, "Ad": 1, "B": 1, "C": 1, "h": 0.5, "n": 1, "B3": 1})
    assert main(["analyze", path]) == 2 and "--skip B3" in capsys.readouterr().err
    assert main(["analyze", path, "--skip", "B3"]) == 0
    out, err = capsys.readouterr()
    assert "1 state, 1 disturbance, 0 controls, 1 output; delays: 0.5" in out and brackets(out, 1)
    assert "A as A0" in out and err.endswith(": n\n")
    assert main(["synthesize", path, "--skip", "B3"]) == 2
    assert "B as B1 (the disturbance w)" in capsys.readouterr().out


def test_too_large_has_its_own_status(tmp_path, capsys):
    savemat(path := str(tmp_path / "plant.mat"), {"A0": sparse.csc_array((60000, 60000))})
    assert main(["analyze", path]) == 3 and "limit of 16 MiB" in capsys.readouterr().err


def test_large_gains_are_printed_on_request(run):
    plant = DelaySystem(-np.eye(9), B1=np.eye(9), B2=np.eye(9), C0=np.eye(18, 9), D2=np.eye(18, 9, -9))
    assert "K0 =" not in run(plant, "synthesize", "plant.json")[1]
    assert "K0 =" in run(plant, "synthesize", "plant.json", "--gains")[1]


def test_the_demo_ends_with_its_figures(capsys, monkeypatch):
    monkeypatch.setattr(examples, "shower", lambda users: examples.b2())
    assert main(["demo"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [line.split()[0] for line in lines[-5:-2]] == [
        "gamma_min",
        "gamma",
        "achieved",
    ]


def test_a_certificate_of_a_minimal_part_says_so(run):
    system = DelaySystem([[-1, 0], [0, 1]], B1=[1, 0], C0=[1, 0])
    assert run(system, "analyze", "plant.json", "--minimal", "--certificate", "c.json")[0] == 0
    status, text = run(system, "verify", "c.json")
    assert status == 0 and "(1 state" in text and "minimal part of another system (2 states" in text
    status, text = run(system, "verify", "c.json", "--system", "plant.json")
    assert status == 1 and "about a minimal part" in text


def test_verify_compares_with_a_plant_file(run):
    system = DelaySystem(-9 * np.eye(2), [[[0, 0], [5, 0]], [[0, 1], [0, 0]]], [1, 2])
    assert run(system, "analyze", "plant.json", "--certificate", "c.json")[0] == 0
    savemat("plant.mat", {"A0": system.A0, "A": np.array(system.A), "delays": [1, 2], "B3": 1})
    command = ["verify", "c.json", "--system", "plant.mat", "--skip", "B3", "--delay-axis"]
    assert [run(system, *command, axis)[0] for axis in ("first", "last")] == [0, 1]
    assert run(system, *command[:4])[0] == run(system, "verify", "c.json", "--skip", "B3")[0] == 2


FIRST = "degree tol cone budget"
SECOND = "delay-axis skip certificate tol budget"


@pytest.mark.parametrize(
    ("command", "options"),
    [
        ("synthesize f", f"{FIRST} backoff save"),
        ("analyze f", FIRST),
        ("synthesize f", f"{SECOND} degree cone method backoff save gains"),
        ("analyze f", f"{SECOND} degree cone method controller minimal"),
        ("output-feedback f", f"{SECOND} order backoff save gains"),
        ("estimator f", f"{SECOND} order backoff save gains"),
        ("demo", "plot gains"),
    ],
)
def test_abbreviations_of_released_options_keep_their_meaning(command, options):
    values = {"cone": "=gram", "method": "=lmi", "delay-axis": "=last", "gains": "", "minimal": ""}
    parser, names = command_parser(), options.split()
    for name in names:
        value = values.get(name, "=3")
        meant = parser.parse_args([*command.split(), f"--{name}{value}"])
        for short in (name[:length] for length in range(1, len(name))):
            if sum(other.startswith(short) for other in names) == 1:
                assert parser.parse_args([*command.split(), f"--{short}{value}"]) == meant


def test_the_advice_for_a_workspace_with_plant_and_controller_works(run):
    plant = {"A0": 1.0, "Ad": 0.0, "B2": 1.0, "tau": 1.0}
    savemat("both.mat", {"plant": plant, "K": {"A": -5.0, "B": 1.0, "C": 0.0, "D": -3.0}})
    arguments = examples.a1(), "analyze", "both.mat", "--control", "both.mat"
    status, text = run(*arguments)
    assert status == 2 and "--controller-skip plant" in text
    status, text = run(*arguments, "--controller-skip", "plant")
    assert status == 0 and "rightmost root: -2" in text
    assert run(examples.a1(), "analyze", "plant.json", "--controller-skip", "plant")[0] == 2
