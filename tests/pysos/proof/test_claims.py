import pickle
import sys
import warnings

import flint
import mpmath
import numpy as np
import pytest
import sympy
from sympy import Matrix, Rational, sqrt

from pysos import (
    Basis,
    ModelError,
    NoSolutionError,
    PolyMatrix,
    Program,
    find_lyapunov,
    find_sos,
    lower_bound,
)

x, y = sympy.symbols("x y")
WIDE = [1000**2 - x**2, (y - 0.1) * (10 - y)]


def solved(claim, *sets, basis="monomial"):
    prog = Program([x, y], basis)
    handle = prog.add_sos(claim, *sets)
    return prog.solve(), handle


def test_a_false_claim_on_a_wide_box_is_not_optimal():
    solution, handle = solved(x**4 + 5 - y, WIDE)
    assert solution.status == "infeasible" and not solution.has_values
    assert solution.counterexample == solution[handle].counterexample == {x: 0, y: 10}
    assert not solution[handle].proved and "refuted at x = 0, y = 10" in repr(solution)
    with pytest.raises(NoSolutionError, match="refuted"):
        _ = solution.objective


@pytest.mark.parametrize("wrap", [sympy.sympify, PolyMatrix])
def test_a_grossly_wrong_unknown_is_not_optimal(wrap):
    prog = Program([x, y])
    t = prog.scalar("t")
    handle = prog.add_sos(wrap(x**4 - y) - t, WIDE)
    prog.maximize(t)
    solution = prog.solve()
    assert solution[t] > -9 and solution.status == "inaccurate"
    assert (x**4 - y).subs(solution[handle].counterexample) < solution[t]


@pytest.mark.parametrize("basis", ["monomial", Basis("legendre", (0, 3))])
@pytest.mark.parametrize(
    "claim, inequalities, equalities",
    [
        (x**4 + 11 - y, WIDE, []),
        (Matrix([[2, x], [x, 1]]), {x: (-1, 1)}, []),
        (x + y + 3, [], [x**2 + y**2 - 3]),
        ((x - y) ** 2 / 3, [], []),
    ],
)
def test_true_claims_are_proved_on_request(claim, inequalities, equalities, basis):
    solution, handle = solved(claim, inequalities, equalities, basis=basis)
    found = solution[handle]
    assert "only numerical" in repr(found)
    assert found.proved and found.counterexample is None and repr(found).endswith("proved>")
    assert pickle.loads(pickle.dumps(found)).proved


@pytest.mark.parametrize("excess, proved", [(1e-13, False), (-1e-3, True)])
def test_a_claim_is_judged_with_the_solutions_own_numbers(excess, proved):
    prog = Program([x])
    t = prog.scalar("t")
    handle = prog.add_sos(x**4 - 2 * x**2 - t)
    prog.add_eq(t, -1 + excess)
    solution = prog.solve()
    assert solution.status == "optimal" and solution[handle].proved == proved
    assert solution[handle].counterexample in ([None] if proved else [{x: 1}, {x: -1}])


def test_counterexamples_meet_equalities_and_irrational_ends_exactly():
    point = solved(x + y + 2, [], [x**2 + y**2 - 3])[0].counterexample
    assert sympy.expand((x**2 + y**2).subs(point)) == 3 and (x + y + 2).subs(point) < 0
    point = solved(Rational(1414213, 10**6) - x, [sqrt(2) - x, x])[0].counterexample
    assert Rational(1414213, 10**6) < point[x] <= sqrt(2)
    assert solved(2 - x**2, [sqrt(2) - x, sqrt(2) + x])[0].counterexample is None


@pytest.mark.parametrize(
    "claim, inequalities, equalities",
    [
        (10 * x - 3, [x - 0.3], []),
        (10 * x - 3, [], [x - 0.3]),
        (10 * x - 3, {x: (0.3, 0.3)}, []),
        (100 - y, [x, 0.1 - x], [y - 1000 * x]),
        (1 - 100 * x**2 - 100 * y**2, [0.01 - x**2 - y**2], []),
        (Matrix([[1, 10 * x], [10 * x, 1]]), {x: (-0.1, 0.1)}, []),
        (2 - x**2, [], [x - sqrt(2)]),
    ],
)
def test_the_rounding_of_a_set_refutes_nothing_but_a_small_gap_does(claim, inequalities, equalities):
    solution, handle = solved(claim, inequalities, equalities)
    assert solution.has_values and solution[handle].counterexample is None and not solution[handle].proved
    gap = (sympy.eye(2) if claim.is_Matrix else 1) / Rational(10**10)
    assert solved(claim - gap, inequalities, equalities)[0].status == "infeasible"


