"""The text format that Octave's `save` writes by default."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pydelay.files.limits import Quota, require_shallow
from pydelay.files.variables import (
    Variable,
    cell_members,
    dense,
    not_a_matrix,
    object_members,
    reading,
    struct_members,
    structs,
    without_repeats,
)

_KIND = "text file of Octave's"
_START = re.compile(r"^[#%] name: (.*)\n[#%] type: (?:global )?(.*)$", re.MULTILINE)
_FACT = re.compile(r"^[#%] (\w+): *(.*)$", re.MULTILINE)
_COMMENT = re.compile(r"^[#%].*$", re.MULTILINE)
_ROWS_OF_TEXT = re.compile(r"\n[#%] elements: (\d+) *")
_ROW_OF_TEXT = re.compile(r"\n[#%] length: (\d+) *\n")
_END_OF_TEXT = re.compile(r"\n\s*(?:[#%] name: |\Z)")
_NUMBERS = re.compile(r"(?:(?:float|u?int\d+|bool) )?(?:scalar|matrix)|bool")
#: The types whose "length" counts the variables that follow and belong to them.
_WITH_FIELDS = ("scalar struct", "struct", "class", "function handle")


class _Record(NamedTuple):
    name: str
    kind: str
    body: str
    parts: list[_Record]

    def facts(self) -> dict[str, str]:
        return dict(_FACT.findall(self.body))

    def numbers(self) -> tuple[tuple[int, ...], np.ndarray]:
        """Return the declared shape, and the numbers after it."""
        facts = self.facts()
        values = np.array(_COMMENT.sub("", self.body).replace("NA", "nan").split(), dtype=float)
        if "ndims" in facts:
            count = int(facts["ndims"])
            return tuple(map(int, values[:count])), values[count:]
        return (int(facts.get("rows", 1)), int(facts.get("columns", 1))), values


def _records(text: str) -> Iterator[_Record]:
    """Cut the text at each variable's heading, but not at one that stands inside a string."""
    start = _START.search(text)
    while start:
        at, kind = start.end(), start[2].strip()
        if kind.endswith("string") and (rows := _ROWS_OF_TEXT.match(text, at)):
            at = rows.end()
            while row := _ROW_OF_TEXT.match(text, at):
                at = row.end() + int(row[1])
            # An editor that changed the encoding has spoilt the lengths, which must not hide a variable.
            if not _END_OF_TEXT.match(text, at):
                at = start.end()
        following = _START.search(text, at)
        body = text[start.end() : following.start() if following else None]
        if not following and not body.strip():
            # Octave stops here at an object that it cannot save, and writes none of the later variables.
            raise ValueError(f"it is cut short at {start[1].strip()[:63]}, so variables may be missing")
        yield _Record(start[1].strip(), kind, body, [])
        start = following


def _gathered(record: _Record, rest: Iterator[_Record], depth: int) -> _Record:
    """Give a cell array or a struct the records that belong to it."""
    require_shallow(depth)
    count = int(record.facts().get("length", 0)) if record.kind in _WITH_FIELDS else 0
    for _ in range(math.prod(record.numbers()[0]) if record.kind == "cell" else count):
        if (part := next(rest, None)) is None:
            raise ValueError(f"{record.name} is cut short")
        record.parts.append(_gathered(part, rest, depth + 1))
    return record


def _range(values: np.ndarray, quota: Quota) -> np.ndarray:
    first, last, step = values.tolist()
    count = max(0, math.floor((last - first) / step * (1 + 1e-15)) + 1) if step else int(last)
    quota.take([count])
    return first + step * np.arange(count)[None]


def _matrix(record: _Record, quota: Quota) -> np.ndarray:
    kind, facts = record.kind.removeprefix("float "), record.facts()
    is_sparse, is_range = kind in ("sparse matrix", "sparse bool matrix"), kind in ("range", "double_range")
    if not (
        is_sparse or is_range or _NUMBERS.fullmatch(kind) or kind in ("diagonal matrix", "permutation matrix")
    ):
        raise not_a_matrix(f"Octave's type {kind[:40]!r}")
    shape, values = record.numbers()
    if is_range:
        return _range(values, quota)
    if kind == "permutation matrix":
        quota.take([size := int(facts["size"]), size])
        rows = np.eye(size)[values.astype(int).reshape(size) - 1]
        return rows.T if facts["orient"] == "c" else rows
    quota.take(shape)
    if is_sparse:
        i, j, entries = values.reshape(int(facts["nnz"]), 3).T
        return dense(sparse.coo_array((entries, (i.astype(int) - 1, j.astype(int) - 1)), shape))
    if kind == "diagonal matrix":
        matrix = np.zeros(shape)
        matrix[np.diag_indices(min(shape))] = values.reshape(min(shape))
        return matrix
    return values.reshape(shape, order="F" if "ndims" in facts else "C")


def _value(record: _Record, quota: Quota) -> object:
    if record.kind == "cell":
        return [_value(part, quota) for part in record.parts] or None
    if record.kind == "scalar struct":
        return {part.name: _value(part, quota) for part in record.parts}
    if record.kind == "struct":
        return structs({part.name: [_value(cell, quota) for cell in part.parts] for part in record.parts})
    if record.kind.startswith("null_"):
        return None
    if record.kind.endswith("string"):
        return _COMMENT.sub("", record.body).strip() or None
    return matrix if (matrix := _matrix(record, quota)).size else None


def _read(record: _Record, quota: Quota) -> object:
    with reading(_KIND):
        return _value(record, quota)


def _members(record: _Record, quota: Quota) -> dict[str, Variable]:
    with reading(_KIND):
        if record.kind == "cell":
            return cell_members(_variable(part, quota) for part in record.parts)
        if record.kind == "scalar struct":
            return without_repeats((part.name, _variable(part, quota)) for part in record.parts)
        if record.kind == "struct":
            return struct_members(
                {part.name: [_variable(cell, quota) for cell in part.parts] for part in record.parts}
            )
        return object_members(record.facts().get("classname", "").strip()) if record.kind == "class" else {}


def _variable(record: _Record, quota: Quota) -> Variable:
    return Variable(partial(_read, record, quota), "struct" in record.kind, partial(_members, record, quota))


def variables(text: str) -> dict[str, Variable]:
    """Return the variables of a file, whose text has one character for each byte that Octave wrote."""
    records, quota = _records(text.replace("\r\n", "\n").replace("\r", "\n")), Quota()
    with reading(_KIND):
        return without_repeats(
            (record.name, _variable(_gathered(record, records, 0), quota)) for record in records
        )
