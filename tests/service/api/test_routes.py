"""The routes of a real server give what the Python functions give."""

import shutil

import httpx
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cpcscreen
from cpcscreen.engine.output.plain_values import as_plain
from cpcscreen.service import demo
from tests.servers import health, read_tsv, wait_until

JOB = {"response": demo.RESPONSE, "covariates": demo.COVARIATES}


@pytest.fixture(scope="module")
def local(demo_store):
    return cpcscreen.screen(demo_store, **JOB)


def test_a_dataset_shows_how_it_was_understood(server, demo_dataset):
    dataset = server.admin.get(f"/datasets/{demo_dataset}").json()
    assert (dataset["n_features"], dataset["n_samples"], dataset["format"]) == (1600, 128, "tab-separated text")
    assert dataset["sample_examples"][0] == "01005"
    age, sex = dataset["columns"][:2]
    assert (age["type"], age["n_missing"], sex["type"], sex["examples"]) == ("numeric", 5, "text", ["F", "M"])


def test_submission_answers_202_with_a_location(server, demo_dataset, local):
    answer = server.admin.post("/jobs", json={"dataset": demo_dataset, **JOB})
    assert (answer.status_code, answer.headers["Location"]) == (202, f"/api/v1/jobs/{answer.json()['id']}")
    job = server.admin.settled(f"/jobs/{answer.json()['id']}")
    assert (job["progress"]["fraction"], job["warnings"], job["options"]) == (1, local.warnings, local.options)
    assert job["responses"][0]["threshold"] == as_plain(local.threshold)


@pytest.mark.parametrize(
    "rule", [{}, {"fdr": 0.2, "correction": "by"}, {"top": 70}, {"min_rho": 0.3}, {"false_positives": 2}]
)
def test_pages_tables_and_thresholds_under_any_rule(server, demo_job, local, rule):
    expected, path = local.select(**rule), f"/jobs/{demo_job}"
    page = server.admin.get(f"{path}/results", params={**rule, "offset": 20, "limit": 1590}).json()
    assert page == {"items": as_plain(expected.table[20:]), "total": 1600}
    assert server.admin.get(f"{path}/threshold", params=rule).json() == as_plain(expected.threshold)
    chosen = server.admin.get(f"{path}/results", params={**rule, "selected": True, "limit": 1000}).json()
    assert [row["feature"] for row in chosen["items"]] == expected.selected
    assert_frame_equal(
        read_tsv(server.admin.tsv(demo_job, **rule)), expected.table.astype({"rank": float}), check_exact=True
    )


def test_search(server, demo_job, local):
    page = server.admin.get(f"/jobs/{demo_job}/results", params={"search": "_F_AT", "offset": 1, "limit": 2}).json()
    found = [name for name in local.table["feature"] if "_f_at" in name]
    assert ([row["feature"] for row in page["items"]], page["total"]) == (found[1:3], len(found))


def test_pages_run_across_responses(server, demo_dataset, demo_store):
    job = server.admin.screen(demo_dataset, response=["age", "lineage"])
    expected = cpcscreen.screen(demo_store, ["age", "lineage"])
    page = server.admin.get(f"/jobs/{job}/results", params={"offset": 1598, "limit": 4}).json()
    assert page == {"items": as_plain(expected.table[1598:1602]), "total": 3200}
    assert server.admin.get(f"/jobs/{job}/threshold").status_code == 422
    assert server.admin.get(f"/jobs/{job}/threshold?response=lineage").json() == as_plain(expected["lineage"].threshold)


def test_profile_comparison_and_calibration(server, demo_job, demo_store, local):
    path, pair = f"/jobs/{demo_job}", local.selected[:2]
    compared = server.admin.get(f"{path}/compare", params={"first": pair[0], "second": pair[1]})
    assert compared.json() == as_plain(cpcscreen.compare(demo_store, **JOB, features=pair))
    profile = server.admin.get(f"{path}/profile", params={"feature": pair[0], "levels": [0.2, 0.8]})
    assert profile.json() == as_plain(cpcscreen.profile(demo_store, **JOB, feature=pair[0], levels=[0.2, 0.8]))
    assert server.admin.get(f"{path}/calibration").json() == as_plain(local.calibration())


