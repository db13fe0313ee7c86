"""Exact arithmetic on polynomials, which stops before a small file can ask for endless work."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

from flint import fmpq, fmpq_mpoly, fmpz

from .plain import context
from .reading import BadFile, Coefficients

#: Limits, in machine words: on the operations of one file, and on the size of one polynomial.
_MOST_WORK, _MOST_WORDS = 4 * 10**9, 2**25
#: What a step in Python costs, in the same unit.
STEP = 2000


class Budget:
    """The work that is left."""

    def __init__(self) -> None:
        self._left = _MOST_WORK

    def spend(self, work: int, words: int = 0) -> None:
        """Pay for a step before it is taken."""
        self._left -= work + STEP
        if self._left < 0 or words > _MOST_WORDS:
            raise BadFile("it needs more arithmetic than the checker allows")


def _words(denominator: fmpz, height: int) -> int:
    return (denominator.bit_length() + height) // 64 + 1


@dataclass(frozen=True)
class Polynomial:
    """A polynomial `value`. A common `denominator`, and the bits of its `height`, serve only the budget."""

    value: fmpq_mpoly
    denominator: fmpz
    height: int
    ring: Ring

    @property
    def words(self) -> int:
        """A bound on the size of a coefficient."""
        return _words(self.denominator, self.height)

    def __add__(self, other: Polynomial) -> Polynomial:
        denominator, height = self.denominator.lcm(other.denominator), max(self.height, other.height) + 1
        words = _words(denominator, height)
        size = (len(self.value) + len(other.value)) * (words + self.ring.width)
        self.ring.budget.spend(size * min(words, 64), size)
        return Polynomial(self.value + other.value, denominator, height, self.ring)

    def __sub__(self, other: Polynomial) -> Polynomial:
        return self + Polynomial(-other.value, other.denominator, other.height, self.ring)

    def __mul__(self, other: Polynomial) -> Polynomial:
        a, b, ring = self.value, other.value, self.ring
        pairs, degree = len(a) * len(b), max(int(a.total_degree() + b.total_degree()), 0)
        words = self.words + other.words + ring.width
        terms = min(pairs, math.comb(ring.count + degree, degree))
        ring.budget.spend(pairs * words * min(self.words, other.words, 64), terms * words)
        return Polynomial(a * b, self.denominator * other.denominator, self.height + other.height, ring)

    def derivative(self, k: int) -> Polynomial:
        """Differentiate by one variable."""
        self.ring.budget.spend(len(self.value) * (self.words + self.ring.width))
        return Polynomial(self.value.derivative(k), self.denominator, self.height + 10, self.ring)


class Ring:
    """The polynomials in `count` variables."""

    def __init__(self, count: int, budget: Budget):
        self.count, self.budget, self.width = count, budget, count // 4 + 4

    def of(self, terms: Coefficients) -> Polynomial:
        """Make a polynomial. Variables that its exponents leave out, at the end, do not occur in it."""
        denominator, height = fmpz(1), 0
        for c in terms.values():
            denominator, height = denominator.lcm(c.q), max(height, c.p.bit_length() - c.q.bit_length())
            words = _words(denominator, height)
            self.budget.spend(20 * self.count + words * min(words, 64), len(terms) * (words + self.width))
        padded = {e + (0,) * (self.count - len(e)): c for e, c in terms.items()}
        return Polynomial(context(self.count).from_dict(padded), denominator, height + 2, self)

    def constant(self, value: fmpq | int) -> Polynomial:
        """Make a constant."""
        return self.of({(): fmpq(value)})

    def variable(self, k: int) -> Polynomial:
        """Make one variable."""
        return self.of({(0,) * k + (1,): fmpq(1)})

    def total(self, parts: Iterable[Polynomial]) -> Polynomial:
        """Add in a balanced tree, which keeps both the time and the memory of a long sum small."""
        stack: list[Polynomial] = []
        for count, part in enumerate(parts, 1):
            stack.append(part)
            for _ in range((count & -count).bit_length() - 1):
                stack.append(stack.pop() + stack.pop())
        return sum(reversed(stack), self.constant(0))
