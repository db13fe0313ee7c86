"""The Lyapunov-Krasovskii functional of the analysis theorem: V = eta' P eta + each channel's integrals.

eta stacks x and, channel by channel, some Legendre moments of the history phi.

* A constant delay tau, known or not, adds the integral of phi' (S + (1 + s / tau) R) phi.
* A delay h(t) in [low, high] has its history cut into windows at -low. Each window has moments in eta and a
  weight Q on phi, and each has a double integral of dphi' R dphi. A *tracking* functional, which needs a
  bound on dh/dt, cuts at -h too. Its eta also holds phi at the far end of each window, and its Q act on (phi,
  dphi/ds).
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import sympy
from sympy import Rational

from pydelay import legendre
from pydelay.algebra.operators.expressions import Expression
from pydelay.algebra.operators.forms import Form, inner
from pydelay.algebra.operators.functionals import integral, stack
from pydelay.algebra.operators.histories import History
from pydelay.symbols import s
from pydelay.theorems.motion import Motion
from pysos import Basis, PolyMatrix
from pysos.indexing import spans

#: Gives the symmetric matrix of a name and a size: unknowns in a search, and numbers in a check.
Matrices = Callable[[str, int], PolyMatrix]


class Shape(NamedTuple):
    """The size of a functional.

    Attributes
    ----------
    moments : int, or a tuple with one for each channel
        How many eta holds of a history whose delay is constant.
    window_moments : int
        How many it holds of each window of a history whose delay varies.
    tracking : bool
        Whether the windows end at -h(t), for each delay with a bounded rate.
    weight_degree : int
        The degree in s of a constant delay's weight. Only the Gram cone takes more than 1.
    """

    moments: int | tuple[int, ...]
    window_moments: int = 0
    tracking: bool = False
    weight_degree: int = 1

    def count(self, i: int) -> int:
        """Return the number of moments of one constant delay's history."""
        return self.moments if isinstance(self.moments, int) else self.moments[i]

    @property
    def degree(self) -> int:
        """The highest degree of those moments."""
        return int(np.max(self.moments, initial=1)) - 1


class Terms(NamedTuple):
    """What one channel adds to V: entries of eta, integrals, and the matrices that weigh those."""

    eta: list[Expression]
    integrals: list[Form]
    weights: list[PolyMatrix]


def total(forms: Sequence[Form]) -> Form:
    """Add one or more forms, in pairs, so that the work grows little faster than their number."""
    half = len(forms) // 2
    return total(forms[:half]) + total(forms[half:]) if half else forms[0]


def _paired(left: Expression, M: PolyMatrix, right: Expression) -> Form:
    return inner(left, M @ right)  # type: ignore[arg-type]


def quadratic(parts: Sequence[Expression], P: PolyMatrix) -> Form:
    """Return eta' P eta for a symmetric P, where eta stacks some vectors. Only its upper blocks are read."""
    places, terms = spans(part.space.states for part in parts), []
    for i, left in enumerate(parts):
        strip = P[places[i], :]
        terms.append(_paired(left, strip[:, places[i]], left))
        terms += [_paired(left, 2 * strip[:, places[j]], parts[j]) for j in range(i + 1, len(parts))]
    return total(terms)


def _window(motion: Motion, i: int) -> tuple[History[Expression], Basis, sympy.Expr]:
    """Return a constant delay's history, the basis of its kernels, and the factor of its integrals.

    The history of an uncertain delay is stretched over [-1, 0], so that nothing is divided by that delay.
    """
    phi, delay = motion.z.history(i), motion.delay(i)
    if delay.is_number:
        return phi, Basis("legendre", (-float(delay), 0.0)), sympy.S.One
    return phi.unit(), Basis("legendre", (-1.0, 0.0)), delay


def orthonormal_moments(motion: Motion, i: int, count: int) -> Expression:
    """Return Legendre moments of a constant delay's history, which are orthonormal at its longest."""
    (phi, basis, factor), channel = _window(motion, i), motion.channels[i]
    sizes = np.repeat(legendre.near_values(float(channel.delay), count), channel.width)
    members = PolyMatrix(np.diag(sizes)).series(columns=(s, basis, count))
    return (members @ phi).integrate() * factor


def _constant_delay(motion: Motion, i: int, shape: Shape, matrix: Callable[[str], PolyMatrix]) -> Terms:
    (phi, basis, factor), S, R = _window(motion, i), matrix("S"), matrix("R")
    series = [S + R / 2, R / 2, *(matrix(f"S{k}") for k in range(2, shape.weight_degree + 1))]
    weight = PolyMatrix.block([[term] for term in series]).series(rows=(s, basis, len(series)))
    return Terms([orthonormal_moments(motion, i, shape.count(i))], [integral(phi, weight * factor)], [S, R])


def is_tracked(motion: Motion, i: int, shape: Shape) -> bool:
    """Tell whether a functional's windows end at a channel's varying delay."""
    return shape.tracking and motion.range_of(motion.channels[i].delay).rate < math.inf


def _varying_delay(motion: Motion, i: int, shape: Shape, matrix: Matrices) -> Terms:
    z, channel, tracked = motion.z, motion.channels[i], is_tracked(motion, i, shape)
    span = motion.range_of(channel.delay)
    fixed = sorted(set(map(Rational, (0, span.low, span.high))))
    terms = Terms([], [], [])
    for k, (near, far) in enumerate(pairwise([*fixed[:-1], *[motion.delay(i)] * tracked, fixed[-1]])):
        phi = z.history(i, -far, -near)
        if shape.window_moments:
            terms.eta.append(phi.moments(shape.window_moments))
        if tracked:
            terms.eta.append(phi.at(-far))
        terms.weights.append(Q := matrix(f"Q{k}[{i}]", channel.width * (1 + tracked)))
        terms.integrals.append(integral(stack(phi, phi.diff()) if tracked else phi, Q))
    for k, (near, far) in enumerate(pairwise(fixed)):
        terms.weights.append(R := matrix(f"R{k}[{i}]", channel.width))
        terms.integrals.append(integral(z.history(i, -far, -near).diff(), R * (far + s)))
        if near:
            terms.integrals.append(integral(z.history(i, -near).diff(), R * (far - near)))
    return terms


def channel_terms(motion: Motion, shape: Shape, matrix: Matrices) -> list[Terms]:
    """Return what each channel adds to the functional."""

    def terms(i: int) -> Terms:
        if i in motion.varying:
            return _varying_delay(motion, i, shape, matrix)
        return _constant_delay(
            motion, i, shape, lambda name: matrix(f"{name}[{i}]", motion.channels[i].width)
        )

    return [terms(i) for i in range(len(motion.channels))]
