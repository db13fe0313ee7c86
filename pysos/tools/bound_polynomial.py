"""A lower bound of a polynomial on a set."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple

import sympy

from pysos.display import Facts, Summary
from pysos.errors import ModelError, NoSolutionError
from pysos.gram.certificate import Certificate, verdict_text
from pysos.gram.exact import ExactCertificate, rationalized
from pysos.proof.bounding import Answer, Bounding
from pysos.proof.box import End
from pysos.proof.check import Problem, Proof
from pysos.proof.forms import read_matrix
from pysos.proof.rational import Reading, from_sympy, to_arrays
from pysos.proof.relaxation import Options, as_claim
from pysos.proof.saving import bound_claim, empty_claim
from pysos.rationals import as_fraction
from pysos.sdp.data import Status
from pysos.sets import minors, product_places
from pysos.threads import Threads
from pysos.tools.exact_bound import exact_bound, proved_on_face
from pysos.tools.framed import FramedCertificate, Points
from pysos.verification import Record, Saveable, refusal
from pysos.verify.plain import rounded_down


def _rounded_up(value: float) -> str:
    return f"-{rounded_down(-value)}".removeprefix("--") if value else "0"


@dataclass(frozen=True, repr=False)
class LowerBound(Summary, Saveable):
    """What `lower_bound` found.

    Attributes
    ----------
    status : Status
        Infeasible means that no bound can be proved at this degree; unbounded, that the set is empty.
    bound : float or sympy.Rational
        Minus infinity if there is none, and infinity on an empty set.
    certificate : Certificate or None
        The numerical certificate, in the variables of p.
    proof : tuple or None
        With ``exact=True``: `weighted_squares`, a list of rational pairs (w, q) for 1, for each
        inequality and for each product, and `equality_multipliers`. They give p - bound identically.
    upper : float
        The value at the best point of the set that was found; infinity if none was.
    counterexample : dict or None
        A point of the set that refuted the solver's answer, if no other answer took its place.
    evidence : Proof or None
        The exact data behind `proved`; its method ``verify()`` checks them again.
    variables : tuple of sympy.Symbol
        The variables of `evidence`, in order.
    """

    status: Status
    bound: float | sympy.Rational
    certificate: Certificate | None = None
    proof: ExactCertificate | None = None
    upper: float = math.inf
    counterexample: dict[sympy.Symbol, sympy.Rational] | None = None
    evidence: Proof | None = None
    variables: tuple[sympy.Symbol, ...] = ()

    @property
    def proved(self) -> bool:
        """Whether the bound, or that the set is empty, was proved in rational arithmetic."""
        return self.evidence is not None

    @property
    def minimizers(self) -> list[dict[sympy.Symbol, float]]:
        """Checked points that attain the bound, perhaps not all. Raises NoSolutionError if none is found."""
        if self.certificate is None:
            cause = "the set is empty" if self.bound == math.inf else f"the status is {self.status}"
            raise NoSolutionError(f"there are no minimizers, since {cause}")
        return self.certificate.minimizers

    def _claims(self) -> list[Record]:
        if self.bound == -math.inf:
            raise refusal(f"no bound was found, and the status is {self.status}")
        if self.evidence is None:
            raise refusal("the bound is only numerical")
        if self.bound == math.inf:
            return [empty_claim(self.variables, self.evidence)]
        return [bound_claim(self.variables, self.evidence, as_fraction(self.bound))]

    def _facts(self) -> Facts:
        verdict = "proved" if self.proved else "only numerical, not proved"
        if self.bound == math.inf:
            verdict = f"the set is empty: {verdict}"
        elif self.bound == -math.inf:
            cause = ": a point refuted the solver's answer" if self.counterexample else " at this degree"
            verdict = f"no bound{cause}"
        shown = self.bound if self.proof else rounded_down(self.bound)
        facts = {"status": self.status, "bound": shown, "verdict": verdict}
        if self.upper < math.inf:
            facts["best value found"] = _rounded_up(self.upper)
        return facts | {"exact": self.proof is not None}


@dataclass(frozen=True)
class _Judged:
    """The verdict of a bound's certificate, which is that of the bound."""

    found: LowerBound
    counterexample: None = None

    @property
    def proved(self) -> bool:
        return self.found.proved

    def known(self) -> str:
        return verdict_text(self.proved, None)

    def claim(self) -> Record:
        return self.found._claims()[0]


