"""The composite statistic against plain versions, and what must not change it."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import cpcscreen
from tests import reference
from tests.questions import QUESTIONS, ask, by_feature

NUMBERS = ["rho", "z", "neg_log10_p"]


def design_of(sheet):
    return np.column_stack([np.ones(len(sheet)), sheet["age"], sheet["sex"] == "M"])


def response_scores(question, sheet):
    design = design_of(sheet)
    if question == "number":
        return reference.summed_scores(design, sheet["size"].to_numpy(), reference.DECILES)[:, None]
    if question == "time":
        return reference.martingale_residuals(design, sheet["years"].to_numpy(), sheet["died"].to_numpy())
    return reference.group_residuals(
        design, sheet["stage"] if "stage" in QUESTIONS[question].values() else sheet["status"] == "ill"
    )


@pytest.mark.parametrize("question", QUESTIONS)
def test_matches_a_plain_version_with_gaps_and_ties(trial, question):
    matrix, sheet = trial
    matrix.iloc[5:20, 2], matrix["g3"] = np.nan, matrix["g3"].round().clip(lower=0)
    found = by_feature(ask(trial, question))
    assert found["rank"]["g0"] == 1
    for feature in ("g0", "g2", "g3"):
        rows = sheet[kept := matrix[feature].notna()]
        a = response_scores(question, rows)
        b = reference.summed_scores(design_of(rows), matrix[feature][kept].to_numpy(), reference.DECILES)
        rho = reference.multiple_correlation(a, b)
        z = rho * np.sqrt(len(rows) - 3)
        if "subject" in QUESTIONS[question]:
            sums = pd.DataFrame(a * b[:, None]).groupby(rows["patient"].to_numpy()).sum().to_numpy()
            z = np.sign(rho) * np.sqrt(sums.sum(axis=0) @ np.linalg.solve(sums.T @ sums, sums.sum(axis=0)))
        assert found.loc[feature, ["rho", "z", "n"]].tolist() == pytest.approx([rho, z, len(rows)], abs=1e-5)


def test_a_response_that_is_constant_in_subjects_is_tested_on_their_means(trial):
    matrix, sheet = trial
    sheet["arm"] = sheet["patient"] % 2
    found = by_feature(ask(trial, "", response="arm", subject="patient")).loc["g4"]
    design = design_of(sheet)
    b = reference.summed_scores(design, matrix["g4"].to_numpy(), reference.DECILES)
    rows = np.column_stack([reference.group_residuals(design, sheet["arm"]), b, design]).reshape(30, 3, -1).mean(axis=1)
    a, b = (rows[:, :2] - rows[:, 2:] @ np.linalg.lstsq(rows[:, 2:], rows[:, :2])[0]).T
    rho = reference.multiple_correlation(a[:, None], b)
    assert [found["rho"], found["z"]] == pytest.approx([rho, rho * np.sqrt(27)], abs=1e-5)


def test_a_subject_among_the_covariates_leaves_only_what_differs_within_subjects():
    rng, donor = np.random.default_rng(0), np.arange(600) // 30
    sheet = pd.DataFrame({"donor": donor, "active": (rng.random(600) < 0.1 + donor / 24) * 1})
    gene = pd.DataFrame({"g": donor - sheet["active"] + rng.normal(size=600)})
    mixed, within = (cpcscreen.screen(gene, "active", c, samples=sheet, subject="donor") for c in ([], ["donor"]))
    assert mixed.table["effect"][0] > 0
    assert any("name 'donor' in `covariates`" in warning for warning in mixed.warnings)
    assert within.table["effect"][0] == pytest.approx(-1, abs=0.25)
    assert within.table["p_value"][0] < 1e-4
    assert not within.warnings


def with_awkward_features(matrix, rng):
    """As in FPKM tables, beside counts and gaps."""
    values = rng.lognormal(1, 1, (len(matrix), 40)) * (rng.random((len(matrix), 40)) < np.linspace(0.2, 0.9, 40))
    values[:, ::3] = values[:, ::3].round()
    values = np.where(rng.random(values.shape) < 0.1, rng.choice([0, 1e-196, 3e-40], values.shape), values)
    values[:, :4][rng.random((len(matrix), 4)) < 0.1] = np.nan
    return matrix.join(pd.DataFrame(values, matrix.index).add_prefix("fpkm"))


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("seed", range(2))
def test_order_units_and_names_change_nothing(trial, question, seed):
    rng = np.random.default_rng(seed)
    matrix, sheet = with_awkward_features(trial[0], rng), trial[1]
    expected = by_feature(ask((matrix, sheet), question))
    assert (expected["status"] == "ok").all()
    names = {"early": "z", "middle": "a", "late": "m", "ill": "yes", "well": "no"}
    changed = sheet.assign(
        age=12 * sheet["age"] - 7,
        sex=sheet["sex"].map({"F": "woman", "M": "man"}),
        size=1e6 * sheet["size"] + 3,
        years=np.expm1(sheet["years"]) ** 3,
        stage=sheet["stage"].map(names),
        status=sheet["status"].map(names),
        patient=sheet["patient"].map(lambda patient: f"p{-patient}"),
    )
    contrast = [names[group] for group in QUESTIONS[question].get("contrast", [])]
    unit = 10.0 ** rng.uniform(-9, 9)
    found = by_feature(ask((matrix.sample(frac=1, random_state=seed) * unit, changed), question, contrast=contrast))
    np.testing.assert_allclose(found[NUMBERS], expected[NUMBERS], atol=1e-6)
    np.testing.assert_allclose(found["effect"] / (1 if question == "time" else unit), expected["effect"], atol=1e-6)
    if "highest" in found:
        assert found["highest"].tolist() == expected["highest"].map(names).tolist()


def test_tiny_values_neither_fail_nor_move_cpc(trial):
    matrix, sheet = with_awkward_features(trial[0], np.random.default_rng(3)), trial[1]
    first, second = (by_feature(ask((one, sheet), "number", method="cpc")) for one in (matrix, matrix[::-1]))
    assert (first["status"] == "ok").all()
    np.testing.assert_allclose(first["rho"], second["rho"], atol=1e-8)


@pytest.mark.parametrize("question", QUESTIONS)
def test_blocks_and_the_cluster_change_no_bit(trial, question, on_cluster):
    matrix, sheet = with_awkward_features(trial[0], np.random.default_rng(4)), trial[1]
    expected = ask((matrix, sheet), question).table
    pd.testing.assert_frame_equal(ask((matrix, sheet), question, block_size=1).table, expected, check_exact=True)
    pd.testing.assert_frame_equal(
        on_cluster(ask, (matrix, sheet), question, block_size=16).table, expected, check_exact=True
    )


def test_the_other_contrast_has_the_other_sign(trial):
    first, second = (by_feature(ask(trial, "two groups", contrast=pair)) for pair in (["ill", "well"], ["well", "ill"]))
    assert first["rho"]["g0"] > 0
    np.testing.assert_allclose(first[["rho", "effect"]], -second[["rho", "effect"]], atol=1e-7)
    np.testing.assert_allclose(first["p_value"], second["p_value"], rtol=1e-6)


def test_a_curved_response_gets_a_spline_and_says_so():
    rng = np.random.default_rng(0)
    age = pd.Series(rng.uniform(-2, 2, 300), name="age")
    values, y = (
        rng.normal(size=(300, 200)) + np.sin(4 * age.to_numpy())[:, None],
        rng.normal(size=300) + np.sin(4 * age),
    )
    result = cpcscreen.screen(values, y.to_numpy(), age, method="composite", fdr=0.05)
    assert len(result.selected) <= 1
    assert any("curved in 'age'" in warning for warning in result.warnings)
    released = cpcscreen.screen(values, y.to_numpy(), age, fdr=0.05)
    assert len(released.selected) > 100
    assert any("curved in 'age'" in warning and "composite" in warning for warning in released.warnings)


def test_samples_whose_class_is_fixed_are_counted_and_have_no_say(trial):
    sheet = trial[1]
    sheet["site"] = np.where((sheet["status"] == "well") & (sheet["patient"] < 12), "controls only", "mixed")
    is_fixed = sheet["site"] != "mixed"
    result = ask(trial, "two groups", covariates=["site"])
    assert any(f"fixed by the covariates in {is_fixed.sum()} samples" in warning for warning in result.warnings)
    assert result.table["feature"][0] == "g0"
    with pytest.raises(cpcscreen.InputError, match="no sample carries information"):
        ask(trial, "two groups", covariates=["size"])


def test_cox_survives_a_far_covariate(trial):
    trial[1].loc[trial[1]["years"].idxmin(), ["age", "died"]] = 1e5, 1
    table = ask(trial, "time").table
    assert (table["status"] == "ok").all()
    assert table["feature"][0] == "g0"


@pytest.mark.parametrize(
    ("method", "covariates"), [("composite", []), ("cc", []), ("kendall", []), ("composite", ["age"])]
)
def test_gaps_under_the_limit_tie_below_the_rest(trial, method, covariates):
    matrix, sheet = trial
    gaps = matrix.where(matrix > matrix.quantile(0.3))
    found = by_feature(ask((gaps, sheet), "number", method=method, covariates=covariates, missing="lowest"))
    filled = gaps.fillna(gaps.min() - (1e-6 if covariates else 100))
    expected = by_feature(ask((filled, sheet), "number", method=method, covariates=covariates))
    assert (found["n"] == 90).all()
    np.testing.assert_allclose(found["rho"], expected["rho"], atol=1e-9)


class TestEffect:
    @pytest.fixture
    def clean(self):
        rng = np.random.default_rng(0)
        sheet = pd.DataFrame({"age": rng.normal(size=400), "group": rng.choice(list("abc"), 400)})
        sheet["y"] = 5 * rng.normal(size=400) + sheet["age"]
        levels = sheet["group"].map({"a": 0, "b": 2, "c": -1}) + 0.3 * sheet["y"] + sheet["age"]
        return pd.DataFrame(levels.to_numpy()[:, None] + rng.normal(size=(400, 10))).add_prefix("g"), sheet

    @staticmethod
    def effects(matrix, sheet, response, **options):
        return by_feature(cpcscreen.screen(matrix, response, "age", samples=sheet, method="composite", **options))

    def test_agrees_with_least_squares_on_clean_data(self, clean):
        matrix, sheet = clean

        def slopes(*terms):
            return np.linalg.lstsq(np.column_stack([*terms, sheet["age"], np.ones(400)]).astype(float), matrix)[0]

        b, c = sheet["group"] == "b", sheet["group"] == "c"
        np.testing.assert_allclose(
            self.effects(*clean, "y")["effect"], slopes(sheet["y"] / sheet["y"].std())[0], rtol=0.03
        )
        np.testing.assert_allclose(self.effects(*clean, "group", contrast="b")["effect"], slopes(b)[0], rtol=0.03)
        spread = self.effects(*clean, "group")
        np.testing.assert_allclose(spread["effect"], slopes(b, c)[0] - slopes(b, c)[1], rtol=0.03)
        assert set(spread["highest"]) == {"b"}

    @pytest.mark.parametrize("response", ["y", "group"])
    def test_is_hardly_moved_by_one_far_value(self, clean, response):
        matrix, sheet = clean
        expected = self.effects(matrix, sheet, response)["effect"]
        matrix.iloc[0], sheet.loc[1, "y"] = [1e12] * 9 + [np.inf], -1e12
        np.testing.assert_allclose(self.effects(matrix, sheet, response)["effect"], expected, rtol=0.05)

    def test_is_not_zero_because_most_values_are(self, clean):
        rng, sheet = np.random.default_rng(1), clean[1]
        is_b = (sheet["group"] == "b").to_numpy()[:, None]
        counts = np.where(
            rng.random((400, 6)) < np.where(is_b, 0.3, 0.05), rng.poisson(20, (400, 6)), [0, 0, 0, 0, 0, 3e-40]
        )
        counts[::7, 5] = 0
        difference = counts[is_b[:, 0]].mean(axis=0) - counts[~is_b[:, 0]].mean(axis=0)
        found = self.effects(pd.DataFrame(counts), sheet, "group", contrast="b")
        np.testing.assert_allclose(found["effect"], difference, rtol=0.1)

    def test_is_not_zero_because_most_values_nearly_are(self, clean):
        rng, is_b = np.random.default_rng(1), (clean[1]["group"] == "b").to_numpy()
        gene = np.where(rng.random(400) < 0.1 + 0.3 * is_b, rng.normal(8, 1, 400), 1e-5 * rng.random(400))
        found = self.effects(pd.DataFrame(gene), clean[1], "group", contrast="b")["effect"].item()
        assert found == pytest.approx(gene[is_b].mean() - gene[~is_b].mean(), rel=0.1)

    def test_weighs_donors_alike_as_the_test_does(self):
        donor = np.repeat(np.arange(20), [400] + [10] * 19)
        levels = np.where(donor == 0, -2, donor < 10) + 0.3 * np.random.default_rng(0).normal(size=590)
        assert cpcscreen.screen(levels[:, None], donor < 10, subject=donor).table["effect"][0] == pytest.approx(
            1, abs=0.2
        )

    def test_for_a_time_of_subjects_is_that_of_one_sample_each(self, trial):
        matrix, sheet = trial[0], trial[1].assign(patient=range(90))
        twice = [pd.concat([part, part], ignore_index=True) for part in (matrix, sheet)]
        for rule in ({"top": 30}, {"fdr": 1e-99}):  # all with a full fit, and none
            found, expected = ask(twice, "time", subject="patient", **rule), ask(trial, "time", **rule)
            np.testing.assert_allclose(by_feature(found)["effect"], by_feature(expected)["effect"], atol=1e-6)

    def test_for_a_time_is_one_newton_step_of_cox(self, trial):
        matrix, sheet = trial
        design = design_of(sheet)
        b = reference.summed_scores(design, matrix["g4"].to_numpy(), reference.DECILES)
        start = np.append(
            0, PHReg(sheet["years"].values, design[:, 1:], sheet["died"].values, ties="breslow").fit().params
        )
        model = PHReg(
            sheet["years"].values,
            np.column_stack([stats.zscore(b, ddof=1), design[:, 1:]]),
            sheet["died"].values,
            ties="breslow",
        )
        step = -np.linalg.solve(model.hessian(start), model.score(start))[0]
        assert by_feature(ask(trial, "time"))["effect"]["g4"] == pytest.approx(step, abs=1e-5)
