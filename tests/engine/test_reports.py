"""Outliers, prediction error, overlap and the simulations."""

import numpy as np
import pandas as pd
import pytest
import xarray
from pandas.testing import assert_frame_equal
from scipy import stats

import cpcscreen
from benchmarks.common import example
from cpcscreen import InputError
from tests import reference


def test_outliers_follow_the_rule(on_cluster):
    rng = np.random.default_rng(0)
    values = rng.standard_t(3, (60, 50))
    values[:5, 1], values[0, 2], values[:40, 3], values[:, 4] = np.nan, np.inf, 0, np.nan
    report = on_cluster(cpcscreen.outliers, values, block_size=7)
    kept = np.delete(values, [3, 4], axis=1)
    scores = 0.6745 * (kept - np.nanmedian(kept, axis=0)) / stats.median_abs_deviation(kept, nan_policy="omit")
    features, samples = (
        report.features.set_index("feature")["outliers"],
        report.samples.set_index("sample")["outliers"],
    )
    np.testing.assert_array_equal(features[[str(j) for j in range(50)]].dropna(), (abs(scores) > 3.5).sum(axis=0))
    np.testing.assert_array_equal(samples[[str(i) for i in range(60)]], (abs(scores) > 3.5).sum(axis=1))
    assert (report.n_assessable, report.share_affected) == (48, (abs(scores) > 3.5).any(axis=0).mean())
    assert features.dropna().is_monotonic_decreasing


def test_prediction_error_matches_a_plain_loop(study):
    matrix, sheet = study
    found, rng = (
        cpcscreen.prediction_error(matrix, sheet["y"], top=3, splits=4, seed=5),
        np.random.default_rng(5),
    )
    for split in found.splits.itertuples():
        train = rng.permutation(80) >= 16
        design = reference.with_intercept(
            matrix[cpcscreen.screen(matrix[train], sheet["y"][train], top=3).selected].T, 80
        )
        y = sheet["y"].to_numpy()
        for error, target in (
            (split.linear, y[train]),
            (split.median, y[train] - reference.quantile_residuals(design[train], y[train], 0.5)),
        ):
            guess = design[~train] @ np.linalg.lstsq(design[train], target)[0]
            assert error == pytest.approx(np.mean((y[~train] - guess) ** 2), rel=1e-3)
    assert found.linear == found.splits["linear"].mean() < found.baseline


def test_only_the_optimistic_protocol_finds_signal_in_noise():
    rng = np.random.default_rng(0)
    values, y = rng.normal(size=(60, 3000)), rng.normal(size=60)
    values[::9, ::2] = np.nan
    nested, optimistic = (
        cpcscreen.prediction_error(values, y, method="sis", splits=10, optimistic=flag) for flag in (False, True)
    )
    assert optimistic.linear < optimistic.baseline == nested.baseline < nested.linear
    assert optimistic.protocol == "optimistic"
    assert "optimistic" in optimistic.warnings[0]
    with pytest.raises(InputError, match="50 features cannot be fitted to 48 training samples"):
        cpcscreen.prediction_error(values, y, top=50)


def test_overlap(study):
    results = [
        cpcscreen.screen(study[0], study[1]["y"], method=name, top=k) for name, k in (("cc", 5), ("sis", 9), ("cc", 2))
    ]
    table = cpcscreen.overlap(results)
    assert table.index.tolist() == ["cc#1", "sis", "cc#2"]
    assert table.to_numpy().tolist() == [[len(set(a.selected) & set(b.selected)) for b in results] for a in results]
    assert np.diag(table).tolist() == [5, 9, 2]


def test_simulated_files_and_stores_hold_the_same(tmp_path):
    options = {"n": 3000, "p": 400, "shuffle": True, "seed": 1}
    names = cpcscreen.simulate(5, tmp_path / "five.zarr", **options)
    assert cpcscreen.simulate(5, tmp_path / "five", **options) == names
    stored = cpcscreen.screen(tmp_path / "five.zarr", "Y", names["covariates"], top=4)
    read = cpcscreen.screen(
        tmp_path / "five/matrix.tsv", "Y", names["covariates"], samples=tmp_path / "five/samples.tsv", top=4
    )
    assert_frame_equal(read.table, stored.table, check_exact=True)
    assert set(stored.selected) == set(names["active"]) == set(stored.table.query("active == 'yes'")["feature"])
    assert xarray.open_zarr(tmp_path / "five.zarr").sizes == {"feature": 400, "sample": 3000}


def test_simulations_have_the_papers_structure():
    x, y, _, _ = example(example=4, model="d1", rho=0.5, n=50_000, p=6)
    expected = np.full((6, 6), 0.5) + 0.5 * np.eye(6)
    expected[3, :] = expected[:, 3] = np.where(np.arange(6) == 3, 1, np.sqrt(0.5))
    np.testing.assert_allclose(np.corrcoef(x), expected, atol=0.02)
    assert abs(np.corrcoef(x[3], y)[0, 1]) < 0.02
    chain = pd.DataFrame(example(example=3, rho=0.8, n=50_000, p=25)[0].T).corr("spearman").to_numpy()
    assert np.ptp(np.diag(chain, 1)) < 0.03  # across the strips too
    assert np.diag(chain, 1).min() > np.diag(chain, 2).max() + 0.05
    x, y, z, _ = example(example=2, c0=1, n=50_000, p=2)
    np.testing.assert_allclose(np.linalg.lstsq(np.vstack([x, z]).T, y)[0], [2, 3, 3, 4, 3, 4], atol=0.2)
