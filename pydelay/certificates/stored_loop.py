"""The closed loop exactly as a certificate's file stores it.

A file holds the user's plant and controller, and a functional whose channels read their signals. One closed
loop has many realizations, and a functional belongs to one of them. So a search with fixed delays certifies
the realization that `stored_loop` returns, and the functional that it finds can be written as it is.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pydelay.certificates.predictions import with_predicted_states
from pydelay.certificates.record import Certificate
from pydelay.controllers.compensator import Filter
from pydelay.controllers.controller import Controller
from pydelay.systems.boundary_layers import split_boundary_layer
from pydelay.systems.closing import ControllerLike, closed_loop
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise
from pydelay.systems.rewriting import delays_impulses
from pydelay.systems.system import DelaySystem


class Window(NamedTuple):
    """A polynomial kernel on a short window, which is split off the controller's kernel of a longer delay."""

    within: float
    kernel: Piecewise


class StoredLoop(NamedTuple):
    """A realization of a closed loop, and what a file must say of how it was made.

    Attributes
    ----------
    lft : LFT
        The loop from w to y, in the user's units. For a claim of stability it has neither.
    windows : tuple of Window
    states : Measure or None
        The user's states as a measure of the loop's (x, r, w), if the loop has other states.
    transposed : bool
    """

    lft: LFT
    windows: tuple[Window, ...] = ()
    states: Measure | None = None
    transposed: bool = False

    def can_store(self, certificate: Certificate) -> bool:
        """Tell whether a file can hold the functional of a certificate for this loop.

        It must belong to this loop, its weights must be straight lines in s, and its moments must suffice to
        give the user's states.
        """
        if (functional := certificate.functional) is None:
            return False
        sizes = len(certificate.scaling.states), len(certificate.scaling.algebraic)
        if sizes != (self.lft.states, self.lft.algebraic):
            return False
        channels, shape, time = functional.plant.channels, functional.shape, certificate.scaling.time
        if channels and shape.weight_degree > 1:
            return False
        return all(
            kernel.order <= shape.count(i)
            for kernel in (() if self.states is None else self.states.kernels)
            for i, channel in enumerate(channels)
            if math.isclose(kernel.delay, channel.delay * time, rel_tol=1e-12)
        )


def _with_windows(system: DelaySystem, controller: Controller) -> tuple[LFT, tuple[Window, ...]]:
    """Close the loop, with the boundary layers of the controller's kernels on windows of their own."""
    kernels, windows = list[Piecewise](), list[Window]()
    for kernel in controller.K2:
        *parts, rest = split_boundary_layer(kernel)
        windows += (Window(-float(kernel.edges[0]), part) for part in parts)
        kernels += [*parts, rest]
    gains = Measure(controller.K0.shape, controller._transfer().points, tuple(kernels))
    return controller._loop(system, gains), tuple(windows)


def _without_copies_of_x(lft: LFT, system: DelaySystem) -> LFT:
    """Keep one history of each entry of a neutral plant's x, if both plant and controller delay it.

    Other signals that happen to be equal stay apart, since the checker would not know that they are.
    """
    places = dict(zip(lft.labels, lft.places("r")))
    rows, columns = map(np.eye, lft.measure.shape)
    for k in range(system.states):
        own, read = places.get(("0.x", k)), places.get(("0.out", system.outputs + k))
        if own is not None and read is not None:
            columns[read] = columns[own]
    if columns.diagonal().all():
        return lft
    return replace(lft, measure=lft.measure.between(rows, columns)).solved()


def _transposed(lft: LFT) -> LFT:
    """Return the transpose, whose algebraic signals keep the labels by which a file names them."""
    neutral_states = (-1,) * lft.algebraic
    return LFT(
        lft.measure.transposed(), lft.states, neutral_states, lft.outputs, lft.disturbances, lft.labels
    ).solved()


def stored_loop(system: DelaySystem, controller: ControllerLike, claim: str = "hinf") -> StoredLoop:
    """Return the realization of the closed loop for which a file with this claim holds a functional.

    1. The loop is closed. For a filter, its output is the error of the estimate. A `Controller` whose kernels
       have boundary layers gets a window for each scale, so that few moments describe them.
    2. An impulse must not enter a history. So for the H2 norm, a loop that delays w is transposed, if
       its transpose does not.
    3. Otherwise, a neutral plant and its controller share one history of x.
    4. For the H-infinity norm with a dynamic `Controller`, the controller's predictions become states if
       its gains are large, so that they do not cancel in the functional.

    Parameters
    ----------
    system : DelaySystem
    controller : matrix, Controller, Compensator, Filter, system or None
    claim : {"stable", "hinf", "h2", "estimate"}
    """
    windows: tuple[Window, ...] = ()
    if isinstance(controller, Controller):
        lft, windows = _with_windows(system, controller)
    else:
        lft = controller._error(system) if isinstance(controller, Filter) else closed_loop(system, controller)
    lft = lft.between("", "") if claim == "stable" else lft.between()
    if claim == "h2" and delays_impulses(lft) and not delays_impulses(transpose := _transposed(lft)):
        return StoredLoop(transpose, windows, transposed=True)
    lft = _without_copies_of_x(lft, system)
    if claim == "hinf" and isinstance(controller, Controller) and controller.dynamic:
        short = [window.kernel.delay for window in windows]
        if changed := with_predicted_states(lft, system.inputs, short):
            return StoredLoop(changed.subsystem(), windows, changed.part("m", "xrw"))
    return StoredLoop(lft, windows)
