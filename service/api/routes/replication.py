"""How the features that one finished screen selects fare in another."""

from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from cpcscreen.engine.analyses.replication import Compared, compare_studies
from cpcscreen.engine.figures.replication import INCHES, draw_replication
from cpcscreen.engine.planning.options import Rule
from cpcscreen.service.api.heavy_work import computed
from cpcscreen.service.api.routes.common import Caller, TheBackend, as_json, as_tsv
from cpcscreen.service.api.routes.figures import Format, as_figure
from cpcscreen.service.api.routes.results import Paging
from cpcscreen.service.backend import Backend
from cpcscreen.service.records.actors import User
from cpcscreen.service.sources import ResultSource

router = APIRouter(prefix="/replication", tags=["reports"])


class TwoStudies(Rule):
    """A selection rule is for the first."""

    first_job: str
    second_job: str
    first_response: str | None = Field(None, description="If that job has several.")
    second_response: str | None = None

    def sources(self, backend: Backend, user: User) -> list[ResultSource]:
        return [backend.results(self.first_job, user, self), backend.results(self.second_job, user)]

    def compared(self, sources: list[ResultSource]) -> Compared:
        first, second = (source.open() for source in sources)
        return compare_studies(
            (first, first.position_of(self.first_response)), (second, second.position_of(self.second_response))
        )


class ReplicationQuery(Paging, TwoStudies):
    format: Literal["json", "tsv"] = Field("json", description="A TSV file has the whole table.")


class ReplicationFigureQuery(Format, TwoStudies):
    pass


@router.get("", response_model=dict[str, Any])
async def get_replication(
    query: Annotated[ReplicationQuery, Query()], request: Request, backend: TheBackend, user: Caller
) -> Response:
    """The counts, what chance would give, a `verdict`, and a page of the `table`."""
    return await computed(request, _report, await run_in_threadpool(query.sources, backend, user), query)


def _report(sources: list[ResultSource], query: ReplicationQuery) -> Response:
    found = query.compared(sources).replication
    if query.format == "tsv":
        return as_tsv(found.table)
    return as_json(vars(found) | {"table": found.table[query.rows]})


@router.get("/figure", response_class=Response)
async def get_replication_figure(
    query: Annotated[ReplicationFigureQuery, Query()], request: Request, backend: TheBackend, user: Caller
) -> Response:
    """The first study's effects against the second's."""
    return await computed(
        request, _figure, await run_in_threadpool(query.sources, backend, user), query, purpose="drawing"
    )


def _figure(sources: list[ResultSource], query: ReplicationFigureQuery) -> Response:
    return as_figure(partial(draw_replication, compared=query.compared(sources)), INCHES, query.format)
