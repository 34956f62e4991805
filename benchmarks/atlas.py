"""Importing sparse matrices of many cells: python -m benchmarks.atlas

It needs 10 GB of disk.
"""

import tempfile
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import sparse

import cpcscreen
from benchmarks.common import best_time, hardware, on_cores, publish, table, verdict
from benchmarks.memory import in_new_process, peak_mib

N_GENES, N_CLUSTERS = 2000, 15


def write_atlas(path, n_cells, n_genes=N_GENES):
    """Log-normalised counts with 93% zeros. Each of the first genes marks a cluster."""
    rng, parts = np.random.default_rng(0), []
    clusters, means = rng.integers(0, N_CLUSTERS, n_cells), rng.gamma(0.5, 0.155, n_genes)
    for some in np.array_split(clusters, max(n_cells * n_genes // 10**7, 1)):
        depths = rng.lognormal(0, 0.3, (len(some), 1))
        counts = rng.poisson(depths * (means + (some[:, None] == np.arange(n_genes))))
        parts.append(sparse.csr_matrix(np.log1p(counts / depths, dtype=np.float32)))
    sheet = pd.DataFrame({"cluster": pd.Categorical(clusters).rename_categories("c{}".format)})
    anndata.AnnData(sparse.vstack(parts), sheet.rename(index="cell{}".format)).write_h5ad(path)


def timed_import(path):
    with on_cores(1):
        seconds = best_time(lambda: cpcscreen.import_dataset(path, path.with_suffix(".zarr")), 1)[0]
    return seconds, peak_mib()


def imports(folder):
    rows, times = [], []
    for n_cells in (100_000, 1_000_000):
        in_new_process(write_atlas, path := folder / f"{n_cells}.h5ad", n_cells)
        seconds, peak = in_new_process(timed_import, path)
        share = sum(one.stat().st_size for one in path.with_suffix(".zarr").rglob("*")) / path.stat().st_size
        rows.append([f"{n_cells:,}", f"{seconds:.1f}", f"{peak:.0f}", f"{share:.2f}{verdict(share, most=1)}"])
        times.append(seconds)
    growth = times[1] / times[0]
    return (
        table([f"Cells, on one of {hardware()}", "Seconds", "Peak MiB", "The store, as a share of the .h5ad"], rows)
        + f"\n\nTen times the cells take {growth:.1f} times as long{verdict(growth, most=12)}."
    )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        publish("performance.md", "sparse-import", imports(Path(name)))
