"""Choosing the steps of a simulation: from the inputs, from the roots, and then from the response."""

from __future__ import annotations

import numpy as np

from pydelay.numerics.inputs import Input, distinct
from pydelay.numerics.marching import march, work
from pydelay.numerics.model import Model
from pydelay.numerics.roots import rightmost_roots
from pydelay.numerics.series import ORDER, Series, members, ranges

#: Limits on one pass: its steps, and the numbers that they read.
_MOST_STEPS, _MOST_WORK = 400_000, 4e9
_FIRST_STEPS, _MOST_ECHOES, _MOST_PASSES = 32, 200, 40
#: A step spans at most so many radians of a mode, until the mode has decayed by exp(-_LIFE).
_TURN, _LIFE = 3.0, 12.0


class TooLong(Exception):
    """The steps that the roots and the inputs ask for cannot be afforded."""


def _split(edges: np.ndarray, parts: np.ndarray | int) -> np.ndarray:
    counts = np.broadcast_to(parts, len(edges) - 1).astype(int)
    cell, k = ranges(0 * counts, counts)
    return np.append(edges[cell] + np.diff(edges)[cell] * (k / counts[cell]), edges[-1])


def _joined(edges: np.ndarray, more: np.ndarray, close: float) -> np.ndarray:
    """Add the times that lie inside the mesh and are not edges already."""
    more = distinct(more[(more > edges[0]) & (more < edges[-1])], close)
    after = np.searchsorted(edges, more)
    return np.union1d(edges, more[np.minimum(edges[after] - more, more - edges[after - 1]) > close])


def _lasting_roots(model: Model, step: float) -> np.ndarray:
    """Return the roots too fast for the step whose modes grow, or outlast a turn and the longest delay."""
    if model.rate * step <= _TURN:
        return np.zeros(0, dtype=complex)
    try:
        roots = rightmost_roots(model, confirm=False)
    except (ArithmeticError, np.linalg.LinAlgError):
        return np.array([1j * model.rate])
    lasting = (-roots.real * model.dynamics.span < 0.5) & (-roots.real < roots.imag)
    return roots[lasting & (np.abs(roots) * step > _TURN)]


