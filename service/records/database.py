"""The SQLite database, and its schema."""

import secrets
import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, Literal, TypeVar

from cpcscreen.storage.errors import InputError, is_full_disk

# Entry k takes the schema from version k to k + 1. Released entries never change: add one.
MIGRATIONS = (
    """
    CREATE TABLE users (
        name TEXT PRIMARY KEY, admin INTEGER NOT NULL, max_disk INTEGER, max_jobs INTEGER, created_at TEXT NOT NULL
    );
    CREATE TABLE tokens (
        id TEXT PRIMARY KEY, user TEXT NOT NULL REFERENCES users, hash TEXT NOT NULL UNIQUE, label TEXT NOT NULL,
        created_at TEXT NOT NULL, revoked_at TEXT
    );
    CREATE TABLE datasets (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL REFERENCES users, name TEXT NOT NULL, shared INTEGER NOT NULL,
        state TEXT NOT NULL, request TEXT NOT NULL, outcome TEXT, error TEXT, bytes INTEGER NOT NULL,
        attempts INTEGER NOT NULL DEFAULT 0, idempotency_key TEXT, created_at TEXT NOT NULL, finished_at TEXT,
        UNIQUE (owner, idempotency_key)
    );
    CREATE TABLE jobs (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL REFERENCES users, kind TEXT NOT NULL, dataset TEXT NOT NULL,
        dataset_name TEXT NOT NULL, shared INTEGER NOT NULL, state TEXT NOT NULL, request TEXT NOT NULL,
        outcome TEXT, error TEXT, bytes INTEGER NOT NULL DEFAULT 0, attempts INTEGER NOT NULL DEFAULT 0,
        idempotency_key TEXT, created_at TEXT NOT NULL, started_at TEXT, finished_at TEXT,
        UNIQUE (owner, idempotency_key)
    );
    CREATE INDEX jobs_by_state ON jobs (state);
    CREATE TABLE health (checked_at TEXT);
    INSERT INTO health VALUES (NULL);
    """,
    # `attempts` counted every start, and now counts the deaths of the work's own process.
    """
    ALTER TABLE jobs ADD COLUMN estimate TEXT;
    ALTER TABLE jobs ADD COLUMN sheet INTEGER NOT NULL DEFAULT 0;
    ALTER TABLE datasets ADD COLUMN sheet INTEGER NOT NULL DEFAULT 0;
    UPDATE jobs SET attempts = 0;
    UPDATE datasets SET attempts = 0;
    """,
    # Until now, a revoked user was one with no token left.
    """
    ALTER TABLE users ADD COLUMN revoked_at TEXT;
    UPDATE users SET revoked_at = coalesce((SELECT max(revoked_at) FROM tokens WHERE user = name), created_at)
        WHERE name NOT IN (SELECT user FROM tokens WHERE revoked_at IS NULL);
    ALTER TABLE tokens ADD COLUMN expires_at TEXT;
    ALTER TABLE tokens ADD COLUMN last_used_at TEXT;
    ALTER TABLE jobs ADD COLUMN withheld TEXT;
    CREATE TABLE job_readers (
        job TEXT NOT NULL REFERENCES jobs ON DELETE CASCADE, reader TEXT NOT NULL REFERENCES users ON DELETE CASCADE,
        PRIMARY KEY (job, reader)
    );
    CREATE TABLE audit (
        id INTEGER PRIMARY KEY, at TEXT NOT NULL, user TEXT NOT NULL, via TEXT NOT NULL, token_id TEXT,
        action TEXT NOT NULL, subject TEXT NOT NULL, target TEXT NOT NULL, detail TEXT NOT NULL
    );
    """,
    # `content` is a GMT file, compressed by zlib.
    """
    CREATE TABLE gene_sets (
        id TEXT PRIMARY KEY, owner TEXT NOT NULL REFERENCES users ON DELETE CASCADE, name TEXT NOT NULL,
        shared INTEGER NOT NULL, n_sets INTEGER NOT NULL, bytes INTEGER NOT NULL, created_at TEXT NOT NULL,
        content BLOB NOT NULL
    );
    """,
)
Table = Literal["datasets", "jobs"]
# Jobs first, because they can stand in the way of deleting a dataset.
SUBJECTS: dict[Table, Literal["dataset", "job"]] = {"jobs": "job", "datasets": "dataset"}
UNFINISHED = "state IN ('importing', 'queued', 'running')"
# For a job, with a dataset's id. One of pairs has two datasets.
USES_DATASET = "? IN (dataset, json_extract(request, '$.features'), json_extract(request, '$.responses'))"
# A failed import whose files were kept.
AWAITS_OPTIONS = "state = 'failed' AND bytes > 0"
_RESERVE_BYTES = 2**20

