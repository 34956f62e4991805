"""What openpyxl's streaming reader does not tell: formulas that were never computed, and merged cells."""

import re
import zipfile
from collections.abc import Iterator
from typing import IO, NamedTuple

from openpyxl.utils import range_boundaries

from cpcscreen.storage.readers.reading import File, blamed_on

_FORMULA = re.compile(
    rb"<(?:\w+:)?c\b(?P<cell>[^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</(?:\w+:)?f>)\s*"
    rb"(?P<result><(?:\w+:)?(?:is\b|v\b(?:[^>]*/>|[^>]*>(?P<value>[^<]*))))?"
)
_PLACE = re.compile(rb'\br="(([A-Z]+)\d+)"')
_MERGED = re.compile(rb'<(?:\w+:)?mergeCell\b[^>]*\bref="([A-Z]+\d+:[A-Z]+\d+)"')


class Merged(NamedTuple):
    """Columns count from 0 and lines from 1. The last ones are included."""

    first_line: int
    last_line: int
    first_column: int
    last_column: int


def is_computed_on_opening(file: File) -> bool:
    """Whether the workbook's writer left its formulas to Excel. Refuses a kind that openpyxl would show as empty."""
    with blamed_on(file, "Excel"), zipfile.ZipFile(file.path) as archive, archive.open("xl/workbook.xml") as stream:
        workbook = stream.read(2**24)
    if b"purl.oclc.org/ooxml/spreadsheetml" in workbook:
        raise file.error("is a Strict Open XML workbook. In Excel, save it as an ordinary Excel Workbook, or as CSV.")
    return re.search(rb'fullCalcOnLoad="(1|true)"', workbook) is not None


def scan_worksheet(stream: IO[bytes], file: File, computed_on_opening: bool) -> list[Merged]:
    """Its merged cells. A formula without its result is refused, since it would be read as a gap or as 0."""
    merged: list[Merged] = []
    # Some writers store 0 for every result. A column with another result has been computed.
    zeros: dict[bytes, bytes | None] = {}
    for piece in _whole_rows(stream):
        for formula in _FORMULA.finditer(piece) if b"<f" in piece or b":f" in piece else ():
            place = _PLACE.search(formula["cell"])
            name, column = place.groups() if place else (b"of a formula", b"")
            is_text = b'Str"' in formula["cell"] or (b't="str"' in formula["cell"] and not computed_on_opening)
            if not formula["value"] and not (formula["result"] and is_text):
                raise _uncomputed(file, name)
            zeros[column] = zeros.get(column, name) if formula["value"] == b"0" else None
        for match in _MERGED.finditer(piece) if b"mergeCell" in piece else ():
            first_column, first_line, last_column, last_line = range_boundaries(match[1].decode())
            merged.append(Merged(first_line, last_line, first_column - 1, last_column - 1))
    if computed_on_opening and (first_zero := next(filter(None, zeros.values()), None)):
        raise _uncomputed(file, first_zero)
    return sorted(merged)


def _uncomputed(file: File, cell: bytes) -> Exception:
    return file.error(
        f"has formulas without their values, as in the cell {cell.decode()}. Open it in Excel, and save it again."
    )


def _whole_rows(stream: IO[bytes]) -> Iterator[bytes]:
    rest: list[bytes] = []
    while piece := stream.read(2**20):
        before, end, after = piece.rpartition(b"row>")
        if end:
            yield b"".join([*rest, before, end])
            rest = []
        rest.append(after)
    yield b"".join(rest)
