"""Finite models of a system with delays, from the Legendre moments of its histories.

The moments of a history obey ordinary differential equations that are driven by its two end values. They are
exact while the delayed value is left as an input, and give a Pade approximant once it is estimated from them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from pydelay.systems.channels import Channel, undelayed
from pydelay.systems.lft import LFT, Port
from pydelay.systems.measure import Measure
from pydelay.systems.state_space import StateSpace


def norms(delay: float, count: int) -> np.ndarray:
    """Return the values at s = 0 of the orthonormal Legendre polynomials of [-delay, 0]."""
    return np.sqrt((2 * np.arange(count) + 1) / delay)


def moment_model(lft: LFT, channels: Sequence[Channel], counts: Sequence[int]) -> LFT:
    """Return the finite LFT whose state is x and some orthonormal moments of each channel.

    The moments are stacked by channel, degree and entry, and must be as many as the kernels have terms.
    Each delay is left open as a port: its output p is the signal, and its input e the delayed value.
    """
    now, n, moments = undelayed(lft, channels), lft.states, []
    for channel, count in zip(channels, counts):
        padded, terms = (
            np.zeros((count, *channel.end.shape)),
            len(channel.series) * bool(channel.series.any()),
        )
        padded[:terms] = channel.series[:terms] / norms(channel.delay, terms)[:, None, None]
        moments.append(np.hstack(list(padded)))
    rows = np.hstack([now[:, :n], *moments, now[:, lft.inner :], *(channel.end for channel in channels)])
    rates, own, delayed = [rows[:n]], n, rows.shape[1] - sum(channel.width for channel in channels)
    for channel, count in zip(channels, counts):
        k, values, one = np.arange(count), norms(channel.delay, count), np.eye(channel.width)
        slopes = 2 * np.outer(values, values) * ((k < k[:, None]) & ((k[:, None] - k) % 2 == 1))
        rate = np.kron(values[:, None], rows[channel.rows])
        rate[:, own : own + len(rate)] -= np.kron(slopes, one)
        rate[:, delayed : delayed + channel.width] -= np.kron((values * (-1.0) ** k)[:, None], one)
        rates.append(rate)
        own, delayed = own + len(rate), delayed + channel.width
    matrix = np.vstack([*rates, rows[lft.inner :]])
    ports = (*lft.ports, *(Port("e", channel.width, "p", channel.width) for channel in channels))
    return LFT(Measure(matrix.shape, ((0.0, matrix),)), own, (), lft.disturbances, lft.outputs, ports=ports)


def pade_closure(model: LFT, channels: Sequence[Channel], counts: Sequence[int]) -> np.ndarray:
    """Return the map from the other columns of a `moment_model` to all, for diagonal Pade approximants.

    It takes for zero the first moment of each history's derivative that the kept moments do not fix.
    """
    signs = np.repeat((-1.0) ** np.array(counts), [channel.width for channel in channels])[:, None]
    parts = [
        np.kron(2 * norms(channel.delay, count) * ((count - np.arange(count)) % 2), np.eye(channel.width))
        for channel, count in zip(channels, counts)
    ]
    e, moments = model.part("p", "xwuve").now, linalg.block_diag(np.zeros((0, 0)), *parts)
    e[:, model.states - moments.shape[1] : model.states] -= moments
    known, through = np.hsplit(signs * e, [e.shape[1] - len(e)])
    return np.vstack([np.eye(known.shape[1]), np.linalg.solve(np.eye(len(e)) - through, known)])


def pade_model(lft: LFT, channels: Sequence[Channel], counts: Sequence[int]) -> StateSpace:
    """Return the model from (w, u) to (y, m) with a diagonal Pade approximant for each delay."""
    model = moment_model(lft, channels, counts)
    matrix = model.measure.now[model.places("xym")] @ pade_closure(model, channels, counts)
    return StateSpace.split(matrix, model.states)


def history_basis(measure: Measure) -> np.ndarray:
    """Return orthonormal rows that span all that a measure reads from the past."""
    rows = [matrix for delay, matrix in measure.points if delay] + [
        kernel.right for kernel in measure.kernels
    ]
    stacked = np.vstack([np.zeros((0, measure.shape[1])), *rows])
    stacked = stacked[stacked.any(axis=1)]
    return (
        linalg.orth((stacked / np.abs(stacked).max(axis=1, keepdims=True)).T).T if len(stacked) else stacked
    )


def realize(measure: Measure, order: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Approximate a measure by (A, B, C, D), keeping `order` Legendre coefficients of the history.

    The history is transported by the upwind Galerkin method. At the longest delay that is the
    Pade approximant of degrees (order - 1, order).
    """
    basis, span = history_basis(measure), measure.span or 1.0
    k = np.arange(order)
    rates = (2 * k + 1) / span
    transport = rates[:, None] * (2.0 * ((k > k[:, None]) & ((k - k[:, None]) % 2 == 1)) - 1)
    D, C = np.zeros(measure.shape), np.zeros((measure.shape[0], order, len(basis)))
    for nodes, left, right in measure.masses(np.zeros(0), order):
        if nodes.any():
            moments = np.tensordot(legendre.legvander(1 + 2 * nodes / span, order - 1), left, (0, 0))
            C += (moments @ right @ basis.T).transpose(1, 0, 2)
        else:
            D += left[0] @ right
    return (
        np.kron(transport, np.eye(len(basis))),
        np.kron(rates[:, None], basis),
        C.reshape(len(C), order * len(basis)),
        D,
    )


def state_space(
    model: LFT, pieces: list[Measure], order: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return a finite model (A, B, C, D), with one chain of states for each piece of the model's measure."""
    n, parts = model.states, [realize(piece, order) for piece in pieces]
    A, B = linalg.block_diag(*(part[0] for part in parts)), np.vstack([part[1] for part in parts])
    C, D = np.hstack([part[2] for part in parts]), sum(part[3] for part in parts)
    assert isinstance(D, np.ndarray)
    A, r = A.reshape(len(B), len(B)), slice(n, model.inner)
    if model.algebraic:
        # No r is read at once, so each is an output of the chains that can be put in its readers' place.
        A, B, C, D = A + B[:, r] @ C[r], B + B[:, r] @ D[r], C + D[:, r] @ C[r], D + D[:, r] @ D[r]
        B, C, D = np.delete(B, r, 1), np.delete(C, r, 0), np.delete(np.delete(D, r, 0), r, 1)
    return (
        np.block([[D[:n, :n], C[:n]], [B[:, :n], A]]),
        np.vstack([D[:n, n:], B[:, n:]]),
        np.hstack([D[n:, :n], C[n:]]),
        D[n:, n:],
    )
