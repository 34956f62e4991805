"""A screen in words: what it would do before it runs, and what it found after."""

from contextlib import suppress
from typing import Annotated, Any

from fastapi import APIRouter, Query, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, ConfigDict, Field

from cpcscreen.engine.analyses.costs import screen_cost
from cpcscreen.engine.analyses.findings import Wording, fold_change_title, headline
from cpcscreen.engine.output.repeating import command, keywords_for, python_call
from cpcscreen.engine.planning.choosing import with_chosen_method
from cpcscreen.engine.planning.options import Options
from cpcscreen.engine.planning.scale_warnings import scale_warnings
from cpcscreen.engine.planning.usage import abridged
from cpcscreen.engine.screening.account import account_of
from cpcscreen.engine.screening.selection import Threshold
from cpcscreen.engine.screening.stages import stages_for
from cpcscreen.service.api.heavy_work import computed, messages
from cpcscreen.service.api.routes.common import Caller, TheBackend
from cpcscreen.service.api.routes.jobs import CHECK_SECONDS, UsedVariable
from cpcscreen.service.api.routes.results import View
from cpcscreen.service.backend import Backend
from cpcscreen.service.records.actors import User
from cpcscreen.service.records.catalog import Record
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.sources import DatasetSource, ResultSource, sheet_files
from cpcscreen.service.work.processes import OverBudgetError, Send
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.read_options import SHEET_OPTIONS, ReadOptions

router = APIRouter(prefix="/jobs", tags=["jobs"])

_MOST_PREVIEWED, _MOST_VARIABLES = 12, 50


class Draft(BaseModel):
    """The options of a screen, which may be wrong."""

    model_config = ConfigDict(extra="allow")
    dataset: str


class Preview(BaseModel):
    error: str | None = Field(default=None, description="Why it would be refused.")
    method: str | None = Field(default=None, description="The one that would run.")
    n_rankings: int = 0
    comparisons: list[str] = Field(default=[], description="What the first rankings compare, on how many samples.")
    warnings: list[str] = []
    seconds: float | None = None
    variables: list[UsedVariable] = []


class TableColumn(BaseModel):
    name: str
    title: str
    holds: str
    leads: bool = Field(description="Whether it is worth a first glance.")


class Summary(BaseModel):
    headline: str
    description: str
    threshold: Threshold
    directions: list[str] = Field(description="What a positive sign means, and a negative one. Empty if there is none.")
    columns: list[TableColumn] = Field(description="Those that its method adds to the table.")
    annotations: list[str] = Field(description="The table's columns of annotations.")
    symbol_column: str | None
    is_adjusted: bool = Field(description="For covariates, or for other features.")
    has_profile: bool = Field(description="Whether a feature's figure by `levels` is of this method's statistic.")
    has_positions: bool = Field(False, description="Whether its features can be drawn as a Manhattan plot.")
    fold_change: str | None = Field(
        None, description="A title for 2 to the power of `effect`, if that is a fold change."
    )
    python: str
    command: str


@router.post("/preview")
async def preview_screen(draft: Draft, request: Request, backend: TheBackend, user: Caller) -> Preview:
    """What can be known of a screen before it runs. Nothing is queued, and a wrong one gets 200 with its `error`."""
    arguments = (
        await run_in_threadpool(backend.dataset, draft.dataset, user),
        draft.model_extra,
        backend.cluster.n_threads,
    )
    found = Preview()
    with suppress(OverBudgetError):
        (found,) = [one async for one in messages(request, "submitting", _preview, *arguments, budget=CHECK_SECONDS)]
    return found


def _preview(send: Send, source: DatasetSource, fields: dict[str, Any], n_threads: int) -> None:
    try:
        options = with_chosen_method(dataset := source.open(), Options.parse(fields))
        plan = (stages := stages_for(dataset, options)).prepare()
    except InputError as error:
        send(Preview(error=str(error)))
        return
    comparisons = [
        f"{account_of(response, stages)['words']['compared']}; {plan.cohort_of(position).n:,} samples in all"
        for position, response in enumerate(plan.responses[:_MOST_PREVIEWED])
    ]
    warnings, seconds = (
        plan.warnings + scale_warnings(dataset, options, plan),
        screen_cost(dataset, options).seconds(n_threads),
    )
    found = Preview(method=options.method, n_rankings=len(plan.responses), comparisons=comparisons)
    found.variables = [UsedVariable(**row) for row in abridged(plan.usage.table(), _MOST_VARIABLES)]
    send(found.model_copy(update={"warnings": warnings, "seconds": seconds}))


@router.get("/{job_id}/summary")
async def get_summary(
    job_id: str, view: Annotated[View, Query()], request: Request, backend: TheBackend, user: Caller
) -> Summary:
    """What one ranking found, in a sentence, and the Python call and the command that repeat the job."""
    source = await run_in_threadpool(backend.results, job_id, user, view)
    return await computed(
        request, _summary, source, view.response, *await run_in_threadpool(_inputs, backend, job_id, user)
    )


def _inputs(backend: Backend, job_id: str, user: User) -> tuple[str, dict[str, Any]]:
    """The names of the job's files, and how they were read, if the caller may know."""
    job = backend.finished_job(job_id, user, "screen")
    try:
        request: Record = backend.catalog.ready_dataset(job["dataset"], user)["request"]
    except RefusedError:
        request = {"files": {}}
    if "matrix" not in request["files"]:
        return "MATRIX", {"samples": ["SHEET"]}
    later = request.get("sheets", {}).get(str(job["sheet"]), request)
    if backend.withheld(job, user):
        later = {"files": {"samples": {"name": "SHEET"}}, "options": {}}
    annotations = request.get("added_annotations") or request["files"].get("annotations", {}).get("name")
    files = {"samples": sheet_files(later, 0), "annotations": annotations}
    first, second = (ReadOptions.parse(one["options"]).model_dump(exclude_defaults=True) for one in (request, later))
    of_matrix = {name: value for name, value in first.items() if name not in SHEET_OPTIONS}
    return request["files"]["matrix"]["name"], {
        name: value for name, value in files.items() if value
    } | of_matrix | second


def _summary(source: ResultSource, name: str | None, matrix: str, reading: dict[str, Any]) -> Summary:
    results = source.open()
    response, keywords = results.position_of(name), keywords_for(results.options, reading)
    wording = Wording.of(results, response)
    return Summary(
        headline=headline(results, response),
        description=f"{results.description(response)} {results.error_rate_note}".strip(),
        threshold=results.threshold(response),
        directions=wording.directions if wording.kind.is_signed and results.options.declared_method.is_signed else [],
        columns=[TableColumn(**vars(column)) for column in results.method_columns],
        annotations=results.annotation_headings,
        symbol_column=results.symbol_column,
        is_adjusted=bool(results.options.covariates) or results.is_conditioned,
        has_profile=results.options.declared_method.has_profile,
        has_positions=results.has_positions,
        fold_change=fold_change_title(results, response),
        python=python_call(matrix, keywords),
        command=command(matrix, keywords),
    )
