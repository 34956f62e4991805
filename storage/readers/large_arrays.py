"""Spooling an array that is too large for memory, a few rows or a chunk at a time."""

from dataclasses import dataclass
from itertools import pairwise, product
from typing import Any

import numpy as np

from cpcscreen.storage.errors import quoted
from cpcscreen.storage.labelled import Labelled
from cpcscreen.storage.read_options import Orientation
from cpcscreen.storage.readers.reading import Found, Reading

_CELLS_A_TILE = 2**22
_ENTRIES_A_RUN = 2**20


@dataclass
class CompressedSparse:
    """A CSR or CSC matrix that lies in an HDF5 or Zarr group as `data`, `indices` and `indptr`."""

    group: Any
    shape: tuple[int, ...]
    by_rows: bool

    @property
    def dtype(self) -> Any:
        return self.group["data"].dtype


def spool_labelled(data: Labelled, format: str, name: str, reading: Reading) -> Found:
    reading.limits.check_shape(data.n_features, data.n_samples, quoted(name))
    reading.features.add(data.feature_ids or [str(i) for i in range(data.n_features)], data.annotations)
    if isinstance(data.values, CompressedSparse):
        _spool_compressed(data.values, data.features_first, reading)
    else:
        _spool_tiles(data, reading)
    orientation: Orientation = "features-in-rows" if data.features_first else "samples-in-rows"
    return Found(format, orientation, data.sample_ids or [str(i) for i in range(data.n_samples)], data.sheet)


def _spool_compressed(matrix: CompressedSparse, features_first: bool, reading: Reading) -> None:
    data, indices, starts = (
        matrix.group["data"],
        matrix.group["indices"],
        np.asarray(matrix.group["indptr"][:], np.int64),
    )
    n_major, n_minor = matrix.shape if matrix.by_rows else matrix.shape[::-1]
    if len(starts) != n_major + 1 or starts[0] != 0 or (np.diff(starts) < 0).any() or starts[-1] > data.shape[0]:
        raise ValueError("its sparse index does not fit its shape")
    for first in range(0, starts[-1], _ENTRIES_A_RUN):
        entries = slice(first, min(first + _ENTRIES_A_RUN, int(starts[-1])))
        low, high = np.searchsorted(starts, [entries.start, entries.stop - 1], side="right")
        major = np.repeat(np.arange(low - 1, high), np.diff(starts[low - 1 : high + 1].clip(first, entries.stop)))
        minor = np.asarray(indices[entries])
        if minor.min() < 0 or minor.max() >= n_minor:
            raise ValueError("its sparse index does not fit its shape")
        features, samples = (major, minor) if matrix.by_rows == features_first else (minor, major)
        reading.values.add_entries(features, samples, np.asarray(data[entries]))


def _spool_tiles(data: Labelled, reading: Reading) -> None:
    values = data.values
    for rows, columns in product(*_cuts(values)):
        tile = values[rows, columns]
        tile = tile.compute() if hasattr(tile, "compute") else tile
        first = (rows.start, columns.start) if data.features_first else (columns.start, rows.start)
        tile = tile if data.features_first else tile.T
        if hasattr(tile, "tocoo"):
            entries = tile.tocoo()
            reading.values.add_entries(entries.row + first[0], entries.col + first[1], entries.data)
        else:
            reading.values.add_tile(np.asarray(tile), *first)


def _cuts(values: Any) -> list[list[slice]]:
    """For each axis, slices that follow the way the array is laid out."""
    n_rows, n_columns = values.shape
    chunks = getattr(values, "chunks", None)
    if chunks and isinstance(chunks[0], tuple):  # Dask, which would compute a whole chunk for any part of it
        return [[slice(int(a), int(b)) for a, b in pairwise(np.cumsum((0, *sizes)))] for sizes in chunks]
    height, width = (n_rows, 1) if getattr(values, "format", None) == "csc" else (chunks or (1, n_columns))
    width = min(n_columns, width * max(_CELLS_A_TILE // (height * width), 1))
    height *= max(_CELLS_A_TILE // (height * width), 1)
    return [
        [slice(start, min(start + step, size)) for start in range(0, size, step)]
        for size, step in ((n_rows, height), (n_columns, width))
    ]
