"""Workers in containers that have no folder in common read a dataset from an S3 server on loopback."""

import json
import re
import subprocess
import sys

import pandas as pd
import pytest
import s3fs
from moto.server import ThreadedMotoServer

import cpcscreen
from tests.containers.compose import PYTHON, inspect, run
from tests.servers import free_port, read_tsv, run_cli, wait_until
from tests.shared_data import ROOT, study_files

WITH_S3 = """
FROM {image}
USER root
COPY wheels /wheels
RUN pip install --no-cache-dir --disable-pip-version-check --no-index --find-links /wheels s3fs
USER 10001
"""
ON_LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
QUESTION = ["--response", "lineage", "--covariates", "age", "--method", "composite", "--block-size", "500"]


@pytest.fixture
def image(compose, tmp_path):
    """Ours, with the driver for S3 that goes with its fsspec."""
    (fsspec,) = re.findall("fsspec==.*", (ROOT / "deploy/constraints.txt").read_text())
    run(
        sys.executable, "-m", "pip", "download", "--only-binary", ":all:", "--python-version", PYTHON,
        "--dest", tmp_path / "wheels", fsspec, "s3fs>=2025.3",
    )  # fmt: skip
    (tmp_path / "Dockerfile").write_text(WITH_S3.format(image=inspect(compose.containers("api")[0])["Config"]["Image"]))
    run("docker", "build", "--tag", name := f"{compose.project}-with-s3", tmp_path)
    yield name
    run("docker", "rmi", name)


@pytest.fixture
def start(image):
    def start_container(*command):
        options = "--detach", "--network", "host", "--env", "AWS_EC2_METADATA_DISABLED=true"
        started.append(run("docker", "run", *options, image, *command))
        return started[-1]

    started = []
    yield start_container
    run("docker", "rm", "--force", "--volumes", *started)


@pytest.fixture
def s3(monkeypatch):
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    (server := ThreadedMotoServer("127.0.0.1", 0, verbose=False)).start()
    options = {"key": "tests", "secret": "tests", "endpoint_url": "http://{}:{}".format(*server.get_host_and_port())}
    s3fs.S3FileSystem(**options).mkdir("lab")
    yield options
    server.stop()


def test_they_give_the_local_table(s3, start):
    matrix, sheet = study_files("leukemia")
    cpcscreen.import_dataset(matrix, "s3://lab/leukemia.zarr", samples=sheet, storage_options=s3)
    scheduler = start("dask", "scheduler", "--port", port := free_port(), *ON_LOOPBACK)
    address = f"tcp://127.0.0.1:{port}"
    workers = [start("dask", "worker", address, "--nthreads", 1, *ON_LOOPBACK) for _ in range(2)]
    asking = (
        f"from distributed import Client; client = Client({address!r}, timeout=120); client.wait_for_workers(2, 120)"
    )
    run("docker", "exec", scheduler, "python", "-c", asking)
    flags = "--scheduler", address, "--storage-options", json.dumps(s3)
    caller = start("cpcscreen", "screen", "s3://lab/leukemia.zarr", *QUESTION, *flags)
    wait_until(lambda: not inspect(caller)["State"]["Running"], pause=0.5)
    said = subprocess.run(["docker", "logs", caller], capture_output=True, text=True)
    assert inspect(caller)["State"]["ExitCode"] == 0, said.stderr

    local = read_tsv(run_cli("screen", matrix, "--samples", sheet, *QUESTION).stdout)
    pd.testing.assert_frame_equal(read_tsv(said.stdout), local, rtol=1e-6)
    counting = "; print(*client.run(lambda dask_worker: dask_worker.state.executed_count).values())"
    assert all(int(count) > 0 for count in run("docker", "exec", scheduler, "python", "-c", asking + counting).split())
    folders = [mount["Source"] for one in (caller, *workers) for mount in inspect(one)["Mounts"]]
    assert len(set(folders)) == len(folders)
