"""Small tables, read whole: sample sheets and feature annotations."""

from itertools import takewhile

from cpcscreen.storage.errors import counted, quoted
from cpcscreen.storage.readers.formats.geo import read_series
from cpcscreen.storage.readers.formats.soft import soft_sheet
from cpcscreen.storage.readers.reading import Reading, TextColumns
from cpcscreen.storage.readers.tables.cells import Row, Table, regular_rows
from cpcscreen.storage.readers.tables.columns import column_names
from cpcscreen.storage.readers.tables.headers import find_head
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.vocabulary import is_prose, names_samples


def read_columns(table: Table, reading: Reading, line: int | None) -> TextColumns:
    if (series := read_series(table)) is not None:
        return series[0]
    if (subsets := soft_sheet(table)) is not None:
        return subsets
    head = find_head(
        table, Numbers(table.file, reading.options, table.prefers_comma), reading, is_matrix=False, line=line
    )
    # QIIME 2 declares the columns' types in a row of their own.
    body = (row for row in table.rows() if row.line >= head.first_line and not row.cells[0].startswith("#q2:"))
    rows = [row.cells for row in regular_rows(_completed(list(body), head, reading), len(head.names), table.file)]
    if not rows:
        raise table.file.error("has no rows of data under its header.")
    _require_header_in_place(head, rows)
    columns = zip(head.names, column_names(head.names), zip(*rows, strict=True), strict=True)
    return {name: list(cells) for given, name, cells in columns if given.strip() or any(map(str.strip, cells))}


def _completed(rows: list[Row], head: Preview, reading: Reading) -> list[Row]:
    """Without footnotes, and with the empty last cells that some programs leave off."""
    name, width = quoted(head.table.file.name), len(head.names)
    notes = list(takewhile(lambda row: row.n_filled == 1 and _is_note(row.cells[0]), reversed(rows)))
    if notes := [row for row in notes if len(notes) < len(rows) and not _is_note(rows[0].cells[0])]:
        reading.warn(f"In {name}, what stands under the table was left out: {quoted(notes[-1].cells[0])}.")
        rows = rows[: -len(notes)]
    short = [row for row in rows if 1 < len(row.cells) < width and not row.is_comment]
    # A program that leaves them off leaves them all off. Otherwise a cell may be lacking anywhere in the row.
    is_trimmed = head.table.format != "space-separated text" and all(row.cells[-1].strip() for row in rows)
    if not short or not is_trimmed or not _fit_their_columns(short, head):
        return rows
    reading.warn(
        f"In {name}, {counted(len(short), 'row')} from line {short[0].line} on end early. Their last cells were taken "
        "as empty. If a cell is lacking earlier in a row, put it in."
    )
    lines = {row.line for row in short}
    return [Row(row.line, row.cells + [""] * (width - len(row.cells))) if row.line in lines else row for row in rows]


def _is_note(cell: str) -> bool:
    return is_prose(cell) and len(cell.split()) > 1


def _fit_their_columns(short: list[Row], head: Preview) -> bool:
    for position in range(1, len(head.names) - 1) if head.rows else ():
        cells = [row.cells[position] for row in short if position < len(row.cells)]
        is_odd = head.numbers.could_be_number if head.is_text(position) else head.numbers.is_word
        if any(map(is_odd, cells)) and not any(map(is_odd, head.column(position))):
            return False
    return True


def _require_header_in_place(head: Preview, rows: list[list[str]]) -> None:
    first = next(position for position, name in enumerate(head.names) if name.strip())
    has_ids_before = first > 0 and head.is_text(first - 1) and head.column(first - 1) != head.column(first)
    if has_ids_before and names_samples(head.names[first]) and not any(row[-1].strip() for row in rows):
        raise head.table.file.error(
            f"has no name over its first column, and nothing under {quoted(head.names[-1])}. "
            "Its header seems to stand one column too far to the right. If not, name the first column."
        )
