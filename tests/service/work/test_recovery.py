"""Real processes are killed in the middle of their work, which must end as if undisturbed."""

import gzip
import sqlite3
import subprocess
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import numpy as np
import pandas as pd
import psutil
import pytest

import cpcscreen
from tests.servers import Api, DaskProcesses, Server, health, read_tsv, run_cli, wait_until


def assert_undisturbed(server, job, table):
    assert server.admin.tsv(server.admin.finish(job)) == table
    assert not server.leftovers()


def crashes_held_against(server, job):
    with closing(sqlite3.connect(server.data_dir / "cpcscreen.sqlite")) as database:
        return database.execute("SELECT attempts FROM jobs WHERE id = ?", [job]).fetchone()[0]


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_the_server_is_killed_in_a_job_and_stopped_in_it_again(tmp_path, long_job):
    simulation, options, table = long_job
    with Server(tmp_path, "--workers", "1", token=None) as first:
        token = next(line.split()[-1] for line in first.log.read_text().splitlines() if line.startswith("Admin token"))
        api = Api(first.url, token)
        job = api.submit(api.simulate(**simulation), **options)
        api.reach(job, 0.2)
        children = first.kill()
        wait_until(lambda: all(map(has_ended, children)), 30)
    finished = {path: path.stat().st_mtime_ns for path in (first.data_dir / "scratch").glob(f"{job}*/**/*.npy")}
    assert len(finished) > 5
    with Server(tmp_path, "--workers", "1", token=None) as second:
        assert "Admin token" not in second.log.read_text()
        Api(second.url, token).reach(job, 0.4)
        assert second.stop() == 0
    assert crashes_held_against(first, job) == 0
    assert {path: path.stat().st_mtime_ns for path in finished} == finished
    with Server(tmp_path, "--workers", "1") as third:
        assert_undisturbed(third, job, table)
        refused = run_cli("serve", "--data-dir", third.data_dir, "--port", "0")
        assert refused.returncode == 2
        assert "Another server is using" in refused.stderr


def test_a_job_of_pairs_goes_on_from_its_tiles_after_the_server_is_killed(tmp_path):
    with Server(tmp_path, "--workers", "1") as first:
        api = first.admin
        sides = [api.simulate(example=1, n=100, p=count, seed=count) for count in (60_000, 3000)]
        request = dict(zip(("features", "responses"), sides, strict=True))
        job = api.post("/jobs/pairs", json=request).json()["id"]
        api.reach(job, 0.2)
        children = first.kill()
        wait_until(lambda: all(map(has_ended, children)), 30)
    tiles = list((first.data_dir / "scratch").glob(f"{job}*/*/tiles/*.npy"))
    # A tile that is done again would undo this.
    marked = np.load(tiles[0])
    marked["effect"] = 12345
    np.save(tiles[0], marked)
    with Server(tmp_path, "--workers", "1") as second:
        found = read_tsv(second.admin.get(f"/jobs/{second.admin.finish(job)}/pairs.tsv").text)
        assert not second.leftovers()
    undisturbed = cpcscreen.pairs(*(first.data_dir / f"datasets/{one}.zarr" for one in sides)).table
    is_marked = found["effect"] == 12345
    assert is_marked.sum() == (marked["n_tested"] == 0).sum() > 0
    pd.testing.assert_frame_equal(found, undisturbed.assign(effect=undisturbed["effect"].mask(is_marked, 12345)))


def test_a_job_goes_on_when_its_own_process_dies_and_fails_if_that_keeps_happening(server, long_job):
    simulation, options, table = long_job
    user = server.new_user()
    dataset = user.simulate(**simulation)

    def kill_its_process():
        for process in server.work_processes():
            with suppress(psutil.NoSuchProcess):
                process.children() or process.kill()

    job = user.submit(dataset, **options)
    for step in range(1, 7):
        user.reach(job, 0.12 * step)
        kill_its_process()
    assert user.tsv(user.finish(job)) == table
    job = user.submit(dataset, **options)
    error = wait_until(lambda: kill_its_process() or user.get(f"/jobs/{job}").json()["error"], pause=0.02)
    assert "process on the server died 5 times" in error


def test_the_servers_own_cluster_is_started_again(tmp_path, study_paths):
    with Server(tmp_path, "--workers", "1") as server:
        table = server.admin.tsv(server.admin.screen(dataset := server.admin.upload(*study_paths), response="y"))
        (host,) = (process for process in server.work_processes() if process.children())
        workers = host.children()
        host.kill()
        assert_undisturbed(server, server.admin.submit(dataset, response="y"), table)
        assert all(map(has_ended, workers))
        family = server.family()
    wait_until(lambda: all(map(has_ended, family)), 30)


