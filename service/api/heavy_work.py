"""Answering a request from one of the server's other processes, for as long as its client waits."""

import math
import secrets
from collections import defaultdict
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from functools import partial
from typing import Any, TypeVar

import anyio
from fastapi import Depends, Request, Response
from starlette.requests import ClientDisconnect
from starlette.types import Receive, Scope
from starlette.types import Send as SendToClient

from cpcscreen.service.backend import Backend
from cpcscreen.service.refusals import RefusedError
from cpcscreen.service.work.processes import CrashedError, Send

Answer = TypeVar("Answer")

_AT_ONCE = 2
_MOST_SILENCE_SECONDS = 120
_END = object()


class Turns:
    """Each user has a few requests at work for each purpose. Their others wait, and hold no thread."""

    def __init__(self) -> None:
        self.of = defaultdict[tuple[str, str], anyio.Semaphore](lambda: anyio.Semaphore(_AT_ONCE))
        # Not FastAPI's threads, of which every request needs one.
        self.threads = anyio.CapacityLimiter(math.inf)


def turn(request: Request, purpose: str = "looking up") -> anyio.Semaphore:
    turns: Turns = request.app.state.turns
    return turns.of[request.scope["user"].name, purpose]


async def _taking_a_turn(request: Request) -> AsyncGenerator[None]:
    async with turn(request):
        yield


# For a route whose answer can be long, and that stays in the server's own process.
IN_TURN = [Depends(_taking_a_turn)]


async def messages(
    request: Request, purpose: str, function: Callable[..., None], *arguments: Any, **limits: Any
) -> AsyncGenerator[Any]:
    """What `Processes.call` gives, without its ticks."""
    backend: Backend = request.app.state.backend
    in_thread = partial(anyio.to_thread.run_sync, limiter=request.app.state.turns.threads)
    async with turn(request, purpose):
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


async def computed(
    request: Request, function: Callable[..., Answer], *arguments: Any, purpose: str = "reading"
) -> Answer:
    answers: list[Answer] = [one async for one in messages(request, purpose, _send_answer, function, *arguments)]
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
                # A client that has stopped reading would keep the process, and its user's turn.
                with anyio.move_on_after(_MOST_SILENCE_SECONDS) as waiting:
                    await send({"type": "http.response.body", "body": piece, "more_body": True})
                if waiting.cancelled_caught:
                    return  # which breaks the connection
            await send({"type": "http.response.body"})
