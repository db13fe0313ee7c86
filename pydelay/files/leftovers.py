"""The variables of a file that are not read. If one could be the plant or change it, the file is refused.

`choose` finds the one struct, or the loose variables, that hold a system. `require_harmless` then checks
every other variable by its name, its shape and its values.
"""

from __future__ import annotations

import difflib
import re
import shlex
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np

from pydelay.files.limits import naming
from pydelay.files.names import (
    MEANINGS,
    SPELLINGS,
    Spelling,
    has_channel,
    has_delayed_term,
    may_be_neutral,
    spelling,
)
from pydelay.files.pietools import CHANNEL
from pydelay.files.variables import Variable, is_square, listed, numbers, sides, text_of
from pydelay.files.workspace import Scope, Search, is_within
from pydelay.systems.layout import KEYS
from pysos import ModelError

_STATE = {"A", "A0", "Ad", "Ai", "Adi", "Ei", "A_neutral", "A_distributed"}
_GAINS = {"D", "D1", "D11"}
#: Names that say that a system is not the plant.
_CONTROLLER_NAME = re.compile(
    r"k[\dcf]?|k_\w+|pid?|(?!.*plant).*(?:ctrl|controller|compensator|filter|observer|pade).*"
)
#: The state matrix of a plant whose names all have one ending, as in Ap, Bp and Cp.
_STATE_WITH_ENDING = re.compile(r"A(_?[A-Za-z]\w*)")
_PLANT_ENDING = re.compile(r"_?(?:p|g|plant|sys)", re.IGNORECASE)
_DESCRIPTOR = re.compile(r"E_?[\ddhn]?")

# The patterns below are for names in lower case, without underscores.
_SAMPLED = re.compile(
    r"ts|tsam(?:p|ple)?|sampl(?:e|ing)(?:time|period|interval|rate)|(?:is)?discrete(?:time)?"
)
_STEP = re.compile(r"dt|deltat|timestep|fs")
_DEAD_TIME = re.compile(r".*(?:delay|deadtime|latency).*|(?:in|out|io|time|transport)(?:put)?lags?|lags?")
_ABOUT_DELAYS = re.compile(
    r"(?:n+|num(?:ber)?(?:of)?|max|min|crit[a-z]*)delays?|delays?(?:margin|max|min|grid|range|list)s?"
)
_DELAY_SYMBOL = re.compile(r"(?:td|tau(?:[dimosuwxy]|in|out))\d*")
_DELAY_LETTER = re.compile(r"(?:d|l|theta)\d*")
_OTHER_KERNELS = re.compile(r"(?:[bc][12]|d[12][12]|e)di|c[12]dei")
#: Names that other toolboxes give to a matrix on dx/dt, whose side and sign vary.
_ON_THE_RATE = re.compile(r"e[12]?i|c[12]ei|aderivative|descriptor|massmatrix")
#: An h up to this share of the delays, or of the unit of time, is small enough for an integration step.
_SMALL_STEP = 0.1

_LIKE_A_BLOCK = re.compile(
    r"(?:[abcd][_\d]*(?:[dhilnouwyz]{0,2}|tau|del.*|dist.*|neu.*|lag.*)|ta[ouw]+|tua)[_\d]*|.*neutral.*"
)
#: In the plant's own struct, more names are taken for its matrices: Aint, Bf, a descriptor e, a mass M.
_LIKE_A_FIELD = re.compile(r"A\w{1,3}|[B-E]\w{1,2}|[A-E]_\w+|[eM]")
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
_NEUTRAL = (
    "neutral terms go in A_neutral, as dx/dt = ... + A_neutral[i] dx/dt(t - tau_i), "
    "and descriptor terms are not supported"
)


def _flags(paths: Iterable[str]) -> str:
    return " ".join(f"--skip {shlex.quote(listed([path]))}" for path in paths)


def _skip_advice(path: str) -> str:
    return f"leave it out with skip=[{path[:63]!r}] ({_flags([path])} on the command line)"


def _plain(name: str) -> str:
    return name.strip().lower().replace("_", "")


def _words(scope: Scope) -> dict[str, str]:
    """Return the usual spelling of each name in a scope that is a block's."""
    return {name: found[0] for name in scope.variables if (found := spelling(name))}


def _mentions_delay(scope: Scope) -> bool:
    words = _words(scope).values()
    return (
        has_delayed_term(words)
        or any(MEANINGS[word] == "delays" for word in words)
        or any(_DEAD_TIME.fullmatch(_plain(name)) for name in scope.variables)
    )


