"""The equations of an LFT as expressions of the operator algebra, with each delay in a range."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import sympy
from sympy import Rational

from pydelay.algebra.operators.builders import functional
from pydelay.algebra.operators.expressions import Expression, Space, vector
from pydelay.algebra.operators.functionals import stack
from pydelay.algebra.operators.plants import kernel_of
from pydelay.systems.channels import Channel, channels, taps_of, truncated, undelayed
from pydelay.systems.lft import LFT
from pydelay.systems.measure import identity_of
from pydelay.systems.ranges import Range
from pysos import ModelError
from pysos.indexing import spans


def delay_symbol(entry: int) -> sympy.Symbol:
    """Return the parameter that stands for one of the system's delays."""
    return sympy.Symbol(f"h{entry}")


def rate_symbol(entry: int) -> sympy.Symbol:
    """Return the parameter that stands for the time derivative of that delay."""
    return sympy.Symbol(f"dh{entry}")


@dataclass(frozen=True, eq=False)
class Motion:
    """The state z, the derivative dx/dt and the output y of an LFT that has no control input.

    Attributes
    ----------
    given : LFT
    kept : tuple of int
        For each channel, the Legendre terms that are kept of a long kernel. The truncation remainder is an
        input, which Bessel's inequality bounds.
    ranges : dict
        The range of each delay whose identity is its place among the system's delays. Any other delay is a
        range of one point.
    disturbed : bool
        If not, w is zero.
    """

    given: LFT
    kept: tuple[int, ...]
    ranges: Mapping[int, Range] = field(default_factory=dict)
    disturbed: bool = True

    @cached_property
    def _truncation(self) -> tuple[LFT, list[Channel]]:
        lft = truncated(self.given, taps := taps_of(self.given), self.kept)
        for delay, tap in taps.items():
            if self.range_of(delay).varies and tap[:, lft.states :].any():
                raise ModelError(
                    f"ranges[{identity_of(delay)}] must have rate 0: a delay may vary only where it acts on "
                    "states, and this one acts on a disturbance, or on a delayed or neutral signal. "
                    "Put a lag before it"
                )
        return lft, channels(lft, taps.items())

    @property
    def lft(self) -> LFT:
        """The LFT with its long kernels truncated."""
        return self._truncation[0]

    @property
    def channels(self) -> list[Channel]:
        """Its delay blocks."""
        return self._truncation[1]

    @cached_property
    def undelayed(self) -> np.ndarray:
        """Its terms without delay, on the rows of the channels."""
        return undelayed(self.lft, self.channels)

    def range_of(self, delay: float) -> Range:
        """Return the range of one of the LFT's delays."""
        entry = identity_of(delay)
        return Range(float(delay), float(delay)) if entry is None else self.ranges[entry]

    @cached_property
    def entries(self) -> dict[int, int]:
        """For each channel whose delay is not fixed, the place of that among the system's delays."""
        return {i: entry for i, c in enumerate(self.channels) if (entry := identity_of(c.delay)) is not None}

    @cached_property
    def varying(self) -> dict[int, int]:
        """The same, for the delays that vary with time."""
        return {i: entry for i, entry in self.entries.items() if self.ranges[entry].varies}

    def delay(self, i: int) -> sympy.Expr:
        """Return the delay of a channel: a parameter, or a number if its range is one point."""
        return delay_symbol(self.entries[i]) if i in self.entries else sympy.Float(self.channels[i].delay)

    @cached_property
    def _inputs(self) -> dict[str, tuple[Expression, np.ndarray]]:
        """Each input with its matrix: w, the remainders (port "v") as u, and varying delays' outputs as e."""
        matrices = {
            "w": self.undelayed[:, self.lft.places("w" * self.disturbed)],
            "u": self.undelayed[:, self.lft.places("v")],
            "e": np.hstack([self.undelayed[:, :0], *(self.channels[i].end for i in self.varying)]),
        }
        return {name: (vector(name, M.shape[1]), M) for name, M in matrices.items() if M.shape[1]}

    @property
    def w(self) -> Expression | None:
        """The disturbance, if there is one."""
        return self._inputs["w"][0] if "w" in self._inputs else None

    @property
    def remainder_sizes(self) -> list[int]:
        """The length of each channel's truncation remainder."""
        return [port.inputs for port in self.lft.ports if port.input == "v"]

    @cached_property
    def remainders(self) -> dict[int, Expression]:
        """For each channel whose kernels were cut, the input that stands for the truncation remainder."""
        sizes = self.remainder_sizes
        rows = np.eye(sum(sizes))
        return {i: rows[own] @ self._inputs["u"][0] for i, own in enumerate(spans(sizes)) if sizes[i]}

    def _ends(self, rows: slice | np.ndarray) -> list[np.ndarray | None]:
        """Return the matrices on the far ends of the histories, where constant delays read them."""
        return [None if i in self.varying else c.end[rows] for i, c in enumerate(self.channels)]

    @cached_property
    def z(self) -> Expression:
        """The state: x, and each channel's history, as far back as its delay can reach."""
        blocks, coupled = self.channels, bool(self.lft.algebraic)
        lengths = [Rational(c.delay) if i in self.varying else self.delay(i) for i, c in enumerate(blocks)]
        space = Space(
            self.lft.states,
            lengths,
            [self.undelayed[c.rows, : self.lft.states] for c in blocks],
            1,
            delayed_taps=[self._ends(to.rows) for to in blocks] if coupled else None,
            distributed_taps=[[kernel_of(c, to.rows) for c in blocks] for to in blocks] if coupled else None,
            input_taps={name: [M[c.rows] for c in blocks] for name, (_, M) in self._inputs.items()},
        )
        return space.element("z", **{name: self._inputs[name][0] for name in space.input_taps})

    def _rows(self, letter: str) -> Expression:
        rows, z = self.lft.places(letter), self.z
        kernels = [kernel_of(channel, rows) for channel in self.channels]
        terms = [self.channels[i].end[rows] @ z.at(-self.delay(i), i) for i in self.varying]
        terms += [M[rows] @ signal for name, (signal, M) in self._inputs.items() if name != "e"]
        return sum(
            terms, functional(z.space, self.undelayed[rows, : z.space.states], self._ends(rows), kernels) @ z
        )

    @cached_property
    def rate(self) -> Expression:
        """The time derivative of x."""
        return self._rows("x")

    @cached_property
    def y(self) -> Expression | None:
        """The output, if there is one."""
        return self._rows("y") if self.lft.outputs else None

    @property
    def constraint(self) -> Expression | None:
        """What must vanish because a channel's signal reads a delay that varies; None if none does."""
        if "e" not in self.z.space.input_taps:
            return None
        return self._inputs["e"][0] - stack(*(self.z.at(-self.delay(i), i) for i in self.varying))
