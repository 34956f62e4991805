"""Which response a job means, what the result says of it, and what is refused."""

import html

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from cpcscreen.engine.output.methods_paragraph import methods_paragraph
from tests.questions import QUESTIONS, ask, by_feature


@pytest.mark.parametrize(
    ("options", "method"),
    [
        ({"response": "size"}, "cpc"),
        ({"response": "status"}, "cpc"),
        ({"response": "stage", "where": {"stage": ["early", "late"]}}, "cpc"),
        ({"response": "patient", "categorical": "patient"}, "cpc"),
        ({"response": "status", "each_group": False, "contrast": [], "event": None}, "cpc"),
        ({"response": "stage"}, "composite"),
        ({"response": ["size", "stage"]}, "composite"),
        ({"response": "status", "contrast": "ill"}, "composite"),
        ({"response": "died", "contrast": 0}, "composite"),
        ({"response": "status", "each_group": True}, "composite"),
        ({"response": "years", "event": "died"}, "composite"),
        ({"response": "size", "subject": "patient"}, "composite"),
    ],
)
def test_composite_is_the_default_only_where_the_release_had_no_answer(trial, options, method):
    assert ask(trial, "", method=None, **options).options["method"] == method


@pytest.mark.parametrize(
    ("question", "words"),
    [
        ("number", "rises with size"),
        ("two groups", "higher in ill than in well"),
        ("groups", "rho has no sign"),
        ("time", "higher hazard, so an earlier event"),
        ("subjects", "the test is of the subjects' sums"),
    ],
)
def test_the_result_says_what_was_compared_and_repeats_itself(trial, question, words, tmp_path):
    result = ask(trial, question)
    for name in ("report.html", "result.zarr"):
        result.save(tmp_path / name)
    opened = cpcscreen.open_result(tmp_path / "result.zarr")
    assert words in opened.description
    assert words in " ".join(repr(result).split())
    above_figures, methods = html.unescape((tmp_path / "report.html").read_text()).split("<h3>Methods</h3>")
    assert opened.description in above_figures
    assert words in methods
    pd.testing.assert_frame_equal(opened.table, result.table)
    pd.testing.assert_frame_equal(cpcscreen.screen(trial[0], samples=trial[1], **opened.options).table, result.table)
    assert opened.select(fdr=0.01).selected == ["g0"]
    assert opened.calibration().n_tested == 30
    assert "effect" in result.to_xarray().data_vars
    assert result.table["se"].isna().all()


@pytest.mark.parametrize("method", ["composite", "cpc", "sis"])
def test_a_contrast_is_the_same_as_coding_the_groups(trial, method):
    sheet = trial[1]
    sheet["pair"], sheet["alone"] = sheet["stage"].map({"early": 1, "late": 0}), sheet["stage"] == "early"
    for contrast, coded in ((["early", "late"], "pair"), (["early"], "alone")):
        result = ask(trial, "groups", contrast=contrast, method=method)
        assert result.table["rho"][0] < 0
        assert result.variables["n_lost"][0] == 0
        pd.testing.assert_frame_equal(result.table, ask(trial, "", response=coded, method=method).table)


@pytest.mark.parametrize("method", ["composite", "cpc"])
def test_each_group_is_each_contrast_with_the_rest(trial, method, tmp_path):
    result = ask(trial, "groups", each_group=True, method=method)
    assert result.responses == ["early", "late", "middle"]
    result["late"].save(tmp_path / "late.zarr")
    opened = cpcscreen.open_result(tmp_path / "late.zarr")
    assert "higher in late than in the rest" in opened.description
    for options in (result["late"].options, opened.options):
        assert options["contrast"] == ["late"]
        pd.testing.assert_frame_equal(cpcscreen.screen(trial[0], samples=trial[1], **options).table, opened.table)
    assert cpcscreen.overlap([result.select(top=1)]).loc[f"{method}: early", f"{method}: late"] == 1


