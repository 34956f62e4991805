"""Submitting, following, cancelling and deleting jobs."""

from contextlib import suppress
from typing import Annotated, Any, Literal, Self

from fastapi import APIRouter
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field, model_validator

from cpcscreen.engine.pairs.options import EVERY_COLUMN, PairOptions
from cpcscreen.engine.pairs.plan import with_every_column
from cpcscreen.engine.planning.choosing import hint_for, possible_choices, with_chosen_method
from cpcscreen.engine.planning.methods import AUTO, METHODS
from cpcscreen.engine.planning.options import Analysis, Options
from cpcscreen.engine.screening.blocks import Cost
from cpcscreen.engine.screening.selection import Threshold
from cpcscreen.service.api.heavy_work import IN_TURN, messages
from cpcscreen.service.api.routes.common import (
    Caller,
    Limit,
    Offset,
    Page,
    Submitter,
    TheBackend,
)
from cpcscreen.service.backend import Backend
from cpcscreen.service.logs import log
from cpcscreen.service.records.actors import User
from cpcscreen.service.records.catalog import Record
from cpcscreen.service.records.sharing import readers_of
from cpcscreen.service.refusals import REUSED_KEY, RefusedError
from cpcscreen.service.sources import DatasetSource, PairSource, source_for
from cpcscreen.service.work.job_kinds import JOB_KINDS
from cpcscreen.service.work.processes import OverBudgetError, Send
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.validation import Description

router = APIRouter(tags=["jobs"])

State = Literal["queued", "running", "succeeded", "failed", "cancelled"]
Kind = Literal["screen", "prediction", "outliers", "pca", "pairs"]

# Of processor time, so that what is refused does not depend on how busy the server is.
CHECK_SECONDS = 10

Readers = Annotated[list[str], Field(max_length=1000)]


class OfADataset(Description):
    dataset: str = Field(description="The id of a dataset that is ready.")


class Audience(Description):
    shared: bool = Field(
        False, description="Whether every user may read the job, and so its dataset's name and sample ids."
    )
    shared_with: Readers = Field([], description="Users who may read it, even if the others may not.")


class Submission(Audience, OfADataset):
    pass


class Sharing(Description):
    shared: bool | None = Field(
        None, description="Whether every user of this server may read it. False alone makes it private."
    )
    shared_with: Readers | None = Field(None, description="Users who may read it, in place of those named before.")

    @model_validator(mode="after")
    def _says_something(self) -> Self:
        if self.shared is None and self.shared_with is None:
            raise ValueError("Give shared, shared_with or both.")
        return self


class NewScreen(Submission, Options):
    pass


class MethodSummary(BaseModel):
    name: str
    title: str
    help: str
    options: list[str]
    adjusts: bool
    has_test: bool
    is_joint: bool
    ranks_features: bool
    models_response: bool
    takes: list[str] = Field(description="Which of `groups`, `event`, `subject` and `interaction` it takes.")
    twin: str | None = Field(description="The same method with covariates, or without them.")
    has_effect: bool
    finds_signals: bool = Field(
        description="Whether it has `signals`. Then `fdr` is its only rule, and is fixed once it has run."
    )
    chooses_scores: bool = Field(description="Whether it takes `feature_scores`.")
    is_recommended: bool


class JobProgress(BaseModel):
    fraction: float = Field(default=0, description="Of the whole job, from 0 to 1.")
    stage: str | None = None
    done: int = Field(default=0, description="Finished tasks of this stage.")
    total: int = 0
    waiting_for: str | None = None
    seconds_left: float | None = Field(default=None, description="At the job's pace so far.")


class Estimate(BaseModel):
    seconds: float = Field(description="A rough time, with the workers that there were at submission to itself.")
    disk_bytes: int = Field(
        description="At its peak, with scratch files. It counts against your limit until the job ends."
    )


class ResponseSummary(BaseModel):
    response: str
    n_samples: int
    statuses: dict[str, int]
    threshold: Threshold
    description: str = Field("", description="What was compared, and what a positive sign and the effect mean.")
    curved: list[str] = Field([], description="The covariates that the response's model has as splines.")


class UsedVariable(BaseModel):
    variable: str
    role: str
    type: str
    values: str = Field(description="Its groups and their sizes, or its range, in the samples used.")
    n_lost: int = Field(description="The samples that lack it, or that a filter leaves out.")
    taken_as_missing: str


