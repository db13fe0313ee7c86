"""How large and how deep a file may be."""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterable, Iterator

from pysos import ModelError, TooLargeError

LARGEST_SYSTEM, LARGEST_CONTROLLER = 16 * 2**20, 256 * 2**20
DEEPEST = 12
#: What an array costs beside its entries, so that a great many small ones reach the limit too.
_OVERHEAD = 100


class FileTooLargeError(TooLargeError, ModelError):
    """A file is beyond the limits. Programs that catch a ModelError for every refused file catch it too."""


def unpacks_too_far() -> FileTooLargeError:
    """Return the error for content that is larger than its file."""
    return FileTooLargeError(
        f"the file unpacks to more than the limit of {LARGEST_SYSTEM // 2**20} MiB; save a smaller model"
    )


class Room:
    """The entries that one file may still unpack to."""

    def __init__(self) -> None:
        self._left = LARGEST_SYSTEM // 8

    def take(self, shape: Iterable[int]) -> None:
        """Count an array by its declared shape, before it is built."""
        self._left -= math.prod(abs(int(side)) for side in shape) + _OVERHEAD
        if self._left < 0:
            raise unpacks_too_far()


def require_shallow(depth: int) -> None:
    """Refuse what is nested too deeply."""
    if depth > DEEPEST:
        raise ModelError(f"the file is nested deeper than the limit of {DEEPEST} levels")


@contextlib.contextmanager
def naming(source: str | os.PathLike[str]) -> Iterator[None]:
    """Put the name of a file or of a variable before any refusal, and keep its kind."""
    try:
        yield
    except MemoryError as error:
        raise FileTooLargeError(f"{source}: {str(error) or 'it does not fit in memory'}") from None
    except ModelError as error:
        raise ModelError(f"{source}: {error}") from None
