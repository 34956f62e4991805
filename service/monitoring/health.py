"""A health check that writes to the database and the disk, and asks every worker."""

import os
import sqlite3
import tempfile
import threading
import time
from contextlib import suppress

from cpcscreen.service.backend import Backend
from cpcscreen.service.monitoring.disk import NEARLY_FULL, disk_use
from cpcscreen.service.records.database import now
from cpcscreen.service.unclaimed import notice

# The route is open to all, so it must not be a way to keep the disk busy.
_FRESH_SECONDS = 1


class Health:
    def __init__(self, backend: Backend) -> None:
        self._backend, self._lock = backend, threading.Lock()
        self._checked_at, self._checks = float("-inf"), dict[str, str]()

    def checks(self) -> dict[str, str]:
        """For each part, `ok` or what is wrong."""
        # Those who come during a slow check get the last one's answer, and hold no thread waiting.
        if self._lock.acquire(blocking=not self._checks):
            try:
                if time.monotonic() - self._checked_at > _FRESH_SECONDS:
                    faults = {
                        "database": self._database(),
                        "storage": self._storage(),
                        "cluster": self._backend.cluster.fault(),
                    }
                    self._checks = {part: fault or "ok" for part, fault in faults.items()}
                    self._checked_at = time.monotonic()
            finally:
                self._lock.release()
        return self._checks

    def warnings(self) -> list[str]:
        """What needs an admin, and stops nothing."""
        found = [notice(self._backend.folder)]
        with suppress(OSError, sqlite3.Error):  # the checks say what is wrong
            found.append(NEARLY_FULL if disk_use(self._backend).is_nearly_full else None)
        return list(filter(None, found))

    def _database(self) -> str | None:
        if not self._backend.database.path.exists():
            return "The database file is gone."
        try:
            self._backend.database.write("UPDATE health SET checked_at = ?", now())
        except sqlite3.Error as error:
            return f"The database cannot be written: {error}."
        return None

    def _storage(self) -> str | None:
        folder = self._backend.folder
        try:
            for place in (folder.datasets, folder.results, folder.uploads, folder.scratch):
                with tempfile.TemporaryFile(dir=place, buffering=0) as file:
                    file.write(b"health")
                    os.fsync(file.fileno())
        except OSError as error:
            return f"The data folder cannot be written: {error.strerror}."
        self._backend.database.keep_reserve()
        return None
