"""The moment cone for forms with derivatives, inner points or parameters.

Each history is cut at the points that the form reads, and each piece is seen as [-1, 0]. Bessel's
inequality then bounds the pointwise terms by moments, as in `pydelay.lmi.bessel`.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cache, partial
from itertools import chain, pairwise

import numpy as np
import sympy

from pydelay.algebra.blocks import windows
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.by_parts import refusal
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import parameters
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.lmi import bessel, moments
from pydelay.lmi.coordinates import Coordinates, relations
from pydelay.lmi.parametric import ROUNDING, Family, family
from pydelay.lmi.quadratic import Channel
from pydelay.lmi.region import Region
from pydelay.lmi.resolution import is_resolved, require_resolved
from pydelay.symbols import s
from pysos import ModelError, PolyMatrix
from pysos.aliases import Scalar


def _tops(blocks: Blocks, at: windows.Cuts) -> dict[Slot, int]:
    """Return the highest derivative of each history that is integrated."""
    tops = dict.fromkeys(at, 0)
    for slot in (slot for key in blocks for slot in key[:2] if slot.is_function):
        tops[windows.whole(slot)] = max(tops[windows.whole(slot)], slot.order)
    return tops


def _boundaries(form: Blocks) -> Blocks:
    """Return rows that vanish by the boundary condition, for the histories whose derivative is integrated."""
    rows: dict[Key, Kernel] = {}
    for slot in (slot for key in form for slot in key[:2] if slot.is_function and slot.order):
        assert slot.owner is not None
        now = windows.whole(slot).but(kind="now")
        rows |= {**slot.owner._boundary(now), Key(now, now): -np.eye(now.size)}
    return rows


def _multipliers(blocks: dict[Key, PolyMatrix], piece: Slot, top: int) -> list[tuple[list[Slot], PolyMatrix]]:
    """Return the pointwise terms of one piece, each with the derivatives that it joins."""
    slots = [piece.but(order=order) for order in range(top + 1)]
    own = {key: kernel for key, kernel in blocks.items() if key.local and key.out in slots}
    for key in own:
        if key.source not in slots:
            raise ModelError(
                f"the cones cannot take the term {key}, which joins two functions; stack them as one"
            )
        if (last := slots[max(key.out.order, key.source.order)]) and Key(last, last, True) not in own:
            raise refusal(key)
    crossed, zero = any(key.out != key.source for key in own), np.zeros((piece.size,) * 2)
    found = []
    for group in [slots] if crossed else [[slot] for slot in slots]:
        S = PolyMatrix.block([[own.get(Key(a, b, True), zero) for b in group] for a in group])
        found.append((group, (S + S.T) * 0.5))
    return found


class _Layout:
    """How many moments each slot gets, and the multipliers with the counts of their Bessel bounds."""

    def __init__(self, form: dict[Key, PolyMatrix], read: dict[Slot, int], at: windows.Cuts, degree: int):
        self.tops = _tops(form, at)
        self.counts = {slot: 1 for slot in read if not slot.is_function}
        self.bounds: list[tuple[list[Slot], PolyMatrix, int]] = []
        for history, lags in at.items():
            top = self.tops[history]
            self.counts |= {history.but(order=k).value(lag): 1 for k in range(top) for lag in lags}
            for near, far in pairwise(lags):
                self._add(form, read, history.window(near, far, unit=True), top, degree)

    def _add(
        self, form: dict[Key, PolyMatrix], read: dict[Slot, int], piece: Slot, top: int, degree: int
    ) -> None:
        needs = [read.get(piece.but(order=k), 0) for k in range(top + 1)]
        count = max(degree + 1, *(need + top - k for k, need in enumerate(needs) if need), 1)
        known = count
        for group, S in reversed(_multipliers(form, piece, top)):
            if group[-1].order < top:
                count = max(known - S.degree(s), needs[group[-1].order], 1 if S else 0)
            self.counts |= dict.fromkeys(group, max(count + S.degree(s), 1))
            self.bounds.append((group, S, count))
            known = self.counts[group[0]] - 1


def _turns(layout: _Layout) -> dict[Slot, np.ndarray]:
    """Give a coordinate of its own to the moment that only a multiplier's far end bounds.

    In the weight H + s, that end vanishes when a piece reaches -H, and the margin must vanish with it.
    """
    turns = {}
    for (slot, *others), S, count in layout.bounds:
        is_top = slot.order and slot.order == layout.tops[windows.whole(slot)]
        if is_top and not others and S.degree(s):
            far, *rest = bessel.coefficients(Channel(S, 1.0, count))
            if far.variables and far.largest() > ROUNDING * S.largest():
                weights = [PolyMatrix(np.eye(1) * bool(k)) for k in range(1 + len(rest))]
                turns[slot] = np.linalg.eigh(bessel.bessel_bound(weights, count).to_array())[1]
    return turns


def _bounded(M: PolyMatrix, layout: _Layout) -> Iterator[PolyMatrix]:
    """Yield the terms whose sum bounds the form from below."""
    yield M
    rows = np.split(np.eye(M.shape[0]), np.cumsum([slot.size * n for slot, n in layout.counts.items()])[:-1])
    picks = {
        slot: part.reshape(layout.counts[slot], slot.size, -1) for slot, part in zip(layout.counts, rows)
    }
    for group, S, count in layout.bounds:
        if S:
            pick = np.concatenate([picks[slot] for slot in group], axis=1).reshape(-1, M.shape[0])
            yield pick.T @ bessel.bessel_bound(bessel.coefficients(Channel(S, 1.0, count)), count) @ pick


def _fast(blocks: Blocks, region: Region) -> dict[Key, PolyMatrix]:
    for key, kernel in blocks.items():
        region.require_known(parameters.symbols(kernel), f"the block {key}")
    return moments.fast(blocks, list(region.box))


def _require_signs(form: Blocks, region: Region) -> None:
    """Refuse weights whose sign is lost in rounding, at an end of their window or at a fixed parameter."""
    fixed = [(p, low) for p, (low, high) in region.box.items() if low == high != 0]
    for key, kernel in form.items():
        if key.out == key.source:
            ends = [(s, key.out.start), (s, key.out.stop)] if key.local else []
            for variable, value in (*ends, *fixed):
                require_resolved(kernel, variable, value)


def _read(parts: Sequence[dict[Key, PolyMatrix]], arguments: Sequence[Slot]) -> dict[Slot, int]:
    """Return how many moments of each slot the blocks that are not local read; 1 for a vector."""
    slots = [slot for part in parts for key in part for slot in key[:2] if slot.owner]
    read = {slot: 1 for slot in (*arguments, *slots) if not slot.is_function}
    for part in parts:
        apart = {key: kernel for key, kernel in part.items() if not key.local}
        found = moments.counts(apart, [slot for key in apart for slot in key[:2] if slot.owner])
        read |= {slot: max(count, read.get(slot, 0)) for slot, count in found.items()}
    return read


def _measure(slot: Slot, weight: Scalar) -> sympy.Expr:
    return slot.length if slot.is_function else sympy.S(weight)


def _diagonal(entries: Sequence[sympy.Expr]) -> PolyMatrix:
    total = PolyMatrix(np.zeros((len(entries),) * 2))
    for value in dict.fromkeys(entries):
        total += PolyMatrix(np.diag([float(entry == value) for entry in entries])) * value
    return total


class Bound:
    """A bound from below on a form with semidefinite multipliers, as a matrix in the parameters.

    `arguments` are the vectors and the whole histories that carry a margin. `zero` is a row of blocks,
    and restricts the bound to where it vanishes.

    Attributes
    ----------
    counts : dict
        How many moments of each slot are stacked.
    T : PolyMatrix
        The map from the coordinates to that stack.
    matrix : PolyMatrix
        The bound, on the coordinates.
    """

    def __init__(self, form: Blocks, arguments: Sequence[Slot], zero: Blocks, region: Region, degree: int):
        given = (form, _boundaries(form), zero)
        at = windows.cuts([*chain(*given), *(Key(slot, slot) for slot in arguments)], region.ordered)
        for lags in at.values():
            region.require_order(lags)
        blocks, boundary, where = parts = [_fast(windows.split(part, at), region) for part in given]
        _require_signs(form, region)
        layout = _Layout(blocks, read := _read(parts, arguments), at, degree)
        if stray := [slot for slot in read if slot not in layout.counts]:
            raise ModelError(f"where cannot use {stray[0]}, which the form does not read")
        coordinates = Coordinates(layout.counts, relations(at, layout.tops, layout.counts), _turns(layout))
        for rows, subject in ((boundary, "the boundary condition"), (where, "the restriction of where")):
            if rows:
                matrix = moments.matrix(rows, dict.fromkeys((key.out for key in rows), 1), layout.counts)
                preferred = np.array([slot.kind == "now" and not slot.order for slot in coordinates.slots])
                coordinates.impose(matrix @ coordinates.stacked(), preferred, subject)
        self.counts, self.T = layout.counts, coordinates.stacked()
        M = moments.matrix(blocks, self.counts, self.counts)
        self.matrix = self.T.T @ PolyMatrix.sum(list(_bounded(M, layout))) @ self.T
        self._slots, self._multipliers, self._region = coordinates.slots, layout.bounds, region
        self._plain = {history for history, lags in at.items() if len(lags) == 2 and not layout.tops[history]}
        self._arguments, self._kernels = set(arguments), list(form.values())

    def _is_firm(self, slot: Slot) -> bool:
        if slot.is_function and windows.whole(slot) not in self._arguments:
            return False
        return slot.kind == "x" or (not slot.order and windows.whole(slot) in self._plain)

    def _norm(self, slots: Sequence[Slot], weight: Scalar) -> PolyMatrix:
        """Return the norm of the vectors and the plain histories among some slots."""
        return _diagonal([_measure(slot, weight) * int(self._is_firm(slot)) for slot in slots])

    def _others(self, slots: Sequence[Slot], weight: Scalar) -> tuple[np.ndarray, PolyMatrix]:
        """Return the sizes of the other slots, and the taper of lengths that hold several parameters."""
        measures = [sympy.S.Zero if self._is_firm(slot) else _measure(slot, weight) for slot in slots]
        largest = {value: self._region.largest(value) or 1.0 for value in set(measures)}
        sizes = np.array([0.0 if value == 0 else largest[value] for value in measures])
        varying = self._region.variables.keys()
        tapers = [m / largest[m] if len(m.free_symbols & varying) > 1 else sympy.S.One for m in measures]
        return sizes, _diagonal(tapers)

    def families(self, weight: Scalar = 1) -> list[Family]:
        """Return matrices which, where they are semidefinite, make the form nonnegative.

        In their margin, vectors have the given `weight`.
        """
        stack = [slot for slot, count in self.counts.items() for _ in range(slot.size * count)]
        norm = self.T.T @ self._norm(stack, weight) @ self.T
        parts = [(self.matrix, norm, *self._others(self._slots, weight))]
        for group, S, _ in self._multipliers:
            rows = [slot for slot in group for _ in range(slot.size)]
            margin = self._norm(rows, weight), *self._others(rows, weight)
            parts += [(coefficient, *margin) for coefficient in bessel.coefficients(Channel(S, 1.0, 0))]
        resolved = cache(partial(is_resolved, self._kernels))
        shaped = (family(*part, self._region, resolved) for part in parts if part[0].shape[0])
        return [item for item in shaped if item is not None]
