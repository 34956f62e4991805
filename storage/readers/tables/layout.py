"""Working out which cells of a table are ids, annotations and values."""

import re
from dataclasses import dataclass, field

from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.pipelines import UNKNOWN, Pipeline
from cpcscreen.storage.read_options import Orientation
from cpcscreen.storage.readers.id_rules import Ids, Reach
from cpcscreen.storage.readers.reading import Reading, TextColumns
from cpcscreen.storage.readers.tables.cells import unnamed_cell
from cpcscreen.storage.readers.tables.columns import column_names
from cpcscreen.storage.readers.tables.known_ids import KnownIds, turn_sheets
from cpcscreen.storage.readers.tables.label_rows import split_label_rows
from cpcscreen.storage.readers.tables.orientation import (
    orientation_by_sheet,
    orientation_without_sheet,
    require_wide,
    usual_id_position,
)
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.tables.sample_columns import roles_of
from cpcscreen.storage.readers.tables.samples_in_rows import id_positions, sheet_positions
from cpcscreen.storage.readers.vocabulary import has_digit, names_ids, names_row_numbers, shape_of

_OTHER_HEADER = " If its header is another line, give that line's number in `header_row`."


@dataclass
class Layout:
    format: str
    orientation: Orientation
    # Over a column of values stands its id.
    names: list[str]
    first_line: int
    id_position: int
    # Columns that describe their row: annotations of features, or sheet columns of samples.
    descriptive: list[int]
    values: list[int]
    # What describes the columns of values: sheet columns of samples, or annotations of features.
    labels: TextColumns = field(default_factory=dict)
    # Columns without a name, which must be empty.
    blank: list[int] = field(default_factory=list)
    declared_rows: int | None = None
    end_marker: str | None = None
    pipeline: Pipeline = UNKNOWN
    # The full name of a sample, which may say what was measured.
    quantity: str = ""
    # With samples in rows, a further column that is part of each id.
    id_suffix: int | None = None


def work_out_layout(preview: Preview, pipeline: Pipeline, reading: Reading) -> Layout:
    first = next((i for i in range(len(preview.names)) if not _is_blank(preview, i)), 0)
    turn_sheets([Ids(preview.names[first + 1 :]), Ids(preview.column(first))], reading)
    known = KnownIds(reading)
    preview, label_rows = split_label_rows(preview, first, known, reading.options.keep_summary_rows)
    orientation, (id_position, *id_suffix) = _orientation(preview, first, known, reading)
    blank = [i for i in range(len(preview.names)) if i < first or (_is_blank(preview, i) and not preview.is_text(i))]
    used = [i for i in range(first, len(preview.names)) if i != id_position and i not in blank]
    before = [i for i in used if i < id_position and not (i == first and _only_counts_rows(preview, i))]
    after = [i for i in used if i > id_position]
    if orientation == "features-in-rows":
        _require_ids(preview, id_position, after, known, reading)
        if reading.options.feature_id_column is not None and reading.options.annotation_columns is None:
            before, after = ([], before + after) if _may_be_samples(preview, before, after) else (before, after)
        ids, descriptive = roles_of(preview, after, pipeline, known, reading)
        _require_names(preview, ids, descriptive, first)
        _require_one_table(preview, id_position, [i for i in descriptive if i > min(ids, default=i)])
    else:
        descriptive = sheet_positions(preview, used, after, reading)
        descriptive = sorted({*descriptive, *id_suffix, *([id_position] if id_suffix else [])} - set(before))
        ids = {i: preview.names[i] for i in sorted(set(after) - set(descriptive))}
    if not ids:
        cure = " If it is one of 10x's three files, give their folder." * bool(
            re.search(r"(features|genes)\.tsv", preview.table.file.name)
        )
        raise preview.table.file.error(
            f"has no column of numbers. Its columns were read as {examples(preview.names)}.{cure or _OTHER_HEADER}"
        )
    label_names = column_names(row[id_position].strip() or row[first].strip() or "label" for row in label_rows)
    labels = {name: [row[i] for i in ids] for name, row in zip(label_names, label_rows, strict=True)}
    if labels:
        role = "columns of the sample sheet" if orientation == "features-in-rows" else "annotations"
        reading.warn(
            f"The matrix's header has the further rows {examples(labels)}. They became {role}. "
            "To screen a row of numbers all the same, set `keep_summary_rows`."
        )
    quantity = (
        preview.names[min(ids)] if orientation == "features-in-rows" else "".join(preview.column(id_position)[:1])
    )
    names = [ids.get(i, name) for i, name in enumerate(preview.names)]
    return Layout(
        preview.table.format, orientation, names, preview.first_line, id_position, sorted(before + descriptive),
        list(ids), labels, blank,
        pipeline=pipeline, quantity=quantity, id_suffix=next(iter(id_suffix), None),
    )  # fmt: skip


