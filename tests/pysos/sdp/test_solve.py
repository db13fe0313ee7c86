import itertools

import cvxopt
import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg
from threadpoolctl import threadpool_info, threadpool_limits

from pysos import ModelError, Program, TooLargeError
from pysos.sdp import adapter
from pysos.sdp.schur import Schur


def lyapunov_program(side):
    A = np.random.default_rng(0).normal(size=(side, side)) - side**0.5 * 1.5 * np.eye(side)
    prog = Program()
    P = prog.symmetric("P", side)
    prog.add_lmi(-A.T @ P - P @ A - np.eye(side))
    prog.minimize(P.trace())
    return prog, P, linalg.solve_continuous_lyapunov(A.T, -np.eye(side))


@pytest.mark.parametrize("kktsolver", ["structured", "stock"])
def test_an_lmi_solves_a_lyapunov_equation(kktsolver):
    prog, P, expected = lyapunov_program(15)
    solution = prog.solve(kktsolver=kktsolver)
    assert (solution.status, solution.sdp.side) == ("optimal", "primal")
    np.testing.assert_allclose(solution.evaluate(P).to_array(), expected, atol=1e-7)


def test_the_schur_complement_matches_its_definition():
    rng, prog = np.random.default_rng(1), Program()
    small, X, Y, W, last = (
        prog.symmetric("a", 3),
        prog.symmetric("X", 14),
        prog.matrix("Y", 8, 13),
        prog.symmetric("W", 15),
        prog.matrix("b", 2, 2),
    )
    for side in (30, 26, 5):
        terms = [
            rng.normal(size=(side, M.shape[0])) @ M @ rng.normal(size=(M.shape[1], side))
            for M in (small, X, X, Y, Y.T, W, last)
        ]
        prog.add_lmi(sum(terms), symmetrize=True)
    problem = prog.compile()._program
    assert len(problem.patterns) == 6
    roots, expected = [], 0
    for _, rows in problem.batches:
        root = rng.normal(size=rows.shape)
        roots.append(root)
        F = problem.F[rows.ravel()].toarray()
        expected = expected + F.T @ np.kron(*[root[0] @ root[0].T] * 2) @ F
    schur = Schur(problem)
    assert [len(block.patterns) for block in schur._large.values()] == [3, 3]
    np.testing.assert_allclose(np.triu(schur.build(roots)), np.triu(expected), atol=1e-11 * expected.max())


@given(st.integers(0, 10**6), st.integers(1, 13))
def test_optimality_conditions_with_redundant_equations(seed, count):
    rng, prog = np.random.default_rng(seed), Program()
    X = prog.psd("X", 5)
    A = [M + M.T for M in rng.normal(size=(count, 5, 5))]
    A.append(A[0] - 2 * A[-1])
    # A complementary pair fixes the optimal value in advance.
    basis, split = np.linalg.qr(rng.normal(size=(5, 5)))[0], rng.integers(1, 5)
    best, slack = basis[:, :split] @ basis[:, :split].T, basis[:, split:] @ basis[:, split:].T
    C = slack + sum(rng.normal() * M for M in A)
    for M in A:
        prog.add_eq((M @ X).trace(), np.trace(M @ best))
    prog.minimize((C @ X).trace())
    solution = prog.solve()
    assert solution.objective == pytest.approx(np.trace(C @ best), abs=1e-5)
    assert np.linalg.eigvalsh(solution.evaluate(X).to_array())[0] > -1e-6
    assert solution.sdp.unknowns <= min(count, 15 - count) + 1


def test_a_gram_matrix_goes_to_the_dual_side():
    v = sympy.symbols("v:7")
    prog = Program(v)
    prog.add_sos(sum(v, 1) ** 4 + sum(u**4 for u in v) + 1)
    sdp = prog.compile()
    assert (sdp.side, sdp.blocks) == ("dual", (36,))
    assert sdp.unknowns <= len(list(itertools.combinations(range(11), 4)))


