"""Revoking and deleting users, tokens that expire, sharing with named users, and the audit table."""

import getpass
import time

import httpx
import pytest

import cpcscreen
from tests.servers import Api, read_tsv, run_cli, wait_until


def slowly_sent(user, method, path, files, meanwhile):
    """`meanwhile` runs when the server has let the request in, and has half of its body."""
    whole = httpx.Request(method, "http://unused", files=files)
    body = whole.read()

    def halves():
        yield body[:200]
        meanwhile()
        yield body[200:]

    return user.request(method, path, content=halves(), headers={"Content-Type": whole.headers["Content-Type"]})


@pytest.mark.parametrize("revoked", ["user", "token"])
def test_a_request_that_began_before_a_revocation_changes_nothing(server, study_paths, revoked):
    owner = server.new_user()
    dataset = owner.upload(*study_paths, shared=True)
    requests = [("PUT", f"/datasets/{dataset}/samples", {"samples": study_paths[1].read_bytes()})]
    requests += [("POST", "/datasets", {"matrix": study_paths[0].read_bytes()})]
    for request in requests:
        token = server.admin.post("/tokens", json={"user": owner.name}).json()

        def revoke(token=token):
            wait_until(lambda: any((server.data_dir / "uploads").glob("*/*")))
            way = ("POST", f"/users/{owner.name}/revoke") if revoked == "user" else ("DELETE", f"/tokens/{token['id']}")
            server.admin.request(*way).raise_for_status()

        assert slowly_sent(Api(server.url, token["token"]), *request, revoke).status_code == 403
    assert server.admin.get(f"/datasets/{dataset}").json()["sheet"] == 0
    assert not server.leftovers()


@pytest.mark.parametrize("way", ["route", "command"])
def test_a_revoked_users_import_stops_and_is_not_shared(server, way):
    user = server.new_user()
    dataset = user.post("/datasets/simulate", json={"example": 3, "n": 1000, "p": 500_000}).json()["id"]
    user.patch(f"/datasets/{dataset}", json={"shared": True})
    if way == "route":
        server.admin.post(f"/users/{user.name}/revoke")
    else:
        run_cli("user", "revoke", user.name, "--data-dir", server.data_dir)
    assert server.admin.get(f"/datasets/{dataset}").status_code == 404
    assert dataset not in server.admin.get("/work").text
    wait_until(lambda: not server.leftovers())
    assert not (server.data_dir / f"datasets/{dataset}.zarr").exists()


def test_an_admin_clears_up_after_a_revoked_user(server, study_paths):
    admin, leaver, other = server.admin, server.new_user(), server.new_user()
    first, second, third, private = (leaver.upload(*study_paths, shared=one) for one in (True, True, True, False))
    job, path = leaver.screen(third, response="y"), f"/users/{leaver.name}"
    leaver.patch(f"/jobs/{job}", json={"shared_with": [other.name]})
    assert admin.delete(f"/datasets/{first}").status_code == 403
    assert {admin.post(f"{path}/unshare").status_code, admin.delete(f"{path}/data").status_code} == {409}
    admin.post(f"{path}/revoke")
    assert other.delete(f"/datasets/{first}").status_code == 403
    assert admin.patch(f"/datasets/{first}", json={"name": "mine"}).status_code == 403
    assert admin.get(f"/datasets/{private}").status_code == 404
    assert admin.delete(f"/datasets/{first}").status_code == 204
    assert admin.patch(f"/datasets/{second}", json={"shared": False}).status_code == 200
    seen = [f"/datasets/{second}", f"/datasets/{third}", f"/jobs/{job}"]
    assert [other.get(one).status_code for one in seen] == [404, 200, 200]
    assert admin.post(f"{path}/unshare").status_code == 204
    assert [other.get(one).status_code for one in seen] == [404] * 3
    assert "still has datasets" in admin.delete(path).json()["detail"]
    for command in ("delete-data", "delete"):
        assert run_cli("user", command, leaver.name, "--data-dir", server.data_dir).returncode == 0
    assert not [one for one in server.data_dir.glob("*/*") if one.stem in (first, second, third, private, job)]
    assert leaver.name not in [user["name"] for user in admin.get("/users?limit=10000").json()["items"]]


