"""Which system a certificate is about: a description of it, and a comparison with another one."""

from __future__ import annotations

import hashlib
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from flint import fmpq

from .loop import Loop

_SIGNALS = {
    "x": "state",
    "w": "disturbance",
    "u": "control",
    "y": "output",
    "m": "measurement",
    "r": "internal signal",
}
_MOST_DELAYS_SHOWN = 8


class Term(NamedTuple):
    """The place of one coefficient in the equations. `entry` is that of a delay with a range, or -1."""

    delay: float
    entry: int
    kind: str
    row: str
    column: str

    def __str__(self) -> str:
        when = f"at the delay {self.delay!r}" if self.delay else "without delay"
        return f"the {self.kind} from {self.column} to {self.row} {when}"


class Plant:
    """The sizes and the nonzero coefficients of a system, read by the same code that the proof uses.

    Terms of equal delays are added exactly, so neither the order of the delays nor a zero block matters.
    The entries of the delays that are `ranged` stay apart.
    """

    def __init__(self, given: object, ranged: frozenset[int] = frozenset()):
        (loop := Loop(ranged)).add_system(given)
        self.sizes = {name: len(loop.at(name)) for name in _SIGNALS}
        names = [
            f"{name.replace('rate', 'dx/dt')}[{k}]"
            for name, at in loop.places.items()
            for k in range(len(at))
        ]
        sums: dict[Term, fmpq] = defaultdict(fmpq)
        for (delay, entry), table in loop.points.items():
            for (i, j), value in table.items():
                sums[Term(delay + 0.0, -1 if entry is None else entry, "term", names[i], names[j])] += value
        for (delay, entry), basis, rows, columns, matrices in loop.series:
            for k, i, j in zip(*np.nonzero(matrices)):
                kind, row, column = f"kernel's coefficient of {basis}{k}", names[rows[i]], names[columns[j]]
                value = fmpq(*float(matrices[k, i, j]).as_integer_ratio())
                sums[Term(delay, -1 if entry is None else entry, kind, row, column)] += value
        self.terms = {term: value for term, value in sums.items() if value != 0}

    def _sizes(self) -> str:
        shown = {word: self.sizes[name] for name, word in _SIGNALS.items() if self.sizes[name] or name == "x"}
        return ", ".join(f"{size} {word}{'s' * (size != 1)}" for word, size in shown.items())

    def fingerprint(self) -> str:
        """Return the first 128 bits of a SHA-256 hash of the sizes and the coefficients."""
        lines = [" ".join(map(str, (*term, value))) for term, value in sorted(self.terms.items())]
        text = "\n".join([" ".join(map(str, self.sizes.values())), *lines])
        return hashlib.sha256(text.encode()).hexdigest()[:32]

    def __str__(self) -> str:
        delays = sorted({term.delay for term in self.terms} - {0.0})
        if len(delays) > _MOST_DELAYS_SHOWN:
            listed = f"{len(delays)} delays up to {delays[-1]!r}"
        else:
            listed = f"delays {', '.join(map(repr, delays))}" if delays else "no delay"
        return f"{self._sizes()}; {listed}; fingerprint {self.fingerprint()}"

    def difference(self, given: Plant) -> str:
        """Name the first difference between this stored system and a given one, or return "" for none."""
        if self.sizes != given.sizes:
            return f"the stored one has {self._sizes()}, and the given one has {given._sizes()}"
        for term in sorted(self.terms.keys() | given.terms.keys()):
            ours, theirs = (plant.terms.get(term, fmpq()) for plant in (self, given))
            if ours != theirs:
                return f"{term} is {_shown(ours)} in the stored one, and {_shown(theirs)} in the given one"
        return ""


def _shown(value: fmpq) -> str:
    """Write a coefficient as a double, or as a fraction if it is a sum that no double equals."""
    if abs(value) < 2**1023 and fmpq(*(near := int(value.p) / int(value.q)).as_integer_ratio()) == value:
        return repr(near)
    return str(value)
