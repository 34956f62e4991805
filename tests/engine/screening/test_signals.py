"""composite-joint, against planted causes and a plain search made of ordinary screens."""

import numpy as np
import openpyxl
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats

import cpcscreen
from benchmarks import signals as benchmark
from cpcscreen import InputError
from cpcscreen.engine.methods import signal_search

JOINT = {"method": "composite-joint"}


@pytest.fixture(scope="module")
def caused():
    """g0 and g1 are causes. g2 is nearly g1, and the next twenty are bystanders of g0."""
    rng, n = np.random.default_rng(0), 240
    values, age = rng.normal(size=(n, 150)), rng.normal(size=n)
    values[:, 2] = values[:, 1] + 0.03 * values[:, 2]
    values[:, 3:23] += values[:, :1]
    values[:, 30] += 2 * age
    risk = 1.2 * values[:, 0] - 0.9 * values[:, 1] + age + 0.7 * rng.normal(size=n)
    lives, limits = rng.exponential(np.exp(-1.5 * risk)), rng.exponential(5, n)
    sheet = {"size": risk, "status": np.where(risk > 0, "sick", "fit"), "age": age, "who": np.arange(n) // 3}
    sheet |= {"stage": np.array(["early", "middle", "late"])[np.digitize(risk, [-1, 1])]}
    sheet |= {"years": np.minimum(lives, limits), "died": (lives <= limits) * 1}
    return pd.DataFrame(values).add_prefix("g"), pd.DataFrame(sheet)


def members(result):
    return [set(one["feature"]) for _, one in result.signals.groupby("signal")]


@pytest.mark.parametrize(
    "question",
    [
        {"response": "size"},
        {"response": "status"},
        {"response": "stage"},
        {"response": "years", "event": "died"},
        {"response": "size", "subject": "who"},
        {"response": "size", "feature_scores": "linear"},
        {"response": "status", "transform": "counts"},
    ],
    ids=lambda question: " ".join(question.values()),
)
def test_it_finds_the_causes_and_not_their_bystanders(caused, question):
    matrix, sheet = caused
    if "transform" in question:
        matrix = pd.DataFrame(np.random.default_rng(1).poisson(2 ** (12 + matrix / 2))).add_prefix("g")
    result = cpcscreen.screen(matrix, samples=sheet, covariates="age", **JOINT, **question)
    assert sorted(members(result), key=len) == [{"g0"}, {"g1", "g2"}]
    assert (
        result.selected
        == result.signals["feature"][result.signals["is_lead"]].tolist()
        == result.table["feature"][:2].tolist()
    )
    assert (result.signals.groupby("signal")["weight"].sum() > 0.95).all()
    assert result.table["effect_low"][:2].notna().all()
    assert "There are 2 independent signals." in repr(result)


def plain_screen(matrix, sheet, picks):
    matrix = matrix.dropna(subset=picks)
    given, sheet = matrix[picks], sheet.loc[matrix.index]
    low, high = given.quantile(0.1), given.quantile(0.9)
    given = given.clip(low - (high - low) / 4, high + (high - low) / 4, axis=1).assign(age=sheet["age"])
    return cpcscreen.screen(matrix.drop(columns=picks), sheet["size"], given, method="composite").table.set_index(
        "feature"
    )


def test_it_equals_a_plain_search(caused, monkeypatch):
    """The plain one can give a pick no spline beyond its clipped values."""
    monkeypatch.setattr("cpcscreen.engine.methods.pick_screens.can_curve", lambda values: False)
    matrix, sheet = caused[0].mask(np.random.default_rng(2).random(caused[0].shape) < 0.002), caused[1]
    picks = []
    while (table := plain_screen(matrix, sheet, picks))["p_value"].iloc[0] <= 0.05 * (len(picks) + 1) / 150:
        picks.append(table.index[0])
    result = cpcscreen.screen(matrix, "size", "age", samples=sheet, **JOINT)
    ours, numbers = result.table.set_index("feature"), ["rho", "z", "effect", "effect_low", "n"]
    assert ours["step"].dropna().sort_values().index.tolist() == picks
    assert_frame_equal(ours.loc[table.index, numbers], table[numbers], atol=1e-6)
    for pick in picks:
        last = plain_screen(matrix, sheet, [other for other in picks if other != pick])
        np.testing.assert_allclose(ours.loc[pick, numbers].astype(float), last.loc[pick, numbers].astype(float), 1e-6)
        weights = np.exp(stats.norm.isf(last["p_value"] / 2) ** 2 / 2)
        signal = ours["weight"][(ours["signal"] == ours["signal"][pick]).fillna(False)]
        np.testing.assert_allclose(signal, (weights / weights.sum())[last.index.get_indexer(signal.index)], 1e-3)


def test_a_pick_that_only_summed_up_two_causes_is_dropped(caused):
    matrix, sheet = caused
    noise = np.random.default_rng(3).normal(size=len(sheet))
    matrix = matrix.drop(columns="g2").assign(both=1.2 * matrix["g0"] - 0.9 * matrix["g1"] + 0.6 * noise)
    assert cpcscreen.screen(matrix, "size", "age", samples=sheet, method="composite", top=1).selected == ["both"]
    table = cpcscreen.screen(matrix, "size", "age", samples=sheet, **JOINT).table
    assert set(table["feature"][table["step"].notna()]) == {"g0", "g1"}


@pytest.mark.parametrize("shape", [lambda x: x, np.exp], ids=["straight", "curved"])
def test_one_strong_cause_among_its_near_copies_is_one_signal(shape):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(2000, 12))
    values[:, 1:] = values[:, :1] + 0.25 * values[:, 1:]
    assert benchmark.signals(shape(values), 3 * values[:, 0] + rng.normal(size=2000)) == [[0]]


