"""How large and how deep a file may be."""

from __future__ import annotations

import contextlib
import math
import os
import zlib
from collections.abc import Iterable, Iterator

from pysos import ModelError, TooLargeError

#: Limits in bytes, so that a broken file cannot fill the memory. A controller's kernels are long series.
LARGEST_SYSTEM, LARGEST_CONTROLLER = 16 * 2**20, 256 * 2**20
#: How much of a workspace's structs and cell arrays is searched for systems.
LARGEST_SEARCH = 256 * 2**20
#: The deepest nesting: well above what our formats need, and far below Python's limit on recursion.
DEEPEST = 12
#: What an array costs beside its entries, so that a great many small ones reach the limit too.
_OVERHEAD = 100


class FileTooLargeError(TooLargeError, ModelError):
    """A file is beyond the limits. Programs that catch a ModelError for every refused file catch it too."""


def unpacks_too_far(limit: int = LARGEST_SYSTEM) -> FileTooLargeError:
    """Return the error for content that is larger than its file."""
    return FileTooLargeError(
        f"the file unpacks to more than the limit of {limit // 2**20} MiB; save a smaller model"
    )


class Quota:
    """The entries that one file may still unpack to."""

    def __init__(self, size: int = LARGEST_SYSTEM) -> None:
        self._size, self._left = size, size // 8

    def take(self, shape: Iterable[int]) -> None:
        """Count an array by its declared shape, before it is built. One that is refused is not counted."""
        if (entries := math.prod(abs(int(side)) for side in shape) + _OVERHEAD) > self._left:
            raise unpacks_too_far(self._size)
        self._left -= entries

    def take_bytes(self, packed: bytes | memoryview) -> bytes:
        """Inflate zlib's data within the quota that is left."""
        data = zlib.decompressobj().decompress(packed, 8 * self._left + 1)
        self._left = max(0, self._left - len(data) // 8)
        self.take(())
        return data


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
