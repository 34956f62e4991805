"""The FastAPI application."""

import mimetypes
from pathlib import Path
from typing import Any

from fastapi import Depends, FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, JSONResponse
from fastapi.security import HTTPBearer
from fastapi.staticfiles import StaticFiles
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST
from starlette.exceptions import HTTPException

from cpcscreen import __version__
from cpcscreen.engine.planning.options import Options
from cpcscreen.service.api.heavy_work import Turns
from cpcscreen.service.api.middleware import API, RequestMiddleware, problem_response
from cpcscreen.service.api.routes import (
    analyses,
    annotations,
    datasets,
    features,
    figures,
    findings,
    gene_sets,
    jobs,
    pairs,
    replication,
    results,
    sheets,
    stores,
    users,
    work,
)
from cpcscreen.service.api.routes.common import Problem
from cpcscreen.service.api.signing_in import Proxy
from cpcscreen.service.backend import Backend
from cpcscreen.service.monitoring.health import Health
from cpcscreen.service.monitoring.metrics import Metrics
from cpcscreen.service.refusals import RefusedError
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.validation import explain

_WEB = Path(__file__).parents[1] / "web"
_MEDIA_TYPES = {".html": "text/html", ".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml"}
# The middleware checks the token. This only tells the OpenAPI document that there is one.
_BEARER = [Depends(HTTPBearer(auto_error=False))]
_PROBLEMS: dict[int | str, dict[str, Any]] = {
    "default": {
        "description": "An RFC 9457 problem document, whose `detail` names the cause.",
        "content": {"application/problem+json": {"schema": Problem.model_json_schema()}},
    }
}


def create_app(backend: Backend, proxy: Proxy | None) -> FastAPI:
    app = FastAPIOffline(
        title="cpcscreen", version=__version__, redoc_url=None, swagger_ui_parameters={"validatorUrl": None}
    )
    app.state.backend, app.state.turns = backend, Turns()
    metrics, health = Metrics(backend), Health(backend)
    app.add_middleware(RequestMiddleware, backend=backend, metrics=metrics, proxy=proxy)
    for kind in (RefusedError, InputError, RequestValidationError, HTTPException):
        app.add_exception_handler(kind, _as_problem)
    of_results = results, stores, findings, figures, features, gene_sets, replication, analyses, pairs
    for module in (datasets, sheets, annotations, jobs, *of_results, users, work):
        app.include_router(module.router, prefix=API, dependencies=_BEARER, responses=_PROBLEMS)

    @app.head("/healthz", include_in_schema=False)
    @app.get("/healthz", tags=["operations"], responses={503: {"description": "Some check failed."}})
    def get_health() -> Response:
        """Tests the database, the storage and the cluster. It needs no token."""
        checks = health.checks()
        is_well = set(checks.values()) == {"ok"}
        answer = {"status": "ok" if is_well else "failing", "checks": checks}
        return JSONResponse(
            answer | ({"warnings": found} if (found := health.warnings()) else {}), 200 if is_well else 503
        )

    @app.get("/metrics", tags=["operations"], dependencies=_BEARER, responses=_PROBLEMS, response_class=Response)
    def get_metrics() -> Response:
        """For Prometheus. Any user's token will do."""
        return Response(metrics.text(), media_type=CONTENT_TYPE_LATEST)

    @app.head("/", include_in_schema=False)
    @app.get("/", include_in_schema=False)
    async def get_page() -> Response:
        return FileResponse(_WEB / "index.html")

    @app.get("/sign-in", include_in_schema=False)
    async def get_sign_in() -> dict[str, bool]:
        """Tells the page whether it may do without a token."""
        return {"proxy": proxy is not None}

    # The system's own table can be wrong, as Windows' registry often is, and a browser then refuses the page.
    for suffix, media_type in _MEDIA_TYPES.items():
        mimetypes.add_type(media_type, suffix)
    app.mount("/web", StaticFiles(directory=_WEB))
    return app


async def _as_problem(request: Request, error: Exception) -> Response:
    if isinstance(error, RefusedError):
        return problem_response(error.status, error.detail)
    if isinstance(error, HTTPException):
        return problem_response(error.status_code, str(error.detail), error.headers)
    if isinstance(error, RequestValidationError):
        if any(found["type"] == "json_invalid" or isinstance(found.get("input"), bytes) for found in error.errors()):
            return problem_response(422, "The body must be valid JSON, sent as Content-Type: application/json.")
        return problem_response(422, explain(error.errors(), Options.model_fields))
    return problem_response(422, str(error))
