"""Spaces of a vector and its histories."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence, Sized
from typing import Self

import numpy as np
import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key, Owner, Slot, substituted_size
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Kernel, Substitution
from pydelay.algebra.kernels.sizes import Size, as_size, is_symbolic
from pydelay.algebra.operators.arguments import checked_kernel, per_delay
from pydelay.aliases import Delays, Kernels, KernelTable
from pydelay.identities.equality import Domain, decide
from pydelay.symbols import s, theta
from pysos import ModelError
from pysos.aliases import Scalar
from pysos.display import Facts, Summary, as_latex
from pysos.polynomials.matrix import MatrixLike

#: An iterator of delays may be endless, so reading stops here, far beyond any space that fits in memory.
_MOST_DELAYS = 100_000


def _positive(name: str, value: object) -> sympy.Expr:
    try:
        number = sympy.sympify(value, strict=True)
    except sympy.SympifyError:
        number = None
    if isinstance(number, sympy.IndexedBase | sympy.MatrixExpr):
        raise ModelError(f"{name} must be scalars, but {value} has entries: list those that you mean")
    if not isinstance(number, sympy.Expr) or number.is_positive is False or number.has(sympy.nan):
        raise ModelError(f"{name} must be positive numbers or symbols, not {value!r}")
    return sympy.Integer(int(number)) if number.is_Float and float(number).is_integer() else number


def _listed(delays: Delays) -> list[object]:
    """Accept one delay or several. An IndexedBase or a matrix of symbolic size has no last entry."""
    endless = isinstance(delays, sympy.MatrixExpr) and is_symbolic(*delays.shape)
    if endless or isinstance(delays, sympy.IndexedBase) or not np.iterable(delays):
        return [delays]
    listed = list(itertools.islice(delays, _MOST_DELAYS + 1))
    if len(listed) > _MOST_DELAYS:
        raise ModelError(f"delays has more than {_MOST_DELAYS} entries, and perhaps no last one")
    return listed


def _same(a: sympy.Expr, b: sympy.Expr) -> bool:
    if a is b or a == b:
        return True
    return bool(decide(a, b, Domain(positive=(a, b)), 5e-13, search=False).equal)


def _exponent(size: Size) -> str:
    return str(size) if sympy.S(size).is_Atom else f"({size})"


class BaseSpace(Summary):
    """Sizes, delays, a boundary condition and an inner product. `pydelay.Space` adds the elements."""

    def __init__(
        self,
        states: Size,
        delays: Delays = (),
        taps: Sequence[MatrixLike] | None = None,
        weight: Scalar | None = None,
        *,
        delayed_taps: KernelTable = None,
        distributed_taps: KernelTable = None,
        input_taps: Mapping[str, Kernels] | None = None,
    ):
        self.states = as_size("states", states)
        #: How many operators without a name `symbolic_pqrs` has made on this space.
        self._unnamed_operators = 0
        self.delays = tuple(_positive("delays", delay) for delay in _listed(delays))
        if not isinstance(taps, Sized | None):
            raise ModelError(f"taps must be a list with a matrix for each delay, not {taps!r}")
        if taps is not None and len(taps) != len(self.delays):
            raise ModelError(f"taps has {len(taps)} entries, but delays has {len(self.delays)}")
        full = [arithmetic.identity(self.states)] * len(self.delays)
        self.taps = tuple(full if taps is None else (arithmetic.as_kernel("taps", tap) for tap in taps))
        if any(tap.shape[1] != self.states or not tap.shape[0] for tap in self.taps):
            raise ModelError(f"taps must have {self.states} columns and at least one row each")
        self.sizes = tuple(tap.shape[0] for tap in self.taps)
        numeric = all(delay.is_number for delay in self.delays)
        longest = max(self.delays, default=1) if numeric else self.delays[-1]
        self.weight = _positive("weight", longest if weight is None else weight)
        self.delayed_taps = self._table("delayed_taps", delayed_taps)
        self.distributed_taps = self._table("distributed_taps", distributed_taps, s)
        if not isinstance(input_taps, Mapping | None):
            raise ModelError("input_taps must map each input's name to a list with a matrix for each delay")
        inputs = {name: self._input(name, given) for name, given in (input_taps or {}).items()}
        self.input_taps = {name: taps for name, taps in inputs.items() if taps}
        for name, values in (("delays", self.delays), ("weight", [self.weight]), ("taps", self.taps)):
            for value in values:
                arithmetic.require_fixed(name, value)

    def _table(
        self, name: str, given: KernelTable, *variables: sympy.Symbol
    ) -> tuple[tuple[Kernel, ...], ...]:
        """Read a matrix for each pair of channels; the table is empty if all are zero."""
        count = len(self.sizes)
        table = tuple(
            tuple(
                checked_kernel(f"{name}[{i}][{j}]", entry, (self.sizes[i], self.sizes[j]), variables)
                for j, entry in enumerate(per_delay(f"{name}[{i}]", row, count))
            )
            for i, row in enumerate(() if given is None else per_delay(name, given, count))
        )
        for row in table:
            for entry in row:
                arithmetic.require_fixed(name, arithmetic.at(entry, s, 0))
        return () if all(arithmetic.is_empty(entry) for row in table for entry in row) else table

    def _input(self, name: str, given: Kernels) -> tuple[Kernel, ...]:
        label = f"input_taps[{name!r}]"
        if not isinstance(name, str) or not name.isidentifier() or name in ("name", "self"):
            raise ModelError(f"{label} needs a name that can be a keyword of element()")
        entries = per_delay(label, given, len(self.sizes))
        read = [arithmetic.as_kernel(label, entry) for entry in entries if entry is not None]
        if not (read := [kernel for kernel in read if not arithmetic.is_empty(kernel)]):
            return ()
        taps = tuple(
            checked_kernel(f"{label}[{i}]", entry, (size, read[0].shape[1]))
            for i, (entry, size) in enumerate(zip(entries, self.sizes))
        )
        for tap in taps:
            arithmetic.require_fixed(label, tap)
        return taps

    def _boundary(self, now: Slot) -> Blocks:
        """Return the row that gives phi_i(0) while every input is zero."""
        i, owner = now.channel, now.owner
        row = {Key(now, self._x(owner)): self.taps[i]}
        for j, tap in enumerate(self.delayed_taps[i] if self.delayed_taps else ()):
            row[Key(now, self._channel(j, "end", owner))] = tap
        for j, tap in enumerate(self.distributed_taps[i] if self.distributed_taps else ()):
            row[Key(now, self._channel(j, owner=owner))] = arithmetic.renamed(tap, {s: theta})
        return algebra.collect(row.items())

    @property
    def _is_plain(self) -> bool:
        """Whether the boundary condition is the paper's, phi_i(0) = E_i x."""
        return not (self.delayed_taps or self.distributed_taps or self.input_taps)

    def _require_plain(self, subject: str) -> None:
        if not self._is_plain:
            raise ModelError(
                f"{subject} needs a space with phi_i(0) = E_i x, but this one has other taps too"
            )

    def _substituted(self, substitute: Substitution | None) -> Self:
        if substitute is None:
            return self

        def each(values: Sequence[Kernel | sympy.Expr]) -> list[Kernel | sympy.Expr]:
            return [substitute(value) for value in values]

        return type(self)(
            substituted_size(self.states, substitute),
            each(self.delays),
            each(self.taps),
            substitute(self.weight),
            delayed_taps=[each(row) for row in self.delayed_taps] or None,
            distributed_taps=[each(row) for row in self.distributed_taps] or None,
            input_taps={name: each(taps) for name, taps in self.input_taps.items()},
        )

    def _all_taps(self) -> dict[tuple[str, int, int], Kernel]:
        tables = {"": (self.taps,), "end": self.delayed_taps, "history": self.distributed_taps}
        tables |= {f"input {name}": (taps,) for name, taps in self.input_taps.items()}
        return {
            (n, i, j): tap for n, t in tables.items() for i, row in enumerate(t) for j, tap in enumerate(row)
        }

    def _x(self, owner: Owner | None = None) -> Slot:
        return Slot("x", owner=owner, size=self.states)

    def _channel(self, i: int, kind: str = "history", owner: Owner | None = None) -> Slot:
        return Slot(kind, i, 0, owner, self.sizes[i], self.delays[i])

    def _slots(self, owner: Owner | None = None) -> list[Slot]:
        return [self._x(owner), *(self._channel(i, owner=owner) for i in range(len(self.delays)))]

    def _matches(self, other: BaseSpace) -> bool:
        if self is other:
            return True
        alike = (self.states, self.sizes) == (other.states, other.sizes)
        alike = alike and all(map(_same, (self.weight, *self.delays), (other.weight, *other.delays)))
        ours, theirs = self._all_taps(), other._all_taps()
        if not alike or {k: a.shape for k, a in ours.items()} != {k: b.shape for k, b in theirs.items()}:
            return False
        return all(tap is theirs[key] or arithmetic.agree(tap, theirs[key]) for key, tap in ours.items())

    def _require(self, other: BaseSpace, action: str) -> None:
        if not self._matches(other):
            detail = ": their taps differ" if str(self) == str(other) else ""
            raise ModelError(f"cannot {action} {self} and {other}{detail}")

    def __str__(self) -> str:
        histories = "".join(
            f" x L2^{_exponent(size)}[-{sympy.sstr(delay, full_prec=False)}, 0]"
            for size, delay in zip(self.sizes, self.delays)
        )
        weight = "" if self.weight == 1 else f" (weight {sympy.sstr(self.weight, full_prec=False)})"
        return f"R^{_exponent(self.states)}{histories}{weight}"

    def _latex(self, printer: object) -> str:
        histories = "".join(
            rf" \times L_2^{{{sympy.latex(size)}}}[{as_latex(-delay)}, 0]"
            for size, delay in zip(self.sizes, self.delays)
        )
        weight = "" if self.weight == 1 else rf"\text{{, weight }} {as_latex(self.weight)}"
        return rf"\mathbb{{R}}^{{{sympy.latex(self.states)}}}{histories}{weight}"

    def _facts(self) -> Facts:
        return {
            "states": self.states,
            "delays": sympy.Tuple(*self.delays),
            "sizes": self.sizes,
            "weight": self.weight,
        }
