"""The space and the operators of a delay system."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.operators.builders import functional, generator, injection
from pydelay.algebra.operators.expressions import Space
from pydelay.algebra.operators.maps import Operator
from pydelay.symbols import s
from pydelay.systems.channels import Readings, Taps, channels, pasts, row_space
from pydelay.systems.lft import LFT
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pysos import ModelError, PolyMatrix


class _Seven(NamedTuple):
    space: Space
    A: Operator
    B1: Operator
    B2: Operator
    C: Operator
    D1: Operator
    D2: Operator


class SystemOperators(_Seven):
    """A system as dz/dt = A z + B1 w + B2 u, y = C z + D1 w + D2 u, m = C2 z + D21 w + D22 u.

    It unpacks as (space, A, B1, B2, C, D1, D2). The operators of m are attributes.
    """

    C2: Operator
    D21: Operator
    D22: Operator


class _LFTSpace(Space):
    """A space that remembers whose histories it holds, which its boundary condition does not tell of r."""

    signals: Taps | None = None

    def _title(self) -> str:
        return "Space"


class _Readings(Readings):
    """The same, as the arguments of `functional`."""

    def delayed(self, left: np.ndarray) -> list[np.ndarray]:
        return [left @ point for point in self.points]

    def distributed(self, left: np.ndarray) -> list[Kernel | None]:
        def kernel(delay: float, series: np.ndarray) -> PolyMatrix:
            return PolyMatrix(np.concatenate(series)).series(
                rows=(s, arithmetic.legendre(delay), len(series))
            )

        return [
            kernel(d, part) if (part := left @ k).any() else None for d, k in zip(self.delays, self.series)
        ]


def _space(loop: LFT, taps: Taps) -> Space:
    """Return the space of these channels, with r replaced by what it equals."""
    r, rows = loop.places("r"), np.eye(loop.measure.shape[0])
    through = [tap[:, r] @ rows[r] for _, tap in taps]
    now = [tap + left @ loop.measure.now for (_, tap), left in zip(taps, through)]
    x, w, u = ([row[:, loop.places(name)] for row in now] for name in "xwu")
    read = _Readings(loop, taps) if loop.algebraic else None
    space = _LFTSpace(
        loop.states,
        [delay for delay, _ in taps],
        x,
        1,
        delayed_taps=read and list(map(read.delayed, through)),
        distributed_taps=read and list(map(read.distributed, through)),
        input_taps={"w": w, "u": u},
    )
    space.signals = taps
    return space


def _taps_of(space: Space, loop: LFT) -> Taps:
    """Return the signals whose histories a given space holds."""
    if space.states != loop.states:
        raise ModelError(f"space has {space.states} states, but system has {loop.states}")
    if space.delayed_taps or space.distributed_taps or space.input_taps.keys() - {"w", "u"}:
        raise ModelError("space has a boundary condition that is not this system's")
    taps = []
    for i, delay in enumerate(space.delays):
        tap = np.zeros((space.sizes[i], loop.measure.shape[1]))
        for name, given in ({"x": space.taps} | space.input_taps).items():
            if given[i].shape[1] != len(loop.places(name)):
                raise ModelError(f"space and system differ in the length of {name}")
            tap[:, loop.places(name)] = PolyMatrix(given[i]).to_array()
        taps.append((arithmetic.number(delay), tap))
    return taps


def lft_operators(loop: LFT, taps: Taps | None = None, space: Space | None = None) -> SystemOperators:
    """Return the operators of a loop with polynomial kernels, on its own channels or on given ones."""
    taps = list(channels(loop).items()) if taps is None else taps
    space, read, now = space or _space(loop, taps), _Readings(loop, taps), loop.measure.now

    def on_state(name: str) -> tuple[Space, np.ndarray, list[np.ndarray], list[Kernel | None]]:
        left = np.eye(len(now))[loop.places(name)]
        return space, block(name, "x"), read.delayed(left), read.distributed(left)

    def block(rows: str, columns: str) -> np.ndarray:
        return now[np.ix_(loop.places(rows), loop.places(columns))]

    B1, B2 = (injection(space, block("x", name)) for name in "wu")
    D1, D2, D21, D22 = (Operator._of_matrix(block(row, column)) for row in "ym" for column in "wu")
    plant = SystemOperators(space, generator(*on_state("x")), B1, B2, functional(*on_state("y")), D1, D2)
    plant.C2, plant.D21, plant.D22 = functional(*on_state("m")), D21, D22
    return plant


def state_space(*systems: DelaySystem) -> Space:
    """Return the smallest space that holds the state of each system: a history only of what is delayed.

    Equal delays share a channel. The weight is 1. For a neutral system, the vector part is
    x(t) - sum A_neutral[i] x(t - tau_i), and several systems must agree in their neutral terms.
    """
    loops = [lft_of(require_system(system)) for system in systems]
    if len({loop.states for loop in loops}) != 1:
        raise ModelError(f"systems must be one or more of equal order, not {[loop.states for loop in loops]}")
    read = [(delay, past.rows()) for loop in loops for delay, past in pasts(loop.measure).items()]
    inner = loops[0].states + loops[0].algebraic
    if any(loop.algebraic for loop in loops) or any(rows[:, inner:].any() for _, rows in read):
        if not all(_same_boundary(loops[0], loop) for loop in loops):
            raise ModelError("systems must agree in their neutral terms and their inputs, to share a space")
        inner = loops[0].measure.shape[1]
    widen = np.eye(inner, loops[0].measure.shape[1])
    taps = [
        (delay, row_space(np.vstack([rows[:, :inner] for own, rows in read if own == delay])) @ widen)
        for delay in sorted({delay for delay, _ in read})
    ]
    return _space(loops[0], [(delay, tap) for delay, tap in taps if len(tap)])


def _same_boundary(first: LFT, second: LFT) -> bool:
    if any(len(first.places(name)) != len(second.places(name)) for name in "rwu"):
        return False
    a, b = first.part("r", "xrwu"), second.part("r", "xrwu")
    gap = a + b.between(-np.eye(b.shape[0]), np.eye(b.shape[1]))
    return first is second or not (gap.points or gap.kernels)


def system_operators(system: DelaySystem, space: Space | None = None) -> SystemOperators:
    """Return the tuple (space, A, B1, B2, C, D1, D2) of a system, with the attributes C2, D21 and D22 for m.

    Where an input is delayed, the histories read it: the state is ``space.element("z", w=w, u=u)``.

    Parameters
    ----------
    system : DelaySystem
    space : Space, optional
        One that keeps a history of all that the system delays; by default ``state_space(system)``.
    """
    loop = lft_of(require_system(system))
    if space is None:
        return lft_operators(loop)
    if not isinstance(space, Space):
        raise ModelError(f"space must be a Space, not {type(space).__name__}")
    if not loop.algebraic:
        return lft_operators(loop, _taps_of(space, loop), space)
    taps = space.signals if isinstance(space, _LFTSpace) and space.signals else list(channels(loop).items())
    if taps[0][1].shape[1] != loop.measure.shape[1] or not space._matches(_space(loop, taps)):
        raise ModelError("space must come from state_space, for a system with neutral or internal terms")
    return lft_operators(loop, taps, space)
