"""Jobs of pairs, and their tables."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field

from cpcscreen.engine.output.delimited import delimited
from cpcscreen.engine.pairs.options import PairOptions
from cpcscreen.engine.pairs.plan import has_the_sheet
from cpcscreen.engine.pairs.view import Table
from cpcscreen.service.api.heavy_work import Download, computed
from cpcscreen.service.api.routes.common import Caller, Page, Submitter, TheBackend, as_json
from cpcscreen.service.api.routes.jobs import Audience, JobStatus, submit_on
from cpcscreen.service.api.routes.results import attachment, send_in_pieces
from cpcscreen.service.backend import Backend
from cpcscreen.service.records.actors import User
from cpcscreen.service.sources import PairResultSource
from cpcscreen.service.work.processes import Send
from cpcscreen.storage.validation import Description

router = APIRouter(prefix="/jobs", tags=["pairs"])


class NewPairs(Audience, PairOptions):
    features: str = Field(description="The id of a dataset that is ready, such as genotypes.")
    responses: str = Field(description="The id of another, such as expression.")


class PairRows(Description):
    table: Table = Field("table", description="The kept pairs, the responses, or the features that those name.")
    response: str | None = Field(None, description="Only this response's pairs, or its own row.")


class PairPage(PairRows):
    limit: int = Field(100, ge=0, le=10_000)
    offset: int = Field(0, ge=0, le=2**53)


class PairTable(Page[dict[str, Any]]):
    headline: str
    description: str


@router.post("/pairs", status_code=202)
async def submit_pairs(new: NewPairs, submitter: Submitter) -> JobStatus:
    """Queue a job that tests every response against every feature, or those near it.

    The covariates come from the sheet of one dataset, which becomes the job's `dataset`: that of the responses,
    unless the features' has more of them.
    """
    dataset_ids = await run_in_threadpool(_own_dataset_first, new, submitter.backend, submitter.user)
    return await submit_on("pairs", new, dataset_ids, submitter)


def _own_dataset_first(new: NewPairs, backend: Backend, user: User) -> list[str]:
    ids = [new.responses, new.features]
    described = (backend.catalog.ready_dataset(one, user)["outcome"]["columns"] for one in ids)
    of_responses, of_features = ({column["name"]: column for column in columns} for columns in described)
    return ids if has_the_sheet(of_responses, new, of_features) else ids[::-1]


def _source(job_id: str, backend: Backend, user: User) -> PairResultSource:
    return backend.pairs(backend.finished_job(job_id, user, "pairs"), user)


@router.get("/{job_id}/pairs", response_model=PairTable)
async def get_pairs(
    job_id: str, query: Annotated[PairPage, Query()], request: Request, backend: TheBackend, user: Caller
) -> Response:
    """A page of one of the three tables, and what the job found in a sentence."""
    return await computed(request, _page, await run_in_threadpool(_source, job_id, backend, user), query)


def _page(source: PairResultSource, query: PairPage) -> Response:
    view = source.open()
    rows = view.rows_of(query.table, query.response)
    items = view.frame(query.table, rows[query.offset : query.offset + query.limit])
    words = {"headline": view.headline, "description": view.data.attributes["description"]}
    return as_json({"items": items, "total": len(rows), **words})


@router.get("/{job_id}/pairs.tsv", response_class=StreamingResponse)
def download_pairs(
    job_id: str, query: Annotated[PairRows, Query()], request: Request, backend: TheBackend, user: Caller
) -> Response:
    """One of the three tables, whole."""
    source, headers = _source(job_id, backend, user), attachment(job_id, f"-{query.table}.tsv")
    return Download(request, headers, "text/tab-separated-values", _send_table, source, query)


def _send_table(send: Send, source: PairResultSource, query: PairRows) -> None:
    view = source.open()
    for piece in delimited(view.frames(query.table, view.rows_of(query.table, query.response))):
        send_in_pieces(send, piece)
