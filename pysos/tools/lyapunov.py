"""A polynomial Lyapunov function."""

from __future__ import annotations

import operator
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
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
    from_sympy,
    from_terms,
    to_fmpq,
    to_fraction,
    to_sympy,
    total,
)
from pysos.reading import Conditions, indeterminates, listed
from pysos.sdp.data import Status
from pysos.tools.bound import LowerBound, lower_bound
from pysos.tools.inputs import as_sympy, read_set
from pysos.tools.lyapunov_exact import Field, rounded
from pysos.tools.lyapunov_file import Evidence
from pysos.verification import Record, Saveable, refusal

#: Pairs of (digits of V that are kept, relative size below which a square counts as absent), tried in turn.
_ROUNDINGS = ((2, 1e-7), (5, 1e-7), (9, 0.0))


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
    """Keep half of each variable's heaviest power in a solved `_definite`, which leaves room to round."""
    pure = [[(c, e) for e, c in p.terms() if e[k]] for k in range(p.context().nvars())]
    return p.context().from_dict({e: c / 2 for c, e in map(max, filter(None, pure))})


def _reach(certificate: Certificate, x: Sequence[sympy.Symbol], absent: float) -> set[Exponent]:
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
    """The field as it was written and in rationals, and what is asked. If `faithful`, the two agree."""

    x: list[sympy.Symbol]
    written: list[sympy.Expr]
    field: Field
    region: list[sympy.Expr]
    degree: int
    strict: bool
    faithful: bool
    denominator: LowerBound | None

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
        field = Field([frame.apply(f) / to_fmpq(s) for f, s in zip(self.field.parts, frame.scale)])
        flow = prog._reader.read("f", [to_sympy(f, x) for f in field.parts])
        region = [g.xreplace({v: v * sympy.Rational(s) for v, s in zip(x, frame.scale)}) for g in self.region]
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
        prog.add_sos(V - floor)
        falling = prog.add_sos(decrease - margin, region)
        if (solution := prog.solve(refute=False)).status != Status.OPTIMAL:
            return solution.status, []
        found, low, slow = (from_terms(solution.evaluate(part)._terms, x) for part in (V, floor, margin))
        functions = [
            field.cancelling(rounded(found, digits), _reach(solution[falling], x, absent))
            for digits, absent in _ROUNDINGS
        ]
        back, floors = frame.inverse().apply, (_leading(low), _leading(slow) * to_fmpq(speed))
        return Status.OPTIMAL, [_Trial(*map(back, (f, *floors))) for f in (*functions, found)]

    def linear(self) -> Iterator[_Trial]:
        """Yield the linearization's own function, which no spread of rates or units can hide."""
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
            decrease = -sympy.Add(*(V.diff(v) * f for v, f in zip(self.x, self.written)))
        states = [
            sympy.Dummy(v.name) if v.is_nonnegative or v.is_nonpositive or v.is_integer else v for v in self.x
        ]
        free = dict(zip(self.x, states))
        return [
            Verdict(Statement(tuple(states), p.xreplace(free), tuple(g.xreplace(free) for g in region)))
            for p, region in ((V - floor, []), (decrease - margin, self.region))
        ]

    def result(self, V: sympy.Expr, verdicts: list[Verdict], evidence: Evidence | None) -> Lyapunov:
        """Return a function that has passed, with numerical certificates of its own."""
        certificates = []
        for verdict in verdicts:
            prog = Program(verdict.statement.variables)
            constraint = prog.add_sos(verdict.statement.matrix, verdict.statement.inequalities)
            if (solution := prog.solve(refute=False)).has_values:
                certificates.append(verdict.attach(solution[constraint]))
        both = tuple(certificates) if len(certificates) == 2 else ()
        proved = evidence is not None
        return Lyapunov(Status.OPTIMAL, V, both, proved, None, verdict_text(proved, None), evidence)

    def search(self) -> Lyapunov:
        """Return the first function that is proved; failing that, the first that is not refuted."""
        status, first = self.solve((frames := self.frames())[0])
        rejected, unproved, seen = None, None, []
        for frame in [*frames, None]:
            trials = (
                first
                if frame is frames[0]
                else list(self.linear())
                if frame is None
                else self.solve(frame)[1]
            )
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
                    evidence = Evidence(self.x, self.field.parts, *trial, proofs, self.denominator)
                    return self.result(V, verdicts, evidence)
                elif unproved is None and (first or frame is not None):
                    unproved = V, verdicts
            if unproved is not None:
                return self.result(*unproved, None)
        if status != Status.OPTIMAL:
            return Lyapunov(status, message="only numerical: the solver found no function")
        point = None if rejected is None else dict(zip(self.x, rejected.values()))
        where = "" if point is None else f" at {point_text(point)}"
        return Lyapunov(
            Status.UNKNOWN, counterexample=point, message=f"refuted: the solver's function fails{where}"
        )