def test_reports(server, demo_dataset, demo_job, demo_store, local):
    def report(route, **options):
        job = server.admin.finish(server.admin.submit(demo_dataset, route, **options))
        return server.admin.get(f"/jobs/{job}/report?limit=2000").json()

    assert report("/jobs/outliers") == as_plain(cpcscreen.outliers(demo_store))
    found = report("/jobs/prediction", **JOB, splits=3)
    assert_frame_equal(pd.DataFrame(found["splits"]), cpcscreen.prediction_error(demo_store, **JOB, splits=3).splits)
    other = server.admin.screen(demo_dataset, response=demo.RESPONSE, method="kendall")
    expected = cpcscreen.overlap([local, cpcscreen.screen(demo_store, demo.RESPONSE, method="kendall")])
    assert (
        server.admin.get("/overlap", params={"job": [demo_job, other]}).json()["counts"] == expected.to_numpy().tolist()
    )


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('"response": "Age"', "Nearest names: 'age'"),
        ('"response": "age", "tau": 1.5', "between 0 and 1"),
        ('"response": "age", "tau": NaN', "finite number"),
        ('"response": "BT", "method": "cc"', "text with 10 values"),
        ('"response": "age", "covariate": "sex"', "Nearest names: 'covariates'"),
        ('"response": "\\ud800"', "response"),
        ('"response": ', "valid JSON"),
    ],
)
def test_a_wrong_job_is_a_422_problem(server, demo_dataset, body, message):
    answer = server.admin.post(
        "/jobs", content=f'{{"dataset": "{demo_dataset}", {body}}}', headers={"Content-Type": "application/json"}
    )
    assert (answer.status_code, answer.headers["Content-Type"]) == (422, "application/problem+json")
    assert answer.json()["status"] == 422
    assert message in answer.json()["detail"]


def test_a_retried_submission_makes_one_job(server, study_paths):
    user = server.new_user()
    dataset, key = user.upload(*study_paths), {"Idempotency-Key": "once"}
    first, again = (user.post("/jobs", json={"dataset": dataset, "response": "y"}, headers=key) for _ in range(2))
    assert first.json()["id"] == again.json()["id"]
    assert user.post("/jobs", json={"dataset": dataset, "response": "age"}, headers=key).status_code == 409
    later = [user.submit(dataset, response="age") for _ in range(2)]
    page = user.get("/jobs", params={"dataset": dataset, "limit": 2, "offset": 1}).json()
    assert ([job["id"] for job in page["items"]], page["total"]) == ([later[0], first.json()["id"]], 3)


def test_sharing_the_cluster_cancelling_and_deleting(server, study_paths):
    slow, quick = server.new_user(max_jobs=6), server.new_user()
    large, small = slow.simulate(example=4, n=1000, p=1500), quick.upload(*study_paths)
    jobs = [slow.submit(large, response="Y", method="cpc-joint") for _ in range(6)]
    assert slow.post("/jobs", json={"dataset": large, "response": "Y"}).status_code == 429
    wait_until(lambda: (slow.progress(jobs[0])["stage"] or "").startswith("step"))
    quick.screen(small, response="y")
    states = [slow.get(f"/jobs/{job}").json()["state"] for job in jobs]
    assert states == ["running"] * 4 + ["queued"] * 2
    assert slow.delete(f"/datasets/{large}").status_code == 409
    assert slow.get(f"/jobs/{jobs[0]}/results").status_code == 409
    assert {slow.post(f"/jobs/{job}/cancel").json()["state"] for job in jobs[1:]} == {"cancelled"}
    assert slow.delete(f"/jobs/{jobs[0]}").status_code == slow.delete(f"/datasets/{large}").status_code == 204
    wait_until(lambda: not server.leftovers())
    assert slow.get("/me").json()["disk_used"] == 0


