"""Searching for a certificate that survives the exact check."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np
from flint import fmpq_mpoly

from pysos.gram.linear import Work
from pysos.proof import frames
from pysos.proof.check import Candidate, Problem, Proof, check_problem, conclude, prove_inside, prove_on_box
from pysos.proof.rational import Frame, to_fmpq, to_fraction
from pysos.proof.relaxation import Options, Relaxation, relax
from pysos.proof.rounding import Identity, round_to_identity
from pysos.threads import Threads

#: The tolerance of a solve that refines another, or that is to be rounded: near the least that is reached.
FINE_TOL = 1e-12
#: Rounding onto a face of the cone solves dense rational systems, so it is tried up to this many equations.
MOST_EQUATIONS = 130
#: Least eigenvalues asked of the Gram matrices, relative to the polynomial's size.
_MARGINS = (2.0**-34, 2.0**-29, 2.0**-23)
#: The multiples of a solve's error that may be given up, to move inside the cone.
_CONCESSIONS = (1, 4, 30)
#: How far p may rise in a frame about a low point, in multiples of its value there.
_RISE = 100


def _with_constant(candidate: Candidate, count: int) -> Iterator[Candidate]:
    """Yield it and, if its constant square vanished, a copy with one, to take what the bound gives way."""
    yield candidate
    free, *others = candidate.squares
    if all(members.any(axis=1).all() for members, _ in free):
        yield candidate._replace(squares=[[*free, (np.zeros((1, count), int), np.zeros((1, 1)))], *others])


def bound_proofs(problem: Problem, solved: Relaxation, options: Options) -> Iterator[Proof]:
    """Yield proofs of bounds near a relaxation's level, the cheapest first."""
    if (first := solved.candidate) is None:
        return
    if all(high - low < math.inf for low, high in problem.box or ()) and (
        proof := prove_on_box(problem, first)
    ):
        yield proof
    for margin in (0, *_MARGINS):
        if 0 < margin < options.tol:
            continue
        found = relax(problem, solved.frame, options, inside=(first, margin)) if margin else solved
        if found.candidate is None:
            return
        step = Fraction(max(found.error, 1e-13 * found.size))
        for candidate in _with_constant(found.candidate, problem.ring.nvars()):
            if proof := prove_inside(problem, candidate, [found.level - k * step for k in _CONCESSIONS]):
                yield proof
                return


def prove_nonnegative(
    p: fmpq_mpoly,
    inequalities: Sequence[fmpq_mpoly] = (),
    equalities: Sequence[fmpq_mpoly] = (),
    degree: int | None = None,
    *,
    cone: str = "sos",
    sparsity: str | None = None,
    side: int = 0,
    centres: Sequence[Sequence[Fraction]] = (),
) -> Proof | None:
    """Prove p >= 0 on the set, or return None.

    With `side`, p is y' M y and y are its last variables. `centres` are points where p is small,
    about which to try too. The other arguments are those of `Program.add_sos`.
    """
    return prove_problem(Problem(p, inequalities, equalities), Options(degree, cone, sparsity, side), centres)


@Threads()
def prove_problem(
    problem: Problem, options: Options, centres: Sequence[Sequence[Fraction]] = ()
) -> Proof | None:
    """Do as `prove_nonnegative` does, with the problem's products and matrices."""
    p, side = problem.p, options.side
    if (plain := conclude(problem, Frame.identity(problem.ring.nvars()), [], [])) and plain.bound >= 0:
        return plain
    tried = [frames.of_set(problem, side), frames.natural(problem, side)]
    count = problem.ring.nvars() - side
    tried += [frames.natural(problem, side, [*c[:count], *[Fraction(0)] * side]) for c in centres]
    for centre in () if side else centres:
        if 1e-100 < (room := to_fraction(p(*map(to_fmpq, centre)))) < 1e100:
            tried.append(frames.around(problem, [centre], _RISE * float(room)))
    for frame in dict.fromkeys(frames.permitted(frame, options) for frame in tried):
        if (first := relax(problem, frame, options, maximize=False).candidate) is None:
            continue
        for margin in (0, *_MARGINS[:0:-1]):
            inside = (
                relax(problem, frame, options, maximize=False, inside=(first, margin)) if margin else None
            )
            found = first if inside is None else inside.candidate
            if found is not None and (proof := check_problem(problem, found)):
                return proof
    return None


def find_identity(
    problem: Problem, tried: Iterable[Frame], options: Options, work: Work, most_equations: float = math.inf
) -> Identity | None:
    """Solve for a certificate of p in each frame in turn, and return the first that rounds to an identity.

    Matrix inequalities take part only through their minors.
    """
    problem, options = replace(problem, matrices=()), options._replace(tol=FINE_TOL)
    if options.cone != "dsos":
        tried = (frames.rebalanced(problem, frame, options.side) for frame in tried)
    for frame in dict.fromkeys(tried):
        candidate = relax(problem, frame, options, maximize=False, most_equations=most_equations).candidate
        if candidate is not None and (identity := round_to_identity(problem, candidate, work)):
            return identity
    return None


def prove_on_face(problem: Problem, options: Options, centres: Sequence[Sequence[Fraction]]) -> Proof | None:
    """Prove p >= 0 with singular Gram matrices, as a polynomial with zeros needs, if the problem is small."""
    if len(problem.p) > MOST_EQUATIONS:
        return None
    plain = Frame.identity(problem.ring.nvars())
    tried = [plain, *(plain._replace(centre=(*c, *plain.centre[: options.side])) for c in centres)]
    identity = find_identity(problem, tried, options._replace(cone="sos"), Work(), MOST_EQUATIONS)
    return None if identity is None else identity.proof(problem)


def prove_empty(problem: Problem, options: Options) -> Proof | None:
    """Prove that the set is empty, by proving that -1 >= 0 on it."""
    minus_one, degree = problem.ring.constant(-1), options.degree
    if degree is None:
        degree = max(int(q.total_degree()) for q in [problem.p, *problem.factors, *problem.equalities])
        degree = max(degree + degree % 2, 0)
    return prove_problem(replace(problem, p=minus_one), Options(degree, options.cone, options.sparsity))
