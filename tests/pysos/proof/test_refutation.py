import pickle
import sys
import warnings
from fractions import Fraction

import flint
import mpmath
import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st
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
from pysos.proof.rational import from_sympy
from pysos.proof.witness import search

x, y = sympy.symbols("x y")
WIDE = [1000**2 - x**2, (y - 0.1) * (10 - y)]
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
CAMEL = 4 * x**2 - Rational(21, 10) * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4


def lowest(p, inequalities=(), equalities=()):
    parts = ([from_sympy(q, [x, y]).polynomial for q in part] for part in ([p], inequalities, equalities))
    return search(*next(parts), *parts)


def solved(claim, *sets, basis="monomial"):
    prog = Program([x, y], basis)
    handle = prog.add_sos(claim, *sets)
    return prog.solve(), handle


@pytest.mark.parametrize(
    "p, inequalities, equalities, least",
    [
        (x**4 - y, WIDE, [], -10),
        (2 * x**4 - x**2 * y, [x + 1000, 1000 - x, y - 1, 100 - y], [], -1250),
        (x, [x - 1e-6], [x * (x - 1)], 1),
        ((x - 10000) ** 4 + 1, [], [], 1),
        (CAMEL, [10**6 - x**2, 10**6 - y**2], [], -1.0316284535),
        (10**6 * (x + y - 2000), [Rational(1, 10**12) - (x - 1000) ** 2 - (y - 1000) ** 2], [], -(2**0.5)),
        (-x * y, [x, y, 1 - x - y], [], -0.25),
        (x**2 + y**2, [x + y - 2, 2 - x - y], [], 2),
        (x + y, [], [(x**2 + y**2 - 3) ** 2], -(6**0.5)),
    ],
)
def test_the_search_attains_known_minima(p, inequalities, equalities, least):
    best = lowest(p, inequalities, equalities)[0]
    assert best.exact and float(best.value) == pytest.approx(least, rel=1e-8)


def test_an_irrational_point_is_enclosed_and_a_near_miss_is_not():
    best = lowest(x + y, [], [x**2 - 2, y - x])[0]
    assert best.exact and (best.point[0] - best.radius) ** 2 > 2 > (best.point[0] + best.radius) ** 2
    assert best.value**2 <= 8
    assert not any(w.exact for w in lowest(x, [], [x**2 + y**2 + Rational(1, 10**60)]))
    assert not any(w.exact for w in lowest(x, [], [x**2 - 2, x**2 - 2 - Rational(1, 10**60)]))


@settings(max_examples=15)
@given(
    st.lists(st.tuples(st.integers(-9, 9), st.integers(0, 3), st.integers(0, 3)), min_size=1, max_size=4),
    st.integers(-1000, 1000),
    st.integers(-6, 3),
)
def test_witnesses_lie_in_the_set_and_beat_a_grid(rows, centre, decade):
    shape, width = sympy.Add(*(c * x**i * y**j for c, i, j in rows)), Rational(10) ** decade
    p = shape.subs(x, (x - centre) / width)
    best = lowest(p, [width**2 - (x - centre) ** 2, 1 - y**2])[0]
    a, b = map(Rational, best.point)
    assert abs(a - centre) <= width and abs(b) <= 1 and p.subs({x: a, y: b}) == Rational(best.value)
    assert (
        best.value <= np.min(sympy.lambdify([x, y], shape)(*np.meshgrid(*[np.linspace(-1, 1, 9)] * 2))) + 1e-9
    )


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


def test_a_region_whose_rounded_edge_is_the_basins_has_a_function():
    found = find_lyapunov([-x + 100 * x**3], [x], inequalities={x: (-0.1, 0.1)})
    assert found and not found.proved and found.V.coeff(x**2) > 0


def test_a_counterexample_respects_assumptions():
    a, n = sympy.Symbol("a", positive=True), sympy.Symbol("n", integer=True)
    assert find_sos((a**2 - 9) ** 2 + a - 4).counterexample[a] > 0
    found = find_sos(n**2 - n)
    assert not found and found.counterexample is None


