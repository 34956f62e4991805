"""Small tables, read whole: sample sheets and feature annotations."""

from collections.abc import Iterable

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.feature_spool import numbered
from cpcscreen.storage.readers.cells import Table, regular_rows
from cpcscreen.storage.readers.geo import read_series
from cpcscreen.storage.readers.headers import find_head
from cpcscreen.storage.readers.numbers import Numbers
from cpcscreen.storage.readers.reading import Reading, TextColumns
from cpcscreen.storage.sheet import Sheet
from cpcscreen.storage.zarr_io import TEXT


def column_names(names: Iterable[str]) -> list[str]:
    return numbered([name.strip() or f"(column {position})" for position, name in enumerate(names, 1)])


def read_columns(table: Table, numbers: Numbers, reading: Reading) -> TextColumns:
    if (series := read_series(table)) is not None:
        return series[0]
    head = find_head(table, numbers, reading)
    body = (row for row in table.rows() if row.line >= head.rows[0].line)
    rows = [row.cells for row in regular_rows(body, len(head.names), table.file)]
    if not rows:
        raise table.file.error("has no rows of data under its header.")
    return dict(zip(column_names(head.names), map(list, zip(*rows, strict=True)), strict=True))


def typed_columns(columns: TextColumns, numbers: Numbers) -> Sheet:
    """Numbers where every cell is one or is missing, and text otherwise."""
    numeric = {name for name, cells in columns.items() if not any(map(numbers.is_word, set(cells)))}
    numbers.learn_mark(cell for name in columns if name in numeric for cell in columns[name])
    return {name: _typed(cells, name in numeric, numbers) for name, cells in columns.items()}


def _typed(cells: list[str], numeric: bool, numbers: Numbers) -> Array:
    if numeric and any(map(numbers.could_be_number, cells)):
        values = [numbers.one(cell) for cell in cells]
        if None not in values:
            return np.array(values, np.float64)
    return np.array(["" if numbers.is_missing(cell) else cell.strip() for cell in cells], TEXT)
