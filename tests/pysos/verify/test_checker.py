"""Saved SOS claims: what is proved verifies, and nothing false does."""

import copy
import functools
import itertools
import json
import math
import os
import shutil
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import pysos
from pysos import (
    ModelError,
    NoSolutionError,
    find_lyapunov,
    find_sos,
    lower_bound,
)
from pysos.proof.rational import from_sympy
from pysos.verify.box import enclose
from pysos.verify.checker import check, main
from pysos.verify.reading import FORMAT, MOST_BYTES, VERSION, BadFile

x, y, z = sympy.symbols("x y z")
STORED = Path(__file__).parents[2] / "formats" / "sos-certificate-1.json"


def solved(p, *conditions, basis="monomial", **options):
    prog = pysos.Program([x, y], basis)
    claim = prog.add_sos(p, *conditions, **options)
    return prog.solve()[claim]


def with_unknowns():
    prog = pysos.Program([x], pysos.Basis("chebyshev", (0, 2)))
    q = prog.polynomial("q", 2)
    claim = prog.add_sos(q - x**3, {x: (0, 2)})
    return prog.solve()[claim]


CASES = {
    "global": lambda: lower_bound(x**4 - 2 * x**2 + (y - x) ** 2),
    "box": lambda: lower_bound(x**3 - x * y, {x: (-1, 2), y: (0, 1)}),
    "circle": lambda: lower_bound(x + y, equalities=[x**2 + y**2 - 1]).certificate,
    "far": lambda: lower_bound((x - 10000) ** 4 + x),
    "exact": lambda: lower_bound(x**4 - 0.5 * x, exact=True),
    "singular": lambda: lower_bound((x - y) ** 2 + 1),
    "sparse": lambda: lower_bound(x**4 + y**4 + z**4 - x * y - y * z, sparsity="both"),
    "empty": lambda: lower_bound(x**2 + y**2, [x * y - 1, -x * y - 1]),
    "empty box": lambda: lower_bound(x, [x - 1, -x]),
    "constant": lambda: lower_bound(3),
    "zero": lambda: solved(0, [x], [y]),
    "squares": lambda: find_sos(x**2 - 2 * x * y + 3 * y**2, exact=True),
    "shifted": lambda: find_sos((x - 10000) ** 4 + 1).certificate,
    "face": lambda: find_sos(48 * (x - 3 * y) ** 2 + 80 * (x * y - 3) ** 2),
    "face on a set": lambda: solved(40 * (x - y) ** 2 + 3 * (x * y - 2), [8 * x + 8], [64 * x * y - 128]),
    "face of a multiplier": lambda: solved(40 * (x - y) ** 2 * (2 + x), [8 * x + 8]),
    "names": lambda: find_sos(
        sympy.Symbol(r"\alpha") ** 2 + sympy.Symbol("alpha") ** 2 + sympy.Symbol("1") ** 2
    ),
    "matrix": lambda: find_sos(sympy.Matrix([[x**2 + 2, x], [x, 2]])),
    "matrix on a set": lambda: solved(sympy.Matrix([[2, x], [x, 2 + y]]), [1 - x**2], [y - x**2]),
    "legendre": lambda: solved(2 - x**3 + y**2, [1 - x**2], basis="legendre"),
    "unknowns": with_unknowns,
    "lyapunov": lambda: find_lyapunov([-(x**3) + y, -x - y], [x, y]),
    "local": lambda: find_lyapunov([-x + x**3], [x], inequalities=[1 - 4 * x**2], strict=True),
    "rational": lambda: find_lyapunov([-y / (1 + x**2), -x], [y, x], strict=True),
}


@functools.cache
def result(name):
    return CASES[name]()


def document(name):
    return result(name).document()


def value(polynomial, point):
    return sum(Fraction(c) * math.prod(v**k for v, k in zip(point, e)) for e, c in polynomial)


@pytest.mark.parametrize("name", CASES)
def test_what_is_proved_verifies_from_its_file(name, tmp_path):
    assert result(name).proved
    result(name).save(tmp_path / "claim.json")
    outcome = pysos.verify(tmp_path / "claim.json")
    assert outcome and outcome.proved and not outcome.reason
    assert outcome == pysos.verify(result(name))


def test_the_statement_is_the_users_own():
    said = {name: pysos.verify(result(name)).statement for name in CASES}
    assert said["matrix"] == "[x^2 + 2, x; x, 2] is positive semidefinite everywhere"
    assert said["legendre"] == "-x^3 + y^2 + 2 >= 0 wherever -x^2 + 1 >= 0"
    assert said["empty box"] == "no real point has x - 1 >= 0 and -x >= 0"
    assert said["box"].startswith(f"x^3 - x*y >= {Fraction(result('box').bound)} ")
    assert said["lyapunov"].endswith("dV/dt <= 0, everywhere; so the origin is stable")
    assert said["local"].endswith("wherever -4*x^2 + 1 >= 0; so the origin is asymptotically stable")
    assert said["rational"].startswith("along d(y, x)/dt = (-y, -x^3 - x) / (x^2 + 1), V = ")


