"""MATLAB's .mat files of versions 4 to 7."""

from __future__ import annotations

import io
import os
import struct
import zlib
from collections.abc import Iterator
from functools import partial
from itertools import islice

import numpy as np
from scipy import sparse
from scipy.io import loadmat, savemat

from pydelay.files.limits import LARGEST_SEARCH, LARGEST_SYSTEM, Quota, require_shallow, unpacks_too_far
from pydelay.files.variables import (
    SAVE_AGAIN,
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
from pydelay.systems.layout import PER_DELAY
from pysos import ModelError
from pysos.files import replacing

#: How many levels of lists stand above the matrices of a key.
_LEVELS = dict.fromkeys((*PER_DELAY, "A_distributed", "coefficients", "delayed"), 1) | {"distributed": 2}
#: The format's codes for the types of elements, and then for the classes of arrays.
_MATRIX, _COMPRESSED, _LARGEST_TYPE = 14, 15, 18
_CELL, _STRUCT, _OBJECT, _SPARSE, _LAST_NUMERIC, _OPAQUE = 1, 2, 3, 5, 15, 17
#: The bytes of a file's header, and those of an element that are unpacked to find its name.
_HEADER, _ENOUGH_FOR_A_NAME = 128, 1024
#: The bytes of each type of number in version 4.
_WIDTHS = 8, 4, 4, 2, 2, 1
_KIND = ".mat file of version 4 to 7"


def _elements(data: bytes | memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    data, at = memoryview(data), 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        kind, size, start = (kind & 0xFFFF, kind >> 16, at + 4) if kind >> 16 else (kind, size, at + 8)
        if not 0 < kind <= _LARGEST_TYPE or kind in (8, 10, 11) or start + size > len(data):
            raise ModelError(f"the .mat file is damaged or cut short; {SAVE_AGAIN}")
        yield kind, data[start : start + size]
        at = start + size + (0 if kind == _COMPRESSED else -(start + size) % 8)


def _class(flags: memoryview, order: str) -> int:
    return struct.unpack_from(order + "I", flags)[0] & 0xFF


def _measure(data: bytes | memoryview, order: str, depth: int, quota: Quota) -> None:
    """Walk the elements of a version 5 file within the limits, before anything is built from them."""
    require_shallow(depth)
    for kind, content in _elements(data, order):
        if kind == _COMPRESSED:
            if depth:
                raise ModelError("the .mat file is damaged: it is compressed twice")
            unpacked = zlib.decompressobj().decompress(content, LARGEST_SYSTEM + 1)
            if len(unpacked) > LARGEST_SYSTEM:
                raise unpacks_too_far()
            _measure(unpacked, order, depth + 1, quota)
        elif kind == _MATRIX and content:
            parts = _elements(content, order)
            if (sort := _class(next(parts)[1], order)) > _LAST_NUMERIC:
                raise not_a_matrix("a MATLAB object or function")
            quota.take(np.frombuffer(next(parts)[1], order + "i4"))
            # A full matrix ends with its real and imaginary parts. scipy would take indices for them.
            if sort > _SPARSE and len(list(islice(parts, 4))) > 3:
                raise ModelError(
                    "it is a sparse matrix marked as a full one, as Octave saves sparse logical ones; "
                    "convert it with double() or full(), and save it again"
                )
            _measure(content, order, depth + 1, quota)


def _plain(value: np.ndarray | sparse.spmatrix | None, quota: Quota) -> object:
    """Turn cells into lists, structs into dictionaries, and what is empty into None."""
    if not isinstance(value, np.ndarray):
        if value is None:
            return None
        quota.take(value.shape)
        value = dense(value)
    if not value.size:
        return None
    if value.dtype.names:
        return structs({key: [_plain(v, quota) for v in value[key].ravel("F")] for key in value.dtype.names})
    return [_plain(cell, quota) for cell in value.ravel("F")] if value.dtype == object else value


def _text(content: memoryview) -> str:
    return bytes(content).split(b"\0")[0].decode("latin-1")


class _File:
    """A file of version 5 to 7. Each variable and each field is read alone, whatever the others hold."""

    def __init__(self, header: bytes) -> None:
        self._header, self.order = header, "<" if header[126:] == b"IM" else ">"
        self._declared, self._built, self._searched = Quota(), Quota(), Quota(LARGEST_SEARCH)

    def named(self, kind: int, content: memoryview) -> tuple[str, Variable]:
        """Return the name of an element, which is empty inside a struct or a cell array, and its variable."""
        if not content:
            return "", Variable(lambda: None)
        is_packed = kind == _COMPRESSED
        start = zlib.decompressobj().decompress(content, _ENOUGH_FOR_A_NAME)[8:] if is_packed else content
        parts = _elements(start, self.order)
        if (sort := _class(next(parts)[1], self.order)) != _OPAQUE:
            next(parts)
        name = _text(next(parts)[1])
        read = partial(self._read, kind, content, name)
        if sort in (_CELL, _STRUCT):
            return name, Variable(read, sort == _STRUCT, partial(self._members, kind, content))
        if sort in (_OBJECT, _OPAQUE):
            # An opaque object names its type system before its class.
            class_name = _text(next(islice(parts, sort == _OPAQUE, None))[1])
            return name, Variable(read, False, partial(object_members, class_name))
        return name, Variable(read)

    def _read(self, kind: int, content: memoryview, name: str) -> object:
        with reading(_KIND):
            if len(content) > LARGEST_SYSTEM:
                raise unpacks_too_far()
            element = struct.pack(self.order + "II", kind, len(content)) + content
            _measure(element, self.order, 0, self._declared)
            if name:
                return _plain(loadmat(io.BytesIO(self._header + element))[name], self._built)
            # scipy reads only what has a name, so this becomes the entry of a 1x1 cell array "c".
            start = struct.pack(self.order + "10I8s", 6, 8, _CELL, 0, 5, 8, 1, 1, 1, 1, b"c")
            cell = struct.pack(self.order + "II", _MATRIX, len(start) + len(element)) + start + element
            return _plain(loadmat(io.BytesIO(self._header + cell))["c"][0, 0], self._built)

    def _entry(self, element: tuple[int, memoryview]) -> Variable:
        self._searched.take(())
        if element[0] != _MATRIX:
            raise ValueError("an entry of a struct or a cell array is no matrix")
        return self.named(*element)[1]

    def _members(self, kind: int, content: memoryview) -> dict[str, Variable]:
        with reading(_KIND):
            if kind == _COMPRESSED:
                content = memoryview(self._searched.take_bytes(content))[8:]
            parts = _elements(content, self.order)
            (_, flags), _, _ = islice(parts, 3)
            if _class(flags, self.order) == _CELL:
                return cell_members(map(self._entry, parts))
            (width,), packed = struct.unpack(self.order + "i", next(parts)[1]), next(parts)[1]
            names = [_text(packed[at : at + width]) for at in range(0, len(packed), max(width, 1))]
            values = list(map(self._entry, parts))
            return struct_members(
                without_repeats((name, values[i :: len(names)]) for i, name in enumerate(names))
            )


def _read_version_4(data: bytes, quota: Quota) -> object:
    with reading(_KIND):
        (value,) = loadmat(io.BytesIO(data)).values()
        return _plain(value, quota)


def _version_4(data: bytes, quota: Quota) -> Iterator[tuple[str, Variable]]:
    """Cut a file of version 4 into its variables. scipy would only warn of numbers that it cannot read."""
    order, at = "<" if 0 <= struct.unpack_from("<i", data)[0] < 5000 else ">", 0
    while at < len(data):
        code, rows, columns, is_complex, length = struct.unpack_from(order + "5I", data, at)
        if code >= 2000 or code // 10 % 100 >= len(_WIDTHS):
            raise ValueError("its numbers are not in the IEEE format")
        copies = 2 if is_complex == 1 and code % 10 != 2 else 1
        end = at + 20 + length + rows * columns * copies * _WIDTHS[code // 10 % 100]
        if end > len(data):
            raise ValueError("it is cut short")
        name = data[at + 20 : at + 20 + length].strip(b"\0").decode("latin-1")
        yield name, Variable(partial(_read_version_4, data[at:end], quota))
        at = end


def variables(data: bytes) -> dict[str, Variable]:
    """Return the variables of a file."""
    with reading(_KIND):
        if data[126:_HEADER] not in (b"IM", b"MI"):
            return without_repeats(_version_4(data, Quota()))
        file = _File(data[:_HEADER])
        found = (file.named(*element) for element in _elements(data[_HEADER:], file.order))
        return without_repeats((name, value) for name, value in found if name and not name.startswith("__"))


def _stored(value: object, levels: int) -> object:
    """Turn lists of matrices into cell arrays, which leave no doubt about their axis."""
    if isinstance(value, dict):
        return {key: _stored(entry, _LEVELS.get(key, 0)) for key, entry in value.items()}
    if not levels or not isinstance(value, list):
        return np.zeros((0, 0)) if value is None else value
    cells = np.empty(len(value), dtype=object)
    for i, entry in enumerate(value):
        cells[i] = _stored(entry, levels - 1)
    return cells


def write(path: str | os.PathLike[str], document: dict[str, object]) -> None:
    """Write a system's keys as variables, all of them or nothing."""
    with replacing(path) as scratch, scratch.open("wb") as file:
        savemat(file, _stored(document, 0))