def _is_a_system(scope: Scope) -> bool:
    """Whether a scope holds more of a system than a few numbers that are called a, b or d by chance."""
    named = _words(scope)
    words, states = {*named.values()}, [name for name, word in named.items() if word in _STATE]
    is_delayed = has_delayed_term(words) and any(MEANINGS[word] == "delays" for word in words)
    if has_channel(words) or {"num", "den"} <= {*map(_plain, scope.variables)}:
        return True
    if not states:
        return is_delayed and bool(words & _GAINS or "internal" in words)
    return (
        is_delayed
        or any(name[0] == "A" or is_square(scope.variables[name]) for name in states)
        or bool(scope.path and (_mentions_delay(scope) or len(words) > 2))
    )


def _is_named_as_controller(path: str) -> bool:
    return any(_CONTROLLER_NAME.fullmatch(name.lower()) for name in re.findall(r"[A-Za-z]\w*", path)[-1:])


def _several(systems: list[Scope]) -> ModelError:
    """Name the systems of a file, and say how to leave out each."""
    ways = []
    for scope in systems[:10]:
        inner = [other.path for other in systems if other is not scope and is_within(other.path, scope.path)]
        names = [name for name in scope.variables if spelling(name) or _plain(name) in ("num", "den")]
        blocks = [path for path in map(scope.name_of, names) if not any(is_within(p, path) for p in inner)]
        ways.append(_flags(blocks if inner else [scope.path]))
    paths = [scope.path for scope in systems if scope.path]
    if len(paths) == len(systems):
        return ModelError(
            f"the structs {listed(paths)} each hold a system; skip all but one: {', or '.join(ways)}"
        )
    return ModelError(
        f"both the struct{'s' * (len(paths) > 1)} {listed(paths)} and the variables beside "
        f"{'them' if len(paths) > 1 else 'it'} hold a system; skip all but one: {', or '.join(ways[::-1])}"
    )


def choose(search: Search, is_controller: bool) -> tuple[Scope, list[Scope]]:
    """Return the scope that holds the system, and the others whose variables must still be checked.

    Beside a system with a delay, one with none is passed over if it is named as a controller or the like,
    unless a controller is what the file is read for.
    """
    loose = search.scopes[0]
    systems = [scope for scope in search.scopes if _is_a_system(scope)]
    if all(_is_named_as_controller(scope.path) for scope in systems):
        # With no clear plant, a lone a or D may be one.
        systems = [
            scope
            for scope in search.scopes
            if _is_a_system(scope) or not (_STATE | _GAINS).isdisjoint(_words(scope).values())
        ]
    controllers = []
    if not is_controller and any(map(_mentions_delay, systems)):
        controllers = [s.path for s in systems if _is_named_as_controller(s.path) and not _mentions_delay(s)]
        controllers += filter(_is_named_as_controller, search.closed)
    if len(systems := [scope for scope in systems if scope.path not in controllers]) > 1:
        raise _several(systems)
    for path, error in search.closed.items():
        if path not in controllers:
            with naming(listed([path])):
                raise type(error)(f"{error}. If it is not the plant or a part of it, {_skip_advice(path)}")
    if not systems and len(loose.variables) == 1:
        systems = [scope for scope in search.scopes[1:2] if loose.variables[scope.path].is_struct]
    home = systems[0] if systems else loose
    others = [
        s for s in search.scopes if s is not home and not any(is_within(s.path, c) for c in controllers)
    ]
    return home, others


class _Plant(NamedTuple):
    """What is read: the blocks' usual spellings, the delays, and the `sides` of a state matrix."""

    words: set[str]
    delay_names: list[str]
    delays: np.ndarray
    state_sides: tuple[int, ...] | None
    is_struct: bool


def _is_zero(variable: Variable) -> bool:
    return (values := numbers(variable)) is not None and not values.any()


def _unsupported(name: str, variable: Variable, plant: _Plant) -> str | None:
    """Recognise a term or a property of a plant that is not read, wherever in the file it stands."""
    plain, cause = _plain(name), None
    is_plain_delay = plain == "delay" or bool(_ABOUT_DELAYS.fullmatch(plain))
    if plain == "lags" and (values := numbers(variable)) is not None:
        # This is the name that dde23 gives to the delays.
        is_plain_delay = np.array_equal(values, plant.delays)
    is_text = plain in ("type", "domain", "timedomain", "timebase")
    if _SAMPLED.fullmatch(plain) or (is_text and (text_of(variable) or "").lower().startswith("discrete")):
        cause = "it could make the plant one in discrete time, and only continuous time is supported"
    elif _OTHER_KERNELS.fullmatch(plain):
        cause = "of the distributed terms only Adi and Cvd have a name here"
    elif _ON_THE_RATE.fullmatch(plain) or (
        _DESCRIPTOR.fullmatch(name) and sides(variable) == plant.state_sides
    ):
        cause = _NEUTRAL
    elif _DEAD_TIME.fullmatch(plain) and not (is_plain_delay and plant.delay_names):
        cause = _misspelt(name) or (
            "it could be a delay of the plant. List every delay in tau, and give a delayed input as "
            "B1_delayed or B2_delayed, and a delayed output as Cd"
        )
    return None if cause is None or _is_zero(variable) else cause