class JobStatus(BaseModel):
    id: str
    kind: Kind
    owner: str
    shared: bool
    shared_with: list[str] = Field([], description="Shown to its owner only.")
    dataset: str
    dataset_name: str
    dataset_access: Literal["shared", "private", "none"] = Field(
        description="`none` if you cannot see the dataset, or it is gone."
    )
    sheet: int = Field(0, description="Which of the dataset's sheets it has: 0 for the first.")
    options: dict[str, Any]
    state: State
    progress: JobProgress
    estimate: Estimate | None = None
    error: str | None
    warnings: list[str] = []
    responses: list[ResponseSummary] = Field([], description="Left out of lists.")
    variables: list[UsedVariable] = Field([], description="Of a screen. Left out of lists.")
    version: str | None = None
    dataset_checksum: str | None = None
    sheet_checksum: str | None = Field(None, description="Of the values in the sheet's columns that it used.")
    bytes: int
    created_at: str
    started_at: str | None
    finished_at: str | None


def progress_of(job: Record, backend: Backend) -> JobProgress:
    work = backend.jobs.active.get(job["id"])
    if job["state"] == "running" and work and work.progress:
        progress = work.progress
        if not (progress.waiting_for or progress.fraction) and backend.cluster.is_warming_up:
            progress = progress._replace(waiting_for="a new worker to load the method, or to compile it the first time")
        return JobProgress(**progress._asdict(), seconds_left=work.seconds_left)
    if job["state"] == "queued" and not work:
        return JobProgress(waiting_for="your earlier jobs")
    return JobProgress(fraction=job["state"] == "succeeded")


def _status(job: Record, backend: Backend, user: User, brief: bool = False) -> JobStatus:
    job = backend.as_seen_by(user, job)
    outcome: dict[str, Any] = (job["outcome"] or {}) | ({"responses": [], "variables": []} if brief else {})
    return JobStatus(
        **job,
        **outcome,
        shared_with=readers_of(backend.database, job["id"]) if job["owner"] == user.name else [],
        options=job["request"],
        progress=progress_of(job, backend),
        dataset_access=backend.catalog.access(job["dataset"], user),
    )


async def submit(kind: Kind, new: Submission, submitter: Submitter) -> JobStatus:
    return await submit_on(kind, new, [new.dataset], submitter)


async def submit_on(kind: Kind, new: Audience, dataset_ids: list[str], submitter: Submitter) -> JobStatus:
    """The first dataset is the job's own, whose sheet it uses."""
    backend, user, described = submitter.backend, submitter.user, JOB_KINDS[kind].options
    options = await run_in_threadpool(
        lambda: described.parse(new.model_dump(include=set(described.model_fields), exclude_unset=True))
    )
    job = await run_in_threadpool(backend.catalog.with_key, "jobs", user, submitter.key)
    if job is None:
        dataset, *_ = [await run_in_threadpool(backend.dataset, one, user) for one in dataset_ids]
        row: Record = {"kind": kind, "dataset": dataset_ids[0], "dataset_name": dataset.name, "sheet": dataset.sheet}
        source, findings = source_for(row | {"request": vars(options)}, backend.folder), []
        # What a check has not found within its budget, the job will.
        with suppress(OverBudgetError):
            async for finding in messages(
                submitter.request, "submitting", _check, kind, source, options, budget=CHECK_SECONDS
            ):
                findings.append(finding)
        if not findings:
            raise RefusedError(422, "This job names too many covariates or responses to be sized up. Split it.")
        request, cost = findings[0]
        job = await run_in_threadpool(_add, row | {"request": request}, new, dataset_ids, cost, submitter)
    is_same_kind = job["kind"] == kind and job["dataset"] in dataset_ids
    if not is_same_kind or not await run_in_threadpool(_asks_for, job["request"], options):
        raise RefusedError(409, REUSED_KEY)
    submitter.point_to("jobs", job["id"])
    status = await run_in_threadpool(_status, job, backend, user)
    status.warnings += hint_for(options, status.options["method"]) if isinstance(options, Analysis) else []
    return status


def _check(send: Send, kind: Kind, source: DatasetSource | PairSource, options: Description) -> None:
    """In another process. It sends the settled options and the cost, and then looks for faults."""
    dataset = source.open()
    settled = options
    if isinstance(options, Analysis) and isinstance(dataset, Dataset):
        settled = with_chosen_method(dataset, options)
    elif isinstance(options, PairOptions) and isinstance(source, PairSource):
        # The job's columns are what others may see of its sheet once that is replaced.
        settled = with_every_column(options, source.own.open().sheet)[0]
    send((settled.model_dump(), JOB_KINDS[kind].cost(dataset, settled)))
    JOB_KINDS[kind].check(dataset, settled)


