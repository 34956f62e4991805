"""Reading a matrix from a table of text cells, batch by batch."""

from itertools import islice

import numpy as np

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.pipelines import BED, fits, recognise
from cpcscreen.storage.positions import begins_as_bed
from cpcscreen.storage.read_options import COLUMN_OPTIONS, as_numbers
from cpcscreen.storage.readers.formats.gct import gct_layout
from cpcscreen.storage.readers.formats.geo import geo_layout
from cpcscreen.storage.readers.formats.long_table import LAID_OUT_BY_HAND, read_long_table
from cpcscreen.storage.readers.formats.marked import adat_layout, perseus_layout, plink_layout
from cpcscreen.storage.readers.formats.soft import soft_layout
from cpcscreen.storage.readers.reading import Found, Reading
from cpcscreen.storage.readers.tables.cells import Cells, Table, unnamed_cell
from cpcscreen.storage.readers.tables.collecting import Collector
from cpcscreen.storage.readers.tables.corner import find_corner
from cpcscreen.storage.readers.tables.headers import find_head
from cpcscreen.storage.readers.tables.layout import Layout, work_out_layout
from cpcscreen.storage.readers.tables.leaving_out import LeavingOut
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.tables.values import values_of, with_values
from cpcscreen.storage.sheet import grouped_in_thousands

# Logs to base 2 of real intensities stay under this.
_LARGEST_LOG = 50


def read_table_matrix(table: Table, reading: Reading) -> Found:
    reading.features.is_of_table = True
    numbers = Numbers(table.file, reading.options, table.prefers_comma, of_matrix=True)
    if (layout := _own_layout(table, numbers, reading)) is None:
        preview = find_head(table, numbers, reading, is_matrix=True, line=reading.options.header_row)
        pipeline = recognise(preview.names, [row.cells[0] for row in preview.below])
        # Other tables begin with these columns too, and count from 1.
        if begins_as_bed(preview.names) and _is_marked_as_bed(table):
            pipeline = BED
        _allow_its_own_mark(preview, reading)
        is_laid_out = any(getattr(reading.options, name) for name in LAID_OUT_BY_HAND)
        if long_columns := reading.options.long_columns or (() if is_laid_out else pipeline.long_columns):
            reading.pipeline = pipeline.name or None
            return read_long_table(preview, long_columns, reading)
        layout = work_out_layout(preview, pipeline, reading)
    if reading.options.orientation not in (None, layout.orientation):
        raise table.file.error(
            f"is a {layout.format} file, which always has {layout.orientation}. Leave out `orientation`."
        )
    reading.pipeline, reading.transform = layout.pipeline.name or None, layout.pipeline.transform
    return _collect(table, LeavingOut(layout, reading), numbers, reading)


def _own_layout(table: Table, numbers: Numbers, reading: Reading) -> Layout | None:
    """That of a format which says itself where everything is."""
    fixed = geo_layout(table) or adat_layout(table) or soft_layout(table) or gct_layout(table) or plink_layout(table)
    if fixed:
        reason = f"{quoted(table.file.name)} is a {fixed.format} file, whose columns are fixed."
        reading.options.refuse(COLUMN_OPTIONS, reason)
    return fixed or perseus_layout(table, reading) or find_corner(table, numbers, reading)


def _is_marked_as_bed(table: Table) -> bool:
    return ".bed" in table.file.name.lower() or any(row.cells[0].startswith("#") for row in islice(table.rows(), 1))


def _allow_its_own_mark(preview: Preview, reading: Reading) -> None:
    """`decimal` may have been set for a sheet's thousands alone."""
    columns = (cells for sheet in reading.sheets if reading.options.decimal for cells in sheet.columns.values())
    cells = (cell for row in preview.rows for cell in row.cells[1:200])
    if any(map(grouped_in_thousands, columns)) and preview.numbers.drop_foreign_mark(cells):
        reading.warn("The matrix plainly has another decimal mark than `decimal` says, and was read with its own.")


def _as_intensities(program: str, lowest: float, highest: float, reading: Reading) -> None:
    """Someone may have taken their logarithms since, and centred those, so that zero is a value."""
    options = reading.options
    reading.transform = "log2" if highest > _LARGEST_LOG else None
    if lowest == 0 and 0 not in as_numbers(options.not_missing + options.matrix_missing_values):
        reading.values.missing_numbers.append(0)
        reading.warn(
            f"{program} writes 0 where it measured nothing, so zeros were taken as missing. "
            "To keep them, set `not_missing` to 0."
        )


def _collect(table: Table, leaving_out: LeavingOut, numbers: Numbers, reading: Reading) -> Found:
    layout, collector = leaving_out.layout, Collector(table.file, leaving_out, reading)
    positions, are_intensities = np.array(layout.values), fits(layout.pipeline.intensities, layout.quantity)
    lowest, highest = np.inf, -np.inf
    batches = table.body(layout.first_line, len(layout.names), layout.end_marker)
    for cells, values in with_values(batches, positions, numbers, reading.threads):
        _require_blank(cells, layout, table)
        if values is None:
            values = values_of(cells, positions, layout.names, numbers, table.file, layout.id_position)
        if are_intensities:
            lowest, highest = (
                np.fmin.reduce(values, None, initial=lowest),
                np.fmax.reduce(values, None, initial=highest),
            )
        collector.add(cells, values)
    if are_intensities:
        _as_intensities(layout.pipeline.name, lowest, highest, reading)
    if layout.declared_rows not in (None, collector.n_rows_read):
        raise table.file.error(
            f"says that it has {layout.declared_rows:,} rows, but has {collector.n_rows_read:,}. It may be cut short."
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
