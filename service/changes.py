"""What people do to datasets and jobs that exist, over REST or from the command line.

The database changes first. Work is stopped and files are removed only once that has been committed.
"""

import shutil
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from cpcscreen.service.old_sheets import tidy_sheets
from cpcscreen.service.records import audit
from cpcscreen.service.records.actors import Actor, change
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.data_folder import DataFolder, move_into_place, remove, size_on_disk
from cpcscreen.service.records.database import AWAITS_OPTIONS, SUBJECTS, UNFINISHED, USES_DATASET, Table
from cpcscreen.service.records.sharing import share_with_lab, share_with_users
from cpcscreen.service.records.users import Users
from cpcscreen.service.refusals import FULL_DISK, RefusedError
from cpcscreen.service.sources import DatasetSource, added_annotation_stores, last_sheet, next_annotation_store
from cpcscreen.storage.errors import quoted


class Changes:
    def __init__(self, catalog: Catalog, folder: DataFolder, interrupt: Callable[[Table, str], None]) -> None:
        self.database, self._catalog, self._folder, self._interrupt = catalog.database, catalog, folder, interrupt
        self._users = Users(self.database)

    @change
    def change_dataset(self, actor: Actor, dataset_id: str, name: str | None, is_shared: bool | None) -> Record:
        """None leaves that part as it is."""
        dataset = self._changeable(actor, "datasets", dataset_id, takes_away=is_shared is False and name is None)
        if name is not None:
            self._catalog.update("datasets", dataset_id, name=name)
            if dataset["state"] == "ready":
                self.database.after_commit(partial(self._folder.write_label, dataset | {"name": name}))
        if is_shared:
            share_with_lab(self.database, actor, "datasets", dataset_id, True)
        elif is_shared is False:
            self._unshare(actor, "datasets", dataset)
        return self._catalog.find("datasets", dataset_id) or dataset

    @change
    def share_job(self, actor: Actor, job_id: str, with_lab: bool | None, with_users: list[str] | None) -> Record:
        """None leaves that part as it is. But not sharing with the lab, and naming nobody, makes the job private."""
        is_private = with_lab is False and not with_users
        job = self._changeable(actor, "jobs", job_id, takes_away=is_private)
        if with_lab is not None:
            share_with_lab(self.database, actor, "jobs", job_id, with_lab)
        if is_private or with_users is not None:
            share_with_users(self.database, actor, job_id, with_users or [])
        return self._catalog.find("jobs", job_id) or job

    def _unshare(self, actor: Actor, table: Table, row: Record) -> None:
        share_with_lab(self.database, actor, table, row["id"], False)
        if table == "jobs":
            share_with_users(self.database, actor, row["id"], [])
        else:
            others = f"{USES_DATASET} AND owner != ?"
            self._stop("jobs", "Its dataset is no longer shared.", others, row["id"], row["owner"])

    def _changeable(self, actor: Actor, table: Table, row_id: str, takes_away: bool) -> Record:
        """One's own. An admin may also unshare or delete what a revoked user left shared."""
        row = self._catalog.visible(table, row_id, actor)
        if takes_away and self._users.get(row["owner"]).revoked_at and self._users.get(actor.name).admin:
            return row
        return self._catalog.owned(table, row_id, actor)

    @change
    def delete(self, actor: Actor, table: Table, row_id: str) -> None:
        self._delete(actor, table, self._changeable(actor, table, row_id, takes_away=True))

    def _delete(self, actor: Actor, table: Table, row: Record) -> None:
        if self.database.read(f"SELECT 1 FROM jobs WHERE {UNFINISHED} AND {USES_DATASET}", row["id"]):
            raise RefusedError(
                409, "Unfinished jobs use this dataset. Wait for them, or cancel them. Unsharing it cancels others'."
            )
        self.database.write(f"DELETE FROM {table} WHERE id = ?", row["id"])
        audit.record(self.database, actor, "delete", SUBJECTS[table], row["id"], f"of {row['owner']}")
        self.database.after_commit(partial(self._clear_away, table, row))

    def _clear_away(self, table: Table, row: Record) -> None:
        self._interrupt(table, row["id"])
        self._folder.discard((self._folder.result if table == "jobs" else self._folder.dataset)(row["id"]))
        if table == "jobs":
            tidy_sheets(self._catalog, self._folder, row["dataset"])
        self.database.keep_reserve()

    @change
    def cancel_job(self, actor: Actor, job_id: str) -> None:
        self._stop("jobs", None, "id = ?", self._catalog.owned("jobs", job_id, actor)["id"])

    @change
    def cancel_as_admin(self, actor: Actor, row_id: str) -> None:
        for table, subject in SUBJECTS.items():
            if self._stop(table, "An admin cancelled it.", "id = ?", row_id):
                audit.record(self.database, actor, "cancel", subject, row_id)
                return
        raise RefusedError(404, f"There is no unfinished job or import {quoted(row_id)}.")

    def _stop(self, table: Table, reason: str | None, condition: str, *parameters: Any) -> bool:
        """End the unfinished rows that meet a condition. False if there are none."""
        rows = self.database.read(f"SELECT id FROM {table} WHERE {UNFINISHED} AND {condition}", *parameters)
        for (row_id,) in rows:
            self._catalog.finish(table, row_id, "cancelled" if table == "jobs" else "failed", reason)
            self.database.after_commit(partial(self._interrupt, table, row_id))
        return bool(rows)

    @change
    def retry_import(
        self, actor: Actor, dataset_id: str, options: dict[str, Any], sheets: tuple[Path, dict[str, Any]] | None = None
    ) -> Record:
        """`sheets` are to take the place of the upload's own: their folder, and their files by role."""
        dataset = self._catalog.owned("datasets", dataset_id, actor)
        self._catalog.require_room("datasets", actor, 0)
        request, upload = dataset["request"] | {"options": options}, self._folder.upload(dataset["id"])
        if sheets:
            others = {role: file for role, file in request["files"].items() if not role.startswith("samples")}
            request["files"] = others | sheets[1]
        again = {"state": "importing", "error": None, "finished_at": None, "attempts": 0, "request": request}
        if not (upload.exists() and self._catalog.update("datasets", dataset_id, AWAITS_OPTIONS, **again)):
            raise RefusedError(409, "Only a refused upload whose files were kept can be read again.")
        if sheets:
            remove(*upload.glob("samples*"))
            shutil.copytree(sheets[0], upload, dirs_exist_ok=True)
            self._catalog.update("datasets", dataset_id, bytes=size_on_disk(upload))
        return dataset | again

    @change
    def replace_sheet(self, actor: Actor, dataset_id: str, built: Path, files: dict[str, Any]) -> None:
        """Later jobs use this sheet."""
        dataset = self._catalog.owned("datasets", dataset_id, actor)
        if not built.exists():  # it was moved, and then the disk had no room for the commit
            raise RefusedError(507, FULL_DISK)
        self._catalog.require_quota(actor, n_bytes := size_on_disk(built))
        store = self._folder.dataset(dataset["id"])
        source = DatasetSource(store, dataset["name"], last_sheet(store) + 1)
        entry = {str(source.sheet): files | {"has_own_warnings": True}}
        request = dataset["request"] | {"sheets": dataset["request"].get("sheets", {}) | entry}
        changes = {"outcome": source.describe(built), "request": request}
        self._catalog.update("datasets", dataset_id, sheet=source.sheet, bytes=dataset["bytes"] + n_bytes, **changes)
        audit.record(self.database, actor, "replace", "sheet", dataset_id)
        assert source.sheet_path
        source.sheet_path.parent.mkdir(exist_ok=True)
        move_into_place(built, source.sheet_path)
        self.database.after_commit(partial(self._folder.write_label, dataset | changes))
        self.database.after_commit(partial(tidy_sheets, self._catalog, self._folder, dataset_id))

    @change
    def replace_annotations(self, actor: Actor, dataset_id: str, built: Path, name: str) -> None:
        """Earlier ones go at once, unless a screen under way has yet to copy them into its result."""
        dataset, store = self._catalog.owned("datasets", dataset_id, actor), self._folder.dataset(dataset_id)
        if not built.exists():
            raise RefusedError(507, FULL_DISK)
        kinds = {
            row[0]
            for row in self.database.read(f"SELECT kind FROM jobs WHERE {UNFINISHED} AND {USES_DATASET}", dataset_id)
        }
        if "pairs" in kinds:
            raise RefusedError(409, "An unfinished job of pairs goes by this dataset's annotations. Wait for it.")
        earlier = [] if "screen" in kinds else added_annotation_stores(store)
        self._catalog.require_quota(actor, growth := size_on_disk(built) - size_on_disk(*earlier))
        move_into_place(built, next_annotation_store(store))
        changes = {
            "outcome": dataset["outcome"]
            | {"annotations": DatasetSource(store, "", dataset["sheet"]).describe()["annotations"]},
            "request": dataset["request"] | {"added_annotations": name},
        }
        self._catalog.update("datasets", dataset_id, bytes=dataset["bytes"] + growth, **changes)
        audit.record(self.database, actor, "replace", "annotations", dataset_id)
        self.database.after_commit(partial(self._folder.write_label, dataset | changes))
        self.database.after_commit(partial(remove, *earlier))

    @change
    def revoke_user(self, actor: Actor, name: str) -> None:
        """Their finished work stays."""
        self._users.revoke(actor, name)
        for dataset in self._rows_of("datasets", name):
            if dataset["state"] == "importing":
                self._unshare(actor, "datasets", dataset)
        for table in SUBJECTS:
            self._stop(table, "Its owner's access was revoked.", "owner = ?", name)

    @change
    def unshare_all(self, actor: Actor, name: str) -> None:
        if not self._users.get(name).revoked_at:
            raise RefusedError(
                409, f"{quoted(name)} still has access, and decides about their data. Revoke them first."
            )
        for table in SUBJECTS:
            for row in self._rows_of(table, name):
                self._unshare(actor, table, row)
        self.database.write("UPDATE gene_sets SET shared = 0 WHERE owner = ?", name)

    @change
    def delete_all(self, actor: Actor, name: str) -> None:
        self.unshare_all(actor, name)
        for table in SUBJECTS:
            # One who lost their tokens under an earlier release may still have work under way.
            self._stop(table, None, "owner = ?", name)
            for row in self._rows_of(table, name):
                self._delete(actor, table, row)
        self.database.write("DELETE FROM gene_sets WHERE owner = ?", name)

    def _rows_of(self, table: Table, name: str) -> list[Record]:
        return [dict(row) for row in self.database.read(f"SELECT * FROM {table} WHERE owner = ?", name)]
