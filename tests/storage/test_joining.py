"""Finding each sample's row, in sheets of every shape."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from cpcscreen import InputError
from tests.servers import run_cli
from tests.storage.readers.files import load, matrix_of, sheet_of, table, transposed

NUMBERS = range(1, 13)
Y = [k + 0.5 for k in range(12)]


def ids(pattern):
    return [pattern.format(k, 13 - k) for k in NUMBERS]


@pytest.mark.parametrize("turn", [str, transposed], ids=["features in rows", "samples in rows"])
@pytest.mark.parametrize(
    ("ours", "theirs", "rule"),
    [
        ("{:03}", "{}", "leading zeros"),
        ("S{}", "s{:02}", "leading zeros"),
        ("C:\\runs\\S{}.raw", "S{}", "a file's path"),
        ("S{}", "/data/S{}.fastq.gz", "a file's path"),
        ("salmon/S{}/quant.sf", "S{}", "the sheet's id as a part of"),
        ("S{}_counts", "S{}", "the sheet's id as the start"),
        ("S{}_S{}_L001", "S{}", "the sheet's id as the start"),
        ("GSM77{1}_P{0}", "P{}", "the sheet's id as the end"),
        ("ID{}", "{}", "the sheet's id as the end"),
        ("wt{}", "wt{}fb", "the matrix's id as the start"),
        ("TCGA.AB.10{:02}.01A.11R", "TCGA-AB-10{:02}", "the sheet's id as the start"),
        ("TCGA-AB-10{:02}-01A-11R", "TCGA-AB-10{:02}-01", "the sheet's id as the start"),
        ("TCGA-AB-10{:02}", "TCGA-AB-10{:02}-01A", "the matrix's id as the start"),
    ],
)
def test_ids_that_differ_by_one_rule_are_matched_and_the_rule_is_named(tmp_path, turn, ours, theirs, rule):
    found = load(tmp_path, turn(matrix_of(ids(ours))), sheet_of(ids(theirs)))
    assert (found.samples, found.sheet["y"]) == (ids(ours), Y)
    assert rule in found.warnings


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (ids("S{}"), ids("P{}")),
        (ids("d0.0{}")[:9], ids("d0.{}")[:9]),
        (ids("CD4+_{}"), ids("CD4-_{}_x")),
        (ids("untreated{}"), ids("treated{}")),
        (ids("S{}_S{}"), ids("S{}")),
        (ids("S{}0")[1:], ids("S{}")),
        (ids("ctrl_{}")[:10] + ids("treated_{}")[:2], ids("{}")),
    ],
)
def test_ids_that_fit_no_rule_or_two_are_refused(tmp_path, ours, theirs):
    with pytest.raises(InputError, match="No sample id of the matrix"):
        load(tmp_path, matrix_of(ours), sheet_of(theirs))


def test_ids_that_are_part_of_some_features_names_do_not_turn_the_matrix(tmp_path):
    genes = [*ids("C{}orf{}"), *ids("ZNF{}"), *ids("KRT{}")]
    with pytest.raises(InputError, match="No sample id of the matrix"):
        load(tmp_path, pd.DataFrame(1, genes, ids("lib{}")).to_csv(), sheet_of(ids("C{}")))


def test_a_wider_rule_leaves_exact_matches_alone(tmp_path):
    found = load(tmp_path, matrix_of(["01", "1", "2", "2_again"]), sheet_of(["1", "2"]))
    np.testing.assert_equal(found.sheet["y"], [np.nan, 0.5, 1.5, np.nan])


def test_one_patients_row_serves_several_samples(tmp_path):
    found = load(tmp_path, matrix_of(ids("P{}-T") + ids("P{}-N")), sheet_of(ids("P{}"), "patient"))
    assert found.sheet == {"y": Y * 2, "patient": ids("P{}") * 2}
    assert "name 'patient' in `subject`" in found.warnings


@pytest.mark.parametrize(
    ("ours", "column"),
    [(ids("{}"), "run_order"), (ids("S{}"), "run_order"), (ids("{}"), "batch_id"), (ids("{}"), "run")],
)
def test_small_numbers_that_merely_fit_are_not_joined_on(tmp_path, ours, column):
    sheet = pd.DataFrame({"sample": list("abcdefghijkl"), column: NUMBERS[::-1], "y": Y}).to_csv(index=False)
    with pytest.raises(InputError, match=f"column '{column}' fits them.*`id_column`|No sample id"):
        load(tmp_path, matrix_of(ours), sheet)
    assert load(tmp_path, matrix_of(ours), sheet, id_column=column).sheet["y"] == Y[::-1]


def test_a_column_that_fits_exactly_does_not_beat_the_one_named_like_ids(tmp_path):
    sheet = pd.DataFrame({"sample": ids("S{}_rna"), "partner": ids("S{1}"), "y": Y}).to_csv(index=False)
    with pytest.raises(InputError, match="'partner' and 'sample' both hold"):
        load(tmp_path, matrix_of(ids("S{}")), sheet)
    assert load(tmp_path, matrix_of(ids("S{}")), sheet, id_column="sample").sheet["y"] == Y


def test_row_numbers_from_0_do_not_meet_ids_from_1(tmp_path):
    with pytest.raises(InputError, match="may fit by chance"):
        load(tmp_path, matrix_of(ids("{}")), pd.DataFrame({"y": Y}).to_csv())
    with pytest.raises(InputError, match="joined to the data on its index"):
        cpcscreen.screen(pd.DataFrame(np.eye(12), NUMBERS), pd.Series(Y))


def test_a_mismatch_shows_the_two_likeliest_columns(tmp_path):
    sheet = pd.DataFrame({"age": range(40, 52), "Patient ID": ids("P{}")}).to_csv()
    with pytest.raises(InputError, match=r"matrix has 'S1', .* column 'Patient ID' has 'P1'"):
        load(tmp_path, transposed(matrix_of(ids("S{}"))), sheet)


def test_data_in_memory_that_lies_the_wrong_way_is_told_so(study, study_paths):
    for sheet in (study[1], study_paths[1]):
        with pytest.raises(InputError, match=r"wrong way round.*Transpose it"):
            cpcscreen.screen(study[0].T, "y", samples=sheet)


@pytest.mark.parametrize("turn", [str, transposed])
def test_a_sheet_with_its_samples_across(tmp_path, turn):
    sheet = transposed(table("id|age|sex", *(f"S{k}|{k}|{'FM'[k % 2]}" for k in NUMBERS[::-1])))
    found = load(tmp_path, turn(matrix_of(ids("S{}"))), sheet)
    assert found.sheet == {"age": list(NUMBERS), "sex": ["M", "F"] * 6}


def test_a_sheet_with_genes_as_columns_is_not_turned(tmp_path):
    frame = pd.DataFrame(np.arange(20).reshape(4, 5), list("abcd"), [f"G{k}" for k in range(5)])
    assert load(tmp_path, frame.T.to_csv(), frame.to_csv()).samples == list("abcd")


@pytest.mark.parametrize(
    "head",
    [
        ["#SampleID|group|site"],
        ["#SampleID|group|site", "#q2:types|categorical|categorical"],
        ["#SampleID|group|site", "#A mapping file"],
        ["sample-id|group|site", "#q2:types|categorical|categorical"],
        ["#made|by|hand", "sample|group|site"],
    ],
)
def test_a_sheets_header_may_be_a_comment(tmp_path, head):
    found = load(tmp_path, matrix_of(["a", "b"]), table(*head, "a|case|x", "b|control|y"))
    assert found.sheet == {"group": ["case", "control"], "site": ["x", "y"]}
    assert "lacks" not in found.warnings


def test_repeated_rows_are_merged_and_a_disagreement_stops_only_its_own_jobs(tmp_path, study):
    matrix, sheet = study
    twice = pd.concat([sheet.assign(lane=1), sheet.assign(lane=2, age=np.nan)])
    store = load(tmp_path, matrix.to_csv(), twice.to_csv()).store
    expected = cpcscreen.screen(matrix, "y", "age", samples=sheet).table
    for data, samples in ((store, None), (load(tmp_path, store).store, None), (matrix, twice)):
        pd.testing.assert_frame_equal(cpcscreen.screen(data, "y", "age", samples=samples).table, expected)
        for job in ({"covariates": "lane"}, {"where": {"lane": 1}}, {"subject": "lane"}):
            with pytest.raises(InputError, match=r"'lane' cannot be used.* 's0' has '1', '2'"):
                cpcscreen.screen(data, "y", samples=samples, **job)
    assert cpcscreen.screen(store, "y", "lane", samples=sheet.assign(lane=sheet["age"])).table["n"].max() > 0


def test_several_sheets_side_by_side_stacked_or_by_patient(tmp_path):
    sheets = [
        table("sample|patient|dose", "a|P1|1", "b|P1|2"),
        table("sample|patient|dose", "c|P2|3"),
        table("y|id", "7|c", "8|b", "9|a"),
    ]
    found = load(tmp_path, matrix_of(["a", "b", "c"]), sheets)
    assert found.sheet == {"patient": ["P1", "P1", "P2"], "dose": [1, 2, 3], "y": [9, 8, 7]}
    samples, patients = table("sample|patient", "a|P1", "b|P1", "c|P2"), table("patient|age", "P2|70", "P1|50")
    assert load(tmp_path, matrix_of(["a", "b", "c"]), [patients, samples]).sheet["age"] == [50, 50, 70]
    found = load(tmp_path, matrix_of(["a", "b", "c"]), [sheets[2], table("id|y", "a|9", "b|1")])
    assert (found.sheet, "disagree in the columns 'y'" in found.warnings) == ({}, True)
    with pytest.raises(InputError, match=re.escape("'2-sheet.csv': No sample id")):
        load(tmp_path, matrix_of(["a", "b", "c"]), [sheets[2], patients])


def test_numbered_patients_are_joined_through_the_sheet_that_says_whose_a_sample_is(tmp_path):
    sheets = [table("patient|age", "1|40", "2|50", "3|60", "4|70"), table("sample|patient", "1|2", "2|2", "3|1", "4|3")]
    assert load(tmp_path, matrix_of(list("1234")), sheets).sheet["age"] == [50, 50, 40, 60]


def test_groups_that_are_part_of_the_ids_are_not_joined_on(tmp_path):
    sheet = table("sample|group", "a|ctrl", "b|ctrl", "c|trt", "d|trt")
    with pytest.raises(InputError, match="No sample id of the matrix"):
        load(tmp_path, matrix_of(["ctrl_1", "ctrl_2", "trt_1", "trt_2"]), sheet)


def test_the_new_ways_to_read_on_the_command_line_and_the_server(server, tmp_path):
    files = {
        "long": table("s|g|v", "a|G1|0", "b|G1|2"),
        "y": table("id|y", "a|1", "b|2"),
        "z": table("id|z", "b|3", "a|4"),
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    flags = ["--samples", tmp_path / "y", "--samples", tmp_path / "z", "--long-columns", "s,g,v"]
    described = json.loads(
        run_cli("inspect", tmp_path / "long", *flags, "--matrix-missing-values", "0", "--json").stdout
    )
    assert ([column["name"] for column in described["columns"]], described["n_missing"]) == (["y", "z"], 1)
    with cpcscreen.Client(server.url, server.admin.token, progress=False) as client:
        sheets, options = (
            [tmp_path / "y", tmp_path / "z"],
            {"long_columns": ["s", "g", "v"], "matrix_missing_values": 0},
        )
        uploaded = server.admin.get(f"/datasets/{client.upload(tmp_path / 'long', sheets, **options)}").json()
    assert described == {name: uploaded[name] for name in described}
