"""A header with an empty corner, as Metabolon and SomaScan write it.

      Sample   S01  S02
      Volume   100  100
Compound  Group  a    b
glucose   X0   3.7  2.9
"""

from collections.abc import Sequence
from itertools import dropwhile, islice, takewhile

from cpcscreen.storage.read_options import Orientation
from cpcscreen.storage.readers.reading import Reading
from cpcscreen.storage.readers.tables.cells import Row, Table
from cpcscreen.storage.readers.tables.columns import column_names
from cpcscreen.storage.readers.tables.known_ids import KnownIds
from cpcscreen.storage.readers.tables.layout import Layout
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.readers.vocabulary import names_features, names_samples, names_text

_MOST_STACKED = 100


def find_corner(table: Table, numbers: Numbers, reading: Reading) -> Layout | None:
    options, rows = reading.options, dropwhile(lambda row: row.extent <= 2 and not row.margin, table.rows())
    first = next(rows, None)
    if first is None or not (corner := first.margin) or options.header_row or options.orientation == "samples-in-rows":
        return None
    head = [first, *islice(rows, _MOST_STACKED)]
    stacked = list(takewhile(lambda row: row.margin == corner, head))
    if not 2 <= len(stacked) < len(head) - 1:
        return None
    closing, below = head[len(stacked) : len(stacked) + 2]
    titles = [*closing.cells[closing.margin : corner], *(row.cells[corner] for row in stacked)]
    is_valued = any(map(numbers.could_be_number, below.cells[corner + 1 :]))
    if closing.margin > corner or not is_valued or not all(map(numbers.is_word, titles)):
        return None
    named = [name.strip() for name in closing.cells[:corner] if names_features(name) or names_text(name)]
    # Or it may be a row of values, with a stray cell in the margin.
    if not named and any(map(numbers.could_be_number, closing.cells[corner + 1 :])):
        return None
    known = KnownIds(reading)

    def suits_as_ids(row: Row) -> tuple[bool, ...]:
        cells = [cell.strip() for cell in row.cells[corner + 1 : row.extent]]
        return len(set(cells)) == len(cells) > 1, known.knows_most_of(cells), names_samples(row.cells[corner])

    ids = max(stacked, key=suits_as_ids)
    if not suits_as_ids(ids)[0]:
        return None
    wanted = [options.feature_id_column] if options.feature_id_column else named
    layout = corner_layout(table.format, "features-in-rows", [*stacked, closing], stacked.index(ids), wanted)
    if options.feature_id_column not in (None, layout.names[layout.id_position].strip()):
        raise table.file.error(f"has no column {options.feature_id_column!r} before its samples.")
    options.refuse(["sample_columns", "annotation_columns"], "The header's empty corner shows where the samples begin.")
    reading.warn(
        f"The samples' ids were taken from line {ids.line}, and the features' from the column "
        f"{layout.names[layout.id_position]!r}. The header's other lines became columns of the sample sheet."
    )
    return layout


def corner_layout(
    format: str, orientation: Orientation, header: list[Row], id_row: int, id_columns: Sequence[str]
) -> Layout:
    """The header's last row names the leading columns. The last of those holds the names of the header's rows."""
    corner, width, closing = header[0].margin, header[id_row].extent, header[-1]
    cells = [(row.cells + [""] * width)[:width] for row in header]
    names, values = cells[-1][: corner + 1] + cells[id_row][corner + 1 :], list(range(corner + 1, width))
    leading = [name.strip() for name in names[: corner + 1]]
    position = next((leading.index(name) for name in id_columns if name in leading), closing.margin)
    others = [row for k, row in enumerate(cells) if k != id_row and any(map(str.strip, row[corner + 1 :]))]
    labels = dict(zip(column_names(row[corner] for row in others), (row[corner + 1 :] for row in others), strict=True))
    descriptive = [i for i, name in enumerate(leading) if name and i != position]
    return Layout(format, orientation, names, closing.line + 1, position, descriptive, values, labels)
