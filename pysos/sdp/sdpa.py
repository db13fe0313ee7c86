"""The sparse SDPA file format, and the solution files of SDPA and CSDP."""

import os
import re
from pathlib import Path

import numpy as np
from scipy import sparse

from pysos.errors import ModelError
from pysos.files import replacing
from pysos.sdp.data import Conic

FORMAT_VERSION = 1
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")


def _layout(problem: Conic) -> tuple[list[int], np.ndarray, np.ndarray, np.ndarray]:
    """Return SDPA's block sizes, and each row's block, row and column; 1x1 blocks form one diagonal block."""
    block, row, column = problem.places
    large, single = problem.sides > 1, problem.sides == 1
    sizes = problem.sides[large].tolist() + ([-int(single.sum())] if single.any() else [])
    number = np.where(large, np.cumsum(large), len(sizes))[block]
    shift = np.where(single, np.cumsum(single), 1)[block]
    return sizes, number, row + shift, column + shift


def write(problem: Conic, path: str | os.PathLike[str], sign: float) -> None:
    """Write a program without equations. The user's objective is `sign` times (this one plus its offset)."""
    sizes, block, row, column = _layout(problem)
    upper = np.flatnonzero(row <= column)
    entries = (
        sparse.hstack([sparse.csr_array(-problem.f[:, None]), problem.F], format="csr")[upper]
        .T.tocsr()
        .tocoo()
    )
    places = upper[entries.col]
    table = np.column_stack([entries.row, block[places], row[places], column[places], entries.data])
    with replacing(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.write(f"* pysos SDPA export, format version {FORMAT_VERSION}\n")
        file.write(f"* objective of the source = {sign:g} * (objective here + {problem.offset!r})\n")
        file.write(f"{len(problem.c)}\n{len(sizes)}\n{' '.join(map(str, sizes))}\n")
        file.write(" ".join(map(repr, problem.c.tolist())) + "\n")
        np.savetxt(file, table, fmt="%d %d %d %d %.17g")


def _numbers(text: str) -> np.ndarray:
    return np.array(_NUMBER.findall(text), dtype=float)


def _braced(text: str, name: str) -> np.ndarray:
    found = re.search(name + r"\s*=\s*(\{[-+\d\s.,eE{}]*\})", text)
    if found is None:
        raise ValueError(f"it has no {name}")
    return _numbers(found[1])


def read_solution(problem: Conic, path: str | os.PathLike[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return x and z from the output file of SDPA, or the solution file of CSDP."""
    sizes, block, row, column = _layout(problem)
    text = Path(path).read_text(encoding="utf-8-sig", errors="replace")
    z = np.zeros(len(block))
    try:
        if "xVec" in text:
            x, dense = _braced(text, "xVec"), _braced(text, "yMat")
            if len(dense) != len(z):
                raise ValueError(f"yMat has {len(dense)} entries, not {len(z)}")
            z[np.argsort(block, kind="stable")] = dense
        else:
            head, _, body = text.strip().partition("\n")
            x, table = np.array(head.split(), dtype=float), np.array(body.split(), dtype=float).reshape(-1, 5)
            table = table[table[:, 0] == 2]
            shape = (len(sizes) + 1, *[max(map(abs, sizes), default=0) + 1] * 2)
            keys = np.ravel_multi_index((block, row, column), shape)
            wanted = np.ravel_multi_index(tuple(table[:, 1:4].T.astype(int)), shape)
            if not np.isin(wanted, keys).all():
                raise ValueError("an entry lies outside the blocks")
            order = np.argsort(keys)
            places = order[np.searchsorted(keys[order], wanted)]
            z[places] = z[problem.mirror[places]] = table[:, 4]
        if len(x) != len(problem.c):
            raise ValueError(f"it has {len(x)} unknowns, not {len(problem.c)}")
    except ValueError as error:
        raise ModelError(f"{path} is not an SDPA or CSDP solution of this program: {error}") from None
    return x, (z + z[problem.mirror]) / 2
