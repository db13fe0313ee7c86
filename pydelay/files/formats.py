"""Telling a file's format from its content."""

from __future__ import annotations

import json
import os
import re
from pathlib import Path

from pydelay.files import documents, hdf5, matlab, npz, octave
from pydelay.files.variables import SAVE_AGAIN, Variable, held
from pysos import ModelError

_HDF5 = b"\x89HDF\r\n\x1a\n"
_OCTAVE = re.compile(r"\s*(?:[#%].*\n\s*)*?[#%] (?:Created by Octave|name: .*\n[#%] type: )")
_NO_JSON = re.compile(r"\s*[^\s{\[/#]")
_UNREAD = {
    b"Octave-1-": f"this is Octave's binary format; {SAVE_AGAIN}",
    b"\x1f\x8b": "the file is compressed with gzip; unpack it first",
    b"\x93NUMPY": "a .npy file holds one array with no name; use numpy.savez(name, A0=..., ...)",
}


def _text(data: bytes) -> str:
    encoding = json.detect_encoding(data)
    if encoding.startswith("utf-8"):
        return data.removeprefix(b"\xef\xbb\xbf").decode("latin-1")
    return data.decode(encoding, "replace").encode().decode("latin-1")


def format_of(path: str | os.PathLike[str], data: bytes) -> str:
    """Return "json", "mat", "hdf5", "octave" or "npz": by how the file begins, and else by its name."""
    if _HDF5 in (data[:8], data[512:520]) or data.startswith(b"MATLAB 7.3"):
        return "hdf5"
    if data.startswith((b"MATLAB", b"PK")):
        return "npz" if data.startswith(b"PK") else "mat"
    if _OCTAVE.match(re.sub(r"\s*\n|\r", "\n", _text(data[:2048]))):
        return "octave"
    for start, cause in _UNREAD.items():
        if data.startswith(start):
            raise ModelError(cause)
    return "mat" if Path(path).suffix.lower() == ".mat" else "json"


def variables_of(kind: str, data: bytes) -> dict[str, Variable]:
    """Return the variables of a file of a given format, by name."""
    if kind == "json":
        if _NO_JSON.match(_text(data[:2048])):
            raise ModelError(
                "the file is not valid JSON, which holds an object in braces, nor a .mat or .npz file, "
                f"nor Octave's text; {SAVE_AGAIN}"
            )
        return {key: held(value) for key, value in documents.parse_json(data).items()}
    if kind == "octave":
        return octave.variables(_text(data))
    return {"mat": matlab, "hdf5": hdf5, "npz": npz}[kind].variables(data)
