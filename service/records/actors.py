"""Who asks for a change, and the check that they still may at the moment when it is made."""

import getpass
import os
from collections.abc import Callable
from contextlib import suppress
from functools import wraps
from typing import Concatenate, Literal, ParamSpec, Protocol, TypeVar

from pydantic import BaseModel

from cpcscreen.service.records.database import Database, now
from cpcscreen.service.refusals import RefusedError

Via = Literal["token", "proxy", "command"]
ONLY_ADMINS = "Only an admin can do this."


class User(BaseModel):
    name: str
    admin: bool
    max_disk: int | None
    max_jobs: int | None
    created_at: str
    revoked_at: str | None = None


class Actor(User):
    via: Via
    token_id: str | None = None
    # Whether what is asked for needs an admin.
    as_admin: bool = False


def at_the_command_line() -> Actor:
    """Whoever can write the database may do anything. They are named by their account on this machine."""
    account = "unknown"
    with suppress(OSError, KeyError):
        account = os.getenv("SUDO_USER") or getpass.getuser()
    return Actor(name=account, admin=True, max_disk=None, max_jobs=None, created_at=now(), via="command", as_admin=True)


def require_standing(database: Database, actor: Actor) -> None:
    """An upload can take hours, and its sender may have been revoked meanwhile."""
    if actor.via == "command":
        return
    same_user = "SELECT admin FROM users WHERE name = ? AND created_at = ? AND revoked_at IS NULL"
    live_token = "SELECT 1 FROM tokens WHERE id = ? AND revoked_at IS NULL AND (expires_at IS NULL OR expires_at > ?)"
    users = database.read(same_user, actor.name, actor.created_at)
    if not users or (actor.via == "token" and not database.read(live_token, actor.token_id, now())):
        raise RefusedError(403, "Your access was revoked, or your token expired, while this request was under way.")
    if actor.as_admin and not users[0]["admin"]:
        raise RefusedError(403, ONLY_ADMINS)


class _Keeper(Protocol):
    database: Database


Keeper = TypeVar("Keeper", bound=_Keeper)
Arguments = ParamSpec("Arguments")
Answer = TypeVar("Answer")


def change(
    method: Callable[Concatenate[Keeper, Actor, Arguments], Answer],
) -> Callable[Concatenate[Keeper, Actor, Arguments], Answer]:
    """Make a method one transaction, which begins by checking its actor again."""

    @wraps(method)
    def checked(self: Keeper, actor: Actor, /, *arguments: Arguments.args, **keywords: Arguments.kwargs) -> Answer:
        def attempt() -> Answer:
            require_standing(self.database, actor)
            return method(self, actor, *arguments, **keywords)

        return self.database.atomically(attempt)

    return checked
