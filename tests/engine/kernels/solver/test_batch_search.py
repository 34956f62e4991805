"""The search in single precision against that for a single fit, which is tested against HiGHS."""

import numpy as np
import pytest

from cpcscreen.engine.kernels import codes
from cpcscreen.engine.kernels.correlation import correlate
from cpcscreen.engine.kernels.deciles import Adjustment
from cpcscreen.engine.kernels.gap_patterns import design_on
from cpcscreen.engine.kernels.model import Model, OwnCovariates
from cpcscreen.engine.kernels.numerics.jit import kernel
from cpcscreen.engine.kernels.solver.batch_fits import search_ahead
from cpcscreen.engine.kernels.solver.batch_search import BatchSearch, hand_over, search_all, take_design
from cpcscreen.engine.kernels.solver.quantile import basis_is_clearly_optimal
from tests.engine.kernels.solver.test_quantile import KINDS, cases, solve

SIZES = [(13, 2), (64, 8), (128, 8), (129, 9), (256, 20), (257, 20), (400, 17), (3000, 5)]


@pytest.mark.parametrize("kind", KINDS)
def test_the_search_over_levels_gives_the_scores_of_nine_single_fits(kind):
    for _, covariates, x in cases(kind, 0.5, 40):
        (found,), (status,) = Adjustment(covariates).decile_scores(x[None], np.sort(x[None]))
        fits = [solve(covariates, x, level) for level in codes.DECILES]
        assert status == next((one[0] for one in fits if one[0] != codes.OK), codes.OK)
        expected = sum(one[1] / np.sqrt(level * (1 - level)) for one, level in zip(fits, codes.DECILES, strict=True))
        assert status != codes.OK or np.allclose(found, expected, atol=1e-7, rtol=0)


@pytest.mark.parametrize(("n", "q"), [*SIZES, (3000, 1)])
def test_the_search_over_levels_at_the_edges_of_its_sizes_and_of_single_precision(n, q):
    rng = np.random.default_rng([n, q])
    covariates, noise = rng.lognormal(size=(q - 1, n)), rng.normal(size=n)
    trend, rare = covariates.sum(axis=0), np.arange(n) < 1 + n // 50
    values = [noise, 1e-200 * noise, 1e6 + noise, 1e6 * trend + noise, noise.round(), np.maximum(noise, 0)]
    values += [np.where(rare, 1e12, noise), np.exp(8 * noise), 1 + 1e-7 * noise + (noise > 0)]
    adjustment, values = Adjustment(covariates), np.array(values)
    for x, found, status in zip(values, *adjustment.decile_scores(values, np.sort(values)), strict=True):
        expected, expected_status = adjustment.response_scores(x)
        assert status == expected_status == codes.OK
        np.testing.assert_allclose(found, expected, atol=1e-7)


@kernel
def count_proved(values, levels, design, work, search):
    take_design(search, design)
    for k in range(len(levels)):
        search_ahead(search, k, values[k], levels[k], work)
    search_all(search, design)
    count = 0
    for k in range(len(levels)):
        count += hand_over(search, k, work) and basis_is_clearly_optimal(design, values[k], 0.0, levels[k], work)
    return count


@pytest.mark.parametrize(("n", "q"), [*SIZES, (700, 70)])
def test_it_seldom_needs_the_single_search(n, q):
    """Which would hide any fault in it."""
    rng, count = np.random.default_rng([n, q]), 100
    covariates = rng.normal(size=(q - 1, n))
    values = np.pad(rng.standard_t(3, (count, n)) + rng.normal(size=(count, q - 1)) @ covariates, [(0, 0), (0, 8)])
    assert count_proved(values, rng.uniform(0.1, 0.9, count), *design_on(covariates), BatchSearch(count, n, q)) >= 95


@pytest.mark.parametrize("ties", [codes.SPLIT, codes.BELOW, codes.ABOVE])
@pytest.mark.parametrize("kind", KINDS)
def test_a_joint_step_gives_the_numbers_of_single_fits_even_where_the_optimum_is_not_unique(kind, ties):
    levels = np.array([0.25, 0.5])
    for rng, covariates, y in cases(kind, 0.5, 12):
        noise, pool = rng.normal(size=(3, len(y))), np.array([rng.normal(size=len(y)), rng.random(len(y)) < 0.2])
        values = np.vstack([noise, noise.round(), y + noise, np.where(noise > 1, np.nan, y * noise)])
        rows, model = rng.integers(-1, 2, (len(values), 1)), Model(y[None], covariates, levels, levels, ties)
        found = correlate(values, model, OwnCovariates(pool, rows))[0]
        for x, (row,), record in zip(values, rows, found, strict=True):
            given = np.vstack([covariates, pool[row]]) if row >= 0 else covariates
            expected = correlate(x[None], model._replace(covariates=given))[0, 0]
            assert record[["status", "n", "q"]] == expected[["status", "n", "q"]]
            np.testing.assert_allclose(record[["rho", "z"]].item(), expected[["rho", "z"]].item(), atol=1e-9)
