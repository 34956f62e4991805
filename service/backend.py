"""Everything one server holds, and its start and stop."""

from pathlib import Path

from cpcscreen.engine.planning.options import Rule
from cpcscreen.service.changes import Changes
from cpcscreen.service.old_sheets import settle_sheets
from cpcscreen.service.records.actors import User
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.data_folder import DataFolder
from cpcscreen.service.records.database import Database, Table
from cpcscreen.service.records.gene_sets import Collections
from cpcscreen.service.records.users import Users
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.settings import Settings
from cpcscreen.service.sources import (
    DatasetSource,
    PairResultSource,
    PartlyOldSource,
    ReportSource,
    ResultSource,
    last_annotations,
)
from cpcscreen.service.unclaimed import reconcile
from cpcscreen.service.withholding import Withheld, named_by, withheld_from
from cpcscreen.service.work.cluster import Cluster
from cpcscreen.service.work.dispatcher import Dispatcher
from cpcscreen.service.work.imports import ImportWorker
from cpcscreen.service.work.jobs import JobWorker
from cpcscreen.service.work.processes import Processes


class Backend:
    def __init__(self, settings: Settings, folder: DataFolder) -> None:
        self.settings, self.folder, self.processes = settings, folder, Processes()
        self.database = Database(folder.database)
        self.users, self.catalog = Users(self.database), Catalog(self.database, settings)
        self.collections = Collections(self.catalog)
        self.cluster = Cluster(settings, folder, self.processes)
        job_worker = JobWorker(self.catalog, self.users, folder, self.cluster, self.processes)
        import_worker = ImportWorker(self.catalog, self.users, folder, settings, self.processes)
        self.jobs = Dispatcher("jobs", self.catalog, settings.running_jobs, job_worker)
        self.imports = Dispatcher("datasets", self.catalog, settings.running_imports, import_worker)
        self.changes = Changes(self.catalog, folder, self._interrupt)

    def _interrupt(self, table: Table, row_id: str) -> None:
        (self.jobs if table == "jobs" else self.imports).interrupt(row_id)

    def start(self) -> None:
        self.database.write("UPDATE jobs SET state = 'queued' WHERE state = 'running'")
        reconcile(self.folder, self.database)
        settle_sheets(self.catalog, self.folder)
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
        """With the sheet that the job had, as far as this user may see it."""
        record = self.catalog.ready_dataset(job["dataset"], user)
        as_it_was = self.folder.dataset(record["id"]), record["name"], job["sheet"]
        if withheld_from(user.name, job, record):
            return PartlyOldSource(*as_it_was, named_by(job), record["sheet"])
        return DatasetSource(*as_it_was)

    def withheld(self, job: Record, user: User) -> Withheld | None:
        if not job["withheld"] and self.catalog.sheet_of(job["dataset"]) in (job["sheet"], None):
            return None  # as for nearly every job, whose dataset's description need not be read
        return withheld_from(user.name, job, self.catalog.find("datasets", job["dataset"]))

    def as_seen_by(self, user: User, job: Record) -> Record:
        withheld = self.withheld(job, user)
        return withheld.from_job(job) if withheld else job

    def finished_job(self, job_id: str, user: User, *kinds: str) -> Record:
        job = self.as_seen_by(user, self.catalog.visible("jobs", job_id, user))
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
        return ResultSource(
            self.folder.result(job["id"]), job["bytes"], *shape, rule, dataset, self.withheld(job, user),
            self._added_annotations(job, dataset is not None),
        )  # fmt: skip

    def _added_annotations(self, job: Record, sees_dataset: bool) -> Path | None:
        """Whoever shares a job on their own dataset shares its features' names, whenever those came."""
        if (added := last_annotations(self.folder.dataset(job["dataset"]))) is None or sees_dataset:
            return added
        dataset = self.catalog.find("datasets", job["dataset"])
        return added if dataset and dataset["owner"] == job["owner"] else None

    def pairs(self, job: Record, user: User) -> PairResultSource:
        return PairResultSource(self.folder.result(job["id"]), self.withheld(job, user))

    def report(self, job: Record, user: User) -> ReportSource:
        return ReportSource(self.folder.result(job["id"]), self.withheld(job, user))
