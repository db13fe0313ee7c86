"""Reading a system from a file, under our names or those of textbooks and of PIETOOLS."""

from __future__ import annotations

import os
import re
import warnings
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from pydelay.files import axes, documents, formats, leftovers, pietools, workspace
from pydelay.files.limits import LARGEST_SYSTEM, naming
from pydelay.files.names import LISTS, Names, blocks_among, interpret
from pydelay.files.variables import Variable, listed
from pydelay.systems.layout import PER_DELAY, SINGLE, as_delays
from pydelay.systems.matrices import as_array
from pydelay.systems.system import DelaySystem
from pysos import ModelError

FORMAT, VERSION = "pydelay-system", 2
NOTES = ("name", "description", "comment")
_HEADER = ("format", "version")
#: How the JSON of MATLAB's and Octave's jsonencode begins: with no space after the first key.
_ENCODED = re.compile(rb'(?:\xef\xbb\xbf)?\{"\w+":\S')
#: With PrettyPrint it gives each number a line of its own, and writes small whole numbers with no ".0".
_NUMBER_ON_A_LINE = re.compile(rb"\[\r?\n[ \t]+-?\d[\d.eE+-]*,\r?\n")
_WHOLE_FLOAT = re.compile(rb"[ \t]-?\d{1,6}\.0,?\r?\n")


class Reading(NamedTuple):
    """A system, how its file's names were read, and the warnings about that reading."""

    system: DelaySystem
    names: Names
    doubts: list[str]


def _built(blocks: dict[str, Any]) -> DelaySystem:
    return DelaySystem(**pietools.arguments(blocks))


def _item(value: object) -> object:
    return value.item() if isinstance(value, np.ndarray) and value.size == 1 else value


def _may_be_encoded(data: bytes, names: Names) -> bool:
    """Whether JSON may come from jsonencode, which writes a 3-D array like a list of matrices.

    Python's json.dump indents as jsonencode does, so indented JSON counts only if it has other names
    than the arguments of `DelaySystem`.
    """
    is_indented = _NUMBER_ON_A_LINE.search(data) and not _WHOLE_FLOAT.search(data)
    return bool(_ENCODED.match(data) or (is_indented and not names.is_literal()))


def _named(
    kind: str, data: bytes, skip: Collection[str], is_controller: bool
) -> tuple[dict[str, Variable], Names]:
    """Return the variables among which the system stands, and what each name means."""
    is_workspace = kind != "json"
    search = workspace.search(formats.variables_of(kind, data), skip)
    home, others = leftovers.choose(search, is_controller)
    header = {key: _item(home.variables[key].read()) for key in _HEADER if key in home.variables}
    documents.without_header(header, FORMAT, VERSION)
    inner = {
        name: v for name, v in home.variables.items() if name not in _HEADER and name.lower() not in NOTES
    }
    spelt = blocks_among(inner, is_workspace)
    leftovers.require_harmless(home._replace(variables=inner), spelt, others, is_workspace)
    skipped = [home.name_of(name) for name in inner if name not in spelt] + search.around(home)
    if not spelt and skipped:
        raise ModelError(f"no variable has the name of a block, such as A0: there are {listed(skipped)}")
    return home.variables, interpret(spelt, skipped)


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
    """Restore numbers and flat lists, which MATLAB and Octave store as matrices."""
    blocks = dict(blocks)
    count = len(as_delays(blocks.get("delays")))
    for name, (key, place) in names.read.items():
        if (key in SINGLE or key in pietools.CHANNEL) and key not in LISTS and isinstance(blocks[key], list):
            raise ModelError(
                f"{name} is a cell array, but stands for the one matrix {key}: "
                "give the delayed terms a name of their own, such as Ad"
            )
        if key not in LISTS or place is not None:
            continue
        if isinstance(value := blocks[key], np.ndarray):
            if count > 1 and value.shape in ((1, count), (count, 1)):
                blocks[key] = list(value.ravel())
        elif isinstance(value, list) and (name.lower().endswith("i") or key in pietools.CHANNEL):
            # In PIETOOLS a cell array ends at the last delay that it uses.
            blocks[key] = value + [None] * (count - len(value))
    if isinstance(inner := blocks.get("internal"), dict):
        if getattr(inner.get("distributed"), "ndim", 0) > 2:
            raise ModelError("internal distributed must be a cell array of cell arrays of matrices")
        blocks["internal"] = {key: _item(value) if key == "size" else value for key, value in inner.items()}
    return blocks


