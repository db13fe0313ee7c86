"""A short rational lower bound, with the identity of squares that gives it."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache

import sympy

from pysos.gram.exact import ExactCertificate, make_exact
from pysos.gram.linear import EXACT_WORK, Work
from pysos.program import Program
from pysos.proof.bounding import Answer
from pysos.proof.check import Problem, Proof, from_identity
from pysos.proof.claims import MOST_EQUATIONS
from pysos.proof.prove import bound_proofs
from pysos.proof.rational import Frame, context, from_plain, from_sympy, to_fmpq, to_sympy
from pysos.proof.relaxation import Options
from pysos.proof.witness import Witness


def _round_bounds(answer: Answer) -> Iterator[Fraction]:
    """Yield short rationals near the bound, the highest first."""
    assert answer.solved is not None
    bound, solved = Fraction(answer.bound), answer.solved
    scale = max(abs(float(bound)), 500 * solved.error, 1e-3 * solved.size)
    if abs((simple := solved.level.limit_denominator(1000)) - bound) <= 1e-6 * scale:
        yield simple
    for digits in (6, 4, 2):
        step = Fraction(10) ** (math.floor(math.log10(scale)) - digits)
        yield (bound // step - 1) * step


def _identity(
    problem: Problem, frame: Frame, options: Options, variables: Sequence[sympy.Symbol], work: Work
) -> ExactCertificate | None:
    """Write p as rational squares and multiples of the conditions, working in the frame."""
    local, prog, back = problem.within(frame), Program(variables), frame.inverse()
    p = to_sympy(local.p, variables)
    above, zero = ([to_sympy(g, variables) for g in part] for part in (local.factors, local.equalities))
    constraint = prog.add_sos(p, above, zero, options.degree, options.cone, sparsity=options.sparsity)
    solution = prog.solve(tol=1e-12)
    if not solution.has_values or (found := make_exact(solution[constraint], p, above + zero, work)) is None:
        return None

    def moved(q: sympy.Expr) -> sympy.Expr:
        return to_sympy(back.apply(from_sympy(q, variables).polynomial), variables)

    squares = [[(w, moved(q)) for w, q in group] for group in found.weighted_squares]
    return ExactCertificate(squares, [moved(m) for m in found.equality_multipliers])


def _written_out(proof: Proof, bound: Fraction, variables: Sequence[sympy.Symbol]) -> ExactCertificate:
    """Write p - bound from a proof whose remainder is a constant, at least `bound`."""
    ring, back = context(len(variables)), proof.frame.inverse()
    squares = [
        [(sympy.Rational(w), to_sympy(back.apply(ring.from_dict(q)), variables)) for w, q in group if w]
        for group in proof.squares
    ]
    if proof.bound > bound:
        squares[0].append((sympy.Rational(proof.bound - bound), sympy.S.One))
    multipliers = [to_sympy(back.apply(from_plain(m, ring)), variables) for m in proof.multipliers]
    return ExactCertificate(squares, multipliers)


def proved_on_face(
    problem: Problem,
    answer: Answer,
    best: Witness | None,
    options: Options,
    variables: Sequence[sympy.Symbol],
) -> Answer:
    """Try to prove a numerical bound by rounding onto a face of the cone, as singular Gram matrices need."""
    solved = answer.solved
    if (
        answer.proof
        or solved is None
        or not math.isfinite(answer.bound)
        or problem.box is None
        or problem.matrices
    ):
        return answer
    if len(solved.moments[1]) > MOST_EQUATIONS:
        return answer
    slack = Fraction(max(solved.error, 1e-9 * solved.size))
    trials = [best.value] if best and best.value - answer.bound <= 10 * slack else []
    frames, work = dict.fromkeys([Frame.identity(len(variables)), solved.frame]), Work()
    for trial, frame in itertools.product([*trials, Fraction(answer.bound) - 10 * slack], frames):
        found = _identity(replace(problem, p=problem.p - to_fmpq(trial)), frame, options, variables, work)
        if found is not None and (proof := from_identity(problem, found, variables)):
            return answer._replace(bound=proof.bound, proof=proof)
    return answer


def exact_bound(
    problem: Problem, answer: Answer, options: Options, variables: Sequence[sympy.Symbol]
) -> tuple[Fraction, ExactCertificate, Proof | None] | None:
    """Return a bound near the answer's, its identity and its proof, or None if no identity is found.

    Rounding gives short coefficients, and can reach the minimum itself. Where it fails, a proof from
    inside the cone is written out.
    """
    solved = answer.solved
    assert solved is not None

    @cache
    def inside() -> Proof | None:
        proofs = bound_proofs(problem, solved, options._replace(tol=1e-12))
        return next((proof for proof in proofs if proof.is_identity()), None)

    frames, work = dict.fromkeys([Frame.identity(len(variables)), solved.frame]), Work(EXACT_WORK)
    for trial in _round_bounds(answer):
        lowered = replace(problem, p=problem.p - to_fmpq(trial))
        found = next(
            filter(None, (_identity(lowered, frame, options, variables, work) for frame in frames)), None
        )
        if found is None and (proof := inside()) and trial <= proof.bound:
            found = _written_out(proof, trial, variables)
        if found is not None:
            return trial, found, from_identity(problem, found, variables)
    return None
