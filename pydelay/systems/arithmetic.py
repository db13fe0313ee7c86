"""Series, parallel and feedback connections of LFTs, and the other arithmetic on their maps from w to y.

The operands' u and m are kept, and stacked in the operands' order.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import shortest_path

from pydelay.systems.interconnection import require_room, static, wired
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure
from pysos import ModelError

#: An equilibrated matrix with this condition number has an inverse with hardly a correct digit.
_SINGULAR = 1e14


def gain(matrix: np.ndarray) -> LFT:
    """Return the LFT y = matrix @ w."""
    return static(Measure(matrix.shape, ((0.0, matrix),)))


def shape(lft: LFT) -> tuple[int, int]:
    """Return the lengths of y and w."""
    return lft.outputs, lft.disturbances


def described(lft: LFT) -> str:
    """Return the shape in words."""
    return f"{lft.outputs}x{lft.disturbances}"


def signals(*sizes: int) -> list[np.ndarray]:
    """Return the matrices that pick each of some stacked signals."""
    require_room(sum(sizes), 0, 1)
    return np.split(np.eye(sum(sizes)), np.cumsum(sizes[:-1]))


def connected(parts: Sequence[LFT], fed: Sequence[np.ndarray], result: np.ndarray) -> LFT:
    """Connect LFTs: each part's w is its matrix in `fed`, and y is `result`, times (the parts' y, w)."""
    disturbances, count = result.shape[1] - sum(part.outputs for part in parts), 2 * len(parts)
    sizes = [size for part in parts for size in (part.outputs, part.measurements)]
    picks = signals(*sizes, disturbances, *(part.inputs for part in parts))
    read = np.vstack(picks[: count + 1 : 2])
    ports = [rows for matrix, u in zip(fed, picks[count + 1 :]) for rows in (matrix @ read, u)]
    return wired(parts, np.vstack([*ports, result @ read, *picks[1:count:2]]), disturbances, len(result))


def scaled(left: np.ndarray, lft: LFT, right: np.ndarray) -> LFT:
    """Multiply by constant matrices on both sides."""
    y, w = signals(lft.outputs, right.shape[1])
    return connected([lft], [right @ w], left @ y)


def negated(lft: LFT) -> LFT:
    """Change the sign of y."""
    return scaled(-np.eye(lft.outputs), lft, np.eye(lft.disturbances))


def repeated(lft: LFT, count: int) -> LFT:
    """Put copies of an LFT with one input and one output along a diagonal; return any other as it is."""
    if shape(lft) != (1, 1) or count == 1:
        return lft
    y, w = signals(count, count)
    return connected([lft] * count, np.split(w, count), y)


def _filled(lft: LFT, rows: int, columns: int) -> LFT:
    return scaled(np.ones((rows, 1)), lft, np.ones((1, columns))) if shape(lft) == (1, 1) else lft


def series(left: LFT, right: LFT) -> LFT:
    """Feed the right LFT into the left one."""
    left, right = repeated(left, right.outputs), repeated(right, left.disturbances)
    if left.disturbances != right.outputs:
        raise ModelError(
            f"cannot multiply a {described(left)} system by a {described(right)} one: "
            "the left needs an input for each output of the right"
        )
    y, between, w = signals(left.outputs, right.outputs, right.disturbances)
    return connected([left, right], [between, w], y)


def parallel(left: LFT, right: LFT, sign: float = 1.0) -> LFT:
    """Add or subtract two LFTs. One with a single input and output is added to every entry of the other."""
    left, right = _filled(left, *shape(right)), _filled(right, *shape(left))
    if shape(left) != shape(right):
        raise ModelError(f"cannot add or subtract a {described(left)} system and a {described(right)} one")
    first, second, w = signals(left.outputs, right.outputs, left.disturbances)
    return connected([left, right], [w, w], first + sign * second)


def fed_back(forward: LFT, back: LFT, sign: float) -> LFT:
    """Return (I - sign forward back)^-1 forward."""
    forward, back = repeated(forward, back.outputs), repeated(back, forward.outputs)
    if shape(forward) != shape(back)[::-1]:
        raise ModelError(
            f"G is {described(forward)}, so H must be {forward.disturbances}x{forward.outputs}; "
            "the sizes given do not close a loop"
        )
    y, returned, w = signals(forward.outputs, back.outputs, forward.disturbances)
    return connected([forward, back], [w + sign * returned, y], y)


def grid(cells: Sequence[Sequence[LFT]]) -> LFT:
    """Return the block matrix of some rows of LFTs."""
    heights, widths = [row[0].outputs for row in cells], [cell.disturbances for cell in cells[0]]
    for i, j in np.ndindex(len(heights), len(widths)):
        if shape(cells[i][j]) != (heights[i], widths[j]):
            raise ModelError(
                f"blocks[{i}][{j}] is {described(cells[i][j])}, "
                f"but its row and column need {heights[i]}x{widths[j]}"
            )
    parts, count = [cell for row in cells for cell in row], len(widths)
    picks = signals(*(part.outputs for part in parts), *widths)
    sums = [np.sum(picks[start : start + count], axis=0) for start in range(0, len(parts), count)]
    return connected(parts, picks[len(parts) :] * len(heights), np.vstack(sums))


def inverse(lft: LFT) -> LFT:
    """Return the inverse of a square LFT whose undelayed feedthrough is invertible."""
    if lft.outputs != lft.disturbances:
        raise ModelError(f"only a square system has an inverse, and this one is {described(lft)}")
    direct = lft.part("y", "w").now
    even = direct / (np.abs(direct).max(axis=1, keepdims=True) + np.finfo(float).tiny)
    even = even / (np.abs(even).max(axis=0) + np.finfo(float).tiny)
    if not np.linalg.cond(even) < _SINGULAR:
        raise ModelError(
            "cannot divide by a system whose undelayed feedthrough is zero or singular: "
            "the inverse would be improper, or would need the future"
        )
    removed = np.zeros(lft.measure.shape)
    removed[np.ix_(lft.places("y"), lft.places("w"))] = -direct
    rest = replace(lft, measure=lft.measure + Measure(lft.measure.shape, ((0.0, removed),)))
    y, w = signals(*shape(lft))
    solution = np.linalg.inv(direct) @ (w - y)
    return connected([rest], [solution], solution)


def power(lft: LFT, exponent: int) -> LFT:
    """Multiply a square LFT, or its inverse, by itself."""
    if lft.outputs != lft.disturbances:
        raise ModelError(f"only a square system has powers, and this one is {described(lft)}")
    factor, result = inverse(lft) if exponent < 0 else lft, gain(np.eye(lft.outputs))
    side = abs(exponent) * (factor.states + factor.algebraic + factor.outputs * bool(factor.measure.span))
    require_room(side, side, 2)
    for place in range(abs(exponent).bit_length()):
        factor = series(factor, factor) if place else factor
        result = series(result, factor) if abs(exponent) >> place & 1 else result
    return result


def with_rate(lft: LFT, count: int) -> LFT | None:
    """Append to y the time derivative of its last `count` entries.

    The result is None if that is improper, which it is when w or u reach those entries through no state.
    """
    n, inner, pattern = lft.states, lft.states + lft.algebraic, lft.measure.pattern()
    y, r = lft.places("y")[-count:], lft.places("r")
    paths = np.isfinite(shortest_path(pattern[np.ix_(r, r)], unweighted=True))
    needed = r[paths[pattern[np.ix_(y, r)].any(axis=0)].any(axis=0)]
    if pattern[np.r_[needed, y], inner:].any():
        return None
    # The derivatives of x and of the needed r are further algebraic signals, with the same equations.
    sources = np.eye(lft.measure.shape[1])[:, np.r_[:n, needed]]
    extra, end = sources.shape[1], inner + lft.outputs
    x, old, dx, dr, kept, rate, m = signals(n, len(r), n, len(needed), lft.outputs, count, lft.measurements)
    before, rates, ports = signals(inner, extra, len(sources) - inner)
    rows = np.eye(lft.measure.shape[0])
    copied = np.vstack([x + dx, old, kept, m]).T
    derived = dr.T @ rows[needed] + rate.T @ rows[end - count : end]
    measure = lft.measure.between(copied, np.vstack([before, ports]))
    measure += lft.measure.between(derived, sources @ rates)
    return LFT(measure, n, lft.neutral_states + (-1,) * extra, lft.disturbances, lft.outputs + count).solved()


def improper_series(left: LFT, powers: np.ndarray, right: LFT) -> LFT | None:
    """Return (left + powers[0] s + powers[1] s**2 + ...) times right, or None if that is improper."""
    if shape(left) == (1, 1):
        left, powers = repeated(left, right.outputs), powers * np.eye(right.outputs)
    right = repeated(right, count := left.disturbances)
    if right.outputs != count:
        raise ModelError(f"cannot multiply: one factor passes {right.outputs} signals, the other {count}")
    used = np.flatnonzero(powers.any(axis=(0, 1)))
    stack: LFT | None = scaled(np.eye(count)[np.r_[:count, used]], right, np.eye(right.disturbances))
    for _ in powers:
        stack = stack and with_rate(stack, len(used))
    weights = np.hstack([np.zeros((left.outputs, len(used))), *powers[:, :, used]])
    return stack and series(grid([[left, gain(weights)]]), stack)
