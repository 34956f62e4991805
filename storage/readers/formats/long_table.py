"""A long table: one row for each sample and feature."""

from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from cpcscreen.storage.arrays import Ints
from cpcscreen.storage.errors import counted, examples, quoted
from cpcscreen.storage.readers.reading import Found, Reading, TextColumns
from cpcscreen.storage.readers.tables.cells import Cells
from cpcscreen.storage.readers.tables.columns import column_names, typed_columns
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.tables.values import values_of

LAID_OUT_BY_HAND = ("orientation", "feature_id_column", "sample_columns", "annotation_columns", "sheet_columns")


class _Axis:
    """The samples or the features in the order of their first rows, and the columns that have one value for each."""

    def __init__(self, position: int, others: list[int]) -> None:
        self._position = position
        self.ids: dict[str, int] = {}
        self.described: dict[int, dict[int, str]] = {other: {} for other in others}

    def add(self, cells: Cells) -> Ints:
        encoded = pc.utf8_trim_whitespace(cells.at(np.array([self._position])).text).dictionary_encode()
        known = [self.ids.setdefault(name, len(self.ids)) for name in encoded.dictionary.to_pylist()]
        places: Ints = np.array(known, np.int64)[encoded.indices.to_numpy()]
        for other, seen in list(self.described.items()):
            pairs = set(zip(places.tolist(), cells.column(other), strict=True))
            if any(seen.setdefault(place, cell) != cell for place, cell in pairs):
                del self.described[other]
        return places

    def columns(self, names: list[str]) -> TextColumns:
        return {names[other]: [seen[k] for k in range(len(self.ids))] for other, seen in self.described.items()}


def read_long_table(preview: Preview, long_columns: Sequence[str], reading: Reading) -> Found:
    file, names, options = preview.table.file, column_names(preview.names), reading.options
    options.refuse(LAID_OUT_BY_HAND, "`long_columns` says where everything is.")
    sample, feature, value = (preview.position_of(name, "long_columns") for name in long_columns)
    others = [i for i, name in enumerate(preview.names) if name.strip() and i not in (sample, feature, value)]
    samples, features, n_rows = _Axis(sample, others), _Axis(feature, others), 0
    reading.values.sums_entries = False
    for cells in preview.body():
        values = values_of(cells, np.array([value]), names, preview.numbers, file)
        reading.values.add_entries(features.add(cells), samples.add(cells), values.ravel())
        reading.limits.check_shape(len(features.ids), len(samples.ids), quoted(file.name))
        n_rows += len(values)
    if "" in features.ids:
        raise file.error(f"has a row with nothing in {quoted(names[feature])}. Complete or remove it.")
    if n_rows and (twice := reading.values.repeated_entry(len(features.ids), len(samples.ids))):
        raise file.error(
            f"has more than one row for the feature {quoted(list(features.ids)[twice[0]])} in the sample "
            f"{quoted(list(samples.ids)[twice[1]])}. Keep one, or name columns in `long_columns` that tell them apart."
        )
    if n_absent := len(features.ids) * len(samples.ids) - n_rows:
        reading.warn(
            f"{quoted(file.name)} has no row for {counted(n_absent, 'pair')} of a sample and a feature. "
            "Those values are missing, and not zero."
        )
    if unread := [names[i] for i in others if i not in samples.described and i not in features.described]:
        reading.warn(f"The columns {examples(unread)} describe neither a sample nor a feature, and were not read.")
    annotations = {name: [cell.strip() for cell in cells] for name, cells in features.columns(names).items()}
    reading.features.add(list(features.ids), annotations)
    sheet = {name: cells for name, cells in samples.columns(names).items() if name not in annotations}
    columns = typed_columns(sheet, preview.numbers.beside_the_matrix(), reading)
    return Found(f"long table, {preview.table.format}", "features-in-rows", list(samples.ids), columns)
