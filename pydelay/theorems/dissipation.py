"""The analysis theorem: stability and the norms, for delays that are fixed, uncertain or varying.

Let V be the functional of `pydelay.theorems.functional`. If V is positive, and if

    dV/dt + |y|^2 - gamma^2 |w|^2

is negative along the motion for all delays in their ranges, then the system is exponentially stable and its
L2 gain from w to y is below gamma. With no y and no w that is the Lyapunov-Krasovskii theorem. With no w, the
energy of each impulse response is below the value of V just after the impulse, which bounds the H2 norm.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TypeVar

import numpy as np
import sympy
from sympy import Rational

from pydelay.algebra.operators.expressions import Expression, vector
from pydelay.algebra.operators.forms import Form, inner
from pydelay.algebra.operators.functionals import derivative, integral
from pydelay.algebra.operators.inequalities import Inequality
from pydelay.aliases import Multiplier
from pydelay.lmi.bessel import Weight
from pydelay.theorems.functional import (
    Matrices,
    Shape,
    Terms,
    channel_terms,
    is_tracked,
    orthonormal_moments,
    quadratic,
    total,
)
from pydelay.theorems.motion import Motion, delay_symbol, rate_symbol
from pysos import PolyMatrix
from pysos.indexing import spans

#: For each uncertain constant delay, by its place among the system's delays: its two ends.
Box = Mapping[int, tuple[float, float]]
_Differentiable = TypeVar("_Differentiable", Form, Expression)


@dataclass(frozen=True, eq=False)
class Dissipation:
    """The forms of the theorem, for a functional whose matrices are unknowns or numbers.

    Attributes
    ----------
    motion : Motion
    shape : Shape
    matrix : callable
        Gives each of the functional's matrices, by its name and size.
    square : number or unknown
        gamma squared. It is not used if the motion has no w.
    """

    motion: Motion
    shape: Shape
    matrix: Matrices
    square: Multiplier = 0.0

    @cached_property
    def terms(self) -> list[Terms]:
        """What each channel adds to V."""
        return channel_terms(self.motion, self.shape, self.matrix)

    @cached_property
    def eta(self) -> list[Expression]:
        """The parts of eta."""
        return [self.motion.z.x, *(part for terms in self.terms for part in terms.eta)]

    @cached_property
    def P(self) -> PolyMatrix:
        """The matrix on eta."""
        return self.matrix("P", sum(part.space.states for part in self.eta))

    @property
    def integrals(self) -> list[Form]:
        """The terms of V beside eta' P eta."""
        return [term for terms in self.terms for term in terms.integrals]

    @cached_property
    def V(self) -> Form:
        """The functional."""
        return total([quadratic(self.eta, self.P), *self.integrals])

    def differentiated(self, V: _Differentiable) -> _Differentiable:
        """Return the time derivative of a form or a vector along the motion."""
        rates = {delay_symbol(entry): rate_symbol(entry) for entry in self.motion.varying.values()}
        return derivative(V, self.motion.z, self.motion.rate, rates)

    @cached_property
    def _remainder_weights(self) -> dict[int, PolyMatrix]:
        return {i: self.matrix(f"W[{i}]", 1) for i in self.motion.remainders}

    @property
    def remainders(self) -> list[Form]:
        """The S-procedure's terms for the truncated kernels, each with a weight W > 0.

        By Bessel's inequality, a history's energy exceeds that of the kept moments and the remainder.
        """
        motion, forms = self.motion, []
        for i, weight in self._remainder_weights.items():
            kept, remainder = orthonormal_moments(motion, i, motion.kept[i]), motion.remainders[i]
            unused = integral(motion.z.history(i)) - inner(kept, kept) - inner(remainder, remainder)
            forms.append(unused * weight[0, 0])
        return forms

    @cached_property
    def form(self) -> Form:
        """The form that must be negative."""
        y, w, terms = self.motion.y, self.motion.w, [self.differentiated(self.V), *self.remainders]
        terms += [] if y is None else [inner(y, y)]
        terms += [] if w is None else [inner(w, w) * -self.square]
        return total(terms)

    def _least_matrix(self, box: Box) -> PolyMatrix:
        """Return a matrix on eta that bounds V from below, if all weights are positive.

        It is P plus Bessel's bound on each constant delay's integral of phi' S phi, at the longest delay.
        """
        sizes = [sum(part.space.states for part in terms.eta) for terms in self.terms]
        parts, rows = [self.P], np.eye(self.P.shape[0])
        for i, place in enumerate(spans(sizes, self.motion.lft.states)):
            if i not in self.motion.varying:
                delay = float(self.motion.channels[i].delay)
                longest = box[self.motion.entries[i]][1] if i in self.motion.entries else delay
                bound = Weight(self.terms[i].weights[0], delay).bound(self.shape.count(i))
                parts.append(rows[place].T @ (bound * (delay / longest)) @ rows[place])
        return PolyMatrix.sum(parts)

    def _set(self, box: Box) -> dict[sympy.Symbol, tuple[Rational, Rational]]:
        """Return the ranges of the uncertain constants, of the varying delays, and of the tracked rates."""
        ends = {delay_symbol(entry): pair for entry, pair in box.items()}
        for i, entry in self.motion.varying.items():
            span = self.motion.ranges[entry]
            ends[delay_symbol(entry)] = span.low, span.high
            if is_tracked(self.motion, i, self.shape):
                ends[rate_symbol(entry)] = -span.rate, span.rate
        return {symbol: (Rational(low), Rational(high)) for symbol, (low, high) in ends.items()}

    def inequalities(self, margin: float, box: Box | None = None) -> list[Inequality]:
        """Return the theorem's conditions, with a margin, for the uncertain constants in a box.

        With a box, even an empty one, V is shown positive in the way that a file over ranges is checked: by
        its weights, and by a matrix that bounds it from below.
        """
        ranges, form, z = self._set(box or {}), self.form, self.motion.z
        for i in self.motion.entries:
            if margin and i not in self.motion.varying:
                # An integral over [-tau, 0] vanishes with tau, so the margin is put on the history's mean.
                form += integral(z.history(i).unit()) * margin
        decrease = (form <= -margin).on(ranges) if ranges else form <= -margin
        if (constraint := self.motion.constraint) is not None:
            decrease = decrease.where(constraint)
        claims, positive = [decrease], list(self._remainder_weights.values())
        if box is None:
            claims.append(self.V >= margin)
        else:
            positive += [self._least_matrix(box), *(M for terms in self.terms for M in terms.weights)]
        for M in positive:
            claim = quadratic([vector("a", M.shape[0])], M) >= margin
            claims.append(claim.on({p: ranges[p] for p in M.variables}) if M.variables else claim)
        return claims

    def impulse_energy(self) -> PolyMatrix:
        """Return the sum of V just after a unit impulse in each entry of w, which must enter dx/dt alone."""
        B = self.motion.lft.part("x", "w").now
        return (B.T @ self.P[: len(B), : len(B)] @ B).trace()
