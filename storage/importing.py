"""From a matrix file and its sample sheet to a dataset store."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from cpcscreen.storage.annotating import read_annotations
from cpcscreen.storage.dataset import Dataset
from cpcscreen.storage.doubts import doubts_about
from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.joining import Joined, join_sheets, require_distinct_samples
from cpcscreen.storage.read_options import Limits, ReadOptions, as_numbers
from cpcscreen.storage.readers.detection import matrix_reader, read_small_table
from cpcscreen.storage.readers.reading import File, Found, Reading
from cpcscreen.storage.readers.tables.columns import with_declared_gaps
from cpcscreen.storage.sheet import warnings_beyond_sheet
from cpcscreen.storage.stores.dataset_store import write_dataset, write_new_sheet
from cpcscreen.storage.stores.zarr_io import staged
from cpcscreen.storage.summary_rows import set_aside_summaries
from cpcscreen.storage.threads import all_cores


def import_matrix(
    matrix: File | Callable[[Reading], Found],
    destination: Path,
    samples: Sequence[File] = (),
    annotations: File | None = None,
    options: ReadOptions | None = None,
    durable: bool = True,
) -> None:
    """Write a dataset store, or nothing at all. `matrix` is a file, or a reader of data that is in none."""
    subject = quoted(matrix.name) if isinstance(matrix, File) else "The matrix"
    with staged(destination, durable) as root, all_cores() as threads:
        reading = Reading(options or ReadOptions.parse({}), Limits.from_environment(), root.parent, threads)
        read_matrix = matrix_reader(matrix, reading) if isinstance(matrix, File) else matrix
        read_sheets(samples, reading)
        found = read_matrix(reading)
        if not len(reading.features) or not found.sample_ids:
            raise InputError(f"{subject} holds no values.")
        require_distinct_samples(found.sample_ids, subject)
        sample_ids = [name.strip() for name in found.sample_ids]
        reading.values.missing_numbers += as_numbers(reading.options.matrix_missing_values)
        joined = Joined(dict(with_declared_gaps(found.sheet, reading.options, reading.missing_words)), found.disputed)
        if samples:
            joined = join_sheets(sample_ids, joined, reading.features.ids, reading)
        joined = joined.replacing(Joined(set_aside_summaries(reading, len(sample_ids))))
        if annotations:
            reading.features.annotate(*read_annotations(annotations, reading, list(reading.features.ids())))
        reading.warnings += reading.features.finish() + doubts_about(joined.sheet)
        source: dict[str, Any] = {
            "source_format": found.format,
            "source_orientation": found.orientation,
            "id_column": joined.id_column,
            "warnings": reading.warnings,
            "missing_words": reading.missing_words,
            "pipeline": reading.pipeline,
            "suggested_transform": reading.transform,
            "counted_allele": found.counted_allele,
        }
        if reading.transform in ("log2", "logcpm"):
            source["looks_like_counts"] = False
        write_dataset(
            root, reading.values, reading.features, sample_ids, joined.sheet, joined.disputed, source, durable, threads
        )


def import_sheets(
    dataset: Dataset, samples: Sequence[File], destination: Path, options: ReadOptions, old_files: list[str]
) -> None:
    """Write a store of new sheets for a dataset. Its warnings stay, but for those about its sheet, from `old_files`."""
    with staged(destination) as root:
        read_sheets(samples, reading := Reading(options, Limits.from_environment(), root.parent))
        joined = join_sheets(dataset.sample_ids.tolist(), Joined({}), lambda: dataset.feature_ids[:].tolist(), reading)
        kept = warnings_beyond_sheet(dataset.warnings, [*dataset.sheet, *dataset.disputed], old_files)
        source = {"id_column": joined.id_column, "warnings": kept + reading.warnings + doubts_about(joined.sheet)}
        write_new_sheet(root, joined.sheet, joined.disputed, source | {"missing_words": reading.missing_words})


def read_sheets(files: Sequence[File], reading: Reading) -> None:
    options = reading.options
    reading.sheets = [
        read_small_table(file, reading, options.samples_worksheet, options.samples_header_row) for file in files
    ]
