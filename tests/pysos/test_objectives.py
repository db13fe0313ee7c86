"""Bisection, objectives that are not affine, and the spellings of relations and variables."""

import math
import pickle

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import pysos
from pysos import ModelError, NoSolutionError, PolyMatrix, Program, Status

x, y = sympy.symbols("x y")
v = sympy.IndexedBase("v")


def correlation(value):
    prog = Program()
    prog.add_lmi([[1, value], [value, 1]])
    return prog


@pytest.mark.parametrize(("low", "high", "limit"), [(-5, 0, -1), (0.3, 7, 1), (-2, 0, -1)])
def test_bisect_finds_the_feasible_side_and_stays_on_it(low, high, limit):
    found = pysos.bisect(correlation, low, high)
    assert found.proved and 1 - 3e-6 < found.value / limit <= 1
    assert found.bracket[0] <= limit <= found.bracket[1]
    assert ("least" if limit < 0 else "greatest") in repr(found) and "proved" in found._repr_latex_()


def test_bisect_finds_a_decay_rate_and_hands_back_the_unknowns():
    A = np.array([[-1.0, 1.0], [0.0, -3.0]])

    def build(rate):
        prog = Program()
        P = prog.symmetric("P", 2)
        prog.add_lmi(P >= np.eye(2))
        prog.add_lmi(A.T @ P + P @ A <= -2 * rate * P)
        return prog.solve(), P

    found = pickle.loads(pickle.dumps(pysos.bisect(build, 0, 5, tol=1e-4)))
    P = found.solution.evaluate(found.returned[1]).to_array()
    assert found.proved and 0.999 < found.value <= 1
    assert np.linalg.eigvalsh(A.T @ P + P @ A + 2 * found.value * P).max() < 0


def test_bisect_proves_a_claim_with_a_multiplier():
    def build(level):
        prog = Program([x])
        prog.add_sos(2 - x - prog.sos("s", 0) * (level - x**2))
        return prog

    found = pysos.bisect(build, 1, 9, tol=1e-4)
    assert found.proved and 3.99 < found.value <= 4


@pytest.mark.parametrize("status", [Status.UNKNOWN, Status.INACCURATE])
def test_bisect_counts_no_doubtful_status_as_feasible(status):
    def build(value):
        solution = correlation(value).solve()
        if 0.5 < value < 1.5:
            solution.status = status
        return solution

    found = pysos.bisect(build, 0, 2, tol=1e-2)
    assert found.value == 0.5 and 1 in found.undecided and "undecided" in repr(found)


def test_bisect_explains_bad_ends_and_bad_functions():
    with pytest.raises(NoSolutionError, match="neither end is feasible: the status is infeasible"):
        pysos.bisect(correlation, -5, 5)
    for arguments, cause in [
        ((correlation, 0, 0.5), "both ends"),
        ((correlation, 2, 0), "below high"),
        ((correlation, 0, math.inf), "high must be a finite"),
        ((correlation, x, 1), "low must be a finite"),
        ((lambda value: True, 0, 1), "gave a bool"),
        ((Program(), 0, 1), "function must build"),
    ]:
        with pytest.raises(ModelError, match=cause):
            pysos.bisect(*arguments)


def test_a_solution_within_tolerance_is_not_thereby_proved():
    solution = correlation(1 + 1e-12).solve()
    assert solution.status == "optimal" and not solution.proved
    prog = Program()
    t = prog.scalar("t")
    prog.add_eq(t, 1)
    assert prog.solve().proved
    prog.add_eq(t, 1 + 1e-13)
    assert not prog.solve().proved


@pytest.mark.parametrize("size", [1e-3, 1, 1e3])
def test_the_largest_ellipse_in_a_triangle(size):
    corners = size * np.array([[0.0, 0.0], [4.0, 1.0], [1.0, 3.0]])
    prog = Program()
    B, centre = prog.symmetric("B", 2), prog.matrix("c", 2, 1)
    for start, end in zip(corners, np.roll(corners, -1, axis=0)):
        inward = np.array([start[1] - end[1], end[0] - start[0]]) / size
        room, reach = (centre - start).dot(inward), B @ inward
        prog.add_lmi(PolyMatrix.block([[room, reach.T], [reach, room * np.eye(2)]]))
    prog.maximize_logdet(B)
    solution = pickle.loads(pickle.dumps(prog)).solve()
    share = math.pi * math.exp(solution.objective) / (5.5 * size**2)
    assert solution.status == "optimal" and share == pytest.approx(math.pi / (3 * math.sqrt(3)), rel=1e-5)


