"""Names and values that slip against each other, and cells that have a type of their own."""

import io
import re
import zipfile
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from cpcscreen import InputError
from tests.storage.readers.files import grid, load, table, workbook

CLEAN = ("gene|S1|S2|S3|S4", "G1|1.5|2|3|4", "G2|5|6|7|8", "G3|9|8|7|6.5")
VALUES = [[1.5, 2, 3, 4], [5, 6, 7, 8], [9, 8, 7, 6.5]]
SHEET = ("sample|age|group", "S1|40|a", "S2|50|a", "S3|60|b", "S4|70|b")
COLUMNS = {"age": [40, 50, 60, 70], "group": ["a", "a", "b", "b"]}


def assert_clean(found):
    assert (found.features, found.samples) == (["G1", "G2", "G3"], ["S1", "S2", "S3", "S4"])
    assert found.values.tolist() == VALUES


def with_more(lines, *cells):
    return [lines[0], *(f"{line}|{cell}" for line, cell in zip(lines[1:], cells, strict=True))]


@pytest.mark.parametrize("write", [lambda lines: table(*lines), lambda lines: workbook(grid(*lines))])
@pytest.mark.parametrize(
    ("matrix", "sheet", "cell"),
    [
        (with_more(CLEAN, 1, 2, 3), SHEET, "F2"),
        (with_more(CLEAN, "", 2, ""), SHEET, "F3"),
        (with_more([line.replace("gene", "miR") for line in CLEAN], 1, 2, 3), SHEET, "F2"),
        (["gene|symbol|S1|S2", "G1|A|1|2|3", "G2|B|4|5|6"], SHEET, "E2"),
        (["gene|S1||S2|S3", "G1|1|2|3|4", "G2|5|6|7|8"], SHEET, "C2"),
        (["gene|S1||S2|S3", "G1|1||3|4", "G2|5|6|7|8", "G3|1||3|4"], SHEET, "C3"),
        (["|gene|S1|S2|S3", "|G1|1|3|4", "note|G2|5|7|8", "|G3|1|3|4"], SHEET, "A3"),
        (CLEAN, with_more(SHEET, "again", "", "", ""), "D2"),
        (CLEAN, with_more(SHEET, *"wxyz")[:1] + [f"S{k}|4{k}|a|x" for k in range(1, 5)], "D2"),
    ],
)
def test_a_cell_without_a_name_is_refused_by_its_place(tmp_path, write, matrix, sheet, cell):
    with pytest.raises(InputError, match=f"The cell {cell}, "):
        load(tmp_path, write(matrix), write(sheet))


def test_a_short_header_is_r_s_only_in_text(tmp_path):
    matrix, sheet = (CLEAN[0].removeprefix("gene|"), *CLEAN[1:]), (SHEET[0].removeprefix("sample|"), *SHEET[1:])
    assert_clean(found := load(tmp_path, table(*matrix), table(*sheet)))
    assert found.sheet == COLUMNS
    numbered = [[lines[0], *(f"{k}|{line}" for k, line in enumerate(lines[1:], 1))] for lines in (CLEAN, SHEET)]
    assert_clean(found := load(tmp_path, table(*numbered[0]), table(*numbered[1])))
    assert found.sheet["age"] == COLUMNS["age"]
    with pytest.raises(InputError, match="The cell E2"):
        load(tmp_path, workbook(grid(*matrix)))


def test_the_sheet_and_quotes_are_evidence_about_a_short_header(tmp_path):
    body, sheet = ["A|1|2|3|4", "B|5|6|7|8"], table("id|y", "liver|1", "brain|2", "heart|3")
    with pytest.raises(InputError, match="The cell E2"):
        load(tmp_path, table("Thing|liver|brain|heart", *body), sheet)
    assert "one name short" in load(tmp_path, table("lung|liver|brain|heart", *body)).warnings
    matrix = table("Stock|D1|D2|D3", *body)
    found = load(tmp_path, matrix, table('"patient"|"note"', '"Stock"|1|x', '"D1"|1|', '"D2"|2|', '"D3"|2|'))
    assert (found.values[0].tolist(), found.sheet["patient"], found.warnings.count("short")) == (
        [1, 2, 3, 4],
        [1, 1, 2, 2],
        0,
    )


