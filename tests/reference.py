"""Independent answers for delay systems. Nothing here uses pydelay's own numerics, or an LMI."""

import math

import numpy as np
from scipy import linalg

from pydelay import DelaySystem, s


def pade_chain(delay, order):
    """Return (A, B, C, D) of the diagonal Pade approximant, in an orthogonal all-pass form."""
    k = np.arange(1, order + 1)
    A = np.diag(1 / np.sqrt(4 * k[:-1] ** 2 - 1), 1)
    A = A - A.T
    A[0, 0] = -1
    # Lambert's continued fraction: tanh(x) = e1' (I / x - skew)^-1 e1, with x = s delay / 2.
    inverse, b = np.linalg.inv(A), math.sqrt(2) * np.eye(order, 1)
    rate = 2 / delay
    return rate * inverse, rate * inverse @ b, b.T @ inverse, 1 + (b.T @ inverse @ b).item()


def pade_model(system, order):
    """Return (A, B1, B2, C) for a system with point delays in states, outputs and control."""
    n, m = system.states, system.inputs
    chains = [pade_chain(delay, order) for delay in system.delays]
    width = n + m * bool(np.any(system.B2_delayed))
    side = n + len(chains) * width * order
    A, B2, C = np.zeros((side, side)), np.zeros((side, m)), np.zeros((system.outputs, side))
    A[:n, :n], B2[:n], C[:, :n] = system.A0, system.B2, system.C0
    for i, (a, b, c, d) in enumerate(chains):
        span, one = slice(n + i * width * order, n + (i + 1) * width * order), np.eye(width)
        A[span, span], A[span, :n] = np.kron(one, a), np.kron(one, b)[:, :n]
        A[:n, span] = np.hstack([system.A[i], system.B2_delayed[i]])[:, :width] @ np.kron(one, c)
        C[:, span] = system.C[i] @ np.kron(one, c)[:n]
        A[:n, :n] += d * system.A[i]
        C[:, :n] += d * system.C[i]
        if width > n:
            B2[span], B2[:n] = np.kron(one, b)[:, n:], B2[:n] + d * system.B2_delayed[i]
    return A, np.vstack([system.B1, np.zeros((side - n, system.disturbances))]), B2, C


def optimal_gamma(system, order=8):
    """Return the optimal state-feedback norm of a Pade model, by bisection on a Riccati equation."""
    A, B1, B2, C = pade_model(system, order)
    B, D, side = np.hstack([B1, B2]), np.hstack([system.D1, system.D2]), len(A)

    def is_feasible(gamma):
        R = D.T @ D - gamma**2 * np.diag(np.arange(B.shape[1]) < system.disturbances)
        F = A - B @ np.linalg.solve(R, D.T @ C)
        H = np.block(
            [[F, -B @ np.linalg.solve(R, B.T)], [C.T @ D @ np.linalg.solve(R, D.T @ C) - C.T @ C, -F.T]]
        )
        if np.abs(np.linalg.eigvals(H).real).min() < 1e-7:
            return False
        U = linalg.schur(H, sort="lhp")[1]
        # X = U21 / U11 is semidefinite exactly when U11' U21 is.
        product = U[:side, :side].T @ U[side:, :side]
        return np.abs(product - product.T).max() < 1e-7 and np.linalg.eigvalsh(product)[0] > -1e-10

    low, high = max(np.linalg.norm(system.D1, 2), 1e-4), 1e4
    while high > low * (1 + 1e-6):
        middle = math.sqrt(low * high)
        low, high = (low, middle) if is_feasible(middle) else (middle, high)
    return high


def graded_nodes(delay, panels=16):
    """Return Gauss nodes and weights on [-delay, 0], on panels that shrink towards 0."""
    edges = -delay / panels * np.concatenate([np.arange(panels, 0, -1), 0.5 ** np.arange(1, 26), [0]])
    nodes, weights = np.polynomial.legendre.leggauss(16)
    halves = np.diff(edges)[:, None] / 2
    return (edges[1:, None] + halves * (nodes - 1)).ravel(), (halves * weights).ravel()


def point_masses(system, controller=None, panels=16):
    """Return times s <= 0, and the matrices that act on x(t + s) in dx/dt and in y."""
    times, A, C = [0.0, *(-np.array(system.delays))], [system.A0, *system.A], [system.C0, *system.C]
    for delay, kernel in zip(system.delays, system.A_distributed):
        if np.any(np.array(kernel) != 0):
            for node, weight in zip(*graded_nodes(delay, panels)):
                value = np.array(kernel.subs(s, node), dtype=float) if hasattr(kernel, "subs") else kernel
                times, A, C = [*times, node], [*A, weight * value], [*C, 0 * system.C0]
    if controller is not None:
        gains = [(0.0, controller.K0), *zip(-np.array(controller.delays), controller.K1)]
        for delay, kernel in zip(controller.delays, controller.K2):
            nodes, weights = graded_nodes(delay, panels)
            gains += zip(nodes, kernel(nodes) * weights[:, None, None])
        times += [time for time, _ in gains]
        A, C = A + [system.B2 @ K for _, K in gains], C + [system.D2 @ K for _, K in gains]
    return np.array(times), np.array(A), np.array(C)