@pytest.mark.parametrize("n", [1, 3, 5])
def test_logdet_under_a_weighted_trace_gives_the_inverse(n):
    root = np.random.default_rng(n).normal(size=(n, n))
    S = root @ root.T + np.eye(n)
    prog = Program()
    X = prog.symmetric("X", n)
    prog.add_lmi((S @ X).trace() <= n)
    prog.maximize_logdet(X)
    solution = prog.solve()
    assert solution.objective == pytest.approx(-np.linalg.slogdet(S)[1], abs=1e-6)
    assert solution.evaluate(X).to_array() == pytest.approx(np.linalg.inv(S), abs=1e-4)


def test_a_replaced_objective_leaves_nothing_behind():
    prog = Program()
    t = prog.scalar("t")
    prog.add_lmi(t >= -2)
    prog.maximize_logdet(sympy.diag(t, 1 - t))
    earlier = prog.solve()
    assert earlier[t] == pytest.approx(0.5, abs=1e-4) and "log det" in repr(prog)
    prog.minimize(t)
    with pytest.raises(ModelError, match="curves downward"):
        prog.maximize(t**2)
    assert prog.solve()[t] == pytest.approx(-2) and prog.compile().unknowns == 1
    with pytest.raises(NoSolutionError, match="after the solve"):
        earlier[prog.scalar("later")]


@pytest.mark.parametrize(
    ("objective", "least"),
    [
        (lambda a, b: a**2 + b**2, 2),
        (lambda a, b: sympy.expand((a + 1) ** 2 + 3 * (b + 1) ** 2), 12),
        (lambda a, b: a**2 + a * b + b**2 - a - b, 1),
        (lambda a, b: 2 * a**2 + 2 * b**2 - (a - b) ** 2, 4),
        (lambda a, b: sympy.sqrt(a**2 + b**2 + 7), 3),
        (lambda a, b: sympy.sqrt(a**2 + a * b + b**2), math.sqrt(3)),
        (lambda a, b: sympy.Matrix([a, b]).norm(), math.sqrt(2)),
        (lambda a, b: sympy.Matrix([a, 2 * b]).norm(1), 2),
        (lambda a, b: sympy.Matrix([a, 3 * b]).norm(sympy.oo), 1.5),
        (lambda a, b: sympy.Max(a**2, b) + 1, 2),
        (lambda a, b: sympy.Max(0, a + 1) ** 2 + (abs(b) + 1) ** 2, 8),
        (lambda a, b: -sympy.Min(-a, 4 - b), -1),
        (lambda a, b: sympy.Matrix([a, b]).T * sympy.Matrix([a, b]), 2),
    ],
)
def test_convex_objectives_on_a_line(objective, least):
    prog = Program()
    a, b = prog.scalar("a"), prog.scalar("b")
    prog.add_eq(a + b, 2)
    prog.minimize(objective(a, b))
    assert prog.solve().objective == pytest.approx(least, abs=1e-6)
    prog.maximize(-objective(a, b))
    assert prog.solve().objective == pytest.approx(-least, abs=1e-6)


@pytest.mark.parametrize("size", [1, 1e3, 1e6])
def test_quadratics_far_from_the_origin(size):
    prog = Program()
    a, b = prog.scalar("a"), prog.scalar("b")
    prog.minimize(sympy.expand((a - size) ** 2 + (a + b - 1) ** 2))
    assert prog.solve()[a] == pytest.approx(size, rel=1e-7)
    prog.add_lmi(a >= size)
    prog.minimize(a**2 + b**2 + b)
    assert prog.solve().objective == pytest.approx(size**2 - 0.25, rel=1e-6)
    prog.add_lmi(a <= 0)
    assert prog.solve().status == "infeasible"


@pytest.mark.parametrize(
    ("objective", "least"),
    [
        (lambda a, b: sympy.expand(sum((a * (10**7 + k) + b - k) ** 2 for k in range(5))), 0),
        (lambda a, b: sympy.expand((a + b) ** 2 + ((a - b) / 10**8 - 1) ** 2), 0),
        (lambda a, b: sympy.sqrt(sympy.expand((a + b) ** 2 + ((a - b) / 10**8 - 1) ** 2 + 4)), 2),
        (lambda a, b: (a + b) ** 2 + (a - b) ** 2 / 10**10 + a - b, -2.5e9),
        (lambda a, b: b**2 + 10**7 * b, -2.5e13),
        (lambda a, b: 1e-7 * b**2 + b, -2.5e6),
        (lambda a, b: b * (b + 1e7) + abs(a - 1), -2.5e13),
    ],
)
def test_ill_conditioned_quadratics_reach_their_minimum(objective, least):
    prog = Program()
    prog.minimize(objective(prog.scalar("a"), prog.scalar("b")))
    assert prog.solve().objective == pytest.approx(least, rel=1e-7, abs=1e-6)


