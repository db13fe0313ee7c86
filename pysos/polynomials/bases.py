"""Bases of polynomials in one variable."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial
from numpy.typing import ArrayLike

from pysos.arguments import choice
from pysos.errors import ModelError

_FAMILIES: dict[str, tuple[Callable[..., np.ndarray], ...]] = {
    "monomial": (polynomial.polyvander, polynomial.polyder, polynomial.polyint),
    "legendre": (legendre.legvander, legendre.legder, legendre.legint),
    "chebyshev": (chebyshev.chebvander, chebyshev.chebder, chebyshev.chebint),
}


@dataclass(frozen=True)
class Basis:
    """A basis of the polynomials in one variable.

    Parameters
    ----------
    kind : {"monomial", "legendre", "chebyshev"}
        The family. Its members equal 1 at the right end of the interval.
    interval : (float, float)
        The interval that is mapped to [-1, 1].

    Examples
    --------
    >>> Basis("legendre", (-2, 0)).values(0.0, 2)
    array([1., 1., 1.])
    """

    kind: str = "monomial"
    interval: tuple[float, float] = (-1.0, 1.0)

    def __post_init__(self) -> None:
        choice("basis", self.kind, tuple(_FAMILIES))
        try:
            low, high = map(float, self.interval)
        except (TypeError, ValueError):
            low = high = math.nan
        if not -math.inf < low < high < math.inf:
            raise ModelError(f"interval must be two finite numbers, the lower first, not {self.interval!r}")
        object.__setattr__(self, "interval", (low, high))

    def values(self, points: ArrayLike, degree: int) -> np.ndarray:
        """Evaluate the members up to `degree`; they run along a new last axis."""
        low, high = self.interval
        mapped = (2 * np.asarray(points, dtype=float) - (low + high)) / (high - low)
        return _FAMILIES[self.kind][0](mapped, degree).reshape((*mapped.shape, degree + 1))


MONOMIAL = Basis()


def as_basis(basis: Basis | str) -> Basis:
    """Accept a family's name for its basis on [-1, 1]."""
    return basis if isinstance(basis, Basis) else Basis(basis)


@lru_cache(maxsize=1024)
def derivative(basis: Basis, degree: int) -> np.ndarray:
    """Return the matrix that differentiates a column of coefficients."""
    low, high = basis.interval
    return _FAMILIES[basis.kind][1](np.eye(degree + 1)) * (2 / (high - low))


@lru_cache(maxsize=1024)
def antiderivative(basis: Basis, degree: int) -> np.ndarray:
    """Return a matrix that integrates a column of coefficients."""
    low, high = basis.interval
    return _FAMILIES[basis.kind][2](np.eye(degree + 1)) * ((high - low) / 2)


@lru_cache(maxsize=65536)
def product(kind: str, i: int, j: int) -> tuple[tuple[int, float], ...]:
    """Expand the product of members `i` and `j` into (member, weight) pairs."""
    if kind == "monomial" or i == 0 or j == 0:
        return ((i + j, 1.0),)
    if kind == "chebyshev":
        return ((i + j, 0.5), (abs(i - j), 0.5))

    def central(k: int) -> int:
        return math.comb(2 * k, k)

    # Adams' formula, in integers so that each weight is rounded once.
    return tuple(
        (
            i + j - 2 * r,
            (central(i - r) * central(r) * central(j - r) * (2 * (i + j - 2 * r) + 1))
            / (central(i + j - r) * (2 * (i + j - r) + 1)),
        )
        for r in range(min(i, j) + 1)
    )


def _recurrence(basis: Basis, k: int) -> tuple[Fraction, Fraction, Fraction]:
    """Return (up, level, down) with x p[k] = up p[k+1] + level p[k] + down p[k-1]."""
    low, high = map(Fraction, basis.interval)
    if basis.kind == "monomial" or k == 0:
        up = Fraction(1)
    else:
        up = Fraction(1, 2) if basis.kind == "chebyshev" else Fraction(k + 1, 2 * k + 1)
    radius = (high - low) / 2
    return radius * up, (high + low) / 2, radius * (1 - up)


@lru_cache(maxsize=256)
def conversion(source: Basis, target: Basis, degree: int) -> np.ndarray:
    """Return `exact_conversion` rounded to floats."""
    return exact_conversion(source, target, degree).astype(float)


@lru_cache(maxsize=256)
def exact_conversion(source: Basis, target: Basis, degree: int) -> np.ndarray:
    """Return the matrix of fractions whose column k is member k of `source`, written in `target`."""
    table = np.full((degree + 1, degree + 1), Fraction(0), dtype=object)
    table[0, 0] = Fraction(1)
    steps = [_recurrence(target, j) for j in range(degree)]
    for k in range(degree):
        up, level, down = _recurrence(source, k)
        column = -level * table[:, k] - down * table[:, k - 1]
        for j in range(k + 1):
            column[j + 1] += steps[j][0] * table[j, k]
            column[j] += steps[j][1] * table[j, k]
            column[j - 1] += steps[j][2] * table[j, k]
        table[:, k + 1] = column / up
    return table
