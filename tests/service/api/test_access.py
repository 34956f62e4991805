"""Nobody sees what is not theirs. The routes come from the OpenAPI document, so a new one is covered too."""

import json
import re
import socket

import httpx
import psutil
import pytest

from tests.servers import ADMIN_TOKEN, Api, run_cli, wait_until


@pytest.fixture(scope="module")
def operations(server):
    document = httpx.get(f"{server.url}/openapi.json", trust_env=False).json()
    found = [
        (method.upper(), path, spec) for path, methods in document["paths"].items() for method, spec in methods.items()
    ]
    assert len(found) > 25
    return [operation for operation in found if operation[1] != "/healthz"]


@pytest.fixture
def owner(server, study_paths):
    user = server.new_user()
    user.dataset = user.upload(*study_paths)
    user.job = user.screen(user.dataset, response="y")
    user.collection = user.post("/gene-sets", files={"gmt": b"set\t\tg0\tg1\tg2\tg3\tg4"}).json()["id"]
    return user


def call(api, server, operation, dataset, job):
    """A well-formed request that names this dataset and job wherever it can."""
    method, path, spec = operation
    known = {"dataset_id": dataset, "job_id": job, "job": job, "first": "g0", "second": "g1", "feature": "g0"}
    known |= {"column": "sex", "first_job": job, "second_job": job, "collection": getattr(api, "collection", "none")}
    query = {
        one["name"]: known[one["name"]]
        for one in spec.get("parameters", [])
        if one["in"] == "query" and one["required"]
    }
    body = {"shared": True} if method == "PATCH" else None
    body = {} if path.endswith("retry") else body
    if method == "POST" and path.startswith("/api/v1/jobs") and "{" not in path:
        body = {"dataset": dataset} | ({} if path.endswith(("outliers", "pca")) else {"response": "y"})
        body = {"features": dataset, "responses": dataset} if path.endswith("pairs") else body
    url = server.url + path.format(**known, name="nobody", token_id="none", work_id="none", collection_id="none")
    return api.request(method, url, params=query, json=body)


def names_data(operation):
    method, path, _ = operation
    return any(part in path for part in ("{dataset_id}", "{job_id}", "/overlap", "/replication")) or (
        method == "POST" and "/jobs" in path
    )


def test_every_route_refuses_a_missing_or_revoked_token(server, operations, owner):
    assert server.admin.post(f"/users/{owner.name}/revoke").status_code == 204
    for api in (owner, Api(server.url, "made-up"), httpx.Client(trust_env=False)):
        for operation in operations:
            answer = call(api, server, operation, owner.dataset, owner.job)
            assert (answer.status_code, answer.headers["WWW-Authenticate"]) == (401, "Bearer"), operation[:2]


def test_private_things_look_absent_even_to_an_admin(server, operations, owner):
    absent = "0" * 16
    for other in (server.new_user(), server.admin):
        for operation in filter(names_data, operations):
            answer = call(other, server, operation, owner.dataset, owner.job)
            assert answer.status_code == 404, operation[:2]
            anonymous = answer.text.replace(owner.dataset, absent).replace(owner.job, absent)
            assert anonymous == call(other, server, operation, absent, absent).text
        listed = other.get("/datasets?limit=1000").text + other.get("/jobs?limit=1000").text
        assert owner.dataset not in listed
        assert owner.job not in listed
    # The same requests work for the owner, so those 404s were about access.
    for operation in filter(names_data, operations):
        if operation[0] == "GET":
            # This job has no signals.
            allowed = (422,) if operation[1].endswith("/signals") else (200, 409)
            assert call(owner, server, operation, owner.dataset, owner.job).status_code in allowed, operation[:2]


def test_shared_things_can_be_read_and_not_changed(server, owner):
    other, job, dataset = server.new_user(), f"/jobs/{owner.job}", f"/datasets/{owner.dataset}"
    owner.patch(job, json={"shared": True})
    assert other.tsv(owner.job) == owner.tsv(owner.job)
    assert other.get(f"{job}/profile?feature=g0").status_code == 404  # it would show the private dataset's values
    owner.patch(dataset, json={"shared": True})
    assert other.get(f"{job}/profile?feature=g0").status_code == 200
    theirs = other.screen(owner.dataset, response="age")
    assert owner.get(f"/jobs/{theirs}").status_code == 404
    for path in (job, dataset):
        assert other.delete(path).status_code == other.patch(path, json={"shared": False}).status_code == 403
        owner.patch(path, json={"shared": False})
        assert other.get(path).status_code == 404


def test_only_admins_manage_users(server, operations):
    user = server.new_user()
    managing = [operation for operation in operations if re.search("/users|/tokens|/work|/disk|/audit", operation[1])]
    assert {call(user, server, operation, "", "").status_code for operation in managing} == {403}
    second = server.admin.post("/tokens", json={"user": user.name}).json()
    assert server.admin.delete(f"/tokens/{second['id']}").status_code == 204
    assert (Api(server.url, second["token"]).get("/me").status_code, user.get("/me").status_code) == (401, 200)
    assert server.admin.post("/users", json={"name": user.name}).status_code == 409


@pytest.fixture
def borrowed(server):
    """A shared dataset, and jobs on it that will not finish for a long time: its owner's and another user's."""
    owner, other = server.new_user(), server.new_user()
    dataset = owner.simulate(example=4, n=100, p=50)
    owner.patch(f"/datasets/{dataset}", json={"shared": True, "name": "secret cohort"})
    for user in (owner, other):
        user.job = user.submit(dataset, "/jobs/prediction", response="Y", splits=10_000)
    wait_until(lambda: other.progress(other.job)["fraction"] > 0)
    yield dataset, owner, other
    for user in (owner, other):
        server.admin.post(f"/work/{user.job}/cancel")
    wait_until(lambda: not server.leftovers())