def test_a_failure_far_down_a_valley_is_found():
    p = (x * y - 1) ** 2 + x**2 - Rational(1, 10**9)
    assert p.subs(find_sos(p).counterexample) < 0


@pytest.mark.parametrize("sign", [1, -1])
def test_a_bound_is_unbounded_only_on_an_empty_set(sign):
    def status(inequalities, equalities):
        prog = Program([x])
        t = prog.scalar("t")
        prog.add_sos(x - sign * t, inequalities, equalities, degree=4)
        (prog.maximize if sign > 0 else prog.minimize)(t)
        return prog.solve().status

    assert status([x - 1e-6], [x * (x - 1)]) in ("optimal", "unknown")
    assert status([x - 2], [x * (x - 1)]) == "unbounded"


def test_a_counterexample_respects_assumptions():
    a, n = sympy.Symbol("a", positive=True), sympy.Symbol("n", integer=True)
    assert find_sos((a**2 - 9) ** 2 + a - 4).counterexample[a] > 0
    found = find_sos(n**2 - n)
    assert not found and found.counterexample is None


@pytest.mark.parametrize(
    "box",
    [
        {x: (-1, 2)},
        {x: sympy.Interval(-1, 2)},
        [{x: (-1, None)}, {x: (-np.inf, 2)}],
        (x >= -1) & (x <= 2),
        Matrix([[x + 1, 2 - x]]),
        PolyMatrix([x + 1, 2 - x]),
    ],
)
def test_every_way_to_write_an_interval_is_read_alike(box):
    assert lower_bound(x, box).bound == pytest.approx(-1, abs=1e-5)
    assert solved(x + Rational(3, 2), box)[0].status == "optimal"
    assert solved(1 - x, box)[0].counterexample == {x: 2}


@pytest.mark.parametrize(
    "inequalities, named",
    [
        (Matrix([[1, x], [x, 1]]), "inequalities is a matrix"),
        (np.array([[1, x], [x, 1]]), "inequalities is a matrix"),
        ([[1, x], [x, 1]], "must be a scalar"),
        ({x: (1, -1)}, "lower first"),
        ({x: 1}, "two numbers"),
        ({"x": (0, 1)}, "keys"),
        ("1 - x", "text"),
        ([1 - sympy.I * x], "real"),
        ([sympy.Symbol("x", real=True)], "named x|one name"),
        ([sympy.Symbol("A", commutative=False)], "noncommutative"),
        ([sympy.Symbol("w", imaginary=True)], "not to be real"),
    ],
)
def test_a_set_that_would_be_misread_is_refused(inequalities, named):
    for call in (lower_bound, Program([x]).add_sos, lambda p, g: find_lyapunov([-p], [x], inequalities=g)):
        with pytest.raises(ModelError, match=named):
            call(x, inequalities)


def test_symbols_that_would_be_misread_are_refused():
    A, B = sympy.symbols("A B", commutative=False)
    for p, named in ((A * B - B * A, "noncommutative"), (x * sympy.Symbol("x", real=True), "named x")):
        for call in (find_sos, lower_bound, lambda p: Program(p.free_symbols)):
            with pytest.raises(ModelError, match=named):
                call(p)


def test_a_search_changes_no_setting_that_threads_share():
    def shared():
        return flint.ctx.prec, mpmath.mp.prec, mpmath.iv.prec, id(warnings.filters)

    seen, before = {shared()}, sys.getprofile()
    prog = Program([x, y])
    prog.add_sos(x + y + 2.4, [4 - x * x], [x**2 + y**2 - 3])
    sys.setprofile(
        lambda frame, event, _: event == "call" and "pysos" in frame.f_code.co_filename and seen.add(shared())
    )
    try:
        point = prog.solve().counterexample
    finally:
        sys.setprofile(before)
    assert point[x] + point[y] < -2.4 and len(seen) == 1