def response(system, frequencies, controller=None):
    times, A, C = point_masses(system, controller)
    points = 1j * np.asarray(frequencies)
    phases = np.exp(np.outer(points, times))
    B = system.B1 + sum(
        np.exp(-points * d)[:, None, None] * B for d, B in zip(system.delays, system.B1_delayed)
    )
    B = np.broadcast_to(B, (len(points), *system.B1.shape))
    states = np.linalg.solve(points[:, None, None] * np.eye(system.states) - np.tensordot(phases, A, 1), B)
    return np.tensordot(phases, C, 1) @ states + system.D1


def peak(system, controller=None, near=()):
    """Return the largest gain on a fixed grid, and at the frequencies `near`."""
    grid = np.concatenate([[0], np.geomspace(1e-3, 200, 700) / (max(system.delays, default=1) or 1), near])
    return np.linalg.svd(response(system, grid, controller), compute_uv=False).max()


def rightmost_root(system, controller=None, order=40):
    """Return the rightmost eigenvalue of a Chebyshev collocation of the generator."""
    times, A, _ = point_masses(system, controller)
    n, span = system.states, -times.min()
    if not span:
        values = np.linalg.eigvals(A.sum(axis=0))
    else:
        chebyshev = np.polynomial.chebyshev
        nodes = np.cos(np.pi * np.arange(order + 1) / order)
        to_series = np.linalg.inv(chebyshev.chebvander(nodes, order))
        D = chebyshev.chebvander(nodes, order - 1) @ chebyshev.chebder(to_series) * 2 / span
        generator = np.kron(D, np.eye(n))
        weights = chebyshev.chebvander(1 + 2 * times / span, order) @ to_series
        generator[:n] = np.tensordot(weights, A, (0, 0)).transpose(1, 0, 2).reshape(n, -1)
        values = np.linalg.eigvals(generator)
    root = values[values.real.argmax()]
    return complex(root.real, abs(root.imag))


def unstable_roots(system, controller, top):
    """Count roots in the right half plane by the argument principle, given that none lies beyond `top`.

    With very large gains, collocation finds false roots at frequencies that it does not resolve.
    """
    span, n = max(system.delays), system.states
    times, A, _ = point_masses(system, controller, panels=int(top * span / 20) + 16)
    points = 1j * np.union1d(np.geomspace(1e-3, top, 1000), np.arange(0, top, 2 / span))
    sums = np.concatenate(
        [np.tensordot(np.exp(np.outer(part, times)), A, 1) for part in np.array_split(points, 50)]
    )
    values = np.linalg.det(points[:, None, None] * np.eye(n) - sums)
    phase = np.unwrap(np.angle(values))
    assert np.abs(np.diff(phase)).max() < 1 and abs(values[-1] / points[-1] ** n - 1) < 0.5
    return round(n / 2 - (phase[-1] - phase[0]) / np.pi)


def random_plant(seed, states, delays, rank=None):
    """Return a dense plant for synthesis, with incommensurate delays, delayed outputs and feedthrough."""
    rng = np.random.default_rng(seed)
    n, inputs, r = states, (states + 2) // 3, rank or states
    rows = [rng.normal(size=(r, n)) / np.sqrt(r) if rank else np.eye(n) for _ in range(delays)]
    pad = np.eye(2 + inputs, 2)
    return DelaySystem(
        A0=rng.normal(size=(n, n)) / np.sqrt(n) - 0.3 * np.eye(n),
        A=[rng.normal(size=(n, r)) @ E * 0.7 / np.sqrt(n * delays) for E in rows],
        delays=rng.uniform(0.2, 1.5, delays),
        B1=rng.normal(size=(n, 2)),
        B2=rng.normal(size=(n, inputs)),
        C0=pad @ rng.normal(size=(2, n)),
        C=[0.2 * pad @ rng.normal(size=(2, r)) @ E for E in rows],
        D1=0.1 * pad @ rng.normal(size=(2, 2)),
        D2=np.eye(2 + inputs)[:, 2:],
    )


def near_boundary(seed):
    """Return a random open loop, and its rightmost root. Three in four lie within 1% of the boundary."""
    rng = np.random.default_rng(seed)
    n, count = rng.integers(1, 4), rng.integers(1, 3)
    A0, A, delays = rng.normal(size=(n, n)), rng.normal(size=(count, n, n)), rng.uniform(0.1, 2, count)
    root = rightmost_root(DelaySystem(A0, A, delays))
    distance = 10 ** (rng.uniform(-4, -2) if seed % 4 else rng.uniform(-2, 0)) * max(abs(root.imag), 1)
    # Multiplying solutions by exp(shift t) moves every root by the same amount.
    shift = rng.choice([-1, -1, 1]) * distance - root.real
    A0, A = A0 + shift * np.eye(n), A * np.exp(shift * delays)[:, None, None]
    return DelaySystem(A0, A, delays, B1=rng.normal(size=(n, 2)), C0=rng.normal(size=(2, n))), root + shift


def rescaled(system, time, states):
    """Return the same plant with time measured as `time` * t, and states as `states` * x."""
    T, back = np.diag(states), np.diag(1 / np.array(states))
    return DelaySystem(
        A0=T @ system.A0 @ back / time,
        A=[T @ A @ back / time for A in system.A],
        delays=np.array(system.delays) * time,
        B1=T @ system.B1 / time,
        B2=T @ system.B2 / time,
        C0=system.C0 @ back,
        C=[C @ back for C in system.C],
        D1=system.D1,
        D2=system.D2,
        B2_delayed=[T @ B / time for B in system.B2_delayed],
        A_distributed=[T @ A @ back / time**2 for A in system.A_distributed],
    )
