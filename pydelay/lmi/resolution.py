"""Whether floating point can tell how a form vanishes at an end of a parameter's range.

`pydelay.lmi.conditions` takes a Taylor coefficient for zero if it is tiny beside those of higher order. That
is right for rounding errors, and wrong for a small term that the form really has, as in 1e9 h^2 + h - 1e-5 at
h = 0. So the form's own kernels are searched for such terms, in rational arithmetic where they are exact.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
import sympy

from pydelay.algebra.kernels import arithmetic, parameters
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.lmi.conditions import ROUNDING
from pysos import ModelError, PolyMatrix
from pysos.rationals import as_rational, with_rationals

#: The largest ratio between two terms at which the check may take the smaller for rounding.
_HIDDEN = 100 * ROUNDING
#: What a few roundings leave of terms that cancel, as in 3 h - 0.3 at h = 0.1.
_RESIDUE = 2 * np.finfo(float).eps


class _Expansion(NamedTuple):
    """The sizes of the Taylor coefficients at an end, and of the terms that they are computed from."""

    sizes: np.ndarray
    scale: float

    @property
    def order(self) -> int:
        """The order of the first coefficient that is not zero."""
        return int(np.argmax(self.sizes > 0))


def _size(expr: sympy.Expr) -> float:
    return max(abs(float(c)) for c in sympy.expand(expr).as_coefficients_dict().values())


def _of_entry(entry: sympy.Expr, p: sympy.Symbol, end: sympy.Expr, unit: float) -> _Expansion:
    floats, end = map(as_rational, entry.atoms(sympy.Float)), with_rationals(end)
    # A float with a short binary fraction, such as 2.5, is taken to be exact.
    rounded = any(x.q > 2**20 for x in (*floats, *end.atoms(sympy.Rational)))
    terms = [with_rationals(term) for term in sympy.Add.make_args(entry)]
    powers = sympy.Poly(sympy.Add(*terms), p).all_coeffs()[::-1]
    sizes, residues = np.zeros((2, len(powers)))
    for k in range(len(powers)):
        values = [term.xreplace({p: end}) for term in terms]
        sizes[k] = _size(sympy.Add(*values)) * unit**k
        residues[k] = _RESIDUE * sum(map(_size, values)) * unit**k if rounded else 0.0
        terms = [term.diff(p) / (k + 1) for term in terms]
    # The end may be a rounded number too.
    residues[:-1] += _RESIDUE * sizes[1:] * np.arange(1, len(sizes)) * bool(end and rounded)
    scale = max(_size(c) * unit**k for k, c in enumerate(powers))
    return _Expansion(np.where(sizes > residues, sizes, 0.0), scale)


def _of_floats(kernel: PolyMatrix, p: sympy.Symbol, end: sympy.Expr, unit: float) -> _Expansion:
    count, rows = kernel.degree(p) + 1, kernel.shape[0]
    stacked = kernel.coefficients(rows=(p, "monomial", count))
    powers = [stacked[k * rows : (k + 1) * rows, :] for k in range(count)]
    sizes = np.zeros(count)
    for k in range(count):
        terms = [powers[j] * (math.comb(j, k) * float(end) ** (j - k) * unit**k) for j in range(k, count)]
        size = PolyMatrix.sum(terms).largest()
        sizes[k] = size if size > _RESIDUE * sum(term.largest() for term in terms) else 0.0
    return _Expansion(sizes, max(power.largest() * unit**k for k, power in enumerate(powers)))


def _expansions(kernel: Kernel, p: sympy.Symbol, end: sympy.Expr, unit: float) -> Iterator[_Expansion]:
    """Expand each entry of an exact kernel, and any other kernel as a whole."""
    if not kind_of(kernel).has_exact_entries:
        yield _of_floats(PolyMatrix(kernel), p, end, unit)
        return
    for entry in set(arithmetic.to_sympy(kernel).values()):
        entry = entry if entry.is_polynomial(p) else sympy.cancel(entry)
        # On a window, the window's length may cancel a denominator.
        yield _of_entry(entry if entry.is_polynomial(p) else sympy.numer(entry), p, end, unit)


def _hides(large: _Expansion, small: _Expansion, ratio: float = _HIDDEN) -> bool:
    """Tell whether the leading term of `small` is below a share of the size of `large`'s terms."""
    return bool(0 < small.sizes[small.order] < ratio * large.scale)


def is_resolved(kernels: Iterable[Kernel], p: sympy.Symbol, end: sympy.Expr, unit: float) -> bool:
    """Tell whether no term of the kernels is so small, at p = `end`, that it could pass for rounding.

    The parameter is measured in `unit`. Kernels with unknowns have no scale, so they are not compared with
    other kernels.
    """
    known = []
    for kernel in kernels:
        has_unknowns = kind_of(kernel).is_polynomial and arithmetic.has_unknowns(kernel)
        if has_unknowns and p not in parameters.symbols(kernel):
            continue
        parts = list(_expansions(kernel, p, end, unit))
        if any(_hides(part, part) for part in parts):
            return False
        if parts and not has_unknowns:
            # One tiny entry beside others of its order is usual in a solver's result, and hides nothing.
            order = min(part.order for part in parts)
            first = max((part for part in parts if part.order == order), key=lambda part: part.sizes[order])
            known.append((first, parts))
    vanishing = [part for _, parts in known for part in parts if part.order]
    return not any(
        _hides(large, small) for small, _ in known for large in vanishing if large.order > small.order
    )


def require_resolved(weight: Kernel, p: sympy.Symbol, value: sympy.Expr) -> None:
    """Refuse an exact weight whose diagonal nearly cancels at p = `value`, so that floats lose its sign."""
    for entry in set(arithmetic.to_sympy(weight).diagonal()) if kind_of(weight).has_exact_entries else ():
        if entry.has(p) and entry.is_polynomial(p):
            unit = abs(float(value)) if value.is_number and value else 1.0
            if not (found := _of_entry(entry, p, value, unit)).order and _hides(found, found, ROUNDING):
                raise ModelError(
                    f"at {p} = {value}, the weight {sympy.sstr(entry, full_prec=False)} is too small beside "
                    "its own terms for floating point to tell its sign: rescale it, or drop its smallest term"
                )
