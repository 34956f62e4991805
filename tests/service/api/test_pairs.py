"""Jobs of pairs on a server."""

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from tests.genotypes import write_study
from tests.servers import read_tsv, run_cli


@pytest.fixture(scope="module")
def files(server):
    (folder := server.inbox / "qtl").mkdir()
    return write_study(folder)


@pytest.fixture(scope="module")
def local(files):
    return cpcscreen.pairs(*files[:2], "*", samples=files[2], window=50_000)


@pytest.fixture(scope="module")
def lab(server, files):
    """One user shares the genotypes, and another has the expression."""
    owner, user = server.new_user(), server.new_user()
    with cpcscreen.Client(server.url, owner.token, progress=False) as client:
        features = client.upload(files[0], shared=True)
    return (
        owner,
        user,
        {"features": features, "responses": user.upload(*files[1:]), "covariates": "*", "window": 50_000},
    )


def submit(user, request, **headers):
    answer = user.post("/jobs/pairs", json=request, headers=headers)
    assert answer.status_code == 202, answer.text
    return answer.json()["id"]


def test_the_client_the_routes_and_the_command_give_the_local_tables(server, lab, local, files):
    _, user, request = lab
    with cpcscreen.Client(server.url, user.token, progress=False) as client:
        found = client.pairs(**request)
    job = user.finish(submit(user, request, **{"Idempotency-Key": "once"}))
    assert submit(user, request, **{"Idempotency-Key": "once"}) == job
    assert (
        user.post("/jobs/pairs", json=request | {"window": 5}, headers={"Idempotency-Key": "once"}).status_code == 409
    )
    status = user.get(f"/jobs/{job}").json()
    assert (status["dataset"], status["options"]["covariates"]) == (request["responses"], ["age", "sex"])
    assert status["bytes"] < status["estimate"]["disk_bytes"]
    for table in ("table", "by_response"):
        pd.testing.assert_frame_equal(getattr(found, table), getattr(local, table))
        text = user.get(f"/jobs/{job}/pairs.tsv", params={"table": table}).text
        pd.testing.assert_frame_equal(read_tsv(text), getattr(local, table))
    page = user.get(f"/jobs/{job}/pairs", params={"response": "g1", "limit": 1}).json()
    assert (page["items"][0]["feature"], page["total"]) == ("v10", (local.table["response"] == "g1").sum())
    assert [user.get(f"/jobs/{job}/{route}").status_code for route in ("pairs?response=g", "results")] == [422, 409]
    flags = "--samples", files[2], "--covariates", "*", "--window", 50_000, "--server", server.url
    done = run_cli("pairs", request["features"], files[1], *flags, env={"CPCSCREEN_TOKEN": user.token})
    pd.testing.assert_frame_equal(read_tsv(done.stdout), local.table)


def test_both_datasets_must_be_visible_and_the_pairs_must_fit(server, lab, files):
    owner, user, request = lab
    assert owner.post("/jobs/pairs", json=request).status_code == 404
    assert (
        user.post("/jobs/pairs", json=request | {"features": owner.simulate(example=1, n=30, p=20)}).status_code == 404
    )
    assert "neither a column" in user.post("/jobs/pairs", json=request | {"covariates": "x"}).json()["detail"]
    poor = server.new_user(max_disk=500_000)
    answer = poor.post(
        "/jobs/pairs", json=request | {"responses": poor.upload(*files[1:]), "window": None, "keep_p": 1}
    )
    assert (answer.status_code, "A lower keep_p keeps fewer" in answer.json()["detail"]) == (413, True)


def test_either_dataset_is_held_by_the_job_and_unsharing_it_cancels(server):
    owner, user = server.new_user(), server.new_user()
    features, responses = (one.simulate(example=1, n=200, p=20_000) for one in (owner, user))
    owner.patch(f"/datasets/{features}", json={"shared": True}).raise_for_status()
    job = submit(user, {"features": features, "responses": responses})
    assert [
        one.delete(f"/datasets/{dataset}").status_code for one, dataset in ((owner, features), (user, responses))
    ] == [409, 409]
    owner.patch(f"/datasets/{features}", json={"shared": False}).raise_for_status()
    assert user.settled(f"/jobs/{job}")["error"] == "Its dataset is no longer shared."


def test_a_link_beside_a_bed_cannot_lead_out_of_the_allowed_folders(server, files, tmp_path):
    user, (bed, *_) = server.new_user(), files
    user.imported(user.post("/datasets/import", json={"matrix": str(bed)}))
    for suffix in (".bed", ".bim"):
        bed.with_name("other" + suffix).write_bytes(bed.with_suffix(suffix).read_bytes())
    (tmp_path / "private").write_text("x")
    bed.with_name("other.fam").symlink_to(tmp_path / "private")
    assert user.post("/datasets/import", json={"matrix": str(bed.with_name("other.bed"))}).status_code == 403


def test_a_screen_of_genotypes_is_linear_and_may_be_sent_twice(server, files):
    user = server.new_user()
    dataset = user.imported(user.post("/datasets/import", json={"matrix": str(files[0]), "samples": str(files[1])}))
    request, key = {"dataset": dataset, "response": "g1", "fdr": 0.05}, {"Idempotency-Key": "twice"}
    first, second = (user.post("/jobs", json=request, headers=key).json() for _ in range(2))
    assert (first["id"], first["options"]["feature_scores"]) == (second["id"], "linear")
    summary = user.get(f"/jobs/{user.finish(first['id'])}/summary").json()
    assert (summary["has_positions"], "variant" in summary["headline"]) == (True, True)
    marks = user.get(f"/jobs/{first['id']}/figure", params={"kind": "manhattan", "format": "json"}).json()["marks"]
    assert marks[int(np.argmin([mark[2] for mark in marks]))][0] == "v10"
