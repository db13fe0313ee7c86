"""The lowering: from a quadratic form in histories to matrices. Every inequality is lowered here.

1. Each history is cut at the points that the form reads, and each piece is seen as [-1, 0].
2. The terms that are not pointwise become one matrix M, on the vectors and the pieces' Legendre moments.
3. The relations between a history and its derivative, the boundary condition and any restriction are solved
   for free coordinates, which T maps to those vectors and moments.
4. Bessel's inequality bounds each pointwise term by moments. What remains is that some matrices, which are
   polynomial in the parameters, be semidefinite.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cache, partial
from itertools import chain, groupby, pairwise
from typing import NamedTuple

import numpy as np
import sympy

from pydelay.algebra.blocks import windows
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import parameters
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.lmi import bessel, moments
from pydelay.lmi.conditions import Condition, condition
from pydelay.lmi.coordinates import Coordinates, relations
from pydelay.lmi.layout import Integral, Layout, moments_read
from pydelay.lmi.region import Region
from pydelay.lmi.resolution import is_resolved, require_resolved
from pydelay.symbols import s
from pysos import ModelError, PolyMatrix
from pysos.aliases import Scalar
from pysos.indexing import spans


class Norm(NamedTuple):
    """The norm that a margin multiplies.

    It sums the squares of `arguments`, which are vectors and whole histories, and of the delayed values
    phi_i(-tau_i) that the form reads. Vectors have the weight `vectors`, and delayed values `delayed`.
    """

    arguments: Sequence[Slot]
    vectors: Scalar = 1
    delayed: Scalar = 1


def _boundaries(form: Blocks) -> Blocks:
    """Return rows that vanish by the boundary condition, for the histories whose derivative is integrated."""
    rows: dict[Key, Kernel] = {}
    for slot in (slot for key in form for slot in key[:2] if slot.is_function and slot.order):
        assert slot.owner is not None
        now = windows.whole(slot).but(kind="now")
        rows |= {**slot.owner._boundary(now), Key(now, now): -np.eye(now.size)}
    return rows


def _fast(blocks: Blocks, region: Region) -> dict[Key, PolyMatrix]:
    """Convert the kernels to polynomial matrices, and refuse symbols that are no parameters of the set."""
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


def _cuts(parts: Sequence[Blocks], arguments: Sequence[Slot], region: Region) -> windows.Cuts:
    """Return the lags at which each history is cut.

    A history of known length that is read whole and never differentiated is left out, and keeps its interval.
    """
    slots = dict.fromkeys([*(slot for key in chain(*parts) for slot in key[:2]), *arguments])
    at = windows.cuts([Key(slot, slot) for slot in slots], region.ordered)
    changed = {windows.whole(slot) for slot in slots if not slot.is_plain}
    at = {history: lags for history, lags in at.items() if history in changed or not lags[-1].is_number}
    for lags in at.values():
        region.require_order(lags)
    return at


def _block_diagonal(blocks: Sequence[PolyMatrix]) -> PolyMatrix:
    return PolyMatrix.block(
        [[block if i == j else None for j in range(len(blocks))] for i, block in enumerate(blocks)]
    )


def _diagonal(entries: Sequence[sympy.Expr], sizes: Sequence[int]) -> PolyMatrix:
    """Return the diagonal matrix in which each entry is repeated so many times."""
    return _block_diagonal([PolyMatrix(np.eye(size)) * entry for entry, size in zip(entries, sizes)])


class LoweredForm:
    """A quadratic form, as a matrix on vectors and moments plus its pointwise integrals.

    Parameters
    ----------
    form : Blocks
    norm : Norm
    region : Region
        The set over which its parameters range.
    degree : int
        The least degree of the polynomials on which Bessel's inequality projects.
    zero : Blocks, optional
        The rows of a vector. The form is restricted to where that vanishes.
    signals : sequence of Blocks
        The rows of vectors that are wanted in the same coordinates.

    Attributes
    ----------
    counts : dict
        How many orthonormal moments of each slot are stacked; 1 for a vector.
    M : PolyMatrix
        The terms that are not pointwise, on that stack. Only its symmetric part counts.
    integrals : list of Integral
    T : PolyMatrix
        The map from the free coordinates to the stack.
    signals : list of PolyMatrix
        The maps from the free coordinates to the given vectors.
    """

    def __init__(
        self,
        form: Blocks,
        norm: Norm,
        region: Region,
        degree: int,
        zero: Blocks | None = None,
        signals: Sequence[Blocks] = (),
    ):
        given = (form, _boundaries(form), zero or {}, *signals)
        at = _cuts(given, norm.arguments, region)
        blocks, boundary, where, *wanted = parts = [_fast(windows.split(part, at), region) for part in given]
        _require_signs(form, region)
        functions = chain(norm.arguments, *(key[:2] for key in chain(*parts)))
        pieces = {slot: [slot] for slot in functions if slot.is_function and not slot.unit}
        pieces |= {h: [h.window(*ends, unit=True) for ends in pairwise(lags)] for h, lags in at.items()}
        layout = Layout(blocks, read := moments_read(parts, norm.arguments), pieces, degree)
        if stray := [slot for slot in read if slot not in layout.counts]:
            raise ModelError(f"where cannot use {stray[0]}, which the form does not read")
        self.counts, self.integrals = layout.counts, layout.integrals
        coordinates = Coordinates(self.counts, relations(at, layout.highest, self.counts), layout.rotations())
        for rows, subject in ((boundary, "the boundary condition"), (where, "the restriction of where")):
            if rows:
                preferred = np.array([slot.kind == "now" and not slot.order for slot in coordinates.slots])
                coordinates.impose(self._rows(rows) @ coordinates.stacked(), preferred, subject)
        self.M, self.T = moments.matrix(blocks, self.counts, self.counts), coordinates.stacked()
        self.signals = [self._rows(rows) @ self.T for rows in wanted]
        self._free, self._norm, self._region = coordinates.slots, norm, region
        self._cut_or_differentiated = {
            history for history, lags in at.items() if len(lags) > 2 or layout.highest[history]
        }
        self._is_resolved = cache(partial(is_resolved, list(form.values())))

    def _rows(self, rows: dict[Key, PolyMatrix]) -> PolyMatrix:
        """Write the blocks of a vector as a matrix on the stack."""
        return moments.matrix(rows, dict.fromkeys((key.out for key in rows), 1), self.counts)

    def _placed(self, blocks: Sequence[tuple[Sequence[Slot], PolyMatrix]]) -> list[PolyMatrix]:
        """Write matrices on the moments of some slots, stacked by degree and then by slot, on the stack."""
        if not blocks:
            return []
        places = dict(zip(self.counts, spans(slot.size * count for slot, count in self.counts.items())))
        everything = np.arange(self.M.shape[0])
        rows = np.concatenate(
            [
                np.hstack([everything[places[slot]].reshape(self.counts[slot], slot.size) for slot in slots])
                for slots, _ in blocks
            ],
            axis=None,
        )
        pick = PolyMatrix(np.eye(len(everything)))[rows, :]
        return [pick.T @ _block_diagonal([block for _, block in blocks]) @ pick]

    def bound(self, known: Mapping[int, PolyMatrix] | None = None) -> PolyMatrix:
        """Return the matrix that bounds the form from below, on the free coordinates.

        It holds if the Bernstein coefficients of all weights are semidefinite. `known` gives other bounds
        for some of the `integrals`, by their places.
        """
        known = known or {}
        bounds = [
            (slots, known[place] if place in known else weight.bound(count))
            for place, (slots, weight, count) in enumerate(self.integrals)
            if weight.S or place in known
        ]
        return self.T.T @ PolyMatrix.sum([self.M, *self._placed(bounds)]) @ self.T

    def _is_in_norm(self, slot: Slot) -> bool:
        """Tell whether a margin counts in full on a slot. On the others it only makes the claim strict."""
        if slot.kind == "x":
            return True
        history = windows.whole(slot)
        is_argument = not slot.is_function or history in self._norm.arguments
        return is_argument and not slot.order and history not in self._cut_or_differentiated

    def _measure(self, slot: Slot) -> sympy.Expr:
        """Return the weight in the norm of the square of a vector, or of an orthonormal moment."""
        if slot.is_function:
            return slot.length if slot.unit else sympy.S.One
        return sympy.S(self._norm.vectors if slot.kind == "x" else self._norm.delayed)

    def _norm_bound(self, known: Collection[int]) -> PolyMatrix:
        """Return the matrix that the margin multiplies, on the free coordinates.

        Each history's norm is projected just as its integral is, so that `bound` less the margin times this
        is Bessel's bound for the weight less the margin. Where a bound is `known`, all moments count in full.
        """
        blocks = [([slot], np.eye(slot.size)) for slot in self.counts if not slot.is_function]
        for place, (slots, weight, count) in enumerate(self.integrals):
            if place in known:
                blocks.append((slots, np.eye(self.counts[slots[0]] * weight.size)))
            elif self._is_in_norm(slots[0]):
                whole = bessel.projections(weight.degree, count).sum(axis=0)
                blocks.append((slots, np.kron(whole, np.eye(weight.size))))
        terms = [
            (slots, PolyMatrix(block) * self._measure(slots[0]))
            for slots, block in blocks
            if self._is_in_norm(slots[0])
        ]
        return self.T.T @ PolyMatrix.sum([self.M * 0, *self._placed(terms)]) @ self.T

    def _condition(self, matrix: PolyMatrix, norm: PolyMatrix, rows: Sequence[Slot]) -> Condition | None:
        """Return a matrix as a `Condition`, given the slot that each of its rows comes from."""
        runs = [(slot, len(list(same))) for slot, same in groupby(rows)]
        sizes, tapers = [], []
        for slot, _ in runs:
            measure = sympy.S.Zero if self._is_in_norm(slot) else self._measure(slot)
            sizes.append(0.0 if measure == 0 else self._region.largest(measure) or 1.0)
            # A length in several parameters may vanish inside the box, and not only on a face.
            several = len(measure.free_symbols & self._region.variables.keys()) > 1
            tapers.append(measure / sizes[-1] if several else sympy.S.One)
        lengths = [length for _, length in runs]
        taper = _diagonal(tapers, lengths)
        return condition(matrix, norm, np.repeat(sizes, lengths), taper, self._region, self._is_resolved)

    def conditions(self, known: Mapping[int, PolyMatrix] | None = None) -> list[Condition]:
        """Return matrix inequalities which imply that the form is at least its margin.

        They are on the `bound`, and on the Bernstein coefficients of each weight. `known` gives bounds that
        need no such coefficients: less the margin times the squares of the moments, each must bound its
        integral less the margin's term.
        """
        known = known or {}
        parts = [(self.bound(known), self._norm_bound(known), self._free)]
        for place, (slots, weight, _) in enumerate(self.integrals):
            if place not in known:
                measures = [self._measure(slot) * int(self._is_in_norm(slot)) for slot in slots]
                norm = _diagonal(measures, [slot.size for slot in slots])
                rows = [slot for slot in slots for _ in range(slot.size)]
                parts += [(coefficient, norm, rows) for coefficient in weight.coefficients()]
        shaped = (self._condition(*part) for part in parts if part[0].shape[0])
        return [item for item in shaped if item is not None]

    def weight_in_norm(self, term: Integral) -> sympy.Expr | None:
        """Return the factor of the margin in an integral's weight; None unless it counts there in full."""
        return self._measure(term.slots[0]) if self._is_in_norm(term.slots[0]) else None
