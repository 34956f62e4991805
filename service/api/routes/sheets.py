"""A dataset's samples and their sheet: the values in a column, and putting a new sheet in its place."""

from itertools import repeat
from pathlib import Path
from typing import Any

import numpy as np
from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from cpcscreen.engine.planning.variables import sheet_column
from cpcscreen.service.api.heavy_work import computed
from cpcscreen.service.api.routes.common import Caller, Limit, Offset, Page, TheBackend
from cpcscreen.service.api.routes.datasets import DatasetStatus, dataset_status
from cpcscreen.service.api.uploads import form_with, received
from cpcscreen.service.backend import Backend
from cpcscreen.service.records.actors import Actor
from cpcscreen.service.records.catalog import Record
from cpcscreen.service.sources import DatasetSource, sheet_files
from cpcscreen.storage.group_names import guessed_groups
from cpcscreen.storage.importing import import_sheets
from cpcscreen.storage.read_options import SHEET_OPTIONS, ReadOptions
from cpcscreen.storage.readers.reading import File
from cpcscreen.storage.sheet import as_label, is_missing

router = APIRouter(prefix="/datasets/{dataset_id}", tags=["datasets"])


class Sample(BaseModel):
    sample: str
    guessed_group: str | None = Field(description="From the samples' names alone, if they suggest groups.")
    value: str | None = Field(
        default=None, description="In the sheet's `column`, if one was asked for. A gap is empty."
    )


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


@router.get("/samples")
async def get_samples(
    dataset_id: str, request: Request, backend: TheBackend, user: Caller, limit: Limit = 100, offset: Offset = 0,
    column: str | None = None,
) -> Page[Sample]:  # fmt: skip
    """The samples' ids, in the matrix's order."""
    source = await run_in_threadpool(backend.dataset, dataset_id, user)
    items, total = await computed(request, _samples, source, slice(offset, offset + limit), column)
    return Page(items=items, total=total)


def _samples(source: DatasetSource, shown: slice, name: str | None) -> tuple[list[Sample], int]:
    ids = (dataset := source.open()).sample_ids.tolist()
    pairs = zip(ids[shown], (guessed_groups(ids) or [])[shown] or repeat(None), strict=False)
    samples = [Sample(sample=sample, guessed_group=group) for sample, group in pairs]
    if name is not None:
        column = sheet_column(dataset, name, "column")[shown]
        for sample, value, is_gap in zip(samples, column.tolist(), is_missing(column), strict=True):
            sample.value = "" if is_gap else as_label(value)
    return samples, len(ids)


@router.put("/samples", openapi_extra=form_with("samples", **ReadOptions.model_json_schema()["properties"]))
async def replace_samples(dataset_id: str, request: Request, backend: TheBackend, user: Caller) -> DatasetStatus:
    """Put new sheets in the place of all its sample columns. Jobs that were submitted before keep what they had.

    A refused upload whose files were kept is read again, with these sheets. Poll it until it is `ready` or `failed`.
    """
    dataset = await run_in_threadpool(backend.catalog.owned, "datasets", dataset_id, user)
    if dataset["state"] == "failed" and dataset["bytes"]:
        return await _read_again(dataset, request, backend, user)
    source = await run_in_threadpool(backend.dataset, dataset_id, user)
    async with received(request, "samples") as (upload, folder):
        files, options = (
            [File(folder / role, file["name"]) for role, file in upload.files.items()],
            ReadOptions.parse(upload.options()),
        )
        old_files = sheet_files(dataset["request"], source.sheet)
        built = await computed(request, _import, source, files, folder / "sheet.zarr", options, old_files)
        given: dict[str, Any] = {"files": upload.files, "options": options.model_dump()}
        await run_in_threadpool(backend.changes.replace_sheet, user, dataset_id, built, given)
    return dataset_status(await run_in_threadpool(backend.catalog.visible, "datasets", dataset_id, user))


async def _read_again(dataset: Record, request: Request, backend: Backend, user: Actor) -> DatasetStatus:
    """The options that say how to read the matrix stay, unless they are given anew."""
    async with received(request, "samples") as (upload, folder):
        given = ReadOptions.parse(upload.options()).model_dump(exclude_defaults=True)
        kept = {name: value for name, value in dataset["request"]["options"].items() if name not in SHEET_OPTIONS}
        options = ReadOptions.parse(kept | given).model_dump()
        record = await run_in_threadpool(
            backend.changes.retry_import, user, dataset["id"], options, (folder, upload.files)
        )
    backend.imports.wake()
    return dataset_status(record)


def _import(source: DatasetSource, files: list[File], destination: Path, options: ReadOptions, old: list[str]) -> Path:
    import_sheets(source.open(), files, destination, options, old)
    return destination