def test_responses_of_several_kinds_share_a_screen(trial):
    trial[1].loc["s3", "size"] = np.nan
    result = ask(trial, "", response=["size", "stage", "status"])
    for name in result.responses:
        alone = by_feature(ask(trial, "", response=name))
        pd.testing.assert_frame_equal(by_feature(result[name])[alone.columns], alone)
    assert set(result["size"].table["highest"]) == {""}


def test_numbers_become_groups_when_named_as_such(trial):
    trial[1]["code"] = trial[1]["stage"].map({"early": 7, "middle": 1, "late": 3})
    found = by_feature(ask(trial, "", response="code", categorical="code"))
    np.testing.assert_allclose(found["rho"], by_feature(ask(trial, "groups"))["rho"])
    assert found["highest"]["g0"] == "3"


def test_events_come_in_many_codes_and_as_values(trial):
    matrix, sheet = trial
    expected = ask(trial, "time").table
    sheet["flag"], sheet["code"] = sheet["died"] == 1, sheet["died"] + 1
    sheet["word"], sheet["truth"] = (
        sheet["died"].map({1: "Dead", 0: "Alive"}),
        sheet["died"].map({1: "TRUE", 0: "FALSE"}),
    )
    for event, value in (
        ("flag", None),
        ("truth", None),
        ("word", "Dead"),
        ("code", 2),
        ("code", "2"),
        (sheet["died"][::-1], None),
    ):
        pd.testing.assert_frame_equal(ask(trial, "time", event=event, event_value=value).table, expected)
    sheet.loc["s5", "died"] = np.nan
    assert ask((matrix, sheet), "time").samples_left_out == ["s5"]


@pytest.mark.parametrize(
    ("question", "columns", "options", "message"),
    [
        ("time", {"years": np.arange(90.0) - 2}, {}, "negative or infinite in 2 samples: '-2', '-1'"),
        ("time", {"years": 1.0, "died": 1}, {}, "at one time, and no sample is known to outlast it"),
        ("time", {"died": ["Dead", "dead", "Alive"] * 30}, {"event_value": "Dead"}, "spelled alike: 'Dead', 'dead'"),
        ("time", {"died": 0}, {}, "There are no events"),
        ("time", {"died": np.arange(90) % 2 + 1}, {}, "holds '1', '2', and not just 0 and 1.*event_value"),
        ("time", {}, {"event": "status", "event_value": "Ill"}, "event_value names 'Ill'.*Nearest names: 'ill'"),
        ("time", {}, {"event": "dead"}, "`event` names 'dead'.*Nearest names: 'died'"),
        ("time", {}, {"response": "stage"}, "is a time, but 'stage' holds text"),
        ("time", {}, {"method": "cpc"}, "cpc cannot take event. Use method=composite"),
        ("time", {}, {"contrast": 1}, "only one of contrast and event"),
        ("time", {}, {"covariates": "died"}, "'died' is the event, so it cannot have another role"),
        ("number", {}, {"event_value": 1}, "event_value needs event"),
        ("groups", {}, {"contrast": ["erly", "late"]}, "names 'erly', which no sample has.*Nearest names: 'early'"),
        ("groups", {}, {"contrast": ["late", "late"]}, "names 'late' twice"),
        ("groups", {}, {"contrast": ["early", "middle", "late"]}, "one or two values"),
        ("groups", {}, {"contrast": ["early", "late"], "where": {"stage": "late"}}, "no sample is left in 'early'"),
        ("groups", {"stage": ["a"] * 45 + ["b"] * 44 + ["c"]}, {}, "only one sample in 'c'"),
        ("groups", {"stage": ["a"] * 45 + ["b"] * 43 + ["c", "d"]}, {"each_group": True}, "one sample in 'c', 'd'"),
        ("groups", {"stage": ["a"] * 45 + ["b"] * 40 + ["A"] * 5}, {"contrast": "a"}, "differ only in case"),
        ("groups", {}, {"method": "cpc"}, "3 values.*method=composite"),
        ("groups", {}, {"covariates": "size", "smooth": "size"}, "wholly determined"),
        ("subjects", {"patient": "p1"}, {}, "from one subject, 'p1'"),
        ("subjects", {"status": ["ill"] * 3 + ["well"] * 87}, {}, "only one subject in 'ill'"),
        ("subjects", {"status": ["ill", "well"] * 45, "patient": np.arange(90) % 4}, {}, "only the 4 subjects"),
        ("subjects", {}, {"method": "cpc"}, "cpc cannot take subject"),
        ("number", {}, {"tau": 0.25}, "tau does not apply"),
        ("number", {}, {"ties": "above"}, "ties does not apply"),
        ("number", {}, {"method": "sis", "missing": "lowest"}, "missing=lowest needs"),
    ],
)
def test_refusals(trial, question, columns, options, message):
    with pytest.raises(cpcscreen.InputError, match=message):
        ask((trial[0], trial[1].assign(**columns)), question, **options)


