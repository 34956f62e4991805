"""Opening a file that may be compressed. Its content says how, whatever its name."""

import bz2
import gzip
import io
import lzma
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import pyarrow as pa

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.read_options import Limits
from cpcscreen.storage.readers.reading import File

ZIP = b"PK\x03\x04"
_BGZIP_BLOCK, _EMPTY_BLOCK_BYTES = re.compile(rb"\x1f\x8b\x08\x04.{8}BC", re.DOTALL), 28
_OPENERS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda stream: pa.CompressedInputStream(stream, "zstd"),
}
_DAMAGE = (
    EOFError,
    OSError,
    zlib.error,
    lzma.LZMAError,
    zipfile.BadZipFile,
    NotImplementedError,
    RuntimeError,
)


class _Guarded(io.RawIOBase):
    """Counts what is unpacked, and explains damage."""

    def __init__(self, stream: Any, file: File, limits: Limits, limit: str) -> None:
        self._stream, self._file, self._limits, self._limit, self._count = stream, file, limits, limit, 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        try:
            count = int(self._stream.readinto(buffer))
        except _DAMAGE as error:
            raise self._file.error(f"is cut short or damaged ({error}). Copy or download it again.") from None
        self._count += count
        self._limits.check(self._limit, self._count, quoted(self._file.name))
        return count


@contextmanager
def unpacked(file: File, limits: Limits, limit: str = "max_unpacked_bytes") -> Iterator[io.BufferedReader]:
    with ExitStack() as stack:
        stream: Any = stack.enter_context(file.path.open("rb"))
        start = stream.peek(8)
        if start.startswith(b"BZh") and not start[3:4].isdigit():
            start = b""  # text that happens to begin so
        for magic, opener in _OPENERS.items():
            if start.startswith(magic):
                stream = stack.enter_context(opener(stream))
        yield io.BufferedReader(_Guarded(stream, file, limits, limit), 2**18)


def open_zip(file: File, limits: Limits, limit: str) -> zipfile.ZipFile:
    try:
        archive = zipfile.ZipFile(file.path)
    except (*_DAMAGE, ValueError):
        raise file.error("is a zip or Excel file that is cut short or damaged. Copy or download it again.") from None
    limits.check(limit, sum(member.file_size for member in archive.infolist()), quoted(file.name))
    return archive


def zip_members(archive: zipfile.ZipFile) -> list[str]:
    names = dict.fromkeys(archive.namelist())
    return [name for name in names if not name.endswith(("/", ".DS_Store")) and not name.startswith("__MACOSX")]


def lacks_bgzip_end(file: File) -> bool:
    """Cut between two blocks, such a file is still sound gzip. A whole one ends in an empty block."""
    with file.path.open("rb") as stream:
        if not _BGZIP_BLOCK.match(stream.read(_EMPTY_BLOCK_BYTES)):
            return False
        stream.seek(max(file.path.stat().st_size - _EMPTY_BLOCK_BYTES, 0))
        return not (_BGZIP_BLOCK.match(last := stream.read()) and last.endswith(bytes(8)))
