"""A polynomial Lyapunov function."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import sympy
from flint import fmpq, fmpq_mpoly
from scipy.linalg import matrix_balance

from pysos.aliases import Symbols
from pysos.arguments import whole
from pysos.display import Facts, Summary
from pysos.errors import ModelError
from pysos.gram.certificate import Certificate, point_text, verdict_text
from pysos.polynomials.matrix import MatrixLike, PolyMatrix
from pysos.program import Program
from pysos.proof.claims import Verdict
from pysos.proof.claims_refute import Counterexample, Statement
from pysos.proof.gram import products
from pysos.proof.rational import (
    Exponent,
    Frame,
    from_terms,
    to_fmpq,
    to_fraction,
    to_sympy,
    total,
)
from pysos.reading import Conditions
from pysos.sdp.data import Status
from pysos.tools.bound import LowerBound, lower_bound
from pysos.tools.dynamics import TAYLOR_DEGREE, Dynamics, read_dynamics
from pysos.tools.inputs import read_set
from pysos.tools.lyapunov_exact import Field, rounded
from pysos.tools.lyapunov_file import Evidence
from pysos.verification import Record, Saveable, refusal

#: Pairs of (digits of V that are kept, relative size below which a square counts as absent), tried in turn.
_ROUNDINGS = ((2, 1e-7), (9, 0.0))


@dataclass(frozen=True, repr=False)
class Lyapunov(Summary, Saveable):
    """What `find_lyapunov` found. It is true if there is a function.

    Attributes
    ----------
    status : Status
        Infeasible means that there is none of this degree, and not that the origin is unstable,
        unless the message says so.
    V : sympy.Expr or None
    certificates : tuple of Certificate
        For the positivity of V, and for its decrease.
    proved : bool
        Whether both are proved with no tolerance. Then V has rational coefficients.
    counterexample : dict or None
        If the solver's function was rejected, a point where it fails.
    message : str
    """

    status: Status
    V: sympy.Expr | None = None
    certificates: tuple[Certificate, ...] = ()
    proved: bool = False
    counterexample: Counterexample | None = None
    message: str = "only numerical"
    _evidence: Evidence | None = None

    def __bool__(self) -> bool:
        return self.V is not None

    def _claims(self) -> list[Record]:
        if self._evidence is None:
            raise refusal(f"the result is {self.message}")
        return [self._evidence.claim()]

    def _facts(self) -> Facts:
        return {"status": self.status, "verdict": self.message, "V": self.V}


def _definite(prog: Program, degree: int, least: Sequence[float]) -> PolyMatrix:
    """Return an unknown sum of even powers in which each variable has at least its total weight."""
    result = PolyMatrix(0)
    for variable, unit in zip(prog.variables, least):
        weights = [prog.psd("weight", 1)[0, 0] for _ in range(degree // 2)]
        prog.add_lmi(sum(weights) - 1)
        result += unit * sum(weight * variable ** (2 * k + 2) for k, weight in enumerate(weights))
    return result


class _Trial(NamedTuple):
    """A function, and definite polynomials that it and its decrease are to exceed."""

    V: fmpq_mpoly
    floor: fmpq_mpoly
    margin: fmpq_mpoly


def _leading(p: fmpq_mpoly) -> fmpq_mpoly:
    """Keep half of each variable's largest term in a solved `_definite`, as a margin for rounding V."""
    pure = [[(c, e) for e, c in p.terms() if e[k]] for k in range(p.context().nvars())]
    return p.context().from_dict({e: c / 2 for c, e in map(max, filter(None, pure))})


def _gram_support(certificate: Certificate, x: Sequence[sympy.Symbol], absent: float) -> set[Exponent]:
    """Return the monomials that the squares of a certificate, times their inequalities, can give."""
    constraint, found = certificate._constraint, set()
    claim = constraint.claim
    spread = np.array([[v == w for w in x] for v in claim.bases], dtype=int).reshape(-1, len(x))
    factors = [[[0] * len(x)], *(g.exponents_in(x).tolist() for g in claim.inequalities)]
    sizes = [[np.diag(Q) * 4 ** (z @ constraint.scales) for z, Q in blocks] for blocks in certificate._blocks]
    least = absent * max([1.0, *(size.max() for group in sizes for size in group)])
    for blocks, group, shifts in zip(certificate._blocks, sizes, factors):
        kept = [(z[size > least, :-1] @ spread, Q) for (z, Q), size in zip(blocks, group)]
        found |= {tuple(map(operator.add, e, shift)) for e in products(kept) for shift in shifts}
    return found


