"""What a release stored opens whole in every later one.

Each archive here is one dataset, or the data folder of a server that was killed with work unfinished, together
with what had been answered about it. None is ever made again.
"""

import json
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from cpcscreen.service.records import database
from cpcscreen.storage.dataset import read_whole
from cpcscreen.storage.stores.dataset_store import open_dataset
from tests.servers import Api, Server, run_cli


def unpack(name, folder):
    shutil.unpack_archive(Path(__file__).with_name(f"{name}.tar.xz"), folder, filter="data")
    return json.loads((folder / "expected.json").read_text())


@pytest.fixture(
    params=["version-1", "version-2", "schema-2", "release-0.2.0", "version-3", "schema-3", "pairs-1", "schema-4"]
)
def frozen(request, tmp_path):
    return unpack(request.param, tmp_path)


def assert_holds(found, expected):
    """A later release may add fields."""
    if isinstance(expected, dict):
        for key, value in expected.items():
            assert_holds(found[key], value)
    elif isinstance(expected, list):
        for one, value in zip(found, expected, strict=True):
            assert_holds(one, value)
    else:
        assert found == (pytest.approx(expected, rel=1e-8) if isinstance(expected, float) else expected)


def test_a_frozen_data_folder_opens_whole(frozen, tmp_path):
    with Server(tmp_path, "--workers", "1") as server:
        api, answers = Api(server.url, frozen["token"]), frozen["answers"]
        for path, answer in answers.items():
            assert_holds(api.get(path).json(), answer)
        assert Api(server.url, frozen["revoked_token"]).get("/me").status_code == 401
        repeated, job = answers[frozen["queued_job_repeats"]], api.finish(frozen["queued_job"])
        if api.get(f"/jobs/{job}").json()["options"].get("event"):
            # Release 0.2.0 gave the selected features only the first step of Cox's fit.
            for row in (row for row in repeated["items"] if row["selected"]):
                row["effect"] = pytest.approx(row["effect"], rel=0.25)
        assert_holds(api.get(f"/jobs/{job}/results").json(), repeated)
        imported = api.settled(f"/datasets/{frozen['importing_dataset']}")
        assert imported["checksum"] == answers[frozen["importing_dataset_repeats"]]["checksum"]


def test_a_job_that_a_release_left_half_done_finishes_rightly(tmp_path):
    left = unpack("half-done-0.1.0", tmp_path)
    blocks = list((tmp_path / "data/scratch").rglob("*.npy"))
    assert len(blocks) > 5
    # Another release's blocks may mean something else, so spoiling them must change nothing.
    for block in blocks:
        np.save(block, np.zeros_like(np.load(block)))
    with Server(tmp_path, "--workers", "1") as server:
        api = server.admin
        assert_holds(api.get(f"/jobs/{api.finish(left['job'])}/results?limit=150").json(), left["results"])
        assert not server.leftovers()
        retry = api.post("/jobs", json=left["request"], headers={"Idempotency-Key": left["idempotency_key"]})
        assert retry.json().get("id") == left["job"], retry.text


def test_a_frozen_unclaimed_store_goes_back_to_its_owner(tmp_path):
    left = unpack("schema-2", tmp_path)["unclaimed"]
    assert run_cli("unclaimed", "give", left["owner"], "--data-dir", tmp_path / "data").stdout.split() == [left["id"]]
    with closing(database.Database(tmp_path / "data/cpcscreen.sqlite")) as opened:
        assert opened.read("SELECT name FROM datasets WHERE id = ?", left["id"])[0]["name"] == left["name"]


def test_a_frozen_dataset_with_a_disputed_column_opens_whole(tmp_path):
    described = unpack("dataset-version-2", tmp_path)
    assert_holds(cpcscreen.inspect(tmp_path / "dataset.zarr"), described)
    assert cpcscreen.screen(tmp_path / "dataset.zarr", "y", top=1).selected == ["G1"]
    with pytest.raises(cpcscreen.InputError, match="'lane' cannot be used"):
        cpcscreen.screen(tmp_path / "dataset.zarr", "y", "lane")


