"""Users: adding, changing, revoking and deleting them."""

from pydantic import Field

from cpcscreen.service.records import audit
from cpcscreen.service.records.actors import Actor, User, change
from cpcscreen.service.records.database import Database, now
from cpcscreen.service.records.tokens import Lifetime, NewToken, TokenRequest, Tokens
from cpcscreen.service.refusals import RefusedError
from cpcscreen.storage.errors import quoted
from cpcscreen.storage.validation import Description

ADMIN = "admin"
NAME_PATTERN = r"^[A-Za-z0-9][A-Za-z0-9._@-]{0,63}$"


class UserLimits(Description):
    max_disk: int | None = Field(None, ge=0, le=2**62, description="Bytes. Default: the server's max_user_disk.")
    max_jobs: int | None = Field(None, ge=0, le=2**31, description="Default: the server's max_user_jobs.")


class UserChange(UserLimits):
    admin: bool | None = Field(None, description="Gives admin rights, or takes them away.")


class NewUser(UserLimits, Lifetime):
    name: str = Field(pattern=NAME_PATTERN)
    admin: bool = False


class Users:
    def __init__(self, database: Database) -> None:
        self.database, self.tokens = database, Tokens(database)

    def get(self, name: str) -> User:
        if not (rows := self.database.read("SELECT * FROM users WHERE name = ?", name)):
            raise RefusedError(404, f"There is no user {quoted(name)}.")
        return User(**rows[0])

    def find(self, name: str) -> User | None:
        """Whatever its case."""
        rows = self.database.read("SELECT * FROM users WHERE name = ? COLLATE NOCASE", name)
        return User(**rows[0]) if rows else None

    def all(self) -> list[User]:
        return [User(**row) for row in self.database.read("SELECT * FROM users ORDER BY name")]

    @change
    def create(self, actor: Actor, new: NewUser) -> NewToken:
        """Add a user, with a first token."""
        if self.find(new.name):
            raise RefusedError(409, f"The user {quoted(new.name)} exists. Give them a new token instead.")
        self._add(actor, User(**new.model_dump(), created_at=now()))
        return self.tokens.create(actor, TokenRequest(user=new.name, label="", expires_in_days=new.expires_in_days))

    def admit(self, name: str) -> User:
        """Add one whom the proxy has named, unless another request of theirs just has."""
        with self.database.transaction():
            if (user := self.find(name)) is None:
                user = User(name=name, admin=False, max_disk=None, max_jobs=None, created_at=now())
                self._add(Actor(**user.model_dump(), via="proxy"), user)
            return user

    def _add(self, actor: Actor, user: User) -> None:
        self.database.insert("users", user.model_dump())
        audit.record(self.database, actor, "create", "user", user.name, "with admin rights" if user.admin else "")

    @change
    def update(self, actor: Actor, name: str, asked: UserChange) -> User:
        user = self.get(name)
        given = asked.model_dump(exclude_unset=True, exclude={"admin"} if asked.admin is None else None)
        if asked.admin is False:
            self._require_dispensable(user)
        for column, value in given.items():
            if value != getattr(user, column):
                self.database.write(f"UPDATE users SET {column} = ? WHERE name = ?", value, name)
                shown = "the default" if value is None else str(value).lower()
                audit.record(self.database, actor, "change", "user", name, f"{column} to {shown}")
        return self.get(name)

    def _require_dispensable(self, user: User) -> None:
        if user.admin and user.name == ADMIN:
            raise RefusedError(
                409, f"{quoted(ADMIN)} is the server's own admin, whom a start would put back. Revoke it instead."
            )
        others = "SELECT 1 FROM users WHERE admin AND revoked_at IS NULL AND name != ?"
        if user.admin and not self.database.read(others, user.name):
            raise RefusedError(409, f"{quoted(user.name)} is the last admin. Make another one first.")

    @change
    def revoke(self, actor: Actor, name: str) -> None:
        self.database.write("UPDATE users SET revoked_at = ? WHERE name = ?", self.get(name).revoked_at or now(), name)
        self.database.write("UPDATE tokens SET revoked_at = ? WHERE user = ? AND revoked_at IS NULL", now(), name)
        audit.record(self.database, actor, "revoke", "user", name)

    @change
    def delete(self, actor: Actor, name: str) -> None:
        self._require_dispensable(self.get(name))
        if any(self.database.read(f"SELECT 1 FROM {table} WHERE owner = ?", name) for table in ("datasets", "jobs")):
            raise RefusedError(
                409, f"{quoted(name)} still has datasets or jobs. Revoke the user and delete their data first."
            )
        self.database.write("DELETE FROM tokens WHERE user = ?", name)
        self.database.write("DELETE FROM users WHERE name = ?", name)
        audit.record(self.database, actor, "delete", "user", name)

    @change
    def ensure_admin(self, actor: Actor, secret: str | None) -> str | None:
        """Make `secret` a token of the server's own admin. Returns a token that had to be made up."""
        if not secret and self.database.read("SELECT 1 FROM users WHERE admin"):
            return None
        if self.database.read("SELECT 1 FROM users WHERE name = ?", ADMIN):
            self.update(actor, ADMIN, UserChange.parse({"admin": True}))
        else:
            self._add(actor, User(name=ADMIN, admin=True, max_disk=None, max_jobs=None, created_at=now()))
        if secret:
            self.tokens.take_from_environment(actor, ADMIN, secret)
            return None
        return self.tokens.create(actor, TokenRequest.parse({"user": ADMIN, "label": "first start"})).token
