"""Matrix inequalities, products, sines and quotients in bounds, and minimizers without flat moments."""

import copy
import math
import pickle

import numpy as np
import pytest
import sympy
from sympy import Matrix, cos, pi, sin

import pysos
from pysos import (
    ModelError,
    NoSolutionError,
    Program,
    lower_bound,
)
from pysos.verify.checker import check

x, y, z = sympy.symbols("x y z")
v = sympy.symbols("v:6")
ROSENBROCK = sum(100 * (v[k + 1] - v[k] ** 2) ** 2 + (1 - v[k + 1]) ** 2 for k in range(5))
CORRELATIONS = Matrix([[1, x, y], [x, 1, z], [y, z, 1]])
DISC = Matrix([[1 + x, y], [y, 1 - x]])


def rows(points):
    return np.array([list(point.values()) for point in points])


def assert_solved(found, least, points):
    assert found.proved and found.evidence.verify() and pysos.verify(found)
    assert least - 1e-5 < found.bound <= least + 1e-15 and least - 1e-15 <= found.upper < least + 1e-8
    assert rows(found.minimizers) == pytest.approx(np.array(points), abs=1e-4)


@pytest.mark.parametrize("shift", [0, 1])
def test_sparse_moments_give_both_minimizers(shift):
    found = lower_bound(ROSENBROCK.subs(v[0], v[0] - shift), sparsity="correlative")
    assert_solved(found, 0, [[shift + sign, 1, 1, 1, 1, 1] for sign in (-1, 1)])


def test_a_sparse_program_gives_both_minimizers():
    prog = Program(v)
    t = prog.scalar("t")
    claim = prog.add_sos(ROSENBROCK - t, sparsity="correlative")
    prog.maximize(t)
    expected = np.array([[sign, 1, 1, 1, 1, 1] for sign in (-1, 1)])
    assert rows(prog.solve()[claim].minimizers) == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("problem", [(x * y, [x, y, 1 - x - y], (), 2), (1 / (1 + x**2),)])
def test_a_bound_that_no_point_attains_has_no_minimizer(problem):
    with pytest.raises(NoSolutionError, match="no minimizers"):
        _ = lower_bound(*problem).minimizers


@pytest.mark.parametrize(("p", "products"), [(x * y, True), (x * y * z, 3)])
def test_products_bound_a_monomial_on_the_orthant(p, products):
    found = lower_bound(p, [x, y, z], products=products)
    assert found.bound == 0 == found.upper and found.proved
    assert str(pysos.verify(found)).endswith("wherever x >= 0 and y >= 0 and z >= 0.")
    assert lower_bound(p, [x, y, z], products=products, exact=True).bound == 0


def test_products_in_a_program_are_exact_for_floats():
    prog = Program([x, y])
    claim = prog.add_sos(x * y, [x - 0.1, y - 0.3], degree=2, products=True)
    found = prog.solve()[claim]
    assert len(found.multipliers) == 3 and pysos.verify(found)


@pytest.mark.parametrize(
    ("p", "G", "least", "points"),
    [
        (x + y + z, CORRELATIONS, -1.5, [[-0.5] * 3]),
        (x + y, DISC, -math.sqrt(2), [[-math.sqrt(0.5)] * 2]),
        # Henrion and Lasserre (2006), section II-E.
        (-(x**2) - y**2, Matrix([[1 - 4 * x * y, x], [x, 4 - x**2 - y**2]]), -4, [[0, -2], [0, 2]]),
    ],
)
def test_bounds_under_a_matrix_inequality(p, G, least, points):
    found = lower_bound(p, semidefinite=[G])
    assert_solved(found, least, points)
    assert found.certificate.residual < 1e-7 and found.certificate.matrix_multipliers[0].shape == G.shape


def test_the_least_eigenvalue_bounds_a_shift():
    A = np.random.default_rng(0).standard_normal((5, 5))
    found = lower_bound(x, {x: (-20, 20)}, semidefinite=[Matrix(A + A.T) + x * sympy.eye(5)])
    least = -np.linalg.eigvalsh(A + A.T)[0]
    assert pysos.verify(found) and [found.bound, found.upper] == pytest.approx([least, least], abs=1e-6)


