"""Telling the columns that describe a matrix's rows from those that hold its values."""

from collections.abc import Iterable
from itertools import pairwise, takewhile

from cpcscreen.storage.errors import examples
from cpcscreen.storage.readers.reading import Reading
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.vocabulary import (
    has_digit,
    names_annotation,
    names_control,
    names_measure,
    names_quantity,
    names_statistic,
    shape_of,
    stem_of,
    words,
)

# What limma and edgeR call their statistics.
_SHORT_STATISTICS = {"t", "b", "f", "z", "p", "q", "lr"}


def annotations_among(preview: Preview, others: list[int], matched: set[int], reading: Reading) -> set[int]:
    names, options = preview.names, reading.options
    text = {i for i in others if i not in matched and preview.is_text(i)}
    if 2 * len(text) > len(others) and not matched and len(text) > 20:
        text = set()  # so that the first unreadable cell is reported
    found = text - (set() if matched else censored(preview, text, others))
    found |= {i for i in others if i not in matched and names_annotation(names[i])}

    def rest() -> list[int]:
        return [i for i in others if i not in found]

    statistics = set[int]()
    if options.sample_columns is None:
        found |= (statistics := _statistics(names, rest(), matched))
        found |= _empty(preview, rest(), matched)
        if options.annotation_columns is None and rest():
            found |= _odd_before(preview, rest(), others[0], matched, reading)
        found |= _odd_after(preview, rest(), matched, reading)
    if options.annotation_columns is not None:
        # The user has said where the samples begin. Annotations may still follow them.
        found = set(takewhile(found.__contains__, reversed(others[1:])))
    if statistics := statistics & found:
        reading.warn(
            f"The columns {_listed(names, sorted(statistics))} were taken as annotations, by their names. "
            "If they are samples, set `sample_columns` to '*'."
        )
    return found


def censored(preview: Preview, text: set[int], others: list[int]) -> set[int]:
    """The columns of words that are values all the same, such as a sample that is mostly `Filtered`."""
    texts = {
        i: {cell for cell in preview.column(i) if preview.numbers.is_word(cell)}
        for i in text
        if not names_annotation(preview.names[i])
    }
    texts = {i: some for i, some in texts.items() if len(some) <= 3 or preview.has_number(i)}
    if not texts:
        return set()
    numeric = [i for i in others if i not in text and not names_annotation(preview.names[i])]
    stems = {stem_of(preview.names[i]) for i in numeric[:1000] if has_digit(preview.names[i])}
    among_numbers = {row.cells[i].strip() for row in preview.rows for i in numeric}
    return {i for i, some in texts.items() if stem_of(preview.names[i]) in stems or some <= among_numbers}


def _statistics(names: list[str], numeric: list[int], matched: set[int]) -> set[int]:
    found = {i for i in numeric if i not in matched and names_statistic(names[i])}
    # MaxQuant's `Intensity` is the sum of `Intensity A` and the others.
    found |= {
        i for i, j in pairwise(numeric) if names[j].startswith(names[i] + " ") and names_quantity(names[i])
    } - matched
    rest = [i for i in numeric if i not in found]
    digitless = [i for i in rest if i not in matched and not has_digit(names[i])]
    last_sample = max(set(rest) - set(digitless), default=0)

    def is_measure(position: int) -> bool:
        """A lone word such as RT or Max could name a sample, unless it follows them or has company."""
        name = names[position].strip()
        is_clear = bool(found) or position > last_sample or len(words(name)) > 1
        return (names_measure(name) and is_clear) or (bool(found) and name.casefold() in _SHORT_STATISTICS)

    measures = set(filter(is_measure, digitless))
    if 2 * (len(digitless) - len(measures)) < len(rest) - len(measures):
        return found | measures
    # As in Total, Nuclear and Cytosol.
    return {i for i in found if words(names[i]) != ["total"] or i > max(rest, default=0)}


def _empty(preview: Preview, rest: list[int], matched: set[int]) -> set[int]:
    """The columns beside the samples that are named unlike them, and have no number anywhere."""

    def is_doubtful(position: int) -> bool:
        return position not in matched and not preview.has_number(position)

    # After the samples, a column of NA is a sample that failed.
    last = takewhile(lambda i: is_doubtful(i) and not any(preview.column(i)), reversed(rest))
    outer = {*takewhile(is_doubtful, rest), *last}
    shapes = {shape_of(preview.names[i]) for i in rest if i not in outer} if outer else set()
    found = {i for i in outer if shapes and shape_of(preview.names[i]) not in shapes}
    for cells in preview.body() if found else ():
        found -= {i for i in found if any(map(preview.numbers.could_be_number, set(cells.column(i))))}
    return found


def _odd_before(preview: Preview, rest: list[int], first: int, matched: set[int], reading: Reading) -> set[int]:
    names = preview.names
    if matched:
        shapes, start = {shape_of(names[i]) for i in matched}, min(matched)
        if odd := [i for i in rest if i < start and shape_of(names[i]) not in shapes]:
            reading.warn(
                f"The columns {_listed(names, odd)} stand before the samples and are not in the sheet, "
                "so they were taken as annotations. If they are samples, set `annotation_columns`."
            )
        return set(odd)
    shapes = {shape_of(names[i]) for i in rest[len(rest) // 2 :]}
    odd = list(takewhile(lambda i: shape_of(names[i]) not in shapes, rest))
    is_alone = all(shape_of(names[i]) in shapes for i in rest[len(odd) : len(rest) // 2])
    if odd and is_alone and len(shapes) == 1 and len(rest) >= 2 * len(odd) + 3:
        raise preview.table.file.error(
            f"has columns of numbers that are named unlike the rest: {_listed(names, odd)}. Set "
            f"`annotation_columns` to {odd[-1] + 1 - first} if they describe the features, "
            f"or to {odd[0] - first} if they are samples."
        )
    return set()


def _odd_after(preview: Preview, rest: list[int], matched: set[int], reading: Reading) -> set[int]:
    """A last column that is named unlike the rest may be a control or a score. Its values can tell."""
    names = preview.names
    usual = sorted(matched) or rest[: (len(rest) + 1) // 2]
    shapes = {shape_of(names[i]) for i in usual}
    odd = list(takewhile(lambda i: i not in matched and shape_of(names[i]) not in shapes, reversed(rest)))[::-1]
    if not odd or len(usual) < 3 or not (matched or (len(shapes) == 1 and has_digit(names[usual[0]]))):
        return set()
    digitless = [i for i in odd if not has_digit(names[i])]
    unlike = [i for i in digitless if not names_control(names[i]) and preview.differ_in_kind([i], usual)]
    if unlike and not matched:
        raise preview.table.file.error(
            f"ends in columns that are unlike the rest, in name and in values: {_listed(names, unlike)}. Remove them, "
            "or set `sample_columns` to a pattern that fits only the samples, or to '*' if these are samples too."
        )
    if unlike:
        reading.warn(
            f"The columns {_listed(names, unlike)} follow the samples, are not in the sheet and hold other values, so "
            "they were taken as annotations. If they are samples, set `sample_columns` to '*'."
        )
    elif digitless and not matched:
        reading.warn(
            f"The last columns, {_listed(names, digitless)}, are named unlike the rest, and were taken as samples. "
            "If they are none, set `sample_columns`."
        )
    return set(unlike)


def _listed(names: list[str], positions: Iterable[int]) -> str:
    return examples(names[i] for i in positions)
