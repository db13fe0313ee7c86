"""The exact side of `find_lyapunov`: the linearization, and functions with rational coefficients."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat, fmpq_mpoly, fmpq_poly

from pysos.gram.linear import Work, WorkLimitError, solve
from pysos.proof.rational import Exponent, to_fmpq, to_fraction, to_plain, total
from pysos.proof.witness_exact import enclosed_roots

#: The Lyapunov equation is solved in rational arithmetic up to this many states.
_MOST_STATES = 12


def _unit(count: int, *indices: int) -> Exponent:
    return tuple(indices.count(k) for k in range(count))


class Field:
    """A polynomial vector field with rational coefficients, and its linearization `A` at the origin.

    The motion stays where the `circles` vanish.
    """

    def __init__(self, parts: Sequence[fmpq_mpoly], circles: Sequence[fmpq_mpoly] = ()):
        self.circles = list(circles)
        self.parts, self.ring, self.count = list(parts), parts[0].context(), len(parts)
        self.A = fmpq_mat([[f[_unit(self.count, j)] for j in range(self.count)] for f in parts])

    def __reduce__(self) -> tuple[type[Field], tuple[list[fmpq_mpoly], list[fmpq_mpoly]]]:
        return Field, (self.parts, self.circles)

    def decrease(self, V: fmpq_mpoly) -> fmpq_mpoly:
        """Return -dV/dt."""
        return -total((V.derivative(k) * f for k, f in enumerate(self.parts)), self.ring)

    def reduced(self, p: fmpq_mpoly) -> fmpq_mpoly:
        """Return the one form of p on the circles that has no square of a sine."""
        for h in self.circles:
            p = divmod(p, h)[1]
        return p

    def unstable_eigenvalue(self, doubt: float) -> complex | None:
        """Return an eigenvalue whose real part is proved to exceed `doubt` times the spectral radius."""
        roots = enclosed_roots(self.A.charpoly())
        least = doubt * max(float(abs(root)) for root in roots)
        return next((complex(root) for root in roots if root.real > least), None)

    def _undamped(self) -> fmpq_mat:
        """Return a matrix whose columns span the modes on the imaginary axis, given that none is unstable."""
        whole = self.A.charpoly()
        damped = whole
        while (shared := damped.gcd(whole(fmpq_poly([0, -1])))).degree() > 0:
            damped = damped // shared
        identity = fmpq_mat(np.eye(self.count, dtype=int).tolist())
        result = identity * 0
        for coefficient in damped.coeffs()[::-1]:
            result = result * self.A + identity * coefficient
        return result

    def quadratic(self) -> fmpq_mpoly | None:
        """Return x' P x with A' P + P A = -I, if the linearization is asymptotically stable.

        Return None too if that takes too much work.
        """
        if self.count > _MOST_STATES or any(self._undamped().entries()):
            return None
        pairs = list(itertools.combinations_with_replacement(range(self.count), 2))
        table = [_unit(self.count, *pair) for pair in pairs]
        columns = [self.decrease(self.ring.from_dict({e: 1})) for e in table]
        rows = [{k: column[e] for k, column in enumerate(columns)} for e in table]
        try:
            weights = solve(rows, [fmpq(int(i == j)) for i, j in pairs], Work())
        except WorkLimitError:
            return None
        return None if weights is None else self.ring.from_dict({table[k]: w for k, w in weights.items()})

    def cancelling(self, guess: dict[Exponent, Fraction], support: set[Exponent]) -> fmpq_mpoly:
        """Correct some coefficients of V, so that what must cancel in dV/dt does so exactly.

        That is each term outside `support`, and the quadratic part along the undamped modes. If that
        takes too much work, the guess is returned as it is.
        """
        table = sorted(guess, key=lambda e: -abs(guess[e]))[::-1]
        columns = [self.reduced(self.decrease(self.ring.from_dict({e: 1}))) for e in table]
        if self.circles:
            support = {m for e in support for m in to_plain(self.reduced(self.ring.from_dict({e: 1})))}
        stray = {e for column in columns for e in column.monoms() if tuple(map(int, e)) not in support}
        rows = [[column[e] for column in columns] for e in sorted(stray)]
        if not self.circles and any((modes := self._undamped()).entries()):
            span = range(self.count)
            forms = (
                fmpq_mat([[column[_unit(self.count, i, j)] * (1 + (i == j)) for j in span] for i in span])
                for column in columns
            )
            rows += map(list, zip(*((form * modes).entries() for form in forms)))
        weights = [to_fmpq(guess[e]) for e in table]
        misses = [sum((a * w for a, w in zip(row, weights)), fmpq(0)) for row in rows]
        with contextlib.suppress(WorkLimitError):
            for k, step in (solve([dict(enumerate(row)) for row in rows], misses, Work()) or {}).items():
                weights[k] -= step
        return self.ring.from_dict(dict(zip(table, weights)))


def rounded(V: fmpq_mpoly, digits: int) -> dict[Exponent, Fraction]:
    """Round each coefficient to some digits, relative to the pure powers of its variables."""
    terms = {tuple(map(int, e)): to_fraction(c) for e, c in V.terms()}
    sizes = np.full(V.context().nvars(), 1e-300)
    for e, c in terms.items():
        if max(e) == sum(e):
            sizes[np.argmax(e)] = max(sizes[np.argmax(e)], abs(c))
    return {e: round(c, digits - int(np.floor(np.log10(sizes) @ e / sum(e)))) for e, c in terms.items()}
