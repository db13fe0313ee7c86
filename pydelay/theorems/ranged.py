"""Stability and the H-infinity norm over ranges of delays, by V = eta' P eta + each channel's integrals."""

from __future__ import annotations

from collections.abc import Mapping
from functools import partial
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Rational

from pydelay.algebra.operators.expressions import Expression, Space, vector
from pydelay.algebra.operators.forms import inner
from pydelay.algebra.operators.functionals import derivative, stack
from pydelay.algebra.operators.inequalities import Inequality
from pydelay.aliases import Multiplier
from pydelay.symbols import s
from pydelay.systems.ranges import Channel, Plant
from pydelay.theorems.uncertain import Matrices, Share, leftover, paired, uncertain
from pydelay.theorems.varying import varying
from pysos import Basis, PolyMatrix

#: For each uncertain constant, by its place among the system's delays: its least and greatest value.
Box = Mapping[int, tuple[float, float]]


class Shape(NamedTuple):
    """The size of a functional.

    Attributes
    ----------
    moments : int
        How many eta holds of each history whose delay is constant.
    window_moments : int
        How many it holds of each window of a history whose delay varies.
    tracking : bool
        Whether the windows end at -h(t), for each delay with a bounded rate.
    """

    moments: int
    window_moments: int = 0
    tracking: bool = False


def symbol(entry: int | None, name: str = "h") -> sympy.Symbol:
    """Return the parameter that stands for one of the system's delays, or for its rate."""
    return sympy.Symbol(f"{name}{entry}")


def _delay(channel: Channel) -> sympy.Expr:
    return Rational(channel.delay.high) if channel.entry is None else symbol(channel.entry)


def _state(plant: Plant, inputs: dict[str, Expression]) -> Expression:
    """Return the state. Where a signal reads a delay that varies, the delayed value is the input e."""
    channels, taps = plant.channels, {"w": plant.B, "v": plant.F}
    taps["e"] = np.hstack([plant.A[:, :0], *(c.end for c in channels if c.delay.varies)])

    def spread(c: Channel, rows: slice) -> PolyMatrix | None:
        if not c.kernel[:, :, rows].any():
            return None
        series = PolyMatrix(np.concatenate(c.kernel[1, :, rows]) * c.delay.high)
        return series.series(rows=(s, Basis("legendre", (-1.0, 0.0)), c.kernel.shape[1]))

    space = Space(
        plant.A.shape[1],
        [Rational(c.delay.high) if c.delay.varies else 1 for c in channels],
        [plant.A[c.rows] for c in channels],
        1,
        delayed_taps=[[None if c.delay.varies else c.end[to.rows] for c in channels] for to in channels],
        distributed_taps=[[spread(c, to.rows) for c in channels] for to in channels],
        input_taps={name: [taps[name][c.rows] for c in channels] for name in inputs},
    )
    return space.element("z", **{name: inputs[name] for name in space.input_taps})


def _rows(plant: Plant, rows: slice, z: Expression, inputs: dict[str, Expression]) -> Expression:
    """Return some of the plant's rows."""
    terms = [M[rows] @ inputs[name] for name, M in (("w", plant.B), ("v", plant.F)) if name in inputs]
    for i, c in enumerate(plant.channels):
        terms.append(c.end[rows] @ (z.at(-_delay(c), i) if c.delay.varies else z.delayed(i)))
        terms += [
            np.hstack(list(series[:, rows])) @ z.history(i).moments(len(series)) * _delay(c) ** power
            for power, series in enumerate(c.kernel)
            if series[:, rows].any()
        ]
    return sum(terms, plant.A[rows] @ z.x)


def _share(
    c: Channel, i: int, z: Expression, rate: Expression, box: Box, shape: Shape, of: Matrices
) -> Share:
    def matrix(name: str, size: int) -> PolyMatrix:
        return of(f"{name}[{i}]", size)

    if not c.delay.varies:
        longest = c.delay.high if c.entry is None else box[c.entry][1]
        return uncertain(z.history(i), len(c.tap), _delay(c), longest, shape.moments, matrix)
    h, dh = symbol(c.entry), symbol(c.entry, "dh")
    return varying(
        partial(z.history, i),
        len(c.tap),
        sorted(set(map(Rational, (0, c.delay.low, c.delay.high)))),
        (h, dh) if shape.tracking and c.delay.rate < np.inf else None,
        shape.window_moments,
        matrix,
        lambda V: derivative(V, z, rate, {h: dh}),
    )


def _definite(
    M: PolyMatrix, margin: float, cell: dict[sympy.Symbol, tuple[Rational, Rational]]
) -> Inequality:
    a = vector("a", M.shape[0])
    return (paired(a, M, a) >= margin).on({p: cell[p] for p in M.variables})


def ranged(
    plant: Plant, box: Box, shape: Shape, matrix: Matrices, square: Multiplier | None, margin: float
) -> list[Inequality]:
    """Return inequalities that prove stability in the box, and a norm below the root of `square` if given."""
    n, moving = plant.A.shape[1], [(i, c) for i, c in enumerate(plant.channels) if c.delay.varies]
    sizes = {"w": plant.B.shape[1], "v": plant.F.shape[1], "e": sum(len(c.tap) for _, c in moving)}
    inputs = {name: vector(name, size) for name, size in sizes.items() if size}
    z = _state(plant, inputs)
    rate = _rows(plant, slice(n), z, inputs)
    shares = [_share(c, i, z, rate, box, shape, matrix) for i, c in enumerate(plant.channels)]

    eta = stack(z.x, *(entry for share in shares for entry in share.eta))
    slope = stack(rate, *(entry for share in shares for entry in share.slopes))
    P = matrix("P", eta.space.states)
    form = sum((share.change for share in shares), 2 * paired(eta, P, slope))
    if square is not None:
        y = _rows(plant, slice(n, n + plant.outputs), z, inputs)
        form += inner(y, y) - square * inner(inputs["w"], inputs["w"])

    floors = [floor for share in shares for floor in share.floors]
    picks = np.split(np.eye(P.shape[0]), np.cumsum([n, *(floor.shape[0] for floor in floors)]))[1:]
    positive = [PolyMatrix.sum([P, *(pick.T @ floor @ pick for pick, floor in zip(picks, floors))])]
    positive += [weight for share in shares for weight in share.weights]
    for i, c in enumerate(plant.channels):
        if len(pick := np.eye(sizes["v"])[c.rest]):
            positive.append(weight := matrix(f"W[{i}]", 1))
            form += (
                leftover(z.history(i), len(c.tap), _delay(c), plant.kept, pick @ inputs["v"]) * weight[0, 0]
            )

    cell = {symbol(entry): (Rational(low), Rational(high)) for entry, (low, high) in box.items()}
    motions = {symbol(c.entry): (Rational(c.delay.low), Rational(c.delay.high)) for _, c in moving}
    motions |= {
        symbol(c.entry, "dh"): (-Rational(c.delay.rate), Rational(c.delay.rate))
        for _, c in moving
        if shape.tracking and c.delay.rate < np.inf
    }
    decrease = (form <= -margin).on(cell | motions)
    if "e" in z.space.input_taps:
        decrease = decrease.where(inputs["e"] - stack(*(z.at(-_delay(c), i) for i, c in moving)))
    return [decrease, *(_definite(M, margin, cell) for M in positive)]
