"""A header that is one name short: R leaves out the first, but it may as well be the last that is missing."""

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.readers.id_rules import Ids, Reach
from cpcscreen.storage.readers.reading import Reading
from cpcscreen.storage.readers.tables.known_ids import KnownIds
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.vocabulary import (
    has_digit,
    names_annotation,
    names_control,
    names_features,
    names_ids,
    names_label,
    names_measure,
    names_text,
    shape_of,
    words,
)
from cpcscreen.storage.sheet import names_subjects


def lacks_first_name(as_r_means_it: Preview, is_matrix: bool, reading: Reading) -> bool:
    """Whether each name fits the column that it would then stand over. A fit that proves nothing gets a warning."""
    preview, names = as_r_means_it, as_r_means_it.names
    numeric = [i for i in range(1, len(names))[:12] if preview.has_number(i) and not preview.is_text(i)]
    known = KnownIds(reading) if is_matrix else None
    first, *others = names[numeric[0] if numeric else 1 :][:1000]
    if known and known.among(Ids([first, *others]), Reach.PART) >= {0, len(others)}:
        return True
    # R quotes its names, and a table that someone added a column to by hand seldom has quotes.
    is_quoted = preview.table.is_quoted and words(names[1]) not in (["sample"], ["id"]) and not names_features(names[1])
    # A sheet's patients repeat, or are small numbers, while its first column has an id for each row.
    is_of_subjects = not is_matrix and names_subjects(names[1]) and preview.share_distinct(0) == 1
    is_of_subjects = is_of_subjects and (preview.share_distinct(1) < 1 or preview.is_whole_numbers(1))
    if names_ids(names[1]) and not is_quoted and not is_of_subjects and not _holds_ids(preview, 1):
        return False
    for position in numeric:
        is_for_ids = names_text(names[position]) or (is_matrix and names_features(names[position]))
        if is_for_ids and not _holds_ids(preview, position):
            return False
    if any(
        words(name) in (["start"], ["end"]) and is_matrix and preview.is_text(i) for i, name in enumerate(names[:12])
    ):
        return False
    is_alike = has_digit(first) and shape_of(first) in map(shape_of, others)
    if is_quoted or is_alike or (names_ids(names[1]) and preview.is_text(1)):
        return True
    is_usual = names_annotation(first) or names_label(first) or names_measure(first)
    if known and not is_usual and (known.knows_most_of(others) or _is_unlike(first, others)):
        return False
    # A column of notes is mostly empty.
    if 2 * sum(map(bool, preview.column(len(names) - 1))) <= len(preview.rows):
        return False
    if not is_usual:
        reading.warn(
            f"The header of {quoted(preview.table.file.name)} is one name short. As in R, the first column was taken "
            f"to have none, so {quoted(names[1])} begins with {quoted(preview.column(1)[0] if preview.rows else '')}. "
            "If it is the last column that has none, name it."
        )
    return True


def _holds_ids(preview: Preview, position: int) -> bool:
    cells = [cell for cell in preview.column(position) if not preview.numbers.is_missing(cell)]
    if preview.column(position) == preview.column(0):
        return True
    is_numbered = all(cell.isdecimal() and len(cell) > 2 for cell in cells) and (position > 1 or preview.counts_rows(0))
    is_numbered = is_numbered and "symbol" not in words(preview.names[position])
    is_entrez = all(map(str.isdecimal, cells)) and "entrez" in preview.names[position].casefold()
    is_varied = 3 * len(set(cells)) >= len(cells) and (len(set(cells)) > 2 or len(set(cells)) == len(cells))
    return (preview.is_text(position) or is_numbered or is_entrez) and is_varied


def _is_unlike(name: str, others: list[str]) -> bool:
    """As `miR` is beside S01, S02 and S03."""
    is_uniform = len(others) > 2 and len(set(map(shape_of, others))) == 1 and has_digit(others[0])
    return is_uniform and not has_digit(name) and not names_control(name)