def _orientation(preview: Preview, first: int, known: KnownIds, reading: Reading) -> tuple[Orientation, list[int]]:
    """And the column of ids, or two of them."""
    options = reading.options
    if options.orientation == "features-in-rows":
        options.refuse(["sheet_columns"], "With features in rows, the columns are samples.")
    if is_by_sample := options.orientation == "samples-in-rows" or bool(options.sheet_columns):
        options.refuse(["feature_id_column", "sample_columns"], "With samples in rows, the columns are features.")
    if options.feature_id_column is not None:
        return "features-in-rows", [preview.position_of(options.feature_id_column, "feature_id_column")]
    is_wide = options.orientation == "features-in-rows" or options.sample_columns is not None
    if not is_wide and not known.knows_most_of(preview.names[first + 1 : first + 100]):
        require_wide(preview, first, is_by_sample)
    position = usual_id_position(preview, first, reading)
    if is_by_sample:
        return "samples-in-rows", id_positions(preview, position, known, reading)
    if options.orientation or options.sample_columns:
        return "features-in-rows", [position]
    if reading.sheets:
        orientation, position = orientation_by_sheet(preview, position, known, reading)
        return orientation, [position]
    return orientation_without_sheet(preview, position, reading), [position]


def _is_blank(preview: Preview, position: int) -> bool:
    """Without a name, and empty but perhaps for a stray cell."""
    return not preview.names[position].strip() and 2 * sum(map(bool, preview.column(position))) < len(preview.rows)


def _only_counts_rows(preview: Preview, position: int) -> bool:
    return names_row_numbers(preview.names[position]) and preview.counts_rows(position)


def _may_be_samples(preview: Preview, before: list[int], after: list[int]) -> bool:
    """The ids may stand after the values."""
    return sum(not preview.is_text(i) for i in before) > sum(not preview.is_text(i) for i in after)


def _require_ids(preview: Preview, position: int, after: list[int], known: KnownIds, reading: Reading) -> None:
    """Ids may be numbers, on both sides. But numbers may also be values, in a table that has no ids."""
    file, name = preview.table.file, preview.names[position]
    names = [preview.names[i] for i in after]
    is_header = reading.options.header_row or (names_ids(name) and len(set(names)) == len(names))
    if not is_header and _are_values(names, preview) and not known.among(Ids(names), Reach.DECORATION):
        raise file.error_at(
            preview.first_line - 1,
            f" holds values ({examples(names, 3)}) where sample ids are expected. Add a header, or if they are the "
            "ids, give that line's number in `header_row`.",
        )
    if preview.is_text(position) or reading.options.feature_id_column is not None:
        return
    is_like_a_sample = has_digit(name) and shape_of(name) in map(shape_of, names[:1] + names[-1:])
    if known.among(Ids([name]), Reach.SPELLING) or (is_like_a_sample and not preview.is_whole_numbers(position)):
        raise file.error(
            f"has the sample {quoted(name)} in its first column, where the features' ids belong. Put them first, "
            "or name their column in `feature_id_column`."
        )
    if is_like_a_sample:
        reading.warn(
            f"The first column, {quoted(name)}, was taken as the features' ids, but is named like a sample. "
            "If the ids are in another, set `feature_id_column`."
        )


def _require_one_table(preview: Preview, id_position: int, after_samples: list[int]) -> None:
    name = preview.names[id_position].strip()
    for position in after_samples:
        if preview.names[position].strip() == name != "" and preview.column(position) != preview.column(id_position):
            raise preview.table.file.error(
                f"has a second column {quoted(name)}, number {position + 1}, with other ids in the same rows. "
                "If these are two tables side by side, join them on their ids first."
            )


def _are_values(names: list[str], preview: Preview) -> bool:
    if any(map(preview.numbers.is_word, names)):
        return False
    return len(set(names)) < len(names) or not all(re.fullmatch(r"\d+([eE]\d+)?", name.strip()) for name in names)


def _require_names(preview: Preview, samples: dict[int, str], annotations: list[int], first: int) -> None:
    """A column without a name, or a name without a column, may mean that all names have slipped."""
    file = preview.table.file
    for position, name in samples.items():
        if not name.strip() and (row := next((row for row in preview.rows if row.cells[position].strip()), None)):
            raise file.error(f"has a column of numbers without a sample's id. {unnamed_cell(row, position)}.")
    last = max(samples, default=first)
    is_misnamed = first + 1 in annotations and names_ids(preview.names[first + 1]) and not preview.is_text(first + 1)
    if is_misnamed and not preview.names[first].strip() and not any(preview.column(last)):
        raise file.error(
            f"has numbers under {quoted(preview.names[first + 1])} and nothing under {quoted(preview.names[last])}. "
            "Its header seems to stand one column too far to the right."
        )
