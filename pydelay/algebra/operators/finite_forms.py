"""The finite matrix of a form, by Bessel's inequality on each of its pointwise integrals."""

from __future__ import annotations

import numbers
from collections.abc import Iterator, Mapping, Sequence
from functools import cmp_to_key, partial
from itertools import combinations
from typing import NamedTuple, TypeVar

import numpy as np
import sympy

from pydelay.algebra.blocks import algebra, windows
from pydelay.algebra.blocks.algebra import Blocks, Pairs
from pydelay.algebra.blocks.by_parts import by_parts
from pydelay.algebra.blocks.slots import Key, Slot, lag
from pydelay.algebra.kernels import arithmetic, parameters
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.operators.expressions import Expression, plain_vector
from pydelay.algebra.operators.quadratic import BaseForm, symmetric_part
from pydelay.display import formulas, terms
from pydelay.display.sheet import Sheet
from pydelay.display.terms import Exact
from pydelay.display.typeset import Typeset
from pydelay.lmi import bessel
from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.aliases import Scalar
from pysos.arguments import whole
from pysos.display import Facts

_Index = TypeVar("_Index")
#: An eigenvalue below this share of the largest may be a rounded zero, so it has no sign.
_ROUNDING = 1e-14


class _Argument(NamedTuple):
    """A vector; or, of a history on a window, the mean of its product with a Legendre polynomial."""

    slot: Slot
    degree: int = 0


def _stated(order: Sequence[Scalar]) -> list[sympy.Expr]:
    """Read the delays that the caller has put in order."""
    if not isinstance(order, Sequence) or not all(isinstance(x, sympy.Expr | numbers.Real) for x in order):
        raise ModelError(f"order must list delays, from the shortest to the longest, not {order!r}")
    stated = [lag(sympy.S(delay)) for delay in order]
    for a, b in combinations(stated, 2):
        if (a - b).is_nonnegative:
            raise ModelError(f"order must list delays from the shortest to the longest, but {a} >= {b}")
    return stated


def _in_order(stated: list[sympy.Expr], lags: list[sympy.Expr]) -> list[sympy.Expr]:
    """Sort lags by the order that the caller has stated, and else by the assumptions of their symbols."""

    def compare(a: sympy.Expr, b: sympy.Expr) -> int:
        if a in stated and b in stated:
            return stated.index(a) - stated.index(b)
        if not ((a - b).is_nonnegative or (a - b).is_nonpositive):
            raise ModelError(
                f"as_matrix cannot tell which of {-a} and {-b} comes first: "
                f"list the delays from the shortest to the longest, as in order=({a}, {b})"
            )
        return 1 if (a - b).is_nonnegative else -1

    return sorted(lags, key=cmp_to_key(compare))


def _degree(slot: Slot, kernel: Kernel, variable: sympy.Symbol) -> int:
    """Return the degree of a kernel that is a polynomial in a variable."""
    value = arithmetic.to_sympy(kernel)
    found = {(): 0} if isinstance(value, sympy.MatrixBase) else terms.words(value)
    scalars = value.flat() if isinstance(value, sympy.MatrixBase) else [*found.values()]
    if any(part.has(variable) for word in found for part in word) or not all(
        entry.is_polynomial(variable) for entry in scalars
    ):
        raise ModelError(
            f"as_matrix needs polynomials in s and theta, but a kernel of {windows.whole(slot)} is none"
        )
    return int(max([0, *(sympy.degree(entry, variable) for entry in scalars if entry.has(variable))]))


def _moments(slot: Slot, kernel: Kernel, variable: sympy.Symbol) -> Iterator[tuple[_Argument, Kernel]]:
    """Expand a kernel on [-1, 0] in Legendre polynomials."""
    if not slot.is_function:
        yield _Argument(slot), kernel
        return
    for k in range(_degree(slot, kernel, variable) + 1):
        weighted = arithmetic.scaled(bessel.dual_polynomial(k, variable), kernel)
        yield _Argument(slot, k), arithmetic.integral(weighted, variable, sympy.S.One)


def _projected(form: Blocks, degree: int) -> Pairs:
    """Replace each function under a pointwise integral by its projection on the polynomials."""
    projector = bessel.projector(degree + 1)
    for key, kernel in form.items():
        yield Key(key.out, key.source), arithmetic.scaled(projector, kernel) if key.local else kernel


def _expanded(kernel: Kernel) -> Exact | None:
    """Expand a kernel; None if it is zero."""
    value = arithmetic.to_sympy(parameters.tidy(kernel))
    if isinstance(value, sympy.MatrixBase):
        value = value.applyfunc(sympy.expand)
        return value if value.todok() else None
    return value if terms.words(value) else None


def _assembled(entries: Mapping[tuple[_Index, _Index], Exact], sizes: Mapping[_Index, int]) -> Exact:
    """Return a Matrix if every block is explicit, and otherwise a BlockMatrix."""
    explicit = all(isinstance(entry, sympy.MatrixBase) for entry in entries.values())
    zero = sympy.zeros if explicit else sympy.ZeroMatrix
    rows = [[entries.get((a, b), zero(sizes[a], sizes[b])) for b in sizes] for a in sizes]
    if explicit:
        return sympy.Matrix.vstack(*(sympy.Matrix.hstack(*row) for row in rows)).as_mutable()
    return sympy.BlockMatrix(rows)


