"""Freezing a data folder as this checkout writes it, with what its server answered.

To freeze a release or a new format: python -m tests.release.freeze tests/release/NAME.tar.xz
"""

import json
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cpcscreen
from tests import genotypes
from tests.servers import Server

BEFORE_THE_NEW_SHEET = [
    {"response": "size", "covariates": "age"},
    {"response": "size", "method": "cpc-joint", "top": 2},
]
AFTER_THE_NEW_SHEET = [
    {"response": "years", "event": "died", "covariates": "age", "fdr": 0.1},
    {"response": "stage", "missing": "lowest"},
    {"response": "stage", "each_group": True, "subject": "patient"},
    {"response": "size", "method": "moderated", "transform": "log2", "top": 5, "min_effect": 0.3},
    {"response": "size", "method": "composite-joint", "exclude": ["s7"]},
    {"response": "size", "interaction": "died"},
]
REPORTS = {
    "pca": {"exclude": ["s7"]},
    "outliers": {},
    "prediction": {"response": "size", "method": "composite", "top": 2, "splits": 3},
}


def write_study(folder):
    rng, ids = np.random.default_rng(0), pd.Index([f"s{i}" for i in range(60)], name="sample")
    size, genes = rng.normal(size=60), pd.Index([f"g{j}" for j in range(12)], name="gene")
    matrix = pd.DataFrame(rng.normal(size=(12, 60)) + np.outer(np.arange(12) < 2, 2 * size), genes, ids).round(3)
    matrix.iloc[3, :4] = np.nan
    matrix.to_csv(folder / "matrix.csv")
    pd.DataFrame({"symbol": genes.str.upper(), "effect": "unknown"}, genes).to_csv(folder / "genes.csv")
    first = pd.DataFrame({"size": size.round(2), "age": rng.integers(30, 80, 60)}, ids)
    first.to_csv(folder / "first.csv")
    stage = np.array(["early", "middle", "late"])[np.digitize(size, [-0.5, 0.5])]
    later = {"stage": stage, "years": rng.exponential(np.exp(-size)).round(2), "died": rng.random(60) < 0.7}
    first.assign(**later, patient=np.arange(60) // 3).to_csv(folder / "second.csv")


def map_qtl(server, api, folder):
    """Gives the paths of what it made."""
    bed, *expression = genotypes.write_study(folder, n_variants=60, n_genes=6, n_samples=61)
    with cpcscreen.Client(server.url, api.token, progress=False) as client:
        features = client.upload(bed)
    request = {"features": features, "responses": api.upload(*expression), "covariates": "*", "window": 20_000}
    job = api.finish(api.post("/jobs/pairs", json=request).raise_for_status().json()["id"])
    tables = [f"/jobs/{job}/pairs?table={table}" for table in ("table", "by_response", "features")]
    return [f"/datasets/{features}", f"/jobs/{job}", *tables]


def fill(server, folder):
    """Does some of everything, and kills the server with a job and an import just begun."""
    api, revoked = server.new_user(admin=True, expires_in_days=36_500), server.new_user()
    server.admin.post(f"/users/{revoked.name}/revoke").raise_for_status()
    files = folder / "matrix.csv", folder / "first.csv"
    dataset = api.upload(*files, annotations=folder / "genes.csv")
    screens = [api.screen(dataset, **options) for options in BEFORE_THE_NEW_SHEET]
    sheet = {"samples": ("second.csv", (folder / "second.csv").read_bytes())}
    api.put(f"/datasets/{dataset}/samples", files=sheet).raise_for_status()
    added = {"annotations": ("names.csv", "gene,name\n" + "".join(f"g{j},Gene{j}\n" for j in range(12)))}
    api.put(f"/datasets/{dataset}/annotations", files=added).raise_for_status()
    collection = api.post("/gene-sets", files={"gmt": ("a.gmt", "five\t\tG0\tG1\tG2\tG3\tG4")}).json()["id"]
    screens += [api.screen(dataset, **options) for options in AFTER_THE_NEW_SHEET]
    reports = [api.finish(api.submit(dataset, f"/jobs/{kind}", **options)) for kind, options in REPORTS.items()]
    api.patch(f"/jobs/{screens[0]}", json={"shared_with": [revoked.name]}).raise_for_status()
    paths = [
        f"/audit?target={screens[0]}",
        f"/datasets/{dataset}",
        f"/datasets/{dataset}/values?column=stage",
        f"/jobs/{screens[0]}/profile?feature=g0",
        f"/jobs/{screens[0]}/gene-sets?collection={collection}&label=symbol",
        f"/jobs/{screens[-2]}/signals",
    ]
    paths += [f"/jobs/{job}{part}" for job in screens for part in ("", "/results")]
    paths += [f"/jobs/{job}{part}" for job in reports for part in ("", "/report")]
    paths += map_qtl(server, api, folder)
    answers = {path: api.get(path).raise_for_status().json() for path in paths}
    queued, importing = api.submit(dataset, **AFTER_THE_NEW_SHEET[0]), api.send_files(*files).json()["id"]
    server.kill()
    return {
        "token": api.token,
        "revoked_token": revoked.token,
        "answers": answers,
        "queued_job": queued,
        "queued_job_repeats": f"/jobs/{screens[len(BEFORE_THE_NEW_SHEET)]}/results",
        "importing_dataset": importing,
        "importing_dataset_repeats": f"/datasets/{dataset}",
    }


def is_worth_keeping(member):
    return None if member.name.endswith(("reserve", "server.lock", "scratch/dask")) else member


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        write_study(folder := Path(name))
        with Server(folder, "--workers", "1") as started:
            (folder / "expected.json").write_text(json.dumps(fill(started, folder)))
        with tarfile.open(sys.argv[1], "x:xz") as archive:
            for entry in ("data", "expected.json"):
                archive.add(folder / entry, entry, filter=is_worth_keeping)
