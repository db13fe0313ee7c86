"""Claims and their proofs, written as the checker reads them."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from fractions import Fraction

import sympy

from pysos.proof.check import Proof
from pysos.proof.rational import Exponent, Plain, to_fmpq
from pysos.verification import Record


def number(value: Fraction | int) -> str:
    """Write a rational."""
    return str(to_fmpq(value))


def polynomial(p: Mapping[Exponent, Fraction | int], count: int | None = None) -> list[object]:
    """Write a polynomial, in its first `count` variables."""
    return [[list(e[:count]), number(c)] for e, c in p.items()]


def plain_names(variables: Sequence[sympy.Symbol]) -> list[str]:
    """Return different plain names, as close to the symbols' own as can be."""
    found: list[str] = []
    for variable in variables:
        name = re.sub(r"[^A-Za-z0-9_]+", "_", variable.name).strip("_")[:50]
        name = name if name.isidentifier() else f"x{name}"
        found.append(
            next(new for k in range(len(found) + 1) if (new := f"{name}_{k}" if k else name) not in found)
        )
    return found


def argument(proof: Proof) -> Record:
    """Write the squares and the multipliers of a proof."""
    missing: list[Plain] = [{}] * (len(proof.equalities) - len(proof.multipliers))
    times = [(), *((k,) for k in range(len(proof.inequalities))), *proof.products]
    matrices = [
        {
            "rows": [list(map(polynomial, row[: i + 1])) for i, row in enumerate(G)],
            "forms": [[number(w), list(map(polynomial, q))] for w, q in forms if w],
        }
        for G, forms in zip(proof.matrices, proof.forms)
    ]
    written: Record = {
        "centre": list(map(number, proof.frame.centre)),
        "scale": list(map(number, proof.frame.scale)),
        "sums": [
            {"times": list(times[k]), "squares": [[number(w), polynomial(q)] for w, q in group if w]}
            for k, group in enumerate(proof.squares)
            if group
        ],
        "multipliers": [polynomial(m) for m in (*proof.multipliers, *missing)],
    }
    return written | {"matrices": matrices} if matrices else written


def claim(kind: str, variables: Sequence[sympy.Symbol], inequalities: Sequence[Plain]) -> Record:
    """Write what every claim has."""
    above = [polynomial(g, len(variables)) for g in inequalities]
    return {"kind": kind, "variables": plain_names(variables), "inequalities": above}


def _on_set(kind: str, variables: Sequence[sympy.Symbol], proof: Proof, stated: Record) -> Record:
    zero: Record = {"equalities": [polynomial(h, len(variables)) for h in proof.equalities]}
    return claim(kind, variables, proof.inequalities) | zero | stated | {"proofs": [argument(proof)]}


def bound_claim(variables: Sequence[sympy.Symbol], proof: Proof, bound: Fraction) -> Record:
    """Write that the proof's polynomial is at least `bound` on its set."""
    return _on_set("bound", variables, proof, {"polynomial": polynomial(proof.p), "bound": number(bound)})


def empty_claim(variables: Sequence[sympy.Symbol], proof: Proof) -> Record:
    """Write that the proof's set is empty."""
    return _on_set("empty", variables, proof, {})


def matrix_claim(variables: Sequence[sympy.Symbol], proof: Proof) -> Record:
    """Write that M is semidefinite, where the proof's polynomial is y' M y, with y after the variables."""
    count = len(variables)
    rows: list[list[Plain]] = [[{} for _ in range(i + 1)] for i in range(len(proof.frame.centre) - count)]
    for e, c in proof.p.items():
        j, i = (k for k, power in enumerate(e[count:]) for _ in range(power))
        rows[i][j][e[:count]] = c if i == j else c / 2
    return _on_set("semidefinite", variables, proof, {"matrix": [list(map(polynomial, row)) for row in rows]})
