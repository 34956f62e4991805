"""A finished screen's table, files, thresholds and plots."""

from collections.abc import Callable
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field

from cpcscreen.engine.analyses.calibration import calibration
from cpcscreen.engine.analyses.gene_sets import Matching
from cpcscreen.engine.analyses.volcano import volcano
from cpcscreen.engine.output.plain_values import as_plain
from cpcscreen.engine.output.result_files import RESULT_FILES, ResultFile
from cpcscreen.engine.planning.options import Rule
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.selection import Threshold
from cpcscreen.engine.screening.signals import signals_of
from cpcscreen.service.api.heavy_work import Download, computed, turn
from cpcscreen.service.api.routes.common import Caller, Page, TheBackend, as_json
from cpcscreen.service.backend import Backend
from cpcscreen.service.records.gene_sets import Packed
from cpcscreen.service.sources import ResultSource
from cpcscreen.service.work.processes import Send
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.validation import Description

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"])

_PIECE_BYTES = 2**20
_MOST_LIGHT_ROWS = 200


class OfResponses(Description):
    response: str | None = Field(None, description="One of the job's responses.")

    def responses(self, results: ResultView) -> list[int]:
        return list(range(len(results.responses))) if self.response is None else [results.position_of(self.response)]


class View(OfResponses, Rule):
    """Any selection rule may be given in place of the job's own. Nothing is screened again."""


class FileView(View):
    label: str | None = Field(None, description="An annotation to use in place of the ids in .txt and .rnk.")


class Paging(Description):
    limit: int = Field(100, ge=0, le=10_000)
    offset: int = Field(0, ge=0, le=2**53)

    @property
    def rows(self) -> slice:
        return slice(self.offset, self.offset + self.limit)


class OfAGeneSet(Description):
    collection: str | None = Field(None, description="The id of a collection of gene sets.")
    gene_set: str | None = Field(None, description="One of its sets, whose features are wanted.")

    def packed(self, request: Request) -> Packed | None:
        if self.gene_set is not None and self.collection is None:
            raise InputError("`gene_set` needs the `collection` that has it.")
        backend: Backend = request.app.state.backend
        return None if self.collection is None else backend.collections.packed(self.collection, request.scope["user"])


class SignalsView(Paging, OfResponses):
    pass


class TableView(Paging, OfAGeneSet, View):
    label: str | None = Field(None, description="The annotation that has the gene set's kind of name.")
    selected: bool | None = Field(None, description="Only the selected features, or only the others.")
    search: str | None = Field(
        None,
        max_length=50_000,
        description="Only those with this text in an id or annotation, or with one of a list of names.",
    )
    direction: Literal["up", "down"] | None = Field(
        None, description="Only those with a positive rho, or a negative one."
    )
    sort: str | None = Field(
        None, max_length=200, description="A column to sort each response by, in place of the rank."
    )
    descending: bool = False


async def _read(
    request: Request, job_id: str, rule: Rule | None, function: Callable[..., Any], *arguments: Any, n_rows: int = 0
) -> Response:
    """What `function(results, *arguments)` gives, as JSON. Only a small result is read in the server's own process."""
    backend: Backend = request.app.state.backend

    def answer_if_light() -> Response | ResultSource:
        source = backend.results(job_id, request.scope["user"], rule)
        return _as_answer(source, function, *arguments) if source.is_light and n_rows <= _MOST_LIGHT_ROWS else source

    async with turn(request):
        found = await run_in_threadpool(answer_if_light)
    return found if isinstance(found, Response) else await computed(request, _as_answer, found, function, *arguments)


def _as_answer(source: ResultSource, function: Callable[..., Any], *arguments: Any) -> Response:
    return as_json(function(source.open(), *arguments))


class Rows(Page[dict[str, Any]]):
    not_found: list[str] = Field([], description="With `search`: the names of a list that no feature has.")


@router.get("/results", response_model=Rows)
async def get_results(job_id: str, view: Annotated[TableView, Query()], request: Request) -> Response:
    """A page of the table, best first. Several responses follow one another, unless one is named."""
    if view.collection is None and view.gene_set is None:
        return await _read(request, job_id, view, _page, view, None, n_rows=view.limit)
    source = await run_in_threadpool(request.app.state.backend.results, job_id, request.scope["user"], view)
    return await computed(request, _as_answer, source, _page, view, await run_in_threadpool(view.packed, request))


