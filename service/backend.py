"""Everything one server holds, and its start and stop."""

from dataclasses import replace
from functools import lru_cache

from cpcscreen.engine.planning.options import Rule
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.data_folder import DataFolder, remove
from cpcscreen.service.records.database import Database
from cpcscreen.service.records.users import User, Users
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.settings import Settings
from cpcscreen.service.work.cluster import Cluster
from cpcscreen.service.work.dispatcher import Dispatcher
from cpcscreen.service.work.imports import ImportWorker
from cpcscreen.service.work.jobs import JobWorker
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.stores.dataset_store import open_dataset
from cpcscreen.storage.stores.result_store import ResultData, open_result_data

_MOST_CELLS_HELD = 130_000


class Backend:
    def __init__(self, settings: Settings, folder: DataFolder) -> None:
        self.settings, self.folder = settings, folder
        self.database = Database(folder.database)
        self.users, self.catalog = Users(self.database), Catalog(self.database, settings)
        self.cluster = Cluster(settings, folder)
        job_worker = JobWorker(self.catalog, self.users, folder, self.cluster)
        import_worker = ImportWorker(self.catalog, self.users, folder, settings)
        self.jobs = Dispatcher("jobs", self.catalog, settings.running_jobs, job_worker.perform)
        self.imports = Dispatcher("datasets", self.catalog, settings.running_imports, import_worker.perform)
        # Stores never change.
        self._open_result = lru_cache(12)(self._read_result)

    def start(self) -> None:
        self._recover()
        self.cluster.start()
        self.jobs.start()
        self.imports.start()

    def stop(self) -> None:
        self.jobs.stop()
        self.imports.stop()
        self.cluster.stop()
        self.database.close()

    def _recover(self) -> None:
        catalog, folder = self.catalog, self.folder
        self.database.write("UPDATE jobs SET state = 'queued' WHERE state = 'running'")
        queued, importing = catalog.ids("jobs", "queued"), catalog.ids("datasets", "importing")
        folder.sweep(
            {
                *map(folder.dataset, importing + catalog.ids("datasets", "ready")),
                *map(folder.result, queued + catalog.ids("jobs", "succeeded")),
                *map(folder.upload, importing),
                *map(folder.checkpoints, queued),
            }
        )
        self.database.keep_reserve()

    def dataset(self, dataset_id: str, user: User) -> Dataset:
        record = self.catalog.ready_dataset(dataset_id, user)
        return open_dataset(self.folder.dataset(record["id"]), record["name"])

    def finished_job(self, job_id: str, user: User, *kinds: str) -> Record:
        job = self.catalog.visible("jobs", job_id, user)
        if job["kind"] not in kinds:
            raise RefusedError(409, f"This route is for a job of the kind {' or '.join(kinds)}, not {job['kind']}.")
        if job["state"] != "succeeded":
            raise RefusedError(
                409, f"This job has no result: its state is {job['state']}. {job['error'] or ''}".strip()
            )
        return job

    def results(self, job_id: str, user: User, rule: Rule | None = None) -> ResultView:
        job = self.finished_job(job_id, user, "screen")

        def dataset_if_visible() -> Dataset | None:
            try:
                return self.dataset(job["dataset"], user)
            except RefusedError:
                return None

        return ResultView(self._open_result(job["id"]), rule, dataset_if_visible)

    def _read_result(self, job_id: str) -> ResultData:
        """A small result is held whole, because on a busy server each read from Zarr waits behind the jobs' writes."""
        data = open_result_data(self.folder.result(job_id), job_id)
        n_cells = len(data.feature_ids) * (len(data.rankings["row"]) + len(data.annotations))
        if n_cells > _MOST_CELLS_HELD:
            return data
        return replace(
            data,
            rankings={name: column[:] for name, column in data.rankings.items()},
            feature_ids=data.feature_ids[:],
            annotations={name: column[:] for name, column in data.annotations.items()},
        )

    def cancel_job(self, job_id: str) -> None:
        if self.catalog.finish("jobs", job_id, "cancelled"):
            self.jobs.interrupt(job_id)
            if job_id not in self.jobs.active:
                remove(self.folder.checkpoints(job_id), self.folder.result(job_id))

    def delete_job(self, job_id: str) -> None:
        self.cancel_job(job_id)
        self.catalog.delete("jobs", job_id)
        remove(self.folder.result(job_id))
        self.database.keep_reserve()

    def delete_dataset(self, dataset_id: str) -> None:
        self.catalog.delete("datasets", dataset_id)
        self.imports.interrupt(dataset_id)
        remove(self.folder.dataset(dataset_id), self.folder.upload(dataset_id))
        self.database.keep_reserve()
