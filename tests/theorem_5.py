"""The derivation of Theorem 5 for two symbolic delays and 2x2 matrices of symbols."""

import sympy

import pydelay as pd
from pydelay import inner, s, symbolic_matrix, vector

TAUS = sympy.symbols("tau_1 tau_2", positive=True)
gamma = sympy.Symbol("gamma")
A0, B1, B2, C0, D1, D2, Z0 = (
    symbolic_matrix(name, 2, 2) for name in ("A0", "B1", "B2", "C0", "D1", "D2", "Z0")
)
A, C, Z1 = ([symbolic_matrix(f"{name}{i}", 2, 2) for i in (1, 2)] for name in ("Ad", "Cd", "Zd"))
Z2 = [symbolic_matrix(f"Zk{i}", 2, 2, s) for i in (1, 2)]


def derive():
    """Return the general operator P, and the operator {D, E, S', G} that Theorem 3 makes of it."""
    space = pd.Space(2, TAUS)
    P, z, w, v = pd.symbolic_pqrs(space), space.element("z"), vector("w", 2), vector("v", 2)
    u = pd.functional(space, Z0, Z1, Z2) @ z
    rate = pd.generator(space, A0, A) @ P @ z + pd.injection(space, B2) @ u + pd.injection(space, B1) @ w
    y = pd.functional(space, C0, C) @ P @ z + D2 @ u + D1 @ w
    return P, (2 * inner(rate, z) + 2 * inner(y, v) - gamma * (inner(w, w) + inner(v, v))).as_pqrs()
