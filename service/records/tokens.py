"""Users' tokens. Only a token's hash is kept."""

import hashlib
import secrets
import sqlite3
from contextlib import suppress
from datetime import timedelta

from pydantic import BaseModel, Field

from cpcscreen.service.records import audit
from cpcscreen.service.records.actors import Actor, change
from cpcscreen.service.records.database import Database, new_id, now
from cpcscreen.service.refusals import RefusedError
from cpcscreen.storage.errors import quoted
from cpcscreen.storage.validation import Description

_FROM_ENVIRONMENT = "CPCSCREEN_ADMIN_TOKEN"
# Noting every use would put a write to disk into every request.
_USE_IS_NOTED_EVERY = timedelta(minutes=1)


class Lifetime(Description):
    expires_in_days: float | None = Field(None, gt=0, le=36_500, description="Default: the token does not expire.")


class TokenRequest(Lifetime):
    user: str
    label: str = Field("", max_length=200)


class Token(BaseModel):
    id: str
    user: str
    label: str
    created_at: str
    revoked_at: str | None
    expires_at: str | None = None
    last_used_at: str | None = Field(default=None, description="To the minute.")


class NewToken(Token):
    token: str = Field(description="Shown this once.")


def _hash(token: str) -> str:
    # Tokens are random, so a slow hash would add nothing.
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Tokens:
    def __init__(self, database: Database) -> None:
        self.database = database

    def authenticate(self, secret: str) -> Actor:
        rows = self.database.read(
            "SELECT users.*, id AS token_id, expires_at, last_used_at FROM tokens JOIN users ON user = name "
            "WHERE hash = ? AND tokens.revoked_at IS NULL",
            _hash(secret),
        )
        if not rows:
            raise RefusedError(401, "This token is not valid, or was revoked.")
        found = rows[0]
        if found["expires_at"] and found["expires_at"] <= now():
            raise RefusedError(401, f"This token expired on {found['expires_at'][:10]}. Ask an admin for a new one.")
        if (found["last_used_at"] or "") < now(-_USE_IS_NOTED_EVERY):
            with suppress(sqlite3.Error):  # a full disk must not lock out those who could make room
                self.database.write("UPDATE tokens SET last_used_at = ? WHERE id = ?", now(), found["token_id"])
        return Actor(**found, via="token")

    def all(self) -> list[Token]:
        return [Token(**row) for row in self.database.read("SELECT * FROM tokens ORDER BY rowid")]

    def is_live(self, secret: str) -> bool:
        return bool(self.database.read("SELECT 1 FROM tokens WHERE hash = ? AND revoked_at IS NULL", _hash(secret)))

    @change
    def create(self, actor: Actor, asked: TokenRequest, secret: str | None = None) -> NewToken:
        """A revoked user has access again with it."""
        if not self.database.write("UPDATE users SET revoked_at = NULL WHERE name = ?", asked.user):
            raise RefusedError(404, f"There is no user {quoted(asked.user)}.")
        expiry = now(timedelta(days=asked.expires_in_days)) if asked.expires_in_days else None
        token = Token(
            id=new_id(), user=asked.user, label=asked.label, created_at=now(), revoked_at=None, expires_at=expiry
        )
        # The id inside the token tells which one to revoke if it leaks.
        secret = secret or f"cpc_{token.id}_{secrets.token_urlsafe(32)}"
        self.database.insert("tokens", token.model_dump() | {"hash": _hash(secret)})
        audit.record(self.database, actor, "create", "token", token.id, f"of {asked.user}")
        return NewToken(**token.model_dump(), token=secret)

    @change
    def revoke(self, actor: Actor, token_id: str) -> None:
        if not (rows := self.database.read("SELECT user, revoked_at FROM tokens WHERE id = ?", token_id)):
            raise RefusedError(404, f"There is no token with the id {quoted(token_id[:16])}.")
        if not rows[0]["revoked_at"]:
            self.database.write("UPDATE tokens SET revoked_at = ? WHERE id = ?", now(), token_id)
            audit.record(self.database, actor, "revoke", "token", token_id, f"of {rows[0]['user']}")

    @change
    def take_from_environment(self, actor: Actor, user: str, secret: str) -> None:
        """In place of the last one given so. One that was revoked stays revoked."""
        earlier = "SELECT id FROM tokens WHERE label = ? AND user = ? AND hash != ? AND revoked_at IS NULL"
        for (token_id,) in self.database.read(earlier, _FROM_ENVIRONMENT, user, _hash(secret)):
            self.database.write("DELETE FROM tokens WHERE id = ?", token_id)
            audit.record(self.database, actor, "delete", "token", token_id, f"of {user}")
        if not self.database.read("SELECT 1 FROM tokens WHERE hash = ?", _hash(secret)):
            self.create(actor, TokenRequest.parse({"user": user, "label": _FROM_ENVIRONMENT}), secret)