@pytest.mark.parametrize(
    ("make", "reason"),
    [
        (lambda: find_sos(x**2 - 1), "refuted at x = 0"),
        (lambda: find_sos((x - sympy.sqrt(2)) ** 2).certificate, "irrational"),
        (lambda: lower_bound(x**2 + sympy.pi).certificate, "only numerical"),
        (lambda: lower_bound(x**3), "no bound"),
        (lambda: find_lyapunov([x], [x]), "eigenvalue"),
    ],
)
def test_an_unproved_claim_is_refused_and_nothing_is_lost(make, reason, tmp_path):
    (path := tmp_path / "claim.json").write_text("earlier")
    with pytest.raises(NoSolutionError, match=reason):
        (found := make()).save(path)
    assert path.read_text() == "earlier" and os.listdir(tmp_path) == [path.name]
    assert not pysos.verify(found) and reason in pysos.verify(found).reason


@pytest.mark.parametrize(
    ("name", "path", "new"),
    [
        ("box", ["bound"], "-1/3"),
        ("global", ["bound"], "-999999/1000000"),
        ("global", ["polynomial", 0, 1], "999/1000"),
        ("box", ["inequalities", 0], [[[0, 0], "4"], [[2, 0], "-1"]]),
        ("circle", ["equalities", 0, -1, 1], "-101/100"),
        ("circle", ["proofs", 0, "multipliers", 0], [[[0, 0], "7/10"]]),
        ("empty", ["inequalities", 1, -1, 1], "2"),
        ("empty box", ["inequalities", 0], [[[1], "1"]]),
        ("matrix", ["matrix", 1, 0, 0, 1], "2"),
        ("lyapunov", ["field", 0, 0, 1], "1"),
        ("lyapunov", ["V", 0, 1], "-1"),
        ("lyapunov", ["floor"], []),
        ("lyapunov", ["floor"], [[[2, 0], "1/1000"]]),
        ("local", ["margin"], [[[2], "-1"]]),
        ("local", ["inequalities", 0], [[[0], "4"], [[2], "-1"]]),
        ("local", ["inequalities", 0], [[[0], "-1"]]),
        ("rational", ["denominator", 0, 1], "-1"),
        ("rational", ["least"], "0"),
    ],
)
def test_no_tampered_file_verifies(name, path, new):
    changed = document(name)
    functools.reduce(lambda part, key: part[key], path[:-1], changed["claims"][0])[path[-1]] = new
    assert not (outcome := check(changed)) and outcome.reason


def product_claim(sign="1"):
    """Claim that +-x y >= 0 where x >= 0 and y >= 0, by the product of the two."""
    sums = [{"times": [0, 1], "squares": [[sign, [[[0, 0], "1"]]]]}]
    return {
        "kind": "bound",
        "variables": ["x", "y"],
        "inequalities": [[[[1, 0], "1"]], [[[0, 1], "1"]]],
        "equalities": [],
        "polynomial": [[[1, 1], sign]],
        "bound": "0",
        "proofs": [{"centre": ["0", "0"], "scale": ["1", "1"], "sums": sums, "multipliers": []}],
    }


def holding(*claims):
    return {"format": "pysos-certificate", "version": 1, "claims": list(claims)}


def test_products_several_claims_and_a_negated_multiplier():
    assert check(holding(product_claim(), *document("matrix")["claims"])).statement.count("\n") == 1
    assert check(holding(product_claim(), *document("matrix")["claims"]))
    assert "negative weight" in check(holding(product_claim(), product_claim("-1"))).reason


def numbers(part):
    """Yield the list and the place of each rational."""
    for key, entry in part.items() if isinstance(part, dict) else enumerate(part):
        if isinstance(entry, dict | list) and key != "variables":
            yield from numbers(entry)
        elif isinstance(entry, str) and key != "kind":
            yield part, key


@settings(max_examples=120)
@given(st.sampled_from(["box", "global", "legendre"]), st.randoms(use_true_random=False))
def test_whatever_still_verifies_is_true(name, random):
    claim = (changed := document(name))["claims"][0]
    stated = {key: claim[key] for key in ("polynomial", "inequalities")}
    for part, key in (random.choice(list(numbers(where))) for where in (stated, claim)):
        part[key] = str(
            Fraction(part[key]) * (1 + Fraction(random.randint(-9, 9), 10 ** random.randint(1, 14)))
        )
    claim["bound"] = str(
        Fraction(claim["bound"]) - Fraction(random.randint(-1, 3), 10 ** random.randint(0, 6))
    )
    if check(changed):
        points = [*itertools.product([Fraction(k, 2) for k in range(-3, 6)], repeat=2)]
        points += [(Fraction(p[x]), Fraction(p[y])) for p in result("box").minimizers]
        inside = [p for p in points if all(value(g, p) >= 0 for g in claim["inequalities"])]
        assert min(value(claim["polynomial"], p) for p in inside) >= Fraction(claim["bound"])


