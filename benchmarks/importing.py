"""Importing 1 GB of text, against pandas.read_csv, in both orientations.

python -m benchmarks.importing [cores]

With `cores`, only two cores against one.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import zarr

from benchmarks.common import best_time, hardware, on_cores, publish, table, verdict
from benchmarks.memory import in_new_process, peak_mib

N_SAMPLES = 1000


def write_text(path, n_rows, n_columns):
    """Six decimals, as expression tables have. Rows repeat after some, which makes no reader faster."""
    rng = np.random.default_rng(0)
    lines = [
        "\t".join(f"{value:.6f}" for value in row) for row in rng.normal(7, 1, (max(10**6 // n_columns, 3), n_columns))
    ]
    with path.open("w") as file:
        file.write("\t".join(["id", *(f"c{j}" for j in range(n_columns))]) + "\n")
        file.writelines(f"r{i}\t{lines[i % len(lines)]}\n" for i in range(n_rows))


def ours(path, orientation, cores=1):
    from cpcscreen import import_dataset

    with on_cores(cores):
        seconds = best_time(lambda: import_dataset(path, path.with_suffix(".zarr"), orientation=orientation), 1)[0]
    peak, total = peak_mib(), zarr.open_array(path.with_suffix(".zarr") / "sample_total")[:].sum()
    shutil.rmtree(path.with_suffix(".zarr"))
    return seconds, peak, total


def theirs(path):
    with on_cores(1):
        seconds, frame = best_time(lambda: pd.read_csv(path, sep="\t", index_col=0), 1)
    return seconds, peak_mib(), frame.sum().sum()


def row_for(orientation, folder):
    path, found = folder / "matrix.tsv", []
    for n_features in (11_200, 112_000):
        write_text(path, *((n_features, N_SAMPLES) if orientation == "features-in-rows" else (N_SAMPLES, n_features)))
        found.append(in_new_process(ours, path, orientation))
    (_, small_peak, _), (seconds, peak, total) = found
    their_seconds, their_peak, their_total = in_new_process(theirs, path)
    assert np.isclose(total, their_total, rtol=1e-12)
    return [
        f"{orientation}, {path.stat().st_size / 1e9:.2f} GB", f"{seconds:.1f}", f"{their_seconds:.1f}",
        f"{their_seconds / seconds:.2f}{verdict(their_seconds / seconds, least=1)}",
        f"{peak:.0f}{verdict(peak, most=1024)}", f"{their_peak:.0f}",
        f"{peak / small_peak:.2f}{verdict(peak / small_peak, most=1.5)}",
    ]  # fmt: skip


def compare_cores():
    with tempfile.TemporaryDirectory() as folder:
        write_text(path := Path(folder, "matrix.tsv"), 56_000, N_SAMPLES)
        subprocess.run(["gzip", "--fast", "--keep", path], check=True)
        rows = []
        for name, file in (("Plain", path), ("Gzipped", path.with_suffix(".tsv.gz"))):
            (one, _, total), (two, peak, same) = (in_new_process(ours, file, None, cores) for cores in (1, 2))
            assert total == same
            rows.append(
                [name, f"{one:.1f}", f"{two:.1f}", f"{one / two:.2f}{verdict(one / two, least=1.6)}", f"{peak:.0f}"]
            )
    header = [f"0.5 GB, on {hardware()}", "Seconds on one", "On two", "Ratio", "Peak MiB"]
    publish("performance.md", "import-cores", table(header, rows))


def compare_with_pandas():
    with tempfile.TemporaryDirectory() as folder:
        rows = [row_for(orientation, Path(folder)) for orientation in ("features-in-rows", "samples-in-rows")]
    header = [
        f"On one of {hardware()}",
        "Seconds",
        "pandas",
        "pandas / ours",
        "Peak MiB",
        "pandas",
        "Peak / peak at a tenth of the features",
    ]
    publish("performance.md", "import", table(header, rows))


if __name__ == "__main__":
    compare_cores()
    if sys.argv[1:] != ["cores"]:
        compare_with_pandas()
