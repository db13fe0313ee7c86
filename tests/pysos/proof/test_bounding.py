"""Lower bounds on badly scaled problems, and the exact check beneath them."""

import itertools
import math
import pickle
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.bounds import trial
from pysos import Basis, ModelError, PolyMatrix, Program, lower_bound
from pysos.proof.box import enclose
from pysos.proof.check import Candidate, check
from pysos.proof.prove import prove_nonnegative
from pysos.proof.rational import context, from_sympy, from_terms, to_fmpq, to_sympy
from pysos.proof.relaxation import relax

x, y = sympy.symbols("x y")
u, v = context(2).gens()
WELLS = x**4 - 2 * x**2
CAMEL = 4 * x**2 - sympy.Rational(21, 10) * x**4 + x**6 / 3 + x * y - 4 * y**2 + 4 * y**4
HUMPS = [(-0.089842, 0.712656), (0.089842, -0.712656)]


@pytest.mark.parametrize(
    "arguments, least, points",
    [
        ((x**4 - y, [1000**2 - x**2, (y - 0.1) * (10 - y)]), -10, [(0, 10)]),
        (
            (2 * x**4 - x**2 * y, [x >= -1000, x <= 1000, y >= 1, y <= 100], [], 6),
            -1250,
            [(-5, 100), (5, 100)],
        ),
        ((x, [x >= 1e-6], [x * (x - 1)], 4), 1, [(1,)]),
        ((x**4 - y, {x: (-1000, 1000), y: (0.1, 10)}), -10, [(0, 10)]),
        ((WELLS, [x >= 1e-6]), -1, [(1,)]),
        ((WELLS, [100**2 - x**2]), -1, [(-1,), (1,)]),
        ((WELLS, {x: (-100, 100)}), -1, [(-1,), (1,)]),
        (((x - 10000) ** 4 + 1,), 1, [(10000,)]),
        ((CAMEL, {x: (-1000, 1000), y: (-1000, 1000)}), -1.03162845, HUMPS),
        ((CAMEL, [10**6 - x**2 - y**2]), -1.03162845, HUMPS),
        ((CAMEL.subs(x, x - 500),), -1.03162845, [(a + 500, b) for a, b in HUMPS]),
        ((x**3 - 3 * x, [x >= -1e-9]), -2, [(1,)]),
        ((x + y, [], [(x - 900) ** 2 + (y + 900) ** 2 - 2]), -2, [(899, -901)]),
    ],
)
def test_badly_scaled_problems(arguments, least, points):
    found = lower_bound(*arguments)
    assert found.status == "optimal" and found.proved and found.counterexample is None
    assert least - 1e-4 < found.bound <= least and found.upper == pytest.approx(least, abs=1e-6)
    assert np.array([list(p.values()) for p in found.minimizers]) == pytest.approx(np.array(points), abs=1e-4)
    assert "proved" in repr(found) and "not proved" not in repr(found)


@pytest.mark.parametrize("seed", range(5))
def test_random_boxes(seed):
    above, false, changed, proved, *_ = trial(seed).values()
    assert proved and not (above or false or changed)


def test_the_certificate_is_in_the_users_variables():
    p, g, h = (x - 7) ** 2 * y + y**2, (x - 5) * (8 - x), y - x + 3
    found = lower_bound(p, [g], [h])
    c, (point,) = found.certificate, found.minimizers
    basis = sympy.Matrix(c.basis)
    for s0 in (sum(q**2 for q in c.squares), (basis.T * c.gram * basis)[0]):
        rest = p - found.bound - s0 - c.multipliers[0] * g - c.equality_multipliers[0] * h
        assert PolyMatrix(rest).largest() < 1e-4
    assert c.residual < 1e-4 and c.min_eigenvalue > -1e-6
    assert [c.moments[1], c.moments[x * y]] == pytest.approx([1, point[x] * point[y]], rel=1e-4)


def test_exact_bounds_far_from_the_origin():
    g, h = x - sympy.Rational(1, 10**6), x * (x - 1)
    found = lower_bound(x, [x >= 1e-6], [h], degree=4, exact=True)
    s0, s1 = (sum(w * q**2 for w, q in group) for group in found.proof.weighted_squares)
    assert found.bound == 1 and found.proved and found.evidence.verify()
    assert sympy.expand(x - 1 - s0 - s1 * g - found.proof.equality_multipliers[0] * h) == 0
    assert lower_bound((x - 10000) ** 4 + 1, exact=True).bound == 1


@pytest.mark.parametrize(
    "p, conditions, least",
    [
        (x**4 - y, [1000**2 - x**2, (10 * y - 1) * (10 - y)], -10),
        (WELLS, [100**2 - x**2], -1),
    ],
)
def test_exact_bounds_on_wide_sets(p, conditions, least):
    found = lower_bound(p, conditions, exact=True)
    groups = found.proof.weighted_squares
    assert found.proved and least - 1e-4 < found.bound <= least
    assert all(w.is_Rational and w > 0 for group in groups for w, _ in group)
    right = sum(w * q**2 * g for group, g in zip(groups, [1, *conditions]) for w, q in group)
    assert sympy.expand(p - found.bound - right) == 0