def test_the_server_is_killed_in_an_import(tmp_path):
    cpcscreen.simulate(3, tmp_path / "files", n=200, p=8000)
    matrix, samples = tmp_path / "files/matrix.tsv", tmp_path / "files/samples.tsv"
    with Server(tmp_path, "--workers", "1") as first:
        dataset = first.admin.send_files(matrix, samples).json()["id"]
        wait_until(
            lambda: any(path.stat().st_size for path in first.data_dir.glob("scratch/import-*/*/values.spool")),
            pause=0.005,
        )
        children = first.kill()
        wait_until(lambda: all(map(has_ended, children)), 30)
    assert not list((first.data_dir / "datasets").iterdir())
    with Server(tmp_path, "--workers", "1") as second:
        assert second.admin.settled(f"/datasets/{dataset}")["state"] == "ready"
        expected = run_cli("screen", matrix, "--samples", samples, "--response", "Y").stdout
        assert_undisturbed(second, second.admin.submit(dataset, response="Y"), expected)


def test_a_worker_and_then_the_scheduler_are_killed_in_a_job(tmp_path, long_job):
    simulation, options, table = long_job
    with DaskProcesses(tmp_path) as dask, Server(tmp_path, "--scheduler", dask.address) as server:
        api = server.admin

        def wait_for(job, text):
            wait_until(lambda: text in (api.progress(job)["waiting_for"] or ""))
            wait_until(lambda: text in health(server).json()["checks"]["cluster"])
            assert health(server).status_code == 503

        job = api.submit(api.simulate(**simulation), **options)
        wait_for(job, "scheduler")
        scheduler = dask.scheduler()
        wait_for(job, "worker")
        worker = dask.worker()
        api.reach(job, 0.15)
        for process in worker.family()[1:]:
            if "spawn_main" in " ".join(process.cmdline()):
                process.kill()
        api.reach(job, 0.4)  # its nanny starts another
        scheduler.kill()
        wait_for(job, "scheduler")
        worker.stop()
        seen = [api.progress(job)["fraction"]]
        dask.scheduler()
        dask.worker()
        wait_until(lambda: seen.append(api.progress(job)["fraction"]) or seen[-1] > seen[0], pause=0.005)
        assert seen == sorted(seen)
        assert_undisturbed(server, job, table)


FATAL = """
import os
from cpcscreen.engine.analyses import outliers
outliers._count = lambda *arguments: os._exit(1)
"""
OLD = "import cpcscreen\ncpcscreen.__version__ = '0.0.1'"