def _other_delay(name: str, variable: Variable, plant: _Plant) -> str | None:
    """Recognise positive numbers that could be the delays, in place of those that are read."""
    plain, from_h = _plain(name), "h" in plant.words
    is_h = re.fullmatch(r"h\d*", plain) is not None
    is_candidate = is_h or plain in ("tau", "taus", "delays") or bool(_DELAY_SYMBOL.fullmatch(plain))
    if from_h or not plant.delay_names:
        is_candidate |= bool(_DELAY_LETTER.fullmatch(plain))
    if from_h and name in ("T", "r", "sigma"):
        # These are a horizon, a reference and a parameter, unless h is more like a step than a delay.
        is_candidate = bool((plant.delays <= _SMALL_STEP).all())
    if not is_candidate or (values := numbers(variable)) is None or not values.size or (values <= 0).any():
        return None
    if not plant.delay_names:
        return (
            "it could be a sample time, or a delay, which must be named tau"
            if is_h or values.size == 1
            else None
        )
    fits = values.size == (1 if plain[-1].isdigit() else plant.delays.size)
    is_step = is_h and not from_h and (values <= _SMALL_STEP * plant.delays.max(initial=0)).all()
    if not fits or is_step or np.isin(values, plant.delays).all():
        return None
    return (
        f"it could be the delay, and so could {', '.join(plant.delay_names)}. If {name} is, "
        f"name it tau and remove {', '.join(plant.delay_names)}"
    )


def _close(name: str, cutoff: float) -> str | None:
    found = difflib.get_close_matches(name.lower().strip()[:100], SPELLINGS, 1, cutoff)
    return SPELLINGS[found[0]] if found else None


def _suggestion(name: str) -> str:
    hints = (word for pattern, word in _HINTS.items() if re.fullmatch(pattern, name.strip().lower()))
    close = next(hints, None) or _close(name, 0.5)
    return (f"did you mean {close!r}? The" if close else "the") + f" keys are {', '.join(KEYS)}"


def _misspelt(name: str) -> str | None:
    """Suggest the block whose name is close to this one."""
    is_close = _LIKE_A_BLOCK.fullmatch(name.strip().lower()) or (len(name) > 4 and _close(name, 0.8))
    return _suggestion(name) if is_close else None


def _beside_the_blocks(name: str, variable: Variable, plant: _Plant) -> str | None:
    """Say how a variable in the system's own scope could change the dynamics."""
    plain, word = _plain(name), (spelling(name) or ("",))[0]
    if _OTHER_KERNELS.fullmatch(plain):
        return _unsupported(name, variable, plant)
    is_letter = plain in ("e", "n") or name == "H"
    if (name == "E" and not _is_zero(variable)) or (
        is_letter and name != "E" and may_be_neutral(name, variable)
    ):
        return _NEUTRAL
    if plain in ("bd", "dd"):
        letter = plain[0].upper()
        return (
            f"it could be a disturbance ({letter}1) or a delayed input ({letter}1_delayed, {letter}2_delayed)"
        )
    if word in CHANNEL and name[0].isupper() and (word != "Cr" or plant.is_struct):
        cause = "the delayed channel of a DDF needs both Cv or Cvd, and one of Cr, Br1, Br2 and Drv"
        return None if _is_zero(variable) else cause
    is_step = bool(_STEP.fullmatch(plain)) and (plant.is_struct or not plant.delay_names)
    if name == "T" and not plant.delay_names and (values := numbers(variable)) is not None:
        # A longer T is the horizon of a simulation.
        is_step = values.size == 1 and 0 < values[0] <= 1
    if is_step and not _is_zero(variable):
        return "it could be the sample time of a plant in discrete time, which is not supported"
    if found := _unsupported(name, variable, plant) or _other_delay(name, variable, plant):
        return found
    is_known = word or _ABOUT_DELAYS.fullmatch(plain)
    if not is_known and (found := _misspelt(name)) and text_of(variable) is None:
        return found
    if (
        plant.is_struct
        and _LIKE_A_FIELD.fullmatch(name)
        and sides(variable) is not None
        and not _is_zero(variable)
    ):
        return "it is named like a matrix of the plant, but no block has this name"
    is_unused = plant.delay_names and not has_delayed_term(plant.words) and "A" not in plant.words
    if is_unused and name[0].isupper() and sides(variable) is not None and not _is_zero(variable):
        return "the file has a delay and no delayed term, and this could be one: name it Ad, or the like"
    return None


