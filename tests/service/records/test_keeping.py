"""Whatever becomes of the database, no complete store is removed unless someone asks."""

import errno
import os
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

import cpcscreen
from cpcscreen._cli import main
from cpcscreen.service.records.data_folder import DataFolder
from cpcscreen.service.records.database import Database
from cpcscreen.service.unclaimed import reconcile
from cpcscreen.storage.stores.zarr_io import flush_to_disk, is_whole
from tests.release.test_stored_data import assert_holds, unpack
from tests.servers import Api, Server, health, read_tsv


def command(folder, *arguments):
    return CliRunner().invoke(main, [*map(str, arguments), "--data-dir", str(folder)])


def unclaimed(folder):
    return read_tsv(command(folder, "unclaimed", "list").stdout)


def stores(folder):
    return {path.name: path.parent.name for path in folder.glob("*/*.zarr")}


def start(folder):
    """What a server does to its folder when it starts."""
    (data := DataFolder(folder)).create()
    with closing(Database(data.database)) as database:
        reconcile(data, database)


@pytest.fixture
def released(tmp_path):
    """The data folder of a release that wrote no labels."""
    unpack("version-1", tmp_path)
    return tmp_path / "data"


def test_what_was_made_since_a_restored_database_is_set_aside_and_handed_back(tmp_path, study_paths):
    folder = tmp_path / "data"
    with Server(tmp_path, "--workers", "1") as server:
        user, other = server.new_user(), server.new_user()
        assert command(folder, "backup", tmp_path / "backup").exit_code == 0
        dataset, theirs = user.upload(*study_paths, shared=True), other.upload(*study_paths)
        user.patch(f"/datasets/{dataset}", json={"name": "cohort 7"})
        job = user.screen(dataset, response="y", covariates="age")
        reports = [
            user.submit(dataset, "/jobs/outliers"),
            user.submit(dataset, "/jobs/prediction", response="y", splits=2),
        ]
        paths = [f"/jobs/{job}/results", f"/jobs/{job}/profile?feature=g0"]
        paths += [f"/jobs/{user.finish(one)}/report" for one in reports]
        answers = {path: user.get(path).raise_for_status().json() for path in paths}
        status = user.get(f"/jobs/{job}").json()
    shutil.copy(tmp_path / "backup/cpcscreen.sqlite", folder)
    with Server(tmp_path, "--workers", "1") as server:
        assert "5 stores" in health(server).json()["warnings"][0]
        assert f"{dataset}.zarr aside" in server.log.read_text()
        assert unclaimed(folder).set_index("id").loc[dataset].tolist()[:3] == ["dataset", user.name, "cohort 7"]
        assert command(folder, "unclaimed", "give", "nobody", dataset).exit_code == 2
        assert set(command(folder, "unclaimed", "give", user.name).stdout.split()) == {dataset, job, *reports}
        user = Api(server.url, user.token)
        assert {path: user.get(path).json() for path in paths} == answers
        kept = ("kind", "options", "responses", "warnings", "dataset_name", "created_at", "bytes")
        assert_holds(user.get(f"/jobs/{job}").json(), {key: status[key] for key in kept})
        assert_holds(user.get(f"/datasets/{dataset}").json(), {"name": "cohort 7", "shared": False, "n_features": 40})
        assert unclaimed(folder)["id"].tolist() == [theirs]
        command(folder, "unclaimed", "delete", theirs)
        assert "warnings" not in health(server).json()
        for path in (*(f"/jobs/{one}" for one in (job, *reports)), f"/datasets/{dataset}"):
            user.delete(path)
    assert not list(folder.glob("labels/*")) + list(stores(folder))


def test_an_empty_database_is_not_taken_for_a_new_one(released):
    before = stores(released)
    (released / "cpcscreen.sqlite").write_bytes(b"")
    for arguments in (["user", "list"], ["token", "create", "admin"], ["backup", released.parent / "backup"]):
        assert "an empty cpcscreen.sqlite" in command(released, *arguments).stderr
    with pytest.raises(cpcscreen.InputError, match="an empty"):
        start(released)
    assert ((released / "cpcscreen.sqlite").stat().st_size, stores(released)) == (0, before)


def test_with_no_backup_every_store_can_still_be_handed_to_a_user(released):
    before = stores(released)
    assert "is there" in command(released, "unclaimed", "collect").stderr
    (released / "cpcscreen.sqlite").unlink()
    assert command(released, "unclaimed", "collect").exit_code == 0
    assert stores(released) == dict.fromkeys(before, "unclaimed")
    command(released, "user", "create", "heir")
    assert "Name the stores" in command(released, "unclaimed", "give", "heir").stderr
    assert command(released, "unclaimed", "give", "heir", *unclaimed(released)["id"]).exit_code == 0
    start(released)
    assert stores(released) == before
    with closing(sqlite3.connect(released / "cpcscreen.sqlite")) as database:
        assert {row[0] for row in database.execute("SELECT kind FROM jobs")} == {"screen", "prediction", "outliers"}


