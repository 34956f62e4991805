"""The server's data folder."""

import errno
import json
import os
import shutil
import stat
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from cpcscreen import __version__
from cpcscreen.service.logs import logger
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.stores.zarr_io import flush_to_disk, staged

# What is needed of a row to make it again, beyond what its store says.
_LABELLED = ("owner", "name", "kind", "dataset", "dataset_name", "sheet", "request", "created_at")
_OTHER_ENTRIES = ("cpcscreen.sqlite-journal", "reserve", "server.lock", "kernels", "lost+found")
# Of a folder in which a restore has kept what was there before.
REPLACED_PREFIX = "replaced-"


class DataFolder:
    """A complete store goes only by `discard`, when its owner or an admin has asked. Others are set aside."""

    def __init__(self, root: Path) -> None:
        self.root = root.expanduser().resolve()
        self.database = self.root / "cpcscreen.sqlite"
        self.lock = self.root / "server.lock"
        self.datasets, self.results = self.root / "datasets", self.root / "results"
        self.uploads, self.scratch = self.root / "uploads", self.root / "scratch"
        self.labels, self.unclaimed = self.root / "labels", self.root / "unclaimed"
        self._folders = (self.datasets, self.results, self.uploads, self.scratch, self.labels, self.unclaimed)

    @property
    def has_database(self) -> bool:
        return self.database.exists() and self.database.stat().st_size > 0

    @property
    def is_in_use(self) -> bool:
        return self.has_database or self._holds_files()

    @property
    def entries(self) -> list[Path]:
        """All that holds the server's state, the database first."""
        return [self.database, self.root / _OTHER_ENTRIES[0], *self._folders]

    def require_database(self) -> None:
        if self.has_database:
            return
        if not self._holds_files():
            raise InputError(f"{self.root} is not a server's data folder. Give its --data-dir.")
        raise InputError(
            f"{self.root} has files in datasets, results, uploads or scratch, but "
            f"{'an empty' if self.database.exists() else 'no'} {self.database.name}. "
            "Restore the database from a backup: whatever it does not know is then set aside, not deleted. "
            "With no backup, run `cpcscreen unclaimed collect`. Or choose another --data-dir."
        )

    def _holds_files(self) -> bool:
        return any(folder.is_dir() and any(folder.iterdir()) for folder in self._folders)

    def create(self, without_database: bool = False) -> None:
        if foreign := [path for path in self.entries if path.exists() and not os.access(path, os.R_OK | os.W_OK)]:
            raise InputError(
                f"This account cannot write {foreign[0]}. If a backup was copied there, put it in place with "
                "`cpcscreen restore` instead, which gives its files the right owner."
            )
        if self._holds_files() and not without_database:
            self.require_database()
        self.root.mkdir(mode=0o700, parents=True, exist_ok=True)
        for folder in self._folders:
            folder.mkdir(mode=0o700, exist_ok=True)
        self._make_private()

    def _make_private(self) -> None:
        """A folder that holds other things too, such as a home, keeps its own mode."""
        ours = [self.database, *self._folders, *(self.root / name for name in _OTHER_ENTRIES[:3])]
        is_ours_alone = all(
            path in ours or path.name in _OTHER_ENTRIES or path.name.startswith(REPLACED_PREFIX)
            for path in self.root.iterdir()
        )
        if not is_ours_alone and self.root.stat().st_mode & stat.S_IWOTH and os.name == "posix":
            raise InputError(f"Anyone may write in {self.root}, and it holds other files. Give a folder of its own.")
        for path in [self.root] * is_ours_alone + ours if os.name == "posix" else ():
            if path.exists() and (mode := stat.S_IMODE(path.stat().st_mode)) & 0o077:
                with suppress(OSError):
                    path.chmod(mode & ~0o077)
                if path.stat().st_mode & 0o077 and path != self.root:
                    raise InputError(f"Other accounts may read {path}, and that cannot be changed from this one.")
                if path.is_dir():
                    logger.warning("Other accounts could read %s. What the server keeps there is private now.", path)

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
    def locked(self, advice: str = "Stop it, or choose another --data-dir.") -> Iterator[None]:
        lock = FileLock(self.lock)
        try:
            lock.acquire(timeout=0)
        except Timeout:
            raise InputError(f"Another server is using {self.root}. {advice}") from None
        try:
            yield
        finally:
            lock.release()

    def publish(self, built: Path, store: Path, record: Mapping[str, Any]) -> None:
        self.write_label(record)
        move_into_place(built, store)

    def label(self, row_id: str) -> Path:
        return self.labels / f"{row_id}.json"

    def write_label(self, record: Mapping[str, Any]) -> None:
        """Say whose a store is and what it is called, for the day that the database does not."""
        with suppress(OSError):
            self.label(record["id"]).write_text(json.dumps({key: record[key] for key in _LABELLED if key in record}))

    def read_label(self, row_id: str) -> dict[str, Any]:
        with suppress(OSError, ValueError):
            return dict(json.loads(self.label(row_id).read_text()))
        return {}

    def discard(self, store: Path) -> None:
        """It is renamed first, so that a crash leaves no half of it to be taken for a store."""
        doomed = store.with_name(f".{store.name}.{uuid.uuid4().hex}.partial")
        with suppress(OSError):
            store.rename(doomed)
        remove(doomed, store, self.label(store.stem))

    def set_aside(self, store: Path) -> None:
        if not os.path.lexists(store):
            return
        names = (store.name if number == 1 else f"{store.stem}-{number}{store.suffix}" for number in count(1))
        shutil.move(
            store, place := next(self.unclaimed / name for name in names if not (self.unclaimed / name).exists())
        )
        logger.warning("Set %s aside as %s, because the database does not know it.", store, place)


def move_into_place(built: Path, store: Path) -> None:
    try:
        built.rename(store)
    except OSError as error:
        if error.errno != errno.EXDEV:
            raise
        with staged(store) as copy:  # the admin keeps the stores on another disk
            shutil.copytree(built, copy)
    flush_to_disk(store.parent)


def give_to_owner_of(folder: Path, path: Path) -> None:
    """What root writes for another account must belong to that account."""
    if os.name == "posix" and os.geteuid() == 0:
        owner = folder.stat()
        for one in (*path.rglob("*"), path):
            os.chown(one, owner.st_uid, owner.st_gid, follow_symlinks=False)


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