def test_admin_rights_can_be_taken_away_but_not_from_the_servers_own(server):
    deputy = server.new_user(admin=True)
    assert deputy.patch("/users/admin", json={"admin": False}).status_code == 409
    assert deputy.delete("/users/admin").status_code == 409
    assert server.admin.patch(f"/users/{deputy.name}", json={"max_jobs": 3}).json()["admin"]
    assert not server.admin.patch(f"/users/{deputy.name}", json={"admin": False}).json()["admin"]
    assert deputy.get("/users").status_code == 403


def test_a_token_expires_and_shows_its_last_use(server):
    name = server.new_user().name
    lasting, brief = (
        server.admin.post("/tokens", json={"user": name, "expires_in_days": days}).json() for days in (30, 1e-7)
    )

    def listed():
        return next(
            one for one in server.admin.get("/tokens?limit=10000").json()["items"] if one["id"] == lasting["id"]
        )

    assert listed()["last_used_at"] is None
    assert Api(server.url, lasting["token"]).get("/me").status_code == 200
    assert lasting["created_at"] <= listed()["last_used_at"] < listed()["expires_at"]
    time.sleep(0.02)
    refused = Api(server.url, brief["token"]).get("/me")
    assert (refused.status_code, "expired on" in refused.text) == (401, True)


def test_a_job_is_shared_with_named_users_only(server, study_paths):
    owner, reader, other = (server.new_user() for _ in range(3))
    with cpcscreen.Client(server.url, owner.token, progress=False) as client:
        job = owner.finish(client.submit(owner.upload(*study_paths), "y", shared_with=reader.name.upper()))
    path = f"/jobs/{job}"

    def readers():
        found = [user.name for user in (reader, other) if user.get(f"{path}/results").status_code == 200]
        assert found == [user.name for user in (reader, other) if job in user.get("/jobs?kind=screen").text]
        return found

    assert readers() == owner.get(path).json()["shared_with"] == [reader.name]
    assert reader.get(f"{path}/profile?feature=g0").status_code == 404
    assert reader.patch(path, json={"shared_with": [other.name]}).status_code == reader.delete(path).status_code == 403
    assert owner.patch(path, json={"shared": True, "shared_with": ["nobody"]}).status_code == 422
    assert readers() == [reader.name]
    owner.patch(path, json={"shared_with": [other.name]})
    assert readers() == [other.name]
    owner.patch(path, json={"shared": False})
    assert readers() == []


def test_the_audit_table_says_who_did_what_and_holds_no_data(server, study_paths):
    def run(*arguments):
        return run_cli(*arguments, "--data-dir", server.data_dir).stdout

    user = Api(server.url, run("user", "create", "audited").strip(), "audited")
    dataset = user.upload(*study_paths, name="secret cohort", shared=True)
    job = user.screen(dataset, response="y", covariates="sex", shared_with=["admin"])
    user.put(f"/datasets/{dataset}/samples", files={"samples": study_paths[1].read_bytes()})
    user.patch(f"/jobs/{job}", json={"shared_with": ["nobody"]})
    for _ in range(2):
        user.patch(f"/datasets/{dataset}", json={"shared": False})
    user.delete(f"/jobs/{job}")
    answer = server.admin.get("/audit?user=audited")
    assert [(one["action"], one["subject"], one["target"]) for one in reversed(answer.json()["items"])] == [
        ("share", "dataset", dataset),
        ("share", "job", job),
        ("replace", "sheet", dataset),
        ("unshare", "dataset", dataset),
        ("delete", "job", job),
    ]
    assert {one["token_id"] for one in answer.json()["items"]} == {user.token.split("_")[1]}
    assert not any(word in answer.text for word in ("secret", "sex", ".tsv", user.token))
    (made,) = read_tsv(run("audit", "--target", "audited")).itertuples()
    assert (made.user, made.via, made.action) == (getpass.getuser(), "command", "create")
