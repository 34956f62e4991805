"""A real server: the latency of a small job and of pages, and 20 users with 200 jobs.

python -m benchmarks.load
"""

import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import cpcscreen
from benchmarks.common import hardware, publish, table, verdict
from tests.servers import Server, wait_until
from tests.shared_data import SHARED, STUDIES

N_USERS, JOBS_EACH = 20, 10
# As often as the web page asks.
POLL_SECONDS = 0.5


def median_time(function, repeats):
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        function()
        times.append(time.perf_counter() - began)
    return np.median(times)


def files(name):
    return SHARED / "data" / name / "expression.tsv.gz", SHARED / "data" / name / "samples.tsv"


def small_job_row(api):
    dataset = api.upload(*files("rat_eye"))
    matrix, sheet = (pd.read_csv(path, sep="\t", index_col=0) for path in files("rat_eye"))

    def over_rest():
        job = api.submit(dataset, response="TRIM32")
        wait_until(lambda: api.get(f"/jobs/{job}").json()["state"] == "succeeded", pause=0.02)
        return api.get(f"/jobs/{job}/results").json()["items"][0]["feature"]

    def in_memory():
        return cpcscreen.screen(matrix.T, sheet["TRIM32"]).table["feature"][0]

    assert over_rest() == in_memory()
    remote, local = median_time(over_rest, 9), median_time(in_memory, 9)
    figure = f"{1000 * remote:.0f}{verdict(1000 * remote, most=1000 * local + 300)}"
    return ["Rat eye, CC: from submission to the first page", figure, f"{1000 * local:.0f} in memory"]


def page_rows(api):
    jobs = [api.screen(api.simulate(example=1, n=30, p=p), response="Y") for p in (10**6, 1000)]
    routes = {"A page of 100 results": "results?offset=500", "The threshold under another rule": "threshold?fdr=0.1"}
    for name, route in (routes | {"The volcano plot": "volcano", "The QQ plot and histogram": "calibration"}).items():
        large, small = (
            median_time(lambda job=job, route=route: api.get(f"/jobs/{job}/{route}").raise_for_status(), 15)
            for job in jobs
        )
        yield [f"{name}, of a million features", f"{1000 * large:.0f}", f"{1000 * small:.0f} of a thousand"]


def act_as_user(api, dataset, finished, requests, latencies):
    """Submits all their jobs, then reads a page and asks for a status at each poll until all are done."""

    def timed(kind, path):
        began = time.perf_counter()
        answer = api.get(path).raise_for_status().json()
        latencies[kind].append(time.perf_counter() - began)
        return answer

    jobs = [api.submit(dataset, **options) for options in requests]
    for job in jobs:
        deadline = time.monotonic() + 900
        while timed("status", f"/jobs/{job}")["state"] in ("queued", "running") and time.monotonic() < deadline:
            time.sleep(POLL_SECONDS)
            if len(latencies["status"]) % 4 == 0:
                timed("page", f"/jobs/{finished}/results?limit=25&offset={len(latencies['page']) % 5000}")
    return jobs


def load_text(server, folder):
    (matrix, samples), study = files("leukemia"), STUDIES["leukemia"]
    cpcscreen.import_dataset(matrix, folder / "local.zarr", samples=samples)
    requests = [study | {"tau": round(0.3 + 0.04 * k, 2)} for k in range(JOBS_EACH)]
    expected = []
    for options in requests:
        cpcscreen.screen(folder / "local.zarr", **options).save(folder / "local.tsv")
        expected.append((folder / "local.tsv").read_text())
    dataset = server.admin.upload(matrix, samples, shared=True)
    finished = server.admin.screen(dataset, **study, shared=True)
    users, latencies = [server.new_user() for _ in range(N_USERS)], {"status": [], "page": []}
    process, sizes, done = psutil.Process(server.popen.pid), [], threading.Event()
    began = time.perf_counter()
    with ThreadPoolExecutor(N_USERS + 1) as pool:
        pool.submit(
            lambda: [sizes.append(process.memory_info().rss / 2**20) for _ in iter(lambda: done.wait(0.5), True)]
        )
        try:
            jobs = list(pool.map(lambda api: act_as_user(api, dataset, finished, requests, latencies), users))
        finally:
            done.set()
    seconds = time.perf_counter() - began
    right = sum(
        api.tsv(job) == text
        for api, own in zip(users, jobs, strict=True)
        for job, text in zip(own, expected, strict=True)
    )
    rows = [["Jobs whose table is right", f"{right} of {N_USERS * JOBS_EACH}, in {seconds:.0f} s"]]
    for kind, times in latencies.items():
        median, high = 1000 * np.quantile(times, [0.5, 0.95])
        rows.append(
            [
                f"{kind.capitalize()} requests ({len(times):,}): median and 95th percentile",
                f"{median:.0f} and {high:.0f} ms{verdict(high, most=200)}",
            ]
        )
    rows.append(
        [
            "The server's memory in each fifth of the run, MiB",
            ", ".join(f"{np.median(part):.0f}" for part in np.array_split(sizes, 5)),
        ]
    )
    return table([f"On {hardware()}, shared with the users", ""], rows)


def main():
    with tempfile.TemporaryDirectory() as folder, Server(folder, "--workers", "2") as server:
        rows = [small_job_row(server.admin), *page_rows(server.admin)]
        publish("performance.md", "service", table(["Request", "Median ms", "Against"], rows))
    with tempfile.TemporaryDirectory() as folder, Server(folder, "--workers", "2") as server:
        publish("server.md", "load", load_text(server, Path(folder)))


if __name__ == "__main__":
    main()
