"""Working out which cells of a table are ids, annotations and values, and which way round it lies."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field

from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.read_options import Orientation
from cpcscreen.storage.readers.id_matching import id_columns, loose, mismatch
from cpcscreen.storage.readers.reading import File, Reading, TextColumns
from cpcscreen.storage.readers.tables.headers import Head
from cpcscreen.storage.readers.tables.numbers import Numbers

_ANNOTATION = re.compile(
    r"(ncbi|hgnc|hugo|ensembl)?(entrez|gene|transcript|probe|probeset|locus|locuslink)?"
    r"(gene)?(id|ids|symbol|name|description|title|length|start|end|stop|strand|chr|chrom|chromosome|biotype)?"
    r"|effectivelength|efflength|width|position|pos|gc|gccontent|gweight|cytoband"
)


@dataclass
class Layout:
    format: str
    orientation: Orientation
    names: list[str]
    first_line: int
    id_position: int
    # Columns that describe their row: annotations of features, or sheet columns of samples.
    descriptive: list[int]
    values: list[int]
    sheet: TextColumns = field(default_factory=dict)
    declared_rows: int | None = None
    end_marker: str | None = None


def work_out_layout(
    file: File,
    format: str,
    head: Head,
    all_ids: Callable[[int], Iterable[str]],
    numbers: Numbers,
    reading: Reading,
) -> Layout:
    """`all_ids` gives a whole column, for when the first rows do not settle the orientation."""
    names = head.names
    rows = [row.cells for row in head.rows if len(row.cells) >= len(names) and not row.is_comment]
    id_position = _id_position(names, rows, numbers)
    known = _sheet_ids(reading)
    orientation = reading.options.orientation or _orientation(file, names, rows, id_position, all_ids, known, reading)
    is_sample = [orientation == "features-in-rows" and _is_among(name, known) for name in names] if known else []
    if orientation == "features-in-rows" and not any(is_sample):
        _require_names(file, names[id_position + 1 :], head.rows[0].line - 1, numbers)
    others = range(id_position + 1, len(names))
    if orientation == "features-in-rows" and not _is_text(rows, id_position, numbers):
        _require_ids(file, names[id_position], bool(is_sample and is_sample[id_position]), names[-1], reading)
    if reading.options.annotation_columns is not None:
        descriptive = list(others[: reading.options.annotation_columns])
    else:
        descriptive = [i for i in others if not (is_sample and is_sample[i]) and _is_text(rows, i, numbers)]
        if 2 * len(descriptive) > len(others) and not any(is_sample) and len(descriptive) > 20:
            descriptive = []  # so that the first unreadable cell is reported
        if orientation == "features-in-rows":
            descriptive = _with_numeric_annotations(file, names, others, descriptive, is_sample, reading)
    values = sorted(set(others) - set(descriptive))
    if not values:
        raise file.error(f"has no column of numbers. Its columns were read as {examples(names)}.")
    return Layout(format, orientation, names, head.rows[0].line, id_position, descriptive, values)


def _id_position(names: list[str], rows: list[list[str]], numbers: Numbers) -> int:
    """The first column, unless that is the row numbers that R and pandas write before a column of names."""
    numbers_rows = not names[0].strip() and all(row[0].strip().isdigit() for row in rows)
    counts_up = numbers_rows and [int(row[0]) for row in rows] in (list(range(n, n + len(rows))) for n in (0, 1))
    return int(counts_up and len(names) > 2 and _is_text(rows, 1, numbers))


def _sheet_ids(reading: Reading) -> list[set[str]]:
    """The sheet's columns that could be ids, in loose form."""
    if reading.sheet is None:
        return []
    columns = [
        {loose(cell) for cell in set(cells)} - {""}
        for cells in id_columns(reading.sheet, reading.options.id_column).values()
    ]
    most = max(map(len, columns))
    return [column for column in columns if 2 * len(column) >= most]


def _is_among(name: str, known: list[set[str]]) -> bool:
    key = loose(name)
    return any(key in column for column in known)


def _share_known(ids: Iterable[str], known: list[set[str]]) -> float:
    """How much of the smaller side the best column of the sheet has in common with some ids."""
    hits, count = [0] * len(known), 0
    for count, key in enumerate(map(loose, ids), 1):  # noqa: B007
        for position, column in enumerate(known):
            hits[position] += key in column
    return max(hit / max(min(count, len(column)), 1) for hit, column in zip(hits, known, strict=True))


