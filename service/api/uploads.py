"""Streaming a multipart upload to disk. Starlette's own parser would read all of it before any check."""

import asyncio
import os
import re
import threading
from collections.abc import AsyncIterator, Collection, Sequence
from contextlib import asynccontextmanager, suppress
from pathlib import Path
from typing import IO, Any

import xxhash
from fastapi import Request
from fastapi.concurrency import run_in_threadpool
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import MultipartParser, parse_options_header

from cpcscreen.service.backend import Backend
from cpcscreen.service.records.actors import User
from cpcscreen.service.records.catalog import Catalog
from cpcscreen.service.records.data_folder import remove
from cpcscreen.service.records.database import new_id
from cpcscreen.service.refusals import RefusedError
from cpcscreen.storage.errors import quoted
from cpcscreen.storage.read_options import ReadOptions
from cpcscreen.storage.stores.zarr_io import flush_to_disk

FILE_ROLES = ("matrix", "samples", "annotations")
_LIST_OPTIONS = [name for name, field in ReadOptions.model_fields.items() if field.default == []]
_MOST_SHEETS = 20
_MOST_TEXT_BYTES = 2**16
_MOST_SILENCE_SECONDS = 120


def display_name(filename: str) -> str:
    """A client's file name is only ever shown. It is never part of a path."""
    return "".join(filter(str.isprintable, re.split(r"[/\\]", filename)[-1]))[:200] or "upload"


def next_role(role: str, taken: Collection[str]) -> str:
    """Further sheets are `samples-2` and so on."""
    if role not in taken:
        return role
    if role != "samples":
        raise RefusedError(422, f"The file {quoted(role)} was sent twice.")
    if (count := sum(name.startswith(role) for name in taken)) >= _MOST_SHEETS:
        raise RefusedError(422, f"A dataset may have {_MOST_SHEETS} sample sheets.")
    return f"{role}-{count + 1}"


class Upload:
    """Files are saved under their role, if there is a folder."""

    def __init__(self, folder: Path | None, roles: Sequence[str] = FILE_ROLES) -> None:
        self._folder, self._roles = folder, roles
        self._header, self._value = bytearray(), bytearray()
        self._disposition, self._text_bytes = b"", 0
        self._target: IO[bytes] | bytearray = bytearray()
        self._fields: list[tuple[str, bytearray]] = []
        self._is_complete = False
        self._names: dict[str, str] = {}
        self._checksums: list[xxhash.xxh3_128] = []

    @property
    def files(self) -> dict[str, dict[str, str]]:
        """For each role, what the client called its file, and the file's checksum."""
        found = zip(self._names.items(), self._checksums, strict=True)
        return {role: {"name": name, "checksum": checksum.hexdigest()} for (role, name), checksum in found}

    @property
    def fields(self) -> list[tuple[str, str]]:
        """Without those that a form has sent empty."""
        return [(name, value.decode(errors="replace")) for name, value in self._fields if value]

    def options(self) -> dict[str, Any]:
        """A form gives a list one item a field."""
        fields = self.fields
        return dict(fields) | {option: [value for name, value in fields if name == option] for option in _LIST_OPTIONS}

    async def receive(self, request: Request, reserve: "Reservation") -> None:
        kind, parameters = parse_options_header(request.headers.get("content-type"))
        if kind != b"multipart/form-data" or not parameters.get(b"boundary"):
            raise RefusedError(415, f"Send multipart/form-data, with the file in the field `{self._roles[0]}`.")
        if self._folder:
            self._folder.mkdir()
        try:
            parser, chunks, received = self._parser(parameters[b"boundary"]), request.stream(), 0
            while chunk := await asyncio.wait_for(anext(chunks, b""), _MOST_SILENCE_SECONDS):
                received += len(chunk)
                await run_in_threadpool(reserve.up_to, received)
                await run_in_threadpool(parser.write, chunk)
        except FormParserError as error:
            raise RefusedError(400, f"The multipart body is malformed: {error}") from None
        except TimeoutError:
            raise RefusedError(408, "The upload stalled.") from None
        finally:
            with suppress(OSError):
                self._end_part()
        if not self._is_complete:
            raise RefusedError(400, "The upload was cut short.")
        if self._folder:
            await run_in_threadpool(flush_to_disk, *self._folder.iterdir(), self._folder, self._folder.parent)

    def _parser(self, boundary: bytes) -> MultipartParser:
        return MultipartParser(
            boundary,
            {
                "on_header_field": lambda data, start, end: self._keep(self._header, data[start:end]),
                "on_header_value": lambda data, start, end: self._keep(self._value, data[start:end]),
                "on_header_end": self._end_header,
                "on_headers_finished": self._begin_part,
                "on_part_data": self._write,
                "on_part_end": self._end_part,
                "on_end": lambda: setattr(self, "_is_complete", True),
            },
        )

    def _keep(self, buffer: bytearray, data: bytes) -> None:
        self._text_bytes += len(data)
        if self._text_bytes > _MOST_TEXT_BYTES:
            raise RefusedError(413, f"Only {', '.join(self._roles)} may be large, and they must be sent as files.")
        buffer += data

    def _end_header(self) -> None:
        if self._header.lower() == b"content-disposition":
            self._disposition = bytes(self._value)
        self._header.clear()
        self._value.clear()

    def _begin_part(self) -> None:
        parameters = parse_options_header(self._disposition)[1]
        self._disposition = b""
        name, filename = parameters.get(b"name", b"").decode(errors="replace"), parameters.get(b"filename")
        if name in self._roles and filename:
            name = next_role(name, self._names)
            self._names[name] = display_name(filename.decode(errors="replace"))
            self._checksums.append(xxhash.xxh3_128())
            self._target = (self._folder / name if self._folder else Path(os.devnull)).open("wb")
        else:
            self._target = bytearray()
            self._fields.append((name, self._target))

    def _write(self, data: bytes, start: int, end: int) -> None:
        if isinstance(self._target, bytearray):
            self._keep(self._target, data[start:end])
        else:
            self._target.write(piece := data[start:end])
            self._checksums[-1].update(piece)

    def _end_part(self) -> None:
        if not isinstance(self._target, bytearray):
            self._target.close()


