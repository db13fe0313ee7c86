"""Files of every released format open whole. Those in formats/ must never be rewritten.

Release 1a01408 wrote system-1*.json, controller-1*.json and export-1.dat-s. Release 91f644c wrote the others,
but for certificate-2-estimate.json, whose version is newer. It is the first release that wrote MAT files.
"""

import json
import math
from fractions import Fraction
from pathlib import Path

import cvxopt
import numpy as np
import pytest
import sympy

import pydelay
import pysos
from pydelay import Compensator, Controller, DelaySystem, Filter, examples, load_system, s, save_system
from pydelay.verify.checker import check
from tests import reference

FORMATS = Path(__file__).parent / "formats"
POINTS = np.array([0.3j, 1 + 2j])
GROWING = DelaySystem(A0=0.5, A=[0.2], delays=[0.5], B1=[[1, 0]], C0=1, C2=1, D21=[[0, 1]])
LATE_INPUT = DelaySystem(0.2, [0.3], [1], B1=1, B2=0, B2_delayed=[1], C0=[1, 0], D2=[0, 1])
INTEGRATOR = DelaySystem(A=[-1], delays=[1], B1=1, C0=1)


@pytest.mark.parametrize("name", ["system-1-two-delays.json", "system-1.mat"])
def test_a_system_of_version_1(name):
    system = load_system(FORMATS / name)
    assert system.delays == (0.5, 1 / 3) and system.A0.tolist() == [[-2, 0.1], [0, -3]]
    assert system.C[1].tolist() == [[0, 2]] and system.B2_delayed[1].tolist() == [[1], [0]]
    assert float(system.A_distributed[0][0, 0].subs(s, 3)) == pytest.approx(3)


@pytest.mark.parametrize("name", ["system-2.json", "system-2.mat"])
def test_a_system_of_version_2(name):
    z, lag, system = POINTS, np.exp(-POINTS), load_system(FORMATS / name)
    meant = (1 + 0.5 * lag) / (z * (1 - 0.25 * lag) + 2 - 0.5 * lag) + 1 / (1 + 0.5 * lag)
    assert system(z) == pytest.approx(meant)
    assert (system.B2, system.C2, system.D21_delayed[0]) == (1, 1, 0.125)


def test_controllers_of_version_1():
    scalar = Controller.load(FORMATS / "controller-1-scalar.json")
    assert (scalar.K0, scalar.K1[0], scalar.plant.A[0]) == (-2, 0.5, -0.5)
    system, designed = load_system(FORMATS / "system-1.json"), Controller.load(FORMATS / "controller-1.json")
    assert system.delays == designed.delays == designed.plant.delays == (0.3,)
    assert 0.395285 <= reference.peak(system, designed) <= 0.3993


def test_a_controller_of_version_2():
    controller = Controller.load(FORMATS / "controller-2.json")
    assert (controller.K0, controller.K1[0], controller.plant.A_neutral[0]) == (-2, 0.25, 0.5)
    assert controller.K2[0](-0.25) == pytest.approx(0.75) and not controller.dynamic


def test_compensators_of_version_1():
    K, F = (Compensator.load(FORMATS / f"compensator-1{kind}.json") for kind in ("", "-filter"))
    assert (type(K), K.A, K.B, K.C, K.D, K.plant.A[0]) == (Compensator, -3, 1, -2, -1, -1)
    assert (type(F), F.A, F.B, F.C, F.D, F.plant.A0) == (Filter, -3, 1, 2, 0, -2)


@pytest.mark.parametrize(
    ("pattern", "load", "save"),
    [
        ("system-*.json", load_system, save_system),
        ("controller-*.json", Controller.load, Controller.save),
        ("compensator-*.json", Compensator.load, Compensator.save),
    ],
)
def test_files_are_written_again_to_the_letter(tmp_path, pattern, load, save):
    samples = sorted(FORMATS.glob(pattern))
    assert samples
    for sample in samples:
        save(load(sample), copy := tmp_path / sample.name)
        assert copy.read_text() == sample.read_text()


@pytest.mark.parametrize(
    ("name", "system", "gamma", "words"),
    [
        ("certificate-1", examples.a1(), 0.236451, "from w to y"),
        ("certificate-1-design", LATE_INPUT, 1.925190, "controller"),
        ("certificate-1-ranges", INTEGRATOR, 2.332769, "for every delays[0] in [0.0, 1.0]"),
    ],
)
def test_a_certificate_of_version_1_proves_its_bound_and_no_much_lower_one(name, system, gamma, words):
    document = json.loads((path := FORMATS / f"{name}.json").read_text())
    assert (outcome := pydelay.verify(path, system)) and words in outcome.statement
    assert document["version"] == 1 and document["gamma"] == pytest.approx(gamma, abs=1e-6)
    assert not check(document | {"gamma": 0.9 * gamma})


@pytest.mark.parametrize("name", ["certificate-1-estimate.json", "certificate-2-estimate.json"])
def test_stored_estimates_for_an_unstable_plant_claim_no_stability(name):
    document = json.loads((path := FORMATS / name).read_text())
    assert (outcome := pydelay.verify(path, GROWING)) and "exponentially stable" not in outcome.statement
    assert "both the system and the filter decay" in outcome.statement
    assert not check(document | {"version": 2, "claim": "estimate"})
    assert not check(document | {"gamma": document["gamma"] / 2})


def test_a_sum_of_squares_certificate_of_version_1():
    (claim,) = json.loads((path := FORMATS / "sos-certificate-1.json").read_text())["claims"]
    assert (outcome := pysos.verify(path)) and "x^3 - x >=" in outcome.statement
    assert -1e-6 < Fraction(claim["bound"]) + 2 / math.sqrt(27) < 0


def _answer(export):
    """Solve an SDPA file with cvxopt, and return the solution in CSDP's format."""
    count, _, sizes, costs, *entries = (line.split() for line in export.splitlines() if line[0] != "*")
    blocks = [np.zeros((int(count[0]) + 1, abs(int(size)), abs(int(size)))) for size in sizes]
    for *place, value in entries:
        k, block, i, j = map(int, place)
        blocks[block - 1][k, i - 1, j - 1] = blocks[block - 1][k, j - 1, i - 1] = float(value)
    found = cvxopt.solvers.sdp(
        cvxopt.matrix(np.array(costs, float)),
        Gs=[cvxopt.matrix(-F[1:].reshape(len(F) - 1, -1).T) for F in blocks],
        hs=[cvxopt.matrix(-F[0]) for F in blocks],
        options={"show_progress": False, "reltol": 1e-8},
    )
    lines = [" ".join(map(repr, found["x"]))]
    for block, Z in enumerate(found["zs"], 1):
        lines += [f"2 {block} {i + 1} {j + 1} {Z[i, j]!r}" for j in range(Z.size[0]) for i in range(j + 1)]
    return "\n".join(lines)


@pytest.mark.parametrize("version", [1, 2])
def test_the_answer_to_a_stored_sdpa_export_is_read(tmp_path, version):
    x = sympy.Symbol("x")
    program = pysos.Program([x])
    bound = program.scalar("g")
    program.add(100 * x**4 - 800 * x**2 + 30 - bound >= 0)
    program.maximize(bound)
    (path := tmp_path / "answer").write_text(_answer((FORMATS / f"export-{version}.dat-s").read_text()))
    solution = program.read_solution(path)
    assert solution.status == pysos.Status.OPTIMAL and solution.objective == pytest.approx(-1570)
