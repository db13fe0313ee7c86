"""`simulate`: reading its arguments, and evaluating the solution at the times of the report."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from pydelay.simulation import inputs, meshes
from pydelay.simulation.discontinuities import VaryingDelay, fixed_part, frozen
from pydelay.simulation.histories import InitialCondition
from pydelay.simulation.series import ORDER, Series
from pydelay.simulation.signals import Source, as_delay, as_samples, as_signal
from pydelay.systems.closing import ControllerLike, closed_loop
from pydelay.systems.difference import on_cycles
from pydelay.systems.lft import LFT
from pydelay.systems.matrices import as_array
from pydelay.systems.measure import Measure
from pydelay.systems.sample_points import as_sample_points
from pydelay.systems.system import DelaySystem, require_system
from pysos import ModelError
from pysos.arguments import positive
from pysos.display import Facts, Summary
from pysos.memory import require_memory
from pysos.progress import progress_bar
from pysos.threads import Threads

#: If only a final time is given, the report has so many intervals, which is enough for a plot.
_INTERVALS = 500
#: Times that differ by this share of the run and its history, a few roundings, are taken to be equal.
_CLOSE = 4e-15
#: The bytes for each entry of A0 in the solver of one step, and for each signal at one report time.
_STEP, _REPORT = 1500, 80
#: A report is computed in batches that read about so many numbers, and have at least so many times.
_BATCH_ENTRIES, _BATCH_TIMES = 2_000_000, 1000


@dataclass(frozen=True, repr=False)
class Trajectory(Summary):
    """What `simulate` returns.

    Attributes
    ----------
    t : ndarray
    x, y, u, w, m : ndarray
        One row for each time. Where a delay repeats a jump, the value is the one after it.
    error : float
        The largest change that halving every step made anywhere in the run, relative to each
        signal's peak; or the misfit of the inputs, if that is larger. With neutral terms or delays in
        series, a signal whose terms cancel is measured against 1e-4 of those terms.
    """

    t: np.ndarray
    x: np.ndarray
    y: np.ndarray
    u: np.ndarray
    w: np.ndarray
    error: float
    m: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))

    def _facts(self) -> Facts:
        return {
            "times": f"{len(self.t)}, up to {self.t[-1]:g}",
            "last x": self.x[-1],
            "error": f"{self.error:.0e}",
        }


def _times(t: ArrayLike) -> np.ndarray:
    times = as_sample_points("t", t)
    times = np.linspace(0, positive("t", times.item()), _INTERVALS + 1) if not times.ndim else times
    if times.ndim != 1 or not len(times) or times[0] < 0 or times[-1] <= 0 or (np.diff(times) <= 0).any():
        raise ModelError("t must be a final time, or a flat list of increasing times from 0 on")
    return times


def _with_delays(
    system: DelaySystem,
    controller: ControllerLike,
    delays: Sequence[Source],
    fit: Callable[[inputs.Signal], inputs.Input],
) -> tuple[DelaySystem, list[VaryingDelay]]:
    """Return the system with other delays, and those of them that vary with time.

    In the system, a time-varying delay is about its largest value, made distinct from every other delay so
    that its terms can be found in the closed loop.
    """
    listed = isinstance(delays, list | tuple) or getattr(delays, "ndim", 0) == 1
    if not listed or len(delays) != len(system.delays):
        raise ModelError(f"delays must be a list with an entry for each of the {len(system.delays)} delays")
    values = [old if new is None or callable(new) else new for old, new in zip(system.delays, delays)]
    system, varying = system.replace(delays=values), list[VaryingDelay]()
    taken = [*system.delays, *(delay for delay, _ in closed_loop(system, controller).measure.points)]
    spread = (system.internal or {}).get("distributed")
    for i, given in enumerate(delays):
        if not callable(given):
            continue
        if np.any(np.array(system.A_distributed[i]) != 0) or (isinstance(spread, list) and spread[i]):
            raise ModelError(f"delays[{i}] cannot vary: a distributed term is defined over it")
        if system.A_neutral[i].any():
            raise ModelError(f"delays[{i}] cannot vary: it has a neutral term")
        fitted = fit(function := as_delay(f"delays[{i}]", given))
        edges = fitted.series.edges
        longest = float(fitted.series(np.union1d(edges, np.linspace(0, edges[-1], inputs.SAMPLES))).max())
        while longest > 0 and np.isclose(taken, longest, rtol=1e-10, atol=0).any():
            longest *= 1 + 1e-9
        values[i] = max(longest, 0.0)
        taken.append(longest)
        varying += [VaryingDelay(longest, function, fitted)] if longest > 0 else []
    return system.replace(delays=values), varying


def _initial_condition(
    system: DelaySystem, loop: LFT, lft: LFT, varying: list[VaryingDelay]
) -> InitialCondition:
    """Return how (x, r) follow from the history. Before time 0 a varying delay keeps its first value."""
    n, r, embed = loop.states, loop.places("r"), np.eye(loop.states, system.states)
    matrices, cycles = fixed_part(lft.measure, varying)[1], on_cycles(loop.part("r", "r"))
    if any(matrix[np.ix_(r, r)][cycles].any() for matrix in matrices):
        raise ModelError("delays cannot vary in a loop with no lag, which is a difference equation")
    first = frozen(lft.measure, varying, [delay.function(np.zeros(1)).item() for delay in varying])
    plant = system.merged()
    neutral = ((delay, -embed @ N @ embed.T) for delay, N in zip(plant.delays, plant.A_neutral))
    states = Measure((n, n), ((0.0, np.eye(n)), *neutral))
    return InitialCondition(lft, states, loop.neutral_states, first)


def _outputs(
    lft: LFT,
    varying: list[VaryingDelay],
    response: Series,
    past: Series,
    whole: Series,
    start: np.ndarray,
    w: inputs.Signal,
    times: np.ndarray,
    close: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return x and y at some times, as limits from the right.

    The Galerkin solution is most accurate at the end of a step. So its limit from the left is read, and the
    jumps are added to that. `whole` is the `past` of (x, r) followed by their `response`.
    """
    n, inner, first = lft.states, lft.states + lft.algebraic, times == 0
    outputs, matrices = fixed_part(lft.measure.part(slice(inner, None), slice(None)), varying)

    def after(read: np.ndarray, lead: float) -> np.ndarray:
        """Return (x, r, w) just after some times."""
        values = np.zeros((len(read), outputs.shape[1]))
        values[:, :inner], begun = whole.after(read, lead), read >= -lead
        values[read > lead, :n], values[np.abs(read) <= lead, :n] = whole(read[read > lead])[:, :n], start
        values[begun, inner:] = w(np.maximum(read[begun], 0))
        return values

    result = response.after(times, -2 * close) * ~first[:, None]
    x, y = np.where(first[:, None], start, result[:, :n]), result[:, inner:]
    for delay, matrix in outputs.points:
        # The series holds neither w nor the jumps, and nothing at time 0.
        missing = after(times - delay, 2 * close)
        missing[~first, :inner] -= whole.after(times[~first] - delay, -2 * close)
        missing[times - delay > 2 * close, :n] = 0
        y += missing @ matrix.T
    for changing, matrix in zip(varying, matrices):
        y += after(changing.reads(times), 4 * close) @ matrix.T
    for kernel in outputs.kernels if first.any() else ():
        nodes, left = kernel.masses(past.edges, ORDER)
        y[first] += np.einsum("kab,kb->a", left, past(nodes) @ kernel.right[:, :inner].T)
    return x, y


