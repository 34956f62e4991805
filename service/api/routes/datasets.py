"""Uploading, listing, sharing and deleting datasets."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import PurePath
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from cpcscreen.engine.screening.searching import search
from cpcscreen.engine.simulation.options import SimulationOptions
from cpcscreen.service import demo
from cpcscreen.service.api.heavy_work import IN_TURN, computed
from cpcscreen.service.api.routes.common import (
    Caller,
    Limit,
    Offset,
    Page,
    Submitter,
    TheBackend,
    as_json,
)
from cpcscreen.service.api.uploads import FILE_ROLES, Reservation, Upload, display_name, next_role
from cpcscreen.service.records.catalog import Record
from cpcscreen.service.records.data_folder import remove, size_on_disk
from cpcscreen.service.records.database import new_id
from cpcscreen.service.refusals import REUSED_KEY, RefusedError
from cpcscreen.service.sources import DatasetSource
from cpcscreen.service.work.import_paths import allowed_path
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.read_options import SHEET_OPTIONS, ReadOptions
from cpcscreen.storage.validation import Description, as_list

router = APIRouter(prefix="/datasets", tags=["datasets"])


class NewDataset(ReadOptions):
    name: str | None = Field(None, max_length=200, description="Default: the matrix file's name.")
    shared: bool = Field(False, description="Whether every user of this server may read it.")


class NewUpload(NewDataset):
    keep_files: bool = Field(
        False, description="If they are refused, keep them for `retry` until the dataset is deleted."
    )


class DatasetByPath(NewDataset):
    matrix: str = Field(description="An absolute path on the server.")
    samples: str | list[str] | None = None
    annotations: str | None = None


class DatasetChange(Description):
    name: str | None = Field(None, min_length=1, max_length=200)
    shared: bool | None = None


class SheetColumn(BaseModel):
    name: str
    type: Literal["numeric", "text", "mixed"]
    n_missing: int
    n_distinct: int
    examples: list[str]


class DatasetStatus(BaseModel):
    id: str
    name: str
    owner: str
    shared: bool
    state: Literal["importing", "ready", "failed"]
    error: str | None
    created_at: str
    bytes: int
    format: str | None = None
    orientation: str | None = None
    n_features: int | None = None
    n_samples: int | None = None
    n_missing: int | None = None
    feature_examples: list[str] = []
    sample_examples: list[str] = []
    id_column: str | None = None
    columns: list[SheetColumn] = []
    annotations: list[str] = []
    looks_like_counts: bool | None = None
    pipeline: str | None = Field(None, description="The program that wrote the matrix, if that is known.")
    suggested_transform: str | None = None
    counted_allele: str | None = Field(None, description="For genotypes, the annotation whose allele is counted.")
    sheet: int = Field(0, description="How often its sheet has been replaced.")
    read_options: dict[str, Any] = {}
    checksum: str | None = None
    warnings: list[str] = []


def dataset_status(record: Record) -> DatasetStatus:
    outdated = set(SHEET_OPTIONS if record["sheet"] else ())
    options = ReadOptions.parse(record["request"]["options"]).model_dump(exclude_defaults=True, exclude=outdated)
    return DatasetStatus(**record, **(record["outcome"] or {}), read_options=options)


def _upload_schema() -> dict[str, Any]:
    files = {role: {"type": "string", "format": "binary"} for role in FILE_ROLES}
    schema = {
        "type": "object",
        "required": ["matrix"],
        "properties": files | NewUpload.model_json_schema()["properties"],
    }
    return {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": schema}}}}


@router.post("", status_code=202, openapi_extra=_upload_schema())
async def upload_dataset(submitter: Submitter) -> DatasetStatus:
    """Upload a matrix and its sample sheets. Poll the dataset until its state is `ready` or `failed`."""
    backend, dataset_id, status = submitter.backend, new_id(), None
    # A retry's files are only compared, so it needs no room.
    is_retry = bool(await run_in_threadpool(backend.catalog.with_key, "datasets", submitter.user, submitter.key))
    upload = Upload(None if is_retry else backend.folder.upload(dataset_id))
    reservation = Reservation(None if is_retry else backend.catalog, submitter.user, backend.settings.max_upload)
    try:
        await run_in_threadpool(reservation.up_to, int(submitter.request.headers.get("content-length") or 1))
        await upload.receive(submitter.request, reservation)
        if "matrix" not in upload.files or any(name in FILE_ROLES for name, _ in upload.fields):
            raise RefusedError(422, "Send the matrix, and any sheet, as files: curl -F matrix=@FILE -F samples=@FILE.")
        new = NewUpload.parse(upload.options())
        reservation.release()
        check = _refuse_late_retry if is_retry else bool
        status = await run_in_threadpool(
            _accept, submitter, new, {"files": upload.files, "keep_files": new.keep_files}, dataset_id, check
        )
        return status
    finally:
        reservation.release()
        if status is None or status.id != dataset_id:
            remove(backend.folder.upload(dataset_id))


def _refuse_late_retry() -> None:
    raise RefusedError(409, "The dataset that this Idempotency-Key made was deleted during the upload. Send it again.")


def _accept(
    submitter: Submitter,
    new: NewDataset,
    source: dict[str, Any],
    dataset_id: str,
    check: Callable[[], object] = bool,
    n_bytes: int | None = None,
) -> DatasetStatus:
    backend, options = submitter.backend, new.model_dump(include=set(ReadOptions.model_fields))
    request = {**source, "options": options, "name": new.name, "shared": new.shared}
    row = {
        "id": dataset_id,
        "name": new.name or source["files"]["matrix"]["name"],
        "state": "importing",
        "request": request,
        "bytes": n_bytes or size_on_disk(backend.folder.upload(dataset_id)),
    }
    record = backend.catalog.add(submitter.user, "datasets", submitter.key, check, row, new.shared)
    if not _is_same_request(record["request"], request):
        raise RefusedError(409, REUSED_KEY)
    backend.imports.wake()
    submitter.point_to("datasets", record["id"])
    return dataset_status(record)


def _is_same_request(stored: dict[str, Any], asked: dict[str, Any]) -> bool:
    """Release 0.1.0 had fewer options, and kept no checksums, `name` or `shared`."""
    return (
        stored["files"].keys() == asked["files"].keys()
        and all(_is_same_file(file, asked["files"][role]) for role, file in stored["files"].items())
        and all(stored.get(key, asked[key]) == asked[key] for key in ("name", "shared"))
        and stored.get("simulation") == asked.get("simulation")
        and ReadOptions.parse(stored["options"]) == ReadOptions.parse(asked["options"])
    )


def _is_same_file(stored: dict[str, Any], asked: dict[str, Any]) -> bool:
    return stored == asked or (stored.keys() == {"name"} and "checksum" in asked and stored["name"] == asked["name"])


@router.post("/import", status_code=202)
def import_by_path(new: DatasetByPath, submitter: Submitter) -> DatasetStatus:
    """Import files that already lie on the server, in a folder that the admin has allowed."""
    files: dict[str, dict[str, str]] = {}
    for role in FILE_ROLES:
        for path in as_list(getattr(new, role)):
            allowed_path(path, submitter.backend.settings.import_dirs, submitter.backend.folder.root)
            files[next_role(role, files)] = {"path": path, "name": display_name(PurePath(path).name)}
    return _accept(submitter, new, {"files": files}, new_id())


@router.post("/simulate", status_code=202)
def simulate_dataset(options: SimulationOptions, submitter: Submitter) -> DatasetStatus:
    """Make a dataset from one of the paper's examples. Its response is `Y`."""
    catalog, n_bytes = submitter.backend.catalog, 8 * options.n * options.p

    def check() -> None:
        catalog.require_quota(submitter.user, n_bytes)
        catalog.require_free_disk(2 * n_bytes)  # for its spool too

    new = NewDataset.parse({"name": f"Example {options.example} {options.model or ''}".strip()})
    return _accept(submitter, new, {"files": {}, "simulation": options.model_dump()}, new_id(), check, n_bytes)