def test_an_irrational_matrix_is_used_by_its_minors_alone():
    found = lower_bound(x, semidefinite=[Matrix([[1, sympy.sqrt(2) * x], [sympy.sqrt(2) * x, 1]])])
    assert_solved(found, -math.sqrt(0.5), [[-math.sqrt(0.5)]])
    assert not found.evidence.matrices


@pytest.mark.parametrize("basis", ["monomial", "chebyshev"])
def test_a_program_under_a_matrix_inequality(basis):
    prog = Program([x, y, z], basis)
    t = prog.scalar("t")
    claim = prog.add_sos(x + y + z - t, semidefinite=[CORRELATIONS])
    shifted = prog.add_sos(CORRELATIONS + sympy.eye(3) / 10, semidefinite=CORRELATIONS)
    prog.maximize(t)
    solution = prog.solve()
    assert solution[t] == pytest.approx(-1.5, abs=1e-6) and pysos.verify(solution[shifted])
    assert rows(solution[claim].minimizers) == pytest.approx(np.full((1, 3), -0.5), abs=1e-4)


def test_a_counterexample_meets_the_matrix_inequality():
    prog = Program([x, y, z])
    prog.add_sos(x + y + z + sympy.Rational(7, 5), semidefinite=[CORRELATIONS])
    point = prog.solve().counterexample
    assert CORRELATIONS.subs(point).is_positive_semidefinite and sum(point.values()) < -1.4


def test_the_checker_takes_no_matrix_on_trust():
    document = lower_bound(x + y + z, semidefinite=[CORRELATIONS]).document()
    wider, negative = copy.deepcopy(document), copy.deepcopy(document)
    wider["claims"][0]["inequalities"][-1] = []
    negative["claims"][0]["proofs"][0]["matrices"][0]["forms"].append(["-1", [[], [], []]])
    assert "minors" in check(wider).reason and "negative weight" in check(negative).reason


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"inequalities": DISC}, "semidefinite="),
        ({"semidefinite": [Matrix([[1, x], [y, 1]])]}, "not symmetric"),
        ({"semidefinite": [[1, x], [x, 1]]}, "square matrix"),
        ({"semidefinite": ["x"]}, "scalar expressions"),
        ({"semidefinite": [x >= 0]}, "scalar expressions"),
        ({"products": 0}, "products must be"),
        ({"products": "yes"}, "products must be"),
    ],
)
def test_bad_sets_are_refused(keywords, message):
    for call in (lower_bound, Program([x, y]).add_sos):
        with pytest.raises(ModelError, match=message):
            call(x, **keywords)


@pytest.mark.parametrize(
    ("p", "conditions", "least", "points"),
    [
        (sin(x) + cos(x), (), -math.sqrt(2), [[-3 * math.pi / 4]]),
        (sin(x), {x: (pi / 6, 2)}, 0.5, [[math.pi / 6]]),
        (sin(x / 2), {x: (20, 24)}, -1, [[7 * math.pi]]),
        (sympy.tan(x), {x: (-1, 1)}, -math.tan(1), [[-1]]),
        (sin(x) / (2 + cos(x)), (), -math.sqrt(1 / 3), [[-2 * math.pi / 3]]),
        (x / (1 + x**2), (), -0.5, [[-1]]),
        (x, [x + 3, 1 / (x + 4) <= sympy.S.Half], -2, [[-2]]),
    ],
)
def test_sines_and_quotients(p, conditions, least, points):
    found = pickle.loads(pickle.dumps(lower_bound(p, conditions)))
    assert_solved(found, least, points)
    assert sympy.Matrix([0, *found.certificate.squares]).free_symbols <= {x}


def test_a_variable_beside_its_sine_is_bounded_soundly():
    grid = np.linspace(0, 2 * np.pi, 100_001)
    least, found = (grid * np.sin(grid)).min(), lower_bound(x * sin(x), {x: (0, 2 * pi)})
    assert found.proved and found.bound <= least and found.upper == pytest.approx(least, abs=1e-6)


def test_a_file_states_the_quotient_and_its_angle():
    statement = pysos.verify(lower_bound(1 / (2 + sin(x / 2)))).statement
    assert statement.startswith("1/(sin(1/2*x) + 2) >= ")


def test_a_denominator_that_changes_sign_is_refused():
    with pytest.raises(ModelError, match="denominator x"):
        lower_bound(1 / x, {x: (-1, 1)})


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
