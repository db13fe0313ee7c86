"""Exact linear equations, and the limit on the work of a proof."""

import pytest
import sympy
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from pysos import Program, lower_bound
from pysos.gram.linear import Work, WorkLimitError, solve
from pysos.proof.check import Problem
from pysos.proof.rational import context
from pysos.tools.lyapunov_exact import Field


@settings(max_examples=40)
@given(
    st.lists(st.lists(st.sampled_from([0, 0, 0, 1, -2, 3]), min_size=5, max_size=5), min_size=1, max_size=5)
)
def test_equations_are_solved_exactly_if_they_are_consistent(table):
    rows = [{j: fmpq(c, 3) for j, c in enumerate(row[:-1])} for row in table]
    right, whole = [fmpq(row[-1], 7) for row in table], sympy.Matrix(table)
    found = solve(rows, right, Work())
    assert (found is not None) == (whole.rank() == whole[:, :-1].rank())
    if found is not None:
        assert [sum(row[j] * value for j, value in found.items()) for row in rows] == right


def test_long_numbers_are_refused_before_they_are_computed():
    hilbert = [{j: fmpq(1, 2**500 + i + j) for j in range(60)} for i in range(60)]
    with pytest.raises(WorkLimitError):
        solve(hilbert, [fmpq(1)] * 60, Work())


def test_a_proof_that_needs_too_much_work_leaves_the_numerical_bound():
    x, y, z = sympy.symbols("x y z")
    N = 1 + 54 * x**2 + 81 * x**4 + 54 * y**2 + 486 * x**2 * y**2 + 81 * y**4
    D = 1 + 6 * x**2 + x**4 + 6 * y**2 + 6 * x**2 * y**2 + y**4
    found = lower_bound(z, equalities=[z * D - N], degree=10)
    assert 1 - 1e-6 < found.bound <= 1 == found.upper


def test_a_condition_whose_roots_cost_too_much_is_left_out_of_the_box():
    (x,) = context(1).gens()
    costly = 2 - x**200 + 3 * x**77 - x**13 / 7**200
    assert Problem(x, [costly, 9 - x**2]).box == [(-3, 3)]
    assert Problem(x, [1 - x**100, 9 - x**2]).box == [(-1, 1)]


@pytest.mark.parametrize(("degree", "slope"), [(10, 10**3), (40, 10**20)])
def test_roots_that_nearly_coincide_do_not_hold_up_a_counterexample(degree, slope):
    x, prog = sympy.Symbol("x"), Program([sympy.Symbol("x")])
    prog.add_sos(x - 2, equalities=[x**degree - 2 * (slope * x - 1) ** 2])
    root = prog.solve().counterexample[x]
    root = float(root.eval_approx(20) if isinstance(root, sympy.CRootOf) else root)
    assert root < 2 and root**degree == pytest.approx(2 * (slope * root - 1) ** 2)


def test_the_lyapunov_equation_is_solved_within_the_limit_of_work():
    x, y = context(2).gens()
    assert Field([y, -x - y]).quadratic() == 3 * x**2 / 2 + x * y + y**2
    states = context(8).gens()
    long = [
        sum(v * fmpq(1, 3**600 + (8 * i + j) ** 3) for j, v in enumerate(states)) - states[i]
        for i in range(8)
    ]
    assert Field(long).quadratic() is None
