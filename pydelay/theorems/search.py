"""The options of one search for a certificate, the degrees that its budget allows, and its history."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Final, Literal, NamedTuple

from pydelay.algebra.operators.inequalities import CONES
from pydelay.systems.channels import history_width
from pydelay.systems.lft import LFT
from pysos import ModelError, Program, Solution, TooLargeError
from pysos.arguments import choice, positive, whole
from pysos.memory import available_memory, memory_for, require_memory

#: The degrees of each cone, in turn. Each SDP costs several times the one before.
_DEGREES = {"moment": (1, 2, 4, 6, 8, 12, 16, 24, 32, 48), "gram": (1, 2, 3, 4)}
#: An SDP of so many unknowns takes about a minute.
DEFAULT_BUDGET = 6000
#: While no degree has given any bound, the budget is this many times larger.
_WITHOUT_BOUND = 3
#: SDPs up to this degree, and with at most so many unknowns, take a fraction of a second.
_QUICK_DEGREE, _QUICK_UNKNOWNS = 12, 450
#: The most unknowns of a design's SDP, where the Riccati route could be taken instead.
_QUICK_DESIGN = 1700
#: The LMI often needs a degree this many times the order of a Pade model that is as accurate.
_DEGREES_PER_ORDER = 3
#: After the Riccati route, an SDP that would only improve a bound gets this much of the budget.
_AFTER_RICCATI = 0.2
#: A Riccati equation whose side is this share of the budget takes about as long as the largest SDP.
_SIDE_PER_UNKNOWN = 0.4
#: The bytes that the Riccati route takes for each entry of its solution, most of them in the algebra.
_BYTES_PER_ENTRY = 600
RICCATI: Final = "riccati"
METHODS = ("auto", "lmi", "riccati")


class Attempt(NamedTuple):
    """One solve: its purpose and degree, how it ended, its value before any check, and its cost."""

    purpose: str
    degree: int
    status: str
    value: float
    unknowns: int
    iterations: int
    seconds: float
    method: str = "lmi"


def _require_room(degree: int, unknowns: int, memory: float) -> None:
    advice = "Lower the degree, or the number of states and of delayed signals"
    require_memory(memory, f"degree {degree}, with about {unknowns} unknowns,", advice)


class Search:
    """What a search may spend on one system, and what it has done.

    Attributes
    ----------
    degree, tol, cone, budget, progress, method
        The user's options.
    history : list of Attempt
        The SDPs, the equations of the Riccati route, and one entry for each Pade model's optimum.
    has_bound : bool
        Whether some bound is certified already. Until then, an SDP may exceed the budget.
    stopped : str
        Why the search ended before its answer settled, in the words of a result's message.
    """

    def __init__(
        self,
        degree: int | None,
        tol: float,
        cone: str | None,
        budget: int,
        progress: bool | None,
        method: str = "auto",
    ):
        self.degree, self.progress = None if degree is None else whole("degree", degree), progress
        self.tol, self.budget = positive("tol", tol, below=1), whole("budget", budget, 1)
        self.cone = choice("cone", "moment" if cone is None else cone, CONES)
        self.method = choice("method", method, METHODS)
        if degree is not None or cone is not None:
            if method == "riccati":
                raise ModelError('method="riccati" chooses its own degrees: leave out degree and cone')
            self.method = "lmi"
        self.history: list[Attempt] = []
        self.has_bound = False
        self.stopped = ""

    @property
    def largest_side(self) -> int:
        """The most entries of x and of moments that a Riccati equation may have."""
        return int(min(_SIDE_PER_UNKNOWN * self.budget, (available_memory() / _BYTES_PER_ENTRY) ** 0.5))

    def require_room(self, loop: LFT) -> None:
        """Refuse a loop whose smallest Riccati equation would not fit in memory."""
        side = loop.states + history_width(loop)
        advice = "Lower the number of states and of delayed signals"
        require_memory(_BYTES_PER_ENTRY * side**2.0, f"a Riccati equation of side {side}", advice)

    def promising(self, loop: LFT, order: int) -> list[int]:
        """List the degrees at which a design's LMI is small, yet may match a Pade model of this order."""
        width, most = history_width(loop), min(_QUICK_DESIGN, self.budget)
        if self._size(loop.states, width, _DEGREES_PER_ORDER * order, True)[0] > most:
            return []
        degrees = [d for d in _DEGREES[self.cone] if d >= order - 1] if width else [0]
        return [d for d in degrees if self._size(loop.states, width, d, True)[0] <= most]

    def schedule(self, loop: LFT) -> Iterator[int | Literal["riccati"]]:
        """Yield the methods in order of cost: the degrees of quick SDPs, "riccati", and higher degrees."""
        if self.method == "lmi":
            yield from self.degrees(loop)
            return
        self.require_room(loop)
        width = history_width(loop)
        degrees = (_DEGREES[self.cone] if width else (0,)) if self.method == "auto" else ()
        sizes = {degree: self._size(loop.states, width, degree, False) for degree in degrees}
        quick = [
            d for d in degrees if d <= _QUICK_DEGREE and sizes[d][0] <= min(_QUICK_UNKNOWNS, self.budget)
        ]
        yield from quick
        yield RICCATI
        for degree in degrees[len(quick) :]:
            unknowns, memory = sizes[degree]
            if not self._affords(
                degree, unknowns, memory, _AFTER_RICCATI if self.has_bound else _WITHOUT_BOUND
            ):
                return
            yield degree

    def _affords(self, degree: int, unknowns: int, memory: float, share: float) -> bool:
        """Tell whether an SDP fits in a share of the budget and in memory. If not, `stopped` says why."""
        if unknowns > share * self.budget:
            limit = f"the budget is {self.budget}"
            if share < 1:
                limit = (
                    f"an SDP that can only improve a certified bound may have {int(share * self.budget)}, "
                    f"which is {share:.0%} of the budget"
                )
            self.stopped = f"degree {degree} needs about {unknowns} unknowns, and {limit}"
            return False
        try:
            _require_room(degree, unknowns, memory)
        except TooLargeError as error:
            self.stopped = str(error)
            return False
        return True

    def _size(self, states: int, channels: int, degree: int, preserves_domain: bool) -> tuple[int, float]:
        """Estimate the unknowns and the bytes before anything is built."""
        count = degree + 1 if self.cone == "moment" else 2 * degree + 3
        side = states + channels * (count - preserves_domain)
        block = states + channels * (degree + 2) * (1 if self.cone == "moment" else 2 * degree + 1)
        unknowns = side * (side + 1) // 2
        return unknowns, memory_for(unknowns**2.0, 2.0 * block**2)

    def degrees(self, loop: LFT, preserves_domain: bool = False) -> Iterator[int]:
        """Yield the user's degree, or else rising degrees within the budget; `stopped` says why they end."""
        width = history_width(loop)
        if self.degree is not None or not width:
            degrees: Sequence[int] = [self.degree or 0]
        else:
            degrees, self.stopped = _DEGREES[self.cone], "it is the highest automatic degree"
        for k, degree in enumerate(degrees):
            unknowns, memory = self._size(loop.states, width, degree, preserves_domain)
            if not k:
                _require_room(degree, unknowns, memory)
            elif not self._affords(degree, unknowns, memory, 1 if self.has_bound else _WITHOUT_BOUND):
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
        solution = program.solve(tol=tol, gap=gap, progress=self.progress, refute=False)
        value = (
            float(max(solution.objective, 0.0) ** exponent * unit) if solution.has_values else float("inf")
        )
        costs = solution.sdp.unknowns, solution.iterations, solution.seconds
        self.history.append(Attempt(purpose, degree, solution.status, value, *costs))
        return solution
