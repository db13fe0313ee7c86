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
from pydelay.systems.ranges import Range
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import DelaySystem
from pydelay.theorems.dissipation import Box, Dissipation
from pydelay.theorems.functional import Shape
from pydelay.theorems.motion import Motion, delay_symbol
from pysos import ModelError, PolyMatrix
from pysos.display import Facts, Summary


@dataclass(frozen=True, repr=False)
class Cell(Summary):
    """A functional, and the constant delays for which it holds. All is in scaled units.

    Attributes
    ----------
    plant : Motion
        The equations of the scaled closed loop, with the ranges of its delays.
    box : dict
        The least and the greatest value of each uncertain constant, by its place in the system's delays.
    shape : Shape
    matrices : dict of ndarray
        Each of the functional's symmetric matrices is ``M[0] + sum(tau[j] * M[1 + j])``, where tau lists
        the constants in the order of `box`.
    square : float or None
        The square of the bound on the norm; None for stability alone.
    """

    plant: Motion
    box: Box
    shape: Shape
    matrices: dict[str, np.ndarray]
    square: float | None

    def _matrix(self, name: str, _size: int) -> PolyMatrix:
        first, *slopes = map(PolyMatrix, self.matrices[name])
        return PolyMatrix.sum(
            [first, *(slope * delay_symbol(entry) for entry, slope in zip(self.box, slopes))]
        )

    def theorem(self) -> Dissipation:
        """Derive the theorem's forms from the arrays."""
        return Dissipation(self.plant, self.shape, self._matrix, self.square or 0.0)

    def check(self) -> bool:
        """Derive the inequalities from the arrays, and check them on the whole cell with no solver."""
        return all(claim.check() for claim in self.theorem().inequalities(0.0, self.box))

    def _facts(self) -> Facts:
        return {"box": str(dict(self.box)), "shape": str(self.shape), "matrices": ", ".join(self.matrices)}


def whole_box(plant: Motion) -> Box:
    """Return the ranges of the uncertain constant delays that a plant has terms for."""
    constants = sorted(entry for i, entry in plant.entries.items() if i not in plant.varying)
    return {entry: (plant.ranges[entry].low, plant.ranges[entry].high) for entry in constants}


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
        return (
            bool(boxes)
            and all(span == scaled[entry] for cell in self.cells for entry, span in cell.plant.ranges.items())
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
