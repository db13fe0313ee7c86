"""Problems with published answers, from the SOSTOOLS manual, SumOfSquares.jl's tutorials and Macaulay2."""

import itertools

import numpy as np
import pytest
import sympy
from sympy import Rational

import pysos
from pysos import Program, find_lyapunov, find_sos, lower_bound

x, y, z = sympy.symbols("x y z")
FIVE = sympy.symbols("v:5")
MOTZKIN = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 + 1
SCHEIDERER = (
    x**4
    + x * y**3
    + y**4
    - 3 * x**2 * y * z
    - 4 * x * y**2 * z
    + 2 * x**2 * z**2
    + x * z**3
    + y * z**3
    + z**4
)
SPARSE = 4 * x**4 * y**6 + x**2 - x * y**2 + y**2
CYCLE = list(zip(FIVE, FIVE[1:] + FIVE[:1]))
HORN = sum(v**2 for v in FIVE) ** 2 - 4 * sum(a**2 * b**2 for a, b in CYCLE)
CUT = sum((1 - a * b) / 2 for a, b in CYCLE)
OFF = x * y * z**2 - x**3 * y - x * y * (y**2 + 2 * z**2)
MATRIX = sympy.Matrix(
    [[x**2 * (x**2 + y**2 + z**2), OFF], [OFF, y**2 * (x**2 + z**2) + (y**2 + 2 * z**2) ** 2]]
)
WEAKLY_SPARSE = (
    (x - y) ** 2
    + 2 * y**2
    - 2 * x**2 * y
    + 2 * x**2 * y**2
    - 2 * y * z
    + 6 * z**2
    + 18 * y**2 * z
    - 54 * y * z**2
    + 142 * y**2 * z**2
)


def largest_coefficient(difference):
    return pysos.PolyMatrix(difference).largest()


@pytest.mark.parametrize(
    "p",
    [
        2 * x**4 + 2 * x**3 * y - x**2 * y**2 + 5 * y**4,
        HORN * sum(v**2 for v in FIVE),
        (x**2 + y**2) * MOTZKIN,
        SCHEIDERER,
        SPARSE,
    ],
    ids=["quartic", "horn", "motzkin", "scheiderer", "sparse"],
)
def test_sums_of_squares(p):
    found = find_sos(p)
    basis = sympy.Matrix(found.certificate.basis)
    assert found.status == "optimal"
    assert np.linalg.eigvalsh(found.certificate.gram)[0] > -1e-7
    assert largest_coefficient((basis.T * found.certificate.gram * basis)[0] - p) < 1e-6
    assert largest_coefficient(sum(q**2 for q in found.squares) - p) < 1e-6


def test_a_matrix_of_squares():
    assert largest_coefficient(sum((q * q.T for q in find_sos(MATRIX).squares), -MATRIX)) < 1e-6


@pytest.mark.parametrize("p", [HORN, MOTZKIN])
def test_nonnegative_but_no_sum_of_squares(p):
    assert find_sos(p).status == "infeasible"


def test_no_shift_makes_motzkin_a_sum_of_squares():
    found = lower_bound(MOTZKIN)
    assert (found.status, found.bound) == ("infeasible", -np.inf)


def test_motzkin_form_on_the_ball():
    form = x**4 * y**2 + x**2 * y**4 - 3 * x**2 * y**2 * z**2 + z**6
    assert lower_bound(form, [1 - x**2 - y**2 - z**2], degree=6).bound == pytest.approx(-0.0045964, abs=1e-6)


def test_goldstein_price():
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    second = 30 + (2 * x - 3 * y) ** 2 * (18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2)
    found = lower_bound(first * second)
    assert 3 - 1e-4 < found.bound <= 3
    assert found.minimizers == [pytest.approx({x: 0, y: -1}, abs=1e-5)]


def test_two_minimizers():
    found = lower_bound(x**4 - 4 * x**3 - 2 * x**2 + 12 * x + 3)
    assert -6 - 1e-6 < found.bound <= -6
    assert [point[x] for point in found.minimizers] == pytest.approx([-1, 3], abs=1e-6)


def test_lyapunov_function_of_a_rational_field():
    field = [-(x**3) - x * z**2, -y - x**2 * y, -z + 3 * x**2 * z - 3 * z / (z**2 + 1)]
    V = find_lyapunov(field, [x, y, z], 2).V
    values = sympy.lambdify([x, y, z], [V, sum(V.diff(v) * f for v, f in zip([x, y, z], field))])
    height, slope = values(*np.random.default_rng(0).normal(size=(3, 2000)) * 3)
    assert height.min() > 0 > slope.max()


def test_diagonal_lyapunov_function():
    prog = Program([x, y, z])
    V = prog.polynomial("V", monomials=[x**2, y**2, z**2])
    field = (z**2 + 1) * sympy.Matrix([-(x**3) - x * z**2, -y - x**2 * y, -z + 3 * x**2 * z]) - sympy.Matrix(
        [0, 0, 3 * z]
    )
    handles = prog.add_sos(V - x**2 - y**2 - z**2), prog.add_sos(-V.jacobian([x, y, z]) @ field)
    assert all(c.residual < 1e-6 and c.min_eigenvalue > -1e-7 for c in prog.solve()[handles])


