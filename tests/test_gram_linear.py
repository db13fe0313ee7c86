"""Exact linear equations, and the limit on the work of a proof."""

import pytest
import sympy
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from pysos import lower_bound
from pysos.gram.linear import Work, WorkLimitError, solve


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
