"""A batch of a matrix's cells as numbers, or an error that says which cell is none."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from cpcscreen.storage.arrays import Floats, Ints
from cpcscreen.storage.errors import counted, quoted
from cpcscreen.storage.readers.reading import File
from cpcscreen.storage.readers.tables.cells import Cells
from cpcscreen.storage.readers.tables.numbers import Numbers, UnreadableCellError
from cpcscreen.storage.readers.vocabulary import has_digit
from cpcscreen.storage.threads import Threads


def with_values(
    batches: Iterable[Cells], positions: Ints, numbers: Numbers, threads: Threads
) -> Iterator[tuple[Cells, Floats | None]]:
    """Each batch with its numbers, read on all cores. One that has none must go to `values_of` before the next."""

    def attempt(cells: Cells) -> tuple[Cells, Floats | None]:
        wanted = cells.at(positions)
        with suppress(UnreadableCellError):
            if numbers.learns_nothing_from(wanted.text):
                return cells, numbers.many(wanted.text, wanted.typed).reshape(len(cells.lines), -1)
        return cells, None

    return threads.in_order(attempt, batches)


def values_of(
    cells: Cells, positions: Ints, names: list[str], numbers: Numbers, file: File, id_position: int | None = None
) -> Floats:
    wanted = cells.at(positions)
    try:
        return numbers.many(wanted.text, wanted.typed).reshape(len(cells.lines), -1)
    except UnreadableCellError as error:
        row, column = divmod(error.position, len(positions))
        cell, position = wanted.text[error.position].as_py(), int(positions[column])
        if numbers.could_be_number(cell):
            cure = "Its decimal mark or grouping differs from the other cells'. Correct it, or set `decimal`."
        else:
            cure = "Correct it, or name it in `missing_values`."
            if column < 5 and id_position is not None and position > id_position and not has_digit(names[position]):
                between = counted(position - id_position, "column")
                cure += f" If the ids are followed by {between} of annotations, set `annotation_columns`."
        raise file.error_at(
            int(cells.lines[row]),
            f", column {position + 1} ({quoted(names[position])}): {quoted(cell)} is not a number. {cure}",
        ) from None