def _outside(name: str, variable: Variable, plant: _Plant, is_nested: bool) -> str | None:
    """Say how a variable in another scope could change the dynamics.

    `is_nested` says that this scope holds the system's struct, or stands inside it.
    """
    if (found := spelling(name)) is None:
        return None if _DESCRIPTOR.fullmatch(name) and not is_nested else _unsupported(name, variable, plant)
    key = MEANINGS[word := found[0]]
    if key == "delays":
        may_be_step = "h" in plant.words and (plant.delays <= _SMALL_STEP).all()
        if may_be_step and word != "h" and (rival := _other_delay(name, variable, plant)):
            return rival
        is_missing = not plant.delay_names and (is_nested or word != "h")
    else:
        keys = {other + "0" if other in ("A", "C") else MEANINGS[other] for other in plant.words}
        is_there = key in keys or (len(word) == 1 and any(other[0] == word for other in plant.words))
        is_missing = is_nested and name[0].isupper() and not is_there and word != "Cr"
    if is_missing and not _is_zero(variable):
        return "it could be a part of the system, but it does not stand with the other blocks"
    return None


def _other_state_matrix(name: str, scope: Scope, home: Scope, plant: _Plant) -> str | None:
    """Recognise a matrix such as Ap or Ar by the variables of its scope that share its ending."""
    found, variable = _STATE_WITH_ENDING.fullmatch(name), scope.variables[name]
    if not found or spelling(name):
        return None
    ending = found[1]
    has_partner = any(letter + ending in scope.variables for letter in "BC")
    if has_partner and (_PLANT_ENDING.fullmatch(ending) or _is_named_as_controller(home.path)):
        return "it could be the state matrix of the plant, which must be named A0 or A"
    symbol = ending.lstrip("_")
    if scope is home and not has_partner and symbol in scope.variables and symbol not in ("k", "K"):
        values = numbers(scope.variables[symbol])
        is_positive = values is not None and values.size == 1 and values[0] > 0
        if is_positive and sides(variable) == plant.state_sides and not _is_zero(variable):
            return f"it could act on the state delayed by {symbol}. If so, list it in Ad, and {symbol} in tau"
    return None


def _require_clear_case(home: Scope, spelt: Mapping[str, Spelling], is_workspace: bool) -> None:
    """Refuse a number such as d1 among blocks in capitals, which may be a parameter or a delay."""
    capitals = {name[0] for name, (word, _) in spelt.items() if name[0] in "ABCD" and word != "delays"}
    for name, (word, _) in spelt.items():
        if name[0] in "bcd" and word[0].isupper() and len(capitals) > 1:
            variable = home.variables[name]
            is_rival = name == "d" and "h" in spelt and not _is_zero(variable)
            if is_rival or (is_workspace and sides(variable) == ()):
                advice = _skip_advice(home.name_of(name))
                names = word + " (tau if it is the delay)" * (name[0] == "d")
                raise ModelError(f"{name} could be a block or another variable: name it {names}, or {advice}")


def require_harmless(
    home: Scope, spelt: Mapping[str, Spelling], others: Iterable[Scope], is_workspace: bool
) -> None:
    """Refuse the first variable that is not read and could change the dynamics.

    `spelt` has the names in `home` that are read. Only a workspace may hold anything else.
    """
    _require_clear_case(home, spelt, is_workspace)
    delay_names = [name for name, (word, _) in spelt.items() if MEANINGS[word] == "delays"]
    values = (numbers(home.variables[name]) for name in delay_names)
    delays = np.concatenate([np.zeros(0), *(value for value in values if value is not None)])
    states = (sides(home.variables[name]) for name, (word, _) in spelt.items() if word in _STATE)
    state_sides = next((found[:2] for found in states if found is not None), None)
    plant = _Plant({word for word, _ in spelt.values()}, delay_names, delays, state_sides, bool(home.path))
    for name, variable in home.variables.items():
        if name in spelt:
            continue
        cause = _beside_the_blocks(name, variable, plant)
        if not is_workspace:
            if cause or not _OTHER_KERNELS.fullmatch(_plain(name)):
                raise ModelError(f"unknown key {name[:40]!r}: {cause or _suggestion(name)}")
        elif cause := cause or _other_state_matrix(name, home, home, plant):
            raise _refusal(home, name, cause)
    for scope in others:
        for name, variable in scope.variables.items():
            is_nested = is_within(home.path, scope.path) or (
                plant.is_struct and is_within(scope.path, home.path)
            )
            cause = _outside(name, variable, plant, is_nested)
            if cause := cause or _other_state_matrix(name, scope, home, plant):
                raise _refusal(scope, name, cause)


def _refusal(scope: Scope, name: str, cause: str) -> ModelError:
    path = scope.name_of(name)
    return ModelError(
        f"unknown key {path[:63]!r}: {cause}. If it is no part of the system, {_skip_advice(path)}"
    )
