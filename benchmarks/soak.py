"""Users import and screen while the server, its work processes, the workers and the scheduler are killed at random.

python -m benchmarks.soak [KILLS]
"""

import random
import sys
import tempfile
import threading
import time
import uuid
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

import httpx
import psutil

import cpcscreen
from benchmarks.common import hardware, publish, table
from cpcscreen.engine.output.plain_values import as_plain
from tests.servers import DaskProcesses, Server, free_port, health, wait_until

SIMULATION = {"example": 5, "n": 150, "p": 400}
JOBS = {
    "cc": ("/jobs", {"response": ["Y", "X9"]}),
    "composite": ("/jobs", {"response": "Y", "covariates": ["X7", "X8"], "method": "composite"}),
    "joint": ("/jobs", {"response": "Y", "method": "cpc-joint"}),
    "prediction": ("/jobs/prediction", {"response": "Y", "splits": 5}),
    "outliers": ("/jobs/outliers", {}),
}
KINDS = ["upload", "simulation", *JOBS]
VICTIMS = {"work process": 8, "server": 5, "worker": 5, "scheduler": 2}
N_USERS, MOST_PAUSE_SECONDS = 3, 4


def local_answers(folder):
    cpcscreen.simulate(out=folder / "files", **SIMULATION)
    store = folder / "local.zarr"
    checksum = cpcscreen.import_dataset(folder / "files/matrix.tsv", store, samples=folder / "files/samples.tsv")[
        "checksum"
    ]
    answers = {"upload": checksum, "simulation": checksum, "outliers": as_plain(cpcscreen.outliers(store))}
    answers["prediction"] = as_plain(cpcscreen.prediction_error(store, **JOBS["prediction"][1]).splits)
    for kind in ("cc", "composite", "joint"):
        cpcscreen.screen(store, **JOBS[kind][1]).save(folder / "local.tsv")
        answers[kind] = (folder / "local.tsv").read_text()
    return answers


def persistently(send):
    """As a careful client does: again, until the server gives an answer that stands."""

    def attempt():
        with suppress(httpx.TransportError):
            return (answer := send()).status_code != 503 and answer.raise_for_status()

    return wait_until(attempt, 900, pause=0.5)


class User:
    def __init__(self, api, folder, seed):
        self.api, self.folder, self.rng = api, folder, random.Random(seed)
        self.dataset = api.simulate(**SIMULATION)
        # The kind and the path of all that the server has accepted, and the kind that is under way.
        self.accepted, self.busy_with = [], None

    def submit(self, kind):
        key = {"Idempotency-Key": uuid.uuid4().hex}
        if kind == "upload":
            files = {
                role: (f"{role}.tsv", (self.folder / f"files/{role}.tsv").read_bytes())
                for role in ("matrix", "samples")
            }
            request = {"url": "/datasets", "files": files}
        elif kind == "simulation":
            request = {"url": "/datasets/simulate", "json": SIMULATION}
        else:
            request = {"url": JOBS[kind][0], "json": {"dataset": self.dataset, **JOBS[kind][1]}}
        return persistently(lambda: self.api.post(**request, headers=key)).headers["Location"].removeprefix("/api/v1")

    def work(self, is_over):
        while not is_over.is_set():
            for kind in self.rng.sample(KINDS, len(KINDS)):
                self.busy_with = kind
                self.accepted.append((kind, path := self.submit(kind)))
                wait_until(lambda path=path: self.state_of(path) not in ("importing", "queued", "running"), 900, 0.3)
                if is_over.is_set():
                    break

    def state_of(self, path):
        return persistently(lambda: self.api.get(path)).json()["state"]

    def answer_to(self, kind, path):
        if (status := self.api.get(path).json())["error"]:
            return status["error"]
        if kind not in JOBS:
            return status["checksum"]
        if JOBS[kind][0] == "/jobs":
            return self.api.tsv(status["id"])
        report = self.api.get(f"{path}/report?limit=10000").json()
        return report["splits"] if kind == "prediction" else report


