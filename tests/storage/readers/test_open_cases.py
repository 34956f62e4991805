"""The files of ../shared/cases/open, with the right results that their READMEs give."""

import re

import pandas as pd
import pytest

import cpcscreen
from cpcscreen import InputError
from tests.storage.readers.files import load
from tests.storage.readers.test_shared_cases import paths

BY_SAMPLE, EVENT = {"orientation": "samples-in-rows"}, {"event": "vital_status", "event_value": "Dead"}
VISITS = {"response": "Visit", "subject": "Patient"} | BY_SAMPLE
SURVIVAL = {"response": "time", "event": "status"}


def screen(case, **options):
    matrix, sheets = paths(f"open/{case}")
    return cpcscreen.screen(matrix, samples=sheets, **{"method": "composite", "fdr": 0.05} | options)


def heard(case, **options):
    try:
        return " ".join(screen(case, **options).warnings)
    except InputError as error:
        return str(error)


@pytest.mark.parametrize(
    ("case", "options", "says", "cure", "n", "first", "p_value"),
    [
        (
            "dates-for-times matrix.tsv sheet.tsv",
            {"response": "last_seen", "event": "died"},
            "`start`",
            {"start": "diagnosed"},
            60,
            "G1",
            5.82e-06,
        ),
        (
            "event-means-censored matrix.tsv sheet.tsv",
            {"response": "time"},
            "`event_value`",
            {"event": "censored", "event_value": 0},
            60,
            "G1",
            5.82e-06,
        ),
        (
            "event-means-censored matrix.tsv sheet.tsv",
            {"response": "time", "event": "censored"},
            "`event_value`",
            {"event_value": 0},
            60,
            "G1",
            5.82e-06,
        ),
        (
            "labels-read-as-numbers matrix.tsv sheet.tsv",
            {"response": "visit", "subject": "animal"},
            None,
            {},
            40,
            "G1",
            2.95e-06,
        ),
        (
            "missing-codes matrix.tsv sheet.tsv",
            {"response": "PHENO"},
            "'-9'",
            {"missing_values": -9},
            48,
            "G1",
            2.13e-08,
        ),
        (
            "missing-values-ignored data.h5ad",
            {"response": "group", "missing_values": "nan"},
            None,
            {},
            34,
            "G1",
            2.72e-07,
        ),
        (
            "null-genotype matrix.tsv sheet.tsv",
            {"response": "genotype"},
            "'Null'",
            {"not_missing": "Null"},
            36,
            "G1",
            4.4e-07,
        ),
        (
            "numbered-batches matrix.tsv sheet.tsv",
            {"response": "group", "covariates": "batch"},
            "`categorical`",
            {"categorical": "batch"},
            80,
            "G1",
            1.86e-09,
        ),
        ("one-row-a-visit table.csv", VISITS, None, {}, 30, "marker1", 6.1e-05),
        ("one-row-a-visit with_ids.csv", VISITS | {"id_column": "SampleID"}, None, {}, 30, "marker1", 6.1e-05),
        (
            "phenotypes-among-features table.csv",
            {"response": "time"} | BY_SAMPLE,
            "`event`",
            SURVIVAL,
            60,
            "G1",
            3.75e-07,
        ),
        ("phenotypes-among-features trailing.csv", SURVIVAL | BY_SAMPLE, None, {}, 60, "G1", 3.75e-07),
        (
            "thousands-in-sheet matrix.csv sheet.csv",
            SURVIVAL | {"event_value": "Dead"},
            "`decimal`",
            {"decimal": "point"},
            32,
            "G3",
            3.17e-05,
        ),
        (
            "time-in-two-columns matrix.tsv sheet.tsv",
            {"response": "days_to_death"} | EVENT,
            "'days_to_last_follow_up'",
            {"follow_up": "days_to_last_follow_up"},
            60,
            "G1",
            5.82e-06,
        ),
    ],
)
def test_a_case_gives_its_p_value_at_once_or_after_its_advice(case, options, says, cure, n, first, p_value):
    assert says is None or says in heard(case, **options)
    result = screen(case, **options | cure)
    best = result.table.iloc[0]
    assert (best["feature"], best["n"], best["p_value"]) == (first, n, pytest.approx(p_value, rel=0.005))
    assert "To spare the sheet" not in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("case", "options", "shape"),
    [
        ("groups-as-blocks scale.tsv", {}, (10, 12)),
        ("groups-as-blocks names.tsv", {}, (10, 12)),
        ("headings-and-footnotes matrix.tsv", {}, (10, 12)),
        ("numbers-as-sample-names matrix.tsv", {"orientation": "features-in-rows", "sample_columns": "*"}, (10, 12)),
        ("one-file-a-sample counts sheet.tsv", {}, (10, 12)),
        ("perseus-export matrix.txt", {}, (10, 12)),
        ("phenotypes-among-features table.csv", BY_SAMPLE, (20, 60)),
        ("r-sheet-first-name matrix.tsv sheet.tsv", {}, (10, 12)),
        ("short-rows matrix.tsv sheet.tsv", {}, (10, 12)),
        ("short-rows matrix.tsv footnote.tsv", {}, (10, 12)),
        ("stacked-headers corner.tsv", {}, (10, 12)),
        ("stacked-headers units.tsv", BY_SAMPLE, (3, 12)),
        ("stacked-headers panel.adat", {}, (3, 12)),
    ],
)
def test_a_case_is_read_whole(tmp_path, case, options, shape):
    found = load(tmp_path, *paths(f"open/{case}"), **options)
    assert (found.values.shape, found.description["n_missing"]) == (shape, 0)
    if "perseus" in case:
        assert (found.sheet, list(found.annotations)) == ({"Group": ["a", "b"] * 6}, ["Peptides"])
    elif "r-sheet" in case:
        assert len(set(found.sheet["patient"])) == 6
    elif "short-rows" in case:
        assert (found.sheet["note"].count(""), "sheet.tsv" in found.warnings or "footnote" in found.warnings) == (
            11,
            True,
        )


@pytest.mark.parametrize(("name", "pattern"), [("joined.tsv", "*count"), ("separated.tsv", "*_vst")])
def test_blocks_that_were_taken_for_samples(name, pattern):
    for sheet in ("", " sheet.tsv"):
        assert f"'{pattern}'" in heard(f"blocks-not-recognised {name}{sheet}", response="G1")
    result = screen(f"blocks-not-recognised {name}", response="G1", sample_columns=pattern)
    assert (len(result.samples), result.selected) == (12, [])


def test_the_other_cases():
    effects = screen("headings-and-footnotes rows.csv", response="G1", **BY_SAMPLE).table.set_index("feature")
    assert effects.loc["G4", ["n", "effect"]].tolist() == [12, pytest.approx(0.813, abs=5e-4)]
    assert "look like logs" in heard("logcpm-of-logs matrix.tsv sheet.tsv", response="group", transform="logcpm")
    assert "'GFP+_1', 'GFP-_1'" in heard("plus-minus-ids matrix.tsv sheet.tsv", response="group")
    assert re.search(r"assay\(x\).*colData\(x\)", heard("rds-advice study.rds", response="y"))
    job = {"response": "group", "transform": "logcpm"}
    assert "`decimal`" in heard("thousands-as-decimals matrix.tsv sheet.tsv", **job)
    pd.testing.assert_frame_equal(
        screen("thousands-as-decimals matrix.tsv sheet.tsv", decimal="comma", **job).table,
        screen("thousands-as-decimals clean.tsv sheet.tsv", **job).table,
    )
