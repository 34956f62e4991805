"""Small tables, read whole: sample sheets and feature annotations."""

from cpcscreen.storage.readers.formats.geo import read_series
from cpcscreen.storage.readers.reading import Reading, TextColumns
from cpcscreen.storage.readers.tables.cells import Table, regular_rows
from cpcscreen.storage.readers.tables.columns import column_names
from cpcscreen.storage.readers.tables.headers import find_head
from cpcscreen.storage.readers.tables.numbers import Numbers


def read_columns(table: Table, numbers: Numbers, reading: Reading) -> TextColumns:
    if (series := read_series(table)) is not None:
        return series[0]
    head = find_head(table, numbers, reading)
    body = (row for row in table.rows() if row.line >= head.rows[0].line)
    rows = [row.cells for row in regular_rows(body, len(head.names), table.file)]
    if not rows:
        raise table.file.error("has no rows of data under its header.")
    return dict(zip(column_names(head.names), map(list, zip(*rows, strict=True)), strict=True))
