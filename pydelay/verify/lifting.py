"""A loop's signals as linear functions of the functional's coordinates, with a bound on what is left out.

First the terms without delay are solved exactly, so that v = V b. Here b holds the states, w, and for each
signal with delayed terms their sum q. Each channel keeps the history of r = tap v. Whatever a delayed term
reads is fitted as a multiple of that r. The misfit, which is rounding in an honest file, adds d to q, and
the L2 norm of d_j is at most the sum over k of `misfit[j, k]` times that of b_k.
"""

from __future__ import annotations

from bisect import bisect_right
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from flint import arb, fmpq_mat

from .balls import balls, gauss, identity, legendre, middle, solve, times, zeros
from .loop import NOW, Kernel, Lag, Loop
from .reading import keys, numbers


class Unproved(Exception):
    """The file is well formed, but its numbers do not prove its claim."""


class Reading(NamedTuple):
    """What one channel adds to q: `end` r(t - tau), and the integral of a kernel times r(t + s).

    The kernel's rows `rows` are given at `nodes`, whose `weights` integrate its products exactly.
    It is a polynomial of `terms` terms, or has pieces if that is None.
    """

    end: np.ndarray
    rows: np.ndarray
    nodes: np.ndarray
    weights: np.ndarray
    values: np.ndarray
    terms: int | None


def _unread(loop: Loop, wanted: np.ndarray) -> set[int]:
    """Return the signals that nothing reads, then those that only these read, and so on."""
    pairs = {cell for table in loop.points.values() for cell in table}
    for kernel in (kernel for kernels in loop.kernels.values() for kernel in kernels):
        pairs |= {
            (i, j) for i in kernel.rows.tolist() for j in kernel.columns[kernel.right.any(axis=0)].tolist()
        }
    kept = set(range(loop.size))
    while (read := {j for i, j in pairs if i in kept} | set(wanted.tolist())) != kept:
        kept = read
    return set(range(loop.size)) - kept


