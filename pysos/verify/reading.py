"""Reading a file that anyone may have written. Nothing in it is evaluated."""

from __future__ import annotations

import json
import os
import re
import stat
from typing import cast

from flint import fmpq, fmpz

FORMAT, VERSION = "pysos-certificate", 2
#: Limits on a file, far above what the solver can produce, so that reading one takes bounded work.
MOST_BYTES, MOST_VARIABLES, MOST_DEGREE, MOST_DIGITS = 2**26, 1000, 1000, 50_000
_RATIONAL = re.compile(rf"(-?[0-9]{{1,{MOST_DIGITS}}})(?:/([1-9][0-9]{{0,{MOST_DIGITS}}}))?")

Coefficients = dict[tuple[int, ...], fmpq]


class BadFile(ValueError):
    """The file is no certificate, or is too large to check."""


def _without_repeats(pairs: list[tuple[str, object]]) -> dict[str, object]:
    if len(found := dict(pairs)) < len(pairs):
        raise ValueError("a key is repeated")
    return found


def load(path: str | os.PathLike[str]) -> object:
    """Return the JSON in a file."""
    if not stat.S_ISREG((status := os.stat(path)).st_mode):
        raise BadFile("it is not a regular file")
    if status.st_size > MOST_BYTES:
        raise BadFile(f"it is larger than {MOST_BYTES >> 20} MiB")
    with open(path, "rb") as file:
        data = file.read(MOST_BYTES)
    try:
        return json.loads(data, object_pairs_hook=_without_repeats)
    except RecursionError:
        raise BadFile("it is nested too deeply") from None
    except ValueError as error:
        raise BadFile(f"it is not complete, valid JSON: {error}") from None


def record(name: str, value: object, keys: str) -> dict[str, object]:
    """Read an object with exactly these keys."""
    if not isinstance(value, dict) or set(value) != set(keys.split()):
        raise BadFile(f"{name} must be an object with the keys {', '.join(keys.split())}")
    return value


def items(name: str, value: object, count: int | None = None) -> list[object]:
    """Read a list, of `count` entries if that is given."""
    if not isinstance(value, list) or count not in (None, len(value)):
        raise BadFile(f"{name} must be a list" + ("" if count is None else f" of length {count}"))
    return value


def wholes(name: str, value: object, most: int, count: int | None = None) -> tuple[int, ...]:
    """Read a list of whole numbers from 0 to `most`."""
    found = items(name, value, count)
    if not all(type(k) is int and 0 <= k <= most for k in found):
        raise BadFile(f"{name} must be whole numbers from 0 to {most}")
    return cast("tuple[int, ...]", tuple(found))


def rational(name: str, value: object) -> fmpq:
    """Read a number such as "-3/4"."""
    if not isinstance(value, str) or not (match := _RATIONAL.fullmatch(value)):
        raise BadFile(f'{name} must be a rational such as "-3/4", of at most {MOST_DIGITS} digits')
    return fmpq(fmpz(match[1]), fmpz(match[2] or "1"))


def coefficients(name: str, value: object, count: int) -> Coefficients:
    """Read a polynomial in `count` variables: a list of pairs of exponents and a coefficient."""
    found: Coefficients = {}
    for term in items(name, value):
        powers, number = items(f"a term of {name}", term, 2)
        exponent = wholes(f"the exponents of {name}", powers, MOST_DEGREE, count)
        if exponent in found or sum(exponent) > MOST_DEGREE:
            raise BadFile(f"{name} has a term twice, or one of a degree above {MOST_DEGREE}")
        found[exponent] = rational(f"a coefficient of {name}", number)
    return {exponent: c for exponent, c in found.items() if c}


def names(value: object) -> list[str]:
    """Read the variables. A name cannot pass for a number or a formula in the printed statement."""
    found = items("variables", value)
    plain = [name for name in found if isinstance(name, str) and name.isidentifier() and name.isascii()]
    if len(set(plain)) < len(found) or len(found) > MOST_VARIABLES or any(len(name) > 64 for name in plain):
        raise BadFile(f"variables must be at most {MOST_VARIABLES} different short names, such as x_1")
    return plain


def claims(document: object) -> tuple[int, list[object]]:
    """Return the version and the claims of a whole file."""
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise BadFile(f'its format is not "{FORMAT}"')
    if type(version := document.get("version")) is not int or not 1 <= version <= VERSION:
        raise BadFile(f"this checker reads only the versions from 1 to {VERSION}")
    if not (found := items("claims", record("the file", document, "format version claims")["claims"])):
        raise BadFile("it has no claim")
    return version, found
