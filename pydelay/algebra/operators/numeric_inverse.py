"""The inverse of an operator whose kernels are numbers: Theorem 9 as one linear system.

Every kernel that is not pointwise is written as L_i(s) M_ij W_j(theta), with a constant matrix M. For
polynomial kernels, L and W hold the orthonormal Legendre polynomials. Let eta stack x and the integrals of
W_j phi_j. Then P (x, phi) = (y, psi) says that

    phi_i = S_i^-1 (psi_i - L_i M_i eta),      N eta = (y, the integrals of W_j S_j^-1 psi_j).

The first rows of N are M_x. Those of history i are the identity's plus K_i M_i, where K_i is the integral of
W_i S_i^-1 L_i. Each S_i^-1 is fitted on panels, which are graded towards the points where S_i is nearly
singular. Both P^-1 and the gains Z P^-1 come from this system.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from pydelay import legendre
from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic, fitted
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.fitted import Factor, Fitted
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.algebra.operators.spaces import BaseSpace
from pydelay.lmi import moments
from pydelay.symbols import s, theta
from pysos import ModelError, PolyMatrix
from pysos.indexing import spans

#: With a larger condition number, a solution in double precision need not have one correct digit.
_SINGULAR = 1e15


def is_numerical(parts: Blocks, space: BaseSpace) -> bool:
    """Tell whether kernels are in floating point, and are polynomials or fitted, on known intervals."""
    exact = [kernel for kernel in parts.values() if kind_of(kernel).has_exact_entries]
    rounded = any(kind_of(kernel).has_floats(kernel) for kernel in parts.values())
    known = all(value.is_number for value in (*space.delays, space.weight))
    return rounded and known and all(map(arithmetic.is_known_polynomial, exact))


class _Basis:
    """The functions in which the kernels are expanded on one side: the L_i in s, or the W_j in theta.

    A history starts with `counts` Legendre polynomials, and a vector with the identity.
    """

    def __init__(self, counts: Mapping[Slot, int], variable: sympy.Symbol):
        self._axis = int(variable == s)
        self._factors: dict[Slot, list[Factor]] = {}
        for slot, count in counts.items():
            row = PolyMatrix(np.diag(1 / moments.scales({slot: count})))
            if slot.is_function:
                row = row.series(rows=moments.layout(variable, slot, count))
            self._factors[slot] = [Factor(variable, row if self._axis else row.T)]

    def _size(self, slot: Slot) -> int:
        return sum(factor.shape[self._axis] for factor in self._factors[slot])

    def include(self, slot: Slot, factor: Factor) -> tuple[int, np.ndarray]:
        """Extend a history's functions by a factor. Return where its coefficients start, and their matrix."""
        if not slot.is_function:
            return 0, factor.values(np.zeros(1))[0]
        start = self._size(slot)
        self._factors[slot].append(factor)
        return start, np.eye(factor.shape[self._axis])

    def places(self) -> dict[Slot, slice]:
        """Return the rows, or the columns, of M that belong to each slot."""
        return dict(zip(self._factors, spans(map(self._size, self._factors))))

    def functions(self) -> dict[Slot, Factor]:
        """Return each L_i, or each W_j."""
        return {slot: fitted.joined(factors, self._axis) for slot, factors in self._factors.items()}


def _separated(
    parts: Blocks, outs: Sequence[Slot], sources: Sequence[Slot]
) -> tuple[_Basis, np.ndarray, _Basis]:
    """Write the blocks that are not pointwise as L(s) M W(theta)."""
    polynomial = moments.fast({key: k for key, k in parts.items() if not kind_of(k).is_piecewise})
    counts = moments.counts(polynomial, outs)
    columns = {slot: counts[slot] for slot in sources}
    left, right = _Basis(counts, s), _Basis(columns, theta)
    first_rows, first_columns = left.places(), right.places()
    coefficients = moments.matrix(polynomial, counts, columns).to_array()
    entries = [
        (out, 0, source, 0, coefficients[first_rows[out], first_columns[source]])
        for out in outs
        for source in sources
    ]
    for (out, source, local), kernel in parts.items():
        if kind_of(kernel).is_piecewise and not local:
            in_s, in_theta = Fitted.of(kernel).split()
            (row, before), (column, after) = left.include(out, in_s), right.include(source, in_theta)
            entries.append((out, row, source, column, before @ after))
    rows, places = left.places(), right.places()
    M = np.zeros((rows[outs[-1]].stop, places[sources[-1]].stop))
    for out, row, source, column, entry in entries:
        M[rows[out], places[source]][row : row + entry.shape[0], column : column + entry.shape[1]] += entry
    return left, M, right


def multiplier(parts: Blocks, history: Slot) -> Factor:
    """Return the S of one history, as a function of s."""
    key = Key(history, history, True)
    S = parts.get(key, np.zeros((history.size, history.size)))
    S = S if kind_of(S).is_piecewise else moments.fast({key: S})[key]
    return Fitted.of(S).factors[0]._replace(variable=s)


