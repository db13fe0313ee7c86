"""A certificate over ranges of delays: cells that cover them, each with a functional of its own."""

from __future__ import annotations

import math
import os
from dataclasses import dataclass
from fractions import Fraction
from itertools import combinations
from typing import Protocol

import numpy as np

from pydelay.certificates.digests import digest
from pydelay.files.documents import write_json
from pydelay.systems.closing import ControllerLike
from pydelay.systems.ranges import Plant, Range
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import DelaySystem
from pydelay.theorems.ranged import Box, Shape, ranged, symbol
from pydelay.theorems.search import Attempt, Search
from pysos import ModelError, PolyMatrix, Program
from pysos.display import Facts, Summary

#: The margins tried in turn for a norm, until the returned numbers pass the check.
_MARGINS = (1e-6, 1e-4)


@dataclass(frozen=True, repr=False)
class Cell(Summary):
    """A functional, and the constant delays for which it holds. All is in scaled units.

    Attributes
    ----------
    plant : Plant
        The scaled loop, as arrays.
    box : dict
        The least and the greatest value of each uncertain constant, by its place in the system's delays.
    shape : Shape
    matrices : dict of ndarray
        Each of the functional's symmetric matrices is ``M[0] + sum(tau[j] * M[1 + j])``, where tau lists
        the constants in the order of `box`.
    square : float or None
        The square of the bound on the norm; None for stability alone.
    """

    plant: Plant
    box: Box
    shape: Shape
    matrices: dict[str, np.ndarray]
    square: float | None

    def _matrix(self, name: str, _size: int) -> PolyMatrix:
        first, *slopes = map(PolyMatrix, self.matrices[name])
        return PolyMatrix.sum([first, *(slope * symbol(entry) for entry, slope in zip(self.box, slopes))])

    def check(self) -> bool:
        """Derive the inequalities from the arrays, and check them on the whole cell with no solver."""
        claims = ranged(self.plant, self.box, self.shape, self._matrix, self.square, 0.0)
        return all(claim.check() for claim in claims)

    def _facts(self) -> Facts:
        return {"box": str(dict(self.box)), "shape": str(self.shape), "matrices": ", ".join(self.matrices)}


def whole_box(plant: Plant) -> dict[int, tuple[float, float]]:
    """Return the ranges of a plant's uncertain constants."""
    spans = {c.entry: c.delay for c in plant.channels if c.entry is not None and not c.delay.varies}
    return {entry: (spans[entry].low, spans[entry].high) for entry in sorted(spans)}


def _tile(boxes: list[Box], whole: Box) -> bool:
    """Tell exactly whether boxes fill another one without overlapping."""

    def shared(*some: Box) -> Fraction:
        ends = ((max(box[k][0] for box in some), min(box[k][1] for box in some)) for k in whole)
        return math.prod((max(Fraction(b) - Fraction(a), Fraction(0)) for a, b in ends), start=Fraction(1))

    apart = not any(shared(a, b) for a, b in combinations(boxes, 2))
    return apart and sum(shared(box, whole) for box in boxes) == shared(whole)


class _Statement(Protocol):
    def proved(self, found: RangeCertificate) -> dict[str, object]: ...


