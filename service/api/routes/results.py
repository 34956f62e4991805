"""A finished screen's table, files, thresholds and plots."""

import io
import zipfile
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Query, Response
from fastapi.responses import StreamingResponse
from pydantic import Field

from cpcscreen.engine.analyses.calibration import calibration
from cpcscreen.engine.output.plain_values import as_plain
from cpcscreen.engine.output.result_files import RESULT_FILES, ResultFile
from cpcscreen.engine.output.volcano import volcano
from cpcscreen.engine.planning.options import Rule
from cpcscreen.engine.screening.result_view import ResultView
from cpcscreen.engine.screening.selection import Threshold
from cpcscreen.service.api.routes.common import Caller, Page, TheBackend, as_json

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"])


class View(Rule):
    """Any selection rule may be given in place of the job's own. Nothing is screened again."""

    response: str | None = Field(None, description="One of the job's responses.")

    def responses(self, results: ResultView) -> list[int]:
        return list(range(len(results.responses))) if self.response is None else [results.position_of(self.response)]


class FileView(View):
    label: str | None = Field(None, description="An annotation to use in place of the ids in .txt and .rnk.")


class TableView(View):
    limit: int = Field(100, ge=0, le=10_000)
    offset: int = Field(0, ge=0, le=2**53)
    selected: bool | None = Field(None, description="Only the selected features, or only the others.")
    search: str | None = Field(None, max_length=200, description="Only those with this text in an id or annotation.")


@router.get("/results", response_model=Page[dict[str, Any]])
def get_results(job_id: str, view: Annotated[TableView, Query()], backend: TheBackend, user: Caller) -> Response:
    """A page of the table, best first. Several responses follow one another, unless one is named."""
    results, total = backend.results(job_id, user, view), 0
    items: list[dict[str, Any]] = []
    for response, places in results.find(view.responses(results), view.selected, view.search):
        start = max(view.offset - total, 0)
        page = places[start : start + view.limit - len(items)]
        if len(page):
            items += as_plain(
                results.frame(response, slice(page.start, page.stop) if isinstance(page, range) else np.asarray(page))
            )
        total += len(places)
    return as_json({"items": items, "total": total})


def download(job_id: str, suffix: str, media_type: str, pieces: Any) -> Response:
    # The name is made of the job's id, which has been looked up, so no user's text reaches a header.
    headers = {"Content-Disposition": f'attachment; filename="cpcscreen-{job_id}{suffix}"'}
    return StreamingResponse(pieces, media_type=media_type, headers=headers)


def _add_download(suffix: str, kind: ResultFile) -> None:
    @router.get(
        f"/results{suffix}", response_class=StreamingResponse, name=f"download_{suffix[1:]}", description=kind.about
    )
    def get_file(job_id: str, view: Annotated[FileView, Query()], backend: TheBackend, user: Caller) -> Response:
        results = backend.results(job_id, user, view)
        pieces = kind.write(results, view.responses(results), view.label)
        # An error must come before the status line does.
        return download(job_id, suffix, kind.media_type, chain([next(pieces, b"")], pieces))


for _suffix, _kind in RESULT_FILES.items():
    _add_download(_suffix, _kind)


@router.get("/volcano", response_model=list[dict[str, Any]])
def get_volcano(job_id: str, view: Annotated[View, Query()], backend: TheBackend, user: Caller) -> Response:
    """The points of a volcano plot, thinned to a few thousand."""
    results = backend.results(job_id, user, view)
    return as_json(volcano(results, results.position_of(view.response)))


@router.get("/calibration", response_model=dict[str, Any])
def get_calibration(job_id: str, backend: TheBackend, user: Caller, response: str | None = None) -> Response:
    """The `inflation` factor, `qq` points and a `histogram` of the p-values."""
    results = backend.results(job_id, user)
    return as_json(calibration(results, results.position_of(response)))


@router.get("/results.zarr.zip", response_class=StreamingResponse)
def download_store(job_id: str, backend: TheBackend, user: Caller) -> Response:
    """The result's Zarr store. Unzipped into a folder, it opens with `cpcscreen.open_result`."""
    store = backend.folder.result(backend.finished_job(job_id, user, "screen")["id"])
    return download(job_id, ".zarr.zip", "application/zip", _zipped(store))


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


def _zipped(folder: Path) -> Iterator[bytes]:
    pipe = _Pipe()
    with zipfile.ZipFile(pipe, "w", strict_timestamps=False) as archive:  # type: ignore[call-overload,unused-ignore]
        for path in sorted(folder.rglob("*")):
            if path.is_file():
                archive.write(path, path.relative_to(folder))
                yield pipe.take()
    yield pipe.take()


@router.get("/threshold")
def get_threshold(job_id: str, view: Annotated[View, Query()], backend: TheBackend, user: Caller) -> Threshold:
    """Where a selection rule cuts the ranking."""
    results = backend.results(job_id, user, view)
    return results.threshold(results.position_of(view.response))
