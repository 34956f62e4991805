"""Who you are, and for admins the users and tokens."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from cpcscreen import __version__
from cpcscreen.service.api.routes.common import ADMINS_ONLY, Caller, Limit, Offset, Page, TheBackend
from cpcscreen.service.backend import Backend
from cpcscreen.service.logs import log
from cpcscreen.service.records.users import NewToken, NewUser, Token, User, UserLimits
from cpcscreen.storage.validation import Description

router = APIRouter(tags=["users"])


class UserStatus(BaseModel):
    name: str
    admin: bool
    created_at: str
    disk_used: int
    max_disk: int
    max_jobs: int


class Me(UserStatus):
    max_upload: int
    server_version: str


class TokenRequest(Description):
    user: str
    label: str = Field("", max_length=200)


def _status(user: User, backend: Backend) -> UserStatus:
    limits = {"max_disk": backend.catalog.disk_limit(user), "max_jobs": backend.catalog.job_limit(user)}
    return UserStatus.model_validate(user.model_dump() | limits | {"disk_used": backend.catalog.disk_used(user.name)})


@router.get("/me")
def get_me(backend: TheBackend, user: Caller) -> Me:
    return Me(**_status(user, backend).model_dump(), max_upload=backend.settings.max_upload, server_version=__version__)


@router.post("/users", status_code=201, dependencies=ADMINS_ONLY)
def create_user(new: NewUser, backend: TheBackend) -> NewToken:
    """Add a user, and answer with their first token."""
    token = backend.users.create(new)
    log("Created a user", name=new.name, admin=new.admin)
    return token


@router.get("/users", dependencies=ADMINS_ONLY)
def list_users(backend: TheBackend, limit: Limit = 100, offset: Offset = 0) -> Page[UserStatus]:
    users = backend.users.all()
    return Page(items=[_status(user, backend) for user in users[offset : offset + limit]], total=len(users))


@router.patch("/users/{name}", dependencies=ADMINS_ONLY)
def set_limits(name: str, limits: UserLimits, backend: TheBackend) -> UserStatus:
    return _status(backend.users.set_limits(name, limits), backend)


@router.post("/users/{name}/revoke", status_code=204, dependencies=ADMINS_ONLY)
def revoke_user(name: str, backend: TheBackend) -> None:
    """Revoke all their tokens, and cancel their jobs. Their data stays."""
    backend.revoke_user(name)
    log("Revoked a user", name=name)


@router.post("/tokens", status_code=201, dependencies=ADMINS_ONLY)
def create_token(new: TokenRequest, backend: TheBackend) -> NewToken:
    token = backend.users.create_token(new.user, new.label)
    log("Created a token", name=token.user, token_id=token.id)
    return token


@router.get("/tokens", dependencies=ADMINS_ONLY)
def list_tokens(backend: TheBackend, limit: Limit = 100, offset: Offset = 0) -> Page[Token]:
    tokens = backend.users.tokens()
    return Page(items=tokens[offset : offset + limit], total=len(tokens))


@router.delete("/tokens/{token_id}", status_code=204, dependencies=ADMINS_ONLY)
def revoke_token(token_id: str, backend: TheBackend) -> None:
    backend.users.revoke_token(token_id)
