"""A GEO dataset in SOFT format (GDS): subsets of the samples, and then a table of values."""

from cpcscreen.storage.readers.reading import TextColumns
from cpcscreen.storage.readers.tables.cells import Row, Table
from cpcscreen.storage.readers.tables.layout import Layout

SOFT_STARTS = ("^DATA", "^SERIES", "^PLATFORM", "^SAMPLE")
_BEGIN, _END = "!dataset_table_begin", "!dataset_table_end"


def _read_head(table: Table) -> tuple[list[dict[str, str]], Row] | None:
    """Each subset's fields and the table's header, or None for another kind of file."""
    rows, subsets = table.rows(), list[dict[str, str]]()
    first = next(rows, None)
    if first is None or not first.cells[0].startswith(SOFT_STARTS):
        return None
    row: Row | None = first
    while row is not None and row.cells[0].strip() != _BEGIN:
        key, _, value = (part.strip() for part in " ".join(row.cells).partition("="))
        if key in ("^SERIES", "^PLATFORM", "^SAMPLE"):
            raise table.file.error(
                "is a GEO SOFT file of a series, platform or sample. Download the series matrix file in its place."
            )
        if key == "^SUBSET":
            subsets.append({})
        elif key.startswith("!subset_") and subsets:
            subsets[-1][key.removeprefix("!subset_")] = value
        row = next(rows, None)
    if (header := next(rows, None)) is None:
        raise table.file.error(f"is a GEO SOFT file that is cut short before {_BEGIN}. Download it again.")
    return subsets, header


def _sample_positions(header: Row) -> list[int]:
    """The full form has annotations after the samples."""
    after_ids = list(range(2, header.extent))
    return [i for i in after_ids if header.cells[i].startswith("GSM")] or after_ids


def _sheet(subsets: list[dict[str, str]], samples: list[str]) -> TextColumns:
    sheet: TextColumns = {}
    for subset in subsets:
        members = {name.strip() for name in subset.get("sample_id", "").split(",")}
        column = sheet.setdefault(subset.get("type", "subset"), [""] * len(samples))
        for position, name in enumerate(samples):
            if name in members:
                column[position] = "; ".join(filter(None, [column[position], subset.get("description", "")]))
    return sheet


def soft_sheet(table: Table) -> TextColumns | None:
    if (head := _read_head(table)) is None:
        return None
    samples = [head[1].cells[i] for i in _sample_positions(head[1])]
    return {"geo_accession": samples} | _sheet(head[0], samples)


def soft_layout(table: Table) -> Layout | None:
    if (head := _read_head(table)) is None:
        return None
    subsets, header = head
    names, values = header.cells[: header.extent], _sample_positions(header)
    if not values:
        raise table.file.error("is a GEO SOFT file whose table has no samples.")
    descriptive = sorted(set(range(1, len(names))) - set(values))
    sheet = _sheet(subsets, [names[i] for i in values])
    return Layout(
        "GEO SOFT", "features-in-rows", names, header.line + 1, 0, descriptive, values, sheet, end_marker=_END
    )
