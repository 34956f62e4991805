"""Each format: small files of our own, and real ones against the format's usual reader."""

import datetime
import gzip
import json
import shutil

import anndata
import h5py
import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray
from scipy import io, sparse

import cpcscreen
from cpcscreen import InputError
from tests.servers import run_cli
from tests.shared_data import shared, study_files
from tests.storage.readers.files import COLUMNS, FEATURES, MATRIX, SAMPLES, SHEET, VALUES, assert_standard, load

FRAME = pd.DataFrame(VALUES, FEATURES, SAMPLES)
OBS = pd.DataFrame(COLUMNS, SAMPLES).replace("", None).astype({"sex": "category"})


@pytest.mark.parametrize("frame", [FRAME, FRAME.T])
def test_excel_and_parquet(tmp_path, frame):
    frame.to_parquet(tmp_path / "matrix")
    OBS.reset_index(names="id").to_parquet(tmp_path / "sheet")
    assert_standard(load(tmp_path, tmp_path / "matrix", tmp_path / "sheet"))
    with pd.ExcelWriter(book := tmp_path / "book.xlsx") as writer:
        frame.to_excel(writer, sheet_name="values", startrow=2)
        OBS.to_excel(writer, sheet_name="samples")
    with pytest.raises(InputError, match=r"worksheets 'values', 'samples'. Name one in `worksheet`"):
        load(tmp_path, book)
    assert_standard(load(tmp_path, book, book, worksheet="values", samples_worksheet="samples"))


def test_parquet_keeps_float32_exact_and_needs_ids(tmp_path):
    frame = pd.DataFrame(
        np.random.default_rng(0).normal(size=(9, 3)).astype("f4"), list("abcdefghi"), ["s1", "s2", "s3"]
    )
    frame.to_parquet(tmp_path / "with")
    np.testing.assert_array_equal(load(tmp_path, tmp_path / "with").values, frame)
    frame.to_parquet(tmp_path / "without", index=False)
    with pytest.raises(InputError, match="has no ids"):
        load(tmp_path, tmp_path / "without")


def test_what_excel_does_to_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in (["gene", 1005, 1010], [datetime.datetime(2020, 3, 1), 1, 2], ["TP53", 3]):
        book.active.append(row)
    book.active["B1"].number_format = "00000"
    book.save(tmp_path / "book.xlsx")
    found = load(tmp_path, tmp_path / "book.xlsx")
    assert found.samples == ["01005", "1010"]
    np.testing.assert_equal(found.values, [[1, 2], [3, np.nan]])
    assert "look like dates: '2020-03-01'" in found.warnings
    book.active["C3"] = "=B3*2"
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="formulas without their values"):
        load(tmp_path, tmp_path / "book.xlsx")


def test_geo_characteristics_go_by_key(tmp_path):
    head, body = MATRIX.split("\n", 1)
    series = (
        f'!Series_title\t"a study"\n\n!Sample_geo_accession{head[2:]}\n'
        '!Sample_characteristics_ch1\t"age: 61"\t"age: 7.25"\t"sex: M"\t"sex: F"\n'
        '!Sample_characteristics_ch1\t"sex: F"\t""\t""\t"age: 40.5"\n'
        f"!series_matrix_table_begin\n{head}\n{{}}!series_matrix_table_end\n"
    )
    assert_standard(load(tmp_path, series.format(body)))
    assert_standard(load(tmp_path, MATRIX, series.format("")))
    with pytest.raises(InputError, match="Give it as the sheet"):
        load(tmp_path, series.format(""))
    with pytest.raises(InputError, match="cut short"):
        load(tmp_path, series.format(body).removesuffix("!series_matrix_table_end\n"))


def test_gct(tmp_path):
    text = "#1.3\n3\t4\t0\t2\n" + MATRIX.replace("\n", "\nage\t61\t7.25\t-666\t40.5\nsex\tF\t-666\tM\tF\n", 1)
    assert_standard(load(tmp_path, text))
    with pytest.raises(InputError, match="says that it has 4 rows, but has 3"):
        load(tmp_path, text.replace("3\t4", "4\t4", 1))


