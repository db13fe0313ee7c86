"""Open loops from the literature, with answers that were computed without LMIs."""

from typing import NamedTuple

import numpy as np

from pydelay import DelaySystem, examples, feedback, tf


class Known(NamedTuple):
    system: DelaySystem
    root: complex
    hinf: float | None = None
    h2: float | None = None
    intervals: list | None = None


def entries(size, *cells):
    matrix = np.zeros((size, size))
    for row, column, value in cells:
        matrix[row, column] = value
    return matrix


# Michiels and Zhou (2019), p. 864.
HEAT_EXCHANGER = DelaySystem(
    A0=entries(5, (1, 0, 1 / 3), (1, 1, -2 / 3), (2, 2, -1 / 3), (4, 3, -1)),
    A=[
        entries(5, (3, 2, 0.0324)),
        entries(5, (0, 0, -0.0714285714)),
        entries(5, (3, 3, -0.04)),
        entries(5, (1, 3, 1 / 3)),
        np.eye(5, 1) * [-0.01219364644, -0.05460277319, -0.1005215423, -0.1290047174, 0.00506339548],
        entries(5, (2, 1, 0.313333333)),
        entries(5, (0, 1, 0.01714285714)),
    ],
    delays=[2.8, 6.5, 9.2, 13, 13.2, 18, 40],
    B1=0.0278571429 * np.eye(5, 1),
    C0=np.eye(5),
)
# Jarlebring, Vanbiervliet and Michiels (2011), Example 2b.
THREE_STATE = DelaySystem(
    A0=[[-1, 1, 2], [1, -3, 2], [0, 0, -1]],
    A=np.array([[[-3, 0, 1], [1, -2, 0], [0, 2, -2]], [[-4, 1, 0], [0, -2, 1], [2, 1, -3]]]) / 5,
    delays=[np.pi / 10, 1],
    B1=[1, 1, 1],
    C0=[1, 1, 1],
)
# Seuret and Gouaisbaut, ECC 2014.
CHATTER = DelaySystem(
    [[0, 0, 1, 0], [0, 0, 0, 1], [-11, 10, 0, 0], [5, -15, 0, -0.25]], [entries(4, (2, 0, 1))], [3]
)
# Verheyden, Luzyanina and Roose (2008), section 6.1.
VERHEYDEN = DelaySystem(
    A0=[[-1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -10, -4], [0, 0, 4, -10]],
    A=[[[3, 3, 3, 3], [0, -1.5, 0, 0], [0, 0, 3, -5], [0, 5, 5, 5]]],
    delays=[1],
)
# Regenerative turning in SI units, from the repository leekunhwee/Dynamics.
TURNING = DelaySystem(
    [[0, 1], [-2524719.0461857454, -37.69911184307752]], [entries(2, (1, 0, 57317.945913406125))], [0.01]
)
# These three come with PIETOOLS; the first two are from Peet, IEEE TAC 64(3), 2019.
INTEGRATOR = DelaySystem(0, [-1], [1.5], B1=1, C0=1, D1=1)
TWO_DELAYS = DelaySystem(
    [[0, 1], [-1, 0.1]], [entries(2, (1, 0, -1)), entries(2, (1, 0, 1))], [0.5, 1], B1=[-0.5, 1], C0=[1, 0]
)
WINDOW = DelaySystem([[0.2, 0], [0.2, 0.1]], delays=[2], A_distributed=[[[-1, 0], [-1, -1]]])

KNOWN = {
    "integrator": Known(INTEGRATOR, -0.02185582 + 1.033096j, 25.90775, intervals=[(0, np.pi / 2)]),
    "short integrator": Known(INTEGRATOR.replace(delays=[0.5]), -1.588047 + 1.540224j, 2.0),
    "a1": Known(examples.a1(), -0.7796914 + 1.93031j, 0.2364429, intervals=[(0, 6.172581)]),
    "a2": Known(examples.a2(), -0.4727032 + 1.232508j, 2.866608, intervals=[(0.1001683, 1.717858)]),
    "two delays": Known(TWO_DELAYS, -0.1371127 + 1.236486j, 4.978448, intervals=[(0.2024522, 1.372294)]),
    "chatter": Known(
        CHATTER, -0.1006724 + 2.19186j, intervals=[(0, 1.424662), (2.672165, 3.940488), (5.471599, 6.456313)]
    ),
    "turning": Known(TURNING, -11.63776 + 1607.634j),
    "window": Known(WINDOW, -0.01699565 + 1.40867j, intervals=[(0.2, 2.041285)]),
    "verheyden": Known(VERHEYDEN, 0.6176425),
    "heat exchanger": Known(HEAT_EXCHANGER, -0.06084154 + 0.1130204j, 5.501672, 0.631612),
    "three state": Known(THREE_STATE, -0.5372456, 7.725515, 3.82994),
    "b1 short": Known(examples.b1(0.99), 0.3855928),
    "b1 long": Known(examples.b1(2), 0.828288),
    "b2": Known(examples.b2(), 0.7881432 + 0.5971504j),
    "b3": Known(examples.b3(), 0.9207028),
    "shower": Known(examples.shower(), 0.1875949 + 0.5430619j),
    "input delay": Known(examples.input_delay(), 0.08874822),
}


def rod(states):
    """Return a heated rod with delayed feedback, from the benchmarks of gumussoysuat/ssd."""
    second = np.eye(states, k=1) - 2 * np.eye(states) + np.eye(states, k=-1)
    gain, ones = np.diag(np.sin(np.pi * np.arange(states) / (states - 1))), np.ones((states, 1)) / states**0.5
    A0 = ((states - 1) / np.pi) ** 2 * second - 2 * gain
    return DelaySystem(A0, [2 * gain[:, ::-1]], [1], B1=ones, C0=ones.T)


#: Lightly damped modes that turn about twenty times within the delay, with their H-infinity norms by a sweep.
POCKET = DelaySystem([[0, 1], [-1, -0.01]], [[[0, 0], [0.012, 0]]], [127], B1=[0, 1], C0=[1, 0]), 75.1832
LATHE = (
    DelaySystem(
        [[0, 1], [-34157123.853451155, -127.44813077083072]],
        [[[0, 0], [597152.702668565, 0]]],
        [0.02],
        B1=[0, 25.043826696719258],
        C0=[1, 0],
    ),
    0.000119938,
)


def flexible_loop(delay):
    """Return a loop round a lightly damped mode, which has 26 stable intervals of delay up to 10."""
    above, below = np.polymul([7.5, 0.15], [0.04, 0.0001, 1.1]), np.polymul([1, 0.03, 254.9], [1, 1, 0.25])
    return feedback(tf(above, below, delay))
