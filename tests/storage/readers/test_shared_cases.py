"""The files of ../shared/cases that were once read wrongly, and the real pipeline output beside them."""

import re

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from cpcscreen import InputError
from tests.shared_data import shared
from tests.storage.readers.files import load

GENES = [f"G{k}" for k in range(1, 7)]


def paths(case):
    folder, matrix, *sheets = case.split()
    return shared("cases") / folder / matrix, [shared("cases") / folder / sheet for sheet in sheets]


def screen(case, response="score", covariates=None, **options):
    matrix, sheets = paths(case)
    return cpcscreen.screen(matrix, response, covariates, samples=sheets, **options)


@pytest.mark.parametrize(
    ("case", "options", "message"),
    [
        ("shifted-samples-xlsx matrix.xlsx sheet.tsv", {}, "AP2"),
        ("shifted-samples-xlsx one_cell.xlsx sheet.tsv", {}, "AP2"),
        ("shifted-samples-xlsx matrix.tsv sheet.tsv", {}, "column 42"),
        ("shifted-sheet-xlsx matrix.tsv sheet.xlsx", {}, "F2"),
        ("parquet-range-index matrix.tsv sheet.parquet", {}, "'patient' and 'run_order' both hold"),
        ("uncomputed-formulas xlsxwriter.xlsx sheet.tsv", {}, "the cell G2"),
        ("uncomputed-formulas openxlsx.xlsx sheet.tsv", {}, "the cell G2"),
        ("other-columns-as-samples proteins.tsv", {}, "'* Spectral Count', '* Intensity'"),
        ("text-covariate-as-groups matrix.tsv sheet.tsv", {"covariates": "age"}, "also the text '40 years'"),
        ("text-covariate-as-groups matrix.tsv sheet.tsv", {"covariates": ["sex", "stage"]}, "'female', 'female.'"),
        ("censored-samples-as-annotations matrix.tsv", {}, "'Filtered' is not a number"),
        ("no-sheet-orientation matrix.tsv", {}, "Set `orientation`"),
        ("maxquant matrix.tsv sheet.tsv", {}, "'Intensity *', 'LFQ intensity *'"),
        ("sheet-repeated-rows matrix.tsv sheet.tsv", {"covariates": "fastq"}, "'S01' has 'S01_L1.fq.gz', 'S01_L2"),
        ("long-format matrix.tsv sheet.tsv", {}, "long table"),
        ("unnamed-formats table.biom", {}, "biom convert"),
        ("unnamed-formats study.RData", {}, "load(file)"),
    ],
)
def test_a_case_is_refused_for_its_cause(case, options, message):
    with pytest.raises(InputError, match=re.escape(message)):
        screen(case, **options)


@pytest.mark.parametrize(
    ("case", "options", "n", "first"),
    [
        ("shifted-samples-xlsx clean.xlsx sheet.tsv", {}, 40, "G1"),
        ("feature-id-column filtered_in_r.csv sheet.tsv", {}, 40, "G1"),
        ("feature-id-column phenotypes.bed sheet.tsv", {}, 40, "G1"),
        ("leading-zeros matrix.tsv sheet.tsv", {}, 130, "G1"),
        ("qiime-header matrix.tsv text_only.tsv", {"response": "group"}, 40, "G2"),
        ("qiime-header matrix.tsv with_types.tsv", {"response": "group"}, 40, "G2"),
        ("transposed-sheet matrix.tsv sheet.tsv", {}, 40, "G1"),
        ("maxquant matrix.tsv sheet.tsv", {"sample_columns": "LFQ intensity *"}, 12, "G1"),
        ("maxquant matrix.tsv sheet_full_names.tsv", {}, 12, "G1"),
        ("ids-with-affixes tcga.tsv patients.tsv", {}, 40, "G1"),
        ("ids-with-affixes diann.tsv sheet.tsv", {}, 40, "G1"),
        ("sheet-repeated-rows matrix.tsv sheet.tsv", {}, 40, "G1"),
        ("second-header-row label.csv", {"response": "Label"}, 40, "G2"),
        ("long-format matrix.tsv sheet.tsv", {"long_columns": ["SampleID", "Assay", "NPX"]}, 40, "G1"),
        ("merged-cells-down matrix.tsv sheet.xlsx", {"covariates": "batch"}, 40, "G1"),
        ("mismatch-wrong-axis matrix.csv sheet.csv", {}, 40, "G1"),
        ("two-sheets matrix.tsv a.tsv b.tsv", {"covariates": "age"}, 40, "G1"),
        ("text-covariate-as-groups matrix.tsv sheet.tsv", {"covariates": "stage"}, 45, "G1"),
    ],
)
def test_a_case_finds_its_planted_gene_in_all_samples(case, options, n, first):
    best = screen(case, **options).table.iloc[0]
    assert (best["feature"], best["n"]) == (first, n)


@pytest.mark.parametrize("name", ["htseq.tsv", "old_htseq.tsv"])
def test_summary_rows_change_nothing(name):
    job = {"response": "group", "transform": "logcpm", "fdr": 0.05}
    found, clean = (screen(f"summary-rows {matrix} sheet.tsv", **job) for matrix in (name, "matrix.tsv"))
    pd.testing.assert_frame_equal(found.table, clean.table)
    assert any("summary rows" in warning for warning in found.warnings)


