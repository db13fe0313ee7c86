"""LaTeX for a paper, and the finite matrices of the published lemmas."""

import shutil
import subprocess

import numpy as np
import pytest
import sympy
from sympy import latex

import pydelay as pd
import pysos
from pydelay import Space, derivative, inner, integral, s, stack, symbolic_matrix, vector
from pydelay.testing import assert_forms_equal
from pysos import ModelError

n, m, p, q, h, H, dh, gamma = sympy.symbols("n m p q h H dh gamma")
A, Ad = (symbolic_matrix(name, n, n) for name in ("A", "A_d"))
P, Q, S, R = (symbolic_matrix(name, n, n, symmetric=True) for name in "PQSR")
z = Space(n, [H]).element("z")
phi = z.history(0)
TAIL = integral(phi, S) + integral(phi.diff(), (H + s) * R)
V = inner(z.x, P @ z.x) + TAIL
MOTION = A @ z.x + Ad @ z.delayed(0)


def varying():
    return derivative(V + integral(z.history(0, -h), Q), z, A @ z.x + Ad @ z.at(-h), {h: dh})


def theorem_5():
    space, M = Space(n, sympy.symbols("tau_1 tau_2", positive=True)), symbolic_matrix
    P, z, w, v = pd.symbolic_pqrs(space), space.element("z"), vector("w", m), vector("v", q)
    A, C = ([M(f"{name}{i}", rows, n) for i in range(3)] for name, rows in (("A", n), ("C", q)))
    Z1, Z2 = [M(f"Z1{i}", p, n) for i in (1, 2)], [M(f"Z2{i}", p, n, s) for i in (1, 2)]
    u = pd.functional(space, M("Z0", p, n), Z1, Z2) @ z
    rate = pd.generator(space, A[0], A[1:]) @ P @ z + pd.injection(space, M("B2", n, p)) @ u
    rate += pd.injection(space, M("B1", n, m)) @ w
    y = pd.functional(space, C[0], C[1:]) @ P @ z + M("D2", q, p) @ u + M("D1", q, m) @ w
    return (2 * inner(rate, z) + 2 * inner(y, v) - gamma * (inner(w, w) + inner(v, v))).as_pqrs()


def assert_blocks(found, upper):
    """Compare with the upper triangle of a symmetric block matrix."""
    assert found.blockshape == (len(upper),) * 2
    for i, row in enumerate(upper):
        for j, block in enumerate(row, i):
            for ours, typed in (found.blocks[i, j], block), (found.blocks[j, i], block.T):
                a, b = vector("a", n), vector("b", n)
                assert_forms_equal(inner(a, ours @ b), inner(a, typed @ b))


def test_a_functional_reads_as_on_paper():
    assert latex(V) == (
        r"x^T P x + \int_{-H}^{0} \phi(s)^T S \phi(s)\,ds"
        r" + \int_{-H}^{0} \dot{\phi}(s)^T (H + s) R \dot{\phi}(s)\,ds"
    )
    assert V._repr_latex_() == rf"$\displaystyle {latex(V)}$"
    assert latex(inner(z.x, 2 * P @ MOTION - 2 * P @ Ad @ z.delayed(0))) == "x^T (A^T P + P A) x"
    assert latex(-3 * inner(z.x, z.x)) == "-3 x^T x" and latex(0 * V) == "0"
    space = Space(1, [1])
    affine = inner(space.element("y").history(0), space.point([0], [[1]]).history(0)) + 3
    assert latex(affine) == r"3 + \int_{-1}^{0} \phi(s)\,ds"


def test_an_inequality_keeps_its_factors_and_shows_its_set():
    text = latex((varying() <= -1).on({h: (0, 2.24), dh: (-0.5, 0.5)}, h + dh <= 2))
    for part in "A^T P + P A", "- (1 - dh) Q", r"\phi(-h), \phi(-H)", r"h \in [0, 2.24]", r"dh + h \le 2":
        assert part in text
    assert r"- \int_{-H}^{0} \dot{\phi}(s)^T R \dot{\phi}(s)\,ds < 0" in text and "h^2" not in text
    assert latex((inner(z.x, z.x) >= 0).where(A @ z.x)).count(r"\text{where } A x = 0") == 1
    assert latex(inner(z.x, P @ z.x) >= gamma) == r"x^T P x \ge \gamma \|x\|^2"