@pytest.mark.parametrize("write", ["write_h5ad", "write_zarr"])
def test_anndata_layers(tmp_path, write, monkeypatch):
    monkeypatch.setattr("cpcscreen.storage.readers.large_arrays._ENTRIES_A_RUN", 5)
    layers = {"dense": VALUES.T, "by_gene": sparse.csc_matrix(VALUES.T), "by_cell": sparse.csr_matrix(VALUES.T)}
    getattr(anndata.AnnData(np.ones((4, 3)), OBS.copy(), pd.DataFrame(index=FEATURES), layers=dict(layers)), write)(
        tmp_path / "data"
    )
    for layer in layers:
        assert_standard(load(tmp_path, tmp_path / "data", layer=layer))
    assert "set `layer`" in load(tmp_path, tmp_path / "data").warnings
    with pytest.raises(InputError, match=r"no layer 'counts'. Set `layer` to one of 'X', 'by_cell'"):
        load(tmp_path, tmp_path / "data", layer="counts")


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_xarray_stores_and_our_own(tmp_path, zarr_format):
    variables = {
        "counts": (("gene", "sample"), VALUES),
        **{name: ("sample", values) for name, values in COLUMNS.items()},
    }
    data = xarray.Dataset(variables, {"gene": FEATURES, "sample": SAMPLES})
    data.to_zarr(tmp_path / "x.zarr", zarr_format=zarr_format, encoding={"counts": {"chunks": (2, 3)}})
    assert_standard(found := load(tmp_path, tmp_path / "x.zarr"))
    assert_standard(load(tmp_path, tmp_path / shutil.make_archive(tmp_path / "own", "zip", found.store)))
    data.rename(gene="a", sample="b").to_zarr(tmp_path / "unnamed.zarr", zarr_format=zarr_format)
    with pytest.raises(InputError, match="Set `orientation`"):
        load(tmp_path, tmp_path / "unnamed.zarr")


@pytest.fixture
def tenx(tmp_path):
    (folder := tmp_path / "run/filtered").mkdir(parents=True)
    io.mmwrite(folder / "GSM1_matrix.mtx", sparse.coo_array(VALUES))
    (folder / "GSM1_features.tsv.gz").write_bytes(
        gzip.compress("".join(f"{name}\tS\tGene Expression\n" for name in FEATURES).encode())
    )
    (folder / "GSM1_barcodes.tsv").write_text("\n".join(SAMPLES))
    return folder


def test_10x_folders_and_their_archives(tmp_path, tenx):
    for path in (
        tenx,
        *(tmp_path / shutil.make_archive(tmp_path / "packed", kind, tenx.parent) for kind in ("zip", "gztar")),
    ):
        assert_standard(load(tmp_path, path, SHEET))
    matrix = tenx / "GSM1_matrix.mtx"
    with pytest.raises(InputError, match="Give the folder"):
        load(tmp_path, matrix)
    matrix.write_text("".join(matrix.read_text().splitlines(keepends=True)[:-2]))
    with pytest.raises(InputError, match="2 entries fewer than it declares"):
        load(tmp_path, tenx)


def test_files_that_point_elsewhere_or_hold_code_are_refused(tmp_path):
    data = anndata.AnnData(np.ones((4, 3)))
    data.write_h5ad(tmp_path / "other.h5ad")
    for kind in ("link", "storage"):
        data.write_h5ad(tmp_path / "data.h5ad")
        with h5py.File(tmp_path / "data.h5ad", "a") as file:
            del file["X"]
            if kind == "link":
                file["X"] = h5py.ExternalLink(tmp_path / "other.h5ad", "X")
            else:
                file.create_dataset("X", (4, 3), "u1", external=[(tmp_path / "other.h5ad", 0, 12)])
        with pytest.raises(InputError, match="keeps 'X' in another file"):
            load(tmp_path, tmp_path / "data.h5ad")
    FRAME.stack().to_xarray().to_dataset(name="x").to_zarr(tmp_path / "x.zarr", zarr_format=2)
    metadata = tmp_path / "x.zarr/x/.zarray"
    metadata.write_text(json.dumps(json.loads(metadata.read_text()) | {"filters": [{"id": "pickle"}]}))
    with pytest.raises(InputError, match="pickled"):
        load(tmp_path, tmp_path / "x.zarr")


@pytest.mark.parametrize("write", [FRAME.to_parquet, FRAME.to_excel, anndata.AnnData(FRAME.T).write_h5ad])
def test_a_cut_binary_file_gets_a_clear_error(tmp_path, write):
    write(path := tmp_path / "whole.xlsx")
    for share in (0.1, 0.5, 0.99):
        with pytest.raises(InputError, match="cut short or damaged"):
            load(tmp_path, path.read_bytes()[: int(share * path.stat().st_size)])


def by_pandas(**options):
    return lambda path: pd.read_csv(path, sep="\t", index_col=0, float_precision="round_trip", **options)


def by_anndata(path):
    return anndata.read_h5ad(path).to_df().T


def by_scipy(path):
    return io.mmread(next(path.glob("matrix.mtx*"))).toarray()


def tenx_h5(path):
    with h5py.File(path) as file:
        return sparse.csc_array(
            tuple(file["matrix"][name][:] for name in ("data", "indices", "indptr")), file["matrix/shape"][:]
        ).toarray()


def zipped_zarr(path):
    import zarr

    root = zarr.open_group(zarr.storage.ZipStore(path), mode="r", use_consolidated=False)
    return anndata.AnnData(**{name: anndata.io.read_elem(root[name]) for name in ("X", "obs", "var")}).to_df().T


