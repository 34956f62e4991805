"""From bytes to text with plain line ends."""

import codecs
import io
import re
from collections.abc import Iterator

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.readers.reading import File, Reading
from cpcscreen.storage.readers.unpacking import unpacked

_PIECE = 2**20
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_UNDECODED = re.compile("[\udc80-\udcff]")


def text_pieces(file: File, reading: Reading, limit: str = "max_unpacked_bytes") -> Iterator[str]:
    """The file in pieces of whole lines, each of which ends in a newline."""
    with unpacked(file, reading.limits, limit) as stream:
        encoding = _encoding(stream.peek(512)[:512], reading.options.encoding)
        text = io.TextIOWrapper(stream, encoding, errors="surrogateescape")
        while True:
            try:
                piece = text.read(min(_PIECE, reading.limits.max_line_bytes))
                rest = text.readline(reading.limits.max_line_bytes + 1)
            except UnicodeError as error:
                raise file.error(f"is not valid {encoding} text ({error}). Give its `encoding`.") from None
            if not piece:
                return
            last_line = len(piece) - piece.rfind("\n") - 1 + len(rest)
            reading.limits.check("max_line_bytes", last_line, f"A line of {quoted(file.name)}")
            piece += rest
            if "\0" in piece:
                raise file.error("is not text, nor any other format that can be read. Export it as CSV or TSV.")
            if not piece.isascii() and _UNDECODED.search(piece):
                piece = _as_windows_text(piece, encoding, file, reading)
            yield piece if piece.endswith("\n") else piece.removesuffix("\x1a") + "\n"


def _encoding(start: bytes, given: str | None) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) // 4 and min(even, odd) <= len(start) // 64:
        return "utf-16-le" if odd > even else "utf-16-be"
    if given:
        try:
            # The option serves the matrix and the sheet alike, and one of them may be UTF-8.
            if start.isascii() or not codecs.getincrementaldecoder("utf-8")().decode(start):
                return given
        except UnicodeError:
            return given
    return "utf-8"


def _as_windows_text(piece: str, encoding: str, file: File, reading: Reading) -> str:
    if not encoding.startswith("utf-8"):
        raise file.error(f"is not valid {encoding} text. Give its `encoding`.")
    reading.warn(
        f"{quoted(file.name)} is not UTF-8, and was read as Windows-1252. "
        "If accented or non-Latin letters look wrong, give its `encoding`."
    )
    return _UNDECODED.sub(lambda byte: byte[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"), piece)
