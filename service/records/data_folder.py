"""The server's data folder."""

import os
import shutil
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from cpcscreen import __version__
from cpcscreen.storage.errors import InputError


class DataFolder:
    """Only the database says what exists. Any other file is debris from a crash, and `sweep` removes it."""

    def __init__(self, root: Path) -> None:
        self.root = root.expanduser().resolve()
        self.database = self.root / "cpcscreen.sqlite"
        self.datasets, self.results = self.root / "datasets", self.root / "results"
        self.uploads, self.scratch = self.root / "uploads", self.root / "scratch"

    def create(self) -> None:
        folders = (self.datasets, self.results, self.uploads, self.scratch)
        # Without the database, `sweep` would take everything in them for debris.
        if not (self.database.exists() and self.database.stat().st_size) and any(
            folder.is_dir() and any(folder.iterdir()) for folder in folders
        ):
            raise InputError(
                f"{self.root} has files in datasets, results, uploads or scratch, but no {self.database.name}. "
                "Restore the database from a backup, or choose another --data-dir."
            )
        self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
        for folder in folders:
            folder.mkdir(mode=0o700, exist_ok=True)

    def dataset(self, dataset_id: str) -> Path:
        return self.datasets / f"{dataset_id}.zarr"

    def result(self, job_id: str) -> Path:
        return self.results / f"{job_id}.zarr"

    def upload(self, dataset_id: str) -> Path:
        return self.uploads / dataset_id

    def checkpoints(self, job_id: str) -> Path:
        # Another release may cut or compute the blocks differently.
        return self.scratch / f"{job_id}-{__version__}"

    @contextmanager
    def locked(self) -> Iterator[None]:
        lock = FileLock(self.root / "server.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"Another server is using {self.root}. Stop it, or choose another --data-dir.") from None
        try:
            yield
        finally:
            lock.release()

    def sweep(self, keep: Collection[Path]) -> None:
        for folder in (self.datasets, self.results, self.uploads, self.scratch):
            for path in folder.iterdir():
                if path not in keep:
                    remove(path)


def remove(*paths: Path) -> None:
    for path in paths:
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path, ignore_errors=True)
        else:
            path.unlink(missing_ok=True)


def size_on_disk(*paths: Path) -> int:
    total = 0
    for path in paths:
        for folder, _, names in os.walk(path):
            for name in names:
                with suppress(FileNotFoundError):
                    total += Path(folder, name).stat().st_size
    return total