def test_a_distant_centre_costs_no_accuracy_under_constraints():
    prog = Program()
    a, b = prog.scalar("a"), prog.scalar("b")
    prog.add_lmi(b >= -1)
    prog.minimize(b**2 / 10**9 + b)
    assert prog.solve().objective == pytest.approx(-1, abs=1e-7)
    prog.minimize(b**2 + a)
    assert prog.solve().status == "unbounded"


def test_a_program_that_completing_squares_leaves_alone_is_solved_once(monkeypatch):
    solved = []
    monkeypatch.setattr("pysos.program.SDP", lambda *given: solved.append(given) or pysos.SDP(*given))
    prog = Program()
    prog.minimize(abs(prog.scalar("a")) + prog.scalar("b"))
    assert prog.solve().status == "unbounded" and len(solved) == 1


@given(st.lists(st.integers(-5, 5), min_size=12, max_size=12), st.sampled_from([1, 1.0]))
def test_an_expanded_sum_of_squares_has_the_least_squares_minimum(entries, unit):
    table, prog = np.reshape(entries, (4, 3)), Program()
    members = [prog.scalar("a"), prog.scalar("b"), 1]
    prog.minimize(sympy.expand(unit * sum(sympy.Matrix(row).dot(members) ** 2 for row in table)))
    best = np.linalg.lstsq(table[:, :2], -table[:, 2], rcond=None)[0]
    assert prog.solve().objective == pytest.approx(np.sum((table @ [*best, 1]) ** 2), abs=1e-6)


def test_a_large_objective_does_not_make_a_program_infeasible():
    prog = Program()
    a, b = prog.scalar("a"), prog.scalar("b")
    prog.add_lmi(a >= b)
    prog.add_lmi(b >= 1e6)
    prog.minimize(a**2 + b)
    assert prog.solve().status != "infeasible"


def test_least_squares_in_matrix_unknowns_agree_with_scipy():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(20, 3)), rng.normal(size=20)
    best, length = optimize.nnls(A, b)
    prog = Program()
    z = prog.matrix("z", 3, 1)
    prog.add((z[0] >= 0) & (z[1] >= 0) & (z[2] >= 0))
    r = A @ z - b
    for objective, least in [
        (r.norm(), length),
        (r.dot(r), length**2),
        (sum(r[k] ** 2 for k in range(20)), length**2),
        (z.T @ (A.T @ A) @ z - 2 * z.dot(A.T @ b), length**2 - b @ b),
        (abs(z[0] - best[0]) + r.norm() ** 2, length**2),
    ]:
        prog.minimize(objective)
        solution = prog.solve()
        assert solution.objective == pytest.approx(least, abs=1e-6)
        assert solution.evaluate(z).to_array().ravel() == pytest.approx(best, abs=1e-3)


@pytest.mark.parametrize("order", [None, 1, np.inf])
@pytest.mark.parametrize("shape", [(1, 3), (3, 1), (2, 3)])
def test_norms_agree_with_numpy(order, shape):
    M = np.random.default_rng(1).normal(size=shape)
    expected = np.linalg.norm(M.squeeze(), order)
    assert float(PolyMatrix(M).norm(order)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("objective", "cause"),
    [
        (lambda a, b: a * b, "curves downward"),
        (lambda a, b: 1e20 * a**2 - 1e-20 * b**2, "curves downward"),
        (lambda a, b: (a + b) ** 2 - (a - b) ** 2 / 10**30, "curves downward"),
        (lambda a, b: sympy.sqrt(a**2 - 1), "no norm"),
        (lambda a, b: sympy.sqrt(a**2 + b), "no norm"),
        (lambda a, b: a - abs(b), "negative weight"),
        (lambda a, b: abs(a**2 - 1), "not of a kind"),
        (lambda a, b: (abs(a) - 1) ** 2, "not of a kind"),
        (lambda a, b: sympy.Min(a, b), "not of a kind"),
        (lambda a, b: a**2 * x, "without indeterminates"),
        (lambda a, b: Program().scalar("c") ** 2, "another program"),
    ],
)
def test_an_objective_that_is_not_convex_is_refused_with_the_reason(objective, cause):
    prog = Program([x])
    with pytest.raises(ModelError, match=cause):
        prog.minimize(objective(prog.scalar("a"), prog.scalar("b")))


