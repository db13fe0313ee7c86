"""Polynomials as plain data."""

from __future__ import annotations

import math
from decimal import ROUND_FLOOR, Context
from fractions import Fraction

from flint import fmpq, fmpq_mpoly, fmpq_mpoly_ctx

Exponent = tuple[int, ...]
#: A polynomial as plain data.
Plain = dict[Exponent, Fraction]


def context(count: int) -> fmpq_mpoly_ctx:
    """Return the one ring of polynomials in `count` variables."""
    return fmpq_mpoly_ctx.get(("x", count), "lex")


def to_fmpq(value: float | Fraction) -> fmpq:
    """Return the rational that a number is."""
    return fmpq(*value.as_integer_ratio())


def to_fraction(value: fmpq) -> Fraction:
    """Convert flint's rational to Python's."""
    return Fraction(int(value.p), int(value.q))


def rounded_down(value: Fraction | float) -> str:
    """Write a number to nine digits, so that what is written is not above it."""
    if value in (-math.inf, math.inf):
        return str(value)
    digits = Context(9, ROUND_FLOOR)
    short = digits.normalize(digits.divide(*value.as_integer_ratio()))
    return f"{short:f}" if -5 < short.adjusted() < 9 else f"{short:e}"


def to_plain(p: fmpq_mpoly) -> Plain:
    """Return the coefficient of each exponent."""
    return {tuple(map(int, exponent)): to_fraction(value) for exponent, value in p.terms()}
