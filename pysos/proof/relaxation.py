"""One semidefinite relaxation of an exact problem, solved in a given frame."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq_mpoly

from pysos.gram.basis import choose_bases
from pysos.gram.claim import Claim
from pysos.gram.matching import match
from pysos.model import Model
from pysos.polynomials.bases import MONOMIAL
from pysos.polynomials.terms import COLUMN, ROW, TAG, Terms, assemble
from pysos.progress import wanted
from pysos.proof.check import Candidate, Problem
from pysos.proof.forms import forms_of, places, rounded
from pysos.proof.gram import Block, gram_polynomial
from pysos.proof.rational import Exponent, Frame, magnitude, to_fmpq, to_fraction, to_terms, total
from pysos.sdp.compiled import SDP
from pysos.sdp.data import Status
from pysos.sdp.judge import UNUSABLE, Residuals

#: A member with a smaller diagonal entry, relative to the polynomial, is left out.
_VANISHING = 1e-15


class Options(NamedTuple):
    """The arguments of `add_sos` and `solve`. With a `side`, the last variables are the y of y' M y."""

    degree: int | None = None
    cone: str = "sos"
    sparsity: str | None = None
    side: int = 0
    tol: float = 1e-9


@dataclass(frozen=True, eq=False)
class Relaxation:
    """A solve that found p - `level` to be `candidate`, up to about `error`; p varies by about `size`.

    `moments` holds exponents and their moments. All is in the variables of `frame`.
    """

    frame: Frame
    status: Status
    residuals: Residuals
    size: float
    candidate: Candidate | None = None
    level: Fraction = Fraction(0)
    moments: tuple[np.ndarray, np.ndarray] = (np.zeros((0, 0), int), np.zeros(0))

    @property
    def error(self) -> float:
        """An estimate of how far `level` may lie above the relaxation's optimum."""
        return (2 if self.status == Status.OPTIMAL else 10) * self.residuals.objective_error * self.size


def as_claim(problem: Problem, side: int = 0) -> Claim:
    """Round a problem to floats. The variables are named by their numbers."""
    variables = range(problem.ring.nvars() - side)
    above, zero = (
        tuple(to_terms(g, variables) for g in part) for part in (problem.inequalities, problem.equalities)
    )
    matrices = tuple(rounded(G, len(variables)) for G in problem.matrices)
    return Claim(
        to_terms(problem.p, variables, side), above, zero, dict.fromkeys(variables, MONOMIAL), matrices
    )


def relax(
    problem: Problem,
    frame: Frame,
    options: Options,
    *,
    maximize: bool = True,
    inside: tuple[Candidate, float] | None = None,
    most_equations: float = math.inf,
) -> Relaxation:
    """Find the largest t for which p - t has a certificate or, without `maximize`, a certificate of p.

    `inside` gives an earlier candidate, whose bases are used, and a least eigenvalue for every Gram
    matrix, relative to the polynomial's size. With more than `most_equations`, nothing is solved.
    """
    local, ring = problem.within(frame), problem.ring
    count, width = ring.nvars() - options.side, ring.nvars()
    offset = local.p[(0,) * width] if maximize else to_fmpq(0)
    size, conditions = magnitude(local.p - offset), [*local.factors, *local.equalities]
    units = [Fraction(1), *map(magnitude, conditions)]
    factors = [g / to_fmpq(unit) for g, unit in zip([ring.constant(1), *conditions], units)]
    p, split = (local.p - offset) / to_fmpq(size), 1 + len(local.factors)

    model = Model()
    t = (
        model.matrix_of(model.unknowns.declare("bound", 1, 1))
        if maximize
        else Terms.constant(np.zeros((1, 1)))
    )

    def claim_of(q: fmpq_mpoly) -> Claim:
        claim = as_claim(Problem(q, factors[1:split], factors[split:], (), local.matrices), options.side)
        parts = [(0, 0, claim.matrix), (0, 0, replace(t, values=-t.values))]
        return replace(claim, matrix=assemble(claim.matrix.shape, parts))

    claim, margin = claim_of(p), 0.0
    raised: list[list[tuple[int, Exponent]]] = [[] for _ in local.matrices]
    degree = claim.default_degree() if options.degree is None else options.degree
    bases = choose_bases(claim, degree, options.sparsity, options.cone)
    if inside is not None:
        earlier, margin = inside
        for factor, blocks in zip(factors, earlier.squares):
            p -= factor * total(
                (gram_polynomial((z, margin * np.eye(len(z))), ring) for z, _ in blocks), ring
            )
        raised = [places(own) for own in earlier.forms]
        for G, own in zip(local.matrices, raised):
            p -= total((G[i][i] * ring.from_dict({e: 1}) ** 2 for i, e in own), ring) * to_fmpq(margin)
        lift = ((0, 0), (0, 0 if options.side else 1))
        lifted = [[np.pad(z, lift, constant_values=1) for z, _ in blocks] for blocks in earlier.squares]
        claim, bases = claim_of(p), bases._replace(squares=lifted)
    constraint = match(model, claim, bases, options.cone, True, np.zeros(count + claim.side))
    if len(constraint.matched) > most_equations:
        return Relaxation(frame, Status.UNKNOWN, UNUSABLE, float(size))
    status, point, residuals, *_ = SDP(model.conic(t, -1.0), -1.0)._solve(options.tol, wanted(), "structured")
    if point is None:
        return Relaxation(frame, status, residuals, float(size))
    values = np.append(1.0, point.x)

    def solved(gram: Terms) -> np.ndarray:
        Q = np.zeros(gram.shape)
        np.add.at(Q, (gram.index[ROW], gram.index[COLUMN]), gram.values * values[gram.index[TAG] // 2])
        return Q

    def block(members: np.ndarray, gram: Terms, unit: Fraction) -> Block:
        Q = solved(gram) + margin * np.eye(len(members))
        used = np.diag(Q) > _VANISHING
        return members[used, :width], Q[used][:, used] * float(size / unit)

    def multiplier(terms: Terms, unit: Fraction) -> fmpq_mpoly:
        exponents = claim.lift(terms, True)[:, :width].tolist()
        numbers = (terms.values * values[terms.index[TAG] // 2]).tolist()
        parts = (ring.from_dict({tuple(e): to_fmpq(c)}) for e, c in zip(exponents, numbers))
        return total(parts, ring) * to_fmpq(size / unit)

    squares = [
        [found for pair in zip(blocks, grams) if len((found := block(*pair, unit))[0])]
        for blocks, grams, unit in zip(bases.squares, constraint.grams, units)
    ]
    multipliers = [multiplier(*pair) for pair in zip(constraint.multipliers[split:], units[split:])]
    forms = []
    for members, form, G, own in zip(bases.forms, constraint.forms, local.matrices, raised):
        cells = itertools.product(range(len(G)), map(tuple, members[:, :width].tolist()))
        Q = solved(form.gram) + margin * np.diag(np.array([cell in own for cell in cells], float))
        forms.append(forms_of(members[:, :width], Q * float(size), len(G)))
    level = to_fraction(offset) + (size * Fraction(float(point.x[0])) if maximize else 0)
    moments = constraint.matched[:, :width], -point.y[constraint.equations] * constraint.weights
    return Relaxation(
        frame, status, residuals, float(size), Candidate(squares, multipliers, frame, forms), level, moments
    )
