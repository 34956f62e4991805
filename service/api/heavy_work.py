"""Answering a request from one of the server's other processes, for as long as its client waits."""

import math
import secrets
from collections import defaultdict
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from functools import partial
from typing import Any, TypeVar

import anyio
from fastapi import Request, Response
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope
from starlette.types import Send as SendToClient

from cpcscreen.service.backend import Backend
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.work.processes import CrashedError, Send

Answer = TypeVar("Answer")

_AT_ONCE = 2
_END = object()


class Turns:
    """Each user has a few processes at a time for each purpose. Their other requests wait, and hold no thread."""

    def __init__(self) -> None:
        self.of = defaultdict[tuple[str, str], anyio.Semaphore](lambda: anyio.Semaphore(_AT_ONCE))
        # Not FastAPI's threads, of which every request needs one.
        self.threads = anyio.CapacityLimiter(math.inf)


async def messages(
    request: Request, purpose: str, function: Callable[..., None], *arguments: Any, **limits: Any
) -> AsyncGenerator[Any]:
    """What `Processes.call` gives, without its ticks."""
    backend: Backend = request.app.state.backend
    turns: Turns = request.app.state.turns
    in_thread = partial(anyio.to_thread.run_sync, limiter=turns.threads)
    async with turns.of[request.scope["user"].name, purpose]:
        call = backend.processes.call(function, *arguments, **limits)
        try:
            while not await request.is_disconnected():
                if (message := await in_thread(next, call, _END)) is _END:
                    return
                if message is not None:
                    yield message
            raise ClientDisconnect
        except CrashedError:
            detail = "The process that worked on this request died. The server may have run out of memory."
            raise RefusedError(503, detail) from None
        finally:
            with anyio.CancelScope(shield=True):
                await in_thread(call.close)


async def computed(request: Request, function: Callable[..., Answer], *arguments: Any) -> Answer:
    answers: list[Answer] = [one async for one in messages(request, "reading", _send_answer, function, *arguments)]
    return answers[0]


def _send_answer(send: Send, function: Callable[..., Any], *arguments: Any) -> None:
    send(function(*arguments))


class Download(Response):
    """A file whose pieces another process sends. An error before the first one still gets its own status."""

    def __init__(
        self, request: Request, headers: dict[str, str], media_type: str, function: Callable[..., None], *arguments: Any
    ) -> None:
        self.status_code, self.media_type, self.background = 200, media_type, None
        self.init_headers(headers)
        scratch = request.app.state.backend.folder.scratch / f"download-{secrets.token_hex(8)}"
        self._pieces = messages(request, "downloading", function, *arguments, scratch=scratch)

    async def __call__(self, scope: Scope, receive: Receive, send: SendToClient) -> None:
        async with aclosing(self._pieces) as pieces:
            first = await anext(pieces, b"")
            await send({"type": "http.response.start", "status": self.status_code, "headers": self.raw_headers})
            await send({"type": "http.response.body", "body": first, "more_body": True})
            async for piece in pieces:
                await send({"type": "http.response.body", "body": piece, "more_body": True})
            await send({"type": "http.response.body"})