def test_the_cases_that_are_only_read(tmp_path):
    def read(case, **options):
        return load(tmp_path, *paths(case), **options)

    typed = pd.read_excel(paths("decimal-comma-excel sheet.xlsx")[0], index_col=0)
    found = read("decimal-comma-excel matrix.csv sheet.xlsx", decimal="comma")
    assert found.sheet == typed.loc[found.samples].to_dict("list")
    patients = pd.read_parquet(paths("parquet-range-index sheet.parquet")[0])
    assert read("parquet-range-index matrix.tsv sheet.parquet", id_column="patient").sheet == patients.to_dict("list")
    blocks = read("other-columns-as-samples proteins.tsv", sample_columns="* Intensity")
    np.testing.assert_array_equal(blocks.values, read("other-columns-as-samples proteins_clean.tsv").values)
    assert len(read("other-columns-as-samples with_statistics.tsv").samples) == 30
    both = read("zero-as-missing matrix.tsv sheet.tsv", missing_values="0")
    assert re.search("'smoker', 'event'.*`matrix_missing_values`", both.warnings)
    spared = read("zero-as-missing matrix.tsv sheet.tsv", matrix_missing_values="0")
    as_given = read("zero-as-missing matrix.tsv sheet.tsv")
    for found in (both, spared):
        np.testing.assert_array_equal(found.values, np.where(as_given.values == 0, np.nan, as_given.values))
    assert spared.sheet == as_given.sheet
    plink = read("phenotypes-as-features matrix.raw sheet.tsv")
    assert (plink.features, "PHENOTYPE" in plink.sheet) == ([f"{gene}_A" for gene in GENES], True)
    assert list(read("empty-annotation-column matrix.tsv").annotations) == ["Genes", "First.Protein.Description"]
    assert read("unnamed-formats data.soft").features == GENES


def by_pandas(path, **options):
    return pd.read_csv(path, sep="\t", float_precision="round_trip", **{"index_col": 0} | options)


MAXQUANT_FLAGS = ["Reverse", "Potential contaminant", "Only identified by site"]
PIPELINES = {
    "maxquant/proteinGroups.txt.gz": (
        "maxquant/samples.txt", {}, (385, 9),
        lambda path: by_pandas(path).loc[lambda table: table[MAXQUANT_FLAGS].isna().all(axis=1)]
        .filter(regex="^LFQ intensity ").replace(0, np.nan),
    ),
    "fragpipe/combined_protein.tsv.gz": (
        "maxquant/samples.txt", {"sample_columns": "* Intensity"}, (416, 9),
        lambda path: by_pandas(path).filter(regex=r"\d Intensity$").filter(regex="^(sp|tr)", axis=0).replace(0, np.nan),
    ),
    "diann/pg_matrix.tsv.gz": ("diann/samples.txt", {}, (12261, 6), lambda path: by_pandas(path).iloc[:, 4:]),
    "fastqtl/phenotypes.bed.gz": (
        "fastqtl/covariates.txt.gz", {}, (364, 373), lambda path: by_pandas(path, index_col=3).iloc[:, 3:],
    ),
    "olink/npx_long.txt.gz": (
        None, {}, (100, 100),
        lambda path: by_pandas(path, index_col=None).pivot(index="OlinkID", columns="SampleID", values="NPX")
        .reindex(columns=by_pandas(path).index.unique()),
    ),
    "soft/GDS507.soft.gz": (None, {}, (22645, 17), lambda path: by_pandas(path, skiprows=104)[:-1].iloc[:, 1:]),
}  # fmt: skip


@pytest.mark.parametrize("name", PIPELINES)
def test_real_pipeline_output(tmp_path, name):
    sheet, options, shape, usual_reader = PIPELINES[name]
    folder = shared("data/formats")
    found, expected = load(tmp_path, folder / name, sheet and folder / sheet, **options), usual_reader(folder / name)
    assert (found.values.shape, found.features) == (shape, expected.index.tolist())
    np.testing.assert_array_equal(found.values, expected)
    assert all(ours in theirs for ours, theirs in zip(found.samples, expected.columns, strict=True))
    assert "has no row" not in found.warnings
    if "fastqtl" in name:
        assert found.sheet == by_pandas(folder / sheet)[found.samples].T.to_dict("list")
    elif "soft" in name:
        assert found.sheet["disease state"] == ["RCC"] * 9 + ["normal"] * 8
    elif "diann" in name:
        assert found.sheet["group"] == [re.search("Condition_(.)", sample)[1] for sample in found.samples]
        assert load(tmp_path, folder / name).samples == found.samples


def test_real_sheets_of_gdc_and_qiime(tmp_path):
    path = shared("data/formats/gdc/clinical.tsv.gz")
    patients = by_pandas(path, index_col=None, na_values="'--", low_memory=False).groupby("cases.submitter_id").first()
    barcodes = patients.index + "-01A-11R-A41C-07"
    found = load(tmp_path, pd.DataFrame([np.arange(377)], ["TP53"], barcodes).to_csv(), path)
    assert found.description["id_column"] == "cases.submitter_id"
    np.testing.assert_array_equal(found.sheet["demographic.days_to_death"], patients["demographic.days_to_death"])
    assert found.sheet["demographic.vital_status"] == patients["demographic.vital_status"].tolist()
    assert "treatments.treatment_type" not in found.sheet
    mapping = pd.read_csv(path := shared("data/formats/qiime/mapping.csv"), index_col=0)
    found = load(
        tmp_path, pd.DataFrame([np.arange(27)], ["otu"], mapping.index).rename_axis(columns=None).to_csv(), path
    )
    assert (found.sheet, found.description["id_column"]) == (mapping.to_dict("list"), "SampleID")
