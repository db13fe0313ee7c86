"""Pade approximations of a system with delays, from the Legendre moments of its histories.

The first N moments xi of a signal's history obey `legendre.moment_dynamics`, which is driven by the present
value r and the delayed value e. That is exact while e is left as an input. A `Closure` estimates e from xi
and r, and so turns the delay into a Pade approximant: of degrees (N, N) by `diagonal_closure`, and of
degrees (N - 1, N) by `upwind_closure`.

The designs use `pade_model`, which is diagonal. The search for roots and `pydelay.pade` use `upwind_model`,
which is strictly proper, so that it creates no algebraic loop.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

from pydelay import legendre
from pydelay.systems.channels import Channel, undelayed
from pydelay.systems.lft import LFT, Port
from pydelay.systems.measure import Measure
from pydelay.systems.state_space import StateSpace


class Closure(NamedTuple):
    """The estimate e = moments @ xi + present r of a scalar signal's delayed value."""

    moments: np.ndarray
    present: float


def diagonal_closure(delay: float, count: int) -> Closure:
    """Return the estimate that gives the all-pass Pade approximant, of degrees (count, count).

    It sets to zero the moment of degree `count` of the history's derivative.
    """
    A, present, delayed = legendre.moment_dynamics(delay, count + 1)
    return Closure(-A[count, :count] / delayed[count], -present[count] / delayed[count])


def upwind_closure(delay: float, count: int) -> Closure:
    """Return the estimate that gives the Pade approximant of degrees (count - 1, count).

    It evaluates the truncated Legendre series of the history at its far end. This is the discontinuous
    Galerkin method with upwind flux, on one element, for the transport equation.
    """
    return Closure(legendre.far_values(delay, count), 0.0)


def moment_model(lft: LFT, channels: Sequence[Channel], counts: Sequence[int]) -> LFT:
    """Return the finite LFT whose state is x and some orthonormal moments of each channel.

    The moments are stacked by channel, degree and entry, and must be as many as the kernels have terms.
    Each delay is left open as a port: its output p is the signal, and its input e the delayed value.
    """
    now, n, moments = undelayed(lft, channels), lft.states, []
    for channel, count in zip(channels, counts):
        padded = np.zeros((count, *channel.end.shape))
        terms = len(channel.series) if channel.series.any() else 0
        padded[:terms] = channel.series[:terms] * legendre.norms(channel.delay, terms)[:, None, None]
        moments.append(np.hstack(list(padded)))
    rows = np.hstack([now[:, :n], *moments, now[:, lft.inner :], *(channel.end for channel in channels)])
    rates, own, delayed = [rows[:n]], n, rows.shape[1] - sum(channel.width for channel in channels)
    for channel, count in zip(channels, counts):
        dynamics, one = legendre.moment_dynamics(channel.delay, count), np.eye(channel.width)
        rate = np.kron(dynamics.present[:, None], rows[channel.rows])
        rate[:, own : own + len(rate)] += np.kron(dynamics.A, one)
        rate[:, delayed : delayed + channel.width] += np.kron(dynamics.delayed[:, None], one)
        rates.append(rate)
        own, delayed = own + len(rate), delayed + channel.width
    matrix = np.vstack([*rates, rows[lft.inner :]])
    ports = (*lft.ports, *(Port("e", channel.width, "p", channel.width) for channel in channels))
    return LFT(Measure(matrix.shape, ((0.0, matrix),)), own, (), lft.disturbances, lft.outputs, ports=ports)


def pade_closure(model: LFT, channels: Sequence[Channel], counts: Sequence[int]) -> np.ndarray:
    """Close each delay of a `moment_model` by `diagonal_closure`.

    The result takes the model's columns other than e to all of its columns.
    """
    closures = [diagonal_closure(channel.delay, count) for channel, count in zip(channels, counts)]
    widths = [channel.width for channel in channels]
    parts = [np.kron(closure.moments, np.eye(width)) for closure, width in zip(closures, widths)]
    moments = linalg.block_diag(np.zeros((0, 0)), *parts)
    e = np.repeat([closure.present for closure in closures], widths)[:, None] * model.part("p", "xwuve").now
    e[:, model.states - moments.shape[1] : model.states] += moments
    known, through = np.hsplit(e, [e.shape[1] - len(e)])
    return np.vstack([np.eye(known.shape[1]), np.linalg.solve(np.eye(len(e)) - through, known)])


