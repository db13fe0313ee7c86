"""Covering a box of uncertain delays with cells, each with its own functional, by branch and bound.

Each step works on the cell whose bound is worst. It first solves the SDP of the present shape of functional.
If that misses the aim, the same shape is tried at the single point of the cell that looks hardest. Where it
succeeds there, the cell is too wide, and is halved; otherwise the cell gets the next richer shape.

The search stops when every cell meets the aim, when a sampled point is unstable, when the richest shape
within the budget has failed, or when the total work reaches `_MOST_PROGRAMS` SDPs or `_MOST_BUDGETS` times
the budget of unknowns. `Refinement.stopped` says which of the last two it was.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from pydelay.analysis.programs import find_cell
from pydelay.certificates.cells import Cell, whole_box
from pydelay.theorems.dissipation import Box
from pydelay.theorems.functional import Shape
from pydelay.theorems.motion import Motion
from pydelay.theorems.search import Search

#: The degrees that are tried in turn for constant delays. Each SDP costs several times the one before.
_DEGREES = (1, 2, 4, 6, 8, 12, 16, 24, 32)
#: For delays that vary: the moments on each window, and whether the functional tracks the delay.
_VARYING = ((0, False), (1, False), (1, True), (2, False), (2, True), (3, False))
#: A search ends after so many SDPs, or when their unknowns add up to so many budgets.
_MOST_PROGRAMS, _MOST_BUDGETS = 150, 10
#: A bisection that cannot reach the aim must promise to lower the bound by this share.
_WORTH_A_BISECTION = 0.02


def _unknowns(plant: Motion, shape: Shape, affine: bool) -> float:
    """Estimate the size of an SDP before anything is built."""
    eta, side = plant.lft.states, len(plant.lft.places("xwv"))
    constants, curved, rates = len(whole_box(plant)), 0, 0
    for i, c in enumerate(plant.channels):
        if not (span := plant.range_of(c.delay)).varies:
            eta, side = eta + c.width * shape.count(i), side + c.width * (shape.count(i) + 1)
            continue
        tracked, pieces = shape.tracking and span.rate < math.inf, 2 + (span.low > 0)
        eta += c.width * (pieces - 1 + tracked) * (shape.window_moments + tracked)
        side += c.width * pieces * (shape.window_moments + 1 + tracked)
        curved, rates = curved + 1, rates + tracked
    curved, corners = curved + constants * affine, 2.0 ** min(rates + constants * (not affine), 1000)
    monomials = math.comb(curved + 2, 2) if curved > 1 and shape.window_moments else curved + 1
    return (1 + constants * affine) * eta**2 / 2 + corners * ((monomials * side) ** 2 / 2 if curved else side)


def _shapes(plant: Motion, degree: int | None) -> list[Shape]:
    """List the functionals to try, the cheap ones first."""
    rates = [plant.range_of(plant.channels[i].delay).rate for i in plant.varying]
    if not rates:
        return [
            Shape(d + 1)
            for d in (_DEGREES[: 1 if not plant.channels else None] if degree is None else [degree])
        ]
    bounded = min(rates) < math.inf
    if degree is not None:
        return [Shape(degree + 1, degree, tracking) for tracking in sorted({False, bounded})]
    shapes = [Shape(count + 1, count, tracking) for count, tracking in _VARYING if bounded or not tracking]
    return shapes + [Shape(d + 1, 1, bounded) for d in _DEGREES[3::2] if len(rates) < len(plant.channels)]


def is_affordable(plant: Callable[[int], Motion], search: Search) -> bool:
    """Tell whether the SDP of the cheapest functional is within the budget."""
    shape = _shapes(plant(1), search.degree)[0]
    return _unknowns(plant(shape.degree + 1), shape, False) <= search.budget


@dataclass
class _Part:
    """A box and its best functional, with its place in the list of shapes and its count of halvings."""

    box: Box
    level: int = 0
    depth: int = 0
    tried: bool = False
    cell: Cell | None = None


def _bound(cell: Cell | None) -> float:
    return math.inf if cell is None else math.sqrt(cell.square or 0.0)


class Refinement:
    """The search for cells, in scaled units.

    Parameters
    ----------
    plant : callable
        Gives the plant whose long kernels are cut after some number of terms.
    search : Search
        The options, and the history to which each SDP is added.
    unit : float or None
        The user's value of a scaled norm of 1; None for stability alone.
    """

    def __init__(self, plant: Callable[[int], Motion], search: Search, unit: float | None):
        self._plant, self._search, self._unit = plant, search, unit
        self._whole, self._varies = whole_box(plant(1)), bool(plant(1).varying)
        self._parts, self.stopped = [_Part(self._whole)], "No richer functional is tried"
        self._shapes = []
        for shape in _shapes(plant(1), search.degree):
            if (size := _unknowns(plant(shape.degree + 1), shape, False)) <= search.budget:
                self._shapes.append(shape)
            elif "budget" not in self.stopped:
                self.stopped = (
                    f"Degree {shape.degree} needs about {round(size, 0):.6g} unknowns, "
                    f"and the budget is {search.budget}"
                )
            if not self._shapes:
                break

    @property
    def bound(self) -> float:
        """The bound on the whole box: 0 for stability, and infinite while some part has no certificate."""
        return max(_bound(part.cell) for part in self._parts)

    @property
    def cells(self) -> tuple[Cell, ...]:
        """The cells found."""
        return tuple(part.cell for part in self._parts if part.cell is not None)

    def _solve(self, part: _Part, aim: float) -> None:
        """Try constant matrices, where those are much cheaper, and then matrices affine in the delays."""
        shape, part.tried = self._shapes[part.level], True
        plant = self._plant(shape.degree + 1)
        affine = bool(part.box) and not self._varies and _unknowns(plant, shape, True) <= self._search.budget
        for choice in [False] * (not affine or len(part.box) > 1) + [True] * affine:
            if _bound(part.cell) > aim:
                found = find_cell(plant, part.box, shape, choice, self._search, self._unit)
                part.cell = min(part.cell, found, key=_bound)

    def _bisect(self, part: _Part) -> None:
        """Halve a part. The halves keep its functional until they have a better one."""
        shares = {
            k: (high - low) / (self._whole[k][1] - self._whole[k][0]) for k, (low, high) in part.box.items()
        }
        entry = max(shares, key=shares.__getitem__)
        low, high = part.box[entry]
        # Narrow cells are often a sign that the degree is only just enough.
        richer = not self._varies and (part.depth + 1) % (2 * len(shares)) == 0
        level = min(part.level + richer, len(self._shapes) - 1)
        self._parts = [other for other in self._parts if other is not part]
        for half in (low, (low + high) / 2), ((low + high) / 2, high):
            box = {**part.box, entry: half}
            self._parts.append(
                _Part(box, level, part.depth + 1, False, part.cell and replace(part.cell, box=box))
            )

    def _bisection_helps(self, part: _Part, point: dict[int, float], aim: float, last: bool) -> bool:
        """Tell whether the same functional does well at the point to which bisection would lead."""
        if not part.box or (self._varies and self._unit is not None and not last):
            return False
        inside = {k: max(point[k], low + (high - low) / 1024) for k, (low, high) in part.box.items()}
        shape, box = self._shapes[part.level], {k: (value, value) for k, value in inside.items()}
        best = _bound(find_cell(self._plant(shape.degree + 1), box, shape, False, self._search, self._unit))
        return best <= aim or (last and best < (1 - _WORTH_A_BISECTION) * _bound(part.cell))

    def step(self, aim: float, hardest: Callable[[Box], dict[int, float] | None]) -> bool:
        """Work on the worst part, and tell whether to go on.

        `hardest` gives the constants that look worst in a box, or None if they settle the question.
        """
        part = max(self._parts, key=lambda part: (_bound(part.cell), part.depth))
        history = self._search.history
        if not self._shapes or _bound(part.cell) <= aim:
            return False
        if (
            len(history) >= _MOST_PROGRAMS
            or sum(a.unknowns for a in history) > _MOST_BUDGETS * self._search.budget
        ):
            self.stopped = f"The search ended after {len(history)} SDPs, on {len(self._parts)} cells"
            return False
        if not part.tried:
            self._solve(part, aim)
            return True
        if (point := hardest(part.box)) is None:
            return False
        last = part.level + 1 == len(self._shapes)
        if self._bisection_helps(part, point, aim, last):
            self._bisect(part)
            return True
        part.level, part.tried = part.level + (not last), last
        return not last
