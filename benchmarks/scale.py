"""Matrices larger than the workers' memory, and the use of a second worker. Needs 10 GB of temporary disk.

python -m benchmarks.scale
"""

import tempfile
import time
from functools import partial
from itertools import chain
from pathlib import Path

import dask.array
import h5py
import numpy as np
import pandas as pd

import cpcscreen
from benchmarks.common import best_time, hardware, in_parallel, publish, table, verdict
from benchmarks.memory import bytes_to_workers, capped_cluster, in_new_process, peak_mib


def variables(n, q):
    rng = np.random.default_rng(0)
    return rng.normal(size=n), rng.normal(size=(n, q - 1)) if q > 1 else None


def write_noise(store, p):
    noise = dask.array.random.default_rng(0).standard_normal((1000, p), dtype="f4", chunks=(1000, 4192))
    cpcscreen.import_dataset(noise, store)


def capped_screen(store, *variables, **options):
    """Seconds, and the peak memory of the caller (which holds the scheduler too) and of the larger worker."""
    with capped_cluster() as client, tempfile.TemporaryDirectory() as folder:
        seconds, result = best_time(
            lambda: cpcscreen.screen(store, *variables, out=Path(folder, "r.zarr"), **options), 1
        )
        assert "failed" not in result._results.summary(0)["statuses"]
        return seconds, peak_mib(), max(client.run(peak_mib).values())


def growth_rows(small, large):
    for name, q, method in (("CC", 1, "cc"), ("CPC, q = 11", 11, "cpc"), ("`composite`, q = 11", 11, "composite")):
        screen = partial(capped_screen, method=method)
        before, after = (in_new_process(screen, store, *variables(1000, q)) for store in (small, large))
        cells = [
            f"{a:.{digits}f} to {b:.{digits}f} ({b / a:.2f}x){verdict(b / a, most=most)}"
            for a, b, digits, most in zip(before, after, (1, 0, 0), (11, 1.5, 1.5), strict=True)
        ]
        yield [f"{name}, 1,000 samples, from 100,000 to 1,000,000 features", *cells]


