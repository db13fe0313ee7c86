"""Tables of facts, as text and as LaTeX."""

import re
from decimal import ROUND_CEILING, Context
from typing import TypeAlias

import numpy as np
import sympy

_LARGEST_ARRAY, _LONGEST_FORMULA = 64, 800
_ESCAPES = {"\\": "/", "^": "**", "~": "-"}
#: The rows of a table: each name with its value.
Facts: TypeAlias = dict[str, object]


def _shown(value: object) -> object:
    """Replace what is too large to read by a description."""
    if isinstance(value, np.ndarray) and not 0 < value.size <= _LARGEST_ARRAY:
        return f"{'x'.join(map(str, value.shape))} array, largest entry {np.abs(value).max(initial=0):.4g}"
    if isinstance(value, sympy.Basic | sympy.MatrixBase):
        size = sum(1 for part in sympy.flatten([value]) for _ in sympy.preorder_traversal(part))
        if size > _LONGEST_FORMULA:
            shape = "x".join(map(str, value.shape)) + " matrix" if value.is_Matrix else "expression"
            return f"{shape} with {size} parts"
        return value.xreplace({number: sympy.Float(number, 6) for number in value.atoms(sympy.Float)})
    return f"{value:.6g}" if isinstance(value, float | complex) else value


def rounded_up(bound: float, digits: int = 7) -> str:
    """Write an upper bound in `digits` digits, so that the text reads back as a double no smaller.

    The double 0.1 is written 0.1, though it exceeds that decimal by less than half a unit in its last place.
    So this is for bounds that are checked in floating point. The exact checkers round their own.
    """
    return f"{float(Context(digits, ROUND_CEILING).create_decimal(repr(float(bound)))):.{digits}g}"


def as_text(value: object) -> str:
    """Write a value on one line, or an array on several."""
    value = _shown(value)
    if isinstance(value, np.ndarray):
        return np.array2string(value, formatter={"float_kind": "{:.5g}".format}, max_line_width=100)
    if isinstance(value, sympy.MatrixBase):
        return sympy.sstr(value.tolist(), full_prec=False)
    return sympy.sstr(value, full_prec=False) if isinstance(value, sympy.Basic) else str(value)


def as_latex(value: object) -> str:
    """Write a value for math mode."""
    value = _shown(value)
    if isinstance(value, np.ndarray):
        rows = (" & ".join(f"{entry:.5g}" for entry in row) for row in np.atleast_2d(value))
        return r"\begin{bmatrix}" + r" \\ ".join(rows) + r"\end{bmatrix}"
    if isinstance(value, Summary) and hasattr(value, "_latex") and not value._shows_formula():
        value = value._title()
    if hasattr(value, "free_symbols") or hasattr(value, "_latex"):
        return sympy.latex(value)
    words = re.split(r"([_%&#${}<>|])", "".join(_ESCAPES.get(c, c) for c in str(value)))
    signs = {mark: mark if mark in "<>|" else f"\\{mark}" for mark in words[1::2]}
    return "".join(signs[part] if k % 2 else rf"\text{{{part}}}" for k, part in enumerate(words) if part)


class Summary:
    """A base for objects that show themselves as a table of facts, in a terminal and in Jupyter."""

    def _facts(self) -> Facts:
        raise NotImplementedError

    def _title(self) -> str:
        return type(self).__name__

    def __repr__(self) -> str:
        facts = self._facts()
        width = max(map(len, facts), default=0)
        indent = "\n" + " " * (width + 4)
        lines = (
            f"  {name:<{width}}  " + as_text(value).replace("\n", indent) for name, value in facts.items()
        )
        return "\n".join([self._title(), *lines])

    def _shows_formula(self) -> bool:
        """Tell whether Jupyter shows it as `sympy.latex` writes it, in place of its facts."""
        return hasattr(self, "_latex")

    def _brief(self) -> Facts:
        """Return the facts that Jupyter shows."""
        return self._facts()

    def _repr_latex_(self) -> str:
        if self._shows_formula():
            return rf"$\displaystyle {sympy.latex(self)}$"
        rows = r" \\ ".join(f"{as_latex(name)} & {as_latex(value)}" for name, value in self._brief().items())
        title, table = as_latex(self._title()), rf"\begin{{array}}{{ll}} {rows} \end{{array}}"
        return rf"$\displaystyle \begin{{array}}{{l}} {title} \\ \hline {table} \end{{array}}$"
