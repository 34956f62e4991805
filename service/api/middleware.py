"""What every request passes first: the checks of its sender and its size, an id, the log and the metrics."""

import json
import re
import secrets
import time
from typing import Any

from fastapi import Response
from fastapi.concurrency import run_in_threadpool
from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from cpcscreen.service.api.signing_in import Proxy, sign_in
from cpcscreen.service.backend import Backend
from cpcscreen.service.logs import log, log_context
from cpcscreen.service.monitoring.metrics import Metrics
from cpcscreen.service.refusals import RefusedError, problem
from cpcscreen.service.work.failures import as_refusal

API = "/api/v1"
_UPLOAD = re.compile(f"POST {API}/(datasets|gene-sets)|PUT {API}/datasets/[^/]+/(samples|annotations)")
_MOST_JSON_BYTES = 2**22
_TOO_LARGE = f"A request other than an upload may have {_MOST_JSON_BYTES:,} bytes."
_POLICY = "default-src 'self'; img-src 'self' data: blob:; frame-ancestors 'none'; base-uri 'none'; form-action 'self'"


def problem_response(status: int, detail: str, headers: Any = None) -> Response:
    # ASCII escapes keep any echoed text encodable.
    return Response(json.dumps(problem(status, detail)), status, headers, "application/problem+json")


class RequestMiddleware:
    """FastAPI reads a body before it runs any dependency, so these checks cannot be dependencies."""

    def __init__(self, app: ASGIApp, backend: Backend, metrics: Metrics, proxy: Proxy | None) -> None:
        self._app, self._backend, self._metrics, self._proxy = app, backend, metrics, proxy

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            await self._app(scope, receive, send)
            return
        context, status, began = {"request": secrets.token_hex(8)}, 0, time.perf_counter()
        log_context.set(context)
        path = scope["path"].removeprefix(scope.get("root_path", ""))

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                _add_headers(MutableHeaders(scope=message), path, context["request"])
            await send(message)

        try:
            handler = await self._refusal(scope, path, context) or self._app
            is_upload = _UPLOAD.fullmatch(f"{scope['method']} {path}")
            await handler(scope, receive if is_upload else _limited(receive), send_with_headers)
        except ClientDisconnect:
            status = 499
        except Exception as error:
            if status:
                raise  # breaking the connection is the only way left to show that the body is incomplete
            refusal = as_refusal(error)
            response = problem_response(refusal.status, refusal.detail)
            await response(scope, receive, send_with_headers)
        finally:
            self._record(scope, status, time.perf_counter() - began)

    async def _refusal(self, scope: Scope, path: str, context: dict[str, str]) -> Response | None:
        if not (path.startswith("/api/") or path == "/metrics"):
            return None
        try:
            user = await run_in_threadpool(
                sign_in, scope["method"], Headers(scope=scope), self._backend.users, self._proxy
            )
        except RefusedError as error:
            return problem_response(
                error.status, error.detail, {"WWW-Authenticate": "Bearer"} if error.status == 401 else None
            )
        scope["user"], context["user"] = user, user.name
        return None

    def _record(self, scope: Scope, status: int, seconds: float) -> None:
        # Only the route and well-formed ids are logged: a path or a query could hold a misplaced token.
        route = getattr(scope.get("route"), "path", "other").removeprefix(API)
        ids = {
            name.removesuffix("_id"): value for name, value in scope.get("path_params", {}).items() if len(value) == 16
        }
        method = scope["method"] if scope["method"] in ("GET", "HEAD", "POST", "PUT", "PATCH", "DELETE") else "other"
        self._metrics.observe(method, route, status, seconds)
        if route != "/healthz" or status != 200:
            log("Request", method=method, route=route, status=status, ms=round(1000 * seconds, 1), **ids)


def _add_headers(headers: MutableHeaders, path: str, request_id: str) -> None:
    headers["X-Request-ID"] = request_id
    headers["X-Content-Type-Options"] = "nosniff"
    headers["Referrer-Policy"] = "no-referrer"
    headers["Cache-Control"] = "no-store" if path.startswith("/api/") else "no-cache"
    # Swagger's page starts from an inline script.
    inline = "; script-src 'self' 'unsafe-inline'; style-src 'self' 'unsafe-inline'" if path == "/docs" else ""
    headers["Content-Security-Policy"] = _POLICY + inline


def _limited(receive: Receive) -> Receive:
    received = 0

    async def counting() -> Message:
        nonlocal received
        message = await receive()
        received += len(message.get("body", b""))
        if received > _MOST_JSON_BYTES:
            raise HTTPException(413, _TOO_LARGE)
        return message

    return counting
