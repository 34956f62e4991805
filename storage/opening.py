"""Anything a caller gives as data, opened as a dataset."""

import os
import shutil
import tempfile
import weakref
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.storage.dataset import Dataset, MemoryMatrix, fingerprint, summarise
from cpcscreen.storage.errors import InputError
from cpcscreen.storage.importing import import_matrix, joined_sheet
from cpcscreen.storage.joining import in_matrix_order, require_distinct_samples
from cpcscreen.storage.labelled import Labelled, as_sheet, as_text, is_instance, label
from cpcscreen.storage.read_options import Limits, ReadOptions
from cpcscreen.storage.readers.detection import read_small_table
from cpcscreen.storage.readers.id_matching import match_samples, match_warnings
from cpcscreen.storage.readers.large_arrays import spool_labelled
from cpcscreen.storage.readers.reading import File, Reading
from cpcscreen.storage.readers.tables.columns import typed_columns
from cpcscreen.storage.sheet import describe_column, doubt_about
from cpcscreen.storage.stores.dataset_store import open_dataset
from cpcscreen.storage.stores.feature_spool import ORIGINAL_ID, numbered, repeated_ids_warning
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


def import_data(
    data: Any, destination: Path, samples: Any, annotations: Any, options: ReadOptions, durable: bool = True
) -> None:
    matrix = as_file(data) if is_path(data) else None
    reader = matrix or partial(
        spool_labelled, data if isinstance(data, Labelled) else _label(data, options), "array", "The data"
    )
    import_matrix(reader, destination, as_file(samples), as_file(annotations), options, durable)


def open_data(data: Any, samples: Any, annotations: Any, options: ReadOptions) -> tuple[Dataset, bool]:
    """The dataset, and whether its samples have ids of their own. `samples` is a path or a DataFrame."""
    frame = samples if isinstance(samples, pd.DataFrame) else None
    sheet_path = None if frame is not None else samples
    labelled = None if is_path(data) else _label(data, options)
    if labelled is None and stored_format(Path(data).expanduser()) and annotations is None:
        dataset = _with_sheet_file(open_dataset(Path(data).expanduser()), sheet_path, options)
    elif labelled is not None and _is_in_memory(labelled.values) and annotations is None:
        dataset = _with_sheet_file(_in_memory(labelled), sheet_path, options)
    else:
        folder = TemporaryFolder()
        import_data(labelled or data, folder.path / "dataset.zarr", sheet_path, annotations, options, durable=False)
        dataset = replace(open_dataset(folder.path / "dataset.zarr"), owner=folder)
    has_ids = labelled is None or labelled.sample_ids is not None
    if frame is not None:
        if options.id_column is not None and options.id_column in frame:
            frame = frame.set_index(options.id_column)
        dataset = with_frame(dataset, frame, has_ids, "`samples`")
    return dataset, has_ids


def with_frame(dataset: Dataset, frame: pd.DataFrame, by_label: bool, subject: str) -> Dataset:
    """The dataset with more sheet columns, joined on the frame's index or else taken in order."""
    ids, columns, warnings = dataset.sample_ids.tolist(), as_sheet(frame), []
    if by_label:
        index = {"index": as_text(frame.index)}
        try:
            match = match_samples(ids, index, None)
        except InputError as error:
            raise InputError(f"{subject} is joined to the data on its index. {error}") from None
        columns = {name: in_matrix_order(column, match, len(ids)) for name, column in columns.items()}
        warnings = match_warnings(match, ids, index)
    elif len(frame) != len(ids):
        raise InputError(f"{subject} has {len(frame):,} rows, and the data has {len(ids):,} samples (its rows).")
    return replace(
        dataset, sheet={**dataset.sheet, **columns}, warnings=list(dict.fromkeys(dataset.warnings + warnings))
    )


def _label(data: Any, options: ReadOptions) -> Labelled:
    if options.orientation == "features-in-rows":
        raise InputError("Data in memory is always samples x features. Transpose it, and leave out `orientation`.")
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


def _with_sheet_file(dataset: Dataset, path: Any, options: ReadOptions) -> Dataset:
    if (file := as_file(path)) is None:
        return dataset
    folder = TemporaryFolder()
    reading = Reading(options, Limits.from_environment(), folder.path)
    own = {name: column[:] for name, column in dataset.sheet.items()}
    sheet, _ = joined_sheet(
        dataset.sample_ids.tolist(), own, *read_small_table(file, reading, options.samples_worksheet), reading
    )
    return replace(dataset, sheet=sheet, warnings=dataset.warnings + reading.warnings)


def describe_sheet(file: File, options: ReadOptions) -> dict[str, Any]:
    folder = TemporaryFolder()
    reading = Reading(options, Limits.from_environment(), folder.path)
    sheet = typed_columns(*read_small_table(file, reading, options.samples_worksheet))
    return {
        "n_samples": len(next(iter(sheet.values()))),
        "columns": [describe_column(name, column) for name, column in sheet.items()],
        "warnings": [*reading.warnings, *filter(None, (doubt_about(name, column) for name, column in sheet.items()))],
    }
