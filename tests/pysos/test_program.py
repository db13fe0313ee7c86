import itertools

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from sympy import Matrix, Rational

from pysos import (
    Basis,
    ModelError,
    NoSolutionError,
    PolyMatrix,
    Program,
    TooLargeError,
    find_lyapunov,
    find_sos,
    lower_bound,
)

x, y, z = sympy.symbols("x y z")
terms = st.lists(st.tuples(st.integers(-5, 5), st.integers(0, 2), st.integers(0, 2)), min_size=1, max_size=4)
polynomials = terms.map(lambda rows: sympy.Add(*(c * x**i * y**j for c, i, j in rows)))


@pytest.fixture
def prog():
    return Program([x, y])


def status(expression, *sets, **options):
    prog = Program([x, y])
    prog.add_sos(expression, *sets, **options)
    return prog.solve().status


@given(st.lists(polynomials, min_size=1, max_size=4))
def test_sums_of_squares_are_accepted(parts):
    p = sum(q**2 for q in parts)
    found = find_sos(p)
    assert (
        found and PolyMatrix(sum(q**2 for q in found.squares) - p).largest() <= 1e-6 * PolyMatrix(p).largest()
    )


@given(
    st.lists(polynomials, min_size=1, max_size=3),
    st.integers(-2, 2),
    st.integers(-2, 2),
    st.sampled_from([1, 100]),
)
def test_a_negative_value_is_never_accepted(parts, a, b, rarity):
    p = sum(q**2 for q in parts)
    assert not find_sos(p - p.subs({x: a, y: b}) - Rational(1, rarity))


@given(
    polynomials,
    st.sampled_from(["sos", "sdsos", "dsos"]),
    st.sampled_from([None, "correlative", "term", "both"]),
)
def test_a_bound_on_a_box_is_below_every_value(p, cone, sparsity):
    values = sympy.lambdify([x, y], p)(*np.meshgrid(*[np.linspace(-1, 1, 21)] * 2))
    bound = lower_bound(p, [1 - x**2, 1 - y**2], cone=cone, sparsity=sparsity).bound
    assert bound <= np.min(values) + 1e-12
    assert cone != "sos" or sparsity or bound > np.min(values) - 0.2


@pytest.mark.parametrize(
    "make", [lambda a: a * x**2 - y**2, lambda a: a * x**4 + x**2 * y, lambda a: a * y**2 + x]
)
def test_hopeless_claims_are_infeasible(prog, make):
    prog.add_sos(make(prog.scalar("a")))
    assert prog.solve().status == "infeasible"


def test_an_odd_leading_term_is_forced_to_vanish(prog):
    a = prog.scalar("a")
    prog.add_sos(a * x**3 + x**2)
    assert prog.solve()[a] == 0


@pytest.mark.parametrize(
    "claim, inequalities",
    [
        (Rational(11, 10) - x**2, [x + 1, 1 - x]),
        (Rational(11, 10) - x**2, [x >= -1, x <= 1]),
        (x + x**2, [x]),
        (x * y + 1, [1 - x**2, 1 - y**2]),
        (x**3, [x]),
        (Matrix([[x, 0], [0, 1]]), [x]),
        (Matrix([[1, x], [x, 1]]), [1 - x**2]),
    ],
)
def test_claims_hold_on_their_sets_only(claim, inequalities):
    assert (status(claim, inequalities), status(claim)) == ("optimal", "infeasible")


@pytest.mark.parametrize("basis", ["monomial", "chebyshev", Basis("legendre", (0, 2))])
def test_the_certificate_on_a_set_is_an_identity(basis):
    prog, M, g, h = Program([x, y], basis), Matrix([[x + 1, y], [y, 2 - x]]), 1 - x, x - y**2
    handle = prog.add_sos(M, [g], [h], degree=4)
    found = prog.solve()[handle]
    total = sum(
        (q * q.T for q in found.squares), found.multipliers[0] * g + found.equality_multipliers[0] * h
    )
    assert PolyMatrix(total - M).largest() < 1e-6


