"""Uploads, imports by path, limits, and users' text."""

import json
import shutil

import pytest

from tests.servers import read_tsv, wait_until

HEAD = b'--b\r\nContent-Disposition: form-data; name="matrix"; filename="m.tsv"\r\n\r\n'
MULTIPART = {"Content-Type": "multipart/form-data; boundary=b"}


def test_a_failed_import_says_why_and_leaves_nothing(server, tmp_path):
    (tmp_path / "bad.csv").write_text("id,a,b\ng1,1,2\ng2,3,4\ng3,5,oops\n")
    user = server.new_user()
    dataset = user.settled(f"/datasets/{user.send_files(tmp_path / 'bad.csv').json()['id']}")
    assert dataset["state"] == "failed"
    assert dataset["error"].startswith("'bad.csv', line 4, column 3 ('b'): 'oops' is not a number")
    assert user.post("/jobs", json={"dataset": dataset["id"], "response": "g1"}).status_code == 409
    wait_until(lambda: not server.leftovers())
    assert user.get("/me").json()["disk_used"] == 0
    user.upload(tmp_path / "bad.csv", missing_values="oops")


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ({"content": HEAD + b"id\ta\n", "headers": MULTIPART}, 400),
        ({"content": b"no boundary here", "headers": MULTIPART}, 400),
        ({"json": {"matrix": "m.tsv"}}, 415),
        ({"files": {"samples": ("s.tsv", b"id\n")}}, 422),
        ({"files": {"matrix": ("m.tsv", b"id\n")}, "data": {"orientation": "sideways"}}, 422),
        ({"files": {"matrix": ("m.tsv", b"id\n"), "extra": ("x", b"0" * 10**5)}}, 413),
    ],
)
def test_a_malformed_upload_is_refused(server, request_, status):
    user = server.new_user()
    assert user.post("/datasets", **request_).status_code == status
    assert not server.leftovers()


def test_disk_limits(server, study_paths):
    user = server.new_user(max_disk=100_000)
    unannounced = (piece for piece in [HEAD, *[b"0" * 10_000] * 11])
    assert user.post("/datasets", content=unannounced, headers=MULTIPART).status_code == 413
    dataset = user.upload(*study_paths)
    assert user.send_files(*study_paths).status_code == 413
    refusal = user.post("/jobs", json={"dataset": dataset, "response": [f"g{j}" for j in range(40)]})
    assert (refusal.status_code, "does not fit in your 100,000 bytes" in refusal.text) == (413, True)
    server.admin.patch(f"/users/{user.name}", json={"max_disk": 10**6})
    user.upload(*study_paths)
    assert user.post("/jobs", content=b" " * 2**23).status_code == 413


def test_an_idempotency_key_is_for_one_request(server, study_paths):
    user, key = server.new_user(max_disk=100_000), {"Idempotency-Key": "once"}
    matrix, samples = (path.read_bytes() for path in study_paths)

    def upload(matrix=matrix, samples=samples, **fields):
        files = {"matrix": ("m.tsv", matrix)} | ({"samples": ("s.tsv", samples)} if samples else {})
        return user.post("/datasets", files=files, data=fields, headers=key)

    dataset = user.imported(upload())
    # The quota has no room for a second copy.
    assert upload().json()["id"] == dataset
    others = [upload(matrix.replace(b"1", b"2")), upload(samples=None), upload(missing_values="0"), upload(shared=True)]
    others += [
        user.post("/datasets/demo", headers=key),
        user.post("/datasets/simulate", json={"example": 1}, headers=key),
    ]
    assert {(one.status_code, "another request" in one.text) for one in others} == {(409, True)}
    key["Idempotency-Key"] = "twice"
    tiny = [{"example": 1, "n": 20, "p": 2, "seed": seed} for seed in (0, 0, 1)]
    first, again, other = (user.post("/datasets/simulate", json=options, headers=key) for options in tiny)
    assert (first.json()["id"], other.status_code) == (again.json()["id"], 409)
    assert [one["owner"] for one in user.get("/datasets").json()["items"]].count(user.name) == 2
    wait_until(lambda: not server.leftovers())


def test_import_by_path_stays_inside_the_listed_folders(server, study_paths, tmp_path):
    inbox, user = server.inbox, server.new_user()
    matrix, samples = (shutil.copy(path, inbox) for path in study_paths)
    (inbox / "inside").symlink_to(matrix)
    (inbox / "outside").symlink_to(study_paths[0])
    (inbox / "door").symlink_to(tmp_path)
    (inbox / "folder").mkdir()
    (inbox / "folder/matrix.mtx").symlink_to(study_paths[0])
    dataset = user.imported(user.post("/datasets/import", json={"matrix": str(inbox / "inside"), "samples": samples}))
    assert user.get(f"/datasets/{dataset}").json()["n_features"] == 40
    refused = [study_paths[0], tmp_path / "absent", "matrix.tsv", inbox / "../data/cpcscreen.sqlite"]
    for path in (*refused, inbox / "outside", inbox / "door/matrix.tsv", inbox / "folder"):
        for files in ({"matrix": str(path)}, {"matrix": matrix, "samples": str(path)}):
            assert user.post("/datasets/import", json=files).status_code == 403, path
    assert user.post("/datasets/import", json={"matrix": str(inbox / "absent")}).status_code == 422


def test_users_text_stays_text(server, study):
    name = "x'); DROP TABLE jobs; --\r\nSet-Cookie: a=b"
    matrix = study[0].rename(columns={"g0": "=1+1", "g2": "@SUM(A1)", "g3": 'tab\tand "quote"'}).T.to_csv().encode()
    user = server.new_user()
    dataset = user.imported(
        user.post(
            "/datasets",
            files={"matrix": ("../../evil.csv", matrix)},
            data={"name": name, "orientation": "features-in-rows"},
        )
    )
    assert user.get(f"/datasets/{dataset}").json()["name"] == name
    assert not list(server.data_dir.parent.rglob("evil.csv"))
    job = user.screen(dataset, response="g1")
    answer = user.get(f"/jobs/{job}/results.tsv")
    assert answer.headers["Content-Disposition"] == f'attachment; filename="cpcscreen-{job}.tsv"'
    assert {"'=1+1", "'@SUM(A1)", 'tab\tand "quote"'} < set(read_tsv(answer.text)["feature"])
    assert user.get(f"/jobs/{job}/results", params={"search": "1+"}).json()["items"][0]["feature"] == "=1+1"
    (server.data_dir / f"datasets/{dataset}.zarr/matrix/c/0/0").unlink()
    user.settled(f"/jobs/{user.submit(dataset, '/jobs/outliers')}")
    wait_until(lambda: "DROP TABLE" in server.log.read_text())
    assert all(json.loads(line) for line in server.log.read_text().splitlines() if not line.startswith("Serving on"))
    user.delete(f"/datasets/{dataset}")
