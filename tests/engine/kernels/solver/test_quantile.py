"""Seeded property tests of the solver, against HiGHS."""

import numpy as np
import pytest

from cpcscreen.engine.kernels import codes
from cpcscreen.engine.kernels.gap_patterns import design_on
from cpcscreen.engine.kernels.numerics.jit import kernel
from cpcscreen.engine.kernels.solver.exact_simplex import solve_exactly
from cpcscreen.engine.kernels.solver.quantile import fit_once
from tests import reference

KINDS = ["continuous", "rounded", "count", "mostly_zero", "factor_only", "curved"]
LEVELS = [0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95]


@kernel
def exact_simplex(design, x, level, work):
    return solve_exactly(design, x, level, False, 1e-11, work)


def prepare(covariates, x):
    design, work = design_on(np.asarray(covariates, float).reshape(-1, len(x)))
    return design, np.pad(x.astype(float), (0, 8)), work


def solve(covariates, x, level, ties=codes.SPLIT):
    design, padded_x, work = prepare(covariates, x)
    status = fit_once(design, padded_x, level, ties, work)
    return status, work.scores[: len(x)].copy(), work.residuals[: len(x)].copy()


def draw(kind, rng):
    n = int(rng.integers(30, 260))
    factor = np.eye(4)[rng.choice(4, n, p=[0.5, 0.3, 0.17, 0.03])].T[1:]
    numeric = rng.normal(size=(int(rng.integers(1, 7)), n))
    if kind == "continuous":
        return numeric, rng.standard_t(2, n) + rng.choice([0, 1, 30]) * numeric[0]
    if kind == "rounded":
        return numeric.round(), (rng.normal(size=n) + numeric[0]).round(1)
    if kind == "count":
        return np.vstack([factor, numeric[:1]]), rng.poisson(np.exp(1 + factor[0])).astype(float)
    if kind == "mostly_zero":
        present = rng.random(n) < rng.uniform(0.05, 0.6) * (1 + factor[0])
        return np.vstack([factor, numeric]), np.where(present, rng.poisson(9, n), 0.0)
    if kind == "factor_only":
        return factor, rng.integers(0, 4, n) + factor[1]
    # Whole years: just past a knot, a cube would be too small for HiGHS's own tolerance.
    age, knots = (50 + 10 * numeric[0]).round(), np.array([[35], [45], [52], [60]])
    return np.maximum(age - knots, 0) ** 3, rng.poisson(np.exp(numeric[0])).astype(float)


def cases(kind, level, count=8):
    rng = np.random.default_rng([KINDS.index(kind), int(level * 100)])
    for _ in range(count):
        yield rng, *draw(kind, rng)


@pytest.mark.parametrize("level", LEVELS)
@pytest.mark.parametrize("kind", KINDS)
class TestProperties:
    def test_matches_highs(self, kind, level):
        for _, covariates, x in cases(kind, level):
            design = reference.with_intercept(covariates, len(x))
            status, scores, residuals = solve(covariates, x, level)
            assert status == codes.OK
            best = reference.check_loss(reference.quantile_residuals(design, x, level), level)
            assert reference.check_loss(residuals, level) == pytest.approx(best, rel=1e-8)
            np.testing.assert_allclose(design.T @ scores, 0, atol=1e-7)
            np.testing.assert_allclose(scores, reference.split_scores(design, x, level), atol=1e-6)

    def test_exact_simplex_needs_no_start(self, kind, level):
        for _, covariates, x in cases(kind, level, 3):
            design, padded_x, work = prepare(covariates, x)
            assert exact_simplex(design, padded_x, level, work) == codes.OK
            best = reference.quantile_residuals(reference.with_intercept(covariates, len(x)), x, level)
            loss = reference.check_loss(work.residuals[: len(x)], level)
            assert loss == pytest.approx(reference.check_loss(best, level), rel=1e-8)

    def test_ignores_sample_order(self, kind, level):
        for rng, covariates, x in cases(kind, level):
            order = rng.permutation(len(x))
            shuffled = solve(covariates[:, order], x[order], level)[1]
            np.testing.assert_allclose(shuffled, solve(covariates, x, level)[1][order], atol=1e-8)

    def test_ignores_units(self, kind, level):
        for rng, covariates, x in cases(kind, level):
            unit = 10.0 ** rng.uniform(-30, 30)
            rescaled = (covariates + 7.3) * 10.0 ** rng.uniform(-9, 9, (len(covariates), 1))
            changed = solve(rescaled, (x + 273.15) * unit, level)[1]
            np.testing.assert_allclose(changed, solve(covariates, x, level)[1], atol=1e-8)

    @pytest.mark.parametrize("far", [1e12, np.inf])
    def test_ignores_how_far_a_value_is_above_the_fit(self, kind, level, far):
        for rng, covariates, x in cases(kind, level):
            _, scores, residuals = solve(covariates, x, level)
            if (residuals > 0).any():
                pushed = x.copy()
                pushed[rng.choice(np.flatnonzero(residuals > 0))] = far
                status, pushed_scores, _ = solve(covariates, pushed, level)
                assert status == codes.OK
                np.testing.assert_allclose(pushed_scores, scores, atol=1e-8)

    def test_without_covariates_ignores_increasing_transforms(self, kind, level):
        for _, _, x in cases(kind, level):
            scores = solve([], x, level)[1]
            np.testing.assert_array_equal(solve([], np.arcsinh(x) ** 3, level)[1], scores)
            np.testing.assert_allclose(scores, reference.split_scores(np.ones((len(x), 1)), x, level), atol=1e-6)


