"""A compiled program: presolve, solve, and the recovery of the original unknowns."""

from __future__ import annotations

import os
import time
import warnings
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pysos.arguments import choice, positive
from pysos.errors import ModelError
from pysos.memory import memory_for, require_memory
from pysos.progress import progress_bar
from pysos.sdp import adapter, cost, sdpa
from pysos.sdp.columns import drop_redundant
from pysos.sdp.data import Conic, Invert, Point, Settled, Status
from pysos.sdp.dualize import dual_is_smaller, dualize
from pysos.sdp.equations import eliminate
from pysos.sdp.facial import reduce_faces
from pysos.sdp.judge import UNUSABLE, ResidualCheck, Residuals
from pysos.sdp.schur import is_sparse
from pysos.sdp.search import Search
from pysos.threads import Threads

_OTHER_SIDE = {Status.INFEASIBLE: Status.UNBOUNDED, Status.UNBOUNDED: Status.INFEASIBLE}


class Outcome(NamedTuple):
    """The result of a solve, in plain numbers."""

    status: Status
    point: Point | None
    residuals: Residuals
    iterations: int
    seconds: float


class SDP:
    """The plain semidefinite program that `Program.compile` returns, after presolve.

    Attributes
    ----------
    unknowns : int
        The unknowns that reach the solver, which is the side of the Schur complement.
    blocks : tuple of int
        The sides of the semidefinite blocks.
    equations : int
        The equations before presolve, which solves them all.
    side : {"primal", "dual"}
        Whether the solver gets the program or its dual.
    """

    def __init__(self, problem: Conic, sign: float = 1.0):
        self.equations, self._sign = len(problem.b), sign
        self._steps: list[Invert] = []
        self._settled: Status | None = None
        with Threads():
            self._problem = program = reduce_faces(problem)
            self.side = "dual" if dual_is_smaller(program) else "primal"
            try:
                if self.side == "dual":
                    program, invert = dualize(program)
                    self._steps.append(invert)
                program, steps = eliminate(program)
                program, invert = drop_redundant(program)
                self._steps += [*steps, invert]
            except Settled as settled:
                self._settled = settled.status
        self._program = program
        self.unknowns = 0 if self._settled else len(program.c)
        self.blocks = tuple(program.sides[program.sides > 0].tolist())

    def __repr__(self) -> str:
        return (
            f"<SDP: {self.unknowns} unknowns on the {self.side} side, {len(self.blocks)} blocks "
            f"(largest {max(self.blocks, default=0)}), {self.equations} equations presolved>"
        )

    def estimate(self) -> cost.Estimate:
        """Return the rough `memory` in bytes and time in `seconds` that a solve will take."""
        with Threads():
            return cost.estimate(0 if is_sparse(self._program) else self.unknowns, self._program.sides)

    def write_sdpa(self, path: str | os.PathLike[str]) -> None:
        """Write the presolved, scaled program in SDPA format; `Program.read_solution` reads the answer."""
        if not self.unknowns:
            raise ModelError("presolve settles this program, so there is nothing to export: call solve()")
        sdpa.write(self._program, path, self._sign * (-1 if self.side == "dual" else 1))

    def _search(self, tol: float, gap: float | None = None) -> Search:
        check = ResidualCheck(self._problem)

        def measure(point: Point) -> tuple[Point, Residuals]:
            for invert in reversed(self._steps):
                point = invert(point)
            return point, check.point(point)

        tol = positive("tol", tol, below=1)
        return Search(self._program, measure, tol, tol if gap is None else positive("gap", gap, below=1))

    def _read(self, path: str | os.PathLike[str], tol: float) -> Outcome:
        search = self._search(tol)
        if not self.unknowns:
            raise ModelError("presolve settles this program, so it has no solution file: call solve()")
        x, z, digits = sdpa.read_solution(self._program, path)
        for _, rows in self._program.batches:
            values, vectors = np.linalg.eigh(np.nan_to_num(z[rows]))
            z[rows] = (vectors * np.maximum(values, 0)[:, None]) @ vectors.transpose(0, 2, 1)
        for reading in sdpa.readings(self._program, x, z):
            search.observe(*reading, 1.0)
        outcome = self._conclude(search, search.status, tol, time.perf_counter())._replace(iterations=0)
        if outcome.status in (Status.UNKNOWN, Status.INACCURATE) and 10.0**-digits > tol:
            message = f"{path} has only {digits} significant digits, too few to check. {sdpa.PRINT_ADVICE}"
            if outcome.point is None:
                raise ModelError(message)
            warnings.warn(message, stacklevel=3)
        return outcome

    def _solve(self, tol: float, progress: bool | None, kktsolver: str, gap: float | None = None) -> Outcome:
        stock = choice("kktsolver", kktsolver, ("structured", "stock")) == "stock"
        start, search, program = time.perf_counter(), self._search(tol, gap), self._program
        if self._settled:
            return self._conclude(search, self._settled, tol, start)
        if not self.unknowns:
            search.observe(np.zeros(0), np.zeros(len(program.f)), 1.0)
            failed = search.status != Status.OPTIMAL and program.least_eigenvalue(program.f) < 0
            return self._conclude(search, Status.INFEASIBLE if failed else search.status, tol, start)
        dense = 0 if is_sparse(program) and not stock else self.unknowns
        needed = memory_for(dense * (dense + stock * len(program.f)), len(program.f))
        require_memory(needed, f"an SDP with {self.unknowns} unknowns and blocks up to {max(self.blocks)}")
        with progress_bar(f"SDP with {self.unknowns} unknowns", progress=progress) as bar:

            def observe(x: np.ndarray, z: np.ndarray, tau: float) -> bool:
                stop = search.observe(x, z, tau)
                bar.set_postfix_str(f"residual {search.residuals.worst:.0e}, aim {tol:.0e}", refresh=False)
                bar.update()
                return stop

            count = adapter.run(program, observe, search.gap, stock)
        search.iterations = search.iterations if count is None else count
        return self._conclude(search, search.status, tol, start)

    def _conclude(self, search: Search, status: Status, tol: float, start: float) -> Outcome:
        if self.side == "dual":
            status = _OTHER_SIDE.get(status, status)
        if status == Status.UNBOUNDED and not self._problem.c.any():
            status = Status.UNKNOWN
        if status == Status.UNBOUNDED:
            # A direction of descent means unbounded only if there is a point to start from.
            feasibility = SDP(replace(self._problem, c=np.zeros_like(self._problem.c)))
            found = feasibility._solve(tol, False, "structured").status
            status = {Status.OPTIMAL: status, Status.INFEASIBLE: found}.get(found, Status.UNKNOWN)
        has_point = status in (Status.OPTIMAL, Status.INACCURATE)
        point, residuals = (search.point, search.residuals) if has_point else (None, UNUSABLE)
        return Outcome(status, point, residuals, max(search.iterations, 0), time.perf_counter() - start)
