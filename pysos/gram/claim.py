"""A claim of positivity, and the supports that the reductions read from it."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import sympy

from pysos.indexing import unique_rows
from pysos.polynomials.bases import Basis
from pysos.polynomials.terms import COLUMN, ROW, TAG, TERM, Terms


def total_degree(terms: Terms) -> int:
    """Return the largest total degree."""
    return int(terms.exponents.sum(axis=1).max())


@dataclass(frozen=True, eq=False)
class Claim:
    """The symmetric `matrix` is semidefinite where the `inequalities` are >= 0 and the `equalities` vanish.

    A matrix M(x) is treated as the scalar y' M(x) y. A *lifted* exponent lists the powers of the
    variables x, and then those of y. A member of a Gram basis has degree one in y.
    The `semidefinite` matrices get multipliers too; their minors are among the inequalities.
    """

    matrix: Terms
    inequalities: tuple[Terms, ...]
    equalities: tuple[Terms, ...]
    bases: dict[sympy.Symbol, Basis]
    semidefinite: tuple[Terms, ...] = ()

    @property
    def side(self) -> int:
        """The number of rows."""
        return self.matrix.shape[0]

    @property
    def conditions(self) -> tuple[Terms, ...]:
        """The inequalities, then the equalities."""
        return self.inequalities + self.equalities

    @property
    def is_monomial(self) -> bool:
        """Whether multiplying members adds their exponents, and scaling a variable scales them."""
        return all(basis == Basis() for basis in self.bases.values())

    def lift(self, terms: Terms, quadratic: bool) -> np.ndarray:
        """Return the lifted exponent of each entry of the matrix (`quadratic`) or of a condition."""
        in_y = np.zeros((len(terms.values), self.side), dtype=np.int64)
        for axis in (ROW, COLUMN) if quadratic else ():
            in_y[np.arange(len(in_y)), terms.index[axis]] += 1
        return np.hstack([terms.exponents_in(self.bases)[terms.index[TERM]], in_y])

    @cached_property
    def support(self) -> np.ndarray:
        """The distinct lifted exponents of the matrix."""
        return unique_rows(self.lift(self.matrix, True))[0]

    @cached_property
    def entries(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """Each coefficient's lifted exponent, value, source (0: the matrix) and unknown (0: none)."""
        parts = (self.matrix, *self.conditions)
        return (
            np.vstack([self.lift(part, k == 0) for k, part in enumerate(parts)]),
            np.concatenate([part.values for part in parts]),
            np.repeat(np.arange(len(parts)), [len(part.values) for part in parts]),
            np.concatenate([part.index[TAG] // 2 for part in parts]),
        )

    def default_degree(self) -> int:
        """Return the least degree at which every summand can reach the matrix's degree, made even."""
        even = -(-total_degree(self.matrix) // 2) * 2
        degrees = [max(even + d % 2, d) for d in map(total_degree, self.inequalities)]
        degrees += [d + d % 2 for d in map(total_degree, self.semidefinite + self.equalities)]
        return max([even, *degrees])