def _joined(past: Series, response: Series) -> Series:
    """Return the signals of the past, before and after time 0."""
    cells = np.concatenate([past.coefficients, response.coefficients[..., : past.coefficients.shape[2]]])
    return Series(np.append(past.edges[:-1], response.edges), cells)


def _batches(lft: LFT, times: np.ndarray, progress: bool | None) -> Iterator[np.ndarray]:
    """Yield the times of the report in batches, under a progress bar."""
    reads = sum(lft.measure.shape) * (len(lft.measure.points) + 1)
    size = max(_BATCH_ENTRIES // reads, _BATCH_TIMES)
    with progress_bar("report", total=len(times), unit=" times", progress=progress) as bar:
        for batch in np.split(times, range(size, len(times), size)):
            yield batch
            bar.update(len(batch))


@Threads()
def simulate(
    system: DelaySystem,
    t: ArrayLike,
    controller: ControllerLike = None,
    *,
    disturbance: Source = None,
    history: Source = None,
    tol: float = 1e-4,
    breakpoints: ArrayLike | None = None,
    delays: Sequence[Source] | None = None,
    progress: bool | None = None,
) -> Trajectory:
    """Simulate a system from time 0, refining the steps until the result settles.

    The method of steps is used, with an implicit discontinuous Galerkin method on each step.
    The steps follow the system's roots and the inputs, and of `t` they depend on the last time alone.
    A function is searched for jumps and pulses down to 1e-5 of the run, or for `history` of the
    longest delay. A jump that a neutral term or a difference equation repeats is placed exactly,
    until it has fallen to `tol` / 1000 of its peak.

    Parameters
    ----------
    system : DelaySystem
    t : float or increasing sequence
        The final time, or the times at which to report.
    controller : Controller, matrix or system, optional
        A matrix or a system takes m to u, or x if there is no m. Without one, u = 0.
    disturbance : vector, function of time or array of samples, optional
        It is zero before time 0. Samples are the values at the times `t`, which start at 0, and are joined
        by straight lines. They have a row for each input, as in python-control, or a column for each;
        for one input they may be flat. With no B1 and no controller, this is u.
    history : vector or function of time, optional
        The state up to and at time 0. It may go on with the controller's states, which are otherwise
        zero; those of a dynamic `Controller` are u. The past of other signals follows from these,
        but one that reads its own past, with no lag between, is zero before time 0.
    tol : float
        The error to aim for, relative to each signal's peak. There is a warning if it is missed.
    breakpoints : sequence, optional
        Times at which `disturbance`, or before 0 `history`, may jump. Give both ends of a pulse
        that is too short to be found. They serve for `delays` too.
    delays : list, optional
        For each of the system's delays None, to keep it; a number; or a function of time, which may
        jump and may be zero. The controller keeps its own. A delay cannot vary under a distributed
        or a neutral term, or in a loop with no lag.
    progress : bool, optional
        Whether to show the progress of the steps and of the report; by default a lengthy run does.

    Raises
    ------
    ModelError
        If the response overflows, or the run is too long for the steps that it needs.
    pysos.TooLargeError
        If the system, or its signals at the times `t`, cannot fit in memory.

    Examples
    --------
    >>> system = DelaySystem(A=[-1], delays=[1])
    >>> simulate(system, [1, 2], history=1).x.round(6) + 0
    array([[ 0. ],
           [-0.5]])
    """
    times, tol = _times(t), positive("tol", tol, below=1)
    known, end = as_array("breakpoints", () if breakpoints is None else breakpoints).ravel(), times[-1]
    close, varying = _CLOSE * end, list[VaryingDelay]()

    def fit(signal: inputs.Signal, low: float = 0.0, high: float = end) -> inputs.Input:
        return inputs.fit(signal, low, high, known, max(tol / 30, 1e-13), close)

    def read(given: Source, signal: inputs.Signal, low: float, high: float) -> inputs.Input:
        if callable(given) and high - low > 100 * close:
            return fit(signal, low, high)
        return inputs.constant(signal(np.array([high]))[0], min(low, high - 100 * close), high)

    n = require_system(system).states
    require_memory(_STEP * n**2.0, f"simulating a system with {n} states", "Reduce the model to fewer states")
    width = n + system.outputs + system.measurements + system.inputs + system.disturbances
    require_memory(
        _REPORT * float(width * len(times)), f"a report at {len(times)} times", "Put fewer times in t"
    )
    if delays is not None:
        system, varying = _with_delays(system, controller, delays, fit)
    loop = closed_loop(system, controller)
    # The loop's first states are x itself, unless the system is neutral.
    repeated = 0 if np.any(system.merged().A_neutral) else n
    rows = np.delete(loop.places("xrym"), loop.places("m")[:repeated])
    lft = LFT.of(loop.states, loop.measure.part(rows, slice(None)), loop.algebraic)
    initial = _initial_condition(system, loop, lft, varying)
    if end < 1e-7 * initial.length:
        raise ModelError(f"t = {end:g} is too far from the longest delay, {initial.length:g}, to simulate")
    close = _CLOSE * (end + initial.length)
    if disturbance is not None and not loop.disturbances:
        raise ModelError("disturbance is given, but the system has no B1")
    if history is not None and not loop.states:
        raise ModelError("history is given, but the system has no state")
    past = as_signal("history", history, n or loop.states, loop.states - n if n else 0)
    samples = as_samples("disturbance", disturbance, loop.disturbances, times if np.ndim(t) else None)
    if samples is None:
        forcing = read(disturbance, w := as_signal("disturbance", disturbance, loop.disturbances), 0.0, end)
    else:
        w = (forcing := inputs.piecewise_linear(times, samples)).series
    start = np.sum([past(np.array([-d]) + 0.0)[0] @ M.T for d, M in initial.states.points], axis=0).ravel()
    start, given = start[: loop.states], read(history, past, -initial.length, 0.0)
    bar = progress_bar("simulation", unit=" steps", progress=progress)

    def observe(steps: int, reached: float) -> None:
        bar.set_postfix_str(f"this pass is at t = {reached:.4g} of {end:g}", refresh=False)
        bar.update(steps)

    try:
        with bar, np.errstate(all="ignore"):
            before = initial.past(given, tol / 3, close)
            response, error = meshes.solve_adaptively(
                lft, before, start, forcing, tol, close, varying, observe
            )
    except OverflowError:
        raise ModelError(f"the response overflows before t = {end:g}: the system is unstable") from None
    except meshes.TooManySteps:
        raise ModelError(
            f"t = {end:g} is too long to simulate: "
            "its oscillations, propagated discontinuities or inputs need too many steps"
        ) from None
    if (error := max(error, before.error, forcing.error, *(d.fitted.error for d in varying))) > tol:
        warnings.warn(f"the simulation settled only to {error:.1e}, not to tol", RuntimeWarning, stacklevel=3)
    whole, parts = _joined(before.series, response), []
    for batch in _batches(lft, times, progress):
        parts.append(
            (*_outputs(lft, varying, response, before.series, whole, start, w, batch, close), w(batch))
        )
    states, outputs, disturbances = map(np.concatenate, zip(*parts))
    y, x, m, u = np.split(outputs, np.cumsum([system.outputs, n - repeated, system.measurements]), axis=1)
    w_values = (disturbances if samples is None else samples)[:, : system.disturbances]
    return Trajectory(times, states[:, :n] if repeated else x, y, u, w_values, error, m)
