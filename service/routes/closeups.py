"""A closer look at a finished screen: single features, and the calibration of its p-values."""

from typing import Annotated, Any

from fastapi import APIRouter, Query, Response
from pydantic import Field

from cpcscreen.engine.closeups import Comparison, compare_features, profile_feature
from cpcscreen.engine.diagnostics import calibration
from cpcscreen.engine.options import Analysis, Grid, ProfileOptions
from cpcscreen.service.lab import Lab
from cpcscreen.service.routes.common import Caller, TheLab, as_json
from cpcscreen.service.users import User
from cpcscreen.storage.dataset import Dataset

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"])


class ProfileQuery(Grid):
    feature: str
    response: str | None = Field(None, description="One of the job's responses.")


def _source(job_id: str, response: str | None, lab: Lab, user: User) -> tuple[Dataset, dict[str, Any]]:
    """These routes read the values, so a shared job is not enough: its dataset must be visible too."""
    results = lab.results(job_id, user)
    dataset = lab.dataset(lab.finished_job(job_id, user, "screen")["dataset"], user)
    return dataset, results.options.as_copula(results.responses[results.position_of(response)])


@router.get("/compare")
def compare(job_id: str, first: str, second: str, lab: TheLab, user: Caller, response: str | None = None) -> Comparison:
    """Test whether two features have the same CC or CPC, with the job's samples, covariates and levels."""
    dataset, fields = _source(job_id, response, lab, user)
    return compare_features(dataset, Analysis.parse(fields), first, second)


@router.get("/profile", response_model=dict[str, Any])
def get_profile(job_id: str, query: Annotated[ProfileQuery, Query()], lab: TheLab, user: Caller) -> Response:
    """A feature's CC or CPC at every pair of levels (`grid`), and its values beside the response's (`points`)."""
    dataset, fields = _source(job_id, query.response, lab, user)
    return as_json(profile_feature(dataset, ProfileOptions.parse({**fields, "levels": query.levels}), query.feature))


@router.get("/calibration", response_model=dict[str, Any])
def get_calibration(job_id: str, lab: TheLab, user: Caller, response: str | None = None) -> Response:
    """The `inflation` factor, `qq` points and a `histogram` of the p-values."""
    results = lab.results(job_id, user)
    return as_json(calibration(results, results.position_of(response)))
