"""The server's settings. Each is a flag of `cpcscreen serve`, and CPCSCREEN_ with its name in capitals."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from cpcscreen.storage.validation import Description


def parse_size(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    match = re.fullmatch(r"(\d+(?:\.\d+)?) *(?:([kmgt])(i?))?b?", value.strip().lower())
    if match is None:
        raise ValueError(f"{value!r} is not a size such as 500MB or 2GiB.")
    return int(float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " "))


def _as_paths(value: Any) -> Any:
    return [part for part in value.split(os.pathsep) if part] if isinstance(value, str) else value


Size = Annotated[int, BeforeValidator(parse_size)]


class Settings(Description):
    data_dir: Path = Field(Path("cpcscreen-data"), description="Where the database, datasets and results are kept.")
    host: str = Field("127.0.0.1", description="The address to listen on.")
    port: int = Field(8000, ge=0, le=65535, description="The port to listen on. 0 takes a free one.")
    root_path: str = Field("", description="The path under which a proxy serves this server, such as /screen.")
    workers: int | None = Field(None, ge=1, description="Worker processes to start. Default: one a core, at most 16.")
    worker_memory: Size | None = Field(
        None, gt=0, description="Each of those workers' memory limit. Default: a share of all."
    )
    scheduler: str | None = Field(None, description="Use the Dask cluster at this address, and start none.")
    import_dirs: Annotated[list[Path], BeforeValidator(_as_paths)] = Field(
        [], description="Folders from which any user may import by path."
    )
    max_upload: Size = Field("20GB", gt=0, validate_default=True, description="The largest upload.")
    max_user_disk: Size = Field("200GB", gt=0, validate_default=True, description="Each user's datasets and results.")
    max_user_jobs: int = Field(100, ge=1, description="Each user's unfinished jobs, and unfinished imports.")
    running_jobs: int = Field(
        4, ge=1, description="Jobs at work at once. A user who has none at work may always start one."
    )
    running_imports: int = Field(2, ge=1, description="Imports at work at once, shared in the same way.")
    low_disk: Size | None = Field(
        None, ge=0, description="Warn when less is left. Default: a tenth of the disk, and at most 50GB."
    )
    proxy_user_header: str | None = Field(
        None,
        pattern=r"^[A-Za-z0-9-]+$",
        description="The header in which a proxy names a signed-in user. It needs CPCSCREEN_PROXY_SECRET.",
    )
    proxy_adds_users: bool = Field(False, description="Make a user of anyone whom the proxy names.")

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.scheduler and (self.workers or self.worker_memory):
            raise ValueError("With a scheduler, workers and worker_memory are set where its workers are started.")
        return self

    @classmethod
    def load(cls, flags: dict[str, Any]) -> Self:
        """Flags win over the environment."""
        environment = {name: os.environ.get(f"CPCSCREEN_{name.upper()}") or None for name in cls.model_fields}
        given = [*environment.items(), *flags.items()]
        return cls.parse({name: value for name, value in given if value is not None})
