"""For admins: everyone's unfinished work, without its data, and the disk."""

from typing import Literal

from fastapi import APIRouter
from pydantic import BaseModel

from cpcscreen.service.api.routes.common import ADMINS_ONLY, Admin, Limit, Offset, Page, TheBackend
from cpcscreen.service.api.routes.jobs import Estimate, JobProgress, Kind, progress_of
from cpcscreen.service.logs import log
from cpcscreen.service.monitoring.disk import NEARLY_FULL, DiskUse, disk_use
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
def cancel_work(work_id: str, backend: TheBackend, admin: Admin) -> None:
    """Stop anyone's job or import. Its owner sees that an admin did."""
    backend.changes.cancel_as_admin(admin, work_id)
    log("Cancelled by an admin", work=work_id)


class Disk(DiskUse):
    warning: str | None


@router.get("/disk")
def get_disk(backend: TheBackend) -> Disk:
    """Of the data folder, in bytes."""
    use = disk_use(backend)
    warning = " ".join(filter(None, [NEARLY_FULL if use.is_nearly_full else None, notice(backend.folder)]))
    return Disk(**use.model_dump(), warning=warning or None)
