"""Theorem 9: the inverse of a PQRS operator with separable kernels, in sympy."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.fitted import Fitted, reciprocal
from pydelay.algebra.operators.spaces import BaseSpace
from pydelay.identities import elimination, integrals
from pydelay.symbols import s, theta
from pysos import ModelError, PolyMatrix, indexing
from pysos.rationals import as_rational, with_rationals

_Products: TypeAlias = dict[tuple[sympy.Expr, sympy.Expr], sympy.Matrix]
_ADDITIVE = (sympy.sin, sympy.cos, sympy.sinh, sympy.cosh, sympy.Pow)


class InverseMatrices(NamedTuple):
    """The matrices of Theorem 9. `Z` lists each channel's basis; `K` is block diagonal."""

    Z: list[sympy.Matrix]
    H: sympy.Matrix
    Gamma: sympy.Matrix
    K: sympy.Matrix
    H_hat: sympy.Matrix
    Gamma_hat: sympy.Matrix
    P_hat: sympy.Matrix
    Q_hat: list[sympy.Matrix]
    S_hat: list[sympy.Matrix]
    R_hat: list[list[sympy.Matrix]]
    Q_hat_adjoint: list[sympy.Matrix]


def _by_addition_theorem(part: sympy.Expr) -> sympy.Expr:
    """Split a circular or hyperbolic function, or a power, of a(s) + b(theta)."""
    if not (isinstance(part, _ADDITIVE) and part.has_free(s) and part.has_free(theta)):
        return part
    if part.is_Pow and part.base.has_free(s, theta):
        return part
    a, b = sympy.Dummy(), sympy.Dummy()
    summands = sympy.expand(part.args[-1]).as_independent(s, as_Add=True)
    split = part.base**a * part.base**b if part.is_Pow else sympy.expand_trig(part.func(a + b))
    return split.xreplace(dict(zip((a, b), summands)))


def _separated(kernel: sympy.Matrix, name: str) -> _Products:
    """Write a kernel as a sum of f(s) g(theta) C; the keys are (f, g), both in s."""
    found: _Products = {}
    for place, entry in kernel.todok().items():
        for f, rest in integrals.separate(sympy.bottom_up(entry, _by_addition_theorem), s).items():
            if f.has_free(theta):
                raise ModelError(f"{name} must be a finite sum of products f(s) g(theta), but it has {f}")
            for g, value in integrals.separate(rest, theta).items():
                found.setdefault((f, g.xreplace({theta: s})), sympy.zeros(*kernel.shape))[place] += value
    return found


def _values(S: sympy.Matrix, point: float, name: str) -> np.ndarray:
    try:
        return np.array(S.subs(s, point).evalf(), dtype=float)
    except TypeError:
        raise ModelError(f"{name} must be real and finite, but at s = {point:g} it is not") from None


def _multiplier_inverse(S: sympy.Matrix, name: str, delay: sympy.Expr) -> sympy.Matrix:
    result = elimination.inverse(sympy.ImmutableMatrix(S), name)
    if S.free_symbols == {s} and delay.is_number and not S.has(AppliedUndef):
        if all(entry.is_polynomial(s) and all(c.is_Number for c in entry.as_poly(s).coeffs()) for entry in S):
            rational = with_rationals(S).to_DM()
            determinant = sympy.Poly(rational.domain.to_sympy(rational.det()), s)
            length = as_rational(delay if delay.is_Rational else float(delay))
            singular = determinant.count_roots(-length, 0) > 0
        else:
            points = np.linspace(-float(delay), 0, 65).tolist()
            signs = {np.sign(np.linalg.det(_values(S, point, name))) for point in points}
            singular = signs not in ({1}, {-1})
        if singular:
            raise ModelError(f"the operator has no bounded inverse: {name} is singular within [-{delay}, 0]")
    return result


