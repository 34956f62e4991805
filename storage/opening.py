"""Anything a caller gives as data, opened as a dataset."""

import os
import shutil
import tempfile
import weakref
from collections import Counter
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.storage.dataset import Column, Dataset, MemoryMatrix, fingerprint, summarise
from cpcscreen.storage.doubts import doubts_about
from cpcscreen.storage.errors import InputError, examples
from cpcscreen.storage.importing import import_matrix, read_sheets
from cpcscreen.storage.joining import (
    Joined,
    entries_of,
    join_sheets,
    merged,
    require_distinct_samples,
    require_right_way_round,
)
from cpcscreen.storage.labelled import Labelled, as_sheet, as_text, is_instance, label
from cpcscreen.storage.read_options import COLUMN_OPTIONS, Limits, ReadOptions
from cpcscreen.storage.readers.detection import holds_genotypes
from cpcscreen.storage.readers.id_matching import NoMatchError, match_samples, match_warnings, mismatch
from cpcscreen.storage.readers.id_rules import Ids
from cpcscreen.storage.readers.large_arrays import spool_labelled
from cpcscreen.storage.readers.reading import File, Reading
from cpcscreen.storage.readers.tables.columns import typed_sheet, with_declared_gaps
from cpcscreen.storage.readers.tables.known_ids import turn_sheets
from cpcscreen.storage.sheet import describe_column
from cpcscreen.storage.stores.dataset_store import open_dataset
from cpcscreen.storage.stores.feature_spool import ORIGINAL_ID, numbered, repeated_ids_warning, summary_rows
from cpcscreen.storage.stores.remote import Remote
from cpcscreen.storage.stores.zarr_io import TEXT, stored_format


class TemporaryFolder:
    """Removed when nothing refers to it any more, or at exit."""

    def __init__(self) -> None:
        self.path = Path(tempfile.mkdtemp(prefix="cpcscreen-"))
        weakref.finalize(self, shutil.rmtree, self.path, ignore_errors=True)


def is_path(value: object) -> bool:
    return isinstance(value, str | os.PathLike)


def as_file(path: Any) -> File | None:
    if path is None:
        return None
    if not is_path(path):
        raise InputError(f"A path was expected, not {type(path).__name__}.")
    return File(Path(path).expanduser(), Path(path).name)


def as_files(paths: Any) -> list[File]:
    return [file for path in as_several(paths) if (file := as_file(path))]


def as_several(samples: Any) -> list[Any]:
    return list(samples) if isinstance(samples, list | tuple) else [samples]


def import_data(
    data: Any, destination: Path, samples: Any, annotations: Any, options: ReadOptions, durable: bool = True
) -> None:
    if isinstance(data, Remote):
        raise InputError(
            "Nothing is imported from a URL, so download the file first. A store at a URL can be screened as it is, "
            "but with no annotations or missing values beyond those that it was imported with."
        )
    matrix = as_file(data) if is_path(data) else None
    reader = matrix or partial(
        spool_labelled, data if isinstance(data, Labelled) else _label(data, options), "array", "The data"
    )
    import_matrix(reader, destination, as_files(samples), as_file(annotations), options, durable)


def open_data(data: Any, samples: Any, annotations: Any, options: ReadOptions) -> tuple[Dataset, bool]:
    """The dataset, and whether its samples have ids of their own. `samples` is paths or DataFrames."""
    frames = [one for one in as_several(samples) if isinstance(one, pd.DataFrame)]
    paths = [one for one in as_several(samples) if not isinstance(one, pd.DataFrame)]
    labelled = None if is_path(data) or isinstance(data, Remote) else _label(data, options)
    is_ready = annotations is None and not options.matrix_missing_values
    if is_ready and labelled is None and (store := _store_at(data)):
        options.refuse(COLUMN_OPTIONS, "A store has been read already.")
        dataset = _with_sheet_files(open_dataset(store), as_files(paths), options)
    elif is_ready and labelled is not None and _is_in_memory(labelled.values) and not _has_summaries(labelled, options):
        dataset = _with_sheet_files(_in_memory(labelled), as_files(paths), options)
    else:
        folder = TemporaryFolder()
        import_data(labelled or data, folder.path / "dataset.zarr", paths, annotations, options, durable=False)
        dataset = replace(open_dataset(folder.path / "dataset.zarr"), owner=folder)
    has_ids = labelled is None or labelled.sample_ids is not None
    names = Counter(name for frame in frames for name in set(frame.columns) if name != options.id_column)
    if twice := [name for name, count in names.items() if count > 1]:
        raise InputError(f"Several of the DataFrames in `samples` have {examples(twice)}. Join them into one.")
    for frame in frames:
        is_chosen = options.id_column is not None and options.id_column in frame
        dataset = with_frame(dataset, frame.set_index(options.id_column) if is_chosen else frame, has_ids, "`samples`")
    words = {name: dict(known) for name, known in dataset.missing_words.items()}
    return replace(dataset, sheet=with_declared_gaps(dataset.sheet, options, words), missing_words=words), has_ids


def _store_at(data: Any) -> Path | Remote | None:
    if isinstance(data, Remote):
        return data
    return path if stored_format(path := Path(data).expanduser()) else None


def may_need_its_sheet(data: Any) -> bool:
    """To tell which way round it lies."""
    file = as_file(data) if is_path(data) else None
    return bool(file and not stored_format(file.path) and not holds_genotypes(file, Limits.from_environment()))


