"""What other users notice of one very large request, and how good a job's estimate of its time is.

python -m benchmarks.large_requests
"""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from datetime import datetime
from pathlib import Path

import httpx
import numpy as np
import pandas as pd
import psutil

from benchmarks.common import hardware, publish, table, verdict
from tests.servers import Server, wait_until

WATCH_SECONDS = 20


def upload_wide(api, folder, n_samples, n_features):
    rng, ids = np.random.default_rng(0), [f"s{i}" for i in range(n_samples)]
    pd.DataFrame(rng.normal(size=(n_samples, n_features)).round(4), ids).add_prefix("g").to_csv(folder / "matrix.csv")
    places = np.arange(n_samples)
    sheet = {
        "y": rng.normal(size=n_samples),
        "site": [f"c{i % 1000}" for i in places],
        "tube": [f"t{i}" for i in places],
    }
    pd.DataFrame(sheet, ids).to_csv(folder / "sheet.csv")
    return api.upload(folder / "matrix.csv", folder / "sheet.csv")


def large_requests(server, folder):
    """Each is a function that sends one, and returns the answer, or None if it left before that."""
    api, poor = server.new_user(max_disk=2**50), server.new_user(max_disk=10**7)
    sites, tubes, cells = (upload_wide(api, folder, *shape) for shape in ((5000, 200), (50_000, 20), (200_000, 12)))
    long = api.simulate(example=1, n=30, p=500_000)
    api.patch(f"/datasets/{long}", json={"shared": True})
    screened = api.screen(long, response="Y")
    names = [f"X{j + 1}" for j in range(40_000)]

    def job(dataset, route="/jobs", user=api, **options):
        return lambda: user.post(route, json={"dataset": dataset, "response": "y", **options})

    def export():
        with suppress(httpx.ReadTimeout):
            api.get(f"/jobs/{screened}/results.xlsx", timeout=WATCH_SECONDS)

    def pages():
        with ThreadPoolExecutor(50) as pool:
            paths = [f"/jobs/{screened}/results?limit=10000&offset={10_000 * k}" for k in range(50)]
            return max(pool.map(api.get, paths), key=lambda answer: answer.status_code)

    return api, {
        "40,000 response names with one repeat": job(long, response=[*names, names[-1]]),
        "A covariate of 1,000 groups on 5,000 samples": job(sites, covariates="site"),
        "`where` with 20,000 values on 50,000 samples": job(tubes, where={"tube": [f"t{i}" for i in range(20_000)]}),
        "10,000 splits on 200,000 samples": job(cells, "/jobs/prediction", splits=10_000),
        "The same, `optimistic`": job(cells, "/jobs/prediction", splits=10_000, optimistic=True),
        "A job of over 1 GiB with a quota of 10 MB": job(long, user=poor, response=names[:30]),
        "A simulation of 160 TB": lambda: api.post(
            "/datasets/simulate", json={"example": 3, "n": 10**6, "p": 2 * 10**7}
        ),
        "Excel of 500,000 rows, whose client leaves": export,
        "50 pages of 10,000 rows at once": pages,
    }


def mebibytes(server):
    """Of the server, and of its work processes. What those share is counted once."""
    helpers = 0
    for process in server.work_processes():
        with suppress(psutil.Error):
            helpers += process.memory_full_info().uss
    return np.array([psutil.Process(server.popen.pid).memory_info().rss, helpers]) / 2**20


def seconds_of(function):
    began = time.perf_counter()
    answer = function()
    return time.perf_counter() - began, answer


def watched_row(server, api, name, send, bystander, small_job):
    """A job that is accepted is watched for a while, and then deleted."""

    def request():
        seconds, answer = seconds_of(send)
        job = answer.json()["id"] if answer is not None and answer.status_code == 202 else None
        deadline = time.monotonic() + (WATCH_SECONDS if job else 0)
        wait_until(lambda: time.monotonic() > deadline or api.get(f"/jobs/{job}").json()["finished_at"], pause=0.5)
        beside = seconds_of(small_job)[0]
        if job:
            assert api.get(f"/jobs/{job}").json()["state"] != "failed"
            api.delete(f"/jobs/{job}")
        return f"{answer.status_code} in {seconds:.1f} s" if answer is not None else "None", beside

    status, before, slowest = f"/jobs/{small_job()}", mebibytes(server), 0
    peak = before
    with ThreadPoolExecutor(1) as pool:
        outcome = pool.submit(request)
        while not outcome.done():
            slowest = max(slowest, seconds_of(lambda: bystander.get(status).raise_for_status())[0])
            peak = np.maximum(peak, mebibytes(server))
            time.sleep(0.05)
    (answer, beside), (own, others) = outcome.result(), peak - before
    wait_until(lambda: not server.leftovers())
    figures = [f"{1000 * slowest:.0f}{verdict(1000 * slowest, most=1000)}", f"{own:.0f}{verdict(own, most=300)}"]
    print(row := [name, answer, *figures, f"{others:.0f}", f"{beside:.1f}"], flush=True)
    return row


def estimate_rows(api):
    tall, small = api.simulate(example=5, n=500, p=20_000), api.simulate(example=4, n=300, p=1000)
    jobs = {
        "`cc`, 20,000 features of 500 samples": (tall, "/jobs", {}),
        "`composite`, with three covariates": (
            tall,
            "/jobs",
            {"method": "composite", "covariates": ["X1", "X2", "X3"]},
        ),
        "`cc`, 100 responses": (tall, "/jobs", {"response": [f"X{j + 1}" for j in range(100)]}),
        "`cpc-joint`, 1,000 features of 300 samples": (small, "/jobs", {"method": "cpc-joint"}),
        "Prediction error, 50 splits": (small, "/jobs/prediction", {}),
    }
    api.screen(small, response="Y", method="composite", covariates="X9")  # the workers load their kernels
    for name, (dataset, route, options) in jobs.items():
        job = api.get(f"/jobs/{api.finish(api.submit(dataset, route, **{'response': 'Y'} | options))}").json()
        taken = datetime.fromisoformat(job["finished_at"]) - datetime.fromisoformat(job["started_at"])
        yield [name, f"{job['estimate']['seconds']:g}", f"{taken.total_seconds():.1f}"]


def main():
    with tempfile.TemporaryDirectory() as folder, Server(folder, "--workers", "2") as server:
        bystander = server.new_user()
        small = bystander.simulate(example=1, n=100, p=100)
        api, requests = large_requests(server, Path(folder))
        header = [f"On {hardware()}", "Answer", "Slowest status, ms", "Server, MiB more", "Work processes, MiB more"]
        rows = [
            watched_row(server, api, name, send, bystander, lambda: bystander.screen(small, response="Y"))
            for name, send in requests.items()
        ]
        publish("server.md", "large-requests", table([*header, "A small job, s"], rows))
    with tempfile.TemporaryDirectory() as folder, Server(folder, "--workers", "2") as server:
        rows = list(estimate_rows(server.admin))
        publish("server.md", "estimates", table(["Job, on two workers", "Estimate, s", "Taken, s"], rows))


if __name__ == "__main__":
    main()
