"""Importing sparse matrices of many cells, and finding their markers: python -m benchmarks.atlas

It needs 20 GB of disk, and as much memory to write its largest file.
"""

import os
import tempfile
from pathlib import Path

import anndata
import numpy as np
import pandas as pd
from scipy import sparse
from threadpoolctl import threadpool_limits

import cpcscreen
from benchmarks.common import best_time, hardware, on_cores, publish, table, verdict
from benchmarks.memory import capped_cluster, in_new_process, peak_mib

N_GENES, N_CLUSTERS = 5000, 15


def write_atlas(path, n_cells, n_genes=N_GENES, variation=0.0):
    """Log-normalised counts with 93% zeros. Each of the first genes marks a cluster, and all may vary among them."""
    rng, parts = np.random.default_rng(0), []
    clusters, means = rng.integers(0, N_CLUSTERS, n_cells), rng.gamma(0.5, 0.155, n_genes)
    means = means * rng.lognormal(-(variation**2) / 2, variation, (N_CLUSTERS, n_genes)) + np.eye(N_CLUSTERS, n_genes)
    for some in np.array_split(clusters, max(n_cells * n_genes // 10**7, 1)):
        depths = rng.lognormal(0, 0.3, (len(some), 1))
        counts = rng.poisson(depths * means[some])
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
        os.sync()
        seconds, peak = in_new_process(timed_import, path)
        share = sum(one.stat().st_size for one in path.with_suffix(".zarr").rglob("*")) / path.stat().st_size
        rows.append([f"{n_cells:,}", f"{seconds:.1f}", f"{peak:.0f}", f"{share:.2f}{verdict(share, most=1)}"])
        times.append(seconds)
    growth = times[1] / times[0]
    return (
        table([f"Cells, on one of {hardware()}", "Seconds", "Peak MiB", "The store, as a share of the .h5ad"], rows)
        + f"\n\nTen times the cells take {growth:.1f} times as long{verdict(growth, most=12)}."
    )


def markers(data, **options):
    return cpcscreen.screen(data, "cluster", each_group=True, **options)


def on_workers(store, warming_store):
    with capped_cluster() as client:
        markers(warming_store)
        seconds, result = best_time(lambda: markers(store), 2)
        assert [result[f"c{k}"].table["feature"][0] for k in range(N_CLUSTERS)] == list(map(str, range(N_CLUSTERS)))
        return seconds, peak_mib(), max(client.run(peak_mib).values())


def many_cells(folder):
    write_atlas(small := folder / "20000.h5ad", 20_000)
    cpcscreen.import_dataset(small, small := small.with_suffix(".zarr"))
    rows, costs = [], []
    for n_cells in (20_000, 100_000, 1_000_000):
        seconds, caller, worker = in_new_process(on_workers, folder / f"{n_cells}.zarr", small)
        costs.append(1e9 * seconds / (n_cells * N_GENES))
        rows.append([f"{n_cells:,}", f"{seconds:.1f}", f"{costs[-1]:.1f}", f"{caller:.0f}", f"{worker:.0f}"])
    header = [f"Cells, on {hardware()}", "Seconds", "Nanoseconds a value", "Caller's peak MiB", "Worker's peak MiB"]
    growth = costs[-1] / costs[0]
    sentence = f"A value costs {growth:.2f} times as much in the last as in the first{verdict(growth, most=1.5)}."
    return f"{table(header, rows)}\n\n{sentence}"


def with_covariates(n_cells, n_covariates):
    rng = np.random.default_rng(0)
    cells = sparse.random_array((n_cells, 20), density=0.07, rng=rng, dtype=np.float32, format="csr")
    variables = (rng.random(n_cells) < 0.1) * 1, rng.normal(size=(n_cells, n_covariates))
    with capped_cluster(1, "8GiB") as client:
        cpcscreen.screen(cells, *variables, method="composite")
        return [f"{n_cells:,}", n_covariates, f"{peak_mib():,.0f}", f"{max(client.run(peak_mib).values()):,.0f}"]


def memory_with_covariates():
    rows = [in_new_process(with_covariates, *size) for size in ((100_000, 1), (100_000, 10), (1_000_000, 1))]
    return table(["Cells", "Numeric covariates", "Caller's peak MiB", "Worker's peak MiB"], rows)


def beside_illico(path, layout):
    """Both start from the same AnnData in memory, and take turns."""
    import illico
    from loguru import logger

    logger.remove()
    cells = anndata.read_h5ad(path)
    cells.X = cells.X.asformat(layout)
    calls = (
        lambda: markers(cells, threads=1),
        lambda: illico.asymptotic_wilcoxon(cells, is_log1p=True, group_keys="cluster", n_threads=1),
    )
    with on_cores(1), threadpool_limits(1):
        return np.min([[best_time(call, 1)[0] for call in calls] for _ in range(8)], axis=0)


def against_illico(folder):
    rows = []
    for name, variation in (("One marker a cluster", 0.0), ("All genes differ among the clusters", 0.5)):
        write_atlas(path := folder / "peer.h5ad", 20_000, variation=variation)
        for layout, order in (("csr", "by cell"), ("csc", "by gene")):
            ours, theirs = in_new_process(beside_illico, path, layout)
            speed = f"{theirs / ours:.2f}{verdict(theirs / ours, least=1)}"
            rows.append([f"{name}, stored {order}", f"{ours:.2f}", f"{theirs:.2f}", speed])
    return table([f"On one of {hardware()}", "Our seconds", "illico's", "Our speed, as times its"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        publish("performance.md", "illico", against_illico(Path(name)))
        publish("performance.md", "sparse-import", imports(Path(name)))
        publish("performance.md", "markers", many_cells(Path(name)))
        publish("performance.md", "adjusted-cells", memory_with_covariates())
