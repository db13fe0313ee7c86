"""The proof for constant delays.

Channel i keeps phi(s) = r(t + s) on [-tau, 0], with moments xi_k = the integral of P_k(1 + 2 s / tau) phi(s).
With eta = (states, moments), and S(s) the straight line from `far` at -tau to `near` at 0,

    V = eta' X eta + the sum over the channels of the integral of phi' S phi.

The functional may have states of its own. The loop's are then a given matrix times eta.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import arb

from . import filters
from .balls import balls, identity, is_definite, solve, times, zeros
from .lifting import Lifting, Reading, Unproved, projection, tail, with_misfit
from .loop import Lag, Loop
from .reading import DECAYING, BadFile, Keys, items, keys, numbers, whole

#: So many further moments sharpen the bound on the integral of phi' S phi.
_FURTHER = 10
_SIDE = "X must have a row for each state and for each moment"


class Channel(NamedTuple):
    """A history: its signal on b, its multiplier's ends, and what q reads of its value, moments and tail."""

    delay: arb
    moments: int
    r: np.ndarray
    far: np.ndarray
    near: np.ndarray
    reading: Reading
    series: np.ndarray


def _symmetric(name: str, value: object, size: int) -> np.ndarray:
    if ((matrix := numbers(name, value, size, size)) != matrix.T).any():
        raise Unproved(f"{name} is not symmetric")
    return balls(matrix)


def _channel(given: object, lifting: Lifting, room: int) -> Channel:
    part = keys("a channel", given, ["delay", "tap", "moments", "far", "near"])
    delay, count = float(numbers("delay", part["delay"])), whole("moments", part["moments"], 3000)
    r = lifting.signal(part["tap"])
    if delay <= 0 or not count or not len(r):
        raise BadFile("a channel needs a positive delay, a tap and at least one moment")
    if count * len(r) > room:
        raise BadFile(_SIDE)
    far, near = (_symmetric(end, part[end], len(r)) for end in ("far", "near"))
    if not (is_definite(far) and is_definite(near - far)):
        raise Unproved(f"the multiplier of the delay {delay:g} is not positive and rising")
    reading = lifting.read(Lag(delay), r, count)
    return Channel(arb(delay), count, r, far, near, reading, projection(reading, arb(delay), count))


def _least_integral(c: Channel) -> np.ndarray:
    """Bound the integral of phi' S phi from below by the kept moments.

    By Bessel's inequality in the weights 1 + s / tau and -s / tau, it is at least the sum over k of
    (k + 1) / (2 tau) times the squares of xi_k + xi_(k+1) in `near` and of xi_k - xi_(k+1) in `far`.
    The further moments take the values that make this least.
    """
    both, gap, last = (c.near + c.far) / (2 * c.delay), (c.near - c.far) / (2 * c.delay), c.moments + _FURTHER
    corner = last * both
    for k in range(last, c.moments - 1, -1):
        corner = (2 * k - 1) * both - k * k * times(gap, solve(corner, gap))
    bound = zeros(c.moments, len(both), c.moments, len(both))
    for k in range(c.moments - 1):
        bound[k, :, k], bound[k, :, k + 1], bound[k + 1, :, k] = (
            (2 * k + 1) * both,
            (k + 1) * gap,
            (k + 1) * gap,
        )
    bound[-1, :, -1] = corner
    return bound.reshape(c.moments * len(both), -1)


def _beyond(c: Channel) -> tuple[np.ndarray, np.ndarray]:
    """Return the `tail` of a channel's kernel in the weight dS/ds; it is empty if the moments hold all."""
    if not len(c.reading.rows) or (c.reading.terms is not None and c.reading.terms <= c.moments):
        return zeros(len(c.reading.rows), 0), zeros(0, 0)
    return tail(c.reading, c.series, c.delay, (c.near - c.far) / c.delay)


