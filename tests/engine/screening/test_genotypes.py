"""A screen with linear scores."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from matplotlib.figure import Figure
from scipy import stats

import cpcscreen
from cpcscreen import InputError
from cpcscreen.engine.kernels import composite_linear
from tests import reference
from tests.genotypes import draw_counts, ids_for, write_plink

N = 300
QUESTIONS = {
    "number": {"response": "size"},
    "two groups": {"response": "ill"},
    "groups": {"response": "stage"},
    "time": {"response": "years", "event": "died"},
}


@pytest.fixture(scope="module")
def gwas(tmp_path_factory):
    """v0 matters, v1 is constant, v2 is rare, and some calls and one sample's phenotypes are missing."""
    rng = np.random.default_rng(0)
    counts, age = draw_counts(rng, 120, N, least=0.2), rng.normal(size=N)
    risk = 0.9 * counts[0] + 0.5 * age + rng.normal(size=N)
    counts[1], counts[2] = 1, np.arange(N) % 100 == 7
    counts[rng.random(counts.shape) < 0.02] = np.nan
    lives = rng.exponential(np.exp(-risk))
    columns = {
        "age": age, "size": risk, "ill": (2 * risk + rng.logistic(size=N) > 1) * 1, "years": np.minimum(lives, 2),
        "died": (lives < 2) * 1, "stage": np.array(list("abc"))[np.digitize(risk, [0, 1])], "twin": np.arange(N) // 2,
    }  # fmt: skip
    bed = write_plink(tmp_path_factory.mktemp("gwas") / "g.bed", [counts], ("2", "X", "10"))
    cpcscreen.import_dataset(bed, store := bed.with_suffix(".zarr"))
    return store, pd.DataFrame(columns, ids_for(N))[1:], counts[:, 1:].astype(float)


def screen(gwas, **options):
    return cpcscreen.screen(gwas[0], covariates="age", samples=gwas[1], **{"fdr": 0.05} | options)


def filled(counts):
    return np.where(np.isnan(counts), np.nanmean(counts, axis=-1, keepdims=True), counts)


@pytest.mark.parametrize("kind", QUESTIONS)
def test_rho_is_that_of_a_plain_version_and_the_planted_variant_is_first(gwas, kind):
    (_, sheet, counts), found = gwas, screen(gwas, **QUESTIONS[kind])
    design = reference.with_intercept(sheet["age"].to_numpy(), len(sheet))
    a = {
        "number": lambda: reference.summed_scores(design, sheet["size"].to_numpy(), reference.DECILES)[:, None],
        "two groups": lambda: reference.group_residuals(design, sheet["ill"]),
        "groups": lambda: reference.group_residuals(design, sheet["stage"]),
        "time": lambda: reference.martingale_residuals(design, sheet["years"].to_numpy(), sheet["died"].to_numpy()),
    }[kind]()
    table = found.table.set_index("feature")
    for k in (0, *range(2, 30)):
        b = (g := filled(counts[k])) - design @ np.linalg.lstsq(design, g)[0]
        assert table.loc[f"v{k}", "rho"] == pytest.approx(reference.multiple_correlation(a, b), abs=1e-6)
        assert table.loc[f"v{k}", "n"] == np.isfinite(counts[k]).sum()
    assert (found.selected[0], table.loc["v1", "status"], found.method) == ("v0", "constant", "composite")
    assert stats.kstest(table["p_value"].dropna()[1:], "uniform").pvalue > 0.001
    pd.testing.assert_frame_equal(screen(gwas, **QUESTIONS[kind], block_size=7).table, found.table, check_exact=True)


@pytest.mark.parametrize("kind", ["number", "two groups", "time"])
def test_effects_are_for_one_allele(gwas, kind):
    (_, sheet, counts), found = gwas, screen(gwas, **QUESTIONS[kind], fdr=None, top=4)
    assert "for one copy of the alt allele" in found.description
    for row in found.table[found.table["feature"] != "v2"][:12].itertuples():
        x = np.column_stack([filled(counts[int(row.feature[1:])]), sheet["age"]])
        fit = {
            "number": lambda x: sm.RLM(sheet["size"], sm.add_constant(x, False), sm.robust.norms.HuberT(2)),
            "two groups": lambda x: sm.Logit(sheet["ill"], sm.add_constant(x, False)),
            "time": lambda x: sm.PHReg(sheet["years"], x, sheet["died"], ties="breslow"),
        }[kind](x).fit()
        effect, error = np.asarray(fit.params)[0], np.asarray(fit.bse)[0]
        is_exact = row.selected and kind != "number"
        assert row.effect == pytest.approx(effect, rel=1e-5 if is_exact else 0.02 if row.selected else 0.2)
        width = (
            pytest.approx(3.92 * error, rel=1e-3 if is_exact else 0.2)
            if row.selected
            else pytest.approx(np.nan, nan_ok=True)
        )
        assert row.effect_high - row.effect_low == width


