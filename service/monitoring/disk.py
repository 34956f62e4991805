"""How full the data folder's disk is, and whether an admin should make room."""

import shutil

from pydantic import BaseModel, Field

from cpcscreen.service.backend import Backend

_LOW_SHARE, _MOST_LOW_BYTES = 0.1, 50 * 10**9
NEARLY_FULL = "The disk is nearly full. Make room, or uploads and jobs will soon be refused."


class DiskUse(BaseModel):
    total: int
    free: int
    promised: int = Field(description="What unfinished jobs and imports may need of the free space.")
    is_nearly_full: bool = Field(description="Whether what is free and not promised is under the setting `low_disk`.")


def disk_use(backend: Backend) -> DiskUse:
    usage, promised, low = shutil.disk_usage(backend.folder.root), backend.catalog.promised(), backend.settings.low_disk
    low = min(int(_LOW_SHARE * usage.total), _MOST_LOW_BYTES) if low is None else low
    return DiskUse(
        total=usage.total, free=usage.free, promised=promised, is_nearly_full=max(usage.free - promised, 0) < low
    )
