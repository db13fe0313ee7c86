"""The paper's matrices P, Q, S and R, to and from blocks."""

from __future__ import annotations

import numpy as np
import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.sizes import is_symbolic
from pydelay.algebra.operators.arguments import checked_kernel, per_delay
from pydelay.algebra.operators.expressions import Space
from pydelay.aliases import Delays, Kernels, KernelTable
from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.aliases import Scalar
from pysos.polynomials.matrix import MatrixLike


def space_for(P: MatrixLike, S: Kernels, delays: Delays) -> Space:
    """Return the space that the sizes of P and S imply."""
    states, count = arithmetic.as_kernel("P", P).shape[0], len(Space(1, delays).delays)
    given = (
        None if entry is None or entry is sympy.S.Zero or entry is False else entry
        for entry in per_delay("S", S, count)
    )
    sizes = [
        states
        if entry is None or (isinstance(entry, int) and not entry)
        else arithmetic.as_kernel("S", entry).shape[0]
        for entry in given
    ]
    if set(sizes) <= {states}:
        return Space(states, delays)
    if is_symbolic(states, *sizes):
        raise ModelError("P and S differ in their symbolic sizes: for delays, give a Space with its taps")
    return Space(states, delays, [np.eye(size, states) for size in sizes])


def to_blocks(
    space: Space, P: MatrixLike, Q: Kernels, S: Kernels, R: KernelTable, Q_adjoint: Kernels
) -> Blocks:
    """Check the matrices, and put each in its place."""
    x, *histories = space._slots()
    count = len(histories)
    Q, S = per_delay("Q", Q, count), per_delay("S", S, count)
    Q_adjoint = Q if Q_adjoint is None else per_delay("Q_adjoint", Q_adjoint, count)
    parts = {Key(x, x): checked_kernel("P", P, (x.size, x.size))}
    for i, (out, row) in enumerate(zip(histories, per_delay("R", R, count))):
        upper = checked_kernel(f"Q[{i}]", Q[i], (x.size, out.size), [s])
        lower = checked_kernel(f"Q_adjoint[{i}]", Q_adjoint[i], (x.size, out.size), [s])
        parts[Key(x, out)] = arithmetic.renamed(upper, {s: theta})
        parts[Key(out, x)] = arithmetic.scaled(space.weight, lower.T)
        multiplier = checked_kernel(f"S[{i}]", S[i], (out.size, out.size), [s])
        parts[Key(out, out, True)] = arithmetic.scaled(space.weight, multiplier)
        for j, (source, entry) in enumerate(zip(histories, per_delay(f"R[{i}]", row, count))):
            parts[Key(out, source)] = checked_kernel(
                f"R[{i}][{j}]", entry, (out.size, source.size), [s, theta]
            )
    return algebra.collect(parts.items())


def block(parts: Blocks, key: Key) -> Kernel:
    """Return one kernel, which is zero if it is absent."""
    return parts.get(key, arithmetic.zeros(key.out.size, key.source.size))


def from_blocks(space: Space, parts: Blocks, name: str) -> list[Kernel]:
    """Return the kernels "Q", "Q_adjoint" or "S"."""
    (x, *histories), shrink = space._slots(), 1 / space.weight
    if name == "Q":
        return [arithmetic.renamed(block(parts, Key(x, slot)), {theta: s}) for slot in histories]
    if name == "Q_adjoint":
        return [arithmetic.scaled(shrink, block(parts, Key(slot, x)).T) for slot in histories]
    return [arithmetic.scaled(shrink, block(parts, Key(slot, slot, True))) for slot in histories]


def stacked(
    space: Space,
    Q: list[sympy.Matrix],
    Q_adjoint: list[sympy.Matrix],
    S: list[sympy.Matrix],
    R: list[list[sympy.Matrix]],
) -> tuple[Space, sympy.Matrix, sympy.Matrix, sympy.Matrix, sympy.Matrix]:
    """Return the space with one history, and the kernels on it (Lemma 6)."""
    longest = Space(1, space.delays).weight
    ratios = [delay / longest for delay in space.delays]

    def stretched(kernel: sympy.Matrix, a: Scalar, b: Scalar = 1) -> sympy.Matrix:
        return sympy.sqrt(a) * sympy.sqrt(b) * kernel.subs({s: a * s, theta: b * theta}, simultaneous=True)

    upper, lower = (sympy.Matrix.hstack(*map(stretched, part, ratios)) for part in (Q, Q_adjoint))
    multiplier = sympy.diag(*(kernel.subs(s, a * s) for kernel, a in zip(S, ratios)))
    between = sympy.Matrix([[stretched(k, a, b) for k, b in zip(row, ratios)] for row, a in zip(R, ratios)])
    taps = sympy.Matrix.vstack(*(sympy.sqrt(a) * arithmetic.to_sympy(E) for a, E in zip(ratios, space.taps)))
    return Space(space.states, [longest], [taps], space.weight), upper, lower, multiplier, between
