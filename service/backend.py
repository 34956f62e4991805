"""Everything one server holds, and its start and stop."""

import threading
from dataclasses import replace
from pathlib import Path
from typing import Any

from cpcscreen.engine.planning.options import Rule
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.data_folder import DataFolder, move_into_place, size_on_disk
from cpcscreen.service.records.database import Database
from cpcscreen.service.records.users import User, Users
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.settings import Settings
from cpcscreen.service.sources import DatasetSource, ResultSource, last_sheet
from cpcscreen.service.unclaimed import reconcile
from cpcscreen.service.work.cluster import Cluster
from cpcscreen.service.work.dispatcher import Dispatcher
from cpcscreen.service.work.imports import ImportWorker
from cpcscreen.service.work.jobs import JobWorker
from cpcscreen.service.work.processes import Processes
from cpcscreen.storage.errors import quoted


class Backend:
    def __init__(self, settings: Settings, folder: DataFolder) -> None:
        self.settings, self.folder, self.processes = settings, folder, Processes()
        self.database = Database(folder.database)
        self.users, self.catalog = Users(self.database), Catalog(self.database, settings)
        self.cluster = Cluster(settings, folder, self.processes)
        job_worker = JobWorker(self.catalog, self.users, folder, self.cluster, self.processes)
        import_worker = ImportWorker(self.catalog, self.users, folder, settings, self.processes)
        self.jobs = Dispatcher("jobs", self.catalog, settings.running_jobs, job_worker)
        self.imports = Dispatcher("datasets", self.catalog, settings.running_imports, import_worker)
        self._adopting = threading.Lock()

    def start(self) -> None:
        self.database.write("UPDATE jobs SET state = 'queued' WHERE state = 'running'")
        reconcile(self.folder, self.database)
        self.database.keep_reserve()
        self.cluster.start()
        self.jobs.start()
        self.imports.start()

    def stop(self) -> None:
        self.jobs.stop()
        self.imports.stop()
        self.processes.stop()
        self.cluster.stop()
        self.database.close()

    def dataset(self, dataset_id: str, user: User) -> DatasetSource:
        record = self.catalog.ready_dataset(dataset_id, user)
        return DatasetSource(self.folder.dataset(record["id"]), record["name"], record["sheet"])

    def dataset_of(self, job: Record, user: User) -> DatasetSource:
        """With the sheet that the job had."""
        return replace(self.dataset(job["dataset"], user), sheet=job["sheet"])

    def adopt_sheet(self, dataset_id: str, user: User, built: Path, files: dict[str, Any]) -> Record:
        """Later jobs use this sheet. One at a time, because each takes the next number."""
        with self._adopting:
            dataset = self.catalog.owned("datasets", dataset_id, user)
            self.catalog.require_quota(user, n_bytes := size_on_disk(built))
            store = self.folder.dataset(dataset["id"])
            source = DatasetSource(store, dataset["name"], last_sheet(store) + 1)
            assert source.sheet_path
            source.sheet_path.parent.mkdir(exist_ok=True)
            move_into_place(built, source.sheet_path)
            request = dataset["request"] | {"sheets": dataset["request"].get("sheets", {}) | {str(source.sheet): files}}
            changes = {"outcome": source.describe(), "request": request}
            self.catalog.update("datasets", dataset_id, sheet=source.sheet, bytes=dataset["bytes"] + n_bytes, **changes)
            self.folder.write_label(dataset | changes)
            return self.catalog.owned("datasets", dataset_id, user)

    def finished_job(self, job_id: str, user: User, *kinds: str) -> Record:
        job = self.catalog.visible("jobs", job_id, user)
        if job["kind"] not in kinds:
            raise RefusedError(409, f"This route is for a job of the kind {' or '.join(kinds)}, not {job['kind']}.")
        if job["state"] != "succeeded":
            raise RefusedError(
                409, f"This job has no result: its state is {job['state']}. {job['error'] or ''}".strip()
            )
        return job

    def results(self, job_id: str, user: User, rule: Rule | None = None, with_dataset: bool = False) -> ResultSource:
        """Values can be read only from a dataset that is visible too: a shared job is not enough."""
        job, dataset = self.finished_job(job_id, user, "screen"), None
        try:
            dataset = self.dataset_of(job, user)
        except RefusedError:
            if with_dataset:
                raise
        rankings = job["outcome"]["responses"]
        shape = sum(rankings[0]["statuses"].values()), len(rankings)
        return ResultSource(self.folder.result(job["id"]), job["bytes"], *shape, rule, dataset)

    def change_dataset(self, dataset: Record, changes: dict[str, Any]) -> None:
        for job_id in self.catalog.change_dataset(dataset, changes):
            self.jobs.interrupt(job_id)
        if "name" in changes and dataset["state"] == "ready":
            self.folder.write_label(dataset | changes)

    def revoke_user(self, name: str) -> None:
        for job_id in self.users.revoke(name):
            self.jobs.interrupt(job_id)

    def cancel_job(self, job_id: str, reason: str | None = None) -> bool:
        if was_unfinished := self.catalog.finish("jobs", job_id, "cancelled", reason):
            self.jobs.interrupt(job_id)
        return was_unfinished

    def cancel_as_admin(self, row_id: str) -> None:
        reason = "An admin cancelled it."
        if self.catalog.finish("datasets", row_id, "failed", reason):
            self.imports.interrupt(row_id)
        elif not self.cancel_job(row_id, reason):
            raise RefusedError(404, f"There is no unfinished job or import {quoted(row_id)}.")

    def delete_job(self, job_id: str) -> None:
        self.catalog.delete("jobs", job_id)
        self.jobs.interrupt(job_id)
        self.folder.discard(self.folder.result(job_id))
        self.database.keep_reserve()

    def delete_dataset(self, dataset_id: str) -> None:
        self.catalog.delete("datasets", dataset_id)
        self.imports.interrupt(dataset_id)
        self.folder.discard(self.folder.dataset(dataset_id))
        self.database.keep_reserve()