def test_several_responses_and_another_rule_get_their_own_full_fits(gwas):
    together = screen(gwas, response=["size", "ill"], fdr=None, top=3)
    for name in together.responses:
        alone = screen(gwas, response=name, fdr=None, top=1).select(top=3).table
        pd.testing.assert_frame_equal(together[name].table[alone.columns], alone)


def test_twins_count_as_one_subject(gwas):
    _, sheet, counts = gwas
    twice = pd.DataFrame(np.repeat(counts.T, 2, axis=0)).add_prefix("v")
    theirs = sheet.iloc[np.repeat(range(len(sheet)), 2)].reset_index()
    paired = cpcscreen.screen(twice, "size", "age", samples=theirs, subject="IID", feature_scores="linear").table
    single = screen(gwas, response="size").table
    np.testing.assert_allclose(*(one.set_index("feature")["z"].sort_index() for one in (paired, single)), atol=1e-6)
    assert screen(gwas, response="size", subject="twin").selected[0] == "v0"


def test_min_maf_goes_by_the_samples_that_are_used(gwas):
    frequencies = np.nanmean(gwas[2], axis=1) / 2
    for method in ("auto", "cpc"):
        table = screen(gwas, response="size", min_maf=0.3, method=method).table
        rare = np.flatnonzero(np.minimum(frequencies, 1 - frequencies) < 0.3)
        assert set(table["feature"][table["status"] == "filtered"]) == {f"v{k}" for k in rare}


def test_options_that_do_not_fit_are_refused(gwas, study):
    for options, says in (
        ({"transform": "counts"}, "These are genotypes"),
        ({"missing": "lowest"}, "linear scores go by their values"),
        ({"method": "cpc", "feature_scores": "linear"}, "does not apply to the method cpc"),
    ):
        with pytest.raises(InputError, match=says):
            screen(gwas, response="size", **options)
    with pytest.raises(InputError, match="min_maf is for counts of an allele"):
        cpcscreen.screen(study[0], "y", samples=study[1], min_maf=0.05)
    with pytest.raises(InputError, match="needs the annotations chromosome and position"):
        cpcscreen.screen(study[0], "y", samples=study[1]).plot("manhattan", Figure().subplots())


def test_rare_variants_among_few_cases_get_the_exact_tail():
    ill, carriers = np.arange(3000) < 60, np.zeros((3000, 3), np.float32)
    for k in range(3):
        carriers[58 - k : 68 - k, k] = 1
    table = cpcscreen.screen(carriers, ill * 1, feature_scores="linear").table.sort_values("feature")
    np.testing.assert_allclose(table["p_value"], stats.hypergeom.sf([1, 2, 3], 3000, 60, 10), rtol=1e-6)


def test_sparing_a_large_study_the_full_test_changes_little(monkeypatch):
    rng = np.random.default_rng(1)
    counts, age = draw_counts(rng, 600, 2500).T, rng.normal(size=2500)
    y = age + 0.15 * counts[:, :5].sum(axis=1) + rng.standard_t(3, 2500)
    spared = cpcscreen.screen(counts, y, age, feature_scores="linear").table.set_index("feature")["p_value"]
    monkeypatch.setattr(composite_linear, "_MANY_SAMPLES", 10**9)
    full = cpcscreen.screen(counts, y, age, feature_scores="linear").table.set_index("feature")["p_value"][spared.index]
    assert (spared != full).any()
    np.testing.assert_allclose(spared, full, rtol=0.1)
    np.testing.assert_array_equal(spared[spared < 0.0005], full[spared < 0.0005])


def test_the_manhattan_plot_has_the_chromosomes_in_their_usual_order(gwas, tmp_path):
    (found := screen(gwas, response="size")).save(tmp_path / "result.zarr")
    axes = cpcscreen.open_result(tmp_path / "result.zarr").plot("manhattan", Figure().subplots())
    assert [label.get_text() for label in axes.get_xticklabels()] == ["2", "10", "X"]
    across, up = axes.collections[0].get_offsets().T
    assert (across[up.argmax()], up.max()) == (0.001, found.table["neg_log10_p"][0])
    assert axes.texts[0].get_text() == "v0"
