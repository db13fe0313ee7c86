"""The verdict on a claim: proved, refuted, or only numerical."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np
import sympy
from flint import fmpq, fmpq_mat, fmpq_mpoly

from pysos.errors import TooLargeError
from pysos.gram.certificate import Certificate, verdict_text
from pysos.polynomials.terms import TAG, Terms
from pysos.polynomials.unknowns import Unknown
from pysos.proof.check import Candidate, Proof, check_problem, conclude
from pysos.proof.claims_refute import Counterexample, Stated, Statement
from pysos.proof.forms import forms_of
from pysos.proof.prove import prove_on_face, prove_problem
from pysos.proof.rational import Frame, from_terms, to_arrays, to_fraction
from pysos.proof.relaxation import Options
from pysos.proof.saving import bound_claim, matrix_claim
from pysos.proof.witness import Witness
from pysos.rationals import as_rational
from pysos.verification import Record, refusal

#: A claim that needs a larger relative change of its unknowns than this was not solved accurately.
_GROSS = 1e-4


def balanced_centre(p: fmpq_mpoly, side: int = 0) -> tuple[Fraction, ...]:
    """Return the origin about which the terms of the second highest degree are least."""
    count, degree = p.context().nvars() - side, p.total_degree()
    below = {e: c for e, c in p.terms() if sum(e) == degree - 1}
    if not below or not count:
        return (Fraction(0),) * count
    top = p.context().from_dict({e: c for e, c in p.terms() if sum(e) == degree})
    slopes = [top.derivative(k).to_dict() for k in range(count)]
    rows = [
        [sum((c * other[e] for e, c in slope.items() if e in other), fmpq(0)) for other in (*slopes, below)]
        for slope in slopes
    ]
    reduced, rank = fmpq_mat(rows).rref()
    centre = [Fraction(0)] * count
    for row in reduced.tolist()[:rank]:
        centre[next(k for k, entry in enumerate(row) if entry)] = -to_fraction(row[-1])
    return tuple(c.limit_denominator(10**6) for c in centre)


@dataclass(eq=False)
class Verdict:
    """What can be shown of a statement. Each answer is worked out when it is first asked for.

    The numerical `certificate` is tried before any other is looked for.
    """

    statement: Statement
    options: Options = field(default_factory=Options)
    certificate: Certificate | None = None

    def attach(self, certificate: Certificate) -> Certificate:
        """Make this the verdict of a certificate, which is then the first to be tried."""
        self.certificate, certificate._verdict = certificate, self
        return certificate

    @cached_property
    def _lowest(self) -> list[Witness]:
        return self.statement.lowest()

    @cached_property
    def failure(self) -> Witness | None:
        """A point where the claim fails, if the search finds one."""
        failures = self.statement.failures
        return next(failures(self._lowest), None) or next(failures(self.statement.remote(self._lowest)), None)

    @property
    def counterexample(self) -> Counterexample | None:
        """That point, in the user's symbols."""
        return self.statement.counterexample(self.failure)

    def known(self) -> str:
        """Say what has been shown so far, without further work."""
        if vars(self).get("proof"):
            return verdict_text(True, None)
        if "proof" in vars(self) or vars(self).get("failure"):
            return verdict_text(False, self.counterexample)
        return "only numerical (.proved tries for a proof)"

    def centres(self) -> Iterator[tuple[Fraction, ...]]:
        """Yield origins, other than zero, about which the claim may be better conditioned."""
        count = len(self.statement.variables)
        found = [balanced_centre(self.statement.exact.problem.p, self.statement.side)]
        found += [tuple(v.limit_denominator(10**4) for v in w.point[:count]) for w in self._lowest[:1]]
        return (centre for centre in dict.fromkeys(found) if any(centre))

    def holds_by(self, certificate: Certificate) -> bool:
        """Whether this certificate yields a proof, with no further solve."""
        (problem, rational), statement = self.statement.exact, self.statement
        candidate = _as_candidate(certificate, statement.variables, statement.side)
        if candidate and all(rational) and (proof := check_problem(problem, candidate)):
            self.proof = proof
            return True
        return False

    @property
    def proved(self) -> bool:
        """Whether the claim is proved in rational arithmetic."""
        return self.proof is not None

    def claim(self) -> Record:
        """Write the claim and its proof for a file."""
        statement = self.statement
        if self.proof is None:
            cause = "" if all(statement.exact.rational) else ", since it has irrational coefficients"
            raise refusal(f"the claim is {verdict_text(False, self.counterexample)}{cause}")
        if statement.side:
            return matrix_claim(statement.variables, self.proof)
        return bound_claim(statement.variables, self.proof, Fraction(0))

    @cached_property
    def proof(self) -> Proof | None:
        """The exact data that prove the claim, if any are found."""
        (problem, rational), side = self.statement.exact, self.statement.side
        if not all(rational):
            return None
        if problem.p.is_zero():
            return conclude(problem, Frame.identity(problem.ring.nvars()), [], [])
        if self.certificate is not None and self.holds_by(self.certificate):
            return self.proof
        if any(w.exact and w.value < 0 for w in self._lowest):
            return None
        centres, options = list(self.centres()), self.options._replace(side=side)
        try:
            return prove_problem(problem, options, centres) or prove_on_face(problem, options, centres)
        except TooLargeError:
            return None


