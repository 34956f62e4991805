"""Single features of a finished screen: the profile of one, and the comparison of two."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from cpcscreen.engine.analyses.comparison import Comparison, compare_features
from cpcscreen.engine.analyses.profile import profile_feature
from cpcscreen.engine.planning.options import Analysis, Grid, ProfileOptions
from cpcscreen.service.api.heavy_work import computed
from cpcscreen.service.api.routes.common import Caller, TheBackend, as_json
from cpcscreen.service.sources import ResultSource
from cpcscreen.storage.dataset import Dataset

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"])


class ProfileQuery(Grid):
    feature: str
    response: str | None = Field(None, description="One of the job's responses.")


@router.get("/compare", response_model=Comparison)
async def compare(
    job_id: str,
    first: str,
    second: str,
    request: Request,
    backend: TheBackend,
    user: Caller,
    response: str | None = None,
) -> Response:
    """Test whether two features have the same CC or CPC, with the job's samples, covariates and levels."""
    source = await run_in_threadpool(backend.results, job_id, user, with_dataset=True)
    return await computed(request, _comparison, source, response, first, second)


@router.get("/profile", response_model=dict[str, Any])
async def get_profile(
    job_id: str, query: Annotated[ProfileQuery, Query()], request: Request, backend: TheBackend, user: Caller
) -> Response:
    """A feature's CC or CPC at every pair of levels (`grid`), and its values beside the response's (`points`)."""
    source = await run_in_threadpool(backend.results, job_id, user, with_dataset=True)
    return await computed(request, _profile, source, query)


def _comparison(source: ResultSource, response: str | None, first: str, second: str) -> Response:
    dataset, fields = _opened(source, response)
    return as_json(compare_features(dataset, Analysis.parse(fields), first, second))


def _profile(source: ResultSource, query: ProfileQuery) -> Response:
    dataset, fields = _opened(source, query.response)
    profile = profile_feature(dataset, ProfileOptions.parse({**fields, "levels": query.levels}), query.feature)
    if source.open().is_conditioned:
        profile.warnings.append("This is not adjusted for the other features, as the job's table is.")
    return as_json(profile)


def _opened(source: ResultSource, response: str | None) -> tuple[Dataset, dict[str, Any]]:
    assert source.dataset
    results = source.open()
    return source.dataset.open(), results.options_for([results.position_of(response)]).for_close_look()
