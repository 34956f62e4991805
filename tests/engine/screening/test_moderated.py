"""The moderated method against limma, and how `auto` chooses it."""

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import cpcscreen
from benchmarks.studies import load
from tests.shared_data import run_r

LIMMA = """
x <- as.matrix(read.csv("x.csv", row.names = 1)); sheet <- read.csv("sheet.csv", stringsAsFactors = TRUE)
for (formula in readLines("formulas")) {
  design <- model.matrix(as.formula(formula), sheet)
  fit <- suppressWarnings(eBayes(lmFit(x, design), trend = TRUE))
  tested <- which(attr(design, "assign") == 1)
  # Its F test takes every feature to have the design of the complete ones.
  found <- topTable(fit, tested, Inf, sort.by = "none", confint = length(tested) == 1)
  write.csv(found, paste0(formula, ".csv"))
}
"""
FORMULAS = {
    "~arm": {"response": "arm"},
    "~arm+age+batch": {"response": "arm", "covariates": ["age", "batch"]},
    "~stage+age": {"response": "stage", "covariates": ["age"]},
    "~age+batch": {"response": "age", "covariates": ["batch"]},
    "~arm+pair": {"response": "arm", "subject": "pair"},
}


def by_feature(result):
    return result.table.set_index("feature").sort_index()


@pytest.fixture(scope="module")
def small():
    matrix, rng = load("leukemia")[0].iloc[:12, :1500].copy(), np.random.default_rng(0)
    sheet = pd.DataFrame({"arm": ["a", "b"] * 6, "stage": list("xyz") * 4, "age": rng.normal(50, 9, 12)}, matrix.index)
    matrix.iloc[1::2, :100] += 2
    return matrix, sheet.assign(batch=list("pppqqpqqqppq"), pair=[f"p{i // 2}" for i in range(12)])


@pytest.mark.parametrize("has_gaps", [False, True])
def test_it_equals_limma_trend(small, tmp_path, has_gaps):
    matrix, sheet = small
    matrix = matrix.mask((np.random.default_rng(1).random(matrix.shape) < 0.03) & has_gaps)
    matrix.T.to_csv(tmp_path / "x.csv")
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    (tmp_path / "formulas").write_text("\n".join(FORMULAS) + "\n")
    run_r(LIMMA, tmp_path, "limma")
    for formula, options in FORMULAS.items():
        ours = by_feature(cpcscreen.screen(matrix, samples=sheet, method="moderated", **options))
        theirs = pd.read_csv(tmp_path / f"{formula}.csv", index_col=0).loc[ours.index]
        is_compared = (ours["n"] == 12) | ("logFC" in theirs)
        np.testing.assert_allclose(
            ours["neg_log10_p"][is_compared], -np.log10(theirs["P.Value"][is_compared]), 1e-6, 1e-9
        )
        np.testing.assert_allclose(ours["mean"], theirs["AveExpr"])
        if options["response"] == "arm":
            np.testing.assert_allclose(ours["effect"], theirs["logFC"], atol=1e-9)
            np.testing.assert_allclose(ours[["effect_low", "effect_high"]], theirs[["CI.L", "CI.R"]], atol=2e-3)


def test_blocks_workers_and_repeated_rows_change_nothing(small, on_cluster):
    matrix, sheet = small
    job = {"response": "arm", "covariates": "age", "method": "moderated", "top": 5}
    usual = cpcscreen.screen(matrix, samples=sheet, **job).table
    assert_frame_equal(
        on_cluster(cpcscreen.screen, matrix, samples=sheet, block_size=77, **job).table, usual, check_exact=True
    )
    twice = [
        pd.concat([one, one.rename(lambda name: f"{name}-again")]) for one in (matrix, sheet.assign(who=sheet.index))
    ]
    averaged = cpcscreen.screen(twice[0], samples=twice[1], subject="who", **job).table
    assert_frame_equal(averaged.drop(columns="n"), usual.drop(columns="n"))


def test_awkward_features_get_a_status_and_no_number(small):
    matrix, sheet = small
    odd = {
        "flat": 3.0,
        "endless": [np.inf, *range(11)],
        "aged": 2 * sheet["age"],
        "one_arm": [1, np.nan, 2, np.nan] * 3,
    }
    table = by_feature(cpcscreen.screen(matrix.assign(**odd), "arm", "age", samples=sheet, method="moderated")).loc[
        list(odd)
    ]
    assert table["status"].tolist() == ["constant", "infinite", "collinear", "too_few"]
    assert table[["rho", "p_value", "effect", "effect_low", "mean"]].isna().all(axis=None)


@pytest.mark.parametrize(
    ("sizes", "options", "method"),
    [
        ((2, 2), {}, "moderated"),
        ((9, 10), {}, "moderated"),
        ((10, 10), {}, "composite"),
        ((10, 10), {"covariates": np.arange(20.0) % 7}, "moderated"),
        ((12, 12), {"covariates": np.arange(24.0) % 7}, "composite"),
        ((7, 100), {}, "moderated"),
        ((8, 100), {}, "composite"),
        ((30, 30, 3), {}, "moderated"),
        ((30, 30, 3), {"each_group": True}, "composite"),
        ((30, 30, 3), {"contrast": ["g0", "g1"]}, "composite"),
        ((50, 50), {"subject": np.arange(100) // 10}, "moderated"),
        ((20, 20), {"subject": np.arange(40) % 20}, "composite"),
        ((16, 16), {"interaction": np.arange(32) % 2}, "composite"),
        ((14, 30), {"interaction": np.arange(44) % 2}, "moderated"),
        ((6, 6), {"missing": "lowest"}, "composite"),
    ],
)
def test_auto_goes_by_the_design(sizes, options, method):
    groups = np.repeat([f"g{k}" for k in range(len(sizes))], sizes)
    result = cpcscreen.screen(np.random.default_rng(0).normal(size=(len(groups), 9)), groups, method="auto", **options)
    assert result.method == result.options["method"] == method
    assert f"The method is {method}" in result.description


def test_auto_keeps_to_composite_for_a_time():
    values = np.random.default_rng(0).normal(size=(12, 5))
    assert cpcscreen.screen(values, np.arange(12), event=np.ones(12), method="auto").method == "composite"


def test_only_a_call_that_lands_on_the_papers_method_is_pointed_to_auto(study, caplog):
    for options in ({"method": "cc"}, {"contrast": "F"}, {}):
        caplog.clear()
        cpcscreen.screen(study[0], "sex", samples=study[1], **options)
        assert caplog.text.count("method=auto") == (not options)
