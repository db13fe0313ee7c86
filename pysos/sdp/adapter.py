"""Running cvxopt's interior-point method on a program without equations."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import cvxopt
import numpy as np
from cvxopt import blas, matrix, solvers, spmatrix
from scipy import sparse

from pysos.indexing import spans
from pysos.sdp.data import Conic, peak
from pysos.sdp.schur import Schur, kronecker_squares
from pysos.sdp.stable import DenseColumns, by_augmented_lu, by_cholesky, by_qr
from pysos.threads import Threads

#: Receives x, z and the homogenizing scalar of each iterate; returns whether to stop.
Observer = Callable[[np.ndarray, np.ndarray, float], bool]

#: A safeguard only: the observer ends a run that makes no progress long before this.
_MOST_ITERATIONS = 120
#: A solve with a tolerance this loose, and this many unknowns, does without iterative refinement.
_LOOSE, _LARGE = 1e-6, 1000
#: Once a Cholesky pivot is too small for the accuracy wanted, solves get up to this many corrections.
_ROUNDING, _CORRECTIONS = 1e-16, 6
#: The operations of a QR up to which structure is ignored, and up to which QR follows failed corrections.
_CHEAP_QR, _AFFORDABLE_QR = 5e7, 3e9
#: The ValueErrors that mean a numerical breakdown: a singular first step, or the root of a negative number.
_BREAKDOWN = re.compile(r"Rank\(A\) < p|domain error|expected a nonnegative input")


class _Stop(Exception):
    """Raised inside cvxopt to end the run, when the observer asks for that."""


_KKTSolver: TypeAlias = Callable[[cvxopt.matrix, cvxopt.matrix, cvxopt.matrix], None]


def _view(vector: cvxopt.matrix) -> np.ndarray:
    return np.asarray(vector).reshape(-1)


class _Session:
    """One call of conelp. Its vectors hold the blocks ordered by side, with 1x1 blocks as linear rows."""

    def __init__(self, problem: Conic, observe: Observer, tol: float, stock: bool):
        self.observe, self.poor_pivot = observe, max(_ROUNDING / tol, 1e-14)
        batches = [rows for _, rows in problem.batches]
        self.shapes = [rows.shape for rows in batches]
        self.spans = spans(rows.size for rows in batches)
        self.order = np.concatenate([rows.ravel() for rows in batches])
        self.back = np.argsort(self.order)
        # Only the lower triangle of a block, stored by columns, is valid in cvxopt.
        self.valid = self.back[np.minimum(self.order, problem.mirror[self.order])]
        self.primal_unit = peak(problem.f) or 1.0
        self.dual_unit = peak(problem.c / problem.column_sizes) or 1.0
        self.G = -problem.F[self.order]
        self.Gt = self.G.T.tocsr()
        self.c = matrix(problem.c / self.dual_unit)
        self.h = matrix(problem.f[self.order] / self.primal_unit)
        sides = np.sort(problem.sides)
        self.dims = {"l": int((sides == 1).sum()), "q": [], "s": sides[sides > 1].tolist()}
        self.last_z, self.seen = np.zeros(0), False
        self.tau: float | None = None
        self.residual: cvxopt.matrix | None = None
        self.qr_work = len(problem.f) * len(problem.c) * (len(problem.c) + 4.0 * sides.max())
        self.careful = False
        self.schur = None if stock or self.qr_work <= _CHEAP_QR else Schur(problem)
        self.column_sizes, self.allowed_defect = problem.column_sizes, tol / 100
        # Refinement doubles the work outside the factorization. Large, loose solves do without it;
        # small ones of high degree would stall early.
        self.refines = tol < _LOOSE or len(problem.c) < _LARGE

    def report(self, x: np.ndarray, z: np.ndarray, tau: float) -> bool:
        return self.observe(x * self.primal_unit, z[self.back] * self.dual_unit, tau)

    # conelp returns its last iterate, not its best, and has no callback. But each iteration
    # starts with G'z, then adds -tau c, then forms G x: these three calls reveal the iterate.
    def multiply(
        self, x: cvxopt.matrix, y: cvxopt.matrix, alpha: float = 1.0, beta: float = 0.0, trans: str = "N"
    ) -> None:
        if trans == "N":
            tau, self.tau = self.tau, None
            self.seen |= tau is not None
            if tau is not None and self.report(_view(x), self.last_z, tau):
                raise _Stop
            product = self.G @ _view(x)
        else:
            self.last_z = _view(x)[self.valid]
            product = self.Gt @ self.last_z
        _view(y)[:] = alpha * product + beta * _view(y) if beta else alpha * product

    def add(self, x: cvxopt.matrix, y: cvxopt.matrix, alpha: float = 1.0) -> None:
        if x is self.c and alpha < 0:
            # Iterative refinement makes the same three calls, on other vectors.
            self.residual = y if self.residual is None else self.residual
            self.tau = -alpha if y is self.residual else None
        blas.axpy(x, y, alpha=alpha)

    def congruence(self, factors: list[np.ndarray], blocks: np.ndarray) -> np.ndarray:
        result = np.empty(len(blocks))
        for R, span in zip(factors, self.spans):
            result[span] = (R.transpose(0, 2, 1) @ blocks[span].reshape(R.shape) @ R).ravel()
        # cvxopt reads one triangle, and scaling back would magnify any difference from the other.
        return result[self.valid]

    @cached_property
    def triangles(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The valid rows, the place of every row among them, and weights that keep inner products."""
        kept, place, copies = np.unique(self.valid, return_inverse=True, return_counts=True)
        return kept, place, np.sqrt(copies)

    @cached_property
    def columns(self) -> DenseColumns:
        return DenseColumns(self.G, self.spans, self.triangles[0], self.triangles[2])

    def kktsolver(self, W: dict[str, cvxopt.matrix | list[cvxopt.matrix]]) -> _KKTSolver:
        inverse_roots, schur = iter(W["rti"]), self.schur
        factors = [
            np.sqrt(_view(W["di"])).reshape(shape)
            if shape[1] == 1
            else np.array([np.asarray(next(inverse_roots)) for _ in range(shape[0])])
            for shape in self.shapes
        ]
        if schur is None:
            return self.column_solver(factors, is_sparse=False)
        if not self.careful:
            try:
                solve = schur.factor(factors)
                poor = not schur.smallest_pivot > self.poor_pivot
                self.careful = poor and schur.sparse
            except ArithmeticError:
                if not schur.sparse and self.qr_work > _AFFORDABLE_QR:
                    raise
                self.careful = True
        if self.careful:
            return self.column_solver(factors, schur.sparse)
        transposed = [R.transpose(0, 2, 1) for R in factors]
        passes = 1 + _CORRECTIONS * (poor or (not self.refines and schur.smallest_pivot < _LOOSE))

        def solve_kkt(x: cvxopt.matrix, y: cvxopt.matrix, z: cvxopt.matrix) -> None:
            """Run conjugate gradients, preconditioned by the factorization; one pass is the plain solve."""
            step, scaled = np.zeros(len(x)), -self.congruence(factors, _view(z)[self.valid])
            direction, previous = step, np.inf
            for k in range(passes):
                defect = _view(x) - self.Gt @ self.congruence(transposed, scaled)
                if not defect.any() or (k and peak(defect / self.column_sizes) <= self.allowed_defect):
                    break
                correction = solve(defect)
                direction, previous = (
                    correction + (defect @ correction) / previous * direction,
                    defect @ correction,
                )
                image = self.congruence(factors, self.G @ direction)
                length = (defect @ direction) / (image @ image) if k else 1.0
                step, scaled = step + length * direction, scaled + length * image
                previous = previous if k else np.inf
            else:
                self.careful |= passes > 1 and self.qr_work <= _AFFORDABLE_QR
            _view(x)[:], _view(z)[:] = step, scaled

        return solve_kkt

    def column_solver(self, factors: list[np.ndarray], is_sparse: bool) -> _KKTSolver:
        """Work on the scaled columns themselves: the fastest way if they are few, and the most accurate."""
        kept, place, weights = self.triangles
        if is_sparse:
            squares = sparse.block_diag(
                [kronecker_squares(R.transpose(0, 2, 1)) for R in factors], format="csr"
            )
            solve = by_augmented_lu(sparse.diags_array(weights) @ squares[kept] @ self.G)
        else:
            columns = self.columns.scaled(factors)
            quick = None if self.careful else by_cholesky(columns, self.poor_pivot)
            solve, self.careful = quick or by_qr(columns), quick is None

        def solve_kkt(x: cvxopt.matrix, y: cvxopt.matrix, z: cvxopt.matrix) -> None:
            _view(x)[:], scaled = solve(
                _view(x), self.congruence(factors, _view(z)[self.valid])[kept] * weights
            )
            _view(z)[:] = (scaled / weights)[place]

        return solve_kkt

    def conelp(self, tol: float, stock: bool) -> int:
        """Run cvxopt, report its last point, and return its count of iterations."""
        tolerances = dict.fromkeys(("abstol", "reltol", "feastol"), tol if stock else 1e-14)
        options = {"show_progress": False, "maxiters": _MOST_ITERATIONS, "refinement": int(self.refines)}
        if stock:
            entries = self.G.tocoo()
            G = spmatrix(entries.data, entries.row.astype(int), entries.col.astype(int), entries.shape)
            hooks = {}
        else:
            G, hooks = self.multiply, {"kktsolver": self.kktsolver, "xaxpy": self.add}
        result = solvers.conelp(self.c, G, self.h, self.dims, options=options | tolerances, **hooks)
        x = np.zeros(len(self.c)) if result["x"] is None else _view(result["x"])
        z = np.zeros(len(self.h)) if result["z"] is None else _view(result["z"])[self.valid]
        self.report(x, z, 1.0)
        return int(result["iterations"])


@Threads()
def run(problem: Conic, observe: Observer, tol: float, stock: bool) -> int | None:
    """Iterate until `observe` says stop or cvxopt gives up. Return cvxopt's count, if it ended the run.

    `tol` is the accuracy wanted. With `stock`, cvxopt uses its own dense linear algebra,
    and only its last point is observed. A run that shows no iterate gives a RuntimeWarning.
    """
    session = _Session(problem, observe, tol, stock)
    try:
        with np.errstate(all="ignore"):
            count = session.conelp(tol, stock)
    except _Stop:
        return None
    except (ArithmeticError, ValueError) as error:
        if not isinstance(error, (ArithmeticError, np.linalg.LinAlgError)) and not _BREAKDOWN.search(
            str(error)
        ):
            raise
        if not session.seen:
            warnings.warn(f"pysos saw no iterate before cvxopt broke down: {error!r}", RuntimeWarning, 2)
        return None
    if count and not stock and not session.seen:
        message = (
            f"pysos saw no iterate of the {count} that cvxopt {cvxopt.__version__} made, and can judge only "
            'its last point. Install cvxopt 1.3, or solve with kktsolver="stock"'
        )
        warnings.warn(message, RuntimeWarning, 2)
    return count
