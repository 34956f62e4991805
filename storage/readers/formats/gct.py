"""GCT 1.2 and 1.3, whose second line says where everything is."""

from itertools import islice

from cpcscreen.storage.readers.tables.cells import Table, regular_rows
from cpcscreen.storage.readers.tables.columns import column_names
from cpcscreen.storage.readers.tables.layout import Layout


def gct_layout(table: Table) -> Layout | None:
    rows = table.rows()
    first = next(rows, None)
    version = first.cells[0].strip() if first else ""
    if version not in ("#1.2", "#1.3"):
        return None
    sizes, header = next(rows, None), next(rows, None)
    numbers = [cell.strip() for cell in sizes.cells[: sizes.extent]] if sizes else []
    numbers += ["1", "0"] if version == "#1.2" else ["0", "0"] if len(numbers) == 2 else []
    if header is None or len(numbers) != 4 or not all(cell.isdecimal() and len(cell) < 12 for cell in numbers):
        raise table.file.error("begins as GCT, but its second line does not give the numbers of rows and columns.")
    n_features, n_samples, n_annotations, n_fields = map(int, numbers)
    width = 1 + n_annotations + n_samples
    if header.extent != width or not n_samples:
        raise table.file.error_at(
            header.line, f" has {header.extent} cells, where the {n_samples} samples that it declares need {width}."
        )
    fields = list(islice(regular_rows(rows, width, table.file), n_fields))
    # -666 is the Connectivity Map's missing value.
    columns = [["" if cell == "-666" else cell for cell in row.cells[1 + n_annotations :]] for row in fields]
    return Layout(
        f"GCT {version[1:]}",
        "features-in-rows",
        header.cells[:width],
        first_line=(fields[-1] if fields else header).line + 1,
        id_position=0,
        descriptive=list(range(1, 1 + n_annotations)),
        values=list(range(1 + n_annotations, width)),
        labels=dict(zip(column_names(row.cells[0] for row in fields), columns, strict=True)),
        declared_rows=n_features,
    )
