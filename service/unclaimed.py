"""Stores that the database does not know, as after it was restored: keeping them, and handing them back."""

import json
import shutil
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from cpcscreen.service.logs import logger
from cpcscreen.service.records import audit
from cpcscreen.service.records.actors import Actor
from cpcscreen.service.records.data_folder import DataFolder, remove, size_on_disk
from cpcscreen.service.records.database import AWAITS_OPTIONS, SUBJECTS, UNFINISHED, Database, Table, new_id, now
from cpcscreen.service.records.users import Users
from cpcscreen.service.sources import DatasetSource, last_sheet
from cpcscreen.service.work.job_kinds import JOB_KINDS
from cpcscreen.storage.errors import InputError, counted, examples, quoted
from cpcscreen.storage.stores.zarr_io import open_store, stored_format

_NO_DATASET = "0" * 16


def reconcile(folder: DataFolder, database: Database) -> None:
    """Bring the folder and the database into line, while no work runs. Only debris is removed."""
    for table, place_of in (("datasets", folder.dataset), ("jobs", folder.result)):
        rows = database.read(f"SELECT id, finished_at FROM {table} WHERE state NOT IN ('failed', 'cancelled')")
        known = {place_of(row["id"]): row for row in rows}
        for path in set(place_of("any").parent.iterdir()) - set(known):
            (remove if path.name.startswith(".") and path.suffix == ".partial" else folder.set_aside)(path)
        for path, row in known.items():
            # A later backup may have been restored since it was set aside.
            if not path.exists() and (folder.unclaimed / path.name).exists():
                shutil.move(folder.unclaimed / path.name, path)
            if row["finished_at"] and not path.exists():
                logger.warning("%s is missing. Put it back from a backup, or have its owner delete it.", path)
            elif row["finished_at"] and not folder.label(row["id"]).exists():
                whole = dict(database.read(f"SELECT * FROM {table} WHERE id = ?", row["id"])[0])
                folder.write_label(whole | {"request": json.loads(whole["request"])})
    jobs = database.read(f"SELECT id FROM jobs WHERE {UNFINISHED}")
    imports = database.read(f"SELECT id FROM datasets WHERE {UNFINISHED} OR {AWAITS_OPTIONS}")
    needed = {folder.checkpoints(row[0]) for row in jobs} | {folder.upload(row[0]) for row in imports}
    remove(*{*folder.scratch.iterdir(), *folder.uploads.iterdir()} - needed)
    if text := notice(folder):
        logger.warning(text)


def notice(folder: DataFolder) -> str | None:
    if not (count := sum(1 for _ in folder.unclaimed.glob("*"))):
        return None
    return f"Set aside, as unknown to the database: {counted(count, 'store')}. See `cpcscreen unclaimed list`."


def collect(folder: DataFolder) -> None:
    """Start a new database in the place of one that is lost."""
    if folder.has_database:
        raise InputError(f"{folder.database} is there. The server sets unknown stores aside whenever it starts.")
    if not any(
        stored_format(path) for place in (folder.datasets, folder.results, folder.unclaimed) for path in place.glob("*")
    ):
        raise InputError(f"{folder.root} holds no datasets or results. Give the server's --data-dir.")
    with folder.locked():
        folder.create(without_database=True)
        with closing(Database(folder.database)) as database:
            reconcile(folder, database)


def listing(folder: DataFolder) -> list[dict[str, Any]]:
    """Datasets first. The owner and the name are known if the store has a label."""
    rows = []
    for path in folder.unclaimed.glob("*"):
        label = folder.read_label(path.stem)
        made = datetime.fromtimestamp(path.lstat().st_mtime, UTC).isoformat(timespec="seconds")
        rows.append(
            {
                "id": path.name.removesuffix(".zarr"),
                "kind": stored_format(path) or "unknown",
                "owner": label.get("owner"),
                "name": label.get("name") or label.get("dataset_name"),
                "created_at": label.get("created_at") or made,
                "bytes": size_on_disk(path),
            }
        )
    return sorted(rows, key=lambda row: (row["kind"], row["created_at"]))


def find(folder: DataFolder, ids: list[str]) -> list[Path]:
    places = {path.name.removesuffix(".zarr"): path for path in folder.unclaimed.glob("*")}
    if unknown := [one for one in ids if one not in places]:
        raise InputError(f"No unclaimed store has the id {examples(unknown)}. See `cpcscreen unclaimed list`.")
    return [places[one] for one in dict.fromkeys(ids)]


def give(folder: DataFolder, database: Database, actor: Actor, user: str, store: Path) -> str:
    """Make a store that user's, and private. It keeps its id, which is returned, unless another has that."""
    owner, label, kind = Users(database).get(user).name, folder.read_label(store.stem), stored_format(store)
    if kind is None:
        raise InputError(f"{store} is damaged, or is not a dataset or a result.")
    table: Table = "datasets" if kind == "dataset" else "jobs"
    place_of = folder.dataset if kind == "dataset" else folder.result
    row = _dataset_row(store, label) if kind == "dataset" else _job_row(store, kind, label)
    is_id = len(store.stem) == len(_NO_DATASET) and set(store.stem) <= set("0123456789abcdef")
    row_id = store.stem if is_id and not place_of(store.stem).exists() else new_id()
    row |= {"id": row_id, "owner": owner, "shared": False, "bytes": size_on_disk(store), "finished_at": now()}
    row["created_at"] = label.get("created_at") or now()
    folder.write_label(row)
    # Moved first: after a crash between the two, the next start sets it aside again.
    shutil.move(store, place_of(row_id))
    with database.transaction():
        database.write(f"DELETE FROM {table} WHERE id = ?", row_id)
        database.insert(table, row | {name: json.dumps(row[name]) for name in ("request", "outcome")})
        audit.record(database, actor, "give", SUBJECTS[table], row_id, f"to {owner}")
    return row_id


def _dataset_row(store: Path, label: dict[str, Any]) -> dict[str, Any]:
    return {
        "name": label.get("name") or f"Recovered {store.stem}",
        "state": "ready",
        "request": label.get("request") or {"files": {}, "options": {}},
        "sheet": (sheet := last_sheet(store)),
        "outcome": DatasetSource(store, store.name, sheet).describe(),
    }


def _job_row(store: Path, store_kind: str, label: dict[str, Any]) -> dict[str, Any]:
    """Without a label its dataset stays unknown: one with the same checksum may have another sheet."""
    attributes = open_store(store, store_kind)[0]
    tables = attributes.get("tables", [None])
    fitting = (name for name, one in JOB_KINDS.items() if one.store_kind == store_kind and one.table in tables)
    if (kind := next(fitting, None)) is None:
        raise InputError(f"{quoted(store.name)} is from a kind of job that this release does not know.")
    return {
        "kind": kind,
        "dataset": label.get("dataset", _NO_DATASET),
        "sheet": label.get("sheet", 0),
        "dataset_name": label.get("dataset_name", "an unknown dataset"),
        "state": "succeeded",
        "request": JOB_KINDS[kind].options.parse(attributes["options"]).model_dump(),
        "outcome": JOB_KINDS[kind].outcome(store),
    }
