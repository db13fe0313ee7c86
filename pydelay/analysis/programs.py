"""Finding a functional for the analysis theorem with an SDP, and checking the numbers that come back.

A solver keeps its constraints only to its tolerance. So each SDP asks for a margin, and if the numbers
then fail the check, the SDP is solved again with the next larger margin. The search ends when they pass,
when the solver returns no numbers, or when the margins run out.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from pydelay.algebra.operators.plants import lft_operators
from pydelay.certificates.cells import Cell
from pydelay.certificates.record import ROUNDED_UP, Bound, Certificate
from pydelay.systems.channels import taps_of
from pydelay.systems.lft import LFT
from pydelay.systems.scaling import Scaling
from pydelay.systems.system import system_of
from pydelay.theorems.dissipation import Box, Dissipation
from pydelay.theorems.functional import Shape
from pydelay.theorems.motion import Motion, delay_symbol
from pydelay.theorems.search import DEFAULT_BUDGET, Search
from pydelay.theorems.synthesis import dual_bounded_real
from pysos import PolyMatrix, Program, Solution

#: The margins for a norm over ranges. Subdividing a box needs more room than one test of eigenvalues.
_MARGINS_ON_A_BOX = (1e-6, 1e-4)
#: Without a norm the inequalities are homogeneous, so a margin of 1 costs nothing.
_HOMOGENEOUS = (1.0,)


class _Unknowns:
    """A functional's unknown matrices. Those that are affine in the delays are centred on the box."""

    def __init__(self, program: Program, box: Box, affine: bool):
        self.program, self.box, self.affine = program, box, affine
        self.declared: dict[str, list[PolyMatrix]] = {}

    def __call__(self, name: str, size: int) -> PolyMatrix:
        first, slopes = self.program.symmetric(name, size), []
        for entry, (low, high) in self.box.items():
            slope = PolyMatrix(np.zeros((size, size)))
            if self.affine:
                slope = self.program.symmetric(f"{name}_{entry}", size) * (2 / (high - low))
            first -= slope * ((low + high) / 2)
            slopes.append(slope)
        self.declared[name] = [first, *slopes]
        return PolyMatrix.sum([first, *(slope * delay_symbol(k) for k, slope in zip(self.box, slopes))])

    def values(self, solution: Solution) -> dict[str, np.ndarray]:
        """Return the matrices as a `Cell` holds them."""
        return {
            name: np.array([solution.evaluate(term).to_array() for term in terms])
            for name, terms in self.declared.items()
        }


class _Solved(NamedTuple):
    """A functional that is not yet checked, and the theorem and the solution that it comes from."""

    cell: Cell
    theorem: Dissipation
    solution: Solution


def _solved(
    motion: Motion,
    shape: Shape,
    box: Box | None,
    affine: bool,
    search: Search,
    degree: int,
    margin: float,
    unit: float | None,
) -> _Solved | None:
    """Solve the theorem's SDP. Given the `unit` of a norm, it minimizes the bound on that norm."""
    program = Program()
    unknowns, square = (
        _Unknowns(program, box or {}, affine),
        program.scalar("square") if motion.w is not None else 0.0,
    )
    theorem = Dissipation(motion, shape, unknowns, square)
    for claim in theorem.inequalities(margin, box):
        program.add(claim.using(search.cone))
    if unit is None:
        solution = search.solve(program, "stability", degree, 1e-5 if box is None else 1e-6)
    else:
        program.minimize(square if motion.w is not None else theorem.impulse_energy())
        gap = search.tol / (100 if box is None else 1e4)
        solution = search.solve(program, "norm", degree, margin / 10, gap, unit, 0.5)
    if not solution.has_values:
        return None
    least = None if unit is None else max(float(solution.objective), 0.0)
    return _Solved(Cell(motion, box or {}, shape, unknowns.values(solution), least), theorem, solution)


def find_cell(
    motion: Motion, box: Box, shape: Shape, affine: bool, search: Search, unit: float | None
) -> Cell | None:
    """Return a checked functional for a box of uncertain constants, if there is one of this shape."""
    for margin in _HOMOGENEOUS if unit is None else _MARGINS_ON_A_BOX:
        if (found := _solved(motion, shape, box, affine, search, shape.degree, margin, unit)) is None:
            return None
        if found.cell.check():
            return found.cell
    return None


def lmi_bound(
    lft: LFT,
    scaling: Scaling,
    search: Search,
    degree: int,
    margins: Sequence[float] = _HOMOGENEOUS,
    unit: float | None = None,
    disturbed: bool = True,
) -> Bound | None:
    """Return a checked certificate for a scaled LFT with fixed delays: of stability, or of a norm.

    The `unit` is the user's value of a scaled norm of 1. The norm is the H2 norm unless w is `disturbed`.
    """
    motion = Motion(lft, (degree + 1,) * len(taps_of(lft)), disturbed=disturbed)
    shape = (
        Shape(degree + 1) if search.cone == "moment" else Shape(2 * degree + 3, weight_degree=2 * degree + 2)
    )
    for margin in margins:
        if (found := _solved(motion, shape, None, False, search, degree, margin, unit)) is None:
            return None
        cell, theorem, solution = found
        certificate = Certificate.of(cell, scaling, solution[theorem.V], solution[theorem.form])
        if certificate.check():
            return Bound(certificate, (unit or 0.0) * (cell.square or 0.0) ** 0.5 * ROUNDED_UP, degree, "lmi")
    return None


def dual_bound(
    lft: LFT, scaling: Scaling, search: Search, degree: int, margins: Sequence[float]
) -> Bound | None:
    """Return a checked bound on the H-infinity norm by the paper's own inequality, which is the dual one."""
    for margin in margins:
        program = Program()
        P, form, gamma = dual_bounded_real(program, lft_operators(lft), degree, search.cone)
        program.add((P >= margin).using(search.cone))
        program.add((form <= -margin).using(search.cone))
        program.minimize(gamma)
        solution = search.solve(program, "norm", degree, margin / 10, search.tol / 100, scaling.gain)
        if not solution.has_values:
            return None
        certificate = Certificate(system_of(lft), scaling, solution[P], solution[form], dual=True)
        if certificate.check():
            return Bound(certificate, search.history[-1].value * ROUNDED_UP, degree, "lmi")
    return None


def search_for_file(search: Search, tol: float | None = None) -> Search:
    """Return the options for finding a file's functional by the Riccati route, where an SDP's does not fit.

    It proves again what is already certified, so it stays out of the result's history, and a small budget for
    SDPs does not limit it.
    """
    return Search(None, tol or search.tol, None, max(search.budget, DEFAULT_BUDGET), progress=False)
