"""An ordinary file gives what a clean one does. An ambiguous one gets an error that names the cure."""

import bz2
import gzip
import io
import lzma
import re
import zipfile

import numpy as np
import pyarrow as pa
import pytest

import cpcscreen
from cpcscreen import InputError
from tests.storage.readers.files import (
    COLUMNS,
    MATRIX,
    SHEET,
    assert_standard,
    load,
    rows_of,
    text_of,
    transposed,
)


def zipped(text):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w") as archive:
        archive.writestr("folder/table.txt", text)
    return buffer.getvalue()


def width(text):
    return len(rows_of(text)[0])


def missing_as(spelling, text):
    header, body = text.split("\n", 1)
    return header + "\n" + body.replace("\tNA\t", f"\t{spelling}\t")


FORMS = {
    "clean": lambda text: text,
    "commas": lambda text: text.replace("\t", ","),
    "spaces": lambda text: text.replace("\t", " "),
    "aligned": lambda text: text.replace("\t", "    "),
    "comma and space": lambda text: text.replace("\t", ", "),
    "decimal commas": lambda text: text.replace("\t", ";").replace(".", ","),
    "decimal commas with tabs": lambda text: text.replace(".", ","),
    "sep line": lambda text: "sep=;\n" + text.replace("\t", ";"),
    "all quoted": lambda text: "".join(",".join(f'"{cell}"' for cell in row) + "\n" for row in rows_of(text)),
    "short header": lambda text: text.split("\t", 1)[1],
    "commented header": lambda text: "#" + text,
    "title and comments": lambda text: "Table S1, final\n\n# made by hand\n" + text + "# the end\n",
    "padded title": lambda text: "Table S1" + "\t" * (width(text) - 1) + "\n" + text,
    "empty rows": lambda text: "\n" + text.replace("\n", "\n\n" + "\t" * (width(text) - 1) + "\n"),
    "trailing separators": lambda text: text.replace("\n", "\t\t\n"),
    "trailing separators in the body": lambda text: text.replace("\n", "\t\n").replace("\t\n", "\n", 1),
    "no last line end": lambda text: text[:-1],
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "other spellings": lambda text: missing_as("#N/A", text).replace("Inf", "infinity").replace("\t-1", "\t\u22121"),
    "empty cells": lambda text: missing_as("", text),
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "cp1252")
    },
    "gzip": lambda text: gzip.compress(text.encode()),
    "bzip2": lambda text: bz2.compress(text.encode()),
    "xz": lambda text: lzma.compress(text.encode()),
    "zstd": lambda text: pa.compress(text.encode(), "zstd", asbytes=True),
    "zip": zipped,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("matrix", [MATRIX, transposed(MATRIX)], ids=["features in rows", "samples in rows"])
def test_forms_of_the_matrix_and_the_sheet(tmp_path, matrix, form):
    assert_standard(load(tmp_path, FORMS[form](matrix), FORMS[form](SHEET)))


def test_a_code_page_is_named_in_a_warning_and_can_be_set(tmp_path):
    content = MATRIX.replace("gène", "ген").encode("cp1251")
    assert "read as Windows-1252" in load(tmp_path, content).warnings
    assert load(tmp_path, content, encoding="cp1251").features[2] == "ген"


@pytest.mark.parametrize("with_sheet", [True, False])
def test_annotation_columns_are_never_samples(tmp_path, with_sheet):
    extra = [
        ["symbol", "Entrez_Gene_Id", "Length", "description"],
        *([f"S{k}", f"0{k}", "90", '"a\t""b"""'] for k in range(3)),
    ]
    matrix = text_of(row[:1] + more + row[1:] for row, more in zip(rows_of(MATRIX), extra, strict=True))
    found = load(tmp_path, matrix, SHEET if with_sheet else None)
    assert_standard(found, with_sheet)
    assert (found.annotations["Entrez_Gene_Id"], found.annotations["description"][0]) == (["00", "01", "02"], 'a\t"b"')