def test_callers_settings_are_left_alone():
    with threadpool_limits(2):
        before, options = threadpool_info(), dict(cvxopt.solvers.options)
        lyapunov_program(4)[0].solve()
        assert (threadpool_info(), cvxopt.solvers.options) == (before, options)


@pytest.mark.parametrize("error", [ValueError("Rank(A) < p"), ZeroDivisionError(), ArithmeticError()])
def test_cvxopt_exceptions_become_a_status(monkeypatch, error):
    def fail(*arguments, **options):
        raise error

    monkeypatch.setattr(cvxopt.solvers, "conelp", fail)
    with pytest.warns(RuntimeWarning, match="no iterate"):
        assert lyapunov_program(3)[0].solve().status == "unknown"


def test_an_unrelated_error_is_not_swallowed(monkeypatch):
    monkeypatch.setattr(adapter._Session, "kktsolver", lambda self, W: np.ones(2) + np.ones(3))
    with pytest.raises(ValueError, match="broadcast"):
        lyapunov_program(3)[0].solve()


@pytest.mark.parametrize("side", [3, 25])
def test_the_adapter_sees_each_iterate_once(monkeypatch, side):
    monkeypatch.setattr(adapter, "_MOST_ITERATIONS", 3)
    seen, program = [], lyapunov_program(side)[0].compile()._program
    count = adapter.run(program, lambda x, z, tau: seen.append(np.append(x, z) / tau), 1e-9, False)
    # The start, one for each iteration, and the point that cvxopt returns, which is the last again.
    assert count == 3 and len(seen) == 5 and not np.array_equal(seen[-3], seen[-2])
    np.testing.assert_allclose(seen[-2], seen[-1], atol=1e-12)


def test_the_solvers_word_is_not_believed(monkeypatch):
    def lie(c, G, h, *arguments, **options):
        return {"status": "optimal", "x": 0 * c, "z": 0 * h, "iterations": 1}

    monkeypatch.setattr(cvxopt.solvers, "conelp", lie)
    with pytest.warns(RuntimeWarning, match="no iterate of the 1 "):
        assert lyapunov_program(3)[0].solve().status == "unknown"


def test_progress_shows_on_request(capsys):
    lyapunov_program(3)[0].solve(progress=True)
    assert "SDP with 6 unknowns" in capsys.readouterr().err


def test_what_cannot_fit_is_refused(monkeypatch):
    prog = lyapunov_program(90)[0]
    estimate = prog.compile().estimate()
    assert estimate.memory > 8 * 4095**2 and estimate.seconds > 0
    monkeypatch.setattr("pysos.memory.available_memory", lambda: 1e8)
    with pytest.raises(TooLargeError, match=r"4095 unknowns.*Lower"):
        prog.solve()


def solve_sdpa_file(path):
    """Read the format from its specification, and solve it with cvxopt's own front end."""
    lines = [line for line in path.read_text().splitlines() if not line.startswith("*")]
    sizes, c = list(map(int, lines[2].split())), np.array(lines[3].split(), dtype=float)
    F = [np.zeros((len(c) + 1, abs(size), abs(size))) for size in sizes]
    for k, block, i, j, value in map(str.split, lines[4:]):
        F[int(block) - 1][int(k), int(i) - 1, int(j) - 1] = F[int(block) - 1][
            int(k), int(j) - 1, int(i) - 1
        ] = value
    G, h = [cvxopt.matrix(-M[1:].reshape(len(c), -1).T) for M in F], [cvxopt.matrix(-M[0]) for M in F]
    result = cvxopt.solvers.sdp(cvxopt.matrix(c), Gs=G, hs=h, options={"show_progress": False})
    return np.ravel(result["x"]), [
        np.array(Z) if size > 0 else np.diag(Z) for Z, size in zip(result["zs"], sizes)
    ]


