"""The gains Z P^-1 in floating point: Theorem 9 and Corollary 11 as one linear solve."""

import numpy as np

from pydelay.algebra.blocks import algebra
from pydelay.algebra.operators.maps import PQRS, Operator
from pydelay.lmi import check, moments
from pydelay.lmi.quadratic import Channel
from pydelay.symbols import s
from pydelay.systems.measure import Measure, Piecewise
from pysos import ModelError, PolyMatrix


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
    form = moments.quadratic(parts, [x, *histories])
    needed = moments.counts(gain, histories)
    form = form.padded(
        [max(channel.moments, needed[slot]) for slot, channel in zip(histories, form.channels)]
    )
    columns = {x: 1} | {slot: channel.moments for slot, channel in zip(histories, form.channels)}
    rows, M = {Z.codomain._x(): 1}, form.M.to_array()
    G, N, points, grids = moments.matrix(gain, rows, columns).to_array(), np.eye(len(M)), [], []
    N[:n] = M[:n]
    taps = [PolyMatrix(tap).to_array() for tap in space.taps]
    for slot, channel, span, tap in zip(histories, form.channels, form.spans(), taps):
        if (edges := check.panels(channel)) is None:
            raise ModelError(f"P is not positive: S[{slot.channel}] is not positive definite throughout")
        grids.append(edges)
        N[span] += check.inverse_moments(channel, edges) @ M[span]
        Z1 = moments.matrix(gain, rows, {slot.but(kind="end"): 1}).to_array()
        K1 = Z1 @ np.linalg.inv(channel.S.to_array({s: -channel.delay}))
        G -= np.kron(check.members(channel, np.array([-channel.delay])), K1) @ M[span]
        points.append((channel.delay, K1 @ tap))
    try:
        solved = np.linalg.solve(N.T, G.T).T
    except np.linalg.LinAlgError:
        raise ModelError("P is singular") from None

    def kernel(channel: Channel, span: slice, edges: np.ndarray, tap: np.ndarray) -> Piecewise:
        series = solved[:, span].reshape(len(solved), channel.moments, channel.size)

        def values(at: np.ndarray) -> np.ndarray:
            return np.tensordot(check.members(channel, at), series, (1, 1)) @ np.linalg.inv(
                channel.S.to_array({s: at})
            )

        return Piecewise.fit(values, edges, channel.moments + channel.S.degree(s) + check.EXTRA_NODES, tap)

    kernels = tuple(map(kernel, form.channels, form.spans(), grids, taps))
    return Measure((len(solved), n), ((0.0, weight * solved[:, :n]), *points), kernels)
