"""What each channel adds to a functional over ranges of delays, and to its derivative.

Every vector is a polynomial matrix on common coordinates. A place in a window is the share of its length
that lies between it and the recent end, and the window's Legendre polynomials are P_k(1 - 2 place).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from flint import arb

from .balls import gauss, identity, zeros
from .lifting import Reading, Unproved, projection, tail
from .polynomials import Polynomial, between, constant, legendre, stack, total
from .reading import BadFile, Keys, items, whole

#: Reads a symmetric matrix of the file, given its name, its value and its size.
Matrices = Callable[[str, object, int], Polynomial]
ONE = constant(1)


class Range(NamedTuple):
    """A delay stays in [low, high], and changes no faster than `rate`, which may be 0 or infinite."""

    low: float
    high: float
    rate: float


class Delay(NamedTuple):
    """A constant `tau` that is at most `longest` in a cell. Its kernel was read on [-high, 0]."""

    tau: Polynomial
    longest: float
    high: float


class Coordinates:
    """Hands out the rows of an identity matrix. The `soft` ones may drop out of dV/dt for some delays."""

    def __init__(self, size: int):
        self._rows, self._used, self.soft = identity(size), 0, list[int]()

    def take(self, count: int, soft: bool = False) -> Polynomial:
        """Return the next coordinates."""
        start, self._used = self._used, self._used + count
        self.soft += range(start, self._used) if soft else ()
        return constant(self._rows[start : self._used])


class Share(NamedTuple):
    """A channel's entries of eta, their time derivatives, and a bound on the derivative of its integrals."""

    eta: list[Polynomial]
    slopes: list[Polynomial]
    change: Polynomial


def _nodes(count: int) -> Iterator[tuple[arb, arb]]:
    """Yield places and weights whose sums are the means of polynomials up to the degree 2 count - 1."""
    return zip(*(part[0] for part in gauss([0.0, 1.0], count)))


def _series(means: list[Polynomial], place: arb) -> Polynomial:
    """Return the value of the polynomial that has these means against the Legendre polynomials."""
    return total(mean * ((2 * k + 1) * (1 - 2 * place).legendre_p(k)) for k, mean in enumerate(means))


def _bessel(means: list[Polynomial], R: Polynomial) -> Polynomial:
    """Bound from below the mean of f' R f, given means of f against the Legendre polynomials."""
    return total(mean.T * (R * mean * (2 * k + 1)) for k, mean in enumerate(means))


class Constant:
    """A constant delay, known or not.

    The coordinates are the history's far end, its means against Legendre polynomials, and the tail v.
    """

    def __init__(self, part: Keys, r: np.ndarray, reading: Reading, delay: Delay, matrix: Matrices):
        self.r, self.reading, self.tau, self.moments = r, reading, delay.tau, part["moments"]
        self.S, self.R = (matrix(name, part[name], len(r)) for name in "SR")
        self.longest, self.high, self.weights = arb(delay.longest), arb(delay.high), [self.S, self.R]
        terms, self.F, self.tail = reading.terms, zeros(len(reading.rows), 0), constant(zeros(0, 0))
        if "W" in part and len(reading.rows):
            terms = max(self.moments, whole("kept", part.get("kept", 0), 400))
            if not terms:
                raise BadFile("a channel with W needs at least one moment, in moments or in kept")
        if terms is None:
            raise Unproved("a kernel that has pieces needs W")
        self.series = projection(reading, self.high, terms) if len(reading.rows) else zeros(0)
        if "W" in part and len(reading.rows):
            self.F, E = tail(reading, self.series, self.high, identity(len(r)))
            W = matrix("W", part["W"], 1)
            scalar = Polynomial((key, value[0, 0]) for key, value in W.terms.items())
            self.weights += [W, self.R - constant(identity(len(r))) * scalar * self.tau]
            self.tail = constant(E) * scalar
        self.count = max(self.moments, terms)
        self.width = len(r) * (self.count + 1) + self.F.shape[1]

    def floors(self) -> list[Polynomial]:
        """Return for each entry of eta a matrix; by Bessel's inequality, the integral exceeds their forms."""
        return [self.S * ((2 * k + 1) / self.longest) for k in range(self.moments)]

    def delayed(self, coordinates: Coordinates, _: Polynomial) -> Polynomial:
        """Take coordinates, and return what the channel adds to q."""
        self.end, *self.means = (coordinates.take(len(self.r)) for _ in range(self.count + 1))
        self.v, terms = coordinates.take(self.F.shape[1]), len(self.series)
        spread, series = constant(self.F) * self.v, [constant(term) for term in self.series]
        for place, weight in _nodes(terms) if terms else ():
            members = legendre(ONE - self.tau * (2 * place / self.high), terms)
            kernel = total(term * member for term, member in zip(series, members))
            spread += kernel * self.tau * weight * _series(self.means[:terms], place)
        rows = identity(len(self.reading.end))[:, self.reading.rows]
        return constant(self.reading.end) * self.end + constant(rows) * spread

    def share(self, b: Polynomial, _: Polynomial) -> Share:
        """Differentiate by parts."""
        now, end, means = constant(self.r) * b, self.end, self.means
        slopes = [
            now - end * (-1) ** k - total(means[j] * (4 * j + 2) for j in range(k - 1, -1, -2))
            for k in range(self.moments)
        ]
        change = now.T * ((self.S + self.R) * now) - end.T * (self.S * end) - _bessel(means, self.R)
        change -= self.v.T * (self.tail * self.v)
        return Share([mean * self.tau for mean in means[: self.moments]], slopes, change)