def _as_candidate(
    certificate: Certificate, variables: tuple[sympy.Symbol, ...], side: int
) -> Candidate | None:
    constraint, blocks = certificate._constraint, certificate._blocks
    if not constraint.claim.is_monomial or tuple(constraint.claim.bases) != variables:
        return None
    width = len(variables) + side
    free = (certificate._value(part)._terms for part in constraint.multipliers[len(blocks) :])
    centre = tuple(Fraction(certificate._centre.get(v, 0)) for v in variables) + (Fraction(0),) * side
    return Candidate(
        [[(members[:, :width], Q) for members, Q in group] for group in blocks],
        [from_terms(terms, variables, side) for terms in free],
        Frame(centre, (Fraction(1),) * width),
        [
            forms_of(z[:, :width], Q, G.shape[0])
            for z, Q, G in zip(constraint.bases.forms, certificate._forms, constraint.claim.semidefinite)
        ],
    )


@dataclass(frozen=True, eq=False)
class Pending:
    """A statement whose matrix may hold unknowns; `terms` are the matrix's coefficients."""

    statement: Statement
    terms: Terms
    options: Options

    @property
    def has_unknowns(self) -> bool:
        """Whether the claim depends on the solution."""
        matrix = self.statement.matrix
        return self.terms.owner is not None or (not isinstance(matrix, Terms) and bool(matrix.atoms(Unknown)))

    def at(self, values: np.ndarray) -> Statement:
        """Put in the unknowns' values, each as the rational that it is."""
        matrix: Stated = self.statement.matrix
        if not self.has_unknowns:
            return self.statement
        if isinstance(matrix, Terms):
            return replace(self.statement, matrix=matrix.with_values(values))
        numbers = {u: as_rational(float(values[u.number])) for u in matrix.atoms(Unknown)}
        # sympy would round the product of a float and a rational.
        numbers |= {number: as_rational(number) for number in matrix.atoms(sympy.Float)}
        return replace(self.statement, matrix=matrix.xreplace(numbers))

    def limits(self, direction: np.ndarray) -> bool:
        """Whether the claim fails at some point of the set, once the unknowns go far enough in a direction.

        The answer is no if the direction leaves an unknown of the claim at zero, since that one is free.
        """
        numbers = self.terms.index[TAG] // 2
        if not numbers.any() or not direction[numbers[numbers > 0] - 1].all():
            return False
        slope = replace(self.terms, values=self.terms.values * (numbers > 0)).with_values(direction)
        return Verdict(replace(self.statement, matrix=slope)).counterexample is not None

    def gross_failure(self, values: np.ndarray) -> Counterexample | None:
        """Return a point where the claim fails by more than any small error in the unknowns explains."""
        statement, terms = self.at(values), self.terms
        if not (failures := list(statement.failures(statement.lowest(descents=3)))):
            return None
        numbers = terms.index[TAG] // 2
        known, used = np.abs(terms.values[numbers == 0]), numbers > 0
        size = np.abs(terms.values[used] * values[numbers[used] - 1]).max(initial=0)
        size += max(known.min(), min(known.max(), 1.0)) if len(known) else 1.0
        ones = replace(terms, values=used * 1.0).with_values(np.ones(len(values)))
        exponents = to_arrays(from_terms(ones, statement.variables, statement.side))[0]
        for failure in failures:
            with np.errstate(all="ignore"):
                reach = (np.abs(np.array(failure.point, dtype=float)) ** exponents).prod(axis=1).sum()
            if -failure.value > _GROSS * size * float(reach):
                return statement.counterexample(failure)
        return None