def _orientation(
    file: File,
    names: list[str],
    rows: list[list[str]],
    id_position: int,
    all_ids: Callable[[int], Iterable[str]],
    known: list[set[str]],
    reading: Reading,
) -> Orientation:
    if reading.sheet is None:
        if re.fullmatch(r"(?i)(sample|patient|subject|cell)[ _.]?(id|name)|barcode", names[id_position].strip()):
            raise file.error(
                f"has no sheet to go by, and its first column is called {quoted(names[id_position])}. "
                "Set `orientation` to samples-in-rows or features-in-rows."
            )
        return "features-in-rows"
    across = _share_known(names[id_position + 1 :], known)
    down = _share_known((row[id_position] for row in rows), known)
    if max(across, down) < 0.5:
        down = _share_known(all_ids(id_position), known)
    if across == down == 0:
        raise mismatch(names[id_position + 1 :][-1000:], reading.sheet, reading.options.id_column)
    if min(across, down) > 0.5 * max(across, down):
        raise file.error(
            "has the sheet's sample ids both in its header and in its first column. "
            "Set `orientation` to features-in-rows or samples-in-rows."
        )
    return "features-in-rows" if across > down else "samples-in-rows"


def _require_names(file: File, names: list[str], line: int, numbers: Numbers) -> None:
    if not any(map(numbers.is_word, names)) and (len(set(names)) < len(names) or not all(map(_is_whole, names))):
        raise file.error_at(line, f" holds values ({examples(names, 3)}) where sample ids are expected. Add a header.")


def _require_ids(file: File, name: str, is_sample: bool, last_name: str, reading: Reading) -> None:
    """Ids may be numbers, but a first column of numbers may also be a sample in a table without ids."""
    if is_sample:
        raise file.error(
            f"has the sample {quoted(name)} in its first column, where the features' ids belong. Put them first."
        )
    if "0" in _shape_of(name) and _shape_of(name) == _shape_of(last_name):
        reading.warn(f"The first column, {quoted(name)}, was taken as the features' ids, but is named like a sample.")


def _is_whole(text: str) -> bool:
    return re.fullmatch(r"\d+([eE]\d+)?", text.strip()) is not None


def _is_text(rows: list[list[str]], position: int, numbers: Numbers) -> bool:
    """Whether most filled cells are words. A stray word among numbers is an error to report, later."""
    words = values = 0
    for row in rows:
        is_number = numbers.could_be_number(row[position])
        values += is_number
        words += not is_number and numbers.is_word(row[position])
        if values > 10 + 2 * words:
            break
    return words > values


def _shape_of(name: str) -> str:
    return re.sub(r"[^\W\d_]+", "a", re.sub(r"\d+", "0", name.strip()))


def has_annotation_name(name: str) -> bool:
    key = re.sub(r"[\W_]", "", name.casefold())
    return bool(key and _ANNOTATION.fullmatch(key))


def _with_numeric_annotations(
    file: File, names: list[str], others: range, text: list[int], is_sample: list[bool], reading: Reading
) -> list[int]:
    """Add the columns of numbers that are no samples, such as a gene's length or Entrez id."""
    matched = [i for i in others if is_sample and is_sample[i]]
    found = set(text) | {i for i in others if has_annotation_name(names[i])} - set(matched)
    rest = [i for i in others if i not in found]
    if matched:
        shapes = {_shape_of(names[i]) for i in matched}
        if odd := [i for i in rest if i < matched[0] and _shape_of(names[i]) not in shapes]:
            reading.warn(
                f"The columns {examples(names[i] for i in odd)} stand before the samples and are not in the sheet, "
                "so they were taken as annotations. If they are samples, set `annotation_columns`."
            )
        return sorted(found | set(odd))
    shapes = {_shape_of(names[i]) for i in rest[len(rest) // 2 :]}
    odd = [i for i in rest[: len(rest) // 2] if _shape_of(names[i]) not in shapes]
    if odd and odd == rest[: len(odd)] and len(shapes) == 1 and len(rest) >= 2 * len(odd) + 3:
        raise file.error(
            f"has columns of numbers that are named unlike the rest: {examples(names[i] for i in odd)}. Set "
            f"`annotation_columns` to {odd[-1] + 1 - others.start} if they describe the features, "
            f"or to {odd[0] - others.start} if they are samples."
        )
    return sorted(found)
