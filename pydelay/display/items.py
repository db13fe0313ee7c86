"""The formula of each kind of item. The protocols say what display reads of it."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Protocol, runtime_checkable

import sympy

from pydelay.algebra.blocks import algebra
from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.blocks.slots import Key, Slot
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.aliases import Multiplier
from pydelay.display import formulas
from pydelay.display.formulas import Names
from pydelay.display.sheet import LINE, Sheet, width, wrapped
from pydelay.display.terms import Exact, Terms, column, grid, joined, multiple, scalar, subscript
from pysos import PolyMatrix

#: Letters for the matrices of a PQRS operator: the first set that its kernels leave free.
_LETTERS = (("P", "Q", "S", "R"), ("D", "E", "F", "G"), tuple(rf"\mathsf{{{c}}}" for c in "PQSR"))


class Space(Protocol):
    """A vector and its histories."""

    delays: tuple[sympy.Expr, ...]

    def _slots(self) -> list[Slot]: ...


@runtime_checkable
class Map(Protocol):
    """An operator."""

    _blocks: Blocks
    domain: Space
    codomain: Space


@runtime_checkable
class Square(Map, Protocol):
    """A PQRS operator."""

    def _kernels(self, name: str) -> list[Kernel]: ...
    def _table(self) -> list[list[Kernel]]: ...
    def _block(self, key: Key) -> Kernel: ...


@runtime_checkable
class Element(Protocol):
    """An expression."""

    _blocks: Blocks
    space: Space


@runtime_checkable
class Function(Protocol):
    """A history."""

    _blocks: Blocks
    _slot: Slot


@runtime_checkable
class Quadratic(Protocol):
    """A form."""

    _blocks: Blocks
    _reduced: Blocks
    _is_affine: bool


class Region(Protocol):
    """A set of parameters."""

    def described(self) -> tuple[Mapping[sympy.Symbol, tuple[sympy.Expr, sympy.Expr]], list[sympy.Expr]]:
        """Return its box, and its other conditions."""


@runtime_checkable
class Statement(Protocol):
    """An inequality."""

    _form: Quadratic
    _sign: int
    _margin: Multiplier
    _norm: Quadratic | None
    _restriction: Element | None
    _region: Region
    _is_plain: bool

    def _arguments(self) -> list[Slot]: ...


def _rows(sheet: Sheet, blocks: Blocks, outs: Sequence[Slot], names: Names, room: float = LINE) -> Terms:
    return sheet.sum([[formulas.row(sheet, blocks, out, names)] for out in outs], room)


def operator(sheet: Sheet, item: Map) -> None:
    """Write what an operator makes of (x, phi)."""
    names = Names((), len(item.domain.delays))
    argument = column([names.function(slot) for slot in item.domain._slots()])
    first, *rest = wrapped(_rows(sheet, item._blocks, item.codomain._slots(), names, LINE - 8), LINE - 8)
    sheet.lines += [rf"{argument} \mapsto {first}", *rest]


def _matrices(item: Square, letters: Sequence[str]) -> dict[str, Exact]:
    P, Q, S, R = letters
    x, *histories = item.domain._slots()
    marks = [str(i + 1) * (len(histories) > 1) for i in range(len(histories))]

    def name(letter: str, mark: str, variables: str = "s") -> str:
        return letter + subscript(mark) + f"({variables})"

    found = {P: item._block(Key(x, x))}
    upper, lower = (item._kernels(part) for part in ("Q", "Q_adjoint"))
    found |= {name(Q, i): kernel for i, kernel in zip(marks, upper)}
    keys = [Key(slot, x) for slot in histories]
    above, below = ({key: kernel.T for key, kernel in zip(keys, part)} for part in (upper, lower))
    if algebra.differences(above, below):
        found |= {name(rf"\tilde{{{Q}}}", i): kernel for i, kernel in zip(marks, lower)}
    found |= {name(S, i): kernel for i, kernel in zip(marks, item._kernels("S"))}
    comma = "," * (len(marks) > 9)
    for i, line in zip(marks, item._table()):
        found |= {name(R, i + comma + j, r"s, \theta"): kernel for j, kernel in zip(marks, line)}
    return {label: arithmetic.to_sympy(kernel) for label, kernel in found.items()}


def _is_symmetric(value: Exact) -> bool:
    return grid(value) == grid(arithmetic.to_sympy(arithmetic.as_kernel("P", value).T))


def pqrs(sheet: Sheet, item: Square) -> None:
    """Write the paper's symbol for a PQRS operator, and each matrix that is not just its own name."""
    values = list(_matrices(item, _LETTERS[0]).values())
    tables = [formulas.table([[v]], k == 0 and _is_symmetric(v)) for k, v in enumerate(values)]
    tables = [cells if any(c and c != ["*"] for line in cells for c in line) else [[[]]] for cells in tables]
    for letters in _LETTERS:
        listed = {n: cells for n, cells in zip(_matrices(item, letters), tables) if cells != [[[n]]]}
        text = " ".join(joined(terms) for cells in listed.values() for line in cells for terms in line)
        heads = (re.escape(name.partition("(")[0]) for name in listed)
        if not re.search(rf"(?<![\w\\])({'|'.join(heads)})(?![\w])", text):
            break
    P, Q, S, R = letters
    i, j = ("_i", "_{ij}") if len(item.domain.delays) > 1 else ("", "")
    lower = rf", \tilde{{{Q}}}{i}" * any(name.startswith(r"\tilde") for name in listed)
    title = rf"\mathcal{{P}}_{{\{{{P}, {Q}{i}{lower}, {S}{i}, {R}{j}\}}}}"
    sheet.lines.append(rf"{title} \text{{ on }} {sympy.latex(item.domain)}")
    for name, cells in listed.items():
        sheet.lines += sheet.equation(name, sheet.sum(cells, LINE - 3 - width(name)))


