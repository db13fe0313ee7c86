"""Lengths of vectors, which may be symbols, and ranges of rows between such lengths."""

from __future__ import annotations

from collections.abc import Iterable
from functools import cmp_to_key, lru_cache
from typing import TypeAlias

import sympy

from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.arguments import whole

#: A whole number, or a polynomial in symbols that each stand for a whole number of at least 1.
Size: TypeAlias = int | sympy.Expr
#: The first row, and the one after the last.
Span: TypeAlias = tuple[Size, Size]


def plain(size: Size) -> Size:
    """Write a size in one way: as an int, or multiplied out."""
    if isinstance(size, int):
        return size
    return int(size) if (size := sympy.expand(size)).is_Integer else size


def is_symbolic(*sizes: Size) -> bool:
    """Tell whether any size holds a symbol."""
    return any(isinstance(size, sympy.Expr) and size.free_symbols for size in sizes)


def as_size(name: str, value: Size) -> Size:
    """Accept a whole number, or a sum of products of symbols such as 2*n + m."""
    if not is_symbolic(value):
        return whole(name, value)
    size = sympy.expand(value)
    fits = all(
        type(v) in (sympy.Symbol, sympy.Dummy)
        and v.name not in (s.name, theta.name)
        and False not in (v.is_integer, v.is_positive)
        for v in size.free_symbols
    )
    if not (fits and size.is_polynomial() and size.as_poly().domain == sympy.ZZ and at_most(0, size)):
        raise ModelError(f"{name} must be a whole number, or a size such as n or 2*n + m, not {value}")
    return size


@lru_cache(maxsize=4096)
def at_most(a: Size, b: Size) -> bool:
    """Tell whether a <= b is sure, whatever the symbols are."""
    gap = sympy.S(b - a)
    shifted = sympy.expand(gap.xreplace({v: v + 1 for v in gap.free_symbols}))
    return all(c >= 0 for c in shifted.as_coefficients_dict().values())


def _order(a: Size, b: Size) -> int:
    if not (at_most(a, b) or at_most(b, a)):
        raise ModelError(f"the blocks do not line up: one ends after {a} rows or columns, and one after {b}")
    return at_most(b, a) - at_most(a, b)


def ordered(cuts: Iterable[Size]) -> list[Size]:
    """Sort sizes, and refuse those whose order depends on the symbols."""
    return sorted(set(cuts), key=cmp_to_key(_order))


@lru_cache(maxsize=4096)
def overlap(a: Span, b: Span) -> Span | None:
    """Return the rows that two ranges share, if any."""
    if at_most(a[1], b[0]) or at_most(b[1], a[0]):
        return None
    start, stop = ordered([a[0], b[0]])[-1], ordered([a[1], b[1]])[0]
    return (start, stop) if _order(start, stop) < 0 else None


def shifted(span: Span, step: Size) -> Span:
    """Move a range."""
    return plain(span[0] + step), plain(span[1] + step)


def length(span: Span) -> Size:
    """Count the rows of a range."""
    return plain(span[1] - span[0])
