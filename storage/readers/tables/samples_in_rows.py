"""With samples in rows: which columns name them, and which describe them."""

from itertools import takewhile

from cpcscreen.storage.errors import examples, quoted
from cpcscreen.storage.readers.reading import Reading
from cpcscreen.storage.readers.tables.annotation_columns import censored
from cpcscreen.storage.readers.tables.known_ids import KnownIds
from cpcscreen.storage.readers.tables.preview import Preview
from cpcscreen.storage.readers.vocabulary import names_label, names_samples
from cpcscreen.storage.sheet import names_phenotype

_LEADING_COLUMNS = 10
_SHORT_PHENOTYPES = ("age", "Age", "sex", "Sex", "bmi", "BMI")


def sample_id_position(preview: Preview, usual: int, known: KnownIds) -> int:
    """The first of the leading columns that holds the sheet's ids."""
    leading = range(min(usual + _LEADING_COLUMNS, len(preview.names) - 1))
    others = [i for i in leading if preview.is_text(i) or names_samples(preview.names[i])]
    return next((i for i in (usual, *others) if known.knows_most_of(set(preview.column(i)))), usual)


def id_positions(preview: Preview, usual: int, known: KnownIds, reading: Reading) -> list[int]:
    """One column, or a subject's and a visit's, which tell the rows apart only together."""
    if reading.options.id_column is not None and not reading.sheets:
        return [preview.position_of(reading.options.id_column, "id_column")]
    position = sample_id_position(preview, usual, known)
    if not preview.rows or preview.share_distinct(position) > 0.75 or not names_samples(preview.names[position]):
        return [position]
    leading = [i for i in range(len(preview.names) - 1)[:_LEADING_COLUMNS] if i != position]
    for i in leading:
        if names_samples(preview.names[i]) and preview.share_distinct(i) == 1 and not reading.sheets:
            return [i]
    for i in leading:
        pairs = set(zip(preview.column(position), preview.column(i), strict=True))
        is_label = preview.is_text(i) or names_label(preview.names[i])
        if is_label and len(pairs) == len(preview.rows) and preview.share_distinct(i) <= 0.5:
            reading.warn(
                f"{quoted(preview.names[position])} has several rows with one id, so each sample is named by it and by "
                f"{quoted(preview.names[i])}. Such samples are not independent: name the first column in `subject`."
            )
            return [position, i]
    return [position]


def sheet_positions(preview: Preview, others: list[int], after: list[int], reading: Reading) -> list[int]:
    """Those of the columns `after` the ids that describe the samples. Any of the `others` may be named."""
    options = reading.options
    named = {preview.position_of(name, "sheet_columns") for name in options.sheet_columns}.intersection(others)
    if options.annotation_columns is not None:
        return sorted(named.intersection(after).union(after[: options.annotation_columns]))
    text = {i for i in after if preview.is_text(i)}
    if 2 * len(text) > len(after) and len(text) > 20:
        text = set()  # so that the first unreadable cell is reported
    found = text - censored(preview, text, after)
    found |= named.intersection(after)
    return sorted(found | _phenotypes(preview, [i for i in after if i not in found], reading))


def _phenotypes(preview: Preview, numeric: list[int], reading: Reading) -> set[int]:
    """Age or status at either end of many features. In a table that is mostly such columns, they are the features."""

    def is_phenotype(position: int) -> bool:
        return names_phenotype(preview.names[position])

    found = {*takewhile(is_phenotype, numeric), *takewhile(is_phenotype, reversed(numeric))}
    if reading.sheets:  # then OS or AGE is likelier a feature
        found = {i for i in found if len(name := preview.names[i].strip()) > 3 or name in _SHORT_PHENOTYPES}
    if reading.options.sheet_columns or 3 * len(found) > len(numeric):
        found = set()
    if found:
        reading.warn(
            f"{examples((preview.names[i] for i in sorted(found)), 10)} were taken to describe the samples, by their "
            "names. If they are features, give the number of columns that do in `annotation_columns`."
        )
    kept = [preview.names[i] for i in dict.fromkeys(numeric[:30] + numeric[-30:]) if i not in found and is_phenotype(i)]
    if 0 < 3 * len(kept) < len(numeric):
        reading.warn(
            f"The columns {examples(kept, 10)} were read as features. If they describe the samples, name all such "
            "columns in `sheet_columns`."
        )
    return found
