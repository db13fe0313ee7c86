"""BLAS threads by problem size.

numpy and scipy each carry a thread pool, and the two slow each other down. Everything therefore
runs on one thread, except large factorizations, which get the threads that the caller had.
"""

from __future__ import annotations

import threading
from collections.abc import Iterator
from contextlib import ContextDecorator, contextmanager
from functools import cache
from typing import ClassVar

import scipy.linalg  # noqa: F401  (loads the pool that is to be controlled)
from threadpoolctl import LibController, ThreadpoolController

#: Below this side, waking a second thread costs more than it saves.
_WORTH_THREADS = 2000


@cache
def _pools() -> list[LibController]:
    return ThreadpoolController().select(user_api="blas").lib_controllers


def _set(counts: list[int]) -> None:
    for pool, count in zip(_pools(), counts):
        pool.set_num_threads(count)
        # From threadpoolctl 3.8, OpenBLAS ignores all threads but the first that set it, until that one
        # lets go. The thread that restores the count need not be the one that lowered it.
        if hasattr(pool, "clear_controlling_thread"):
            pool.clear_controlling_thread()


class Threads(ContextDecorator):
    """A context in which BLAS runs on one thread. Contexts may nest, and may overlap across threads."""

    _lock = threading.Lock()
    _depth = 0
    _callers: ClassVar[list[int]] = []

    def __enter__(self) -> Threads:
        with self._lock:
            if not Threads._depth:
                Threads._callers = [pool.num_threads for pool in _pools()]
                _set([1] * len(_pools()))
            Threads._depth += 1
        return self

    def __exit__(self, *error: object) -> None:
        with self._lock:
            Threads._depth -= 1
            if not Threads._depth:
                _set(self._callers)

    @classmethod
    @contextmanager
    def for_size(cls, size: int) -> Iterator[None]:
        """Within a context, lend the caller's threads to factoring a matrix of this side, if it is large."""
        if size < _WORTH_THREADS or not cls._depth:
            yield
            return
        with cls._lock:
            _set(cls._callers)
        try:
            yield
        finally:
            with cls._lock:
                _set([1] * len(_pools()))
