"""Joining sample sheets to a matrix by id, never by order."""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from itertools import islice

import numpy as np

from cpcscreen.storage.arrays import Array, Ints
from cpcscreen.storage.errors import InputError, examples, quoted
from cpcscreen.storage.readers.id_matching import (
    Match,
    NoMatchError,
    has_a_sample_as_name,
    id_columns,
    match_samples,
    match_warnings,
)
from cpcscreen.storage.readers.id_rules import Ids
from cpcscreen.storage.readers.reading import Reading, SmallTable, TextColumns
from cpcscreen.storage.readers.tables.columns import typed_sheet
from cpcscreen.storage.readers.tables.known_ids import turn_sheets
from cpcscreen.storage.readers.vocabulary import names_samples
from cpcscreen.storage.sheet import Sheet, as_label, is_missing, is_text
from cpcscreen.storage.stores.zarr_io import TEXT

# Samples, and a value for each. A sample may occur more than once.
Entries = tuple[Ints, Array]
FeatureIds = Callable[[], Iterable[str]]


@dataclass
class Joined:
    """Sheet columns in the matrix's order. `disputed` is as in a dataset."""

    sheet: Sheet
    disputed: dict[str, str] = field(default_factory=dict)
    id_column: str | None = None

    def replacing(self, own: "Joined") -> "Joined":
        """With those of some other columns that have other names."""
        taken = {*self.sheet, *self.disputed}
        sheet = self.sheet | {name: column for name, column in own.sheet.items() if name not in taken}
        disputed = self.disputed | {name: example for name, example in own.disputed.items() if name not in taken}
        return Joined(sheet, disputed, self.id_column)


def require_distinct_samples(sample_ids: list[str], subject: str) -> None:
    uses = Counter(name.strip() for name in sample_ids)
    if "" in uses:
        place = [name.strip() for name in sample_ids].index("") + 1
        raise InputError(f"{subject} has no id for its sample number {place}. Give every sample one.")
    if repeated := [name for name, count in uses.items() if count > 1]:
        is_long = 2 * len(repeated) > len(uses)
        raise InputError(
            f"{subject} has these sample ids more than once: {examples(repeated)}. Make them distinct."
            + " If it is a long table, with a row for each sample and feature, set `long_columns`." * is_long
        )


def join_sheets(sample_ids: list[str], own: Joined, feature_ids: FeatureIds, reading: Reading) -> Joined:
    """The columns of the reading's sheets, and then the matrix's own."""
    ids = Ids(sample_ids)
    turn_sheets([ids], reading)
    parts: dict[str, list[Entries]] = {}
    matches = _match_all(ids, feature_ids, reading)
    for table, match, keys in matches:
        if has_a_sample_as_name(match, keys, table.columns):
            raise InputError(f"The sample sheet begins with the sample {quoted(match.column)}. Add a header row.")
        subject = "the sheet" if len(matches) == 1 else f"the sheet {quoted(table.file.name)}"
        reading.warnings += match_warnings(match, keys, table.columns, subject)
        samples, rows = entries_of(match)
        # Rows of other samples have no say in a column's type.
        kept = {name: [cells[row] for row in rows] for name, cells in table.columns.items()}
        row_ids = kept.pop(match.column)
        columns = typed_sheet(SmallTable(table.file, kept, table.prefers_comma), reading)
        if match.n_shared_rows:
            columns[match.column] = np.array([cell.strip() for cell in row_ids], TEXT)
        for name, column in columns.items():
            parts.setdefault(name, []).append((samples, column))
    joined = merged(parts, ids.names)
    joined.id_column = matches[0][1].column
    if joined.disputed:
        reading.warn(
            f"Rows of the same sample disagree in the columns {examples(joined.disputed, 10)}, so no job can use those."
        )
    if clashes := [name for name in own.sheet if name in parts]:
        reading.warn(f"The sheet's columns {examples(clashes)} replace those of the same name in the matrix file.")
    return joined.replacing(own)


