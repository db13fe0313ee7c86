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
from pydelay.systems.channels import Channel, channels, pasts, row_space, taps_of, undelayed
from pydelay.systems.lft import LFT
from pydelay.systems.system import DelaySystem, lft_of, require_system
from pysos import ModelError, PolyMatrix

_Taps = list[tuple[float, np.ndarray]]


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


class LFTSpace(Space):
    """The state space of an LFT. It records the delayed signals, since its taps have r eliminated."""

    signals: _Taps | None = None

    def _title(self) -> str:
        return "Space"


def kernel_of(channel: Channel, rows: slice | np.ndarray) -> PolyMatrix | None:
    """Return the kernel, in s, with which some rows read a channel's history; None if it is zero."""
    if not (series := channel.series[:, rows]).any():
        return None
    basis = arithmetic.legendre(channel.delay)
    return PolyMatrix(np.concatenate(series)).series(rows=(s, basis, len(series)))


def _space(lft: LFT, taps: _Taps) -> Space:
    """Return the space of these channels, with r replaced by what it equals."""
    blocks = channels(lft, taps)
    now = undelayed(lft, blocks)
    x, w, u = ([now[c.rows, lft.places(name)] for c in blocks] for name in "xwu")
    space = LFTSpace(
        lft.states,
        [c.delay for c in blocks],
        x,
        1,
        delayed_taps=[[c.end[to.rows] for c in blocks] for to in blocks] if lft.algebraic else None,
        distributed_taps=[[kernel_of(c, to.rows) for c in blocks] for to in blocks]
        if lft.algebraic
        else None,
        input_taps={"w": w, "u": u},
    )
    space.signals = taps
    return space


def _given_taps(space: Space, lft: LFT) -> _Taps:
    """Return the signals whose histories a given space holds."""
    if space.states != lft.states:
        raise ModelError(f"space has {space.states} states, but system has {lft.states}")
    if space.delayed_taps or space.distributed_taps or space.input_taps.keys() - {"w", "u"}:
        raise ModelError("space has a boundary condition that is not this system's")
    taps = []
    for i, delay in enumerate(space.delays):
        tap = np.zeros((space.sizes[i], lft.measure.shape[1]))
        for name, given in ({"x": space.taps} | space.input_taps).items():
            if given[i].shape[1] != len(lft.places(name)):
                raise ModelError(f"space and system differ in the length of {name}")
            tap[:, lft.places(name)] = PolyMatrix(given[i]).to_array()
        taps.append((arithmetic.number(delay), tap))
    return taps


def lft_operators(lft: LFT, taps: _Taps | None = None, space: Space | None = None) -> SystemOperators:
    """Return the operators of an LFT with polynomial kernels, on its own channels or on given ones."""
    taps = list(taps_of(lft).items()) if taps is None else taps
    space, read, now = space or _space(lft, taps), channels(lft, taps), lft.measure.now

    def on_state(name: str) -> tuple[Space, np.ndarray, list[np.ndarray], list[Kernel | None]]:
        rows = lft.places(name)
        return space, block(name, "x"), [c.end[rows] for c in read], [kernel_of(c, rows) for c in read]

    def block(rows: str, columns: str) -> np.ndarray:
        return now[np.ix_(lft.places(rows), lft.places(columns))]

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
    lfts = [lft_of(require_system(system)) for system in systems]
    if len({lft.states for lft in lfts}) != 1:
        raise ModelError(f"systems must be one or more of equal order, not {[lft.states for lft in lfts]}")
    read = [(delay, past.rows()) for lft in lfts for delay, past in pasts(lft.measure).items()]
    inner = lfts[0].states + lfts[0].algebraic
    if any(lft.algebraic for lft in lfts) or any(rows[:, inner:].any() for _, rows in read):
        if not all(_same_boundary(lfts[0], lft) for lft in lfts):
            raise ModelError("systems must agree in their neutral terms and their inputs, to share a space")
        inner = lfts[0].measure.shape[1]
    widen = np.eye(inner, lfts[0].measure.shape[1])
    taps = [
        (delay, row_space(np.vstack([rows[:, :inner] for own, rows in read if own == delay])) @ widen)
        for delay in sorted({delay for delay, _ in read})
    ]
    return _space(lfts[0], [(delay, tap) for delay, tap in taps if len(tap)])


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
    lft = lft_of(require_system(system))
    if space is None:
        return lft_operators(lft)
    if not isinstance(space, Space):
        raise ModelError(f"space must be a Space, not {type(space).__name__}")
    if not lft.algebraic:
        return lft_operators(lft, _given_taps(space, lft), space)
    taps = space.signals if isinstance(space, LFTSpace) and space.signals else list(taps_of(lft).items())
    if taps[0][1].shape[1] != lft.measure.shape[1] or not space._matches(_space(lft, taps)):
        raise ModelError("space must come from state_space, for a system with neutral or internal terms")
    return lft_operators(lft, taps, space)
