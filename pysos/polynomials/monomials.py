"""Counting and listing exponents."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy

from pysos.indexing import ranges
from pysos.polynomials.bases import Basis
from pysos.polynomials.convert import write_sympy
from pysos.polynomials.terms import ROW, TERM, Terms


def count_exponents(limits: Sequence[int] | np.ndarray, degree: int) -> float:
    """Count the exponents of total degree at most `degree` with each entry at most its limit."""
    if degree < 0:
        return 0.0
    counts = np.ones(1)
    for limit in limits:
        counts = np.convolve(counts, np.ones(min(limit, degree) + 1))[: degree + 1]
    return float(counts.sum())


def list_exponents(limits: Sequence[int] | np.ndarray, degree: int, least: int = 0) -> np.ndarray:
    """List the exponents that `count_exponents` counts, from total degree `least` up."""
    room = np.full(int(degree >= 0), degree)
    steps = []
    for limit in limits:
        counts = np.minimum(room, limit) + 1
        parent, power = np.repeat(np.arange(len(room)), counts), ranges(np.zeros_like(counts), counts)
        steps.append((parent, power))
        room = room[parent] - power
    node = np.flatnonzero(degree - room >= least)[::-1]
    node = node[np.argsort(-room[node], kind="stable")]
    table = np.zeros((len(node), len(steps)), dtype=np.int64)
    for axis, (parent, power) in reversed(list(enumerate(steps))):
        table[:, axis], node = power[node], parent[node]
    return table


def members(exponents: np.ndarray, bases: Mapping[sympy.Symbol, Basis]) -> list[sympy.Expr]:
    """Return the products of basis members that the exponents stand for."""
    index = np.zeros((4, len(exponents)), dtype=np.int64)
    index[TERM] = index[ROW] = np.arange(len(exponents))
    return list(
        write_sympy(Terms((len(exponents), 1), dict(bases), exponents, index, np.ones(len(exponents))))
    )
