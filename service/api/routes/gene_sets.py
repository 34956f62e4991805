"""Collections of gene sets, and testing a finished screen against one."""

from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from cpcscreen.engine.analyses.gene_sets import Matching
from cpcscreen.service.api.heavy_work import computed
from cpcscreen.service.api.routes.common import Caller, Page, TheBackend, as_json, as_tsv
from cpcscreen.service.api.routes.results import OfResponses, Paging
from cpcscreen.service.api.uploads import form_with, received
from cpcscreen.service.records.gene_sets import Collection, Packed
from cpcscreen.service.sources import ResultSource
from cpcscreen.storage.gene_sets import read_gmt
from cpcscreen.storage.readers.reading import File
from cpcscreen.storage.validation import Description

router = APIRouter(tags=["gene sets"])


class NewCollection(Description):
    name: str | None = Field(None, max_length=200, description="Default: the file's name.")
    shared: bool = Field(False, description="Whether every user of this server may use it.")


class SetsQuery(Paging, OfResponses):
    collection: str = Field(description="The id of a collection.")
    label: str | None = Field(None, description="The annotation that has the sets' kind of name. Default: the symbols.")
    format: Literal["json", "tsv"] = Field("json", description="A TSV file has all the sets.")


class TestedSets(Page[dict[str, Any]]):
    description: str
    warnings: list[str]


@router.post(
    "/gene-sets", status_code=201, openapi_extra=form_with("gmt", **NewCollection.model_json_schema()["properties"])
)
async def upload_collection(request: Request, backend: TheBackend, user: Caller) -> Collection:
    """Keep a GMT file, to test results against."""
    async with received(request, "gmt") as (upload, folder):
        new, file = NewCollection.parse(dict(upload.fields)), File(folder / "gmt", upload.files["gmt"]["name"])
        packed = await computed(request, _packed, file)
    return await run_in_threadpool(backend.collections.add, user, new.name or file.name, new.shared, packed)


def _packed(file: File) -> Packed:
    return Packed.of(read_gmt(file))


@router.get("/gene-sets")
def list_collections(paging: Annotated[Paging, Query()], backend: TheBackend, user: Caller) -> Page[Collection]:
    """Yours and the shared ones, newest first."""
    found = backend.collections.visible(user)
    return Page(items=found[paging.rows], total=len(found))


@router.delete("/gene-sets/{collection_id}", status_code=204)
def delete_collection(collection_id: str, backend: TheBackend, user: Caller) -> None:
    """Your own. An admin may also delete one that is shared."""
    backend.collections.delete(user, collection_id)


@router.get("/jobs/{job_id}/gene-sets", response_model=TestedSets)
async def get_gene_sets(
    job_id: str, query: Annotated[SetsQuery, Query()], request: Request, backend: TheBackend, user: Caller
) -> Response:
    """Whether the genes of each set stand out from the others in a ranking, best first."""
    source = await run_in_threadpool(backend.results, job_id, user)
    return await computed(
        request, _tested, source, await run_in_threadpool(backend.collections.packed, query.collection, user), query
    )


def _tested(source: ResultSource, sets: Packed, query: SetsQuery) -> Response:
    results = source.open()
    table, description, warnings = Matching(results, sets.open(), query.label).test(results.position_of(query.response))
    if query.format == "tsv":
        return as_tsv(table)
    return as_json({"items": table[query.rows], "total": len(table), "description": description, "warnings": warnings})
