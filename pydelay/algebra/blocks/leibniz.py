"""The time derivative of a form along a motion, by Leibniz's rule."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import sympy

from pydelay.algebra.blocks import algebra, windows
from pydelay.algebra.blocks.algebra import Blocks, Pairs
from pydelay.algebra.blocks.by_parts import by_parts, from_integral, total_derivative
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic, parameters
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.symbols import require_no_namesake
from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.polynomials.unknowns import Unknown

_TIME = ("t", "time")


@dataclass(frozen=True)
class Flow:
    """The motion: a row of blocks for each vector's rate, and the rate of each parameter that varies.

    A history at a fixed s changes at the rate of its own derivative.
    """

    vectors: Mapping[Slot, Blocks]
    rates: Mapping[sympy.Symbol, sympy.Expr]
    #: The symbols in the delays of the spaces, which are constant unless they have a rate.
    delays: frozenset[sympy.Symbol] = frozenset()

    def _require_rates(self, kernel: Kernel) -> None:
        """Require a rate for a symbol that is named like the time."""
        require_no_namesake("rates", self.rates, parameters.symbols(kernel))
        for p in sorted(self._unlisted(kernel), key=str):
            if str(p) in _TIME:
                raise ModelError(
                    f"V depends on {p}, which may be the time or vary with it: give its rate, "
                    f"as in rates={{{p}: 1}} for the time, or 0 if it is constant"
                )

    def _unlisted(self, kernel: Kernel) -> set[sympy.Symbol]:
        symbols = parameters.symbols(kernel) - {s, theta, *self.rates, *self.delays}
        return {p for p in symbols if not isinstance(p, Unknown)}

    def constant_arguments(self, form: Blocks) -> set[sympy.Symbol]:
        """Return the arguments of unknown functions that are taken as constant, for lack of a rate."""
        return {p for k in form.values() for p in self._unlisted(k) & parameters.function_arguments(k)}

    def _rate(self, lag: sympy.Expr) -> sympy.Expr:
        require_no_namesake("rates", self.rates, lag.free_symbols)
        return sympy.Add(*(lag.diff(p) * rate for p, rate in self.rates.items() if lag.has(p)))

    def _speed(self, slot: Slot, variable: sympy.Symbol) -> sympy.Expr:
        """Return the rate of the time at which a history is read, at a fixed value of s or theta."""
        if slot.is_function and not slot.unit:
            return sympy.S.One
        return 1 - self._rate(slot.lags[0]) + self._rate(slot.length) * variable

    def _explicit(self, key: Key, kernel: Kernel) -> Pairs:
        """Differentiate a kernel through its parameters, by the chain rule."""
        self._require_rates(kernel)
        for p in parameters.symbols(kernel) & self.rates.keys():
            yield key, arithmetic.scaled(self.rates[p], parameters.partial(kernel, p))

    def _moving_ends(self, key: Key, kernel: Kernel) -> Pairs:
        """Yield the boundary terms of Leibniz's rule, for limits of integration that vary."""
        out, source, local = key
        for sign, value, place in windows.ends(source) if source.is_function and not source.unit else ():
            if (rate := self._rate(value.lags[0])) != 0:
                first, edge = (
                    out.value(value.lags[0]) if local else out,
                    arithmetic.at(kernel, s if local else theta, place),
                )
                yield Key(first, value), arithmetic.scaled(-sign * rate, edge)

    def _second(self, key: Key, kernel: Kernel) -> Pairs:
        """Differentiate the second slot of a block that is not local."""
        out, source, _ = key
        if source.kind != "x":
            ahead = source.but(order=source.order + 1)
            yield Key(out, ahead), arithmetic.scaled(self._speed(source, theta), kernel)
            yield from self._moving_ends(key, kernel)
        elif source in self.vectors:
            yield from (
                (Key(out, k.source), arithmetic.times(kernel, row)) for k, row in self.vectors[source].items()
            )
        elif source.owner is not None and source.owner.name:
            raise ModelError(
                f"the derivative needs the rate of {source.owner.name!r}, which V reads, or whose history it "
                "differentiates: list it among the variables, with its rate, or filter it into the state"
            )

    def _local(self, key: Key, kernel: Kernel) -> Pairs:
        """Differentiate both functions of a pointwise block, and integrate by parts where possible."""
        even = windows.by_variable(kernel, key.out)
        speed = self._speed(key.out, s)
        if even is not None:
            yield from total_derivative(key, arithmetic.scaled(speed, even))
        else:
            out, source, _ = key
            for pair in (out.but(order=out.order + 1), source), (out, source.but(order=source.order + 1)):
                yield Key(*pair, True), arithmetic.scaled(speed, kernel)
        yield from self._moving_ends(key, kernel)

    def _without_now(self, key: Key, kernel: Kernel) -> Pairs:
        """Replace a derivative at s = 0, in the second slot, by the rate of the boundary condition."""
        now = key.source
        if now.kind != "now":
            yield key, kernel
            return
        assert now.owner is not None
        row = now.owner._boundary(now.but(order=0))
        for _ in range(now.order):
            row = self.rate_of_vector(row)
        yield from ((Key(key.out, k.source), arithmetic.times(kernel, tap)) for k, tap in row.items())

    def rate_of_vector(self, row: Blocks) -> Blocks:
        """Return the blocks of the time derivative of a vector expression."""
        row = algebra.collect(p for b in row.items() for p in (*self._explicit(*b), *self._second(*b)))
        row = algebra.collect(pair for block in row.items() for pair in from_integral(*block))
        return algebra.collect(pair for block in row.items() for pair in self._without_now(*block))

    def derivative(self, form: Blocks) -> Blocks:
        """Return the blocks of the time derivative of a form."""
        pairs: list[tuple[Key, Kernel]] = []
        for key, kernel in form.items():
            pairs += self._explicit(key, kernel)
            if key.local:
                pairs += self._local(key, kernel)
            else:
                pairs += self._second(key, kernel)
                pairs += (algebra.flipped(*block) for block in self._second(*algebra.flipped(key, kernel)))
        blocks = by_parts(algebra.collect(pairs))
        for _ in range(2):
            blocks = algebra.transposed(
                algebra.collect(p for b in blocks.items() for p in self._without_now(*b))
            )
        return blocks