def _add(row: Record, new: Audience, dataset_ids: list[str], cost: Cost, submitter: Submitter) -> Record:
    backend, user = submitter.backend, submitter.user

    def check() -> None:
        own, *_ = [backend.catalog.ready_dataset(one, user) for one in dataset_ids]
        if own["sheet"] != row["sheet"]:
            raise RefusedError(409, "The dataset's sheet was replaced while this job was checked. Submit it again.")
        try:
            backend.catalog.require_quota(user, cost.disk_bytes)
            backend.catalog.require_free_disk(cost.disk_bytes)
        except RefusedError as error:
            raise RefusedError(error.status, f"{error.detail} {cost.advice}".strip()) from None

    estimate = Estimate(seconds=float(f"{cost.seconds(backend.cluster.n_threads):.2g}"), disk_bytes=cost.disk_bytes)
    row = row | {"state": "queued", "bytes": cost.disk_bytes, "estimate": estimate.model_dump()}
    job = backend.catalog.add(user, "jobs", submitter.key, check, row, new.shared, new.shared_with)
    log("Accepted", job=job["id"])
    backend.jobs.wake()
    return job


def _asks_for(request: dict[str, Any], options: Description) -> bool:
    """A stored request may be from an older release, and its data may have chosen its method."""
    stored, asked = options.parse(request).model_dump(), options.model_dump()
    if isinstance(options, Analysis):
        return any(stored == asked | choice for choice in possible_choices(options))
    if isinstance(options, PairOptions) and EVERY_COLUMN in options.covariates:
        return stored == asked | {"covariates": stored["covariates"]}
    return stored == asked


@router.post("/jobs", status_code=202)
async def submit_screen(new: NewScreen, submitter: Submitter) -> JobStatus:
    """Queue a screen. One that can be seen to be wrong is refused with 422."""
    return await submit("screen", new, submitter)


@router.get("/methods")
def list_methods() -> list[MethodSummary]:
    """The methods, and which of the options tau, iota, ties, test and confounders each one takes."""
    return [
        MethodSummary(
            **vars(method),
            is_joint=any(column.holds == "step" for column in method.columns),
            models_response=bool(method.takes),
            has_effect=method.has_effect,
            finds_signals=method.finds_signals,
            is_recommended=method.name == AUTO,
        )
        for method in METHODS.values()
    ]


@router.get("/jobs", dependencies=IN_TURN)
def list_jobs(
    backend: TheBackend, user: Caller, limit: Limit = 100, offset: Offset = 0,
    state: State | None = None, kind: Kind | None = None, dataset: str | None = None,
) -> Page[JobStatus]:  # fmt: skip
    """Your jobs and the shared ones, newest first."""
    found, total = backend.catalog.page("jobs", user, limit, offset, state=state, kind=kind, dataset=dataset)
    return Page(items=[_status(job, backend, user, brief=True) for job in found], total=total)


@router.get("/jobs/{job_id}")
async def get_job(job_id: str, backend: TheBackend, user: Caller) -> JobStatus:
    # For a plain function FastAPI would go to a thread twice, and this is the route that everyone polls.
    return await run_in_threadpool(_visible_status, job_id, backend, user)


def _visible_status(job_id: str, backend: Backend, user: User) -> JobStatus:
    return _status(backend.catalog.visible("jobs", job_id, user), backend, user)


@router.patch("/jobs/{job_id}")
def share_job(job_id: str, sharing: Sharing, backend: TheBackend, user: Caller) -> JobStatus:
    """Share its results with the lab or with some users, or make them private again.

    That shows the dataset's name, its sample and feature ids, and the options. Its values are shared separately.
    """
    return _status(backend.changes.share_job(user, job_id, sharing.shared, sharing.shared_with), backend, user)


@router.post("/jobs/{job_id}/cancel")
def cancel_job(job_id: str, backend: TheBackend, user: Caller) -> JobStatus:
    """A job that has finished stays as it is."""
    backend.changes.cancel_job(user, job_id)
    return _visible_status(job_id, backend, user)


@router.delete("/jobs/{job_id}", status_code=204)
def delete_job(job_id: str, backend: TheBackend, user: Caller) -> None:
    """Stop it if need be, and remove its result."""
    backend.changes.delete(user, "jobs", job_id)
