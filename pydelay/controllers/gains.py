"""The gains Z P^-1 in floating point: Theorem 9 and Corollary 11 as one linear solve."""

import numpy as np

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.slots import Slot
from pydelay.algebra.operators.maps import PQRS, Operator
from pydelay.lmi import bessel, moments
from pydelay.symbols import s
from pydelay.systems.measure import Measure, Piecewise
from pysos import ModelError, PolyMatrix
from pysos.indexing import spans


def feedback_gains(Z: Operator, P: Operator) -> Measure:
    """Return Z P^-1 as a law on the history of x.

    With M the matrix of P's form on eta = (x, moments), P (x, phi) = (y, psi) says that
    phi = S^-1 (psi - l' (M eta)), and that [M_x; [0, I] + K M_moments] eta = (weight y, moments of S^-1 psi).
    """
    if not isinstance(P, PQRS) or not isinstance(Z, Operator) or Z.codomain.delays:
        raise ModelError("P must be a PQRS operator, and Z a map into plain vectors")
    space = P.domain
    space._require(Z.domain, "divide: P and Z are on")
    space._require_plain("a controller on the history of x")
    (x, *histories), n, weight = space._slots(), space.states, float(space.weight)
    gain = moments.fast(algebra.on_domain(Z._blocks, space))
    parts = moments.fast(algebra.weighted(space.weight, P._blocks))
    if any(kernel.has_unknowns for kernel in (*gain.values(), *parts.values())):
        raise ModelError("Z and P still have unknowns; pass solution[Z] and solution[P]")
    if any(key.source.order for key in gain):
        raise ModelError("Z must take no derivatives")
    columns, needed = (moments.counts(blocks, [x, *histories]) for blocks in (parts, gain))
    columns = {slot: max(count, needed[slot]) for slot, count in columns.items()}
    rows, M = {Z.codomain._x(): 1}, moments.matrix(parts, columns, columns).to_array()
    G, N, points, grids = moments.matrix(gain, rows, columns).to_array(), np.eye(len(M)), [], []
    N[:n] = M[:n]
    taps = [PolyMatrix(tap).to_array() for tap in space.taps]
    places = spans((slot.size * columns[slot] for slot in histories), n)
    weights = [bessel.weight_of(parts, slot) for slot in histories]
    for slot, S, span, tap in zip(histories, weights, places, taps):
        if (edges := S.panels()) is None:
            raise ModelError(f"P is not positive: S[{slot.channel}] is not positive definite throughout")
        grids.append(edges)
        N[span] += S.inverse_moments(edges, columns[slot]) @ M[span]
        Z1 = moments.matrix(gain, rows, {slot.but(kind="end"): 1}).to_array()
        K1 = Z1 @ np.linalg.inv(S.S.to_array({s: -S.length}))
        G -= np.kron(S.members(np.array([-S.length]), columns[slot]), K1) @ M[span]
        points.append((S.length, K1 @ tap))
    try:
        solved = np.linalg.solve(N.T, G.T).T
    except np.linalg.LinAlgError:
        raise ModelError("P is singular") from None

    def kernel(slot: Slot, S: bessel.Weight, span: slice, edges: np.ndarray, tap: np.ndarray) -> Piecewise:
        series = solved[:, span].reshape(len(solved), columns[slot], S.size)

        def values(at: np.ndarray) -> np.ndarray:
            left = np.tensordot(S.members(at, columns[slot]), series, (1, 1))
            return left @ np.linalg.inv(S.S.to_array({s: at}))

        return Piecewise.fit(values, edges, columns[slot] + S.degree + bessel.EXTRA_NODES, tap)

    kernels = tuple(map(kernel, histories, weights, places, grids, taps))
    return Measure((len(solved), n), ((0.0, weight * solved[:, :n]), *points), kernels)
