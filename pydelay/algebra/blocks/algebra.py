"""The algebra of blocks, which operators, expressions and forms share.

A block joins two slots. Its kernel depends on s if the first is a function, and on theta if the
second is, which is then integrated over. A *local* block instead multiplies one function by a
kernel in s, point by point.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache, partial

import sympy

from pydelay.algebra.blocks.slots import Boundary, Key, Owner, Slot
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Kernel, Substitution
from pydelay.algebra.kernels.protocol import INNER, kind_of
from pydelay.aliases import Multiplier
from pydelay.identities.equality import Domain, Verdict
from pydelay.symbols import s, theta

Blocks = Mapping[Key, Kernel]
Pairs = Iterable[tuple[Key, Kernel]]


def collect(pairs: Pairs) -> dict[Key, Kernel]:
    """Add up the kernels of equal keys, and drop the empty ones."""
    parts = defaultdict(list)
    for key, kernel in pairs:
        parts[key].append(kernel)
    sums = {}
    for key, summands in parts.items():
        if not arithmetic.is_empty(total := arithmetic.total(summands)):
            sums[key] = total
    return sums


def mapped(function: Callable[[Kernel], Kernel], blocks: Blocks) -> Blocks:
    """Apply a function to every kernel."""
    return collect((key, function(kernel)) for key, kernel in blocks.items())


def scaled(factor: Multiplier, blocks: Blocks) -> Blocks:
    """Multiply by a scalar."""
    return mapped(lambda kernel: arithmetic.scaled(factor, kernel), blocks)


def flipped(key: Key, kernel: Kernel) -> tuple[Key, Kernel]:
    """Exchange the two slots of one block."""
    kernel = arithmetic.transposed(kernel)
    if not key.local:
        kernel = arithmetic.renamed(kernel, {s: theta, theta: s})
    return Key(key.source, key.out, key.local), kernel


def transposed(blocks: Blocks) -> Blocks:
    """Exchange the two slots of every block."""
    return dict(flipped(*block) for block in blocks.items())


def weighted(factor: Multiplier, blocks: Blocks) -> Blocks:
    """Multiply the rows that are not functions by a scalar."""
    return {key: k if key.out.is_function else arithmetic.scaled(factor, k) for key, k in blocks.items()}


class Rows:
    """The rows of a map, with their derivatives and boundary values worked out on demand."""

    def __init__(self, blocks: Blocks):
        self._rows: dict[Slot, dict[Key, Kernel]] = {}
        for key, kernel in blocks.items():
            self._rows.setdefault(key.out, {})[key] = kernel

    def __getitem__(self, slot: Slot) -> Blocks:
        if slot not in self._rows:
            self._rows[slot] = collect(self._derive(slot))
        return self._rows[slot]

    def _derive(self, slot: Slot) -> Pairs:
        if slot.kind in ("now", "end"):
            point = 0 if slot.kind == "now" else slot.start
            for (_, source, local), kernel in self[slot.but(kind="history")].items():
                yield (
                    Key(slot, source.but(kind=slot.kind) if local else source),
                    arithmetic.at(kernel, s, point),
                )
        elif slot.order:
            for (_, source, local), kernel in self[slot.but(order=slot.order - 1)].items():
                yield Key(slot, source, local), arithmetic.derivative(kernel, s, slot.span)
                if local:
                    yield Key(slot, source.but(order=source.order + 1), True), kernel


def integral(kernel: Kernel, variable: sympy.Symbol, slot: Slot) -> Kernel:
    """Integrate over the window of a slot."""
    whole = arithmetic.integral(kernel, variable, slot.span)
    if slot.stop == 0:
        return whole
    return arithmetic.total([whole, arithmetic.scaled(-1, arithmetic.integral(kernel, variable, slot.near))])


def _on_unit(key: Key, kernel: Kernel, other: Kernel) -> Kernel:
    """Prepare a kernel for its product with `other`, in the Legendre basis of its windows seen as [-1, 0]."""
    if not (key.out.unit or key.source.unit):
        return kernel
    bases = {v: arithmetic.legendre(1) for v, slot in zip((s, theta), key[:2]) if slot.unit}
    return kind_of(other).in_bases(kernel, bases)


def _product(outer: Key, left: Kernel, inner: Key, right: Kernel) -> Kernel:
    left, right = _on_unit(outer, left, right), _on_unit(inner, right, left)
    if not outer.source.is_function or outer.local:
        return arithmetic.times(left, right)
    if inner.local:
        return arithmetic.times(left, arithmetic.renamed(right, {s: theta}))
    product = arithmetic.times(
        arithmetic.renamed(left, {theta: INNER}), arithmetic.renamed(right, {s: INNER})
    )
    return integral(product, INNER, outer.source)


def compose(left: Blocks, right: Blocks) -> Blocks:
    """Apply `left` to the result of `right`."""
    rows = Rows(right)
    return collect(
        (Key(outer.out, inner.source, outer.local and inner.local), _product(outer, a, inner, b))
        for outer, a in left.items()
        for inner, b in rows[outer.source].items()
    )


def on_domain(blocks: Blocks, space: Boundary | None = None) -> Blocks:
    """Replace phi_i(0) in the second slots by the boundary condition of their owners, or else of `space`."""

    def replaced(key: Key, kernel: Kernel) -> Pairs:
        if key.source.kind != "now" or key.source.order:
            yield key, kernel
            return
        boundary = key.source.owner or space
        assert boundary is not None
        for inner, tap in boundary._boundary(key.source).items():
            yield Key(key.out, inner.source), arithmetic.times(kernel, tap)

    return collect(pair for block in blocks.items() for pair in replaced(*block))


def substituted(substitute: Substitution, blocks: Blocks) -> Blocks:
    """Put values for symbols into the slots and the kernels."""
    return collect(
        (Key(k.out.substituted(substitute), k.source.substituted(substitute), k.local), substitute(v))
        for k, v in blocks.items()
    )


def owned(blocks: Blocks, owner: Owner | None) -> Blocks:
    """Give every slot to one variable."""
    return {Key(k.out.but(owner=owner), k.source.but(owner=owner), k.local): v for k, v in blocks.items()}


def _domain(key: Key, positive: Sequence[sympy.Expr]) -> Domain:
    slots = {s: key.out} if key.local else {s: key.out, theta: key.source}
    owners = [slot.owner.space for slot in key[:2] if slot.owner is not None]
    delays = [*positive, *(delay for space in owners for delay in space.delays)]
    delays += [slot.delay for slot in key[:2] if slot.delay is not None]
    return Domain({x: slot.span for x, slot in slots.items() if slot.is_function}, delays)


def equal(key: Key, left: Kernel, right: Kernel) -> bool:
    """Tell whether two kernels are proved equal on the domain of a block."""
    return not differences({key: left}, {key: right})


def verdicts(
    left: Blocks, right: Blocks, tolerance: float, positive: Sequence[sympy.Expr] = (), search: bool = True
) -> Iterator[tuple[Key, Kernel, Verdict]]:
    """Yield each block that is not proved equal, with left - right and what is known of it.

    The rounding error allowed in a block is relative to the largest block in its row or its column.
    """
    both = [*left.items(), *right.items()]
    positive = [*positive, *{slot.delay for key, _ in both for slot in key[:2] if slot.delay is not None}]

    @cache
    def size(key: Key) -> float:
        kernels = [side[key] for side in (left, right) if key in side]
        return max(kind_of(k).magnitude(k, _domain(key, ())) for k in kernels)

    def neighbours(key: Key) -> float:
        return max(size(other) for other, _ in both if key.out == other.out or key.source == other.source)

    for key, given in {**left, **right}.items():
        a, b = (side[key] if key in side else arithmetic.zeros(*given.shape) for side in (left, right))
        a, b = arithmetic.comparable(a, b)
        verdict = arithmetic.compare(
            a, b, _domain(key, positive), tolerance, partial(neighbours, key), search
        )
        if not verdict.equal:
            yield key, arithmetic.total([a, arithmetic.scaled(-1, b)]), verdict


def differences(left: Blocks, right: Blocks, tolerance: float = 1e-10) -> Blocks:
    """Return left - right for the blocks that are not proved equal."""
    return {key: kernel for key, kernel, _ in verdicts(left, right, tolerance, search=False)}
