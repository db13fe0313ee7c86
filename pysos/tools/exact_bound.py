"""A short rational lower bound, with the identity of squares that gives it."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from fractions import Fraction
from functools import cache

import sympy

from pysos.gram.exact import ExactCertificate
from pysos.gram.linear import EXACT_WORK, Work
from pysos.proof.bounding import Answer
from pysos.proof.check import Problem, Proof
from pysos.proof.prove import FINE_TOL, MOST_EQUATIONS, bound_proofs, find_identity
from pysos.proof.rational import Frame, context, from_plain, to_fmpq
from pysos.proof.relaxation import Options, Relaxation
from pysos.proof.rounding import Identity
from pysos.proof.witness import Witness


def _short_levels(answer: Answer) -> Iterator[Fraction]:
    """Yield short rationals near the bound: guesses at the minimum, and then ever lower ones."""
    assert answer.solved is not None
    bound, solved = Fraction(answer.bound), answer.solved
    scale = max(abs(float(bound)), 500 * solved.error, 1e-3 * solved.size)
    # Where the solver's error exceeds a thousandth, only the nearest integer can be the minimum itself.
    for simple in dict.fromkeys(solved.level.limit_denominator(most) for most in (1000, 1)):
        if abs(simple - bound) <= 1e-6 * scale:
            yield simple
    for digits in (6, 4, 2):
        step = Fraction(10) ** (math.floor(math.log10(scale)) - digits)
        yield (bound // step - 1) * step


def _written_out(proof: Proof, bound: Fraction) -> Identity:
    """Return the identity of p - bound, from a proof whose remainder is a constant of at least `bound`."""
    ring = context(len(proof.frame.centre))
    squares = [[(to_fmpq(w), ring.from_dict(q)) for w, q in group if w] for group in proof.squares]
    if isinstance(proof.bound, Fraction) and proof.bound > bound:
        squares[0].append((to_fmpq(proof.bound - bound), ring.constant(1)))
    return Identity(squares, [from_plain(m, ring) for m in proof.multipliers], proof.frame)


def _rounded_at(
    level: Fraction, problem: Problem, solved: Relaxation, options: Options, work: Work
) -> Identity | None:
    """Find an identity of p - level: about the origin, which gives the shortest, or in the solve's frame."""
    tried = [Frame.identity(problem.ring.nvars()), solved.frame]
    return find_identity(replace(problem, p=problem.p - to_fmpq(level)), tried, options, work)


def proved_on_face(problem: Problem, answer: Answer, best: Witness | None, options: Options) -> Answer:
    """Try to prove a numerical bound by rounding onto a face of the cone, as singular Gram matrices need.

    The levels tried are the best point's value, if that is near the bound, and then one just below the bound.
    """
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
    work = Work()
    for trial in [*trials, Fraction(answer.bound) - 10 * slack]:
        identity = _rounded_at(trial, problem, solved, options, work)
        if identity is not None and (proof := identity.proof(problem)):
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
        proofs = bound_proofs(problem, solved, options._replace(tol=FINE_TOL))
        return next((proof for proof in proofs if proof.is_identity()), None)

    work = Work(EXACT_WORK)
    for trial in _short_levels(answer):
        identity = _rounded_at(trial, problem, solved, options, work)
        if identity is None and (proof := inside()) and trial <= proof.bound:
            identity = _written_out(proof, trial)
        if identity is not None:
            return trial, identity.in_sympy(variables), identity.proof(problem)
    return None
