"""Theorem 5 for two symbolic delays, derived and typed from the paper, in entries or in block symbols."""

import sympy

import pydelay as pd
from pydelay import inner, s, symbolic_matrix, theta, vector

TAUS = sympy.symbols("tau_1 tau_2", positive=True)
gamma = sympy.Symbol("gamma")
BOTH = (0, 1)


def matrices(n, m, p, q):
    """Return the plant and the gains, for n states, m disturbances, p controls and q outputs."""
    shapes = {
        "A0": (n, n),
        "B1": (n, m),
        "B2": (n, p),
        "C0": (q, n),
        "D1": (q, m),
        "D2": (q, p),
        "Z0": (p, n),
    }
    lists = {"Ad": (n, n), "Cd": (q, n), "Zd": (p, n), "Zk": (p, n, s)}
    return (
        *(symbolic_matrix(name, *shape) for name, shape in shapes.items()),
        *([symbolic_matrix(f"{name}{i}", *shape) for i in (1, 2)] for name, shape in lists.items()),
    )


def derive(n=2, m=2, p=2, q=2):
    """Return the general operator P, and the operator {D, E, S', G} that Theorem 3 makes of it."""
    A0, B1, B2, C0, D1, D2, Z0, A, C, Z1, Z2 = matrices(n, m, p, q)
    space = pd.Space(n, TAUS)
    P, z, w, v = pd.symbolic_pqrs(space), space.element("z"), vector("w", m), vector("v", q)
    u = pd.functional(space, Z0, Z1, Z2) @ z
    rate = pd.generator(space, A0, A) @ P @ z + pd.injection(space, B2) @ u + pd.injection(space, B1) @ w
    y = pd.functional(space, C0, C) @ P @ z + D2 @ u + D1 @ w
    return P, (2 * inner(rate, z) + 2 * inner(y, v) - gamma * (inner(w, w) + inner(v, v))).as_pqrs()


def typed(operator, space, G, n=2, m=2, p=2, q=2):
    """Return the operator {D, E, S', G} of the paper, for the general operator P."""
    A0, B1, B2, C0, D1, D2, Z0, A, C, Z1, Z2 = matrices(n, m, p, q)
    P, Q, S, R, tau = operator.P, operator.Q, operator.S, operator.R, TAUS[1]
    eye, o, table = sympy.eye, sympy.zeros, sympy.Matrix
    if not isinstance(n, int):
        eye, o, table = sympy.Identity, sympy.ZeroMatrix, sympy.BlockMatrix

    def far(kernel, i):
        return kernel.subs(s, -TAUS[i])

    def total(parts):
        first, second = parts
        return first + second

    L0 = A0 * P + total(tau * A[i] * far(Q[i], i).T + S[i].subs(s, 0) / 2 for i in BOTH) + B2 * Z0
    L1 = C0 * P / tau + total(C[i] * far(Q[i], i).T for i in BOTH) + D2 * Z0 / tau
    L2 = [C[i] * far(S[i], i) + D2 * Z1[i] / tau for i in BOTH]
    L3 = [tau * A[i] * far(S[i], i) + B2 * Z1[i] for i in BOTH]
    D = [
        [-gamma / tau * eye(q), D1 / tau, L1, *L2],
        [D1.T / tau, -gamma / tau * eye(m), B1.T, o(m, n), o(m, n)],
        [L1.T, B1, L0 + L0.T, *L3],
        [L2[0].T, o(n, m), L3[0].T, -far(S[0], 0), o(n, n)],
        [L2[1].T, o(n, m), L3[1].T, o(n, n), -far(S[1], 1)],
    ]
    ends = [[far(R[j][i], j).subs(theta, s) for j in BOTH] for i in BOTH]
    E = [
        [
            [(C0 * Q[i] + total(C[j] * ends[i][j] for j in BOTH) + D2 * Z2[i]) / tau],
            [o(m, n)],
            [A0 * Q[i] + Q[i].diff(s) + total(A[j] * ends[i][j] for j in BOTH) + B2 * Z2[i]],
            [o(n, n)],
            [o(n, n)],
        ]
        for i in BOTH
    ]
    return pd.PQRS(table(D), list(map(table, E)), [S[i].diff(s) for i in BOTH], G, space)
