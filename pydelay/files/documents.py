"""Reading and writing JSON documents, within limits. Nothing in a file is ever evaluated."""

from __future__ import annotations

import difflib
import json
import os
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pydelay.files.limits import FileTooLargeError, require_shallow
from pydelay.files.variables import without_repeats
from pysos import ModelError
from pysos.files import replacing

_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
#: A string or a comment that is left open takes the rest of the text, and stays for the parser to refuse.
_COMMENT = re.compile(rf"{_STRING.pattern}|((?://|#)[^\r\n]*|/\*.*?\*/)|/\*.*", re.DOTALL)
_LAST_COMMA = re.compile(rf"{_STRING.pattern}|[\[{{]\s*+,|(,)(?=\s*+[\]}}])", re.DOTALL)


def read_bytes(path: str | os.PathLike[str], limit: int) -> bytes:
    """Return a file's content, unless it is larger than the limit."""
    with Path(path).open("rb") as file:
        data = b"" if (large := os.fstat(file.fileno()).st_size > limit) else file.read(limit + 1)
    if large or len(data) > limit:
        raise FileTooLargeError(
            f"the file is larger than the limit of {limit // 2**20} MiB; "
            "save only the model, or a smaller one"
        )
    return data


def _blanked(match: re.Match[str]) -> str:
    """Put spaces for a comment or a comma, so that errors name the right line and column."""
    return match[0] if match[1] is None else re.sub(r"[^\r\n]", " ", match[1])


def parse_json(data: bytes) -> dict[str, Any]:
    """Parse an object from UTF-8, UTF-16 or UTF-32, with or without a byte-order mark.

    Comments and trailing commas are allowed.
    """
    try:
        text = data.decode(json.detect_encoding(data))
    except UnicodeDecodeError:
        # Only free text can hold such bytes, so the numbers are safe in any single-byte encoding.
        text = data.decode("latin-1")
    text = _LAST_COMMA.sub(_blanked, _COMMENT.sub(_blanked, text))
    if not text.strip():
        raise ModelError("the file is empty")
    marks = np.frombuffer(_STRING.sub("", text).encode("ascii", "ignore"), dtype=np.uint8) | 32
    steps = (marks == ord("{")).view(np.int8) - (marks == ord("}")).view(np.int8)
    require_shallow(int(np.cumsum(steps[steps != 0], dtype=np.int32).max(initial=0)))
    try:
        document = json.loads(text, object_pairs_hook=without_repeats, parse_int=float)
    except json.JSONDecodeError as error:
        raise ModelError(f"the file is not valid JSON: {error}") from None
    if not isinstance(document, dict):
        raise ModelError("the file must hold a JSON object, in braces")
    return document


def without_header(document: dict[str, Any], kind: str, newest: int) -> dict[str, Any]:
    """Check the format and its version, and return the other keys."""
    rest = dict(document)
    if not isinstance(found := rest.pop("format", kind), str) or found != kind:
        raise ModelError(f"format is {found!r}, not {kind!r}")
    version = rest.pop("version", 1)
    if isinstance(version, bool) or not isinstance(version, int | float) or version < 1 or version % 1:
        raise ModelError(f"version must be a whole number from 1 up, without quotes, not {version!r}")
    if version > newest:
        raise ModelError(
            f"format version {version:g} is not known; this release reads up to {newest}, so upgrade"
        )
    return rest


def check_keys(keys: Iterable[str], known: Sequence[str]) -> None:
    """Refuse a key that is not known, and suggest what was meant."""
    lower = {key.lower(): key for key in known}
    for key in keys:
        if key not in known:
            close = difflib.get_close_matches(key.lower().strip()[:100], lower, 1, 0.5)
            hint = f"did you mean {lower[close[0]]!r}? " if close else ""
            raise ModelError(f"unknown key {key[:40]!r}: {hint}The keys are {', '.join(known)}")


def write_json(path: str | os.PathLike[str], document: dict[str, Any]) -> None:
    """Write a document, one key to a line, all of it or nothing."""
    lines = (f"  {json.dumps(key)}: {json.dumps(value, allow_nan=False)}" for key, value in document.items())
    with replacing(path) as scratch:
        scratch.write_text("{\n" + ",\n".join(lines) + "\n}\n", encoding="utf-8")