def test_the_right_database_takes_back_what_a_wrong_one_set_aside(released):
    before = stores(released)
    (released / "cpcscreen.sqlite").rename(right := released.parent / "right.sqlite")
    Database(released / "cpcscreen.sqlite").close()
    (released / "results/.0123.zarr.x.partial").mkdir()
    start(released)
    assert stores(released) == dict.fromkeys(before, "unclaimed")
    assert not list((released / "results").iterdir())
    right.replace(released / "cpcscreen.sqlite")
    start(released)
    assert stores(released) == before


def test_a_backup_names_a_missing_store_and_keeps_the_rest(released):
    start(released)
    lost, aside = sorted((released / "results").iterdir())[:2]
    shutil.rmtree(lost)
    shutil.copytree(aside, released / "unclaimed/other.zarr")
    next(path for path in aside.glob("*/c/0") if path.is_file()).unlink()
    done = command(released, "backup", released.parent / "backup")
    assert f"{aside.name}, has lost some of its files" in done.stderr
    assert len(done.stderr.splitlines()) == 3
    assert (done.exit_code, f"results/{lost.name}, is missing" in done.stderr) == (1, True)
    assert stores(released.parent / "backup") == stores(released)


def test_a_restore_keeps_what_it_replaces_and_changes_nothing_when_it_fails(released, tmp_path):
    start(released)
    command(released, "backup", backup := tmp_path / "backup")
    command(released, "user", "create", "later")
    assert "--replace" in command(released, "restore", backup).stderr
    assert "not a backup" in command(released, "restore", tmp_path, "--replace").stderr
    with DataFolder(released).locked():
        assert "Stop it before" in command(released, "restore", backup, "--replace").stderr
    (damaged := Path(shutil.copytree(backup, tmp_path / "damaged")) / "cpcscreen.sqlite").write_bytes(b"x" * 5000)
    assert "nothing was changed" in command(released, "restore", damaged.parent, "--replace").stderr
    assert "later" in command(released, "user", "list").stdout
    assert command(released, "restore", backup, "--replace").exit_code == 0
    (aside,) = released.glob("replaced-*")
    assert ["later" in command(one, "user", "list").stdout for one in (released, aside)] == [False, True]
    assert stores(released) == stores(aside) == stores(backup)
    assert "restore\tbackup" in command(released, "audit").stdout


def test_stores_may_lie_on_another_disk(released, monkeypatch):
    rename = Path.rename

    def within_one_folder(path, target):
        if path.parent.name == "scratch":
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(path, target)

    (folder := DataFolder(released)).create()
    built = Path(shutil.copytree(next(folder.results.iterdir()), folder.scratch / "built"))
    monkeypatch.setattr(Path, "rename", within_one_folder)
    folder.publish(built, folder.result("new"), {"id": "new"})
    assert is_whole(folder.result("new"))


def test_a_folder_that_others_can_read_is_made_private(released, tmp_path):
    places = [released, released / "datasets", released / "cpcscreen.sqlite"]
    for path in places:
        path.chmod(0o755)
    start(released)
    assert [path.stat().st_mode & 0o077 for path in places] == [0, 0, 0]
    (home := tmp_path / "home").mkdir()
    (home / "thesis.tex").touch()
    home.chmod(0o755)
    start(home)
    assert [path.name for path in (home, *home.iterdir()) if path.stat().st_mode & 0o077] == ["home", "thesis.tex"]
    home.chmod(0o777)
    with pytest.raises(cpcscreen.InputError, match="Anyone may write"):
        start(home)


def test_a_folder_that_cannot_be_flushed_is_no_failure_and_a_file_is(tmp_path, monkeypatch):
    def refuse(descriptor):
        raise OSError(errno.EINVAL, "Invalid argument")

    (tmp_path / "file").touch()
    monkeypatch.setattr(os, "fsync", refuse)
    flush_to_disk(tmp_path)
    with pytest.raises(OSError, match="Invalid argument"):
        flush_to_disk(tmp_path / "file")


OVER_QUOTA = """
import resource, sys
from pathlib import Path
from cpcscreen.service.records.database import Database
from cpcscreen.service.work.failures import as_refusal

database = Database(Path(sys.argv[1]))
resource.setrlimit(resource.RLIMIT_FSIZE, (2**17, 2**17))
try:
    database.write("UPDATE health SET checked_at = ?", "x" * 2**20)
except Exception as error:
    print(error.sqlite_errorname, as_refusal(error).status)
"""


def test_an_exhausted_quota_is_a_full_disk(tmp_path):
    """A limit on the size of files reaches SQLite as a quota does."""
    printed = subprocess.check_output([sys.executable, "-c", OVER_QUOTA, tmp_path / "db"], text=True)
    assert printed.split() == ["SQLITE_IOERR_WRITE", "507"]
