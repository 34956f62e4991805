"""A Parquet file as a table. Its numbers pass through their shortest exact text, so one code path reads all tables."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.readers.reading import File, blamed_on
from cpcscreen.storage.readers.tables.cells import Cells, Row
from cpcscreen.storage.readers.vocabulary import names_annotation

_CELLS_A_BATCH = 2**20


class ParquetTable:
    """The column names are line 1."""

    format = "Parquet"
    prefers_comma = False
    is_grid = True
    is_quoted = False

    def __init__(self, file: File, is_matrix: bool, needs_ids_first: bool) -> None:
        self.file = file
        with blamed_on(file, "Parquet"):
            schema, n_rows = pq.read_schema(file.path), pq.read_metadata(file.path).num_rows
            # pandas writes its index last, or only describes it if it is a range.
            index = (schema.pandas_metadata or {}).get("index_columns", [])
            names = schema.names  # made anew at each use
            self._order = sorted(range(len(schema)), key=lambda i: names[i] not in index)
            first = schema.field(self._order[0])
            range_name, self._range = _range_index(index, n_rows, is_matrix and not _is_number(first.type))
        if nested := next((field for field in schema if pa.types.is_nested(field.type)), None):
            raise file.error(f"has lists or records in its column {quoted(nested.name)}. Drop it, or make it text.")
        has_index = self._range is not None or any(isinstance(name, str) for name in index)
        is_id = names_annotation(first.name) or "id" in first.name.lower()
        if needs_ids_first and not has_index and _is_number(first.type) and not is_id:
            raise file.error(
                f"has no ids: its first column, {first.name!r}, holds numbers. Add a first column of ids as text."
            )
        self._names = ["" if names[i].startswith("__index_level_") else names[i] for i in self._order]
        self._names[:0] = [] if self._range is None else [range_name]

    def rows(self) -> Iterator[Row]:
        yield Row(1, list(self._names))
        for cells in self.body(2, len(self._names)):
            yield from (row for row in map(cells.row, range(len(cells.lines))) if row.n_filled)

    def body(self, first_line: int, width: int, end_marker: str | None = None) -> Iterator[Cells]:
        line, n_columns = 2, len(self._names)
        with (
            blamed_on(self.file, "Parquet"),
            pq.ParquetFile(self.file.path, buffer_size=2**14, pre_buffer=False) as parquet,
        ):
            for batch in parquet.iter_batches(max(_CELLS_A_BATCH // n_columns, 16)):
                columns = [batch.column(i) for i in self._order]
                if self._range is not None:
                    columns.insert(0, pa.array(self._range[line - 2 : line - 2 + len(batch)]))
                text = pa.concat_arrays([_as_text(column) for column in columns])
                by_rows = np.arange(len(text)).reshape(n_columns, -1).T.ravel()
                typed = np.tile([_is_number(column.type) for column in columns], len(batch))
                typed &= np.asarray(pc.binary_length(text))[by_rows] > 0
                skipped = max(first_line - line, 0)
                if skipped < len(batch):
                    kept = slice(skipped * n_columns, None)
                    yield Cells(text.take(by_rows[kept]), line + np.arange(skipped, len(batch)), typed[kept])
                line += len(batch)


def _range_index(index: list[Any], n_rows: int, has_other_ids: bool) -> tuple[str, range | None]:
    """The name and the values of a RangeIndex, unless it only numbers the rows."""
    if len(index) != 1 or not isinstance(described := index[0], dict):
        return "", None
    values = range(described["start"], described["stop"], described["step"])
    is_named = described.get("name") is not None
    if len(values) != n_rows or not (is_named or (values != range(n_rows) and not has_other_ids)):
        return "", None
    return str(described["name"]) if is_named else "", values


def _is_number(kind: pa.DataType) -> bool:
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    return bool(pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_decimal(kind))


def _as_text(column: pa.Array) -> pa.Array:
    # The shortest text of a float32 is that of another float64.
    column = column.cast(pa.float64()) if pa.types.is_floating(column.type) else column
    return column.cast(pa.string()).fill_null("")