def write_cells(path, n_cells=50_000, n_genes=20_000):
    """Counts of which 90% are zero, written a few cells at a time. Half of the genes differ among ten types."""
    import anndata

    rng = np.random.default_rng(0)
    anndata.AnnData(
        obs=pd.DataFrame({"type": [f"t{i % 10}" for i in range(n_cells)]}, [f"c{i}" for i in range(n_cells)]),
        var=pd.DataFrame(index=[f"g{j}" for j in range(n_genes)]),
    ).write_h5ad(path)
    shares, lengths = rng.beta(0.5, 4.5, n_genes).astype("f4"), [0]
    shares = np.tile(shares * np.where(np.arange(n_genes) % 2, rng.gamma(4, 0.25, (10, n_genes)), 1), (50, 1))
    with h5py.File(path, "a") as file:
        group = file.create_group("X")
        group.attrs.update({"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": (n_cells, n_genes)})
        arrays = [
            group.create_dataset(name, (0,), kind, maxshape=(None,), chunks=(2**18,))
            for name, kind in (("indices", "i4"), ("data", "f4"))
        ]
        for _ in range(n_cells // 500):
            present = rng.random((500, n_genes), "f4") < shares
            genes = present.nonzero()[1]
            for array, values in zip(arrays, (genes, rng.geometric(0.5, len(genes))), strict=True):
                array.resize((len(array) + len(values),))
                array[-len(values) :] = values
            lengths += present.sum(axis=1).tolist()
        group["indptr"] = np.cumsum(lengths, dtype="i4")


def timed_import(source, store):
    return best_time(lambda: cpcscreen.import_dataset(source, store), 1)[0], peak_mib()


def single_cell_rows(folder):
    write_cells(folder / "cells.h5ad")
    seconds, peak = in_new_process(timed_import, folder / "cells.h5ad", folder / "cells.zarr")
    yield [
        "50,000 cells x 20,000 genes, 90% zeros: import from .h5ad",
        f"{seconds:.1f}",
        f"{peak:.0f}{verdict(peak, most=1024)}",
        "",
    ]
    for name, q in (("CC", 1), ("CPC, q = 4", 4)):
        seconds, caller, worker = in_new_process(capped_screen, folder / "cells.zarr", *variables(50_000, q))
        yield [f"The same: {name}", f"{seconds:.1f}", f"{caller:.0f}", f"{worker:.0f}"]
    seconds, caller, worker = in_new_process(partial(capped_screen, each_group=True), folder / "cells.zarr", "type")
    theirs, their_peak = in_new_process(scanpy_markers, folder / "cells.h5ad")
    yield [
        "The same: markers of ten types",
        f"{seconds:.1f}{verdict(seconds, most=theirs)}",
        f"{caller:.0f}",
        f"{worker:.0f}",
    ]
    yield ["The same markers by scanpy's Wilcoxon test, in memory", f"{theirs:.1f}", f"{their_peak:.0f}", ""]


def scanpy_markers(path):
    import scanpy

    cells = scanpy.read_h5ad(path)
    scanpy.tl.rank_genes_groups(cells[:, :50].copy(), "type", method="wilcoxon")  # it compiles too
    return best_time(lambda: scanpy.tl.rank_genes_groups(cells, "type", method="wilcoxon"), 1)[0], peak_mib()


def scheduler_bytes(folder):
    """Twice the tasks, less the first run, leaves what a task costs."""
    found = {}
    with capped_cluster() as client:
        for n in (1000, 100_000):
            cpcscreen.import_dataset(np.random.default_rng(0).standard_normal((n, 80), "f4"), folder / f"{n}-wide.zarr")
            totals = []
            for size in (2, 1):
                with bytes_to_workers(client) as sent:
                    cpcscreen.screen(folder / f"{n}-wide.zarr", *variables(n, 11), min_rho=0.9, block_size=size)
                totals.append(sum(sent))
            found[n] = (totals[1] - totals[0]) / 40
    return (
        f"For one more task of CPC at q = 11, the scheduler sends {found[1000]:,.0f} bytes at n = 1,000 "
        f"and {found[100_000]:,.0f} at n = 100,000."
    )


def independent_screen(store, start_at):
    cpcscreen.screen(np.random.default_rng(0).normal(size=(1000, 9)), *variables(1000, 11))
    time.sleep(start_at - time.time())
    return best_time(lambda: cpcscreen.screen(store, *variables(1000, 11), threads=1), 2)[0]


def two_workers(store):
    """Each of two processes screens the whole store, which is twice the cluster's work."""
    apart = np.mean(in_parallel(independent_screen, [(store, time.time() + 10)] * 2)) / 2
    with capped_cluster():
        together = best_time(lambda: cpcscreen.screen(store, *variables(1000, 11)), 2)[0]
    share = apart / together
    return (
        f"On CPC of 1,000 x 500,000, two workers reach {share:.0%}{verdict(100 * share, least=90)} "
        "of the throughput of two independent processes."
    )


def main():
    with tempfile.TemporaryDirectory() as name:
        small, middle, large = (Path(name, f"{p}.zarr") for p in (100_000, 500_000, 1_000_000))
        for store in (small, middle, large):
            write_noise(store, int(store.stem))
        rows = []
        for row in chain(single_cell_rows(Path(name)), growth_rows(small, large)):
            print(*row, sep=" | ", flush=True)
            rows.append(row)
        body = table([f"On {hardware()}", "Seconds", "Caller's peak MiB", "Worker's peak MiB"], rows)
        publish("performance.md", "scale", f"{body}\n\n{two_workers(middle)}\n{scheduler_bytes(Path(name))}")


if __name__ == "__main__":
    main()