def test_the_display_tells_proved_from_numerical():
    assert "not proved" not in repr(lower_bound(WELLS)) and "proved" in repr(lower_bound(WELLS))
    found = lower_bound((x - sympy.sqrt(2)) ** 2)
    assert found.status == "optimal" and -1e-6 < found.bound <= 0
    assert not found.proved and "only numerical" in repr(found)
    assert "no bound" in repr(lower_bound(x))


@pytest.mark.parametrize(
    "conditions", [[x >= 2, x <= 1], [x * y - 1, -x * y - (x - y) ** 2 / 8 - 1, 4 - x**2]]
)
def test_an_empty_set_is_proved_empty(conditions):
    found = lower_bound(x, conditions)
    assert found.bound == found.upper == math.inf and found.evidence.verify()
    assert "the set is empty: proved" in repr(found)


def test_a_set_that_only_rounding_empties_keeps_a_numerical_bound():
    found = lower_bound(x, equalities=[x - 0.1, x**2 - 0.01])
    assert found.bound == pytest.approx(0.1) and not found.proved


def test_a_program_gives_no_local_maximum_as_a_minimizer():
    prog = Program([x])
    t = prog.scalar("t")
    claim = prog.add_sos(WELLS - t, [100**2 - x**2])
    prog.maximize(t)
    assert [point[x] for point in prog.solve()[claim].minimizers] == pytest.approx([-1, 1], abs=1e-4)


def test_a_proof_survives_pickling_and_no_tampering():
    proof = pickle.loads(pickle.dumps(lower_bound(x**4 + y**4 - x * y, [x >= 0]).evidence))
    assert proof.verify() and -0.1251 < proof.bound <= -0.125
    (w, q), *others = proof.squares[0]
    assert not replace(proof, bound=proof.bound + Fraction(1, 10**30)).verify()
    assert not replace(proof, squares=(((2 * w, q), *others), *proof.squares[1:])).verify()
    assert not replace(proof, squares=(((w, q), (w, q), (-w, q), *others), *proof.squares[1:])).verify()
    assert not replace(
        proof, p={**proof.p, (3, 0): Fraction(1, 10**30), (5, 0): Fraction(-1, 10**30)}
    ).verify()


def test_the_check_has_no_tolerance():
    candidate = Candidate([[(np.array([[0, 0], [1, 0]]), np.array([[1.0, -1.0], [-1.0, 1.0]]))]])
    assert check((u - 1) ** 2 + to_fmpq(1e-12), [], [], candidate).verify()
    assert check((u - 1) ** 2 - to_fmpq(1e-40), [], [], candidate) is None
    assert check((u - 1) ** 2 + 1 + to_fmpq(1e-40) * u**3, [], [], candidate) is None


def test_claims_on_sets_and_of_matrices():
    box = [1000**2 - u**2, (v - 1) * (10 - v)]
    assert prove_nonnegative(u**4 - u * u + 11 - v, box, centres=[(Fraction(7, 10), Fraction(10))]).verify()
    assert prove_nonnegative(u**4 + 5 - v, box) is None
    for corner, holds in ((2, True), (0.9, False)):
        form = from_terms(PolyMatrix([[1, x], [x, corner]])._terms, [x], 2)
        assert (prove_nonnegative(form, [1 - form.context().gen(0) ** 2], side=2) is not None) == holds


@settings(max_examples=25)
@given(st.lists(st.integers(-3, 3), min_size=9, max_size=9))
def test_the_box_holds_every_point_of_the_set(c):
    parts = [1, u, v, u * v, u * u, v * v, u**3, u * u * v, v**4]
    conditions = [sum((a * part for a, part in zip(c, parts)), 0 * u), 9 - u * u - u * v - v * v]
    box, grid = enclose(2, conditions, []), [Fraction(k, 2) for k in range(-8, 9)]
    for point in ((a, b) for a in grid for b in grid):
        if all(g(*map(to_fmpq, point)) >= 0 for g in conditions):
            assert all(-3.5 < low <= t <= high < 3.5 for t, (low, high) in zip(point, box))


def test_a_point_of_the_set_overrules_the_solver(monkeypatch):
    def too_high(*arguments):
        return replace(relax(*arguments), level=Fraction(5))

    monkeypatch.setattr("pysos.proof.bounding.relax", too_high)
    found = lower_bound(WELLS)
    assert found.proved and -1 - 1e-4 < found.bound <= -1
    monkeypatch.setattr("pysos.proof.bounding.bound_proofs", lambda *_: [])
    found = lower_bound(WELLS)
    assert found.status == "unknown" and found.bound == -math.inf and not found.proved
    assert WELLS.subs(found.counterexample) < 5 and "refuted" in repr(found)