def ending_of(user):
    job = user.get(f"/jobs/{user.job}").json()
    return job["state"], job["error"]


def test_unsharing_cancels_other_users_jobs(borrowed):
    dataset, owner, other = borrowed
    owner.patch(f"/datasets/{dataset}", json={"name": "renamed"})
    assert ending_of(other) == ("running", None)
    owner.patch(f"/datasets/{dataset}", json={"shared": False})
    assert (ending_of(other), ending_of(owner)) == (
        ("cancelled", "Its dataset is no longer shared."),
        ("running", None),
    )
    owner.post(f"/jobs/{owner.job}/cancel")
    assert owner.delete(f"/datasets/{dataset}").status_code == 204


@pytest.mark.parametrize("way", ["route", "command"])
def test_revoking_a_user_stops_their_jobs(server, borrowed, way):
    _, owner, other = borrowed
    if way == "route":
        server.admin.post(f"/users/{other.name}/revoke")
    else:
        run_cli("user", "revoke", other.name, "--data-dir", server.data_dir)
    wait_until(lambda: not any(other.job in path.name for path in server.leftovers()))
    other.headers["Authorization"] = f"Bearer {server.admin.post('/tokens', json={'user': other.name}).json()['token']}"
    assert (ending_of(other), ending_of(owner)) == (("cancelled", "Its owner's access was revoked."), ("running", None))


def test_an_admin_lists_and_cancels_all_work_without_seeing_its_data(server, borrowed):
    dataset, owner, other = borrowed
    importing = other.post("/datasets/simulate", json={"example": 3, "n": 1000, "p": 500_000}).json()["id"]
    listed = server.admin.get("/work")
    found = {(row["id"], row["kind"], row["owner"]) for row in listed.json()["items"]}
    assert found >= {(owner.job, "prediction", owner.name), (importing, "import", other.name)}
    assert not re.search(f'secret|{dataset}|"Y"', listed.text)
    assert [server.admin.post(f"/work/{one}/cancel").status_code for one in (importing, other.job) * 2] == [
        204,
        204,
        404,
        404,
    ]
    assert ending_of(other) == ("cancelled", "An admin cancelled it.")
    assert other.get(f"/datasets/{importing}").json()["error"] == "An admin cancelled it."
    assert other.get("/me").json()["disk_used"] == 0


def test_users_from_the_command_line(server):
    def run(*arguments):
        return run_cli(*arguments, "--data-dir", server.data_dir)

    first = Api(server.url, run("user", "create", "analyst", "--max-disk", "2GiB").stdout.strip())
    second = Api(server.url, run("token", "create", "analyst", "--label", "laptop").stdout.strip())
    assert first.get("/me").json()["max_disk"] == 2**31
    assert "analyst" in run("user", "list").stdout
    (token_id,) = (line.split("\t")[0] for line in run("token", "list").stdout.splitlines() if "laptop" in line)
    run("token", "revoke", token_id)
    assert (first.get("/me").status_code, second.get("/me").status_code) == (200, 401)
    run("user", "revoke", "analyst")
    assert first.get("/me").status_code == 401
    assert run("token", "create", "nobody").returncode == 2


def test_tokens_are_neither_stored_nor_logged_and_logs_carry_ids(server, owner):
    answer = owner.get(f"/jobs/{owner.job}", params={"token": owner.token})
    owner.get(f"/jobs/{owner.token}")
    owner.get("/me")
    log = server.log.read_text()
    for token in (owner.token, ADMIN_TOKEN):
        assert token not in log
        assert token.encode() not in (server.data_dir / "cpcscreen.sqlite").read_bytes()
    entries = [json.loads(line) for line in log.splitlines() if line.startswith("{")]
    assert [entry["job"] for entry in entries if entry.get("request") == answer.headers["X-Request-ID"]] == [owner.job]
    assert {"Accepted", "Started", "Succeeded"} <= {
        entry["message"] for entry in entries if entry.get("job") == owner.job
    }


def test_nothing_listens_beyond_loopback(server, demo_job):
    listening = [
        one for process in server.family() for one in process.net_connections() if one.status == psutil.CONN_LISTEN
    ]
    assert len(listening) >= 6  # the API, the scheduler, and two workers with their nannies
    assert {one.laddr.ip for one in listening} == {"127.0.0.1"}


def test_the_certificate_of_the_servers_own_cluster_outlasts_the_server():
    from cryptography import x509

    from cpcscreen.service.work.connecting import new_security

    assert x509.load_pem_x509_certificate(new_security().tls_ca_file.encode()).not_valid_after_utc.year > 2200


def test_other_accounts_cannot_join_the_servers_own_cluster(server):
    from distributed import Client

    entry = next(json.loads(line) for line in server.log.read_text().splitlines() if "Connected to the Dask" in line)
    assert entry["scheduler"].startswith("tls://127.0.0.1:")
    with pytest.raises(OSError, match=r"reset|closed|Timed out"):
        Client(entry["scheduler"].replace("tls", "tcp"), timeout=1)


@pytest.mark.parametrize(("token", "size", "status"), [("wrong", 10**6, b"401"), (ADMIN_TOKEN, 10**12, b"413")])
def test_an_upload_is_refused_before_its_body_is_read(server, token, size, status):
    head = f"POST /api/v1/datasets HTTP/1.1\r\nHost: x\r\nAuthorization: Bearer {token}\r\nContent-Length: {size}\r\n"
    with socket.create_connection(("127.0.0.1", httpx.URL(server.url).port), 10) as connection:
        connection.sendall(f"{head}Content-Type: multipart/form-data; boundary=b\r\n\r\n".encode())
        assert connection.recv(100).split()[1] == status
