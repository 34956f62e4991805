"""Outliers, prediction error, overlap and the simulations."""

import numpy as np
from scipy import stats

import cpcscreen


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