def test_maps_expressions_histories_and_spaces():
    assert latex(MOTION) == r"A x + A_d \phi(-H)"
    assert latex(pd.generator(z.space, A, [Ad])) == (
        r"\begin{bmatrix} x \\ \phi \end{bmatrix} \mapsto "
        r"\begin{bmatrix} A x + A_d \phi(-H) \\ \dot{\phi}(s) \end{bmatrix}"
    )
    assert latex(z.history(0, -H, -h).diff()) == r"\dot{\phi}(s), \quad s \in [-H, -h]"
    assert latex(z.history(0, -h).unit().integrate()) == r"\frac{1}{h} \int_{-h}^{0} \phi(s)\,ds"
    two = Space(1, sympy.symbols("tau_1 tau_2"))
    a, b = two.element("a"), two.element("b")
    assert latex(a.delayed(0)) == r"\phi_1(-\tau_1)"
    assert latex(a.x - b.delayed(1)) == r"x_a - \phi_{b,2}(-\tau_2)"
    assert z.space._repr_latex_().startswith(r"$\displaystyle \mathbb{R}^{n} \times L_2^{n}")


def test_theorem_5_is_about_as_long_as_in_print():
    text = latex(theorem_5())
    assert r"-S_1(-\tau_1)" in text and r"\dot{Q}_1(s)" in text and r"\frac{1}{2}" not in text
    assert len(text) < 2000


def test_many_unknowns_stay_a_summary():
    operator = pd.pqrs_variable(pysos.Program(), Space(4, [1, 2]), 3)
    for item in operator, operator >= 1:
        assert "with unknowns" in item._repr_latex_() and len(item._repr_latex_()) < 600


def test_jensen():
    finite = derivative(V, z, MOTION).as_matrix()
    top = [A.T * P + P * A + S - R / H + H * A.T * R * A, P * Ad + R / H + H * A.T * R * Ad]
    assert_blocks(finite.matrix, [top, [-S - R / H + H * Ad.T * R * Ad]])
    assert list(map(latex, finite.arguments)) == ["x", r"\phi(-H)"] and finite.weights == (-R,)
    assert r"\text{an upper bound if } R \succeq 0" in latex(finite)


def test_wirtinger():
    """Seuret and Gouaisbaut (Automatica, 2013), for a constant delay, in x, x(t - H) and the mean."""
    X = symbolic_matrix("X", n, n)
    total = phi.integrate()
    functional = V + 2 * inner(z.x, X @ total) + inner(total, Q @ total)
    finite = derivative(functional, z, MOTION).as_matrix(1)
    top = [
        A.T * P + P * A + X + X.T + S + H * A.T * R * A - 4 * R / H,
        P * Ad - X + H * A.T * R * Ad - 2 * R / H,
        H * A.T * X + H * Q + 6 * R / H,
    ]
    middle = [H * Ad.T * R * Ad - S - 4 * R / H, H * Ad.T * X - H * Q + 6 * R / H]
    assert_blocks(finite.matrix, [top, middle, [-12 * R / H]])
    assert latex(finite.arguments[2]) == r"\frac{1}{H} \int_{-H}^{0} \phi(s)\,ds"


