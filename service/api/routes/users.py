"""Who you are, and for admins the users, the tokens and the audit table."""

from fastapi import APIRouter
from pydantic import BaseModel

from cpcscreen import __version__
from cpcscreen.service.api.routes.common import ADMINS_ONLY, Admin, Caller, Limit, Offset, Page, TheBackend
from cpcscreen.service.backend import Backend
from cpcscreen.service.logs import log
from cpcscreen.service.records import audit
from cpcscreen.service.records.actors import User
from cpcscreen.service.records.tokens import NewToken, Token, TokenRequest
from cpcscreen.service.records.users import NewUser, UserChange

router = APIRouter(tags=["users"])


class UserStatus(BaseModel):
    name: str
    admin: bool
    created_at: str
    disk_used: int
    max_disk: int
    max_jobs: int
    revoked_at: str | None = None


class Me(UserStatus):
    max_upload: int
    server_version: str


def _status(user: User, backend: Backend) -> UserStatus:
    limits = {"max_disk": backend.catalog.disk_limit(user), "max_jobs": backend.catalog.job_limit(user)}
    return UserStatus.model_validate(user.model_dump() | limits | {"disk_used": backend.catalog.disk_used(user.name)})


@router.get("/me")
def get_me(backend: TheBackend, user: Caller) -> Me:
    return Me(**_status(user, backend).model_dump(), max_upload=backend.settings.max_upload, server_version=__version__)


@router.post("/users", status_code=201)
def create_user(new: NewUser, backend: TheBackend, admin: Admin) -> NewToken:
    """Add a user, and answer with their first token."""
    token = backend.users.create(admin, new)
    log("Created a user", name=new.name, admin=new.admin)
    return token


@router.get("/users", dependencies=ADMINS_ONLY)
def list_users(backend: TheBackend, limit: Limit = 100, offset: Offset = 0) -> Page[UserStatus]:
    users = backend.users.all()
    return Page(items=[_status(user, backend) for user in users[offset : offset + limit]], total=len(users))


@router.patch("/users/{name}")
def set_limits(name: str, asked: UserChange, backend: TheBackend, admin: Admin) -> UserStatus:
    """Change their limits, or whether they are an admin."""
    return _status(backend.users.update(admin, name, asked), backend)


@router.post("/users/{name}/revoke", status_code=204)
def revoke_user(name: str, backend: TheBackend, admin: Admin) -> None:
    """End their access, and stop their jobs and imports. Their data stays. A new token gives them access again."""
    backend.changes.revoke_user(admin, name)
    log("Revoked a user", name=name)


@router.post("/users/{name}/unshare", status_code=204)
def unshare_data(name: str, backend: TheBackend, admin: Admin) -> None:
    """Make all of a revoked user's datasets and jobs private."""
    backend.changes.unshare_all(admin, name)


@router.delete("/users/{name}/data", status_code=204)
def delete_data(name: str, backend: TheBackend, admin: Admin) -> None:
    """Delete all of a revoked user's datasets and jobs, for good."""
    backend.changes.delete_all(admin, name)


@router.delete("/users/{name}", status_code=204)
def delete_user(name: str, backend: TheBackend, admin: Admin) -> None:
    """Delete a user who has no datasets or jobs, with their tokens."""
    backend.users.delete(admin, name)


@router.post("/tokens", status_code=201)
def create_token(new: TokenRequest, backend: TheBackend, admin: Admin) -> NewToken:
    token = backend.users.tokens.create(admin, new)
    log("Created a token", name=token.user, token_id=token.id)
    return token


@router.get("/tokens", dependencies=ADMINS_ONLY)
def list_tokens(backend: TheBackend, limit: Limit = 100, offset: Offset = 0) -> Page[Token]:
    tokens = backend.users.tokens.all()
    return Page(items=tokens[offset : offset + limit], total=len(tokens))


@router.delete("/tokens/{token_id}", status_code=204)
def revoke_token(token_id: str, backend: TheBackend, admin: Admin) -> None:
    backend.users.tokens.revoke(admin, token_id)


@router.get("/audit", dependencies=ADMINS_ONLY)
def list_audit(
    backend: TheBackend, limit: Limit = 100, offset: Offset = 0, user: str | None = None, target: str | None = None
) -> Page[audit.AuditEntry]:
    """Who changed what, newest first."""
    items, total = audit.entries(backend.database, limit, offset, user, target)
    return Page(items=items, total=total)