def test_two_tables_side_by_side_are_refused(tmp_path):
    with pytest.raises(InputError, match="two tables side by side"):
        load(tmp_path, workbook(grid("gene|S1|S2||gene|S3|S4", "A|1|2||B|3|4", "B|5|6||A|7|8")))


def test_merged_groups_without_sample_ids_are_refused(tmp_path):
    with pytest.raises(InputError, match="more than once: 'ctrl', 'trt'"):
        load(tmp_path, workbook(grid("gene|ctrl||trt|", "A|10|25|31|47", "B|1|2|3|4"), ["B1:C1", "D1:E1"]))


@pytest.mark.parametrize("head", [["sample|group||n"], ["# sample|treatment|site|size", "tag|group|site|n"]])
def test_a_sheets_own_header_is_not_replaced(tmp_path, head):
    sheet = table(*head, "S1|a|x|>5", "S2|a|y|3", "S3|b|y|4", "S4|b|x|5")
    assert load(tmp_path, table(*CLEAN), sheet).sheet["group"] == COLUMNS["group"]


def test_a_header_that_stands_too_far_right_is_refused(tmp_path):
    with pytest.raises(InputError, match="one column too far to the right"):
        load(tmp_path, workbook(grid("|" + CLEAN[0], *CLEAN[1:])))
    with pytest.raises(InputError, match="one column too far to the right"):
        load(tmp_path, table(*CLEAN), workbook(grid("|" + SHEET[0], *SHEET[1:])))


def test_a_sample_id_that_is_merged_over_two_columns_is_refused(tmp_path):
    with pytest.raises(InputError, match="more than once: 'S1'"):
        load(tmp_path, workbook(grid("gene|S1||S2|S3", "G1|1|2|3|4", "G2|5|6|7|8"), ["B1:C1"]))


def test_tables_that_do_not_start_at_a1(tmp_path):
    matrix = [["Table S1"], [], *(["", "", *row] for row in grid(*CLEAN)), [], ["Values are in counts."]]
    found = load(tmp_path, workbook(matrix), workbook(grid(*SHEET), first_cell="D4"))
    assert_clean(found)
    assert (found.sheet, found.annotations) == (COLUMNS, {})
    assert "from the cell A8: 'Values are in counts.'" in found.warnings
    assert_clean(load(tmp_path, table(*("||" + line.replace("|", "||", 1) for line in CLEAN))))


def test_merged_cells_show_their_value_in_every_place(tmp_path):
    down = grid("sample|clinical|", "|age|group", "S1|40|a", "S2|50|", "S3|60|b", "S4|70|")
    across = grid("sample|S1|S2|S3|S4", "age|40|50|60|70", "group|a||b|")
    for sheet in (workbook(down, ["A1:A2", "B1:C1", "C3:C4", "C5:C6"]), workbook(across, ["B3:C3", "D3:E3"])):
        assert load(tmp_path, table(*CLEAN), sheet).sheet == COLUMNS
    titled = grid("Table S1", "|a||b|", *CLEAN)
    assert_clean(load(tmp_path, workbook(titled, ["A1:E1", "B2:C2", "D2:E2"])))


@pytest.mark.parametrize(
    "head",
    [
        (CLEAN[0], "group|a|a|b|b"),
        ("group|a|a|b|b", CLEAN[0]),
        ("sample|S1|S2|S3|S4", "group|a|a|b|b", "gene||||"),
        (CLEAN[0], "|-|-|-|-", "group|a|a|b|b"),
        (CLEAN[0], "batch|1|2|1|2", "group|a|a|b|b"),
    ],
)
def test_further_header_rows_describe_the_samples(tmp_path, head):
    assert_clean(found := load(tmp_path, table(*head, *CLEAN[1:])))
    assert found.sheet["group"] == COLUMNS["group"]