def with_verdict(found: LowerBound) -> LowerBound:
    """Make a bound's certificate report the bound's verdict, and save the bound's proof."""
    if found.certificate is not None:
        found.certificate._verdict = _Judged(replace(found, certificate=None))
    return found


def float_below(value: End) -> float:
    """Round down."""
    if isinstance(value, float):
        return value
    largest = Fraction(sys.float_info.max)
    near = float(min(max(value, -largest), largest))
    return near if near <= value else math.nextafter(near, -math.inf)


def _read(name: str, expr: sympy.Expr, variables: Sequence[sympy.Symbol], exact: bool) -> Reading:
    try:
        reading = from_sympy(expr, variables)
        to_arrays(reading.polynomial)
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None
    return from_sympy(rationalized(name, expr, variables), variables) if exact else reading


def _minimizers(bounding: Bounding, answer: Answer, variables: Sequence[sympy.Symbol]) -> Points:
    return [dict(zip(variables, map(float, point))) for point in bounding.minimizers(answer)]


def _result(
    bounding: Bounding, answer: Answer, variables: Sequence[sympy.Symbol], rational: bool
) -> LowerBound:
    certificate, counterexample = None, None
    if answer.solved is not None and answer.solved.candidate is not None:
        minimizers = partial(_minimizers, bounding, answer, variables)
        certificate = FramedCertificate(bounding.problem, answer.solved, variables, minimizers)
    if answer.refuted is not None:
        counterexample = dict(zip(variables, map(sympy.Rational, answer.refuted.point)))
    upper = math.inf if bounding.best is None else -float_below(-max(bounding.best.value, answer.bound)) + 0.0
    evidence = answer.proof if rational else None
    return LowerBound(
        answer.status,
        float_below(answer.bound),
        certificate,
        None,
        upper,
        counterexample,
        evidence,
        tuple(variables),
    )


def _made_exact(
    found: LowerBound, made: tuple[Fraction, ExactCertificate, Proof | None] | None
) -> LowerBound:
    if made is None:
        return replace(found, status=Status.UNKNOWN, bound=-math.inf, evidence=None)
    bound, proof, evidence = made
    return replace(found, status=Status.OPTIMAL, bound=sympy.Rational(bound), proof=proof, evidence=evidence)


class Task(NamedTuple):
    """The set where `above` >= 0, `zero` = 0 and the `matrices` are semidefinite; and how to certify."""

    variables: Sequence[sympy.Symbol]
    above: list[sympy.Expr]
    zero: list[sympy.Expr]
    options: Options
    products: bool | int
    matrices: list[sympy.MatrixBase]


def _problem(written: sympy.Expr, task: Task, exact: bool) -> tuple[Problem, Options, bool]:
    """Read a problem, and say whether it is rational. Minors do not raise the default degree."""
    variables, above, zero, options = task.variables, task.above, task.zero, task.options
    names = ["p", *(f"inequalities[{k}]" for k in range(len(above)))]
    names += [f"equalities[{k}]" for k in range(len(zero))]
    parts, rational = zip(*(_read(*pair, variables, exact) for pair in zip(names, [written, *above, *zero])))
    split, places = 1 + len(above), product_places(task.products, len(above))
    matrices = [read_matrix(G, variables) for G in task.matrices]
    problem = Problem(parts[0], parts[1:split], parts[split:], places, matrices)
    if matrices and options.degree is None:
        options = options._replace(
            degree=as_claim(replace(problem, inequalities=problem.factors)).default_degree()
        )
    implied = [_read("semidefinite", g, variables, False).polynomial for g in minors(task.matrices)]
    return replace(problem, inequalities=(*problem.inequalities, *implied)), options, all(rational)


def polynomial_bound(written: sympy.Expr, task: Task, exact: bool = False) -> tuple[LowerBound, Bounding]:
    """Return the bound of a polynomial, and the search that found it."""
    variables, (problem, options, rational) = task.variables, _problem(written, task, exact)
    rounded = not rational or (not exact and any(g.has(sympy.Float) for g in task.above + task.zero))
    bounding = Bounding(problem, options, rounded)
    with Threads():
        answer = bounding.run()
        if rational and not exact:
            answer = proved_on_face(problem, answer, bounding.best, options)
    if not exact or not math.isfinite(float_below(answer.bound)):
        return with_verdict(_result(bounding, answer, variables, rational)), bounding
    made = exact_bound(problem, answer, options, variables)
    best = answer._replace(bound=max(answer.bound, made[0])) if made else answer
    return with_verdict(_made_exact(_result(bounding, best, variables, rational), made)), bounding
