"""Exact polynomials: flint's, to and from sympy and sparse coefficients."""

from __future__ import annotations

import copyreg
from collections.abc import Callable, Iterable, Sequence
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import sympy
from flint import fmpq_mpoly, fmpq_mpoly_ctx

from pysos.errors import ModelError
from pysos.polynomials.bases import MONOMIAL, exact_conversion
from pysos.polynomials.terms import COLUMN, ROW, TERM, Terms
from pysos.rationals import as_fraction
from pysos.verify.plain import Exponent as Exponent
from pysos.verify.plain import Plain as Plain
from pysos.verify.plain import context as context
from pysos.verify.plain import to_fmpq as to_fmpq
from pysos.verify.plain import to_fraction as to_fraction
from pysos.verify.plain import to_plain as to_plain

#: The digits kept of an irrational coefficient: so many that a counterexample survives the rounding.
_IRRATIONAL_DIGITS = 60


class Reading(NamedTuple):
    """A polynomial, and whether it is `exact`: if not, irrational coefficients were rounded to 60 digits."""

    polynomial: fmpq_mpoly
    exact: bool


def from_plain(p: Plain, ring: fmpq_mpoly_ctx) -> fmpq_mpoly:
    """Undo `to_plain`."""
    return ring.from_dict({exponent: to_fmpq(value) for exponent, value in p.items()})


def _restored(p: Plain, names: tuple[str, ...], ordering: str) -> fmpq_mpoly:
    return from_plain(p, fmpq_mpoly_ctx.get(names, ordering))


def _reduced(p: fmpq_mpoly) -> tuple[Callable[..., fmpq_mpoly], tuple[object, ...]]:
    return _restored, (to_plain(p), p.context().names(), p.context().ordering().value)


# Results hold flint's polynomials, which have no way of their own to be pickled.
copyreg.pickle(fmpq_mpoly, _reduced)


def total(parts: Iterable[fmpq_mpoly], ring: fmpq_mpoly_ctx) -> fmpq_mpoly:
    """Add in pairs, which keeps a long sum from taking quadratic time."""
    level = list(parts) or [ring.constant(0)]
    while len(level) > 1:
        level = [a + b for a, b in zip(level[::2], level[1::2])] + level[len(level) & ~1 :]
    return level[0]


def magnitude(p: fmpq_mpoly) -> Fraction:
    """Return a power of two near the largest coefficient; 1 for zero."""
    if p.is_zero():
        return Fraction(1)
    largest = max(map(abs, p.coeffs()))
    return Fraction(2) ** (largest.p.bit_length() - largest.q.bit_length())


def from_sympy(expr: sympy.Expr, variables: Sequence[sympy.Symbol]) -> Reading:
    """Read a polynomial into ``context(len(variables))``. A float is the rational that it is."""
    ring = context(len(variables))
    generators, rounded = dict(zip(variables, ring.gens())), []

    def read(part: sympy.Basic) -> fmpq_mpoly:
        if part in generators:
            return generators[part]
        if part.is_Rational or part.is_Float:
            return ring.constant(to_fmpq(as_fraction(part)))
        if part.is_Add:
            return total(map(read, part.args), ring)
        if part.is_Mul:
            product = ring.constant(1)
            for factor in part.args:
                product = product * read(factor)
            return product
        if part.is_Pow and part.exp.is_Number and part.exp >= 0 and float(part.exp).is_integer():
            return read(part.base) ** int(part.exp)
        if isinstance(part, sympy.Derivative | sympy.Integral) and (done := part.doit()) != part:
            return read(done)
        if not getattr(part, "is_number", False):
            raise ModelError(f"the term {part} is not a polynomial")
        if not ((number := part.evalf(_IRRATIONAL_DIGITS)).is_Float or number.is_Rational):
            raise ModelError(f"the coefficient {part} is not a finite real number")
        rounded.append(part)
        return read(number)

    return Reading(read(sympy.sympify(expr, strict=True)), not rounded)


