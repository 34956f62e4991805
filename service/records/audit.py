"""Who changed what. Entries hold ids and users' names, and nothing of the data, not even a dataset's name."""

from typing import Literal

from pydantic import BaseModel, Field

from cpcscreen.service.records.actors import Actor, Via
from cpcscreen.service.records.database import Database, now

Action = Literal["create", "delete", "share", "unshare", "replace", "revoke", "change", "cancel", "give", "restore"]
Subject = Literal["user", "token", "dataset", "sheet", "job", "gene_sets", "annotations", "store", "backup"]


class AuditEntry(BaseModel):
    id: int
    at: str
    user: str = Field(description="For a command, the account on the server's machine.")
    via: Via
    token_id: str | None
    action: Action
    subject: Subject
    target: str = Field(
        description="The subject's id, or a user's name. A sheet or annotations have their dataset's id."
    )
    detail: str


def record(database: Database, actor: Actor, action: Action, subject: Subject, target: str, detail: str = "") -> None:
    """Call it in the transaction of the change, so that neither is kept without the other."""
    who = {"at": now(), "user": actor.name, "via": actor.via, "token_id": actor.token_id}
    database.insert("audit", who | {"action": action, "subject": subject, "target": target, "detail": detail})


def entries(
    database: Database, limit: int, offset: int = 0, user: str | None = None, target: str | None = None
) -> tuple[list[AuditEntry], int]:
    """Newest first, and how many there are."""
    source = "FROM audit WHERE user = coalesce(?, user) AND target = coalesce(?, target)"
    rows = database.read(f"SELECT * {source} ORDER BY id DESC LIMIT ? OFFSET ?", user, target, limit, offset)
    return [AuditEntry(**row) for row in rows], database.read(f"SELECT count(*) {source}", user, target)[0][0]