@pytest.mark.parametrize(
    "make, named",
    [
        (lambda a, b: (a + x**2) ** 2, r"\(a \+ x\*\*2\)\*\*2"),
        (lambda a, b: a * b * x, r"a\*b\*x"),
        (lambda a, b: sympy.sin(x) + 2, r"sin\(x\)"),
        (lambda a, b: 1 / x, "1/x"),
        (lambda a, b: sympy.sqrt(x), r"sqrt\(x\)"),
        (lambda a, b: x**2 / a, "1/a"),
        (lambda a, b: z * x, "z was never declared"),
        (lambda a, b: sympy.I * x, "I"),
        (lambda a, b: Matrix([[1, x], [0, 1]]), r"entry \(0, 1\) is x"),
        (lambda a, b: Program().scalar("c") * x, "another program"),
        (lambda a, b: "x**2", "expected a number"),
    ],
)
def test_bad_terms_are_named_and_change_nothing(prog, make, named):
    a, b = prog.scalar("a"), prog.scalar("b")
    before = repr(prog)
    with pytest.raises(ModelError, match=named):
        prog.add_sos(make(a, b))
    assert repr(prog) == before


@pytest.mark.parametrize(
    "build, expected",
    [
        (lambda p, a, b: None, "optimal"),
        (lambda p, a, b: p.add_sos(0), "optimal"),
        (lambda p, a, b: p.add_sos(-1), "infeasible"),
        (lambda p, a, b: (p.add_sos(x**2 + a), p.minimize(a)), "optimal"),
        (lambda p, a, b: (p.add_eq(a + b, 1), p.add_eq(2 * a + 2 * b, 2)), "optimal"),
        (lambda p, a, b: (p.add_eq(a + b, 1), p.add_eq(a + b, 1.001)), "infeasible"),
        (lambda p, a, b: p.add_eq(x, 0), "infeasible"),
        (lambda p, a, b: p.minimize(a), "unbounded"),
        (lambda p, a, b: (p.add_sos(x**2 + a), p.maximize(a)), "unbounded"),
        (lambda p, a, b: (p.add_sos(x**2 + a + b), p.minimize(a)), "unbounded"),
        (lambda p, a, b: (p.add_sos((x**2 + y**2 + 1) ** 3 + a * x**2), p.maximize(a)), "unbounded"),
        (lambda p, a, b: (p.add_sos(-(x**2) + a), p.minimize(b)), "infeasible"),
        (lambda p, a, b: (p.add(a >= 1), p.add(a <= 0), p.minimize(b)), "infeasible"),
        (lambda p, a, b: p.add_lmi([[0, 1], [1, a]]), "infeasible"),
    ],
)
def test_degenerate_programs(prog, build, expected):
    a, b = prog.scalar("a"), prog.scalar("b")
    build(prog, a, b)
    solution = prog.solve()
    assert solution.status == expected
    if expected != "optimal":
        with pytest.raises(NoSolutionError, match=expected):
            solution[a]


@pytest.mark.parametrize("sparsity", [None, "correlative", "term", "both"])
def test_no_answer_depends_on_the_order_or_the_names(sparsity):
    def bound(v):
        ring = sum(
            (k + 1) * v[k] * v[k - 1] + v[k] ** 4 + (k - 2) * v[k] + v[k] ** 2 * v[k - 1] for k in range(5)
        )
        found = lower_bound(ring, sparsity=sparsity)
        return found.bound, sum(len(Q) ** 2 for _, Q in found.certificate.blocks)

    first = bound(sympy.symbols("a b c d e"))
    for names in ("c a e b d", "z y x w v"):
        assert bound(sympy.symbols(names)) == pytest.approx(first, abs=1e-6)


@pytest.mark.parametrize("size, height", [(1e-4, 1), (1e3, 1e-9), (1e4, 1e12)])
def test_units_do_not_matter(size, height):
    p = height * (x**4 + y**4 - x * y - x).subs(x, x / size)
    found, plain = lower_bound(p), lower_bound(x**4 + y**4 - x * y - x)
    assert found.bound / height == pytest.approx(plain.bound, rel=1e-6)
    assert found.minimizers[0][x] / size == pytest.approx(plain.minimizers[0][x], rel=1e-5)


def test_a_tiny_negative_constant_is_seen():
    assert not find_sos(x**4 + x**2 - 1e-12)


@pytest.mark.parametrize("basis", ["monomial", "chebyshev"])
def test_moments_and_minimizers_on_a_set(basis):
    prog = Program([x, y], basis)
    t = prog.scalar("t")
    handle = prog.add_sos(-x * y - t, equalities=[x**2 + y**2 - 2], degree=4)
    prog.maximize(t)
    found = prog.solve()[handle]
    assert (found.moments[1], found.moments[x * y]) == pytest.approx((1, 1), abs=1e-6)
    assert found.minimizers == [pytest.approx({x: v, y: v}, abs=1e-5) for v in (-1, 1)]


