"""Names and types for the columns of a small table."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.read_options import ReadOptions, as_numbers
from cpcscreen.storage.readers.reading import File, Reading, SmallTable, TextColumns
from cpcscreen.storage.readers.tables.cells import Typed
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.sheet import AS_WRITTEN, MissingWords, Sheet, as_label, is_missing, is_missing_code, is_text
from cpcscreen.storage.stores.feature_spool import numbered
from cpcscreen.storage.stores.zarr_io import TEXT

_MOST_NUMBERED_GROUPS = 20


def column_names(names: Iterable[str]) -> list[str]:
    return numbered([name.strip() or f"(column {position})" for position, name in enumerate(names, 1)])


def typed_sheet(table: SmallTable, reading: Reading) -> Sheet:
    numbers, name = Numbers(table.file, reading.options, table.prefers_comma), quoted(table.file.name)
    if numbers.drop_foreign_mark(cell for cells in table.columns.values() for cell in cells):
        reading.warn(f"{name} plainly has another decimal mark than `decimal` says, and was read with its own.")
    sheet = typed_columns(table.columns, numbers, reading)
    if reading.options.decimal:  # it settles those in doubt, even where other columns have another mark
        in_doubt = {column: cells for column, cells in table.columns.items() if numbers.may_be_thousands(cells)}
        sheet |= typed_columns(in_doubt, Numbers(table.file, reading.options), reading)
    # A code such as -9 is meant for the sheet, and a 0 seldom is.
    plain = [number for number in as_numbers(reading.options.missing_values) if not is_missing_code(number)]
    lost = [
        column for column in table.columns if set(plain) & set(as_numbers([*reading.missing_words.get(column, ())]))
    ]
    if lost:
        reading.warn(
            f"`missing_values` also made numbers missing in {name}, in the columns {examples(lost, 10)}. "
            "To spare the sheet, use `matrix_missing_values`."
        )
    return sheet


def typed_columns(columns: TextColumns, numbers: Numbers, reading: Reading) -> Sheet:
    """Numbers where every cell is one or is missing, and text otherwise."""
    distinct = {name: set(cells) for name, cells in columns.items()}
    numeric = {name for name, cells in distinct.items() if not any(map(numbers.is_word, cells))}
    # They stay text, so that only a job that uses them is refused.
    numeric -= {name for name in numeric if numbers.may_be_thousands(distinct[name])}
    numbers.learn_mark(cell for name in columns if name in numeric for cell in columns[name])
    sheet: Sheet = {}
    for name, cells in columns.items():
        column = sheet[name] = _typed(cells, name in numeric, numbers)
        words = sorted({cells[row].strip() for row in np.flatnonzero(is_missing(column))} - {""})
        if words:
            reading.missing_words.setdefault(name, {}).update(
                {word: numbers.is_declared_missing(word) for word in words}
            )
        if not is_text(column) and _merges_labels(cells, column):
            sheet[name + AS_WRITTEN] = np.where(np.isnan(column), "", np.array([cell.strip() for cell in cells], TEXT))
    return sheet


def _merges_labels(cells: list[str], column: Array) -> bool:
    """As 1.1 and 1.10 do, or ids too long for a number. 1 and 1.0 are hardly two labels."""
    pairs = {(cell.strip(), value) for cell, value in zip(cells, column.tolist(), strict=True)}
    values = [value for _, value in pairs if np.isfinite(value) and (value % 1 or abs(value) > 2**53)]
    return len(set(values)) < len(values)


def with_declared_gaps(
    sheet: Mapping[str, Any], options: ReadOptions, missing_words: MissingWords
) -> Mapping[str, Any]:
    """For a sheet that came with its types, as AnnData's does. Only what the user names is missing there."""
    if not options.missing_values + options.sheet_missing_values:
        return sheet
    numbers, changed = Numbers(File(Path(), "the sheet"), options.model_copy(update={"decimal": "point"})), dict(sheet)
    for name, stored in sheet.items():
        cells = ["" if cell != cell else cell if isinstance(cell, str) else Typed(cell) for cell in stored[:].tolist()]
        if words := sorted(filter(numbers.is_declared_missing, set(cells) - {""})):
            left = ["" if cell in words else cell for cell in cells]
            changed[name] = _typed_as_given(left, is_text(stored[:]))
            shown = [as_label(float(word)) if isinstance(word, Typed) else word for word in words]
            missing_words[name] = missing_words.get(name, {}) | dict.fromkeys(shown, True)
    return changed


def _typed_as_given(cells: list[str], was_text: bool) -> Array:
    """Text stays so, unless only the words made it so: numbered clusters are still groups."""
    column = np.array(cells, TEXT)
    filled = set(cells) - {""}
    if was_text and not (len(filled) > _MOST_NUMBERED_GROUPS and len(as_numbers(list(filled))) == len(filled)):
        return column
    return np.array([float(cell.replace(",", ".")) if cell else np.nan for cell in cells])


def _typed(cells: list[str], numeric: bool, numbers: Numbers) -> Array:
    if numeric and any(map(numbers.could_be_number, cells)):
        values = [numbers.one(cell) for cell in cells]
        if None not in values:
            return np.array(values, np.float64)
    return np.array(["" if numbers.is_missing(cell) else cell.strip() for cell in cells], TEXT)
