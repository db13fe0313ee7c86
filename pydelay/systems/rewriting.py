"""Equivalent systems without delayed inputs."""

import numpy as np

from pydelay.systems.system import DelaySystem


def _with_states(system: DelaySystem, widen: np.ndarray, copies: int = 1) -> dict[str, list]:
    """Return A and A_distributed for copies of the state, padded by `widen`."""

    def grown(matrix: np.ndarray) -> np.ndarray:
        return widen @ np.kron(np.eye(copies), matrix) @ widen.T

    spread = [{"coefficients": list(map(grown, parts))} for parts in system._distributed]
    return {"A0": list(grown(system.A0)), "A": list(map(grown, system.A)), "A_distributed": spread}


def input_as_state(system: DelaySystem) -> DelaySystem:
    """Append u to the state, and take its derivative for the input."""
    n, m = system.states, system.inputs
    to_x, to_u = np.eye(n + m)[:, :n], np.eye(n + m)[:, n:]
    blocks = _with_states(system, to_x)
    return DelaySystem(
        A0=blocks["A0"] + to_x @ system.B2 @ to_u.T,
        A=[A + to_x @ B @ to_u.T for A, B in zip(blocks["A"], system.B2_delayed)],
        A_distributed=blocks["A_distributed"],
        delays=system.delays,
        B1=to_x @ system.B1,
        B1_delayed=[to_x @ B for B in system.B1_delayed],
        B2=to_u,
        C0=np.hstack([system.C0, system.D2]),
        C=[C @ to_x.T for C in system.C],
        D1=system.D1,
    )


def open_loop(system: DelaySystem) -> DelaySystem:
    """Drop the control input."""
    return system.replace(B2=None, B2_delayed=None, D2=None).merged()


def without_delayed_disturbance(system: DelaySystem) -> DelaySystem:
    """Return an open loop with the same norms, in which only states and outputs are delayed."""
    late = [i for i, B in enumerate(system.B1_delayed) if B.any()]
    if not late:
        return system
    if not np.any(system.C):
        return DelaySystem(
            A0=system.A0.T,
            A=[A.T for A in system.A],
            A_distributed=[{"coefficients": [part.T for part in parts]} for parts in system._distributed],
            delays=system.delays,
            B1=system.C0.T,
            C0=system.B1.T,
            C=[B.T for B in system.B1_delayed],
            D1=system.D1.T,
        )
    # One copy of the state answers each delayed disturbance at once, and the output reads it later.
    sources = [(0.0, system.B1), *((system.delays[i], system.B1_delayed[i]) for i in late)]
    blocks, pick = (
        _with_states(system, np.eye(len(sources) * system.states), len(sources)),
        np.eye(len(sources)),
    )
    reads = [
        (delay + lag, np.kron(pick[[k]], C))
        for k, (lag, _) in enumerate(sources)
        for delay, C in zip((0.0, *system.delays), (system.C0, *system.C))
    ]
    return DelaySystem(
        A0=blocks["A0"],
        A=blocks["A"] + [None] * len(reads),
        A_distributed=blocks["A_distributed"] + [None] * len(reads),
        delays=[*system.delays, *(delay for delay, _ in reads)],
        B1=np.vstack([B for _, B in sources]),
        C=[None] * len(system.delays) + [C for _, C in reads],
        D1=system.D1,
    ).merged()
