"""Which block each name in a file stands for. What could mean two things is refused."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pydelay.files.limits import naming
from pydelay.files.variables import Variable
from pydelay.systems.layout import KEYS, PER_DELAY
from pydelay.systems.system import DelaySystem
from pysos import ModelError

LISTS = (*PER_DELAY, "A_distributed")
#: With only these names, `A` and `C` are the lists of delayed terms, as in `DelaySystem`.
_OWN = {key: key for key in KEYS} | {"Ai": "A", "Ci": "C"}
_OWN |= dict.fromkeys(("tau", "taus", "h"), "delays")
#: B and D move to the control if the disturbance has another name.
_TEXTBOOK = {"Ad": "A", "Cd": "C", "B": "B1", "D": "D1", "Bw": "B1", "Bu": "B2", "Dw": "D1", "Du": "D2"}
_PIETOOLS = {"Adi": "A_distributed", "C1": "C0", "C1i": "C", "D11": "D1", "D12": "D2"}
_PIETOOLS |= {"D11i": "D1_delayed", "D12i": "D2_delayed"}
_PIETOOLS |= {f"{key}i": f"{key}_delayed" for key in ("B1", "B2", "C2", "D21", "D22")}
_MEANINGS = _OWN | _TEXTBOOK | _PIETOOLS
_SPELLINGS = {name.lower(): name for name in _MEANINGS}
_NUMBERED = re.compile(r"(a|a_?d|cd|tau|h)_?([1-9]\d?)")
_OTHER_KERNELS = re.compile(r"(?:[bc][12]|d[12][12])di")
#: Names that other toolboxes give to a matrix on dx/dt, whose side and sign vary.
_ON_THE_RATE = re.compile(r"e[12]?i|a_derivative")
_LIKE_A_BLOCK = re.compile(
    r"(?:[abcd][_\d]*(?:[dhilnouwyz]{0,2}|tau|del.*|dist.*|neu.*|lag.*)|ta[ouw]+|tua)[_\d]*|.*neutral.*"
)
#: What a block's letter with one of these endings most likely means.
_HINTS = {
    r"a_?dist.*": "A_distributed",
    r"a_?(?:n|neu.*)": "A_neutral",
    r"a_?(?:h|tau|del.*|lag.*)": "Ad",
    r"c_?(?:h|tau|del.*|lag.*)": "Cd",
    r"b1?_?(?:h|tau|del.*|lag.*)": "B1_delayed",
    r"b2_?(?:h|tau|del.*|lag.*)": "B2_delayed",
    r"b_?dist.*": "B1",
}
_ROLES = {"B1": "the disturbance", "B2": "the control", "C0": "the output", "C2": "a measurement"}
_ROLES |= {"D1": "the disturbance's feedthrough", "D2": "the control's feedthrough"}
_SKIP = "leave it out with skip=[{0!r}] (--skip {0} on the command line)"


class Names(NamedTuple):
    """For each name that is read its key, and its place if it is one entry of a list; and the rest."""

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
        """Say where a textbook would mean something else by the names."""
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
        delays = [name for name, (key, _) in self.read.items() if key == "delays"]
        rivals = [name for name in self.skipped if re.fullmatch(r"(?:\w+\.)?h_?\d*", name)]
        if delays and rivals:
            found.append(
                f"the delays are read from {', '.join(delays)}, not from {', '.join(rivals)}; "
                "skip the name that is no delay (--skip NAME)"
            )
        return found

    def is_literal(self) -> bool:
        """Whether the file holds the arguments of `DelaySystem` under their own names, and no more."""
        return not self.skipped and all(name == key for name, (key, _) in self.read.items())


def _spelling(name: str) -> tuple[str, int | None] | None:
    """Return the usual spelling of a name, and its place in a list if it has a number."""
    if (lower := name.strip().lower()) in _SPELLINGS:
        return _SPELLINGS[lower], None
    if numbered := _NUMBERED.fullmatch(lower):
        return "Ad" if numbered[1][0] == "a" else _SPELLINGS[numbered[1]], int(numbered[2]) - 1
    return {"a_0": ("A0", None), "a_d": ("Ad", None)}.get(lower)


def mentions_delay(names: Iterable[str]) -> bool:
    """Whether a name is that of the delays, or can only be that of a delayed term."""
    keys = {_MEANINGS[found[0]] for name in names if (found := _spelling(name)) and name not in ("A", "C")}
    return bool(keys & {*LISTS, "delays"})


def _bystanders(
    spelt: Mapping[str, tuple[str, int | None]], variables: Mapping[str, Variable], prefix: str
) -> set[str]:
    """Return the variables of a workspace that have a block's name by chance: a step h, a parameter b."""
    usual = {word for word, _ in spelt.values()}
    capitals = {name[0] for name in spelt if name[0] in "ABCD" and spelt[name][0] != "delays"}
    has_use = any(_MEANINGS[word] in LISTS for word in usual)
    found = set()
    for name, (word, place) in spelt.items():
        if word == "h":
            is_idle = not has_use or any(_MEANINGS[other] == "delays" for other in usual - {"h"})
            is_idle |= place is None and (word, 0) in spelt.values()
            is_idle |= name[0] == "H" and name.lower() in spelt
        else:
            is_idle = name.islower() and name[0].upper() in capitals and word[0].isupper()
            is_idle &= len(name) == 1 or any(spelt[n] == (word, place) and n != name for n in spelt)
        if is_idle:
            found.add(name)
        elif name[0] in "bcd" and word[0].isupper() and len(capitals) > 1 and _shape(variables[name]) == ():
            raise ModelError(
                f"{name} could be a block or another variable: name it {word}, or "
                + _SKIP.format(prefix + name)
            )
    return found


