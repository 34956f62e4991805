"""Where the responses' models could be fitted over and over: many responses, and gaps. python -m benchmarks.refits"""

import tempfile
from functools import partial
from pathlib import Path

import numpy as np

import cpcscreen
from benchmarks.common import best_time, hardware, on_cores, publish, table, verdict
from benchmarks.memory import capped_cluster, in_new_process, peak_mib

N, N_COVARIATES = 1000, 10


def with_responses(count, n_features=2000):
    rng = np.random.default_rng(0)
    covariates, responses = rng.normal(size=(N, N_COVARIATES)), rng.normal(size=(N, count))
    with capped_cluster() as client, tempfile.TemporaryDirectory() as folder:
        cpcscreen.import_dataset(rng.standard_normal((N, n_features), "f4"), store := Path(folder, "d.zarr"))
        screen = partial(cpcscreen.screen, store, covariates=covariates, method="composite")
        screen(responses[:, :2])
        seconds = best_time(lambda: screen(responses), 1)[0]
        return seconds, 1e9 * seconds / (N * n_features * count), max(client.run(peak_mib).values())


def many_responses():
    found = {count: in_new_process(with_responses, count) for count in (100, 2000)}
    rows = [[f"{count:,}", f"{time:.1f}", f"{cost:.1f}", f"{peak:.0f}"] for count, (time, cost, peak) in found.items()]
    header = [f"Responses, on {hardware()}", "Seconds", "Nanoseconds a value and response", "Worker's peak MiB"]
    growth = found[2000][1] / found[100][1]
    return f"{table(header, rows)}\n\nThe second costs {growth:.2f} times as much a value{verdict(growth, most=1.5)}."


def scattered_gaps(n_features=10_000):
    rng, rows = np.random.default_rng(0), []
    covariates, whole = rng.normal(size=(N, N_COVARIATES)), rng.standard_normal((N, n_features), "f4")
    holed, size = np.where(rng.random(whole.shape) < 0.002, np.nan, whole), covariates[:, 0] + rng.normal(size=N)
    for name, response in (("A number", size), ("Two groups", (size > 0) * 1)):
        screen = partial(cpcscreen.screen, response=response, covariates=covariates, method="composite", threads=1)
        with on_cores(1):
            none = best_time(partial(screen, whole))[0]
            quick, near = best_time(partial(screen, holed, missing="quick"))
            refitted, exact = best_time(partial(screen, holed), 1)
        shifts = (near.table.set_index("feature")["z"] - exact.table.set_index("feature")["z"]).abs()
        ratio = f"{quick / none:.2f}{verdict(quick / none, most=2)}"
        rows.append(
            [name, f"{none:.2f}", f"{refitted / none:.1f}", ratio, f"{shifts.median():.4f}, {shifts.max():.3f}"]
        )
    header = ["Seconds without gaps", "Times that, `pairwise`", "`quick`", "Change in z: median, largest"]
    return table([f"On one of {hardware()}", *header], rows)


if __name__ == "__main__":
    publish("performance.md", "gaps", scattered_gaps())
    publish("performance.md", "responses", many_responses())
