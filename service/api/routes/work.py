"""For admins: everyone's unfinished work, without its data, and the disk."""

import shutil
from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel

from cpcscreen.service.api.routes.common import ADMINS_ONLY, Limit, Offset, Page, TheBackend
from cpcscreen.service.api.routes.jobs import Estimate, JobProgress, Kind, progress_of
from cpcscreen.service.logs import log
from cpcscreen.service.unclaimed import notice

router = APIRouter(tags=["users"], dependencies=ADMINS_ONLY)


class UnfinishedWork(BaseModel):
    id: str
    kind: Kind | Literal["import"]
    owner: str
    state: Literal["importing", "queued", "running"]
    progress: JobProgress
    estimate: Estimate | None
    bytes: int
    created_at: str
    started_at: str | None


@router.get("/work")
def list_work(backend: TheBackend, limit: Limit = 100, offset: Offset = 0) -> Page[UnfinishedWork]:
    """All users' unfinished jobs and imports, oldest first."""
    rows = backend.catalog.at_work()
    items = [UnfinishedWork(**row, progress=progress_of(row, backend)) for row in rows[offset : offset + limit]]
    return Page(items=items, total=len(rows))


@router.post("/work/{work_id}/cancel", status_code=204)
def cancel_work(work_id: str, backend: TheBackend) -> None:
    """Stop anyone's job or import. Its owner sees that an admin did."""
    backend.cancel_as_admin(work_id)
    log("Cancelled by an admin", work=work_id)


class Disk(BaseModel):
    total: int
    free: int
    warning: str | None


@router.get("/disk")
def get_disk(backend: TheBackend) -> Disk:
    """Of the data folder, in bytes."""
    usage = shutil.disk_usage(backend.folder.root)
    return Disk(total=usage.total, free=usage.free, warning=notice(backend.folder))