def _page(results: ResultView, view: TableView, sets: Packed | None) -> dict[str, Any]:
    items, total, matches = list[dict[str, Any]](), 0, results.search(view.search) if view.search else None
    among = matches.rows if matches else None
    if sets and view.gene_set is not None:
        members = Matching(results, sets.open(), view.label).features_in(view.gene_set)
        among = members if among is None else members & among
    for response, places in results.find(
        view.responses(results), view.selected, among, {"up": 1, "down": -1, None: 0}[view.direction]
    ):
        if view.sort and view.offset < total + len(places) and len(items) < view.limit:
            places = results.in_order(response, np.asarray(places, np.int64), view.sort, view.descending)
        start = max(view.offset - total, 0)
        page = places[start : start + view.limit - len(items)]
        if len(page):
            items += as_plain(
                results.frame(response, slice(page.start, page.stop) if isinstance(page, range) else np.asarray(page))
            )
        total += len(places)
    return {"items": items, "total": total} | (
        {"not_found": matches.not_found} if matches and matches.not_found else {}
    )


def attachment(job_id: str, suffix: str) -> dict[str, str]:
    # The name is made of the job's id, which has been looked up, so no user's text reaches a header.
    return {"Content-Disposition": f'attachment; filename="cpcscreen-{job_id}{suffix}"'}


def _add_download(suffix: str, kind: ResultFile) -> None:
    @router.get(
        f"/results{suffix}", response_class=StreamingResponse, name=f"download_{suffix[1:]}", description=kind.about
    )
    def get_file(
        job_id: str, view: Annotated[FileView, Query()], request: Request, backend: TheBackend, user: Caller
    ) -> Response:
        source = backend.results(job_id, user, view)
        return Download(request, attachment(job_id, suffix), kind.media_type, _send_file, source, suffix, view)


def _send_file(send: Send, source: ResultSource, suffix: str, view: FileView) -> None:
    results = source.open()
    for piece in RESULT_FILES[suffix].write(results, view.responses(results), view.label):
        send_in_pieces(send, piece)


def send_in_pieces(send: Send, content: bytes) -> None:
    for start in range(0, len(content), _PIECE_BYTES):
        send(bytes(content[start : start + _PIECE_BYTES]))


for _suffix, _kind in RESULT_FILES.items():
    _add_download(_suffix, _kind)


@router.get("/volcano", response_model=list[dict[str, Any]])
async def get_volcano(job_id: str, view: Annotated[View, Query()], request: Request) -> Response:
    """The points of a volcano plot, thinned to a few thousand."""
    return await _read(request, job_id, view, _of_response, volcano, view.response)


@router.get("/signals", response_model=Page[dict[str, Any]])
async def get_signals(job_id: str, view: Annotated[SignalsView, Query()], request: Request) -> Response:
    """The signals of composite-joint, with a row for each member. Several responses follow one another."""
    return await _read(request, job_id, None, _signals, view, n_rows=view.limit)


def _signals(results: ResultView, view: SignalsView) -> dict[str, Any]:
    found = pd.concat([signals_of(results, one) for one in view.responses(results)])
    return {"items": as_plain(found[view.rows]), "total": len(found)}


@router.get("/calibration", response_model=dict[str, Any])
async def get_calibration(job_id: str, request: Request, response: str | None = None) -> Response:
    """The `inflation` factor, `qq` points and a `histogram` of the p-values."""
    return await _read(request, job_id, None, _of_response, calibration, response)


@router.get("/threshold", response_model=Threshold)
async def get_threshold(job_id: str, view: Annotated[View, Query()], request: Request) -> Response:
    """Where a selection rule cuts the ranking."""
    return await _read(request, job_id, view, _of_response, ResultView.threshold, view.response)


def _of_response(results: ResultView, function: Callable[[ResultView, int], Any], response: str | None) -> Any:
    return function(results, results.position_of(response))
