"""A polynomial as a sum of squares."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction

import numpy as np
import sympy

from pysos.aliases import Symbolic
from pysos.display import Facts, Summary
from pysos.errors import ModelError, NoSolutionError
from pysos.gram.certificate import Certificate, verdict_text
from pysos.gram.exact import rationalized
from pysos.gram.linear import EXACT_WORK, Work
from pysos.polynomials.matrix import MatrixLike
from pysos.program import Program
from pysos.proof.check import Candidate
from pysos.proof.claims import Verdict, balanced_centre
from pysos.proof.claims_refute import Counterexample, Statement
from pysos.proof.rational import Frame
from pysos.proof.rounding import Identity, round_to_identity
from pysos.rationals import as_fraction
from pysos.reading import one_side
from pysos.sdp.data import Status
from pysos.tools.inputs import as_sympy, as_written, symbols_of
from pysos.verification import Record, Saveable, refusal

#: Nearer to the origin than this, a centre is not worth a change of basis.
_FAR = 8
_NOT_EXACT = "a numerical certificate exists, but rounding found no rational one; there may be none"


@dataclass(frozen=True, repr=False)
class Decomposition(Summary, Saveable):
    """What `find_sos` found. It is true if there is a decomposition of the kind asked for.

    Attributes
    ----------
    status : Status
    message : str
    certificate : Certificate or None
        The numerical Gram matrix, its basis and its residuals.
    weighted_squares : list of (Rational, Expr), or None
        With ``exact=True``, rational pairs (w, q) such that p is the sum of w q**2.
    proved : bool
        Whether p is proved, with no tolerance, to be a sum of squares.
    counterexample : dict or None
        A point where p is negative, or has a negative eigenvalue.
    """

    status: Status
    message: str
    certificate: Certificate | None = None
    weighted_squares: list[tuple[sympy.Rational, sympy.Expr]] | None = None
    proved: bool = False
    counterexample: Counterexample | None = None

    def __bool__(self) -> bool:
        return self.status == Status.OPTIMAL

    @property
    def squares(self) -> list[Symbolic]:
        """Polynomials whose squares add up to p."""
        if not self or self.certificate is None:
            raise NoSolutionError(f"there are no squares: {self.message}")
        if self.weighted_squares is None:
            return self.certificate.squares
        return [sympy.sqrt(weight) * square for weight, square in self.weighted_squares]

    def _claims(self) -> list[Record]:
        if not self.proved or self.certificate is None:
            raise refusal(f"the claim is {verdict_text(False, self.counterexample)} ({self.message})")
        return self.certificate._claims()

    def _facts(self) -> Facts:
        facts: Facts = {
            "status": self.status,
            "verdict": verdict_text(self.proved, self.counterexample),
            "message": self.message,
        }
        if self and self.certificate is not None and len(self.certificate.gram) <= 10:
            facts |= {f"square {k + 1}": square for k, square in enumerate(self.squares)}
        return facts


def _solve(p: Symbolic, centre: dict[sympy.Symbol, sympy.Rational]) -> tuple[Status, Certificate | None]:
    """Look for squares in powers of the distances from a centre."""
    prog = Program(centre)
    constraint = prog.add_sos(p.xreplace({v: v + c for v, c in centre.items()}))
    if not (solution := prog.solve(refute=False)).has_values:
        return solution.status, None
    certificate = solution[constraint]
    certificate._centre = {v: c for v, c in centre.items() if c}
    return solution.status, certificate


def _best_solve(p: Symbolic, verdict: Verdict) -> tuple[Status, Certificate | None]:
    """Solve about the origin and, unless that gives a proof at once, about the polynomial's own centres.

    This chooses the numerical certificate that is shown, and its status. The first centre at which a solve
    succeeds ends the search, and replaces a successful origin only if it is far away and better conditioned.
    """
    statement = verdict.statement
    status, certificate = _solve(p, dict.fromkeys(statement.variables, sympy.S.Zero))
    if status == Status.OPTIMAL and certificate is not None and verdict.holds_by(certificate):
        return status, certificate
    balanced = balanced_centre(statement.exact.problem.p, statement.side)
    plain = all(statement.exact.rational) and not p.has(sympy.Float)
    for centre in verdict.centres():
        moved, found = _solve(p, dict(zip(statement.variables, map(sympy.Rational, centre))))
        if moved == Status.OPTIMAL:
            # Only a proof, or the best conditioned centre, overrules a solve that found no squares.
            if status != Status.INFEASIBLE or centre == balanced or verdict.proved:
                # The least point may be far down a valley, and then only a proof makes it a good origin.
                better = centre == balanced or (found is not None and verdict.holds_by(found))
                keep = status == Status.OPTIMAL and (max(map(abs, centre)) < _FAR or not better)
                return (status, certificate) if keep else (moved, found)
        elif moved == Status.INFEASIBLE and centre == balanced and plain and not verdict.proved:
            return moved, None
    return status, certificate


def _rounded(certificate: Certificate, statement: Statement) -> Identity | None:
    """Round the Gram matrices of a scalar claim, in the variables as the solver scaled them."""
    constraint, variables = certificate._constraint, statement.variables
    used, bits = constraint.claim.bases, constraint.scales[:-1]
    places = np.array([[u == v for v in variables] for u in used], dtype=int).reshape(
        len(used), len(variables)
    )
    blocks = []
    for members, Q in certificate._blocks[0]:
        sizes = 2.0 ** (members[:, :-1] @ bits)
        blocks.append((members[:, :-1] @ places, Q * np.outer(sizes, sizes)))
    centre = tuple(as_fraction(certificate._centre.get(v, 0)) for v in variables)
    frame = Frame(centre, tuple(map(Fraction, 2.0 ** (bits @ places))))
    return round_to_identity(statement.exact.problem, Candidate([blocks], (), frame), Work(EXACT_WORK))


def find_sos(p: MatrixLike, exact: bool = False) -> Decomposition:
    """Write a polynomial, or a symmetric matrix of them, as a sum of squares.

    Parameters
    ----------
    p : sympy expression or matrix
    exact : bool
        Whether to round the result to rationals, and check it without floating point.

    Examples
    --------
    >>> x, y = sympy.symbols("x y")
    >>> found = find_sos(x**2 - 2 * x * y + 3 * y**2, exact=True)
    >>> found.weighted_squares
    [(1, x - y), (2, y)]
    """
    read = as_sympy if exact else as_written
    return _decomposed(one_side("p", read("p", p), False), exact)


def _decomposed(p: Symbolic, exact: bool) -> Decomposition:
    prog = Program(symbols_of(p))
    if not prog._reader.symmetric("p", p).shape[0]:
        raise ModelError("p is an empty matrix")
    if exact and p.is_Matrix:
        raise ModelError("exact=True needs a scalar p; for a matrix M, pass y' M y with new symbols y")
    p = rationalized("p", p, prog.variables) if exact else p
    verdict = Verdict(Statement(prog.variables, p.as_immutable() if p.is_Matrix else p))
    if verdict.failure is not None:
        return Decomposition(Status.INFEASIBLE, "not a sum of squares", counterexample=verdict.counterexample)
    status, certificate = _best_solve(p, verdict)
    if certificate is None:
        message = "not a sum of squares" if status == Status.INFEASIBLE else "the solver could not decide"
        return Decomposition(status, message)
    verdict.attach(certificate)
    if not exact:
        message = f"coefficients match to {certificate.residual:.0e}"
        return Decomposition(status, message, certificate, proved=verdict.proved)
    if (identity := _rounded(certificate, verdict.statement)) is None:
        return Decomposition(Status.UNKNOWN, _NOT_EXACT, certificate)
    verdict.proof = identity.proof(verdict.statement.exact.problem)
    squares = identity.in_sympy(prog.variables, centred=True).weighted_squares[0]
    return Decomposition(Status.OPTIMAL, "checked in rational arithmetic", certificate, squares, True)
