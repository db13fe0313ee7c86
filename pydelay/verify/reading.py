"""Reading the text of a certificate. Nothing in it is evaluated."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection
from typing import Any

import numpy as np

FORMAT, VERSION = "pydelay-certificate", 2
#: The claim about a filter for a plant that need not be stable, and all the claims about filters.
DECAYING = "estimate_on_decaying_motions"
ESTIMATES = ("estimate", DECAYING)
LARGEST, DEEPEST = 256 * 2**20, 12
#: What JSON gives for an object.
Keys = dict[str, Any]


class BadFile(ValueError):
    """The text is no certificate."""


class LargeFile(BadFile):
    """The file is beyond the limit."""


def _once(pairs: list[tuple[str, Any]]) -> Keys:
    if len(found := dict(pairs)) < len(pairs):
        raise BadFile("an object has a key twice")
    return found


def load(path: str | os.PathLike[str]) -> Keys:
    """Return the content of a file, unless it is cut, too large or too deep."""
    with open(path, "rb") as file:
        if os.fstat(file.fileno()).st_size > LARGEST or len(data := file.read(LARGEST + 1)) > LARGEST:
            raise LargeFile(f"a certificate may take {LARGEST >> 20} MiB at most")
    try:
        text = data.decode(json.detect_encoding(data))
        marks = np.frombuffer(re.sub(r'"[^"]*"', "", re.sub(r"\\.", "", text)).encode(), np.uint8) | 32
        marks = marks[(marks == ord("{")) | (marks == ord("}"))]
        if np.cumsum(np.where(marks == ord("{"), 1, -1)).max(initial=0) > DEEPEST:
            raise BadFile(f"a certificate may be nested {DEEPEST} levels deep at most")
        return json.loads(text, object_pairs_hook=_once)
    except BadFile:
        raise
    except ValueError as error:
        raise BadFile(f"the file is cut, or is not JSON: {error}") from None


def keys(name: str, value: object, needed: Collection[str], allowed: Collection[str] = ()) -> Keys:
    """Check an object. An unknown key is refused, since it might change the claim."""
    if not isinstance(value, dict):
        raise BadFile(f"{name} must be an object")
    if missing := [key for key in needed if key not in value]:
        raise BadFile(f"{name} lacks the key {missing[0]!r}")
    if stray := [key for key in value if key not in needed and key not in allowed]:
        raise BadFile(f"{name} has the unknown key {stray[0][:40]!r}")
    return value


def items(name: str, value: object, count: int | None = None) -> list[Any]:
    """Check a list; where its length is known, null stands for a list of nulls."""
    if value is None and count is not None:
        return [None] * count
    if not isinstance(value, list) or count not in (None, len(value)):
        raise BadFile(f"{name} must be a list" + ("" if count is None else f" of {count} entries"))
    return value


def numbers(name: str, value: object, *shape: int | None) -> np.ndarray:
    """Check an array of finite numbers, each read as the nearest double; None allows any length."""
    try:
        cells = np.array(value, dtype=object)
        array = cells.astype(float) if set(map(type, cells.flat)) <= {int, float} else None
    except (ValueError, OverflowError):
        array = None
    if array is not None and not array.size and None not in shape and 0 in shape:
        return np.zeros([size or 0 for size in shape])
    fits = (
        array is not None
        and array.ndim == len(shape)
        and all(b in (None, a) for a, b in zip(array.shape, shape))
    )
    if array is None or not fits or not np.isfinite(array).all():
        sizes = " x ".join("any" if size is None else str(size) for size in shape)
        raise BadFile(
            f"{name} must be " + (f"an array of {sizes} finite numbers" if shape else "a finite number")
        )
    return array


def weight(value: object) -> int:
    """Count the numbers in some JSON, roughly."""
    parts = list(value.values()) if isinstance(value, dict) else value if isinstance(value, list) else []
    flat = isinstance(value, list) and parts and isinstance(parts[0], int | float)
    return len(parts) if flat else sum(map(weight, parts))


def whole(name: str, value: object, most: int) -> int:
    """Check a count."""
    if type(value) is not int or not 0 <= value <= most:
        raise BadFile(f"{name} must be a whole number from 0 to {most}")
    return value
