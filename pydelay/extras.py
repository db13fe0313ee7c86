"""Importing an optional dependency."""

import importlib
from typing import Any


def optional(module: str, extra: str) -> Any:
    """Import a module, or say which extra brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(f'this needs {module}: install pysos-delay with its extra "[{extra}]"') from error
