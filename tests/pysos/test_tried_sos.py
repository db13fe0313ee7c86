"""Inputs that a new user of pysos tries, against closed forms."""

import math

import numpy as np
import pytest
import sympy
from sympy import Matrix, cos, sin

import pysos
from pysos import ModelError, Program, find_lyapunov, find_sos, lower_bound, region_of_attraction
from pysos.verify.checker import check
from pysos.verify.reading import FORMAT, VERSION, BadFile

x, y, z = sympy.symbols("x y z")


@pytest.mark.parametrize("kind", [Matrix, sympy.ImmutableMatrix, list, np.array])
def test_the_squares_of_a_1x1_matrix_are_matrices(kind):
    found = find_sos(kind([[x**2 + 1]]))
    assert found.proved and [(type(q), q.shape) for q in found.squares] == [(Matrix, (1, 1))] * 2
    assert find_sos(kind([[x**2 + 1]]), exact=True).squares == [1, x]


@pytest.mark.parametrize(
    ("p", "G", "least"),
    [
        (x, [[x - 1]], 1),
        (x + y, [[x, 1], [1, y]], 2),
        (x + y, [[x, y], [y, 1]], -0.25),
        (x**2 + y, [[y, x - 3], [x - 3, 1]], 4.5),
        (x + y, [[x, z**2 + 1], [z**2 + 1, y]], 2),
        (3 * x + y + z, [[x, z, 1], [z, y, 0], [1, 0, 7]], 3 / 7),
    ],
)
def test_bounds_on_unbounded_sets_of_matrices_are_proved(p, G, least):
    found = lower_bound(p, semidefinite=[Matrix(G)])
    assert least - 1e-6 < found.bound <= least and found.proved and pysos.verify(found)


def test_a_region_grows_up_to_an_equilibrium_where_f_keeps_its_sign():
    region = region_of_attraction([-sin(x) * cos(x / 2)], [x], 2, rounds=6, progress=False)
    assert region.proved and 5 < region.volume < 2 * math.pi and not region.contains([math.pi])


@pytest.mark.parametrize("tool", [find_lyapunov, region_of_attraction])
def test_a_large_cubic_term_does_not_hide_an_offset(tool):
    with pytest.raises(ModelError, match=r"must vanish at the origin.*shift the states"):
        tool([1e-3 - x - 1e12 * x**3], [x], 2)
    assert not tool([1e-17 - x - x**3], [x], 2, **({"rounds": 0} if tool is not find_lyapunov else {})).proved


def test_a_region_without_progress_shows_no_bar(monkeypatch, capsys):
    monkeypatch.setattr("pysos.progress._SECONDS_BETWEEN_LINES", 0)
    region_of_attraction([-x / (1 + x**2)], [x], 2, progress=False)
    region_of_attraction([x**3 - x], [x], 2, rounds=1, progress=False)
    assert not capsys.readouterr().err
    find_lyapunov([-x], [x])
    assert "SDP with" in capsys.readouterr().err


def test_refused_relations_come_with_a_remedy():
    prog = Program([x])
    a, B = prog.scalar("a"), prog.polynomial("B", 2)
    for call, words in [
        (lambda: (B >= 1) | (B <= 0), "each side"),
        (lambda: (a >= 1) | (B <= 0), "each side"),
        (lambda: prog.add((a >= 1) | (a <= 0)), "^constraint.*each side"),
        (lambda: prog.add(a > 1), "^constraint.*margin"),
        (lambda: lower_bound(x, (x >= 1) | (x <= 0)), "each side"),
        (lambda: lower_bound(x, sympy.Eq(x, 1)), "belongs in equalities"),
    ]:
        with pytest.raises(ModelError, match=words):
            call()


def test_the_checker_words_a_claim_without_conditions():
    proof = {"centre": ["0"], "scale": ["1"], "sums": [], "multipliers": []}
    claim = {"kind": "empty", "variables": ["x"], "inequalities": [], "equalities": [], "proofs": [proof]}
    document = {"format": FORMAT, "version": VERSION, "claims": [claim]}
    assert str(check(document)).startswith("NOT proved: the whole space is empty.")
    proof["sums"] = [{"times": [0], "squares": []}]
    with pytest.raises(BadFile, match="times must be empty"):
        check(document)
