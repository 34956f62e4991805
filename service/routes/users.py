"""Who you are, and for admins the users and tokens."""

from fastapi import APIRouter
from pydantic import BaseModel, Field

from cpcscreen import __version__
from cpcscreen.service.lab import Lab
from cpcscreen.service.logs import log
from cpcscreen.service.routes.common import ADMINS_ONLY, Caller, Limit, Offset, Page, TheLab
from cpcscreen.service.users import NewToken, NewUser, Token, User, UserLimits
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


def _status(user: User, lab: Lab) -> UserStatus:
    limits = {"max_disk": lab.catalog.disk_limit(user), "max_jobs": lab.catalog.job_limit(user)}
    return UserStatus(**user.model_dump() | limits, disk_used=lab.catalog.disk_used(user.name))


@router.get("/me")
def get_me(lab: TheLab, user: Caller) -> Me:
    return Me(**_status(user, lab).model_dump(), max_upload=lab.settings.max_upload, server_version=__version__)


@router.post("/users", status_code=201, dependencies=ADMINS_ONLY)
def create_user(new: NewUser, lab: TheLab) -> NewToken:
    """Add a user, and answer with their first token."""
    token = lab.users.create(new)
    log("Created a user", name=new.name, admin=new.admin)
    return token


@router.get("/users", dependencies=ADMINS_ONLY)
def list_users(lab: TheLab, limit: Limit = 100, offset: Offset = 0) -> Page[UserStatus]:
    users = lab.users.all()
    return Page(items=[_status(user, lab) for user in users[offset : offset + limit]], total=len(users))


@router.patch("/users/{name}", dependencies=ADMINS_ONLY)
def set_limits(name: str, limits: UserLimits, lab: TheLab) -> UserStatus:
    return _status(lab.users.set_limits(name, limits), lab)


@router.post("/users/{name}/revoke", status_code=204, dependencies=ADMINS_ONLY)
def revoke_user(name: str, lab: TheLab) -> None:
    """Revoke all their tokens. Their data stays."""
    lab.users.revoke(name)
    log("Revoked a user", name=name)


@router.post("/tokens", status_code=201, dependencies=ADMINS_ONLY)
def create_token(new: TokenRequest, lab: TheLab) -> NewToken:
    token = lab.users.create_token(new.user, new.label)
    log("Created a token", name=token.user, token_id=token.id)
    return token


@router.get("/tokens", dependencies=ADMINS_ONLY)
def list_tokens(lab: TheLab, limit: Limit = 100, offset: Offset = 0) -> Page[Token]:
    tokens = lab.users.tokens()
    return Page(items=tokens[offset : offset + limit], total=len(tokens))


@router.delete("/tokens/{token_id}", status_code=204, dependencies=ADMINS_ONLY)
def revoke_token(token_id: str, lab: TheLab) -> None:
    lab.users.revoke_token(token_id)
