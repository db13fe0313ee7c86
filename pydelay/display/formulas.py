"""Blocks as formulas: the rows of a map, and the terms of a quadratic form."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from itertools import combinations_with_replacement

import sympy

from pydelay.algebra.blocks import algebra, windows
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.by_parts import by_parts
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.display.sheet import LINE, Sheet, width
from pydelay.display.terms import (
    Exact,
    Grid,
    Terms,
    cell,
    column,
    common_factor,
    dotted,
    grid,
    multiple,
    scalar,
    subscript,
)
from pydelay.symbols import s, theta


class Names:
    """What a paper calls each slot: x and phi, with an index only where there are several."""

    def __init__(self, slots: Iterable[Slot], channels: int = 0):
        owners = {slot.owner for slot in slots if slot.owner is not None}
        states = [owner for owner in owners if owner.space.delays]
        self._by_owner = len(states) > 1 or any(o.name in ("x", "phi") for o in owners.difference(states))
        self._by_channel = max([channels, *(len(owner.space.delays) for owner in states)]) > 1

    def function(self, slot: Slot) -> str:
        """Name a vector, or a history with its dots."""
        own = "" if slot.owner is None or not slot.owner.name else scalar(sympy.Symbol(slot.owner.name))
        if slot.owner is not None and not slot.owner.space.delays:
            return own
        marks = [own] * (self._by_owner and bool(own))
        marks += [str(slot.channel + 1)] * (self._by_channel and slot.kind != "x")
        name = "x" if slot.kind == "x" else dotted(r"\phi", min(slot.order, 3) % 3)
        return name + subscript(",".join(marks)) + f"^{{({slot.order})}}" * (slot.order > 2)

    def __call__(self, slot: Slot, variable: sympy.Symbol = s) -> str:
        """Name a vector, a value, or a history at a variable."""
        if slot.kind == "x":
            return self.function(slot)
        place = slot.length * variable - slot.near if slot.unit else variable
        return f"{self.function(slot)}({scalar(place if slot.is_function else -slot.lags[0])})"


def in_time(blocks: Blocks) -> Blocks:
    """Return exact blocks, with every window in physical time."""
    if any(slot.unit for key in blocks for slot in key[:2]):
        return windows.in_time(algebra.mapped(exact, blocks))
    return blocks


def exact(kernel: Kernel) -> Kernel:
    """Return a kernel in sympy, in which it can be divided by a parameter."""
    return arithmetic.as_kernel("the kernel", arithmetic.to_sympy(kernel))


def integral_sign(slot: Slot) -> str:
    """Write the sign of an integral over a window."""
    return rf"\int_{{{scalar(slot.start)}}}^{{{scalar(slot.stop)}}}"


def _transposed(name: str) -> str:
    return name and (f"{{{name}}}^T" if re.search(r"\^\{[^{}]*\}(_\{[^{}]*\})?$", name) else f"{name}^T")


def table(blocks: Sequence[Sequence[Exact | None]], symmetric: bool = False) -> Grid:
    """Lay out a block matrix, in which None is zero. Explicit blocks merge into one table of entries."""
    given = {(i, j): b for i, row in enumerate(blocks) for j, b in enumerate(row) if b is not None}
    heights, widths = ({place[k]: b.shape[k] for place, b in given.items()} for k in (0, 1))
    if len(blocks) == len(blocks[0]) == 1 and given:
        cells = grid(given[0, 0])
    elif (len(heights), len(widths)) == (len(blocks), len(blocks[0])) and all(
        isinstance(block, sympy.MatrixBase) for block in given.values()
    ):
        rows = [
            sympy.Matrix.hstack(
                *(given.get((i, j), sympy.zeros(heights[i], widths[j])) for j in sorted(widths))
            )
            for i in sorted(heights)
        ]
        cells = grid(sympy.Matrix.vstack(*rows))
    else:
        cells = [[[] if block is None else cell(block) for block in row] for row in blocks]
    return [[["*"] if symmetric and j < i else c for j, c in enumerate(row)] for i, row in enumerate(cells)]


def _lone(value: Exact) -> Grid:
    """Lay out a kernel that stands alone, where a multiple of the identity needs no entries."""
    if isinstance(value, sympy.MatrixBase) and value.is_square and value == value[0] * sympy.eye(value.rows):
        return [[cell(value)]]
    return grid(value)


def _place(slot: Slot) -> tuple[object, ...]:
    """Order slots: plain vectors, each state's x and its values from new to old, then histories."""
    owner = (False, "") if slot.owner is None else (bool(slot.owner.space.delays), slot.owner.name)
    lags = () if slot.kind == "x" else sympy.default_sort_key(slot.lags)
    return slot.is_function, owner, slot.order, slot.channel, slot.kind == "end", lags


def ordered(slots: Iterable[Slot]) -> list[Slot]:
    """List slots once each, in the order of a paper's stacked vector."""
    return sorted(set(slots), key=_place)