class Lab:
    """What is killed is started again, as a service manager would."""

    def __init__(self, folder, dask):
        self.folder, self.dask, self.port = folder, dask, free_port()
        self.start_cluster()
        self.start_server()

    def start_cluster(self):
        self.scheduler, self.workers = self.dask.scheduler(), [self.dask.worker() for _ in range(2)]

    def start_server(self):
        flags = ["--scheduler", self.dask.address, "--port", self.port]
        self.server = self.dask.enter_context(Server(self.folder, *flags))

    def kill(self, victim, rng):
        if victim == "server":
            self.server.kill()
            self.start_server()
        elif victim == "scheduler":
            for process in (one for one in (self.scheduler, *self.workers) if one.popen.poll() is None):
                for child in process.kill():
                    with suppress(psutil.NoSuchProcess):
                        child.kill()
            self.start_cluster()
        else:
            wait_until(
                lambda: self.kill_one(self.server.work_processes if victim == "work process" else self.computing, rng)
            )

    def revive_nannies(self):
        """One gives up if its worker dies while it starts."""
        self.workers = [nanny if nanny.popen.poll() is None else self.dask.worker() for nanny in self.workers]

    def is_up(self):
        self.revive_nannies()
        return health(self.server).status_code == 200

    def computing(self):
        """Their nannies start them again."""
        self.revive_nannies()
        return [one for nanny in self.workers for one in nanny.family() if "spawn_main" in str(one.cmdline())]

    def kill_one(self, candidates, rng):
        with suppress(psutil.NoSuchProcess, IndexError):
            rng.choice(candidates()).kill()
            return True


def main(n_kills=200):
    rng, kills, hit, is_over, began = random.Random(0), Counter(), Counter(), threading.Event(), time.monotonic()
    with tempfile.TemporaryDirectory() as name, DaskProcesses(folder := Path(name)) as dask:
        lab, expected = Lab(folder, dask), local_answers(folder)
        users = [User(lab.server.new_user(), folder, seed) for seed in range(N_USERS)]
        with ThreadPoolExecutor(N_USERS) as pool:
            working = [pool.submit(user.work, is_over) for user in users]
            try:
                for victim in rng.choices(list(VICTIMS), list(VICTIMS.values()), k=n_kills):
                    wait_until(lab.is_up, pause=0.5)
                    time.sleep(rng.uniform(0, MOST_PAUSE_SECONDS))
                    hit.update({user.busy_with for user in users})
                    kills[victim] += 1
                    print(kills.total(), victim, [user.busy_with for user in users], flush=True)
                    lab.kill(victim, rng)
                    if any(one.done() for one in working):
                        break  # a user has failed, and the error is raised below
            finally:
                is_over.set()
            wait_until(lambda: lab.is_up() and all(one.done() for one in working), 900, pause=0.5)
            for one in working:
                one.result()
        answers = [(kind, user.answer_to(kind, path)) for user in users for kind, path in user.accepted]
        wrong = [(kind, answer) for kind, answer in answers if answer != expected[kind]]
        n_listed = sum(user.api.get(path).json()["total"] for user in users for path in ("/datasets", "/jobs"))
        wait_until(lambda: not lab.server.leftovers(), 30)
        n_unclaimed = len(list((lab.server.data_dir / "unclaimed").iterdir()))
    rows = [
        ["Kills", ", ".join(f"{count} of a {victim}" for victim, count in kills.most_common())],
        ["Kills during each kind of work", ", ".join(f"{kind} {hit[kind]}" for kind in KINDS)],
        ["Imports and jobs with the local call's answer", f"{len(answers) - len(wrong)} of {len(answers)}"],
        ["Made twice by a retry, or set aside", f"{n_listed - N_USERS - len(answers)}, {n_unclaimed}"],
    ]
    publish(
        "server.md", "soak", table([f"On {hardware()}, in {(time.monotonic() - began) / 60:.0f} minutes", ""], rows)
    )
    assert not wrong, [(kind, str(answer)[:200]) for kind, answer in wrong]
    assert (n_listed, n_unclaimed) == (N_USERS + len(answers), 0)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
