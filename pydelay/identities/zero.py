"""Two tests that expressions are equal as rational functions of their other subexpressions.

`equal_as_fractions` evaluates both sides at a random point of a large prime field (Schwartz and Zippel).
`equal_term_by_term` multiplies them out, so it can allow a tolerance, and knows the rules of exponentials.
"""

from __future__ import annotations

import itertools
import math
import random
from collections import Counter
from collections.abc import Callable
from fractions import Fraction
from functools import lru_cache, reduce

import sympy
from sympy.ntheory import sqrt_mod_iter

from pydelay.identities.atoms import Budget, GiveUp
from pydelay.identities.elimination import InverseEntry
from pydelay.identities.rounding import RESIDUE
from pysos.rationals import as_fraction

#: The products of two terms that one expansion may form, which bounds its time.
_WORK = 60_000
#: A square root is split into those of primes only below this, where factoring is quick.
_LARGEST_RADICAND = 10**12

Monomial = frozenset[tuple[sympy.Expr, Fraction | int]]
#: Each coefficient comes with the sum of the magnitudes of its summands.
Polynomial = dict[Monomial, tuple[Fraction, Fraction]]
#: A numerator, and the factors of the denominator.
Ratio = tuple[Polynomial, Counter[sympy.Expr]]


class _NoRoot(Exception):
    """The field was not chosen to hold the square roots of these primes."""


@lru_cache(maxsize=64)
def _field(primes: frozenset[int]) -> tuple[int, dict[int, int]]:
    """Return a large prime, and modulo it a square root of -1 and of each of `primes`."""
    step = 8 * math.prod(primes)
    candidates = itertools.count(step * random.Random(0).getrandbits(256) + 1, step)
    prime = next(filter(sympy.isprime, candidates))
    return prime, {n: int(next(sqrt_mod_iter(n, prime))) for n in (-1, *primes)}


