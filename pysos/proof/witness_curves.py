"""A search along the curves x_k = a_k t**w_k, in exact arithmetic, at scales that floats cannot reach."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Sequence

import numpy as np
from flint import fmpq, fmpq_mpoly

from pysos.proof.witness_exact import Point

#: The most curves through one point, the most terms that they may sum together, and the largest log2(t).
_CURVES, _WORK, _FARTHEST = 48, 4000, 1500


def _weights(count: int, wanted: int) -> np.ndarray:
    """Return powers w: the diagonal, the axes, and then small ones at random. No two are opposite."""
    drawn = np.random.default_rng(0).integers(-3, 4, (4 * wanted, count))
    rows = np.vstack([np.ones((1, count), dtype=int), np.eye(count, dtype=int)[:wanted], drawn])
    rows = rows[rows.any(axis=1)]
    rows //= np.gcd.reduce(rows, axis=1)[:, None]
    rows *= np.sign(rows[np.arange(len(rows)), (rows != 0).argmax(axis=1)])[:, None]
    return rows[np.sort(np.unique(rows, axis=0, return_index=True)[1])[:wanted]]


def _negative_scales(coefficients: dict[int, fmpq]) -> Iterator[int]:
    """Yield, for each negative term c t**n that outweighs each positive one somewhere, such a log2(t)."""
    bits = {n: math.log2(abs(int(c.p))) - math.log2(int(c.q)) for n, c in coefficients.items() if c}
    positive = [n for n in bits if coefficients[n] > 0]
    room = math.log2(4 * len(positive) or 1)
    for n in bits.keys() - positive:
        low = max(((bits[m] - bits[n]) / (n - m) for m in positive if m < n), default=-math.inf)
        high = min(((bits[m] - bits[n]) / (n - m) for m in positive if m > n), default=math.inf)
        inset = min(room, (high - low) / 2)
        if low < high and abs(nearest := min(max(low + inset, 0), high - inset)) < _FARTHEST:
            yield round(nearest)


def negative_points(p: fmpq_mpoly, through: Sequence[Point]) -> Iterator[Point]:
    """Yield points where p < 0, on curves through given points and some corners of the unit cube."""
    if not (count := p.context().nvars()) or not 0 < len(p) <= _WORK:
        return
    signs = np.vstack([np.ones(count), -np.ones(count), np.random.default_rng(0).choice([-1, 1], (6, count))])
    corners = [tuple(fmpq(int(s)) for s in row) for row in signs]
    weights = _weights(count, min(_CURVES, _WORK // len(p)))
    table = np.array(p.monoms(), dtype=np.int64)
    factors = [[(k, int(row[k])) for k in np.flatnonzero(row)] for row in table]
    slopes = (weights @ table.T).tolist()
    for base in itertools.islice(dict.fromkeys([*through, *corners]), max(2, _WORK // len(p))):
        values = [math.prod((base[k] ** n for k, n in row), start=c) for row, c in zip(factors, p.coeffs())]
        for w, powers in zip(weights.tolist(), slopes):
            coefficients = dict.fromkeys(powers, fmpq(0))
            for n, value in zip(powers, values):
                coefficients[n] += value
            for scale in _negative_scales(coefficients):
                if p(*(point := tuple(a * fmpq(2) ** (scale * n) for a, n in zip(base, w)))) < 0:
                    yield point
