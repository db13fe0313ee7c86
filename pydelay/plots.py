"""Plots. Each function returns a matplotlib figure, and needs the extra "plot"."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from pydelay.controllers.controller import Controller
from pydelay.extras import optional
from pydelay.frequency import crossings, response, stability_margins
from pydelay.frequency.gains import largest_gain
from pydelay.frequency.grid import frequency_grid, lightly_damped
from pydelay.simulation.time_response import Trajectory
from pydelay.systems.closing import ControllerLike
from pydelay.systems.lft import LFT
from pydelay.systems.matrices import as_array
from pydelay.systems.system import DelaySystem
from pysos import ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["bode", "gain", "kernels", "nyquist", "roots", "time_response"]

#: A legend with more entries than this would hide the plot.
_MOST_LABELS = 8
_FREQUENCY = "frequency (radians per unit of time)"
_NAMES = {"x": "state", "y": "output", "u": "input", "w": "disturbance"}


def _figure(rows: int, columns: int, size: tuple[float, float], **sharing: bool) -> tuple[Any, Any]:
    pyplot = optional("matplotlib.pyplot", "plot")
    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **sharing
    )
    for axis in axes.flat:
        axis.grid(alpha=0.3)
    return figure, axes.ravel()


def _plot_grid(low: float, high: float, count: int, poles: np.ndarray) -> np.ndarray:
    """Return `count` frequencies in geometric steps, and more at the resonances between their ends."""
    density, resonant = count / np.log10(high / low), lightly_damped(poles, 1)
    grid = frequency_grid((low, high), density, poles=resonant, half_widths=np.inf, clearance=1e-7)
    return grid[(grid >= low) & (grid <= high)]


def time_response(trajectory: Trajectory, signals: str = "xu") -> Any:
    """Plot signals against time; `signals` lists letters among x, y, u and w."""
    if not set(signals) <= set(_NAMES):
        raise ModelError(f"signals must be letters among x, y, u and w, not {signals!r}")
    shown = [name for name in signals if getattr(trajectory, name).size] or ["x"]
    figure, axes = _figure(len(shown), 1, (7.5, 0.8 + 2.3 * len(shown)), sharex=True)
    for name, axis in zip(shown, axes):
        values = getattr(trajectory, name)
        lines = axis.plot(trajectory.t, values)
        axis.set_ylabel(f"{_NAMES[name]} ${name}$")
        if 1 < len(lines) <= _MOST_LABELS:
            axis.legend(
                lines,
                [f"${name}_{k + 1}$" for k in range(len(lines))],
                loc="center left",
                bbox_to_anchor=(1, 0.5),
            )
    axes[-1].set_xlabel("time")
    return figure


def gain(
    system: DelaySystem,
    controller: ControllerLike = None,
    bound: float | None = None,
    frequencies: Any = None,
) -> Any:
    """Plot the largest singular value from w to y against frequency, below a certified `bound` if given."""
    if frequencies is None:
        leading = response.roots(system, controller)[:6]
        sizes = np.abs(leading[leading != 0]) if leading.any() else np.ones(1)
        frequencies = _plot_grid(sizes.min() / 50, 30 * sizes.max(), 1500, leading)
    figure, (axis,) = _figure(1, 1, (7.5, 3.6))
    axis.semilogx(
        frequencies,
        largest_gain(response.frequency_response(system, frequencies, controller)),
        label="exact gain",
    )
    if bound is not None and np.isfinite(bound):
        axis.axhline(bound, color="tab:red", linestyle="--", label=f"certified bound {bound:.5g}")
    axis.set(xlabel=_FREQUENCY, ylabel="gain from $w$ to $y$", ylim=(0, None))
    axis.legend()
    return figure


def roots(system: DelaySystem, controller: ControllerLike = None, count: int = 12) -> Any:
    """Plot the `count` leading characteristic roots, with their conjugates."""
    leading = response.roots(system, controller)[:count]
    if not len(leading):
        raise ModelError("system has no characteristic roots to plot")
    both = np.concatenate([leading, leading.conj()])
    figure, (axis,) = _figure(1, 1, (5.5, 4))
    axis.axvline(0, color="black", linewidth=0.8)
    axis.plot(both.real, both.imag, "x")
    axis.set(xlabel="real part", ylabel="imaginary part", title=f"rightmost root {leading[0]:.4g}")
    return figure


def kernels(controller: Controller) -> Any:
    """Plot each K2[i] against -s, on logarithmic axes that show its thin layer at s = 0."""
    if not isinstance(controller, Controller):
        raise ModelError(f"controller must be a Controller to have kernels, not {type(controller).__name__}")
    shown = [(i, kernel) for i, kernel in enumerate(controller.K2) if kernel.coefficients.any()]
    if not shown:
        raise ModelError("controller has no kernels K2 to plot")
    columns = min(len(shown), 2)
    rows = -(-len(shown) // columns)
    figure, axes = _figure(rows, columns, (3 + 3.5 * columns, 0.5 + 2.8 * rows))
    for (i, kernel), axis in zip(shown, axes):
        ago = np.geomspace(
            min(-kernel.edges[-2] / 10, controller.delays[i] / 1000), controller.delays[i], 800
        )
        values = kernel(-ago)
        for row, column in np.argwhere(values.any(axis=0)):
            axis.semilogx(ago, values[:, row, column], label=f"({row + 1}, {column + 1})")
        axis.set_yscale("asinh", linear_width=np.abs(values[-80:]).max() or 1.0)
        axis.set(xlabel="time ago, $-s$", title=f"K2[{i}], delay {controller.delays[i]:g}")
        if len(axis.lines) <= _MOST_LABELS:
            axis.legend(title="entry", fontsize="small")
    for axis in axes[len(shown) :]:
        axis.remove()
    return figure


def _bode_frequencies(curves: list[crossings.NyquistCurve], marked: list[float]) -> np.ndarray:
    """Return frequencies that show the corners, the resonances and the first turns of the delays."""
    roots, lag = curves[0].roots, max(curve.lag for curve in curves)
    # The roots far up a delay's chain are not corner frequencies.
    rates = [*np.abs(roots[np.abs(roots) * lag < 3]), *([1 / lag] if lag else [])]
    rates += np.abs(np.linalg.eigvals(curves[0].model.dynamics.now)).tolist()
    rates = [rate for rate in rates + marked if 1e-7 * max(rates, default=0) < rate < np.inf] or [1.0]
    return _plot_grid(min(rates) / 30, max(rates) * (10 if lag else 30), 1000, roots)


def _mark_margins(
    above: Axes, below: Axes, curve: crossings.NyquistCurve, found: stability_margins.Margins
) -> None:
    above.axhline(1, color="black", linewidth=0.8)
    if 0 < found.gain_frequency < np.inf:
        above.plot([found.gain_frequency] * 2, [1 / found.gain, 1], ".-", color="tab:red")
    if 0 < found.phase_frequency < np.inf:
        phase = np.degrees(curve.phase(np.array([found.phase_frequency])))[0]
        below.axhline(phase - found.phase, color="black", linewidth=0.8)
        below.plot([found.phase_frequency] * 2, [phase - found.phase, phase], ".-", color="tab:red")
        # A delay's phase falls without end, and would dwarf the margin.
        shown = np.asarray(below.lines[0].get_ydata())
        if np.nanmin(shown) < (floor := phase - found.phase - 270):
            below.set_ylim(floor, max(np.nanmax(shown), phase - found.phase) + 20)
    above.set_title(_caption(found))


def _caption(found: stability_margins.Margins) -> str:
    if not found.stable:
        return "the closed loop is not stable"
    return f"margins: gain {found.gain:.4g}, phase {found.phase:.4g}°, delay {found.delay:.4g}"


def bode(
    system: object,
    frequencies: ArrayLike | None = None,
    controller: ControllerLike = None,
    *,
    margins: bool = False,
) -> Figure:
    """Plot gain and phase against frequency, in a column for each input and two rows for each output.

    Parameters
    ----------
    system : DelaySystem or python-control system
    frequencies : array, optional
        Positive and angular. The phase is followed between them, however far apart they are.
    controller : optional
        Closes the loop from m to u first.
    margins : bool
        Mark the margins of `system` as a loop gain.
    """
    lft = stability_margins.transfer_lft("system", system, controller)
    if margins and controller is not None:
        raise ModelError("margins belong to an open loop: give its loop gain as system, and no controller")
    found = stability_margins.margins(system) if margins else None
    model = lft.subsystem().balanced()
    poles, inner = crossings.leading_poles(model), np.arange(model.inner)
    curves = [
        crossings.NyquistCurve(
            LFT.of(
                model.states, model.measure.part(np.append(inner, i), np.append(inner, j)), model.algebraic
            ),
            poles,
        )
        for i in lft.places("y")
        for j in lft.places("w")
    ]
    if frequencies is None:
        points = _bode_frequencies(curves, [found.gain_frequency, found.phase_frequency] if found else [])
    else:
        points = np.sort(as_array("frequencies", frequencies).ravel())
        if not len(points) or points[0] <= 0:
            raise ModelError("frequencies must be one or more positive numbers")
    rows, columns = lft.outputs, lft.disturbances
    figure, axes = _figure(2 * rows, columns, (4 + 3.5 * columns, 1.6 + 3.4 * rows), sharex=True)
    for k, curve in enumerate(curves):
        i, j = divmod(k, columns)
        above, below = axes[2 * i * columns + j], axes[(2 * i + 1) * columns + j]
        sizes = np.abs(curve(points))
        above.semilogx(points, sizes)
        above.set_yscale("log" if (sizes > 0).any() else "linear")
        if (sizes > 0).any() and np.nanmax(sizes) < 2 * np.nanmin(sizes):
            above.set_ylim(np.nanmin(sizes) / 3, 3 * np.nanmax(sizes))
        below.semilogx(points, np.degrees(curve.phase(points)))
        below.locator_params(axis="y", steps=[1, 1.5, 1.8, 3, 3.6, 4.5, 9, 10])
        if len(curves) > 1:
            above.set_title(f"from $w_{{{j + 1}}}$ to $y_{{{i + 1}}}$")
        if not j:
            above.set_ylabel("gain")
            below.set_ylabel("phase (degrees)")
        if found:
            _mark_margins(above, below, curve, found)
    for axis in axes[-columns:]:
        axis.set_xlabel(_FREQUENCY)
    return figure


def nyquist(L: object) -> Figure:
    """Plot a loop gain in the complex plane, with the unit circle, the point -1 and the margins.

    Negative frequencies are dashed. A curve that goes far from the origin leaves the picture.
    """
    curve, found = stability_margins.loop_curve(L)[0], stability_margins.margins(L)
    grid, values = curve.trace(curve.grid())
    # The curve is drawn until it is within 1 % of its high-frequency limit, for 3 to 300 turns of the delays.
    settled = grid[np.abs(values - curve.tail(grid)) > 0.01 * min(np.abs(values).max(), 1)].max(initial=0.0)
    if curve.lag:
        up_to = np.clip(settled, 20 / curve.lag, 2000 / curve.lag)
        grid = curve.trace(curve.grid(up_to))[0]
        grid = grid[grid <= up_to]
    values = curve(np.interp(np.arange(4 * len(grid) - 3) / 4, np.arange(len(grid)), grid))
    # At a pole on the axis the curve passes through infinity, and not across the picture.
    values[1:][((values[1:] * values[:-1].conj()).real < 0) & (np.abs(values[1:]) > 100)] = np.nan
    limit = max(4.0, 1.5 / (found.stable_gains[0] or 1.0) if found.stable_gains else 0.0)
    limit = np.inf if np.nanmax(np.abs(values)) < 3 * limit else limit
    seen = values[np.abs(values) < limit]

    figure, (axis,) = _figure(1, 1, (6, 5))
    axis.plot(values.real, values.imag, color="tab:blue")
    axis.plot(values.real, -values.imag, "--", color="tab:blue", linewidth=0.8)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    axis.plot(circle.real, circle.imag, ":", color="gray")
    axis.plot(-1, 0, "+", color="tab:red", markersize=12)
    marks = np.array([found.gain_frequency, found.phase_frequency])
    marks = curve(marks[np.isfinite(marks)])
    axis.plot(marks.real, marks.imag, ".", color="tab:red")
    lengths = np.cumsum(np.nan_to_num(np.abs(np.diff(values))) * (np.abs(values[1:]) < limit))
    for k in np.searchsorted(lengths, lengths[-1] * np.array([0.2, 0.6])) if lengths[-1] else ():
        start, end = ((z.real, z.imag) for z in values[k : k + 2])
        axis.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": "tab:blue"})
    left, right, top = seen.real.min(initial=-1), seen.real.max(initial=1), np.abs(seen.imag).max(initial=1)
    spare = max(2 * top - (right - left), 0) / 2
    left, right = left - spare, right + spare
    pad = 0.08 * (right - left)
    axis.set(xlim=(left - pad, right + pad), ylim=(-top - pad, top + pad), aspect="equal")
    axis.set(xlabel="real part", ylabel="imaginary part", title=_caption(found))
    return figure
