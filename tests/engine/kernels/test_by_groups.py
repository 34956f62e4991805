"""Groups without covariates, from the values that are not zero, against the same worked out on whole rows."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import cpcscreen
from cpcscreen.engine.kernels.by_groups.partition import partition_of
from cpcscreen.engine.kernels.composite import correlate
from cpcscreen.engine.kernels.responses.kinds import GROUPS, TWO_GROUPS, CompositeModel, straight
from tests.reference import DECILES

SHARES = [0.5, 0.3, 0.14, 0.04, 0.02]


def clusters_of(rng, n):
    return rng.permutation(np.append(np.arange(10) % 5, rng.choice(5, n - 10, p=SHARES)))


def log_counts(rng, clusters, count):
    """From nearly empty to dense, with ties or without, and with some markers."""
    means = np.exp(rng.uniform(-6, 3, (count, 1)) + rng.choice([0, 0, 0.3, 4], (count, 5))[:, clusters])
    depths = np.where(rng.random((count, 1)) < 0.3, 1, rng.lognormal(0, 0.4, len(clusters)))
    return np.log2(1 + rng.poisson(means * depths * rng.gamma(2, 0.5, means.shape)) / depths)


def awkward(rng, clusters):
    n = len(clusters)
    spreads = np.where(clusters == 3, 5, 1)
    noise = rng.standard_t(2, (40, n)) * spreads + rng.choice([0, 1], (40, 1)) * (clusters == 3)
    noise[10:20] *= rng.random((10, n)) < rng.uniform(0.2, 0.8, (10, 1))
    noise[20:25, :3], noise[25:28, :2], noise[28] = [np.inf, -np.inf, 1e200], 1e-40, np.where(noise[28] > 0, np.inf, 0)
    alone = np.arange(n) == 7
    return np.vstack([noise, np.zeros(n), np.ones(n), alone, clusters == 1, -1.0 * (clusters == 4), clusters])


def with_gaps(rng, values, clusters):
    values = values.copy()
    values[::3][rng.random(values[::3].shape) < 0.02] = np.nan
    values[1, clusters == 4], values[2], values[4, 5:] = np.nan, np.nan, np.nan
    # A group that has no value, a floor under zero as missing=lowest makes it, and groups that tie at zero.
    values[5, clusters == 0], values[7, :20], values[8::20] = np.nan, -1e-6, values[8::20] * (clusters == 1)
    return values


@pytest.mark.parametrize("is_of_counts", [False, True])
@pytest.mark.parametrize("question", ["markers", "any difference"])
@pytest.mark.parametrize("n", [60, 501, 6000])
def test_equals_the_result_on_whole_rows(n, question, is_of_counts):
    rng = np.random.default_rng(n)
    clusters = clusters_of(rng, n)
    values = log_counts(rng, clusters, 150)
    values = with_gaps(rng, values if is_of_counts else np.vstack([values, awkward(rng, clusters)]), clusters)
    responses = [straight(TWO_GROUPS, clusters == k) for k in range(5)] + [straight(TWO_GROUPS, clusters > 0)]
    responses = responses if question == "markers" else [straight(GROUPS, clusters)]
    model = CompositeModel(responses, np.empty((0, n)), is_of_counts=is_of_counts)
    found, expected = correlate(values, partition_of(model, most_classes=6)), correlate(values, model)
    assert (expected["log_p"] < -10).any()
    for name in ("status", "n", "q", "highest"):
        np.testing.assert_array_equal(found[name], expected[name], name)
    for name in ("rho", "z", "log_p", "mean", "effect", "effect_low", "effect_high"):
        np.testing.assert_allclose(found[name], expected[name], 1e-6, 1e-6, err_msg=name)


def test_markers_of_many_cells_match_a_plain_version_whatever_the_blocks():
    rng = np.random.default_rng(0)
    clusters = clusters_of(rng, 3000)
    values = log_counts(rng, clusters, 30).astype(np.float32)
    options = {"samples": pd.DataFrame({"type": [f"t{k}" for k in clusters]}), "each_group": True}
    whole = cpcscreen.screen(values.T, "type", **options).table
    pd.testing.assert_frame_equal(
        cpcscreen.screen(sparse.csr_array(values.T), "type", block_size=7, **options).table, whole, check_exact=True
    )
    levels = np.array(DECILES)[:, None]
    for row in whole.query("status == 'ok'").itertuples():
        first, last = (stats.rankdata(values[int(row.feature)], end) for end in ("min", "max"))
        under = np.clip((3000 * levels - first + 1) / (last - first + 1), 0, 1)
        scores = ((levels - under) / np.sqrt(levels * (1 - levels))).sum(axis=0)
        assert row.rho == pytest.approx(np.corrcoef(scores, clusters == int(row.response[-1]))[0, 1], abs=1e-9)


@pytest.mark.parametrize("is_deeper", [False, True])
def test_the_totals_of_many_cells_go_by_all_genes_and_not_by_one_marker(is_deeper):
    rng = np.random.default_rng(0)
    is_first = np.arange(10_000) % 5 == 0
    means = np.full((10_000, 400), 0.1) * (1 + is_deeper * is_first[:, None])
    means[:, 0] += 2 * is_first
    cells = sparse.csr_array(np.log1p(rng.poisson(means)))
    warnings = cpcscreen.screen(cells, is_first * 1, method="composite").warnings
    assert any("totals follow" in warning for warning in warnings) == is_deeper


def test_single_precision_gives_what_the_same_numbers_give_in_double():
    rng = np.random.default_rng(0)
    clusters = clusters_of(rng, 500)
    values = (log_counts(rng, clusters, 60) * rng.choice([-1, 1, 1], (60, 500))).astype(np.float32)
    partition = partition_of(CompositeModel([straight(GROUPS, clusters)], np.empty((0, 500))), most_classes=5)
    single, double = (pd.DataFrame(correlate(values.astype(kind), partition)[0]) for kind in ("f4", "f8"))
    pd.testing.assert_frame_equal(single, double, rtol=1e-12)


@pytest.mark.parametrize("n", [300, 3000])
@pytest.mark.parametrize("transform", ["none", "counts"])
def test_the_name_of_a_tiny_group_that_ties_at_zero_does_not_change_an_interval(n, transform):
    rng = np.random.default_rng(0)
    groups = np.array(["tiny"] * 3 + ["m", "n", "o"] * (n // 3 - 1))
    counts = rng.poisson(20, (n, 40)) * ((groups == "m")[:, None] | (np.arange(40) > 4))
    first, last = (
        cpcscreen.screen(counts, pd.Series(groups).replace("tiny", name), transform=transform).table.set_index(
            "feature"
        )
        for name in ("a", "z")
    )
    np.testing.assert_allclose(first["effect_low"], last["effect_low"][first.index], rtol=1e-5)
    assert (first["effect_low"][:5] > 0).all()