def test_a_job_that_kills_its_worker_and_a_worker_of_another_version(tmp_path, study_paths):
    with DaskProcesses(tmp_path, environment={"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}) as dask:
        dask.scheduler()
        worker = dask.worker(FATAL)
        with Server(tmp_path, "--scheduler", dask.address) as server:
            dataset = server.admin.upload(*study_paths)
            # Its tasks wait behind the culprit's, on the one worker.
            culprit, bystander = (
                server.admin.submit(dataset, "/jobs/outliers"),
                server.admin.submit(dataset, response="y"),
            )
            assert "killed its worker 2 times" in server.admin.settled(f"/jobs/{culprit}")["error"]
            server.admin.finish(bystander)
            worker.stop()
            dask.worker(OLD)
            failed = server.admin.settled(f"/jobs/{server.admin.submit(dataset, response='y')}")
            assert f"worker has cpcscreen 0.0.1, and the job comes from {cpcscreen.__version__}" in failed["error"]
            assert "0.0.1" in health(server).json()["checks"]["cluster"]
            assert not server.leftovers()


PAUSING = """
from pathlib import Path

def dask_setup(worker):
    manager = worker.memory_manager
    usual, limit = manager._maybe_pause_or_unpause, manager.memory_limit
    manager._maybe_pause_or_unpause = lambda _, used: usual(worker, limit if Path("full").exists() else used)
"""


def test_a_paused_worker_is_reported_and_does_not_keep_its_tasks(tmp_path, long_job):
    simulation, options, table = long_job
    with DaskProcesses(tmp_path) as dask:
        dask.scheduler()
        dask.worker(PAUSING)
        with Server(tmp_path, "--scheduler", dask.address) as server:
            api = server.admin
            api.reach(job := api.submit(api.simulate(**simulation), **options), 0.2)
            (tmp_path / "full").touch()
            wait_until(lambda: "paused near their memory limit" in (api.progress(job)["waiting_for"] or ""))
            wait_until(lambda: "paused 1 of the 1 workers" in health(server).json()["checks"]["cluster"])
            dask.worker()
            assert_undisturbed(server, job, table)
            assert health(server).status_code == 503


@pytest.fixture
def small_disk(tmp_path):
    (disk := tmp_path / "data").mkdir()
    if subprocess.run(["mount", "-t", "tmpfs", "-o", "size=12m", "tmpfs", disk], capture_output=True).returncode:
        pytest.skip("mounting a small file system needs root")
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def fill(disk):
    with suppress(OSError), (disk / "filler").open("ab", buffering=0) as filler:
        while filler.write(bytes(2**16)):
            pass


def test_a_full_disk_fails_that_work_and_harms_nothing_else(tmp_path, small_disk, study_paths):
    with Server(tmp_path, "--workers", "1") as server:
        api = server.admin
        dataset = api.upload(*study_paths)
        table = api.tsv(earlier := api.screen(dataset, response="y"))
        assert api.post("/datasets", files={"matrix": ("m.tsv", b"0" * 2**24)}).status_code == 507
        assert api.post("/datasets/simulate", json={"example": 3, "n": 200, "p": 10_000}).status_code == 507
        # Small as a file, and too large once it is read.
        zeros = "id," + ",".join(f"s{i}" for i in range(1000)) + "".join(f"\ng{j}" + ",0.1" * 1000 for j in range(3000))
        files, fields = {"matrix": ("m.csv.gz", gzip.compress(zeros.encode()))}, {"orientation": "features-in-rows"}
        too_large = api.post("/datasets", files=files, data=fields).json()["id"]
        assert "disk is full" in api.settled(f"/datasets/{too_large}")["error"]
        wait_until(lambda: not server.leftovers())
        under_way = api.submit(dataset, "/jobs/prediction", response="y", splits=1000)
        assert "disk is full" in wait_until(lambda: fill(small_disk) or api.get(f"/jobs/{under_way}").json()["error"])
        fill(small_disk)
        assert api.post("/jobs", json={"dataset": dataset, "response": "age"}).status_code == 507
        assert api.tsv(earlier) == table
        assert not server.leftovers()
        wait_until(lambda: "No space" in health(server).json()["checks"]["storage"])
        (small_disk / "filler").unlink()
        assert api.tsv(api.screen(dataset, response="y")) == table
        wait_until(lambda: health(server).status_code == 200)
        (small_disk / "cpcscreen.sqlite").unlink()
        wait_until(lambda: "gone" in health(server).json()["checks"]["database"])
    refused = run_cli("serve", "--data-dir", small_disk, "--port", "0")
    assert "no cpcscreen.sqlite" in refused.stderr
    assert list((small_disk / "datasets").iterdir())


def test_a_nearly_full_disk_shows_in_time_and_a_full_one_can_be_cleared(tmp_path, small_disk, study_paths):
    with Server(tmp_path, "--workers", "1", environment={"CPCSCREEN_LOW_DISK": ""}) as server:
        api = server.admin

        def signs():
            lines = api.get(f"{server.url}/metrics").text.splitlines()
            found = [api.get("/disk").json()["warning"] or "", *health(server).json().get("warnings", [""])]
            return ["cpcscreen_disk_nearly_full 1.0" in lines, *("nearly full" in text for text in found)]

        dataset = api.upload(*study_paths)
        assert signs() == [False] * 3
        (small_disk / "filler").write_bytes(bytes(api.get("/disk").json()["free"] - 2**20))
        assert signs() == [True] * 3
        fill(small_disk)
        for _ in range(40):  # so that the audit table needs another page
            api.patch(f"/datasets/{dataset}", json={"shared": True}).raise_for_status()
            api.patch(f"/datasets/{dataset}", json={"shared": False}).raise_for_status()
        assert api.delete(f"/datasets/{dataset}").status_code == 204


def test_a_backup_taken_under_load_restores(tmp_path, server, long_job, study_paths):
    simulation, options, table = long_job
    user = server.new_user()
    small, large = user.upload(*study_paths), user.simulate(**simulation)
    before = user.screen(small, response="y")
    running = user.submit(large, **options)
    importing = user.send_files(*study_paths).json()["id"]
    with ThreadPoolExecutor() as pool:
        backup = pool.submit(run_cli, "backup", tmp_path / "data", "--data-dir", server.data_dir)
        while not backup.done():
            user.delete(f"/jobs/{user.screen(small, response='age')}")
    assert backup.result().returncode == 0, backup.result().stderr
    user.delete(f"/jobs/{running}")
    with Server(tmp_path, "--workers", "2") as restored:
        api = Api(restored.url, user.token)
        assert (
            api.tsv(before)
            == user.tsv(before)
            == api.tsv(api.screen(api.settled(f"/datasets/{importing}")["id"], response="y"))
        )
        assert api.tsv(api.finish(running)) == table
        assert all(api.tsv(api.finish(job["id"])) for job in api.get("/jobs").json()["items"])