@dataclass(frozen=True)
class _Task:
    """The dynamics, and what is asked. The set is the `region` that the user gave, in the new variables."""

    dynamics: Dynamics
    region: list[sympy.Expr]
    degree: int
    strict: bool
    denominator: LowerBound | None

    @property
    def x(self) -> list[sympy.Symbol]:
        return self.dynamics.change.variables

    @property
    def field(self) -> Field:
        return self.dynamics.field

    @property
    def faithful(self) -> bool:
        """Whether a proof about `field` is one about the user's."""
        return self.dynamics.faithful and (self.denominator is None or self.denominator.proved)

    @property
    def above(self) -> list[sympy.Expr]:
        """The region, and Taylor's inequalities between each angle and its sine."""
        return self.region + self.dynamics.change.inequalities(TAYLOR_DEGREE)

    def frames(self) -> list[Frame]:
        """Return scales for the states: as given, balancing the linearization, and evening out its rates."""
        plain = Frame.identity(len(self.x))
        A = np.abs(np.array([[float(to_fraction(a)) for a in row] for row in self.field.A.tolist()]))
        off = A - np.diag(np.diag(A))
        balanced, (scales, _) = matrix_balance(off, permute=False, separate=True)
        rates = np.maximum(balanced.max(axis=1), np.diag(A))
        rates = np.where(rates > 0, rates, rates.max() or 1.0)
        bits = (np.log2(scales), np.log2(scales) + np.log2(rates) / 2, np.log2(scales) - np.log2(rates) / 2)
        found = [tuple(to_fraction(to_fmpq(2.0 ** round(b))) for b in row - row.mean()) for row in bits]
        return list(dict.fromkeys([plain, *(Frame(plain.centre, scale) for scale in found)]))

    def solve(self, frame: Frame) -> tuple[Status, list[_Trial]]:
        """Solve in scaled states. Return roundings of the solver's function, and last the function itself."""
        x, prog = self.x, Program(self.x)
        parts = [frame.apply(f) / to_fmpq(s) for f, s in zip(self.field.parts, frame.scale)]
        field = Field(parts, [frame.apply(h) for h in self.field.circles])
        circles = [to_sympy(h, x) for h in field.circles]
        flow = prog._reader.read("f", [to_sympy(f, x) for f in field.parts])
        region = [g.xreplace({v: v * sympy.Rational(s) for v, s in zip(x, frame.scale)}) for g in self.above]
        V, speed = prog.polynomial("V", self.degree, min_degree=2), flow.largest() or 1.0
        # A slow state need only decrease slowly.
        rates = [flow[k, 0].largest() or speed for k in range(len(x))]
        decrease = -V.jacobian(x).dot(flow) / speed
        margin = (
            _definite(prog, max(decrease.degree(), 2), [r / speed for r in rates])
            if self.strict
            else PolyMatrix(0)
        )
        floor = _definite(prog, self.degree, [1.0] * len(x))
        prog.add_sos(V - floor, (), circles)
        falling = prog.add_sos(decrease - margin, region, circles)
        if (solution := prog.solve(refute=False)).status != Status.OPTIMAL:
            return solution.status, []
        found, low, slow = (from_terms(solution.evaluate(part)._terms, x) for part in (V, floor, margin))
        functions = [
            field.cancelling(rounded(found, digits), _gram_support(solution[falling], x, absent))
            for digits, absent in _ROUNDINGS
        ]
        back, floors = frame.inverse().apply, (_leading(low), _leading(slow) * to_fmpq(speed))
        return Status.OPTIMAL, [_Trial(*map(back, (f, *floors))) for f in (*functions, found)]

    def linear(self) -> Iterator[_Trial]:
        """Yield x' P x from the exact Lyapunov equation, which does not depend on conditioning."""
        if (V := self.field.quadratic()) is not None:
            squares = total((v * v for v in V.context().gens()), V.context())
            # A' P + P A = -I gives P >= I / (2 |A|).
            least = 1 / (4 * sum(map(abs, self.field.A.entries()), fmpq(0)))
            yield _Trial(V, squares * least, squares * int(self.strict) / 1024)

    def claims(self, trial: _Trial, V: sympy.Expr) -> list[Verdict]:
        """State that V is positive and that it decreases."""
        floor, margin = (to_sympy(part, self.x) for part in trial[1:])
        if self.faithful:
            decrease = to_sympy(self.field.decrease(trial.V), self.x)
        else:
            decrease = -sympy.Add(*(V.diff(v) * f for v, f in zip(self.x, self.dynamics.written)))
        states = [
            sympy.Dummy(v.name) if v.is_nonnegative or v.is_nonpositive or v.is_integer else v for v in self.x
        ]
        free = dict(zip(self.x, states))
        circles = tuple(self.dynamics.change.equalities)
        return [
            Verdict(
                Statement(tuple(states), p.xreplace(free), tuple(g.xreplace(free) for g in region), circles)
            )
            for p, region in ((V - floor, []), (decrease - margin, self.above))
        ]

    def result(self, V: sympy.Expr, verdicts: list[Verdict], evidence: Evidence | None) -> Lyapunov:
        """Return a function that has passed, with numerical certificates of its own."""
        certificates = []
        for verdict in verdicts:
            prog = Program((stated := verdict.statement).variables)
            constraint = prog.add_sos(stated.matrix, stated.inequalities, stated.equalities)
            if (solution := prog.solve(refute=False)).has_values:
                certificates.append(verdict.attach(solution[constraint]))
        both = tuple(certificates) if len(certificates) == 2 else ()
        proved, V = evidence is not None, self.dynamics.change.back(V)
        return Lyapunov(Status.OPTIMAL, V, both, proved, None, verdict_text(proved, None), evidence)

    def search(self) -> Lyapunov:
        """Return the first function that is proved; failing that, the first that is not refuted.

        The functions are the roundings of the solver's V in each frame, and last that of the linearization.
        """
        status, first = self.solve((frames := self.frames())[0])
        rejected, unproved, seen = None, None, []
        for frame in [*frames, None]:
            if frame is None:
                trials = list(self.linear())
            else:
                trials = first if frame is frames[0] else self.solve(frame)[1]
            for trial in trials:
                if trial in seen:
                    continue
                seen.append(trial)
                V = to_sympy(trial.V, self.x)
                verdicts = self.claims(trial, V if self.faithful else (V := V.evalf(17)))
                if failed := next((v for v in verdicts[::-1] if v.failure is not None), None):
                    rejected = failed.counterexample if trial in first[-1:] else rejected
                elif self.faithful and all(v.proved for v in verdicts[::-1]):
                    proofs = [v.proof for v in verdicts if v.proof]
                    region = list(map(self.dynamics.exact, self.region))
                    evidence = Evidence(self.dynamics, region, *trial, proofs, self.denominator)
                    return self.result(V, verdicts, evidence)
                elif unproved is None and (first or frame is not None):
                    unproved = V, verdicts
            if unproved is not None:
                return self.result(*unproved, None)
        if status != Status.OPTIMAL:
            return Lyapunov(status, message="only numerical: the solver found no function")
        point = None if rejected is None else dict(zip(self.x, rejected.values()))
        if point is not None and (change := self.dynamics.change).angles:
            near = change.point({v: float(c) for v, c in point.items()})
            point = {v: sympy.Float(c) for v, c in near.items()} if change.is_onto else None
        where = "" if point is None else f" at {point_text(point)}"
        return Lyapunov(
            Status.UNKNOWN, counterexample=point, message=f"refuted: the solver's function fails{where}"
        )


