"""The disk that a job is expected to need is enough, and not far more. Large requests take little memory."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from cpcscreen._arguments import prepare
from cpcscreen.engine.planning.options import Options
from cpcscreen.engine.planning.plan import make_plan
from cpcscreen.engine.running import Outputs, Run
from cpcscreen.service.records.data_folder import size_on_disk
from cpcscreen.service.work.job_kinds import JOB_KINDS
from cpcscreen.storage.stores.dataset_store import open_dataset


def stored(folder, matrix, sheet):
    matrix.to_csv(folder / "matrix.csv")
    sheet.to_csv(folder / "sheet.csv")
    cpcscreen.import_dataset(folder / "matrix.csv", folder / "data.zarr", samples=folder / "sheet.csv")
    return open_dataset(folder / "data.zarr")


@pytest.fixture(scope="module")
def dataset(tmp_path_factory):
    rng, ids = np.random.default_rng(0), [f"s{i}" for i in range(60)]
    matrix = pd.DataFrame(rng.normal(size=(60, 2000)), ids).add_prefix("gene")
    sheet = pd.DataFrame({"y": rng.normal(size=60), "kind": list("abcde") * 12}, ids)
    return stored(tmp_path_factory.mktemp("costs"), matrix, sheet)


@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("screen", {"response": "y", "covariates": "kind", "test": "wald"}),
        # Its numbers have no ties, so they do not compress.
        ("screen", {"response": [f"gene{j}" for j in range(20)], "method": "sis"}),
        ("screen", {"response": "kind", "each_group": True}),
        ("screen", {"response": ["y", "gene0"], "method": "cpc-joint"}),
        ("prediction", {"response": "y", "method": "cpc-joint", "splits": 2}),
        ("outliers", {}),
        ("pca", {}),
    ],
)
def test_the_estimate_of_disk_holds(dataset, tmp_path, monkeypatch, kind, options):
    declared, sizes, put = JOB_KINDS[kind], [], Outputs.put
    options = declared.options.parse(options)
    monkeypatch.setattr(Outputs, "put", lambda *arguments: (put(*arguments), sizes.append(size_on_disk(tmp_path))))
    declared.run(dataset, options, Run(folder=tmp_path / "scratch"), tmp_path / "out.zarr")
    peak = max(*sizes, size_on_disk(tmp_path))
    assert peak <= declared.cost(dataset, options).disk_bytes <= 2 * peak + 100_000


@pytest.fixture(scope="module")
def many_samples(tmp_path_factory):
    rng, ids = np.random.default_rng(0), [f"s{i}" for i in range(10_000)]
    sheet = pd.DataFrame({"y": rng.normal(size=len(ids)), "donor": [f"d{i // 2}" for i in range(len(ids))]}, ids)
    return stored(
        tmp_path_factory.mktemp("many"), pd.DataFrame(rng.normal(size=(len(ids), 3)), ids).add_prefix("g"), sheet
    )


def peak_bytes(function):
    tracemalloc.start()
    try:
        return function(), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def test_a_long_where_list_takes_no_mask_for_each_value(many_samples):
    options = Options.parse({"response": "y", "where": {"donor": [f"d{i}" for i in range(1000, 5000)]}})
    make_plan(many_samples, options)  # for its imports
    plan, peak = peak_bytes(lambda: make_plan(many_samples, options))
    assert plan.cohorts[0].preparation.samples.tolist() == list(range(2000, 10_000))
    assert peak < 4000 * 10_000 / 4


def test_many_splits_are_not_in_memory_together(many_samples, tmp_path):
    class BegunError(Exception):
        pass

    def stop_at_the_fits(progress):
        if progress.stage == "fitting":
            raise BegunError

    def begin():
        with pytest.raises(BegunError):
            declared.run(many_samples, options, Run(report=stop_at_the_fits), tmp_path / "out.zarr")

    declared = JOB_KINDS["prediction"]
    options = declared.options.parse({"response": "y", "splits": 10_000, "optimistic": True})
    begin()
    assert peak_bytes(begin)[1] < 10_000 * 10_000 / 3


def test_a_design_of_many_columns_is_exactly_orthonormal():
    """Each of 40 regions is a sum of sites, wherever the edges between batches of columns fall."""
    rng, site = np.random.default_rng(0), np.arange(600) % 200
    sheet = pd.DataFrame({"y": rng.normal(size=600), "site": site, "region": site // 5, "age": rng.normal(size=600)})
    sheet["nearly_age"] = sheet["age"] + 1e-7 * rng.normal(size=600)
    covariates = ["age", "region", "site", "nearly_age"]
    options = {"covariates": covariates, "categorical": ["region", "site"], "method": "sis"}
    dataset, job = prepare(
        Options, rng.normal(size=(600, 2)), "y", options.pop("covariates"), options | {"samples": sheet}
    )
    cohort = make_plan(dataset, job).cohorts[0]
    design, columns = cohort.design, cohort.model.covariates
    assert design.shape == (202, 600)
    np.testing.assert_allclose(design @ design.T, np.eye(202), atol=1e-12)
    np.testing.assert_allclose(columns @ design.T @ design, columns, atol=1e-10)
