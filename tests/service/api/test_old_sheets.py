"""What an owner took out of a sheet stays out of others' reach, and goes from the disk when no job needs it."""

import io
import json
import re
import shutil
import zipfile
from contextlib import closing

import openpyxl
import pytest

import cpcscreen
from tests.release.test_stored_data import unpack
from tests.servers import Api, Server, run_cli, wait_until

SECRETS = ("hiv", "positive", "viral_load", "undetectable", "died", "everything.csv", "own cohort")


@pytest.fixture
def sheets(study, tmp_path):
    """The second lacks three columns, and hides the values of `sex`."""
    matrix, sheet = study
    is_positive = matrix["g1"] + matrix["g0"] > (matrix["g1"] + matrix["g0"]).median()
    sheet = sheet.rename_axis("sample").assign(months=sheet["y"].abs(), died=[0, 1] * 40)
    sheet["hiv"] = is_positive.map({True: "positive", False: "negative"})
    sheet["viral_load"] = ["undetectable", *range(79)]
    sheet["sex"] = is_positive.map({True: "woman", False: "man"})
    sheet.to_csv(tmp_path / "everything.csv")
    text = (tmp_path / "everything.csv").read_text()
    (tmp_path / "everything.csv").write_text(f"The clinic's own cohort\n{text}")
    sheet[["y", "age", "months"]].assign(sex="withheld").to_csv(tmp_path / "public.csv")
    return tmp_path / "everything.csv", tmp_path / "public.csv"


def replace_sheet(user, dataset, path):
    user.put(f"/datasets/{dataset}/samples", files={"samples": (path.name, path.read_bytes())}).raise_for_status()


def text_in(answer):
    if not answer.content.startswith(b"PK"):
        return answer.text
    with zipfile.ZipFile(io.BytesIO(answer.content)) as archive:
        return "".join(archive.read(name).decode() for name in archive.namelist() if name.endswith(("json", "xml")))


def test_others_cannot_colour_by_a_removed_column_or_get_it_as_a_hint(server, study_paths, sheets):
    owner, other = server.new_user(), server.new_user()
    dataset = owner.upload(study_paths[0], sheets[0], shared=True)
    jobs = [user.finish(user.submit(dataset, "/jobs/pca", shared=True)) for user in (owner, other)]
    replace_sheet(owner, dataset, sheets[1])
    for job in jobs:
        figure = f"/jobs/{job}/sample-figure?colour="
        assert other.get(figure + "hiv").status_code == 422
        assert "hiv" not in other.get(figure + "hi").text
        assert "woman" not in other.get(figure + "sex").raise_for_status().text
        report = other.get(f"/jobs/{job}/report")
        assert {one["column"] for one in report.json()["associations"]} <= {"age", "y", "months"}
        assert ("hiv" in report.text, "age" in report.json()["components"][0]["follows"]) == (False, True)
        assert "positive" in owner.get(figure + "hiv").text
        assert {"hiv", "sex"} < {one["column"] for one in owner.get(f"/jobs/{job}/report").json()["associations"]}
    owner.delete(f"/datasets/{dataset}")
    for job in jobs:
        assert ["hiv" in user.get(f"/jobs/{job}/report").text for user in (owner, other)] == [True, False]


def test_a_shared_screen_shows_the_columns_that_it_named_and_no_others(server, study_paths, sheets, tmp_path):
    owner, other = server.new_user(), server.new_user()
    dataset = owner.upload(study_paths[0], sheets[0])
    job = owner.screen(dataset, response="months", covariates="site", shared=True)
    replace_sheet(owner, dataset, sheets[1])
    owner.patch(f"/datasets/{dataset}", json={"shared": True})
    parts = ["", "/summary", "/results.html", "/results.xlsx", "/results.zarr.zip", "/profile?feature=g0"]
    paths = [*(f"/jobs/{job}{part}" for part in parts), f"/jobs?dataset={dataset}", f"/datasets/{dataset}"]

    def found_by(user):
        texts = [text_in(user.get(path).raise_for_status()) for path in paths]
        return {secret for secret in SECRETS for text in texts if re.search(f"{secret}['&\\\\]", text)}

    assert found_by(owner) == {"viral_load", "undetectable", "died", "everything.csv", "own cohort"}
    assert found_by(other) == set()
    figure = f"/jobs/{job}/figure?kind=feature&feature=g0&adjusted=true"
    assert other.get(figure).raise_for_status().text == owner.get(figure).text
    with cpcscreen.Client(server.url, other.token, progress=False) as client:
        assert "been replaced are left out" in " ".join(client.wait(job).warnings)
    owner.delete(f"/datasets/{dataset}")
    paths = paths[:5]
    assert found_by(other) == set()


