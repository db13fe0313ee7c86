"""Saved bounds of quotients and sines: the checker states the user's own, and checks each link to it."""

import copy
import functools
import json
import math
from fractions import Fraction

import pytest
import sympy
from sympy import cos, pi, sin, tan

import pysos
from pysos import lower_bound
from pysos.verify.angles import _PI, _cosine_and_sine
from pysos.verify.checker import check
from pysos.verify.plain import rounded_down
from pysos.verify.reading import BadFile

x, y = sympy.symbols("x y")
DEFINED = "no denominator is zero"
CASES = {
    "quotient": ((x / (1 + x**2),), "x/(x^2 + 1)", f"wherever {DEFINED}"),
    "arc": ((sin(x), {x: (0, pi)}), "sin(x)", "wherever 0 <= x <= pi"),
    "beside": ((x - sin(x), {x: (1, 2)}), "x - sin(x)", "wherever 1 <= x <= 2"),
    "tangent": ((tan(x), {x: (-pi / 4, 1)}), "tan(x)", f"wherever -1/4*pi <= x <= 1 and {DEFINED}"),
    "sum": ((cos(x - 2 * y), [], [sin(y)]), "cos(x - 2*y)", "wherever sin(y) = 0"),
    "condition": ((x, [x - 1, 3 / x - 1]), "x", f"wherever x - 1 >= 0 and -1 + 3/x >= 0 and {DEFINED}"),
}


@functools.cache
def result(name):
    return lower_bound(*CASES[name][0])


@pytest.mark.parametrize("name", CASES)
def test_the_statement_is_the_users_own(name, tmp_path):
    (found := result(name)).save(path := tmp_path / "bound.json")
    outcome, (_, expression, where) = pysos.verify(path), CASES[name]
    assert outcome and outcome.statement.startswith(f"{expression} >= {Fraction(found.bound)} ")
    assert outcome.statement.endswith(where) and json.loads(path.read_text())["version"] == 2
    assert found.certificate.document() == found.document()


def test_an_empty_set_and_ends_that_a_file_cannot_hold():
    empty = pysos.verify(lower_bound(1 / (2 + cos(x)), [sin(x) - 2]))
    assert str(empty) == "Proved: no real point has sin(x) - 2 >= 0."
    widened = pysos.verify(lower_bound(cos(x), [2 - x**2]))
    end = sympy.Rational(widened.statement.split(" <= ")[-1])
    assert widened and 2 < end**2 < 2 + sympy.Rational(1, 10**38)


@pytest.mark.parametrize(
    ("name", "key", "new"),
    [
        ("quotient", "bound", "-49/100"),
        ("quotient", "bound", None),
        ("quotient", "level", "0"),
        ("quotient", "expression", ["*", "2", "x", ["^", ["+", ["^", "x", 2], "1"], -1]]),
        ("arc", "expression", ["cos", "x"]),
        ("arc", "ranges", [[["0", "0"], [f"1/{10**20}", "1"]]]),
        ("arc", "ranges", [[["0", "1"], ["0", "2"]]]),
        ("arc", "ranges", [[["0", "-2"], ["0", "3"]]]),
        ("arc", "ranges", [[["0", "0"], None]]),
        ("beside", "ranges", [[["1", "2"], ["2", "2"]]]),
        ("beside", "ranges", [[["1", "-2"], ["2", "-2"]]]),
        ("tangent", "expression", ["cot", "x"]),
        ("sum", "equalities", [["cos", "y"]]),
        ("condition", "inequalities", [["+", "-1", ["*", "3", ["^", "x", -1]]]]),
    ],
)
def test_the_same_steps_prove_no_other_statement(name, key, new):
    document = result(name).document()
    document["claims"][0][key] = new
    assert not (outcome := check(document)) and "step" in outcome.reason


def test_a_denominator_needs_its_own_step():
    claim = (document := result("quotient").document())["claims"][0]
    del claim["steps"][0], claim["proofs"][0]
    assert "does not follow" in check(document).reason


def places(part, path=()):
    """Yield the path to each value, in the first and the last entry of each list."""
    yield path
    if isinstance(part, dict | list) and part:
        for key in part if isinstance(part, dict) else {0, len(part) - 1}:
            yield from places(part[key], (*path, key))


ODD = [None, [], "0", "-1", 0, "x", f"1/{10**400}", str(10**400), ["^", "0", -1], ["sin", "1"]]


@pytest.mark.parametrize("make", [lambda: result("arc"), lambda: lower_bound(x**2 + x, [x])])
def test_a_changed_value_gives_a_verdict_or_a_clear_refusal(make):
    document, verdicts = make().document(), set()
    for k, path in enumerate(list(places(document))[1:]):
        for new in ODD if len(path) < 7 else [ODD[k % len(ODD)]]:
            changed = copy.deepcopy(document)
            functools.reduce(lambda part, key: part[key], path[:-1], changed)[path[-1]] = new
            try:
                verdicts.add(check(changed).proved)
            except BadFile:
                verdicts.add("refused")
    assert verdicts == {True, False, "refused"}


@pytest.mark.parametrize("a", [Fraction(0), Fraction(22, 7), Fraction(-5, 3), Fraction(10**20 - 1)])
def test_sines_and_pi_are_as_accurate_as_the_checker_assumes(a):
    for found, exact in zip(_cosine_and_sine(a), (cos(sympy.Rational(a)), sin(sympy.Rational(a)))):
        assert abs(sympy.Rational(found) - exact.evalf(100)) < 1e-70
    assert abs(sympy.Rational(_PI) - pi.evalf(120)) < 2.0**-320


def test_printed_bounds_are_rounded_down():
    values = [Fraction(2, 3), Fraction(-1, 3), -0.1, 0.0, 100.0, Fraction(2, 3 * 10**400), -math.inf]
    written = ["0.666666666", "-0.333333334", "-0.100000001", "0", "100", "6.66666666e-401", "-inf"]
    assert list(map(rounded_down, values)) == written
