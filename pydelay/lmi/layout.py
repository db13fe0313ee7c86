"""Choosing how many moments of each piece of a history the lowering of a form uses."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from pydelay.algebra.blocks import windows
from pydelay.algebra.blocks.by_parts import refusal
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic
from pydelay.lmi import bessel, moments
from pydelay.lmi.conditions import ROUNDING
from pydelay.symbols import s
from pysos import ModelError, PolyMatrix


class Integral(NamedTuple):
    """A pointwise term of a form: the integral of f' S f, where f stacks some derivatives of one piece.

    Bessel's inequality projects f on the polynomials of degree below `projected`.
    """

    slots: list[Slot]
    weight: bessel.Weight
    projected: int


def _weights(blocks: dict[Key, PolyMatrix], piece: Slot, top: int) -> list[tuple[list[Slot], PolyMatrix]]:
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


def moments_read(parts: Sequence[dict[Key, PolyMatrix]], arguments: Sequence[Slot]) -> dict[Slot, int]:
    """Return how many moments of each slot the blocks that are not local read; 1 for a vector."""
    slots = [slot for part in parts for key in part for slot in key[:2] if slot.owner]
    read = {slot: 1 for slot in (*arguments, *slots) if not slot.is_function}
    for part in parts:
        apart = {key: kernel for key, kernel in part.items() if not key.local}
        found = moments.counts(apart, [slot for key in apart for slot in key[:2] if slot.owner])
        read |= {slot: max(count, read.get(slot, 0)) for slot, count in found.items()}
    return read


class Layout:
    """The vectors and the moments on which a form is written, and its pointwise terms.

    A piece gets as many moments as the form reads, and at least degree + 1 of its highest derivative. Each
    lower derivative then has one more, since its moments follow from those of the next.

    Attributes
    ----------
    highest : dict
        For each history, the highest derivative that is integrated.
    counts : dict
        For each slot, its number of moments; 1 for a vector. Vectors come first where nothing is cut.
    integrals : list of Integral
    """

    def __init__(
        self,
        form: dict[Key, PolyMatrix],
        read: dict[Slot, int],
        pieces: Mapping[Slot, Sequence[Slot]],
        degree: int,
    ):
        self.highest = dict.fromkeys(pieces, 0)
        for slot in {slot for key in form for slot in key[:2] if slot.is_function}:
            self.highest[windows.whole(slot)] = max(self.highest[windows.whole(slot)], slot.order)
        self.counts = {slot: 1 for slot in read if not slot.is_function}
        self.integrals: list[Integral] = []
        local = {key: kernel for key, kernel in form.items() if key.local}
        for history, own in pieces.items():
            top = self.highest[history]
            for order in range(top):
                lags = [own[0].lags[0], *(piece.lags[1] for piece in own)]
                self.counts |= {history.but(order=order).value(lag): 1 for lag in lags}
            for piece in own:
                self._add(local, read, piece, top, degree)

    def _add(
        self, form: dict[Key, PolyMatrix], read: dict[Slot, int], piece: Slot, top: int, degree: int
    ) -> None:
        """Give one piece its moments and its integrals, from the highest derivative down."""
        needs = [read.get(piece.but(order=k), 0) for k in range(top + 1)]
        count = max(degree + 1, *(need + top - k for k, need in enumerate(needs) if need), 1)
        known = count
        for group, S in reversed(_weights(form, piece, top)):
            if group[-1].order < top:
                count = max(known - S.degree(s), needs[group[-1].order], 1 if S else 0)
            self.counts |= dict.fromkeys(group, max(count + S.degree(s), 1))
            self.integrals.append(Integral(group, bessel.Weight(S, arithmetic.number(piece.span)), count))
            known = self.counts[group[0]] - 1

    def rotations(self) -> dict[Slot, np.ndarray]:
        """Return bases in which the moment that only a weight's far end bounds has a coordinate of its own.

        In the weight H + s, that end vanishes when a piece reaches -H, and the margin must vanish with it.
        """
        found = {}
        for (slot, *others), weight, count in self.integrals:
            if (
                slot.order
                and slot.order == self.highest[windows.whole(slot)]
                and not others
                and weight.degree
            ):
                far = weight.coefficients()[0]
                if far.variables and far.largest() > ROUNDING * weight.S.largest():
                    found[slot] = np.linalg.eigh(bessel.projections(weight.degree, count)[1:].sum(axis=0))[1]
        return found
