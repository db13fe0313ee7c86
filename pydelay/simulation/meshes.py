"""Adaptive choice of the steps of a simulation.

The first mesh has an edge at each jump of the inputs and at its propagated discontinuities. Its steps are
then split until they resolve the oscillations that persist, which the characteristic roots predict. Last, the
mesh is refined by error estimates, until halving every step changes the response by less than the tolerance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pydelay.frequency.roots import rightmost_roots
from pydelay.simulation.discontinuities import VaryingDelay, fixed_part, frozen, propagation_times, shifted
from pydelay.simulation.galerkin import Observer, solve_on_mesh, work
from pydelay.simulation.inputs import Input, distinct
from pydelay.simulation.series import ORDER, Series, basis_values, index_pairs
from pydelay.systems.lft import LFT

#: Limits on one pass over the mesh, which bound its memory and time: its steps, and the numbers they read.
_MOST_STEPS, _MOST_WORK = 400_000, 4e9
#: The first mesh has about so many steps, before any edge is added for a jump or an oscillation.
_FIRST_STEPS = 32
#: Smoothed discontinuities get edges while one generation has at most so many; refinement finds the others.
_MOST_PROPAGATED = 200
#: Refinement stops after so many passes, which is enough to halve a step down to rounding.
_MOST_PASSES = 40
#: A step spans at most about half a period of a mode, until the mode has decayed by exp(-12), or 6e-6.
_RADIANS_PER_STEP, _TIME_CONSTANTS = 3.0, 12.0
#: A propagated jump gets an edge of its own until it has fallen to this share of the tolerance.
_NEGLIGIBLE_JUMP = 1e-3
#: In an LFT with algebraic signals, no sum counts as smaller than this share of its terms; see `floors`.
_CANCELLED = 1e-4


class TooManySteps(Exception):
    """Resolving the oscillations and the inputs would exceed the limits on steps or on work."""


def _split(edges: np.ndarray, parts: np.ndarray | int) -> np.ndarray:
    """Divide each cell of a mesh into a given number of equal parts."""
    counts = np.broadcast_to(parts, len(edges) - 1).astype(int)
    cell, k = index_pairs(0 * counts, counts)
    return np.append(edges[cell] + np.diff(edges)[cell] * (k / counts[cell]), edges[-1])


def _joined(edges: np.ndarray, more: np.ndarray, close: float) -> np.ndarray:
    """Add the times that lie inside the mesh and are not edges already."""
    more = distinct(more[(more > edges[0]) & (more < edges[-1])], close)
    after = np.searchsorted(edges, more)
    return np.union1d(edges, more[np.minimum(edges[after] - more, more - edges[after - 1]) > close])


def _persistent_roots(lft: LFT, step: float) -> np.ndarray:
    """Return the roots that are too fast for the step, and whose modes are lightly damped or grow.

    Lightly damped means that a mode decays little over one radian, and over the longest delay.
    """
    if lft.rate * step <= _RADIANS_PER_STEP or not (lft.states or lft.dynamics.kernels):
        return np.zeros(0, dtype=complex)
    try:
        roots = rightmost_roots(lft, confirm=False)
    except (ArithmeticError, np.linalg.LinAlgError):
        return np.array([1j * lft.rate])
    lasting = (-roots.real * lft.dynamics.span < 0.5) & (-roots.real < roots.imag)
    # A neutral root chain is infinite. Its high frequencies describe jumps, which get edges of their own.
    lasting &= (np.abs(roots) < 2 * lft.rate) | (not lft.algebraic)
    return roots[lasting & (np.abs(roots) * step > _RADIANS_PER_STEP)]


def _first_mesh(
    problem: _Problem, past: Input, disturbance: Input, returns: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return a mesh with edges at the inputs' jumps and propagated discontinuities, and its longest step.

    `returns` are the times after which the difference equation repeats a jump. The mesh is graded
    geometrically towards time 0, where stiff modes make a boundary layer.
    """
    lft, close, inputs = (
        problem.lft,
        problem.close,
        [disturbance, *(delay.fitted for delay in problem.varying)],
    )
    edges, measure = disturbance.series.edges, fixed_part(lft.measure, problem.varying)[0]
    end, delays = edges[-1], np.array([delay for delay, _ in measure.points if delay])
    # Steps that are commensurate with the delay can reuse their integrals.
    unit = measure.span or end
    step = unit * 2 ** np.floor(np.log2(end / _FIRST_STEPS / unit) + 0.5)
    for other in inputs[1:]:
        edges = _joined(edges, other.series.edges, close)
    jumps = propagated = distinct(
        np.concatenate([past.jumps, [0], *(given.jumps for given in inputs)]), close
    )

    def delayed(times: np.ndarray) -> np.ndarray:
        arrivals = (delay.arrivals(times, close) for delay in problem.varying)
        return distinct(np.concatenate([shifted(times, delays, end, close), *arrivals]), close)

    def with_edges(more: np.ndarray) -> np.ndarray:
        """Add edges, unless that leaves no room to halve every step for the error estimate."""
        joined = _joined(edges, more, close)
        return joined if len(joined) < _MOST_STEPS / 3 else edges

    def repeated(times: np.ndarray) -> np.ndarray:
        """Propagate times through the difference equation, by its earliest `returns` if all are too many."""
        count = len(returns)
        while len(found := shifted(times, returns[:count], end, close)) > _MOST_STEPS / 4 and count > 1:
            count = count * 3 // 4
        return found

    edges = _joined(edges, returns, close)
    edges = with_edges(repeated(jumps[jumps >= 0]))
    # Each passage through a delay smooths a jump by one derivative, except those into and out of r.
    most, has_algebraic = (
        max(_MOST_PROPAGATED // (10 if measure.kernels else 1), 2 * len(jumps)),
        bool(lft.algebraic),
    )
    for passage in range(ORDER - 1 + has_algebraic):
        propagated = delayed(propagated)
        more = repeated(propagated[propagated > 0])
        if passage > has_algebraic and len(more) > max(most, 2 * len(returns)):
            break
        edges = with_edges(more)
    for own in (past.series.edges, disturbance.series.edges):
        edges = with_edges(delayed(own[1:][np.diff(own) < step / 8]))
        if has_algebraic:
            narrow = own[1:][np.diff(own) < np.min(returns[1:], initial=step) / 8]
            edges = with_edges(repeated(np.append(narrow, delayed(narrow))))
    edges = _joined(edges, np.arange(end / step) * step, close)
    depth = np.ceil(np.log2(np.clip(lft.rate * step, 1, step / close / 1e3)) / 2)
    return _joined(edges, step / 4 ** np.arange(1, depth + 2), close), step


def _resolving_modes(edges: np.ndarray, roots: np.ndarray, sources: np.ndarray, close: float) -> np.ndarray:
    """Split the steps to resolve the modes of some roots, which are excited at the times `sources`.

    If that takes more than `_MOST_STEPS`, the mesh ends early, just beyond that count.
    """
    lives = _TIME_CONSTANTS / np.maximum(-roots.real, _TIME_CONSTANTS / edges[-1])
    if len(roots):
        edges = _joined(edges, (sources[:, None] + np.unique(lives)[[0, -1]]).ravel(), close)
    ages = edges[:-1] - sources[np.searchsorted(sources, edges[:-1] + close) - 1]
    parts = np.ones(len(ages))
    for root, life in zip(roots, lives):
        needed = 2 ** np.ceil(np.log2(np.diff(edges) * abs(root) / _RADIANS_PER_STEP))
        parts = np.where(ages < life - close, np.maximum(parts, needed), parts)
    if parts.sum() > _MOST_STEPS:
        last = int(np.argmax(np.cumsum(parts) > _MOST_STEPS))
        room = _MOST_STEPS - parts[:last].sum() + 1
        stop = edges[last] + (edges[last + 1] - edges[last]) * room / parts[last]
        edges, parts = np.append(edges[: last + 1], stop), np.append(parts[:last], room)
    return _split(edges, parts)


def _scales(problem: _Problem, response: Series) -> np.ndarray:
    """Return for each step the size against which the error of each signal is measured.

    It is the signal's peak near that step, but at least a tenth of its peak so far.
    """
    edges, sizes = (
        response.edges,
        np.abs(basis_values(np.linspace(0, 1, 5)) @ response.coefficients).max(axis=1),
    )
    period = ((edges[:-1] + edges[1:]) / 2 / edges[-1] * _FIRST_STEPS).astype(int).clip(0, _FIRST_STEPS - 1)
    peaks = np.zeros((_FIRST_STEPS + 1, sizes.shape[1]))
    np.maximum.at(peaks, period, sizes)
    peaks = np.maximum(np.maximum(peaks[:-1], peaks[1:]), np.maximum.accumulate(peaks)[:-1] / 10)
    peaks = np.maximum(peaks, peaks[:, : problem.floors.shape[1]] @ problem.floors.T)
    return (peaks + 1e-9 * peaks.max(axis=1, keepdims=True) + 1e-300)[period]


def _changes(problem: _Problem, coarse: Series, fine: Series) -> np.ndarray:
    """Return for each of the finer steps how far two responses differ, relative to the signals."""
    change = np.abs(basis_values(np.linspace(0, 1, 7)) @ (fine.coefficients - coarse.on(fine.edges)))
    return (change.max(axis=1) / _scales(problem, fine)).max(axis=1) * (
        np.diff(fine.edges) > 1e3 * problem.close
    )


@dataclass(frozen=True, eq=False)
class _Problem:
    """An initial value problem. Calling it with a mesh solves it on that mesh."""

    lft: LFT
    past: Series
    start: np.ndarray
    disturbance: Series
    close: float
    varying: Sequence[VaryingDelay]
    observe: Observer | None

    def __call__(self, edges: np.ndarray) -> Series:
        return solve_on_mesh(
            self.lft, self.past, self.start, self.disturbance, edges, self.close, self.varying, self.observe
        )

    @cached_property
    def floors(self) -> np.ndarray:
        """The matrix that takes the sizes of (x, r) to a lower limit on the scale of each signal.

        Paths through r are projected more often than others. So where paths cancel, what is left is the error
        of the projection, which must be measured against the terms and not against their sum.
        """
        lft = self.lft
        terms = lft.measure.magnitude()[:, : lft.inner] * bool(lft.algebraic)
        terms[: lft.states] /= lft.rate
        return _CANCELLED * terms

    def most_steps(self, edges: np.ndarray) -> int:
        """Return how many steps of a mesh fit within the limits on steps and on work."""
        costs = work(self.lft, np.append(self.past.edges[:-1], edges))[1 - len(edges) :]
        return min(int(np.searchsorted(np.cumsum(costs), _MOST_WORK)), _MOST_STEPS)

    def affords(self, edges: np.ndarray) -> bool:
        """Tell whether the whole mesh fits within those limits."""
        return self.most_steps(edges) >= len(edges) - 1


def _unresolved_amplitude(problem: _Problem, response: Series, roots: np.ndarray) -> float:
    """Estimate the relative amplitude of fast modes that a response's mesh does not resolve.

    It is the change in the response when those modes are resolved for a few periods after every edge.
    """
    edges, widths = response.edges, 2.0 ** np.unique(np.floor(np.log2(_RADIANS_PER_STEP / np.abs(roots))))
    offsets = np.unique(widths[:, None] * np.arange(1, 9))
    if len(edges) * len(offsets) > _MOST_STEPS or widths[0] <= 1e3 * problem.close:
        return np.inf
    finer = _joined(edges, (edges[:, None] + offsets).ravel(), problem.close)
    return float(_changes(problem, response, problem(finer)).max()) if problem.affords(finer) else np.inf


def _refined(problem: _Problem, coarse: Series, tol: float) -> tuple[Series, float]:
    """Refine the steps of a response until halving them all changes it by less than `tol`."""
    n, close = len(problem.start), problem.close
    checked: tuple[Series, float] | None = None
    for passes in range(_MOST_PASSES, -1, -1):
        # What a step fails to resolve shows in its last coefficient, and in the gap to the step before.
        edges, series, scales = coarse.edges, coarse.coefficients, _scales(problem, coarse)
        rough = np.abs(series[:, -1]) / 8
        gaps = (basis_values(np.zeros(1)) @ series)[:, 0, :n] - np.vstack(
            [problem.start, series[:-1, :, :n].sum(axis=1)]
        )
        rough[:, :n] = np.maximum(rough[:, :n], np.abs(gaps))
        wide = np.diff(edges) > 1e3 * close
        excess = np.maximum((rough / scales).max(axis=1) / tol * wide, 1e-9)
        parts = 2 ** np.ceil(np.log2(excess) / 4).clip(0, 3)
        refined = _split(edges, parts)
        if passes > 3 and excess.max() > 1 and problem.affords(_split(refined, 2)):
            coarse = problem(refined)
            continue
        finer = _split(edges, 1 + (np.diff(edges) > 4 * close))
        if checked is not None and not problem.affords(finer):
            break
        fine = problem(finer)
        changes = _changes(problem, coarse, fine)
        error, last = float(changes.max()), np.inf if checked is None else checked[1]
        coarse, checked = fine, (fine, error)
        if error <= tol or last < error < 1e-9:
            break
        # An error confined to a few steps was most likely made there, so only those are refined.
        worst = np.maximum.reduceat(changes, np.searchsorted(finer, edges[:-1])) / tol
        if error < last / 2 and np.mean(worst > 1) < 0.2:
            coarse = problem(_split(edges, np.where(worst > 10, 4, np.where(worst > 0.5, 2, 1))))
    assert checked is not None
    return checked


def solve_adaptively(
    lft: LFT,
    past: Input,
    start: np.ndarray,
    disturbance: Input,
    tol: float,
    close: float,
    varying: Sequence[VaryingDelay] = (),
    observe: Observer | None = None,
) -> tuple[Series, float]:
    """Return the response as `solve_on_mesh` does, and the largest relative change made by halving all steps.

    Modes that are too fast to resolve over the whole run are neglected only if their estimated amplitude
    stays below `tol`.

    Raises
    ------
    OverflowError, TooManySteps
    """
    problem, end = (
        _Problem(lft, past.series, start, disturbance.series, close, varying, observe),
        disturbance.series.edges[-1],
    )
    if not (start.any() or past.series.coefficients.any() or disturbance.series.coefficients.any()):
        return Series(np.array([0, end]), np.zeros((1, ORDER, lft.measure.shape[0]))), 0.0
    r, most = slice(lft.states, lft.states + lft.algebraic), _MOST_STEPS // 3
    returns = propagation_times(
        fixed_part(lft.measure, varying)[0].part(r, r).past, end, tol * _NEGLIGIBLE_JUMP, most, close
    )
    plain, step = _first_mesh(problem, past, disturbance, returns)
    if len(returns) == most:
        problem(plain[: problem.most_steps(plain) // 4 + 2])  # Report an overflow if there is one.
        raise TooManySteps
    jumps = [0 * past.jumps, np.zeros(1), disturbance.jumps, *(delay.fitted.jumps for delay in varying)]
    # For a time-varying delay, take the roots with that delay frozen at each of five quantiles.
    values = {tuple(delay.quantile(share) for delay in varying) for share in np.linspace(0, 1, 5).tolist()}
    lfts = (replace(lft, measure=frozen(lft.measure, varying, held)) for held in sorted(values))
    roots = np.concatenate([_persistent_roots(held, step) for held in lfts])
    sources = np.sort(np.concatenate(jumps))
    edges = _resolving_modes(plain, roots, sources, close)
    if problem.affords(_split(edges, 2)):
        return _refined(problem, problem(edges), tol)
    # Every jump may add to the modes, and they may grow. Rounding alone excites one that grows fast.
    gain = len(sources) * np.exp(roots.real.max(initial=0) * plain[-1])
    may_be_small = len(roots) and gain * 1e-16 < tol and problem.affords(_split(plain, 2))
    if may_be_small and _unresolved_amplitude(problem, coarse := problem(plain), roots) < max(tol, 1e-2):
        response, error = _refined(problem, coarse, tol)
        if (amplitude := gain * _unresolved_amplitude(problem, response, roots)) <= tol:
            return response, max(error, amplitude)
    problem(edges[: problem.most_steps(edges) // 4 + 2])  # Report an overflow if there is one.
    raise TooManySteps
