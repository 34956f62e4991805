"""Pairs and GWAS against their peers, and pairs at scale: python -m benchmarks.qtl_speed

It needs Debian's plink2, qtltools and tabix.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

import cpcscreen
from benchmarks.common import best_time, hardware, on_cores, publish, table, verdict
from tests.genotypes import draw_counts, ids_for, write_plink
from tests.shared_data import SHARED

N, N_COVARIATES, GIB = 400, 10, 2**30
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
RNG = np.random.default_rng(0)


def genotypes(folder, n_variants, n_samples, missing=0.0):
    def batches(size=10**7 // n_samples):
        for start in range(0, n_variants, size):
            counts = draw_counts(RNG, min(size, n_variants - start), n_samples)
            yield np.where(RNG.random(counts.shape, np.float32) < missing, np.nan, counts) if missing else counts

    return write_plink(folder / f"g{n_variants}x{n_samples}.bed", batches())


def noise(n_samples, count, prefix):
    return pd.DataFrame(RNG.normal(size=(n_samples, count)), ids_for(n_samples)).add_prefix(prefix)


def imported(data, store):
    cpcscreen.import_dataset(data, store)
    return store


def in_turn(*functions, repeats=3):
    """The best time of each. They alternate, because a shared machine's speed drifts."""
    return np.min([[best_time(function, 1)[0] for function in functions] for _ in range(repeats)], axis=0)


def command(*arguments):
    return lambda: subprocess.run(
        list(map(str, arguments)), check=True, capture_output=True, env=os.environ | ONE_THREAD
    )


def against_a_product(features, responses, sheet):
    a, b = (RNG.standard_normal((count, N), np.float32) / np.float32(N**0.5) for count in (3000, 100_000))

    def bare():
        return [np.flatnonzero(np.abs(a @ b[start : start + 1000].T) > 0.22) for start in range(0, len(b), 1000)]

    with on_cores(1), threadpool_limits(1):
        ours, theirs = in_turn(lambda: cpcscreen.pairs(features, responses, "*", samples=sheet, threads=1), bare)
    work = "3,000 responses against 100,000 variants, n = 400, ten covariates, from stores"
    return ours, row(work, ours, "NumPy's single-precision product and threshold alone", theirs, 0.5)


def against_qtltools(folder):
    data = SHARED / "data/geuvadis"
    vcf, bed, covariates = data / "genotypes.vcf.gz", folder / "expression.bed.gz", data / "covariates.tsv.gz"
    subprocess.run(f"zcat {data / bed.name} | bgzip > {bed} && tabix -p bed {bed}", shell=True, check=True)
    ours = ["pairs", vcf, bed, "--samples", covariates, "--covariates", "*", "--window", 10**6, "--threads", 1]
    theirs = ["cis", "--vcf", vcf, "--bed", bed, "--cov", covariates, "--permute", 200, "--window", 10**6]
    with on_cores(1):
        seconds = in_turn(
            command(sys.executable, "-m", "cpcscreen", *ours, "--out", folder / "pairs.tsv"),
            command("QTLtools", *theirs, "--out", folder / "qtltools.txt"),
            repeats=2,
        )
    return row("GEUVADIS with a window of 1 Mb, from files", seconds[0], "QTLtools, 200 permutations", seconds[1], 5)


def against_plink(folder, n_variants, missing, least):
    bed, sheet = genotypes(folder, n_variants, 20_000, missing), folder / "sheet.tsv"
    noise(20_000, 13, "c").to_csv(sheet, sep="\t")
    names, store = [f"c{k}" for k in range(1, 13)], folder / f"{bed.stem}.zarr"
    flags = ["--pheno", sheet, "--pheno-name", "c0", "--covar", sheet, "--covar-name", *names, "--threads", 1]
    ours = [
        "--response",
        "c0",
        "--covariates",
        ",".join(names),
        "--fdr",
        0.05,
        "--threads",
        1,
        "--out",
        folder / "o.tsv",
    ]
    cpcscreen.import_dataset(bed, store, samples=sheet)
    with on_cores(1):
        from_files, from_store, theirs = in_turn(
            command(sys.executable, "-m", "cpcscreen", "screen", bed, "--samples", sheet, *ours),
            command(sys.executable, "-m", "cpcscreen", "screen", store, *ours),
            command("plink2", "--bfile", bed.with_suffix(""), *flags, "--glm", "hide-covar", "--out", folder / "plink"),
            repeats=1 if missing else 2,
        )
    work = f"One phenotype, {n_variants:,} variants, n = 20,000, twelve covariates, {missing:.0%} missing calls"
    return [
        row(f"{work}, from a store", from_store, "`plink2 --glm`", theirs, least),
        row("The same, from PLINK's files", from_files, "`plink2 --glm`", theirs, least),
    ]


