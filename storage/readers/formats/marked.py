"""Tables that mark their own layout: PLINK's .raw, Perseus's export and SomaScan's ADAT."""

import re
from itertools import islice, takewhile

from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.pipelines import PERSEUS, PLINK, SOMASCAN
from cpcscreen.storage.readers.reading import Reading
from cpcscreen.storage.readers.tables.cells import Table
from cpcscreen.storage.readers.tables.corner import corner_layout
from cpcscreen.storage.readers.tables.layout import Layout
from cpcscreen.storage.readers.tables.sample_columns import id_in

ADAT_STARTS = ("^HEADER", "!Checksum")
_ADAT_TABLE = "^TABLE_BEGIN"
_PERSEUS_ROW = re.compile(r"#!\{([^}]*)\}(.*)", re.DOTALL)
_MOST_HEADER_ROWS = 1000


def plink_layout(table: Table) -> Layout | None:
    header, leading = next(table.rows(), None), list(PLINK.sheet_columns)
    n = len(leading)
    if header is None or header.extent <= n or [cell.strip("# ").upper() for cell in header.cells[:n]] != leading:
        return None
    ids, names = leading.index(PLINK.id_columns[0]), leading + header.cells[n : header.extent]
    sheet, values = [i for i in range(n) if i != ids], list(range(n, header.extent))
    return Layout("PLINK", "samples-in-rows", names, header.line + 1, ids, sheet, values, pipeline=PLINK)


def adat_layout(table: Table) -> Layout | None:
    rows = table.rows()
    if (first := next(rows, None)) is None or not first.cells[0].startswith(ADAT_STARTS):
        return None
    if not any(row.cells[0].strip() == _ADAT_TABLE for row in rows):
        raise table.file.error(f"is an ADAT file that is cut short before {_ADAT_TABLE}. Copy it again.")
    head = list(islice(rows, _MOST_HEADER_ROWS))
    n_stacked = len(list(takewhile(lambda row: row.margin > 0, head)))
    if not 0 < n_stacked < len(head) - 1:
        raise table.file.error(f"is an ADAT file with no table of samples under {_ADAT_TABLE}.")
    layout = corner_layout("SomaScan ADAT", "samples-in-rows", head[: n_stacked + 1], 0, SOMASCAN.id_columns)
    layout.pipeline = SOMASCAN
    return layout


def perseus_layout(table: Table, reading: Reading) -> Layout | None:
    """Under its header, `#!{Type}` marks the values with E, and rows such as `#!{C:Group}` describe the samples."""
    rows, options = table.rows(), reading.options
    header, marks, line = next(rows, None), dict[str, list[str]](), 0
    for row in rows:
        if not (mark := _PERSEUS_ROW.fullmatch(row.cells[0])):
            break
        marks[mark[1]], line = [mark[2], *row.cells[1:]], row.line
    if header is None or "Type" not in marks:
        return None
    options.refuse(
        ["long_columns", "annotation_columns"], f"{quoted(table.file.name)} says itself what its columns are."
    )
    names = [name.strip() for name in header.cells[: header.extent]]
    marks = {name: (cells + [""] * len(names))[: len(names)] for name, cells in marks.items()}
    marks["Type"] = [kind.strip() for kind in marks["Type"]]
    if odd := [name for name, kind in zip(names, marks["Type"], strict=True) if not re.fullmatch("[A-Z]", kind)]:
        raise table.file.error(f"is a Perseus export whose row of types has no letter for {examples(odd)}.")
    ids = {i: id_in(names[i], options.sample_columns or "*") for i, kind in enumerate(marks["Type"]) if kind == "E"}
    values, texts = [i for i in ids if ids[i]], [names[i] for i, kind in enumerate(marks["Type"]) if kind == "T"]
    chosen = options.feature_id_column or next((name for name in (*PERSEUS.id_columns, *texts) if name in texts), None)
    if not values or chosen not in names:
        lacking = "main column (E) that fits" if not values else f"column of ids {quoted(chosen or 'of text')}"
        raise table.file.error(f"is a Perseus export with no {lacking}. Its columns are {examples(names, 30)}.")
    position = names.index(chosen)
    labels = {name[2:]: [cells[i] for i in values] for name, cells in marks.items() if name.startswith(("C:", "N:"))}
    return Layout(
        "Perseus", "features-in-rows", [ids.get(i) or name for i, name in enumerate(names)], line + 1, position,
        [i for i in range(len(names)) if i not in ids and i != position], values, labels,
        pipeline=PERSEUS, quantity=names[values[0]],
    )  # fmt: skip