REAL = [
    ("geo/GSE19161_series_matrix.txt.gz", None, (658, 61), by_pandas(comment="!")),
    ("geo/GSE51280_series_matrix.txt.gz", None, (123, 24), by_pandas(comment="!")),
    ("geo/gse201926_raw_counts.tsv.gz", "geo/gse201926_series_matrix.txt.gz", (39376, 12), by_pandas()),
    ("gct/all_aml_train.gct", None, (7129, 38), lambda path: by_pandas(skiprows=2)(path).iloc[:, 1:39]),
    ("gct/test_p100.gct", None, (96, 96), lambda path: by_pandas(skiprows=[0, 1, *range(3, 22)])(path).iloc[:, 11:]),
    ("counts/pasilla_gene_counts.tsv", None, (14599, 7), by_pandas()),
    ("r_write_table/pbmc_raw.txt", None, (230, 80), by_pandas()),
    ("h5ad/pbmc68k_reduced_legacy.h5ad", None, (765, 700), by_anndata),
    ("h5ad/pbmc68k_reduced_new.h5ad", None, (765, 700), by_anndata),
    ("zarr/10x_pbmc68k_reduced.zarr.zip", None, (765, 700), zipped_zarr),
    ("10x_v2", None, (343, 12), by_scipy),
    ("10x_v3", None, (507, 1107), by_scipy),
    ("10x_h5/filtered_feature_bc_matrix.h5", None, (507, 1107), tenx_h5),
    ("cbioportal/data_expression_miRNA.txt", "cbioportal/data_clinical_patient.txt", (989, 105), by_pandas()),
]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("name", "sheet", "shape", "usual_reader"), REAL, ids=[case[0] for case in REAL])
def test_real_files(tmp_path, name, sheet, shape, usual_reader):
    path = shared("data/formats") / name
    found, expected = load(tmp_path, path, sheet and shared("data/formats") / sheet), usual_reader(path)
    assert found.values.shape == shape
    np.testing.assert_array_equal(found.values, expected)
    if isinstance(expected, pd.DataFrame):
        assert found.samples == expected.columns.tolist()
        assert found.annotations.get("original_id", found.features) == expected.index.astype(str).tolist()
    if "cbioportal" in name:
        assert (found.description["id_column"], "lacks 5 samples" in found.warnings) == ("PATIENT_ID", True)
    if "gse201926" in name:
        assert found.sheet["age"][:3] == [26, 30, 28]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", ["legacy", "new"])
def test_real_anndata_has_its_raw_values_and_its_sheet(tmp_path, name):
    path = shared(f"data/formats/h5ad/pbmc68k_reduced_{name}.h5ad")
    found, expected = load(tmp_path, path, layer="raw"), anndata.read_h5ad(path)
    np.testing.assert_array_equal(found.values, expected.raw.X.toarray().T)
    assert found.sheet["bulk_labels"] == expected.obs["bulk_labels"].tolist()


def test_pasilla_screens_with_its_untouched_sheet():
    folder = shared("data/formats/counts")
    matrix, sheet = folder / "pasilla_gene_counts.tsv", folder / "pasilla_sample_annotation.csv"
    result = cpcscreen.screen(matrix, "condition", samples=sheet, method="sis", transform="logcpm")
    counts = by_pandas()(matrix)
    by_name = pd.Series(counts.columns.str.removesuffix("1").str[:2], counts.columns)
    expected = cpcscreen.screen(counts.T, by_name, method="sis", transform="logcpm")
    pd.testing.assert_frame_equal(result.table, expected.table)
    assert any("'treated1' = 'treated1fb'" in one or "'untreated1' = 'untreated1fb'" in one for one in result.warnings)


def test_cbioportals_sample_sheet_has_its_two_rows_a_patient_merged(tmp_path):
    folder = shared("data/formats/cbioportal")
    found = load(tmp_path, folder / "data_expression_miRNA.txt", folder / "data_clinical_sample.txt")
    rows = pd.read_csv(folder / "data_clinical_sample.txt", sep="\t", comment="#").groupby("PATIENT_ID").first()
    assert found.sheet["STAGE"] == rows["STAGE"].reindex(found.samples).fillna("").tolist()
    assert "SPECIMEN_PRESERVATION" not in found.sheet


def test_mouse_liver_screens_with_its_untouched_sheet():
    matrix, clean = study_files("mouse_liver")
    untouched = cpcscreen.screen(matrix, "weight_g", "length_cm", samples=clean.with_name("ClinicalTraits.csv"))
    pd.testing.assert_frame_equal(
        untouched.table, cpcscreen.screen(matrix, "weight_g", "length_cm", samples=clean).table
    )
    assert any("lacks 227 samples" in warning for warning in untouched.warnings)


def test_uploads_and_inspect_use_the_same_readers(server, tenx, tmp_path):
    (tmp_path / "sheet.tsv").write_text(SHEET)
    described = json.loads(run_cli("inspect", tenx, "--samples", tmp_path / "sheet.tsv", "--json").stdout)
    with cpcscreen.Client(server.url, server.admin.token, progress=False) as client:
        uploaded = server.admin.get(f"/datasets/{client.upload(tenx, tmp_path / 'sheet.tsv')}").json()
    assert described == {name: uploaded[name] for name in described}
    assert "10x folder, features-in-rows" in run_cli("inspect", tenx).stdout
    assert "'age'" in run_cli("inspect", "--samples", tmp_path / "sheet.tsv").stdout
