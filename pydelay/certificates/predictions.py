"""A change of states for a loop with a dynamic controller, in which its predictions become states.

A controller for a delayed input sets du/dt = K x + the integral of a kernel on the history. Near the optimum
K is large, and the two terms nearly cancel: their sum is K times a prediction of x, as in Artstein's
reduction. In the plant's states a functional would have to repeat that cancellation, which floating point
cannot check. With the predictions for states, none is left.
"""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace

import numpy as np
from scipy import linalg

from pydelay.systems.channels import pasts
from pydelay.systems.conversion import polynomial_kernel
from pydelay.systems.lft import LFT
from pydelay.systems.measure import Measure, Piecewise
from pydelay.systems.scaling import choose_scaling

#: A piecewise kernel is predicted by a polynomial with so many terms, which is as many as a window has.
_TERMS = 12
#: A pivot this much smaller than the first is rounding, so it does not count towards the rank of K.
_RANK = 1e-8
#: A cancellation of less than one digit does no harm, and then the change only adds algebraic signals.
_WORTHWHILE = 10


def _polynomial_and_rest(kernel: Piecewise) -> tuple[Piecewise, ...]:
    """Split a piecewise kernel into an interpolating polynomial and what is left."""
    if len(kernel.edges) == 2:
        return (kernel,)
    part = Piecewise.fit(kernel.left, kernel.edges[[0, -1]], _TERMS, kernel.right)
    order = max(kernel.order, _TERMS)
    return part, Piecewise.fit(lambda s: kernel.left(s) - part.left(s), kernel.edges, order, kernel.right)


def _summed(measure: Measure) -> Measure:
    """Add up the polynomial kernels of each delay, so that those which cancel do not count in the scaling."""
    kernels = []
    for delay, past in pasts(measure).items():
        polynomials = [kernel for kernel in past.kernels if len(kernel.edges) == 2]
        series = np.zeros((max((kernel.order for kernel in polynomials), default=1), *measure.shape))
        for kernel in polynomials:
            series[: kernel.order] += kernel.coefficients[0] @ kernel.right
        kernels += [polynomial_kernel(delay, series), *(k for k in past.kernels if len(k.edges) > 2)]
    return replace(measure, kernels=tuple(kernels))


def _changed(lft: LFT, chosen: np.ndarray, mix: np.ndarray, integral: Measure) -> LFT:
    """Replace x[chosen] by x[chosen] + mix (x, r, w) + integral. The old states become algebraic signals."""
    n, (height, width) = lft.states, lft.measure.shape
    rows, columns, new = np.eye(height + len(chosen)), np.eye(width + len(chosen)), n + np.arange(len(chosen))
    old_rows, old_columns = np.delete(rows, new, 1), np.delete(columns, new, 0)
    old_columns[chosen] = columns[new]
    total = lft.measure.between(old_rows + rows[:, chosen] @ mix[:, :n] @ np.eye(n, height), old_columns)
    total += integral.rate_of_change().between(rows[:, chosen], old_columns)
    total += integral.between(-rows[:, new], old_columns)
    total += Measure(total.shape, ((0.0, rows[:, new] @ (columns[chosen] - mix @ old_columns)),))
    neutral_states = (-1,) * (len(chosen) + lft.algebraic)
    labels = (*(("z", int(k)) for k in chosen), *lft.labels)
    solved = replace(lft, measure=total, neutral_states=neutral_states, labels=labels).solved()
    return replace(solved, measure=_summed(solved.measure))


def _with_states(lft: LFT) -> LFT:
    """Add the states as m."""
    (height, width), n = lft.measure.shape, lft.states
    measure = lft.measure.between(np.eye(height + n, height), np.eye(width))
    shown = np.eye(height + n, n, -height) @ np.eye(n, width)
    return replace(lft, measure=measure + Measure(measure.shape, ((0.0, shown),)))


def _is_worthwhile(lft: LFT, rates: slice, chosen: np.ndarray, integral: Measure) -> bool:
    """Tell whether the change removes a larger cancellation than it brings, in units of the plant alone.

    The one that it removes is of the size of K. It brings one if a prediction's integral outweighs its state,
    since the state is then a small difference of large terms.
    """
    rows, columns = map(np.eye, lft.measure.shape)
    rows[rates] = 0
    scaling = choose_scaling(replace(lft, measure=lft.measure.between(rows, columns)))
    gain = np.abs(scaling.scaled(lft).measure.now[rates, chosen]).max()
    units = np.append(scaling.states, scaling.algebraic)
    weight = (integral.magnitude()[:, : lft.inner] * units / units[chosen, None]).max()
    return bool(gain > _WORTHWHILE * max(weight, 1))


def with_predicted_states(lft: LFT, inputs: int, windows: Collection[float] = ()) -> LFT | None:
    """Return the same closed loop with predictions for states, and with the old states as its m.

    The last states of `lft` must be the `inputs`. Those that are replaced are chosen by a pivoted QR
    factorization of K. Kernels on the short `windows` of a boundary layer take no part in the cancellation,
    and are left out of the predictions. The result is None if K is too small for the change to be of use.
    """
    n, units = lft.states, choose_scaling(lft).states
    rates = slice(n - inputs, n)
    kernels = tuple(part for kernel in lft.measure.kernels for part in _polynomial_and_rest(kernel))
    lft = replace(lft, measure=replace(lft.measure, kernels=kernels))
    controller, width = lft.measure.part(rates, slice(None)), lft.measure.shape[1]
    K = controller.now * (np.arange(width) < n - inputs) / units[rates, None]
    triangle, order = linalg.qr(K[:, :n] * units, mode="r", pivoting=True)
    pivots = np.abs(triangle.diagonal())
    if not len(chosen := order[: (pivots > _RANK * pivots[0]).sum()]):
        return None
    inverse = np.linalg.pinv(K[:, chosen])
    mix = inverse @ (K * ~np.isin(np.arange(width), chosen))
    kept = tuple(k for k in controller.kernels if len(k.edges) == 2 and k.delay not in windows)
    integral = Measure(controller.shape, (), kept).between(inverse / units[rates], np.eye(width))
    if not _is_worthwhile(lft, rates, chosen, integral):
        return None
    return _changed(_with_states(lft), chosen, mix, integral)
