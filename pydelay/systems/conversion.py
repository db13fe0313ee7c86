"""Converting between the named blocks of a `DelaySystem` and its LFT."""

from __future__ import annotations

import numpy as np

from pydelay import legendre
from pydelay.systems.interconnection import require_room
from pydelay.systems.layout import PER_DELAY, SINGLE, Internal, Layout, merged
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise, identity_of
from pysos import ModelError

#: A kernel of at most this many terms loses no digits when it is written in powers of s.
_FEW_TERMS = 6


def polynomial_kernel(delay: float, coefficients: np.ndarray) -> Piecewise:
    """Return the Legendre series on [-delay, 0] with these matrices for coefficients."""
    used = np.asarray(coefficients.any(axis=(0, 1)))
    edges, right = np.array([-delay, 0.0]), np.eye(len(used))[used]
    return Piecewise(edges, coefficients[None][..., used], right, identity_of(delay))


def to_lft(layout: Layout, with_state: bool = False) -> LFT:
    """Return a system's LFT; `with_state` puts the user's x before m.

    The state of a neutral system's LFT is x(t) - sum A_neutral[i] x(t - tau_i), which stays continuous.
    """
    layout = merged(layout)
    sizes, inner, n = layout.sizes, layout.internal, layout.sizes["x"]
    k = 0 if inner is None else inner.size
    shape = n + k + sizes["y"] + sizes["m"], n + k + sizes["w"] + sizes["u"]
    require_room(shape[0] + n * with_state, shape[1], 1 + len(layout.delays))
    frame = LFT(Measure(shape), n, (-1,) * k, sizes["w"], sizes["y"])
    tables = np.zeros((1 + len(layout.delays), *shape))
    for key, names in (SINGLE | PER_DELAY).items():
        where = np.ix_(frame.places(names[0]), frame.places(names[1]))
        if key in SINGLE:
            tables[0][where] = layout.single[key]
        elif key != "A_neutral":
            for table, part in zip(tables[1:], layout.per_delay[key]):
                table[where] = part
    kernels = []
    for delay, parts in zip(layout.delays, layout.distributed):
        if not parts.any():
            continue
        series = np.tensordot(legendre.from_powers(delay, len(parts)), parts, 1)
        kernels.append(
            polynomial_kernel(delay, np.pad(series, ((0, 0), (0, shape[0] - n), (0, shape[1] - n))))
        )
    if inner is not None:
        tables += np.array([inner.now, *inner.delayed])
        kernels += map(polynomial_kernel, layout.delays, inner.distributed)
    measure = Measure(shape, tuple(zip((0.0, *layout.delays), tables)), tuple(kernels))
    if with_state:
        before = n + k + sizes["y"]
        grown = np.eye(shape[0] + n)
        measure = measure.between(np.delete(grown, np.s_[before : before + n], 1), np.eye(shape[1]))
        measure += Measure(measure.shape, ((0.0, grown[:, before : before + n] @ np.eye(n, shape[1])),))
    neutral_states = frame.neutral_states
    if np.any(neutral := layout.per_delay["A_neutral"]):
        rows, columns = (np.eye(size + n) for size in measure.shape)
        x = rows[:, n : 2 * n]
        points = (
            (0.0, x @ columns[:n]),
            *((d, x @ N @ columns[n : 2 * n]) for d, N in zip(layout.delays, neutral)),
        )
        measure = measure.between(np.delete(rows, np.s_[n : 2 * n], 1), columns[n:])
        measure, neutral_states = measure + Measure(measure.shape, points), (*range(n), *neutral_states)
    labels = [*(("x", i) for i in neutral_states if i >= 0), *(("r", i) for i in range(k))]
    return LFT(measure, n, neutral_states, sizes["w"], sizes["y"], tuple(labels)).solved()


def from_lft(lft: LFT) -> Layout:
    """Return the named blocks of an LFT, with all that has no name as internal terms."""
    measure, n = lft.measure, lft.states
    if any(len(kernel.edges) > 2 for kernel in measure.kernels):
        raise ModelError("a DelaySystem holds polynomial kernels only, and this one is piecewise")
    delays = sorted(
        {delay for delay, _ in measure.past.points} | {-float(k.edges[0]) for k in measure.kernels}
    )
    points = dict(measure.points)
    tables = np.array([points.get(delay, np.zeros(measure.shape)) for delay in (0.0, *delays)])
    order = max((kernel.order for kernel in measure.kernels), default=1)
    series = np.zeros((len(delays), order, *measure.shape))
    for kernel in measure.kernels:
        series[delays.index(-kernel.edges[0]), : kernel.order] += kernel.coefficients[0] @ kernel.right

    def taken(table: np.ndarray, names: str) -> np.ndarray:
        where = np.ix_(lft.places(names[0]), lft.places(names[1]))
        block, table[where] = table[where] + 0.0, 0.0
        block.setflags(write=False)
        return block

    single = {key: taken(tables[0], names) for key, names in SINGLE.items()}
    # A takes the delayed terms from x to dx/dt, which leaves zeros for A_neutral.
    per_delay = {key: tuple(taken(table, names) for table in tables[1:]) for key, names in PER_DELAY.items()}
    spread = [np.zeros((1, n, n))] * len(delays)
    for i, delay in enumerate(delays):
        if order <= _FEW_TERMS and series[i, :, :n, :n].any():
            spread[i] = np.tensordot(legendre.to_powers(delay, order), series[i, :, :n, :n], 1)
            series[i, :, :n, :n] = 0
    unnamed = Internal(lft.algebraic, tables[0], tuple(tables[1:]), tuple(series))
    sizes = {name: len(lft.places(name)) for name in "xwuym"}
    return Layout(
        tuple(delays),
        sizes,
        single,
        per_delay,
        tuple(spread),
        unnamed if unnamed.size or series.any() else None,
    )
