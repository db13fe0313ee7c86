"""Laws of the operator algebra, on random operators."""

import numpy as np
import pytest
import sympy
from hypothesis import given, settings
from hypothesis import strategies as st

import pydelay as pd
from pydelay import PQRS, Space, inner, s, theta
from pydelay.testing import assert_forms_equal, assert_operators_equal
from pysos import Basis, ModelError, PolyMatrix, Program

SPACE = Space(2, [sympy.Rational(1, 2), 3], [[[1, -1]], np.eye(2)])
seeds = st.integers(0, 10**6)
few = settings(max_examples=6)


def random_kernel(rng, rows, columns, *members):
    return sum(
        (sympy.Matrix(rng.integers(-3, 4, (rows, columns))) * m for m in (1, *members)),
        sympy.zeros(rows, columns),
    )


def random_operator(rng):
    sizes = SPACE.sizes
    Q, other = ([random_kernel(rng, 2, size, s) for size in sizes] for _ in range(2))
    R = [[random_kernel(rng, a, b, s, s * theta) for b in sizes] for a in sizes]
    return PQRS(
        random_kernel(rng, 2, 2), Q, [random_kernel(rng, a, a, s) for a in sizes], R, SPACE, Q_adjoint=other
    )


def random_point(rng):
    return SPACE.point(
        random_kernel(rng, 2, 1), [random_kernel(rng, size, 1, s, s**2) for size in SPACE.sizes]
    )


def fast(operator):
    bases = [Basis("legendre", (-delay, 0)) for delay in SPACE.delays]
    Q, S, other = (
        [PolyMatrix(k, {s: b}) for k, b in zip(part, bases)]
        for part in (operator.Q, operator.S, operator.Q_adjoint)
    )
    R = [[PolyMatrix(k, {s: a, theta: b}) for k, b in zip(row, bases)] for row, a in zip(operator.R, bases)]
    return PQRS(PolyMatrix(operator.P), Q, S, R, SPACE, Q_adjoint=other)


@few
@given(seeds)
def test_adjoints(seed):
    rng = np.random.default_rng(seed)
    A, B, x, y = random_operator(rng), random_operator(rng), random_point(rng), random_point(rng)
    assert_operators_equal((A @ B).adjoint(), B.adjoint() @ A.adjoint())
    assert inner(A @ x, y) == inner(x, A.adjoint() @ y)
    assert inner((A @ B) @ x, y) == inner(A @ (B @ x), y)


@few
@given(seeds)
def test_exact_and_fast_kernels_agree(seed):
    rng = np.random.default_rng(seed)
    A, B, z = random_operator(rng), random_operator(rng), SPACE.element("z")
    G = pd.generator(SPACE, random_kernel(rng, 2, 2), [random_kernel(rng, 2, size) for size in SPACE.sizes])
    assert_operators_equal(fast(A) @ fast(B).adjoint() - 2 * fast(B), A @ B.adjoint() - 2 * B)
    P = A + A.adjoint()
    assert_forms_equal(
        inner(G @ fast(P) @ z, z) + inner(G @ z, fast(P) @ z), inner(G @ P @ z, z) + inner(G @ z, P @ z)
    )
    with pytest.raises(AssertionError):
        assert_operators_equal(fast(A) @ fast(B), B @ A)


@few
@given(seeds)
def test_integration_by_parts_keeps_the_value(seed):
    rng = np.random.default_rng(seed)
    A, z, x = random_operator(rng), SPACE.element("z"), random_kernel(rng, 2, 1)
    P, G = (
        A + A.adjoint(),
        pd.generator(SPACE, random_kernel(rng, 2, 2), [random_kernel(rng, 2, size) for size in SPACE.sizes]),
    )
    phi = [
        sympy.Matrix(E).applyfunc(sympy.nsimplify) * x + s * random_kernel(rng, E.shape[0], 1, s)
        for E in SPACE.taps
    ]
    point, reduced = SPACE.point(x, phi), inner(P @ z, G @ z).as_pqrs()
    stacked = reduced.domain.point(
        sympy.Matrix.vstack(x, *(f.subs(s, -d) for f, d in zip(phi, SPACE.delays))), phi
    )
    assert float(inner(stacked, reduced @ stacked)) == pytest.approx(
        float(inner(P @ point, G @ point)), rel=1e-12
    )


def least_by_quadrature(P, count=24):
    """Return the least Rayleigh quotient over all functions, sampled at Gauss nodes."""
    nodes, weights = np.polynomial.legendre.leggauss(count)
    weight, rows = float(P.domain.weight), []
    grids = [((nodes - 1) * float(d) / 2, np.sqrt(weights * float(d) / 2)) for d in P.delays]

    def values(kernel, *points):
        return PolyMatrix(kernel).to_array(dict(zip((s, theta), points)))

    top = [np.hstack(values(Q, r) * w[:, None, None]) * weight**0.5 for Q, (r, w) in zip(P.Q, grids)]
    for i, (r, w) in enumerate(grids):
        row = [
            (values(R, r[:, None], q) * np.outer(w, v)[..., None, None]) for R, (q, v) in zip(P.R[i], grids)
        ]
        row[i][np.arange(count), np.arange(count)] += weight * values(P.S[i], r)
        rows.append([top[i].T, *(np.hstack(np.hstack(block)) for block in row)])
    return np.linalg.eigvalsh(np.block([[values(P.P), *top], *rows]))[0]


@few
@given(seeds)
@pytest.mark.parametrize("cone", ["moment", "gram"])
def test_what_a_cone_accepts_is_nonnegative(cone, seed):
    A = random_operator(np.random.default_rng(seed))
    P, prog = A + A.adjoint(), Program()
    t = prog.scalar("t")
    prog.add((P >= t).using(cone, 6 if cone == "moment" else 1))
    prog.maximize(t)
    bound, least, identity = prog.solve()[t], least_by_quadrature(P), PQRS.identity(SPACE)
    assert least - (0.05 if cone == "moment" else 0.2) * abs(least) <= bound <= least + 1e-6 * abs(least)
    assert (P - (bound - 1e-3) * identity).is_positive() and not (P - (least + 1e-3) * identity).is_positive()


@pytest.mark.parametrize("taps", [None, [[[1, 0]], [[0, 1]]], [[[1, 1]], np.eye(2)], [[[2, 0], [1, 1]]] * 2])
def test_the_unknown_meets_lemma_4_by_construction(taps):
    prog, space = Program(), Space(2, [0.3, 2], taps)
    P = pd.pqrs_variable(prog, space, 2, preserves_domain=True)
    prog.add(P >= 1)
    assert P.preserves_domain() and P.is_self_adjoint()
    solved = prog.solve()[P]
    assert least_by_quadrature(solved) > 1 - 1e-6
    assert max(PolyMatrix(M).largest() for M in solved.domain_conditions().values()) < 1e-9


def test_mistakes_with_unknowns_are_explained():
    prog = Program()
    P, Z = pd.pqrs_variable(prog, SPACE, 1), pd.gain_variable(prog, SPACE, 1, 1)
    with pytest.raises(ModelError, match="unknowns Z and P_M"):
        Z @ P
    with pytest.raises(ModelError, match="preserves_domain=True"):
        pd.generator(SPACE, np.eye(2)) @ P
    with pytest.raises(ModelError, match="strict"):
        _ = P > 0
    with pytest.raises(ModelError, match="tau has no value"):
        prog.add(PQRS(1, [0], [1], [[0]], [sympy.Symbol("tau")]) >= 0)
    with pytest.raises(ModelError, match="no history"):
        pd.system_operators(pd.examples.b2(), SPACE)