class _Piece(NamedTuple):
    """A part of a history: its value at the recent end, and the means of its derivative."""

    start: Polynomial
    length: Polynomial
    means: list[Polynomial]

    def end(self) -> Polynomial:
        return self.start - self.means[0] * self.length

    def value(self, place: arb) -> Polynomial:
        """Integrate the derivative's series. What that leaves out has no moments below the last degree."""
        x = 1 - 2 * place
        areas = [place, *((x.legendre_p(k - 1) - x.legendre_p(k + 1)) / 2 for k in range(1, len(self.means)))]
        return self.start - total(mean * area for mean, area in zip(self.means, areas)) * self.length


class Varying:
    """A delay h(t), whose signal is r = T z. Its history is cut into pieces at -low and at -h.

    The coordinates are the means of the derivative on each piece; with `tracking`, also its far ends.
    """

    def __init__(self, part: Keys, T: np.ndarray, end: np.ndarray, name: str, span: Range, matrix: Matrices):
        self.T, self.end, self.name, self.span = T, end, name, span
        self.moments, self.tracking = whole("moments", part["moments"], 20), part["tracking"]
        if not isinstance(self.tracking, bool):
            raise BadFile("tracking must be true or false")
        if self.tracking and span.rate == np.inf:
            raise Unproved("a functional that tracks a delay needs a bound on its rate")
        spans, size = 1 + (span.low > 0), len(T) * (1 + self.tracking)
        self.Q = [matrix("Q", Q, size) for Q in items("Q", part["Q"], spans + self.tracking)]
        self.R = [matrix("R", R, len(T)) for R in items("R", part["R"], spans)]
        self.weights, self.gap = self.Q + self.R, arb(span.high) - arb(span.low)
        self.width = len(T) * (spans + 1) * (self.moments + 1 + self.tracking)

    def floors(self) -> list[Polynomial]:
        """Return zeros, since the integrals are only used as being positive."""
        return [constant(zeros(len(self.T), len(self.T)))] * len(self.Q) * (self.moments + self.tracking)

    def delayed(self, coordinates: Coordinates, z: Polynomial) -> Polynomial:
        """Take coordinates, and return what the channel adds to q."""
        lengths = [constant(self.span.low)] * (self.span.low > 0)
        lengths += [between(self.name, 0, self.gap), between(self.name, self.gap, 0)]
        self.pieces, start, size = list[_Piece](), constant(self.T) * z, len(self.T)
        for length in lengths:
            means = [coordinates.take(size, soft=True) for _ in range(self.moments + 1)]
            self.pieces.append(_Piece(start, length, means))
            start = self.pieces[-1].end()
        self.far_slopes = [coordinates.take(size, soft=True) for _ in lengths if self.tracking]
        return constant(self.end) * self.pieces[-1].start

    def _moments(self, pieces: list[_Piece], near: Polynomial, far: Polynomial) -> Share:
        """Return a window's moments and their slopes. Its ends advance at the speeds `near` and `far`."""
        eta, slopes = [Polynomial()] * self.moments, [Polynomial()] * self.moments
        cuts = [Polynomial(), *[between(self.name, 0, 1)] * (len(pieces) - 1), ONE]
        for piece, (first, last) in zip(pieces, pairwise(cuts)):
            for place, weight in _nodes(self.moments + 1):
                value, speed = piece.value(place), near * (1 - place) + far * place
                rate = _series(piece.means, place) * (speed * piece.length)
                rate += value * (near - far) if self.tracking else Polynomial()
                x = ONE - (first * (1 - place) + last * place) * 2
                for k, member in enumerate(legendre(x, self.moments)):
                    eta[k] += value * (member * piece.length * weight)
                    slopes[k] += rate * (member * weight)
        return Share(eta, slopes, Polynomial())

    def share(self, _: Polynomial, rates: Polynomial) -> Share:
        """Differentiate by Leibniz's rule."""
        slope, pieces, eta, slopes = constant(self.T) * rates, self.pieces, [], []
        spans = [*([piece] for piece in pieces[:-2]), pieces[-2:]]
        lengths, change = [*[arb(self.span.low)] * (len(spans) - 1), self.gap], Polynomial()
        for R, span, length in zip(self.R, spans, lengths):
            change += slope.T * (R * slope * length) - total(_bessel(p.means, R * p.length) for p in span)
        windows = [[piece] for piece in pieces] if self.tracking else spans
        ends, speeds = (
            [pieces[0].start, *(window[-1].end() for window in windows)],
            [ONE] * (len(windows) + 1),
        )
        if self.tracking:
            speeds[-2] = between("d" + self.name, 1 + arb(self.span.rate), 1 - arb(self.span.rate))
        seen = [stack(pair) for pair in zip(ends, [slope, *self.far_slopes])] if self.tracking else ends
        for k, (Q, window) in enumerate(zip(self.Q, windows)):
            found = self._moments(window, speeds[k], speeds[k + 1])
            eta += found.eta + [ends[k + 1]] * self.tracking
            slopes += found.slopes + ([self.far_slopes[k] * speeds[k + 1]] if self.tracking else [])
            change += seen[k].T * (Q * seen[k] * speeds[k]) - seen[k + 1].T * (
                Q * seen[k + 1] * speeds[k + 1]
            )
        return Share(eta, slopes, change)
