"""The server's Dask cluster: its own, or a connection to one that is made again when it breaks."""

import os
import threading
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

from cpcscreen import __version__
from cpcscreen.engine.workers import WORKER_SETTINGS, describe_worker, warm_up
from cpcscreen.service.logs import log, logger
from cpcscreen.service.records.data_folder import DataFolder
from cpcscreen.service.settings import Settings

_LOOPBACK = "127.0.0.1"
_TIMEOUT_SECONDS = 5


class Cluster:
    def __init__(self, settings: Settings, folder: DataFolder) -> None:
        self._settings, self._folder = settings, folder
        self._local: Any = None
        self._stopped, self._look_again = threading.Event(), threading.Event()
        self._keeper = threading.Thread(target=self._keep_connected, name="cluster", daemon=True)
        self._broken: Any = None
        self._warmed: dict[str, Any] = {}
        # None while there is no connection.
        self.client: Any = None
        self.n_threads = 0

    def start(self) -> None:
        if not self._settings.scheduler:
            self._local = _start_local_cluster(self._settings, self._folder.scratch / "dask")
            self._connect()
        self._keeper.start()

    def stop(self) -> None:
        self._stopped.set()
        self._look_again.set()
        self._keeper.join(_TIMEOUT_SECONDS + 1)
        self._disconnect()
        if self._local:
            with suppress(Exception):
                self._local.close(timeout=20)

    def report_broken(self, client: Any) -> None:
        self._broken = client
        self._look_again.set()

    def fault(self) -> str | None:
        """What is wrong with the cluster. Each worker answers for itself, even while it computes."""
        client = self.client
        try:
            answers = client.run(
                describe_worker,
                str(self._folder.datasets),
                on_error="return",
                callback_timeout=_TIMEOUT_SECONDS,
            )
        except Exception:
            return "The Dask scheduler cannot be reached."
        if not answers:
            return "The cluster has no workers."
        for answer in answers.values():
            if isinstance(answer, Exception):
                return f"A worker does not answer, or lacks cpcscreen {__version__}."
            if answer["version"] != __version__:
                return f"A worker has cpcscreen {answer['version']}, and the server has {__version__}."
            if not answer["sees_folder"]:
                return "A worker cannot see the data folder."
        return None

    def _keep_connected(self) -> None:
        while not self._stopped.is_set():
            try:
                if self.client is None:
                    self._connect()
                if self.client is self._broken or self.client.status != "running":
                    raise OSError("the connection broke")
                self._greet_workers()
            except Exception as error:
                if self.client is not None:
                    logger.warning("Lost the Dask scheduler: %s", error)
                self._disconnect()
            self._look_again.wait(1)
            self._look_again.clear()

    def _connect(self) -> None:
        from distributed import Client

        self.client = Client(self._local or self._settings.scheduler, timeout=_TIMEOUT_SECONDS, set_as_default=False)
        log("Connected to the Dask scheduler", scheduler=self.client.scheduler.address)

    def _disconnect(self) -> None:
        client, self.client, self.n_threads, self._warmed = self.client, None, 0, {}
        if client is not None:
            with suppress(Exception):
                client.close(timeout=2)

    def _greet_workers(self) -> None:
        """Have each new worker load its kernels before a user waits for that."""
        threads = self.client.nthreads()
        self.n_threads = sum(threads.values())
        self._warmed = {
            address: self._warmed.get(address)
            or self.client.submit(warm_up, key=f"warm-up-{uuid.uuid4().hex}", workers=[address])
            for address in threads
        }


def _start_local_cluster(settings: Settings, scratch: Path) -> Any:
    import dask.config
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    dask.config.set(WORKER_SETTINGS)
    return LocalCluster(
        n_workers=settings.workers or min(CPU_COUNT, 16),
        threads_per_worker=1,
        memory_limit=settings.worker_memory or "auto",
        host=_LOOPBACK,
        dashboard_address=f"{_LOOPBACK}:0",
        worker_dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
        # Whoever reaches the scheduler can run code, and other people may have accounts on this machine.
        security=True,
        preload=["cpcscreen.service.work.worker_setup"],
        local_directory=os.fspath(scratch),
    )
