"""Copying a data folder while its server runs."""

import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path

from cpcscreen.service.records.data_folder import DataFolder, remove
from cpcscreen.service.records.database import Database
from cpcscreen.storage.errors import InputError, is_full_disk, quoted
from cpcscreen.storage.stores.zarr_io import is_whole, staged


def open_database(folder: DataFolder) -> Database:
    folder.require_database()
    return Database(folder.database)


def back_up(source: DataFolder, destination: Path) -> list[str]:
    """The copy is itself a data folder: the database at one moment, and all that it then referred to.

    Returns what could not be copied. Stores never change, so only a deletion or the end of an import can race with
    the copy. Each is seen in the database before any file goes, so asking it after each copy settles them.
    """
    if destination.resolve().is_relative_to(source.root):
        raise InputError("A backup must lie outside the data folder.")
    try:
        with closing(open_database(source)) as live, staged(destination) as root:
            target = DataFolder(root)
            target.create()
            live.copy_to(target.database)
            with closing(Database(target.database)) as copy:
                return _Backup(source, target, live, copy).copy_all()
    except (OSError, sqlite3.Error) as error:
        if not is_full_disk(error):
            raise
        raise OSError(f"There is no room for the backup at {destination}. Nothing of it was kept.") from None


class _Backup:
    def __init__(self, source: DataFolder, target: DataFolder, live: Database, copy: Database) -> None:
        self._source, self._target, self._live, self._copy = source, target, live, copy
        self._missing: list[str] = []

    def copy_all(self) -> list[str]:
        for row_id, state in self._copy.read("SELECT id, state FROM datasets WHERE state != 'failed'"):
            if state == "ready" or not self._copy_upload(row_id):
                self._copy_store("datasets", row_id, DataFolder.dataset)
        for (row_id,) in self._copy.read("SELECT id FROM jobs WHERE state = 'succeeded'"):
            self._copy_store("jobs", row_id, DataFolder.result)
        for store in self._source.unclaimed.glob("*"):
            if fault := _fault_in_copying(store, self._target.unclaimed / store.name):
                self._missing.append(f"The unclaimed {store.name} {fault}.")
            with suppress(FileNotFoundError):
                shutil.copy(self._source.label(store.stem), self._target.labels)
        return self._missing

    def _copy_upload(self, dataset_id: str) -> bool:
        """False if the import has ended meanwhile, so that there may be a store in place of the upload."""
        source, target = self._source.upload(dataset_id), self._target.upload(dataset_id)
        fault = _fault_in_copying(source, target)
        rows = self._live.read("SELECT state, error FROM datasets WHERE id = ?", dataset_id)
        if rows and rows[0]["state"] == "importing":
            if fault and source.exists():  # an import by path has no upload
                self._missing.append(f"The upload {dataset_id} {fault}.")
            return True
        remove(target)
        if rows and rows[0]["state"] == "failed":
            failing = "UPDATE datasets SET state = 'failed', error = ?, bytes = 0 WHERE id = ?"
            self._copy.write(failing, rows[0]["error"], dataset_id)
            return True
        return False

    def _copy_store(self, table: str, row_id: str, place_in: Callable[[DataFolder, str], Path]) -> None:
        """The row of a missing store stays, so that the store can be put back from an older backup."""
        target = place_in(self._target, row_id)
        fault = _fault_in_copying(place_in(self._source, row_id), target)
        fault = fault or (None if is_whole(target) else "has lost some of its files")
        if not (rows := self._live.read(f"SELECT * FROM {table} WHERE id = ?", row_id)):
            remove(target)
            self._copy.write(f"DELETE FROM {table} WHERE id = ?", row_id)
        elif fault:
            what = f"dataset {quoted(rows[0]['name'])}" if table == "datasets" else "result"
            self._missing.append(f"The {what} of {rows[0]['owner']}, {target.parent.name}/{target.name}, {fault}.")


def _fault_in_copying(source: Path, target: Path) -> str | None:
    try:
        _copy(source, target)
    except OSError as error:
        if is_full_disk(error):
            raise
        return "cannot be read whole" if source.exists() else "is missing"
    return None


def _copy(source: Path, target: Path) -> None:
    """Not `copytree`, whose error does not tell a full disk from a file that cannot be read."""
    if not source.is_dir():
        shutil.copy2(source, target)
        return
    target.mkdir()
    for path in source.iterdir():
        _copy(path, target / path.name)
