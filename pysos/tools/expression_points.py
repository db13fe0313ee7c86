"""The local search on a problem with sines, cosines or quotients, in the user's own variables."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np
import sympy

from pysos.descent import LocalProblem, step_into_set
from pysos.rationals import as_rational, with_rationals

#: Points are checked with this many digits, which leaves room to meet the equalities within `_ON_EQUALITY`.
_DIGITS, _ON_EQUALITY = 60, 1e-40
#: A minimizer with a coordinate beyond `_REMOTE` is tested for being one. Beyond `_FAR` it is dropped.
_REMOTE, _FAR = 100, 1e12
#: The relative step of a central difference: about the cube root of the precision of a double.
_DIFFERENCE = 1e-5


class _Expressions:
    """Sympy expressions as `pysos.descent.Functions`. Second derivatives are only estimated."""

    degree = 2

    def __init__(self, parts: Sequence[sympy.Expr], variables: Sequence[sympy.Symbol]):
        # Only names of our own reach the code that sympy writes.
        plain = sympy.symbols(f"v:{len(variables)}")
        renamed = [part.xreplace(dict(zip(variables, plain))) for part in parts]
        self.height = len(parts)
        self._values = sympy.lambdify(plain, [part.evalf(17) for part in renamed])
        self._slopes = sympy.lambdify(plain, [part.diff(v).evalf(17) for part in renamed for v in plain])

    def at(self, x: np.ndarray) -> np.ndarray:
        return np.array(self._values(*x), dtype=float)

    def noise(self, x: np.ndarray) -> np.ndarray:
        return 1e-15 * (np.abs(self.at(x)) + np.abs(self.taylor(x)) @ np.abs(x))

    def taylor(self, x: np.ndarray, order: int = 1) -> np.ndarray:
        if order == 1:
            return np.array(self._slopes(*x), dtype=float).reshape(self.height, len(x))
        steps = np.diag(_DIFFERENCE * (1 + np.abs(x)))
        changes = [(self.taylor(x + h) - self.taylor(x - h))[:, k] / (2 * h[k]) for k, h in enumerate(steps)]
        return np.column_stack(changes) / 2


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
        objective, conditions = (
            _Expressions(self._parts[:1], variables),
            _Expressions(self._parts[1:], variables),
        )
        self._local = LocalProblem.without_box(objective, conditions, len(above), len(variables))

    def _precise(self, point: Sequence[sympy.Rational]) -> list[sympy.Rational] | None:
        """Evaluate p and the conditions, or return None where one is not defined."""
        at = dict(zip(self._variables, point))
        values = [part.xreplace(at) for part in self._parts]
        values = [value if value.is_Rational else value.evalf(_DIGITS) for value in values]
        return list(map(as_rational, values)) if all(v.is_Rational or v.is_Float for v in values) else None

    def _checked(self, x: np.ndarray) -> FeasiblePoint | None:
        """Move a point that is nearly in the set into it, by Newton steps on precise residuals."""
        is_equality = self._local.is_equality
        point, active = tuple(map(as_rational, x.round(14).tolist())), is_equality.copy()
        simple = (v.limit_denominator(1000) for v in point)
        point = tuple(s if abs(s - v) < 1e-12 else v for s, v in zip(simple, point))
        J = self._local.conditions.taylor(x)
        norms = np.abs(J).max(axis=1, initial=1e-300)
        margin = 1e-14 * (1 + np.abs(x).max())
        for _ in range(8):
            if (values := self._precise(point)) is None or not np.isfinite(J).all():
                return None
            left = np.array(values[1:], dtype=float) / norms
            if np.where(is_equality, np.abs(left) < _ON_EQUALITY, left >= 0).all():
                return FeasiblePoint(values[0], point)
            if (step := step_into_set(J / norms[:, None], left, is_equality, active, margin)) is None:
                return None
            point = tuple(v + as_rational(d) for v, d in zip(point, step.tolist()))
        return None

    def minima(
        self, starts: Iterable[np.ndarray], wrap: Callable[[np.ndarray], np.ndarray]
    ) -> list[FeasiblePoint]:
        """Return the points of the set among the starts, and among the ends of descents from them."""
        with np.errstate(all="ignore"):
            points = [
                wrap(x) for start in starts for x in (start, self._local.descend(start)) if x is not None
            ]
            distinct = {x.round(9).tobytes(): x for x in points[::-1] if np.abs(x).max() < _FAR}
            return [point for x in distinct.values() if (point := self._checked(x))]

    def falls_beyond(self, point: FeasiblePoint) -> bool:
        """Whether p is lower with the large coordinates doubled, as when no point is least."""
        x = point.floats
        with np.errstate(all="ignore"):
            further = self._checked(np.where(np.abs(x) > _REMOTE, 2 * x, x))
        return np.abs(x).max() > _REMOTE and further is not None and further.value < point.value

    def value(self, x: np.ndarray) -> float:
        """Return p in floating point."""
        with np.errstate(all="ignore"):
            return float(self._local.p.at(x)[0])
