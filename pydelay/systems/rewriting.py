"""Changes of a loop that a question needs: the input as a state, smooth impulses, and fewer histories."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import linalg

from pydelay.systems.channels import Past, pasts, row_space
from pydelay.systems.conversion import polynomial_kernel
from pydelay.systems.lft import Loop, product, wired
from pydelay.systems.measure import Measure
from pydelay.systems.pade import norms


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


def unrolled(loop: Loop) -> Loop:
    """Write point delays in series as their sums, so that the signals between them need no history."""
    if max(loop.mirrors, default=0) >= 0:
        return loop
    measure, r = loop.measure, loop.places("r")
    spread = replace(measure, points=()).pattern()
    blocked = loop.part("r", "r").pattern().any(axis=1) | spread[r].any(axis=1) | spread[:, r].any(axis=0)
    if not len(free := r[~blocked]):
        return loop
    others = ~np.isin(np.arange(measure.shape[1]), free)
    points = [(delay, M * others) for delay, M in measure.points]
    points += [(a + b, product(M[:, free], N[free])) for a, M in measure.points for b, N in measure.points]
    return unrolled(replace(loop, measure=replace(measure, points=tuple(points))).solved())


def without_copies(loop: Loop) -> Loop:
    """Read the first of any algebraic signals that have the very same equation, and drop the others."""
    r, (height, width) = loop.places("r"), loop.measure.shape
    if not len(r):
        return loop
    spread = (k.coefficients[:, :, r].swapaxes(0, 2).reshape(len(r), -1) for k in loop.measure.kernels)
    equations = np.hstack([np.zeros((len(r), 1)), *(M[r] for _, M in loop.measure.points), *spread])
    columns = np.eye(width)
    columns[r] = columns[r[(equations[:, None] == equations).all(axis=2).argmax(axis=1)]]
    return replace(loop, measure=loop.measure.between(np.eye(height), columns)).solved()


def opened(loop: Loop) -> tuple[Loop, np.ndarray, np.ndarray]:
    """Cut the histories that state feedback cannot read: those of w and of internal signals.

    What leaves each cut is appended to w, and what enters it to y; the first has no more energy than the
    second. The two arrays number the cut of each new entry of w and of y. The loop must have no m.
    """
    (height, width), cuts = loop.measure.shape, list[tuple[np.ndarray, np.ndarray]]()
    hidden = np.isin(np.arange(width), [*loop.places("r")[np.less(loop.mirrors, 0)], *loop.places("w")])
    unread = loop.measure.past.between(np.eye(height), np.diag(1.0 * hidden))
    for delay, past in pasts(unread).items():
        for kernel in past.kernels:
            tap = row_space(Past(0 * past.point, (kernel,)).rows())
            sizes = np.sqrt(delay) / norms(delay, kernel.order)[:, None, None]
            cuts.append((np.hstack(sizes * kernel.coefficients[0] @ kernel.right @ tap.T), tap))
        if len(tap := row_space(past.point)):
            cuts.append((past.point @ tap.T, tap))
    if not cuts:
        return loop, np.zeros(0, int), np.zeros(0, int)
    leaving, entering = np.hstack([cut[0] for cut in cuts]), np.vstack([cut[1] for cut in cuts])
    first, added = width - loop.inputs, leaving.shape[1]
    rows, columns = np.eye(height + len(entering)), np.eye(width + added)
    new, old = columns[first : first + added], np.delete(columns, np.s_[first : first + added], 0)
    now = rows[:, :height] @ (loop.measure.now @ old + leaving @ new) + rows[:, height:] @ entering @ old
    measure = loop.measure.past.between(rows[:, :height], ~hidden[:, None] * old)
    measure += Measure(measure.shape, ((0.0, now),))
    result = Loop(measure, loop.states, loop.mirrors, loop.disturbances + added, loop.outputs + len(entering))
    w, y = np.array([(left.shape[1], len(tap)) for left, tap in cuts]).T
    return result.solved(), np.repeat(np.arange(len(cuts)), w), np.repeat(np.arange(len(cuts)), y)


def predicted(loop: Loop, units: np.ndarray, inputs: int) -> Loop:
    """Return the same closed loop, with the predictions that a dynamic law makes in place of some states.

    The last states are the `inputs`. Their rates are large multiples of sums of states and integrals that
    nearly cancel, and with those sums for coordinates no such cancellation is left. The states that are
    replaced, which are chosen by their gains in these `units`, become algebraic signals.
    """
    n, (height, width) = loop.states, loop.measure.shape
    law = loop.measure.part(slice(n - inputs, n), slice(None))
    gains = law.now * (np.arange(width) < n - inputs)
    triangle, order = linalg.qr(gains[:, :n] * units / units[-inputs:, None], mode="r", pivoting=True)
    sizes = np.abs(triangle.diagonal())
    chosen = order[: (sizes > 1e-8 * sizes[0]).sum()]
    others = Measure(law.shape, ((0.0, gains * ~np.isin(np.arange(width), chosen)),))
    solve = np.linalg.pinv(gains[:, chosen] / units[-inputs:, None]) / units[-inputs:]
    mix, spread = solve @ others.now, replace(law, points=()).between(solve, np.eye(width))
    rows, columns, new = np.eye(height + len(chosen)), np.eye(width + len(chosen)), n + np.arange(len(chosen))
    old_rows, old_columns = np.delete(rows, new, 1), np.delete(columns, new, 0)
    old_columns[chosen] = columns[new]
    total = loop.measure.between(old_rows + rows[:, chosen] @ mix[:, :n] @ np.eye(n, height), old_columns)
    total += spread.rate_of_change().between(rows[:, chosen], old_columns)
    total += spread.between(-rows[:, new], old_columns)
    total += Measure(total.shape, ((0.0, rows[:, new] @ (columns[chosen] - mix @ old_columns)),))
    mirrors = (-1,) * (len(chosen) + loop.algebraic)
    labels = (*(("z", int(k)) for k in chosen), *loop.labels) if len(loop.labels) == loop.algebraic else ()
    return _summed(replace(loop, measure=total, mirrors=mirrors, labels=labels).solved())


def _summed(loop: Loop) -> Loop:
    """Add up the polynomial kernels of each delay."""
    kernels = []
    for delay, past in pasts(loop.measure).items():
        series = np.zeros((max((k.order for k in past.kernels), default=1), *loop.measure.shape))
        for kernel in past.kernels:
            series[: kernel.order] += kernel.coefficients[0] @ kernel.right
        kernels.append(polynomial_kernel(delay, series))
    return replace(loop, measure=replace(loop.measure, kernels=tuple(kernels)))
