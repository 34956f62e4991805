"""Ranks, q-values and the four rules."""

import numpy as np
import pytest
from pandas.testing import assert_frame_equal
from scipy import stats
from statsmodels.stats.multitest import multipletests

import cpcscreen


@pytest.fixture(scope="module")
def result(demo_store):
    return cpcscreen.screen(demo_store, "38833_at")


def test_equal_statistics_share_a_rank_and_keep_the_matrix_order(result, demo_store):
    import xarray

    table = result.table.dropna(subset="rank")
    np.testing.assert_array_equal(table["rank"], stats.rankdata(-table["z"].abs().round(8), "min"))
    position = {name: i for i, name in enumerate(xarray.open_zarr(demo_store)["feature"].values)}
    assert table["rank"].nunique() < 50
    assert table["feature"].map(position).groupby(table["rank"]).is_monotonic_increasing.all()


@pytest.mark.parametrize("correction", ["bh", "by"])
def test_fdr_matches_statsmodels(result, correction):
    chosen = result.select(fdr=0.05, correction=correction)
    table = chosen.table.dropna(subset="rank")
    rejected, adjusted, *_ = multipletests(table["p_value"], 0.05, f"fdr_{correction}")
    np.testing.assert_allclose(table["q_value"], adjusted, rtol=1e-12)
    np.testing.assert_array_equal(table["selected"], rejected)
    np.testing.assert_array_equal(table["p_value"] <= chosen.threshold.cutoff, rejected)
    weakest = table[rejected]
    assert chosen.threshold.weakest_p_value == weakest["p_value"].max()
    assert (chosen.threshold.weakest_z, chosen.threshold.weakest_rho) == (
        weakest["z"].abs().min(),
        weakest["rho"].abs().min(),
    )


def test_the_other_rules(result):
    table = result.table
    assert len(result.selected) == int(128 / np.log(128)) == result.threshold.cutoff
    assert result.select(min_rho=0.5).selected == table["feature"][table["rho"].abs().round(9) >= 0.5].tolist()
    assert result.select(false_positives=2).selected == table["feature"][table["p_value"] <= 2 / 1599].tolist()
    assert result.select(top=10**6).threshold.n_selected == 1599
    assert result.select(min_rho=1).threshold.weakest_z is None


def test_a_cut_inside_a_tie_is_reported(result):
    assert result.table["rank"][:6].tolist() == [1, 1, 3, 3, 3, 6]
    assert [result.select(top=k).threshold.n_tied for k in (1, 2, 4, 5)] == [2, 0, 3, 0]
    assert "tie of 3" in str(result.select(top=4).threshold)


def test_another_rule_gives_what_a_new_screen_would(result, demo_store, tmp_path):
    fresh = cpcscreen.screen(demo_store, "38833_at", fdr=0.001, correction="by")
    assert fresh.table["se"].notna().equals(fresh.table["selected"])
    changed = result.select(fdr=0.001).select(correction="by")
    assert_frame_equal(changed.table, fresh.table, check_exact=True)
    changed.save(tmp_path / "saved.zarr")
    opened = cpcscreen.open_result(tmp_path / "saved.zarr")
    assert_frame_equal(opened.table, fresh.table, check_exact=True)
    assert (opened.threshold, opened.options) == (fresh.threshold, fresh.options)
    assert opened.select(top=3).selected == fresh.selected[:3]
