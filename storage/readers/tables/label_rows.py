"""Further header rows of a matrix, which describe its columns: a row of groups under the sample ids."""

from dataclasses import replace

from cpcscreen.storage.readers.tables.cells import Row
from cpcscreen.storage.readers.tables.known_ids import KnownIds
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.vocabulary import names_ids, names_label

# So many columns from the right show what a row is.
_LOOKED_AT = 300


def split_label_rows(
    preview: Preview, first: int, known: KnownIds, keeps_numbers: bool
) -> tuple[Preview, list[list[str]]]:
    """The table under its row of ids, and the other header rows. `first` is the table's first column."""
    valued = [i for i in range(first + 1, len(preview.names))[-_LOOKED_AT:] if preview.has_number(i)]
    count = 0

    def has_numbers(index: int) -> bool:
        return any(preview.numbers.could_be_number(preview.rows[index].cells[i]) for i in valued)

    def is_label_row(index: int) -> bool:
        return index < len(preview.rows) - 1 and _is_label_row(preview, index, first, valued, known)

    while True:
        # A row of numbers between two rows of words is part of the header too, such as each feature's success rate.
        is_between = count > 0 and is_label_row(count + 1) and not has_numbers(count + 1)
        if not (is_label_row(count) or is_between) or (keeps_numbers and has_numbers(count)):
            break
        count += 1
    if not count:
        return preview, []
    rows = [preview.names, *(row.cells[: len(preview.names)] for row in preview.rows[:count])]
    rows = [row for row in rows if any(row[i].strip() for i in valued)] or rows

    def suits_as_header(row: list[str]) -> tuple[bool, ...]:
        cells = [row[i].strip() for i in valued]
        return "" not in cells and len(set(cells)) == len(cells), known.knows_most_of(cells), names_ids(row[first])

    header = max(rows, key=suits_as_header)
    # The names of the ids and the annotations may stand in any of the rows.
    names = [name if i in valued else name.strip() or preview.names[i] for i, name in enumerate(header)]
    below = [row for row in preview.below if row.line > preview.rows[count - 1].line]
    return replace(preview, names=names, below=below), [row for row in rows if row is not header]


def _is_label_row(preview: Preview, index: int, first: int, valued: list[int], known: KnownIds) -> bool:
    row, numbers = preview.rows[index], preview.numbers
    name, cells = row.cells[first].strip(), [row.cells[i].strip() for i in valued]
    if not name and valued and not any(map(numbers.could_be_number, cells)):
        return True
    if not any(cells):
        # pandas gives the name of the ids a row of its own, under a header of several.
        return bool(index and valued) and names_ids(name)
    # Age could be a feature, TYPE a gene, and Treatment a sample.
    if names_label(name) and name not in (name.upper(), "age", "Age") and not known.knows_most_of([name]):
        return True
    words = {cell for cell in cells if numbers.is_word(cell)}
    if not words or any(map(numbers.could_be_number, cells)):
        return False
    # A feature that was never detected has words too, but those recur among the others' values.
    recurs = any(_mixes(other, words, valued, preview) for other in preview.rows[index + 1 :])
    return not recurs and (len(words) > 1 or names_ids(name) or names_label(name))


def _mixes(row: Row, words: set[str], valued: list[int], preview: Preview) -> bool:
    cells = [row.cells[i].strip() for i in valued]
    return not words.isdisjoint(cells) and any(map(preview.numbers.could_be_number, cells))
