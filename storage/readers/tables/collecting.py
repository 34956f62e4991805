"""Putting a table's rows into the spools, whichever way round it lies."""

from itertools import compress

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.errors import counted, examples, quoted
from cpcscreen.storage.pipelines import BED
from cpcscreen.storage.readers.reading import File, Found, Reading
from cpcscreen.storage.readers.tables.cells import Cells
from cpcscreen.storage.readers.tables.columns import column_names, typed_columns
from cpcscreen.storage.readers.tables.leaving_out import LeavingOut
from cpcscreen.storage.readers.tables.numbers import Numbers

# Small tiles would make a transposed matrix slow to read back.
_TILE_BYTES = 2**24


class Collector:
    def __init__(self, file: File, leaving_out: LeavingOut, reading: Reading) -> None:
        layout = leaving_out.layout
        self._file, self._layout, self._leaving_out, self._reading = file, layout, leaving_out, reading
        self._by_feature = layout.orientation == "features-in-rows"
        self._described_by = column_names(layout.names[i] for i in layout.descriptive)
        self._pending: list[Array] = []
        self.n_rows = self.n_rows_read = 0
        self._check_size()
        across = [layout.names[i] for i in layout.values]
        if self._by_feature:
            self._sample_ids, self._sheet = across, layout.labels
        else:
            self._sample_ids, self._sheet = [], {name: [] for name in self._described_by}
            labels = {name: [cell.strip() for cell in cells] for name, cells in layout.labels.items()}
            reading.features.add(across, labels)

    def add(self, cells: Cells, values: Array) -> None:
        layout, ids = self._layout, cells.column(self._layout.id_position)
        if layout.id_suffix is not None:
            ids = [
                f"{one.strip()}_{part.strip()}" for one, part in zip(ids, cells.column(layout.id_suffix), strict=True)
            ]
        described = {name: cells.column(i) for name, i in zip(self._described_by, layout.descriptive, strict=True)}
        self.n_rows_read += len(ids)
        if not (is_kept := self._leaving_out.rows_kept(cells, ids, described, values)).all():
            ids, values = list(compress(ids, is_kept)), values[is_kept]
            described = {name: list(compress(column, is_kept)) for name, column in described.items()}
        first_row = self.n_rows
        self.n_rows += len(ids)
        self._check_size()
        if self._by_feature:
            self._reading.features.add(ids, {name: [cell.strip() for cell in described[name]] for name in described})
            self._reading.values.add_tile(values, first_row, 0)
            return
        self._sample_ids += ids
        for name, column in described.items():
            code = layout.pipeline.missing_codes.get(name)
            self._sheet[name] += ["" if cell == code else cell for cell in column]
        self._pending.append(values)
        if sum(part.nbytes for part in self._pending) >= _TILE_BYTES:
            self._flush()

    def finish(self, numbers: Numbers) -> Found:
        self._flush()
        layout, reading = self._layout, self._reading
        if self._by_feature and not reading.sheets and not layout.labels and layout.pipeline is not BED:
            if reading.options.orientation is None and len(layout.values) > self.n_rows > 0:
                reading.warn(
                    f"{quoted(self._file.name)} was read as {counted(self.n_rows, 'feature')} in rows and "
                    f"{counted(len(layout.values), 'sample')} in columns. If it is the other way round, "
                    "set `orientation`."
                )
        elif self._sheet and not self._by_feature:
            reading.warn(f"The matrix's columns {examples(self._sheet)} became columns of the sample sheet.")
        self._leaving_out.warn()
        return Found(layout.format, layout.orientation, self._sample_ids, typed_columns(self._sheet, numbers, reading))

    def _flush(self) -> None:
        if self._pending:
            rows = np.concatenate(self._pending)
            self._pending = []
            self._reading.values.add_tile(rows.T, 0, self.n_rows - len(rows))

    def _check_size(self) -> None:
        shape = self.n_rows, len(self._layout.values)
        n_features, n_samples = shape if self._by_feature else shape[::-1]
        self._reading.limits.check_shape(n_features, n_samples, quoted(self._file.name))
