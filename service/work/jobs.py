"""Taking one job from the queue to its result."""

from contextlib import suppress
from pathlib import Path
from typing import Any

from cpcscreen.engine.cluster_map import ClusterLostError
from cpcscreen.engine.running import Progress, Run
from cpcscreen.service.logs import log
from cpcscreen.service.old_sheets import tidy_sheets
from cpcscreen.service.records.catalog import Catalog, Record
from cpcscreen.service.records.data_folder import DataFolder, remove, size_on_disk
from cpcscreen.service.records.database import now
from cpcscreen.service.records.users import Users
from cpcscreen.service.sources import source_for
from cpcscreen.service.work.cluster import Cluster
from cpcscreen.service.work.connecting import Address, kept_client
from cpcscreen.service.work.dispatcher import MOST_CRASHES, StoppedError, Work
from cpcscreen.service.work.failures import explain_failure
from cpcscreen.service.work.job_kinds import JOB_KINDS
from cpcscreen.service.work.processes import CrashedError, Processes, Send
from cpcscreen.storage.errors import InputError

_GAVE_UP = (
    f"This job's process on the server died {MOST_CRASHES} times without getting further. "
    "The usual cause is too little memory there."
)


class JobWorker:
    def __init__(
        self, catalog: Catalog, users: Users, folder: DataFolder, cluster: Cluster, processes: Processes
    ) -> None:
        self._catalog, self._users, self._folder = catalog, users, folder
        self._cluster, self._processes = cluster, processes

    def perform(self, job: Record, work: Work) -> None:
        catalog, folder, job_id = self._catalog, self._folder, job["id"]
        result, checkpoints = folder.result(job_id), folder.checkpoints(job_id)
        # A crash, or a database from a backup, can leave a result that is stored and not recorded.
        was_stored = result.exists()
        try:
            catalog.update("jobs", job_id, "state = 'queued'", state="running", started_at=job["started_at"] or now())
            log("Started", kind=job["kind"], attempt=job["attempts"] + 1)
            built = result if was_stored else checkpoints / result.name
            outcome, size = self._compute(job, built, work), size_on_disk(built)
            if not was_stored:
                catalog.require_quota(self._users.get(job["owner"]), size - job["bytes"])
                folder.publish(built, result, job)
        except CrashedError:
            self._forgive_if_further(job_id, work.furthest)
            raise
        except StoppedError:
            catalog.update("jobs", job_id, "state = 'running'", state="queued")
            raise
        except Exception as error:
            remove(checkpoints)
            catalog.finish("jobs", job_id, "failed", reason := explain_failure(error))
            log("Failed", error=reason)
            return
        remove(checkpoints)
        if catalog.finish("jobs", job_id, "succeeded", outcome=outcome, n_bytes=size):
            log("Succeeded")
        elif not was_stored:
            folder.discard(result)

    def _forgive_if_further(self, job_id: str, fraction: float) -> None:
        """A job that is the cause dies in the same place each time, so getting further clears its earlier crashes."""
        mark = self._folder.checkpoints(job_id) / "furthest"
        with suppress(OSError, ValueError):
            if fraction > (float(mark.read_text()) if mark.exists() else 0):
                mark.write_text(repr(fraction))
                self._catalog.update("jobs", job_id, attempts=0)

    def clear_up(self, job_id: str) -> None:
        job = self._catalog.find("jobs", job_id)
        if job is None or job["state"] in ("failed", "cancelled"):
            remove(self._folder.checkpoints(job_id))
        if job is not None and job["state"] in ("failed", "cancelled"):
            self._folder.set_aside(self._folder.result(job_id))
        if job is not None:
            tidy_sheets(self._catalog, self._folder, job["dataset"])

    def _compute(self, job: Record, store: Path, work: Work) -> dict[str, Any]:
        if job["gives_up"]:
            raise InputError(_GAVE_UP)
        while True:
            if (address := self._cluster.address) is not None or store.exists():
                try:
                    return self._follow(job, store, address, work)
                except ClusterLostError:
                    self._cluster.look_again()
            so_far = work.progress or Progress("starting", 0, 0, 0.0)
            work.report(so_far._replace(waiting_for="the Dask scheduler to be reachable"))
            if work.stop.wait(0.5):
                raise StoppedError

    def _follow(self, job: Record, store: Path, address: Address | None, work: Work) -> dict[str, Any]:
        outcome = {}
        for message in work.follow(self._processes.call(_run_job, job, self._folder, store, address)):
            if isinstance(message, Progress):
                work.report(message)
            elif message is not None:
                outcome = message
        return outcome


def _run_job(send: Send, job: Record, folder: DataFolder, store: Path, address: Address) -> None:
    """In a process of its own. It sends its progress, and then what the job's status is to show."""
    kind, checkpoints = JOB_KINDS[job["kind"]], folder.checkpoints(job["id"])
    if not store.exists():
        checkpoints.mkdir(exist_ok=True)
        remove(*checkpoints.glob(".*.partial"))
        dataset = source_for(job, folder).open()
        with kept_client(address) as client:
            run = Run(client, folder=checkpoints, report=send, durable=True)
            kind.run(dataset, kind.options.parse(job["request"]), run, store)
    send(kind.outcome(store))
