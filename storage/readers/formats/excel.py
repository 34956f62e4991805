"""A worksheet of an Excel workbook as a table."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from functools import partial
from typing import Any

import openpyxl

from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.readers.reading import File, blamed_on
from cpcscreen.storage.readers.tables.cells import Cells, Row, in_batches, regular_rows

# They are about styles and extensions, which are not read.
warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")

_UNCOMPUTED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f>[^<]*</f>(<v ?/>|<v></v>)?</c>')


class ExcelTable:
    format = "Excel"
    prefers_comma = False

    def __init__(self, file: File, worksheet: str | None, option: str) -> None:
        """`option` is the one that names this table's worksheet."""
        self.file = file
        with self._workbook() as workbook:
            names = [sheet.title for sheet in workbook.worksheets if next(_rows(sheet), None)]
        if not names:
            raise file.error("is empty.")
        if worksheet not in names and (worksheet is not None or len(names) > 1):
            lacking = "" if worksheet is None else f", and none called {quoted(worksheet)}"
            raise file.error(f"has the worksheets {examples(names, 10)}{lacking}. Name one in `{option}`.")
        self._worksheet = worksheet or names[0]
        self._require_computed_formulas()

    def rows(self) -> Iterator[Row]:
        with self._workbook() as workbook:
            yield from _rows(workbook[self._worksheet])

    def body(self, first_line: int, width: int, end_marker: str | None = None) -> Iterator[Cells]:
        rows = (row for row in self.rows() if row.line >= first_line and row.cells[0] != end_marker)
        return in_batches(regular_rows(rows, width, self.file))

    def _require_computed_formulas(self) -> None:
        """Some programs write formulas without their values, which would be read as missing."""
        with self._workbook() as workbook, workbook[self._worksheet]._get_source() as stream:
            if any(_UNCOMPUTED.search(piece) for piece in iter(partial(stream.read, 2**20), b"")):
                raise self.file.error("has formulas without their values. Open it in Excel, and save it again.")

    @contextmanager
    def _workbook(self) -> Iterator[Any]:
        # Given a path, openpyxl goes by its ending, which an upload lacks.
        with (
            blamed_on(self.file, "Excel"),
            self.file.path.open("rb") as stream,
            closing(openpyxl.load_workbook(stream, read_only=True, data_only=True)) as workbook,
        ):
            yield workbook


def _rows(sheet: Any) -> Iterator[Row]:
    # Some writers declare too small a size, which would silently cut the table.
    sheet.reset_dimensions()
    width = 0
    for line, cells in enumerate(sheet.iter_rows(), 1):
        text = [_as_text(cell) for cell in cells]
        if any(cell.strip() for cell in text):
            width = max(width, len(text))
            yield Row(line, text + [""] * (width - len(text)))


def _as_text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, bool):
        return str(value).upper()
    if isinstance(value, int | float) and float(value).is_integer() and abs(value) < 1e15:
        # An id such as 01005 is often a number that is shown with leading zeros.
        digits = len(cell.number_format) if re.fullmatch("00+", cell.number_format or "") else 0
        return f"{int(value):0{digits}d}"
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else str(value)
