"""Finding a table's header among titles and comments."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.readers.reading import Reading
from cpcscreen.storage.readers.tables.cells import Row, Table
from cpcscreen.storage.readers.tables.numbers import Numbers

_HEAD_ROWS = 200
_HEAD_CELLS = 300_000


@dataclass
class Head:
    """The names of the columns, and the first rows under them."""

    names: list[str]
    rows: list[Row]


def first_rows(rows: Iterator[Row]) -> list[Row]:
    head, n_cells, n_rows = [], 0, 0
    for row in rows:
        head.append(row)
        n_cells += len(row.cells)
        n_rows += not row.is_comment
        if n_rows >= _HEAD_ROWS or (n_cells > _HEAD_CELLS and n_rows >= 4):
            break
    return head


def find_head(table: Table, numbers: Numbers, reading: Reading) -> Head:
    rows = first_rows(table.rows())
    plain = [row for row in rows if not row.is_comment]
    if len(plain) < 2 and not (plain and len(rows) > 1):
        raise table.file.error("has no rows of data under a header.")
    extent = max(Counter(row.extent for row in plain).items(), key=lambda pair: (pair[0] > 1, pair[1], pair[0]))[0]
    if extent == 1:
        raise table.file.error("has only one column. If it should have more, set `delimiter`.")
    header = next(
        (row for row in plain if row.n_filled >= min(max(0.6 * extent, 2), extent - 1) and not _is_title(row, plain)),
        plain[0],
    )
    above = [row for row in rows if row.line < header.line]
    if above and _is_commented_header(above, header, numbers):
        header = above.pop()
        header.cells[0] = header.cells[0].lstrip("# ")
    below = [row for row in rows if row.line > header.line]
    if not below:
        raise table.file.error("has no rows of data under its header.")
    if titles := [row for row in above if not row.is_comment]:
        reading.warn(
            f"In {quoted(table.file.name)}, line {header.line} was taken as the header, "
            f"and what stands above it as a title: {quoted(' '.join(titles[0].cells).strip())}."
        )
    return Head(_column_names(header, below), below)


def _is_title(row: Row, rows: list[Row]) -> bool:
    """A lone cell is a header only in R's short form, above one column of values."""
    following = next((other for other in rows if other.line > row.line), None)
    return row.n_filled == 1 and row.extent == 1 and not (
        len(row.cells) == 1 and following is not None and following.extent == 2
        and following.cells[1].strip()[:1] in tuple("+-.0123456789")
    )  # fmt: skip


def _is_commented_header(above: list[Row], first: Row, numbers: Numbers) -> bool:
    """As in `#gene s1 s2`. cBioPortal has several such lines, and then a header of its own."""
    wide = [row for row in above if row.is_comment and row.n_filled >= max(first.extent - 1, 2)]
    has_values = any(numbers.could_be_number(cell) for cell in first.cells[1:100])
    return wide == above[-1:] and above[-1].extent == first.extent and has_values


def _column_names(header: Row, below: list[Row]) -> list[str]:
    names = header.cells[: header.extent]
    data = [row for row in below if not row.is_comment] or below
    # R's write.table gives no name to the column of row names.
    longer = sum(len(row.cells) == len(header.cells) + 1 for row in data)
    if 2 * longer > len(data) and any(row.extent == len(names) + 1 for row in data) and names[0].strip():
        return ["", *names]
    return names