def warned(result, words):
    return [warning for warning in result.warnings if words in warning]


def test_the_released_methods_name_composite_where_they_mislead(trial):
    sheet = trial[1]
    sheet["grade"] = sheet["stage"].map({"early": 1, "middle": 2, "late": 3})
    sheet["marker"] = (sheet["status"] == "ill") + np.random.default_rng(0).normal(0, 0.5, 90)
    below, on, above = sheet["grade"].value_counts().sort_index()
    for options, words in (
        ({"response": "status", "covariates": "marker"}, "predict the two groups of 'status' well"),
        ({"response": "grade", "covariates": []}, f"at 2: {below} samples are below it, {on} on it and {above} above"),
        ({"response": "years"}, "which 'died' or 'status' may mark"),
    ):
        (warning,) = warned(ask(trial, "", method=None, **options), words)
        assert "composite" in warning
    assert warned(ask(trial, "", response="years"), "which 'died' or 'status' may mark")
    for response in ("size", "age", "status"):
        assert not warned(ask(trial, "", response=response, covariates="sex", method=None), "composite")
    assert [text for text in ask(trial, "time").warnings if not text.startswith("'patient' has 30 values")] == []


@pytest.mark.parametrize(
    ("n", "options", "smallest"),
    [
        (6, {"method": "composite"}, "0.1,"),
        (10, {"method": "cc"}, "0.0079,"),
        (12, {"subject": np.arange(12) // 2}, "0.031,"),
    ],
)
def test_too_few_samples_are_told_the_smallest_p(n, options, smallest):
    values = np.random.default_rng(0).normal(size=(n, 500))
    assert warned(cpcscreen.screen(values, np.arange(n) % 2, **options), f"smallest possible p is {smallest}")


def test_too_few_events_are_not_sent_to_a_method_that_ignores_censoring(trial):
    (warning,) = warned(ask((trial[0], trial[1].assign(died=np.arange(90) == 3)), "time"), "smallest")
    assert "events are too few" in warning
    assert "limma" not in warning


def test_the_words_name_the_event_and_the_test(trial):
    assert "until status = well" in ask(trial, "time", event="status", event_value="well").description
    assert "two-sided, from the t test of the subjects' sums" in methods_paragraph(ask(trial, "subjects")._results, 0)
    assert "two-sided" not in methods_paragraph(ask(trial, "groups")._results, 0)


def test_enough_samples_are_not(trial):
    assert not warned(ask((trial[0].drop(columns="g0"), trial[1]), "two groups"), "smallest")


@pytest.mark.parametrize("method", ["cpc", "composite"])
def test_a_top_rule_says_how_many_pass(trial, method):
    result = ask(trial, "number", method=method, top=5)
    passing = (result.table["q_value"][:5] <= 0.05).sum()
    assert 1 <= passing == result.threshold.n_passing_fdr < 5
    assert f"{passing} of them pass FDR 0.05" in str(result.threshold)
    assert result.select(fdr=0.1).threshold.n_passing_fdr is None


@pytest.mark.parametrize("question", QUESTIONS)
def test_the_ranking_follows_the_p_values(trial, question):
    assert (np.diff(ask(trial, question).table["neg_log10_p"]) <= 1e-9).all()
