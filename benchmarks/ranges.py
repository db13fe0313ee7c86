"""How long a delay that is uncertain, or that varies, can be certified with default arguments."""

import math

import numpy as np

from benchmarks.harness import header, row, timed
from pydelay import DelaySystem, Range, examples, simulate, stability

INTEGRATOR = DelaySystem(A=[-1], delays=[1])
#: A plant, a rate, the range to be reached, and one that no proof can reach.
CASES = (
    ("dx/dt = -x(t - h)", INTEGRATOR, math.inf, 1.38, 1.51),
    ("Example A.1", examples.a1(), math.inf, 2.24, 3.29),
    ("Example A.1", examples.a1(), 0.8, 2.55, 6.18),
    ("Example A.1", examples.a1(), 0.5, 2.88, 6.18),
    ("Example A.1", examples.a1(), 0.1, 4.8, 6.18),
    ("Example A.1", examples.a1(), 0, 6.1, 6.18),
)
#: The degree of the richest functional that is tried by default, where it is not 2.
RICHEST = {math.inf: 3, 0: None}
PLANTS = 4


def is_certified(system, high, rate, degree=None):
    return stability(system, degree, ranges=[Range(0, high, rate)], progress=False).verdict == "stable"


def longest(system, rate, low, degree, step):
    """Step up from a certified range until one is not, and bisect to 1%."""
    while (high := round(step * low, 3)) < 20 and is_certified(system, high, rate, degree):
        low = high
    while high > 1.011 * low:
        middle = round(math.sqrt(low * high), 3)
        low, high = (middle, high) if is_certified(system, middle, rate, degree) else (low, middle)
    return low, high


def reach(targets):
    header(
        "Longest certified range [0, H]", "plant", "rate", "target", "seconds", "certified", "not certified"
    )
    for name, system, rate, target, beyond in CASES:
        reached, seconds = timed(is_certified, system, target, rate)
        mark = targets.check(f"{name} at rate {rate}", reached and not is_certified(system, beyond, rate))
        ends = longest(system, rate, target, RICHEST.get(rate, 2), 1.04)
        row(name, f"{rate:g}", f"{target}{mark}", seconds, *(f"{h:.4g}" for h in ends))


def decay(targets):
    """Simulate random plants at the end of their certified ranges."""
    growth = []
    for rng in map(np.random.default_rng, range(PLANTS)):
        A0, A1 = 0.4 * rng.normal(size=(2, 2, 2))
        system = DelaySystem(A0, [A1 - 1.5 * np.eye(2)], [1])
        if not is_certified(system, 0.1, math.inf, 1):
            continue
        H = longest(system, math.inf, 0.1, 1, 2)[0]
        for period in (H, 2.5 * H):
            for delay in (
                lambda t, T=period, H=H: min(t % T, H),
                lambda t, T=period, H=H: H * (t % T > T / 3),
            ):
                x = np.abs(simulate(system, 40 * H, history=[1, -1], delays=[delay], tol=1e-2).x)
                growth.append(x[-100:].max() / x[:100].max())
    header("Sawtooth and switching delays on certified plants", "runs", "largest last peak / first peak")
    row(len(growth), f"{max(growth):.2g}" + targets.check("certified plants decay", max(growth) < 1))


def run(targets):
    reach(targets)
    decay(targets)
