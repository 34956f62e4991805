"""A Parquet file as a table. Its numbers pass through their shortest exact text, so one code path reads all tables."""

from collections.abc import Iterator

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cpcscreen.storage.readers.reading import File, blamed_on
from cpcscreen.storage.readers.tables.cells import Cells, Row
from cpcscreen.storage.readers.tables.layout import has_annotation_name

_CELLS_A_BATCH = 2**20


class ParquetTable:
    """The column names are line 1."""

    format = "Parquet"
    prefers_comma = False

    def __init__(self, file: File, is_matrix: bool) -> None:
        self.file = file
        with blamed_on(file, "Parquet"):
            schema = pq.read_schema(file.path)
            # pandas writes its index last.
            index = [name for name in (schema.pandas_metadata or {}).get("index_columns", []) if isinstance(name, str)]
            self._order = sorted(range(len(schema)), key=lambda i: schema.names[i] not in index)
            first = schema.field(self._order[0])
        is_numeric = pa.types.is_floating(first.type) or pa.types.is_integer(first.type)
        if (
            is_matrix
            and not index
            and is_numeric
            and not (has_annotation_name(first.name) or "id" in first.name.lower())
        ):
            raise file.error(
                f"has no ids: its first column, {first.name!r}, holds numbers. Add a first column of ids as text."
            )
        self._names = ["" if schema.names[i].startswith("__index_level_") else schema.names[i] for i in self._order]

    def rows(self) -> Iterator[Row]:
        yield Row(1, list(self._names))
        for cells in self.body(2, len(self._names)):
            for position, line in enumerate(cells.lines):
                row = Row(int(line), cells.text[position * cells.width : (position + 1) * cells.width].to_pylist())
                if row.n_filled:
                    yield row

    def body(self, first_line: int, width: int, end_marker: str | None = None) -> Iterator[Cells]:
        line, n_columns = 2, len(self._order)
        with (
            blamed_on(self.file, "Parquet"),
            pq.ParquetFile(self.file.path, buffer_size=2**14, pre_buffer=False) as parquet,
        ):
            for batch in parquet.iter_batches(max(_CELLS_A_BATCH // n_columns, 16)):
                text = pa.concat_arrays([_as_text(batch.column(i)) for i in self._order])
                by_rows = np.arange(len(text)).reshape(n_columns, -1).T.ravel()
                yield Cells(text.take(by_rows), line + np.arange(len(batch)))
                line += len(batch)


def _as_text(column: pa.Array) -> pa.Array:
    # The shortest text of a float32 is that of another float64.
    column = column.cast(pa.float64()) if pa.types.is_floating(column.type) else column
    return column.cast(pa.string()).fill_null("")
