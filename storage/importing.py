"""From a matrix file and its sample sheet to a dataset store."""

from collections.abc import Callable
from pathlib import Path

from cpcscreen.storage.errors import InputError, counted, examples, quoted
from cpcscreen.storage.joining import in_matrix_order, require_distinct_samples
from cpcscreen.storage.read_options import Limits, ReadOptions
from cpcscreen.storage.readers.detection import read_matrix, read_small_table
from cpcscreen.storage.readers.id_matching import match_samples, match_warnings
from cpcscreen.storage.readers.reading import File, Found, Reading, TextColumns
from cpcscreen.storage.readers.tables.columns import typed_columns
from cpcscreen.storage.readers.tables.numbers import Numbers
from cpcscreen.storage.sheet import Sheet, doubt_about
from cpcscreen.storage.stores.dataset_store import write_dataset
from cpcscreen.storage.stores.zarr_io import staged


def import_matrix(
    matrix: File | Callable[[Reading], Found],
    destination: Path,
    samples: File | None = None,
    annotations: File | None = None,
    options: ReadOptions | None = None,
    durable: bool = True,
) -> None:
    """Write a dataset store, or nothing at all. `matrix` is a file, or a reader of data that is in none."""
    subject = quoted(matrix.name) if isinstance(matrix, File) else "The matrix"
    with staged(destination, durable) as root:
        reading = Reading(options or ReadOptions.parse({}), Limits.from_environment(), root.parent)
        sheet = read_small_table(samples, reading, reading.options.samples_worksheet) if samples else None
        reading.sheet = sheet[0] if sheet else None
        found = read_matrix(matrix, reading) if isinstance(matrix, File) else matrix(reading)
        if not len(reading.features) or not found.sample_ids:
            raise InputError(f"{subject} holds no values.")
        require_distinct_samples(found.sample_ids, subject)
        columns, id_column = found.sheet, None
        if sheet:
            columns, id_column = joined_sheet(found.sample_ids, found.sheet, *sheet, reading)
        if annotations:
            _annotate(annotations, reading)
        reading.warnings += reading.features.finish()
        reading.warnings += filter(None, (doubt_about(name, column) for name, column in columns.items()))
        source = {
            "source_format": found.format,
            "source_orientation": found.orientation,
            "id_column": id_column,
            "warnings": reading.warnings,
        }
        write_dataset(
            root,
            reading.values,
            reading.features,
            [name.strip() for name in found.sample_ids],
            columns,
            source,
        )


def joined_sheet(
    sample_ids: list[str], own: Sheet, text: TextColumns, numbers: Numbers, reading: Reading
) -> tuple[Sheet, str]:
    """The sheet's columns in the matrix's order, then the matrix file's own, and the name of the id column."""
    match = match_samples(sample_ids, text, reading.options.id_column)
    if match.column in set(sample_ids):
        raise InputError(f"The sample sheet begins with the sample {quoted(match.column)}. Add a header row.")
    reading.warnings += match_warnings(match, sample_ids, text)
    rows = sorted(match.rows.values())
    # Rows of other samples have no say in a column's type.
    kept = {name: [cells[row] for row in rows] for name, cells in text.items() if name != match.column}
    place = {row: position for position, row in enumerate(rows)}
    match.rows = {sample: place[row] for sample, row in match.rows.items()}
    sheet = {
        name: in_matrix_order(column, match, len(sample_ids)) for name, column in typed_columns(kept, numbers).items()
    }
    if clashes := [name for name in own if name in sheet]:
        reading.warn(f"The sheet's columns {examples(clashes)} replace those of the same name in the matrix file.")
    return sheet | {name: column for name, column in own.items() if name not in sheet}, match.column


def _annotate(file: File, reading: Reading) -> None:
    columns = {name: [cell.strip() for cell in cells] for name, cells in read_small_table(file, reading)[0].items()}
    ids = set(reading.features.ids())
    key = max(columns, key=lambda name: len(ids.intersection(columns[name])))
    keys = columns.pop(key)
    if ids.isdisjoint(keys):
        raise file.error(
            f"has none of the matrix's feature ids. It has {examples(keys)}; "
            f"the matrix has {examples(reading.features.ids())}."
        )
    by_id: dict[str, list[list[str]]] = {}
    for name, *cells in zip(keys, *columns.values(), strict=True):
        if name in ids:
            by_id.setdefault(name, []).append(cells)
    # A probe may map to several genes, on a row each.
    merged = {
        name: ["; ".join(dict.fromkeys(filter(None, cells))) for cells in zip(*rows, strict=True)]
        for name, rows in by_id.items()
    }
    reading.features.annotate(list(columns), merged)
    if len(merged) < len(ids):
        reading.warn(f"{quoted(file.name)} has no row for {counted(len(ids) - len(merged), 'feature')}.")
