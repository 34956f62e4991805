"""Copying a data folder while its server runs."""

import json
import shutil
import sqlite3
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from cpcscreen.service.records.data_folder import DataFolder, remove
from cpcscreen.service.records.database import Database
from cpcscreen.storage.errors import InputError, is_full_disk, quoted
from cpcscreen.storage.stores.zarr_io import is_whole, staged


def back_up(source: DataFolder, destination: Path) -> list[str]:
    """The copy is itself a data folder: the database at one moment, and all that it then referred to.

    Returns what could not be copied. Only a deletion, the end of an import or a change of sheets can race with the
    copy. Each is seen in the database, so asking it after each copy settles them.
    """
    if destination.resolve().is_relative_to(source.root):
        raise InputError("A backup must lie outside the data folder.")
    source.require_database()
    try:
        # Not migrated: before an upgrade, the backup is the way back to the older release.
        with closing(Database(source.database, migrates=False)) as live, staged(destination) as root:
            target = DataFolder(root)
            target.create()
            live.copy_to(target.database)
            with closing(Database(target.database, migrates=False)) as copy:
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
                self._copy_dataset(row_id)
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

    def _copy_dataset(self, dataset_id: str) -> None:
        """Again if its sheets have changed meanwhile, since the one that the copied row points to may be gone."""
        n_missing, before = len(self._missing), self._sheets_of(dataset_id)
        while True:
            self._copy_store("datasets", dataset_id, DataFolder.dataset)
            if (after := self._sheets_of(dataset_id)) == before:
                break
            before = after
            del self._missing[n_missing:]
            remove(self._target.dataset(dataset_id))
        for column, value in after.items():
            self._copy.write(f"UPDATE datasets SET {column} = ? WHERE id = ?", value, dataset_id)

    def _sheets_of(self, dataset_id: str) -> dict[str, Any]:
        """What a change of sheets or annotations changes in a row. The transaction waits for one that is under way."""
        with self._live.transaction():
            rows = self._live.read("SELECT * FROM datasets WHERE id = ?", dataset_id)
        row = dict(rows[0]) if rows else {}
        has_changed = row.get("sheet") or "added_annotations" in json.loads(row.get("request", "{}"))
        return {column: row[column] for column in ("sheet", "request", "outcome", "bytes")} if has_changed else {}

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
        copy_whole(source, target)
    except OSError as error:
        if is_full_disk(error):
            raise
        return "cannot be read whole" if source.exists() else "is missing"
    return None


def copy_whole(source: Path, target: Path) -> None:
    """Not `copytree`, whose error does not tell a full disk from a file that cannot be read."""
    if not source.is_dir():
        shutil.copy2(source, target)
        return
    target.mkdir()
    for path in source.iterdir():
        copy_whole(path, target / path.name)