Answer = TypeVar("Answer")


def now(shift: timedelta = timedelta()) -> str:
    """Times in this form sort as text."""
    return (datetime.now(UTC) + shift).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def new_id() -> str:
    return secrets.token_hex(8)


class Database:
    """One connection, used by one thread at a time. No WAL: the data folder may be on a network file system."""

    def __init__(self, path: Path, migrates: bool = True) -> None:
        self.path, self._reserve = path, path.with_name("reserve")
        self._lock = threading.RLock()
        self._transaction_thread: int | None = None
        self._after_commit: list[Callable[[], object]] = []
        path.touch(mode=0o600)
        self._connection = sqlite3.connect(path, timeout=30, isolation_level=None, check_same_thread=False)
        self._connection.row_factory = sqlite3.Row
        try:
            self._connection.execute("PRAGMA foreign_keys = ON")
            # The journal keeps its space, so a full disk can still record a failure.
            self._connection.execute("PRAGMA journal_mode = PERSIST")
            self._migrate(migrates)
        except sqlite3.DatabaseError as error:
            self._connection.close()  # which takes back a migration that failed half way
            raise InputError(
                f"{path} cannot be used ({error}). Restore it from a backup. "
                "If it is damaged and there is none, move it away and run `cpcscreen unclaimed collect`."
            ) from None

    def _migrate(self, is_wanted: bool) -> None:
        version = self._connection.execute("PRAGMA user_version").fetchone()[0]
        if version > len(MIGRATIONS):
            raise InputError(
                f"{self.path} has schema version {version}, and this release knows {len(MIGRATIONS)}. "
                "Upgrade cpcscreen."
            )
        for reached, script in enumerate(MIGRATIONS[version:] if is_wanted else (), version + 1):
            self._connection.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {reached}; COMMIT;")

    def keep_reserve(self) -> None:
        """Hold some disk space for a change to fall back on."""
        with suppress(OSError):
            if not self._reserve.exists() or self._reserve.stat().st_size < _RESERVE_BYTES:
                self._reserve.write_bytes(secrets.token_bytes(_RESERVE_BYTES))

    def read(self, sql: str, *parameters: Any) -> list[sqlite3.Row]:
        with self._lock:
            return self._connection.execute(sql, parameters).fetchall()

    def write(self, sql: str, *parameters: Any) -> int:
        """Returns the number of rows changed."""

        def execute() -> int:
            with self._lock:
                return self._connection.execute(sql, parameters).rowcount

        return self._with_reserve(execute)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """One inside another is part of it."""
        with self._lock:
            if self._transaction_thread is not None:
                yield
                return
            self._after_commit = steps = list[Callable[[], object]]()
            self._transaction_thread = threading.get_ident()
            try:
                with self._connection:
                    self._connection.execute("BEGIN IMMEDIATE")
                    yield
            finally:
                self._transaction_thread = None
        for step in steps:
            step()

    def after_commit(self, step: Callable[[], object]) -> None:
        """Within a transaction: do this once it has been committed, and not at all if it fails."""
        self._after_commit.append(step)

    def atomically(self, change: Callable[[], Answer]) -> Answer:
        """A transaction that works on a full disk too, so that people can delete things to make room."""

        def attempt() -> Answer:
            with self.transaction():
                return change()

        return self._with_reserve(attempt)

    def _with_reserve(self, attempt: Callable[[], Answer]) -> Answer:
        try:
            return attempt()
        except sqlite3.OperationalError as error:
            # A full disk takes back the whole transaction, so only its outermost caller can try again.
            if not is_full_disk(error) or self._transaction_thread == threading.get_ident():
                raise
            self._reserve.unlink(missing_ok=True)
            return attempt()

    def insert(self, table: str, row: dict[str, Any]) -> None:
        self.write(f"INSERT INTO {table} ({', '.join(row)}) VALUES ({', '.join('?' * len(row))})", *row.values())

    def copy_to(self, path: Path) -> None:
        """Copying the file of a live database loses rows. SQLite's backup does not."""
        path.touch(mode=0o600)
        target = sqlite3.connect(path)
        try:
            with self._lock:
                self._connection.backup(target)
        finally:
            target.close()

    def close(self) -> None:
        with self._lock:
            self._connection.close()
