"""Values parked on disk in the order a file gives them, to be read back feature by feature.

The store's type, chunks and codec depend on all the values, and a file with samples in rows must be
transposed. Going through disk does both in memory that does not grow with the file.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.stores.entry_spool import EntrySpool
from cpcscreen.storage.stores.packed_calls import packed_width, unpack

# An entry takes twice the room of a value.
_SPARSE = 0.5


class _Tile(NamedTuple):
    path: Path
    offset: int
    dtype: np.dtype[Any]
    first_feature: int
    n_features: int
    first_sample: int
    n_samples: int

    @property
    def is_packed(self) -> bool:
        return self.dtype == np.uint8

    @property
    def row_length(self) -> int:
        return packed_width(self.n_samples) if self.is_packed else self.n_samples

    @property
    def following(self) -> "_Tile":
        """The empty tile that would continue this one."""
        end = self.offset + self.n_features * self.row_length * self.dtype.itemsize
        return self._replace(offset=end, first_feature=self.first_feature + self.n_features, n_features=0)


class ValueSpool:
    """Takes dense tiles, packed genotype calls or sparse entries."""

    def __init__(self, folder: Path) -> None:
        self._path = folder / "values.spool"
        self._path.touch()
        self._tiles: list[_Tile] = []
        self.entries = EntrySpool(folder)
        self.dtype: np.dtype[Any] = np.dtype(np.float32)
        # As in every sparse format, entries at the same place add up, and none means zero. In a long table, neither.
        self.sums_entries = True
        self.missing_numbers: list[float] = []
        self.left_out: list[int] = []

    def add_tile(self, tile: Array, first_feature: int, first_sample: int) -> None:
        """`tile` is features x samples."""
        tile = self._narrowed(tile)
        offset = self._append(np.ascontiguousarray(tile))
        self._note(_Tile(self._path, offset, tile.dtype, first_feature, len(tile), first_sample, tile.shape[1]))

    def add_calls(self, packed: Array, first_feature: int, n_samples: int) -> None:
        self._note(_Tile(self._path, self._append(packed), packed.dtype, first_feature, len(packed), 0, n_samples))

    def use_calls_in(self, path: Path, offset: int, n_features: int, n_samples: int) -> None:
        """A file that has them all packed already needs no copy."""
        self._note(_Tile(path, offset, np.dtype(np.uint8), 0, n_features, 0, n_samples))

    def _note(self, tile: _Tile) -> None:
        """Every read looks at every tile, so they are kept few."""
        if self._tiles and self._tiles[-1].following == tile._replace(n_features=0):
            last = self._tiles.pop()
            tile = last._replace(n_features=last.n_features + tile.n_features)
        self._tiles.append(tile)

    @property
    def holds_calls(self) -> bool:
        """Whether it is all hard calls, to be stored as they came."""
        return len(self._tiles) == 1 and self._tiles[0].is_packed and not (self.left_out or self.missing_numbers)

    def read_calls(self, start: int, stop: int) -> Array:
        return self._rows_of(self._tiles[0], start, stop)

    def _rows_of(self, tile: _Tile, start: int, stop: int) -> Array:
        offset = tile.offset + (start - tile.first_feature) * tile.row_length * tile.dtype.itemsize
        values = np.fromfile(tile.path, tile.dtype, (stop - start) * tile.row_length, offset=offset)
        return values.reshape(stop - start, -1)

    def add_entries(self, features: Array, samples: Array, values: Array) -> None:
        self.entries.add(features, samples, self._narrowed(values))

    def is_sparse(self, n_features: int, n_samples: int) -> bool:
        """Whether it came as a sparse matrix, and is best stored as one."""
        is_as_given = self.sums_entries and not (self._tiles or self.left_out or self.missing_numbers)
        return is_as_given and 0 < len(self.entries) < _SPARSE * n_features * n_samples

    def read(self, start: int, stop: int, n_samples: int) -> Array:
        """Positions count only the features that are not left out."""
        if not self.left_out:
            return self._read(start, stop, n_samples)
        rows, gaps = np.arange(start, stop), np.sort(self.left_out) - np.arange(len(self.left_out))
        rows += np.searchsorted(gaps, rows, side="right")
        return np.asarray(self._read(int(rows[0]), int(rows[-1]) + 1, n_samples)[rows - rows[0]])

    def repeated_entry(self, n_features: int, n_samples: int) -> tuple[int, int] | None:
        """A feature and a sample that have more than one entry."""
        step = max(2**22 // n_samples, 1)
        for start in range(0, n_features, step):
            places = self._entries(start, start + step, n_samples)[0]
            if len(repeated := np.flatnonzero(np.bincount(places) > 1)):
                return start + int(repeated[0]) // n_samples, int(repeated[0]) % n_samples
        return None

    def _read(self, start: int, stop: int, n_samples: int) -> Array:
        slab = np.zeros((stop - start, n_samples), self.dtype)
        if not self.sums_entries:
            slab[:] = np.nan
        for tile in self._tiles:
            low, high = max(start, tile.first_feature), min(stop, tile.first_feature + tile.n_features)
            if low < high:
                values = self._rows_of(tile, low, high)
                samples = slice(tile.first_sample, tile.first_sample + tile.n_samples)
                slab[low - start : high - start, samples] = unpack(values, tile.n_samples) if tile.is_packed else values
        places, values = self._entries(start, stop, n_samples)
        (np.add.at if self.sums_entries else np.put)(slab.reshape(-1), places, values.astype(self.dtype))
        if self.missing_numbers:
            slab[np.isin(slab, np.array(self.missing_numbers, self.dtype))] = np.nan
        return slab

    def _entries(self, start: int, stop: int, n_samples: int) -> tuple[Array, Array]:
        """Their places in a slab of these features, and their values."""
        entries = self.entries.between(start, stop)
        return (entries["feature"] - start).astype(np.int64) * n_samples + entries["sample"], entries["value"]

    def _narrowed(self, values: Array) -> Array:
        with np.errstate(over="ignore"):
            narrow = values.astype(np.float32, copy=False)
        if narrow is values or (self.dtype == np.float32 and ((narrow == values) | (values != values)).all()):
            return narrow
        self.dtype = np.dtype(np.float64)
        return values.astype(np.float64, copy=False)

    def _append(self, array: Array) -> int:
        with self._path.open("ab") as file:
            offset = file.tell()
            file.write(array.reshape(-1).view(np.uint8).data)
        return offset
