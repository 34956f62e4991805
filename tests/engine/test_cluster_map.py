"""A job uses the whole of a real cluster."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest
from distributed import Client, LocalCluster

from cpcscreen.engine.running import Run
from tests.servers import wait_until

ON_LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


class EnoughError(Exception):
    pass


def span(seconds):
    began = time.monotonic()
    time.sleep(seconds)
    return np.array([[began, time.monotonic()]])


def tasks_known(client):
    return client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks))


@pytest.mark.parametrize("are_slow", [False, True])
def test_an_adaptive_cluster_grows_and_a_stopped_job_leaves_no_demand(are_slow):
    def stop_at_four(progress):
        if len(client.nthreads()) == 4:
            raise EnoughError

    with (
        LocalCluster(n_workers=0, threads_per_worker=1, **ON_LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum=0, maximum=4, interval="200ms")
        with pytest.raises(EnoughError):
            Run(client, report=stop_at_four, has_slow_tasks=are_slow).map("waiting", [partial(span, 0.5)] * 200)
        wait_until(lambda: tasks_known(client) == 0)


def test_a_long_job_does_not_flood_the_scheduler(cluster):
    def stop_at_ten(progress):
        if progress.done >= 10:
            known.append(tasks_known(client))
            raise EnoughError

    known = []
    with Client(cluster) as client, pytest.raises(EnoughError):
        Run(client, report=stop_at_ten).map("waiting", [partial(span, 0.5)] * 5000)
    assert 1000 <= known[0] < 1050


def test_a_slow_job_keeps_all_four_threads_of_a_worker_busy():
    with (
        LocalCluster(n_workers=1, threads_per_worker=4, **ON_LOOPBACK) as cluster,
        Client(cluster) as client,
    ):
        starts, ends = Run(client, has_slow_tasks=True).map("waiting", [partial(span, 0.5)] * 12).joined().T
    assert max(((starts <= moment) & (moment < ends)).sum() for moment in starts) == 4


class DiesWhenFetched:
    def __reduce__(self):
        os._exit(1)


def test_a_job_that_loses_its_last_worker_with_a_finished_result_says_what_it_waits_for():
    def stop_when_waiting(progress):
        if progress.waiting_for:
            raise EnoughError(progress.waiting_for)

    with ThreadPoolExecutor() as pool, LocalCluster(n_workers=0, **ON_LOOPBACK) as cluster, Client(cluster) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address, "--no-nanny"]
        with subprocess.Popen([*command, "--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]) as worker:
            try:
                client.wait_for_workers(1, timeout=120)
                job = pool.submit(Run(client, report=stop_when_waiting).map, "dying", [DiesWhenFetched])
                assert "worker to join" in str(job.exception(timeout=60))
            finally:
                worker.kill()
