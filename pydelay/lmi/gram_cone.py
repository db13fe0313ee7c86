"""The Gram cone of the paper: Theorem 7 and Corollary 8, on the stacked history of Lemma 6.

A form is in the cone if it equals the integral of g(s) T(s)' M T(s), summed over g = 1 and
g = -s (s + 1), with semidefinite M and T(s) = (x, Y1(s) phi(s), integral Y2(s, t) phi(t) dt).
Y1 has degree d, and Y2 has degree d in s and 2d in t. Every channel is mapped to [-1, 0], which
changes neither its moments nor the coefficients of its multiplier.
"""

import numpy as np

from pydelay import legendre
from pydelay.lmi.lowering import LoweredForm
from pydelay.symbols import s
from pysos import Basis, PolyMatrix, Program

_UNIT = Basis("legendre", (-1.0, 0.0))


def _members(degree: int, size: int) -> PolyMatrix:
    """Return the column of orthonormal Legendre polynomials, times an identity."""
    identity = np.kron(np.diag(legendre.near_values(1.0, degree + 1)), np.eye(size))
    return PolyMatrix(identity).series(columns=(s, _UNIT, degree + 1))


def _by_degree(form: LoweredForm, side: int, count: int) -> np.ndarray:
    """Return the map to the coordinates, from the vectors and `count` moments of the stacked history."""
    width = sum(term.weight.size for term in form.integrals)
    n = side - sum(form.counts[term.slots[0]] * term.weight.size for term in form.integrals)
    change, row, column = np.zeros((side, n + count * width)), n, n
    change[:n, :n] = np.eye(n)
    for term in form.integrals:
        size, own = term.weight.size, form.counts[term.slots[0]]
        for k in range(min(own, count)):
            change[row + k * size + np.arange(size), column + k * width + np.arange(size)] = 1
        row, column = row + own * size, column + size
    return change


def require(program: Program, form: LoweredForm, degree: int) -> None:
    """Declare the two Gram matrices, and match coefficients with a form that has no derivatives."""
    M, weights = form.T.T @ form.M @ form.T, [term.weight for term in form.integrals]
    if not weights:
        program.add_lmi(M, symmetrize=True)
        return
    highest = max(max(term.projected - 1, term.weight.degree) for term in form.integrals)
    d = max(degree, (highest - 1) // 2)
    count, m = 2 * d + 3, sum(weight.size for weight in weights)
    change = _by_degree(form, M.shape[0], count)
    M, eta, n = change.T @ M @ change, np.eye(change.shape[1]), change.shape[1] - count * m
    pointwise = _members(d, m)
    integrals = PolyMatrix.block([[eta[:n]], [_members(d, (2 * d + 1) * m) @ eta[n : n + (2 * d + 1) * m]]])
    to_moments = eta[:, n:] * np.repeat(legendre.norms(1.0, count), m)
    split, matrices, multipliers = integrals.shape[0], [], []
    for g in (1, -4 * s * (s + 1)):
        gram, g = program.psd("Gram", split + pointwise.shape[0]), PolyMatrix(g, {s: _UNIT})
        matrices.append((integrals.T @ gram[:split, :split] @ (g * integrals)).integrate((s, -1.0, 0.0)))
        cross = (g * pointwise).T @ gram[split:, :split] @ integrals
        matrices.append(2 * to_moments @ cross.coefficients(rows=(s, _UNIT, count)))
        multipliers.append((g * pointwise).T @ gram[split:, split:] @ pointwise)
    diagonal = [c.S.coefficients(rows=(s, c.basis, count)).series(rows=(s, _UNIT, count)) for c in weights]
    S = PolyMatrix.block(
        [[part if i == j else None for j in range(len(diagonal))] for i, part in enumerate(diagonal)]
    )
    for difference in (PolyMatrix.sum([*matrices, -M]), PolyMatrix.sum([*multipliers, -S])):
        symmetric = difference + difference.T
        program.add_eq(symmetric.coefficients(rows=(s, _UNIT, symmetric.degree(s) + 1)))
