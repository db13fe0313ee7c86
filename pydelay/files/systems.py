"""System files: JSON, and MATLAB's .mat."""

from __future__ import annotations

import os
import warnings
from typing import Literal

import numpy as np

from pydelay.files import axes, documents, matlab
from pydelay.systems.layout import KEYS, PER_DELAY, SINGLE
from pydelay.systems.system import DelaySystem, require_system
from pysos import ModelError

FORMAT, VERSION = "pydelay-system", 2
#: All that a reader of version 1 knows. It also needs a state.
_FIRST_KEYS = {"delays", "A0", "B1", "B2", "C0", "D1", "D2"}
_FIRST_KEYS |= {"A", "C", "B1_delayed", "B2_delayed", "A_distributed"}
_NOTES = ("name", "description", "comment")
#: Names that other toolboxes give to a matrix on dx/dt, whose side and sign vary.
_ON_THE_RATE = ("e", "ei", "h", "n", "a_derivative")


def system_from(document: object) -> DelaySystem:
    """Build a system from the keys of a file, as `system_document` gives them or a person types them."""
    if not isinstance(document, dict):
        raise ModelError("a system must be a JSON object, in braces")
    blocks = {k: v for k, v in documents.without_header(document, FORMAT, VERSION).items() if k not in _NOTES}
    for key in blocks:
        if key.lower() in _ON_THE_RATE:
            raise ModelError(
                f"unknown key {key!r}: neutral terms go in A_neutral, as dx/dt = ... + "
                "A_neutral[i] dx/dt(t - tau_i), and descriptor terms are not supported"
            )
    documents.check_keys(blocks, KEYS)
    return DelaySystem(**blocks)


def system_document(system: DelaySystem) -> dict[str, object]:
    """Return the keys of a file, ready for JSON, in the oldest version that holds the system.

    Empty blocks, and lists that are all zero, are left out.
    """
    blocks: dict[str, object] = {"delays": list(require_system(system).delays)}
    blocks |= {key: getattr(system, key).tolist() for key in SINGLE if getattr(system, key).size}
    blocks |= {
        key: np.array(getattr(system, key)).tolist() for key in PER_DELAY if np.any(getattr(system, key))
    }
    if any(parts.any() for parts in system._layout.distributed):
        blocks["A_distributed"] = [{"coefficients": parts.tolist()} for parts in system._layout.distributed]
    if (internal := system.internal) is not None:
        blocks["internal"] = internal
    # A reader takes the length of each signal from the blocks.
    shown = "".join(SINGLE[key] for key in SINGLE if key in blocks)
    if not (shown or internal) or any(size and k not in shown for k, size in system._layout.sizes.items()):
        raise ModelError("system has no state, and no input or no output, so a file cannot hold it")
    version = 1 if system.states and blocks.keys() <= _FIRST_KEYS else VERSION
    return {"format": FORMAT, "version": version} | blocks


def load_system(
    path: str | os.PathLike[str], *, delay_axis: Literal["first", "last"] | None = None
) -> DelaySystem:
    """Read a system from a JSON or a MATLAB file whose keys are the arguments of `DelaySystem`.

    A file may be 16 MiB large, and 12 levels deep.

    Parameters
    ----------
    path : str or path
    delay_axis : {"first", "last"}, optional
        The axis that counts the delays in the 3-D arrays of a .mat file: the last in MATLAB, the first
        in a list saved by `scipy.io.savemat`. By default the shapes decide, and else it is the last.

    Warns
    -----
    UserWarning
        If the other axis would give another system, or if the file gives A and does not mention A0.

    Raises
    ------
    ModelError
        Naming the file and the cause, if the content is not a system.
    OSError
        If the file cannot be read.
    """
    if delay_axis is not None and (not isinstance(delay_axis, str) or delay_axis not in axes.AXES):
        raise ModelError(f"delay_axis must be 'first' or 'last', not {delay_axis!r}")
    try:
        data = documents.read_bytes(path, documents.LARGEST_SYSTEM)
        blocks = matlab.parse(data) if matlab.is_matlab(path, data) else documents.parse_json(data)
        system, doubts = axes.read_stacks(blocks, system_from, delay_axis)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    if blocks.get("A") is not None and "A0" not in blocks:
        doubts.append(
            "A acts on the delayed state, and A0 is not given, so it is zero. "
            "If that is meant, set A0 to null, or to [] in MATLAB"
        )
    for doubt in doubts:
        warnings.warn(f"{path}: {doubt}", stacklevel=2)
    return system


def save_system(system: DelaySystem, path: str | os.PathLike[str]) -> None:
    """Write a system with a format version, all of it or nothing: as JSON, unless `path` ends in .mat."""
    write = matlab.write if matlab.is_matlab(path) else documents.write_json
    write(path, system_document(system))
