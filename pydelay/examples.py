"""Named systems from the literature.

"The paper" is M. Peet, A convex solution of the H-infinity-optimal controller synthesis problem
for multi-delay systems, SIAM J. Control Optim. 58(3), 2020. Its misprints are corrected here.
"""

import numpy as np

from pydelay.systems.interconnection import require_room
from pydelay.systems.system import DelaySystem
from pysos.arguments import whole

__all__ = ["a1", "a2", "b1", "b2", "b3", "b4", "input_delay", "shower"]


def a1(delay: float = 0.846) -> DelaySystem:
    """Return the paper's Example A.1, after Fridman and Shaked (2001). Its norm is 0.236443."""
    return DelaySystem([[-2, 0], [0, -0.9]], [[[-1, 0], [-1, -1]]], [delay], B1=[-0.5, 1], C0=[1, 0])


def a2(delay: float = 0.846) -> DelaySystem:
    """Return the paper's Example A.2, which is stable for delays from 0.100168 to 1.717858."""
    return DelaySystem([[0, 1], [-2, 0.1]], [[[0, 0], [1, 0]]], [delay], B1=np.eye(2), C0=[0, 1])


def b1(delay: float = 2.0) -> DelaySystem:
    """Return the paper's Example B.1, after Fridman and Shaked (2003), with the C0 that its table used.

    The optimal norm is 0.1 at delay 0.99, and 1.33913 at delay 2.
    """
    A0, A1 = [[0, 0], [0, 1]], [[-1, -1], [0, -0.9]]
    return DelaySystem(A0, [A1], [delay], B1=[1, 1], B2=[0, 1], C0=[[0, 1], [0, 0]], D2=[0, 0.1])


def b2(delay: float = 0.3) -> DelaySystem:
    """Return the paper's Example B.2, after Fridman and Shaked (1998). The optimal norm is 0.395285."""
    A0, A1 = [[2, 1], [0, -1]], [[-1, 0], [-1, 1]]
    return DelaySystem(A0, [A1], [delay], B1=[-0.5, 1], B2=[3, 1], C0=[[1, -0.5], [0, 0]], D2=[0, 1])


def b3() -> DelaySystem:
    """Return the paper's Example B.3, after Cao, Sun and Cheng (1998). The optimal norm is 0.610434."""
    A0, A = [[-1, 2], [0, 1]], [[[0.6, -0.4], [0, 0]], [[0, 0], [0, -0.5]]]
    return DelaySystem(A0, A, [1, 2], B1=[1, 1], B2=[0, 1], C0=np.eye(3, 2), D2=[0, 0, 0.1])


def b4(states: int, delays: int) -> DelaySystem:
    """Return the paper's scalable Example B.4, with these numbers of states and of delays."""
    n, K = whole("states", states, 1), whole("delays", delays, 1)
    require_room(n, n, K + 1)
    ones = np.ones((n, 1))
    A, C0 = [-np.eye(n) / K] * K, np.vstack([ones.T, 0 * ones.T])
    return DelaySystem(np.zeros((n, n)), A, np.arange(1, K + 1) / K, B1=ones, B2=ones, C0=C0, D2=[[0], [1]])


def shower(users: int = 4) -> DelaySystem:
    """Return the paper's model of users who share hot water. With four, the optimal norm is 0.3204.

    User i feels a change after i seconds. The first states are integrals of the temperature
    errors, the others are the taps' positions, and w holds the desired temperatures.
    """
    n = whole("users", users, 1)
    require_room(2 * n, 2 * n, n + 1)
    one, zero = np.eye(n), np.zeros((n, n))
    G = (1 - one) / n - one
    return DelaySystem(
        A0=np.block([[zero, one], [zero, zero]]),
        A=[np.block([[zero, zero], [zero, G * row]]) for row in one],
        delays=np.arange(1, n + 1),
        B1=np.vstack([-one, -G]),
        B2=np.vstack([zero, one]),
        C0=np.block([[one, zero], [zero, zero]]),
        D2=np.vstack([zero, 0.1 * one]),
    )


def input_delay(delay: float = 1.0) -> DelaySystem:
    """Return an unstable plant with dead time at its input, after Liu and others (2012).

    It is taken from M. Peet, Optimal control strategies for systems with input delay using the PIE
    framework. The optimal norms at delays 1, 2 and 3 are 0.50636, 1.1531 and 1.9699.
    """
    A0, C0 = [[-0.8, -0.01], [1, 0.1]], [[0, 1], [0, 0]]
    return DelaySystem(A0, delays=[delay], B1=[1, 0], B2_delayed=[[0.4, 0.1]], C0=C0, D2=[0, 0.1])