def test_a_circle_of_minimizers_gives_some_of_its_points():
    points = lower_bound((x**2 + y**2 - 1) ** 2).minimizers
    assert len(points) > 2 and all(p[x] ** 2 + p[y] ** 2 == pytest.approx(1, abs=1e-6) for p in points)


def test_an_empty_set_has_an_infinite_bound():
    assert lower_bound(x, [-1 - x**2]).bound == np.inf


def test_matrix_unknowns_and_integrals(prog):
    S, F = prog.sos("S", 2, variables=[x], size=2), prog.polynomial("F", 1, shape=(2, 2), symmetric=True)
    prog.add_eq(S.subs(x, 1), sympy.eye(2))
    prog.add_eq(F.diff(y), S.subs(x, 0))
    prog.minimize(S.trace().integrate((x, -1, 1)))
    solution = prog.solve()
    # The least integral of q^2 with q(1) = 1 is the Christoffel function, 1 / (1/2 + 3/2), for each row.
    assert solution.objective == pytest.approx(1)
    assert float(solution[F].diff(y)[0, 0]) == pytest.approx(1 / 16, abs=1e-4)


def test_parsed_text_finds_a_scalar_unknown(prog):
    t = prog.scalar("t")
    prog.add_sos(sympy.sympify("x**2 - 2*x - t"))
    prog.maximize(t)
    assert prog.solve()[t] == pytest.approx(-1)


def test_lyapunov_functions_need_stability():
    assert not find_lyapunov([x * 1e-9], [x]) and not find_lyapunov([y, -x], [x, y], strict=True)
    assert find_lyapunov([y, -x], [x, y])
    assert not find_lyapunov([x**3 - x], [x])
    assert find_lyapunov([x**3 - x], [x], inequalities=[1 - 4 * x**2], strict=True)
    with pytest.raises(ModelError, match="vanish at the origin"):
        find_lyapunov([1 - x], [x])


def test_a_long_chain_solves_with_sparsity():
    v = sympy.symbols("v:30")
    rosenbrock = sum(100 * (b - a**2) ** 2 + (1 - a) ** 2 for a, b in itertools.pairwise(v))
    assert -1e-6 < lower_bound(rosenbrock, sparsity="correlative").bound <= 0


@pytest.mark.parametrize(
    "build",
    [
        lambda p, v: p.add_sos(1 + sum(u**12 for u in v)),
        lambda p, v: p.sos("s", 12),
        lambda p, v: p.polynomial("p", 14),
    ],
)
def test_too_large_is_refused_with_its_size(build):
    v = sympy.symbols("v:60")
    with pytest.raises(TooLargeError, match=r"\d+,\d{3}.* GB.*degree"):
        build(Program(v), v)


def test_interrupts_leave_the_program_usable(prog, monkeypatch):
    def interrupt(*arguments):
        raise KeyboardInterrupt

    class Halfway:
        def lower(self, program):
            program.add_sos(-1 - x**2)
            interrupt()

    t = prog.scalar("t")
    prog.add_sos(x**4 - 2 * x**2 - t)
    prog.maximize(t)
    with pytest.raises(KeyboardInterrupt):
        prog.add(Halfway())
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("pysos.sdp.search.Search.observe", interrupt)
        prog.solve()
    assert prog.solve()[t] == pytest.approx(-1)


def test_refused_relations_come_with_a_remedy():
    prog = Program([x])
    a, B = prog.scalar("a"), prog.polynomial("B", 2)
    for call, words in [
        (lambda: (B >= 1) | (B <= 0), "each side"),
        (lambda: (a >= 1) | (B <= 0), "each side"),
        (lambda: prog.add((a >= 1) | (a <= 0)), "^constraint.*each side"),
        (lambda: prog.add(a > 1), "^constraint.*margin"),
        (lambda: lower_bound(x, (x >= 1) | (x <= 0)), "each side"),
        (lambda: lower_bound(x, sympy.Eq(x, 1)), "belongs in equalities"),
    ]:
        with pytest.raises(ModelError, match=words):
            call()
