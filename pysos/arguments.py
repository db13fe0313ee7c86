"""Checks of plain arguments, with errors that name them."""

import math
import numbers
from collections.abc import Sequence
from typing import SupportsFloat, TypeVar

from pysos.errors import ModelError

_Option = TypeVar("_Option", bound=str | None)


def whole(name: str, value: object, least: int = 0) -> int:
    """Return `value` as an int of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise ModelError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return int(value)


def positive(name: str, value: SupportsFloat, below: float = math.inf) -> float:
    """Return `value` as a float strictly between zero and `below`."""
    try:
        number = math.nan if isinstance(value, bool | str) else float(value)
    except (TypeError, ValueError):
        number = math.nan
    if not 0 < number < below:
        limit = "" if below == math.inf else f" below {below:g}"
        raise ModelError(f"{name} must be a positive, finite number{limit}, not {value!r}")
    return number


def choice(name: str, value: _Option, options: Sequence[str | None]) -> _Option:
    """Return `value`, which must be one of `options`."""
    if not isinstance(value, str | None) or value not in options:
        raise ModelError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value