def _with_flat_rows(blocks: dict[str, object]) -> dict[str, object]:
    """Flatten the rows whose shape the other blocks fix, since savemat stores a flat list as a row."""
    given = [shape for key, shape in SINGLE.items() if "x" in shape and blocks.get(key) is not None]

    def flat(value: object) -> object:
        is_row = isinstance(value, np.ndarray) and value.ndim == 2 and len(value) == 1 < value.size
        return np.ravel(value) if is_row else value  # type: ignore[call-overload]

    found = dict(blocks)
    for key, shape in (SINGLE | PER_DELAY | {"Bv": "xv"}).items():
        if key in blocks and shape != "xx" and {*shape} & {*"".join(given)}:
            value = blocks[key]
            found[key] = list(map(flat, value)) if isinstance(value, list) else flat(value)
    return found


def _reading(
    kind: str, data: bytes, delay_axis: str | None, skip: Collection[str], is_controller: bool
) -> Reading:
    variables, names = _named(kind, data, skip, is_controller)
    blocks = _blocks(variables, names)
    try:
        usual_axis: str | None = "first" if kind in ("json", "npz") else "last"
        if kind != "json":
            blocks = _from_workspace(blocks, names)
            blocks = _with_flat_rows(blocks) if kind == "mat" else blocks
        elif "format" not in variables:
            # A file that names our format has lists of matrices, as that format prescribes.
            usual_axis = None if _may_be_encoded(data, names) else usual_axis
            whole = {key: blocks[key] for key, place in names.read.values() if place is None}
            count = len(as_delays(blocks.get("delays")))
            blocks |= axes.stacked(whole, count, any_axis=delay_axis is not None or usual_axis is None)
        system, doubts = axes.read_stacks(blocks, _built, delay_axis, usual_axis)
    except ModelError as error:
        skipped = f"; skipped {listed(names.skipped)}" * bool(names.skipped)
        raise ModelError(
            f"{error}" + f" (read {names.shown()}{skipped})" * (not names.is_literal())
        ) from None
    if blocks.get("A") is not None and "A0" not in blocks:
        doubts.append(
            "A acts on the delayed state, and A0 is not given, so it is zero. "
            "If that is meant, set A0 to null, or to [] in MATLAB"
        )
    if usual_axis is None and (nulls := [key for key, value in blocks.items() if value is None]):
        doubts.append(f"null is read as zero in {listed(nulls)}, but jsonencode writes it for NaN and Inf")
    if names.skipped:
        doubts.append(f"skipped, as no part of the system: {listed(names.skipped)}")
    return Reading(system, names, doubts + names.doubts(system))


def read_system(
    path: str | os.PathLike[str], delay_axis: str | None, skip: Collection[str], is_controller: bool = False
) -> Reading:
    """Do what `load_system` does, and also return how the names were read."""
    if delay_axis is not None and (not isinstance(delay_axis, str) or delay_axis not in axes.AXES):
        raise ModelError(f"delay_axis must be 'first' or 'last', not {delay_axis!r}")
    if not isinstance(skip, Collection) or not all(isinstance(name, str) for name in skip):
        raise ModelError(f"skip must be a list of names, not {skip!r}")
    with naming(path):
        data = documents.read_bytes(path, LARGEST_SYSTEM)
        paths = [skip] if isinstance(skip, str) else skip
        found = _reading(formats.format_of(path, data), data, delay_axis, paths, is_controller)
    for doubt in found.doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=3)
    return found