class Reservation:
    """Counts an upload against its user's disk while it arrives, so that parallel ones cannot pass the limit.

    One that is not kept has no catalog.
    """

    _lock = threading.Lock()

    def __init__(self, catalog: Catalog | None, user: User, max_upload: int) -> None:
        self._catalog, self._user, self._max_upload, self._held = catalog, user, max_upload, 0

    def up_to(self, n_bytes: int) -> None:
        if n_bytes > self._max_upload:
            raise RefusedError(
                413,
                f"An upload may have {self._max_upload:,} bytes. Compress the file, or import it by path.",
            )
        if self._catalog and n_bytes > self._held:
            with self._lock:
                self._catalog.require_room("datasets", self._user, n_bytes - self._held)
                self._catalog.require_free_disk(n_bytes - self._held)
                self._catalog.incoming[self._user.name] += n_bytes - self._held
                self._held = n_bytes

    def release(self) -> None:
        with self._lock:
            if self._catalog:
                self._catalog.incoming[self._user.name] -= self._held
            self._held = 0


def form_with(role: str, **fields: Any) -> dict[str, Any]:
    """For the OpenAPI document: a body with a file in that role."""
    schema = {
        "type": "object",
        "required": [role],
        "properties": {role: {"type": "string", "format": "binary"}, **fields},
    }
    return {"requestBody": {"required": True, "content": {"multipart/form-data": {"schema": schema}}}}


@asynccontextmanager
async def received(request: Request, role: str) -> AsyncIterator[tuple[Upload, Path]]:
    """An upload of files in one role, and their folder, which is removed afterwards."""
    backend: Backend = request.app.state.backend
    folder = backend.folder.upload(new_id())
    upload = Upload(folder, list(dict.fromkeys([role, *FILE_ROLES])))
    reservation = Reservation(backend.catalog, request.scope["user"], backend.settings.max_upload)
    try:
        await run_in_threadpool(reservation.up_to, int(request.headers.get("content-length") or 1))
        await upload.receive(request, reservation)
        if not upload.files or not all(name.startswith(role) for name in upload.files):
            raise RefusedError(422, f"Send only that, and as a file: curl -X {request.method} -F {role}=@FILE.")
        reservation.release()
        yield upload, folder
    finally:
        reservation.release()
        remove(folder)
