"""Outlier reports, principal components, prediction errors, and the overlap between jobs."""

from typing import Annotated, Any
from urllib.parse import parse_qsl

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import BaseModel, Field

from cpcscreen.engine.analyses.overlap import overlap_table, shared_features
from cpcscreen.engine.output.plain_values import as_plain
from cpcscreen.engine.planning.options import OutlierOptions, PredictionOptions, Rule
from cpcscreen.service.api.heavy_work import IN_TURN, computed
from cpcscreen.service.api.routes.common import Caller, Limit, Offset, Submitter, TheBackend, as_json
from cpcscreen.service.api.routes.jobs import JobStatus, Submission, submit
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.sources import ResultSource
from cpcscreen.storage.errors import InputError

router = APIRouter(tags=["reports"])

_MOST_OVERLAPPING = 100


class NewPrediction(Submission, PredictionOptions):
    pass


class NewOutlierReport(Submission, OutlierOptions):
    pass


class OverlapQuery(Rule):
    job: list[str] = Field(min_length=1, max_length=_MOST_OVERLAPPING, description="Repeated for each job.")
    rule: list[Annotated[str, Field(pattern=r"^(\w+=.+)?$")]] = Field(
        [], description="For each job in turn, a rule of its own, such as `fdr=0.1&min_effect=1`, or nothing."
    )
    pair: list[Annotated[int, Field(ge=0)]] = Field(
        [], max_length=2, description="Two places in `labels`, whose shared `features` are wanted."
    )

    def rules(self) -> list[Rule]:
        if len(self.rule) not in (0, len(self.job)):
            raise InputError("Give `rule` once for each job, or not at all.")
        common = Rule.parse(self.model_dump(include=set(Rule.model_fields)))
        return [
            Rule.parse({"correction": self.correction, "min_effect": self.min_effect} | dict(parse_qsl(text)))
            if text
            else common
            for text in self.rule or [""] * len(self.job)
        ]


class Overlap(BaseModel):
    labels: list[str]
    counts: list[list[int]]
    features: list[dict[str, Any]] | None = Field(None, description="At most 10,000, with their rho in each.")


@router.post("/jobs/prediction", status_code=202)
async def submit_prediction(new: NewPrediction, submitter: Submitter) -> JobStatus:
    """Queue a job that estimates the prediction error of the selected features."""
    return await submit("prediction", new, submitter)


@router.post("/jobs/outliers", status_code=202)
async def submit_outliers(new: NewOutlierReport, submitter: Submitter) -> JobStatus:
    """Queue a job that counts a dataset's outliers."""
    return await submit("outliers", new, submitter)


@router.post("/jobs/pca", status_code=202)
async def submit_pca(new: NewOutlierReport, submitter: Submitter) -> JobStatus:
    """Queue a job that finds the samples' principal components, and the sheet columns that they follow."""
    return await submit("pca", new, submitter)


@router.get("/jobs/{job_id}/report", response_model=dict[str, Any], dependencies=IN_TURN)
def get_report(job_id: str, backend: TheBackend, user: Caller, limit: Limit = 100, offset: Offset = 0) -> Response:
    """What a prediction, outlier or PCA job found. `limit` and `offset` page each of its tables."""
    job = backend.finished_job(job_id, user, "prediction", "outliers", "pca")
    return as_json(backend.report(job, user).read(slice(offset, offset + limit)))


@router.get("/overlap")
async def get_overlap(
    query: Annotated[OverlapQuery, Query()], request: Request, backend: TheBackend, user: Caller
) -> Overlap:
    """How many selected features each pair of screens shares, under their own rules or one given here."""
    sources = [
        (job, await run_in_threadpool(backend.results, job, user, rule))
        for job, rule in zip(query.job, query.rules(), strict=True)
    ]
    if sum(source.n_rankings for _, source in sources) > _MOST_OVERLAPPING:
        raise RefusedError(422, f"At most {_MOST_OVERLAPPING} rankings can be compared at once.")
    return await computed(request, _overlap, sources, query.pair)


def _overlap(sources: list[tuple[str, ResultSource]], pair: list[int]) -> Overlap:
    views = [(job, source.open(), list(range(source.n_rankings))) for job, source in sources]
    table, rankings = overlap_table(views), [(view, response) for _, view, responses in views for response in responses]
    if pair and (len(pair) < 2 or max(pair) >= len(rankings)):
        raise InputError(f"`pair` must be two places from 0 to {len(rankings) - 1}.")
    features = as_plain(shared_features(rankings[pair[0]], rankings[pair[1]], 10_000)) if pair else None
    return Overlap(labels=table.index.tolist(), counts=table.to_numpy().tolist(), features=features)
