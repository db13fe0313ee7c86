"""Systems as MATLAB users hold them."""

from __future__ import annotations

import io
import struct
import warnings
import zlib
from typing import Any

import numpy as np
from scipy import sparse
from scipy.io import loadmat

from pydelay.files.documents import DEEPEST, LARGEST_SYSTEM
from pydelay.systems.layout import PER_DELAY
from pysos import ModelError

_ALIASES = {"tau": "delays", "taus": "delays", "Ai": "A", "Ci": "C"}
_MATRIX, _COMPRESSED, _LARGEST_TYPE = 14, 15, 18
_LAST_NUMERIC = 15
_MOST_ENTRIES = LARGEST_SYSTEM // 8
_ADVICE = "in MATLAB or Octave, save it again with save(name, '-v7')"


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


def _plain(value: Any) -> Any:
    if sparse.issparse(value):
        if np.prod(value.shape, dtype=float) > _MOST_ENTRIES:
            raise ModelError(f"the file unpacks to more than the limit of {LARGEST_SYSTEM // 2**20} MiB")
        return value.toarray()
    return value if value.size else None


def parse(data: bytes) -> dict[str, Any]:
    """Return the keys of a system from its variables, or from a lone struct. 3-D arrays stay whole."""
    variables = _variables(data)
    if len(variables) == 1 and (lone := next(iter(variables.values()))).dtype.names and lone.size == 1:
        variables = {name: lone[name].item() for name in lone.dtype.names}
    blocks: dict[str, Any] = {}
    for name, value in variables.items():
        if (key := _ALIASES.get(name, name)) in blocks:
            raise ModelError(f"the file gives {key} twice, once as {name}")
        blocks[key] = _plain(value)
    count = np.size(blocks["delays"]) if blocks.get("delays") is not None else 0
    for key, value in blocks.items():
        if value is None:
            continue
        if value.dtype == object:
            blocks[key] = [_plain(cell) for cell in value.ravel(order="F")]
        elif key in (*PER_DELAY, "A_distributed") and count > 1 and value.shape in ((1, count), (count, 1)):
            blocks[key] = list(value.ravel())
    return blocks