def test_an_unknown_numeric_column_is_not_taken_silently(tmp_path):
    matrix = "id\tscore\ts1\ts2\ts3\ts4\n" + "".join(f"g{k}\t9\t1\t2\t3\t4\n" for k in range(5))
    with pytest.raises(InputError, match=r"'score'. Set `annotation_columns` to 1 if"):
        load(tmp_path, matrix)
    assert list(load(tmp_path, matrix, annotation_columns=1).annotations) == ["score"]
    found = load(tmp_path, matrix, "id,y\ns2,1\ns3,2\ns4,3\ns9,3\n")
    assert (found.samples, list(found.annotations)) == (["s1", "s2", "s3", "s4"], ["score"])
    for text in (
        "'score' stand before",
        "no row for 1 sample of the matrix: 's1'",
        "lacks 1 sample of the sheet: 's9'",
    ):
        assert text in found.warnings


def test_a_first_column_that_is_named_like_a_sample_gets_a_warning(tmp_path):
    assert "'s1', was taken as the features' ids" in load(tmp_path, "s1,s2,s3\n1,2,3\n4,5,6\n").warnings


def test_an_annotation_file_and_repeated_feature_ids(tmp_path, study):
    matrix = study[0].rename(columns={"g5": "g0", "g6": "1-Mar"}).T.to_csv()
    found = load(tmp_path, matrix, study[1].to_csv(), "symbol,probe\nAAA,g0\nBBB,g0\nCCC,g1\nDDD,other\n")
    table = cpcscreen.screen(found.store, "y").table.set_index("feature")
    assert table.loc[["g0#1", "g0#2", "g1", "g2"], "symbol"].tolist() == ["AAA; BBB", "AAA; BBB", "CCC", ""]
    assert table.loc["g0#2", "original_id"] == "g0"
    assert table.loc["g0#1", "rank"] < table.loc["g0#2", "rank"]
    assert "more than once: 'g0'" in found.warnings
    assert "look like dates: '1-Mar'" in found.warnings
    with pytest.raises(InputError, match="Nearest names: 'g0#"):
        cpcscreen.screen(found.store, "g0")


def test_featurecounts_cbioportal_and_xena(tmp_path):
    counts = '# Program:featureCounts v2.0.1; Command:"featureCounts" "-a"\n'
    counts += "Geneid\tChr\tStart\tEnd\tStrand\tLength\t/bam/a.bam\t/bam/b.sorted.bam\n"
    found = load(
        tmp_path, counts + "g1\t1\t10\t90\t+\t81\t5\t6\ng2\t1;1\t5;9\t7;12\t-;-\t7\t0\t3\n", "id,y\nb,2\na,1\n"
    )
    assert (found.values.tolist(), found.sheet, len(found.annotations)) == ([[5, 6], [0, 3]], {"y": [1, 2]}, 5)
    clinical = (
        "#Patient\tAge\n#Its id\tIn years\n#STRING\tNUMBER\n#1\t1\nPATIENT_ID\tAGE\nP-2\t[Not Available]\nP-1\t50\n"
    )
    for header in ("Hugo_Symbol\tEntrez_Gene_Id", "sample\tgene"):
        found = load(tmp_path, f"{header}\tP-1\tP-2\nTP53\t7157\t1.5\t2\n\t999\t3\t4\n", clinical)
        assert (found.features, found.samples) == (["TP53", "unnamed"], ["P-1", "P-2"])
        np.testing.assert_equal(found.sheet, {"AGE": [50, np.nan]})


def test_ids_in_any_column_and_as_r_alters_them(tmp_path):
    sheet = text_of(
        [["", "age", "sex", "name"], *([str(k), *row[1:], row[0]] for k, row in enumerate(rows_of(SHEET)[1:], 1))]
    )
    found = load(
        tmp_path, MATRIX.replace("01005", "X01005").replace("s-4", "s.4"), sheet.replace("NA18486", "na18486 ")
    )
    np.testing.assert_equal({name: found.sheet[name] for name in COLUMNS}, COLUMNS)
    assert found.description["id_column"] == "name"
    assert "3 sample ids matched the sheet only when" in found.warnings


