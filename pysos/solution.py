"""The result of a solve."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol, TypeVar, overload

import numpy as np
import sympy

from pysos.aliases import Matrix
from pysos.display import Facts, Summary
from pysos.errors import ModelError, NoSolutionError
from pysos.gram.certificate import Certificate, verdict_text
from pysos.gram.matching import Constraint
from pysos.model import Model
from pysos.objectives import Objective
from pysos.polynomials.matrix import MatrixLike, PolyMatrix
from pysos.polynomials.symbols import is_variable
from pysos.polynomials.terms import TAG
from pysos.polynomials.unknowns import Unknown, Unknowns
from pysos.proof import constraints
from pysos.proof.claims import Pending, Verdict
from pysos.proof.claims_refute import Counterexample
from pysos.sdp.compiled import SDP, Outcome
from pysos.sdp.data import Point, Status

_Value = TypeVar("_Value", covariant=True)
_NO_VALUES = {
    Status.INFEASIBLE: "the program is infeasible",
    Status.UNBOUNDED: "the objective is unbounded",
    Status.UNKNOWN: "the solver found neither a solution nor proof that there is none; try rescaling",
}

_Key = tuple[int, int, int]


def _key(constraint: Constraint) -> _Key:
    """Identify a constraint by its place, which a copy of it shares."""
    return constraint.equations.start, constraint.equations.stop, constraint.claim.side


def _is_infeasible(model: Model) -> bool:
    """Solve without the objective, since a very large optimum can make a program look infeasible."""
    bare = SDP(Objective.affine(PolyMatrix(0)).conic(model), 1.0)
    return bare._solve(1e-9, False, "structured").status == Status.INFEASIBLE


class Evaluable(Protocol[_Value]):
    """An object that puts in the values of its own unknowns."""

    def evaluate(self, solution: Solution, /) -> _Value:
        """Return its value."""


class Solution(Summary):
    """What `Program.solve` found.

    ``solution[item]`` gives a float for a scalar unknown, sympy for polynomials and matrices, a
    `Certificate` for what `add_sos` returned, and ``item.evaluate(solution)`` for other objects.

    Attributes
    ----------
    status : Status
        From our own check of the returned numbers, never from the solver's word. It is infeasible if a
        claim without unknowns is refuted, and inaccurate if another fails grossly at those numbers.
    counterexample : dict or None
        The point that lowered the status in either way.
    residuals : tuple
        The relative `primal`, `dual` and `gap` residuals, and the `objective_error`.
    iterations : int
    seconds : float
        The time of the solve, without compilation.
    sdp : SDP
        The compiled program.
    """

    def __init__(
        self,
        outcome: Outcome,
        sdp: SDP,
        model: Model,
        objective: Objective,
        resolve: Callable[[MatrixLike], MatrixLike],
        refute: bool = True,
    ):
        self.status, self._point, self.residuals, self.iterations, self.seconds = outcome
        self.sdp, self._unknowns, self._objective, self._resolve = sdp, model.unknowns, objective, resolve
        # Values beyond these belong to the objective's own unknowns.
        self._declared = len(model.unknowns)
        self._equations, self._blocks = list(model.equations), list(model.blocks)
        self._claims: dict[_Key, Pending] = {_key(constraint): claim for constraint, claim in model.claims}
        self._constraints: list[Constraint] = [constraint for constraint, _ in model.claims]
        self.counterexample: Counterexample | None = None
        self._certificates: dict[_Key, Certificate] = {}
        self._verdicts: dict[_Key, Verdict] = {}
        if self.status == Status.INFEASIBLE and objective.only_bounds and not _is_infeasible(model):
            self.status = Status.UNKNOWN
        if refute:
            self._refute()

    def _refute(self) -> None:
        """Search each claim for a counterexample, and lower the status if one is found."""
        for key, claim in self._claims.items():
            if not claim.has_unknowns:
                self._verdicts[key] = verdict = Verdict(claim.statement, claim.options)
                if verdict.failure is not None:
                    self.status, self.counterexample = Status.INFEASIBLE, verdict.counterexample
                    return
        if self.status == Status.UNBOUNDED and self._is_limited():
            self.status = Status.UNKNOWN
        if self.status != Status.OPTIMAL:
            return
        for claim in self._claims.values():
            if claim.has_unknowns and (point := claim.gross_failure(self._checked_point().x)) is not None:
                self.status, self.counterexample = Status.INACCURATE, point
                return

    def _is_limited(self) -> bool:
        """Whether the objective is one unknown, and a claim bounds it at some point of its set."""
        if self._objective.cost.parts:
            return False
        cost = self._objective.cost.affine._terms
        gain = -np.bincount(cost.index[TAG] // 2, cost.values, self._declared + 1)[1:]
        return np.count_nonzero(gain) == 1 and any(c.limits(np.sign(gain)) for c in self._claims.values())

    @property
    def has_values(self) -> bool:
        """Whether the status is optimal or inaccurate."""
        return self._point is not None and self.status not in _NO_VALUES

    @cached_property
    def proved(self) -> bool:
        """Whether the values are proved to meet every constraint; that they are optimal is not meant.

        Each SOS claim must be proved, each LMI must hold beyond rounding, and each equation exactly.
        """
        return (
            self.has_values
            and constraints.hold(self._equations, self._blocks, self._constraints, self._checked_point().x)
            and all(self._certificate(constraint).proved for constraint in self._constraints)
        )

    def _checked_point(self) -> Point:
        if self._point is None or not self.has_values:
            why = (
                ""
                if self.counterexample is None
                else f"; a claim is {verdict_text(False, self.counterexample)}"
            )
            raise NoSolutionError(f"there are no values to read: {_NO_VALUES[self.status]}{why}")
        return self._point

    def _certificate(self, constraint: Constraint) -> Certificate:
        """Return a claim's certificate; for a refuted claim, the solver's invalid Gram matrices."""
        key = _key(constraint)
        refuted = key in self._verdicts and self._verdicts[key].failure is not None
        point = self._point if refuted and self._point is not None else self._checked_point()
        if constraint.owner.token != self._unknowns.token:
            raise ModelError("this constraint belongs to another program")
        if key not in self._claims:
            raise NoSolutionError("this constraint was added after the solve; solve again")
        if key not in self._certificates:
            claim = self._claims[key]
            verdict = self._verdicts.get(key) or Verdict(claim.at(point.x), claim.options)
            self._certificates[key] = verdict.attach(Certificate(constraint, point))
        return self._certificates[key]

    def _values_for(self, owner: Unknowns, count: int) -> np.ndarray:
        values = self._checked_point().x
        if owner.token != self._unknowns.token:
            raise ModelError("this unknown belongs to another program")
        if count > self._declared:
            raise NoSolutionError("this unknown was declared after the solve; solve again")
        return values

    @property
    def objective(self) -> float:
        """The objective's value; zero if there is none."""
        return self._objective.value(lambda matrix: self.evaluate(matrix).to_array())

    def evaluate(self, matrix: MatrixLike) -> PolyMatrix:
        """Put in the unknowns' values, and keep the result as a `PolyMatrix`, in its own basis."""
        self._checked_point()
        return PolyMatrix(self._resolve(matrix))._with_values(self)

    @overload
    def __getitem__(self, item: Constraint) -> Certificate: ...
    @overload
    def __getitem__(self, item: PolyMatrix) -> float | sympy.Expr | sympy.MatrixBase: ...
    @overload
    def __getitem__(self, item: Evaluable[_Value]) -> _Value: ...
    @overload
    def __getitem__(self, item: list[Any] | tuple[object, ...]) -> list[Any]: ...
    @overload
    def __getitem__(self, item: Matrix) -> float | sympy.Expr | sympy.MatrixBase: ...
    def __getitem__(self, item: object) -> object:
        if isinstance(item, Constraint):
            return self._certificate(item)
        self._checked_point()
        if isinstance(item, list | tuple):
            return [self[part] for part in item]
        if isinstance(item := self._resolve(item), sympy.Basic | sympy.MatrixBase):
            if is_variable(item):
                raise ModelError(f"{item} is not an unknown of this program")
            unknowns = item.atoms(Unknown)
            values = {u: sympy.Float(self._values_for(u.owner, u.number + 1)[u.number]) for u in unknowns}
            result = item.xreplace(values)
        elif hasattr(item, "evaluate"):
            return item.evaluate(self)
        else:
            result = self.evaluate(item).to_sympy()
        return float(result) if getattr(result, "is_Number", False) else result

    def _facts(self) -> Facts:
        facts: Facts = {"status": self.status}
        if self.counterexample is not None:
            facts["claims"] = f"one is {verdict_text(False, self.counterexample)}"
        elif vars(self).get("proved"):
            facts["constraints"] = "proved"
        elif self._claims and self.has_values:
            facts["claims"] = "only numerical; solution[claim].proved tries for a proof"
        if self.has_values:
            facts |= {"objective": self.objective, "worst residual": f"{self.residuals.worst:.1e}"}
        return facts | {"unknowns": self.sdp.unknowns, "iterations": self.iterations}
