"""The result of a solve."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import sympy

from pysos.display import Summary
from pysos.errors import ModelError, NoSolutionError
from pysos.gram.certificate import Certificate
from pysos.gram.matching import Constraint
from pysos.polynomials.matrix import PolyMatrix
from pysos.polynomials.terms import Terms
from pysos.polynomials.unknowns import Unknown, Unknowns
from pysos.sdp.compiled import SDP, Outcome
from pysos.sdp.data import Point, Status

_NO_VALUES = {
    Status.INFEASIBLE: "the program is infeasible",
    Status.UNBOUNDED: "the objective is unbounded",
    Status.UNKNOWN: "the solver found neither a solution nor proof that there is none; try rescaling",
}


class Solution(Summary):
    """What `Program.solve` found.

    ``solution[item]`` gives a float for a scalar unknown, sympy for polynomials and matrices, a
    `Certificate` for what `add_sos` returned, and ``item.evaluate(solution)`` for other objects.

    Attributes
    ----------
    status : Status
        From our own check of the returned numbers, never from the solver's word.
    residuals : tuple
        The relative `primal`, `dual` and `gap` residuals, and the `objective_error`.
    iterations : int
    seconds : float
        The time of the solve, without compilation.
    sdp : SDP
        The compiled program.
    """

    def __init__(
        self, outcome: Outcome, sdp: SDP, unknowns: Unknowns, objective: Terms, resolve: Callable[[Any], Any]
    ):
        self.status, self._point, self.residuals, self.iterations, self.seconds = outcome
        self.sdp, self._unknowns, self._objective, self._resolve = sdp, unknowns, objective, resolve

    @property
    def has_values(self) -> bool:
        """Whether the status is optimal or inaccurate."""
        return self._point is not None

    def _checked_point(self) -> Point:
        if self._point is None:
            raise NoSolutionError(f"there are no values to read: {_NO_VALUES[self.status]}")
        return self._point

    def _values_for(self, owner: Unknowns, count: int) -> np.ndarray:
        values = self._checked_point().x
        if owner.token != self._unknowns.token:
            raise ModelError("this unknown belongs to another program")
        if count > len(values):
            raise NoSolutionError("this unknown was declared after the solve; solve again")
        return values

    @property
    def objective(self) -> float:
        """The objective's value; zero if there is none."""
        return float(self.evaluate(PolyMatrix._of(self._objective)).to_array().item())

    def evaluate(self, matrix: Any) -> PolyMatrix:
        """Put in the unknowns' values, and keep the result as a `PolyMatrix`, in its own basis."""
        self._checked_point()
        return PolyMatrix(self._resolve(matrix))._with_values(self)

    def __getitem__(self, item: Any) -> Any:
        point = self._checked_point()
        if isinstance(item, Constraint):
            self._values_for(item.owner, 0)
            if item.equations.stop > self.sdp.equations:
                raise NoSolutionError("this constraint was added after the solve; solve again")
            return Certificate(item, lambda terms: self.evaluate(PolyMatrix._of(terms)), point.y)
        if isinstance(item, list | tuple):
            return [self[part] for part in item]
        if isinstance(item := self._resolve(item), sympy.Basic | sympy.MatrixBase):
            if isinstance(item, sympy.Symbol) and not isinstance(item, Unknown):
                raise ModelError(f"{item} is not an unknown of this program")
            unknowns = item.atoms(Unknown)
            values = {u: sympy.Float(self._values_for(u.owner, u.number + 1)[u.number]) for u in unknowns}
            result = item.xreplace(values)
        elif hasattr(item, "evaluate"):
            return item.evaluate(self)
        else:
            result = self.evaluate(item).to_sympy()
        return float(result) if getattr(result, "is_Number", False) else result

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"status": self.status}
        if self.has_values:
            facts |= {"objective": self.objective, "worst residual": f"{self.residuals.worst:.1e}"}
        return facts | {"unknowns": self.sdp.unknowns, "iterations": self.iterations}