def _weights(form: Blocks) -> list[Exact]:
    """List the weight of each pointwise integral, in physical time; integrals that share a term are one."""
    entries, groups = {}, list[set[Slot]]()
    for (out, source, local), kernel in form.items():
        if local and (weight := _expanded(arithmetic.scaled(1 / out.length, kernel))) is not None:
            if weight.has(s):
                raise ModelError(
                    f"as_matrix cannot bound the integral of {out.but(unit=False)}, whose weight "
                    "depends on s: bound the weight by a constant first, or add the form to a program"
                )
            entries[out, source] = weight
            touched = [group for group in groups if group & {out, source}]
            groups = [*(g for g in groups if g not in touched), {out, source}.union(*touched)]
    found = [_assembled(entries, {slot: slot.size for slot in formulas.ordered(group)}) for group in groups]
    found = [w.blocks[0] if isinstance(w, sympy.BlockMatrix) and len(w.blocks) == 1 else w for w in found]
    return [weight for k, weight in enumerate(found) if weight not in found[:k]]


def _require_one_sign(weights: Sequence[Exact]) -> None:
    """Refuse weights that are known to have both signs, for which the projection bounds nothing."""
    signs = set()
    for weight in (w for w in weights if isinstance(w, sympy.MatrixBase)):
        signs |= {d.is_positive for d in weight.diagonal() if d.is_positive or d.is_negative}
        if all(entry.is_number for entry in weight):
            values = np.linalg.eigvalsh(np.array(weight, dtype=float))
            signs |= {bool(value > 0) for value in values if abs(value) > _ROUNDING * np.abs(values).max()}
    if len(signs) > 1:
        raise ModelError(
            "as_matrix would be neither an upper nor a lower bound: "
            "the weights of the form's integrals are not all positive, nor all negative, semidefinite"
        )


class FiniteForm(Typeset):
    """The quadratic form xi' M xi in finitely many vectors, as `Form.as_matrix` returns it.

    Attributes
    ----------
    matrix : sympy.BlockMatrix, or sympy.Matrix if its entries are scalars
        M, which is symmetric.
    arguments : tuple of Expression
        The parts of xi: vectors and values, then the moments of each window, divided by its length.
    weights : tuple of matrices
        The weights of the integrals that were bounded. If all are negative semidefinite, the form is at
        most xi' M xi. If all are positive semidefinite, it is at least that. With none, the two are equal.
    """

    def __init__(self, form: BaseForm, degree: int, order: Sequence[Scalar] = ()):
        degree, in_order = whole("degree", degree), partial(_in_order, _stated(order))
        exact = symmetric_part(by_parts(windows.in_time(algebra.mapped(formulas.exact, form._reduced))))
        pieces = windows.split(exact, windows.cuts(exact, in_order))
        self.weights = tuple(_weights(pieces))
        _require_one_sign(self.weights)
        self._blocks = symmetric_part(by_parts(algebra.collect(_projected(pieces, degree)), canonical=True))
        self._blocks = windows.split(self._blocks, windows.cuts([*exact, *self._blocks], in_order))
        self._entries = {
            (a, b): entry
            for key, kernel in self._blocks.items()
            for a, row in _moments(key.out, kernel, s)
            for b, part in _moments(key.source, row, theta)
            if (entry := _expanded(part)) is not None
        }
        slots = formulas.ordered(a.slot for a, _ in self._entries)
        self._listed = sorted({a for a, _ in self._entries}, key=lambda a: (slots.index(a.slot), a.degree))
        self.matrix = _assembled(self._entries, {a: a.slot.size for a in self._listed})
        self.arguments = tuple(_expression(argument, form) for argument in self._listed)

    def _write(self, sheet: Sheet) -> None:
        names = formulas.Names(a.slot for a in self._listed)
        blocks = [[self._entries.get((a, b)) for b in self._listed] for a in self._listed]
        listed = [_name(argument, names) for argument in self._listed]
        sheet.lines.append(formulas.stacked(sheet, listed, formulas.table(blocks, True)) if listed else "0")
        if self.weights:
            above = terms.joined(terms.grid(self.weights[0])[0][0]).startswith("-")
            cells = (terms.grid(-weight if above else weight) for weight in self.weights)
            signs = r",\; ".join(rf"{terms.joined(sheet.sum(table, 20))} \succeq 0" for table in cells)
            sheet.lines.append(rf"\text{{{'an upper' if above else 'a lower'} bound if }} {signs}")

    def _facts(self) -> Facts:
        listed = (f"moment {k} of {slot}" if slot.is_function else str(slot) for slot, k in self._listed)
        weights = {f"weights[{k}]": weight for k, weight in enumerate(self.weights)}
        return {"arguments": ", ".join(listed), "matrix": self.matrix} | weights


def _expression(argument: _Argument, form: BaseForm) -> Expression:
    slot, size = argument.slot, argument.slot.size
    kernel = arithmetic.scaled(bessel.polynomial(argument.degree, theta), arithmetic.identity(size))
    row = {Key(Slot("x", size=size), slot): kernel}
    return plain_vector(size, row, form._variables)._with_premises(*form._premises)


def _name(argument: _Argument, names: formulas.Names) -> str:
    if not argument.slot.is_function:
        return names(argument.slot)
    slot = argument.slot.but(unit=False)
    weight = sympy.legendre(argument.degree, 2 * (s + slot.near) / slot.length + 1)
    term = terms.multiple(weight, names(slot))
    integral = rf"{formulas.integral_sign(slot)} {term.removeprefix('-')}\,ds"
    return terms.multiple((-1 if term.startswith("-") else 1) / slot.length, integral)