def test_relations_between_unknown_polynomials():
    prog = Program([x])
    B, t = prog.polynomial("B", 2), prog.scalar("t")
    claim = prog.add(B >= 0.001)
    prog.add((x <= B) & (B <= t + x**2))
    prog.add((t >= -5) & (t <= 5))
    prog.minimize(t)
    solution = prog.solve()
    assert solution[t] == pytest.approx(0.25, abs=1e-6) and solution[claim].residual < 1e-6


def test_relations_that_could_mislead_are_refused():
    prog = Program([x])
    B, P, positive = prog.polynomial("B", 2), prog.symmetric("P", 2), sympy.Symbol("p", positive=True)
    for call, cause in [
        (lambda: P >= 1, "semidefinite"),
        (lambda: P[:, 0] >= 0, "semidefinite"),
        (lambda: prog.add(prog.matrix("K", 2, 2) >= 0), "not symmetric"),
        (lambda: B > 0, "strict"),
        (lambda: 0 <= B <= 1, "two relations"),
        (lambda: prog.add(positive >= 0), "assumptions"),
        (lambda: prog.add_lmi(positive >= 0), "assumptions"),
        (lambda: pysos.lower_bound(x, (x >= 1) | (x <= 0)), "relations a >= b"),
        (lambda: prog.add_lmi(P[0, 0] * P[1, 1]), "multiplies the unknowns"),
        (lambda: Program([v[sympy.Symbol("i")]]), "variables must"),
        (lambda: prog.matrix("L", 1, 1) @ prog.matrix("R", 1, 1), "unknowns L and R"),
        (lambda: Program(v), "entries of v"),
    ]:
        with pytest.raises(ModelError, match=cause):
            call()


def test_an_exact_bound_has_the_minimizers_that_attain_it():
    found = pysos.lower_bound(((x - 100) * (x + 200)) ** 2, exact=True)
    assert found.bound == 0 and [point[x] for point in found.minimizers] == pytest.approx([-200, 100])


@pytest.mark.parametrize("equalities", [{x: 4}, [2 * x - 8], [x - 4, 4 - x]])
def test_an_equality_pins_an_angle(equalities):
    found = pysos.lower_bound(sympy.sin(x), equalities=equalities)
    assert found.proved and math.sin(4) - 1e-4 < found.bound <= math.sin(4)


def test_a_matrix_with_one_entry_is_a_scalar():
    z = sympy.Matrix([x, y])
    found = pysos.lower_bound(z.T * z, (x >= 1) & (x <= 2), [sympy.Matrix([[1, -1]]) * z])
    assert found.proved and found.bound == pytest.approx(2, abs=1e-4)
    assert pysos.find_sos(z.T * z, exact=True).proved


def test_indexed_variables_come_back_as_they_were_given(tmp_path):
    found = pysos.lower_bound((v[0] - 1) ** 2 + (v[1] + 2) ** 2 + 3, {v[0]: (-4, 4)})
    assert found.proved and found.bound == pytest.approx(3, abs=1e-4)
    assert found.minimizers[0] == pytest.approx({v[0]: 1, v[1]: -2}, abs=1e-3)
    found.save(tmp_path / "bound.json")
    assert pysos.verify(tmp_path / "bound.json").proved
    p = v[0] ** 2 + v[0] * v[1] + v[1] ** 2
    assert sympy.expand(sum(q**2 for q in pysos.find_sos(p, exact=True).squares)) == p
    assert set(pysos.find_sos(v[0] * v[1]).counterexample) == {v[0], v[1]}
    stable = pysos.find_lyapunov([v[1] - v[0], -v[0] - v[1] ** 3], [v[0], v[1]], 2)
    assert stable.proved and stable.V.atoms(sympy.Indexed) == {v[0], v[1]}


def test_indexed_variables_in_a_program():
    prog, k = Program([v[0], v[1]]), sympy.Symbol("k")
    V = prog.polynomial("V", 2)
    prog.add_eq(V, sympy.Sum(v[k] ** 2, (k, 0, 1)) + v[0] * v[1])
    claim = prog.add(V.diff(v[0], v[1]) + V.subs(v[0], v[1]) >= 0.5)
    solution = pickle.loads(pickle.dumps(prog.solve()))
    assert solution[claim].proved
    assert float(solution[V.integrate((v[0], 0, 1))].subs(v[1], 2)) == pytest.approx(16 / 3)
