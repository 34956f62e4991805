"""Real servers and Dask processes on loopback, for tests and benchmarks."""

import io
import itertools
import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

import httpx
import pandas as pd
import psutil

ADMIN_TOKEN = "an-admin-token-for-the-tests"
CPCSCREEN = [sys.executable, "-m", "cpcscreen"]
_names = itertools.count()


def wait_until(condition, seconds=300, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (answer := condition()):
        assert time.monotonic() < deadline, f"still waiting after {seconds} seconds"
        time.sleep(pause)
    return answer


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


def run_cli(*arguments, **options):
    return subprocess.run([*CPCSCREEN, *map(str, arguments)], capture_output=True, text=True, **options)


def read_tsv(text):
    return pd.read_csv(
        io.StringIO(text),
        sep="\t",
        dtype={"feature": str},
        keep_default_na=False,
        na_values=[""],
        float_precision="round_trip",
    )


class Process:
    def __init__(self, command, log, environment=None):
        self.log = Path(log)
        with self.log.open("w") as output:
            self.popen = subprocess.Popen(
                list(map(str, command)), stdout=output, stderr=output, env=os.environ | (environment or {}),
                start_new_session=True, cwd=self.log.parent,
            )  # fmt: skip

    def family(self):
        process = psutil.Process(self.popen.pid)
        return [process, *process.children(recursive=True)]

    def kill(self):
        """SIGKILL for this process alone. Returns the children that it had."""
        children = self.family()[1:]
        self.popen.kill()
        self.popen.wait()
        return children

    def stop(self):
        self.popen.terminate()
        try:
            return self.popen.wait(40)
        finally:
            with suppress(ProcessLookupError):
                os.killpg(self.popen.pid, signal.SIGKILL)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.stop()


class Server(Process):
    def __init__(self, folder, *flags, environment=None, token=ADMIN_TOKEN, command=None):
        self.data_dir = Path(folder) / "data"
        command = command or [*CPCSCREEN, "serve", "--data-dir", self.data_dir, "--port", "0", *flags]
        environment = {"CPCSCREEN_ADMIN_TOKEN": token or "", "CPCSCREEN_LOW_DISK": "0", **(environment or {})}
        super().__init__(command, Path(folder) / f"server-{next(_names)}.log", environment)
        self.url = wait_until(self._address)
        self.admin = Api(self.url, token or "none")

    def _address(self):
        assert self.popen.poll() is None, self.log.read_text()
        return next(
            (line.split()[-1] for line in self.log.read_text().splitlines() if line.startswith("Serving on")),
            None,
        )

    def new_user(self, **fields):
        answer = self.admin.post("/users", json={"name": f"user{next(_names)}", **fields})
        assert answer.status_code == 201, answer.text
        return Api(self.url, answer.json()["token"], answer.json()["user"])

    def work_processes(self):
        """Those that run its jobs, imports and downloads, and the one that hosts its own cluster."""
        parents = [one for one in psutil.Process(self.popen.pid).children() if "forkserver" in str(one.cmdline())]
        return [child for parent in parents for child in parent.children()]

    def leftovers(self):
        """Whatever lies in the data folder that is not a finished store."""
        found = [
            path for name in ("datasets", "results", "uploads", "scratch") for path in (self.data_dir / name).iterdir()
        ]
        return [path for path in found if path.suffix != ".zarr" and path.name != "dask"]


class Api(httpx.Client):
    def __init__(self, url, token, name="admin"):
        super().__init__(
            base_url=f"{url}/api/v1",
            headers={"Authorization": f"Bearer {token}"},
            timeout=300,
            trust_env=False,
        )
        self.token, self.name = token, name

    def send_files(self, matrix, samples=None, **fields):
        with ExitStack() as stack:
            paths = {"matrix": matrix, "samples": samples, "annotations": fields.pop("annotations", None)}
            files = {
                role: (Path(path).name, stack.enter_context(Path(path).open("rb")))
                for role, path in paths.items()
                if path
            }
            return self.post("/datasets", files=files, data=fields)

    def settled(self, path):
        def finished():
            found = self.get(path).raise_for_status().json()
            return found["state"] not in ("importing", "queued", "running") and found

        return wait_until(finished, 600)

    def imported(self, answer):
        assert answer.status_code == 202, answer.text
        dataset = self.settled(f"/datasets/{answer.json()['id']}")
        assert dataset["state"] == "ready", dataset["error"]
        return dataset["id"]

    def upload(self, matrix, samples=None, **fields):
        return self.imported(self.send_files(matrix, samples, **fields))

    def simulate(self, **options):
        return self.imported(self.post("/datasets/simulate", json=options))

    def progress(self, job):
        return self.get(f"/jobs/{job}").json()["progress"]

    def reach(self, job, fraction):
        """Wait until a job is under way."""
        wait_until(lambda: self.progress(job)["fraction"] >= fraction, pause=0.01)
        assert self.progress(job)["fraction"] < 1, "the job finished too soon to be disturbed"

    def submit(self, dataset, route="/jobs", **options):
        answer = self.post(route, json={"dataset": dataset, **options})
        assert answer.status_code == 202, answer.text
        return answer.json()["id"]

    def finish(self, job):
        status = self.settled(f"/jobs/{job}")
        assert status["state"] == "succeeded", status["error"]
        return job

    def screen(self, dataset, **options):
        return self.finish(self.submit(dataset, **options))

    def tsv(self, job, **rule):
        return self.get(f"/jobs/{job}/results.tsv", params=rule).raise_for_status().text


class DaskProcesses(ExitStack):
    """A scheduler and workers as processes of their own, which a test may kill."""

    def __init__(self, folder, protocol="tcp", environment=None):
        super().__init__()
        self._folder, self._environment, self.port = Path(folder), environment, free_port()
        self.address = f"{protocol}://127.0.0.1:{self.port}"

    def _start(self, *arguments):
        command = [sys.executable, "-m", "dask", *arguments, "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        return self.enter_context(Process(command, self._folder / f"dask-{next(_names)}.log", self._environment))

    def scheduler(self):
        return self._start("scheduler", "--host", self.address)

    def worker(self, preload=None):
        """`preload` is Python code to run in the worker first."""
        flags = ["--host", "127.0.0.1", "--nthreads", "1", "--local-directory", self._folder]
        if preload:
            (script := self._folder / f"preload_{next(_names)}.py").write_text(preload)
            flags += ["--preload", script]
        return self._start("worker", self.address, *flags)


def health(server):
    return httpx.get(f"{server.url}/healthz", timeout=60, trust_env=False)