def _task(dynamics: Dynamics, region: list[sympy.Expr], degree: int, strict: bool) -> _Task:
    """State the task, with a positive bound of the denominator on the region."""
    task, change = _Task(dynamics, region, degree, strict, None), dynamics.change
    if dynamics.below == 1:
        return task
    least = change.signed("f", dynamics.below, lambda d: lower_bound(d, task.above, change.equalities))[1]
    return replace(task, denominator=least)


def global_function(dynamics: Dynamics, degree: int) -> tuple[fmpq_mpoly, Record] | None:
    """Return a V of at most this degree that proves global asymptotic stability, and its claim for a file."""
    change = dynamics.change
    if not dynamics.faithful or not set(change.original) <= set(change.variables):
        return None
    try:
        task = _task(dynamics, [], degree, True)
    except ModelError:
        return None
    for tried in sorted({2, degree}):
        if evidence := replace(task, degree=tried).search()._evidence:
            return evidence.V, evidence.claim()
    return None


def find_lyapunov(
    f: MatrixLike, x: Symbols, degree: int = 2, *, inequalities: Conditions = (), strict: bool = False
) -> Lyapunov:
    """Find a positive definite polynomial V that does not increase along dx/dt = f(x).

    Parameters
    ----------
    f : sequence of sympy expressions
        Polynomials in the states and their sines and cosines, or quotients of them whose denominator
        keeps its sign. They vanish at the origin.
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
    given, degree = read_set(inequalities)[0], whole("degree", degree, 2)
    dynamics = read_dynamics(f, x, given)
    change, region = dynamics.change, list(map(dynamics.change.rational, given))
    for g in region:
        Program(change.variables)._reader.read("inequalities", g)
        if not g.subs(dict.fromkeys(change.variables, 0)) > 0:
            raise ModelError(f"inequalities must be positive at the origin, but {change.back(g)} is not")
    task = _task(dynamics, region, degree, strict)
    if cause := dynamics.instability():
        return Lyapunov(Status.INFEASIBLE, message=f"refuted: {cause}")
    return task.search()
