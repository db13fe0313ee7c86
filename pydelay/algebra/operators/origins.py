"""Telling apart the results of `symbolic_pqrs` whose symbols have the same names."""

from __future__ import annotations

import uuid
import warnings
import weakref
from collections.abc import Iterable
from dataclasses import dataclass, field

from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.protocol import kind_of
from pysos import ModelError


def symbol_names(kernels: Iterable[Kernel]) -> frozenset[str]:
    """Return the names of the symbols, unknown functions and block symbols in some kernels."""
    return frozenset(name for kernel in kernels for name in kind_of(kernel).names(kernel))


@dataclass(frozen=True)
class Origin:
    """One general operator: the names of its symbols, and its own name or else a unique label."""

    symbols: frozenset[str]
    label: str = field(default_factory=lambda: uuid.uuid4().hex)


#: The general operators whose matrices have been read, for as long as they exist.
_READ: weakref.WeakSet[Origin] = weakref.WeakSet()


def warn_of_shared_symbols(origins: Iterable[Origin]) -> None:
    """Note that matrices are read, and warn if those read from another operator have the same symbols.

    A sympy matrix does not record its origin, so `require_distinct` cannot tell such matrices apart later.
    """
    for origin in origins:
        if origin in _READ:
            continue
        if any(other.label != origin.label and other.symbols & origin.symbols for other in _READ.copy()):
            warnings.warn(
                "the matrices of two calls of symbolic_pqrs have the same symbols, so sympy takes them "
                'for equal: give the operators different names, as in symbolic_pqrs(space, name="U")',
                stacklevel=4,
            )
        _READ.add(origin)


def require_distinct(origins: Iterable[Origin]) -> None:
    """Refuse two general operators that share a symbol, and would therefore pass for one."""
    labels: dict[str, str] = {}
    for origin in origins:
        for symbol in sorted(origin.symbols):
            if labels.setdefault(symbol, origin.label) != origin.label:
                raise ModelError(
                    f"two calls of symbolic_pqrs have both made a symbol {symbol}: give the operators "
                    'different names, as in symbolic_pqrs(space, name="U"), or one name if they are the same'
                )
