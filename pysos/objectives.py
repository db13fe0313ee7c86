"""Objectives, and the LMIs that stand for those that are not affine.

The LMIs exist only while a program is compiled, so an objective that is replaced leaves nothing behind.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, TypeAlias

import numpy as np
import sympy

from pysos import variables as declare
from pysos.model import Model
from pysos.polynomials.matrix import PolyMatrix
from pysos.sdp.data import Conic

#: Gives the numbers of a constant matrix, at a solution.
Values: TypeAlias = Callable[[PolyMatrix], np.ndarray]


class Convex(Protocol):
    """A convex function of the unknowns."""

    def above(self, model: Model, /) -> PolyMatrix:
        """Add the LMIs of the epigraph, and return the scalar that bounds the function from above."""

    def value(self, values: Values, /) -> float:
        """Return the function's value."""


def _unknown(model: Model, rows: int = 1, columns: int = 1) -> PolyMatrix:
    return declare.matrix(model, "objective", rows, columns, False)


def _require(model: Model, rows: list[list[PolyMatrix]]) -> None:
    model.add_block(PolyMatrix.block(rows)._terms)


@dataclass(frozen=True)
class Norm:
    """The Euclidean length of a column."""

    column: PolyMatrix

    def above(self, model: Model) -> PolyMatrix:
        """Write the epigraph as an LMI, by a Schur complement."""
        t, size = _unknown(model), self.column.largest() or 1.0
        v = self.column / size
        _require(model, [[t, v.T], [v, t * np.eye(v.shape[0])]])
        return t * size

    def value(self, values: Values) -> float:
        """Return the length."""
        return float(np.linalg.norm(values(self.column)))


@dataclass(frozen=True)
class Square:
    """The square of a convex function that is never negative; `numbers` are those of its unknowns."""

    root: Convex
    numbers: tuple[int, ...]

    def above(self, model: Model) -> PolyMatrix:
        """Write the epigraph as an LMI, by a Schur complement."""
        reach = model.forced_size(self.numbers)
        t, root = _unknown(model), self.root.above(model)
        size = max(root.largest(), reach * min(root.largest(), 1.0)) or 1.0
        _require(model, [[t, root / size], [root / size, PolyMatrix(1)]])
        return t * size**2

    def value(self, values: Values) -> float:
        """Return the square."""
        return self.root.value(values) ** 2


@dataclass(frozen=True)
class Largest:
    """The largest of some convex functions."""

    parts: tuple[Convex, ...]

    def above(self, model: Model) -> PolyMatrix:
        """Return a new unknown that is at least each of the functions."""
        t = _unknown(model)
        for part in self.parts:
            _require(model, [[t - part.above(model)]])
        return t

    def value(self, values: Values) -> float:
        """Return the largest value."""
        return max(part.value(values) for part in self.parts)


@dataclass(frozen=True)
class Total:
    """An affine scalar, plus convex functions with positive weights."""

    affine: PolyMatrix
    parts: tuple[tuple[float, Convex], ...] = ()

    def above(self, model: Model) -> PolyMatrix:
        """Add the bounds of the parts."""
        return sum((part.above(model) * weight for weight, part in self.parts), self.affine)

    def value(self, values: Values) -> float:
        """Return the sum."""
        return float(values(self.affine).item()) + sum(w * part.value(values) for w, part in self.parts)


def _geometric_mean(model: Model, factors: list[PolyMatrix]) -> PolyMatrix:
    """Return a scalar bounded above by the geometric mean, through a binary tree of 2x2 LMIs."""
    mean = _unknown(model)
    level = factors + [mean] * (2 ** (len(factors) - 1).bit_length() - len(factors))
    while len(level) > 1:
        pairs = list(zip(level[::2], level[1::2]))
        level = [_unknown(model) for _ in pairs]
        for (a, b), root in zip(pairs, level):
            _require(model, [[a, root], [root, b]])
    _require(model, [[level[0] - mean]])
    return mean


@dataclass(frozen=True)
class Volume:
    """Minus the log det of a symmetric matrix. Its LMIs bound -det**(1/n), with the same minimizers.

    det M is the largest product of the diagonal D of a triangular L with [[M, L], [L', D]] semidefinite
    (Ben-Tal and Nemirovski, Lectures on Modern Convex Optimization, section 4.2).
    """

    matrix: PolyMatrix

    def above(self, model: Model) -> PolyMatrix:
        """Bound minus the n-th root of the determinant."""
        n = self.matrix.shape[0]
        columns = [_unknown(model, n - k) for k in range(n)]
        L = PolyMatrix.block([[np.eye(n)[:, k:] @ column for k, column in enumerate(columns)]])
        diagonal = [column[0, 0] for column in columns]
        D = PolyMatrix.block([[entry * np.eye(n)[:, [k]] for k, entry in enumerate(diagonal)]])
        _require(model, [[self.matrix, L], [L.T, D]])
        return -_geometric_mean(model, diagonal)

    def value(self, values: Values) -> float:
        """Return minus the log det; infinity unless the matrix is positive definite."""
        try:
            return -2 * float(np.log(np.linalg.cholesky(values(self.matrix)).diagonal()).sum())
        except np.linalg.LinAlgError:
            return np.inf


@dataclass(frozen=True)
class Objective:
    """What is minimized (`sign` 1) or maximized (-1). `cost` is `sign` times it, and `written` shows it."""

    cost: Total
    sign: float = 1.0
    written: sympy.Expr | str | None = None

    @classmethod
    def affine(cls, scalar: PolyMatrix, sign: float = 1.0) -> Objective:
        """Return the objective that needs no LMI."""
        return cls(Total(scalar * sign), sign)

    @classmethod
    def logdet(cls, matrix: PolyMatrix) -> Objective:
        """Return the objective that maximizes a log det."""
        written = f"log det of a {matrix.shape[0]}x{matrix.shape[0]} matrix"
        return cls(Total(PolyMatrix(0), ((1.0, Volume(matrix)),)), -1.0, written)

    def conic(self, model: Model) -> Conic:
        """Assemble the model with this objective, and leave the model as it was."""
        cost = self.cost
        if len(cost.parts) == 1 and not cost.affine.has_unknowns and isinstance(cost.parts[0][1], Square):
            # The root has the same minimizers, and half the range of magnitudes.
            cost = Total(PolyMatrix(0), ((1.0, cost.parts[0][1].root),))
        with model.transaction(keep=False):
            return model.conic(cost.above(model)._terms.folded(), 1.0)

    @property
    def only_bounds(self) -> bool:
        """Whether the objective adds LMIs, and these do not restrict the user's unknowns."""
        return bool(self.cost.parts) and not isinstance(self.cost.parts[0][1], Volume)

    def value(self, values: Values) -> float:
        """Return its value, from the user's unknowns alone."""
        return self.sign * self.cost.value(values) + 0.0

    def facts(self) -> dict[str, object]:
        """Return its row in a program's table, if it has one."""
        if not self.cost.affine and not self.cost.parts:
            return {}
        written = (self.cost.affine * self.sign).to_sympy() if self.written is None else self.written
        return {"minimize" if self.sign > 0 else "maximize": written}
