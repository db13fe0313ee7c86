"""Bessel's inequality: bounding the integral of phi' S phi from below by a form in the moments of phi.

In any inner product, a function is at least as long as its projection on a subspace. `Weight.bound` takes
each Bernstein polynomial of S for the weight of an inner product, and projects on polynomials. That is
linear in S, so it gives LMIs. `Weight.sharp_bound` takes S itself, and is the best bound that there is; it
is not linear in S, so it serves only to check numbers. For a constant S the first is the Bessel-Legendre
inequality, and `projector` is its projection in exact arithmetic, for the LMIs that are shown in symbols.
"""

from __future__ import annotations

from functools import cache
from typing import NamedTuple

import numpy as np
import sympy

from pydelay import legendre
from pydelay.lmi import bernstein
from pydelay.symbols import s, theta
from pysos import Basis, PolyMatrix

#: S counts as singular if it needs panels narrower than this share of its interval, which is a few hundred
#: roundings, or so many panels. Each point where S is nearly singular needs fewer than 200.
_NARROWEST, _MOST_PANELS = 2.0**-44, 2000
#: On a panel, S differs from a constant matrix by at most this share of it.
_VARIATION = 0.4
#: With that variation, these Gauss nodes beyond the polynomials' degree integrate S^-1 to rounding.
_EXTRA_NODES = 18


def polynomial(degree: int, variable: sympy.Symbol) -> sympy.Expr:
    """Return the shifted Legendre polynomial P_k of [-1, 0], exactly."""
    return sympy.expand(sympy.legendre(degree, 2 * variable + 1))


def dual_polynomial(degree: int, variable: sympy.Symbol) -> sympy.Expr:
    """Return P_k over its squared norm. Its integral against a function is that function's coefficient."""
    return (2 * degree + 1) * polynomial(degree, variable)


def projector(count: int) -> sympy.Expr:
    """Return the kernel of the orthogonal projection on the polynomials of degree below `count`, on [-1, 0].

    For a constant semidefinite S, the integral of phi' S phi is at least the double integral of this kernel
    times phi(s)' S phi(theta). That bound is the one of ``projections(0, count)``.
    """
    return sympy.Add(*(dual_polynomial(k, s) * polynomial(k, theta) for k in range(count)))


@cache
def projections(order: int, count: int) -> np.ndarray:
    """Return T[k] such that the integral of w_k phi^2 is at least xi' T[k] xi.

    The w_k are the Bernstein polynomials of degree `order`, and xi holds count + order orthonormal moments.
    The bound is the squared norm, with weight w_k, of phi's projection on the polynomials of degree below
    `count`. For order 0 it is the identity: the Bessel-Legendre inequality.
    """
    nodes, weights = legendre.gauss(count + order + 1)
    members = legendre.values(nodes - 1, 2.0, count + order) * legendre.near_values(2.0, count + order)
    bounds = []
    for weight in bernstein.weights(order, nodes).T:
        root = np.sqrt(weights * weight)[:, None] * members
        projected = np.linalg.qr(root[:, :count])[0].T @ root
        bounds.append(projected.T @ projected)
    return np.where(np.abs(bounds) > 1e-14, bounds, 0.0)


class Weight(NamedTuple):
    """The symmetric polynomial matrix S(s) in the integral of phi' S phi over [-length, 0].

    Its bounds are matrices on the moments of phi against the orthonormal Legendre polynomials, stacked by
    degree and then by entry.
    """

    S: PolyMatrix
    length: float

    @property
    def size(self) -> int:
        """The length of phi."""
        return self.S.shape[0]

    @property
    def degree(self) -> int:
        """The degree of S in s."""
        return self.S.degree(s)

    @property
    def basis(self) -> Basis:
        """The Legendre basis of the interval."""
        return Basis("legendre", (-self.length, 0.0))

    def coefficients(self) -> list[PolyMatrix]:
        """Return the Bernstein coefficients of S, from the far end of the interval to s = 0."""
        if not self.degree:
            return [self.S]
        stacked = self.S.coefficients(rows=(s, self.basis, self.degree + 1))
        stacked = np.kron(bernstein.from_legendre(self.degree), np.eye(self.size)) @ stacked
        return [stacked[k * self.size : (k + 1) * self.size, :] for k in range(self.degree + 1)]

    def bound(self, count: int) -> PolyMatrix:
        """Return a bound on count + degree moments, which holds if the `coefficients` are semidefinite."""
        pairs = zip(projections(self.degree, count), self.coefficients())
        return PolyMatrix.sum([PolyMatrix(T).kron(coefficient) for T, coefficient in pairs])

    def _panels(self) -> np.ndarray | None:
        """Prove a numerical S positive definite by bisection, or return None.

        The result lists the edges of panels on each of which S is nearly constant. They come out graded
        towards the points where S is small.
        """
        pending = [(-1.0, 0.0, np.array([part.to_array() for part in self.coefficients()]))]
        edges = [-1.0]
        while pending:
            low, high, table = pending.pop()
            too_fine = high - low < _NARROWEST or len(edges) > _MOST_PANELS
            if too_fine or not bernstein.are_definite(table[[0, -1]]).all():
                return None
            whiten = np.linalg.inv(np.linalg.cholesky(table[0] + table[-1]))
            if np.abs(np.linalg.eigvalsh(2 * whiten @ table @ whiten.T) - 1).max() < _VARIATION:
                edges.append(high)
                continue
            lower, upper = bernstein.halves(table, 0)
            pending += [((low + high) / 2, high, upper), (low, (low + high) / 2, lower)]
        return np.array(edges) * self.length

    def sharp_bound(self, count: int) -> np.ndarray | None:
        """Return the least value of the integral, given `count` moments; None unless S is definite.

        That is K^-1, where K is the integral of l S^-1 l' for the column l of orthonormal polynomials.
        """
        if (edges := self._panels()) is None:
            return None
        points, weights = legendre.quadrature(edges[:-1], edges[1:], count + self.degree + _EXTRA_NODES)
        inverses = np.linalg.inv(self.S.to_array({s: points})) * weights[:, None, None]
        members = legendre.values(points, self.length, count) / legendre.norms(self.length, count)
        K = np.einsum("pk,pl,pab->kalb", members, members, inverses, optimize=True)
        inverse = np.linalg.inv(K.reshape(count * self.size, -1))
        return (inverse + inverse.T) / 2
