"""missing=quick, against the exact refit, a plain version and the null."""

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from cpcscreen._arguments import prepare
from cpcscreen.engine.planning.options import Options
from cpcscreen.engine.screening.screen import check_screen
from tests import reference
from tests.questions import by_feature

N = 300
QUESTIONS = [{"response": "size"}, {"response": "ill"}, {"response": "stage"}, {"response": "years", "event": "died"}]


@pytest.fixture
def sheet():
    rng = np.random.default_rng(0)
    age = rng.normal(size=N)
    size = age + rng.normal(size=N)
    columns = {"age": age, "size": size, "ill": (size > 0.5) * 1, "years": rng.exponential(np.exp(size))}
    stage = np.array(list("abc"))[np.digitize(size, [-1, 1])]
    return pd.DataFrame(columns | {"stage": stage, "died": (rng.random(N) < 0.8) * 1, "rare": (np.arange(N) < 6) * 1})


def features(sheet, count, effect, seed=1):
    rng = np.random.default_rng(seed)
    values = 3 * sheet[["age"]].to_numpy() + effect * sheet[["size"]].to_numpy() + rng.standard_t(3, (N, count))
    values[:, ::4] = np.maximum(values[:, ::4].round() - 3, 0)
    return pd.DataFrame(np.where(rng.random(values.shape) < 0.008, np.nan, values)).add_prefix("g")


def both(matrix, sheet, covariates=("age",), **question):
    options = {"covariates": list(covariates), "samples": sheet, "method": "composite", **question}
    tables = (by_feature(cpcscreen.screen(matrix, missing=rule, **options)) for rule in ("quick", "pairwise"))
    return [table.loc[matrix.columns] for table in tables]


@pytest.mark.parametrize("covariates", [[], ["age"]])
@pytest.mark.parametrize("question", QUESTIONS)
def test_is_close_to_the_refit_and_equal_without_gaps(sheet, question, covariates):
    matrix = features(sheet, 40, 0.3)
    quick, exact = both(matrix, sheet, covariates, **question)
    assert quick[["n", "status"]].equals(exact[["n", "status"]])
    is_whole = matrix.notna().all()
    assert 0 < is_whole.sum() < 10
    assert quick["z"][is_whole].equals(exact["z"][is_whole])
    assert not quick["z"].equals(exact["z"])
    np.testing.assert_allclose(quick["z"], exact["z"], rtol=0.03, atol=0.1)
    np.testing.assert_allclose(quick["mean"], exact["mean"], rtol=1e-9)
    if question["response"] in ("ill", "stage"):
        np.testing.assert_allclose(quick["effect"], exact["effect"], atol=1e-5)
        np.testing.assert_allclose(*(one["effect_high"] - one["effect"] for one in (quick, exact)), rtol=0.03)


def test_matches_a_plain_version(sheet):
    matrix = features(sheet, 2, 0.3).fillna(1.0)
    matrix.iloc[[4, 90, 200], 1] = np.nan
    design, known, b = np.column_stack([np.ones(N), sheet["age"]]), matrix["g1"].notna(), np.zeros(N)
    b[known] = reference.summed_scores(design[known], matrix["g1"][known].to_numpy(), reference.DECILES)
    rho = reference.multiple_correlation(reference.group_residuals(design, sheet["ill"]), b)
    assert both(matrix, sheet, response="ill")[0]["rho"]["g1"] == pytest.approx(rho, abs=1e-6)


def test_many_gaps_or_gaps_in_a_small_group_or_batch_get_the_refit(sheet):
    matrix = features(sheet, 3, 0.3).fillna(1.0)
    matrix.iloc[10:17, 0], matrix.iloc[:4, 1], matrix.iloc[:6, 2] = np.nan, np.nan, np.nan
    for options in ({"response": "rare"}, {"response": "size", "covariates": ["age", "rare"]}):
        pd.testing.assert_frame_equal(*both(matrix, sheet, **options))


def test_gaps_that_follow_the_response_make_no_false_positives(sheet, tmp_path):
    matrix = features(sheet, 8000, 0.0).fillna(0.0)
    matrix = matrix.mask(np.random.default_rng(2).random(matrix.shape) < 0.03 * sheet[["ill"]].to_numpy())
    found = cpcscreen.screen(matrix, "ill", "age", samples=sheet, method="composite", missing="quick")
    assert 0.035 < (found.table["p_value"] < 0.05).mean() < 0.06
    found.save(tmp_path / "report.html")
    assert "score 0 at its gaps" in (tmp_path / "report.html").read_text()


def test_only_many_patterns_of_few_gaps_bring_the_advice(sheet):
    scattered = features(sheet, 8000, 0.0)
    one_sample = scattered.fillna(0.0).mask(np.arange(N)[:, None] + np.zeros(8000) == 5)
    for matrix, is_advised in ((scattered, True), (scattered.iloc[:, :500], False), (one_sample, False)):
        plan = check_screen(*prepare(Options, matrix, "ill", "age", {"samples": sheet, "method": "composite"}))
        assert any("Use missing=quick" in warning for warning in plan.warnings) == is_advised


def test_a_gap_in_a_small_group_that_the_covariates_predict_gets_the_refit(sheet):
    oldest = sheet["age"].nlargest(8).index
    sheet.loc[oldest[::2], "stage"] = "d"
    matrix = features(sheet, 2, 0.3).fillna(1.0)
    matrix.loc[oldest[0]] = np.nan
    pd.testing.assert_frame_equal(*both(matrix, sheet, response="stage"))
