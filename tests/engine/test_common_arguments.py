"""What the tasks share reaches each worker once, on a real cluster."""

from functools import partial
from operator import getitem

import numpy as np
from distributed import Client, LocalCluster

from benchmarks.memory import bytes_to_workers
from cpcscreen.engine import common_arguments
from cpcscreen.engine.running import Run

LARGE = np.arange(250_000.0)
TASKS = [partial(getitem, LARGE, slice(k, k + 1)) for k in range(60)]


def test_it_is_sent_once_to_each_worker(cluster):
    with Client(cluster) as client, bytes_to_workers(client) as sent:
        found = Run(client).map("picking", TASKS).joined()
    assert found.tolist() == list(range(60))
    assert 2 * LARGE.nbytes < sum(sent) < 3 * LARGE.nbytes


def test_workers_that_forget_or_are_replaced_get_it_again():
    def forget():
        common_arguments._kept.clear()

    def disturb(progress):
        if progress.done in to_do:
            to_do.pop(progress.done)()

    options = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options) as cluster, Client(cluster) as client:
        to_do = {10: lambda: client.run(forget), 30: lambda: client.restart_workers(list(client.nthreads()))}
        assert Run(client, report=disturb).map("picking", TASKS).joined().tolist() == list(range(60))
    assert not to_do