def pade_model(lft: LFT, channels: Sequence[Channel], counts: Sequence[int]) -> StateSpace:
    """Return the model from (w, u) to (y, m) with a diagonal Pade approximant for each delay."""
    model = moment_model(lft, channels, counts)
    matrix = model.measure.now[model.places("xym")] @ pade_closure(model, channels, counts)
    return StateSpace.split(matrix, model.states)


def history_basis(measure: Measure) -> np.ndarray:
    """Return orthonormal rows that span all that a measure reads from the past."""
    rows = [matrix for delay, matrix in measure.points if delay]
    rows += [kernel.right for kernel in measure.kernels]
    stacked = np.vstack([np.zeros((0, measure.shape[1])), *rows])
    if not len(stacked := stacked[stacked.any(axis=1)]):
        return stacked
    return linalg.orth((stacked / np.abs(stacked).max(axis=1, keepdims=True)).T).T


@cache
def _upwind_dynamics(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return A and B of the closed moment dynamics of a unit delay, in terms of Legendre coefficients."""
    dynamics, norms = legendre.moment_dynamics(1.0, order), legendre.norms(1.0, order)
    A = dynamics.A + np.outer(dynamics.delayed, upwind_closure(1.0, order).moments)
    return A * norms / norms[:, None], (dynamics.present / norms)[:, None]


def _upwind_realization(measure: Measure, order: int) -> StateSpace:
    """Approximate a measure by applying it to the Legendre series of the history on its longest window.

    The states are the `order` coefficients of that series. The longest delay becomes a Pade approximant, and
    any shorter one a rational function with the same poles.
    """
    basis, span = history_basis(measure), measure.span or 1.0
    A, B = _upwind_dynamics(order)
    D, C = np.zeros(measure.shape), np.zeros((measure.shape[0], order, len(basis)))
    for nodes, left, right in measure.masses(np.zeros(0), order):
        if nodes.any():
            weights = np.tensordot(legendre.values(nodes, span, order), left, (0, 0))
            C += (weights @ right @ basis.T).transpose(1, 0, 2)
        else:
            D += left[0] @ right
    return StateSpace(
        np.kron(A / span, np.eye(len(basis))),
        np.kron(B / span, basis),
        C.reshape(len(C), order * len(basis)),
        D,
    )


def upwind_model(lft: LFT, pieces: Sequence[Measure], order: int) -> StateSpace:
    """Return a state-space model of an LFT, with each history closed by `upwind_closure`.

    The `pieces` add up to the LFT's measure. Each has its own history, of `order` Legendre coefficients.
    """
    n, parts = lft.states, [_upwind_realization(piece, order) for piece in pieces]
    A, B = linalg.block_diag(*(part.A for part in parts)), np.vstack([part.B for part in parts])
    C, D = np.hstack([part.C for part in parts]), np.sum([part.D for part in parts], axis=0)
    A, r = A.reshape(len(B), len(B)), slice(n, lft.inner)
    if lft.algebraic:
        # Every r is read through a delay, so there is no algebraic loop, and r can be substituted away.
        A, B, C, D = A + B[:, r] @ C[r], B + B[:, r] @ D[r], C + D[:, r] @ C[r], D + D[:, r] @ D[r]
        B, C, D = np.delete(B, r, 1), np.delete(C, r, 0), np.delete(np.delete(D, r, 0), r, 1)
    return StateSpace(
        np.block([[D[:n, :n], C[:n]], [B[:, :n], A]]),
        np.vstack([D[:n, n:], B[:, n:]]),
        np.hstack([D[n:, :n], C[n:]]),
        D[n:, n:],
    )
