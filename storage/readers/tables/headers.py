"""Finding a table's header among titles and comments."""

import re
from collections import Counter
from collections.abc import Iterator

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.readers.reading import Reading
from cpcscreen.storage.readers.tables.cells import Row, Spanned, Table, unnamed_cell
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.tables.short_header import lacks_first_name
from cpcscreen.storage.readers.vocabulary import names_ids

_HEAD_ROWS = 200
_HEAD_CELLS = 300_000


def first_rows(rows: Iterator[Row]) -> list[Row]:
    head, n_cells, n_rows = [], 0, 0
    for row in rows:
        head.append(row)
        n_cells += len(row.cells)
        n_rows += not row.is_comment
        if n_rows >= _HEAD_ROWS or (n_cells > _HEAD_CELLS and n_rows >= 4):
            break
    return head


def find_head(table: Table, numbers: Numbers, reading: Reading, is_matrix: bool, line: int | None = None) -> Preview:
    """`line` is where the user has said that the header is."""
    if line is not None:
        rows = first_rows(row for row in table.rows() if row.line >= line)
        if len(rows) < 2 or rows[0].line != line:
            raise table.file.error(f"has no header with rows under it in line {line}.")
        rows[0].cells[0] = rows[0].cells[0].lstrip("# ")
        return Preview(table, numbers, _column_names(table, rows[0], rows[1:], numbers, is_matrix, reading), rows[1:])
    rows = first_rows(table.rows())
    body = [row for row in rows if not row.is_comment]
    if len(body) < 2 and not (body and len(rows) > 1):
        raise table.file.error("has no rows of data under a header.")
    extent = max(Counter(row.extent for row in body).items(), key=lambda pair: (pair[0] > 1, pair[1], pair[0]))[0]
    margin = Counter(row.margin for row in body if row.extent == extent).most_common(1)[0][0]
    if (extent - margin == 1 and max(row.n_filled for row in body) == 1) or extent == 1:
        raise table.file.error(f"has only one column. {_cure_for_one_column(table, is_matrix)}")
    enough = min(max(0.6 * (extent - margin), 2), extent - margin - 1)
    header = next(
        (row for row in body if row.n_filled >= enough and not _is_title(row, body, numbers)),
        body[0],
    )
    above = [row for row in rows if row.line < header.line]
    if commented := _commented_header(above, header, body, numbers):
        header, above = commented, [row for row in above if row.line < commented.line]
        header.cells[0] = header.cells[0].lstrip("# ")
    below = [row for row in rows if row.line > header.line]
    if not is_matrix and _has_lower_half(header, below, margin, numbers):
        upper, header, below = header.cells, below[0], below[1:]
        header.cells[: len(upper)] = [own.strip() or name for own, name in zip(header.cells, upper, strict=False)]
    if not below:
        raise table.file.error("has no rows of data under its header.")
    if titles := [row for row in above if not row.is_comment]:
        reading.warn(
            f"In {quoted(table.file.name)}, line {header.line} was taken as the header, "
            f"and what stands above it as a title: {quoted(' '.join(titles[0].cells).strip())}. "
            f"If the header is another line, set `{'header_row' if is_matrix else 'samples_header_row'}`."
        )
    return Preview(table, numbers, _column_names(table, header, below, numbers, is_matrix, reading), below)


def _cure_for_one_column(table: Table, is_matrix: bool) -> str:
    if re.search(r"(barcodes|features|genes)\.tsv", table.file.name):
        return "If it is one of 10x's three files, give their folder as the matrix, or a zip of it."
    if not is_matrix:
        return "It needs one of ids, and others that describe them."
    return "It needs ids and values." if table.is_grid else "If it should have more, set `delimiter`."


def _is_title(row: Row, rows: list[Row], numbers: Numbers) -> bool:
    """A lone cell is a header only in R's short form, above one column of values."""
    following = next((other for other in rows if other.line > row.line), None)
    if any(isinstance(cell, Spanned) for cell in row.cells):
        # Merged cells group the columns, if the columns' own names follow.
        return following is not None and 2 * sum(map(numbers.could_be_number, following.cells)) < following.n_filled
    return row.n_filled == 1 and row.extent == 1 and not (
        len(row.cells) == 1 and following is not None and following.extent == 2
        and following.cells[1].strip()[:1] in tuple("+-.0123456789")
    )  # fmt: skip


def _commented_header(above: list[Row], first: Row, body: list[Row], numbers: Numbers) -> Row | None:
    """As in `#gene s1 s2` or `#SampleID group`. cBioPortal has several such lines, and then a header of its own."""
    wide = [row for row in above if row.is_comment and row.n_filled >= max(first.extent - 2, 2)]
    wide = [row for row in wide if not row.cells[0].startswith("#q2:")]
    if not wide or not all(row.is_comment for row in above if row.line > wide[0].line):
        return None
    is_named, is_tight = names_ids(wide[0].cells[0]), not wide[0].cells[0].lstrip().startswith("# ")
    is_data = any(numbers.could_be_number(cell) for cell in first.cells[1:100]) or any(
        cell.strip() and cell == other
        for row in body
        if row.line > first.line and row.cells[0] != first.cells[0]
        for cell, other in zip(first.cells[1:100], row.cells[1:], strict=False)
    )
    if len(wide) > 1:
        is_header = is_named and is_data and not names_ids(first.cells[0])
    else:
        is_header = (is_data and (is_named or wide[0] is above[-1])) or (
            is_named and is_tight and not names_ids(first.cells[0])
        )
    is_as_wide = wide[0].extent == first.extent or (is_named and is_data)
    return wide[0] if is_header and is_as_wide else None


def _has_lower_half(header: Row, below: list[Row], margin: int, numbers: Numbers) -> bool:
    """A header with gaps may only group the columns, whose own names then stand in the next row."""
    if len(below) < 3 or len(below[0].cells) < len(header.cells):
        return False
    lower = below[0].cells
    gaps = [i for i in range(margin + 1, len(header.cells)) if not header.cells[i].strip() and lower[i].strip()]
    has_numbers = any(numbers.could_be_number(cell) for row in below[1:3] for cell in row.cells)
    is_corner = lower[margin].strip() in ("", header.cells[margin].strip()) or names_ids(lower[margin])
    return bool(gaps) and is_corner and has_numbers and all(numbers.is_word(cell) for cell in lower if cell.strip())


def _column_names(
    table: Table, header: Row, below: list[Row], numbers: Numbers, is_matrix: bool, reading: Reading
) -> list[str]:
    names = header.cells[: header.extent]
    data = [row for row in below if not row.is_comment] or below
    longer = [row for row in data if len(row.cells) == len(header.cells) + 1]
    filled = next((row for row in longer if row.extent == len(names) + 1), None)
    if table.is_grid or 2 * len(longer) <= len(data) or filled is None or not names[0].strip():
        return names
    if not lacks_first_name(Preview(table, numbers, ["", *names], longer), is_matrix, reading):
        raise table.file.error(
            f"has {len(names)} names in its header, from {quoted(names[0])} to {quoted(names[-1])}, and "
            f"{len(names) + 1} columns under it. If R wrote it, the first column lacks its name: begin the header "
            f"with one, as col.names=NA does. Otherwise the last does. {unnamed_cell(filled, len(names))}."
        )
    return ["", *names]
