import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor

import pytest
from dask import config
from dask.distributed import Client, LocalCluster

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


def test_a_dask_cluster_on_loopback():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(**options, scheduler_kwargs={"dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster) as client,
    ):
        assert_only_the_bad_points_are_lost(sweep(risky, range(7), client.get_executor(), progress=False))
        assert os.getpid() not in sweep(lambda _: os.getpid(), [0, 0], client, progress=False)
