"""Reading a matrix from a table of text cells, batch by batch."""

import numpy as np

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.read_options import COLUMN_OPTIONS
from cpcscreen.storage.readers.formats.gct import gct_layout
from cpcscreen.storage.readers.formats.geo import geo_layout
from cpcscreen.storage.readers.formats.long_table import read_long_table
from cpcscreen.storage.readers.formats.plink import plink_layout
from cpcscreen.storage.readers.formats.soft import soft_layout
from cpcscreen.storage.readers.reading import Found, Reading
from cpcscreen.storage.readers.tables.cells import Cells, Table, unnamed_cell
from cpcscreen.storage.readers.tables.collecting import Collector
from cpcscreen.storage.readers.tables.headers import find_head
from cpcscreen.storage.readers.tables.layout import Layout, work_out_layout
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.readers.tables.values import values_of, with_values


def read_table_matrix(table: Table, reading: Reading) -> Found:
    options, reading.features.is_of_table = reading.options, True
    numbers = Numbers(table.file, options, table.prefers_comma, of_matrix=True)
    if layout := geo_layout(table) or soft_layout(table) or gct_layout(table) or plink_layout(table):
        options.refuse(COLUMN_OPTIONS, f"{quoted(table.file.name)} is a {layout.format} file, whose columns are fixed.")
    elif options.long_columns:
        return read_long_table(find_head(table, numbers, reading, is_matrix=True), reading)
    else:
        layout = work_out_layout(find_head(table, numbers, reading, is_matrix=True), reading)
    if options.orientation not in (None, layout.orientation):
        raise table.file.error(
            f"is a {layout.format} file, which always has {layout.orientation}. Leave out `orientation`."
        )
    collector = Collector(table.file, layout, reading)
    positions = np.array(layout.values)
    batches = table.body(layout.first_line, len(layout.names), layout.end_marker)
    for cells, values in with_values(batches, positions, numbers, reading.threads):
        _require_blank(cells, layout, table)
        if values is None:
            values = values_of(cells, positions, layout.names, numbers, table.file, layout.id_position)
        collector.add(cells.column(layout.id_position), [cells.column(i) for i in layout.descriptive], values)
    if layout.declared_rows not in (None, collector.n_rows):
        raise table.file.error(
            f"says that it has {layout.declared_rows:,} rows, but has {collector.n_rows:,}. It may be cut short."
        )
    if layout.end_marker and not collector.n_rows:
        raise table.file.error(
            "has an empty table, as is usual for sequencing. Give it as the sheet of the counts file."
        )
    return collector.finish(numbers.beside_the_matrix())


def _require_blank(cells: Cells, layout: Layout, table: Table) -> None:
    for position in layout.blank:
        for row, cell in enumerate(cells.column(position)):
            if cell.strip():
                raise table.file.error(f"has a stray cell. {unnamed_cell(cells.row(row), position)}.")
