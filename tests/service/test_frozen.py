"""What a release stored opens whole in every later one.

Each archive in tests/frozen is the data folder of a server that was killed with a job and an import
unfinished, together with what that server had answered.
"""

import json
import shutil
import sqlite3
from contextlib import closing

import pytest

import cpcscreen
from cpcscreen.service import database
from tests.servers import Api, Server
from tests.shared_data import ROOT


@pytest.fixture(params=["version-1"])
def frozen(request, tmp_path):
    shutil.unpack_archive(ROOT / f"tests/frozen/{request.param}.tar.xz", tmp_path, filter="data")
    return json.loads((tmp_path / "expected.json").read_text())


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
        assert_holds(
            api.get(f"/jobs/{api.finish(frozen['queued_job'])}/results").json(), answers[frozen["queued_job_repeats"]]
        )
        imported = api.settled(f"/datasets/{frozen['importing_dataset']}")
        assert imported["checksum"] == answers[frozen["importing_dataset_repeats"]]["checksum"]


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
    adding = "ALTER TABLE users ADD COLUMN room TEXT DEFAULT 'B1'"
    monkeypatch.setattr(database, "MIGRATIONS", (*released, f"{adding}; SELECT absent FROM users"))
    with pytest.raises(cpcscreen.InputError, match="absent"):
        database.Database(path)
    monkeypatch.setattr(database, "MIGRATIONS", (*released, adding))
    for _ in range(2):
        with closing(database.Database(path)) as migrated:
            assert [row["room"] for row in migrated.read("SELECT room FROM users")] == ["B1", "B1"]
