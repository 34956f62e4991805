"""Submitting, following, cancelling and deleting jobs."""

from typing import Any, Literal

from fastapi import APIRouter
from pydantic import BaseModel, Field

from cpcscreen.engine.planning.methods import METHODS
from cpcscreen.engine.planning.options import Analysis, Options
from cpcscreen.engine.planning.plan import with_default_method
from cpcscreen.engine.screening.selection import Threshold
from cpcscreen.service.api.routes.common import (
    Caller,
    Limit,
    Offset,
    Page,
    Sharing,
    Submitter,
    TheBackend,
)
from cpcscreen.service.backend import Backend
from cpcscreen.service.logs import log
from cpcscreen.service.records.catalog import Record
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.work.job_kinds import JOB_KINDS
from cpcscreen.storage.validation import Description

router = APIRouter(tags=["jobs"])

State = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Kind = Literal["screen", "prediction", "outliers"]


class Submission(Description):
    dataset: str = Field(description="The id of a dataset that is ready.")
    shared: bool = Field(False, description="Whether every user of this server may read the job.")


class NewScreen(Submission, Options):
    pass


class MethodSummary(BaseModel):
    name: str
    title: str
    help: str
    options: list[str]
    adjusts: bool
    has_test: bool
    ranks_features: bool
    models_response: bool


class JobProgress(BaseModel):
    fraction: float = Field(default=0, description="Of the whole job, from 0 to 1.")
    stage: str | None = None
    done: int = Field(default=0, description="Finished tasks of this stage.")
    total: int = 0
    waiting_for: str | None = None


class ResponseSummary(BaseModel):
    response: str
    n_samples: int
    statuses: dict[str, int]
    threshold: Threshold
    description: str = Field("", description="What was compared, and what a positive sign and the effect mean.")
    curved: list[str] = Field([], description="The covariates that the response's model has as splines.")


class JobStatus(BaseModel):
    id: str
    kind: Kind
    owner: str
    shared: bool
    dataset: str
    dataset_name: str
    options: dict[str, Any]
    state: State
    progress: JobProgress
    error: str | None
    warnings: list[str] = []
    responses: list[ResponseSummary] = Field([], description="Left out of lists.")
    version: str | None = None
    dataset_checksum: str | None = None
    bytes: int
    created_at: str
    started_at: str | None
    finished_at: str | None


def _status(job: Record, backend: Backend, brief: bool = False) -> JobStatus:
    work = backend.jobs.active.get(job["id"])
    progress = JobProgress(fraction=job["state"] == "succeeded")
    if job["state"] == "running" and work and work.progress:
        progress = JobProgress(**work.progress._asdict())
    elif job["state"] == "queued" and not work:
        progress = JobProgress(waiting_for="your earlier jobs")
    outcome: dict[str, Any] = (job["outcome"] or {}) | ({"responses": []} if brief else {})
    return JobStatus(**job, **outcome, options=job["request"], progress=progress)


def submit(kind: Kind, new: Submission, submitter: Submitter) -> JobStatus:
    backend, user, key = submitter.backend, submitter.user, submitter.key
    declared, catalog = JOB_KINDS[kind], backend.catalog
    options = declared.options.parse(new.model_dump(include=set(declared.options.model_fields), exclude_unset=True))
    job = catalog.with_key("jobs", user, key)
    if job is None:
        name, dataset = catalog.ready_dataset(new.dataset, user)["name"], backend.dataset(new.dataset, user)
        settled = with_default_method(dataset, options) if isinstance(options, Analysis) else options
        declared.check(dataset, settled)
        job = catalog.add(
            "jobs", user, key, lambda: catalog.ready_dataset(new.dataset, user),
            kind=kind, dataset=new.dataset, dataset_name=name, shared=new.shared, state="queued",
            request=settled.model_dump(),
        )  # fmt: skip
        log("Accepted", job=job["id"])
        backend.jobs.wake()
    if (job["kind"], job["dataset"]) != (kind, new.dataset) or not _asks_for(job["request"], options):
        raise RefusedError(409, "This Idempotency-Key was used for another request. Use a new key.")
    submitter.point_to("jobs", job["id"])
    return _status(job, backend)


def _asks_for(request: dict[str, Any], options: Description) -> bool:
    """A stored request may be from an older release, and its data may have chosen its method."""
    stored, asked = options.parse(request).model_dump(), options.model_dump()
    is_default = isinstance(options, Analysis) and not options.names_method
    return stored == asked or (is_default and stored == asked | {"method": "composite"})


@router.post("/jobs", status_code=202)
def submit_screen(new: NewScreen, submitter: Submitter) -> JobStatus:
    """Queue a screen. One that can be seen to be wrong is refused with 422."""
    return submit("screen", new, submitter)


@router.get("/methods")
def list_methods() -> list[MethodSummary]:
    """The methods, and which of the options tau, iota, ties, test and confounders each one takes."""
    return [MethodSummary(**vars(method)) for method in METHODS.values()]


@router.get("/jobs")
def list_jobs(
    backend: TheBackend, user: Caller, limit: Limit = 100, offset: Offset = 0,
    state: State | None = None, kind: Kind | None = None, dataset: str | None = None,
) -> Page[JobStatus]:  # fmt: skip
    """Your jobs and the shared ones, newest first."""
    found, total = backend.catalog.page("jobs", user, limit, offset, state=state, kind=kind, dataset=dataset)
    return Page(items=[_status(job, backend, brief=True) for job in found], total=total)


@router.get("/jobs/{job_id}")
def get_job(job_id: str, backend: TheBackend, user: Caller) -> JobStatus:
    return _status(backend.catalog.visible("jobs", job_id, user), backend)


@router.patch("/jobs/{job_id}")
def share_job(job_id: str, sharing: Sharing, backend: TheBackend, user: Caller) -> JobStatus:
    """Share its results with the lab, or make them private again. The dataset is shared separately."""
    backend.catalog.update("jobs", backend.catalog.owned("jobs", job_id, user)["id"], shared=sharing.shared)
    return get_job(job_id, backend, user)


@router.post("/jobs/{job_id}/cancel")
def cancel_job(job_id: str, backend: TheBackend, user: Caller) -> JobStatus:
    """A job that has finished stays as it is."""
    backend.cancel_job(backend.catalog.owned("jobs", job_id, user)["id"])
    return get_job(job_id, backend, user)


@router.delete("/jobs/{job_id}", status_code=204)
def delete_job(job_id: str, backend: TheBackend, user: Caller) -> None:
    """Stop it if need be, and remove its result."""
    backend.delete_job(backend.catalog.owned("jobs", job_id, user)["id"])