def _meanings(usual: Collection[str]) -> dict[str, str]:
    """Settle A, B, C and D, whose meaning depends on the names beside them."""
    meanings, others = dict(_MEANINGS), {_MEANINGS[word] for word in usual if len(word) > 1 or word == "h"}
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


def _close(name: str, cutoff: float) -> str | None:
    found = difflib.get_close_matches(name.lower().strip()[:100], _SPELLINGS, 1, cutoff)
    return _SPELLINGS[found[0]] if found else None


def _is_zero(value: object) -> bool:
    if isinstance(value, list):
        return all(map(_is_zero, value))
    return value is None or (isinstance(value, np.ndarray | float) and bool(np.all(value == 0)))


def _shape(variable: Variable) -> tuple[int, ...] | None:
    """Return the sides longer than 1 of an array, or of a list's first entry; None for anything else."""
    try:
        value = variable.read()
    except ModelError:
        return None
    value = value[0] if isinstance(value, list) and value else value
    return tuple(side for side in value.shape if side > 1) if isinstance(value, np.ndarray) else None


def _is_square(variable: Variable) -> bool:
    return len(sides := _shape(variable) or ()) > len({*sides})


def _is_text(variable: Variable) -> bool:
    try:
        value = variable.read()
    except ModelError:
        return False
    return isinstance(value, str) or (isinstance(value, np.ndarray) and value.dtype.kind in "SU")


def _may_be_neutral(name: str, variable: Variable) -> bool:
    """Whether a lone letter holds a square matrix, or as a capital a list with an entry for each delay."""
    return _is_square(variable) or (
        name.isupper() and _shape(variable) is not None and isinstance(variable.read(), list)
    )


def _objection(name: str, variable: Variable, is_workspace: bool) -> str | None:
    """Say why a name that is not a block's cannot be passed over."""
    lower = name.strip().lower()
    if _OTHER_KERNELS.fullmatch(lower):
        with naming(name):
            return None if _is_zero(variable.read()) else "of the distributed terms only Adi has a name here"
    is_letter = lower in ("e", "h", "n")
    if _ON_THE_RATE.fullmatch(lower) or (is_letter and (name == "E" or _may_be_neutral(name, variable))):
        return (
            "neutral terms go in A_neutral, as dx/dt = ... + A_neutral[i] dx/dt(t - tau_i), "
            "and descriptor terms are not supported"
        )
    if lower in ("bd", "dd"):
        letter = lower[0].upper()
        return (
            f"it could be a disturbance ({letter}1) or a delayed input ({letter}1_delayed, {letter}2_delayed)"
        )
    is_like_ours = _LIKE_A_BLOCK.fullmatch(lower) or (len(name) > 4 and _close(name, 0.8))
    if is_workspace and (not is_like_ours or _is_text(variable)):
        return None
    hints = (word for pattern, word in _HINTS.items() if re.fullmatch(pattern, lower))
    close = next(hints, None) or _close(name, 0.5)
    return (f"did you mean {close!r}? The" if close else "the") + f" keys are {', '.join(KEYS)}"


def _require_once(read: Mapping[str, tuple[str, int | None]]) -> None:
    """Each key must come from one name, or from numbered names with no gap."""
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


def interpret(variables: Mapping[str, Variable], is_workspace: bool, prefix: str = "") -> Names:
    """Give each name its meaning. Only a workspace may hold other things than the system.

    `prefix` goes before a name where the user is told to skip it.
    """
    spelt = {name: found for name in variables if (found := _spelling(name))}
    idle = _bystanders(spelt, variables, prefix) if is_workspace else set()
    idle |= {name for name in spelt if name == "H" and _may_be_neutral(name, variables[name])}
    spelt = {name: found for name, found in spelt.items() if name not in idle}
    skipped = [name for name in variables if name not in spelt]
    for name in skipped:
        if (name not in idle or name == "H") and (cause := _objection(name, variables[name], is_workspace)):
            way_out = f". If it is no part of the system, {_SKIP.format(prefix + name[:40])}" * is_workspace
            raise ModelError(f"unknown key {name[:40]!r}: {cause}{way_out}")
    meanings = _meanings({word for word, _ in spelt.values()})
    read = {name: (meanings[word], place) for name, (word, place) in spelt.items()}
    _require_once(read)
    return Names(dict(sorted(read.items(), key=lambda item: (item[1][0], item[1][1] or 0))), skipped)
