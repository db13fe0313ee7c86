"""Windows of histories: their ends, and cutting them into pieces that do not overlap."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic, parameters
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.symbols import s, theta
from pysos import ModelError

#: For each whole history, the lags at which it is cut, from 0 to its delay.
Cuts = Mapping[Slot, Sequence[sympy.Expr]]


def whole(slot: Slot) -> Slot:
    """Return the whole history that a slot reads a part of."""
    return slot.but(kind="history", order=0, near=sympy.S.Zero, far=None, unit=False)


def ends(slot: Slot) -> Iterator[tuple[int, Slot, sympy.Expr]]:
    """Yield the sign, the value and the kernel's variable at the upper and at the lower end of a window."""
    near, far = slot.lags
    yield 1, slot.value(near), slot.stop
    yield -1, slot.value(far), slot.start


def per_length(kernel: Kernel, slot: Slot) -> Kernel | None:
    """Divide by the length of a window seen as [-1, 0], for the chain rule; None if a remainder is left."""
    return parameters.quotient(kernel, slot.length) if slot.unit else kernel


def by_variable(kernel: Kernel, slot: Slot, divide: bool = False) -> Kernel | None:
    """Return `per_length`; unless `divide` is set, None also if the length is left in a denominator."""
    found = per_length(kernel, slot)
    if found is None or divide or not slot.unit:
        return found
    return None if kind_of(found).denominator_symbols(found) & slot.length.free_symbols else found


def cuts(keys: Iterable[Key], order: Callable[[list[sympy.Expr]], list[sympy.Expr]]) -> Cuts:
    """Collect the ends of all windows and points; `order` sorts those strictly within one history."""
    found: dict[Slot, set[sympy.Expr]] = defaultdict(set)
    for key in keys:
        for slot in key[:2]:
            if slot.kind != "x":
                found[whole(slot)].update(slot.lags)
    inner = {h: sorted(lags - set(h.lags), key=sympy.default_sort_key) for h, lags in found.items()}
    return {h: [h.lags[0], *order(lags), h.lags[1]] for h, lags in inner.items()}


def _stretched(slot: Slot, kernel: Kernel, variable: sympy.Symbol) -> tuple[Slot, Kernel]:
    if not slot.unit:
        return slot, kernel
    found = parameters.stretched(kernel, variable, slot.near, slot.length)
    if found is None or (found := per_length(found, slot)) is None:
        raise ModelError(
            f"the kernel of {slot} is no polynomial in s itself, so that window cannot be cut: "
            "write it as two windows, which meet at the point that the form reads"
        )
    return slot.but(unit=False), found


def _pieces(slot: Slot, kernel: Kernel, variable: sympy.Symbol, at: Cuts) -> Iterator[tuple[Slot, Kernel]]:
    if not slot.is_function or whole(slot) not in at:
        yield slot, kernel
        return
    lags = list(at[whole(slot)])
    first, last = map(lags.index, slot.lags)
    if slot.unit and last == first + 1:
        yield slot, kernel
        return
    slot, kernel = _stretched(slot, kernel, variable)
    for near, far in pairwise(lags[min(first, last) : max(first, last) + 1]):
        piece = slot.window(near, far, unit=True)
        moved = parameters.moved(kernel, variable, -near, piece.length)
        yield piece, parameters.tidy(arithmetic.scaled(piece.length * (1 if first < last else -1), moved))


def _each(
    blocks: Blocks, change: Callable[[Slot, Kernel, sympy.Symbol], Iterable[tuple[Slot, Kernel]]]
) -> Blocks:
    """Rewrite both slots of a form; the two of a local block share their window and one integral."""

    def changed(key: Key, kernel: Kernel) -> algebra.Pairs:
        for out, first in change(key.out, kernel, s):
            if key.local and out is key.out:
                yield key, first
            elif key.local:
                yield Key(out, key.source.window(*out.lags, out.unit), True), first
            else:
                yield from ((Key(out, source), k) for source, k in change(key.source, first, theta))

    return algebra.collect(pair for block in blocks.items() for pair in changed(*block))


def split(form: Blocks, at: Cuts) -> Blocks:
    """Write a form on the pieces between the cuts, each seen as [-1, 0]. Histories not listed stay whole."""
    if not at:
        return form
    return _each(form, lambda slot, kernel, variable: _pieces(slot, kernel, variable, at))


def in_time(form: Blocks) -> Blocks:
    """Write a form with no window seen as [-1, 0]."""
    if not any(slot.unit for key in form for slot in key[:2]):
        return form
    return _each(form, lambda slot, kernel, variable: [_stretched(slot, kernel, variable)])
