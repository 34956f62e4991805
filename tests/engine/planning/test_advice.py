"""Each refusal or warning of a job that advises an option is provoked, and its advice followed.

The right result is that of a sheet with no fault in it, in which G1 is planted.
"""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from cpcscreen import InputError
from cpcscreen.engine.methods import moderated
from cpcscreen.engine.planning import gaps
from tests.advice import advice_in

N, RNG = 60, np.random.default_rng(3)
IDS, K = pd.Index([f"S{k:02}" for k in range(N)], name="sample"), np.arange(N)
CAUSE = np.where(K % 2, 1.0, -1.0) + 0.3 * RNG.normal(size=N)
M = pd.DataFrame(RNG.normal(8, 1, (N, 10)), IDS, [f"G{k}" for k in range(1, 11)]).round(3)
M["G1"] += 3 * CAUSE.round(2)
DAYS, DIED = (RNG.exponential(900 * np.exp(-CAUSE)) + 100).round().astype(int), (K % 5 > 1) * 1
CLEAN = pd.DataFrame(
    {
        "group": np.where(K % 2, "ill", "well"),
        "size": CAUSE.round(2),
        "age": RNG.integers(30, 80, N),
        "days": DAYS,
        "died": DIED,
        "site": np.array(list("abcd"))[K // 15],
        "kind": np.array(["WT", "Het", "KO"])[np.digitize(CAUSE, [-1, 1])],
    },
    IDS,
)
PATIENTS = [f"P{k // 2:02}" for k in K]
START = pd.Timestamp("2015-03-01") + pd.to_timedelta(K * 13, "D")
TIME, GROUP, SIZE = {"response": "days", "event": "died"}, {"response": "group"}, {"response": "size"}
DEPTH = np.where(K % 2, 4, 1) * RNG.uniform(0.9, 1.1, N)
COUNTS = (
    pd.DataFrame(RNG.poisson(np.outer(DEPTH, RNG.uniform(20, 400, 60))), IDS)
    .add_prefix("C")
    .assign(G1=RNG.poisson(DEPTH * 100 * np.exp(CAUSE)))
)
INTENSITIES = (2 ** (M + 10)).round()


def changed(name, where, value):
    return {name: CLEAN[name].astype(object).mask(where, value)}


class Case(NamedTuple):
    says: str
    # Columns in the place of the clean sheet's, or beside them.
    columns: dict
    given: dict
    cure: dict
    # The options that give the right result on the clean sheet and its `right_columns`. Default: the same.
    right: Any = None
    right_columns: Any = None
    matrix: pd.DataFrame = M
    call: Any = cpcscreen.screen


SOME, GAPS = K % 10 == 3, {"age": CLEAN["age"].mask(K % 10 == 3)}
BY_AGE, BY_SITE = GROUP | {"covariates": "age"}, GROUP | {"covariates": "site"}
PAIRS, TRIPLES = {"patient": PATIENTS}, {"patient": [f"P{k // 3}" if k < 12 else f"Q{k % 2}{k // 6}" for k in K]}
SPLIT_TIMES = {"death": CLEAN["days"].where(DIED == 1), "last_follow_up": CLEAN["days"].where(DIED == 0)}
CROSSED = {"arm": np.where(K // 2 % 2, "drug", "sham")}
BY_ARM = M.assign(G1=M["G1"] * (1 + K // 2 % 2))
CASES = [
    Case(
        "consider leaving such samples out",
        {},
        GROUP | {"transform": "counts"},
        {"exclude": "S07"},
        matrix=COUNTS.mul(np.where(K == 7, 0.005, 1), axis=0).round(),
    ),
    Case(
        "would pass for an interaction",
        CROSSED,
        GROUP | {"interaction": "arm", "missing": "lowest"},
        {"missing": "pairwise"},
        None,
        CROSSED,
        BY_ARM,
    ),
    Case(
        "name one larger group",
        changed("group", K < 4, "odd"),
        GROUP | {"method": "composite-joint", "each_group": True},
        {"each_group": False, "contrast": "ill"},
        None,
        changed("group", K < 4, "odd"),
    ),
    Case(
        "too small to tell which features",
        {},
        GROUP | {"method": "composite-joint", "where": {"site": "a"}},
        {"method": "auto"},
    ),
    Case(
        "selects the lead of each signal",
        {},
        SIZE | {"method": "composite-joint", "top": 3},
        {"top": None, "fdr": 0.01},
    ),
    Case(
        "name the other in `interaction`",
        CROSSED,
        {"response": "group:arm"},
        GROUP | {"interaction": "arm"},
        None,
        CROSSED,
        BY_ARM,
    ),
    Case(
        "An interaction needs a number or two groups",
        CROSSED,
        {"response": "kind", "interaction": "arm"},
        {"contrast": ["KO", "WT"]},
        None,
        CROSSED,
        BY_ARM,
    ),
    Case(
        "screen one group at a time",
        CROSSED,
        TIME | {"interaction": "arm"},
        {"interaction": None, "where": {"arm": "drug"}},
        None,
        CROSSED,
    ),
    Case(
        "swap it with the response",
        SPLIT_TIMES | {"seen": DAYS // 3},
        TIME | {"response": "seen", "follow_up": "death"},
        {"response": "death", "follow_up": "last_follow_up"},
        TIME,
    ),
    Case(
        "If they number groups",
        {"run_day": K // 15 * 10 + 101},
        GROUP | {"covariates": "run_day"},
        {"categorical": "run_day"},
        BY_SITE,
    ),
    Case(
        "whose marks may stand for decimals", {"days": [f"{one:,}" for one in DAYS]}, TIME, {"decimal": "point"}, TIME
    ),
    Case(
        "whose marks may stand for decimals",
        {"days": [f"{one:,}".replace(",", ".") for one in DAYS]},
        TIME,
        {"decimal": "comma"},
        TIME,
    ),
    Case(
        "holds numbers, but also the text",
        changed("age", SOME, "unknown"),
        BY_AGE,
        {"missing_values": "unknown"},
        BY_AGE,
        GAPS,
    ),
    Case(
        "differ only in case",
        {"site": CLEAN["site"].replace({"b": "aA", "a": "aa"})},
        BY_SITE,
        {"categorical": "site"},
        BY_SITE,
    ),
    Case(
        "is taken as a group",
        changed("site", SOME, "Unknown"),
        BY_SITE,
        {"missing_values": "Unknown"},
        BY_SITE,
        {"site": CLEAN["site"].mask(SOME)},
    ),
    Case(
        "If that stands for a missing value",
        changed("age", SOME, 999),
        BY_AGE,
        {"sheet_missing_values": 999},
        BY_AGE,
        GAPS,
    ),
    Case(
        "If that stands for a missing value",
        changed("age", SOME, -9),
        BY_AGE,
        {"sheet_missing_values": -9},
        BY_AGE,
        GAPS,
    ),
    Case(
        "may name a group",
        {"kind": CLEAN["kind"].replace("KO", "Null")},
        {"response": "kind"},
        {"not_missing": "Null"},
        {"response": "kind"},
    ),
    Case(
        "may name a group",
        {"site": CLEAN["site"].map(dict(zip("abcd", ["AS", "EU", "NA", "SA"], strict=True)))},
        BY_SITE,
        {"not_missing": "NA"},
        BY_SITE,
    ),
    Case("If they number groups", {"site": K // 15 + 1}, BY_SITE, {"categorical": "site"}, BY_SITE),
    Case(
        ", with method=auto",
        {"kind": CLEAN["kind"].map({"Het": 1, "KO": 2, "WT": 3})},
        {"response": "kind", "method": "cc"},
        {"categorical": "kind", "method": "auto"},
        {"response": "kind"},
    ),
    Case(
        "use the column",
        {"site": CLEAN["site"].map(dict(zip("abcd", ["1.1", "1.10", "1.2", "1.20"], strict=True)))},
        BY_SITE | {"categorical": "site"},
        dict.fromkeys(["covariates", "categorical"], "site (as written)"),
        BY_SITE,
    ),
    Case("name that in `follow_up`", SPLIT_TIMES, TIME | {"response": "death"}, {"follow_up": "last_follow_up"}, TIME),
    Case(
        "make that the response",
        SPLIT_TIMES,
        TIME | {"response": "last_follow_up"},
        {"response": "death", "follow_up": "last_follow_up"},
        TIME,
    ),
    Case(
        "holds dates",
        {"first": START.strftime("%d/%m/%Y"), "last": (START + pd.to_timedelta(DAYS, "D")).strftime("%d/%m/%Y")},
        TIME | {"response": "last"},
        {"start": "first"},
        TIME,
    ),
    Case("suggests the opposite", {"censored": 1 - DIED}, TIME | {"event": "censored"}, {"event_value": 0}, TIME),
    Case(
        "with its `event_value`",
        {"alive": 1 - DIED, "died": 0},
        {"response": "days"},
        {"event": "alive", "event_value": 0},
        TIME,
    ),
    Case(
        "looks like a time to an event",
        {},
        {"response": "days", "method": "cc"},
        {"event": "died", "method": "composite"},
    ),
    Case("Name the code that means the event", {"died": DIED + 1}, TIME, {"event_value": 2}, TIME),
    Case(
        "drop that column from",
        {"age": CLEAN["age"].mask(CLEAN["kind"] == "Het")},
        {"response": "kind", "covariates": "age"},
        {"covariates": None},
    ),
    Case("If equal values mark one subject", PAIRS, GROUP, {"subject": "patient", "method": "auto"}, None, PAIRS),
    Case(
        "If equal values mark one subject",
        {"block": PATIENTS},
        GROUP,
        {"subject": "block"},
        GROUP | {"subject": "patient"},
        PAIRS,
    ),
    Case("in `covariates` as well", TRIPLES, GROUP | {"subject": "patient"}, {"covariates": "patient"}, None, TRIPLES),
    Case(
        "import it with that in `sheet_columns`",
        {},
        TIME | {"event": "flag"},
        {"sheet_columns": "flag"},
        TIME,
        matrix=M.assign(flag=DIED),
    ),
    Case(
        "Such samples are not independent",
        {},
        GROUP | {"orientation": "samples-in-rows", "samples": None},
        {"subject": "patient"},
        None,
        PAIRS,
        M.assign(patient=PATIENTS, group=CLEAN["group"]).set_index(["patient", "group"]),
    ),
    Case(
        "Name one group in",
        {},
        {"response": "kind", "each_group": True, "feature": "G1"},
        {"each_group": None, "contrast": "KO"},
        call=cpcscreen.profile,
    ),
    Case(
        "Name two of the groups",
        {},
        {"response": "kind", "feature": "G1"},
        {"contrast": ["KO", "WT"]},
        call=cpcscreen.profile,
    ),
    Case(
        "For the AUC in place",
        {},
        GROUP | {"method": "cc", "top": 1, "splits": 2},
        {"method": "composite"},
        call=cpcscreen.prediction_error,
    ),
    Case(
        "subjects at most",
        PAIRS,
        GROUP | {"subject": "patient", "method": "moderated"},
        {"method": "composite"},
        None,
        PAIRS,
    ),
    Case(
        "keep only those with `where`",
        changed("kind", K < 3, "rare"),
        {"response": "kind", "method": "auto"},
        {"where": {"kind": ["WT", "Het", "KO"]}},
        None,
        changed("kind", K < 3, "rare"),
    ),
    Case(
        "a group of one cannot be compared",
        changed("kind", K < 1, "rare"),
        {"response": "kind"},
        {"contrast": ["KO", "WT"]},
        None,
        changed("kind", K < 1, "rare"),
    ),
    Case(
        "which models the groups",
        {"age": CLEAN["age"] + 30 * (K % 2)},
        BY_AGE | {"method": "cpc"},
        {"method": "composite"},
        None,
        {"age": CLEAN["age"] + 30 * (K % 2)},
    ),
    Case(
        "Differences on either side are lost",
        {"grade": np.digitize(CAUSE, [-1, 0, 1])},
        {"response": "grade", "method": "cc"},
        {"method": "composite"},
        None,
        {"grade": np.digitize(CAUSE, [-1, 0, 1])},
    ),
    Case(
        "Use ties=split",
        {"ill": (K % 2) | (K < 9)},
        {"response": "ill", "method": "cc", "ties": "below"},
        {"ties": "split"},
        None,
        {"ill": (K % 2) | (K < 9)},
    ),
    Case(" cannot take ", {}, TIME | {"method": "cc"}, {"method": "composite"}),
    Case(
        "To screen some of the groups",
        {},
        {"response": "kind", "each_group": True, "contrast": "KO"},
        {"contrast": None, "where": {"kind": ["KO", "WT"]}},
    ),
    Case(
        "keep them with `where`",
        {},
        {"response": "kind", "contrast": ["WT", "Het", "KO"]},
        {"contrast": None, "where": {"kind": ["WT", "Het", "KO"]}},
    ),
    Case("gives no effect", {}, SIZE | {"method": "cc", "min_effect": 1}, {"method": "auto"}),
    Case("which have no order", {}, {"response": "kind", "method": "cc"}, {"contrast": ["KO", "WT"]}),
    Case("For this one alone", {"patient": "P1"}, GROUP | {"subject": "patient"}, {"subject": None}),
    Case("Check `where`", {}, GROUP | {"contrast": ["ill", "well"], "where": {"group": "ill"}}, {"where": None}),
    Case(
        "which assumes normal noise",
        {},
        GROUP | {"where": {"site": "a", "died": 0}, "fdr": 0.05},
        {"method": "moderated"},
    ),
    Case(
        "Leave those out with `where`",
        {},
        GROUP | {"transform": "counts"},
        {"where": {"site": ["b", "c", "d"]}},
        matrix=COUNTS.mul(K > 0, axis=0),
    ),
    Case("Use missing=quick", {}, GROUP, {"missing": "quick"}, matrix=M.mask(np.eye(N, 10, dtype=bool))),
    Case("Use transform=counts", {}, GROUP, {"transform": "counts"}, matrix=COUNTS),
    Case("Normalise the samples first", {}, GROUP, {"transform": "counts"}, matrix=COUNTS + 100.5),
    Case("If they are logs", {}, GROUP | {"transform": "logcpm"}, {"transform": "none"}),
    Case("If they are intensities", {}, GROUP | {"transform": "logcpm"}, {"transform": "log2"}, matrix=INTENSITIES),
    Case("span orders of magnitude", {}, GROUP, {"transform": "log2"}, matrix=INTENSITIES),
    Case(
        "a risk allele has a negative one",
        {"group": np.where(K % 2, "case", "control")},
        GROUP | {"feature_scores": "linear"},
        {"contrast": ["case", "control"]},
        GROUP | {"feature_scores": "linear"},
    ),
]
# These name an option only to say what was asked for.
NO_ADVICE = [
    "their intervals would be wrong",
    "the response is a time, but",
    "meets all the conditions",
    "cannot be named in",
]


def run(case, matrix, sheet, options):
    options = {"method": "composite", "samples": sheet} | options
    return case.call(matrix, **{name: value for name, value in options.items() if value is not None})


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.says.strip())
def test_the_advice_gives_the_right_result(tmp_path, monkeypatch, case):
    monkeypatch.setattr(moderated, "_MOST_SUBJECTS", 10)
    monkeypatch.setattr(gaps, "_MANY_REFITS", 5)
    case.matrix.to_csv(matrix := tmp_path / "matrix.tsv", sep="\t")
    CLEAN.assign(**case.columns).to_csv(sheet := tmp_path / "sheet.tsv", sep="\t")
    try:
        heard = " ".join(run(case, matrix, sheet, case.given).warnings)
    except InputError as error:
        heard = str(error)
    assert case.says in heard
    found = run(case, matrix, sheet, options := case.given | case.cure)
    assert "is taken as a group" not in str(found.warnings)
    options = case.right or {name: value for name, value in options.items() if name not in ("orientation", "samples")}
    values = case.matrix.drop(columns="flag", errors="ignore").set_axis(IDS)
    right = run(case, values, CLEAN.assign(**case.right_columns or {}), options)
    if case.call is cpcscreen.screen:
        assert found.table["feature"][0] == "G1"
        np.testing.assert_allclose(found.table["p_value"], right.table["p_value"], rtol=1e-6)
    elif case.call is cpcscreen.profile:
        assert found.grid["rho"].max() > 0.4
    else:
        assert (found.metric, found.score > 0.9) == ("AUC", True)


def test_no_advice_goes_untried():
    tried = [case.says for case in CASES] + NO_ADVICE
    assert len(advice := advice_in("engine")) > 30
    assert [text for text in advice if not any(part in text for part in tried)] == []
