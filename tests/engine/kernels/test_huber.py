"""Huber's regression against a general minimiser of its loss."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import cpcscreen
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.huber import Regression
from cpcscreen.engine.kernels.huber_targets import Targets
from cpcscreen.engine.kernels.least_squares import Terms


def reach_of(residuals):
    sizes = np.sort(np.abs(residuals))
    return max(3 * sizes[(len(sizes) - 1) // 2], sizes[int(0.9 * (len(sizes) - 1))])


def slopes_of(values, covariates, group):
    regression = Regression(Terms(Adjustment(covariates).design, group[None]))
    return regression.estimates(Targets(values, np.sort(values))).slopes[:, 0]


def plain_slope(x, design):
    def fit(reach):
        options = {"loss": "huber", "f_scale": reach, "xtol": 1e-13, "ftol": 1e-15, "gtol": 1e-13}
        return optimize.least_squares(
            lambda b: design @ b - x, np.zeros(design.shape[1]), lambda b: design, **options
        ).x

    x = x - np.median(x)
    return fit(reach_of((x - design @ fit(reach_of(x[x != 0])))[x != 0]))[-1]


@pytest.mark.parametrize("n_covariates", [0, 2, 10])
def test_dense_and_sparse_features_get_the_same_estimator(n_covariates):
    rng, n = np.random.default_rng(n_covariates), 403
    covariates, group = rng.normal(size=(n_covariates, n)), (np.arange(n) < 20) * 1.0
    noise, is_on = rng.standard_t(2, n), rng.random(n) < 0.2
    # The last is so high in its group that a zero there is an outlier, which the sparse fit must notice.
    sparse = [
        is_on * np.abs(noise),
        is_on * (np.abs(noise) + 50 * group),
        is_on * np.abs(noise) + 50 * group * (np.arange(n) > 3),
    ]
    values = np.array([noise + group, noise.round(), *sparse])
    found = slopes_of(values, covariates, group)
    design = np.column_stack([np.ones(n), *covariates, group])
    # The reach comes from a first fit that stops at a thousandth of the unit.
    np.testing.assert_allclose(found, [plain_slope(x, design) for x in values], rtol=2e-3, atol=2e-3)


def test_a_fit_that_does_not_converge_gives_no_number():
    """Each turn takes the fit only a little nearer to a group that is so far out, and so evenly split."""
    rng, group = np.random.default_rng(0), (np.arange(2000) < 151) * 1.0
    values = rng.normal(size=(2, 2000))
    values[:, :76] += [[30], [1e16]]
    found = slopes_of(values, np.empty((0, 2000)), group)
    assert np.isfinite(found).tolist() == [True, False]


@pytest.mark.parametrize("seed", range(5))
def test_a_flat_minimum_gives_where_reweighting_ends_in_any_order(seed):
    """A group of two has the same loss anywhere between them. Weights of 1 / distance lead to their harmonic mean."""
    rng = np.random.default_rng(seed)
    order, others = rng.permutation(40), rng.normal(size=19)
    values = np.array([[100.0, 300.0, *others, *-others]])
    slopes = [slopes_of(values[:, one], np.empty((0, 40)), (one < 2) * 1.0) for one in (np.arange(40), order)]
    assert slopes[1] == pytest.approx(slopes[0], rel=1e-9)
    assert slopes[0] == pytest.approx(stats.hmean([100, 300]), rel=0.01)


def test_of_groups_that_all_tie_the_first_is_the_highest():
    order = np.arange(12)
    values = np.column_stack([order % 2, order // 3, order // 6]) * 1.0
    table = cpcscreen.screen(values, pd.Series(list("ABC") * 4), method="composite").table
    assert table["highest"].tolist() == ["A"] * 3