def columns_from(samples: Any, dataset: Dataset, options: ReadOptions) -> dict[str, Column]:
    """Those of a dataset's sheet that it has from `samples`, and not from its own file."""
    frames = [one for one in as_several(samples) if isinstance(one, pd.DataFrame)]
    files, folder = (
        as_files([one for one in as_several(samples) if not isinstance(one, pd.DataFrame)]),
        TemporaryFolder(),
    )
    read_sheets(files, reading := Reading(options, Limits.from_environment(), folder.path))
    turn_sheets([Ids(dataset.sample_ids.tolist())], reading)
    names = {name for frame in frames for name in as_text(frame.columns)}.union(
        *(one.columns for one in reading.sheets)
    )
    return {name: column for name, column in dataset.sheet.items() if name in names}


def with_frame(dataset: Dataset, frame: pd.DataFrame, by_label: bool, subject: str) -> Dataset:
    """The dataset with more sheet columns, joined on the frame's index or else taken in order."""
    ids, joined, warnings = dataset.sample_ids.tolist(), Joined(as_sheet(frame)), []
    if by_label:
        # The user has said which column it is, unless it only numbers the rows.
        is_default = frame.index.name is None and frame.index.equals(pd.RangeIndex(len(frame)))
        index = {"index": as_text(frame.index)}
        try:
            match = match_samples(Ids(ids), index, None if is_default else "index")
        except NoMatchError:
            require_right_way_round(index, None, lambda: dataset.feature_ids[:].tolist())
            raise InputError(f"{subject} is joined to the data on its index. {mismatch(ids, index, None)}") from None
        samples, rows = entries_of(match)
        joined = merged({name: [(samples, column[rows])] for name, column in joined.sheet.items()}, ids)
        warnings = match_warnings(match, ids, index)
    elif len(frame) != len(ids):
        raise InputError(f"{subject} has {len(frame):,} rows, and the data has {len(ids):,} samples (its rows).")
    sheet = {name: column for name, column in dataset.sheet.items() if name not in joined.disputed} | joined.sheet
    disputed = {name: example for name, example in dataset.disputed.items() if name not in sheet} | joined.disputed
    words = {name: known for name, known in dataset.missing_words.items() if name not in joined.sheet}
    warnings = list(dict.fromkeys(dataset.warnings + warnings))
    return replace(dataset, sheet=sheet, disputed=disputed, warnings=warnings, missing_words=words)


def _has_summaries(data: Labelled, options: ReadOptions) -> bool:
    return not options.keep_summary_rows and bool(summary_rows(data.feature_ids or []))


def _label(data: Any, options: ReadOptions) -> Labelled:
    if options.orientation == "features-in-rows":
        raise InputError("Data in memory is always samples x features. Transpose it, and leave out `orientation`.")
    options.refuse(COLUMN_OPTIONS, "Data in memory is always samples x features.")
    return label(data, options.layer)


def _is_in_memory(values: Any) -> bool:
    return isinstance(values, np.ndarray) or any(
        is_instance(values, "scipy.sparse", name) for name in ("spmatrix", "sparray")
    )


def _in_memory(data: Labelled) -> Dataset:
    values = data.values if data.features_first else data.values.T
    matrix = MemoryMatrix(np.asarray(values) if isinstance(values, np.ndarray) else values.tocsr())
    sample_ids = data.sample_ids or [str(i) for i in range(data.n_samples)]
    require_distinct_samples(sample_ids, "The data")
    annotations, warnings, ids = dict(data.annotations), [], data.feature_ids
    if ids is not None and len(set(ids)) < len(ids):
        annotations[ORIGINAL_ID], ids = ids, numbered(ids)
        repeated = [old for old, new in zip(annotations[ORIGINAL_ID], ids, strict=True) if old != new]
        warnings.append(repeated_ids_warning(list(dict.fromkeys(repeated))))
    return Dataset(
        matrix,
        np.array(sample_ids, TEXT),
        data.sheet,
        np.arange(data.n_features).astype(TEXT) if ids is None else np.array(ids, TEXT),
        {name: np.array(cells, TEXT) for name, cells in annotations.items()},
        partial(summarise, matrix),
        partial(fingerprint, matrix),
        warnings,
    )


def _with_sheet_files(dataset: Dataset, files: list[File], options: ReadOptions) -> Dataset:
    if not files:
        return dataset
    folder = TemporaryFolder()
    read_sheets(files, reading := Reading(options, Limits.from_environment(), folder.path))
    own = Joined({name: column[:] for name, column in dataset.sheet.items()}, dict(dataset.disputed))
    joined = join_sheets(dataset.sample_ids.tolist(), own, lambda: dataset.feature_ids[:].tolist(), reading)
    words = {
        name: known for name, known in dataset.missing_words.items() if joined.sheet.get(name) is own.sheet.get(name)
    }
    return replace(
        dataset, sheet=joined.sheet, disputed=joined.disputed, warnings=dataset.warnings + reading.warnings,
        missing_words=words | reading.missing_words,
    )  # fmt: skip


def describe_sheet(file: File, options: ReadOptions) -> dict[str, Any]:
    folder = TemporaryFolder()
    read_sheets([file], reading := Reading(options, Limits.from_environment(), folder.path))
    sheet = typed_sheet(reading.sheets[0], reading)
    return {
        "n_samples": len(next(iter(sheet.values()))),
        "columns": [describe_column(name, column) for name, column in sheet.items()],
        "warnings": reading.warnings + doubts_about(sheet),
    }
