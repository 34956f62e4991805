"""The server's own Dask cluster. It lives in a work process, so that requests never wait for its scheduler."""

import multiprocessing
import os
import threading
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path
from typing import Any

from cpcscreen.engine.workers import WORKER_SETTINGS
from cpcscreen.service.settings import Settings
from cpcscreen.service.work.connecting import Address, new_security
from cpcscreen.service.work.processes import CrashedError, Processes, Send

_LOOPBACK = "127.0.0.1"


class OwnCluster:
    def __init__(self, settings: Settings, scratch: Path, processes: Processes) -> None:
        self._settings, self._scratch, self._processes = settings, scratch, processes
        self._host: tuple[Generator[Any], Address] | None = None
        self._lock = threading.Lock()

    def address(self) -> Address:
        """Starts the cluster, unless it runs."""
        with self._lock:
            if self._host:
                with suppress(CrashedError, StopIteration):
                    next(self._host[0])
                    return self._host[1]
            call = self._processes.call(_host_cluster, self._settings, self._scratch)
            self._host = call, next(filter(None, call))
            return self._host[1]

    def stop(self) -> None:
        """The workers end when their parent does."""
        with self._lock:
            if self._host:
                self._host[0].close()


def _host_cluster(send: Send, settings: Settings, scratch: Path) -> None:
    import dask.config
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    multiprocessing.current_process().daemon = False  # or it could have no children
    dask.config.set(WORKER_SETTINGS)
    cluster: Any = LocalCluster(
        n_workers=settings.workers or min(CPU_COUNT, 16),
        threads_per_worker=1,
        memory_limit=settings.worker_memory or "auto",
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
        # Whoever reaches the scheduler can run code, and other people may have accounts on this machine.
        security=new_security(),
        preload=["cpcscreen.service.work.worker_setup"],
        local_directory=os.fspath(scratch),
    )
    send(Address(cluster.scheduler_address, cluster.security))
    threading.Event().wait()
