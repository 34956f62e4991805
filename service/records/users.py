"""Users and their tokens. Only a token's hash is kept."""

import hashlib
import secrets

from pydantic import BaseModel, Field

from cpcscreen.service.records.database import Database, cancel_jobs, new_id, now
from cpcscreen.service.refusals import RefusedError
from cpcscreen.storage.errors import quoted
from cpcscreen.storage.validation import Description

ADMIN = "admin"
_FROM_ENVIRONMENT = "CPCSCREEN_ADMIN_TOKEN"


class UserLimits(Description):
    max_disk: int | None = Field(None, ge=0, le=2**62, description="Bytes. Default: the server's max_user_disk.")
    max_jobs: int | None = Field(None, ge=0, le=2**31, description="Default: the server's max_user_jobs.")


class NewUser(UserLimits):
    name: str = Field(pattern=r"^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$")
    admin: bool = False


class User(BaseModel):
    name: str
    admin: bool
    max_disk: int | None
    max_jobs: int | None
    created_at: str


class Token(BaseModel):
    id: str
    user: str
    label: str
    created_at: str
    revoked_at: str | None


class NewToken(Token):
    token: str = Field(description="Shown this once.")


def _hash(token: str) -> str:
    # Tokens are random, so a slow hash would add nothing.
    return hashlib.sha256(token.encode(errors="replace")).hexdigest()


class Users:
    def __init__(self, database: Database) -> None:
        self._database = database

    def authenticate(self, token: str) -> User | None:
        rows = self._database.read(
            "SELECT users.* FROM tokens JOIN users ON user = name WHERE hash = ? AND revoked_at IS NULL",
            _hash(token),
        )
        return User(**rows[0]) if rows else None

    def get(self, name: str) -> User:
        if not (rows := self._database.read("SELECT * FROM users WHERE name = ?", name)):
            raise RefusedError(404, f"There is no user {quoted(name)}.")
        return User(**rows[0])

    def all(self) -> list[User]:
        return [User(**row) for row in self._database.read("SELECT * FROM users ORDER BY name")]

    def create(self, user: NewUser, label: str = "") -> NewToken:
        """Add a user, with a first token."""
        with self._database.transaction():
            if self._database.read("SELECT 1 FROM users WHERE name = ? COLLATE NOCASE", user.name):
                raise RefusedError(409, f"The user {quoted(user.name)} exists. Give them a new token instead.")
            self._database.write(
                "INSERT INTO users VALUES (?, ?, ?, ?, ?)",
                user.name,
                user.admin,
                user.max_disk,
                user.max_jobs,
                now(),
            )
            return self.create_token(user.name, label)

    def set_limits(self, name: str, limits: UserLimits) -> User:
        merged = self.get(name).model_copy(update=limits.model_dump(exclude_unset=True))
        self._database.write(
            "UPDATE users SET max_disk = ?, max_jobs = ? WHERE name = ?",
            merged.max_disk,
            merged.max_jobs,
            name,
        )
        return merged

    def revoke(self, name: str) -> list[str]:
        """Revoke all of a user's tokens, and cancel their jobs, whose ids are returned. Their data stays."""
        with self._database.transaction():
            self._database.write(
                "UPDATE tokens SET revoked_at = ? WHERE user = ? AND revoked_at IS NULL", now(), self.get(name).name
            )
            return cancel_jobs(self._database, "Its owner's access was revoked.", "owner = ?", name)

    def create_token(self, name: str, label: str = "", secret: str | None = None) -> NewToken:
        token_id = new_id()
        # The id inside the token tells which one to revoke if it leaks.
        secret = secret or f"cpc_{token_id}_{secrets.token_urlsafe(32)}"
        token = NewToken(
            id=token_id,
            user=self.get(name).name,
            label=label,
            created_at=now(),
            revoked_at=None,
            token=secret,
        )
        self._database.write(
            "INSERT INTO tokens VALUES (?, ?, ?, ?, ?, NULL)",
            token.id,
            name,
            _hash(secret),
            label,
            token.created_at,
        )
        return token

    def tokens(self) -> list[Token]:
        return [Token(**row) for row in self._database.read("SELECT * FROM tokens ORDER BY rowid")]

    def revoke_token(self, token_id: str) -> None:
        if not self._database.write(
            "UPDATE tokens SET revoked_at = coalesce(revoked_at, ?) WHERE id = ?", now(), token_id
        ):
            raise RefusedError(404, f"There is no token with the id {quoted(token_id[:16])}.")

    def ensure_admin(self, secret: str | None) -> str | None:
        """Make `secret` an admin token in place of the last one given so. Returns a token that had to be made up."""
        with self._database.transaction():
            is_new = not self._database.read("SELECT 1 FROM users WHERE admin")
            if is_new or secret:
                self._database.write(
                    "INSERT INTO users VALUES (?, 1, NULL, NULL, ?) ON CONFLICT DO UPDATE SET admin = 1",
                    ADMIN,
                    now(),
                )
            if not secret:
                return self.create_token(ADMIN, "first start").token if is_new else None
            self._database.write(
                "DELETE FROM tokens WHERE label = ? AND user = ? AND hash != ? AND revoked_at IS NULL",
                _FROM_ENVIRONMENT, ADMIN, _hash(secret),
            )  # fmt: skip
            # One that was revoked stays revoked.
            if not self._database.read("SELECT 1 FROM tokens WHERE hash = ?", _hash(secret)):
                self.create_token(ADMIN, _FROM_ENVIRONMENT, secret)
            return None
