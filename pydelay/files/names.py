"""Which block each name in a file stands for. What could mean two things is refused."""

from __future__ import annotations

import itertools
import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pydelay.files.pietools import CHANNEL, CHANNEL_LISTS, RATES
from pydelay.files.variables import Variable, is_square, sides
from pydelay.systems.layout import KEYS, PER_DELAY
from pydelay.systems.system import DelaySystem
from pysos import ModelError

#: The keys that have an entry for each delay.
LISTS = (*PER_DELAY, "A_distributed", *RATES, *CHANNEL_LISTS)
#: The usual spelling of a name, and its place in a list if it has a number.
Spelling = tuple[str, int | None]
#: With only these names, `A` and `C` are the lists of delayed terms, as in `DelaySystem`.
_OWN = {key: key for key in KEYS} | {"Ai": "A", "Ci": "C"}
_OWN |= dict.fromkeys(("tau", "taus", "h"), "delays")
#: B and D move to the control if the disturbance has another name.
_TEXTBOOK = {"Ad": "A", "Cd": "C", "B": "B1", "D": "D1", "Bw": "B1", "Bu": "B2", "Dw": "D1", "Du": "D2"}
_PIETOOLS = {"Adi": "A_distributed", "C1": "C0", "C1i": "C", "D11": "D1", "D12": "D2"}
_PIETOOLS |= {"D11i": "D1_delayed", "D12i": "D2_delayed"}
_PIETOOLS |= {f"{key}i": f"{key}_delayed" for key in ("B1", "B2", "C2", "D21", "D22")}
_PIETOOLS |= {"Ei": "A_neutral"} | {key: key for key in (*RATES, *CHANNEL)}
MEANINGS = _OWN | _TEXTBOOK | _PIETOOLS
SPELLINGS = {name.lower(): name for name in MEANINGS}
_NUMBERED = re.compile(r"(a|a_?d|cd|tau|h)_?([1-9]\d?)")
_ROLES = {"B1": "the disturbance", "B2": "the control", "C0": "the output", "C2": "a measurement"}
_ROLES |= {"D1": "the disturbance's feedthrough", "D2": "the control's feedthrough"}


class Names(NamedTuple):
    """How the names of a file are read.

    `read` gives each name's key, and its place if it is one entry of a list. `skipped` has the other names.
    """

    read: dict[str, tuple[str, int | None]]
    skipped: list[str]

    def shown(self) -> str:
        """Say how each name is read."""
        words = []
        for name, (key, place) in self.read.items():
            meant = key if place is None else f"{key}[{place}]"
            gloss = {"A": "delayed", "C": "delayed"}.get(key)
            if name.lower() == "b":
                gloss = "the disturbance w" if key == "B1" else "the control u"
            words.append((name if name == meant else f"{name} as {meant}") + f" ({gloss})" * bool(gloss))
        return ", ".join(words)

    def doubts(self, system: DelaySystem) -> list[str]:
        """Return a warning for each pair of names by which a textbook would mean something else."""
        given = {name.strip().lower().replace("_", ""): name for name in self.read}
        found = []
        for plain, k in itertools.product(("b", "c", "c0", "d"), "12"):
            if not {f"a{k}", plain, plain[0] + k} <= given.keys():
                continue
            first, second = given[plain], given[plain[0] + k]
            now, other = self.read[first][0], self.read[second][0]
            if np.shape(getattr(system, now)) == np.shape(getattr(system, other)):
                found.append(
                    f"{first} is read as {_ROLES[now]} and {second} as {_ROLES[other]}, both with no delay. "
                    f"If that is meant, name the delayed states Ad1, Ad2, ...; if {second} is the delayed "
                    f"term for A{k}, name them {now} and {'Cd' if now == 'C0' else now + '_delayed'}"
                )
        return found

    def is_literal(self) -> bool:
        """Whether the file holds the arguments of `DelaySystem` under their own names, and no more."""
        return not self.skipped and all(name == key for name, (key, _) in self.read.items())


def spelling(name: str) -> Spelling | None:
    """Return the usual spelling of a block's name, and its place in a list if it has a number."""
    if (lower := name.strip().lower()) in SPELLINGS:
        return SPELLINGS[lower], None
    if numbered := _NUMBERED.fullmatch(lower):
        return "Ad" if numbered[1][0] == "a" else SPELLINGS[numbered[1]], int(numbered[2]) - 1
    return {"a_0": ("A0", None), "a_d": ("Ad", None)}.get(lower)


def has_delayed_term(words: Iterable[str]) -> bool:
    """Whether one of the usual spellings can only be that of a delayed term."""
    return any(MEANINGS[word] in (*LISTS, "internal") for word in words if word not in ("A", "C"))


def has_channel(words: Collection[str]) -> bool:
    """Whether the usual spellings give the delayed channel of a DDF both an input and an output."""
    return not ({"Cv", "Cvd"}.isdisjoint(words) or {"Cr", "Br1", "Br2", "Drv"}.isdisjoint(words))