def expression(sheet: Sheet, item: Element) -> None:
    """Write an expression's vector, above its histories."""
    blocks = formulas.in_time(item._blocks)
    sheet.lines += wrapped(_rows(sheet, blocks, item.space._slots(), Names(key.source for key in blocks)))


def history(sheet: Sheet, item: Function) -> None:
    """Write a function of s, with its interval."""
    slot, names = item._slot, Names(key.source for key in item._blocks)
    sheet.lines += wrapped(formulas.row(sheet, item._blocks, slot, names))
    _beside(sheet, rf"s \in [{scalar(slot.start)}, {scalar(slot.stop)}]", r", \quad ")


def form(sheet: Sheet, item: Quadratic) -> None:
    """Write a form, after integration by parts."""
    sheet.lines += wrapped(formulas.quadratic(sheet, item._reduced))


def _beside(sheet: Sheet, text: str, gap: str = " ") -> None:
    """Add to the last line, or start another."""
    if width(sheet.lines[-1] + gap + text) > LINE:
        sheet.lines.append(rf"\quad {text}")
    else:
        sheet.lines[-1] += gap + text


def _relation(item: Statement, names: Names) -> str:
    """Write the right side. With derivatives, inner points or parameters, a margin only means strictness."""
    margin = PolyMatrix(item._margin * item._sign).to_sympy()
    relation = r"\ge" if item._sign > 0 else r"\le"
    if margin.is_zero or item._form._is_affine or (not item._is_plain and (margin * item._sign).is_negative):
        return f"{relation} {scalar(margin)}"
    if not item._is_plain:
        return "> 0" if item._sign > 0 else "< 0"
    listed = [names.function(a) if a.is_function else names(a) for a in item._arguments()]
    arguments = listed[0] if len(listed) == 1 else f"({', '.join(listed)})"
    norm = rf"\|{arguments}\|" + "_Z" * (item._norm is not None) + "^2"
    return f"{relation} {multiple(margin, norm)}"


def _decimal(value: sympy.Expr) -> sympy.Expr:
    """Write as floats the fractions that a float or a short decimal equals exactly."""
    return value.xreplace(
        {x: sympy.Float(x) for x in value.atoms(sympy.Rational) if x.q > 1 and 2**60 * 1000 % x.q == 0}
    )


def _condition(nonnegative: sympy.Expr) -> str:
    """Write a polynomial's negative terms on the left, and the others on the right."""
    less = -sympy.Add(*(term for term in sympy.Add.make_args(nonnegative) if term.could_extract_minus_sign()))
    return rf"{scalar(_decimal(less))} \le {scalar(_decimal(nonnegative + less))}"


def inequality(sheet: Sheet, item: Statement) -> None:
    """Write an inequality, where it is claimed, and its set."""
    form(sheet, item._form)
    names = Names(slot for key in item._form._reduced for slot in key[:2])
    _beside(sheet, _relation(item, names))
    if (zero := item._restriction) is not None:
        first, *rest = wrapped(_rows(sheet, formulas.in_time(zero._blocks), zero.space._slots(), names))
        sheet.lines += [rf"\text{{where }} {first}", *rest]
        sheet.lines[-1] += " = 0"
    box, others = item._region.described()
    ranges = [rf"{scalar(p)} \in [{scalar(_decimal(a))}, {scalar(_decimal(b))}]" for p, (a, b) in box.items()]
    if conditions := [*ranges, *map(_condition, others)]:
        sheet.lines.append(r"\text{for all } " + r",\; ".join(conditions))