class _Residues:
    """Evaluates modulo a large prime, with an independent random value for all that is not arithmetic."""

    def __init__(self, primes: frozenset[int]):
        self._prime, self._roots = _field(primes)
        self._random = random.Random(1)
        self._values: dict[sympy.Expr, int] = {}
        self._inverses: dict[sympy.ImmutableMatrix, list[list[int]]] = {}

    def __call__(self, expr: sympy.Expr) -> int:
        if expr not in self._values:
            self._values[expr] = self._value(expr) % self._prime
        return self._values[expr]

    def _value(self, expr: sympy.Expr) -> int:
        if expr.is_Rational or expr.is_Float:
            number = as_fraction(expr)
            return number.numerator * pow(number.denominator, -1, self._prime)
        if not expr.is_commutative or expr in (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise GiveUp
        if expr.is_Add or expr.is_Mul:
            return sum(map(self, expr.args)) if expr.is_Add else math.prod(map(self, expr.args))
        if expr.is_Pow and expr.exp.is_Integer:
            return pow(self(expr.base), int(expr.exp), self._prime)
        if expr == sympy.I:
            return self._roots[-1]
        if (
            expr.is_Pow
            and expr.exp == sympy.S.Half
            and expr.base.is_Integer
            and 0 < expr.base < _LARGEST_RADICAND
        ):
            factors = sympy.factorint(int(expr.base))
            if missing := factors.keys() - self._roots.keys():
                raise _NoRoot(missing)
            return math.prod(self._roots[n] ** k for n, k in factors.items())
        if isinstance(expr, InverseEntry):
            if expr.matrix not in self._inverses:
                self._inverses[expr.matrix] = self._inverse(expr.matrix)
            return self._inverses[expr.matrix][expr.place[0]][expr.place[1]]
        return self._random.randrange(self._prime)

    def _inverse(self, matrix: sympy.ImmutableMatrix) -> list[list[int]]:
        side = matrix.rows
        rows = [
            [*map(self, row), *(int(i == j) for j in range(side))] for i, row in enumerate(matrix.tolist())
        ]
        for k in range(side):
            rows[k:] = sorted(rows[k:], key=lambda row: not row[k])
            factor = pow(rows[k][k], -1, self._prime)
            pivot = [a * factor % self._prime for a in rows[k]]
            rows = [[(a - row[k] * b) % self._prime for a, b in zip(row, pivot)] for row in rows]
            rows[k] = pivot
        return [row[side:] for row in rows]


def equal_as_fractions(left: sympy.Expr, right: sympy.Expr) -> bool:
    """Test a rational identity at a random point, which errs with a chance of its degree in 1e76."""
    primes: frozenset[int] = frozenset()
    while True:
        residue = _Residues(primes)
        try:
            return residue(left) == residue(right)
        except _NoRoot as missing:
            primes |= missing.args[0]
        except (GiveUp, ValueError):
            return False


def _constant(value: Fraction) -> Polynomial:
    return {frozenset(): (value, abs(value))} if value else {}


def _add_to(total: Polynomial, part: Polynomial) -> None:
    for monomial, (value, size) in part.items():
        old = total.get(monomial, (0, 0))
        total[monomial] = old[0] + value, old[1] + size


class _Expansion:
    """Multiplies out, knowing that exp(a) exp(b) = exp(a + b) and that a root's power is its base."""

    def __init__(self, tolerance: float):
        self._tolerance, self._budget = tolerance, Budget(_WORK)
        self._done: dict[sympy.Expr, Ratio] = {}
        self._bases: dict[sympy.Expr, Polynomial] = {}

    def __call__(self, expr: sympy.Expr) -> Ratio:
        if expr not in self._done:
            self._done[expr] = self._expanded(expr)
        return self._done[expr]

    def is_zero(self, value: Fraction, size: Fraction) -> bool:
        return abs(value) <= Fraction(self._tolerance) * size

    def _times(self, first: Polynomial, second: Polynomial) -> Polynomial:
        self._budget.spend(len(first) * len(second))
        total: Polynomial = {}
        for m, (a, p) in first.items():
            for n, (b, q) in second.items():
                powers = dict(m)
                for atom, k in n:
                    powers[atom] = powers.get(atom, 0) + k
                whole = [atom for atom, k in powers.items() if k >= 1 and atom in self._bases]
                term = {
                    frozenset((g, j) for g, k in powers.items() if (j := k - (g in whole))): (a * b, p * q)
                }
                _add_to(total, reduce(self._times, (self._bases[atom] for atom in whole), term))
        return total if self._tolerance else {m: c for m, c in total.items() if c[0]}

    def _cleared(self, above: Polynomial, factors: Counter[sympy.Expr]) -> Polynomial:
        return reduce(self._times, (self(factor)[0] for factor in factors.elements()), above)

    def sum(self, parts: list[Ratio]) -> Ratio:
        common = reduce(Counter.__or__, (below for _, below in parts))
        total: Polynomial = {}
        for above, below in parts:
            _add_to(total, self._cleared(above, common - below))
        return total, common

    def product(self, first: Ratio, second: Ratio) -> Ratio:
        return self._times(first[0], second[0]), first[1] + second[1]

    def _expanded(self, expr: sympy.Expr) -> Ratio:
        one = Fraction(1)
        if expr.is_Rational or expr.is_Float:
            return _constant(as_fraction(expr)), Counter()
        if not expr.is_commutative or expr in (sympy.nan, sympy.zoo, sympy.oo, -sympy.oo):
            raise GiveUp
        if expr.is_Add:
            return self.sum([self(term) for term in expr.args])
        if expr.is_Mul:
            return reduce(self.product, map(self, expr.args))
        if self._tolerance and expr.is_number and expr != sympy.I and not expr.is_Pow:
            parts = expr.evalf(25).as_real_imag()
            if all(part == 0 or (part.is_Float and part._prec > 60) for part in parts):
                return self(parts[0] + sympy.I * parts[1])
        if isinstance(expr, sympy.exp) or expr == sympy.E:
            exponent = sympy.expand(expr.as_base_exp()[1])
            constant, moving = exponent.as_independent(*exponent.free_symbols, as_Add=True)
            if self._tolerance and constant.is_number and constant != 0 and moving != 0:
                return self.product(self(sympy.exp(constant)), self(sympy.exp(moving)))
            terms = exponent.as_coefficients_dict().items()
            monomial = frozenset((sympy.exp(m, evaluate=False), as_fraction(c)) for m, c in terms)
            return {monomial: (one, one)}, Counter()
        base, power = expr.as_base_exp()
        if power == 1 or not power.is_Rational:
            return {frozenset({(expr, 1)}): (one, one)}, Counter()
        above, below = self(base)
        whole, rest = divmod(as_fraction(power), 1)
        if rest and self._tolerance and base.is_number and base.is_positive:
            return self(expr.evalf(25))
        self._budget.spend(abs(whole))
        result: Ratio = (_constant(one), Counter())
        if rest:
            root = sympy.Pow(base, sympy.S.One, evaluate=False)
            if not below:
                self._bases[root] = above
            result = {frozenset({(root, rest)}): (one, one)}, Counter()
        if whole < 0:
            if all(self.is_zero(*coefficient) for coefficient in above.values()):
                raise GiveUp
            above, below = self._cleared(_constant(one), below), Counter([base])
        return reduce(self.product, [(above, below)] * abs(whole), result)


def equal_term_by_term(
    left: sympy.Expr, right: sympy.Expr, tolerance: float, is_residue: Callable[[sympy.Expr], bool]
) -> bool:
    """Compare coefficients over a common denominator, relative to their own size.

    Summands that cancel within a side add only what rounding may leave of them. A term that is left
    over may still be excused by `is_residue`.
    """
    expand = _Expansion(tolerance)
    try:
        above, below = expand.sum([expand(left), expand.product(expand(-sympy.S.One), expand(right))])
        own = expand.sum([expand(left), ({}, below)])[0] if tolerance else {}
    except GiveUp:
        return False
    denominator = sympy.Mul(*(sympy.numer(sympy.together(factor)) ** k for factor, k in below.items()))
    return all(
        expand.is_zero(value, Fraction(RESIDUE) * size + (abs(own[monomial][0]) if monomial in own else 0))
        or (is_residue(value * sympy.Mul(*(g ** sympy.S(k) for g, k in monomial)) / denominator))
        for monomial, (value, size) in above.items()
    )