def may_be_neutral(name: str, variable: Variable) -> bool:
    """Whether a lone letter holds a square matrix, or as a capital a list with an entry for each delay."""
    return is_square(variable) or (
        name.isupper() and sides(variable) is not None and isinstance(variable.read(), list)
    )


def _unrelated(spelt: Mapping[str, Spelling]) -> set[str]:
    """Return the variables of a workspace that have a block's name by chance: a step h, a parameter b."""
    usual = {word for word, _ in spelt.values()}
    capitals = {name[0] for name in spelt if name[0] in "ABCD" and spelt[name][0] != "delays"}
    # With textbook names, A and C act on the present state.
    has_use = has_delayed_term(usual) or (
        bool(usual & {"A", "C"}) and ("A0" in usual or usual <= _OWN.keys())
    )
    found = set()
    for name, (word, place) in spelt.items():
        if word == "h":
            is_unrelated = not has_use or any(MEANINGS[other] == "delays" for other in usual - {"h"})
            is_unrelated |= place is None and (word, 0) in spelt.values()
            is_unrelated |= name[0] == "H" and name.lower() in spelt
        else:
            is_unrelated = name.islower() and name[0].upper() in capitals and word[0].isupper()
            is_unrelated &= len(name) == 1 or any(spelt[n] == (word, place) and n != name for n in spelt)
        if is_unrelated:
            found.add(name)
    return found


def blocks_among(variables: Mapping[str, Variable], is_workspace: bool) -> dict[str, Spelling]:
    """Return the spellings of the variables that are to be read as blocks."""
    spelt = {name: found for name in variables if (found := spelling(name))}
    usual = {word for word, _ in spelt.values()}
    # These names have PIETOOLS' meaning only among its other names.
    foreign = {*(() if has_channel(usual) else CHANNEL), *(("Ei", *RATES) if usual & {"A", "Ad"} else ())}
    spelt = {name: found for name, found in spelt.items() if found[0] not in foreign}
    unrelated = _unrelated(spelt) if is_workspace else set()
    unrelated |= {name for name in spelt if name == "H" and may_be_neutral(name, variables[name])}
    return {name: found for name, found in spelt.items() if name not in unrelated}


def _meanings(usual: Collection[str]) -> dict[str, str]:
    """Settle A, B, C and D, whose meaning depends on the names beside them."""
    meanings, others = dict(MEANINGS), {MEANINGS[word] for word in usual if len(word) > 1 or word == "h"}
    is_own = all(word in _OWN for word in usual)
    if "A" in usual and "A0" not in others:
        if "A" in others or "delays" not in others or (not is_own and others & {*LISTS}):
            meanings["A"] = "A0"
        elif not is_own:
            raise ModelError(
                "the file has a delay, but no name says which term is delayed: give the delayed state as Ad "
                "or a delayed input as B1_delayed or B2_delayed; or give A0 if A is the delayed term"
            )
    if "C" in usual and "C0" not in usual:
        if "C" in others or "delays" not in others:
            meanings["C"] = "C0"
        elif not is_own:
            if "A" in usual and meanings["A"] == "A":
                raise ModelError(
                    "C could act on the present state or, like A here, on the delayed: name it C0 or Cd"
                )
            meanings["C"] = "C0"
    if "B" in usual and "B1" in others:
        meanings |= {"B": "B2", "D": "D2"}
    elif "D" in usual and "B" not in usual and "B2" in others:
        if "B1" in others and not others & {"D1", "D2"}:
            raise ModelError("D could act on the disturbance or on the control: name it D1 or D2")
        meanings["D"] = "D2" if "D1" in others or "B1" not in others else "D1"
    return meanings


def _require_once(read: Mapping[str, tuple[str, int | None]]) -> None:
    """Refuse a key unless it comes from one name, or from numbered names with no gap."""
    for key in dict.fromkeys(key for key, _ in read.values()):
        places = {name: place for name, (other, place) in read.items() if other == key}
        if len(places) > 1 and (None in places.values() or len({*places.values()}) < len(places)):
            hint = "if C1 acts on a delayed state, name it Cd1; else " * (
                key == "C0" and "c1" in map(str.lower, places)
            )
            raise ModelError(
                f"the file gives {key} twice, as {' and '.join(places)}; {hint}remove one, or use --skip"
            )
        if {*places.values()} not in ({None}, {*range(len(places))}):
            raise ModelError(f"the numbers of {', '.join(places)} must count up from 1, with no gap")


def interpret(spelt: Mapping[str, Spelling], skipped: list[str]) -> Names:
    """Give each block's name its meaning."""
    meanings = _meanings({word for word, _ in spelt.values()})
    read = {name: (meanings[word], place) for name, (word, place) in spelt.items()}
    _require_once(read)
    return Names(dict(sorted(read.items(), key=lambda item: (item[1][0], item[1][1] or 0))), skipped)
