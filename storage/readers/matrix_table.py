"""Reading a matrix from a table of text cells, batch by batch."""

from collections.abc import Iterator

import numpy as np

from cpcscreen.storage.arrays import Floats, Ints
from cpcscreen.storage.errors import counted, quoted
from cpcscreen.storage.readers.formats.gct import gct_layout
from cpcscreen.storage.readers.formats.geo import geo_layout
from cpcscreen.storage.readers.reading import Found, Reading
from cpcscreen.storage.readers.tables.cells import Cells, Table
from cpcscreen.storage.readers.tables.collecting import Collector
from cpcscreen.storage.readers.tables.headers import find_head
from cpcscreen.storage.readers.tables.layout import Layout, work_out_layout
from cpcscreen.storage.readers.tables.numbers import Numbers, UnreadableCellError


def read_table_matrix(table: Table, reading: Reading) -> Found:
    numbers = Numbers(table.file, reading.options, table.prefers_comma)
    layout = geo_layout(table) or gct_layout(table) or _plain_layout(table, numbers, reading)
    if reading.options.orientation not in (None, layout.orientation):
        raise table.file.error(
            f"is a {layout.format} file, which always has {layout.orientation}. Leave out `orientation`."
        )
    collector = Collector(table.file, layout, reading)
    positions = np.array(layout.values)
    for cells in table.body(layout.first_line, len(layout.names), layout.end_marker):
        values = _values(cells, positions, layout, numbers, table)
        collector.add(cells.column(layout.id_position), [cells.column(i) for i in layout.descriptive], values)
    if layout.declared_rows not in (None, collector.n_rows):
        raise table.file.error(
            f"says that it has {layout.declared_rows:,} rows, but has {collector.n_rows:,}. It may be cut short."
        )
    if layout.end_marker and not collector.n_rows:
        raise table.file.error(
            "has an empty table, as is usual for sequencing. Give it as the sheet of the counts file."
        )
    return collector.finish(numbers)


def _plain_layout(table: Table, numbers: Numbers, reading: Reading) -> Layout:
    head = find_head(table, numbers, reading)

    def all_ids(position: int) -> Iterator[str]:
        for cells in table.body(head.rows[0].line, len(head.names)):
            yield from cells.column(position)

    return work_out_layout(table.file, table.format, head, all_ids, numbers, reading)


def _values(cells: Cells, positions: Ints, layout: Layout, numbers: Numbers, table: Table) -> Floats:
    wanted = np.zeros((len(cells.lines), cells.width), bool)
    wanted[:, positions] = True
    text = cells.text.filter(wanted.ravel())
    try:
        return numbers.many(text).reshape(len(cells.lines), -1)
    except UnreadableCellError as error:
        row, column = divmod(error.position, len(positions))
        cell = text[error.position].as_py()
        if numbers.could_be_number(cell):
            cure = "Its decimal mark or grouping differs from the other cells'. Correct it, or set `decimal`."
        else:
            cure = "Correct it, or name it in `missing_values`."
            if column < 5:
                between = counted(int(positions[column]) - layout.id_position, "column")
                cure += f" If {between} of annotations follow the ids, set `annotation_columns`."
        raise table.file.error_at(
            int(cells.lines[row]),
            f", column {positions[column] + 1} ({quoted(layout.names[positions[column]])}): "
            f"{quoted(cell)} is not a number. {cure}",
        ) from None