def first_mesh(model: Model, past: Input, disturbance: Input, close: float) -> np.ndarray:
    """Return edges at the jumps and their echoes, with steps that follow the inputs and the lasting modes.

    The mesh stops short of the end if it would have too many steps.
    """
    edges, measure = disturbance.series.edges, model.measure
    end, delays = edges[-1], np.array([delay for delay, _ in measure.points if delay])
    # Steps that share a measure with the delay repeat their integrals.
    unit = measure.span or end
    step = unit * 2 ** np.floor(np.log2(end / _FIRST_STEPS / unit) + 0.5)
    jumps = echoes = np.concatenate([past.jumps, [0], disturbance.jumps])
    # Each passage through a delay smooths a jump by one derivative.
    for passage in range(ORDER - 1):
        echoes = distinct((echoes[:, None] + delays).ravel(), close)
        echoes = echoes[echoes < end]
        if passage and len(echoes) > max(_MOST_ECHOES // (10 if measure.kernels else 1), 2 * len(jumps)):
            break
        edges = _joined(edges, echoes, close)
    for own in (past.series.edges, disturbance.series.edges):
        edges = _joined(edges, (own[1:][np.diff(own) < step / 8, None] + delays).ravel(), close)
    edges = _joined(edges, np.arange(end / step) * step, close)
    depth = np.ceil(np.log2(np.clip(model.rate * step, 1, step / close / 1e3)) / 2)
    edges = _joined(edges, step / 4 ** np.arange(1, depth + 2), close)
    roots, sources = _lasting_roots(model, step), np.maximum(jumps, 0)
    lives = _LIFE / np.maximum(-roots.real, _LIFE / end)
    if len(roots):
        edges = _joined(edges, (sources[:, None] + np.unique(lives)[[0, -1]]).ravel(), close)
    ages = edges[:-1] - sources[np.searchsorted(sources, edges[:-1] + close) - 1]
    parts = np.ones(len(ages))
    for root, life in zip(roots, lives):
        needed = 2 ** np.ceil(np.log2(np.diff(edges) * abs(root) / _TURN))
        parts = np.where(ages < life - close, np.maximum(parts, needed), parts)
    if parts.sum() > _MOST_STEPS:
        last = int(np.argmax(np.cumsum(parts) > _MOST_STEPS))
        room = _MOST_STEPS - parts[:last].sum() + 1
        stop = edges[last] + (edges[last + 1] - edges[last]) * room / parts[last]
        edges, parts = np.append(edges[: last + 1], stop), np.append(parts[:last], room)
    return _split(edges, parts)


def _scales(response: Series) -> np.ndarray:
    """Return for each step the size of each signal: its peak near by, or a tenth of its peak so far."""
    edges, sizes = response.edges, np.abs(members(np.linspace(0, 1, 5)) @ response.coefficients).max(axis=1)
    period = ((edges[:-1] + edges[1:]) / 2 / edges[-1] * _FIRST_STEPS).astype(int).clip(0, _FIRST_STEPS - 1)
    peaks = np.zeros((_FIRST_STEPS + 1, sizes.shape[1]))
    np.maximum.at(peaks, period, sizes)
    peaks = np.maximum(np.maximum(peaks[:-1], peaks[1:]), np.maximum.accumulate(peaks)[:-1] / 10)
    return (peaks + 1e-9 * peaks.max(axis=1, keepdims=True) + 1e-300)[period]


def respond(
    model: Model, past: Input, start: np.ndarray, disturbance: Input, tol: float, close: float
) -> tuple[Series, float]:
    """Return the response as `march` does, and the largest relative change that halving every step made.

    Raises
    ------
    OverflowError, TooLong
    """

    def affordable(edges: np.ndarray) -> int:
        costs = work(model, np.append(past.series.edges[:-1], edges))[1 - len(edges) :]
        return min(int(np.searchsorted(np.cumsum(costs), _MOST_WORK)), _MOST_STEPS)

    def run(edges: np.ndarray) -> Series:
        return march(model, past.series, start, disturbance.series, edges, close)

    edges = first_mesh(model, past, disturbance, close)
    if affordable(finer := _split(edges, 2)) < len(finer) - 1:
        run(edges[: affordable(edges) // 4 + 2])  # An overflow is the better thing to report.
        raise TooLong
    n, coarse = model.states, run(edges)
    checked: tuple[Series, float] | None = None
    for passes in range(_MOST_PASSES, -1, -1):
        # What a step fails to resolve shows in its last coefficient, and in the gap to the step before.
        edges, series, scales = coarse.edges, coarse.coefficients, _scales(coarse)
        rough = np.abs(series[:, -1]) / 8
        gaps = (members(np.zeros(1)) @ series)[:, 0, :n] - np.vstack([start, series[:-1, :, :n].sum(axis=1)])
        rough[:, :n] = np.maximum(rough[:, :n], np.abs(gaps))
        wide = np.diff(edges) > 1e3 * close
        excess = np.maximum((rough / scales).max(axis=1) / tol * wide, 1e-9)
        parts = 2 ** np.ceil(np.log2(excess) / 4).clip(0, 3)
        refined = _split(edges, parts)
        if passes > 3 and excess.max() > 1 and affordable(_split(refined, 2)) >= 2 * parts.sum():
            coarse = run(refined)
            continue
        finer = _split(edges, 1 + (np.diff(edges) > 4 * close))
        if checked is not None and affordable(finer) < len(finer) - 1:
            break
        fine = run(finer)
        change = np.abs(members(np.linspace(0, 1, 7)) @ (fine.coefficients - coarse.on(finer)))
        changes = (change.max(axis=1) / _scales(fine)).max(axis=1) * (np.diff(finer) > 1e3 * close)
        error, last = float(changes.max()), np.inf if checked is None else checked[1]
        coarse, checked = fine, (fine, error)
        if error <= tol or last < error < 1e-9:
            break
        # An error that shows in few steps was most likely made there. One that spreads needs all halved.
        worst = np.maximum.reduceat(changes, np.searchsorted(finer, edges[:-1])) / tol
        if error < last / 2 and np.mean(worst > 1) < 0.2:
            coarse = run(_split(edges, np.where(worst > 10, 4, np.where(worst > 0.5, 2, 1))))
    assert checked is not None
    return checked
