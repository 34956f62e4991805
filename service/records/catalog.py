"""The rows of datasets and jobs: who may see them, and how they change state."""

import json
import shutil
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, Literal

from cpcscreen.service.records.actors import Actor, User, change
from cpcscreen.service.records.database import UNFINISHED, Database, Table, new_id, now
from cpcscreen.service.records.sharing import READABLE, share_with_lab, share_with_users
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.settings import Settings
from cpcscreen.storage.errors import as_size, counted, quoted

Record = dict[str, Any]

_JSON = ("request", "outcome", "estimate")


def _record(row: Any) -> Record:
    return {name: json.loads(value) if value and name in _JSON else value for name, value in dict(row).items()}


class Catalog:
    """Table and column names in SQL come from this package alone. Users' text is always a parameter."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self.database, self._settings = database, settings
        # Bytes of uploads that have no row yet.
        self.incoming = Counter[str]()

    def find(self, table: Table, row_id: str) -> Record | None:
        rows = self.database.read(f"SELECT * FROM {table} WHERE id = ?", row_id)
        return _record(rows[0]) if rows else None

    def visible(self, table: Table, row_id: str, user: User) -> Record:
        """Someone else's private row cannot be told from one that does not exist, even by an admin."""
        rows = self.database.read(f"SELECT * FROM {table} WHERE {READABLE[table]} AND id = ?", user.name, row_id)
        if not rows:
            raise RefusedError(404, f"There is no {table[:-1]} {quoted(row_id)}, or it is not shared with you.")
        return _record(rows[0])

    def owned(self, table: Table, row_id: str, user: User) -> Record:
        record = self.visible(table, row_id, user)
        if record["owner"] != user.name:
            raise RefusedError(403, f"Only its owner, {record['owner']}, can change this {table[:-1]}.")
        return record

    def access(self, dataset_id: str, user: User) -> Literal["shared", "private", "none"]:
        rows = self.database.read(
            f"SELECT shared FROM datasets WHERE {READABLE['datasets']} AND id = ?", user.name, dataset_id
        )
        return "none" if not rows else "shared" if rows[0][0] else "private"

    def sheet_of(self, dataset_id: str) -> int | None:
        rows = self.database.read("SELECT sheet FROM datasets WHERE id = ?", dataset_id)
        return rows[0][0] if rows else None

    def ready_dataset(self, dataset_id: str, user: User) -> Record:
        record = self.visible("datasets", dataset_id, user)
        if record["state"] != "ready":
            why = "is still being imported" if record["state"] == "importing" else "failed to import"
            raise RefusedError(409, f"The dataset {quoted(record['name'])} {why}.")
        return record

    def page(self, table: Table, user: User, limit: int, offset: int, **equal: str | None) -> tuple[list[Record], int]:
        """Newest first."""
        filters = {column: value for column, value in equal.items() if value is not None}
        source = f"FROM {table} WHERE {READABLE[table]}" + "".join(f" AND {column} = ?" for column in filters)
        values = (user.name, *filters.values())
        rows = self.database.read(f"SELECT * {source} ORDER BY rowid DESC LIMIT ? OFFSET ?", *values, limit, offset)
        return [_record(row) for row in rows], self.database.read(f"SELECT count(*) {source}", *values)[0][0]

    def with_key(self, table: Table, user: User, key: str | None) -> Record | None:
        rows = self.database.read(f"SELECT * FROM {table} WHERE owner = ? AND idempotency_key = ?", user.name, key)
        return _record(rows[0]) if rows else None

    def disk_used(self, name: str) -> int:
        total = "SELECT coalesce(sum(bytes), 0) FROM {} WHERE owner = ?"
        return int(
            sum(self.database.read(total.format(table), name)[0][0] for table in ("datasets", "jobs", "gene_sets"))
        )

    def disk_limit(self, user: User) -> int:
        return self._settings.max_user_disk if user.max_disk is None else user.max_disk

    def job_limit(self, user: User) -> int:
        return self._settings.max_user_jobs if user.max_jobs is None else user.max_jobs

    def disk_left(self, user: User) -> int:
        return self.disk_limit(user) - self.disk_used(user.name) - self.incoming[user.name]

    def require_quota(self, user: User, n_bytes: int) -> None:
        """An unfinished job holds all that it is expected to need, scratch files included."""
        if n_bytes > (left := self.disk_left(user)):
            raise RefusedError(
                413,
                f"This does not fit in your {self.disk_limit(user):,} bytes of disk: it needs {as_size(n_bytes)} more, "
                f"and {as_size(left)} are left. Delete some datasets or jobs, wait for unfinished ones, "
                "or ask an admin for more.",
            )

    def promised(self) -> int:
        """The disk that unfinished work may need. An import needs room for its spool and for its store."""
        total = f"SELECT coalesce(sum(bytes), 0) FROM {{}} WHERE {UNFINISHED}"
        jobs, imports = (self.database.read(total.format(table))[0][0] for table in ("jobs", "datasets"))
        return int(jobs + 2 * imports)

    def require_free_disk(self, n_bytes: int) -> None:
        free, promised = shutil.disk_usage(self.database.path.parent).free, self.promised()
        if n_bytes > free - promised:
            held = f", of which unfinished work may need {as_size(promised)}" if promised else ""
            raise RefusedError(
                507,
                f"This needs about {as_size(n_bytes)} of disk, and the server has {as_size(free)} free{held}. "
                "Try again when there is room.",
            )

    def require_room(self, table: Table, user: User, n_bytes: int) -> None:
        self.require_quota(user, n_bytes)
        count = self.database.read(f"SELECT count(*) FROM {table} WHERE owner = ? AND {UNFINISHED}", user.name)[0][0]
        if count >= self.job_limit(user):
            what = counted(count, "unfinished job" if table == "jobs" else "unfinished import")
            raise RefusedError(429, f"You have {what}, which is your limit. Wait for one, or cancel one.")

    @change
    def add(
        self, actor: Actor, table: Table, key: str | None, check: Callable[[], object], row: Record,
        with_lab: bool, with_users: Sequence[str] = (),
    ) -> Record:  # fmt: skip
        """Add a row, unless the key has made one. `check` may refuse it within the same transaction."""
        if earlier := self.with_key(table, actor, key):
            return earlier
        check()
        self.require_room(table, actor, row["bytes"])
        row = {"id": new_id(), "owner": actor.name, "shared": False, "idempotency_key": key, "created_at": now(), **row}
        self.database.insert(table, row | {name: json.dumps(row[name]) for name in _JSON if name in row})
        share_with_lab(self.database, actor, table, row["id"], with_lab)
        if with_users:
            share_with_users(self.database, actor, row["id"], with_users)
        return self.visible(table, row["id"], actor)

    def update(self, table: Table, row_id: str, only_if: str = "1", **columns: Any) -> bool:
        changes = ", ".join(f"{column} = ?" for column in columns)
        columns |= {name: json.dumps(columns[name]) for name in _JSON if name in columns}
        return bool(
            self.database.write(f"UPDATE {table} SET {changes} WHERE id = ? AND {only_if}", *columns.values(), row_id)
        )

    def finish(
        self,
        table: Table,
        row_id: str,
        state: str,
        error: str | None = None,
        outcome: Any = None,
        n_bytes: int = 0,
    ) -> bool:
        """False if the row was cancelled or deleted meanwhile."""
        text = None if error is None else error.encode(errors="replace").decode()
        return self.update(
            table,
            row_id,
            UNFINISHED,
            state=state,
            error=text,
            outcome=outcome,
            bytes=n_bytes,
            finished_at=now(),
        )

    def count_crash(self, table: Table, row_id: str) -> None:
        self.database.write(f"UPDATE {table} SET attempts = attempts + 1 WHERE id = ?", row_id)

    def unfinished(self, table: Table) -> list[tuple[str, str]]:
        """Ids and owners, oldest first."""
        return [
            (row[0], row[1])
            for row in self.database.read(f"SELECT id, owner FROM {table} WHERE {UNFINISHED} ORDER BY rowid")
        ]

    def at_work(self) -> list[Record]:
        """Everyone's unfinished imports and jobs, oldest first, without anything about their data."""
        common = "id, owner, state, bytes, created_at"
        rows = self.database.read(
            f"SELECT {common}, kind, started_at, estimate FROM jobs WHERE {UNFINISHED} UNION ALL "
            f"SELECT {common}, 'import', NULL, NULL FROM datasets WHERE {UNFINISHED} ORDER BY created_at"
        )
        return [_record(row) for row in rows]

    def count_states(self, table: Table) -> dict[str, int]:
        return {row[0]: row[1] for row in self.database.read(f"SELECT state, count(*) FROM {table} GROUP BY state")}