class Lifting:
    """The map V, the rows of v that have a q, and the misfit of the channels read so far."""

    def __init__(self, loop: Loop, inputs: np.ndarray, outputs: np.ndarray):
        self.loop, self.states, self.rates = loop, loop.at("z", "K.z"), loop.at("rate", "K.rate")
        loop.afford(loop.size**2)
        self._gone = _unread(loop, np.concatenate([self.rates, outputs]))
        late = {i for lag, table in loop.points.items() if lag != NOW for i, _ in table}
        late |= {i for kernels in loop.kernels.values() for kernel in kernels for i in kernel.rows.tolist()}
        self.late = sorted(late - self._gone)
        free = [*self.states.tolist(), *inputs.tolist(), *self.late]
        left, right = fmpq_mat(loop.size, loop.size), fmpq_mat(loop.size, len(free))
        for i in range(loop.size):
            left[i, i] = 1
        for (i, j), value in loop.points[NOW].items():
            left[i, j] -= value * (i not in self._gone)
        for k, i in enumerate(free):
            right[i, k] = 1
        try:
            self.V = balls(np.array(left.solve(right).entries(), dtype=object)).reshape(loop.size, len(free))
        except ZeroDivisionError:
            raise Unproved("the terms without delay do not determine the signals") from None
        self.misfit = zeros(len(self.late), len(free))
        self._unread = {lag for lag in (*loop.points, *loop.kernels) if lag != NOW}

    def signal(self, tap: object) -> np.ndarray:
        """Return the r, on b, that a tap makes of signals given by name."""
        parts, height = [], None
        for name, matrix in keys("a tap", tap, [], self.loop.places).items():
            places = self.loop.places[name]
            height = len(matrix := numbers(f"the tap on {name}", matrix, height, len(places)))
            self.loop.afford(height * self.V.shape[1])
            parts.append(times(balls(matrix), self.V[places]))
        return sum(parts[1:], parts[0]) if parts else zeros(0, self.V.shape[1])

    def _fitted(self, rows: np.ndarray, r: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return an exact matrix C, by least squares, and the size of each entry of rows - C r."""
        self.loop.afford(100 + rows.size + r.size)
        sizes = np.abs(middle(r)).max(axis=0, initial=0.0)
        weighted = r.T * balls(1 / (sizes + 1e-8 * sizes.max(initial=0.0) + 1e-150) ** 2)[:, None]
        normal = times(r, weighted)
        fit = solve(normal + np.diag(normal.diagonal() * 2.0**-100 + 2.0**-1000), times(rows, weighted).T).T
        fit = np.array([entry.mid() for entry in fit.flat], dtype=object).reshape(fit.shape)
        return fit, np.abs(rows - times(fit, r))

    def _kernel(
        self, kernel: Kernel, r: np.ndarray, edges: list[float], nodes: np.ndarray, weights: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each row of q that a kernel adds to, with its values on r at the nodes."""
        fit, gap = self._fitted(times(balls(kernel.right), self.V[kernel.columns]), r)
        outside = zeros(nodes.shape[1], len(kernel.rows), len(kernel.right))
        panels = (bisect_right(kernel.edges, low) - 1 for low in edges[:-1])
        left = np.concatenate(
            [kernel.left(p, points) if p >= 0 else outside for p, points in zip(panels, nodes)]
        )
        # By Cauchy's inequality, this bounds the integral of each entry's absolute value.
        squares = times(weights.reshape(1, -1), (left * left).reshape(len(left), -1)) * -arb(edges[0])
        sizes = np.array([entry.abs_upper().sqrt() for entry in squares.flat], dtype=object).reshape(
            left.shape[1:]
        )
        values = times(left.reshape(-1, len(fit)), fit).reshape(len(left), len(kernel.rows), len(r))
        for k, (i, spoilt) in enumerate(zip(kernel.rows.tolist(), times(sizes, gap))):
            if i not in self._gone:
                self.misfit[self.late.index(i)] += spoilt
                yield self.late.index(i), values[:, k]

    def read(self, lag: Lag, r: np.ndarray, moments: int) -> Reading:
        """Express all terms of one delay by a channel's r, on nodes that also serve so many moments."""
        table = self.loop.points[lag] if lag in self._unread else {}
        kernels = self.loop.kernels[lag] if lag in self._unread else []
        self._unread.discard(lag)
        used, place = sorted({j for _, j in table}), {i: k for k, i in enumerate(self.late)}
        matrix = zeros(len(self.late), len(used))
        for (i, j), value in table.items():
            if i in place:
                matrix[place[i], bisect_right(used, j) - 1] = arb(value)
        end, gap = self._fitted(times(matrix, self.V[used]), r)
        self.misfit += gap
        edges = sorted({-lag.value, 0.0, *(edge for kernel in kernels for edge in kernel.edges)})
        terms, sums = max((kernel.terms for kernel in kernels), default=0), dict[int, np.ndarray]()
        # A polynomial costs more to evaluate as its degree grows.
        count = max(terms, moments)
        cells = sum(k.terms + len(k.rows) * (len(k.right) + len(r)) for k in kernels) + moments
        self.loop.afford(bool(kernels) * (len(edges) - 1) * count * (cells + count * count // 50))
        nodes, weights = gauss(edges, count) if kernels else (zeros(0), zeros(0))
        for kernel in kernels:
            for row, values in self._kernel(kernel, r, edges, nodes, weights):
                sums[row] = sums.get(row, 0) + values
        stacked = np.stack(list(sums.values()), axis=1) if sums else zeros(nodes.size, 0, len(r))
        return Reading(
            end,
            np.array(list(sums), int),
            nodes.ravel(),
            weights.ravel(),
            stacked,
            None if len(edges) > 2 else terms,
        )

    def finish(self) -> None:
        """Count as misfit all terms of the delays that have no channel."""
        for lag in sorted(self._unread, key=str):
            self.read(lag, zeros(0, self.V.shape[1]), 1)


def projection(reading: Reading, delay: arb, count: int) -> np.ndarray:
    """Return the first Legendre coefficients of a channel's kernel."""
    members = legendre(1 + 2 * reading.nodes / delay, count).T * reading.weights
    members *= (2 * np.arange(count, dtype=object)[:, None] + 1) / delay
    flat = reading.values.reshape(len(reading.nodes), len(reading.rows) * reading.values.shape[2])
    return times(members, flat).reshape(count, *reading.values.shape[1:])


def tail(reading: Reading, series: np.ndarray, delay: arb, S: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Write what a kernel reads beyond its series as F v, such that v' W v is at most the energy there.

    That energy is the integral of phi' S phi, less the share of the series' moments. Returns F and W.
    """

    def gram(parts: np.ndarray, weights: np.ndarray) -> np.ndarray:
        weighted = solve(S, np.concatenate(parts * weights[:, None, None]).T).T
        return times(np.hstack(list(parts)), np.hstack(list(weighted.reshape(parts.shape))).T)

    total = gram(reading.values, reading.weights)
    G = total - gram(series, delay / (2 * np.arange(len(series), dtype=object) + 1))
    G += np.diag(balls(np.abs(middle(np.stack([G.diagonal(), total.diagonal()]))).T @ [1e-9, 1e-25] + 1e-200))
    F = balls(np.linalg.cholesky(middle(G)))
    return F, times(F.T, solve(G, F))


def with_misfit(form: np.ndarray, b: np.ndarray, misfit: np.ndarray) -> np.ndarray:
    """Add to a form, whose last coordinates are d, terms whose integral over time is not negative.

    They are weight_j (K sum of misfit[j, k]^2 b_k^2 - d_j^2), with K the length of b, for guessed weights.
    """
    guess, count = -middle(form), len(form) - len(misfit)
    sizes = np.sqrt(np.abs(guess.diagonal()[:count])) + 1e-150
    sides = np.hstack([guess[:count, count:], middle(b[:, :count]).T]) / sizes[:, None]
    costs = np.abs(sides * np.linalg.solve(guess[:count, :count] / sizes / sizes[:, None], sides)).sum(axis=0)
    squares = misfit * misfit * len(b)
    effect = costs[: len(misfit)] + np.abs(guess.diagonal()[count:]) + 1e-60
    weights = balls(
        np.sqrt(effect / (middle(squares) @ costs[len(misfit) :] + 1e-40 / effect)) + 2 * len(misfit) * effect
    )
    form = form + times(b.T * times(weights[None], squares), b)
    form[count:, count:] -= identity(len(misfit)) * weights
    return form