def _cleared(
    field: list[sympy.Expr], x: list[sympy.Symbol], region: list[sympy.Expr]
) -> tuple[list[sympy.Expr], LowerBound | None]:
    """Multiply a rational field by its denominator, and return a positive lower bound of that."""
    if all(f.is_polynomial(*x) for f in field) or not all(f.is_rational_function(*x) for f in field):
        return field, None
    field = [f.xreplace({number: sympy.Rational(number) for number in f.atoms(sympy.Float)}) for f in field]
    below = sympy.lcm_list([sympy.denom(sympy.cancel(f)) for f in field])
    at_origin = below.subs(dict.fromkeys(x, 0))
    if at_origin == 0 or not (least := lower_bound(below := below / at_origin, region)).bound > 0:
        raise ModelError(f"f has the denominator {below}, which could not be shown to keep its sign")
    return [sympy.cancel(f * below) for f in field], least


def find_lyapunov(
    f: MatrixLike, x: Symbols, degree: int = 2, *, inequalities: Conditions = (), strict: bool = False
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
    x, field = indeterminates(x), [as_sympy("f", part) for part in listed(f)]
    if len(field) != len(x) or not x:
        raise ModelError(f"f has {len(field)} entries, but x has {len(x)}")
    origin, degree = dict.fromkeys(x, 0), whole("degree", degree, 2)
    prog, region = Program(x), read_set(inequalities)[0]
    for g in region:
        prog._reader.read("inequalities", g)
        if not g.subs(origin) > 0:
            raise ModelError(f"inequalities must be positive at the origin, but {g} is not")
    if any(not isinstance(part, sympy.Expr) or part.is_Matrix for part in field):
        raise ModelError(f"f must list scalar expressions, not {field}")
    field, denominator = _cleared(field, x, region)
    sizes = [prog._reader.read("f", part).largest() for part in field]
    readings = [from_sympy(part, x) for part in field]
    offsets = [p[(0,) * len(x)] for p, _ in readings]
    for part, offset, size, (_, rational) in zip(field, offsets, sizes, readings):
        if abs(to_fraction(offset)) > (0 if rational and not part.has(sympy.Float) else 1e-14 * size):
            raise ModelError(
                f"f must vanish at the origin, but there it is {[f.subs(origin) for f in field]}"
            )
    exact = Field([p - offset for (p, _), offset in zip(readings, offsets)])
    rational = all(reading.exact for reading in readings)
    doubt = 1e-15 if not rational or any(part.has(sympy.Float) for part in field) else 0.0
    if (root := exact.unstable_eigenvalue(doubt)) is not None:
        shown = f"{root:.6g}" if root.imag else f"{root.real:.6g}"
        return Lyapunov(Status.INFEASIBLE, message=f"refuted: the linearization has the eigenvalue {shown}")
    written = [to_sympy(p, x).evalf(17) if c else f for f, p, c in zip(field, exact.parts, offsets)]
    faithful = (denominator is None or denominator.proved) and rational and not any(offsets)
    return _Task(x, written, exact, region, degree, strict, faithful, denominator).search()
