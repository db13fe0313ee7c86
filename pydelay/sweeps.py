"""Running one function at many points, in parallel."""

from __future__ import annotations

import queue
import traceback
import uuid
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Executor, ThreadPoolExecutor, as_completed
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol, TypeVar, runtime_checkable

import loky

from pydelay.dask_batch import Batch
from pysos import ModelError
from pysos.progress import progress_bar

#: There is a worker for each core, so threads inside its linear algebra would only compete.
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_Point = TypeVar("_Point")
_Result = TypeVar("_Result")


@runtime_checkable
class _Cluster(Protocol):
    def get_executor(self) -> Executor: ...


@dataclass(frozen=True)
class Failure:
    """What `sweep` puts in the place of a result that it could not get. It is false.

    Attributes
    ----------
    point : object
    error : str
        The exception's type and message.
    traceback : str
    """

    point: object
    error: str
    traceback: str = field(repr=False)

    def __bool__(self) -> bool:
        return False


def _failure(point: object, error: BaseException) -> Failure:
    return Failure(point, f"{type(error).__name__}: {error}", "".join(traceback.format_exception(error)))


def _guarded(
    function: Callable[[_Point], _Result], point: _Point, _attempt: object = None
) -> _Result | Failure:
    """Call the function. A new `_attempt` keeps an executor from answering with an earlier, lost call."""
    try:
        return function(point)
    except (Exception, SystemExit) as error:
        return _failure(point, error)


def _locally(
    function: Callable[[_Point], _Result],
    jobs: dict[int, _Point],
    done: Callable[[int, _Result | Failure], None],
) -> None:
    """Give each worker a pool of its own, so that its death takes only its current point."""
    count = min(len(jobs), loky.cpu_count())
    pools = [loky.ProcessPoolExecutor(1, env=_ONE_THREAD) for _ in range(count)]
    idle: queue.SimpleQueue[int] = queue.SimpleQueue()
    for k in range(count):
        idle.put(k)
    stopping = False

    def run(point: _Point) -> _Result | Failure:
        k = idle.get()
        try:
            return pools[k].submit(_guarded, function, point).result()
        except Exception as error:
            if not stopping:
                pools[k].shutdown(kill_workers=True)
                pools[k] = loky.ProcessPoolExecutor(1, env=_ONE_THREAD)
            return _failure(point, error)
        finally:
            idle.put(k)

    threads, finished = ThreadPoolExecutor(count), False
    try:
        futures = {threads.submit(run, point): index for index, point in jobs.items()}
        for future in as_completed(futures):
            done(futures[future], future.result())
        finished = True
    finally:
        stopping = True
        threads.shutdown(wait=False, cancel_futures=True)
        for pool in pools:
            pool.shutdown(kill_workers=not finished)


def _remotely(
    executor: Executor,
    function: Callable[[_Point], _Result],
    jobs: dict[int, _Point],
    done: Callable[[int, _Result | Failure], None],
) -> dict[int, Exception]:
    """Run jobs on an executor, and return the errors of those that it lost."""
    futures, lost = {}, {}
    try:
        for index, point in jobs.items():
            try:
                futures[executor.submit(_guarded, function, point, uuid.uuid4().hex)] = index
            except Exception as error:
                lost[index] = error
        for future in as_completed(futures):
            index = futures.pop(future)
            try:
                done(index, future.result())
            except Exception as error:
                lost[index] = error
    finally:
        for future in futures:
            future.cancel()
    return lost


def sweep(
    function: Callable[[_Point], _Result],
    points: Iterable[_Point],
    executor: Executor | _Cluster | None = None,
    *,
    progress: bool = True,
) -> list[_Result | Failure]:
    """Return ``[function(point) for point in points]``, computed in parallel.

    A point whose call raises, or whose worker dies, gets a `Failure`; no other result is lost.
    Dask does not get a point again that has killed its worker. Where it is not known which point did
    that (on a worker with several threads, or in another executor), each suspect is run again alone.

    Parameters
    ----------
    function : callable
        Of one argument. Lambdas, and functions defined in a notebook, work, unless the executor cannot
        pickle them, as the standard library's ProcessPoolExecutor cannot.
    points : iterable
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        By default one local process for each core, which also takes over from a broken process pool,
        and from a cluster that has lost all its workers.
    progress : bool
        Whether to show a progress bar.
    """
    if not callable(function) or not isinstance(points, Iterable):
        raise ModelError("function must be callable, and points iterable")
    if isinstance(executor, _Cluster):
        executor = executor.get_executor()
    if executor is not None and not hasattr(executor, "submit"):
        raise ModelError(f"executor must be an Executor or a Dask Client, not {type(executor).__name__}")
    jobs = dict(enumerate(points))
    results: dict[int, _Result | Failure] = {}
    with progress_bar("sweep", total=len(jobs), progress=bool(progress), leave=True) as bar:

        def done(index: int, result: _Result | Failure) -> None:
            results[index] = result
            del jobs[index]
            bar.update()

        def retry(pool: Executor, index: int) -> None:
            # Twice, since a cluster may still be sending work to a worker that has just died.
            for last in (False, True):
                error = _remotely(pool, function, {index: jobs[index]}, done).get(index)
                if error is None or isinstance(error, BrokenExecutor):
                    break
                if last:
                    done(index, _failure(jobs[index], error))

        if executor is not None and type(executor).__module__.startswith("distributed."):
            # Dask's executor has no public way to its client.
            client = vars(executor)["_client"]
            batch = Batch(client, executor, done, lambda k, error: done(k, _failure(jobs[k], error)))
            try:
                batch.run({index: partial(_guarded, function, point) for index, point in jobs.items()})
            except Exception as error:  # The scheduler is gone, but the results so far are not.
                for index in list(jobs):
                    done(index, _failure(jobs[index], error))
        elif executor is not None:
            for index in _remotely(executor, function, dict(jobs), done):
                retry(executor, index)
        if jobs:
            _locally(function, dict(jobs), done)
    return [results[index] for index in sorted(results)]