def test_a_first_feature_without_numbers_is_no_header_row(tmp_path):
    with pytest.raises(InputError, match="'Filtered' is not a number"):
        load(tmp_path, table(CLEAN[0], "G0" + "|Filtered" * 4, *CLEAN[1:]))


def test_a_sheet_whose_header_has_two_rows(tmp_path):
    sheet = table("sample|clinical||outcome", "|age|group|y", *(line + "|1" for line in SHEET[1:]))
    assert load(tmp_path, table(*CLEAN), sheet).sheet == COLUMNS | {"y": [1] * 4}


def test_typed_numbers_are_never_parsed_again(tmp_path):
    rows = [["sample", "dose", "typed as text"], *([f"S{k}", k + 0.125, f"{k},5"] for k in range(1, 5))]
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    expected = {"dose": [1.125, 2.125, 3.125, 4.125], "typed as text": [1.5, 2.5, 3.5, 4.5]}
    decimals = frame.assign(dose=[Decimal(str(dose)) for dose in frame["dose"]])
    for sheet in (workbook(rows), frame.to_parquet(), decimals.to_parquet()):
        for options in ({"decimal": "comma"}, {}):
            assert load(tmp_path, table(*CLEAN).replace(".", ","), sheet, **options).sheet == expected
    for matrix in (workbook(rows), frame.to_parquet()):
        found = load(tmp_path, matrix, decimal="comma", orientation="samples-in-rows")
        assert found.values.tolist() == list(expected.values())


def test_a_text_sheet_may_have_another_decimal_mark_than_the_matrix(tmp_path):
    sheet = table("sample|dose|age", *(f"S{k}|{k}.125|4{k}.5" for k in range(1, 5)))
    found = load(tmp_path, table(*CLEAN).replace(".", ","), sheet, decimal="comma")
    assert (found.sheet["dose"][0], "another decimal mark" in found.warnings) == (1.125, True)


def with_formula(cell, computed_on_opening):
    """The clean matrix with other XML for its cell C3."""
    source, saved = zipfile.ZipFile(io.BytesIO(workbook(grid(*CLEAN)))), io.BytesIO()
    with zipfile.ZipFile(saved, "w") as target:
        for name in source.namelist():
            text = re.sub(r'<c r="C3".*?</c>', cell, source.read(name).decode())
            target.writestr(name, text if computed_on_opening else text.replace('fullCalcOnLoad="1"', ""))
    return saved.getvalue()


@pytest.mark.parametrize(
    ("cell", "computed_on_opening", "value"),
    [
        ('<c r="C3"><f>B3+1</f><v>0</v></c>', True, None),
        ('<c r="C3" t="str"><f>B3+1</f></c>', False, None),
        ('<c r="C3"><f t="shared" si="0"/><v/></c>', False, None),
        ('<c r="C3"><f>B3+1</f><v>6</v></c>', True, 6),
        ('<c r="C3"><f>B3-5</f><v>0</v></c>', False, 0),
        ('<c r="C3" t="str"><f>""</f><v></v></c>', False, np.nan),
    ],
)
def test_a_formula_needs_its_result(tmp_path, cell, computed_on_opening, value):
    if value is None:
        with pytest.raises(InputError, match="as in the cell C3"):
            load(tmp_path, with_formula(cell, computed_on_opening))
    else:
        np.testing.assert_equal(load(tmp_path, with_formula(cell, computed_on_opening)).values[1, 1], value)


def test_a_range_index_in_parquet_metadata(tmp_path):
    frame = pd.DataFrame(VALUES, pd.RangeIndex(101, 104, name="entrez"), ["1", "2", "3", "4"])
    sheet = pd.DataFrame(COLUMNS, pd.RangeIndex(4, 0, -1, name="patient"))
    found = load(tmp_path, frame.to_parquet(), sheet.to_parquet())
    assert (found.features, found.values.tolist()) == (["101", "102", "103"], VALUES)
    assert found.sheet["age"] == [70, 60, 50, 40]
