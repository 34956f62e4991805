"""Sheets that have been replaced: what others may still learn of them, and deleting those that no job needs.

An owner may have replaced a sheet to take something out of it.
"""

import json
import sqlite3
from contextlib import suppress
from pathlib import Path

from cpcscreen.engine.planning.options import named_columns
from cpcscreen.service.logs import logger
from cpcscreen.service.records.catalog import Record
from cpcscreen.service.records.data_folder import DataFolder, remove, size_on_disk
from cpcscreen.service.records.database import Database
from cpcscreen.service.sources import DatasetSource, Withheld, last_sheet
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.stores.dataset_store import remove_own_sheet

# A finished job reads its sheet again for figures and intervals.
_NEEDS_ITS_SHEET = "state IN ('queued', 'running') OR (state = 'succeeded' AND kind != 'outliers')"


def withheld_from(reader: str, job: Record, dataset: Record | None, folder: DataFolder) -> Withheld | None:
    """None if the reader may learn all of the job's sheet. `dataset` is None if it has been deleted."""
    if reader == (dataset or job)["owner"] or (dataset and dataset["sheet"] == job["sheet"]):
        return None
    named = frozenset(named_columns(job["request"]))
    if dataset is None or dataset["state"] != "ready":
        return Withheld(named)
    described = dataset["outcome"]
    return Withheld(
        named,
        DatasetSource(folder.dataset(dataset["id"]), job["dataset_name"], job["sheet"]),
        frozenset(column["name"] for column in described["columns"]),
        frozenset(described["warnings"]),
    )


def drop_unneeded_sheets(database: Database, folder: DataFolder, dataset_id: str) -> None:
    """What cannot be deleted now, as on a full disk, is tried again at the next start."""
    replaced = "SELECT sheet FROM datasets WHERE id = ? AND sheet > 0"
    if not database.read(replaced, dataset_id):
        return
    try:
        # In a transaction, so that no job can be accepted for a sheet that is going, and a backup can tell.
        with database.transaction():
            for (current,) in database.read(replaced, dataset_id):
                # Later ones than the database knows are kept: a newer backup may yet be restored.
                unneeded = set(range(current)) - _needed(database, folder, dataset_id)
                if freed := sum(_remove(folder.dataset(dataset_id), sheet) for sheet in unneeded):
                    database.write("UPDATE datasets SET bytes = max(bytes - ?, 0) WHERE id = ?", freed, dataset_id)
    except (OSError, InputError, sqlite3.Error) as error:
        logger.warning("The old sheets of the dataset %s could not be deleted: %s", dataset_id, error)


def _needed(database: Database, folder: DataFolder, dataset_id: str) -> set[int]:
    jobs = database.read(f"SELECT sheet FROM jobs WHERE dataset = ? AND ({_NEEDS_ITS_SHEET})", dataset_id)
    labels = (folder.read_label(store.stem) for store in folder.unclaimed.glob("*"))
    return {job[0] for job in jobs} | {label.get("sheet", 0) for label in labels if label.get("dataset") == dataset_id}


def _remove(store: Path, sheet: int) -> int:
    """Returns the bytes that this freed."""
    path = DatasetSource(store, store.name, sheet).sheet_path
    if path is None:
        return remove_own_sheet(store)
    n_bytes = size_on_disk(path)
    remove(path)
    return n_bytes


def settle_sheets(database: Database, folder: DataFolder) -> None:
    """At a start. A database from a backup may point to a sheet that has been deleted since."""
    for row in database.read("SELECT id, name, sheet FROM datasets WHERE state = 'ready'"):
        store = folder.dataset(row["id"])
        if (newest := last_sheet(store)) > row["sheet"]:
            with suppress(InputError):
                if not DatasetSource(store, row["name"], row["sheet"]).column_names():
                    described = DatasetSource(store, row["name"], newest).describe()
                    moving_on = "UPDATE datasets SET sheet = ?, outcome = ? WHERE id = ?"
                    database.write(moving_on, newest, json.dumps(described), row["id"])
                    logger.warning("The dataset %s has its newest sheet, because its earlier one is gone.", row["id"])
        drop_unneeded_sheets(database, folder, row["id"])
