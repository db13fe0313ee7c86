"""What the readers of workspaces share. A variable is unpacked only if it is wanted."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
from scipy import sparse

from pysos import ModelError

SAVE_AGAIN = "in MATLAB or Octave, save it again with save(name, '-v7')"
#: The classes in which MATLAB, Octave and their toolboxes keep a dynamical system.
_MODELS = re.compile(
    r"(?:d|u|id|gen|spar|mech|delay|lpv|ltv)?(?:ss|tf|zpk|frd)|id(?:proc|poly|grey)|lti|sys|tds.*|p[di]e_struct"
)
#: A message lists at most so many names, so that it stays readable.
_MOST_LISTED = 40
_Value = TypeVar("_Value")


class Variable(NamedTuple):
    """A value in a file.

    `read` gives an array, text, a list for a cell array, a dictionary for a struct, or None if empty.
    `members` gives, without unpacking them, a struct's fields by name, or the entries of a cell array or
    a struct array by subscript. It raises a ModelError if they cannot be seen.
    """

    read: Callable[[], object]
    is_struct: bool = False
    members: Callable[[], dict[str, Variable]] = dict


def held(value: object) -> Variable:
    """Return a variable that is unpacked already."""
    return Variable(lambda: value)


def cell_members(entries: Iterable[Variable]) -> dict[str, Variable]:
    """Name the entries of a cell array as MATLAB does."""
    return {f"{{{i}}}": entry for i, entry in enumerate(entries, 1)}


def struct_members(fields: Mapping[str, Sequence[Variable]]) -> dict[str, Variable]:
    """Return the fields of a single struct, or the structs of an array, from each field's values."""
    entries = [dict(zip(fields, values)) for values in zip(*fields.values(), strict=True)]
    if len(entries) == 1:
        return entries[0]
    return {f"({i})": Variable(dict, True, entry.copy) for i, entry in enumerate(entries, 1)}


def object_members(class_name: str) -> dict[str, Variable]:
    """Return no members for a date, a figure or the like, and refuse an object that is a system."""
    if _MODELS.fullmatch(class_name):
        raise not_a_matrix(f"an object of class {class_name[:40]!r}")
    return {}


def numbers(variable: Variable) -> np.ndarray | None:
    """Return a variable's real numbers as a flat array, or None if it holds other things."""

    def flat(value: object) -> np.ndarray:
        if isinstance(value, list):
            return np.concatenate([np.zeros(0), *map(flat, value)])
        if (array := np.asarray(() if value is None else value)).dtype.kind not in "biuf":
            raise not_a_matrix("no real numbers")
        return array.ravel().astype(float)

    try:
        return flat(variable.read())
    except ModelError:
        return None


def sides(variable: Variable) -> tuple[int, ...] | None:
    """Return the sides longer than 1 of an array, or of a list's first entry; None for anything else."""
    try:
        value = variable.read()
    except ModelError:
        return None
    value = value[0] if isinstance(value, list) and value else value
    return tuple(side for side in value.shape if side > 1) if isinstance(value, np.ndarray) else None


def is_square(variable: Variable) -> bool:
    """Whether a variable holds a square matrix with more than one row, or several of them."""
    return len(found := sides(variable) or ()) > len({*found})


def text_of(variable: Variable) -> str | None:
    """Return the text that a variable holds, or None if it holds something else."""
    try:
        value = variable.read()
    except ModelError:
        return None
    if isinstance(value, np.ndarray) and value.dtype.kind in "SU":
        return " ".join(map(str, value.flat))
    return value if isinstance(value, str) else None


def listed(names: Sequence[str]) -> str:
    """Join names from a file for a message of one line."""
    shown = [name[:63] if name.isprintable() else ascii(name[:63]) for name in names[:_MOST_LISTED]]
    return ", ".join(shown) + f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)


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
