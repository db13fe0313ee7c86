"""Results come back whole from a pickle, and from another process."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import pytest
import sympy

import pydelay
import pysos
from pydelay import PQRS, DelaySystem, Range, Space, examples, inner, s

x, y = sympy.symbols("x y")


def copied(item):
    return pickle.loads(pickle.dumps(item))


def program():
    prog = pysos.Program([x])
    t, q = prog.scalar("t"), prog.polynomial("q", 2)
    prog.add_eq(q, x**2 + t)
    claim = prog.add_sos(x**4 - 3 * x**2 + 3 + q, [4 - x**2])
    prog.add_lmi(t - 1)
    prog.minimize(t)
    return prog, t, q, claim


def assert_readable(solution, t, q, claim):
    assert solution[t] == pytest.approx(1, abs=1e-6)
    assert solution[q].subs(x, 2) == pytest.approx(5, abs=1e-6)
    assert solution[claim].proved and pysos.verify(solution[claim])


def test_a_solution_is_read_with_either_copy_of_the_unknowns():
    prog, *handles = program()
    solution = prog.solve()
    for _ in ("before the proof", "after it"):
        assert_readable(copied(solution), *handles)
        assert_readable(*copied((solution, *handles)))
        assert_readable(solution, *copied(handles))


def test_a_copied_program_can_be_extended():
    prog, t, q, _ = copied(program())
    prog.add_sos(q - 2)
    assert prog.solve()[t] == pytest.approx(2, abs=1e-6)


TOOLS = {
    "bound": lambda: pysos.lower_bound(x + y, equalities=[x**2 + y**2 - 1]),
    "exact": lambda: pysos.lower_bound(x**4 - x, exact=True),
    "empty": lambda: pysos.lower_bound(x, [x - 1, -x]),
    "squares": lambda: pysos.find_sos(sympy.Matrix([[x**2 + 2, x], [x, 2]])),
    "lyapunov": lambda: pysos.find_lyapunov([-x / (1 + x**2)], [x]),
}


@pytest.mark.parametrize("name", TOOLS)
def test_the_results_of_the_tools(name):
    back = copied(found := TOOLS[name]())
    assert repr(back) == repr(found) and back.proved
    assert back.document() == found.document()
    if name == "bound":
        assert back.minimizers == found.minimizers
        assert copied(found).certificate.squares == found.certificate.squares


def lag():
    return DelaySystem(A0=[[-2]], A=[[[-1]]], delays=[0.5], B1=[[1]], C0=[[1]])


def measured():
    return DelaySystem(
        A0=[[-2]],
        A=[[[-1]]],
        delays=[0.5],
        B1=[[1, 0]],
        B2=[[1]],
        C0=[[1], [0]],
        D2=[[0], [1]],
        C2=[[1]],
        D21=[[0, 1]],
    )


CERTIFIED = {
    "stability": lambda: pydelay.stability(lag()),
    "lmi": lambda: pydelay.hinf_norm(lag(), method="lmi"),
    "riccati": lambda: pydelay.hinf_norm(lag(), method="riccati"),
    "h2": lambda: pydelay.h2_norm(lag()),
    "lmi design": lambda: pydelay.synthesize(measured(), method="lmi", progress=False),
    "riccati design": lambda: pydelay.synthesize(measured(), method="riccati", progress=False),
    "output feedback": lambda: pydelay.output_feedback(measured(), progress=False),
    "estimator": lambda: pydelay.estimator(measured(), progress=False),
}


@pytest.mark.parametrize("name", CERTIFIED)
def test_certified_results(name, tmp_path):
    back = copied(found := CERTIFIED[name]())
    assert repr(back) == repr(found) and back.certificate.check()
    back.certificate.save(tmp_path / "proof.json")
    assert pydelay.verify(tmp_path / "proof.json") and copied(back).certificate.check()
    if law := getattr(back, "controller", None) or getattr(back, "filter", None):
        run = pydelay.simulate(measured(), 1, law, disturbance=[1, 0], tol=1e-2)
        assert np.array_equal(copied(run).y, run.y)
        computer, reading = law.sampled(0.01), [1.0] * (1 + (name == "estimator"))
        computer.step(reading)
        assert np.array_equal(copied(computer).step(reading), computer.step(reading))


@pytest.mark.parametrize("rate", [0, 0.5])
def test_range_results(rate):
    back = copied(found := pydelay.stability(lag(), ranges=[Range(0, 1, rate)]))
    assert repr(back) == repr(found) and back.certificate.check()


@pytest.mark.parametrize(
    "make",
    [
        lambda: pydelay.stability(examples.a2(10)),
        lambda: pydelay.stable_intervals(lag(), 1),
        lambda: pydelay.margins(pydelay.tf([1], [1, 0], 0.5)),
        lambda: pydelay.Controller([[1]], [[[0]]], [lambda at: np.array([[np.exp(at)]])], [1]),
        lambda: pydelay.symbolic_pqrs(Space(1, [1])),
    ],
)
def test_other_results(make):
    assert repr(copied(found := make())) == repr(found)


def test_operators_forms_claims_and_checks():
    P = PQRS([[2]], [[[s / 4]]], [[[2 + s]]], [[[[1]]]], [1])
    z = P.domain.element("z")
    for operator in (P, P.inverse()):
        repr(operator), operator.S
        pydelay.testing.assert_operators_equal(copied(operator), operator)
    pydelay.testing.assert_operators_equal(copied(P.inverse()) @ P, P.inverse() @ P)
    pydelay.testing.assert_operators_equal(copied(P.solve(P)), P.solve(P))
    assert copied(kernel := P.inverse().S[0]) == kernel
    form = inner(z, P @ z)
    pydelay.testing.assert_forms_equal(copied(form), form)
    assert copied(copied(form >= 0).check()).proved
    prog = pysos.Program()
    unknown = pydelay.pqrs_variable(prog, P.domain, 1)
    claim = prog.add(inner(z, unknown @ z) >= 1)
    solution = prog.solve()
    assert copied(solution)[claim].proved and copied(solution)[copied(claim)].proved
    pydelay.testing.assert_operators_equal(copied(solution)[copied(unknown)], solution[unknown])


@pytest.mark.parametrize(
    ("states", "block"), [(1, False), (2, True), (sympy.Symbol("n", integer=True), True)]
)
def test_symbolic_forms(states, block):
    space = Space(states, [sympy.Symbol("tau", positive=True)])
    P, z = pydelay.symbolic_pqrs(space, block=block), space.element("z")
    form = inner(P @ z, P @ z)
    pydelay.testing.assert_forms_equal(copied(form), form)
    P, z = copied((P, z))
    pydelay.testing.assert_forms_equal(inner(P @ z, P @ z), form)


def test_a_fresh_process_returns_whole_results():
    prog, *handles = program()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_readable(pool.submit(prog.solve).result(), *handles)
        bound = pool.submit(pysos.lower_bound, x**4 - 2 * x**2).result()
        norm = pool.submit(pydelay.hinf_norm, lag()).result()
        kernel = PQRS([[2]], [[[s]]], [[[2 + s]]], [[[[1]]]], [1]).inverse().S[0]
        assert pool.submit(kernel.subs, s, -0.5).result() == kernel.subs(s, -0.5)
        assert pool.submit(pydelay.verify, norm.certificate).result()
    assert pysos.verify(bound) and [round(point[x], 4) for point in bound.minimizers] == [-1, 1]
    assert norm.certificate.check()
