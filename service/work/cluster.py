"""The server's Dask cluster: its own, or a connection to one that is made again when it breaks."""

import threading
import uuid
from typing import Any

from cpcscreen import __version__
from cpcscreen.engine.cluster_map import Workers
from cpcscreen.engine.workers import describe_worker, warm_up
from cpcscreen.service.logs import log, logger
from cpcscreen.service.records.data_folder import DataFolder
from cpcscreen.service.settings import Settings
from cpcscreen.service.work.connecting import TIMEOUT_SECONDS, Address, disconnect
from cpcscreen.service.work.own_cluster import OwnCluster
from cpcscreen.service.work.processes import Processes


class Cluster:
    def __init__(self, settings: Settings, folder: DataFolder, processes: Processes) -> None:
        self._settings, self._folder = settings, folder
        self._own = OwnCluster(settings, folder.scratch / "dask", processes)
        self._stopped, self._look_again = threading.Event(), threading.Event()
        self._keeper = threading.Thread(target=self._keep_connected, name="cluster", daemon=True)
        self._warmed: dict[str, Any] = {}
        self._client: Any = None
        # None while there is no connection.
        self.address: Address | None = None
        self.n_threads = 0

    def start(self) -> None:
        if not self._settings.scheduler:
            self._connect()
        self._keeper.start()

    def stop(self) -> None:
        self._stopped.set()
        self._look_again.set()
        self._keeper.join(TIMEOUT_SECONDS + 1)
        self._disconnect()
        self._own.stop()

    @property
    def is_warming_up(self) -> bool:
        return any(not future.done() for future in self._warmed.values())

    def look_again(self) -> None:
        self._look_again.set()

    def fault(self) -> str | None:
        """What is wrong with the cluster. Each worker answers for itself, even while it computes."""
        client = self._client
        try:
            paused = Workers.of(client).paused
            answers = client.run(
                describe_worker,
                str(self._folder.datasets),
                on_error="return",
                callback_timeout=TIMEOUT_SECONDS,
            )
        except Exception:
            return "The Dask scheduler cannot be reached."
        if paused:
            return (
                f"Dask has paused {len(paused)} of the {len(answers)} workers near their memory limit. "
                "If that lasts, restart them with a higher limit."
            )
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
                if self._client is None:
                    self._connect()
                self._greet_workers()
            except Exception as error:
                if self._client is not None:
                    logger.warning("Lost the Dask scheduler: %s", error)
                self._disconnect()
            self._look_again.wait(1)
            self._look_again.clear()

    def _connect(self) -> None:
        address = Address(self._settings.scheduler) if self._settings.scheduler else self._own.address()
        self._client, self.address = address.connect(), address
        log("Connected to the Dask scheduler", scheduler=self._client.scheduler.address)

    def _disconnect(self) -> None:
        client, self._client, self.address, self.n_threads, self._warmed = self._client, None, None, 0, {}
        disconnect(client)

    def _greet_workers(self) -> None:
        """Have each new worker load its kernels before a user waits for that."""
        workers = Workers.of(self._client)
        self.n_threads = workers.n_threads
        self._warmed = {
            address: self._warmed.get(address)
            or self._client.submit(warm_up, key=f"warm-up-{uuid.uuid4().hex}", workers=[address])
            for address in (*workers.running, *workers.paused)
        }