def test_ids_that_could_match_two_ways_are_not_matched(tmp_path):
    found = load(tmp_path, "id,a.1,b,c\ng,1,2,3\n", "id,y\na-1,1\na+1,2\nb,3\nc,4\n")
    np.testing.assert_equal(found.sheet["y"], [np.nan, 3, 4])


def test_doubtful_sheet_columns_are_reported(tmp_path):
    sheet = "id,age,sex\n01005,>90,Male\nNA18486,50,male \n1e5,60,F\ns-4,70,F\n"
    found = load(tmp_path, MATRIX, sheet)
    assert [column["type"] for column in found.description["columns"]] == ["mixed", "text"]
    assert "also the text '>90'" in found.warnings
    assert "'Male', 'male'" in found.warnings
    np.testing.assert_equal(load(tmp_path, MATRIX, sheet, missing_values=">90").sheet["age"], [np.nan, 50, 60, 70])


@pytest.mark.parametrize(
    ("matrix", "sheet", "message", "cure", "first_row"),
    [
        (
            "id\ta\tb\ng\t1,234\t5\n",
            None,
            "could mark decimals or thousands. Set `decimal`",
            {"decimal": "point"},
            [1234, 5],
        ),
        ("id;a;b\ng;1.234;5\n", None, "Set `decimal`", {"decimal": "point"}, [1.234, 5]),
        ("id,1,2\n1,5,6\n2,7,8\n", "id,y\n1,8\n2,9\n", "Set `orientation`", {"orientation": "samples-in-rows"}, [5, 7]),
        ("sample_id,g1,g2\na,5,6\nb,7,8\n", None, "Set `orientation`", {"orientation": "samples-in-rows"}, [5, 7]),
        (
            "id,a,b\ng,1,2\n",
            "tumour,normal\na,b\nb,a\n",
            "Name the right one in `id_column`",
            {"id_column": "normal"},
            [1, 2],
        ),
    ],
)
def test_ambiguity_names_the_option_that_settles_it(tmp_path, matrix, sheet, message, cure, first_row):
    with pytest.raises(InputError, match=message):
        load(tmp_path, matrix, sheet)
    assert load(tmp_path, matrix, sheet, **cure).values[0].tolist() == first_row


LONG = "id\ta\tb\n" + "".join(f"g{k}\t{k}.5\t{k}\n" for k in range(90_000))


