"""MATLAB's .mat files of version 7.3, which are HDF5 files. No link or filter leads out of the file."""

from __future__ import annotations

import io
import math
import zlib
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import sparse

from pydelay.extras import optional
from pydelay.files.limits import LARGEST_SEARCH, LARGEST_SYSTEM, Quota, require_shallow, unpacks_too_far
from pydelay.files.variables import (
    SAVE_AGAIN,
    Variable,
    cell_members,
    dense,
    not_a_matrix,
    object_members,
    reading,
    struct_members,
    structs,
)
from pysos import ModelError

if TYPE_CHECKING:
    from h5py import Dataset, Group

_KIND = ".mat file of version 7.3"
_NUMERIC = {"double", "single", "logical"} | {f"{sign}int{8 << k}" for sign in ("", "u") for k in range(4)}
#: HDF5's codes for the filters that MATLAB uses.
_DEFLATE, _SHUFFLE, _CHECKSUM = 1, 2, 3
_OUTSIDE = "it links to data elsewhere, and links are not followed"


def _class(node: Dataset | Group) -> str:
    name = node.attrs.get("MATLAB_class", "")
    return name.decode("latin-1") if isinstance(name, bytes) else str(name)


def _require_bounded_chunks(node: Dataset) -> None:
    """Refuse chunks that unpack to more than they declare, and filters that MATLAB does not use.

    HDF5 itself would inflate a chunk to any length, and would load a plugin for an unknown filter.
    """
    plan = node.id.get_create_plist()
    filters = [plan.get_filter(k)[0] for k in range(plan.get_nfilters())]
    if [code for code in filters if code != _CHECKSUM] not in (
        [],
        [_DEFLATE],
        [_SHUFFLE],
        [_SHUFFLE, _DEFLATE],
    ):
        raise ModelError(f"it is compressed in a way that MATLAB does not use; {SAVE_AGAIN}")
    size, count = math.prod(node.chunks) * node.dtype.itemsize + 4, node.id.get_num_chunks()
    if size * count > 4 * LARGEST_SYSTEM:
        raise unpacks_too_far()
    for chunk in node.iter_chunks() if _DEFLATE in filters else ():
        corner = tuple(side.start for side in chunk)
        if node.id.get_chunk_info_by_coord(corner).size:
            skipped, packed = node.id.read_direct_chunk(corner)
            is_packed = not skipped >> filters.index(_DEFLATE) & 1
            if is_packed and len(zlib.decompressobj().decompress(packed, size + 1)) > size:
                raise unpacks_too_far()


class _File:
    """An open file, and how much it may still unpack to."""

    def __init__(self, data: bytes) -> None:
        try:
            self._h5py = optional("h5py", "hdf5")
        except ImportError as error:
            raise ImportError(f"the file is a {_KIND} (HDF5), and {error}; or, {SAVE_AGAIN}") from None
        with reading(_KIND):
            self.root = self._h5py.File(io.BytesIO(data), "r")
        self._quota, self._searched = Quota(), Quota(LARGEST_SEARCH)

    def is_inside(self, group: Group, name: str) -> bool:
        return isinstance(group.get(name, getlink=True), self._h5py.HardLink)

    def _member(self, group: Group, name: str) -> Dataset | Group:
        if not self.is_inside(group, name):
            raise ModelError(_OUTSIDE)
        return group[name]

    def _array(self, node: Dataset, quota: Quota | None = None) -> np.ndarray:
        """Read a dataset. MATLAB stores by columns, so its axes are those of HDF5 in reverse."""
        if node.external or node.is_virtual:
            raise ModelError(_OUTSIDE)
        if node.dtype.names:
            raise ModelError("it must hold real numbers, but it has complex ones")
        if node.dtype.kind not in "biuf" and not self._h5py.check_ref_dtype(node.dtype):
            raise not_a_matrix("data that are not numbers")
        (quota := quota or self._quota).take(node.shape)
        if node.chunks and node.size:
            # Each chunk takes memory and time, even one that is not stored.
            quota.take([32, *(-(-side // part) for side, part in zip(node.shape, node.chunks))])
            _require_bounded_chunks(node)
        return np.asarray(node[()]).T

    def _sparse(self, node: Group) -> np.ndarray:
        starts = self._array(self._member(node, "jc")).ravel().astype(np.int64)
        self._quota.take(shape := (int(node.attrs["MATLAB_sparse"]), len(starts) - 1))
        if "data" not in list(node):
            return np.zeros(shape)
        values, rows = (self._array(self._member(node, name)).ravel() for name in ("data", "ir"))
        return dense(sparse.csc_array((values, rows.astype(np.int64), starts), shape))

    def _cells(self, node: Dataset, depth: int) -> list[object]:
        return [self._value(self.root[target], depth + 1) for target in self._array(node).ravel("F")]

    def _value(self, node: Dataset | Group, depth: int) -> object:
        require_shallow(depth)
        self._quota.take(())
        if node.attrs.get("MATLAB_empty", 0):
            return None
        if (sort := _class(node)) == "cell":
            return self._cells(node, depth)
        if sort == "struct":
            fields = {name: self._member(node, name) for name in node}
            # In a struct array each field is a list of references, with no class of its own.
            return structs(
                {
                    name: [self._value(field, depth + 1)] if _class(field) else self._cells(field, depth)
                    for name, field in fields.items()
                }
            )
        if sort == "char":
            return "".join(map(chr, self._array(node).ravel()))
        if sort not in _NUMERIC:
            raise not_a_matrix(f"a MATLAB object of class {sort[:40]!r}")
        return self._sparse(node) if "MATLAB_sparse" in node.attrs else self._array(node)

    def _read(self, find: Callable[[], Dataset | Group]) -> object:
        with reading(_KIND):
            return self._value(find(), 0)

    def _variable(self, node: Dataset | Group) -> Variable:
        self._searched.take(())
        return Variable(
            partial(self._read, lambda: node), _class(node) == "struct", partial(self._members, node)
        )

    def variable(self, group: Group, name: str) -> Variable:
        """Return a member of a group. A link is refused only when it is read."""
        if self.is_inside(group, name):
            return self._variable(group[name])
        return Variable(partial(self._read, partial(self._member, group, name)))

    def _entries(self, node: Dataset) -> list[Variable]:
        return [self._variable(self.root[target]) for target in self._array(node, self._searched).ravel("F")]

    def _members(self, node: Dataset | Group) -> dict[str, Variable]:
        with reading(_KIND):
            if node.attrs.get("MATLAB_empty", 0):
                return {}
            if (sort := _class(node)) == "cell":
                return cell_members(self._entries(node))
            if sort != "struct":
                return object_members(sort)
            return struct_members(
                {
                    name: self._entries(node[name])
                    if self.is_inside(node, name) and not _class(node[name])
                    else [self.variable(node, name)]
                    for name in node
                }
            )


def variables(data: bytes) -> dict[str, Variable]:
    """Return the variables of a file."""
    file = _File(data)
    with reading(_KIND):
        names = [name for name in file.root if not name.startswith("#")]
        classes = {name: _class(file.root[name]) for name in names if file.is_inside(file.root, name)}
    if classes and not any(classes.values()):
        raise ModelError(
            "this is an HDF5 file, but not a workspace of MATLAB's, so it does not say whether matrices are "
            f"stored by rows or by columns; use numpy.savez or, {SAVE_AGAIN}"
        )
    with reading(_KIND):
        return {name: file.variable(file.root, name) for name in names}