def test_a_large_sample_is_solved_among_the_near_samples():
    rng = np.random.default_rng(0)
    covariates = np.vstack([rng.normal(size=(9, 3000)), np.arange(3000) < 3])
    x = rng.standard_cauchy(3000) * np.exp(covariates[0]) + 5 * covariates[1]
    expected = reference.split_scores(reference.with_intercept(covariates, 3000), x, 0.3)
    np.testing.assert_allclose(solve(covariates, x, 0.3)[1], expected, atol=1e-6)


def test_the_quantile_is_the_right_order_statistic_despite_floating_point():
    scores = solve([], np.arange(100.0), 0.07, codes.BELOW)[1]
    assert (scores < 0).sum() == 7


@pytest.mark.parametrize(("ties", "on_fit"), [(codes.BELOW, -0.5), (codes.ABOVE, 0.5), (codes.SPLIT, -1 / 6)])
def test_tie_rules(ties, on_fit):
    scores = solve([], np.array([1.0, 2, 2, 2, 3, 4]), 0.5, ties)[1]
    np.testing.assert_allclose(scores, [-0.5, on_fit, on_fit, on_fit, 0.5, 0.5])


@pytest.mark.parametrize("covariates", [[], [np.arange(12) % 2]])
def test_a_tiny_value_is_not_zero(covariates):
    x = np.array([0, 0, 0, 0, 0, 0, 0, 0, 1e-196, 1e-196, 5, 7])
    assert solve(covariates, x, 0.5)[1][8:].tolist() == [0.5] * 4


def test_statuses():
    group = np.arange(20) % 2
    assert solve([group], np.full(20, 3.0), 0.5)[0] == codes.CONSTANT
    assert solve([group], 0.1 + 0.7 * group, 0.5)[0] == codes.COLLINEAR
    one_group_off = np.where(group, -np.inf, np.arange(20.0))
    assert solve([group], one_group_off, 0.5)[0] == codes.INFINITE
    assert solve([], one_group_off, 0.25)[0] == codes.OK


@pytest.mark.parametrize("level", LEVELS)
def test_long_vectors_get_the_exact_quantile(level):
    rng = np.random.default_rng(int(100 * level))
    for n in rng.integers(200, 3000, 30):
        noise = rng.normal(size=n)
        endless = np.where(noise > rng.normal(), np.inf, np.where(noise < rng.normal(), -np.inf, noise))
        for x in (
            noise,
            np.sort(noise),
            noise.round(),
            np.exp(40 * noise),
            np.maximum(noise, 0),
            1e307 * noise,
            endless,
        ):
            quantile = np.sort(x)[int(np.ceil(n * level - 1e-9)) - 1]
            status, scores, residuals = solve([], x, level)
            if status == codes.OK or len(np.unique(x)) > 1:
                np.testing.assert_array_equal(np.sign(residuals), 1 * (x > quantile) - (x < quantile))
                assert scores.sum() == pytest.approx(0, abs=1e-9)
