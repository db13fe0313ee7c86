"""Laying a formula out in lines that fit a page. What is too wide gets a name, and a line of its own."""

from __future__ import annotations

import re
from collections.abc import Sequence

from pydelay.algebra.kernels.scripts import separate_scripts
from pydelay.display.terms import Grid, Terms, bracketed, column, joined, matrix, subscript

#: The width of a line, in letters: about 12 cm at 10 pt.
LINE = 60.0
_INNERMOST = re.compile(r"\\begin\{(?:bmatrix\}|array\}\{c+\})((?:(?!\\begin).)*?)\\end\{\w+\}")
_FRACTION = re.compile(r"\\frac\{((?:[^{}]|\{[^{}]*\})*)\}\{((?:[^{}]|\{[^{}]*\})*)\}")
_SCRIPT = re.compile(r"[_^](\{(?:[^{}]|\{[^{}]*\})*\}|\w)")
_UNSEEN = re.compile(r"\\(?:left|right|d*dot|math[a-z]+|text|operatorname|big|,)|[{}\s]")


def _columns(rows: list[list[str]]) -> float:
    return sum(max(map(width, column)) + 1.8 for column in zip(*rows))


def width(text: str) -> float:
    """Estimate how many letters wide a formula is."""

    def filler(size: float) -> str:
        return "." * round(2 * size)

    while found := _INNERMOST.search(text):
        rows = [row.split("&") for row in found[1].split(r"\\")]
        text = text.replace(found[0], filler(_columns(rows)))
    text = _FRACTION.sub(lambda m: filler(max(width(m[1]), width(m[2])) + 0.5), text)
    text = _SCRIPT.sub(lambda m: filler(0.75 * width(m[1])), text)
    text = re.sub(r"\\[a-zA-Z]+", "x", _UNSEEN.sub("", text.replace(r"\int", "xx")))
    return sum(2.2 if c in "+-=" else 0.5 if c == "." else 1.4 if c.isupper() else 0.9 for c in text)


def wrapped(terms: Terms, room: float = LINE) -> list[str]:
    """Break a sum into lines."""
    lines = [joined(terms[:1])]
    for term in terms[1:]:
        more = joined(["", term])
        if width(lines[-1] + more) > room:
            lines.append(r"\quad" + more)
        else:
            lines[-1] += more
    return lines


class Sheet:
    """The lines of a formula, and below them the definitions of the names that it uses."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self._definitions: list[str] = []
        self._named = 0
        self._stack: list[str] = []

    def equation(self, name: str, terms: Terms) -> list[str]:
        """Return the lines of name = sum."""
        first, *rest = wrapped(terms, LINE - width(name) - 3)
        return [f"{name} = {first}", *rest]

    def named(self, terms: Terms) -> str:
        """Define a new name for a sum."""
        self._named += 1
        variables = [v for v in ("s", r"\theta") if re.search(rf"(?<![\w\\]){re.escape(v)}\b", joined(terms))]
        free = "" if r"\int" in joined(terms) or not variables else f"({', '.join(variables)})"
        name = r"\Phi" + subscript(str(self._named)) + free
        self._definitions += self.equation(name, terms)
        return name

    def vector(self, names: Sequence[str]) -> str:
        """Define xi as a stack of vectors."""
        lines = [r"\xi = \operatorname{col}\big("]
        for k, name in enumerate(names, 1):
            if width(lines[-1] + name) > LINE - 2:
                lines.append(r"\quad ")
            lines[-1] += (name or "1") + (", " if k < len(names) else r"\big)")
        self._definitions += lines
        self._stack = list(names)
        return r"\xi"

    def stack(self, names: Sequence[str]) -> str:
        """Write a stack of vectors, by its name if it has one."""
        return r"\xi" if list(names) == self._stack else column(names)

    def matrix(self, cells: Grid, room: float) -> str:
        """Write a matrix, and name its widest entries until it fits."""
        rows = [[joined(terms) for terms in row] for row in cells]
        sizes = {(i, j): width(text) for i, row in enumerate(rows) for j, text in enumerate(row)}
        chosen = []
        for i, j in sorted(sizes, key=lambda place: -sizes[place]):
            if sizes[i, j] < 7 or _columns(rows) <= room:
                break
            rows[i][j] = r"\Phi_{1}(s)"
            chosen.append((i, j))
        for i, j in sorted(chosen):
            rows[i][j] = self.named(cells[i][j])
        return matrix(rows)

    def sum(self, cells: Grid, room: float = LINE - 10) -> Terms:
        """Write a kernel as a sum: its only cell, or one matrix."""
        return cells[0][0] if len(cells) == len(cells[0]) == 1 else [self.matrix(cells, room)]

    def product(self, before: str, cells: Grid, after: str) -> str:
        """Write a kernel between two factors, as one term that fits a line."""
        room = LINE - 4 - width(before + after)
        terms = self.sum(cells, max(room, LINE - 10) if len(cells[0]) > 4 else room)
        text = bracketed(joined(terms)) if len(terms) > 1 else joined(terms)
        if width(text) > max(room, 8):
            text = self.named(terms)
        sign, text = "-" * text.startswith("-"), text.removeprefix("-")
        is_one = text in ("1", "I") and bool(before or after)
        return sign + " ".join(part for part in (before, "" if is_one else text, after) if part)

    def __str__(self) -> str:
        lines = [separate_scripts(line) for line in (*self.lines, *self._definitions)]
        if len(lines) == 1:
            return lines[0]
        return "\\begin{aligned}\n&" + " \\\\\n&".join(lines) + "\n\\end{aligned}"