def test_gaps_in_a_cause_do_not_make_its_neighbour_a_second_signal():
    rng = np.random.default_rng(0)
    values = rng.normal(size=(600, 12))
    values[:, 1:] += values[:, :1]
    response = 3 * values[:, 0] + rng.normal(size=600)
    values[:120, 0] = np.nan
    result = cpcscreen.screen(values, response, **JOINT)
    assert members(result) == [{"0"}]
    assert any("20% of the samples have a gap in a pick" in text for text in result.warnings)


def test_the_shortlist_blocks_and_workers_change_nothing(caused, on_cluster, monkeypatch, tmp_path):
    matrix, sheet = caused
    job = {"response": ["size", "status"], "covariates": "age", **JOINT}
    usual = cpcscreen.screen(matrix, samples=sheet, **job)
    monkeypatch.setattr(signal_search, "SHORTLIST", 3)
    matrix.T.rename_axis("gene").to_csv(tmp_path / "matrix.tsv", sep="\t")
    sheet.to_csv(tmp_path / "sheet.tsv", sep="\t")
    cpcscreen.import_dataset(tmp_path / "matrix.tsv", tmp_path / "data.zarr", samples=tmp_path / "sheet.tsv")
    other = on_cluster(cpcscreen.screen, tmp_path / "data.zarr", block_size=60, **job)
    assert_frame_equal(other.table, usual.table, atol=1e-4)
    assert usual.signals["response"].unique().tolist() == ["size", "status"]


def test_noise_has_no_signal(caused):
    result = cpcscreen.screen(caused[0], np.random.default_rng(4).normal(size=240), **JOINT)
    assert (result.selected, len(result.signals)) == ([], 0)
    assert "There is no signal" in repr(result)


def test_a_pick_that_separates_the_groups_ends_the_search(caused):
    result = cpcscreen.screen(caused[0], (caused[0]["g50"] > 0) * 1, **JOINT)
    assert members(result) == [{"g50"}]
    assert any("leave nothing of the response" in text for text in result.warnings)


def test_signals_are_saved_and_reported(caused, tmp_path):
    matrix, sheet = caused
    result = cpcscreen.screen(matrix, "years", "age", event="died", samples=sheet, **JOINT)
    for suffix in ("zarr", "xlsx", "html", "tsv"):
        result.save(tmp_path / f"result.{suffix}")
    assert_frame_equal(cpcscreen.open_result(tmp_path / "result.zarr").signals, result.signals)
    assert list(openpyxl.load_workbook(tmp_path / "result.xlsx")["signals"].values)[1][:2] == (1, result.selected[0])
    assert "one of 2 genes" in (tmp_path / "result.html").read_text()
    assert set(pd.read_table(tmp_path / "result.tsv").dropna(subset="signal")["feature"]) == {"g0", "g1", "g2"}
    assert result.to_xarray()["signal"].count() == 3
    assert result.select(min_effect=result.table["effect"][:2].abs().mean()).selected == ["g0"]
    for rule in ({"fdr": 0.2}, {"top": 5}):
        with pytest.raises(InputError, match=r"screen again|do not apply"):
            result.select(**rule)
    with pytest.raises(InputError, match="Only composite-joint finds signals"):
        _ = cpcscreen.screen(matrix, "size", samples=sheet).signals


def test_a_signature_has_its_coefficients_and_an_honest_score(caused):
    from sklearn.linear_model import LogisticRegression

    matrix, sheet = caused[0].drop(columns="g2").iloc[:, :60], caused[1]
    found = cpcscreen.prediction_error(matrix, "status", samples=sheet, covariates="age", splits=3, **JOINT)
    assert found.signature[["feature", "share_of_splits"]].to_numpy().tolist() == [["g0", 1], ["g1", 1]]
    columns = stats.zscore(matrix[["g0", "g1"]].rank().assign(age=sheet["age"]))
    theirs = LogisticRegression(tol=1e-9).fit(columns, sheet["status"]).coef_[0, :2]
    np.testing.assert_allclose(found.signature["coefficient"], theirs, 1e-3)
    assert found.score > 0.9 > found.covariates_score
    by_stage = cpcscreen.prediction_error(matrix, "stage", samples=sheet, splits=2, **JOINT).signature
    by_stage = by_stage.set_index(["feature", "group"])["coefficient"]
    assert by_stage["g0", "late"] > by_stage["g0", "middle"] > 0 > by_stage["g1", "late"]
    noise = cpcscreen.prediction_error(matrix, np.random.default_rng(4).normal(size=240), splits=3, **JOINT)
    assert (len(noise.signature), "add nothing" in noise.verdict) == (0, True)
    selector = cpcscreen.Selector("composite-joint").fit(matrix, sheet["size"] - sheet["age"])
    assert selector.get_feature_names_out().tolist() == selector.signals_["feature"].tolist() == ["g0", "g1"]
