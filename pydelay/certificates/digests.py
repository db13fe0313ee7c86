"""A hash of the numbers in a certificate, by which it notices that a part was replaced or changed."""

from __future__ import annotations

import dataclasses
import hashlib
from collections.abc import Iterator, Mapping

import numpy as np

from pydelay.algebra.operators.forms import Form
from pydelay.algebra.operators.maps import Operator
from pydelay.algebra.operators.owners import Variable
from pydelay.controllers.compensator import Compensator
from pydelay.controllers.controller import Controller
from pydelay.systems.operands import as_lft, is_system
from pydelay.systems.system import DelaySystem
from pysos import PolyMatrix


def _parts(value: object) -> list[object] | None:
    """Return what defines a composite value, without its caches; None for a number, a name or a symbol."""
    if isinstance(value, list | tuple):
        return list(value)
    if isinstance(value, Mapping):
        return list(value.items())
    if isinstance(value, DelaySystem):
        return [value._layout]
    if isinstance(value, Controller):
        return [value.K0, value.K1, value.K2, value.delays, value.dynamic]
    if isinstance(value, Compensator):
        return [value.A, value.B, value.C, value.D]
    if isinstance(value, Operator | Form):
        return [value._blocks]
    if isinstance(value, PolyMatrix):
        return [value._terms]
    if isinstance(value, Variable):
        return [value.name]
    if dataclasses.is_dataclass(value):
        return [getattr(value, field.name) for field in dataclasses.fields(value)]
    return [as_lft("controller", value)] if is_system(value) else None


def _encoded(value: object) -> Iterator[bytes]:
    if isinstance(value, np.ndarray):
        yield f"{value.dtype}{value.shape}".encode()
        yield repr(value.tolist()).encode() if value.dtype == object else value.tobytes()
    elif (parts := _parts(value)) is None:
        yield f"{value.item() if isinstance(value, np.generic) else value!r},".encode()
    else:
        yield f"{type(value).__name__}({len(parts)})".encode()
        for part in parts:
            yield from _encoded(part)


def digest(*values: object) -> str:
    """Return the SHA-256 hash of systems, controllers, operators, arrays and records of these.

    It depends on their contents alone, so a copy or a pickle has the same one.
    """
    found = hashlib.sha256()
    for chunk in _encoded(values):
        found.update(chunk)
    return found.hexdigest()
