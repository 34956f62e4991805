"""The table of variables, times from two columns, and the checks that have no option to advise."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest

import cpcscreen
from cpcscreen import InputError
from tests.servers import run_cli


def test_the_table_says_what_each_variable_is_and_cost_in_every_front_end(server, trial, tmp_path):
    matrix, sheet = trial
    sheet = sheet.assign(age=sheet["age"].round().astype(object), lab=["x"] * 80 + ["y"] * 10).rename_axis("id")
    sheet.iloc[[0, 1, 89], sheet.columns.get_loc("age")] = ["N/A", "", "N/A"]
    matrix.T.to_csv(tmp_path / "matrix.csv")
    sheet.to_csv(tmp_path / "sheet.csv")
    job = {"response": "years", "event": "died", "covariates": ["age", "sex"], "where": {"lab": "x"}}
    result, used = cpcscreen.screen(tmp_path / "matrix.csv", samples=tmp_path / "sheet.csv", **job), sheet[2:80]
    table = result.variables.set_index("variable")
    assert table["role"].tolist() == ["time", "event", "covariate", "covariate", "filter"]
    assert table["n_lost"].to_dict() == {"years": 0, "died": 0, "age": 2, "sex": 0, "lab": 10}
    assert table.loc["age", ["type", "taken_as_missing"]].tolist() == ["number", "N/A"]
    assert table["values"]["age"].startswith(f"{used['age'].min():g} to {used['age'].max():g}")
    assert table["values"]["sex"] == "F ({F}), M ({M})".format(**used["sex"].value_counts())
    assert table["values"]["died"] == f"event: 1 ({used['died'].sum()}); censored: 0 ({78 - used['died'].sum()})"
    result.save(tmp_path / "result.zarr")
    pd.testing.assert_frame_equal(cpcscreen.open_result(tmp_path / "result.zarr").variables, result.variables)
    api = server.new_user()
    path = f"/jobs/{api.screen(api.upload(tmp_path / 'matrix.csv', tmp_path / 'sheet.csv'), **job)}"
    assert api.get(path).json()["variables"] == result.variables.to_dict("records")
    workbook = openpyxl.load_workbook(io.BytesIO(api.get(f"{path}/results.xlsx").content))
    shown = [repr(result), result._repr_html_(), api.get(f"{path}/results.html").text]
    shown += [str([*workbook.worksheets[1].values]), run_cli("select", tmp_path / "result.zarr").stderr]
    assert [table["values"]["sex"] in text for text in shown] == [True] * 5


def test_the_other_results_have_the_table_too(study):
    data, options = study[0], {"samples": study[1], "response": "y", "covariates": "sex"}
    results = [
        cpcscreen.profile(data, feature="g0", **options),
        cpcscreen.compare(data, features=["g0", "g1"], **options),
    ]
    for result in [*results, cpcscreen.prediction_error(data, splits=2, top=1, **options)]:
        assert result.variables["variable"].tolist() == ["y", "sex"]
    several = cpcscreen.screen(data, ["y", "age"], "g3", samples=study[1])
    assert several["age"].variables[["variable", "type"]].to_numpy().tolist() == [["age", "number"], ["g3", "feature"]]


def test_a_time_from_three_columns_of_dates(trial, tmp_path):
    matrix, sheet = trial
    first, days = pd.Timestamp("2010-01-01") + pd.to_timedelta(np.arange(90) * 7, "D"), (sheet["years"] * 360).round()
    end = pd.Series(first + pd.to_timedelta(days.to_numpy(), "D"), sheet.index)
    # A follow-up after a death is no time of death.
    dated = sheet.assign(
        first=first, death=end.where(sheet["died"] == 1), seen=end + pd.to_timedelta(sheet["died"], "D"), days=days
    )
    job = {"event": "died", "follow_up": "seen", "start": "first"}
    found, right = (
        cpcscreen.screen(matrix, "death", samples=dated, **job),
        cpcscreen.screen(matrix, "days", samples=dated, event="died"),
    )
    pd.testing.assert_frame_equal(found.table, right.table)
    dated.to_parquet(tmp_path / "sheet.parquet")
    digits = {name: pd.to_numeric(dated[name].dt.strftime("%Y%m%d")) for name in ("first", "death", "seen")}
    for other in (tmp_path / "sheet.parquet", dated.assign(**digits)):
        pd.testing.assert_frame_equal(cpcscreen.screen(matrix, "death", samples=other, **job).table, right.table)
    assert found.variables[["role", "n_lost"]][:3].to_numpy().tolist() == [["time", 0], ["follow_up", 0], ["start", 0]]
    unclear = dated.assign(first="01/02/2010", death="03/04/2011", seen="05/06/2012")
    with pytest.raises(InputError, match="day first or the month"):
        cpcscreen.screen(matrix, "death", samples=unclear, **job)
    with pytest.raises(InputError, match="must all hold numbers, or all hold dates"):
        cpcscreen.screen(matrix, "days", samples=dated, **job)


def test_two_times_for_a_subject_and_phenotypes_among_a_frames_features(trial):
    matrix, sheet = trial
    job = {"response": "years", "event": "died", "subject": "patient"}
    assert "differ in their time or event" in str(cpcscreen.screen(matrix, samples=sheet, **job).warnings)
    agreed = sheet.groupby("patient").transform("first").assign(patient=sheet["patient"])
    assert "differ in their time" not in str(cpcscreen.screen(matrix, samples=agreed, **job).warnings)
    mixed = matrix.assign(time=sheet["years"], status=sheet["died"])
    assert "so are 'status'" in str(cpcscreen.screen(mixed, "time").warnings)


def test_ordinary_variables_raise_no_warning(study):
    matrix, sheet = study
    rng = np.random.default_rng(0)
    sheet = sheet.assign(
        age=[99, *rng.integers(20, 90, 79)], grade=rng.integers(1, 4, 80), score=rng.integers(-1, 2, 80)
    )
    sheet = sheet.assign(group=["a", "b"] * 40, replicate=np.arange(80) // 2, days=[999, *rng.integers(5, 3000, 79)])
    covariates = ["age", "grade", "score", "days", "sex"]
    assert cpcscreen.screen(matrix, "group", covariates, samples=sheet, method="composite").warnings == []