@router.post("/demo", status_code=202)
def load_demo(submitter: Submitter) -> DatasetStatus:
    """Import your own copy of the bundled leukemia data."""
    files = {role: {"name": path.name, "demo": True} for role, path in demo.FILES.items()}
    return _accept(submitter, NewDataset.parse({"name": demo.NAME}), {"files": files}, new_id())


@router.get("", dependencies=IN_TURN)
def list_datasets(backend: TheBackend, user: Caller, limit: Limit = 100, offset: Offset = 0) -> Page[DatasetStatus]:
    """Your datasets and the shared ones, newest first."""
    found, total = backend.catalog.page("datasets", user, limit, offset)
    return Page(items=[dataset_status(record) for record in found], total=total)


@router.get("/{dataset_id}")
def get_dataset(dataset_id: str, backend: TheBackend, user: Caller) -> DatasetStatus:
    """The state, and how the files were understood."""
    record = backend.catalog.visible("datasets", dataset_id, user)
    if record["state"] == "ready" and "looks_like_counts" not in record["outcome"]:  # as release 0.1.0 left it
        with suppress(InputError):
            record["outcome"] = backend.dataset(dataset_id, user).describe()
    return dataset_status(record)


@router.post("/{dataset_id}/retry", status_code=202)
def retry_import(dataset_id: str, options: ReadOptions, backend: TheBackend, user: Caller) -> DatasetStatus:
    """Read the files of a refused upload again, with these options. It must have been sent with `keep_files`."""
    record = backend.changes.retry_import(user, dataset_id, options.model_dump())
    backend.imports.wake()
    return dataset_status(record)


@router.get("/{dataset_id}/features", response_model=Page[dict[str, str]])
async def find_features(
    dataset_id: str,
    request: Request,
    backend: TheBackend,
    user: Caller,
    search: Annotated[str, Query(max_length=200)] = "",
    limit: Limit = 100,
    offset: Offset = 0,
) -> Response:
    """The features with a text in their id or annotations."""
    source = await run_in_threadpool(backend.dataset, dataset_id, user)
    return await computed(request, _features, source, search, slice(offset, offset + limit))


def _features(source: DatasetSource, text: str, shown: slice) -> Response:
    dataset = source.open()
    rows = np.flatnonzero(search([dataset.feature_ids, *dataset.annotations.values()], text).rows)
    columns = {**dataset.annotations, "feature": dataset.feature_ids}
    page = pd.DataFrame({name: column[rows[shown]].astype(object) for name, column in columns.items()})
    return as_json({"items": page, "total": len(rows)})


@router.patch("/{dataset_id}")
def change_dataset(dataset_id: str, change: DatasetChange, backend: TheBackend, user: Caller) -> DatasetStatus:
    """Rename it, share it with the lab, or make it private again, which cancels other users' jobs on it."""
    return dataset_status(backend.changes.change_dataset(user, dataset_id, change.name, change.shared))


@router.delete("/{dataset_id}", status_code=204)
def delete_dataset(dataset_id: str, backend: TheBackend, user: Caller) -> None:
    """Refused while an unfinished job uses it. Finished jobs keep their results."""
    backend.changes.delete(user, "datasets", dataset_id)
