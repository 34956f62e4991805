"""Parameters and shapes that the routes share."""

import json
from dataclasses import dataclass
from typing import Annotated, Any, Generic, TypeVar

from fastapi import Depends, Header, Query, Request, Response
from pydantic import BaseModel

from cpcscreen.engine.output.delimited import delimited
from cpcscreen.engine.output.plain_values import as_plain
from cpcscreen.service.backend import Backend
from cpcscreen.service.records.actors import ONLY_ADMINS, Actor
from cpcscreen.service.refusals import RefusedError

Item = TypeVar("Item")


async def _backend(request: Request) -> Backend:
    backend: Backend = request.app.state.backend
    return backend


async def _caller(request: Request) -> Actor:
    user: Actor = request.scope["user"]
    return user


async def _admin(request: Request) -> Actor:
    user = await _caller(request)
    if not user.admin:
        raise RefusedError(403, ONLY_ADMINS)
    return user.model_copy(update={"as_admin": True})


TheBackend = Annotated[Backend, Depends(_backend)]
Caller = Annotated[Actor, Depends(_caller)]
Admin = Annotated[Actor, Depends(_admin)]
ADMINS_ONLY = [Depends(_admin)]
Limit = Annotated[int, Query(ge=0, le=10_000)]
Offset = Annotated[int, Query(ge=0, le=2**53)]
IdempotencyKey = Annotated[
    str | None,
    Header(alias="Idempotency-Key", min_length=1, max_length=255, description="Makes a retry safe."),
]


class Page(BaseModel, Generic[Item]):
    items: list[Item]
    total: int


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str


def as_tsv(table: Any) -> Response:
    return Response(b"".join(delimited([table])), media_type="text/tab-separated-values")


def as_json(content: Any) -> Response:
    """Skips FastAPI's conversion, which is slow for long tables."""
    return Response(
        json.dumps(as_plain(content), allow_nan=False, separators=(",", ":")), media_type="application/json"
    )


@dataclass
class _Submitter:
    """What every route that adds a dataset or a job needs."""

    request: Request
    response: Response
    backend: TheBackend
    user: Caller
    key: IdempotencyKey = None

    def point_to(self, collection: str, row_id: str) -> None:
        self.response.headers["Location"] = f"{self.request.scope.get('root_path', '')}/api/v1/{collection}/{row_id}"


Submitter = Annotated[_Submitter, Depends()]
