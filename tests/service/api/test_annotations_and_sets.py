"""Annotations that come after the upload, collections of gene sets, and a corrected sheet."""

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cpcscreen
from tests.servers import read_tsv, run_cli, wait_until

GMT = "first\tabout\tS0\tS1\tS2\tS3\tS4\nsecond\t\t" + "\t".join(f"S{j}" for j in range(20, 30))


def annotations(**columns):
    """In the reverse of the matrix's order, and without its last feature."""
    table = pd.DataFrame({name: [form.format(j) for j in range(39)] for name, form in columns.items()})
    return {"annotations": ("genes.csv", table.rename(index="g{}".format)[::-1].to_csv())}


@pytest.fixture
def owner(server, study_paths):
    user = server.new_user()
    user.dataset = user.upload(*study_paths)
    user.job = user.screen(user.dataset, response="y", method="auto")
    user.annotate = lambda **columns: user.put(f"/datasets/{user.dataset}/annotations", files=annotations(**columns))
    return user


def test_a_finished_result_shows_annotations_that_came_later(server, owner, tmp_path):
    before, used = read_tsv(owner.tsv(owner.job)), owner.get("/me").json()["disk_used"]
    assert "no row for 1 feature" in owner.annotate(old="x{}").json()["warnings"][0]
    (tmp_path / "genes.csv").write_text(annotations(symbol="S{0}; T{0}")["annotations"][1])
    with cpcscreen.Client(server.url, owner.token, progress=False) as client:
        client.replace_annotations(owner.dataset, tmp_path / "genes.csv")
        assert client.wait(owner.job).search(["t7"])["feature"].tolist() == ["g7"]
    after = read_tsv(owner.tsv(owner.job))
    assert_frame_equal(after.drop(columns="symbol"), before)
    assert all(row.symbol.startswith(f"S{row.feature[1:]};") for row in after.dropna(subset="symbol").itertuples())
    found = owner.get(f"/jobs/{owner.job}/results", params={"search": "s1\nT22, g3 nonesuch"}).json()
    assert ({row["feature"] for row in found["items"]}, found["not_found"]) == ({"g1", "g22", "g3"}, ["nonesuch"])
    assert owner.get(f"/datasets/{owner.dataset}").json()["annotations"] == ["symbol"]
    assert len(list((server.data_dir / f"datasets/{owner.dataset}.zarr/_annotations").iterdir())) == 1
    assert owner.get("/me").json()["disk_used"] > used
    assert run_cli("backup", tmp_path / "copy", "--data-dir", server.data_dir).returncode == 0
    assert (tmp_path / f"copy/datasets/{owner.dataset}.zarr/_annotations/2").exists()
    later = owner.screen(owner.dataset, response="age")
    owner.annotate(gene_name="right{}")
    assert list(read_tsv(owner.tsv(later)))[-2:] == ["ci_high", "gene_name"]
    owner.delete(f"/datasets/{owner.dataset}").raise_for_status()
    assert "symbol" in read_tsv(owner.tsv(later))


def test_replacing_later_annotations_takes_no_column_of_the_upload(server, study_paths):
    user, (matrix, sheet) = server.new_user(), study_paths
    files = {"matrix": (matrix.name, matrix.read_bytes()), "samples": (sheet.name, sheet.read_bytes())}
    dataset = user.post("/datasets", files=files | annotations(symbol="S{}")).json()["id"]
    with cpcscreen.Client(server.url, user.token, progress=False) as client:
        wait_until(lambda: user.get(f"/datasets/{dataset}").json()["state"] == "ready")
        user.put(f"/datasets/{dataset}/annotations", files=annotations(symbol="T{}")).raise_for_status()
        job = user.screen(dataset, response="y")
        user.put(f"/datasets/{dataset}/annotations", files=annotations(note="N{}")).raise_for_status()
        assert {"symbol", "note"} <= set(client.wait(job).table)