def test_a_frozen_sparse_dataset_opens_whole(tmp_path):
    frozen = unpack("dataset-version-4", tmp_path)
    assert_holds(cpcscreen.inspect(tmp_path / "dataset.zarr"), frozen["description"])
    np.testing.assert_array_equal(read_whole(open_dataset(tmp_path / "dataset.zarr").matrix), frozen["values"])


def test_frozen_genotypes_give_their_frozen_pairs_again(tmp_path):
    answers = unpack("pairs-1", tmp_path)["answers"].values()
    job = next(one for one in answers if one.get("kind") == "pairs")
    stores = [tmp_path / f"data/datasets/{job['options'][side]}.zarr" for side in ("features", "responses")]
    stored = cpcscreen.open_result(tmp_path / f"data/results/{job['id']}.zarr")
    again = cpcscreen.pairs(*stores, "*", window=20_000)
    assert len(stored.table) >= 5
    pd.testing.assert_frame_equal(again.table[["feature", "rho"]], stored.table[["feature", "rho"]])


def test_newer_versions_are_refused(frozen, tmp_path):
    store = next((tmp_path / "data/datasets").iterdir())
    metadata = json.loads((store / "zarr.json").read_text())
    metadata["attributes"]["format_version"] = 99
    (store / "zarr.json").write_text(json.dumps(metadata))
    with pytest.raises(cpcscreen.InputError, match="format version 99"):
        cpcscreen.screen(store, "y")
    with closing(sqlite3.connect(tmp_path / "data/cpcscreen.sqlite")) as connection:
        connection.execute("PRAGMA user_version = 99")
    with pytest.raises(cpcscreen.InputError, match="schema version 99"):
        database.Database(tmp_path / "data/cpcscreen.sqlite")


def test_a_migration_is_applied_whole_or_not_at_all(frozen, tmp_path, monkeypatch):
    path, released = tmp_path / "data/cpcscreen.sqlite", database.MIGRATIONS
    with closing(sqlite3.connect(path)) as connection:
        (n_users,) = connection.execute("SELECT count(*) FROM users").fetchone()
    adding = "ALTER TABLE users ADD COLUMN room TEXT DEFAULT 'B1'"
    monkeypatch.setattr(database, "MIGRATIONS", (*released, f"{adding}; SELECT absent FROM users"))
    with pytest.raises(cpcscreen.InputError, match="absent"):
        database.Database(path)
    monkeypatch.setattr(database, "MIGRATIONS", (*released, adding))
    for _ in range(2):
        with closing(database.Database(path)) as migrated:
            assert [row["room"] for row in migrated.read("SELECT room FROM users")] == ["B1"] * n_users


@pytest.mark.parametrize(("name", "n_revoked"), [("version-1", 0), ("release-0.2.0", 1)])
def test_a_backup_migrates_nothing_and_a_migration_finds_who_was_revoked(tmp_path, name, n_revoked):
    """In the first, a user has one token revoked and another left."""
    unpack(name, tmp_path)
    assert run_cli("backup", tmp_path / "backup", "--data-dir", tmp_path / "data").returncode == 0
    for folder in ("data", "backup"):
        with closing(sqlite3.connect(tmp_path / folder / "cpcscreen.sqlite")) as connection:
            assert connection.execute("PRAGMA user_version").fetchone()[0] < len(database.MIGRATIONS)
            tokenless = "SELECT user FROM tokens GROUP BY user HAVING count(revoked_at) = count(*)"
            revoked = {row[0] for row in connection.execute(tokenless)}
    with closing(database.Database(tmp_path / "backup/cpcscreen.sqlite")) as migrated:
        assert {row[0] for row in migrated.read("SELECT name FROM users WHERE revoked_at IS NOT NULL")} == revoked
    assert len(revoked) == n_revoked