def _match_all(ids: Ids, feature_ids: FeatureIds, reading: Reading) -> list[tuple[SmallTable, Match, list[str]]]:
    """Each sheet with its match, and the ids that it was matched on."""
    matches, unmatched = [], []
    for table in reading.sheets:
        chosen = reading.id_column_of(table)
        try:
            matches.append((table, match_samples(ids, table.columns, chosen), ids.names))
        except NoMatchError as error:
            unmatched.append((table, chosen, str(error)))
    direct = [(table, match) for table, match, _ in matches]
    for position, (table, match) in enumerate(direct):
        # Numbered patients fit numbered samples by chance, where another sheet says whose each sample is.
        others = [(one, its) for one, its in direct if match.column in one.columns and its.column not in table.columns]
        if through := _through_another(table, others, len(ids)):
            matches[position] = (table, *through)
    for table, chosen, problem in unmatched:
        if (through := _through_another(table, direct, len(ids))) is None:
            require_right_way_round(table.columns, chosen, feature_ids)
            raise InputError(problem if len(reading.sheets) == 1 else f"{quoted(table.file.name)}: {problem}")
        matches.append((table, *through))
    return matches


def _through_another(
    table: SmallTable, direct: list[tuple[SmallTable, Match]], n_samples: int
) -> tuple[Match, list[str]] | None:
    """A sheet of patients may be tied to the samples only by another sheet's column of patients."""
    for other, match in direct:
        for name in filter(names_samples, table.columns):
            if name in other.columns and not set(table.columns[name]).isdisjoint(filter(None, other.columns[name])):
                cells = [{other.columns[name][row].strip() for row in match.rows.get(k, ())} for k in range(n_samples)]
                keys = [one.pop() if len(one) == 1 else "" for one in cells]
                return match_samples(Ids(keys), table.columns, name), keys
    return None


def require_right_way_round(sheet: TextColumns, chosen: str | None, feature_ids: FeatureIds) -> None:
    features = set(islice(feature_ids(), 10**6))
    for ids in id_columns(sheet, chosen).values():
        found = [name for name in ids.names if name in features and not name.isdigit()]
        if 2 * len(found) > min(len(ids), len(features)):
            raise InputError(
                f"The samples {examples(found, 3)} are the data's features, so it lies the wrong way round. "
                "It must have a row for each sample. Transpose it, as with `data.T`."
            )


def entries_of(match: Match) -> tuple[Ints, list[int]]:
    """Each pair of a sample and one of its rows."""
    samples = [sample for sample, rows in match.rows.items() for _ in rows]
    return np.array(samples, np.int64), [row for rows in match.rows.values() for row in rows]


def merged(parts: dict[str, list[Entries]], sample_ids: list[str]) -> Joined:
    """One value a sample. A gap disagrees with nothing."""
    joined = Joined({})
    for name, entries in parts.items():
        filled = [(samples[~is_missing(values)], values[~is_missing(values)]) for samples, values in entries]
        filled = [one for one in filled if len(one[0])] or filled[:1]
        as_text = any(is_text(values) for _, values in filled)
        samples = np.concatenate([samples for samples, _ in filled])
        values = np.concatenate([_as_text(values) if as_text else values for _, values in filled])
        column = np.full(len(sample_ids), "" if as_text else np.nan, values.dtype)
        column[samples] = values
        if len(differing := np.flatnonzero(column[samples] != values)):
            sample = samples[differing[0]]
            rivals = map(as_label, dict.fromkeys(values[samples == sample].tolist()))
            joined.disputed[name] = f"the sample {quoted(sample_ids[sample])} has {examples(rivals, 3)}"
        else:
            joined.sheet[name] = column
    return joined


def _as_text(values: Array) -> Array:
    return values if is_text(values) else np.array([as_label(value) for value in values.tolist()], TEXT)