def test_each_job_of_an_overlap_has_its_own_least_effect(owner):
    rules = ["top=20", "top=20&min_effect=0.3"]
    expected = [read_tsv(owner.get(f"/jobs/{owner.job}/results.tsv?{rule}").text)["selected"].sum() for rule in rules]
    other = owner.screen(owner.dataset, response="y", method="auto")
    counts = owner.get("/overlap", params={"job": [owner.job, other], "rule": rules}).json()["counts"]
    assert [counts[0][0], counts[1][1]] == expected
    assert expected[1] < 20


def test_annotations_reach_only_those_who_may_have_them(server, owner):
    other, path = server.new_user(), f"/datasets/{owner.dataset}"
    owner.patch(path, json={"shared": True})
    theirs = other.screen(owner.dataset, response="y")
    assert other.put(f"{path}/annotations", files=annotations(symbol="S{}")).status_code == 403
    owner.patch(path, json={"shared": False})
    owner.patch(f"/jobs/{owner.job}", json={"shared": True})
    owner.annotate(symbol="S{}").raise_for_status()
    assert ("symbol" in read_tsv(other.tsv(owner.job)), "symbol" in read_tsv(other.tsv(theirs))) == (True, False)
    refused = owner.put(f"{path}/annotations", files={"annotations": ("a.csv", "id,symbol\nh1,A\nh2,B\n")})
    assert "has none of the matrix's feature ids" in refused.json()["detail"]
    assert "symbol" in read_tsv(owner.tsv(owner.job))


def test_collections_are_kept_shared_and_deleted(server, owner, tmp_path):
    other = server.new_user()
    owner.annotate(symbol="S{}")
    private, shared = (
        owner.post("/gene-sets", files={"gmt": ("a.gmt", GMT)}, data={"shared": one}).json()["id"]
        for one in (False, True)
    )
    assert {private, shared} & {one["id"] for one in other.get("/gene-sets").json()["items"]} == {shared}
    (tmp_path / "a.gmt").write_text(GMT)
    with cpcscreen.Client(server.url, owner.token, progress=False) as client:
        expected = cpcscreen.gene_sets(client.wait(owner.job), tmp_path / "a.gmt")
    job = f"/jobs/{owner.job}"
    assert_frame_equal(pd.DataFrame(owner.get(f"{job}/gene-sets?collection={private}").json()["items"]), expected)
    members = owner.get(f"{job}/results?collection={private}&gene_set=first").json()["items"]
    assert {row["feature"] for row in members} == {f"g{j}" for j in range(5)}
    owner.patch(job, json={"shared": True})
    for part in ("gene-sets?", "results?gene_set=first&", "figure?kind=gene_sets&"):
        assert [other.get(f"{job}/{part}collection={one}").status_code for one in (private, shared)] == [404, 200]
    assert [other.delete(f"/gene-sets/{one}").status_code for one in (private, shared)] == [404, 403]
    assert [server.admin.delete(f"/gene-sets/{one}").status_code for one in (private, shared)] == [404, 204]
    assert owner.post("/gene-sets", files={"gmt": ("a.gmt", "a,b,c")}).status_code == 422
    for step in (server.admin.post(f"/users/{owner.name}/revoke"), server.admin.delete(f"/users/{owner.name}/data")):
        step.raise_for_status()
    assert server.admin.delete(f"/users/{owner.name}").status_code == 204


def test_a_refused_upload_takes_a_corrected_sheet(server, study_paths, study, tmp_path):
    user = server.new_user()
    study[1].iloc[:3].set_axis(list("abc")).to_csv(tmp_path / "wrong.csv")
    dataset = user.send_files(study_paths[0], tmp_path / "wrong.csv", keep_files=True).json()["id"]
    assert user.settled(f"/datasets/{dataset}")["state"] == "failed"
    with cpcscreen.Client(server.url, user.token, progress=False) as client:
        with pytest.raises(cpcscreen.InputError, match="No sample id of the matrix"):
            client.replace_samples(dataset, tmp_path / "wrong.csv")
        client.replace_samples(dataset, study_paths[1])
        assert client.screen(dataset, "y", "age", top=1).selected == ["g0"]