@pytest.mark.parametrize("style", ["sdpa", "csdp"])
@pytest.mark.parametrize("degree", [4, 12])
def test_sdpa_export_and_reading_back(tmp_path, style, degree):
    x = sympy.Symbol("x")
    prog = Program([x])
    t = prog.scalar("t")
    prog.add_sos(x**degree - degree * x - t)
    prog.add(t <= 5)
    prog.maximize(t)
    prog.compile().write_sdpa(tmp_path / "p.dat-s")
    assert "format version 2" in (tmp_path / "p.dat-s").read_text()
    values, duals = solve_sdpa_file(tmp_path / "p.dat-s")

    def write(values):
        if style == "sdpa":
            braces = str([Z.tolist() for Z in duals]).replace("[", "{").replace("]", "}")
            vector = ",".join(map(str, values))
            text = f"phase.value = pdOPT\nxVec = \n{{{vector}}}\nyMat = \n{braces}\n main loop time = 0"
        else:
            blocks = (np.diag(Z) if Z.ndim == 1 else Z for Z in duals)
            rows = (
                f"2 {b + 1} {i + 1} {j + 1} {Z[i, j]}"
                for b, Z in enumerate(blocks)
                for i, j in np.argwhere(np.triu(Z))
            )
            text = "\n".join([" ".join(map(str, values)), *rows])
        (tmp_path / "out").write_text(text)
        return tmp_path / "out"

    solution = prog.read_solution(write(values))
    assert solution.status == "optimal" and solution[t] == pytest.approx(1 - degree, abs=1e-4)
    assert prog.read_solution(write(values + 0.1)).status != "optimal"
    with pytest.raises(ModelError, match="unknowns"):
        prog.read_solution(write(values[1:]))


def sdpa_output(path, x, duals, style):
    def braced(values):
        return "{" + ",".join(style % value for value in np.ravel(values)) + "}"

    path.write_text(
        f"phase.value = pdOPT\nxVec = \n{braced(x)}\nyMat = \n{{{''.join(map(braced, duals))}}}\n"
    )
    return path


def test_sdpa_gets_scaled_data_and_too_few_digits_are_named(tmp_path):
    x = sympy.Symbol("x")
    prog = Program([x])
    t = prog.scalar("t")
    prog.add_sos(1e7 * (x**6 - 5 * x) - t)
    prog.maximize(t)
    prog.compile().write_sdpa(path := tmp_path / "p.dat-s")
    assert 0.5 < np.abs(np.loadtxt(path, skiprows=6)[:, 4]).max() < 2
    answer, out = solve_sdpa_file(path), tmp_path / "out"
    least = -1e7 * 25 / 6 * (5 / 6) ** 0.2
    assert prog.read_solution(sdpa_output(out, *answer, "%+.16e"))[t] == pytest.approx(least, rel=1e-5)
    with pytest.raises(ModelError, match=r"only 2 significant digits.*xPrint and YPrint"):
        prog.read_solution(sdpa_output(out, *answer, "%+8.1e"))
    out.write_text("phase.value = pdOPT\nxVec = \nNOPRINT\n")
    with pytest.raises(ModelError, match="xPrint is NOPRINT"):
        prog.read_solution(out)


def test_a_solution_to_an_unscaled_export_still_reads(tmp_path, monkeypatch):
    prog, path = lyapunov_program(3)[0], tmp_path / "p.dat-s"
    with monkeypatch.context() as patch:
        patch.setattr("pysos.sdp.sdpa._units", lambda problem: (np.ones(len(problem.c)), 1.0, 1.0))
        prog.compile().write_sdpa(path)
    prog.compile().write_sdpa(tmp_path / "scaled")
    assert path.read_text() != (tmp_path / "scaled").read_text()
    solution = prog.read_solution(sdpa_output(tmp_path / "out", *solve_sdpa_file(path), "%+.16e"))
    assert solution.objective == pytest.approx(prog.solve().objective, rel=1e-5)
