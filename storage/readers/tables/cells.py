"""Rows of a table as text, one by one for its head and in bulk for its body."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from cpcscreen.storage.arrays import Ints
from cpcscreen.storage.errors import counted, quoted
from cpcscreen.storage.readers.reading import File

_CELLS_A_BATCH = 200_000


class Row(NamedTuple):
    line: int
    cells: list[str]

    @property
    def is_comment(self) -> bool:
        return self.cells[0].lstrip().startswith("#")

    @property
    def n_filled(self) -> int:
        return sum(1 for cell in self.cells if cell.strip())

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1].strip()), 0)


@dataclass
class Cells:
    """Rows of equal length, laid end to end."""

    text: pa.Array
    lines: Ints

    @property
    def width(self) -> int:
        return len(self.text) // len(self.lines)

    def column(self, position: int) -> list[str]:
        return list(self.text.take(np.arange(position, len(self.text), self.width)).to_pylist())


class Table(Protocol):
    file: File
    format: str
    # Whether a comma is the likelier decimal mark.
    prefers_comma: bool

    def rows(self) -> Iterator[Row]:
        """Every row that is not empty."""

    def body(self, first_line: int, width: int, end_marker: str | None = None) -> Iterator[Cells]:
        """The rows from a line on, each of `width` cells or more, of which the further ones are empty."""


def regular_rows(rows: Iterable[Row], width: int, file: File) -> Iterator[Row]:
    """Rows of exactly `width` cells, without the comments. A ragged row is an error."""
    for row in rows:
        if row.is_comment and (len(row.cells) < width or row.n_filled == 1 or row.extent > width):
            continue
        if len(row.cells) < width or row.extent > width:
            found = len(row.cells) if len(row.cells) < width else row.extent
            raise file.error_at(
                row.line,
                f" (starting {quoted(row.cells[0])}) has {counted(found, 'cell')} where {width} are expected. "
                "Complete or remove the row, and put quotes around any cell that holds the separator.",
            )
        yield Row(row.line, row.cells[:width])


def in_batches(rows: Iterable[Row]) -> Iterator[Cells]:
    text: list[str] = []
    lines: list[int] = []
    for row in rows:
        text += row.cells
        lines.append(row.line)
        if len(text) >= _CELLS_A_BATCH:
            yield Cells(pa.array(text, pa.string()), np.array(lines))
            text, lines = [], []
    if lines:
        yield Cells(pa.array(text, pa.string()), np.array(lines))