@pytest.mark.parametrize(
    "level, status", [(4, "optimal"), (Rational(41, 10), "optimal"), (Rational(39, 10), "infeasible")]
)
def test_maximum_cut_of_the_five_cycle(level, status):
    prog = Program(FIVE)
    ideal = sum(prog.polynomial(f"p{v}", 2) * (v**2 - 1) for v in FIVE)
    prog.add_sos(prog.sos("s", 2) * (level - CUT) + ideal - (level - CUT) ** 2)
    assert prog.solve().status == status


def test_semidefinite_bound_on_the_cut():
    bound = lower_bound(-CUT, equalities=[v**2 - 1 for v in FIVE], degree=2).bound
    assert -bound == pytest.approx((25 + 5 * np.sqrt(5)) / 8, abs=1e-6)


@pytest.mark.parametrize(
    "degree, basis, interval",
    [
        (8, "monomial", [1 - x**2]),
        (13, "monomial", [1 - x, 1 + x]),
        (30, "chebyshev", [1 - x**2]),
        (30, "legendre", [1 - x**2]),
    ],
)
def test_chebyshev_extremal_problem(degree, basis, interval):
    prog = Program([x], basis=basis)
    t = prog.scalar("t")
    p = prog.polynomial("p", degree - 1) + t * x**degree
    for side in (1 - p, 1 + p):
        prog.add_sos(side, interval, degree=degree)
    prog.maximize(t)
    solution, points = prog.solve(), np.linspace(-1, 1, 50)
    assert solution.status == "optimal"
    assert solution[t] == pytest.approx(2 ** (degree - 1), rel=1e-6)
    assert solution.evaluate(p).to_array({x: points}).ravel() == pytest.approx(
        np.cos(degree * np.arccos(points)), abs=1e-3
    )


@pytest.mark.parametrize("cone, value", [("sos", -0.184667), ("sdsos", -3.172412), ("dsos", -11 / 3)])
def test_three_cones(cone, value):
    monomials = (sympy.Mul(*factors) for factors in itertools.combinations_with_replacement([x, y, z], 4))
    prog = Program([x, y, z])
    t = prog.scalar("t")
    prog.add_sos(
        sum((15 - k) * m for k, m in enumerate(monomials)) - t * (x**2 + y**2 + z**2) ** 2, cone=cone
    )
    prog.maximize(t)
    assert prog.solve().objective == pytest.approx(value, abs=1e-5)


def test_term_sparsity_can_lose_accuracy():
    prog = Program([x, y, z])
    t = prog.scalar("t")
    prog.add_sos(
        WEAKLY_SPARSE - t, blocks=[[1, y * z, x * y], [z, y, y * z], [y, y * z, x * y], [y, x, x * y]]
    )
    prog.maximize(t)
    assert prog.solve().objective == pytest.approx(-0.00355, abs=1e-5)
    assert lower_bound(WEAKLY_SPARSE).bound == pytest.approx(0, abs=1e-6)
    sparse = lower_bound(WEAKLY_SPARSE, sparsity="term")
    assert -0.01 < sparse.bound <= 0 and max(len(Q) for _, Q in sparse.certificate.blocks) < 6


def test_sign_symmetry_splits_the_gram_matrix():
    blocks = find_sos(1 + x**4 + x * y + y**4 + z**2).certificate.blocks
    assert {frozenset(basis) for basis, _ in blocks} == set(
        map(frozenset, [[1, x**2, x * y, y**2], [x, y], [z]])
    )


def test_newton_polytope():
    assert set(find_sos(SPARSE).certificate.basis) == {y, x, x * y, x * y**2, x**2 * y**3}


@pytest.mark.parametrize(
    "p",
    [SPARSE, (x**2 + y**2) * MOTZKIN, (x**2 - 2 * x - 3) ** 2, 10**9 * x**4 + Rational(1, 7), sympy.S.Zero],
)
def test_exact_squares_expand_identically(p):
    found = find_sos(p, exact=True)
    assert sympy.expand(sum(q**2 for q in found.squares) - p) == 0
    assert all(w.is_Rational and w > 0 and not q.has(sympy.Float) for w, q in found.weighted_squares)


def test_scheiderer_has_no_rational_certificate():
    found = find_sos(SCHEIDERER, exact=True)
    assert not found and found.status == "unknown" and "no rational" in found.message
    with pytest.raises(pysos.NoSolutionError):
        _ = found.squares


def test_exact_lower_bounds():
    assert lower_bound(x**4 - 4 * x**3 - 2 * x**2 + 12 * x + 3, exact=True).bound == -6
    g, h = 1 - x**2 - y**2, z - x * y
    found = lower_bound(x + y + z**2, [g], [h], exact=True)
    s0, s1 = (sum(w * q**2 for w, q in group) for group in found.proof.weighted_squares)
    assert (
        sympy.expand(x + y + z**2 - found.bound - s0 - s1 * g - found.proof.equality_multipliers[0] * h) == 0
    )
    assert found.bound.is_Rational and float(found.bound) == pytest.approx(
        lower_bound(x + y + z**2, [g], [h]).bound, abs=1e-3
    )