def _moments(Z: sympy.Matrix, S: sympy.Matrix, S_hat: sympy.Matrix, delay: sympy.Expr) -> sympy.Matrix:
    """Return the integral of Z S^-1 Z'; by quadrature if S is a polynomial in floating point."""
    if S.has(sympy.Float) and delay.is_number and all(map(arithmetic.is_known_polynomial, (Z, S))):
        members = Fitted.of(PolyMatrix(Z))
        middle = Fitted((reciprocal(Fitted.of(PolyMatrix(S)).factors[0], float(delay), "S"),))
        return sympy.Matrix((members @ middle @ members.T).factors[0].integral(float(delay)))
    return (Z * S_hat * Z.T).applyfunc(lambda entry: integrals.integral(entry, s, delay))


def invert(
    P: sympy.Matrix,
    Q: list[sympy.Matrix],
    Q_adjoint: list[sympy.Matrix],
    S: list[sympy.Matrix],
    R: list[list[sympy.Matrix]],
    space: BaseSpace,
) -> InverseMatrices:
    """Solve [P, H; K H', I + K Gamma] (x, moments) = (y, moments of S^-1 psi) once and for all."""
    channels, n = range(len(S)), space.states
    upper = [_separated(Q[i], f"Q[{i}]") for i in channels]
    lower = [_separated(Q_adjoint[i], f"Q_adjoint[{i}]") for i in channels]
    between = [[_separated(R[i][j] / space.weight, f"R[{i}][{j}]") for j in channels] for i in channels]
    functions = []
    for i in channels:
        used = {f for part in (upper[i], lower[i], *between[i]) for f, _ in part}
        used |= {g for row in between for _, g in row[i]}
        functions.append(sorted(used or {sympy.S.One}, key=sympy.default_sort_key))
    Z = [
        sympy.Matrix.vstack(*(f * sympy.eye(size) for f in basis))
        for basis, size in zip(functions, space.sizes)
    ]
    places = [(i, f) for i in channels for f in functions[i]]

    def row_of(parts: list[_Products]) -> sympy.Matrix:
        cells = (parts[i].get((f, 1), sympy.zeros(n, space.sizes[i])) for i, f in places)
        return sympy.Matrix.hstack(sympy.zeros(n, 0), *cells)

    H, H_lower = row_of(upper), row_of(lower).T
    table = [
        [between[i][j].get((f, g), sympy.zeros(space.sizes[i], space.sizes[j])) for j, g in places]
        for i, f in places
    ]
    Gamma = sympy.Matrix(table) if places else sympy.zeros(0, 0)
    S_hat = [_multiplier_inverse(S[i], f"S[{i}]", space.delays[i]) for i in channels]
    K = sympy.diag(*(_moments(Z[i], S[i], S_hat[i], space.delays[i]) for i in channels))
    N = P.row_join(H).col_join((K * H_lower).row_join(sympy.eye(K.rows) + K * Gamma))
    solved = elimination.inverse(sympy.ImmutableMatrix(N), "[P, H; K H', I + K Gamma]")
    coupled = -H_lower.row_join(Gamma) * solved
    H_hat, Gamma_hat = solved[:n, n:], coupled[:, n:]
    spans = indexing.spans(basis.rows for basis in Z)
    right, left = [Z[i] * S_hat[i] for i in channels], [S_hat[i] * Z[i].T for i in channels]
    R_hat = [
        [left[i] * Gamma_hat[spans[i], spans[j]] * right[j].xreplace({s: theta}) for j in channels]
        for i in channels
    ]
    Q_hat = [H_hat[:, spans[i]] * right[i] for i in channels]
    self_adjoint = H == H_lower.T and P == P.T and Gamma == Gamma.T and all(part == part.T for part in S)
    Q_hat_adjoint = Q_hat if self_adjoint else [(left[i] * coupled[spans[i], :n]).T for i in channels]
    return InverseMatrices(
        Z, H, Gamma, K, H_hat, Gamma_hat, solved[:n, :n], Q_hat, S_hat, R_hat, Q_hat_adjoint
    )