def _integral_of_product(W: Factor, S_inverse: Factor, L: Factor, length: float) -> np.ndarray:
    """Integrate W S^-1 L over [-length, 0], by a Gauss rule that is exact on each panel."""
    edges = np.unique(np.concatenate([[-length, 0.0], W.edges, S_inverse.edges, L.edges]).clip(-length, 0))
    points, weights = legendre.quadrature(edges[:-1], edges[1:], (W.order + S_inverse.order + L.order) // 2)
    weighted = weights[:, None, None] * S_inverse.values(points) @ L.values(points)
    return np.tensordot(W.values(points), weighted, ((0, 2), (0, 1)))


def _right_quotient(B: np.ndarray, N: np.ndarray) -> np.ndarray:
    """Return B N^-1, after equilibrating the rows and the columns of N."""
    rows = np.abs(N).max(axis=1) + np.finfo(float).tiny
    columns = np.abs(N / rows[:, None]).max(axis=0) + np.finfo(float).tiny
    scaled = N / rows[:, None] / columns
    if not np.isfinite(scaled).all() or np.linalg.cond(scaled) > _SINGULAR:
        raise ModelError("the operator has no inverse: it is singular, up to rounding")
    return np.linalg.solve(scaled.T, (B / columns).T).T / rows


class _LinearSystem:
    """The matrices of the module's equations, for an operator P.

    `parts` may also hold the blocks into further `outputs`, so that eta has all the integrals that they read.
    """

    def __init__(self, parts: Blocks, space: BaseSpace, outputs: Sequence[Slot] = ()):
        self.x, *self.histories = slots = space._slots()
        left, M, right = _separated(parts, [*slots, *outputs], slots)
        self.L, self.W, self.columns = left.functions(), right.functions(), right.places()
        self.M = {slot: M[rows] for slot, rows in left.places().items()}
        self.S = {slot: multiplier(parts, slot) for slot in self.histories}
        self.S_inverse: dict[Slot, Factor] = {}
        self.N = np.eye(M.shape[1])
        self.N[self.columns[self.x]] = self.M[self.x]
        for slot, S in self.S.items():
            length = arithmetic.number(slot.span)
            self.S_inverse[slot] = fitted.reciprocal(S, length, f"S[{slot.channel}]")
            K = _integral_of_product(self.W[slot], self.S_inverse[slot], self.L[slot], length)
            self.N[self.columns[slot]] += K @ self.M[slot]

    def on_image(self, rows: np.ndarray) -> dict[Slot, Fitted]:
        """Given B N^-1, return the kernels that give B eta from y and from each psi_j."""
        kernels = {self.x: Fitted.of(rows[:, self.columns[self.x]])}
        for slot, S_inverse in self.S_inverse.items():
            # The polynomials are summed first, since their sum is small where S^-1 is large.
            series = Fitted.of(rows[:, self.columns[slot]]) @ Fitted((self.W[slot],))
            kernels[slot] = series @ Fitted((S_inverse,)).renamed({s: theta})
        return kernels


def invert_numbers(parts: Blocks, space: BaseSpace) -> Blocks:
    """Return the blocks of P^-1, given those of P."""
    system = _LinearSystem(parts, space)
    x, result = system.x, dict[Key, Kernel]()
    rows, lefts = [np.eye(x.size, len(system.N))], [Fitted.of(np.eye(x.size))]
    for slot, S_inverse in system.S_inverse.items():
        result[Key(slot, slot, True)] = Fitted((S_inverse,)).simplest()
        rows.append(-system.M[slot])
        lefts.append(Fitted((S_inverse,)) @ Fitted((system.L[slot],)))
    solved = _right_quotient(np.vstack(rows), system.N)
    for out, left, place in zip([x, *system.histories], lefts, spans(map(len, rows))):
        for source, right in system.on_image(solved[place]).items():
            result[Key(out, source)] = (left @ right).simplest()
    return algebra.collect(result.items())


def divide_numbers(
    gain: Blocks, size: int, parts: Blocks, space: BaseSpace
) -> tuple[dict[Slot, Fitted], dict[Slot, np.ndarray]]:
    """Return Z P^-1 without forming P^-1, for a map Z into vectors of a `size`.

    Z, whose blocks are `gain`, may read x, the histories and their delayed values phi_i(-tau_i). The result
    is the kernels on y and on each psi_i, and for each history the matrix on psi_i(-tau_i).
    """
    output = Slot("output", size=size)
    read = {Key(output, key.source): kernel for key, kernel in gain.items()}
    integrated = {key: kernel for key, kernel in read.items() if key.source.kind != "end"}
    at_ends = moments.fast({key: kernel for key, kernel in read.items() if key not in integrated})
    system = _LinearSystem({**parts, **integrated}, space, [output])
    on_eta, delayed = system.M[output], {}
    for slot, S in system.S.items():
        Z1 = at_ends.get(Key(output, slot.but(kind="end")), np.zeros((size, slot.size)))
        far_end = np.array([-arithmetic.number(slot.span)])
        delayed[slot] = PolyMatrix(Z1).to_array() @ np.linalg.inv(S.values(far_end)[0])
        on_eta = on_eta - delayed[slot] @ system.L[slot].values(far_end)[0] @ system.M[slot]
    return system.on_image(_right_quotient(on_eta, system.N)), delayed