@dataclass(frozen=True, repr=False)
class RangeCertificate(Summary):
    """The numbers that prove a result for ranges of delays.

    Attributes
    ----------
    system : DelaySystem
    controller : matrix, Controller, system or None
        Both as they were given.
    ranges : tuple of Range
        One for each of the system's delays, in its units. A fixed delay is a point.
    scaling : Scaling
        The units of the cells, which are powers of two.
    cells : tuple of Cell
    statement
        What `save` needs beside these: the closed `loop`, and `gamma`.
    """

    system: DelaySystem
    controller: ControllerLike
    ranges: tuple[Range, ...]
    scaling: Scaling
    cells: tuple[Cell, ...]
    statement: _Statement | None = None
    #: A hash of what the cells were derived for, taken when the result was made.
    _digest: str | None = None

    def __post_init__(self) -> None:
        if self._digest is None:
            object.__setattr__(self, "_digest", self._contents())

    def _contents(self) -> str:
        cells = sorted({digest(cell.plant, cell.square) for cell in self.cells})
        return digest(self.system, self.controller, self.ranges, self.scaling, self.statement, cells)

    def check(self) -> bool:
        """Check from the numbers, with no solver, that the cells cover the ranges and that each holds.

        The answer is False if the system, the controller, the ranges or the bound have been changed.
        """
        if self._digest not in (None, self._contents()):
            return False
        boxes, time = [cell.box for cell in self.cells], self.scaling.time
        scaled = [Range(span.low / time, span.high / time, span.rate) for span in self.ranges]
        channels = [c for cell in self.cells for c in cell.plant.channels]
        return (
            bool(boxes)
            and all(c.entry is None or c.delay == scaled[c.entry] for c in channels)
            and _tile(boxes, whole_box(self.cells[0].plant))
            and all(cell.check() for cell in self.cells)
        )

    def document(self) -> dict[str, object]:
        """Return what `save` writes."""
        if self.statement is None:
            raise ModelError("this certificate does not know its claim: save the one that a result holds")
        return self.statement.proved(self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write JSON that `pydelay.verify` proves: the plant, its ranges, the claim and the functionals.

        The proof is run first, and nothing is written unless it succeeds.
        """
        write_json(path, self.document())

    def _facts(self) -> Facts:
        return {"cells": len(self.cells), "unit of time": self.scaling.time}


class _Unknowns:
    """A functional's unknown matrices. Affine ones are centred on the box, for the solver's sake."""

    def __init__(self, program: Program, box: Box, affine: bool):
        self.program, self.found = program, dict[str, list[PolyMatrix]]()
        self.box, self.affine = box, affine

    def __call__(self, name: str, size: int) -> PolyMatrix:
        first, slopes = self.program.symmetric(name, size), []
        for entry, (low, high) in self.box.items():
            slope = PolyMatrix(np.zeros((size, size)))
            if self.affine:
                slope = self.program.symmetric(f"{name}_{entry}", size) * (2 / (high - low))
            first -= slope * ((low + high) / 2)
            slopes.append(slope)
        self.found[name] = [first, *slopes]
        return PolyMatrix.sum([first, *(slope * symbol(entry) for entry, slope in zip(self.box, slopes))])


def find_cell(
    plant: Plant, box: Box, shape: Shape, affine: bool, search: Search, unit: float | None
) -> Cell | None:
    """Return a checked functional for a box. With the `unit` of the norm, it has the least bound."""
    # Without a norm the inequalities are homogeneous, so a margin of 1 costs nothing.
    for margin in (1.0,) if unit is None else _MARGINS:
        program = Program()
        unknowns, square = _Unknowns(program, box, affine), None if unit is None else program.scalar("square")
        for claim in ranged(plant, box, shape, unknowns, square, margin):
            program.add(claim)
        if square is not None:
            program.minimize(square)
        tol, gap = (1e-6, None) if unit is None else (margin / 10, search.tol / 1e4)
        solution = program.solve(tol=tol, gap=gap, progress=search.progress, refute=False)
        least = max(float(solution.objective), 0.0) if solution.has_values else math.inf
        purpose, value = ("stability", least) if unit is None else ("norm", unit * least**0.5)
        costs = solution.sdp.unknowns, solution.iterations, solution.seconds
        search.history.append(Attempt(purpose, shape.moments - 1, solution.status, value, *costs))
        if not solution.has_values:
            return None
        matrices = {
            name: np.array([solution.evaluate(term).to_array() for term in terms])
            for name, terms in unknowns.found.items()
        }
        if (cell := Cell(plant, box, shape, matrices, None if unit is None else least)).check():
            return cell
    return None
