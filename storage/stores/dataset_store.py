"""The Zarr format of a dataset. docs/storage.md specifies it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xxhash
from numcodecs import Blosc

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.dataset import Dataset, Summariser, Summary, chunk_width
from cpcscreen.storage.errors import InputError, quoted
from cpcscreen.storage.pipelines import BED
from cpcscreen.storage.sheet import Sheet, describe_column, warnings_beyond_sheet
from cpcscreen.storage.stores.chunked_rows import ChunkedRows
from cpcscreen.storage.stores.feature_spool import FeatureSpool
from cpcscreen.storage.stores.packed_calls import count_missing, packed_width, unpack
from cpcscreen.storage.stores.remote import Location
from cpcscreen.storage.stores.sparse_rows import VALUES, SparseRows, write_entries
from cpcscreen.storage.stores.value_spool import ValueSpool
from cpcscreen.storage.stores.zarr_io import (
    TABLE_CHUNK,
    TEXT,
    StoredArray,
    amend_store,
    create_array,
    flush_to_disk,
    open_store,
    seal,
    variable_names,
    write_column,
)
from cpcscreen.storage.threads import Threads

_RESERVED = {"matrix", "calls", "sample", "feature", "sample_total"}
_CHUNKS_A_WRITE = 4


@dataclass(frozen=True)
class StoredMatrix:
    """A path, and which of its features are meant."""

    path: Location
    name: str
    features: range | Array
    n_samples: int
    strip_width: int
    is_packed: bool = False
    # Of its values, if it is stored as entries.
    sparse_type: np.dtype[Any] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.features), self.n_samples

    def part(self, features: slice | Array) -> "StoredMatrix":
        if isinstance(features, slice):
            return replace(self, features=self.features[features])
        if isinstance(self.features, range):
            return replace(self, features=self.features.start + features)
        return replace(self, features=self.features[features])

    def strips(self) -> Iterator[Array]:
        for strip in self._stored_strips():
            yield unpack(strip, self.n_samples) if self.is_packed else strip

    def _stored_strips(self) -> Iterator[Array]:
        values, features, width = self._open(), self.features, self.strip_width
        if isinstance(features, range):
            for edge in range(features.start - features.start % width, features.stop, width):
                yield values.chunk(edge // width)[max(features.start - edge, 0) : features.stop - edge]
        else:
            for start in range(0, len(features), width):
                chunks, rows = np.divmod(features[start : start + width], width)
                by_chunk = [values.chunk(chunk)[rows[chunks == chunk]] for chunk in np.unique(chunks).tolist()]
                yield np.concatenate(by_chunk)[np.argsort(np.argsort(chunks, kind="stable"))]

    def _open(self) -> ChunkedRows | SparseRows:
        if isinstance(self.path, Path) and not self.path.exists():
            raise InputError(
                f"The dataset {quoted(self.name)} cannot be found from where the work runs. "
                "Workers must see its store under the same path, on a shared file system, unless it is at a URL."
            )
        label = f"The dataset {quoted(self.name)}"
        if self.sparse_type is not None:
            return SparseRows(self.path, label, self.strip_width, self.n_samples, self.sparse_type)
        return ChunkedRows(self.path, "calls" if self.is_packed else "matrix", label, self.strip_width)


def _opened(
    path: Location, name: str | None, sheet: Path | None
) -> tuple[dict[str, Any], dict[str, StoredArray], dict[str, StoredArray]]:
    """The attributes, the arrays, and the sheet's columns. A `sheet` store takes the place of the dataset's own."""
    attributes, arrays = open_store(path, "dataset", name)
    own, source = open_store(sheet, "sheet", name) if sheet else (attributes, arrays)
    columns = {column: source[variable] for column, variable in own["sheet_variables"].items()}
    return attributes | {"missing_words": {}} | own, arrays, columns


def open_dataset(path: Location, name: str | None = None, sheet: Path | None = None) -> Dataset:
    attributes, arrays, columns = _opened(path, name, sheet)
    values = arrays[stored := next(one for one in ("matrix", VALUES, "calls") if one in arrays)]
    is_packed, sparse_type = stored == "calls", values.dtype if stored == VALUES else None
    features, sample_ids = range(len(arrays["feature"])), arrays["sample"][:]
    width = chunk_width(len(sample_ids), values.dtype.itemsize) if stored == VALUES else values.chunks[0]

    place = path.resolve() if isinstance(path, Path) else path

    def summary() -> Summary:
        facts = {key: attributes[key] for key in ("checksum", "n_missing", "has_negative", "looks_like_counts")}
        return Summary(sample_totals=np.zeros(len(sample_ids)) if is_packed else arrays["sample_total"][:], **facts)

    return Dataset(
        matrix=StoredMatrix(place, name or path.name, features, len(sample_ids), width, is_packed, sparse_type),
        sample_ids=sample_ids,
        sheet=columns,
        feature_ids=arrays["feature"],
        annotations={column: arrays[variable] for column, variable in attributes["annotation_variables"].items()},
        get_summary=summary,
        get_checksum=lambda: str(attributes["checksum"]),
        warnings=attributes["warnings"],
        disputed=attributes.get("disputed_columns", {}),
        missing_words=attributes.get("missing_words", {}),
        counted_allele=attributes.get("counted_allele"),
        is_from_bed=attributes.get("pipeline") == BED.name,
    )


def describe_dataset(path: Location, sheet: Path | None = None) -> dict[str, Any]:
    attributes, arrays, _ = _opened(path, None, sheet)
    return {
        "format": attributes["source_format"],
        "orientation": attributes["source_orientation"],
        "n_features": len(arrays["feature"]),
        "n_samples": len(arrays["sample"]),
        "feature_examples": arrays["feature"][:5].tolist(),
        "sample_examples": arrays["sample"][:5].tolist(),
        "annotations": list(attributes["annotation_variables"]),
        **{
            key: attributes[key]
            for key in ("id_column", "columns", "n_missing", "looks_like_counts", "checksum", "warnings")
        },
        **{key: attributes.get(key) for key in ("pipeline", "suggested_transform", "counted_allele")},
    }


def write_dataset(
    root: Path,
    values: ValueSpool,
    features: FeatureSpool,
    sample_ids: list[str],
    sheet: Sheet,
    disputed: dict[str, str],
    source: dict[str, Any],
    durable: bool,
    threads: Threads,
) -> None:
    """`source` holds the attributes that say how the files were read."""
    is_sparse = values.is_sparse(*(shape := (len(features), len(sample_ids))))
    if values.holds_calls:
        summary = _write_calls(root, values, *shape)
    elif is_sparse:
        summary = write_entries(root, values.entries, shape, values.dtype)
    else:
        summary = _write_values(root, values, *shape, durable, threads)
    if not values.holds_calls:
        write_column(root, "sample_total", "sample", summary.sample_totals)
    write_column(root, "sample", "sample", np.array(sample_ids, TEXT))
    taken = _RESERVED | ({"entry", "edge"} if is_sparse else set())
    about_sheet = _write_sheet(root, sheet, taken)
    annotation_variables = variable_names(features.annotation_names, taken, "annotation")
    _write_features(root, features, ["feature", *annotation_variables.values()])
    seal(
        root,
        "dataset",
        {
            "checksum": summary.checksum,
            "n_missing": summary.n_missing,
            "has_negative": summary.has_negative,
            "looks_like_counts": summary.looks_like_counts,
            **about_sheet,
            "annotation_variables": annotation_variables,
            **source,
            **({"format_version": 2, "disputed_columns": disputed} if disputed else {}),
            **({"format_version": 3} if source.get("counted_allele") else {}),
            **({"format_version": 4} if is_sparse else {}),
        },
    )


def write_new_sheet(root: Path, sheet: Sheet, disputed: dict[str, str], source: dict[str, Any]) -> None:
    """A store that holds only a sheet, for the samples of a dataset that is stored already."""
    seal(root, "sheet", {**_write_sheet(root, sheet, set(_RESERVED)), "disputed_columns": disputed, **source})


def remove_own_sheet(root: Path, files: list[str]) -> int:
    """Delete the sheet that a dataset was imported with from these files, which leaves one with no sheet.

    Returns the bytes freed.
    """
    attributes = open_store(root, "dataset")[0]
    disputed = attributes.get("disputed_columns", {})
    warnings = warnings_beyond_sheet(attributes["warnings"], [*attributes["sheet_variables"], *disputed], files)
    without: dict[str, Any] = {"sheet_variables": {}, "columns": [], "id_column": None, "warnings": warnings}
    without |= {name: {} for name in ("disputed_columns", "missing_words") if name in attributes}
    return amend_store(root, without, attributes["sheet_variables"].values())


def _write_sheet(root: Path, sheet: Sheet, taken: set[str]) -> dict[str, Any]:
    variables = variable_names(list(sheet), taken, "sheet")
    for column, variable in variables.items():
        write_column(root, variable, "sample", sheet[column])
    return {"columns": [describe_column(column, sheet[column]) for column in sheet], "sheet_variables": variables}


def _write_values(
    root: Path, values: ValueSpool, n_features: int, n_samples: int, durable: bool, threads: Threads
) -> Summary:
    width = chunk_width(n_samples, values.dtype.itemsize)
    dimensions = {"feature": n_features, "sample": n_samples}
    compress = _compresses_well(partial(values.read, n_samples=n_samples), n_features, width)
    array = create_array(root, "matrix", dimensions, (width, n_samples), values.dtype, compress)
    summariser = Summariser(n_samples)

    def write(start: int) -> Array:
        slab = values.read(start, min(start + width * _CHUNKS_A_WRITE, n_features), n_samples)
        array[start : start + len(slab)] = slab
        if durable and threads.count > 1:  # now, while other threads have work to do
            flush_to_disk(*(root / f"matrix/c/{row // width}/0" for row in range(start, start + len(slab), width)))
        return slab

    for slab in threads.in_order(write, range(0, n_features, width * _CHUNKS_A_WRITE)):
        for first in range(0, len(slab), width):
            summariser.add(slab[first : first + width])
    return summariser.summary()


def _write_calls(root: Path, values: ValueSpool, n_features: int, n_samples: int) -> Summary:
    """A chunk has as many variants as it would have in single precision, since that is what is read from it."""
    width, dimensions = chunk_width(n_samples, 4), {"feature": n_features, "quartet": packed_width(n_samples)}
    compress = _compresses_well(values.read_calls, n_features, width)
    array = create_array(root, "calls", dimensions, (width, dimensions["quartet"]), np.uint8, compress)
    digest, n_missing, step = xxhash.xxh3_128(str(n_samples).encode()), 0, 16 * width * _CHUNKS_A_WRITE
    for start in range(0, n_features, step):
        array[start : start + step] = packed = values.read_calls(start, min(start + step, n_features))
        digest.update(packed.data)
        n_missing += count_missing(packed)
    return Summary(f"xxh3-128-calls:{digest.hexdigest()}", np.empty(0), n_missing, False, False)


def _compresses_well(read: Callable[[int, int], Array], n_features: int, width: int) -> bool:
    """Compression halves the speed of reading, which pays for counts and not for noise."""
    step = max(width // 8, 1)
    starts = sorted({0, n_features // 2, max(n_features - step, 0)})
    trial = np.concatenate([read(start, min(start + step, n_features)) for start in starts])
    return len(Blosc("lz4").encode(trial)) < 0.5 * trial.nbytes


def _write_features(root: Path, features: FeatureSpool, variables: list[str]) -> None:
    arrays = [create_array(root, name, {"feature": len(features)}, (TABLE_CHUNK,), TEXT) for name in variables]
    for start, columns in features.batches(TABLE_CHUNK):
        for array, column in zip(arrays, columns, strict=True):
            array[start : start + len(column)] = np.array(column, TEXT)