@pytest.mark.parametrize("damage", ["lost", "flipped"])
def test_a_damaged_chunk_is_an_error_that_names_the_dataset(server, study_paths, damage):
    dataset = server.admin.upload(*study_paths, name="cohort 7")
    chunk = server.data_dir / f"datasets/{dataset}.zarr/matrix/c/0/0"
    content = bytearray(chunk.read_bytes())
    content[100] ^= 1
    chunk.unlink() if damage == "lost" else chunk.write_bytes(content)
    job = server.admin.settled(f"/jobs/{server.admin.submit(dataset, response='y')}")
    assert job["state"] == "failed"
    assert "The dataset 'cohort 7' is damaged" in job["error"]
    server.admin.delete(f"/datasets/{dataset}")


def test_a_missing_result_is_no_empty_download(server, study_paths):
    job = server.admin.screen(server.admin.upload(*study_paths), response="y")
    shutil.rmtree(server.data_dir / f"results/{job}.zarr")
    assert {server.admin.get(f"/jobs/{job}/results.{suffix}").status_code for suffix in ("tsv", "zarr.zip")} == {422}
    assert server.admin.delete(f"/jobs/{job}").status_code == 204


def test_health_metrics_and_offline_docs(server, demo_job):
    assert health(server).json() == {"status": "ok", "checks": {"database": "ok", "storage": "ok", "cluster": "ok"}}
    assert httpx.head(f"{server.url}/healthz", timeout=60, trust_env=False).status_code == 200
    metrics = server.admin.get(f"{server.url}/metrics").text
    assert "cpcscreen_worker_threads 2.0" in metrics
    assert 'cpcscreen_requests_total{method="POST",route="/jobs",status="202"}' in metrics
    page = httpx.get(f"{server.url}/docs", trust_env=False).text
    assert "://" not in page
    assert httpx.get(f"{server.url}/static-offline-docs/swagger-ui-bundle.js", trust_env=False).status_code == 200


def test_a_text_response_of_several_groups_defaults_to_composite(server, demo_dataset, demo_store):
    request = {"dataset": demo_dataset, "response": "mol.biol", "where": {"mol.biol": ["BCR/ABL", "NEG", "ALL1/AF4"]}}
    first, retry = (server.admin.post("/jobs", json=request, headers={"Idempotency-Key": "groups"}) for _ in range(2))
    job = server.admin.get(f"/jobs/{server.admin.finish(first.json()['id'])}").json()
    expected = cpcscreen.screen(demo_store, "mol.biol", where=request["where"])
    assert (retry.json()["id"], job["options"]["method"]) == (job["id"], "composite")
    assert job["responses"][0]["description"] == expected.description
    assert job["responses"][0]["threshold"] == as_plain(expected.threshold)
    assert server.admin.get(f"/jobs/{job['id']}/results").json()["items"] == as_plain(expected.table[:100])
    refusal = server.admin.get(f"/jobs/{job['id']}/profile?feature=1636_g_at")
    assert (refusal.status_code, "contrast" in refusal.json()["detail"]) == (422, True)
    with cpcscreen.Client(server.url, server.admin.token) as client:
        assert_frame_equal(client.screen(demo_dataset, "mol.biol", where=request["where"]).table, expected.table)


def test_each_group_and_its_prediction(server, demo_dataset, demo_store):
    job = server.admin.screen(demo_dataset, response="lineage", each_group=True)
    profile = server.admin.get(f"/jobs/{job}/profile?feature=38095_i_at&response=B&levels=0.5").json()
    assert profile["grid"][0]["rho"] > 0
    options = {**demo.SUBTYPE_QUESTION, "splits": 4}
    job = server.admin.finish(server.admin.submit(demo_dataset, "/jobs/prediction", **options))
    report, expected = server.admin.get(f"/jobs/{job}/report").json(), cpcscreen.prediction_error(demo_store, **options)
    assert (report["metric"], report["score"], report["verdict"]) == ("AUC", expected.score, expected.verdict)
