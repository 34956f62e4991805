"""The option `interaction`, against limma, planted effects and its own null."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal

import cpcscreen
from benchmarks import interactions
from benchmarks.studies import load
from tests.shared_data import run_r

LIMMA = """
x <- as.matrix(read.csv("x.csv", row.names = 1)); sheet <- read.csv("sheet.csv", stringsAsFactors = TRUE)
sheet$second <- (sheet$time == "t2") * 1
for (formula in readLines("formulas")) {
  design <- model.matrix(as.formula(formula), sheet)
  fit <- suppressWarnings(eBayes(lmFit(x, design), trend = TRUE))
  tested <- which(attr(design, "assign") == max(attr(design, "assign")))
  write.csv(topTable(fit, tested, Inf, sort.by = "none"), paste0(formula, ".csv"))
}
"""
FORMULAS = {
    "~dose+time*arm": {"response": "time", "interaction": "arm", "covariates": "dose"},
    "~scale(dose)*arm": {"response": "dose", "interaction": "arm"},
    "~time*scale(dose)": {"response": "time", "interaction": "dose"},
    "~time*site": {"response": "time", "interaction": "site"},
    "~who+dose+time+I(second*(arm=='b'))": {
        "response": "time",
        "interaction": "arm",
        "subject": "who",
        "covariates": "dose",
    },
    "~who+time+I(second*(arm=='b'))": {"response": "arm", "interaction": "time", "subject": "who"},
}


def trial(n):
    rng, who = np.random.default_rng(n), np.arange(n) // 2
    sheet = {
        "time": ["t1", "t2"] * (n // 2),
        "arm": np.array(["a", "b"])[who % 2],
        "site": np.array(list("xyz"))[who % 3],
    }
    return pd.DataFrame(sheet | {"who": [f"p{k}" for k in who], "dose": rng.normal(5, 2, n)})


@pytest.fixture(scope="module")
def planted():
    """All features change in both arms. The first ten change by 3 more in b, and the next ten by 3 more at y."""
    sheet, rng = trial(120), np.random.default_rng(0)
    is_second = (sheet[["time"]] == "t2").to_numpy()
    values = 8 + 0.7 * rng.normal(size=(120, 400)) + 0.5 * rng.normal(size=(60, 400)).repeat(2, axis=0) + is_second
    values[:, :10] += 3 * (is_second & (sheet[["arm"]] == "b").to_numpy())
    values[:, 10:20] += 3 * (is_second & (sheet[["site"]] == "y").to_numpy())
    return values, sheet


def in_order(result):
    return result.table.set_index(result.table["feature"].astype(int)).sort_index()


def test_moderated_equals_limma(tmp_path):
    sheet, matrix = trial(24), load("leukemia")[0].iloc[:24, :800].to_numpy()
    pd.DataFrame(matrix.T).to_csv(tmp_path / "x.csv")
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    (tmp_path / "formulas").write_text("\n".join(FORMULAS) + "\n")
    run_r(LIMMA, tmp_path, "limma")
    for formula, options in FORMULAS.items():
        ours = in_order(cpcscreen.screen(matrix, samples=sheet, method="moderated", **options))
        theirs = pd.read_csv(tmp_path / f"{formula}.csv")
        np.testing.assert_allclose(ours["p_value"], theirs["P.Value"], 1e-6, err_msg=formula)
        np.testing.assert_allclose(ours["mean"], theirs["AveExpr"])
        if "site" not in formula:
            np.testing.assert_allclose(ours["effect"], theirs["logFC"], atol=1e-9)


@pytest.mark.parametrize("method", ["composite", "moderated"])
@pytest.mark.parametrize("subject", [None, "who"])
@pytest.mark.parametrize("transform", ["none", "counts"])
def test_it_finds_the_genes_that_change_differently_and_no_others(planted, method, subject, transform):
    values, sheet = planted
    values = np.random.default_rng(1).poisson(2**values) if transform == "counts" else values
    job = {"samples": sheet, "method": method, "subject": subject, "transform": transform, "fdr": 0.001}
    by_arm = in_order(result := cpcscreen.screen(values, "time", interaction="arm", **job))
    assert np.flatnonzero(by_arm["selected"]).tolist() == list(range(10))
    assert by_arm["effect"][:10].mean() == pytest.approx(3, abs=0.25)
    assert "the difference (t2 against t1) is more positive in b than in a" in result.description
    by_site = in_order(cpcscreen.screen(values, "time", interaction="site", **job))[10:]
    assert by_site.index[by_site["selected"]].tolist() == list(range(10, 20))
    assert set(by_site["highest"][:10]) == {"y"}
    turned = in_order(cpcscreen.screen(values, "time", contrast=["t1", "t2"], interaction="arm", **job))
    np.testing.assert_allclose(turned["effect"], -by_arm["effect"], atol=1e-6)


@pytest.mark.parametrize("design", interactions.DESIGNS)
def test_strong_main_effects_are_no_interaction(design):
    rng = np.random.default_rng(0)
    sheet = interactions.drawn_sheet(design, rng)
    p_values = interactions.our_p_values(interactions.drawn_values(sheet, rng, 4000, 3), sheet)
    assert 0.005 < (p_values <= 0.01).mean() < 0.016


@pytest.mark.parametrize("subject", [None, "who"])
def test_a_gene_that_is_off_in_one_group_has_no_interaction(subject):
    i, rng = np.arange(interactions.N), np.random.default_rng(0)
    sheet = pd.DataFrame({"y": i % 2, "by": i // 2 % 2, "who": i // 4})
    values = interactions.drawn_counts(sheet, rng, 4000, (0, 30))
    values[:, :20] += 2 * (sheet[["y"]].to_numpy() * sheet[["by"]].to_numpy())
    p_values = in_order(cpcscreen.screen(values, "y", samples=sheet, interaction="by", subject=subject))["p_value"]
    assert 0.005 < (p_values[20:] <= 0.01).mean() < 0.016
    assert p_values[:20].max() < 1e-4


@pytest.mark.parametrize("n_tied", [16, 100])
def test_a_group_of_ties_of_any_size_and_value_makes_no_interaction(n_tied):
    i, values = np.arange(200), np.random.default_rng(0).normal(size=(200, 10_000))
    values[:n_tied] = 0
    result = cpcscreen.screen(values, "y", samples=pd.DataFrame({"y": i < n_tied, "by": i % 2}), interaction="by")
    assert (result.table["p_value"] <= 0.01).mean() < 0.016


def test_levelling_sparse_counts_makes_no_interaction():
    matrix, sheet = load("airway_16s")
    job = {"samples": sheet, "subject": "subject", "transform": "counts", "fdr": 0.05}
    assert not cpcscreen.screen(matrix, "site", interaction="side", **job).selected


def test_a_bloom_in_one_cell_is_the_only_interaction():
    sheet, rng = trial(160), np.random.default_rng(0)
    means = np.ones((160, 300)) * rng.uniform(0.5, 3, 300)
    means[((sheet["time"] == "t2") & (sheet["arm"] == "b")).to_numpy(), :3] = 500
    result = cpcscreen.screen(
        rng.poisson(means), "time", samples=sheet, interaction="arm", transform="counts", fdr=1e-3
    )
    assert sorted(result.selected) == ["0", "1", "2"]


def test_pairs_are_a_screen_of_their_changes(planted, on_cluster):
    values, sheet = planted[0].copy(), planted[1]
    values[5, :30] = np.nan
    job = {"samples": sheet[1:], "interaction": "arm", "subject": "who", "block_size": 70}
    result = on_cluster(cpcscreen.screen, pd.DataFrame(values)[1:], "time", "site", **job)
    assert any("1 subject with only one of its two groups" in text and "p0" in text for text in result.warnings)
    assert result.samples_left_out == ["1"]
    by_hand = cpcscreen.screen(
        values[3::2] - values[2::2], "arm", "site", samples=sheet[2::2].reset_index(), method="composite"
    )
    assert_frame_equal(result.table.drop(columns="mean"), by_hand.table.drop(columns="mean"))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({}, {"response": "arm:time", "interaction": None}, "name the other in `interaction`"),
        ({}, {"response": "site"}, "Name two of them in `contrast`"),
        ({}, {"missing": "lowest"}, "would pass for an interaction"),
        ({}, {"interaction": ["arm", "site"]}, "takes one column"),
        ({}, {"interaction": "7"}, "'7' is a feature"),
        ({}, {"method": "cpc"}, "cannot take interaction"),
        ({}, {"interaction": "time"}, "cannot be a response"),
        ({}, {"feature_scores": "linear"}, "linear scores"),
        ({"died": 1}, {"response": "dose", "event": "died"}, "a time to an event"),
        ({}, {"where": {"arm": "a"}}, "'arm' has only 'a' here"),
        ({"arm": ["a", "b"] * 59 + ["b", "a"]}, {}, "The group 'a' of 'arm' has 1 sample of 't2' in 'time'"),
        ({"dose": [0, 1, 0, 2] * 30}, {"interaction": "dose"}, "The group 't1' of 'time' has only one value of 'dose'"),
    ],
)
def test_what_cannot_be_asked_is_refused(planted, change, options, message):
    with pytest.raises(cpcscreen.InputError, match=message):
        cpcscreen.screen(
            planted[0], samples=planted[1].assign(**change), **{"response": "time", "interaction": "arm"} | options
        )


def test_a_gene_is_drawn_with_the_groups_side_by_side(planted, tmp_path):
    values, sheet = planted
    result = cpcscreen.screen(values, "time", "dose", samples=sheet, interaction="arm", subject="who", fdr=0.05)
    boxes = result.plot(feature="0", ax=Figure().subplots())
    assert [label.get_text() for label in boxes.get_xticklabels()] == ["t1\n(30)", "t2\n(30)"] * 2
    assert [label.get_text() for label in boxes.child_axes[0].get_xticklabels()] == ["a", "b"]
    result.save(tmp_path / "report.html")
    assert "more positive in b than in a" in (tmp_path / "report.html").read_text()
    slopes = np.outer(sheet["dose"] * np.where(sheet["arm"] == "a", 2, -1), np.ones(400))
    lines = cpcscreen.screen(values + slopes, "dose", samples=sheet, interaction="arm").plot(
        feature="99", ax=Figure().subplots()
    )
    found = {line.get_label(): np.diff(line.get_ydata())[0] / np.diff(line.get_xdata())[0] for line in lines.lines}
    assert found == pytest.approx({"a": 2, "b": -1}, abs=0.2)
