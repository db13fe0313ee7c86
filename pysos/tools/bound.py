"""A lower bound of a polynomial on a set."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from pysos.display import Summary, rounded_up
from pysos.errors import ModelError, NoSolutionError
from pysos.gram.certificate import Certificate
from pysos.gram.exact import ExactCertificate, make_exact, rationalized
from pysos.polynomials.matrix import PolyMatrix
from pysos.program import Program
from pysos.reading import listed, one_side
from pysos.sdp.data import Status
from pysos.tools.inputs import as_sympy, symbols_of

_ROUGHEST_BOUND = 1e-5


@dataclass(frozen=True, repr=False)
class LowerBound(Summary):
    """What `lower_bound` found.

    Attributes
    ----------
    status : Status
        Infeasible means that no bound can be proved at this degree; unbounded, that the set is empty.
    bound : float or sympy.Rational
        Minus infinity if the residuals exceed 1e-5, and infinity on an empty set.
    certificate : Certificate or None
    proof : tuple or None
        With ``exact=True``: `weighted_squares`, a list of rational pairs (w, q) for 1 and for each
        inequality, and `equality_multipliers`. They give p - bound identically.
    """

    status: Status
    bound: Any
    certificate: Certificate | None = None
    proof: ExactCertificate | None = None

    @property
    def minimizers(self) -> list[dict[sympy.Symbol, float]]:
        """Checked points that attain the bound. Raises NoSolutionError if the moments yield none."""
        if self.certificate is None:
            raise NoSolutionError(f"there are no minimizers, since the status is {self.status}")
        return self.certificate.minimizers

    def _facts(self) -> dict[str, Any]:
        shown = self.bound if self.proof else f"{-float(rounded_up(-self.bound, 9)):.9g}"
        return {"status": self.status, "bound": shown, "exact": self.proof is not None}


def lower_bound(
    p: Any,
    inequalities: Any = (),
    equalities: Any = (),
    degree: int | None = None,
    *,
    exact: bool = False,
    cone: str = "sos",
    sparsity: str | None = None,
) -> LowerBound:
    """Bound a polynomial from below on the set where `inequalities` >= 0 and `equalities` = 0.

    A numerical bound is lowered by its estimated error. With `exact` it is a rational number,
    proved in rational arithmetic. The other arguments are those of `Program.add_sos`.

    Examples
    --------
    >>> x = sympy.Symbol("x")
    >>> found = lower_bound(x**4 - 2 * x**2)
    >>> round(found.bound, 6), [round(point[x], 6) for point in found.minimizers]
    (-1.0, [-1.0, 1.0])
    """
    p = as_sympy("p", p)
    if p.is_Matrix:
        raise ModelError(f"p must be a scalar, not a matrix of shape {p.shape}")
    above = [as_sympy("inequalities", one_side("inequalities", g, False)) for g in listed(inequalities)]
    zero = [as_sympy("equalities", one_side("equalities", h, True)) for h in listed(equalities)]
    variables = symbols_of(p, *above, *zero)
    prog, polynomial = Program(variables), PolyMatrix(p)
    t = prog.matrix("bound", 1, 1)[0, 0]
    constraint = prog.add_sos(polynomial - t, above, zero, degree, cone, sparsity=sparsity)
    prog.maximize(t)
    solution = prog.solve()
    certificate = solution[constraint] if solution.has_values else None
    if solution.residuals.worst > _ROUGHEST_BOUND:
        return LowerBound(
            solution.status, math.inf if solution.status == "unbounded" else -math.inf, certificate
        )
    bound = (
        solution.objective
        - (2 if solution.status == Status.OPTIMAL else 10) * solution.residuals.objective_error
    )
    if not exact:
        return LowerBound(solution.status, bound, certificate)
    p, conditions = (
        rationalized("p", p, variables),
        [rationalized("a condition", c, variables) for c in above + zero],
    )
    scale = max(abs(bound), 1e3 * solution.residuals.objective_error, 1e-3 * polynomial.largest()) or 1.0
    simple = sympy.Rational(Fraction(solution.objective).limit_denominator(1000))
    trials = [simple] if abs(simple - bound) <= 1e-6 * scale else []
    for digits in (6, 4, 2):
        step = sympy.Integer(10) ** (math.floor(math.log10(scale)) - digits)
        trials.append((sympy.floor(bound / step) - 1) * step)
    for trial in trials:
        prog = Program(variables)
        constraint = prog.add_sos(p - trial, above, zero, degree, cone, sparsity=sparsity)
        solution = prog.solve(tol=1e-12)
        if solution.has_values and (proof := make_exact(solution[constraint], p - trial, conditions)):
            return LowerBound(Status.OPTIMAL, trial, certificate, proof)
    return LowerBound(Status.UNKNOWN, -math.inf, certificate)
