"""Transformations of an LFT that prepare it for an analysis or a design.

They are input augmentation, the removal of delayed impulses for the H2 norm, the elimination of algebraic
signals, and the opening of unmeasured delays.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pydelay import legendre
from pydelay.systems.channels import Past, pasts, row_space
from pydelay.systems.interconnection import wired
from pydelay.systems.lft import LFT, product
from pydelay.systems.measure import Measure


def input_as_state(lft: LFT) -> LFT:
    """Append u to the state, and take its derivative for the input."""
    m, w, rows = lft.inputs, lft.disturbances, len(lft.places("ym"))
    integrator = LFT(Measure((2 * m, 2 * m), ((0.0, np.roll(np.eye(2 * m), m, 0)),)), m, (), m, m)
    signals, u, outside, rate = np.split(np.eye(rows + m + w + m), np.cumsum([rows, m, w]))
    return wired([lft, integrator], np.vstack([outside, u, rate, signals]), w, lft.outputs)


def delays_impulses(lft: LFT) -> bool:
    """Tell whether an impulse in w would enter a history, which holds square-integrable functions only."""
    return bool(lft.part("xry", "w").past.pattern().any() or lft.part("r", "w").pattern().any())


def without_delayed_impulses(lft: LFT, rate: float) -> LFT:
    """Return an LFT with the same H2 norm whose w enters dx/dt alone. The given one must be strictly proper.

    The dual system is used if it has that form. Otherwise w passes through the filter 1/(s + rate), and the
    output is multiplied by (s + rate).
    """
    if not delays_impulses(lft):
        return lft
    if not delays_impulses(transposed := lft.transposed()):
        return transposed
    n, k, w, p = lft.states, lft.algebraic, lft.disturbances, lft.outputs
    x, f, r, x_hat, r_hat, given = np.split(np.eye(2 * (n + k + w)), np.cumsum([n, w, k, n, k]))
    dx, df, to_r, to_x_hat, to_r_hat, y = np.split(np.eye(2 * (n + k) + w + p), np.cumsum([n, w, k, n, k]), 1)
    filtered, lifted = np.vstack([x, r, f]), np.hstack([to_r_hat, y])
    total = lft.part("xr", "xrw").between(np.hstack([dx + to_x_hat, to_r]), filtered)
    total += Measure(total.shape, ((0.0, df @ (given - rate * f) + rate * to_x_hat @ x),))
    # The impulses that w sends through point delays alone add up to nothing in y, so they are left out.
    rest = lft.part("ry", "xrw")
    total += replace(rest, kernels=()).between(lifted, np.vstack([x_hat, r_hat, 0 * f]))
    spread = replace(rest, points=())
    total += spread.between(rate * lifted, filtered) + spread.rate_of_change().between(lifted, filtered)
    return LFT(total, n + w, (-1,) * (n + 2 * k), w, p).solved()


def with_series_delays_summed(lft: LFT) -> LFT:
    """Replace point delays in series by one delay, their sum, so that no signal between needs a history."""
    if max(lft.neutral_states, default=0) >= 0:
        return lft
    measure, r = lft.measure, lft.places("r")
    spread = replace(measure, points=()).pattern()
    blocked = lft.part("r", "r").pattern().any(axis=1) | spread[r].any(axis=1) | spread[:, r].any(axis=0)
    if not len(free := r[~blocked]):
        return lft
    others = ~np.isin(np.arange(measure.shape[1]), free)
    points = [(delay, M * others) for delay, M in measure.points]
    points += [(a + b, product(M[:, free], N[free])) for a, M in measure.points for b, N in measure.points]
    return with_series_delays_summed(replace(lft, measure=replace(measure, points=tuple(points))).solved())


def without_copies(lft: LFT) -> LFT:
    """Merge the algebraic signals that have identical equations into the first of them."""
    r, (height, width) = lft.places("r"), lft.measure.shape
    if not len(r):
        return lft
    spread = (k.coefficients[:, :, r].swapaxes(0, 2).reshape(len(r), -1) for k in lft.measure.kernels)
    equations = np.hstack([np.zeros((len(r), 1)), *(M[r] for _, M in lft.measure.points), *spread])
    columns = np.eye(width)
    columns[r] = columns[r[(equations[:, None] == equations).all(axis=2).argmax(axis=1)]]
    return replace(lft, measure=lft.measure.between(np.eye(height), columns)).solved()


def with_unmeasured_delays_open(lft: LFT) -> tuple[LFT, np.ndarray, np.ndarray]:
    """Open the delays whose histories state feedback cannot measure: those of w and of internal signals.

    Each becomes an uncertainty with an L2 gain of at most 1, whose output is appended to w, and whose input
    is appended to y. The two arrays give the number of the uncertainty for each new entry of w and of y. The
    LFT must have no m.
    """
    (height, width), cuts = lft.measure.shape, list[tuple[np.ndarray, np.ndarray]]()
    hidden = np.isin(np.arange(width), [*lft.places("r")[np.less(lft.neutral_states, 0)], *lft.places("w")])
    unread = lft.measure.past.between(np.eye(height), np.diag(1.0 * hidden))
    for delay, past in pasts(unread).items():
        for kernel in past.kernels:
            tap = row_space(Past(0 * past.point, (kernel,)).rows())
            sizes = np.sqrt(delay) * legendre.norms(delay, kernel.order)[:, None, None]
            cuts.append((np.hstack(sizes * kernel.coefficients[0] @ kernel.right @ tap.T), tap))
        if len(tap := row_space(past.point)):
            cuts.append((past.point @ tap.T, tap))
    if not cuts:
        return lft, np.zeros(0, int), np.zeros(0, int)
    leaving, entering = np.hstack([cut[0] for cut in cuts]), np.vstack([cut[1] for cut in cuts])
    first, added = width - lft.inputs, leaving.shape[1]
    rows, columns = np.eye(height + len(entering)), np.eye(width + added)
    new, old = columns[first : first + added], np.delete(columns, np.s_[first : first + added], 0)
    now = rows[:, :height] @ (lft.measure.now @ old + leaving @ new) + rows[:, height:] @ entering @ old
    measure = lft.measure.past.between(rows[:, :height], ~hidden[:, None] * old)
    measure += Measure(measure.shape, ((0.0, now),))
    result = LFT(
        measure, lft.states, lft.neutral_states, lft.disturbances + added, lft.outputs + len(entering)
    )
    w, y = np.array([(left.shape[1], len(tap)) for left, tap in cuts]).T
    return result.solved(), np.repeat(np.arange(len(cuts)), w), np.repeat(np.arange(len(cuts)), y)