def _term(sheet: Sheet, before: str, kernel: Kernel, after: str, count: int = 1) -> str:
    """Write a kernel between two factors, with its constant scalar in front of them."""
    factor, rest = common_factor(arithmetic.to_sympy(kernel))
    text = sheet.product(before, _lone(rest), after)
    text = "" if text == "1" else text
    return multiple(-count * factor if text.startswith("-") else count * factor, text.removeprefix("-"))


def row(sheet: Sheet, blocks: Blocks, out: Slot, names: Names) -> Terms:
    """Write the row of a map that gives one slot."""
    terms, variable = [], theta if out.is_function else s
    mine = [key for key in blocks if key.out == out]
    for key in sorted(mine, key=lambda key: (key.source.is_function, not key.local, _place(key.source))):
        if key.local or not key.source.is_function:
            terms.append(sheet.product("", _lone(arithmetic.to_sympy(blocks[key])), names(key.source)))
        else:
            kernel = arithmetic.renamed(blocks[key], {theta: variable})
            after = rf"{names(key.source, variable)}\,d{scalar(variable)}"
            terms.append(_term(sheet, integral_sign(key.source), kernel, after))
    return terms


def stacked(sheet: Sheet, names: Sequence[str], cells: Grid) -> str:
    """Write a vector's quadratic form; a stack that would not fit twice beside its matrix is called xi."""
    vector = column(names)
    if len(names) > 1 and 2 * width(vector) + width(Sheet().matrix(cells, 4 * LINE)) > LINE - 6:
        vector = sheet.vector(names)
    return sheet.product(_transposed(vector), cells, vector)


def _table(form: Blocks, rows: list[Slot], columns: list[Slot], local: bool = False) -> Grid:
    found = [[form.get(Key(a, b, local)) for b in columns] for a in rows]
    blocks = [[None if kernel is None else arithmetic.to_sympy(kernel) for kernel in line] for line in found]
    return table(blocks, rows == columns)


def _vectors(sheet: Sheet, form: Blocks, names: Names) -> Terms:
    slots = ordered(key.out for key in form if not key.out.is_function and not key.source.is_function)
    if len(slots) == 1:
        return [_term(sheet, _transposed(names(slots[0])), form[Key(slots[0], slots[0])], names(slots[0]))]
    return [stacked(sheet, [names(slot) for slot in slots], _table(form, slots, slots))] if slots else []


def _crossed(sheet: Sheet, form: Blocks, slot: Slot, names: Names) -> Terms:
    """Write the products of one history with the vectors."""
    mine = {
        key: arithmetic.renamed(kernel, {theta: s})
        for key, kernel in form.items()
        if key.source == slot and not key.out.is_function
    }
    if not (left := ordered(key.out for key in mine)):
        return []
    before = f"{integral_sign(slot)} {_transposed(sheet.stack([names(vector) for vector in left]))}".strip()
    after = rf"{names(slot)}\,ds"
    if len(left) == 1:
        return [_term(sheet, before, mine[Key(left[0], slot)], after, 2)]
    return [sheet.product(f"2 {before}", _table(mine, left, [slot]), after)]


def _pointwise(sheet: Sheet, form: Blocks, names: Names) -> Terms:
    terms = []
    for lags in dict.fromkeys(slot.lags for slot in ordered(key.out for key in form if key.local)):
        keys = [key for key in form if key.local and key.out.lags == lags]
        slots = ordered(key.out for key in keys)
        for group in [[slot] for slot in slots] if all(k.out == k.source for k in keys) else [slots]:
            vector = column([names(slot) for slot in group])
            before, after = f"{integral_sign(group[0])} {_transposed(vector)}", rf"{vector}\,ds"
            if len(group) == 1:
                terms.append(_term(sheet, before, form[Key(group[0], group[0], True)], after))
            else:
                terms.append(sheet.product(before, _table(form, group, group, True), after))
    return terms


def quadratic(sheet: Sheet, blocks: Blocks) -> Terms:
    """Write a form: its vectors' block matrix, then cross terms, single integrals and double integrals."""
    half = algebra.scaled(sympy.S.Half, by_parts(in_time(blocks)))
    both = algebra.collect([*half.items(), *algebra.transposed(half).items()])
    form = {key: kernel for key, kernel in both.items() if any(map(any, grid(arithmetic.to_sympy(kernel))))}
    names = Names(key.out for key in form)
    functions = ordered(key.out for key in form if key.out.is_function and not key.local)
    terms = _vectors(sheet, form, names)
    terms += [term for slot in functions for term in _crossed(sheet, form, slot, names)]
    terms += _pointwise(sheet, form, names)
    for a, b in combinations_with_replacement(functions, 2):
        if Key(a, b) in form:
            before = f"{integral_sign(a)} {integral_sign(b)} {_transposed(names(a))}"
            after = rf"{names(b, theta)}\,d\theta\,ds"
            terms.append(_term(sheet, before, form[Key(a, b)], after, 1 if a == b else 2))
    return terms
