"""One-call tools: a decomposition, a lower bound, a Lyapunov function."""

from __future__ import annotations

import math
from dataclasses import dataclass
from fractions import Fraction
from typing import Any

import sympy

from pysos.arguments import whole
from pysos.display import Summary, rounded_up
from pysos.errors import ModelError, NoSolutionError
from pysos.gram.certificate import Certificate
from pysos.gram.exact import ExactCertificate, make_exact, rationalized
from pysos.polynomials.matrix import PolyMatrix
from pysos.program import Program
from pysos.reading import indeterminates, listed, one_side
from pysos.sdp.data import Status

_ROUGHEST_BOUND = 1e-5
_NOT_EXACT = "a numerical certificate exists, but rounding found no rational one; there may be none"


def _as_sympy(name: str, value: Any) -> Any:
    if isinstance(value, sympy.Poly):
        return value.as_expr()
    if isinstance(value, sympy.Basic | sympy.MatrixBase):
        return value
    try:
        return PolyMatrix(value).to_sympy()
    except ModelError as error:
        raise ModelError(f"{name}: {error}") from None


def _symbols(*parts: Any) -> list[sympy.Symbol]:
    return listed(set().union(*(part.free_symbols for part in parts)))


@dataclass(frozen=True, repr=False)
class Decomposition(Summary):
    """What `find_sos` found. It is true if there is a decomposition of the kind asked for.

    Attributes
    ----------
    status : Status
    message : str
    certificate : Certificate or None
        The numerical Gram matrix, its basis and its residuals.
    weighted_squares : list of (Rational, Expr), or None
        With ``exact=True``, rational pairs (w, q) such that p is the sum of w q**2.
    """

    status: Status
    message: str
    certificate: Certificate | None = None
    weighted_squares: list[tuple[sympy.Rational, sympy.Expr]] | None = None

    def __bool__(self) -> bool:
        return self.status == Status.OPTIMAL

    @property
    def squares(self) -> list[Any]:
        """Polynomials whose squares add up to p."""
        if not self or self.certificate is None:
            raise NoSolutionError(f"there are no squares: {self.message}")
        if self.weighted_squares is None:
            return self.certificate.squares
        return [sympy.sqrt(weight) * square for weight, square in self.weighted_squares]

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"status": self.status, "message": self.message}
        if self and self.certificate is not None and len(self.certificate.gram) <= 10:
            facts |= {f"square {k + 1}": square for k, square in enumerate(self.squares)}
        return facts


def find_sos(p: Any, exact: bool = False) -> Decomposition:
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
    p = _as_sympy("p", p)
    prog = Program(_symbols(p))
    constraint = prog.add_sos(p)
    if exact and p.is_Matrix:
        raise ModelError("exact=True needs a scalar p; for a matrix M, pass y' M y with new symbols y")
    p = rationalized("p", p, prog.variables) if exact else p
    solution = prog.solve()
    if not solution.has_values:
        refuted = solution.status == Status.INFEASIBLE
        return Decomposition(
            solution.status, "not a sum of squares" if refuted else "the solver could not decide"
        )
    certificate = solution[constraint]
    if not exact:
        return Decomposition(
            solution.status, f"coefficients match to {certificate.residual:.0e}", certificate
        )
    if (proof := make_exact(certificate, p, [])) is None:
        return Decomposition(Status.UNKNOWN, _NOT_EXACT, certificate)
    return Decomposition(
        Status.OPTIMAL, "checked in rational arithmetic", certificate, proof.weighted_squares[0]
    )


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
    p = _as_sympy("p", p)
    if p.is_Matrix:
        raise ModelError(f"p must be a scalar, not a matrix of shape {p.shape}")
    above = [_as_sympy("inequalities", one_side("inequalities", g, False)) for g in listed(inequalities)]
    zero = [_as_sympy("equalities", one_side("equalities", h, True)) for h in listed(equalities)]
    variables = _symbols(p, *above, *zero)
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


@dataclass(frozen=True, repr=False)
class Lyapunov(Summary):
    """What `find_lyapunov` found. It is true if there is a function.

    Attributes
    ----------
    status : Status
        Infeasible means that there is none of this degree, and not that the origin is unstable.
    V : sympy.Expr or None
    certificates : tuple of Certificate
        For the positivity of V, and for its decrease.
    """

    status: Status
    V: Any = None
    certificates: tuple[Certificate, ...] = ()

    def __bool__(self) -> bool:
        return self.V is not None

    def _facts(self) -> dict[str, Any]:
        return {"status": self.status, "V": self.V}


def _definite(prog: Program, degree: int) -> PolyMatrix:
    """Return an unknown sum of even powers in which each variable has a total weight of at least 1."""
    total = PolyMatrix(0)
    for variable in prog.variables:
        weights = [prog.psd("weight", 1)[0, 0] for _ in range(degree // 2)]
        prog.add_lmi(sum(weights) - 1)
        total += sum(weight * variable ** (2 * k + 2) for k, weight in enumerate(weights))
    return total


def find_lyapunov(
    f: Any, x: Any, degree: int = 2, *, inequalities: Any = (), strict: bool = False
) -> Lyapunov:
    """Find a positive definite polynomial V that does not increase along dx/dt = f(x).

    Parameters
    ----------
    f : sequence of sympy expressions
        Polynomials, or rational functions with a positive denominator, that vanish at the origin.
    x : sequence of sympy.Symbol
    degree : int
        The degree of V.
    inequalities : sequence
        Polynomials, positive at the origin, that describe where V must not increase; by default everywhere.
    strict : bool
        Whether V must decrease away from the origin, which proves asymptotic stability.

    Examples
    --------
    >>> x, y = sympy.symbols("x y")
    >>> bool(find_lyapunov([-x**3 + y, -x - y], [x, y], 2))
    True
    """
    x, field = indeterminates(x), [_as_sympy("f", part) for part in listed(f)]
    if len(field) != len(x) or not x:
        raise ModelError(f"f has {len(field)} entries, but x has {len(x)}")
    origin, degree = dict.fromkeys(x, 0), whole("degree", degree, 2)
    region = [_as_sympy("inequalities", one_side("inequalities", g, False)) for g in listed(inequalities)]
    if not all(part.is_polynomial(*x) for part in field) and all(
        part.is_rational_function(*x) for part in field
    ):
        below = sympy.lcm_list([sympy.denom(sympy.cancel(part)) for part in field])
        if below.subs(origin) == 0 or not lower_bound(below := below / below.subs(origin), region).bound > 0:
            raise ModelError(f"f has the denominator {below}, which could not be shown to keep its sign")
        field = [sympy.cancel(part * below) for part in field]
    prog = Program(x)
    flow = prog._reader.read("f", field)
    if flow.subs(origin).largest() > 1e-14 * flow.largest():
        raise ModelError(
            f"f must vanish at the origin, but there it is {[part.subs(origin) for part in field]}"
        )
    for g in region:
        if not prog._reader.read("inequalities", g).subs(origin).to_array().item() > 0:
            raise ModelError(f"inequalities must be positive at the origin, but {g} is not")
    V = prog.polynomial("V", degree, min_degree=2)
    decrease = -V.jacobian(x).dot(flow) / (flow.largest() or 1.0)
    margin = _definite(prog, max(decrease.degree(), 2)) if strict else 0
    constraints = prog.add_sos(V - _definite(prog, degree)), prog.add_sos(decrease - margin, region)
    solution = prog.solve()
    if solution.status != Status.OPTIMAL:
        return Lyapunov(solution.status)
    return Lyapunov(solution.status, solution[V], tuple(solution[constraints]))
