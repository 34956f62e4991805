"""A header that is one name short: R leaves out the first, but it may as well be the last that is missing."""

from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.vocabulary import (
    has_digit,
    names_annotation,
    names_features,
    names_ids,
    names_label,
    names_measure,
    names_text,
    shape_of,
)

_CONTROLS = {"control", "ctrl", "blank", "mock", "input", "normal", "ref", "reference", "untreated", "wt"}


def lacks_first_name(as_r_means_it: Preview, is_matrix: bool) -> bool:
    """Whether each name fits the column that it would then stand over."""
    preview, names = as_r_means_it, as_r_means_it.names
    if names_ids(names[1]) and not _holds_ids(preview, 1):
        return False
    numeric = [i for i in range(1, len(names))[:12] if preview.has_number(i) and not preview.is_text(i)]
    for position in numeric:
        is_for_ids = names_text(names[position]) or (is_matrix and names_features(names[position]))
        if is_for_ids and not _holds_ids(preview, position):
            return False
    if is_matrix and numeric and _is_unlike(names[numeric[0]], names[numeric[0] + 1 :]):
        return False
    # A column of notes is mostly empty.
    is_filled = 2 * sum(map(bool, preview.column(len(names) - 1))) > len(preview.rows)
    return is_filled or (has_digit(names[1]) and shape_of(names[1]) == shape_of(names[-1]))


def _holds_ids(preview: Preview, position: int) -> bool:
    cells = [cell for cell in preview.column(position) if not preview.numbers.is_missing(cell)]
    if preview.column(position) == preview.column(0):
        return True
    is_numbered = all(cell.isdecimal() and len(cell) > 2 for cell in cells) and (position > 1 or preview.counts_rows(0))
    is_entrez = all(map(str.isdecimal, cells)) and "entrez" in preview.names[position].casefold()
    is_varied = 3 * len(set(cells)) >= len(cells) and (len(set(cells)) > 2 or len(set(cells)) == len(cells))
    return (preview.is_text(position) or is_numbered or is_entrez) and is_varied


def _is_unlike(name: str, others: list[str]) -> bool:
    """As `miR` is beside S01, S02 and S03, unless it is a usual name for a column of numbers."""
    if names_annotation(name) or names_label(name) or names_measure(name) or name.strip().casefold() in _CONTROLS:
        return False
    shapes = set(map(shape_of, others[:100]))
    return len(others) > 2 and len(shapes) == 1 and has_digit(others[0]) and not has_digit(name)
