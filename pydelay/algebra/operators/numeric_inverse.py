"""The inverse of an operator whose kernels are numbers: Theorem 9 as one linear solve.

Write each row of kernels as L_i(s) W_i(theta). Then P (x, phi) = (y, psi) says that
phi_i = S_i^-1 (psi_i - L_i c_i), where (y, c) = W_x x + the sum of the integrals of W_j phi_j.
"""

from __future__ import annotations

import numpy as np
import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic, fitted
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.fitted import Factor, Fitted
from pydelay.algebra.operators.spaces import BaseSpace
from pydelay.lmi import moments
from pydelay.symbols import s, theta
from pysos import ModelError, PolyMatrix
from pysos.indexing import spans

_SINGULAR = 1e-15


def is_numerical(parts: Blocks, space: BaseSpace) -> bool:
    """Tell whether kernels are in floating point, and are polynomials or fitted, on known intervals."""
    exact = [kernel for kernel in parts.values() if isinstance(kernel, sympy.MatrixBase)]
    rounded = any(
        kernel.has(sympy.Float)
        if isinstance(kernel, sympy.MatrixBase)
        else not isinstance(kernel, np.ndarray)
        for kernel in parts.values()
    )
    known = all(value.is_number for value in (*space.delays, space.weight))
    return rounded and known and all(map(arithmetic.is_known_polynomial, exact))


def _row(parts: Blocks, out: Slot, slots: list[Slot]) -> tuple[Factor, list[Factor]]:
    """Write the kernels into one history as L(s) W_j(theta), with one L for all j."""
    row = {j: parts[Key(out, source)] for j, source in enumerate(slots) if Key(out, source) in parts}
    plain = {j: kernel for j, kernel in row.items() if isinstance(kernel, PolyMatrix)}
    count = 1 + max((kernel.degree(s) for kernel in plain.values()), default=0)
    layout = moments.layout(s, out, count)
    members = Factor(s, PolyMatrix(np.eye(count * out.size)).series(rows=layout))
    groups = [(members, {j: Factor(theta, kernel.coefficients(rows=layout)) for j, kernel in plain.items()})]
    for j in row.keys() - plain.keys():
        left, right = arithmetic.to_fitted(row[j]).split()
        groups.append((left, {j: right}))

    def column(j: int, size: int) -> Factor:
        cells = [
            own.get(j) or fitted.constant(np.zeros((left.shape[1], size)), theta) for left, own in groups
        ]
        return fitted.joined(cells, 0)

    return fitted.joined([left for left, _ in groups], 1), [column(j, v.size) for j, v in enumerate(slots)]


def _inverse(N: np.ndarray) -> np.ndarray:
    rows = np.abs(N).max(axis=1, keepdims=True) + 1e-300
    columns = np.abs(N / rows).max(axis=0, keepdims=True) + 1e-300
    if np.linalg.cond(N / rows / columns) * _SINGULAR > 1:
        raise ModelError("the operator has no inverse: it is singular, up to rounding")
    return np.linalg.inv(N / rows / columns) / columns.T / rows.T


def invert_numbers(parts: Blocks, space: BaseSpace) -> Blocks:
    """Return the blocks of the inverse."""
    x, *histories = slots = space._slots()
    parts = {**parts, **moments.fast({key: k for key, k in parts.items() if not isinstance(k, Fitted)})}

    def single(key: Key, variable: sympy.Symbol) -> Factor:
        kernel = arithmetic.to_fitted(parts.get(key, np.zeros((key.out.size, key.source.size))))
        return kernel.factors[0]._replace(variable=variable)

    rows = [_row(parts, out, slots) for out in histories]
    W = [
        Fitted((fitted.joined([single(Key(x, source), theta), *(row[j] for _, row in rows)], 0),))
        for j, source in enumerate(slots)
    ]
    places = spans([x.size, *(left.shape[1] for left, _ in rows)])
    N = -np.eye(places[-1].stop)
    N[:, : x.size] = W[0].factors[0].values(np.zeros(1))[0]
    result: dict[Key, Kernel] = {}
    lefts, rights = [Fitted.of(np.eye(x.size))], [Fitted.of(np.eye(len(N), x.size))]
    for slot, (left, _), read, place in zip(histories, rows, W[1:], places[1:]):
        key, delay = Key(slot, slot, True), arithmetic.number(slot.delay)
        S_hat = Fitted((fitted.reciprocal(single(key, s), delay, f"S[{slot.channel}]"),))
        result[key] = S_hat.simplest()
        lefts.append(S_hat @ Fitted((left,)) @ Fitted.of(-np.eye(left.shape[1])))
        rights.append(read @ S_hat.renamed({s: theta}) @ Fitted.of(-np.eye(slot.size)))
        N[:, place] += (read @ lefts[-1].renamed({s: theta})).factors[0].integral(delay)
    solved = _inverse(N)
    for out, first, place in zip(slots, lefts, places):
        for source, right in zip(slots, rights):
            result[Key(out, source)] = (first @ (Fitted.of(solved[place]) @ right)).simplest()
    return algebra.collect(result.items())
