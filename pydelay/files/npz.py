"""The .npz files of numpy. Nothing is unpickled."""

from __future__ import annotations

import io
import zipfile
from functools import partial

import numpy as np
from numpy.lib import format as npy

from pydelay.files.limits import LARGEST_SYSTEM, Quota, unpacks_too_far
from pydelay.files.variables import Variable, not_a_matrix, reading, without_repeats
from pysos import ModelError

#: numpy itself refuses a header of more than 10,000 bytes.
_ENOUGH_FOR_A_HEADER = 2**14
_WORDS = ".npz file", "save it again with numpy.savez(name, A0=..., ...)"


def _header(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> tuple[tuple[int, ...], np.dtype]:
    """Return the shape and the type of an array that is no pickle."""
    if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError("numpy does not compress in this way")
    with archive.open(member) as packed:
        file = io.BytesIO(packed.read(_ENOUGH_FOR_A_HEADER))
    header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = header(file)
    if dtype.hasobject:
        raise ModelError(
            "it holds pickled Python objects, which are never loaded; save arrays of numbers, with "
            "zeros for None and a 3-D array for a list of matrices"
        )
    return shape, dtype


def _read(archive: zipfile.ZipFile, member: zipfile.ZipInfo, quota: Quota) -> object:
    with reading(*_WORDS):
        shape, dtype = _header(archive, member)
        quota.take([*shape, max(1, dtype.itemsize // 8)])
        with archive.open(member) as packed:
            if len(data := packed.read(LARGEST_SYSTEM + 1)) > LARGEST_SYSTEM:
                raise unpacks_too_far()
        array = npy.read_array(io.BytesIO(data), allow_pickle=False)
    return array if array.size else None


def _members(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> dict[str, Variable]:
    """Refuse a pickle or an array of records, whose members are not read. Other arrays have none."""
    with reading(*_WORDS):
        if _header(archive, member)[1].names:
            raise not_a_matrix("records with named fields")
    return {}


def variables(data: bytes) -> dict[str, Variable]:
    """Return the variables of a file."""
    with reading(*_WORDS):
        archive, quota = zipfile.ZipFile(io.BytesIO(data)), Quota()
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        if not members:
            raise ValueError("it is a zip archive with no arrays")
    return without_repeats(
        (
            member.filename.removesuffix(".npy"),
            Variable(partial(_read, archive, member, quota), False, partial(_members, archive, member)),
        )
        for member in members
    )
