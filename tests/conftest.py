import os

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import cpcscreen
from cpcscreen.service import demo
from tests.servers import Server
from tests.shared_data import study_files

# Here, so that every worker has it too. An S3 driver that lacks keys would ask a cloud's metadata address for some.
os.environ["AWS_EC2_METADATA_DISABLED"] = "true"


@pytest.fixture(scope="session")
def study_store(tmp_path_factory):
    """The imported store of one of the real data sets."""
    folder = tmp_path_factory.mktemp("studies")

    def store(name):
        if not (folder / f"{name}.zarr").exists():
            matrix, samples = study_files(name)
            cpcscreen.import_dataset(matrix, folder / f"{name}.zarr", samples=samples)
        return folder / f"{name}.zarr"

    return store


@pytest.fixture(scope="session")
def demo_store(tmp_path_factory):
    path = tmp_path_factory.mktemp("demo") / "demo.zarr"
    cpcscreen.import_dataset(demo.MATRIX, path, samples=demo.SAMPLES)
    return path


@pytest.fixture(scope="session")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (folder / "inbox").mkdir()
    with Server(folder, "--workers", "2", "--import-dirs", folder / "inbox") as started:
        started.inbox = folder / "inbox"
        yield started


@pytest.fixture(scope="session")
def demo_dataset(server):
    return server.admin.upload(demo.MATRIX, demo.SAMPLES)


@pytest.fixture(scope="session")
def demo_job(server, demo_dataset):
    return server.admin.screen(demo_dataset, response=demo.RESPONSE, covariates=demo.COVARIATES)


@pytest.fixture(scope="session")
def cluster():
    with LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0") as started:
        yield started


@pytest.fixture
def on_cluster(cluster):
    """Calls a function with a Dask client active."""

    def call(function, *arguments, **keywords):
        with Client(cluster):
            return function(*arguments, **keywords)

    return call


@pytest.fixture
def study():
    """80 samples. g0 drives y; g1 only shares the confounder age with it."""
    rng = np.random.default_rng(1)
    ids = [f"s{i}" for i in range(80)]
    matrix = pd.DataFrame(rng.normal(size=(80, 40)), ids, [f"g{j}" for j in range(40)])
    sheet = pd.DataFrame(
        {"age": rng.normal(50, 10, 80), "sex": rng.choice(["F", "M"], 80), "site": np.arange(80) % 3}, ids
    )
    matrix["g1"] += 0.4 * sheet["age"]
    sheet["y"] = 3 * matrix["g0"] + 0.4 * sheet["age"] + rng.normal(size=80)
    return matrix, sheet


@pytest.fixture
def study_paths(study, tmp_path):
    study[0].T.rename_axis("gene").to_csv(tmp_path / "matrix.tsv", sep="\t")
    study[1].rename_axis("sample").to_csv(tmp_path / "samples.tsv", sep="\t")
    return tmp_path / "matrix.tsv", tmp_path / "samples.tsv"


@pytest.fixture(scope="session")
def long_job(server):
    """A job of some seconds: its simulated dataset's options, its own, and the table of an undisturbed run."""
    simulation, options = {"example": 4, "n": 300, "p": 1000}, {"response": "Y", "method": "cpc-joint"}
    return simulation, options, server.admin.tsv(server.admin.screen(server.admin.simulate(**simulation), **options))


@pytest.fixture
def trial():
    """90 samples from 30 patients, with a response of every kind. Only g0 goes with them; g1 follows age."""
    rng = np.random.default_rng(2)
    ids, cause = [f"s{i}" for i in range(90)], rng.normal(size=90)
    sheet = pd.DataFrame({"age": rng.normal(50, 10, 90), "sex": rng.choice(["F", "M"], 90)}, ids)
    matrix = pd.DataFrame(rng.standard_t(4, (90, 30)), ids, [f"g{j}" for j in range(30)])
    matrix["g0"] += 3 * cause
    matrix["g1"] += 0.3 * sheet["age"]
    risk = cause + 0.04 * (sheet["age"] - 50) + 0.4 * rng.normal(size=90)
    lives, limits = rng.exponential(np.exp(-1.5 * risk)), rng.exponential(3, 90)
    return matrix, sheet.assign(
        size=risk,
        status=np.where(risk > 0, "ill", "well"),
        stage=pd.cut(risk, [-np.inf, -0.5, 0.5, np.inf], labels=["early", "middle", "late"]).astype(str),
        years=np.minimum(lives, limits).round(1),
        died=(lives <= limits) * 1,
        patient=np.arange(90) // 3,
    )
