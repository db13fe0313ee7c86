"""The policy for solving again, when the first certificate does not survive the exact check.

A problem is solved in each of a short list of frames (`pysos.proof.frames.in_order`), and the search stops
at the first proof that is good enough: any proof of a claim, and for a bound one that is near the best point
found (`pysos.proof.bounding`). The optimum of a bound lies on the boundary of the cone, so in each frame it
may be solved again with a least eigenvalue imposed on the Gram matrices. If no frame gives a proof, the Gram
matrices are taken to be singular, and a small problem is rounded onto a face of the cone (`find_identity`).
"""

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
#: Least eigenvalues imposed on the Gram matrices, relative to the polynomial's size. Each lowers the bound in
#: proportion. The second is just above the usual tolerance of a solve, and the first needs `FINE_TOL`.
_MARGINS = (2.0**-34, 2.0**-29)
#: The multiples of a solve's error that may be given up, to move inside the cone.
_CONCESSIONS = (1, 4, 30)
#: How far p may rise in a frame about a low point, in multiples of its value there.
_RISE = 100


def _with_constant(candidate: Candidate, count: int) -> Iterator[Candidate]:
    """Yield the candidate and, if s0 has no constant term, a copy with one to absorb a lower level."""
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
    if (plain := conclude(problem, Frame.identity(problem.ring.nvars()), [], [])) and plain.bound >= 0:
        return plain
    for frame in dict.fromkeys(frames.in_order(problem, options, _frames_at(problem, centres, options.side))):
        # Without an objective the solver aims at the centre of the cone, so no margin is imposed.
        candidate = relax(problem, frame, options, maximize=False).candidate
        if candidate is not None and (proof := check_problem(problem, candidate)):
            return proof
    return None


def _frames_at(problem: Problem, centres: Sequence[Sequence[Fraction]], side: int) -> Iterator[Frame]:
    """Yield frames at the centres: scaled by the coefficients there, and then by the value of p."""
    count = problem.ring.nvars() - side
    for centre in centres:
        yield frames.natural(problem, side, [*centre[:count], *[Fraction(0)] * side])
    for centre in () if side else centres:
        if 1e-100 < (value := to_fraction(problem.p(*map(to_fmpq, centre)))) < 1e100:
            yield frames.around(problem, [centre], _RISE * float(value))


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
