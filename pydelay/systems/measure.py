"""Matrix-valued measures on the past: point delays, and kernels that are piecewise polynomial."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.polynomial.legendre import legder

from pydelay import legendre

#: Two delays that differ by no more than this share are taken for one, unless their identities differ.
SAME_DELAY = 1e-14


class Delay(float):
    """A length of time that equals only a delay of the same `identity`.

    Terms whose delays are plain floats add up when those are equal. Terms with this one stay apart from all
    others through every connection, so that the delay can then be given a range.
    """

    identity: int

    def __new__(cls, value: float, identity: int) -> Delay:
        """Return the delay of this length and this identity."""
        delay = super().__new__(cls, value)
        delay.identity = identity
        return delay

    def __reduce__(self) -> tuple[type, tuple[float, int]]:
        return Delay, (float(self), self.identity)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Delay) and (float(self), self.identity) == (float(other), other.identity)

    def __ne__(self, other: object) -> bool:
        return not self == other

    def __hash__(self) -> int:
        return hash((float(self), self.identity))

    def __repr__(self) -> str:
        return f"Delay({float(self)!r}, {self.identity!r})"


def identity_of(delay: float) -> int | None:
    """Return the identity of a delay, or None if it is known by its value alone."""
    return delay.identity if isinstance(delay, Delay) else None


def named(value: float, identity: int | None) -> float:
    """Return a delay with an identity, or a plain one if that is None."""
    return value if identity is None else Delay(value, identity)


def same_delays(delays: Sequence[float]) -> dict[float, list[int]]:
    """Group the places of delays that have one identity and differ only by rounding, the shortest first."""
    groups: dict[float, list[int]] = {}
    latest: dict[int | None, float] = {}
    for place in sorted(range(len(delays)), key=delays.__getitem__):
        delay = delays[place]
        first = latest.setdefault(identity_of(delay), delay)
        if delay > first * (1 + SAME_DELAY):
            first = latest[identity_of(delay)] = delay
        groups.setdefault(first, []).append(place)
    return groups


@dataclass(frozen=True, eq=False)
class Piecewise:
    """A matrix function of s: on each panel a Legendre series, times the constant matrix `right`."""

    edges: np.ndarray
    coefficients: np.ndarray
    right: np.ndarray
    #: The identity of the delay over which the kernel is spread, if that has one.
    identity: int | None = None

    @staticmethod
    def fit(
        function: Callable[[np.ndarray], np.ndarray], edges: np.ndarray, order: int, right: np.ndarray
    ) -> Piecewise:
        """Interpolate a function of an array of points at the Gauss nodes of each panel."""
        values = function(legendre.quadrature(edges[:-1], edges[1:], order)[0])
        values = values.reshape(len(edges) - 1, order, *values.shape[1:])
        return Piecewise(edges, np.einsum("kq,pqab->pkab", legendre.interpolation(order), values), right)

    @property
    def delay(self) -> float:
        """How far into the past the kernel reaches."""
        return named(-float(self.edges[0]), self.identity)

    @property
    def order(self) -> int:
        """The number of coefficients on a panel."""
        return self.coefficients.shape[1]

    def left(self, points: np.ndarray) -> np.ndarray:
        """Evaluate the series alone at a flat array of points."""
        panel = np.clip(np.searchsorted(self.edges, points) - 1, 0, len(self.edges) - 2)
        members = legendre.values(points - self.edges[panel + 1], np.diff(self.edges)[panel], self.order)
        values = np.empty((len(points), *self.coefficients.shape[2:]))
        for k in np.unique(panel):
            values[panel == k] = np.tensordot(members[panel == k], self.coefficients[k], 1)
        return values

    def __call__(self, s: Any) -> np.ndarray:
        """Evaluate at a point of the interval, or at an array of them; the matrix fills the last two axes."""
        points, (low, high) = np.asarray(s, dtype=float), self.edges[[0, -1]]
        if not (np.abs(points - np.clip(points, low, high)) <= 1e-9 * (high - low)).all():
            raise ValueError(f"s must lie in [{low:g}, {high:g}]")
        values = self.left(points.ravel()) @ self.right
        return values.reshape(*points.shape, *values.shape[1:])

    def __repr__(self) -> str:
        shape = f"{self.coefficients.shape[2]}x{self.right.shape[1]}"
        return f"<{shape} function on [{self.edges[0]:g}, {self.edges[-1]:g}], {len(self.edges) - 1} panels>"

    def laplace(self, points: np.ndarray) -> np.ndarray:
        """Return the integral of the function times exp(point s), for each point."""
        return self.left_laplace(points) @ self.right

    def left_laplace(self, points: np.ndarray) -> np.ndarray:
        """Return the integral of the series alone times exp(point s), for each point."""
        halves = np.diff(self.edges) / 2
        weights = legendre.laplace(points[:, None] * halves, self.order)
        weights *= (halves * np.exp(points[:, None] * self.edges[1:]))[..., None]
        return np.tensordot(weights, self.coefficients, 2)

    def masses(self, cuts: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray]:
        """Return a quadrature rule for the kernel: nodes, and the weighted values of `left` at them.

        It integrates the kernel against functions that are polynomials of this degree between the `cuts`.
        """
        edges = np.union1d(self.edges, cuts[(cuts > self.edges[0]) & (cuts < self.edges[-1])])
        # On many narrow pieces the kernel is nearly a polynomial of low degree.
        narrow = (
            np.diff(edges) * self.order**2 < np.diff(self.edges)[np.searchsorted(self.edges, edges[1:]) - 1]
        )
        rules = [
            legendre.quadrature(edges[:-1][chosen], edges[1:][chosen], (order + degree) // 2 + 1)
            for chosen, order in ((narrow, min(self.order, 8)), (~narrow, self.order))
        ]
        nodes, weights = map(np.concatenate, zip(*rules))
        return nodes, self.left(nodes) * weights[:, None, None]


@dataclass(frozen=True, eq=False)
class Measure:
    """The map from a history x to sum M x(t - delay) + sum of the integrals of K(s) x(t + s)."""

    shape: tuple[int, int]
    points: tuple[tuple[float, np.ndarray], ...] = ()
    kernels: tuple[Piecewise, ...] = ()

    def __post_init__(self) -> None:
        merged: dict[float, Any] = {}
        for delay, matrix in self.points:
            merged[delay] = merged.get(delay, 0) + matrix
        object.__setattr__(self, "points", tuple((d, merged[d]) for d in sorted(merged) if merged[d].any()))
        object.__setattr__(
            self, "kernels", tuple(k for k in self.kernels if k.coefficients.any() and k.right.any())
        )

    def __add__(self, other: Measure) -> Measure:
        return Measure(self.shape, self.points + other.points, self.kernels + other.kernels)

    @property
    def span(self) -> float:
        """The longest delay."""
        return max([0.0, *(delay for delay, _ in self.points), *(-float(k.edges[0]) for k in self.kernels)])

    def between(self, left: np.ndarray, right: np.ndarray) -> Measure:
        """Multiply by constant matrices on both sides."""
        return Measure(
            (len(left), right.shape[1]),
            tuple((delay, left @ matrix @ right) for delay, matrix in self.points),
            tuple(
                replace(k, coefficients=left @ k.coefficients, right=k.right @ right) for k in self.kernels
            ),
        )

    def part(self, rows: slice | np.ndarray, columns: slice | np.ndarray) -> Measure:
        """Select rows and columns."""
        return Measure(
            (len(np.arange(self.shape[0])[rows]), len(np.arange(self.shape[1])[columns])),
            tuple((delay, matrix[rows][:, columns]) for delay, matrix in self.points),
            tuple(
                replace(k, coefficients=k.coefficients[:, :, rows], right=k.right[:, columns])
                for k in self.kernels
            ),
        )

    @property
    def now(self) -> np.ndarray:
        """The matrix with no delay."""
        return sum((matrix for delay, matrix in self.points if not delay), np.zeros(self.shape))

    @property
    def past(self) -> Measure:
        """The terms with a delay: all but `now`."""
        return replace(self, points=tuple(point for point in self.points if point[0]))

    def pattern(self) -> np.ndarray:
        """Tell which entries are not zero."""
        spread = ((k.coefficients @ k.right).any(axis=(0, 1)) for k in self.kernels)
        return np.any([np.zeros(self.shape, bool), *(M != 0 for _, M in self.points), *spread], axis=0)

    def terms(self) -> list[Measure]:
        """Return each point delay and each kernel as a measure of its own."""
        points = [Measure(self.shape, (point,)) for point in self.points]
        return points + [Measure(self.shape, (), (kernel,)) for kernel in self.kernels]

    def longest_delays(self) -> np.ndarray:
        """Return the longest delay of each entry, or minus infinity where the entry is zero."""
        delays = np.full(self.shape, -np.inf)
        for term in self.terms():
            delays = np.where(term.pattern(), np.maximum(delays, term.span), delays)
        return delays

    def transposed(self) -> Measure:
        """Transpose every matrix."""
        kernels = []
        for k in self.kernels:
            used = k.coefficients.any(axis=(0, 1, 3))
            turned = (k.coefficients[:, :, used] @ k.right).swapaxes(2, 3)
            kernels.append(replace(k, coefficients=turned, right=np.eye(self.shape[0])[used]))
        return Measure(self.shape[::-1], tuple((delay, M.T) for delay, M in self.points), tuple(kernels))

    def rate_of_change(self) -> Measure:
        """Return the measure of the time derivative of the kernels' terms, by integration by parts."""
        points, kernels = [], []
        for k in self.kernels:
            highs = k.coefficients.sum(axis=1) @ k.right
            lows = np.tensordot(legendre.signs(k.order), k.coefficients, (0, 1)) @ k.right
            points += [*zip((0.0 - k.edges[1:]).tolist(), highs), *zip((-k.edges[:-1]).tolist(), -lows)]
            slopes = legder(k.coefficients, axis=1) * (-2 / np.diff(k.edges))[:, None, None, None]
            kernels.append(replace(k, coefficients=slopes))
        return Measure(self.shape, tuple(points), tuple(kernels))

    def slowed(self, factor: float) -> Measure:
        """Stretch time by a factor: multiply every delay by it, and keep each kernel's integral."""
        kernels = (
            replace(k, edges=k.edges * factor, coefficients=k.coefficients / factor) for k in self.kernels
        )
        points = ((named(delay * factor, identity_of(delay)), matrix) for delay, matrix in self.points)
        return Measure(self.shape, tuple(points), tuple(kernels))

    def laplace(self, points: np.ndarray) -> np.ndarray:
        """Return the transfer matrix at each of a flat array of complex points."""
        matrices = np.array([matrix for _, matrix in self.points]).reshape(len(self.points), *self.shape)
        result = np.tensordot(np.exp(-np.outer(points, [delay for delay, _ in self.points])), matrices, 1)
        if self.kernels:
            # One product for all kernels and points is many times faster than one for each.
            left = np.concatenate([kernel.left_laplace(points) for kernel in self.kernels], axis=2)
            result = result + np.tensordot(left, np.vstack([kernel.right for kernel in self.kernels]), 1)
        return result

    def masses(self, cuts: np.ndarray, degree: int) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """Yield a quadrature rule for each term: nodes s, a left factor for each, and one right factor."""
        for delay, matrix in self.points:
            used = matrix.any(axis=0)
            yield np.array([-delay]), matrix[None][:, :, used], np.eye(self.shape[1])[used]
        for kernel in self.kernels:
            yield *kernel.masses(cuts, degree), kernel.right

    def magnitude(self) -> np.ndarray:
        """Return a bound on each entry of the transfer matrix in the right half plane."""
        terms = (np.abs(left).sum(axis=0) @ np.abs(right) for _, left, right in self.masses(np.zeros(0), 0))
        return sum(terms, np.zeros(self.shape))
