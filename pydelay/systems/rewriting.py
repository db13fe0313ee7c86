"""The two changes of a loop that a question needs: the input as a state, and impulses made smooth."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pydelay.numerics.measure import Measure
from pydelay.systems.loop import Loop, wired


def input_as_state(loop: Loop) -> Loop:
    """Append u to the state, and take its derivative for the input."""
    m, w, rows = loop.inputs, loop.disturbances, len(loop.places("ym"))
    integrator = Loop(Measure((2 * m, 2 * m), ((0.0, np.roll(np.eye(2 * m), m, 0)),)), m, (), m, m)
    signals, u, outside, rate = np.split(np.eye(rows + m + w + m), np.cumsum([rows, m, w]))
    return wired([loop, integrator], np.vstack([outside, u, rate, signals]), w, loop.outputs)


def delays_impulses(loop: Loop) -> bool:
    """Tell whether an impulse in w would enter a history, which holds square-integrable functions only."""
    return bool(loop.part("xry", "w").past.pattern().any() or loop.part("r", "w").pattern().any())


def without_delayed_impulses(loop: Loop, rate: float) -> Loop:
    """Return a strictly proper loop from w to y as one with the same H2 norm whose w enters dx/dt alone.

    Its transpose may serve. Otherwise w passes the filter 1/(s + rate), and y is (s + rate) times the answer.
    """
    if not delays_impulses(loop):
        return loop
    if not delays_impulses(transposed := loop.transposed()):
        return transposed
    n, k, w, p = loop.states, loop.algebraic, loop.disturbances, loop.outputs
    x, f, r, x_hat, r_hat, given = np.split(np.eye(2 * (n + k + w)), np.cumsum([n, w, k, n, k]))
    dx, df, to_r, to_x_hat, to_r_hat, y = np.split(np.eye(2 * (n + k) + w + p), np.cumsum([n, w, k, n, k]), 1)
    filtered, lifted = np.vstack([x, r, f]), np.hstack([to_r_hat, y])
    total = loop.part("xr", "xrw").between(np.hstack([dx + to_x_hat, to_r]), filtered)
    total += Measure(total.shape, ((0.0, df @ (given - rate * f) + rate * to_x_hat @ x),))
    # The impulses that w sends through point delays alone add up to nothing in y, so they are left out.
    rest = loop.part("ry", "xrw")
    total += replace(rest, kernels=()).between(lifted, np.vstack([x_hat, r_hat, 0 * f]))
    spread = replace(rest, points=())
    total += spread.between(rate * lifted, filtered) + spread.rate_of_change().between(lifted, filtered)
    return Loop(total, n + w, (-1,) * (n + 2 * k), w, p).solved()
