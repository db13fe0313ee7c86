"""Bisection on one number, for programs that are linear once it is fixed."""

from __future__ import annotations

import math
import numbers
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, NamedTuple, TypeVar

import sympy

from pysos.aliases import Scalar
from pysos.arguments import positive
from pysos.display import Facts, Summary
from pysos.errors import ModelError, NoSolutionError
from pysos.program import Program
from pysos.sdp.data import Status
from pysos.solution import Solution

_Built = TypeVar("_Built")
#: The steps back from the last feasible value, in tolerances, at which a proof is tried.
_BACKOFFS = (1, 10, 100)


class Trial(NamedTuple):
    """A value that was tried, and what came of it."""

    value: float
    status: Status


@dataclass(frozen=True, repr=False, eq=False)
class Bisection(Summary, Generic[_Built]):
    """What `bisect` found.

    Attributes
    ----------
    value : float
        The best value that was found feasible.
    solution : Solution
        The solution at that value. Its status is optimal.
    returned
        What the function returned at that value.
    proved : bool
        Whether ``solution.proved`` holds. It says that `value` is feasible, not that it is the best.
    bracket : (float, float)
        `value` and the nearest value beyond it that was not found feasible, the lower first.
    history : tuple
        Each `value` that was tried, with its `status`.
    """

    value: float
    solution: Solution
    returned: _Built
    proved: bool
    bracket: tuple[float, float]
    history: tuple[Trial, ...]

    @property
    def undecided(self) -> list[float]:
        """The values that were found neither feasible nor infeasible. The true limit may lie beyond them."""
        return sorted(t.value for t in self.history if t.status not in (Status.OPTIMAL, Status.INFEASIBLE))

    def _facts(self) -> Facts:
        side = "least" if self.value == self.bracket[1] else "greatest"
        facts: Facts = {
            f"{side} feasible value": repr(self.value),
            "feasibility": "proved" if self.proved else "only numerical",
            "bracket": "[{:.10g}, {:.10g}]".format(*self.bracket),
            "solves": len(self.history),
        }
        if values := self.undecided:
            facts["undecided"] = f"{len(values)}, from {values[0]:.10g} to {values[-1]:.10g}"
        return facts


@dataclass(frozen=True)
class _Attempt(Generic[_Built]):
    value: float
    solution: Solution
    returned: _Built

    @property
    def feasible(self) -> bool:
        return self.solution.status == Status.OPTIMAL


class _Search(Generic[_Built]):
    """Tries values, and keeps their history."""

    def __init__(self, function: Callable[[float], _Built], tol: float, width: float):
        self._function, self._tol, self._least = function, tol, min(width, 1.0)
        self.history: list[Trial] = []

    def attempt(self, value: float) -> _Attempt[_Built]:
        returned = self._function(value)
        first = returned[0] if isinstance(returned, tuple | list) and returned else returned
        if not isinstance(first, Program | Solution):
            raise ModelError(
                "function must return a Program or a Solution, alone or first in a tuple, "
                f"but at {value} it gave a {type(first).__name__}"
            )
        solution = first.solve() if isinstance(first, Program) else first
        if solution.status == Status.UNBOUNDED:
            raise ModelError(f"function gives an unbounded objective at {value}; bisect needs no objective")
        self.history.append(Trial(value, solution.status))
        return _Attempt(value, solution, returned)

    def resolution(self, value: float) -> float:
        return max(self._tol * max(abs(value), self._least), 2 * math.ulp(value))

    def narrowed(self, best: _Attempt[_Built], beyond: float) -> tuple[_Attempt[_Built], float]:
        while abs(best.value - beyond) > self.resolution(best.value):
            middle = self.attempt(best.value / 2 + beyond / 2)
            best, beyond = (middle, beyond) if middle.feasible else (best, middle.value)
        return best, beyond

    def proved_near(self, best: _Attempt[_Built], end: float) -> _Attempt[_Built]:
        """Step back a few tolerances towards the feasible `end`, if the program is proved there."""
        if best.solution.proved:
            return best
        for steps in _BACKOFFS:
            if (distance := steps * self.resolution(best.value)) > abs(end - best.value):
                break
            near = self.attempt(best.value + math.copysign(distance, end - best.value))
            if near.feasible and near.solution.proved:
                return near
        return best


def _end(name: str, value: Scalar) -> float:
    real = isinstance(value, numbers.Real) or (isinstance(value, sympy.Expr) and value.is_comparable)
    if isinstance(value, bool) or not real or not math.isfinite(value):
        raise ModelError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def bisect(
    function: Callable[[float], _Built], low: Scalar, high: Scalar, *, tol: float = 1e-6
) -> Bisection[_Built]:
    """Find the last value at which a program is feasible.

    Only the status "optimal" counts as feasible. If the last such value has no proof, one up to
    100 tolerances before it that has a proof is returned in its place.

    Parameters
    ----------
    function : callable
        Builds a new program for a value. It returns the `Program` or its `Solution`, alone or
        first in a tuple with anything that you want back.
    low, high : float
        The program must be feasible at one of them, either, and not at the other.
    tol : float
        The accuracy, relative to the larger of the value's size and ``min(1, high - low)``.

    Returns
    -------
    Bisection
        With `value`, `solution`, `returned`, `proved`, `bracket`, `undecided` and `history`.

    Raises
    ------
    NoSolutionError
        If neither end is found feasible.
    ModelError
        If both are.

    Examples
    --------
    >>> def build(x):
    ...     prog = Program()
    ...     prog.add_lmi([[1, x], [x, 1]])
    ...     return prog
    >>> found = bisect(build, -5, 0)
    >>> round(found.value, 5), found.proved
    (-1.0, True)
    """
    if not callable(function):
        raise ModelError(
            f"function must build a program from a number, but it has the type {type(function).__name__}"
        )
    low, high = _end("low", low), _end("high", high)
    if not low < high:
        raise ModelError(f"low must be below high, not {low} and {high}")
    search = _Search(function, positive("tol", tol, 1), high - low)
    lower, upper = search.attempt(low), search.attempt(high)
    if lower.feasible and upper.feasible:
        raise ModelError(f"both ends are feasible, low = {low} and high = {high}; move one past the limit")
    if not lower.feasible and not upper.feasible:
        raise NoSolutionError(
            f"neither end is feasible: the status is {lower.solution.status} at low = {low} and "
            f"{upper.solution.status} at high = {high}; move one to a value that is"
        )
    inside, outside = (lower, upper) if lower.feasible else (upper, lower)
    best, beyond = search.narrowed(inside, outside.value)
    best = search.proved_near(best, inside.value)
    bracket = min(best.value, beyond), max(best.value, beyond)
    return Bisection(
        best.value, best.solution, best.returned, best.solution.proved, bracket, tuple(search.history)
    )