@pytest.mark.parametrize(
    "arguments",
    [
        (x, sympy.Matrix([[1, x], [x, 1]])),
        (x**2 + sympy.Symbol("x", positive=True),),
        (x**2 + sympy.Symbol("A", commutative=False) ** 2,),
    ],
)
def test_what_would_be_misread_is_refused(arguments):
    with pytest.raises(ModelError):
        lower_bound(*arguments)


def test_exact_reading():
    assert from_sympy(0.1 * x, [x, y]) == (to_fmpq(0.1) * u, True)
    assert not from_sympy(sympy.pi * x, [x, y]).exact
    terms = PolyMatrix(3 * x**2 * y - x, {x: Basis("chebyshev", (0, 4)), y: "legendre"})._terms
    assert to_sympy(from_terms(terms, [x, y]), [x, y]) == 3 * x**2 * y - x
    with pytest.raises(ModelError, match=r"inequalities\[0\].*not a polynomial"):
        lower_bound(x, [sympy.exp(x)])


@pytest.mark.parametrize("end", [-1e4, -3e6])
def test_a_minimizer_at_a_far_end_of_a_half_line(end):
    assert lower_bound(x**3, [x >= end]).minimizers == [{x: end}]


@pytest.mark.parametrize(
    "inequalities, equalities",
    [([y >= 1e-8], [y * (y - 2) * (y - 5)]), ([y >= 1e-8, -(y**2) * (y - 2) ** 2 * (5 - y) ** 2], [])],
)
def test_the_search_visits_each_piece_of_a_set(inequalities, equalities):
    found = lower_bound(y, inequalities, equalities)
    assert found.bound <= found.upper == 2


@pytest.mark.parametrize(
    "p, least",
    [((x - y) ** 2, 0), ((x - y - 1000) ** 2 + 0.1, 0.1), (100 * (y - x**2) ** 2 + (1 - x) ** 2, 0)],
)
def test_a_bound_with_only_singular_gram_matrices_is_proved(p, least):
    found = lower_bound(p)
    assert found.bound == least and found.proved and found.evidence.verify()


@pytest.mark.parametrize(
    "p, conditions, least",
    [
        *((WELLS, [x >= end], -1) for end in (1e-6, -1e-6, 1e-12, -1e6)),
        (WELLS, [x <= 1e-6], -1),
        (WELLS, [x >= 1e-9, x <= 3], -1),
        (WELLS + y**2, [x + y >= 1e-6], -1),
        (WELLS, [x**2 >= 1e-12], -1),
        (WELLS, [x >= 100], 100**4 - 2 * 100**2),
        (-x, [x >= 0, x <= 1e-6], -1e-6),
        (x**3, [x >= -1e4], -1e12),
    ],
    ids=str,
)
def test_a_one_sided_bound_does_not_mislead_the_scaling(p, conditions, least):
    prog = Program([x, y])
    t = prog.scalar("t")
    prog.add_sos(p - t, conditions)
    prog.maximize(t)
    solution = prog.solve()
    assert solution.status == "optimal" and solution[t] == pytest.approx(least, rel=1e-6)


def test_extreme_coefficients_get_an_answer_or_a_clear_refusal():
    prog = Program([x])
    with pytest.raises(ModelError, match="floating point"):
        prog.add_sos(1e300 * (1 + x**2), [1e-300 * (1 - x**2)])
    prog.add_sos(1 - x**2 / 10**300, [1e-300 * x + 0.3])
    solution = prog.solve()
    assert solution.status == "infeasible" and abs(solution.counterexample[x]) > 10**150


def test_a_relation_that_sympy_has_settled_is_explained():
    positive = sympy.Symbol("p", positive=True)
    with pytest.raises(ModelError, match="assumptions"):
        lower_bound(positive, [positive >= 0])


@pytest.mark.parametrize("curve", [y - x**2, y**2 - x**6 - 1])
def test_a_value_at_which_the_descent_stopped_is_no_bound(curve):
    found = lower_bound(x, equalities=[curve], degree=int(sympy.degree(curve, x)) + 2)
    assert found.bound == -math.inf and found.status != "optimal"


def test_the_best_value_is_that_of_the_minimizers():
    signs = sympy.symbols("v:16")
    chain = sum(a * b for a, b in itertools.pairwise(signs))
    found = lower_bound(chain, equalities=[a * a - 1 for a in signs])
    assert {found.upper} == {float(chain.subs(point)) for point in found.minimizers} == {-15}


def test_no_minimizer_of_a_large_problem_is_below_the_best_value():
    v = sympy.symbols("v:42")
    p = sum(a**4 - a * b / 2 + b**2 - a for a, b in itertools.pairwise(v))
    found = lower_bound(p, sparsity="correlative")
    values = [p.xreplace({k: sympy.Rational(c) for k, c in point.items()}) for point in found.minimizers]
    assert found.bound <= found.upper <= min(values) + 1e-14


def test_a_bound_pickled_before_its_minimizers_were_searched_for_still_gives_them():
    found = lower_bound(WELLS)
    del found.certificate._minimizers.args[0]._agreed
    points = pickle.loads(pickle.dumps(found)).minimizers
    assert [point[x] for point in points] == pytest.approx([-1, 1])
