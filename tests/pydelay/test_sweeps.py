import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager

import pytest
from dask.distributed import Client, LocalCluster, get_worker

from pydelay import Failure, examples, hinf_norm, sweep


def risky(point):
    if point == 2:
        os._exit(1)
    return 12 // (point - 4)


def assert_only_the_bad_points_are_lost(results):
    assert [results[k] for k in (0, 1, 3, 5, 6)] == [-3, -4, -12, 12, 6]
    assert isinstance(results[2], Failure) and results[2].point == 2
    assert not results[4] and "ZeroDivisionError" in results[4].error


def test_local_processes(capsys):
    assert_only_the_bad_points_are_lost(sweep(risky, range(7)))
    assert "7/7" in capsys.readouterr().err and sweep(risky, []) == []


def test_whole_results_come_back_from_a_lambda():
    low, high = sweep(lambda delay: hinf_norm(examples.a2(delay)), [0.05, 0.846], progress=False)
    assert (
        low.gamma == float("inf")
        and high.gamma == pytest.approx(2.866608, rel=1e-3)
        and high.certificate.check()
    )


def test_a_process_pool_that_breaks():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_only_the_bad_points_are_lost(sweep(risky, range(7), pool, progress=False))


@contextmanager
def cluster_on_loopback(workers, threads):
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    scheduler = {"dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=workers, threads_per_worker=threads, scheduler_kwargs=scheduler, **options
        ) as own,
        Client(own) as client,
    ):
        yield client


def test_dask_runs_a_deadly_point_once_and_releases_results(tmp_path):
    def counted(point):
        with (tmp_path / str(point)).open("a") as file:
            file.write("x")
        return os._exit(1) if point == 2 else 12 // (point - 4)

    with cluster_on_loopback(1, 1) as client:
        assert_only_the_bad_points_are_lost(sweep(counted, range(7), client.get_executor(), progress=False))
        assert (tmp_path / "2").read_text() == "x"
        assert os.getpid() not in sweep(lambda _: os.getpid(), [0, 0], client, progress=False)

        def held(_):
            time.sleep(0.05)
            return len(get_worker().data)

        assert max(sweep(held, range(20), client, progress=False)) < 10


def test_dask_keeps_a_bystander_and_outlives_its_workers(tmp_path, monkeypatch):
    def together(point):
        started, died = tmp_path / "started", tmp_path / "died"
        if point:
            while not started.exists():
                time.sleep(0.01)
            died.touch()
            os._exit(1)
        started.touch()
        time.sleep(0 if died.exists() else 30)
        return "spared"

    with cluster_on_loopback(1, 2) as client:
        spared, killer = sweep(together, [0, 1], client, progress=False)
        assert spared == "spared" and "WorkerDied" in killer.error
        client.wait_for_workers(1)
        monkeypatch.setattr("pydelay.dask_batch._PATIENCE", 0.5)

        def stop_restarting(dask_worker):
            dask_worker.process.on_exit = lambda code: None

        client.run(stop_restarting, nanny=True)
        with pytest.warns(RuntimeWarning, match="no worker left"):
            assert "WorkerDied" in sweep(lambda _: os._exit(1), [0], client, progress=False)[0].error
