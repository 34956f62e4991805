"""Rows of a table as text, one by one for its head and in bulk for its body."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
import pyarrow as pa

from cpcscreen.storage.arrays import Bools, Ints
from cpcscreen.storage.errors import counted, quoted
from cpcscreen.storage.readers.reading import File, cell_name
from cpcscreen.storage.readers.vocabulary import is_prose

_CELLS_A_BATCH = 200_000


class Typed(str):
    """A number that its file holds as a number. No decimal mark applies to it."""


class Spanned(str):
    """The text of a merged cell, in a further column that it covers."""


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
    def margin(self) -> int:
        """The number of empty cells before the first that is not."""
        return next((i for i, cell in enumerate(self.cells) if cell.strip()), 0)

    @property
    def extent(self) -> int:
        """The number of cells up to the last that is not empty."""
        return next((i for i in range(len(self.cells), 0, -1) if self.cells[i - 1].strip()), 0)


@dataclass
class Cells:
    """Rows of equal length, laid end to end."""

    text: pa.Array
    lines: Ints
    # Which cells are `Typed`.
    typed: Bools | None = None

    @property
    def width(self) -> int:
        return len(self.text) // len(self.lines)

    def column(self, position: int) -> list[str]:
        return self._take(np.arange(position, len(self.text), self.width))

    def row(self, position: int) -> Row:
        return Row(int(self.lines[position]), self._take(position * self.width + np.arange(self.width)))

    def at(self, positions: Ints) -> "Cells":
        """Some columns, which must be in order."""
        wanted = np.zeros((len(self.lines), self.width), bool)
        wanted[:, positions] = True
        typed = None if self.typed is None else self.typed[wanted.ravel()]
        return Cells(self.text.filter(wanted.ravel()), self.lines, typed)

    def _take(self, places: Ints) -> list[str]:
        cells: list[str] = self.text.take(places).to_pylist()
        if self.typed is None:
            return cells
        return [Typed(cell) if is_typed else cell for cell, is_typed in zip(cells, self.typed[places], strict=True)]


class Table(Protocol):
    file: File
    format: str
    # Whether a comma is the likelier decimal mark.
    prefers_comma: bool
    # Whether each cell has a place of its own, so that a row cannot be short of one.
    is_grid: bool
    # Whether every line begins with a quote.
    is_quoted: bool

    def rows(self) -> Iterator[Row]:
        """Every row that is not empty."""

    def body(self, first_line: int, width: int, end_marker: str | None = None) -> Iterator[Cells]:
        """The rows from a line on, each of `width` cells or more, of which the further ones are empty."""


def regular_rows(rows: Iterable[Row], width: int, file: File) -> Iterator[Row]:
    """Rows of exactly `width` cells, without the comments. A ragged row is an error."""
    for row in rows:
        if row.is_comment and (len(row.cells) < width or row.n_filled == 1 or row.extent > width):
            continue
        # A heading or a footnote. A single word may be all that is left of a row in a file that was cut short.
        if len(row.cells) == 1 and " " in row.cells[0].strip() and is_prose(row.cells[0]):
            row = Row(row.line, row.cells + [""] * (width - 1))
        if len(row.cells) < width or row.extent > width:
            found = len(row.cells) if len(row.cells) < width else row.extent
            cure = "Complete or remove the row" if found < width else unnamed_cell(row, found - 1)
            raise file.error_at(
                row.line,
                f" (starting {quoted(row.cells[0])}) has {counted(found, 'cell')} where {width} are expected. "
                f"{cure}. In text, put quotes around any cell that holds the separator.",
            )
        yield Row(row.line, row.cells[:width])


def unnamed_cell(row: Row, position: int) -> str:
    return (
        f"The cell {cell_name(row.line, position)}, {quoted(row.cells[position])}, is in column {position + 1}, "
        "which has no name in the header. Remove the cell, or give each column its name"
    )


def in_batches(rows: Iterable[Row], has_types: bool = False) -> Iterator[Cells]:
    text: list[str] = []
    lines: list[int] = []

    def batch() -> Cells:
        typed = np.array([isinstance(cell, Typed) for cell in text]) if has_types else None
        return Cells(pa.array(text, pa.string()), np.array(lines), typed)

    for row in rows:
        text += row.cells
        lines.append(row.line)
        if len(text) >= _CELLS_A_BATCH:
            yield batch()
            text, lines = [], []
    if lines:
        yield batch()
