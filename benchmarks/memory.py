"""Measuring peak memory, on Linux."""

import re
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path

from distributed import Client, LocalCluster

from cpcscreen.engine.workers import warm_up


def peak_mib(pid="self"):
    """The process's highest resident size so far. Unlike getrusage's, it is not inherited from the parent."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


@contextmanager
def capped_cluster(n_workers=2):
    """Warm workers held to 1 GiB each. On leaving, checks that none spilled or was restarted."""
    options = {"threads_per_worker": 1, "memory_limit": "1GiB", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster) as client:
        workers = set(client.run(warm_up))
        yield client
        spills = client.run(lambda dask_worker: dask_worker.data.cumulative_metrics.get(("disk-write", "count"), 0))
        assert set(spills) == workers, "a worker was restarted"
        assert not any(spills.values()), "a worker spilled to disk"


def in_new_process(function, *arguments):
    """So that a peak belongs to this call alone."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
