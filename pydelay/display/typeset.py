"""The base of everything that shows itself as a formula."""

from __future__ import annotations

from pydelay.algebra.blocks.algebra import Blocks
from pydelay.algebra.kernels import arithmetic
from pydelay.algebra.kernels.arithmetic import Kernel
from pydelay.algebra.kernels.protocol import kind_of
from pydelay.display import items
from pydelay.display.sheet import Sheet
from pysos.display import Facts, Summary

#: Jupyter shows a summary of what has more blocks, or more terms in all its kernels' entries.
_MOST_BLOCKS, _MOST_TERMS = 80, 300


def _terms(kernel: Kernel) -> int:
    """Count a kernel's terms, without converting one that is plainly too large."""
    if kind_of(kernel).is_large(kernel):
        return _MOST_TERMS + 1
    value = arithmetic.to_sympy(kernel)
    parts = value.flat() if kind_of(kernel).has_entries else [value]
    return sum(len(part.args) if part.is_Add else 1 for part in parts)


class Typeset(Summary):
    """An operator, an expression, a form or an inequality, which `sympy.latex` writes for a paper."""

    def _write(self, sheet: Sheet) -> None:
        if isinstance(self, items.Statement):
            items.inequality(sheet, self)
        elif isinstance(self, items.Square) and self.domain.delays:
            items.pqrs(sheet, self)
        elif isinstance(self, items.Map):
            items.operator(sheet, self)
        elif isinstance(self, items.Element):
            items.expression(sheet, self)
        elif isinstance(self, items.Function):
            items.history(sheet, self)
        else:
            assert isinstance(self, items.Quadratic)
            items.form(sheet, self)

    def _latex(self, printer: object) -> str:
        self._write(sheet := Sheet())
        return str(sheet)

    def _written_blocks(self) -> Blocks:
        return self._form._blocks if isinstance(self, items.Statement) else getattr(self, "_blocks", {})

    def _shows_formula(self) -> bool:
        kernels = self._written_blocks().values()
        return len(kernels) <= _MOST_BLOCKS and sum(map(_terms, kernels)) <= _MOST_TERMS

    def _brief(self) -> Facts:
        blocks = self._written_blocks()
        facts: Facts = {"from": self.domain, "to": self.codomain} if isinstance(self, items.Map) else {}
        kind = "with unknowns" if any(map(arithmetic.has_unknowns, blocks.values())) else "known"
        return facts | {"blocks": f"{len(blocks)}, {kind}", "in full": "sympy.latex(item)"}
