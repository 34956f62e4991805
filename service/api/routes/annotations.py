"""Adding annotations, such as gene symbols, to a dataset that is stored already."""

from pathlib import Path

from fastapi import APIRouter, Request
from fastapi.concurrency import run_in_threadpool

from cpcscreen.service.api.heavy_work import computed
from cpcscreen.service.api.routes.common import Caller, TheBackend
from cpcscreen.service.api.routes.datasets import DatasetStatus, dataset_status
from cpcscreen.service.api.uploads import form_with, received
from cpcscreen.service.sources import DatasetSource
from cpcscreen.storage.annotating import added_annotations
from cpcscreen.storage.readers.reading import File
from cpcscreen.storage.stores.annotation_store import write_annotations

router = APIRouter(prefix="/datasets/{dataset_id}", tags=["datasets"])


@router.put("/annotations", openapi_extra=form_with("annotations"))
async def replace_annotations(dataset_id: str, request: Request, backend: TheBackend, user: Caller) -> DatasetStatus:
    """Add a table of annotations, in place of one that was added before. Finished screens show it too.

    The answer's `warnings` are about this file.
    """
    await run_in_threadpool(backend.catalog.owned, "datasets", dataset_id, user)
    source = await run_in_threadpool(backend.dataset, dataset_id, user)
    async with received(request, "annotations") as (upload, folder):
        file, built = File(folder / "annotations", upload.files["annotations"]["name"]), folder / "annotations.zarr"
        warnings = await computed(request, _import, source, file, built)
        await run_in_threadpool(backend.changes.replace_annotations, user, dataset_id, built, file.name)
    status = dataset_status(await run_in_threadpool(backend.catalog.visible, "datasets", dataset_id, user))
    return status.model_copy(update={"warnings": warnings})


def _import(source: DatasetSource, file: File, destination: Path) -> list[str]:
    dataset = source.open()
    columns, warnings = added_annotations(file, dataset.feature_ids, dataset.annotations, dataset.counted_allele)
    write_annotations(destination, columns)
    return warnings
