"""Raising the degree until the answer settles, within a budget."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from pydelay.operators.claims import CONES
from pydelay.systems.channels import channels
from pydelay.systems.loop import Loop
from pysos import Program, Solution, TooLargeError
from pysos.arguments import choice, positive, whole
from pysos.memory import memory_for, require_memory

_DEGREES = {"moment": (1, 2, 4, 6, 8, 12, 16, 24, 32, 48), "gram": (1, 2, 3, 4)}
DEFAULT_BUDGET = 6000
#: While no degree has given any bound, the budget is this many times larger.
_GRACE = 3


class Attempt(NamedTuple):
    """One SDP: its purpose and degree, how it ended, its value before any check, and its cost."""

    purpose: str
    degree: int
    status: str
    value: float
    unknowns: int
    iterations: int
    seconds: float


@dataclass
class Ladder:
    """The degrees to try for one system, and the record of the SDPs solved."""

    degree: int | None
    tol: float
    cone: str
    budget: int
    progress: bool | None

    def __post_init__(self) -> None:
        self.degree = None if self.degree is None else whole("degree", self.degree)
        self.tol, self.budget = positive("tol", self.tol, below=1), whole("budget", self.budget, 1)
        choice("cone", self.cone, tuple(CONES))
        self.history: list[Attempt] = []
        self.has_bound = False
        self.stopped = ""

    def _size(self, states: int, channels: int, degree: int, preserves_domain: bool) -> tuple[int, float]:
        """Estimate the unknowns and the bytes before anything is built."""
        count = degree + 1 if self.cone == "moment" else 2 * degree + 3
        side = states + channels * (count - preserves_domain)
        block = states + channels * (degree + 2) * (1 if self.cone == "moment" else 2 * degree + 1)
        unknowns = side * (side + 1) // 2
        return unknowns, memory_for(unknowns**2.0, 2.0 * block**2)

    def degrees(self, loop: Loop, preserves_domain: bool = False) -> Iterator[int]:
        """Yield degrees until the caller has had enough; `stopped` says why if they run out first."""
        width = sum(map(len, channels(loop).values()))
        if self.degree is not None or not width:
            degrees: Any = [self.degree or 0]
        else:
            degrees, self.stopped = _DEGREES[self.cone], "it is the highest automatic degree"
        for k, degree in enumerate(degrees):
            unknowns, memory = self._size(loop.states, width, degree, preserves_domain)
            if k and unknowns > self.budget * (1 if self.has_bound else _GRACE):
                self.stopped = (
                    f"degree {degree} needs about {unknowns} unknowns, and the budget is {self.budget}"
                )
                return
            try:
                advice = "Lower the degree, or the number of states and of delayed signals"
                require_memory(memory, f"degree {degree}, with about {unknowns} unknowns,", advice)
            except TooLargeError as error:
                if not k:
                    raise
                self.stopped = str(error)
                return
            yield degree

    def solve(
        self,
        program: Program,
        purpose: str,
        degree: int,
        tol: float,
        gap: float | None = None,
        unit: float = 1.0,
        exponent: float = 1.0,
    ) -> Solution:
        """Solve a program and record it; its value is `unit` times the objective to the `exponent`."""
        solution = program.solve(tol=tol, gap=gap, progress=self.progress)
        value = (
            float(max(solution.objective, 0.0) ** exponent * unit) if solution.has_values else float("inf")
        )
        costs = solution.sdp.unknowns, solution.iterations, solution.seconds
        self.history.append(Attempt(purpose, degree, solution.status, value, *costs))
        return solution
