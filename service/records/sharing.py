"""Who may read a dataset or a job. Each function is part of its caller's transaction."""

from collections.abc import Iterable

from cpcscreen.service.records import audit
from cpcscreen.service.records.actors import Actor
from cpcscreen.service.records.database import SUBJECTS, Database, Table
from cpcscreen.service.records.users import Users
from cpcscreen.service.refusals import RefusedError
from cpcscreen.storage.errors import quoted

# Conditions on a row, in which ?1 is the reader's name.
READABLE: dict[Table, str] = {
    "datasets": "(shared OR owner = ?1)",
    "jobs": "(shared OR owner = ?1 OR EXISTS (SELECT 1 FROM job_readers WHERE job = id AND reader = ?1))",
}


def share_with_lab(database: Database, actor: Actor, table: Table, row_id: str, is_shared: bool) -> None:
    if database.write(f"UPDATE {table} SET shared = ?1 WHERE id = ?2 AND shared != ?1", is_shared, row_id):
        audit.record(database, actor, "share" if is_shared else "unshare", SUBJECTS[table], row_id, "with the lab")


def readers_of(database: Database, job_id: str) -> list[str]:
    return [row[0] for row in database.read("SELECT reader FROM job_readers WHERE job = ? ORDER BY reader", job_id)]


def share_with_users(database: Database, actor: Actor, job_id: str, names: Iterable[str]) -> None:
    """In place of those who were named before."""
    before, after = set(readers_of(database, job_id)), {_user_called(database, name) for name in names}
    for name in sorted(after - before):
        database.insert("job_readers", {"job": job_id, "reader": name})
        audit.record(database, actor, "share", "job", job_id, f"with {name}")
    for name in sorted(before - after):
        database.write("DELETE FROM job_readers WHERE job = ? AND reader = ?", job_id, name)
        audit.record(database, actor, "unshare", "job", job_id, f"with {name}")


def _user_called(database: Database, name: str) -> str:
    if (user := Users(database).find(name)) is None:
        raise RefusedError(422, f"`shared_with` names {quoted(name)}, who is not a user of this server.")
    return user.name
