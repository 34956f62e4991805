"""Names and types for the columns of a small table."""

from collections.abc import Iterable

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.readers.reading import Reading, SmallTable, TextColumns
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.sheet import Sheet
from cpcscreen.storage.stores.feature_spool import numbered
from cpcscreen.storage.stores.zarr_io import TEXT


def column_names(names: Iterable[str]) -> list[str]:
    return numbered([name.strip() or f"(column {position})" for position, name in enumerate(names, 1)])


def typed_sheet(table: SmallTable, reading: Reading) -> Sheet:
    numbers, name = Numbers(table.file, reading.options, table.prefers_comma), quoted(table.file.name)
    if numbers.drop_foreign_mark(cell for cells in table.columns.values() for cell in cells):
        reading.warn(f"{name} plainly has another decimal mark than `decimal` says, and was read with its own.")
    sheet = typed_columns(table.columns, numbers)
    if lost := [column for column, cells in table.columns.items() if any(map(numbers.is_missing_number, cells))]:
        reading.warn(
            f"`missing_values` also made numbers missing in {name}, in the columns {examples(lost, 10)}. "
            "To spare the sheet, use `matrix_missing_values`."
        )
    return sheet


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
