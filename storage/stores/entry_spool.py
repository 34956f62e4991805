"""The entries of a sparse matrix or a long table, parked on disk to be read back in the order of their features.

They are written in sorted runs, and a read visits every run. Long runs and wide reads keep those visits few.
"""

import bisect
import threading
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from cpcscreen.storage.arrays import Array

_PLACE = [("feature", "i4"), ("sample", "i4")]
_ENTRIES_AT_ONCE = 2**21


class EntrySpool:
    def __init__(self, folder: Path) -> None:
        self._path, self._lock = folder / "entries.spool", threading.Lock()
        self._pending: list[Array] = []
        # Each one's type, its offset in the file, and its length.
        self._runs: list[tuple[np.dtype[Any], int, int]] = []
        self._n_written = self._n_added = 0
        self._by_feature = np.zeros(0, np.int64)

    def __len__(self) -> int:
        return self._n_added

    def add(self, features: Array, samples: Array, values: Array) -> None:
        entries = np.empty(len(values), [*_PLACE, ("value", values.dtype)])
        entries["feature"], entries["sample"], entries["value"] = features, samples, values
        self._pending.append(entries)
        self._n_added += len(entries)
        if self._n_added - self._n_written >= _ENTRIES_AT_ONCE:
            self._write_run()

    def between(self, start: int, stop: int) -> Array:
        """The entries of these features. Those of any one feature come in the order in which they were added."""
        self._write_run()
        parts = [np.empty(0, [*_PLACE, ("value", "f4")])]
        for dtype, offset, count in self._runs:
            features = np.asarray(np.memmap(self._path, dtype, "r", offset, (count,)))["feature"]
            first, end = bisect.bisect_left(features, start), bisect.bisect_left(features, stop)
            parts.append(np.fromfile(self._path, dtype, end - first, offset=offset + first * dtype.itemsize))
        return np.concatenate(parts)

    def bands(self, n_features: int) -> Iterator[tuple[int, int]]:
        """Ranges of features that have about as many entries as are worth a read."""
        self._write_run()
        edges = np.flatnonzero(np.diff(np.cumsum(self._by_feature) // _ENTRIES_AT_ONCE)) + 1
        return pairwise([0, *edges.tolist(), n_features])

    def _write_run(self) -> None:
        with self._lock:
            if self._n_added == self._n_written:
                return
            entries, self._pending = np.concatenate(self._pending), []
            counts = np.bincount(entries["feature"], minlength=len(self._by_feature))
            # NumPy sorts 16 bits in linear time.
            order = np.argsort(entries["feature"].astype(np.min_scalar_type(len(counts))), kind="stable")
            with self._path.open("ab") as file:
                self._runs.append((entries.dtype, file.tell(), len(entries)))
                file.write(entries.take(order).view(np.uint8).data)
            counts[: len(self._by_feature)] += self._by_feature
            self._by_feature, self._n_written = counts, self._n_added
