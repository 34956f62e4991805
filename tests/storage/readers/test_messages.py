"""A file that is sound is read, or is refused for what it is."""

import gzip
import io
import json
import subprocess
import sys
import zipfile

import anndata
import h5py
import numpy as np
import pandas as pd
import pytest

import cpcscreen
from cpcscreen import InputError
from tests.storage.readers.files import grid, load, table, workbook


def archive(members):
    with zipfile.ZipFile(saved := io.BytesIO(), "w") as target:
        for name, content in members.items():
            target.writestr(name, content)
    return saved.getvalue()


def strict_workbook():
    source = zipfile.ZipFile(io.BytesIO(workbook(grid("gene|a|b", "G1|1|2"))))
    usual, strict = b"schemas.openxmlformats.org/spreadsheetml/2006/main", b"purl.oclc.org/ooxml/spreadsheetml/main"
    return archive({name: source.read(name).replace(usual, strict) for name in source.namelist()})


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (strict_workbook(), "Strict Open XML"),
        (pd.DataFrame({"gene": ["G1"], "aliases": [["a", "b"]], "s": [1]}).to_parquet(), "lists .* column 'aliases'"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\3"), r"load\(file\)"),
        (json.dumps({"id": None, "format": "Biological Observation Matrix 1.0.0"}), "biom convert"),
        (json.dumps({"a": [1]}), "is JSON"),
        ("^DATABASE = GeoMiame\n^SERIES = GSE1\n", "series matrix file"),
        ("^DATASET = GDS1\n!dataset_title = t\n", "cut short"),
        ("##fileformat=VCFv4.2\n", "cut short before its header"),
        (archive({"mimetype": "", "META-INF/manifest.xml": ""}), "OpenDocument"),
    ],
    ids=lambda value: value[:12] if isinstance(value, str) else "",
)
def test_a_format_is_named_with_its_cure(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, content)


def test_thousands_set_apart_by_spaces(tmp_path):
    found = load(tmp_path, "gene;a;b;c\nG1;1 234,5;12\u00a0345\u00a0678;1\u202f000\n")
    assert found.values.tolist() == [[1234.5, 12345678, 1000]]
    with pytest.raises(InputError, match="'12 34' is not a number"):
        load(tmp_path, table("gene|a|b", "G1|1|2", "G2|1|2", "G3|12 34|2"))


def test_10x_s_files_given_one_by_one(tmp_path):
    files = {"matrix.mtx": "%%MatrixMarket matrix\n", "barcodes.tsv": "AAC-1\nAAG-1\n", "genes.tsv": "E1\tA\nE2\tB\n"}
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    matrix, barcodes, genes = (tmp_path / name for name in files)
    for given in ((matrix, barcodes, genes), (barcodes,), (genes,)):
        with pytest.raises(InputError, match="folder"):
            load(tmp_path, *given)


def test_an_h5ad_that_is_locked_or_needs_a_plugin(tmp_path):
    anndata.AnnData(np.ones((4, 3))).write_h5ad(path := tmp_path / "data.h5ad")
    hold = f"import h5py; file = h5py.File({str(path)!r}, 'a'); print(flush=True); input()"
    with subprocess.Popen([sys.executable, "-c", hold], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()
        with pytest.raises(InputError, match="is locked"):
            load(tmp_path, path)
        writer.communicate(b"\n")
    with h5py.File(path, "a") as file:
        del file["X"]
        values = file.create_dataset("X", (4, 3), "f4", chunks=(4, 3), compression=32015, allow_unknown_filter=True)
        values.id.write_direct_chunk((0, 0), b"packed")
    with pytest.raises(InputError, match="compressed with zstd"):
        load(tmp_path, path)


def test_a_geo_value_may_hold_quotes(tmp_path):
    head = ['!Series_title|"the "big" study"', '!Sample_geo_accession|"a"|"b"']
    heights = '!Sample_characteristics_ch1|"height: 5\'11""|"height: "tall" or so"'
    body = ["!series_matrix_table_begin", '"ID_REF"|"a"|"b"', '"G1"|1|2', "!series_matrix_table_end"]
    assert load(tmp_path, table(*head, heights, *body)).sheet == {"height": ["5'11\"", '"tall" or so']}


def test_a_geo_dataset_brings_its_subsets(tmp_path):
    subsets = [
        f"^SUBSET = {name}\n!subset_description = {name}\n!subset_sample_id = {ids}\n!subset_type = disease state"
        for name, ids in (("ill", "GSM2"), ("well", "GSM1,GSM3"))
    ]
    body = ["ID_REF|IDENTIFIER|GSM1|GSM2|GSM3|Gene ID", "p1|TP53|1|null|3|7157"]
    soft = table("^DATASET = GDS1", *subsets, "!dataset_table_begin", *body, "!dataset_table_end")
    found = load(tmp_path, soft)
    np.testing.assert_equal(found.values, [[1, np.nan, 3]])
    assert (found.sheet, list(found.annotations)) == (
        {"disease state": ["well", "ill", "well"]},
        ["IDENTIFIER", "Gene ID"],
    )
    assert load(tmp_path, table("gene|GSM2|GSM1", "G1|1|2"), soft).sheet == {"disease state": ["ill", "well"]}


def test_raw_means_the_same_in_a_file_and_in_memory(tmp_path):
    data = anndata.AnnData(np.ones((4, 3)))
    data.raw = anndata.AnnData(np.full((4, 5), 2.0))
    data.write_h5ad(tmp_path / "one.h5ad")
    assert cpcscreen.inspect(data, layer="raw") == cpcscreen.inspect(tmp_path / "one.h5ad", layer="raw") | {
        "format": "array"
    }
    data.layers["raw"] = np.full((4, 3), 3.0)
    data.write_h5ad(tmp_path / "both.h5ad")
    for source in (data, tmp_path / "both.h5ad"):
        with pytest.raises(InputError, match=r"Set `layer` to '\.raw' or 'layers/raw'"):
            load(tmp_path, source, layer="raw")
        assert load(tmp_path, source, layer=".raw").values.tolist() == [[2] * 4] * 5
        assert load(tmp_path, source, layer="layers/raw").values.tolist() == [[3] * 4] * 3
