"""System files: the document under the names of `DelaySystem`, loading and saving."""

from __future__ import annotations

import os
from collections.abc import Collection
from pathlib import Path
from typing import Literal

import numpy as np

from pydelay.files import documents, matlab
from pydelay.files.loading import FORMAT, NOTES, VERSION, read_system
from pydelay.systems.layout import KEYS, PER_DELAY, SINGLE
from pydelay.systems.system import DelaySystem, require_system
from pysos import ModelError

#: All that a reader of version 1 knows. It also needs a state.
_FIRST_KEYS = {"delays", "A0", "B1", "B2", "C0", "D1", "D2"}
_FIRST_KEYS |= {"A", "C", "B1_delayed", "B2_delayed", "A_distributed"}


def system_from(document: object) -> DelaySystem:
    """Build a system from the keys of a file, as `system_document` gives them."""
    if not isinstance(document, dict):
        raise ModelError("a system must be a JSON object, in braces")
    blocks = {k: v for k, v in documents.without_header(document, FORMAT, VERSION).items() if k not in NOTES}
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
    path: str | os.PathLike[str],
    *,
    delay_axis: Literal["first", "last"] | None = None,
    skip: Collection[str] = (),
) -> DelaySystem:
    """Read a system from JSON, from a workspace of MATLAB or Octave, or from numpy's .npz.

    The names are the arguments of `DelaySystem`, or the usual ones: A, Ad, B, C, D with tau or h; A0, A1,
    A2; or PIETOOLS' DDE, NDS or DDF. B is the disturbance, unless B1 or Bw is given too. Letter case is free.

    Parameters
    ----------
    path : str or path
        The file may be 16 MiB large, unpacked, and 12 levels deep.
    delay_axis : {"first", "last"}, optional
        The axis that counts the delays in 3-D arrays: the last in MATLAB, the first in a list saved from
        numpy. By default the shapes decide, and else it is the last, or the first in .npz and in JSON.
    skip : list of str, optional
        Variables to leave out, although they could be the plant or a part of it. A field of a struct is
        "plant.B3", or just "B3" if no variable has that name. Entries of arrays are "plants(2)" or "c{2}".

    Warns
    -----
    UserWarning
        If variables are skipped, if the other axis would give another system, if the file gives delayed
        states and does not mention A0, or if a textbook would mean something else by a name.

    Raises
    ------
    ModelError
        Naming the file and the cause, if the content is not a system or could mean two, or if what is
        not read could be the plant or change its dynamics.
    TooLargeError
        If the file is beyond the limit. This one is a ModelError too.
    ImportError
        If a .mat file has version 7.3, and the extra "hdf5" is not installed.
    OSError
        If the file cannot be read.
    """
    return read_system(path, delay_axis, skip).system


def save_system(system: DelaySystem, path: str | os.PathLike[str]) -> None:
    """Write a system with a format version, all of it or nothing: as JSON, unless `path` ends in .mat."""
    write = matlab.write if Path(path).suffix.lower() == ".mat" else documents.write_json
    write(path, system_document(system))