def test_windows_that_vary_and_scalar_symbols_leave_no_derivative():
    assert list(map(latex, varying().as_matrix().arguments)) == ["x", r"\phi(-h)", r"\phi(-H)"]
    y = Space(1, [h]).element("y")
    finite = integral(y.history(0).diff(), m).as_matrix(2)
    rows = sympy.Matrix([[1, -1, 0, 0], [1, 1, -2, 0], [1, -1, 0, -6]])
    assert finite.matrix == (m / h * rows.T * sympy.diag(1, 3, 5) * rows).expand()
    assert r"\text{a lower bound if } m \succeq 0" in latex(finite)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_the_bound_is_below_an_integral_until_its_degree_makes_it_exact(degree):
    space = Space(1, [3])

    def parts(y):
        f = y.history(0)
        return (
            integral(f.diff(), 2) + integral(stack(f, f.diff()), [[2, 1], [1, 1]]),
            y.at(-1),
            (s * f).integrate(),
        )

    def form(y):
        squares, value, moment = parts(y)
        return squares + inner(value, moment)

    def gap(history):
        pieces = [(-1, 0), (-3, -1)]
        values = [1, history.subs(s, -1), history.subs(s, -3)]
        for low, high in pieces:
            unit = history.subs(s, high + (high - low) * s)
            values += [
                sympy.integrate(unit * sympy.legendre(k, 2 * s + 1), (s, -1, 0))
                for k in range(max(degree, 1) + 1)
            ]
        xi = sympy.Matrix(values)
        return form(space.point([1], [[history]])) - (xi.T * finite.matrix * xi)[0]

    finite = form(space.element("y")).as_matrix(degree)
    assert isinstance(finite.matrix, sympy.Matrix)
    assert gap((1 + s) ** degree) == 0 and gap((1 + s) ** (degree + 1)) > 0


def test_what_cannot_be_bounded_is_refused():
    y = Space(2, [1]).element("y")
    for form, reason in [
        (V, "depends on s"),
        (integral(y.history(0), np.diag([1, -1])), "neither"),
        (integral(y.history(0)) - integral(y.history(0).diff()), "neither"),
        (inner(y.x, (sympy.exp(s) * y.history(0)).integrate()), "polynomials"),
        (inner(z.at(-h), z.at(-m)), "comes first"),
    ]:
        with pytest.raises(ModelError, match=reason):
            form.as_matrix()
    with pytest.raises(ModelError, match="degree"):
        integral(phi, S).as_matrix(-1)


def test_long_formulas_break_into_lines_that_fit_a_page(tmp_path):
    rate, wide = varying(), vector("w", 12)
    items = [rate.as_matrix(1), (rate <= -1).on({h: (0, 2)}), theorem_5(), inner(wide, np.tri(12) @ wide)]
    texts = [latex(item) for item in items]
    assert all(text.startswith(r"\begin{aligned}") for text in texts[:3])
    if shutil.which("pdflatex"):
        body = "".join(rf"\[{text}\]" for text in texts)
        start = r"\documentclass{article}\usepackage{amsmath,amssymb}\textwidth 14cm\begin{document}"
        (tmp_path / "page.tex").write_text(start + body + r"\end{document}")
        command = ["pdflatex", "-interaction=nonstopmode", "page.tex"]
        run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
        assert run.returncode == 0 and r"Overfull \hbox" not in run.stdout, run.stdout


def test_names_with_scripts_take_further_scripts(tmp_path):
    starred = symbolic_matrix("P^*", n, n)
    assert "P^{*}{}^T" in latex(inner(starred @ z.x, starred @ z.x))
    y, items = Space(1, [1]).element("y"), []
    for name in ("P^*", "P^a_1", "P_{1}", "P'_1", "P^{(1)}"):
        M, F, w = symbolic_matrix(name, n, n), symbolic_matrix(name, n, n, s), vector(name, 1)
        pair, f = stack(z.x, z.delayed(0)), symbolic_matrix(name, 1, 1, s)[0]
        items += [inner(M @ z.x, M @ z.x), F.T, F.diff(s, 3).T, inner(w, w), f.diff(s, 3) ** 2 * y.history(0)]
        items += [inner(pair, symbolic_matrix(name, 2 * n, 2 * n) @ pair), symbolic_matrix(name, 2, 1) @ w]
        items += [inner(y.x, Space(1, [1]).element(name).delayed(0))]
    if not shutil.which("pdflatex"):
        pytest.skip("pdflatex is not installed")
    body = "\n".join(rf"\[{latex(item)}\]" for item in items)
    start = r"\documentclass{article}\usepackage{amsmath,amssymb}\begin{document}"
    (tmp_path / "page.tex").write_text(start + body + r"\end{document}")
    command = ["pdflatex", "-interaction=nonstopmode", "page.tex"]
    run = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stdout
