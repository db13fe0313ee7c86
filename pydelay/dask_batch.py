"""Running calls on a Dask cluster, without letting one that kills its worker kill the others.

Dask's scheduler runs a task again when its worker dies. So each call leaves a mark on the scheduler
while it runs, and a call that finds its own mark does not start.
"""

from __future__ import annotations

import time
import uuid
import warnings
from collections import Counter
from collections.abc import Callable, Mapping
from concurrent.futures import FIRST_COMPLETED, Executor, Future, wait
from contextlib import suppress
from typing import TYPE_CHECKING, Generic, TypeVar

if TYPE_CHECKING:
    from distributed import Client

_Result = TypeVar("_Result")
#: The seconds between looks at the workers, and those for which a cluster may have none.
_POLL, _PATIENCE = 1.0, 20.0


class WorkerDied(RuntimeError):
    """A worker died during a call."""


def _marked(call: Callable[[], _Result], run: str, index: int, _attempt: str) -> _Result:
    """Make the call, unless it has died before. A new `_attempt` keeps Dask from reusing a lost task."""
    from distributed import get_client, get_worker

    client, key = get_client(), [run, str(index)]
    if client.get_metadata(key, None):
        raise WorkerDied
    client.set_metadata(key, get_worker().id)
    try:
        return call()
    finally:
        client.set_metadata(key, None)


class Batch(Generic[_Result]):
    """Calls on a client's executor. `done` gets each index with its result, and `failed` with its error."""

    def __init__(
        self,
        client: Client,
        executor: Executor,
        done: Callable[[int, _Result], None],
        failed: Callable[[int, Exception], None],
    ):
        self._client, self._executor, self._done, self._failed = client, executor, done, failed
        self._last_worker, self._had_worker, self._warned = time.monotonic(), False, False

    def _has_lost_all_workers(self) -> bool:
        """Tell whether all workers are gone for good. A cluster that never had one may still be starting."""
        if self._client.nthreads():
            self._last_worker, self._had_worker = time.monotonic(), True
        if time.monotonic() - self._last_worker < _PATIENCE:
            return False
        if not self._warned:
            sequel = "left, so the other points run here" if self._had_worker else "yet; waiting for one"
            warnings.warn(f"the Dask cluster has no worker {sequel}", RuntimeWarning, 2)
            self._warned = not self._had_worker
        return self._had_worker

    def _collect(self, futures: dict[Future[_Result], int], submit: Callable[[int], None], run: str) -> None:
        """Hand on results as they come. Dropping a future lets the cluster release it."""
        from distributed import KilledWorker

        while futures:
            if not (finished := wait(futures, _POLL, FIRST_COMPLETED).done) and self._has_lost_all_workers():
                return
            for future in finished:
                index = futures.pop(future)
                try:
                    self._done(index, future.result())
                except (KilledWorker, WorkerDied):
                    if not self._client.get_metadata([run, str(index)], None):
                        submit(index)  # It was only waiting on that worker.
                except Exception as error:
                    self._failed(index, error)

    def _once(self, calls: Mapping[int, Callable[[], _Result]]) -> dict[int, str]:
        """Run calls, and return the worker of each that died with its worker."""
        run, futures = f"pydelay-sweep-{uuid.uuid4().hex}", dict[Future[_Result], int]()

        def submit(index: int) -> None:
            try:
                futures[self._executor.submit(_marked, calls[index], run, index, uuid.uuid4().hex)] = index
            except Exception as error:
                self._failed(index, error)

        try:
            for index in calls:
                submit(index)
            self._collect(futures, submit, run)
            return {int(index): name for index, name in self._client.get_metadata(run, {}).items() if name}
        finally:
            for future in futures:
                future.cancel()
            with suppress(Exception):  # The client may have been closed.
                self._client.set_metadata(run, {})

    def run(self, calls: Mapping[int, Callable[[], _Result]]) -> None:
        """Run the calls. Those that never started, for want of workers, go to neither function."""
        self._had_worker |= bool(self._client.nthreads())
        lost = self._once(calls)
        deaths = Counter(lost.values())
        for index, worker in lost.items():
            # Of several calls on one worker, only running each alone can tell which killed it.
            if deaths[worker] == 1 or self._once({index: calls[index]}):
                self._failed(index, WorkerDied(f"{worker} died while it ran this point"))