def test_an_old_sheet_goes_with_the_last_job_that_needs_it(server, study_paths, sheets):
    user = server.new_user()
    dataset = user.upload(study_paths[0], sheets[0])
    store, jobs = server.data_dir / f"datasets/{dataset}.zarr", []
    user.finish(user.submit(dataset, "/jobs/outliers"))
    for sheet in (sheets[0], sheets[1]):
        jobs.append(user.screen(dataset, response="y"))
        replace_sheet(user, dataset, sheet)
    replace_sheet(user, dataset, sheets[1])

    def kept():
        return {path.parent.name for path in store.rglob("zarr.json") if b"undetectable" in path.read_bytes()}

    assert (kept(), {path.name for path in store.glob("_sheets/*")}) == ({store.name, "1"}, {"1", "3"})
    size = user.get(f"/datasets/{dataset}").json()["bytes"]
    user.delete(f"/jobs/{jobs[0]}")
    assert (kept(), (store / "hiv").exists()) == ({"1"}, False)
    assert user.get(f"/jobs/{jobs[1]}/profile?feature=g0").status_code == 200
    user.delete(f"/jobs/{jobs[1]}")
    assert kept() == set()
    assert user.get(f"/datasets/{dataset}").json()["bytes"] < size
    running = user.submit(dataset, "/jobs/prediction", response="y", splits=10_000)
    replace_sheet(user, dataset, sheets[1])
    assert (store / "_sheets/3").exists()
    user.post(f"/jobs/{running}/cancel")
    wait_until(lambda: not (store / "_sheets/3").exists())
    assert (
        user.tsv(user.screen(dataset, response="y"))
        == run_cli("screen", study_paths[0], "--samples", sheets[1], "--response", "y").stdout
    )


def test_a_sheet_that_is_replaced_during_or_after_a_backup_leaves_a_whole_dataset(
    server, study_paths, sheets, tmp_path, monkeypatch
):
    from cpcscreen.service.old_sheets import settle_sheets
    from cpcscreen.service.records import backup
    from cpcscreen.service.records.catalog import Catalog
    from cpcscreen.service.records.data_folder import DataFolder
    from cpcscreen.service.records.database import Database
    from cpcscreen.service.settings import Settings
    from cpcscreen.service.sources import DatasetSource

    user = server.new_user()
    dataset, copy_whole, pending = user.upload(study_paths[0], sheets[0]), backup.copy_whole, [sheets[1]]
    shutil.copy(server.data_dir / "cpcscreen.sqlite", tmp_path / "older.sqlite")

    def disturbed(source, target):
        if pending and source.name == "matrix" and source.parent.stem == dataset:
            replace_sheet(user, dataset, pending.pop())
        copy_whole(source, target)

    monkeypatch.setattr(backup, "copy_whole", disturbed)
    assert dataset not in str(backup.back_up(DataFolder(server.data_dir), tmp_path / "backup"))
    folder = DataFolder(tmp_path / "backup")
    for path in (folder.database, tmp_path / "older.sqlite"):
        with closing(Database(path)) as database:
            if path != folder.database:
                settle_sheets(Catalog(database, Settings()), folder)
            ((sheet,),) = database.read("SELECT sheet FROM datasets WHERE id = ?", dataset)
        assert list(DatasetSource(folder.dataset(dataset), "", sheet).open().sheet) == ["y", "age", "months", "sex"]


def test_warnings_that_release_0_2_0_handed_on_to_a_new_sheet_go_at_the_next_start(tmp_path):
    frozen = unpack("release-0.2.0", tmp_path)
    (index,) = tmp_path.glob("data/datasets/*/_sheets/1/zarr.json")
    group, kept = json.loads(index.read_text()), "The column 'stage' is a warning of the new sheet's own."
    group["attributes"]["warnings"] = ["In 'first.csv', the title was 'Private'.", kept]
    index.write_text(json.dumps(group))
    with Server(tmp_path, "--workers", "1") as server:
        status = Api(server.url, frozen["token"]).get(f"/datasets/{index.parents[2].stem}").json()
    assert (status["warnings"], "Private" in index.read_text()) == ([kept], False)


def test_swapped_labels_change_the_sheets_checksum_and_an_unused_column_does_not(server, study, study_paths, tmp_path):
    user, sheet = server.new_user(), study[1].rename_axis("sample")
    dataset, found = user.upload(*study_paths), []
    swapped = sheet.assign(sex=sheet["sex"].map({"F": "M", "M": "F"}))
    for variant in (sheet, sheet.assign(age=0)[::-1], swapped):
        variant.to_csv(tmp_path / "new.csv")
        replace_sheet(user, dataset, tmp_path / "new.csv")
        found.append(user.get(f"/jobs/{user.screen(dataset, response='sex')}").json())
    assert len({job["dataset_checksum"] for job in found}) == 1
    assert found[0]["sheet_checksum"] == found[1]["sheet_checksum"] != (checksum := found[2]["sheet_checksum"])
    assert checksum in user.get(f"/jobs/{found[2]['id']}/results.html").text
    workbook = openpyxl.load_workbook(io.BytesIO(user.get(f"/jobs/{found[2]['id']}/results.xlsx").content))
    assert ("sheet checksum", checksum) in workbook.worksheets[1].values
    local = cpcscreen.screen(study[0], "sex", samples=swapped)
    assert local.sheet_checksum == local.to_xarray().attrs["sheet_checksum"] == checksum
    conditions = [cpcscreen.screen(study[0], "y", samples=one, where={"sex": "F"}) for one in (sheet, swapped)]
    assert conditions[0].sheet_checksum != conditions[1].sheet_checksum
