"""A finished screen's table, files, thresholds and plots."""

import io
import json
import zipfile
from collections.abc import Callable, Iterator
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from fastapi.responses import StreamingResponse
from pydantic import Field

from cpcscreen.engine.analyses.calibration import calibration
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
from cpcscreen.service.sources import PairResultSource, ResultSource
from cpcscreen.service.work.processes import Send
from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.stores.zarr_io import is_whole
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


class SignalsView(Paging, OfResponses):
    pass


class TableView(Paging, View):
    selected: bool | None = Field(None, description="Only the selected features, or only the others.")
    search: str | None = Field(None, max_length=200, description="Only those with this text in an id or annotation.")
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


@router.get("/results", response_model=Page[dict[str, Any]])
async def get_results(job_id: str, view: Annotated[TableView, Query()], request: Request) -> Response:
    """A page of the table, best first. Several responses follow one another, unless one is named."""
    return await _read(request, job_id, view, _page, view, n_rows=view.limit)


def _page(results: ResultView, view: TableView) -> dict[str, Any]:
    items, total = list[dict[str, Any]](), 0
    for response, places in results.find(
        view.responses(results), view.selected, view.search, {"up": 1, "down": -1, None: 0}[view.direction]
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
    return {"items": items, "total": total}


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
    return {"items": as_plain(found[view.offset : view.offset + view.limit]), "total": len(found)}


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


@router.get("/results.zarr.zip", response_class=StreamingResponse)
def download_store(job_id: str, backend: TheBackend, user: Caller) -> Response:
    """The result's Zarr store. Unzipped into a folder, it opens with `cpcscreen.open_result`."""
    job = backend.finished_job(job_id, user, "screen", "pairs")
    source = backend.pairs(job, user) if job["kind"] == "pairs" else backend.results(job_id, user)
    if not is_whole(source.path):
        raise InputError(f"The result {quoted(job_id)} is missing, or lacks a chunk. Restore it from a backup.")
    return StreamingResponse(_zipped(source), media_type="application/zip", headers=attachment(job_id, ".zarr.zip"))


class _Pipe(io.RawIOBase):
    """What has been written and not yet taken."""

    def __init__(self) -> None:
        self.pieces: list[bytes] = []

    def write(self, data: Any) -> int:
        self.pieces.append(bytes(data))
        return len(data)

    def take(self) -> bytes:
        data, self.pieces = b"".join(self.pieces), []
        return data


def _zipped(source: ResultSource | PairResultSource) -> Iterator[bytes]:
    pipe, index = _Pipe(), source.path / "zarr.json"
    with zipfile.ZipFile(pipe, "w", strict_timestamps=False) as archive:  # type: ignore[call-overload,unused-ignore]
        for path in sorted(source.path.rglob("*")):
            if path == index and source.withheld:
                group = json.loads(index.read_bytes())
                shown = group | {"attributes": source.withheld.from_result(group["attributes"])}
                archive.writestr(index.name, json.dumps(shown))
            elif path.is_file():
                archive.write(path, path.relative_to(source.path))
                yield pipe.take()
    yield pipe.take()
