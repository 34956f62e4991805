"""A sparse matrix is stored as its entries, and reads as the same matrix given densely."""

import anndata
import numpy as np
import pandas as pd
import pytest
import xarray
from scipy import sparse

import cpcscreen
from cpcscreen.storage import dataset
from cpcscreen.storage.dataset import read_whole
from cpcscreen.storage.readers import large_arrays
from cpcscreen.storage.stores import entry_spool, sparse_rows
from cpcscreen.storage.stores.dataset_store import open_dataset


@pytest.fixture
def tiny_pieces(monkeypatch):
    monkeypatch.setattr(large_arrays, "_ENTRIES_A_RUN", 37)
    monkeypatch.setattr(entry_spool, "_ENTRIES_AT_ONCE", 50)
    monkeypatch.setattr(sparse_rows, "_CHUNK", 16)
    monkeypatch.setattr(dataset, "CHUNK_BYTES", 1000)


def stored(folder, name, values):
    anndata.AnnData(values).write_h5ad(folder / f"{name}.h5ad")
    return cpcscreen.import_dataset(folder / f"{name}.h5ad", folder / f"{name}.zarr"), folder / f"{name}.zarr"


@pytest.mark.usefixtures("tiny_pieces")
@pytest.mark.parametrize("n_features", [1, 15, 16, 31, 47])
@pytest.mark.parametrize(("kind", "dtype"), [(sparse.csr_matrix, np.float32), (sparse.csc_matrix, np.float64)])
def test_it_holds_the_values_and_has_the_checksum_of_the_dense_matrix(tmp_path, n_features, kind, dtype):
    rng = np.random.default_rng(n_features)
    values = np.where(rng.random((40, n_features)) < 0.2, rng.normal(size=(40, n_features)), 0).astype(dtype)
    values[:, 3:12], values[:, 40:], values[:3, 0] = 0, 0, [np.nan, np.inf, 1.1]
    (described, store), (as_dense, dense) = stored(tmp_path, "a", kind(values)), stored(tmp_path, "b", values)
    assert described == as_dense
    matrix, some = open_dataset(store).matrix, rng.permutation(n_features)[:9]
    np.testing.assert_array_equal(read_whole(matrix), values.T)
    np.testing.assert_array_equal(read_whole(matrix.part(some)), values.T[some])
    np.testing.assert_array_equal(read_whole(matrix.part(slice(7, 29))), values.T[7:29])
    np.testing.assert_allclose(*(open_dataset(one).summary.sample_totals for one in (store, dense)), atol=1e-12)
    arrays = [xarray.open_zarr(store)[f"entry-{name}"].to_numpy() for name in ("value", "sample", "edge")]
    np.testing.assert_array_equal(sparse.csr_array(tuple(arrays), values.T.shape).toarray(), values.T)


@pytest.mark.usefixtures("tiny_pieces")
@pytest.mark.parametrize("n_left", [0, 1, 16])
def test_entries_at_one_place_add_up_and_zeros_are_not_kept(tmp_path, n_left):
    data = np.array([[2.0, -2.0 + (k < n_left)] for k in range(30)]).ravel()
    values = sparse.csr_matrix((data, np.full(60, 4), np.arange(0, 61, 2)), (30, 9))
    store = stored(tmp_path, "a", values)[1]
    np.testing.assert_array_equal(read_whole(open_dataset(store).matrix), values.toarray().T)
    assert xarray.open_zarr(store).sizes["entry"] == n_left


def test_it_is_small_screens_alike_on_a_cluster_and_misses_a_lost_chunk(tmp_path, on_cluster):
    rng = np.random.default_rng(0)
    values = (rng.random((2000, 600)) < 0.07) * rng.lognormal(size=(2000, 600)).astype(np.float32)
    store, y = stored(tmp_path, "a", sparse.csr_matrix(values))[1], values[:, 0] + rng.normal(size=2000)
    assert sum(path.stat().st_size for path in store.rglob("*") if path.is_file()) < 8 * np.count_nonzero(values)
    found = on_cluster(cpcscreen.screen, store, y, block_size=100).table
    pd.testing.assert_frame_equal(found, cpcscreen.screen(stored(tmp_path, "b", values)[1], y).table)
    (store / "entry-sample/c/1").unlink()
    with pytest.raises(cpcscreen.InputError, match=r"is damaged.*entry-sample"):
        cpcscreen.screen(store, y)
