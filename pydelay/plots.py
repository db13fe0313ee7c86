"""Plots. Each function returns a matplotlib figure, and needs the extra "plot"."""

from __future__ import annotations

from typing import Any

import numpy as np

from pydelay import response
from pydelay.control.controller import Controller
from pydelay.extras import optional
from pydelay.numerics.frequency import largest_gain
from pydelay.simulation import Trajectory
from pydelay.systems.system import DelaySystem
from pysos import ModelError

__all__ = ["gain", "kernels", "roots", "time_response"]

_MOST_LABELS = 8
_NAMES = {"x": "state", "y": "output", "u": "input", "w": "disturbance"}


def _figure(rows: int, columns: int, size: tuple[float, float], **sharing: bool) -> tuple[Any, Any]:
    pyplot = optional("matplotlib.pyplot", "plot")
    figure, axes = pyplot.subplots(
        rows, columns, figsize=size, squeeze=False, layout="constrained", **sharing
    )
    for axis in axes.flat:
        axis.grid(alpha=0.3)
    return figure, axes.ravel()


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
    controller: Controller | None = None,
    bound: float | None = None,
    frequencies: Any = None,
) -> Any:
    """Plot the largest singular value from w to y against frequency, below a certified `bound` if given."""
    if frequencies is None:
        leading = response.roots(system, controller)[:6]
        sizes = np.abs(leading[leading != 0]) if leading.any() else np.ones(1)
        frequencies = np.geomspace(sizes.min() / 50, 30 * sizes.max(), 1500)
        frequencies = np.union1d(
            frequencies, leading.imag[(leading.imag > frequencies[0]) & (leading.real != 0)]
        )
    figure, (axis,) = _figure(1, 1, (7.5, 3.6))
    axis.semilogx(
        frequencies,
        largest_gain(response.frequency_response(system, frequencies, controller)),
        label="exact gain",
    )
    if bound is not None and np.isfinite(bound):
        axis.axhline(bound, color="tab:red", linestyle="--", label=f"certified bound {bound:.5g}")
    axis.set(xlabel="frequency (radians per unit of time)", ylabel="gain from $w$ to $y$", ylim=(0, None))
    axis.legend()
    return figure


def roots(system: DelaySystem, controller: Controller | None = None, count: int = 12) -> Any:
    """Plot the `count` leading characteristic roots, with their conjugates."""
    leading = response.roots(system, controller)[:count]
    both = np.concatenate([leading, leading.conj()])
    figure, (axis,) = _figure(1, 1, (5.5, 4))
    axis.axvline(0, color="black", linewidth=0.8)
    axis.plot(both.real, both.imag, "x")
    axis.set(xlabel="real part", ylabel="imaginary part", title=f"rightmost root {leading[0]:.4g}")
    return figure


def kernels(controller: Controller) -> Any:
    """Plot each K2[i] against -s, on logarithmic axes that show its thin layer at s = 0."""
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
