"""A worksheet of an Excel workbook as a table."""

import datetime
import re
import warnings
from collections.abc import Iterator
from contextlib import closing, contextmanager
from typing import Any

import openpyxl

from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.readers.formats.excel_xml import Merged, is_computed_on_opening, scan_worksheet
from cpcscreen.storage.readers.reading import File, Reading, blamed_on, cell_name
from cpcscreen.storage.readers.tables.cells import Cells, Row, Spanned, Typed, in_batches, regular_rows

# They are about styles and extensions, which are not read.
warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")


class ExcelTable:
    format = "Excel"
    prefers_comma = False
    is_grid = True
    is_quoted = False

    def __init__(self, file: File, worksheet: str | None, option: str, reading: Reading) -> None:
        """`option` is the one that names this table's worksheet."""
        self.file, self._reading = file, reading
        computed_on_opening = is_computed_on_opening(file)
        with self._workbook() as workbook:
            names = [sheet.title for sheet in workbook.worksheets if next(_rows(sheet), None)]
        if not names:
            raise file.error("is empty.")
        if worksheet not in names and (worksheet is not None or len(names) > 1):
            lacking = "" if worksheet is None else f", and none called {quoted(worksheet)}"
            raise file.error(f"has the worksheets {examples(names, 10)}{lacking}. Name one in `{option}`.")
        self._worksheet = worksheet or names[0]
        with self._workbook() as workbook, workbook[self._worksheet]._get_source() as stream:
            self._merged = scan_worksheet(stream, file, computed_on_opening)

    def rows(self) -> Iterator[Row]:
        with self._workbook() as workbook:
            yield from self._without_footnotes(_filled(_rows(workbook[self._worksheet]), self._merged))

    def body(self, first_line: int, width: int, end_marker: str | None = None) -> Iterator[Cells]:
        rows = (row for row in self.rows() if row.line >= first_line and row.cells[0] != end_marker)
        return in_batches(regular_rows(rows, width, self.file), has_types=True)

    def _without_footnotes(self, rows: Iterator[Row]) -> Iterator[Row]:
        """Those are lone cells at the end, under an empty row."""
        held, last_line = list[Row](), None
        for row in rows:
            if last_line is not None and row.n_filled == 1 and (held or row.line > last_line + 1):
                held.append(row)
                continue
            yield from held
            yield row
            held, last_line = [], row.line if last_line is not None or row.n_filled > 1 else None
        if held:
            first = held[0]
            self._reading.warn(
                f"In {quoted(self.file.name)}, what stands under the table was left out, from the cell "
                f"{cell_name(first.line, first.margin)}: {quoted(first.cells[first.margin])}."
            )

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


def _filled(rows: Iterator[Row], merged: list[Merged]) -> Iterator[Row]:
    """A merged cell holds its value in its first place only, and shows it in all."""
    waiting, shown = merged[::-1], list[tuple[Merged, str]]()
    for row in rows:
        while waiting and waiting[-1].first_line <= row.line:
            area = waiting.pop()
            if area.first_line == row.line and area.first_column < len(row.cells):
                shown.append((area, row.cells[area.first_column]))
        shown = [(area, text) for area, text in shown if area.last_line >= row.line and text.strip()]
        # A title or a heading stands alone in its row.
        for area, text in shown if shown and (row.n_filled > 1 or shown[0][0].first_line < row.line) else ():
            copy = text if isinstance(text, Typed) else Spanned(text)
            row.cells[area.first_column : area.last_column + 1] = [text] + [copy] * (
                area.last_column - area.first_column
            )
        yield row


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
    if isinstance(value, int | float):
        return Typed(value)
    return str(value).removesuffix(" 00:00:00") if isinstance(value, datetime.datetime) else str(value)
