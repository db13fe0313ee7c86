"""The moment cone: positivity by Bessel's inequality in the Bernstein weights of S."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from pydelay.cones.quadratic import Quadratic, bernstein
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


def lower(program: Program, form: Quadratic, degree: int) -> None:
    """Require S's Bernstein coefficients, and M plus their Bessel bounds, to be semidefinite."""
    counts = [max(channel.moments, degree + 1) for channel in form.channels]
    form = form.padded([count + channel.S.degree(s) for count, channel in zip(counts, form.channels)])
    diagonal = [PolyMatrix(np.zeros((form.vector_size,) * 2))]
    for channel, count in zip(form.channels, counts):
        stacked, size, bounds = channel.bernstein(), channel.size, []
        for k, T in enumerate(_bessel(channel.S.degree(s), count)):
            coefficient = stacked[k * size : (k + 1) * size, :]
            program.add_lmi(coefficient)
            bounds.append(PolyMatrix(T).kron(coefficient))
        diagonal.append(PolyMatrix.sum(bounds))
    table = [[part if i == j else None for j in range(len(diagonal))] for i, part in enumerate(diagonal)]
    program.add_lmi(form.M + PolyMatrix.block(table), symmetrize=True)
