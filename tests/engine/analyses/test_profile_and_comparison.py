"""Standard errors, comparisons, profiles and the calibration check."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpcscreen
from cpcscreen import InputError
from tests import reference
from tests.questions import QUESTIONS


def plain_influence(y, x, covariates, tau, iota):
    design = reference.with_intercept(covariates, len(y))
    n, q = design.shape

    def side(values, level):
        residuals = reference.quantile_residuals(design, values, level)
        ranks = stats.rankdata(residuals)
        distance = (ranks - ranks[residuals == 0].mean()) / n
        weights = np.exp(-0.5 * (distance / (0.22 * n**-0.2 * q**0.25)) ** 2)
        return reference.split_scores(design, values, level), weights

    def regression(target, weights):
        return design @ np.linalg.solve(design.T @ (weights[:, None] * design), design.T @ (weights * target))

    (a, near_y), (b, near_x) = side(y, tau), side(x, iota)
    return (a * b - a * regression(b, near_y) - b * regression(a, near_x)) / np.sqrt(
        tau * (1 - tau) * iota * (1 - iota)
    )


@pytest.mark.parametrize("levels", [[0.33], [0.27, 0.61]])
@pytest.mark.parametrize("covariates", [[], ["age"]])
def test_standard_errors_and_comparisons_match_the_plain_formula(study, covariates, levels):
    matrix, sheet = study
    y, design = sheet["y"].to_numpy(), sheet[covariates].to_numpy().T
    xi = {
        name: np.mean(
            [plain_influence(y, matrix[name].to_numpy(), design, tau, iota) for tau in levels for iota in levels],
            axis=0,
        )
        for name in ("g0", "g1")
    }
    job = {"samples": sheet, "tau": levels, "iota": levels}
    table = cpcscreen.screen(matrix, "y", covariates, **job, test="wald").table.set_index("feature")
    for name, values in xi.items():
        row = table.loc[name]
        assert row["se"] == pytest.approx(values.std() / np.sqrt(80), rel=1e-4)
        assert row["p_value"] == pytest.approx(2 * stats.norm.sf(abs(row["rho"]) / row["se"]))
        assert [row["ci_low"], row["ci_high"]] == pytest.approx(stats.norm.interval(0.95, row["rho"], row["se"]))
    found = cpcscreen.compare(matrix, "y", covariates, features=["g0", "g1"], **job)
    assert found.difference == pytest.approx(table.loc["g0", "rho"] - table.loc["g1", "rho"])
    assert found.se == pytest.approx((xi["g0"] - xi["g1"]).std() / np.sqrt(80), rel=1e-4)


def test_the_standard_error_of_cc_ignores_increasing_transforms(study):
    matrix, y = study[0].round(1), study[1]["y"]
    changed = cpcscreen.screen(np.exp(30 * matrix / matrix.max()), y**3, test="wald")
    pd.testing.assert_frame_equal(changed.table, cpcscreen.screen(matrix, y, test="wald").table)


def test_a_comparison_uses_the_samples_that_have_both(study):
    matrix, sheet = study
    matrix.iloc[:5, 0] = matrix.iloc[3:9, 1] = np.nan
    found = cpcscreen.compare(matrix, sheet["y"], features=["g0", "g1"])
    assert found.n == 71
    assert found.p_value == cpcscreen.compare(matrix[9:], sheet["y"][9:], features=["g0", "g1"]).p_value
    with pytest.raises(InputError, match="'flat' has the status constant"):
        cpcscreen.compare(matrix.assign(flat=1), sheet["y"], features=["g0", "flat"])
    with pytest.raises(InputError, match=r"no feature 'G1'. Nearest names: 'g1'"):
        cpcscreen.compare(matrix, sheet["y"], features=["g0", "G1"])


def test_a_profile_shows_dependence_in_one_tail():
    rng = np.random.default_rng(0)
    y, age = rng.normal(size=1000), rng.normal(size=1000)
    data = pd.DataFrame({"x": np.where(y > 1.3, 3 + y, rng.normal(size=1000)) + age, "y": y + age, "age": age})
    data.loc[0, "x"] = np.nan
    found = cpcscreen.profile(data, "y", "age", feature="x")
    grid = found.grid.set_index(["tau", "iota"])
    assert grid.loc[(0.9, 0.9), "ci_low"] > 0.7
    assert grid.loc[(0.1, 0.1), "ci_low"] < 0 < grid.loc[(0.1, 0.1), "ci_high"]
    alone = cpcscreen.screen(data, "y", "age", tau=0.25, iota=0.75).table.iloc[0]
    assert grid.loc[(0.25, 0.75), ["rho", "se", "p_value"]].tolist() == pytest.approx(
        alone[["rho", "se", "p_value"]].tolist()
    )
    np.testing.assert_array_equal(found.points[["value", "response"]], data[["x", "y"]][1:])
    expected = reference.quantile_residuals(reference.with_intercept(age[1:], 999), data["x"][1:].to_numpy(), 0.5)
    np.testing.assert_allclose(found.points["value_residual"], expected, atol=1e-7)


def test_a_contrast_can_be_profiled_and_compared(trial):
    matrix, sheet = trial
    sheet["coded"] = sheet["stage"].map({"late": 1, "early": 0})
    expected = cpcscreen.compare(matrix, "coded", "age", samples=sheet, features=["g0", "g1"])
    for method in (None, "composite"):
        options = {"samples": sheet, "contrast": ["late", "early"], "method": method}
        assert cpcscreen.compare(matrix, "stage", "age", features=["g0", "g1"], **options).z == expected.z
        assert (
            cpcscreen.profile(matrix, "stage", "age", feature="g0", levels=0.5, **options).grid["rho"][0]
            == expected.rho_first
        )


@pytest.mark.parametrize(
    ("question", "reason"),
    [("groups", "three or more groups.*contrast"), ("time", "censored time"), ("subjects", "independent")],
)
def test_other_responses_are_told_why_not(trial, question, reason):
    with pytest.raises(cpcscreen.InputError, match=reason):
        cpcscreen.profile(trial[0], samples=trial[1], feature="g0", **QUESTIONS[question])
    with pytest.raises(cpcscreen.InputError, match=reason):
        cpcscreen.compare(trial[0], samples=trial[1], features=["g0", "g1"], **QUESTIONS[question])
