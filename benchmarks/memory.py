"""Measuring peak memory, on Linux, and what a scheduler sends."""

import re
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from unittest import mock

import numpy as np
from distributed import Client, LocalCluster
from distributed.comm.tcp import TCP

from cpcscreen.engine.workers import warm_up


def peak_mib(pid="self"):
    """The process's highest resident size so far. Unlike getrusage's, it is not inherited from the parent."""
    return int(re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) / 1024


def _screen_a_little():
    from benchmarks.common import model
    from cpcscreen.engine.kernels.correlation import correlate
    from cpcscreen.engine.kernels.influence import standard_errors

    values = np.random.default_rng(0).normal(size=(3, 20))
    for features in (values[2:], values[2:].astype("f4")):
        correlate(features, model(values[0], values[1], 0.5))
    standard_errors(values[2:], model(values[0], values[1], 0.5), np.ones((1, 1), bool))


@contextmanager
def capped_cluster(n_workers=2, limit="1GiB"):
    """Warm workers, each held to that limit. On leaving, checks that none spilled or was restarted."""
    options = {"threads_per_worker": 1, "memory_limit": limit, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster) as client:
        workers = set(client.run(warm_up))
        client.run(_screen_a_little)
        yield client
        spills = client.run(lambda dask_worker: dask_worker.data.cumulative_metrics.get(("disk-write", "count"), 0))
        assert set(spills) == workers, "a worker was restarted"
        assert not any(spills.values()), "a worker spilled to disk"


@contextmanager
def bytes_to_workers(client):
    """A list of the size of each message that a LocalCluster's scheduler sends to a worker."""
    sent, write, workers = [], TCP.write, set(client.nthreads())
    streams = {id(stream.comm) for stream in client.cluster.scheduler.stream_comms.values()}

    async def counting_write(comm, *arguments, **keywords):
        n_bytes = await write(comm, *arguments, **keywords)
        if id(comm) in streams or comm.peer_address in workers:
            sent.append(n_bytes)
        return n_bytes

    with mock.patch.object(TCP, "write", counting_write):
        yield sent


def in_new_process(function, *arguments):
    """So that a peak belongs to this call alone."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()
