"""The sparse SDPA file format, and the solution files of SDPA and CSDP."""

import math
import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pysos.errors import ModelError
from pysos.files import replacing
from pysos.sdp.data import Conic, peak

#: Version 1 held the data unscaled.
FORMAT_VERSION = 2
_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")

PRINT_ADVICE = (
    "In SDPA's parameter file (param.sdpa, passed with -p), set xPrint and YPrint to %+.16e, and solve again"
)


class Answer(NamedTuple):
    """The numbers in a solution file, and the most significant digits with which SDPA printed x or z."""

    x: np.ndarray
    z: np.ndarray
    digits: float


def _units(problem: Conic) -> tuple[np.ndarray, float, float]:
    """Return the sizes of each unknown's coefficients, the constants and the costs, as powers of two."""
    columns = np.exp2(np.round(np.log2(problem.column_sizes)))
    constants, costs = (2.0 ** round(math.log2(peak(part) or 1)) for part in (problem.f, problem.c / columns))
    return columns, constants, costs


def readings(problem: Conic, x: np.ndarray, z: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
    """Return the point that an answer means under each format version, since its file does not say which."""
    columns, constants, costs = _units(problem)
    return [(x * constants / columns, z * costs), (x, z)]


def _layout(problem: Conic) -> tuple[list[int], np.ndarray, np.ndarray, np.ndarray]:
    """Return SDPA's block sizes, and each row's block, row and column; 1x1 blocks form one diagonal block."""
    block, row, column = problem.places
    large, single = problem.sides > 1, problem.sides == 1
    sizes = problem.sides[large].tolist() + ([-int(single.sum())] if single.any() else [])
    number = np.where(large, np.cumsum(large), len(sizes))[block]
    shift = np.where(single, np.cumsum(single), 1)[block]
    return sizes, number, row + shift, column + shift


def write(problem: Conic, path: str | os.PathLike[str], sign: float) -> None:
    """Write a program without equations, scaled. The user's objective is `sign` times the program's."""
    columns, constants, costs = _units(problem)
    F, f = problem.F @ sparse.diags_array(1 / columns), problem.f / constants
    sizes, block, row, column = _layout(problem)
    upper = np.flatnonzero(row <= column)
    entries = sparse.hstack([sparse.csr_array(-f[:, None]), F], format="csr")[upper].T.tocsr().tocoo()
    places = upper[entries.col]
    table = np.column_stack([entries.row, block[places], row[places], column[places], entries.data])
    objective = f"{constants * costs!r} * objective here + {float(problem.offset)!r}"
    with replacing(path) as scratch, scratch.open("w", encoding="ascii") as file:
        file.write(f"* pysos SDPA export, format version {FORMAT_VERSION}\n")
        file.write(f"* objective of the source = {sign:g} * ({objective})\n")
        file.write(f"{len(problem.c)}\n{len(sizes)}\n{' '.join(map(str, sizes))}\n")
        file.write(" ".join(map(repr, (problem.c / columns / costs).tolist())) + "\n")
        np.savetxt(file, table, fmt="%d %d %d %d %.17g")


def _braced(text: str, name: str, parameter: str) -> tuple[np.ndarray, float]:
    """Return the numbers of one part of SDPA's output, and the most digits that any of them has."""
    found = re.search(name + r"\s*=\s*(\{[-+\d\s.,eE{}]*\})", text)
    if found is None:
        raise ValueError(f"it has no {name}, which SDPA leaves out if {parameter} is NOPRINT")
    numbers = _NUMBER.findall(found[1])
    digits = (len(re.sub(r"[eE].*|\D", "", number).lstrip("0")) for number in numbers)
    return np.array(numbers, dtype=float), max(digits, default=0) or math.inf


def read_solution(problem: Conic, path: str | os.PathLike[str]) -> Answer:
    """Read the output file of SDPA, or the solution file of CSDP."""
    sizes, block, row, column = _layout(problem)
    text = Path(path).read_text(encoding="utf-8-sig", errors="replace")
    z, digits = np.zeros(len(block)), math.inf
    try:
        if "xVec" in text or "phase.value" in text:
            (x, first), (dense, second) = _braced(text, "xVec", "xPrint"), _braced(text, "yMat", "YPrint")
            digits = min(first, second)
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
    return Answer(x, (z + z[problem.mirror]) / 2, digits)