def _rate(
    X: np.ndarray,
    states: np.ndarray,
    channels: list[Channel],
    lifting: Lifting,
    outputs: np.ndarray,
    square: arb,
) -> np.ndarray:
    """Bound dV/dt + |y|^2 - square |w|^2 by a matrix on (eta, w, each e, each v, d)."""
    lifting.loop.afford(
        (len(X) + lifting.V.shape[1] + sum(len(c.r) + len(c.reading.rows) for c in channels)) ** 2
    )
    n, tails = len(lifting.states), [_beyond(c) for c in channels]
    inputs = lifting.V.shape[1] - n - len(lifting.late)
    sizes = [n, *(c.moments * len(c.r) for c in channels), inputs, *(len(c.r) for c in channels)]
    ends = np.cumsum([0, *sizes, *(len(W) for _, W in tails), len(lifting.late)])
    x, *spans, d = (slice(*pair) for pair in pairwise(ends))
    w = spans.pop(count := len(channels))
    places = list(zip(channels, tails, spans[:count], spans[count : 2 * count], spans[2 * count :]))

    b, q = zeros(lifting.V.shape[1], ends[-1]), n + inputs
    b[:n, : len(X)], b[n:q, w], b[q:, d] = states, identity(inputs), identity(len(lifting.late))
    for c, (F, _), xi, e, v in places:
        b[q:, e], b[q + c.reading.rows, xi], b[q + c.reading.rows, v] = (
            c.reading.end,
            np.hstack(list(c.series)),
            F,
        )

    # The form is own + thin + their transposes, where thin collects products of few rows.
    rates, own = zeros(len(X), ends[-1]), zeros(ends[-1], ends[-1])
    rates[x], y = times(lifting.V[lifting.rates], b), times(lifting.V[outputs], b)
    thin, own[w, w] = [(y, y)], -square * identity(inputs)
    for c, (_, W), xi, e, v in places:
        r, size = times(c.r, b), len(c.r)
        thin.append((r, times(c.near, r)))
        own[e, e], own[v, v] = -c.far, -W
        for k in range(c.moments):
            moment = slice(xi.start + k * size, xi.start + (k + 1) * size)
            own[moment, moment] = (c.far - c.near) * ((2 * k + 1) / c.delay**2)
            # By parts, with dP_k/dx = the sum of (2 j + 1) P_j over j = k - 1, k - 3, ...
            rates[moment] = r
            rates[moment, e] -= (-1) ** k * identity(size)
            for j in range(k - 1, -1, -2):
                own_rows = np.arange(size)
                rates[moment.start + own_rows, xi.start + j * size + own_rows] -= 2 * (2 * j + 1) / c.delay
    rates[x] = solve(states[:, x], rates[x] - times(states[:, n:], rates[n:]))
    change = times(X, rates)
    own[: len(X)] += change
    own[:, : len(X)] += change.T
    left, right = (np.vstack(side) for side in zip(*thin))
    return with_misfit(own + times(left.T, right), b, lifting.misfit)


def _impulse_energy(
    X: np.ndarray, states: np.ndarray, channels: list[Channel], lifting: Lifting, outputs: np.ndarray
) -> arb:
    """Return V just after each unit impulse in w, summed; then take w out of the equations."""
    n = len(lifting.states)
    w = slice(n, lifting.V.shape[1] - len(lifting.late))
    if not all(
        arb(entry).is_zero()
        for part in (lifting.V[outputs], lifting.misfit, *(c.r for c in channels))
        for entry in part[:, w].flat
    ):
        raise Unproved("an impulse in w must enter the states alone")
    B = solve(states[:, :n], lifting.V[lifting.rates, w])
    lifting.V, lifting.misfit = np.delete(lifting.V, w, 1), np.delete(lifting.misfit, w, 1)
    channels[:] = [c._replace(r=np.delete(c.r, w, 1)) for c in channels]
    return arb(times(B.T, X[:n, :n], B).trace())


def prove(document: Keys, loop: Loop, gamma: arb) -> str:
    """Derive the inequalities of the file's claim, raise Unproved unless they hold, and return the claim.

    Version 1 had one name for both kinds of estimate. There, it is the weaker kind if V is not positive.
    """
    claim = document["claim"]
    functional = keys("functional", document["functional"], ["channels", "X"], ["states", "transposed"])
    if "transposed" in functional:
        if functional["transposed"] is not True or claim != "h2":
            raise BadFile("transposed may only be true, and only for an H2 norm")
        loop.transpose()
    inputs, outputs = (loop.at(name) if claim != "stable" else loop.at() for name in ("in", "out"))
    X = _symmetric("X", functional["X"], len(items("X", functional["X"])))
    lifting, channels = Lifting(loop, inputs, outputs), list[Channel]()
    ends = [len(lifting.states)]
    for given in items("channels", functional["channels"]):
        channels.append(c := _channel(given, lifting, len(X) - ends[-1]))
        ends.append(ends[-1] + c.moments * len(c.r))
    if ends[-1] != len(X):
        raise BadFile(_SIDE)
    lifting.finish()
    states = balls(numbers("states", functional.get("states", np.eye(ends[0], len(X))), ends[0], len(X)))
    V = X.copy()
    for c, start, stop in zip(channels, ends, ends[1:]):
        V[start:stop, start:stop] += _least_integral(c)
    if claim != DECAYING and not is_definite(V):
        if (document["version"], claim) != (1, "estimate"):
            raise Unproved("V is not shown to be positive")
        claim = DECAYING
    if claim == "h2" and not _impulse_energy(X, states, channels, lifting, outputs) <= gamma * gamma:
        raise Unproved("V after the impulses is not below the square of gamma")
    if not is_definite(-_rate(X, states, channels, lifting, outputs, gamma * gamma)):
        raise Unproved("dV/dt, with the supply, is not shown to be negative")
    if claim == DECAYING:
        filters.require_stable(document["controller"], len(loop.at("K.z")))
    return claim
