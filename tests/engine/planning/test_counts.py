"""transform=counts and log2 on real data, and the warnings for values on another scale than the job takes."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from pandas.testing import assert_frame_equal
from scipy import stats

import cpcscreen
from benchmarks.count_faults import FAULTS, abundant_genes, doubled, faulty_study, shallow
from benchmarks.studies import load
from cpcscreen.engine.kernels.fold_changes import fold_changes
from cpcscreen.engine.kernels.least_squares import Terms, design_of
from cpcscreen.engine.kernels.thinning import thinned
from tests.shared_data import shared

COUNTS = {"method": "auto", "transform": "counts", "fdr": 0.05}


def in_matrix_order(result):
    return result.table.set_index(result.table["feature"].astype(int)).sort_index()


def says(result, text):
    return any(text in warning for warning in result.warnings)


@pytest.fixture(scope="module")
def pasilla(tmp_path_factory):
    folder, store = shared("data/formats/counts"), tmp_path_factory.mktemp("pasilla") / "data.zarr"
    cpcscreen.import_dataset(
        folder / "pasilla_gene_counts.tsv", store, samples=folder / "pasilla_sample_annotation.csv"
    )
    return store


def test_pasilla(pasilla):
    for covariates, least in (([], 600), (["type"], 1000)):
        result = cpcscreen.screen(pasilla, "condition", covariates, **COUNTS)
        assert len(result.selected) >= least
        assert "FBgn0261552" in result.selected
        assert f"leaving out {(result.table['status'] == 'filtered').sum():,} features" in result.description
    assert cpcscreen.pca(pasilla, transform="counts").components["follows"][:2].tolist() == ["condition", "type"]
    raw, scaled = (cpcscreen.outliers(pasilla, transform=transform) for transform in ("none", "counts"))
    assert says(raw, "transform=counts")
    assert raw.samples["sample"][0] == "untreated2" != scaled.samples["sample"][0]
    assert says(cpcscreen.screen(pasilla, "condition", method="composite"), "Use method=moderated")


@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_mended_by_counts_and_named_under_logcpm(name):
    counts, groups, is_true = faulty_study(*FAULTS[name], seed=100, n=600)
    is_hit = in_matrix_order(cpcscreen.screen(counts, groups, **COUNTS))["selected"]
    assert (is_hit & ~is_true).sum() <= max(15, 0.1 * is_hit.sum())
    assert says(cpcscreen.screen(counts, groups, **COUNTS | {"transform": "logcpm"}), "Use transform=counts")


@pytest.mark.parametrize("flaw", ["a failed library", "gaps", "cells"])
def test_abundant_genes_do_no_harm_where_no_gene_is_seen_in_every_sample(flaw):
    data, n = ("pbmc_cells", 400) if flaw == "cells" else ("rnaseq_counts", 40)
    counts, groups, is_true = faulty_study(data, abundant_genes, 100, n)
    rng, counts, is_true = np.random.default_rng(0), counts[:, :3000] * 1.0, is_true[:3000]
    if flaw == "a failed library":
        counts[0] = rng.binomial(counts[0].astype(int), 3e-4)
    if flaw == "gaps":
        counts[rng.random(counts.shape) < 0.1] = np.nan
    counts[groups == "treated", 0] = 0.4 * np.nansum(counts[groups == "treated"], axis=1)
    result = cpcscreen.screen(counts, groups, **COUNTS | {"method": "moderated"})
    assert (in_matrix_order(result)["selected"] & ~is_true).sum() <= 15
    assert says(result, "reads are in '0'") == (flaw == "a failed library")


def test_whole_intensities_are_not_taken_for_counts():
    rng, groups = np.random.default_rng(0), np.arange(6) // 3
    values = np.exp(rng.normal(19, 2, 300) + rng.normal(0, 0.3, (6, 300))).round()
    values[:3, 0] = 0
    found = {
        name: cpcscreen.screen(values, groups, method="auto", transform=name) for name in ("none", "counts", "log2")
    }
    assert [says(result, "transform=log2") for result in found.values()] == [True, True, False]
    assert not says(found["log2"], "raw counts")
    assert says(found["log2"], "measured in only one group")


@pytest.mark.parametrize(("data", "n", "least"), [("rnaseq_counts", 8, 20), ("pbmc_cells", None, 0)])
def test_a_doubling_reads_as_one(data, n, least):
    counts, groups, is_true = faulty_study(data, doubled(0.05), 100, n)
    effects = in_matrix_order(cpcscreen.screen(counts, groups, **COUNTS))["effect"]
    assert effects[is_true & (counts.mean(axis=0) >= least)].median() == pytest.approx(1, abs=0.15)


def test_a_fold_change_is_poisson_regression_unless_there_is_an_outlier():
    rng = np.random.default_rng(0)
    covariates, group = rng.normal(size=(2, 200)), np.arange(200) % 2 * 1.0
    counts = rng.poisson(500 * np.exp(group + 0.3 * covariates[0]) * rng.uniform(0.7, 1.3, 200)) * 1.0
    wild = np.where(np.arange(200) == 0, 1000 * counts, counts)
    found = fold_changes(np.log2(1 + np.array([counts, wild])), Terms(design_of(covariates), group[None]), None)
    fit = sm.GLM(counts, np.column_stack([group, np.ones(200), *covariates]), sm.families.Poisson()).fit(cov_type="HC0")
    assert found.slopes[0, 0] == pytest.approx(fit.params[0] / np.log(2), rel=1e-4)
    of_logs = sm.OLS(np.log2(1 + counts), fit.model.exog).fit().bse[0]
    assert found.errors[0] == pytest.approx(max(fit.bse[0] / np.log(2), of_logs), rel=0.03)
    assert found.slopes[1, 0] == pytest.approx(found.slopes[0, 0], abs=0.03)


@pytest.mark.parametrize(("reads", "share"), [(1, 0.3), (7, 0.9), (60, 0.5), (5000, 0.2), (9, 1.0)])
def test_thinning_is_binomial(reads, share):
    seeds = np.random.default_rng(0).integers(2**63, size=50_000).astype(np.uint64)
    (kept,) = thinned(np.full((1, len(seeds)), float(reads)), np.full(len(seeds), share), seeds)
    levels = np.arange(reads + 1)
    seen = np.searchsorted(np.sort(kept), levels, "right") / len(kept)
    assert np.abs(seen - stats.binom.cdf(levels, reads, share)).max() < 0.012


def test_order_blocks_and_workers_do_not_change_what_is_thinned(on_cluster):
    counts, groups, _ = faulty_study("pbmc_cells", shallow(0.5), 0, 300)
    matrix, groups = pd.DataFrame(counts[:, :300]).rename(index=str), pd.Series(groups).rename(index=str)
    usual = cpcscreen.screen(matrix, groups, **COUNTS)
    turned = on_cluster(cpcscreen.screen, matrix.iloc[::-1, ::-1], groups, block_size=37, **COUNTS)
    assert "thinned" in usual.description
    assert_frame_equal(*(in_matrix_order(one).drop(columns="rank") for one in (usual, turned)))


def test_a_subjects_cells_are_added_up():
    matrix, sheet = load("pbmc_cells")
    sheet = sheet.assign(depth=np.random.default_rng(0).normal(size=len(sheet)))
    markers = cpcscreen.screen(matrix, "cluster", samples=sheet, each_group=True, subject="library", **COUNTS)[
        "B cells"
    ]
    higher = [name.split("_")[0] for name in markers.table.query("rho > 0")["feature"][:30]]
    assert len({"CD79A", "MS4A1", "CD74"}.intersection(higher)) >= 2
    keys = [sheet["library"], sheet["cluster"] == "B cells"]
    sums, means = matrix.groupby(keys).sum(), sheet["depth"].groupby(keys).mean()
    library, is_b = (sums.index.get_level_values(level).to_numpy() for level in (0, 1))
    by_hand = cpcscreen.screen(sums.to_numpy(), is_b * 1, means.to_numpy(), subject=library, **COUNTS)
    summed = cpcscreen.screen(
        matrix, "cluster", "depth", samples=sheet, contrast="B cells", subject="library", **COUNTS
    )
    np.testing.assert_allclose(summed.table[["z", "effect"]], by_hand.table[["z", "effect"]], rtol=1e-6, atol=1e-9)
    assert len(summed.samples) == len(matrix)


def test_each_groups_markers_are_those_of_its_contrast():
    matrix, sheet = load("pbmc_cells")
    markers = cpcscreen.screen(matrix.iloc[:, :150], "cluster", samples=sheet, each_group=True, **COUNTS)["B cells"]
    alone = cpcscreen.screen(matrix.iloc[:, :150], samples=sheet, **markers.options)
    assert_frame_equal(markers.table[alone.table.columns], alone.table)


def test_log2_makes_gaps_of_what_has_no_logarithm_and_counts_them():
    matrix, sheet = load("csf_proteins")
    matrix, job = matrix.iloc[:, :200], {"response": "biochemical_AD", "samples": sheet, "method": "auto"}
    result = cpcscreen.screen(matrix.fillna(0), transform="log2", **job)
    assert_frame_equal(result.table, cpcscreen.screen(np.log2(matrix), **job).table)
    assert f"{matrix.loc[result.samples].isna().to_numpy().sum():,} values at or under 0" in result.description
    assert says(cpcscreen.screen(matrix, **job), "Use transform=log2")
    assert not says(result, "transform")


def test_warnings_go_by_the_numbers():
    logs, sheet = load("leukemia")
    job = {"response": "lineage", "samples": sheet, "method": "auto"}
    for transform in ("none", "logcpm", "counts"):
        result = cpcscreen.screen(logs.iloc[:, :200], transform=transform, **job)
        assert len(result.warnings) == says(result, "look like logs") == (transform != "none")
    counts, groups, _ = faulty_study("rnaseq_counts", shallow(1 / 3, is_fractional=True), 0)
    result = cpcscreen.screen(counts[:, :2000], groups, method="auto")
    assert all(says(result, text) for text in ("looks like raw counts", "totals follow", "move the same way"))
