"""A dataset's sample sheet: the values in a column, and putting a new sheet in its place."""

from pathlib import Path
from typing import Any

import numpy as np
from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel

from cpcscreen.engine.planning.variables import sheet_column
from cpcscreen.service.api.heavy_work import computed
from cpcscreen.service.api.routes.common import Caller, Limit, Page, TheBackend
from cpcscreen.service.api.routes.datasets import DatasetStatus, dataset_status
from cpcscreen.service.api.uploads import Reservation, Upload
from cpcscreen.service.records.data_folder import remove
from cpcscreen.service.records.database import new_id
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.sources import DatasetSource, sheet_files
from cpcscreen.storage.importing import import_sheets
from cpcscreen.storage.read_options import ReadOptions
from cpcscreen.storage.readers.reading import File
from cpcscreen.storage.sheet import as_label, is_missing

router = APIRouter(prefix="/datasets/{dataset_id}", tags=["datasets"])

_FORM = {
    "type": "object",
    "required": ["samples"],
    "properties": {"samples": {"type": "string", "format": "binary"}, **ReadOptions.model_json_schema()["properties"]},
}


class Group(BaseModel):
    value: str
    n_samples: int


@router.get("/values")
async def get_values(
    dataset_id: str, column: str, request: Request, backend: TheBackend, user: Caller, limit: Limit = 1000
) -> Page[Group]:
    """The distinct values in a column of the sheet, the most frequent first."""
    source = await run_in_threadpool(backend.dataset, dataset_id, user)
    items, total = await computed(request, _groups, source, column, limit)
    return Page(items=items, total=total)


def _groups(source: DatasetSource, name: str, limit: int) -> tuple[list[Group], int]:
    column = sheet_column(source.open(), name, "column")
    values, counts = np.unique(column[~is_missing(column)], return_counts=True)
    most = np.argsort(-counts, kind="stable")[:limit]
    pairs = zip(values[most].tolist(), counts[most].tolist(), strict=True)
    return [Group(value=as_label(value), n_samples=count) for value, count in pairs], len(values)


@router.put(
    "/samples", openapi_extra={"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": _FORM}}}}
)
async def replace_samples(dataset_id: str, request: Request, backend: TheBackend, user: Caller) -> DatasetStatus:
    """Put new sheets in the place of all its sample columns. Jobs that were submitted before keep what they had."""
    dataset = await run_in_threadpool(backend.catalog.owned, "datasets", dataset_id, user)
    source, folder = await run_in_threadpool(backend.dataset, dataset_id, user), backend.folder.upload(new_id())
    upload, reservation = Upload(folder), Reservation(backend.catalog, user, backend.settings.max_upload)
    try:
        await run_in_threadpool(reservation.up_to, int(request.headers.get("content-length") or 1))
        await upload.receive(request, reservation)
        if not upload.files or not all(role.startswith("samples") for role in upload.files):
            raise RefusedError(422, "Send only the sheet, as a file: curl -X PUT -F samples=@FILE.")
        files, options = (
            [File(folder / role, file["name"]) for role, file in upload.files.items()],
            ReadOptions.parse(upload.options()),
        )
        old_files = sheet_files(dataset["request"], source.sheet)
        built = await computed(request, _import, source, files, folder / "sheet.zarr", options, old_files)
        reservation.release()
        given: dict[str, Any] = {"files": upload.files, "options": options.model_dump()}
        await run_in_threadpool(backend.changes.replace_sheet, user, dataset_id, built, given)
        return dataset_status(await run_in_threadpool(backend.catalog.visible, "datasets", dataset_id, user))
    finally:
        reservation.release()
        remove(folder)


def _import(source: DatasetSource, files: list[File], destination: Path, options: ReadOptions, old: list[str]) -> Path:
    import_sheets(source.open(), files, destination, options, old)
    return destination
