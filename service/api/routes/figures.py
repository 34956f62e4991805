"""Figures, as SVG or PNG, or as JSON for the page."""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, Literal

from fastapi import APIRouter, Query, Request, Response
from fastapi.concurrency import run_in_threadpool
from pydantic import Field

from cpcscreen.engine.figures.catalogue import USUAL_INCHES, picture, plot_for
from cpcscreen.engine.figures.request import Asked, Drawn
from cpcscreen.engine.figures.samples import draw_components, draw_samples
from cpcscreen.engine.planning.variables import sheet_column
from cpcscreen.engine.screening.searching import names_in
from cpcscreen.service.api.heavy_work import computed
from cpcscreen.service.api.routes.common import Caller, TheBackend, as_json
from cpcscreen.service.api.routes.results import FileView, OfAGeneSet
from cpcscreen.service.records.gene_sets import Packed
from cpcscreen.service.sources import DatasetSource, ReportSource, ResultSource
from cpcscreen.storage.validation import Description

router = APIRouter(prefix="/jobs/{job_id}", tags=["results"])

_MEDIA_TYPES = {"svg": "image/svg+xml", "png": "image/png"}


class Format(Description):
    format: Literal["svg", "png", "json"] = Field(
        "svg",
        description="JSON has the `svg`, a `caption`, `warnings`, `marks`, which are ids with their places from 0 "
        "to 1, and the `names` of those.",
    )


class FigureQuery(Format, OfAGeneSet, FileView):
    kind: Literal["volcano", "manhattan", "heatmap", "qq", "histogram", "gene_sets", "feature", "levels"] = "volcano"
    feature: str | None = Field(None, description="For the kinds `feature` and `levels`: an id or a symbol.")
    adjusted: bool = Field(False, description="Take the covariates out of the feature.")
    names: str = Field("", max_length=5000, description="Ids or symbols to write in a volcano or a Manhattan plot.")


class SampleFigureQuery(Format):
    kind: Literal["components", "spread"] = "components"
    x: int = Field(1, ge=1, description="The component across.")
    y: int = Field(2, ge=1, description="The component up.")
    colour: str | None = Field(None, description="A column of the sheet.")


@router.get("/figure", response_class=Response)
async def get_figure(
    job_id: str, query: Annotated[FigureQuery, Query()], request: Request, backend: TheBackend, user: Caller
) -> Response:
    """What `Result.plot` draws. The heat map and a feature's figures need the dataset to be visible too."""
    needs_values = query.kind in ("heatmap", "feature", "levels")
    source = await run_in_threadpool(backend.results, job_id, user, query, needs_values)
    return await computed(
        request, _of_result, source, await run_in_threadpool(query.packed, request), query, purpose="drawing"
    )


@router.get("/sample-figure", response_class=Response)
async def get_sample_figure(
    job_id: str, query: Annotated[SampleFigureQuery, Query()], request: Request, backend: TheBackend, user: Caller
) -> Response:
    """Two components of a PCA job, or each sample's spread and gaps."""
    job = await run_in_threadpool(backend.finished_job, job_id, user, "pca")
    dataset = None if query.colour is None else await run_in_threadpool(backend.dataset_of, job, user)
    report = await run_in_threadpool(backend.report, job, user)
    return await computed(request, _of_samples, report, dataset, query, purpose="drawing")


def _of_result(source: ResultSource, sets: Packed | None, query: FigureQuery) -> Response:
    results, plot = source.open(), plot_for(query.kind, query.feature)
    asked = Asked(
        results, results.position_of(query.response), query.feature, query.adjusted, query.label,
        tuple(names_in(query.names)), sets.open() if sets else None, query.gene_set,
    )  # fmt: skip
    return as_figure(lambda axes: plot.draw(axes, asked), plot.inches, query.format)


def _of_samples(source: ReportSource, dataset: DatasetSource | None, query: SampleFigureQuery) -> Response:
    report = source.read()
    if query.kind == "spread":
        return as_figure(partial(draw_samples, report=report), (5.4, 3.4), query.format)
    column = None
    if dataset and query.colour:
        opened, shown = dataset.open(), set(report["scores"]["sample"])
        column = sheet_column(opened, query.colour, "colour")[[name in shown for name in opened.sample_ids.tolist()]]
    draw = partial(draw_components, report=report, pair=(query.x, query.y), name=query.colour or "", column=column)
    return as_figure(draw, (5.6, USUAL_INCHES[1]), query.format)


def as_figure(draw: Callable[[Any], Drawn], inches: tuple[float, float], format: str) -> Response:
    drawn = picture(draw, inches, "png" if format == "png" else "svg")
    if format == "json":
        marks = {
            "marks": [list(mark[:3]) for mark in drawn.marks],
            "names": [one.name or one.id for one in drawn.marks],
        }
        return as_json({"svg": drawn.content.decode(), "caption": drawn.caption, "warnings": drawn.warnings, **marks})
    return Response(drawn.content, media_type=_MEDIA_TYPES[format])
