"""Copying a data folder while its server runs."""

import shutil
from collections.abc import Callable
from contextlib import closing
from pathlib import Path

from cpcscreen.service.records.data_folder import DataFolder, remove
from cpcscreen.service.records.database import Database
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.stores.zarr_io import staged


def open_database(folder: DataFolder) -> Database:
    if not folder.database.exists():
        raise InputError(f"{folder.root} is not a server's data folder. Give its --data-dir.")
    return Database(folder.database)


def back_up(source: DataFolder, destination: Path) -> None:
    """The copy is itself a data folder: the database at one moment, and all that it then referred to.

    Stores never change, so only a deletion or the end of an import can race with the copy. Each is
    seen in the database before any file goes, so asking it after each copy settles them.
    """
    if destination.resolve().is_relative_to(source.root):
        raise InputError("A backup must lie outside the data folder.")
    with closing(open_database(source)) as live, staged(destination) as root:
        target = DataFolder(root)
        target.create()
        live.copy_to(target.database)
        with closing(Database(target.database)) as copy:
            for row_id, state in copy.read("SELECT id, state FROM datasets WHERE state != 'failed'"):
                if state == "ready" or not _copy_upload(row_id, source, target, live, copy):
                    _copy_store("datasets", row_id, source.dataset, target.dataset, live, copy)
            for (row_id,) in copy.read("SELECT id FROM jobs WHERE state = 'succeeded'"):
                _copy_store("jobs", row_id, source.result, target.result, live, copy)


def _copy_upload(dataset_id: str, source: DataFolder, target: DataFolder, live: Database, copy: Database) -> bool:
    """False if the import has ended meanwhile, so that there may be a store in place of the upload."""
    error = _try_to_copy(source.upload(dataset_id), target.upload(dataset_id))
    rows = live.read("SELECT state, error FROM datasets WHERE id = ?", dataset_id)
    if rows and rows[0]["state"] == "importing":
        if error and source.upload(dataset_id).exists():  # an import by path has no upload
            raise error
        return True
    remove(target.upload(dataset_id))
    if rows and rows[0]["state"] == "failed":
        copy.write(
            "UPDATE datasets SET state = 'failed', error = ?, bytes = 0 WHERE id = ?",
            rows[0]["error"],
            dataset_id,
        )
        return True
    return False


def _copy_store(
    table: str,
    row_id: str,
    source: Callable[[str], Path],
    target: Callable[[str], Path],
    live: Database,
    copy: Database,
) -> None:
    error = _try_to_copy(source(row_id), target(row_id))
    if not live.read(f"SELECT 1 FROM {table} WHERE id = ?", row_id):
        remove(target(row_id))
        copy.write(f"DELETE FROM {table} WHERE id = ?", row_id)
    elif error:
        raise error


def _try_to_copy(source: Path, target: Path) -> OSError | None:
    try:
        shutil.copytree(source, target)
    except OSError as error:
        return error
    return None
