"""Low points of a problem with sines, cosines or quotients, found and judged in the user's own terms."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from scipy import optimize

from pysos.rationals import with_rationals

_DIGITS, _ON_EQUALITY, _REMOTE, _FAR = 60, 1e-40, 100, 1e12


class FeasiblePoint(NamedTuple):
    """A point that meets the inequalities, and the equalities to 40 digits; and the value there."""

    value: sympy.Rational
    point: tuple[sympy.Rational, ...]

    @property
    def floats(self) -> np.ndarray:
        """The point, rounded."""
        return np.array(self.point, dtype=float)


class ExpressionProblem:
    """The function `p`, on the set where `above` >= 0 and `zero` = 0."""

    def __init__(
        self,
        p: sympy.Expr,
        above: Sequence[sympy.Expr],
        zero: Sequence[sympy.Expr],
        variables: Sequence[sympy.Symbol],
    ):
        self._variables, self._parts = variables, [with_rationals(part) for part in (p, *above, *zero)]
        self._is_equality = np.arange(len(above) + len(zero)) >= len(above)
        column = sympy.Matrix(self._parts)
        self._values, self._slopes = self._numeric(column), self._numeric(column.jacobian(variables))

    def _numeric(self, matrix: sympy.Matrix) -> Callable[[np.ndarray], np.ndarray]:
        # Only names of our own reach the code that sympy writes.
        plain = sympy.symbols(f"v:{len(self._variables)}")
        function = sympy.lambdify(plain, matrix.xreplace(dict(zip(self._variables, plain))).evalf(17))
        return lambda x: np.array(function(*x), dtype=float)

    def _descend(self, start: np.ndarray) -> np.ndarray:
        unit = np.abs(self._slopes(start)[0]).max() + abs(self._values(start)[0, 0]) or 1.0
        constraints = [
            {
                "type": kind,
                "fun": lambda x, rows=rows: self._values(x)[1:, 0][rows],
                "jac": lambda x, rows=rows: self._slopes(x)[1:][rows],
            }
            for kind, rows in (("ineq", ~self._is_equality), ("eq", self._is_equality))
            if rows.any()
        ]
        return optimize.minimize(
            lambda x: self._values(x)[0, 0] / unit,
            start,
            jac=lambda x: self._slopes(x)[0] / unit,
            method="SLSQP",
            constraints=constraints,
            options={"maxiter": 60, "ftol": 1e-15},
        ).x

    def _precise(self, point: Sequence[sympy.Rational]) -> list[sympy.Rational] | None:
        """Evaluate p and the conditions, or return None where one is not defined."""
        at = dict(zip(self._variables, point))
        values = [part.xreplace(at) for part in self._parts]
        values = [value if value.is_Rational else value.evalf(_DIGITS) for value in values]
        return list(map(sympy.Rational, values)) if all(v.is_Rational or v.is_Float for v in values) else None

    def _judged(self, x: np.ndarray) -> FeasiblePoint | None:
        """Move a point that is nearly in the set into it, by Newton steps on precise residuals."""
        point, rows = tuple(map(sympy.Rational, x.round(14).tolist())), self._is_equality.copy()
        simple = (v.limit_denominator(1000) for v in point)
        point = tuple(s if abs(s - v) < 1e-12 else v for s, v in zip(simple, point))
        J = self._slopes(x)[1:]
        norms = np.abs(J).max(axis=1, initial=1e-300)
        margin = 1e-14 * (1 + np.abs(x).max())
        for _ in range(8):
            if (values := self._precise(point)) is None or not np.isfinite(J).all():
                return None
            left = np.array(values[1:], dtype=float) / norms
            if np.where(self._is_equality, np.abs(left) < _ON_EQUALITY, left >= 0).all():
                return FeasiblePoint(values[0], point)
            rows |= left < margin / 2
            wanted = np.where(self._is_equality, -left, np.maximum(margin - left, 0))[rows]
            if not np.abs(wanted).max() < 1e-4:
                return None
            step = np.linalg.lstsq((J / norms[:, None])[rows], wanted, rcond=None)[0]
            point = tuple(v + sympy.Rational(d) for v, d in zip(point, step.tolist()))
        return None

    def spots(
        self, starts: Iterable[np.ndarray], wrap: Callable[[np.ndarray], np.ndarray]
    ) -> list[FeasiblePoint]:
        """Return the points of the set among the starts, and among the ends of descents from them."""
        with np.errstate(all="ignore"):
            points = [wrap(x) for start in starts for x in (start, self._descend(start))]
            distinct = {x.round(9).tobytes(): x for x in points[::-1] if np.abs(x).max() < _FAR}
            return [spot for x in distinct.values() if (spot := self._judged(x))]

    def falls_beyond(self, spot: FeasiblePoint) -> bool:
        """Whether p is lower with the large coordinates doubled, as when no point is least."""
        x = spot.floats
        with np.errstate(all="ignore"):
            further = self._judged(np.where(np.abs(x) > _REMOTE, 2 * x, x))
        return np.abs(x).max() > _REMOTE and further is not None and further.value < spot.value

    def value(self, x: np.ndarray) -> float:
        """Return p in floating point."""
        with np.errstate(all="ignore"):
            return float(self._values(x)[0, 0])
