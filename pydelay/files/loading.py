"""Reading a system from a file as people save it."""

from __future__ import annotations

import os
import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from pydelay.files import axes, documents, formats
from pydelay.files.limits import LARGEST_SYSTEM, naming
from pydelay.files.names import LISTS, Names, interpret
from pydelay.files.variables import Variable
from pydelay.systems.layout import SINGLE, as_delays
from pydelay.systems.matrices import as_array
from pydelay.systems.system import DelaySystem
from pysos import ModelError

FORMAT, VERSION = "pydelay-system", 2
NOTES = ("name", "description", "comment")
_HEADER = ("format", "version")
_MOST_LISTED = 40


class Reading(NamedTuple):
    """A system, how its file's names were read, and what is in doubt."""

    system: DelaySystem
    names: Names
    doubts: list[str]


def _built(blocks: dict[str, Any]) -> DelaySystem:
    return DelaySystem(**blocks)


def _item(value: object) -> object:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _listed(names: list[str]) -> str:
    shown = [name[:63] if name.isprintable() else ascii(name[:63]) for name in names[:_MOST_LISTED]]
    return ", ".join(shown) + f" and {len(names) - _MOST_LISTED} more" * (len(names) > _MOST_LISTED)


def _named(kind: str, data: bytes, skip: Collection[str]) -> tuple[dict[str, Variable], Names]:
    """Return the variables that may be the system's, and what each name means."""
    everything = formats.variables_of(kind, data)
    inner = variables = {name: variable for name, variable in everything.items() if name not in skip}
    holder = ""
    if kind != "json" and any(variable.is_struct for variable in variables.values()):
        if found := formats.system_struct(variables):
            holder, fields = found
            unwanted = {name.removeprefix(f"{holder}.") for name in skip if name not in everything}
            inner = {name: variable for name, variable in fields.items() if name not in unwanted}
        else:
            # Afresh, so that the structs that were looked into do not count towards the file's size.
            inner = {name: v for name, v in formats.variables_of(kind, data).items() if name in variables}
    documents.without_header(
        {key: _item(inner[key].read()) for key in _HEADER if key in inner}, FORMAT, VERSION
    )
    inner = {name: v for name, v in inner.items() if name not in _HEADER and name.lower() not in NOTES}
    names = interpret(inner, is_workspace=kind != "json", prefix=f"{holder}." * bool(holder))
    if holder:
        outside = [name for name in variables if name != holder]
        names = names._replace(skipped=[f"{holder}.{name}" for name in names.skipped] + outside)
    if not names.read and names.skipped:
        raise ModelError(
            f"no variable has the name of a block, such as A0: there are {_listed(names.skipped)}"
        )
    return inner, names


def _blocks(variables: Mapping[str, Variable], names: Names) -> dict[str, object]:
    """Unpack the blocks, and gather the numbered ones in lists."""
    blocks: dict[str, object] = {}
    numbered: dict[str, list[object]] = {}
    for name, (key, place) in names.read.items():
        with naming(name):
            value = variables[name].read()
        if place is None:
            blocks[key] = value
        else:
            numbered.setdefault(key, []).append(_item(as_array(name, value)) if key == "delays" else value)
    return blocks | numbered


def _from_workspace(blocks: dict[str, object], names: Names) -> dict[str, object]:
    """Undo what a workspace does to values: there, every number and every flat list is a matrix."""
    blocks = dict(blocks)
    count = len(as_delays(blocks.get("delays")))
    for name, (key, place) in names.read.items():
        if key in SINGLE and isinstance(blocks[key], list):
            raise ModelError(
                f"{name} is a cell array, but stands for the one matrix {key}: "
                "give the delayed terms a name of their own, such as Ad"
            )
        if key not in LISTS or place is not None:
            continue
        if isinstance(value := blocks[key], np.ndarray):
            if count > 1 and value.shape in ((1, count), (count, 1)):
                blocks[key] = list(value.ravel())
        elif isinstance(value, list) and name.lower().endswith("i"):
            # In PIETOOLS a cell array ends at the last delay that it uses.
            blocks[key] = value + [None] * (count - len(value))
    if isinstance(inner := blocks.get("internal"), dict):
        if getattr(inner.get("distributed"), "ndim", 0) > 2:
            raise ModelError("internal distributed must be a cell array of cell arrays of matrices")
        blocks["internal"] = {key: _item(value) if key == "size" else value for key, value in inner.items()}
    return blocks


def _reading(kind: str, data: bytes, delay_axis: str | None, skip: Collection[str]) -> Reading:
    variables, names = _named(kind, data, skip)
    blocks = _blocks(variables, names)
    try:
        blocks = blocks if kind == "json" else _from_workspace(blocks, names)
        system, doubts = axes.read_stacks(blocks, _built, delay_axis, "first" if kind == "npz" else "last")
    except ModelError as error:
        skipped = f"; skipped {_listed(names.skipped)}" * bool(names.skipped)
        raise ModelError(
            f"{error}" + f" (read {names.shown()}{skipped})" * (not names.is_literal())
        ) from None
    if blocks.get("A") is not None and "A0" not in blocks:
        doubts.append(
            "A acts on the delayed state, and A0 is not given, so it is zero. "
            "If that is meant, set A0 to null, or to [] in MATLAB"
        )
    if names.skipped:
        doubts.append(f"skipped, as no part of the system: {_listed(names.skipped)}")
    return Reading(system, names, doubts + names.doubts(system))


def read_system(path: str | os.PathLike[str], delay_axis: str | None, skip: Collection[str]) -> Reading:
    """Do what `load_system` does, and also return how the names were read."""
    if delay_axis is not None and (not isinstance(delay_axis, str) or delay_axis not in axes.AXES):
        raise ModelError(f"delay_axis must be 'first' or 'last', not {delay_axis!r}")
    if not isinstance(skip, Collection) or not all(isinstance(name, str) for name in skip):
        raise ModelError(f"skip must be a list of names, not {skip!r}")
    with naming(path):
        data = documents.read_bytes(path, LARGEST_SYSTEM)
        found = _reading(
            formats.format_of(path, data), data, delay_axis, [skip] if isinstance(skip, str) else skip
        )
    for doubt in found.doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=3)
    return found
