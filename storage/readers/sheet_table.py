"""Small tables, read whole: sample sheets and feature annotations."""

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.readers.formats.geo import read_series
from cpcscreen.storage.readers.formats.soft import soft_sheet
from cpcscreen.storage.readers.reading import Reading, TextColumns
from cpcscreen.storage.readers.tables.cells import Table, regular_rows
from cpcscreen.storage.readers.tables.columns import column_names
from cpcscreen.storage.readers.tables.headers import find_head
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.vocabulary import names_samples


def read_columns(table: Table, reading: Reading) -> TextColumns:
    if (series := read_series(table)) is not None:
        return series[0]
    if (subsets := soft_sheet(table)) is not None:
        return subsets
    head = find_head(table, Numbers(table.file, reading.options, table.prefers_comma), reading, is_matrix=False)
    # QIIME 2 declares the columns' types in a row of their own.
    body = (row for row in table.rows() if row.line >= head.first_line and not row.cells[0].startswith("#q2:"))
    rows = [row.cells for row in regular_rows(body, len(head.names), table.file)]
    if not rows:
        raise table.file.error("has no rows of data under its header.")
    _require_header_in_place(head, rows)
    columns = zip(head.names, column_names(head.names), zip(*rows, strict=True), strict=True)
    return {name: list(cells) for given, name, cells in columns if given.strip() or any(map(str.strip, cells))}


def _require_header_in_place(head: Preview, rows: list[list[str]]) -> None:
    first = next(position for position, name in enumerate(head.names) if name.strip())
    has_ids_before = first > 0 and head.is_text(first - 1) and head.column(first - 1) != head.column(first)
    if has_ids_before and names_samples(head.names[first]) and not any(row[-1].strip() for row in rows):
        raise head.table.file.error(
            f"has no name over its first column, and nothing under {quoted(head.names[-1])}. "
            "Its header seems to stand one column too far to the right. If not, name the first column."
        )
