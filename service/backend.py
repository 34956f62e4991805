"""Everything one server holds, and its start and stop."""

from typing import Any

from cpcscreen.engine.planning.options import Rule
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.data_folder import DataFolder
from cpcscreen.service.records.database import Database
from cpcscreen.service.records.users import User, Users
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.settings import Settings
from cpcscreen.service.sources import DatasetSource, ResultSource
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
        return DatasetSource(self.folder.dataset(record["id"]), record["name"])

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
            dataset = self.dataset(job["dataset"], user)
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
