"""Names and types for the columns of a small table."""

from collections.abc import Iterable

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.readers.reading import TextColumns
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.sheet import Sheet
from cpcscreen.storage.stores.feature_spool import numbered
from cpcscreen.storage.stores.zarr_io import TEXT


def column_names(names: Iterable[str]) -> list[str]:
    return numbered([name.strip() or f"(column {position})" for position, name in enumerate(names, 1)])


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
