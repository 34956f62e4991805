"""Taking one job from the queue to its result."""

from cpcscreen.engine.running import ClusterLostError, Progress, Run
from cpcscreen.service.logs import log
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.data_folder import DataFolder, remove, size_on_disk
from cpcscreen.service.records.database import now
from cpcscreen.service.records.users import Users
from cpcscreen.service.work.cluster import Cluster
from cpcscreen.service.work.dispatcher import StoppedError, Work
from cpcscreen.service.work.failures import GAVE_UP, explain_failure
from cpcscreen.service.work.job_kinds import JOB_KINDS
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.stores.dataset_store import open_dataset


class JobWorker:
    def __init__(self, catalog: Catalog, users: Users, folder: DataFolder, cluster: Cluster) -> None:
        self._catalog, self._users, self._folder, self._cluster = catalog, users, folder, cluster

    def perform(self, job: Record, work: Work) -> None:
        catalog, job_id = self._catalog, job["id"]
        result, checkpoints = self._folder.result(job_id), self._folder.checkpoints(job_id)
        try:
            catalog.update("jobs", job_id, "state = 'queued'", state="running", started_at=job["started_at"] or now())
            log("Started", kind=job["kind"], attempt=job["attempts"] + 1)
            # The server may have gone down between storing the result and recording that.
            if not result.exists():
                self._compute(job, work)
            outcome, size, owner = (
                JOB_KINDS[job["kind"]].outcome(result),
                size_on_disk(result),
                self._users.get(job["owner"]),
            )
            if size > catalog.disk_left(owner):
                raise InputError(catalog.over_disk_limit(owner))
        except StoppedError:
            if not catalog.update("jobs", job_id, "state = 'running'", state="queued"):
                remove(result, checkpoints)
            raise
        except Exception as error:
            remove(result, checkpoints)
            reason = explain_failure(error)
            catalog.finish("jobs", job_id, "failed", reason)
            log("Failed", error=reason)
            return
        remove(checkpoints)
        if catalog.finish("jobs", job_id, "succeeded", outcome=outcome, n_bytes=size):
            log("Succeeded")
        else:
            remove(result)

    def _compute(self, job: Record, work: Work) -> None:
        if job["gives_up"]:
            raise InputError(GAVE_UP)
        kind = JOB_KINDS[job["kind"]]
        dataset = open_dataset(self._folder.dataset(job["dataset"]), job["dataset_name"])
        options = kind.options.parse(job["request"])
        while True:
            client = self._cluster.client
            if client is not None:
                run = Run(client, folder=self._folder.checkpoints(job["id"]), report=work.report, durable=True)
                try:
                    kind.run(dataset, options, run, self._folder.result(job["id"]))
                    return
                except ClusterLostError:
                    self._cluster.report_broken(client)
            so_far = work.progress or Progress("starting", 0, 0, 0.0)
            work.report(so_far._replace(waiting_for="the Dask scheduler to be reachable"))
            work.stop.wait(0.5)
