"""The files of controllers and filters."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from pydelay.files import documents, formats
from pydelay.files.limits import LARGEST_CONTROLLER, naming
from pydelay.files.systems import system_document, system_from
from pydelay.systems.matrices import as_array
from pydelay.systems.measure import Piecewise
from pydelay.systems.state_space import StateSpace
from pydelay.systems.system import DelaySystem
from pysos import ModelError

FORMAT, VERSION = "pydelay-controller", 2
_KEYS = ("K0", "K1", "K2", "delays", "dynamic", "plant")
COMPENSATOR_FORMAT, COMPENSATOR_VERSION = "pydelay-compensator", 1
_COMPENSATOR_KEYS = ("kind", "A", "B", "C", "D", "gamma", "plant")
_KERNEL_KEYS = ("edges", "coefficients", "right")


def write(path: str | os.PathLike[str], controller: Any) -> None:
    """Write every number with all its digits. The version is the oldest that holds the plant."""
    plant = None if controller.plant is None else system_document(controller.plant)
    document = {
        "format": FORMAT,
        "version": 1 if plant is None or plant["version"] == 1 else VERSION,
        "delays": list(controller.delays),
        "dynamic": controller.dynamic,
        "K0": controller.K0.tolist(),
        "K1": [K.tolist() for K in controller.K1],
        "K2": [{key: getattr(K, key).tolist() for key in _KERNEL_KEYS} for K in controller.K2],
        "plant": plant,
    }
    documents.write_json(path, document)


def write_compensator(
    path: str | os.PathLike[str],
    kind: str,
    system: StateSpace,
    plant: DelaySystem | None,
    gamma: float | None,
) -> None:
    """Write a state-space controller or filter, with every digit."""
    document: dict[str, Any] = {"format": COMPENSATOR_FORMAT, "version": COMPENSATOR_VERSION, "kind": kind}
    document |= {name: matrix.tolist() for name, matrix in zip("ABCD", system)}
    document |= {"gamma": gamma, "plant": None if plant is None else system_document(plant)}
    documents.write_json(path, document)


def controller_format(path: str | os.PathLike[str]) -> str | None:
    """Return the format of a controller's or a filter's file, and None for a system's."""
    with naming(path):
        data = documents.read_bytes(path, LARGEST_CONTROLLER)
        document = documents.parse_json(data) if formats.format_of(path, data) == "json" else {}
    if document.get("format") == COMPENSATOR_FORMAT:
        return COMPENSATOR_FORMAT
    return FORMAT if document.get("format") == FORMAT or "K0" in document else None


def _document(path: str | os.PathLike[str], name: str, version: int, keys: tuple[str, ...]) -> dict[str, Any]:
    """Read a file that must have one format, and all of its keys."""
    document = documents.parse_json(documents.read_bytes(path, LARGEST_CONTROLLER))
    if (found := document.get("format")) != name:
        if found == COMPENSATOR_FORMAT:
            raise ModelError("it holds output feedback or a filter: open it with Compensator.load")
        if found == FORMAT:
            raise ModelError("it holds state feedback: open it with Controller.load")
        raise ModelError(f'it is not a controller file, which has "format": "{name}"')
    document = documents.without_header(document, name, version)
    documents.check_keys(document, keys)
    if missing := [key for key in keys if key not in document]:
        raise ModelError(f"the key {missing[0]} is missing")
    return document | {"plant": None if document["plant"] is None else system_from(document["plant"])}


def read_compensator(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """Return the kind of the state-space system in a file, and its arguments."""
    with naming(path):
        document = _document(path, COMPENSATOR_FORMAT, COMPENSATOR_VERSION, _COMPENSATOR_KEYS)
        if (kind := document.pop("kind")) not in ("controller", "filter"):
            raise ModelError('kind must be "controller" or "filter"')
        return kind, document | {name: as_array(name, document[name]) for name in "ABCD"}


def _kernel(name: str, entry: Any) -> Piecewise:
    if not isinstance(entry, dict) or set(entry) != set(_KERNEL_KEYS):
        raise ModelError(f"{name} must have exactly the keys {', '.join(_KERNEL_KEYS)}")
    edges, coefficients, right = (as_array(f"{name}.{key}", entry[key]) for key in _KERNEL_KEYS)
    if (edges.ndim, coefficients.ndim, right.ndim) != (1, 4, 2) or not coefficients.size:
        raise ModelError(f"{name} must hold arrays of 1, 4 and 2 dimensions")
    if len(edges) != len(coefficients) + 1 or coefficients.shape[3] != len(right):
        raise ModelError(f"{name} has arrays whose sizes do not fit together")
    if not (np.diff(edges) > 0).all() or edges[-1] != 0:
        raise ModelError(f"{name}.edges must increase, and end at 0")
    return Piecewise(edges, coefficients, right)


def read(path: str | os.PathLike[str]) -> dict[str, Any]:
    """Return the arguments of the controller in a file."""
    with naming(path):
        document = _document(path, FORMAT, VERSION, _KEYS)
        if not isinstance(document["dynamic"], bool) or not isinstance(document["K2"], list):
            raise ModelError("dynamic must be true or false, and K2 must be a list")
        document["K0"] = as_array("K0", document["K0"])
        document["K2"] = [_kernel(f"K2[{i}]", entry) for i, entry in enumerate(document["K2"])]
        return document
