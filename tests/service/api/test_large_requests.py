"""What one request can cost the server. benchmarks/large_requests.py times them at full size."""

import shutil
import socket
from concurrent.futures import ThreadPoolExecutor

import httpx
import numpy as np
import pandas as pd
import pytest

from tests.servers import Server, wait_until


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"response": [*map(str, range(200_000)), "199999"]}, "'199999' is named twice"),
        ({"response": "y", "where": {"sex": [[]] * 500_000}}, "valid"),
        ({"response": "y", **dict.fromkeys(map(str, range(200_000)), 1)}, "At most 10,000 options"),
    ],
)
def test_a_huge_wrong_request_gets_a_short_answer(server, options, message):
    answer = server.admin.post("/jobs", json={"dataset": "none", **options})
    assert (answer.status_code, message in answer.text, len(answer.text) < 2000) == (422, True, True)


def test_a_job_is_refused_if_its_scratch_files_would_not_fit(server):
    user = server.new_user(max_disk=3_000_000)
    dataset = user.simulate(example=4, n=200, p=1000)
    refusal = user.post("/jobs", json={"dataset": dataset, "response": "Y", "method": "cpc-joint"})
    assert (refusal.status_code, "MB more" in refusal.text) == (413, True)
    used, job = user.get("/me").json()["disk_used"], user.submit(dataset, "/jobs/prediction", response="Y", splits=1000)
    estimate = user.get(f"/jobs/{job}").json()["estimate"]
    assert estimate["seconds"] > 10
    assert user.get("/me").json()["disk_used"] == used + estimate["disk_bytes"]
    assert wait_until(lambda: user.progress(job)["seconds_left"]) > 1
    user.post(f"/jobs/{job}/cancel")
    assert user.get("/me").json()["disk_used"] == used


def test_a_simulation_is_refused_if_the_disk_has_no_room_for_it(server):
    options = {"example": 3, "n": 10**5, "p": shutil.disk_usage(server.data_dir).free // (15 * 10**5)}
    refusal = server.new_user(max_disk=2**60).post("/datasets/simulate", json=options)
    assert (refusal.status_code, "the server has" in refusal.text) == (507, True)


def test_a_job_whose_tasks_cannot_be_short_leaves_the_workers_to_others(server, study_paths, tmp_path):
    rng, ids = np.random.default_rng(0), [f"s{i}" for i in range(3000)]
    pd.DataFrame(rng.normal(size=(50, 3000)), [f"g{j}" for j in range(50)], ids).to_csv(tmp_path / "wide.csv")
    pd.DataFrame({"y": rng.normal(size=3000), "site": [f"c{i % 600}" for i in range(3000)]}, ids).to_csv(
        tmp_path / "sites.csv"
    )
    slow, quick = server.new_user(), server.new_user()
    large, small = slow.upload(tmp_path / "wide.csv", tmp_path / "sites.csv"), quick.upload(*study_paths)
    quick.screen(small, response="y", covariates="age")
    job = slow.submit(large, response="y", covariates="site")
    wait_until(lambda: slow.progress(job)["stage"] == "screening")
    for _ in range(2):
        quick.screen(small, response="y", covariates="age")
    assert slow.progress(job)["done"] == 0
    slow.delete(f"/jobs/{job}")


def start_export(server, api, job):
    connection = socket.create_connection(("127.0.0.1", httpx.URL(server.url).port))
    head = f"GET /api/v1/jobs/{job}/results.xlsx HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {api.token}\r\n\r\n"
    connection.sendall(head.encode())
    wait_until(lambda: list(server.data_dir.glob("scratch/download-*/openpyxl*")))
    return connection


def test_an_export_ends_with_its_client_or_its_server_and_leaves_no_files(tmp_path):
    (usual := tmp_path / "tmp").mkdir()
    with Server(tmp_path, "--workers", "1", environment={"TMPDIR": str(usual)}) as server:
        api = server.admin
        job = api.screen(api.simulate(example=1, n=10, p=200_000), response="Y", method="sis")
        start_export(server, api, job).close()
        wait_until(lambda: '"status": 499' in server.log.read_text() and not server.leftovers())
        # More than FastAPI has threads, so they must wait without one.
        with ThreadPoolExecutor() as pool:
            crowd = list(pool.map(lambda _: start_export(server, api, job), range(50)))
        assert api.get(f"/jobs/{job}", timeout=30).status_code == 200
        assert len(server.leftovers()) <= 2
        server.kill()
        for connection in crowd:
            connection.close()
    with Server(tmp_path, "--workers", "1") as server:
        assert not server.leftovers()
    assert not list(usual.glob("openpyxl*"))
