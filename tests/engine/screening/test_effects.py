"""Intervals of the effect, selecting by it, ties in p, unequal spread, and q-values over several responses."""

import numpy as np
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import cpcscreen
from cpcscreen.engine.screening import ranking


@pytest.mark.parametrize("method", ["composite", "moderated"])
@pytest.mark.parametrize("design", ["groups", "number", "pairs"])
def test_intervals_cover_under_heavy_tails(design, method):
    rng, order = np.random.default_rng(0), np.arange(60)
    response = stats.zscore(rng.normal(size=60), ddof=1) if design == "number" else order % 2
    noise = rng.standard_t(3, (60, 3000)) + (design == "pairs") * rng.normal(size=(30, 3000))[order // 2]
    subject = order // 2 if design == "pairs" else None
    table = cpcscreen.screen(noise + response[:, None], response, subject=subject, method=method).table
    assert 0.92 < ((table["effect_low"] <= 1) & (table["effect_high"] >= 1)).mean() < 0.98


@pytest.mark.parametrize("method", ["composite", "moderated"])
def test_the_interval_among_several_groups_allows_for_picking_the_pair(method):
    values, groups = np.random.default_rng(0).normal(size=(100, 2000)), np.array(list("abcde") * 20)
    assert 0.02 < (cpcscreen.screen(values, groups, method=method).table["effect_low"] > 0).mean() < 0.06


def test_a_warning_counts_the_features_whose_rho_and_effect_disagree():
    rng, is_case = np.random.default_rng(0), np.arange(400) < 200
    counts = rng.poisson(100, (400, 30))
    counts[:, 0] = np.where(is_case, rng.poisson(40, 400), rng.poisson(np.where(np.arange(400) % 5 < 3, 5, 900)))
    result = cpcscreen.screen(counts, is_case * 1, method="auto", transform="counts", top=1)
    assert result.table["rho"][0] > 0 > result.table["effect_high"][0]
    assert any("opposite ways in 1 selected feature" in warning for warning in result.warnings)


def test_selected_features_get_a_full_cox_fit_under_any_rule(trial):
    matrix, sheet = trial
    result = cpcscreen.screen(matrix, "years", samples=sheet, event="died", top=1)
    assert result.table["effect_low"].notna().tolist() == result.table["selected"].tolist()
    for row in result.select(top=3).table[:3].itertuples():
        deciles = np.arange(1, 10)[:, None] / 10
        is_above = stats.rankdata(matrix[row.feature]) > 90 * deciles + 1e-9
        scores = (is_above / np.sqrt(deciles * (1 - deciles))).sum(axis=0)
        fit = PHReg(sheet["years"].to_numpy(), stats.zscore(scores, ddof=1), sheet["died"].to_numpy()).fit()
        np.testing.assert_allclose(
            [row.effect, row.effect_low, row.effect_high], [*fit.params, *fit.conf_int()[0]], 1e-5
        )


def test_min_effect_narrows_any_rule_and_is_kept(trial, tmp_path):
    result = cpcscreen.screen(trial[0], "status", samples=trial[1], method="auto", top=20, min_effect=0.3)
    table = result.table
    assert table["selected"].tolist() == ((table.index < 20) & (table["effect"].abs() >= 0.3)).tolist()
    assert 1 < len(result.selected) < 20
    result.save(tmp_path / "result.zarr")
    opened = cpcscreen.open_result(tmp_path / "result.zarr")
    assert opened.threshold == result.threshold
    assert opened.select(top=20).selected == result.selected
    assert len(opened.select(min_effect=0).selected) == 20
    with pytest.raises(cpcscreen.InputError, match="gives no effect"):
        cpcscreen.screen(trial[0], "size", samples=trial[1], min_effect=1)


def test_features_that_tie_in_p_go_by_their_effect():
    values = np.arange(8.0)[:, None] * [1, -9, 4]
    table = cpcscreen.screen(values, np.arange(8) // 4, method="composite").table
    assert np.ptp(table["p_value"]) < 1e-12
    assert table["feature"].tolist() == ["1", "2", "0"]


def test_a_small_group_with_more_spread_is_no_difference():
    is_few = np.arange(100) < 20
    values = np.random.default_rng(0).normal(size=(100, 40_000)) * (1 + is_few[:, None])
    assert (cpcscreen.screen(values, is_few * 1, method="auto").table["p_value"] <= 0.001).mean() < 0.003


@pytest.mark.parametrize("most_exact", [10**6, 40])
@pytest.mark.parametrize("correction", ["bh", "by"])
def test_q_values_over_all_responses(trial, monkeypatch, correction, most_exact):
    monkeypatch.setattr(ranking, "_MOST_EXACT_TESTS", most_exact)
    result = cpcscreen.screen(trial[0], ["size", "age", "g2"], samples=trial[1], correction=correction)
    table = result.table
    tested = table.dropna(subset="p_value")
    expected = stats.false_discovery_control(tested["p_value"], method=correction)
    np.testing.assert_allclose(tested["q_value_all"], expected, rtol=4e-5 if most_exact == 40 else 1e-12)
    assert table["q_value_all"].isna().tolist() == table["p_value"].isna().tolist()
    assert "its own error rate" in result.description
