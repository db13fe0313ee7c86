"""The controller file."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

from pydelay.files import documents, matlab
from pydelay.files.systems import system_document, system_from
from pydelay.numerics.measure import Piecewise
from pydelay.systems.matrices import as_array
from pysos import ModelError

FORMAT, VERSION = "pydelay-controller", 2
_KEYS = ("K0", "K1", "K2", "delays", "dynamic", "plant")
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


def is_controller(path: str | os.PathLike[str]) -> bool:
    """Tell a controller file from a system file."""
    try:
        data = documents.read_bytes(path, documents.LARGEST_CONTROLLER)
        document = {} if matlab.is_matlab(path, data) else documents.parse_json(data)
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
    return document.get("format") == FORMAT or "K0" in document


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
    try:
        document = documents.parse_json(documents.read_bytes(path, documents.LARGEST_CONTROLLER))
        if document.get("format") != FORMAT:
            raise ModelError(f'it is not a controller file, which has "format": "{FORMAT}"')
        document = documents.without_header(document, FORMAT, VERSION)
        documents.check_keys(document, _KEYS)
        if missing := [key for key in _KEYS if key not in document]:
            raise ModelError(f"the key {missing[0]} is missing")
        if not isinstance(document["dynamic"], bool) or not isinstance(document["K2"], list):
            raise ModelError("dynamic must be true or false, and K2 must be a list")
        document["K0"] = as_array("K0", document["K0"])
        document["K2"] = [_kernel(f"K2[{i}]", entry) for i, entry in enumerate(document["K2"])]
        return document | {"plant": None if document["plant"] is None else system_from(document["plant"])}
    except ModelError as error:
        raise ModelError(f"{path}: {error}") from None
