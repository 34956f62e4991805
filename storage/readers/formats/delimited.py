"""Delimited text as a table."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

import numpy as np
import pyarrow as pa

from cpcscreen.storage.read_options import DELIMITERS
from cpcscreen.storage.readers.decoding import text_pieces
from cpcscreen.storage.readers.formats.marked import ADAT_STARTS
from cpcscreen.storage.readers.formats.soft import SOFT_STARTS
from cpcscreen.storage.readers.reading import File, Reading
from cpcscreen.storage.readers.tables.cells import Cells, Row, in_batches, regular_rows

# Quotes that the bulk splitter can drop: around a whole cell that holds no separator, quote or line end.
_SIMPLE_QUOTES = r'(?<![^{0}\n])"[^{0}"\n]*"(?![^{0}\n])'

csv.field_size_limit(max(csv.field_size_limit(), 2**24))


class DelimitedTable:
    is_grid = False

    def __init__(self, file: File, reading: Reading, is_matrix: bool) -> None:
        self.file, self._reading = file, reading
        self._limit = "max_unpacked_bytes" if is_matrix else "max_sheet_bytes"
        head = self._head()
        self.is_quoted = all(line.startswith(('"', "#")) for line in head)
        self._is_geo = head[0].startswith(("!Series_", "^"))
        # Excel writes and obeys a first line such as "sep=;".
        declared = re.fullmatch('"?sep=(.)"?', head[0].strip("\n "))
        self._declares_delimiter = declared is not None
        given = reading.options.delimiter if is_matrix else None
        self._delimiter = DELIMITERS[given] if given else declared[1] if declared else _likeliest_delimiter(head)
        name = next((name for name, mark in DELIMITERS.items() if mark == self._delimiter), "other")
        self.format = f"{name}-separated text"
        self.prefers_comma = self._delimiter == ";"

    def rows(self) -> Iterator[Row]:
        pieces = text_pieces(self.file, self._reading, self._limit)
        rows = self._parse(chain.from_iterable(map(_lines, pieces)), 1)
        if self._declares_delimiter:
            next(rows, None)
        return rows

    def body(self, first_line: int, width: int, end_marker: str | None = None) -> Iterator[Cells]:
        line, pieces = first_line, _from_line(first_line, self._pieces_until(end_marker))
        attempts = self._reading.threads.in_order(
            lambda piece: (piece, _split_in_bulk(piece, self._delimiter, width)), pieces
        )
        for piece, cells in attempts:
            if cells is not None:
                yield Cells(cells.text, line + cells.lines)
                line += len(cells.lines)
                continue
            # An odd number of quotes may mean that a quoted cell goes on in the next piece.
            for _ in range(2):
                piece += next(attempts, [""])[0] if piece.count('"') % 2 else ""
            yield from in_batches(regular_rows(self._parse(_lines(piece), line), width, self.file))
            line += piece.count("\n")

    def _pieces_until(self, end_marker: str | None) -> Iterator[str]:
        ended = False
        # Reading on to the end lets a compressed file check itself.
        for piece in text_pieces(self.file, self._reading, self._limit):
            if not ended:
                before, marker, _ = piece.partition(end_marker) if end_marker else (piece, "", "")
                ended = bool(marker)
                yield before[: before.rfind("\n") + 1]
        if end_marker and not ended:
            raise self.file.error(f"is cut short: the line {end_marker} is missing. Download it again.")

    def _head(self) -> list[str]:
        lines: list[str] = []
        size = 0
        for piece in text_pieces(self.file, self._reading, self._limit):
            lines += [line for line in _lines(piece) if line.strip()]
            size += len(piece)
            if len(lines) >= 200 or (len(lines) >= 4 and size > 2**21):
                break
        if not lines:
            raise self.file.error("is empty.")
        return lines[:200]

    def _parse(self, lines: Iterable[str], first_line: int) -> Iterator[Row]:
        reader = _reader(map(_with_inner_quotes_doubled, lines) if self._is_geo else lines, self._delimiter)
        line = first_line
        try:
            for cells in reader:
                if reader.line_num > line - first_line + 1:
                    self._check_line_breaks(cells, line)
                if any(cell.strip() for cell in cells):
                    yield Row(line, cells)
                line = first_line + reader.line_num
        except csv.Error as error:
            raise self.file.error_at(line, f" cannot be read ({error}). Is a quote left open?") from None

    def _check_line_breaks(self, cells: list[str], line: int) -> None:
        """A quote left open swallows whole rows, which must not pass for one cell with line breaks."""
        for cell in cells:
            swallowed = cell.count(self._delimiter) >= len(cells) - 1 and self._delimiter != " "
            if "\n" in cell and (swallowed or cell.count("\n") > 20):
                raise self.file.error_at(line, " opens a quote that is not closed. Remove or close it.")


def _from_line(first_line: int, pieces: Iterable[str]) -> Iterator[str]:
    to_skip = first_line - 1
    for piece in pieces:
        if to_skip:
            *skipped, piece = piece.split("\n", to_skip)
            to_skip -= len(skipped)
        if piece:
            yield piece


def _lines(piece: str) -> Iterator[str]:
    # Not splitlines(), which also breaks at form feeds and the like.
    return (line + "\n" for line in piece.split("\n")[:-1])


def _with_inner_quotes_doubled(line: str) -> str:
    """GEO puts quotes around a value and leaves those in it as they are: "height: 5'11"."""
    if not line.startswith(("!", "#")) or '"' not in line:
        return line
    cells = line[:-1].split("\t")
    for position, cell in enumerate(cells):
        if len(cell) > 1 and cell[0] == cell[-1] == '"' and '"' in cell[1:-1].replace('""', ""):
            cells[position] = '"' + cell[1:-1].replace('"', '""') + '"'
    return "\t".join(cells) + "\n"


def _reader(lines: Iterable[str], delimiter: str) -> "csv._reader":  # type: ignore[name-defined,unused-ignore]
    if delimiter == " ":
        lines = (line.strip(" \n") + "\n" for line in lines)
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _likeliest_delimiter(head: list[str]) -> str:
    """The one that gives the most lines the same number of cells. DELIMITERS breaks ties."""
    if head[0].startswith(SOFT_STARTS) and not head[0].startswith(ADAT_STARTS):
        return "\t"
    if head[0].startswith(("!Series_", "#1.2", "#1.3", *ADAT_STARTS)) and any("\t" in line for line in head):
        return "\t"
    lines = [line for line in head if not line.startswith("#")] or head

    def agreement(delimiter: str) -> float:
        if not any(delimiter in line for line in lines):
            return 0
        # Under a header of semicolons and no commas, the commas are decimal marks, however regular they are.
        separated = [line for line in lines if ";" in line]
        if delimiter == "," and len(separated) > 0.8 * len(lines) and "," not in separated[0]:
            return 0
        try:
            widths = [len(next(_reader([line], delimiter))) for line in lines]
        except csv.Error:
            return 0
        width, count = max(Counter(widths).items(), key=lambda pair: (pair[0] > 1, pair[1], pair[0]))
        # R's header is one cell short.
        count += widths[0] == width - 1 > 1
        # Text cells hold spaces far more often than they hold tabs.
        return 0 if width == 1 else count * {"\t": 2, " ": 0.4, "|": 0.6}.get(delimiter, 1)

    return max(DELIMITERS.values(), key=agreement)


def _split_in_bulk(piece: str, delimiter: str, width: int) -> Cells | None:
    """Split lines without making a Python object of each cell. Lines count from 0. None if any is irregular."""
    if not delimiter.isascii() or not _only_simple_quotes(
        piece, re.compile(_SIMPLE_QUOTES.format(re.escape(delimiter)))
    ):
        return None
    data = piece.encode().replace(b'"', b"")
    codes = np.frombuffer(data, np.uint8)
    ends = np.flatnonzero((codes == ord(delimiter)) | (codes == ord("\n")))
    line_ends = np.flatnonzero(codes[ends] == ord("\n"))
    found = int(line_ends[0]) + 1
    if found < width or (np.diff(line_ends) != found).any():
        return None
    offsets = np.zeros(len(ends) + 1, np.int32)
    offsets[1:] = ends - np.arange(len(ends))
    sizes = np.diff(offsets).reshape(-1, found)
    # Rows that are empty but for their first cell may be comments, and spaces may be alignment.
    if sizes[:, width:].any() or not sizes[:, 1:].any(axis=1).all() or (delimiter == " " and not sizes.all()):
        return None
    if (codes[np.append(0, ends[line_ends[:-1]] + 1)] == ord("#")).any():
        return None
    text = data.translate(None, delimiter.encode() + b"\n")
    array = pa.StringArray.from_buffers(len(ends), pa.py_buffer(offsets), pa.py_buffer(text))
    return Cells(array, np.arange(len(line_ends)))


def _only_simple_quotes(piece: str, pattern: re.Pattern[str]) -> bool:
    position = piece.find('"')
    while position >= 0:
        match = pattern.match(piece, position)
        if match is None:
            return False
        position = piece.find('"', match.end())
    return True