def altered(**changes):
    return json.dumps(holding(copy.deepcopy(product_claim()) | changes))


def exploding():
    proof = {"centre": ["1"] * 40, "scale": ["1"] * 40, "sums": [], "multipliers": []}
    names = [f"x{k}" for k in range(40)]
    return altered(variables=names, inequalities=[], polynomial=[[[25] * 40, "1"]], proofs=[proof])


BAD = {
    "cut": (lambda: altered()[:-20], "valid JSON"),
    "nested": (lambda: "[" * 200_000, "nested"),
    "other": (lambda: "[1]", "format"),
    "newer": (lambda: altered().replace('"version": 1', '"version": 3'), "version"),
    "no claim": (lambda: json.dumps(holding()), "no claim"),
    "repeated": (lambda: altered().replace('"bound": "0"', '"bound": "9", "bound": "0"'), "repeated"),
    "kind": (lambda: altered(kind=[]), "kind"),
    "no proof": (lambda: altered(proofs=[]), "proofs"),
    "name": (lambda: altered(variables=["x", "y + 1"]), "names"),
    "formula": (lambda: altered(bound="10**10**10"), "rational"),
    "float": (lambda: altered(bound=0.5), "rational"),
    "division": (lambda: altered(bound="1/0"), "rational"),
    "digits": (lambda: altered(bound="9" * 10**6), "digits"),
    "degree": (lambda: altered(polynomial=[[[10**9, 0], "1"]]), "exponents"),
    "index": (lambda: altered().replace('"times": [0, 1]', '"times": [2]'), "times"),
    "work": (exploding, "arithmetic"),
    "roots": (
        lambda: altered(
            bound="1",
            inequalities=[
                [[[60, 0], "-1"], [[2, 0], str(2 * 10**16)], [[1, 0], str(-4 * 10**8)], [[0, 0], "2"]]
            ]
            * 2,
        ),
        "arithmetic",
    ),
}


@pytest.mark.parametrize("name", BAD)
def test_a_bad_file_is_refused(name, tmp_path):
    (path := tmp_path / "bad.json").write_text(BAD[name][0]())
    with pytest.raises(ModelError, match=BAD[name][1]):
        pysos.verify(path)


@pytest.mark.parametrize("a", [1, 3, 10**120])
def test_the_box_holds_roots_that_lie_close_together(a):
    g = 2 * (a * x - 1) ** 2 - x**4
    ((low, high),) = enclose(1, [from_sympy(g, [x]).polynomial], [])
    # Its outermost roots are those of x**2 = +-sqrt(2) (a x - 1).
    b = sympy.sqrt(2) * a
    least = (-b - sympy.sqrt(b**2 + 4 * sympy.sqrt(2))) / 2
    most = (b + sympy.sqrt(b**2 - 4 * sympy.sqrt(2))) / 2 if a > 1 else -b - least
    for end, root in ((low, least), (high, most)):
        assert 0 < (sympy.Rational(end) / root).evalf(50) - 1 < 1e-20


def test_an_oversize_file_and_other_arguments_are_refused(tmp_path):
    with (path := tmp_path / "large.json").open("wb") as file:
        file.truncate(MOST_BYTES + 1)
    for argument, cause in ((path, "larger"), (tmp_path, "regular"), (3, "path")):
        with pytest.raises(ModelError, match=cause):
            pysos.verify(argument)


def test_version_1_is_proved_by_the_command_and_by_a_copy_of_the_checker(tmp_path):
    shutil.copytree(Path(pysos.__file__).parent / "verify", tmp_path / "verify")
    for command in (["verify"], ["pysos", "verify"]):
        run = subprocess.run([sys.executable, "-m", *command, STORED], cwd=tmp_path, capture_output=True)
        assert (run.returncode, run.stdout[:7]) == (0, b"Proved:")
    (path := tmp_path / "false.json").write_text(altered(bound="1"))
    assert (main([str(path)]), main([str(tmp_path / "absent.json")]), main([])) == (1, 2, 2)


def test_the_checker_words_a_claim_without_conditions():
    proof = {"centre": ["0"], "scale": ["1"], "sums": [], "multipliers": []}
    claim = {"kind": "empty", "variables": ["x"], "inequalities": [], "equalities": [], "proofs": [proof]}
    document = {"format": FORMAT, "version": VERSION, "claims": [claim]}
    assert str(check(document)).startswith("NOT proved: the whole space is empty.")
    proof["sums"] = [{"times": [0], "squares": []}]
    with pytest.raises(BadFile, match="times must be empty"):
        check(document)
