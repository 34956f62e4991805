"""Tail probabilities against enumeration, SciPy and a plain saddlepoint."""

import itertools

import numpy as np
import pytest
from scipy import optimize, special, stats

import cpcscreen
from tests import reference


def in_matrix_order(*arguments, **options):
    table = cpcscreen.screen(*arguments, **options).table
    return table.sort_values("feature", key=lambda ids: ids.astype(int), ignore_index=True)


def graded_features(y, rng, count=25):
    return y[:, None] * np.linspace(0, 1.5, count) + rng.normal(size=(len(y), count))


@pytest.mark.parametrize(("tau", "iota"), [(0.5, 0.5), (0.1, 0.25)])
def test_two_valued_scores_are_hypergeometric(tau, iota):
    rng = np.random.default_rng(0)
    y = rng.normal(size=120)
    table = in_matrix_order(graded_features(y, rng), y, tau=tau, iota=iota).query("abs(z) > 1.9")
    law = stats.hypergeom(120, round(120 * tau), round(120 * iota))
    counts = np.arange(121)
    distance = table["rho"].abs() * 120 * np.sqrt(tau * (1 - tau) * iota * (1 - iota))
    expected = [law.pmf(counts[np.abs(counts - law.mean()) >= gap - 1e-9]).sum() for gap in distance]
    assert len(table) > 10
    np.testing.assert_allclose(table["p_value"], expected, rtol=1e-9)


def test_tied_scores_match_all_permutations():
    y = np.array([1.0, 2, 3, 4, 4, 4, 5, 6, 7])
    features = np.array(
        [y, [1, 2, 3, 4, 5, 6, 7, 8, 9], [0, 0, 0, 0, 0, 0, 1, 1, 1], [9, 8, 7, 5, 5, 6, 1, 2, 3]], float
    )
    table, ones = in_matrix_order(features.T, y), np.ones((9, 1))
    orders = np.array(list(itertools.permutations(range(9))))
    a = reference.split_scores(ones, y, 0.5)
    assert (table["z"].abs() > 1.9).all()
    for x, p_value in zip(features, table["p_value"], strict=True):
        b = reference.split_scores(ones, x, 0.5)
        assert p_value == pytest.approx(np.mean(np.abs(b[orders] @ a) >= abs(a @ b) - 1e-7), rel=1e-9)


def lugannani_rice(a, b, z, share=1):
    b = b / np.sqrt(share * (a @ a) * (b @ b) / len(a))

    def tilted(s):
        exponents = s * np.outer(b, a)
        weights = special.softmax(exponents, axis=1)
        mean = weights @ a
        return (
            (special.logsumexp(exponents, axis=1) - np.log(len(a))).sum(),
            b @ mean,
            b**2 @ (weights @ a**2 - mean**2),
        )

    if share * tilted(200)[1] < z:
        return 0
    s = optimize.brentq(lambda s: share * tilted(s)[1] - z, 1e-9, 200)
    w, u = np.sqrt(2 * (s * z - share * tilted(s)[0])), s * np.sqrt(share * tilted(s)[2])
    return stats.norm.sf(w) + stats.norm.pdf(w) * (1 / u - 1 / w)


@pytest.mark.parametrize("levels", [[0.5], [0.1], [0.25, 0.5, 0.75]])
def test_the_saddlepoint_matches_a_plain_one(levels):
    rng = np.random.default_rng(1)
    y, covariates = rng.normal(size=100), rng.normal(size=(100, 9))
    features, design = graded_features(y, rng, 12), reference.with_intercept(covariates.T, 100)
    table = in_matrix_order(features, y, covariates, tau=levels, iota=levels).query("abs(z) > 1.9")
    a = reference.summed_scores(design, y, levels)
    assert len(table) > 3
    for position, row in table.iterrows():
        b = reference.summed_scores(design, features[:, position], levels)
        b *= np.sign((a**3).sum() * (b**3).sum())
        shares = [1, (1 - 9 / 100) ** 3] if levels == [0.1] else [1]
        long_tail = max(lugannani_rice(a, b, abs(row["z"]), share) for share in shares)
        short_tail = lugannani_rice(a, -b, abs(row["z"]))
        assert row["p_value"] == pytest.approx(long_tail + short_tail, rel=0.02)


@pytest.mark.parametrize("options", [{}, {"covariates": np.arange(5000) % 7}, {"ties": "above"}, {"test": "wald"}])
def test_the_logarithm_stays_finite_where_p_underflows(options):
    rng = np.random.default_rng(2)
    y = rng.normal(size=5000)
    table = in_matrix_order(np.column_stack([y, y + 0.1 * rng.normal(size=5000)]), y, **options)
    assert (table["p_value"] == 0).all()
    assert 400 < table["neg_log10_p"][1] < table["neg_log10_p"][0] < np.inf
