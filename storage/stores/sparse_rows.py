"""A matrix that is stored as the entries that are not zero, feature by feature. docs/storage.md specifies it."""

from pathlib import Path
from typing import Any

import numpy as np

from cpcscreen.storage.arrays import Array
from cpcscreen.storage.dataset import Summariser, Summary
from cpcscreen.storage.stores.chunked_rows import ChunkedRows
from cpcscreen.storage.stores.entry_spool import EntrySpool
from cpcscreen.storage.stores.remote import Location
from cpcscreen.storage.stores.zarr_io import create_array

_ARRAYS = _EDGES, _SAMPLES, VALUES = "entry-edge", "entry-sample", "entry-value"
_CHUNK = 2**16


def write_entries(root: Path, entries: EntrySpool, shape: tuple[int, int], dtype: np.dtype[Any]) -> Summary:
    """Entries at the same place are added up."""
    from scipy import sparse

    n_features, n_samples = shape
    samples, values = (
        create_array(root, name, {"entry": len(entries)}, (_CHUNK,), kind)
        for name, kind in ((_SAMPLES, np.int32), (VALUES, dtype))
    )
    edges, summariser = np.zeros(n_features + 1, np.int64), Summariser(n_samples)
    for start, stop in entries.bands(n_features):
        found = entries.between(start, stop)
        places = found["feature"] - start, found["sample"]
        band = sparse.csr_array((found["value"].astype(dtype), places), shape=(stop - start, n_samples))
        band.eliminate_zeros()
        edges[start + 1 : stop + 1] = edges[start] + band.indptr[1:].astype(np.int64)
        samples[edges[start] : edges[stop]], values[edges[start] : edges[stop]] = band.indices, band.data
        summariser.add_sparse(band)
    for array in (samples, values):
        array.resize((int(edges[-1]),))
    create_array(root, _EDGES, {"edge": len(edges)}, (_CHUNK,), np.int64)[:] = edges
    return summariser.summary()


class SparseRows:
    """Gives dense chunks of `width` features, as `ChunkedRows` does."""

    def __init__(self, store: Location, label: str, width: int, n_samples: int, dtype: np.dtype[Any]) -> None:
        self._arrays = {name: ChunkedRows(store, name, label, _CHUNK) for name in _ARRAYS}
        self._width, self._n_samples, self._dtype = width, n_samples, dtype

    def chunk(self, index: int) -> Array:
        edges = self._arrays[_EDGES].span(index * self._width, (index + 1) * self._width + 1)
        dense = np.zeros((len(edges) - 1, self._n_samples), self._dtype)
        if edges[0] < edges[-1]:
            samples, values = (self._arrays[name].span(int(edges[0]), int(edges[-1])) for name in (_SAMPLES, VALUES))
            dense.reshape(-1)[np.repeat(np.arange(0, dense.size, self._n_samples), np.diff(edges)) + samples] = values
        return dense
