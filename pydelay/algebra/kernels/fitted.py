"""Kernels in floating point that are no polynomials, such as those of a solved operator's inverse.

A kernel is a product L(s) R(theta) of matrix functions of one variable each. Such a *factor* is a
PolyMatrix, or a Legendre series on panels that is exact to rounding.
"""

from __future__ import annotations

import uuid
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple
from weakref import WeakValueDictionary

import numpy as np
import sympy
from numpy.polynomial import legendre

from pydelay.algebra.kernels.protocol import Kernel
from pydelay.legendre import gauss
from pydelay.symbols import s, theta
from pydelay.systems.measure import Piecewise
from pysos import ModelError, PolyMatrix

#: The coefficients that resolve the inverse of a matrix that changes by 40% on a panel.
_ORDER = 22
#: A matrix counts as singular if its inverse needs a panel narrower than this share of the delay, some
#: hundred roundoffs, or more panels than this.
_NARROWEST, _MOST_PANELS = 2.0**-44, 2000


class Factor(NamedTuple):
    """A matrix function of one variable."""

    variable: sympy.Symbol
    function: PolyMatrix | Piecewise

    @property
    def shape(self) -> tuple[int, ...]:
        """The numbers of rows and columns."""
        function = self.function
        return function.shape if isinstance(function, PolyMatrix) else function.coefficients.shape[2:]

    @property
    def order(self) -> int:
        """The number of coefficients on a panel."""
        return self.function.degree() + 1 if isinstance(self.function, PolyMatrix) else self.function.order

    @property
    def edges(self) -> np.ndarray:
        """The ends of the panels; none for a polynomial."""
        return np.zeros(0) if isinstance(self.function, PolyMatrix) else self.function.edges

    def values(self, points: np.ndarray) -> np.ndarray:
        """Evaluate at a flat array of points."""
        if isinstance(self.function, PolyMatrix):
            return self.function.to_array({self.variable: points})
        return self.function.left(points)

    def transposed(self) -> Factor:
        """Return the transpose."""
        if isinstance(self.function, PolyMatrix):
            return Factor(self.variable, self.function.T)
        return _series(self.variable, self.edges, self.function.coefficients.swapaxes(2, 3))

    def derivative(self) -> Factor:
        """Return the derivative."""
        if isinstance(self.function, PolyMatrix):
            return Factor(self.variable, self.function.diff(self.variable))
        rates = (2 / np.diff(self.edges))[:, None, None, None]
        return _series(self.variable, self.edges, legendre.legder(self.function.coefficients, axis=1) * rates)

    def nodes(self, delay: float) -> tuple[np.ndarray, np.ndarray]:
        """Return points and weights that integrate it over [-delay, 0]."""
        edges = np.union1d([-delay, 0.0], self.edges.clip(-delay, 0))
        (nodes, weights), halves = gauss(self.order // 2 + 1), np.diff(edges)[:, None] / 2
        return (edges[1:, None] + halves * (nodes - 1)).ravel(), (halves * weights).ravel()

    def integral(self, delay: float) -> np.ndarray:
        """Integrate from -delay to 0."""
        points, weights = self.nodes(delay)
        return np.tensordot(weights, self.values(points), 1)


def _series(variable: sympy.Symbol, edges: np.ndarray, coefficients: np.ndarray) -> Factor:
    return Factor(variable, Piecewise(edges, coefficients, np.eye(coefficients.shape[3])))


def _fit(
    variable: sympy.Symbol, values: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, order: int
) -> Factor:
    coefficients = Piecewise.fit(values, edges, order, np.eye(0)).coefficients
    sizes = np.abs(coefficients)
    needed = np.flatnonzero((sizes > 1e-14 * sizes.max(axis=1, keepdims=True)).any(axis=(0, 2, 3)))
    return _series(variable, edges, coefficients[:, : needed.max(initial=0) + 1])


def product(left: Factor, right: Factor) -> Factor:
    """Multiply two functions of one variable; either may be a constant in another."""
    variable = left.variable if left.order > 1 or len(left.edges) else right.variable
    if isinstance(left.function, PolyMatrix) and isinstance(right.function, PolyMatrix):
        return Factor(variable, left.function @ right.function)
    edges, order = np.union1d(left.edges, right.edges), left.order + right.order - 1
    return _fit(variable, lambda points: left.values(points) @ right.values(points), edges, order)


def joined(parts: Sequence[Factor], axis: int | None) -> Factor:
    """Set functions of one variable side by side (axis 1), above each other (0), or add them (None)."""
    variable, edges = parts[0].variable, reduce(np.union1d, [part.edges for part in parts])
    if not len(edges):
        functions = [part.function for part in parts]
        rows = [functions] if axis else [[function] for function in functions]
        return Factor(variable, PolyMatrix.sum(functions) if axis is None else PolyMatrix.block(rows))

    def values(points: np.ndarray) -> np.ndarray:
        each = [part.values(points) for part in parts]
        return np.sum(each, axis=0) if axis is None else np.concatenate(each, axis + 1)

    return _fit(variable, values, edges, max(part.order for part in parts))


def constant(matrix: np.ndarray, variable: sympy.Symbol = s) -> Factor:
    """Return a constant function."""
    return Factor(variable, PolyMatrix(matrix))


def reciprocal(factor: Factor, delay: float, name: str) -> Factor:
    """Invert a function point by point, on panels that are halved until it is nearly constant on each."""
    edges = np.union1d([-delay, 0.0], factor.edges.clip(-delay, 0))
    places = (1 - np.cos(np.linspace(0, np.pi, 4 * factor.order + 1))) / 2
    while len(edges) < _MOST_PANELS and np.diff(edges).min() > _NARROWEST * delay:
        points = edges[:-1, None] + np.diff(edges)[:, None] * places
        values = factor.values(points.ravel()).reshape(*points.shape, *factor.shape)
        try:
            changes = np.linalg.eigvals(np.linalg.solve(values[:, [len(places) // 2]], values)) - 1
        except np.linalg.LinAlgError:
            break
        if not (rough := np.abs(changes).max(axis=(1, 2)) > 0.4).any():
            if factor.order == 1 and not len(factor.edges):
                return constant(np.linalg.inv(values[0, 0]), factor.variable)
            order = _ORDER + factor.order
            return _fit(factor.variable, lambda at: np.linalg.inv(factor.values(at)), edges, order)
        edges = np.union1d(edges, (edges[1:] + edges[:-1])[rough] / 2)
    raise ModelError(f"the operator has no bounded inverse: {name} is singular within [-{delay:g}, 0]")


@dataclass(frozen=True, eq=False)
class Fitted:
    """The product of its factors, whose variables are distinct. It mixes with arrays and PolyMatrix."""

    factors: tuple[Factor, ...]

    @staticmethod
    def of(kernel: Kernel) -> Fitted:
        """Write a kernel without unknowns as a product, in the order s, any inner variable, theta."""
        if isinstance(kernel, Fitted):
            return kernel
        matrix = PolyMatrix(kernel)
        first, *rest = sorted(matrix.variables, key=lambda v: (v == theta) - (v == s)) or [s]
        if not rest:
            return Fitted((Factor(first, matrix),))
        layout = (first, matrix._terms.bases[first], matrix.degree(first) + 1)
        members = PolyMatrix(np.eye(layout[2] * matrix.shape[0])).series(rows=layout)
        return Fitted((Factor(first, members), Factor(rest[0], matrix.coefficients(rows=layout))))

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns."""
        return self.factors[0].shape[0], self.factors[-1].shape[1]

    @property
    def variables(self) -> tuple[sympy.Symbol, ...]:
        """The variables that it depends on."""
        return tuple(f.variable for f in self.factors if f.order > 1 or len(f.edges))

    @property
    def T(self) -> Fitted:
        """The transpose."""
        return Fitted(tuple(factor.transposed() for factor in reversed(self.factors)))

    def __matmul__(self, other: Fitted) -> Fitted:
        factors = [self.factors[0]]
        for factor in (*self.factors[1:], *other.factors):
            if len({*Fitted((factors[-1], factor)).variables}) < 2:
                factor = product(factors.pop(), factor)
            factors.append(factor)
        return Fitted(tuple(factors))

    def split(self, first: sympy.Symbol = s, second: sympy.Symbol = theta) -> tuple[Factor, Factor]:
        """Return L(first) and R(second), whose product it is."""
        if len(self.factors) == 2:
            return self.factors[0], self.factors[1]
        if self.variables == (first,):
            return self.factors[0], constant(np.eye(self.shape[1]), second)
        return constant(np.eye(self.shape[0]), first), self.factors[0]._replace(variable=second)

    @staticmethod
    def sum(parts: Sequence[Fitted]) -> Fitted:
        """Add kernels in s and theta."""
        used = {variable for part in parts for variable in part.variables} or {s}
        if len(used) == 1:
            return Fitted(
                (joined([part.factors[0]._replace(variable=next(iter(used))) for part in parts], None),)
            )
        left, right = zip(*(part.split() for part in parts))
        return Fitted((joined(left, 1), joined(right, 0)))

    def renamed(self, names: Mapping[sympy.Symbol, sympy.Symbol]) -> Fitted:
        """Rename variables, all at once."""
        return Fitted(
            tuple(
                Factor(names.get(v, v), f.subs(names) if isinstance(f, PolyMatrix) else f)
                for v, f in self.factors
            )
        )

    def _changed(self, variable: sympy.Symbol, change: Callable[[Factor], Factor]) -> Fitted:
        parts = (Fitted((change(f) if f.variable == variable else f,)) for f in self.factors)
        return reduce(Fitted.__matmul__, parts)

    def at(self, variable: sympy.Symbol, value: float) -> Fitted:
        """Evaluate at one value of a variable."""
        return self._changed(variable, lambda factor: constant(factor.values(np.array([value]))[0]))

    def diff(self, variable: sympy.Symbol) -> Fitted:
        """Differentiate."""
        if variable not in self.variables:
            return Fitted.of(np.zeros(self.shape))
        return self._changed(variable, Factor.derivative)

    def integral(self, variable: sympy.Symbol, delay: float) -> Fitted:
        """Integrate from -delay to 0."""
        if variable not in self.variables:
            return self @ Fitted.of(delay * np.eye(self.shape[1]))
        return self._changed(variable, lambda factor: constant(factor.integral(delay)))

    def sampled(self, points: Mapping[sympy.Symbol, np.ndarray]) -> np.ndarray:
        """Evaluate on a grid of s and theta, which are the first two axes."""
        left, right = self.split()
        return left.values(points[s])[:, None] @ right.values(points[theta])

    def simplest(self) -> Fitted | PolyMatrix:
        """Return a PolyMatrix if every factor is a polynomial, and else the kernel itself."""
        if any(len(factor.edges) for factor in self.factors):
            return self
        return reduce(PolyMatrix.__matmul__, (PolyMatrix(factor.function) for factor in self.factors))

    def to_sympy(self) -> sympy.ImmutableMatrix:
        """Return a matrix of functions that turn into numbers where their argument does."""
        return sympy.ImmutableMatrix(reduce(lambda a, b: a * b, map(_symbolic, self.factors)))

    def __repr__(self) -> str:
        return f"<{self.shape[0]}x{self.shape[1]} function of {', '.join(map(str, self.variables))}>"


#: The functions that `_entry` has made, so that a pickled one comes back as itself.
_ENTRIES: WeakValueDictionary[str, type[sympy.Function]] = WeakValueDictionary()


def _restored(series: Piecewise, name: str, at: sympy.Expr) -> sympy.Expr:
    return _entry(series, name)(at)


def _entry(series: Piecewise, name: str = "") -> type[sympy.Function]:
    """Return a sympy function with the values of a scalar series."""
    name = name or f"f_{uuid.uuid4().hex[:8]}"

    def values(points: float | np.ndarray) -> np.ndarray:
        return series(points)[..., 0, 0]

    def fdiff(self: sympy.Function, argindex: int = 1) -> sympy.Expr:
        return _symbolic(Factor(s, series).derivative())[0, 0].subs(s, self.args[0])

    members = {
        "eval": classmethod(lambda _, at: sympy.Float(float(values(float(at)))) if at.is_number else None),
        "_imp_": staticmethod(values),
        "fdiff": fdiff,
        "__reduce_ex__": lambda self, _: (_restored, (series, name, *self.args)),
    }
    return _ENTRIES.setdefault(name, type(name, (sympy.Function,), members))


def _symbolic(factor: Factor) -> sympy.Matrix:
    if isinstance(series := factor.function, PolyMatrix):
        return series[:, :].to_sympy()

    def entry(i: int, j: int) -> sympy.Expr:
        own = series.coefficients[:, :, [int(i)]][..., [int(j)]]
        return _entry(replace(series, coefficients=own, right=np.eye(1)))(factor.variable) if own.any() else 0

    return sympy.Matrix(*factor.shape, entry)
