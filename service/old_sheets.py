"""After a sheet was replaced: noting for each earlier job what has changed, and deleting sheets that no job needs."""

import json
import sqlite3
from functools import cache, partial
from pathlib import Path

from cpcscreen.service.logs import logger
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.data_folder import DataFolder, remove, size_on_disk
from cpcscreen.service.sources import DatasetSource, last_sheet, sheet_files
from cpcscreen.service.withholding import Withheld, named_by
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.sheet import quotes, sheet_checksum
from cpcscreen.storage.stores.dataset_store import remove_own_sheet
from cpcscreen.storage.stores.zarr_io import amend_store

# A finished job reads its sheet again for figures and intervals, and to tell what a later sheet has changed.
_NEEDS_ITS_SHEET = "state IN ('queued', 'running') OR (state = 'succeeded' AND kind != 'outliers')"


def tidy_sheets(catalog: Catalog, folder: DataFolder, dataset_id: str) -> None:
    """What cannot be done now, as on a full disk, is tried again at the next start."""
    if (dataset := catalog.find("datasets", dataset_id)) is None or not dataset["sheet"]:
        return
    try:
        _note_changes(catalog, folder.dataset(dataset_id), dataset)
        _drop_unneeded(catalog, folder, dataset_id)
    except (OSError, InputError, sqlite3.Error) as error:
        logger.warning("The old sheets of the dataset %s could not be tidied: %s", dataset_id, error)


def _note_changes(catalog: Catalog, store: Path, dataset: Record) -> None:
    changed = cache(partial(_changed_columns, DatasetSource(store, dataset["name"], dataset["sheet"])))
    earlier = "SELECT id, sheet, request, withheld FROM jobs WHERE dataset = ? AND sheet != ?"
    for job in catalog.database.read(earlier, dataset["id"], dataset["sheet"]):
        if job["withheld"] and json.loads(job["withheld"])["later_sheet"] == dataset["sheet"]:
            continue
        hidden = changed(job["sheet"]) - named_by({"request": json.loads(job["request"])})
        noted = Withheld(
            owner=dataset["owner"],
            later_sheet=dataset["sheet"],
            hidden=sorted(hidden),
            standing=dataset["outcome"]["warnings"],
        )
        catalog.update("jobs", job["id"], withheld=noted.model_dump_json())


def _changed_columns(current: DatasetSource, sheet: int) -> set[str]:
    earlier = DatasetSource(current.path, current.name, sheet)
    if earlier.sheet_path and not earlier.sheet_path.exists():
        return set()
    old, new = earlier.open(), current.open().sheet
    return {
        *old.disputed,
        *(name for name in old.sheet if sheet_checksum(old.sheet, [name]) != sheet_checksum(new, [name])),
    }


def _drop_unneeded(catalog: Catalog, folder: DataFolder, dataset_id: str) -> None:
    database = catalog.database
    # In a transaction, so that no job can be accepted for a sheet that is going, and a backup can tell.
    with database.transaction():
        if (dataset := catalog.find("datasets", dataset_id)) is None:
            return
        jobs = database.read(f"SELECT sheet FROM jobs WHERE dataset = ? AND ({_NEEDS_ITS_SHEET})", dataset_id)
        labels = (folder.read_label(store.stem) for store in folder.unclaimed.glob("*"))
        needed = {job[0] for job in jobs} | {one.get("sheet", 0) for one in labels if one.get("dataset") == dataset_id}
        unneeded = set(range(dataset["sheet"])) - needed
        if freed := sum(_remove(folder.dataset(dataset_id), sheet, dataset["request"]) for sheet in unneeded):
            catalog.update("datasets", dataset_id, bytes=max(dataset["bytes"] - freed, 0))


def _remove(store: Path, sheet: int, request: Record) -> int:
    """Returns the bytes that this freed."""
    if (path := DatasetSource(store, store.name, sheet).sheet_path) is None:
        return remove_own_sheet(store, sheet_files(request, 0))
    n_bytes = size_on_disk(path)
    remove(path)
    return n_bytes


def settle_sheets(catalog: Catalog, folder: DataFolder) -> None:
    """At a start, when the database may be from a backup or from an earlier release."""
    for (dataset_id,) in catalog.database.read("SELECT id FROM datasets WHERE state = 'ready'"):
        dataset, store = catalog.find("datasets", dataset_id), folder.dataset(dataset_id)
        if dataset is None or not (newest := last_sheet(store)):
            continue
        try:
            _adopt(catalog, dataset, DatasetSource(store, dataset["name"], newest))
        except (OSError, InputError, sqlite3.Error) as error:
            logger.warning("The newest sheet of the dataset %s could not be taken up: %s", dataset_id, error)
        tidy_sheets(catalog, folder, dataset_id)


def _adopt(catalog: Catalog, dataset: Record, newest: DatasetSource) -> None:
    """An older database must not undo a replacement. And release 0.2.0 handed some old warnings on to a new sheet."""
    request, sheets = dataset["request"], dataset["request"].get("sheets", {})
    entry = sheets.get(str(newest.sheet), {"files": {}, "options": {}})
    if entry.get("has_own_warnings") and dataset["sheet"] == newest.sheet:
        return
    current, first = newest.open(), DatasetSource(newest.path, newest.name).open()
    files = [name for sheet in range(newest.sheet) for name in sheet_files(request, sheet)]
    gone = {*first.sheet, *first.disputed} - {*current.sheet, *current.disputed}
    assert newest.sheet_path
    amend_store(newest.sheet_path, {"warnings": [text for text in current.warnings if not quotes(text, gone, files)]})
    request = request | {"sheets": sheets | {str(newest.sheet): entry | {"has_own_warnings": True}}}
    catalog.update("datasets", dataset["id"], sheet=newest.sheet, outcome=newest.describe(), request=request)
