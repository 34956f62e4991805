"""The SQLite database, and its schema."""

import secrets
import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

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
)
UNFINISHED = "state IN ('importing', 'queued', 'running')"
# A failed import whose files were kept.
AWAITS_OPTIONS = "state = 'failed' AND bytes > 0"
_RESERVE_BYTES = 2**20


def now() -> str:
    return datetime.now(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


def new_id() -> str:
    return secrets.token_hex(8)


class Database:
    """One connection, used by one thread at a time. No WAL: the data folder may be on a network file system."""

    def __init__(self, path: Path) -> None:
        self.path, self._reserve = path, path.with_name("reserve")
        self._lock = threading.RLock()
        path.touch(mode=0o600)
        self._connection = sqlite3.connect(path, timeout=30, isolation_level=None, check_same_thread=False)
        self._connection.row_factory = sqlite3.Row
        try:
            self._connection.execute("PRAGMA foreign_keys = ON")
            # The journal keeps its space, so a full disk can still record a failure.
            self._connection.execute("PRAGMA journal_mode = PERSIST")
            self._migrate()
        except sqlite3.DatabaseError as error:
            self._connection.close()  # which takes back a migration that failed half way
            raise InputError(
                f"{path} cannot be used ({error}). Restore it from a backup. "
                "If it is damaged and there is none, move it away and run `cpcscreen unclaimed collect`."
            ) from None

    def _migrate(self) -> None:
        version = self._connection.execute("PRAGMA user_version").fetchone()[0]
        if version > len(MIGRATIONS):
            raise InputError(
                f"{self.path} has schema version {version}, and this release knows {len(MIGRATIONS)}. "
                "Upgrade cpcscreen."
            )
        for reached, script in enumerate(MIGRATIONS[version:], version + 1):
            self._connection.executescript(f"BEGIN IMMEDIATE; {script}; PRAGMA user_version = {reached}; COMMIT;")

    def keep_reserve(self) -> None:
        """Hold some disk space for `write` to fall back on."""
        with suppress(OSError):
            if not self._reserve.exists() or self._reserve.stat().st_size < _RESERVE_BYTES:
                self._reserve.write_bytes(secrets.token_bytes(_RESERVE_BYTES))

    def read(self, sql: str, *parameters: Any) -> list[sqlite3.Row]:
        with self._lock:
            return self._connection.execute(sql, parameters).fetchall()

    def write(self, sql: str, *parameters: Any) -> int:
        """Returns the number of rows changed."""
        with self._lock:
            in_transaction = self._connection.in_transaction
            try:
                return self._connection.execute(sql, parameters).rowcount
            except sqlite3.OperationalError as error:
                if in_transaction or not is_full_disk(error):
                    raise
                self._reserve.unlink(missing_ok=True)
                return self._connection.execute(sql, parameters).rowcount

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._lock, self._connection:
            self._connection.execute("BEGIN IMMEDIATE")
            yield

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


def cancel_jobs(database: Database, reason: str, condition: str, *parameters: Any) -> list[str]:
    """Cancel the unfinished jobs that meet a condition, within a transaction. Returns their ids."""
    which = f"WHERE {UNFINISHED} AND {condition}"
    ids = [row[0] for row in database.read(f"SELECT id FROM jobs {which}", *parameters)]
    ending = "state = 'cancelled', bytes = 0, error = ?, finished_at = ?"
    database.write(f"UPDATE jobs SET {ending} {which}", reason, now(), *parameters)
    return ids
