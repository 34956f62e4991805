"""The composite method's small p-values against counting, and a quick version of its calibration."""

import math
from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpcscreen
from benchmarks import composite_calibration, composite_designs
from benchmarks.null_designs import ALPHAS
from cpcscreen.engine.kernels.tails.observed_table import ObservedTable
from cpcscreen.engine.kernels.tails.shuffling import shuffled_log_p
from cpcscreen.engine.kernels.tails.sign_flips import flipped_log_p
from cpcscreen.engine.kernels.tails.sphere import sphere_log_p, widened_log_p
from tests import reference
from tests.questions import ask


@pytest.mark.parametrize("values", [np.arange(14.0), np.maximum(np.arange(14.0), 9)])
@pytest.mark.parametrize("cases", [(9, 10, 11, 12, 13), (6, 10, 11, 12, 13), (11, 12, 13)])
def test_two_small_groups_get_the_share_of_all_their_orders(values, cases):
    b = reference.summed_scores(np.ones((14, 1)), values, reference.DECILES)
    sums = np.abs([b[list(chosen)].sum() for chosen in combinations(range(14), len(cases))])
    found = cpcscreen.screen(values[:, None], np.isin(np.arange(14), cases) * 1.0, method="composite")
    assert found.table["p_value"][0] == pytest.approx(np.mean(sums >= abs(b[list(cases)].sum()) - 1e-9))


@pytest.mark.parametrize("shapes", [("uniform", "uniform"), ("exponential", "uniform"), ("exponential", "exponential")])
def test_the_double_saddlepoint_follows_random_orders(shapes):
    rng = np.random.default_rng(0)
    a, b = (stats.zscore(getattr(rng, shape)(size=40)) / math.sqrt(40) for shape in shapes)
    drawn = np.abs(rng.permuted(np.tile(a, (400_000, 1)), axis=1) @ b)
    shares = np.array([0.03, 0.003, 0.0005])
    found = shuffled_log_p(a[None], b[None], np.zeros(3, int), np.quantile(drawn, 1 - shares), 39, True)
    np.testing.assert_allclose(np.exp(found), shares, rtol=0.2)


def test_sign_flips_follow_all_the_signs():
    terms = np.random.default_rng(0).normal(1, 1, (6, 15))
    terms /= np.linalg.norm(terms, axis=1, keepdims=True)
    sums = np.array(list(product([-1, 1], repeat=15))) @ terms.T
    shares = (sums >= terms.sum(axis=1) - 1e-12).mean(axis=0)
    np.testing.assert_allclose(flipped_log_p(terms), np.log(shares), atol=0.4)
    assert flipped_log_p(np.abs(terms)) == pytest.approx(-15 * math.log(2))


def test_the_sphere_is_the_f_test_and_stays_finite():
    squared = np.array([0.05, 0.2, 0.5])
    expected = stats.f.logsf(squared / 3 / ((1 - squared) / 77), 3, 77)
    np.testing.assert_allclose(sphere_log_p(squared, 3, 80), expected)
    np.testing.assert_allclose(widened_log_p(sphere_log_p(squared, 1, 80) - math.log(2), 3, 80), expected, rtol=1e-3)
    assert -1e6 < sphere_log_p(np.array([0.9]), 3, 50_000)[0] < -1e4


@pytest.mark.parametrize("n_pairs", [3, 8])
def test_pairs_never_go_under_the_chance_of_all_their_signs(n_pairs):
    patient, side = np.divmod(np.arange(2 * n_pairs), 2)
    values = np.random.default_rng(0).normal(size=(2 * n_pairs, 5)) + 100 * side[:, None]
    np.testing.assert_allclose(cpcscreen.screen(values, side, subject=patient).table["p_value"], 2.0 ** (1 - n_pairs))


def test_the_chance_of_a_table_is_hypergeometric():
    rng = np.random.default_rng(0)
    values, outcome = rng.integers(0, 3, (4, 30)) * 1.0, rng.integers(0, 2, (2, 30)) * 1.0
    tables = [stats.contingency.crosstab(row, [2, 1] @ outcome).count for row in values]
    expected = [stats.random_table(table.sum(axis=1), table.sum(axis=0)).logpmf(table) for table in tables]
    for medians in (np.median(values, axis=1), values.max(axis=1)):
        found = ObservedTable(outcome).log_chances(values, medians, np.arange(len(values)))
        np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_one_sample_is_never_more_than_one_in_n(trial, covariates):
    table = ask((pd.DataFrame(np.eye(90), trial[0].index), trial[1]), "time", covariates=covariates).table
    assert (table["status"] == "ok").all()
    assert table["p_value"].min() >= 1 / 90 - 1e-12


def test_a_covariate_does_not_take_six_against_six_under_the_chance_of_their_order():
    groups, age = np.arange(12) % 2, np.random.default_rng(0).normal(size=12)
    found = cpcscreen.screen(groups[:, None], groups, age, method="composite").table["p_value"][0]
    assert found == pytest.approx(2 / math.comb(12, 6))


def test_one_subject_with_most_of_the_samples_is_still_one_subject():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(41), [200] + [2] * 40)
    y = np.append(3, rng.normal(size=40))[subject] + 0.3 * rng.normal(size=280)
    result = cpcscreen.screen(rng.normal(size=(41, 2000))[subject] + rng.normal(size=(280, 2000)), y, subject=subject)
    assert (result.table["p_value"] <= 0.001).sum() <= 4


@pytest.mark.parametrize("name", [name for name in composite_designs.DESIGNS if "nearly all zeros" in name])
def test_features_that_few_samples_have_are_not_found_too_often(name):
    n = composite_designs.middle_size(name)
    rates = composite_designs.rejection_rates(name, n, ALPHAS, studies=4, n_responses=10, n_features=1500)
    assert (rates <= composite_calibration.HIGHEST).all()


@pytest.mark.parametrize(
    "name",
    [
        "A number: the spread follows the dose",
        "A number: U-shaped in age",
        "A number: off in one site",
        "Two groups: the dose predicts them and multiplies counts",
        "Two groups: 5% cases, mostly zeros",
        "Four groups: one of 5%, mostly zeros",
        "A time: Cauchy features",
        "20 pairs",
        "12 donors with 50 cells",
    ],
)
def test_false_positive_rates(name):
    n = composite_designs.middle_size(name)
    rates = composite_designs.rejection_rates(name, n, ALPHAS, studies=4, n_responses=25, n_features=1500)
    assert (rates >= composite_calibration.LOWEST).all()
    assert (rates <= composite_calibration.HIGHEST).all()


def test_it_has_far_more_power_than_pearson_on_skewed_noise():
    pearson, composite = composite_calibration.powers("Log-normal", ("sis", "composite"), studies=5)
    assert composite > max(2 * pearson, 0.5)