@pytest.mark.parametrize(
    "p",
    [
        (x - 30) ** 4 - 1,
        (x - 1e4) ** 4 - 1,
        (x - 100 * sqrt(2)) ** 4 - 1,
        x**2 + y**2 - x**4 / 10**20,
        x**2 + x / 10**400,
        x**2 - x**3 / 10**20 + x**4 / 10**41,
        MOTZKIN - Rational(1, 10**9),
        Matrix([[(x - 30) ** 4, 1], [1, 1]]),
        Matrix([[1, x**3 / 10**60], [x**3 / 10**60, 1 + x**4]]),
    ],
)
def test_false_squares_are_refuted(p):
    found = find_sos(p)
    assert found.status == "infeasible" and not found.proved and "refuted at" in repr(found)
    assert Matrix([p]).subs(found.counterexample).det() < 0


@pytest.mark.parametrize(
    "p", [(x - 10000) ** 4 + 1, (x - 1000) ** 2 * (x - 1001) ** 2, (x - 300) ** 4 + (y + 500) ** 2]
)
def test_far_squares_are_found_and_proved(p):
    found, near = pickle.loads(pickle.dumps(find_sos(p))), {x: Rational(2001, 2), y: -499}
    assert found and found.proved and found.certificate.proved
    assert float(sum(q.subs(near) ** 2 for q in found.squares)) == pytest.approx(
        float(p.subs(near)), rel=1e-6
    )
    assert sympy.expand(sum(q**2 for q in find_sos(p, exact=True).squares) - p) == 0


@pytest.mark.parametrize("p", [(x - sqrt(2)) ** 2, sympy.expand((x - 0.7) ** 2)])
def test_a_square_that_rounding_blurs_keeps_its_status(p):
    found = find_sos(p)
    assert found and not found.proved and found.counterexample is None and "only numerical" in repr(found)


def test_a_shift_does_not_make_motzkin_a_sum_of_squares():
    found = find_sos(MOTZKIN.subs({x: x - 30, y: y - 30}))
    assert not found and found.counterexample is None


@pytest.mark.parametrize(
    "f", [[-1e7 * x, y], [y + x / 10**12, -x], [-(10**7) * x, y**3], [-x + x**3 / 10**12, -y]]
)
def test_unstable_fields_get_no_function(f):
    found = find_lyapunov(f, [x, y])
    assert not found and not found.proved and found.status != "optimal"


@pytest.mark.parametrize(
    "f, degree, strict",
    [
        ([-1e7 * x, -y], 2, False),
        ([-1e12 * x, -(y**3)], 2, True),
        ([-x + 1e8 * y, -y], 2, True),
        ([0.37 * y, -x / 7.3], 2, False),
        ([3 * y - x, x - 3 * y], 2, False),
        ([y, -(x**3)], 4, False),
        ([-x / (1 + y**2), -y], 2, True),
    ],
)
def test_lyapunov_functions_are_proved(f, degree, strict):
    found = pickle.loads(pickle.dumps(find_lyapunov(f, [x, y], degree, strict=strict)))
    assert found.proved and "proved" in repr(found) and not found.V.has(sympy.Float)
    exact = [g.xreplace({c: Rational(c) for c in g.atoms(sympy.Float)}) for g in f]
    rate = found.V.diff(x) * exact[0] + found.V.diff(y) * exact[1]
    for a, b in [(1, 0), (0, 1), (3, 1), (-2, 5), (10**8, 1), (Fraction(1, 10**9), -1)]:
        at = {x: Rational(a), y: Rational(b)}
        assert found.V.subs(at) > 0 and (rate.subs(at) < 0 if strict else rate.subs(at) <= 0)


def test_an_irrational_field_is_only_numerical():
    found = find_lyapunov([sqrt(2) * y, -x], [x, y])
    assert found and not found.proved and "only numerical" in repr(found)
    assert float(found.V.coeff(y**2) / found.V.coeff(x**2)) == pytest.approx(2**0.5)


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
