"""Which way round a table lies, and which column has its ids."""

import re
from itertools import combinations, islice

from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.read_options import Orientation
from cpcscreen.storage.readers.id_matching import likeliest_id_column, mismatch
from cpcscreen.storage.readers.id_rules import Ids, Reach
from cpcscreen.storage.readers.reading import Reading
from cpcscreen.storage.readers.tables.known_ids import KnownIds
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.tables.samples_in_rows import sample_id_position
from cpcscreen.storage.readers.vocabulary import (
    certainly_names_samples,
    names_features,
    names_ids,
    names_location,
    names_row_numbers,
    names_samples,
    words,
)

_WIDEST_LONG_TABLE = 60
_SAMPLE_LIKE = re.compile(r"(?i)(s|sample|patient|subject|pt|gsm|[sed]rr)[ _.-]?\d+|(tcga|gtex)[.-].*")
_VALUES = {"value", "npx", "count", "counts", "expression", "intensity", "abundance", "quantity", "tpm"}


def usual_id_position(preview: Preview, first: int, reading: Reading) -> int:
    """The first column, unless that only numbers the rows or names a chromosome."""
    names, second = preview.names, first + 1
    if len(names) - first <= 2:
        return first
    if names_location(names[first]):
        after = next((i for i in range(second, len(names) - 1) if not names_location(names[i])), first)
        is_ids = names_ids(names[after]) or (preview.is_text(after) and names[after].casefold() != "ref")
        return after if is_ids and preview.share_distinct(after) > 0.5 else first
    if not names_row_numbers(names[first]) or not preview.is_whole_numbers(first):
        return first
    is_named = names_features(names[second]) or names_samples(names[second])
    if preview.counts_rows(first):
        is_ids = preview.is_text(second) and (
            not names[first].strip() or preview.share_distinct(second) > 0.9 or is_named
        )
        return second if is_ids or (is_named and preview.is_whole_numbers(second)) else first
    if not preview.is_text(second) or preview.share_distinct(second) < 0.5:
        return first
    # Row numbers that a filter has thinned look just like Entrez ids.
    taken, other = (second, first) if is_named else (first, second)
    reading.warn(
        f"The ids were taken from column {taken + 1}, with {quoted(preview.column(taken)[0])}, and not from column "
        f"{other + 1}, with {quoted(preview.column(other)[0])}. If that is wrong, set `feature_id_column`."
    )
    return taken


def require_wide(preview: Preview, first: int, is_by_sample: bool) -> None:
    """A long table has a row for each pair of a sample and a feature, so that no column tells its rows apart."""
    names, n_rows = preview.names, len(preview.rows)
    if len(names) > _WIDEST_LONG_TABLE or n_rows < 6:
        return
    keys = [i for i in range(first, len(names)) if preview.is_text(i) or names_ids(names[i])]
    numeric = [i for i in range(first, len(names)) if i not in keys and not names_row_numbers(names[i])]
    if not numeric or any(preview.share_distinct(i) > 0.6 for i in keys):
        return
    keys.sort(key=lambda i: (not _names_a_sample(names[i]), not names_ids(names[i])))
    if len(numeric) > 1 and not (keys and _names_a_sample(names[keys[0]])):
        return
    for sample, feature in combinations(keys, 2):
        if len(set(zip(preview.column(sample), preview.column(feature), strict=True))) == n_rows:
            sample, feature = (feature, sample) if names_features(names[sample]) else (sample, feature)
            value = next((i for i in numeric if _VALUES.intersection(words(names[i]))), numeric[-1])
            guess = ",".join(names[i].strip() for i in (sample, feature, value))
            # Told that its rows are samples, a subject's visits are likelier than its features.
            if is_by_sample and len(numeric) > 1 and not names_features(names[feature]):
                return
            raise preview.table.file.error(
                "looks like a long table, with a row for each sample and feature. Set `long_columns` to its columns "
                f"of sample, feature and value, such as {quoted(guess)}."
                + " If it is none, set `orientation`."
                * (not is_by_sample)
            )


def _names_a_sample(name: str) -> bool:
    return certainly_names_samples(name) or words(name) in (["sample"], ["samples"], ["run"])


def orientation_without_sheet(preview: Preview, position: int, reading: Reading) -> Orientation:
    file, name = preview.table.file, preview.names[position]
    is_sample_like = bool(preview.rows) and all(map(_SAMPLE_LIKE.fullmatch, preview.column(position)))
    if certainly_names_samples(name) or (_names_a_sample(name) and is_sample_like):
        raise file.error(
            f"has no sheet to go by, and its first column is called {quoted(name)}. "
            "Set `orientation` to samples-in-rows or features-in-rows."
        )
    if _names_a_sample(name) or is_sample_like:
        reading.warn(
            f"{quoted(file.name)} was read with its features in rows, although its first column looks like samples. "
            "If it is the other way round, set `orientation`."
        )
    return "features-in-rows"


def orientation_by_sheet(preview: Preview, position: int, known: KnownIds, reading: Reading) -> tuple[Orientation, int]:
    """The sheet's ids are either across or down. Also gives the column of ids, which they may show to be another."""
    header, first_ids = Ids(preview.names[position + 1 :]), Ids(preview.column(position))
    for reach in (Reach.SPELLING, Reach.DECORATION, Reach.PART):
        across, down = known.share_of(header, reach), known.share_of(first_ids, reach)
        if max(across, down) >= 0.5:
            break
    else:
        if (other := sample_id_position(preview, position, known)) != position:
            return "samples-in-rows", other
        cells = (cell for batch in preview.body() for cell in batch.column(position))
        all_ids = Ids(islice(cells, reading.limits.max_samples))
        down = known.share_of(all_ids, Reach.PART)
        if across == down == 0:
            raise _mismatch(preview, position, header, all_ids, reading)
    if min(across, down) > 0.5 * max(across, down):
        raise preview.table.file.error(
            "has the sheet's sample ids both in its header and in its first column. "
            "Set `orientation` to features-in-rows or samples-in-rows."
        )
    return "features-in-rows" if across > down else "samples-in-rows", position


def _mismatch(preview: Preview, position: int, header: Ids, down: Ids, reading: Reading) -> InputError:
    """With examples from the side that is likelier to be the samples."""
    sheet = reading.sheets[0]
    chosen = reading.id_column_of(sheet)
    n_samples = len(set(sheet.columns[likeliest_id_column(sheet.columns, chosen)]))
    is_near = [0.8 <= len(ids) / n_samples <= 1.25 for ids in (header, down)]
    is_down = certainly_names_samples(preview.names[position]) or is_near == [False, True]
    across = [preview.names[i] for i in range(position + 1, len(preview.names))[-1000:] if not preview.is_text(i)]
    return mismatch(down.names[:1000] if is_down else across or header.names, sheet.columns, chosen)
