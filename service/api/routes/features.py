"""Single features of a finished screen: the profile of one, and the comparison of two."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import Field

from cpcscreen.engine.analyses.comparison import Comparison, compare_features
from cpcscreen.engine.analyses.profile import profile_feature
from cpcscreen.engine.planning.options import Analysis, Grid, ProfileOptions
from cpcscreen.service.api.routes.common import Caller, TheBackend, as_json
from cpcscreen.service.backend import Backend
from cpcscreen.service.records.users import User
from cpcscreen.storage.dataset import Dataset

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"])


class ProfileQuery(Grid):
    feature: str
    response: str | None = Field(None, description="One of the job's responses.")


def _source(job_id: str, response: str | None, backend: Backend, user: User) -> tuple[Dataset, dict[str, Any]]:
    """These routes read the values, so a shared job is not enough: its dataset must be visible too."""
    results = backend.results(job_id, user)
    dataset = backend.dataset(backend.finished_job(job_id, user, "screen")["dataset"], user)
    return dataset, results.options_for([results.position_of(response)]).for_close_look()


@router.get("/compare")
def compare(
    job_id: str, first: str, second: str, backend: TheBackend, user: Caller, response: str | None = None
) -> Comparison:
    """Test whether two features have the same CC or CPC, with the job's samples, covariates and levels."""
    dataset, fields = _source(job_id, response, backend, user)
    return compare_features(dataset, Analysis.parse(fields), first, second)


@router.get("/profile", response_model=dict[str, Any])
def get_profile(job_id: str, query: Annotated[ProfileQuery, Query()], backend: TheBackend, user: Caller) -> Response:
    """A feature's CC or CPC at every pair of levels (`grid`), and its values beside the response's (`points`)."""
    dataset, fields = _source(job_id, query.response, backend, user)
    return as_json(profile_feature(dataset, ProfileOptions.parse({**fields, "levels": query.levels}), query.feature))
