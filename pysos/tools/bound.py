"""A lower bound of a polynomial on a set."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial

import sympy

from pysos.arguments import choice, whole
from pysos.display import Facts, Summary, rounded_up
from pysos.errors import ModelError, NoSolutionError
from pysos.gram.certificate import Certificate, verdict_text
from pysos.gram.exact import ExactCertificate, rationalized
from pysos.gram.matching import CONES
from pysos.polynomials.matrix import MatrixLike
from pysos.proof.bounding import Answer, Bounding
from pysos.proof.box import End
from pysos.proof.check import Problem, Proof
from pysos.proof.rational import Reading, from_sympy, to_arrays
from pysos.proof.relaxation import Options
from pysos.proof.saving import bound_claim, empty_claim
from pysos.reading import Conditions
from pysos.sdp.data import Status
from pysos.threads import Threads
from pysos.tools.exact_bound import exact_bound, proved_on_face
from pysos.tools.framed import FramedCertificate, Points
from pysos.tools.inputs import as_sympy, read_set, symbols_of
from pysos.verification import Record, Saveable, refusal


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
        With ``exact=True``: `weighted_squares`, a list of rational pairs (w, q) for 1 and for each
        inequality, and `equality_multipliers`. They give p - bound identically.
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
        """Checked points that attain the bound. Raises NoSolutionError if the moments yield none."""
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
        exact = sympy.Rational(self.bound)
        return [bound_claim(self.variables, self.evidence, Fraction(exact.p, exact.q))]

    def _facts(self) -> Facts:
        verdict = "proved" if self.proved else "only numerical, not proved"
        if self.bound == math.inf:
            verdict = f"the set is empty: {verdict}"
        elif self.bound == -math.inf:
            cause = ": a point refuted the solver's answer" if self.counterexample else " at this degree"
            verdict = f"no bound{cause}"
        shown = self.bound if self.proof else f"{-float(rounded_up(-self.bound, 9)):.9g}"
        facts = {"status": self.status, "bound": shown, "verdict": verdict}
        if self.upper < math.inf:
            facts["best value found"] = rounded_up(self.upper, 9)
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


def _judged(found: LowerBound) -> LowerBound:
    if found.certificate is not None:
        found.certificate._verdict = _Judged(replace(found, certificate=None))
    return found


def _float_below(value: End) -> float:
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


def lower_bound(
    p: MatrixLike,
    inequalities: Conditions = (),
    equalities: Conditions = (),
    degree: int | None = None,
    *,
    exact: bool = False,
    cone: str = "sos",
    sparsity: str | None = None,
) -> LowerBound:
    """Bound a polynomial from below on the set where `inequalities` >= 0 and `equalities` = 0.

    The bound is proved in rational arithmetic where it can be, and `proved` says whether it was.
    With `exact` it is a short rational number, and comes with its identity. The other arguments
    are those of `Program.add_sos`.

    Examples
    --------
    >>> x = sympy.Symbol("x")
    >>> found = lower_bound(x**4 - 2 * x**2)
    >>> round(found.bound, 6), found.proved, [round(point[x], 6) for point in found.minimizers]
    (-1.0, True, [-1.0, 1.0])
    """
    written = as_sympy("p", p)
    if written.is_Matrix:
        raise ModelError(f"p must be a scalar, not a matrix of shape {written.shape}")
    above, zero = read_set(inequalities, equalities)
    variables = symbols_of(written, *above, *zero)
    options = Options(
        None if degree is None else whole("degree", degree),
        choice("cone", cone, CONES),
        choice("sparsity", sparsity, (None, "correlative", "term", "both")),
    )
    names = ["p", *(f"inequalities[{k}]" for k in range(len(above)))]
    names += [f"equalities[{k}]" for k in range(len(zero))]
    parts, rational = zip(*(_read(*pair, variables, exact) for pair in zip(names, [written, *above, *zero])))
    problem = Problem(parts[0], parts[1 : 1 + len(above)], parts[1 + len(above) :])
    rounded = not all(rational) or (not exact and any(g.has(sympy.Float) for g in above + zero))
    bounding = Bounding(problem, options, rounded)
    with Threads():
        answer = bounding.run()
        if all(rational) and not exact:
            answer = proved_on_face(problem, answer, bounding.best, options, variables)
    certificate, counterexample = None, None
    if answer.solved is not None and answer.solved.candidate is not None:
        minimizers = partial(_minimizers, bounding, answer, variables)
        certificate = FramedCertificate(problem, answer.solved, variables, minimizers)
    if answer.refuted is not None:
        counterexample = dict(zip(variables, map(sympy.Rational, answer.refuted.point)))
    upper = (
        math.inf if bounding.best is None else -_float_below(-max(bounding.best.value, answer.bound)) + 0.0
    )
    evidence = answer.proof if all(rational) else None
    found = LowerBound(
        answer.status,
        _float_below(answer.bound),
        certificate,
        None,
        upper,
        counterexample,
        evidence,
        tuple(variables),
    )
    if not (exact and math.isfinite(found.bound)):
        return _judged(found)
    if (made := exact_bound(problem, answer, options, variables)) is None:
        return _judged(replace(found, status=Status.UNKNOWN, bound=-math.inf, evidence=None))
    bound, proof, evidence = made
    return _judged(
        replace(found, status=Status.OPTIMAL, bound=sympy.Rational(bound), proof=proof, evidence=evidence)
    )
