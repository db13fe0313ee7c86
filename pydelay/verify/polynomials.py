"""Polynomials in parameters, with balls or matrices of balls as coefficients, and their positivity.

A parameter that runs from low to high is a low + b high, for two variables a, b >= 0 with a + b = 1.
So a length that vanishes at one end is a multiple of a or of b, and all that it multiplies is exactly
zero there.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from itertools import product
from math import comb, prod
from typing import cast

import numpy as np
from flint import arb, arb_mat

from .balls import is_definite

#: The variables that are multiplied: for each, its parameter's name, and 0 for a or 1 for b.
Monomial = tuple[tuple[str, int], ...]
_MOST_BALLS, _MOST_BOXES, _MOST_HALVINGS = 10**7, 5_000, 50


class Polynomial:
    """A sum of terms. `*` multiplies scalars and matrices alike, and the empty sum is zero."""

    def __init__(self, terms: Iterable[tuple[Monomial, arb | arb_mat]] = ()):
        self.terms: dict[Monomial, arb_mat] = {}
        # A ball adds and multiplies as a matrix does.
        for key, value in cast("Iterable[tuple[Monomial, arb_mat]]", terms):
            self.terms[key] = self.terms[key] + value if key in self.terms else value

    def __add__(self, other: Polynomial) -> Polynomial:
        return Polynomial([*self.terms.items(), *other.terms.items()])

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + other * -1

    def __mul__(self, other: Polynomial | arb | int) -> Polynomial:
        right = other if isinstance(other, Polynomial) else constant(other)
        pairs = product(self.terms.items(), right.terms.items())
        return Polynomial((tuple(sorted(j + k)), u * v) for (j, u), (k, v) in pairs)

    @property
    def T(self) -> Polynomial:
        """The transpose."""
        return Polynomial((key, value.transpose()) for key, value in self.terms.items())

    @property
    def shape(self) -> tuple[int, int]:
        """That of the matrices."""
        first = next(iter(self.terms.values()))
        return first.nrows(), first.ncols()

    def centre(self) -> np.ndarray:
        """Return the matrix in the middle of the box."""
        return _array(total(constant(M) * arb(0.5 ** len(key)) for key, M in self.terms.items()).terms[()])


def _array(matrix: arb_mat) -> np.ndarray:
    return np.array(matrix.entries(), dtype=object).reshape(matrix.nrows(), matrix.ncols())


def constant(value: np.ndarray | arb_mat | arb | float) -> Polynomial:
    """Return a number or a matrix as a polynomial."""
    if isinstance(value, np.ndarray):
        value = arb_mat(value.shape[0], value.shape[1], value.ravel().tolist())
    return Polynomial([((), value if isinstance(value, arb_mat) else arb(value))])


def between(name: str, low: arb | float, high: arb | float) -> Polynomial:
    """Return what runs straight from one value to another, as a parameter crosses its range."""
    return Polynomial([(((name, 0),), arb(low)), (((name, 1),), arb(high))])


def total(parts: Iterable[Polynomial]) -> Polynomial:
    """Add."""
    return Polynomial(term for part in parts for term in part.terms.items())


def stack(parts: Sequence[Polynomial]) -> Polynomial:
    """Put matrices one below the other."""

    def entries(key: Monomial) -> list[arb]:
        return [entry for part in parts for entry in part.terms.get(key, arb_mat(*part.shape)).entries()]

    shape = sum(part.shape[0] for part in parts), parts[0].shape[1]
    return Polynomial((key, arb_mat(*shape, entries(key))) for key in {k: 0 for p in parts for k in p.terms})


def legendre(x: Polynomial, count: int) -> list[Polynomial]:
    """Return the first Legendre polynomials of a scalar."""
    found = [constant(1), x]
    for k in range(1, count - 1):
        found.append(x * found[k] * (arb(2 * k + 1) / (k + 1)) - found[k - 1] * (arb(k) / (k + 1)))
    return found[:count]


def _bernstein(matrix: Polynomial) -> np.ndarray | None:
    """Return the Bernstein coefficients, with an axis for each parameter; None if they are too many.

    Each term is multiplied by powers of a + b, until all have the same degrees.
    """
    names = sorted({name for key in matrix.terms for name, _ in key})
    powers = {key: [(key.count((name, 0)), key.count((name, 1))) for name in names] for key in matrix.terms}
    degrees = [max(map(sum, pairs)) for pairs in zip(*powers.values())]
    if prod(degree + 1 for degree in degrees) * (prod(matrix.shape) + 100) > _MOST_BALLS:
        return None
    table = np.empty([1, *(degree + 1 for degree in degrees)], dtype=object)
    table.fill(arb_mat(*matrix.shape))
    for key, value in matrix.terms.items():
        shares = [
            [(q + j, arb(comb(n - p - q, j)) / comb(n, q + j)) for j in range(n - p - q + 1)]
            for n, (p, q) in zip(degrees, powers[key])
        ]
        for choice in product(*shares):
            place = (0, *(k for k, _ in choice))
            table[place] = table[place] + value * prod(share for _, share in choice)
    return table


def _halves(table: np.ndarray, axis: int) -> list[np.ndarray]:
    """Return the coefficients on the two halves of a box, by de Casteljau's algorithm."""
    levels = [np.moveaxis(table, axis, 0)]
    while len(levels[-1]) > 1:
        levels.append((levels[-1][1:] + levels[-1][:-1]) / 2)
    sides = [level[:1] for level in levels], [level[-1:] for level in reversed(levels)]
    return [np.moveaxis(np.concatenate(side), 0, axis) for side in sides]


def is_positive(matrix: Polynomial, soft: Sequence[int] = ()) -> bool:
    """Prove a symmetric matrix positive on the whole box: definite, but for `soft` rows where they vanish.

    It lies in the convex hull of its Bernstein coefficients, and those at the corners are its values.
    """

    def is_good(coefficient: arb_mat) -> bool:
        M = _array(coefficient)
        gone = [k for k in soft if all(entry.is_zero() for entry in M[k])]
        return len(gone) == len(M) or is_definite(np.delete(np.delete(M, gone, 0), gone, 1))

    if (table := _bernstein(matrix)) is None:
        return False
    curved, pending = [axis for axis, count in enumerate(table.shape) if count > 2], [(table, 0)]
    corners = set(product(*((0, count - 1) for count in table.shape)))
    places = sorted(np.ndindex(table.shape), key=corners.__contains__)
    for _ in range(_MOST_BOXES):
        table, depth = pending.pop()
        if (bad := next((place for place in places if not is_good(table.item(place))), None)) is not None:
            if bad in corners or depth > _MOST_HALVINGS * len(curved):
                return False
            if not all(is_good(table.item(corner)) for corner in corners):
                return False
            pending += [(half, depth + 1) for half in _halves(table, curved[depth % len(curved)])]
        if not pending:
            return True
    return False
