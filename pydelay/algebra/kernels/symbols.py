"""The symbols in a sympy kernel: which are its variables, which are refused, and how they are renamed."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable, Mapping
from numbers import Real

import numpy as np
import sympy
from sympy.core.function import AppliedUndef

from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.rationals import as_rational


def kernel_variables(value: sympy.Basic | sympy.MatrixBase) -> dict[sympy.Symbol, sympy.Symbol]:
    """Map each symbol that is named like a kernel's variable, whatever its assumptions, to that variable."""
    ours = {v.name: v for v in (s, theta)}
    return {v: ours[v.name] for v in value.free_symbols if type(v) is sympy.Symbol and v.name in ours}


def require_real(name: str, value: sympy.Basic | sympy.MatrixBase) -> None:
    """Refuse entries that are complex, or are not commutative scalars."""
    for entry in value if isinstance(value, sympy.MatrixBase) else [value]:
        if not isinstance(entry, sympy.Expr) or entry.is_commutative is False:
            raise ModelError(
                f"{name} has {entry}, which is no commutative scalar, and would lose its transpose: "
                "use symbolic_matrix, or a sympy.MatrixSymbol or BlockMatrix as the whole block"
            )
        if entry.has(sympy.I) or any(v.is_real is False for v in entry.free_symbols if v.is_Symbol):
            plain = (v for v in entry.free_symbols if v.is_Symbol and v.is_real is None)
            if sympy.im(entry.xreplace({v: sympy.Dummy(real=True) for v in plain})).expand() != 0:
                raise ModelError(f"{name} must be real, but it has {entry}")


def require_constant(name: str, value: sympy.Basic | sympy.MatrixBase) -> None:
    """Refuse what is not real, or would be mistaken for a kernel's variable."""
    if getattr(value, "is_Number", False):
        return
    require_real(name, value)
    if found := kernel_variables(value):
        raise ModelError(
            f"{name} depends on s or theta, the variables of kernels: rename {found.popitem()[0]}, "
            "or put it into the kernel S of a PQRS operator"
        )


def require_no_namesake(name: str, keys: Collection[object], present: Iterable[sympy.Basic]) -> None:
    """Refuse a key that has the name of a symbol but other assumptions, so that sympy tells them apart."""
    named = {str(key): key for key in keys if type(key) in (sympy.Symbol, str)}
    for symbol in present if named else ():
        if type(symbol) is sympy.Symbol and symbol.name in named and symbol not in keys:
            key = named[symbol.name]
            if not isinstance(key, str) or sympy.Symbol(key) != symbol:
                raise ModelError(
                    f"{name} has the key {sympy.srepr(key)}, but the symbol of that name here is "
                    f"{sympy.srepr(symbol)}, which sympy takes for another: use one of them throughout"
                )


def require_assumptions_kept(key: object, value: object) -> None:
    """Refuse a value that is known to break its symbol's assumptions. Zero counts as either sign."""
    if not isinstance(key, sympy.Symbol | sympy.Indexed | AppliedUndef):
        return
    if isinstance(value, np.ndarray | sympy.MatrixBase) and math.prod(value.shape) == 1:
        value = np.asarray(value).item()
    if not isinstance(value, Real | sympy.Expr) or (value := sympy.S(value)).is_Matrix:
        return
    exact = as_rational(value) if value.is_Float else value
    for fact in ("nonnegative", "nonpositive", "integer", "even", "odd"):
        if getattr(key, f"is_{fact}") and getattr(exact, f"is_{fact}") is False:
            raise ModelError(
                f"the value {value} for {key} is not {fact}, but sympy may have simplified by the "
                f"assumption that it is, as it does in abs({key}): declare {key} with real=True alone"
            )


def cancelled(entry: sympy.Expr) -> sympy.Expr:
    """Cancel common factors, in an entry and in the arguments of its functions."""
    entry = entry.replace(lambda part: part.is_Function and not part.is_Piecewise, _with_plain_arguments)
    return entry if sympy.denom(sympy.together(entry)).is_number else sympy.factor(entry)


def _with_plain_arguments(call: sympy.Expr) -> sympy.Expr:
    return call.func(*(sympy.cancel(a) if isinstance(a, sympy.Expr) else a for a in call.args))


def renamed_exactly(kernel: sympy.MatrixBase, names: Mapping[sympy.Symbol, sympy.Symbol]) -> sympy.MatrixBase:
    """Rename free symbols, so that no integral or substitution captures one."""
    touched = {*names, *names.values()}

    def captures(part: sympy.Basic) -> bool:
        return not touched.isdisjoint(getattr(part, "bound_symbols", ()))

    if any(map(captures, kernel.atoms(sympy.Integral, sympy.Subs, sympy.Sum, sympy.Product))):
        kernel = kernel.applyfunc(lambda entry: entry.replace(captures, _rebound, simultaneous=False))
    return kernel.xreplace(names)


def _rebound(part: sympy.Expr) -> sympy.Expr:
    """Give the variables that an integral or a substitution binds names of their own."""
    fresh = {v: sympy.Dummy("xi") for v in part.bound_symbols}
    if isinstance(part, sympy.Subs):
        return sympy.Subs(part.expr.xreplace(fresh), tuple(fresh.values()), part.point)
    result = part.function
    for variable, *ends in part.limits:
        new = fresh.get(variable, variable) if ends else variable
        result = part.func(renamed_exactly(sympy.ImmutableMatrix([result]), {variable: new})[0], (new, *ends))
    return result
