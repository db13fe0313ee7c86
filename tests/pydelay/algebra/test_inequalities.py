"""Inequalities between forms: their margins, their sets of parameters, and theorems with known limits."""

import numpy as np
import pytest
import sympy

import pysos
from pydelay import (
    PQRS,
    Space,
    derivative,
    inner,
    integral,
    s,
    symbolic_matrix,
    vector,
)
from pydelay.testing import assert_forms_equal
from pysos import ModelError

n, h, h1, h2, H, T, mu = sympy.symbols("n h h1 h2 H T mu", positive=True)
a, b, dh = sympy.symbols("a b dh", real=True)
A, Ad = (symbolic_matrix(name, n, n) for name in ("A", "A_d"))
P, Q, R, X = (symbolic_matrix(name, n, n, symmetric=True) for name in "PQRX")
z, y = Space(n, [H]).element("z"), Space(1, [1]).element("y")
KRASOVSKII = inner(z.x, P @ z.x) + integral(z.history(0), Q)


def square(expression):
    return inner(expression, expression)


def proved(values, *inequalities):
    """Solve for scalar P, Q, R and X."""
    prog = pysos.Program()
    values = values | {M: prog.symmetric(name, 1) for M, name in zip((P, Q, R, X), "PQRX")}
    claims = [prog.add(inequality.subs(values)) for inequality in inequalities]
    solution = prog.solve()
    return solution.has_values and all(solution[claims])


@pytest.mark.parametrize(("gain", "holds"), [(1.99, True), (-1.99, True), (2.01, False), (-2.01, False)])
def test_the_delay_independent_theorem_is_exact_for_one_state(gain, holds):
    rate = derivative(KRASOVSKII, z, A @ z.x + Ad @ z.delayed(0))
    assert proved({A: -2, Ad: gain, H: 1}, KRASOVSKII >= 1, rate <= -1) == holds


@pytest.mark.parametrize(("decay", "holds"), [(1.42, True), (1.41, False)])
def test_a_disc_of_plants_needs_the_root_of_two(decay, holds):
    rate = derivative(KRASOVSKII, z, (a - decay) * z.x + b * z.delayed(0))
    assert proved({n: 1, H: 1}, KRASOVSKII >= 1, (rate <= -1).on(a**2 + b**2 <= 1)) == holds


@pytest.mark.parametrize(("period", "holds"), [(1.9, True), (2.01, False)])
def test_a_looped_functional_stops_where_periodic_sampling_fails(period, holds):
    """With dx/dt = -x(t_k), each period multiplies x by 1 - T."""
    gap, lyapunov = z.x - z.at(-h), inner(z.x, P @ z.x)
    V = lyapunov + (T - h) * (inner(gap, X @ gap) + integral(z.history(0, -h).diff(), R))
    falling = (derivative(V, z, -z.at(-h), {h: 1}) <= -1).on({h: (0, T)}).using(degree=1)
    assert proved({H: period, T: period}, lyapunov >= 1, falling) == holds


@pytest.mark.parametrize("seed", range(5))
def test_the_margin_of_a_form_without_integrals_is_its_least_eigenvalue(seed):
    root = np.random.default_rng(seed).normal(size=(2, 2))
    M, parts = root @ root.T, (y.x, y.delayed(0))
    form = sum(M[i, j] * inner(parts[i], parts[j]) for i, j in np.ndindex(2, 2))
    for factor in 0.99, 1.01:
        margin = factor * np.linalg.eigvalsh(M)[0]
        for claim in form >= margin, ((1 + h) * form >= margin).on({h: (0, 1)}):
            assert claim.check().proved == (factor < 1)


def test_a_history_without_a_margin_is_named_and_is_not_coercive():
    assert "none on y.phi_1" in (square(y.x) >= 0.5).check().message
    assert not square(y.x).is_positive() and not (PQRS(1, delays=[1]) >= 0.5).check()
    for small in (
        1e-9 * integral(y.history(0)),
        0.5 * integral(y.history(0)),
        square(y.history(0).integrate()),
    ):
        assert not (square(y.x) + small >= 0.5).check()


def test_a_window_that_runs_backwards_proves_nothing():
    backwards = square(y.x) + integral(y.history(0, -h1, -h2))
    assert not (backwards >= 0.5).on({h1: (0.1, 0.4), h2: (0.5, 0.9)}).check()


def test_a_set_with_symbolic_ends_is_shown_and_takes_values():
    claim = ((h - dh) * square(y.x) >= a).on({h: (h1, h2)}, abs(dh) <= mu)
    for part in r"h_1 \le h", r"h \le h_2", r"dh \le \mu":
        assert part in sympy.latex(claim)
    assert "-h + h2 >= 0" in repr(claim)
    assert claim.subs({h1: 1, h2: 2, mu: 0.3, a: 0.69}).check()
    assert not claim.subs({h1: 1, h2: 2, mu: 0.3, a: 0.71}).check()
    with pytest.raises(ModelError, match="must be bounded"):
        claim.subs(a, 0.1).check()
    with pytest.raises(ModelError, match="must be bounded"):
        pysos.Program().add(claim.subs(a, 0.1))
    with pytest.raises(ModelError, match="empty"):
        claim.subs({h1: 2, h2: 1})


def test_a_parameter_takes_only_values_in_its_set():
    claim = (h * square(y.x) >= 0.2).on({h: (0.1, 0.3)})
    assert claim.subs(h, 0.3).check() and not claim.subs(h, 0.1).check()
    with pytest.raises(ModelError, match="outside the set"):
        claim.subs(h, 0.31)


def test_subs_reaches_the_restriction_and_the_norm():
    u, v = vector("u", 1), vector("v", 1)
    claim = (square(u) - square(v) >= 0.1).where(v - a * u)
    assert claim.subs(a, 0.5).check() and not claim.subs(a, 1).check()
    operator = PQRS(1, [0], [1], [[0]], [H]) >= 1.5
    assert not operator.subs(H, 2).check() and (PQRS(2, [0], [1], [[0]], [H]) >= 1.5).subs(H, 2).check()


def test_the_matrix_of_an_interval_delay_takes_the_order_of_its_points():
    form = -integral(z.history(0).diff(), R) + square(z.at(-h)) + square(z.at(-h1))
    with pytest.raises(ModelError, match="order="):
        form.as_matrix()
    with pytest.raises(ModelError, match="shortest to the longest"):
        form.as_matrix(order=(h + h1, h))
    finite = form.as_matrix(order=(h1, h))
    parts = finite.arguments
    found = sum(inner(parts[i], finite.matrix.blocks[i, j] @ parts[j]) for i, j in np.ndindex(4, 4))
    steps = [(z.at(-near) - z.at(-far), far - near) for near, far in ((0, h1), (h1, h), (h, H))]
    jensen = sum(inner(step, R @ step) / length for step, length in steps)
    assert_forms_equal(found, square(z.at(-h)) + square(z.at(-h1)) - jensen)


def test_a_vector_beside_a_history_is_a_constant():
    point = Space(1, [2]).point([3], [[3 + s]])
    assert (
        integral(point.history(0) - point.x) == integral(point.x - point.history(0)) == sympy.Rational(8, 3)
    )
    f = z.history(0, -h)
    by_hand = integral(f, Q) - 2 * inner(z.x, Q @ f.integrate()) + h * inner(z.x, Q @ z.x)
    assert_forms_equal(integral(f - z.x, Q), by_hand)
    with pytest.raises(ModelError, match="lengths"):
        y.history(0) + vector("w", 2)