def to_sympy(p: fmpq_mpoly, variables: Sequence[sympy.Symbol]) -> sympy.Expr:
    """Write a polynomial with rational coefficients."""
    return sympy.Add(
        *(
            sympy.Mul(sympy.Rational(value), *(v**k for v, k in zip(variables, exponent) if k))
            for exponent, value in to_plain(p).items()
        )
    )


def from_terms(terms: Terms, variables: Sequence[sympy.Symbol | int], side: int = 0) -> fmpq_mpoly:
    """Read known coefficients, in any basis, into ``context(len(variables) + side)``.

    A matrix M of that side becomes y' M y, with y last. A scalar stays as it is.
    """
    if terms.owner is not None:
        raise ModelError("a polynomial with unknowns has no exact value")
    ring, count = context(len(variables) + side), len(variables)
    generators, members = ring.gens(), []
    for variable, basis in terms.bases.items():
        x = generators[list(variables).index(variable)]
        table = exact_conversion(basis, MONOMIAL, terms.degree(variable))
        members.append([total((to_fmpq(c) * x**k for k, c in enumerate(m) if c), ring) for m in table.T])
    parts = []
    for (term, row, column), value in zip(terms.index[[TERM, ROW, COLUMN]].T.tolist(), terms.values.tolist()):
        part = ring.constant(to_fmpq(value))
        for axis in np.flatnonzero(terms.exponents[term]):
            part = part * members[axis][terms.exponents[term, axis]]
        parts.append(
            part * generators[count + row] * generators[count + column] if terms.shape[0] > 1 else part
        )
    return total(parts, ring)


def to_arrays(p: fmpq_mpoly) -> tuple[np.ndarray, np.ndarray]:
    """Return the exponents, and the coefficients as floats."""
    exponents = np.array([list(map(int, e)) for e in p.monoms()], dtype=np.int64)
    try:
        values = np.array([int(c.p) / int(c.q) for c in p.coeffs()], dtype=float)
    except OverflowError:
        raise ModelError("a coefficient is too large for floating point") from None
    return exponents.reshape(len(p), p.context().nvars()), values


def to_terms(p: fmpq_mpoly, variables: Sequence[sympy.Symbol | int], side: int = 0) -> Terms:
    """Round to floats, in monomials. With `side`, p is y' M y and the symmetric M is returned."""
    (exponents, values), count = to_arrays(p), len(variables)
    index = np.zeros((4, len(values)), dtype=np.int64)
    index[TERM] = np.arange(len(values))
    if side:
        in_y = exponents[:, count:] > 0
        index[ROW], index[COLUMN] = in_y.argmax(axis=1), side - 1 - in_y[:, ::-1].argmax(axis=1)
        index, values = np.hstack([index, index[[TERM, COLUMN, ROW, 3]]]), np.tile(values / 2, 2)
    if not len(values):
        return Terms.constant(np.zeros((side or 1, side or 1)))
    bases = dict.fromkeys(variables, MONOMIAL)
    return Terms((side or 1, side or 1), bases, exponents[:, :count], index, values).tidy()


class Frame(NamedTuple):
    """The change of variables x = centre + scale * u."""

    centre: tuple[Fraction, ...]
    scale: tuple[Fraction, ...]

    @classmethod
    def identity(cls, count: int) -> Frame:
        """Return the frame in which u is x."""
        return cls((Fraction(0),) * count, (Fraction(1),) * count)

    def inverse(self) -> Frame:
        """Return the frame that leads back."""
        return Frame(tuple(-c / s for c, s in zip(*self)), tuple(1 / s for s in self.scale))

    def apply(self, p: fmpq_mpoly) -> fmpq_mpoly:
        """Write a polynomial of x as one of u."""
        if not any(self.centre) and all(s == 1 for s in self.scale):
            return p
        return p.compose(*(to_fmpq(c) + to_fmpq(s) * u for c, s, u in zip(*self, p.context().gens())))
