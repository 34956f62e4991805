"""Replacing a sheet, reading a refused upload again, and what is said of a job before and after."""

import os
import subprocess
import sys
from pathlib import Path

import pandas as pd

import cpcscreen
from tests.servers import run_cli, wait_until


def test_a_new_sheet_serves_later_jobs_and_earlier_ones_keep_theirs(server, study, study_paths, tmp_path):
    user, sheet = server.new_user(), study[1]
    dataset = user.upload(*study_paths)
    before = user.screen(dataset, response="y", covariates="age")
    figure = f"/jobs/{before}/figure?kind=feature&feature=g0&adjusted=true"
    drawn = user.get(figure).raise_for_status().text
    pd.DataFrame({"y": -sheet["y"]})[::-1].rename_axis("sample").to_csv(tmp_path / "new.csv")
    assert (
        user.put(f"/datasets/{dataset}/samples", files={"samples": ("s.csv", b"id,y\na,1\nb,2\n")}).status_code == 422
    )
    with cpcscreen.Client(server.url, user.token) as client:
        client.replace_samples(dataset, tmp_path / "new.csv")
        after = client.screen(dataset, "y").table
    pd.testing.assert_frame_equal(after, cpcscreen.screen(study_paths[0], "y", samples=tmp_path / "new.csv").table)
    assert "age" not in [column["name"] for column in user.get(f"/datasets/{dataset}").json()["columns"]]
    assert user.get(figure).text == drawn
    assert "samples.tsv" in user.get(f"/jobs/{before}/summary").json()["command"]
    assert not server.leftovers()
    assert run_cli("backup", tmp_path / "backup", "--data-dir", server.data_dir).stderr.count(dataset) == 0
    assert (tmp_path / f"backup/datasets/{dataset}.zarr/_sheets/1/zarr.json").exists()


def test_the_files_of_a_refused_upload_are_kept_only_if_asked_and_until_deleted(server, tmp_path):
    (tmp_path / "bad.csv").write_text("id,a,b\ng1,1,2\ng2,3,4\ng3,5,oops\n")
    user = server.new_user()
    plain, kept, dropped = (
        user.settled(f"/datasets/{user.send_files(tmp_path / 'bad.csv', keep_files=one).json()['id']}")
        for one in (False, True, True)
    )
    assert user.get("/me").json()["disk_used"] == 2 * (tmp_path / "bad.csv").stat().st_size
    assert user.post(f"/datasets/{plain['id']}/retry", json={}).status_code == 409
    user.imported(user.post(f"/datasets/{kept['id']}/retry", json={"missing_values": "oops"}))
    assert user.post(f"/datasets/{kept['id']}/retry", json={}).status_code == 409
    user.delete(f"/datasets/{dropped['id']}")
    wait_until(lambda: not server.leftovers())


def test_the_shown_call_and_command_repeat_the_job(server, study, study_paths, tmp_path):
    study[1].assign(**{"the arm": ["it's, A", "B $HOME"] * 40}).to_csv(tmp_path / "my sheet.csv")
    user = server.new_user()
    dataset = user.upload(study_paths[0], tmp_path / "my sheet.csv", missing_values="0")
    options = {
        "response": "the arm",
        "contrast": ["it's, A", "B $HOME"],
        "covariates": ["age"],
        "where": {"site": [1, 2]},
    }
    preview = user.post("/jobs/preview", json={"dataset": dataset, **options}).json()
    job = user.screen(dataset, **options)
    assert preview["comparisons"] == [
        "the arm, as it's, A (26 samples) against B $HOME (27 samples); 53 samples in all"
    ]
    shown = user.get(f"/jobs/{job}/summary?top=3").json()
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    subprocess.run(["bash", "-ec", shown["command"]], cwd=tmp_path, env=environment, check=True)
    subprocess.run([sys.executable, "-c", shown["python"] + "\nresult.save('python.tsv')"], cwd=tmp_path, check=True)
    assert (tmp_path / "genes.tsv").read_text() == (tmp_path / "python.tsv").read_text() == user.tsv(job, top=3)
    wrong = user.post("/jobs/preview", json={"dataset": dataset, "response": "Y"})
    assert (wrong.status_code, "Nearest names: 'y'" in wrong.json()["error"]) == (200, True)


def test_the_table_sorts_and_filters(server, demo_job):
    path = f"/jobs/{demo_job}/results?limit=2000"
    whole = pd.DataFrame(server.admin.get(path).json()["items"])
    for column, is_descending in (("rho", True), ("p_value", False), ("feature", True), ("rank", True)):
        found = server.admin.get(f"{path}&direction=down&sort={column}&descending={is_descending}").json()["items"]
        assert [row[column] for row in found] == sorted(whole[column][whole["rho"] < 0], reverse=is_descending)
    assert server.admin.get(f"{path}&sort=nothing").status_code == 422
