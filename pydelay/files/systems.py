"""System files: JSON, and MATLAB's .mat."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any, Literal

import numpy as np

from pydelay.files import axes, documents, matlab
from pydelay.systems.layout import KEYS, PER_DELAY, SINGLE
from pydelay.systems.system import DelaySystem, require_system
from pysos import ModelError

FORMAT, VERSION = "pydelay-system", 1
_NOTES = ("name", "description", "comment")
_NEUTRAL = ("e", "ei", "h", "n", "neutral", "a_neutral", "a_derivative")


def system_from(document: Any) -> DelaySystem:
    """Build a system from the keys of a file."""
    if not isinstance(document, dict):
        raise ModelError("a system must be a JSON object, in braces")
    blocks = {k: v for k, v in documents.without_header(document, FORMAT, VERSION).items() if k not in _NOTES}
    for key in blocks:
        if key.lower() in _NEUTRAL or "neutral" in key.lower():
            raise ModelError(
                f"the key {key!r} is not supported: neutral and descriptor terms are out of scope"
            )
    documents.check_keys(blocks, KEYS)
    return DelaySystem(**blocks)


def system_document(system: DelaySystem) -> dict[str, Any]:
    """Return the keys of a file, without the lists that are all zero."""
    document = {"format": FORMAT, "version": VERSION, "delays": list(system.delays)}
    document |= {key: getattr(system, key).tolist() for key in SINGLE if getattr(system, key).size}
    document |= {
        key: np.array(getattr(system, key)).tolist() for key in PER_DELAY if np.any(getattr(system, key))
    }
    if any(parts.any() for parts in system._layout.distributed):
        document["A_distributed"] = [{"coefficients": parts.tolist()} for parts in system._layout.distributed]
    return document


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
        is_matlab = data.startswith(b"MATLAB") or Path(path).suffix.lower() == ".mat"
        blocks = matlab.parse(data) if is_matlab else documents.parse_json(data)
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
    """Write a system as versioned JSON: all of it or nothing."""
    if Path(path).suffix.lower() == ".mat":
        raise ModelError(f"path {path} ends in .mat, but systems are saved as JSON")
    documents.write_json(path, system_document(require_system(system)))