@pytest.mark.parametrize(
    ("matrix", "sheet", "message"),
    [
        (gzip.compress(LONG.encode())[:-5000], None, "cut short or damaged"),
        (LONG.replace("g89990\t", "g89990\t1\t"), None, "line 89992 (starting 'g89990') has 4 cells where 3"),
        (LONG.replace("\t89990\n", "\t8x\n"), None, "line 89992, column 3 ('b'): '8x' is not a number"),
        (LONG.replace("\t89990.5", "\t89990,5"), None, "decimal mark"),
        (MATRIX.replace("\t0\n", "\n"), None, "line 3 (starting '7157') has 4 cells where 5"),
        (MATRIX.replace("7157", '"7157'), None, "line 3 opens a quote"),
        (MATRIX, SHEET.replace("\t61\t", "\t"), "'sheet.csv', line 4"),
        ("", None, "is empty"),
        (MATRIX, "\n\n", "'sheet.csv' is empty"),
        ("id\ta\tb\n", None, "no rows of data"),
        (LONG.split("\n", 1)[1], None, "where sample ids are expected"),
        ("<!DOCTYPE html>\n<html><body>404, not found</body></html>", None, "is a web page"),
        (gzip.compress(b"X\n\0\0\0\3\0\4\2\2"), None, "is an R data file"),
        (bytes(range(256)), None, "is not text"),
        ("a,b,c\n1,2,3\n4,5,6\n", "id,y\na,1\nb,2\nc,3\n", "the sample 'a' in its first column"),
        (MATRIX.replace("1e5", "s-4"), None, "more than once: 's-4'"),
        (MATRIX, SHEET.split("\n", 1)[1], "Add a header row"),
        (
            MATRIX,
            "id,y\nA,1\nB,2\n",
            "matrix has '01005', '1e5', 'NA18486', 's-4'; the sheet's column 'id' has 'A', 'B'",
        ),
    ],
    ids=lambda value: str(value)[:12],
)
def test_a_bad_file_gets_a_clear_error_and_leaves_nothing(tmp_path, matrix, sheet, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load(tmp_path, matrix, sheet)
    assert {path.name for path in tmp_path.iterdir()} <= {"matrix.csv", "sheet.csv"}


@pytest.mark.parametrize(
    ("limit", "value"), [("SAMPLES", 1), ("FEATURES", 100), ("LINE_BYTES", 5), ("UNPACKED_BYTES", 1000)]
)
def test_limits_stop_the_reading_early(tmp_path, monkeypatch, limit, value):
    monkeypatch.setenv(f"CPCSCREEN_MAX_{limit}", str(value))
    # Reading to the end would find the file cut short instead.
    with pytest.raises(InputError, match=f"over the limit .* raise CPCSCREEN_MAX_{limit}"):
        load(tmp_path, gzip.compress(LONG.encode() * 3, 1)[:-100])


def test_a_wide_transposed_matrix_is_read_back_in_order(tmp_path, monkeypatch):
    monkeypatch.setattr("cpcscreen.storage.readers.tables.collecting._TILE_BYTES", 1)
    monkeypatch.setattr("cpcscreen.storage.dataset.CHUNK_BYTES", 2**16)
    values = np.random.default_rng(0).integers(0, 99, (60, 20_000)).astype(float)
    values[-1, -1] = 0.1  # the only value that float32 would change
    text = text_of(
        [["id", *map(str, range(20_000))], *([f"s{i}", *map(repr, row)] for i, row in enumerate(values.tolist()))]
    )
    np.testing.assert_array_equal(load(tmp_path, text, orientation="samples-in-rows").values, values.T)


def test_damaged_text_ends_in_a_result_or_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr("cpcscreen.storage.importing.write_dataset", lambda root, *rest: root.mkdir())
    monkeypatch.setattr("cpcscreen._api.describe_dataset", lambda path: {"warnings": []})
    gct = "#1.3\n3\t4\t0\t1\n" + MATRIX.replace("\n", "\nage\t1\t2\t3\t4\n", 1)
    geo = '!Series_title\t"t"\n!Sample_geo_accession\t' + MATRIX.split("\n")[0][3:] + "\n!series_matrix_table_begin\n"
    seeds = [
        MATRIX,
        transposed(MATRIX),
        MATRIX.replace("\t", ";").replace(".", ","),
        gct,
        geo + MATRIX + "!series_matrix_table_end\n",
    ]
    pieces = [
        b"",
        b"\t",
        b"\n",
        b"\r",
        b'"',
        b",",
        b";",
        b" ",
        b"#",
        b"\0",
        b"\xff",
        b"-",
        b"e",
        b".",
        b"1",
        b"NA",
        "\u00b2".encode(),
    ]
    rng, outcomes = np.random.default_rng(0), []
    for attempt in range(1500):
        files = [bytearray(seeds[attempt % len(seeds)].encode()), bytearray(SHEET.encode())]
        for _ in range(rng.integers(1, 5)):
            content = files[int(rng.random() < 0.3)]
            start = rng.integers(len(content) + 1)
            content[start : start + rng.choice([0, 1, 3, 60])] = pieces[rng.integers(len(pieces))]
        for name, content in zip("ms", files, strict=True):
            (tmp_path / name).write_bytes(content)
        try:
            cpcscreen.import_dataset(
                tmp_path / "m", tmp_path / f"{attempt}.zarr", samples=tmp_path / "s" if attempt % 3 else None
            )
            outcomes.append("read")
        except InputError:
            outcomes.append("refused")
    assert min(outcomes.count("read"), outcomes.count("refused")) > 200
