"""What the readers of workspaces share. A variable is unpacked only if it is wanted."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from pysos import ModelError

SAVE_AGAIN = "in MATLAB or Octave, save it again with save(name, '-v7')"
_Value = TypeVar("_Value")


class Variable(NamedTuple):
    """`read` gives an array, text, a list for a cell array, a dictionary for a struct, or None if empty."""

    read: Callable[[], object]
    is_struct: bool = False


def held(value: object) -> Variable:
    """Return a variable that is unpacked already."""
    return Variable(lambda: value, isinstance(value, dict))


def without_repeats(pairs: Iterable[tuple[str, _Value]]) -> dict[str, _Value]:
    """Return a dictionary, unless a name comes twice."""
    found: dict[str, _Value] = {}
    for key, value in pairs:
        if key in found:
            raise ModelError(f"the key {key!r} appears twice")
        found[key] = value
    return found


def not_a_matrix(kind: str) -> ModelError:
    """Return the error for an object, a function or the like."""
    return ModelError(f"it holds {kind}; save plain matrices")


def dense(matrix: sparse.sparray | sparse.spmatrix) -> np.ndarray:
    """Fill in a sparse matrix. Its indices are checked first, since scipy trusts them."""
    if matrix.format == "csc":
        matrix.check_format(full_check=True)
    return matrix.toarray()


def structs(fields: dict[str, list[object]]) -> object:
    """Turn the columns of a struct array into a list of dictionaries, or into the only one."""
    entries = [dict(zip(fields, values)) for values in zip(*fields.values(), strict=True)]
    return entries[0] if len(entries) == 1 else entries or None


@contextlib.contextmanager
def reading(kind: str, advice: str = SAVE_AGAIN) -> Iterator[None]:
    """Turn whatever a library raises for a broken file into a ModelError."""
    try:
        yield
    except (ModelError, MemoryError):
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200]
        raise ModelError(f"this is not a readable {kind} ({cause}); {advice}") from None
