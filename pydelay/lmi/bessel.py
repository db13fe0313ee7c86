"""The moment cone: positivity by Bessel's inequality in the Bernstein weights of S."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from pydelay.lmi.quadratic import Channel, Quadratic, bernstein
from pydelay.symbols import s
from pysos import PolyMatrix, Program


@cache
def _bessel(order: int, count: int) -> np.ndarray:
    """Return T with integral w phi^2 >= xi' T xi, for each Bernstein weight w and count + order moments xi.

    The bound is the squared norm of phi's projection on the polynomials of degree below `count`,
    in the inner product with weight w.
    """
    nodes, weights = legendre.leggauss(count + order + 1)
    members = legendre.legvander(nodes, count + order - 1) * np.sqrt(np.arange(count + order) + 0.5)
    bounds = []
    for weight in bernstein(order, nodes).T:
        root = np.sqrt(weights * weight)[:, None] * members
        projected = np.linalg.qr(root[:, :count])[0].T @ root
        bounds.append(projected.T @ projected)
    return np.where(np.abs(bounds) > 1e-14, bounds, 0.0)


def coefficients(channel: Channel) -> list[PolyMatrix]:
    """Return the Bernstein coefficients of a multiplier."""
    stacked, size = channel.bernstein(), channel.size
    return [stacked[k * size : (k + 1) * size, :] for k in range(channel.S.degree(s) + 1)]


def bessel_bound(parts: Sequence[PolyMatrix], count: int) -> PolyMatrix:
    """Bound the integral of phi' S phi by a form in moments, given semidefinite coefficients of S."""
    return PolyMatrix.sum(
        [PolyMatrix(T).kron(part) for T, part in zip(_bessel(len(parts) - 1, count), parts)]
    )


def lower(program: Program, form: Quadratic, degree: int) -> None:
    """Require S's Bernstein coefficients, and M plus their Bessel bounds, to be semidefinite."""
    counts = [max(channel.moments, degree + 1) for channel in form.channels]
    form = form.padded([count + channel.S.degree(s) for count, channel in zip(counts, form.channels)])
    diagonal = [PolyMatrix(np.zeros((form.vector_size,) * 2))]
    for channel, count in zip(form.channels, counts):
        for coefficient in (parts := coefficients(channel)):
            program.add_lmi(coefficient)
        diagonal.append(bessel_bound(parts, count))
    table = [[part if i == j else None for j in range(len(diagonal))] for i, part in enumerate(diagonal)]
    program.add_lmi(form.M + PolyMatrix.block(table), symmetrize=True)
