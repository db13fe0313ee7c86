"""Systems as MATLAB users hold them."""

from __future__ import annotations

import io
import os
import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat, savemat

from pydelay.files.documents import DEEPEST, LARGEST_SYSTEM
from pydelay.systems.layout import PER_DELAY, as_delays
from pysos import ModelError
from pysos.files import replacing

_ALIASES = {"tau": "delays", "taus": "delays", "Ai": "A", "Ci": "C"}
#: How many levels of lists stand above the matrices of a key.
_LEVELS = dict.fromkeys((*PER_DELAY, "A_distributed", "coefficients", "delayed"), 1) | {"distributed": 2}
_MATRIX, _COMPRESSED, _LARGEST_TYPE = 14, 15, 18
_LAST_NUMERIC = 15
_MOST_ENTRIES = LARGEST_SYSTEM // 8
_ADVICE = "in MATLAB or Octave, save it again with save(name, '-v7')"


def is_matlab(path: str | os.PathLike[str], data: bytes = b"") -> bool:
    """Tell a .mat file by its name, or by how it begins."""
    return data.startswith(b"MATLAB") or Path(path).suffix.lower() == ".mat"


def _elements(data: bytes, order: str) -> list[tuple[int, bytes]]:
    found, at = [], 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        kind, size, start = (kind & 0xFFFF, kind >> 16, at + 4) if kind >> 16 else (kind, size, at + 8)
        if not 0 < kind <= _LARGEST_TYPE or kind in (8, 10, 11) or start + size > len(data):
            raise ModelError("the .mat file is damaged or cut short")
        found.append((kind, data[start : start + size]))
        at = start + size + (0 if kind == _COMPRESSED else -(start + size) % 8)
    return found


def _measure(data: bytes, order: str, depth: int, room: int) -> int:
    """Walk a version 5 file within the limits, before anything is built from it. Return the room left."""
    if depth > DEEPEST:
        raise ModelError(f"the file is nested deeper than the limit of {DEEPEST} levels")
    for kind, content in _elements(data, order):
        if kind == _COMPRESSED:
            content = zlib.decompressobj().decompress(content, LARGEST_SYSTEM + 1)
            room = -1 if len(content) > LARGEST_SYSTEM else _measure(content, order, depth + 1, room)
        elif kind == _MATRIX and content:
            (_, flags), (_, shape), *_ = _elements(content, order)
            if struct.unpack_from(order + "I", flags)[0] & 0xFF > _LAST_NUMERIC:
                raise ModelError("the file holds a MATLAB object or function; save plain matrices")
            room -= int(np.prod(np.abs(np.frombuffer(shape, order + "i4").astype(float)))) + 100
            room = _measure(content, order, depth + 1, room)
        if room < 0:
            raise ModelError(f"the file unpacks to more than the limit of {LARGEST_SYSTEM // 2**20} MiB")
    return room


def _variables(data: bytes) -> dict[str, Any]:
    if data.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ModelError(f"this is a version 7.3 (HDF5) .mat file, which cannot be read; {_ADVICE}")
    try:
        if data[126:128] in (b"IM", b"MI"):
            _measure(data[128:], "<" if data[126:128] == b"IM" else ">", 0, _MOST_ENTRIES)
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return {
                key: value for key, value in loadmat(io.BytesIO(data)).items() if not key.startswith("__")
            }
    except ModelError:
        raise
    except Exception as error:  # scipy raises many kinds for a damaged file
        raise ModelError(f"this is not a readable .mat file of version 4 to 7 ({error}); {_ADVICE}") from None


def _plain(name: str, value: Any) -> Any:
    """Turn cells into lists, structs into dictionaries, and what is empty into None."""
    if sparse.issparse(value):
        if np.prod(value.shape, dtype=float) > _MOST_ENTRIES:
            raise ModelError(f"the file unpacks to more than the limit of {LARGEST_SYSTEM // 2**20} MiB")
        return value.toarray()
    if value is None or not value.size:
        return None
    if value.dtype.names:
        entries = [{key: _plain(key, entry[key]) for key in entry.dtype.names} for entry in value.ravel("F")]
        return entries if len(entries) > 1 else entries[0]
    if value.dtype == object:
        return [_plain(name, cell) for cell in value.ravel(order="F")]
    if name == "distributed" and value.ndim > 2:
        raise ModelError("internal distributed must be a cell array of cell arrays of matrices")
    return value.item() if name in ("format", "version", "size") and value.size == 1 else value


def parse(data: bytes) -> dict[str, Any]:
    """Return the keys of a system from its variables, or from a lone struct. 3-D arrays stay whole."""
    variables = {name: _plain(name, value) for name, value in _variables(data).items()}
    if len(variables) == 1 and "internal" not in variables:
        variables = next((lone for lone in variables.values() if isinstance(lone, dict)), variables)
    blocks: dict[str, Any] = {}
    for name, value in variables.items():
        if (key := _ALIASES.get(name, name)) in blocks:
            raise ModelError(f"the file gives {key} twice, once as {name}")
        blocks[key] = value
    count = len(as_delays(blocks.get("delays")))
    for key in blocks.keys() & {*PER_DELAY, "A_distributed"}:
        if count > 1 and getattr(blocks[key], "shape", None) in ((1, count), (count, 1)):
            blocks[key] = list(blocks[key].ravel())
    return blocks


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
