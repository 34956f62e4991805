"""A result's whole store, as a zip."""

import io
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from fastapi import APIRouter, Request, Response
from fastapi.responses import StreamingResponse

from cpcscreen.service.api.heavy_work import Download
from cpcscreen.service.api.routes.common import Caller, TheBackend
from cpcscreen.service.api.routes.results import attachment, send_in_pieces
from cpcscreen.service.sources import ResultSource
from cpcscreen.service.withholding import Withheld
from cpcscreen.service.work.processes import Send
from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.opening import TemporaryFolder
from cpcscreen.storage.stores.result_store import write_result
from cpcscreen.storage.stores.zarr_io import is_whole

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"])


@router.get("/results.zarr.zip", response_class=StreamingResponse)
def download_store(job_id: str, request: Request, backend: TheBackend, user: Caller) -> Response:
    """The result's Zarr store. Unzipped into a folder, it opens with `cpcscreen.open_result`."""
    job = backend.finished_job(job_id, user, "screen", "pairs")
    source = backend.pairs(job, user) if job["kind"] == "pairs" else backend.results(job_id, user)
    if not is_whole(source.path):
        raise InputError(f"The result {quoted(job_id)} is missing, or lacks a chunk. Restore it from a backup.")
    headers = attachment(job_id, ".zarr.zip")
    if isinstance(source, ResultSource) and source.annotations:
        return Download(request, headers, "application/zip", _send_with_annotations, source)
    return StreamingResponse(_zipped(source.path, source.withheld), media_type="application/zip", headers=headers)


def _send_with_annotations(send: Send, source: ResultSource) -> None:
    results, folder = source.open(), TemporaryFolder()
    write_result(folder.path / "result.zarr", *results.contents(list(range(source.n_rankings))))
    for piece in _zipped(folder.path / "result.zarr", None):
        send_in_pieces(send, piece)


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


def _zipped(store: Path, withheld: Withheld | None) -> Iterator[bytes]:
    pipe, index = _Pipe(), store / "zarr.json"
    with zipfile.ZipFile(pipe, "w", strict_timestamps=False) as archive:  # type: ignore[call-overload,unused-ignore]
        for path in sorted(store.rglob("*")):
            if path == index and withheld:
                group = json.loads(index.read_bytes())
                shown = group | {"attributes": withheld.from_result(group["attributes"])}
                archive.writestr(index.name, json.dumps(shown))
            elif path.is_file():
                archive.write(path, path.relative_to(store))
                yield pipe.take()
    yield pipe.take()
