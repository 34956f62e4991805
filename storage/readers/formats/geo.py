"""A GEO series matrix: a sample sheet in `!Sample_` lines, and then perhaps a table of values."""

import re

from cpcscreen.storage.readers.reading import TextColumns
from cpcscreen.storage.readers.tables.cells import Row, Table
from cpcscreen.storage.readers.tables.layout import Layout

_BEGIN, _END = "!series_matrix_table_begin", "!series_matrix_table_end"
_ACCESSION = "geo_accession"
# The other lines are protocols and addresses.
_USEFUL = re.compile(
    r"!Sample_(title|geo_accession|description|platform_id|(?:source_name|organism|characteristics)_ch\d)"
)


def read_series(table: Table) -> tuple[TextColumns, Row | None] | None:
    """The sheet and the table's header, or None for another kind of file."""
    rows, lines = table.rows(), []
    first = next(rows, None)
    if first is None or not first.cells[0].startswith("!Series_"):
        return None
    for row in rows:
        if row.cells[0].strip() == _BEGIN:
            break
        if match := _USEFUL.fullmatch(row.cells[0].strip()):
            lines.append((match[1], row))
    else:
        raise table.file.error(f"is cut short: the line {_BEGIN} is missing. Download it again.")
    n_samples = next((row.extent - 1 for name, row in lines if name == _ACCESSION), 0)
    if not n_samples:
        raise table.file.error(f"is a GEO file with no line !Sample_{_ACCESSION}.")
    sheet: TextColumns = {_ACCESSION: [""] * n_samples}
    for name, row in lines:
        if not row.extent - 1 <= n_samples <= len(row.cells) - 1:
            raise table.file.error_at(row.line, f" does not have one cell for each of the {n_samples} samples.")
        for sample, cell in enumerate(row.cells[1 : 1 + n_samples]):
            key, value = _keyed(name, cell)
            if value:
                column = sheet.setdefault(key, [""] * n_samples)
                column[sample] += f"; {value}" if column[sample] else value
    return sheet, next(rows, None)


def _keyed(line_name: str, cell: str) -> tuple[str, str]:
    """Characteristics go by their key, because a line may hold different ones for different samples."""
    key, colon, value = (part.strip() for part in cell.partition(":"))
    if not (line_name.startswith("characteristics") and colon and key):
        return line_name, cell.strip()
    is_plain = line_name.endswith("ch1") and not _USEFUL.fullmatch(f"!Sample_{key}")
    return key if is_plain else f"{key} ({line_name[-3:]})", value


def geo_layout(table: Table) -> Layout | None:
    if (series := read_series(table)) is None:
        return None
    sheet, header = series
    accessions = sheet.pop(_ACCESSION)
    if header is None or [cell.strip() for cell in header.cells[1 : header.extent]] != accessions:
        raise table.file.error(f"has no table whose header lists the samples of !Sample_{_ACCESSION}.")
    names, values = header.cells[: header.extent], list(range(1, header.extent))
    return Layout(
        "GEO series matrix", "features-in-rows", names, header.line + 1, 0, [], values, sheet, end_marker=_END
    )