def row(work, ours, peer, theirs, least):
    return [work, f"{ours:.1f} s", peer, f"{theirs:.1f} s", f"{theirs / ours:.2f}{verdict(theirs / ours, least=least)}"]


def on_two_workers(features, responses, sheet):
    """In a process of its own, so that its memory is the caller's alone. It prints its figures."""
    from distributed import Client, LocalCluster

    settings = {"n_workers": 2, "threads_per_worker": 1, "memory_limit": GIB, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(host="127.0.0.1", **settings) as cluster, Client(cluster) as client:
        workers, peaks, done = client.run(os.getpid), [0, 0], threading.Event()
        few = noise(N, 2000, "x")
        cpcscreen.pairs(few, few + 1, "*", samples=sheet, feature_scores="linear", block_size=100)

        def watch():
            while not done.wait(0.2):
                sizes = [psutil.Process(pid).memory_info().rss for pid in (os.getpid(), *workers.values())]
                peaks[:] = np.maximum(peaks, [sizes[0], max(sizes[1:])])

        threading.Thread(target=watch, daemon=True).start()
        began = time.perf_counter()
        cpcscreen.pairs(features, responses, "*", samples=sheet)
        done.set()
        assert client.run(os.getpid) == workers
        print(time.perf_counter() - began, *peaks)


def at_scale(folder, small_features, small_responses, sheet, on_one_core):
    many = imported(noise(N, 20_000, "y"), folder / "many.zarr")
    large = imported(genotypes(folder, 10**6, N), folder / "large.zarr")
    cases, rows, times = [(3000, 10**5), (20_000, 10**5), (20_000, 10**6)], [], []
    for (n_responses, n_variants), stores in zip(
        cases, [(small_features, small_responses), (small_features, many), (large, many)], strict=True
    ):
        output = command(sys.executable, "-m", "benchmarks.qtl_speed", *stores, sheet)().stdout
        seconds, caller, worker = map(float, output.split())
        times.append(seconds)
        rate = n_responses * n_variants / seconds / 2e6
        rows.append(
            [
                f"{n_responses:,} by {n_variants:,}",
                f"{seconds:.1f} s",
                f"{rate:.0f} million",
                f"{caller / GIB:.2f} GiB",
                f"{worker / GIB:.2f} GiB",
            ]
        )
    share, growth = rate / (300 / on_one_core), times[2] / times[1]
    return (
        table(["Responses by variants", "Time", "Pairs a second on each core", "Caller's memory", "A worker's"], rows)
        + f"\n\nOn each core, the last has {share:.2f} of the speed that the first has on one core alone"
        + f"{verdict(share, least=0.8)}. Ten times the variants take {growth:.1f} times as long"
        + f"{verdict(growth, most=11)}."
    )


if __name__ == "__main__" and len(sys.argv) > 1:
    on_two_workers(*sys.argv[1:])
elif __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        noise(N, N_COVARIATES, "c").to_csv(sheet := folder / "covariates.tsv", sep="\t")
        features = imported(genotypes(folder, 100_000, N), folder / "features.zarr")
        responses = imported(noise(N, 3000, "y"), folder / "responses.zarr")
        on_one_core, first = against_a_product(features, responses, sheet)
        rows = [
            first,
            against_qtltools(folder),
            *against_plink(folder, 200_000, 0, 1),
            *against_plink(folder, 20_000, 0.01, 5),
        ]
        peers = table(["Work", "cpcscreen", "Peer", "Its time", "Our speed, as times the peer's"], rows)
        publish("performance.md", "qtl-speed", f"{peers}\n\nEach on one of {hardware()}.")
        publish("performance.md", "qtl-scale", at_scale(folder, features, responses, sheet, on_one_core))
