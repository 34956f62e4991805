"""Columns that are not samples, rows that are not features, and the column of feature ids."""

import re

import anndata
import numpy as np
import pandas as pd
import pytest

import cpcscreen
from cpcscreen import InputError
from tests.storage.readers.files import load, matrix_of, sheet_of, table, transposed

SAMPLES = ["S01", "S02", "S03", "S04", "S05"]
COUNTS = pd.DataFrame(np.arange(100, 130).reshape(6, 5), [f"G{k}" for k in range(6)], SAMPLES).rename_axis("gene")


def assert_counts(found):
    assert (found.samples, found.features) == (SAMPLES, COUNTS.index.tolist())
    np.testing.assert_array_equal(found.values, COUNTS)


@pytest.mark.parametrize("sheet", [None, sheet_of(SAMPLES)])
@pytest.mark.parametrize(
    "names", [["mean", "log2FC", "pvalue"], ["logFC", "AveExpr", "t", "P.Value", "adj.P.Val", "B"], ["Protein Length"]]
)
def test_statistics_are_annotations_on_either_side(tmp_path, names, sheet):
    extra = pd.DataFrame(110, COUNTS.index, names)
    for parts in ([COUNTS, extra], [extra, COUNTS]):
        assert_counts(found := load(tmp_path, pd.concat(parts, axis=1).to_csv(), sheet))
        assert list(found.annotations) == names


def test_an_unknown_last_column_is_judged_by_its_values(tmp_path):
    odd = COUNTS.assign(tau=0.25).to_csv()
    with pytest.raises(InputError, match="unlike the rest, in name and in values: 'tau'"):
        load(tmp_path, odd)
    assert_counts(load(tmp_path, odd, sheet_of(SAMPLES)))
    assert load(tmp_path, odd, sample_columns="*").samples == [*SAMPLES, "tau"]
    found = load(tmp_path, COUNTS.assign(pool=111).to_csv())
    assert (found.samples[-1], "'pool', are named unlike the rest" in found.warnings) == ("pool", True)


@pytest.mark.parametrize(
    "patterns",
    [
        ("Intensity *", "LFQ intensity *"),
        ("*_count", "*_TPM"),
        ("* Intensity", "* MaxLFQ Intensity"),
        ("*_raw", "*_norm"),
    ],
)
def test_blocks_of_columns_are_listed_and_can_be_chosen(tmp_path, patterns):
    blocks = [
        (COUNTS + k).rename(columns=lambda name, one=one: one.replace("*", name)) for k, one in enumerate(patterns)
    ]
    matrix = pd.concat(blocks, axis=1).to_csv()
    for sheet in (None, sheet_of(SAMPLES)):
        with pytest.raises(InputError, match=re.escape(f"'{patterns[0]}', '{patterns[1]}'. Set `sample_columns`")):
            load(tmp_path, matrix, sheet)
        assert_counts(found := load(tmp_path, matrix, sheet, sample_columns=patterns[0]))
        assert found.annotations == {}
    np.testing.assert_array_equal(load(tmp_path, matrix, sheet_of(blocks[1].columns)).values, COUNTS + 1)
    with pytest.raises(InputError, match=r"no column like 'iBAQ \*'. It has the blocks"):
        load(tmp_path, matrix, sample_columns="iBAQ *")


def test_a_pattern_takes_the_samples_that_other_blocks_lack(tmp_path):
    matrix = pd.concat([COUNTS.add_suffix("_counts"), COUNTS.rename(columns={"S05": "S06"}).add_suffix("_tpm")], axis=1)
    with pytest.raises(InputError, match="2 blocks"):
        load(tmp_path, matrix.to_csv())
    assert_counts(load(tmp_path, matrix.to_csv(), sample_columns="*_counts"))


def test_samples_and_features_with_unlucky_names_are_kept(tmp_path):
    assert len(load(tmp_path, matrix_of(["Total", "Nuclear", "Cytosol"])).samples) == 3
    found = load(tmp_path, table("id|S1|S2|Blank", "Age|40|50|NA", "BMI|20|25|NA"))
    assert (found.samples[-1], found.features) == ("Blank", ["Age", "BMI"])
    knocked_out = COUNTS.assign(KO_1=0.5, Blank=0.5).to_csv()
    assert load(tmp_path, knocked_out, sheet_of(SAMPLES)).samples == [*SAMPLES, "KO_1", "Blank"]
    assert len(load(tmp_path, matrix_of(["Intensity", "Intensity A", "Intensity B"])).samples) == 2
    days = table("id|S1|S2", "Day|0|7", "G1|1|2")
    assert [load(tmp_path, days, keep_summary_rows=keeps).features for keeps in (False, True)] == [
        ["G1"],
        ["Day", "G1"],
    ]
    with pytest.raises(InputError, match=r"the sample 'S1' in its first column.*`feature_id_column`"):
        load(tmp_path, table("S1|S2|gene", "1.5|2|A", "3.5|4|B"))


def test_blocks_with_unknown_names_are_known_by_their_scale(tmp_path):
    matrix = pd.concat([COUNTS.add_suffix(" foo"), (COUNTS * 1000).add_suffix(" bar")], axis=1).to_csv()
    with pytest.raises(InputError, match="2 blocks"):
        load(tmp_path, matrix, sheet_of(SAMPLES))


@pytest.mark.parametrize(
    "groups",
    [("ctrl", "treated"), ("norm", "tumour"), ("alpha", "beta"), ("total", "polysome"), ("Pvalb", "Sst"),
     ("Intensity ctrl", "Intensity treated")],
)  # fmt: skip
def test_groups_of_replicates_are_no_blocks(tmp_path, groups):
    samples = [f"{group}_{k}" for group in groups for k in (1, 2, 3)]
    assert load(tmp_path, matrix_of(samples)).samples == samples


def test_a_sample_that_is_mostly_text_is_no_annotation(tmp_path):
    censored = COUNTS.astype(object).assign(S03="<LOD")
    for matrix, options in ((censored, {}), (censored.T, {"orientation": "samples-in-rows"})):
        with pytest.raises(InputError, match="'<LOD' is not a number"):
            load(tmp_path, matrix.to_csv(), **options)
    assert load(tmp_path, censored.to_csv(), matrix_missing_values="<LOD").samples == SAMPLES


def test_a_column_that_is_empty_at_first_is_judged_by_all_its_rows(tmp_path):
    frame = pd.DataFrame(1, [f"G{k}" for k in range(300)], SAMPLES).assign(Reverse="")
    frame.loc["G290", "Reverse"] = "+"
    assert load(tmp_path, frame.to_csv()).annotations["Reverse"][290] == "+"
    frame.loc["G290", "Reverse"] = "1"
    assert load(tmp_path, frame.to_csv()).samples[-1] == "Reverse"


@pytest.mark.parametrize("name", ["__no_feature", "alignment_not_unique", "N_unmapped", "Total"])
@pytest.mark.parametrize("place", [0, 3, 6])
def test_summary_rows_are_set_aside_and_stay_out_of_the_totals(tmp_path, name, place):
    frame = pd.concat([COUNTS[:place], COUNTS.sum().to_frame(name).T, COUNTS[place:]])
    anndata.AnnData(frame.T).write_h5ad(tmp_path / "counts.h5ad")
    arrays = [tmp_path / "counts.h5ad", frame.T]
    if name == "Total":
        assert all(name in load(tmp_path, array).features for array in arrays)
        arrays = []
    for matrix in (frame.to_csv(), frame.T.to_csv(), *arrays):
        assert_counts(found := load(tmp_path, matrix, sheet_of(SAMPLES)))
        assert (found.sheet[name], f"summary rows '{name}'" in found.warnings) == (COUNTS.sum().tolist(), True)
    kept = load(tmp_path, frame.to_csv(), keep_summary_rows=True)
    assert kept.features == load(tmp_path, kept.store).features == frame.index.tolist()


def test_summary_rows_of_data_in_memory(study):
    counts = (study[0].abs() * 100).round()
    job = {"response": study[1]["y"], "transform": "logcpm"}
    found = cpcscreen.screen(counts.assign(__no_feature=np.exp(study[1]["y"]) * 1e4), **job)
    pd.testing.assert_frame_equal(found.table, cpcscreen.screen(counts, **job).table)


def test_an_unnamed_last_row_is_set_aside_only_if_it_is_the_sum(tmp_path):
    assert_counts(load(tmp_path, pd.concat([COUNTS, COUNTS.sum().to_frame("").T]).to_csv()))
    assert load(tmp_path, pd.concat([COUNTS, COUNTS.max().to_frame("").T]).to_csv()).features[-1] == "unnamed"


def test_a_summary_of_the_samples_is_no_sample(tmp_path):
    matrix = COUNTS.assign(Mean=1).T.to_csv()
    assert_counts(load(tmp_path, matrix, orientation="samples-in-rows"))


def test_plink_s_leading_columns_are_the_sheet(tmp_path):
    found = load(tmp_path, "FID IID PAT MAT SEX PHENOTYPE rs1_A rs2_T\nF1 a 0 0 1 -9 0 NA\nF1 b 0 0 0 2 1 2\n")
    assert (found.samples, found.features) == (["a", "b"], ["rs1_A", "rs2_T"])
    np.testing.assert_equal([found.sheet["PHENOTYPE"], found.sheet["SEX"]], [[np.nan, 2], [1, np.nan]])


def test_the_column_of_feature_ids(tmp_path):
    flat = COUNTS.reset_index()
    located = pd.concat([pd.DataFrame({"#chr": "chr1", "start": range(6), "end": range(1, 7)}), flat], axis=1)
    for matrix in (
        flat.set_axis([40, 2, 17, 5, 6, 99]).to_csv(),
        flat.rename_axis("X").to_csv(),
        located.to_csv(index=False),
    ):
        assert_counts(load(tmp_path, matrix))
    entrez = flat.rename(columns={"gene": "symbol"}).set_axis([1, 2, 9, 10, 12, 13]).to_csv()
    found = load(tmp_path, entrez)
    assert (found.features[2], "set `feature_id_column`" in found.warnings) == ("9", True)
    assert_counts(load(tmp_path, entrez, feature_id_column="symbol"))
    assert_counts(load(tmp_path, flat[[*SAMPLES, "gene"]].to_csv(index=False), feature_id_column="gene"))
    with pytest.raises(InputError, match=r"no column 'Gene'.*Nearest names: 'gene'"):
        load(tmp_path, COUNTS.to_csv(), feature_id_column="Gene")


def test_sample_ids_in_a_later_column(tmp_path):
    matrix = COUNTS.T.reset_index(names="id").set_axis(pd.Index(list("aabbb"), name="site")).to_csv()
    assert_counts(found := load(tmp_path, matrix, sheet_of(SAMPLES)))
    assert found.sheet["site"] == list("aabbb")


@pytest.mark.parametrize("corner", ["PARENT_SAMPLE_NAME", "Patient", "Sample"])
def test_without_a_sheet_a_column_of_samples_makes_it_ask(tmp_path, corner):
    with pytest.raises(InputError, match="Set `orientation`"):
        load(tmp_path, transposed(matrix_of(SAMPLES)).replace("gene", corner))


def test_long_tables(tmp_path):
    rows = COUNTS.stack().rename_axis(["gene", "sample"]).reset_index(name="count")
    rows = rows.assign(symbol=rows["gene"].str.lower(), age=rows["sample"].str[1:].astype(int), flag=range(30))
    columns = {"long_columns": "sample,gene,count"}
    for order in (["gene", "sample"], ["sample", "gene"]):
        matrix = rows.sort_values(order).to_csv(index=False)
        with pytest.raises(InputError, match=r"long table.*'sample,gene,count'"):
            load(tmp_path, matrix)
        assert load(tmp_path, matrix, orientation="features-in-rows").values.shape == (30, 3)
        assert_counts(found := load(tmp_path, matrix, **columns))
        assert (found.sheet, list(found.annotations)) == ({"age": [1, 2, 3, 4, 5]}, ["symbol"])
    found = load(tmp_path, rows.drop(7).to_parquet(index=False), **columns)
    assert (np.argwhere(np.isnan(found.values)).tolist(), "missing, and not zero" in found.warnings) == ([[1, 2]], True)
    with pytest.raises(InputError, match="more than one row for the feature 'G1' in the sample 'S03'"):
        load(tmp_path, rows.iloc[[*range(30), 7]].to_csv(index=False), **columns)


def test_a_number_that_means_missing_matches_by_value(tmp_path):
    matrix, sheet = table("gene|a|b|c|d", "G1|0|0.0|-0e0|0.01"), table("id|smoker", "a|0", "b|1", "c|0.0", "d|1")
    both = load(tmp_path, matrix, sheet, missing_values=0)
    spared = load(tmp_path, matrix, sheet, matrix_missing_values="0")
    np.testing.assert_equal([both.values[0], spared.values[0]], [[np.nan] * 3 + [0.01]] * 2)
    np.testing.assert_equal([both.sheet["smoker"], spared.sheet["smoker"]], [[np.nan, 1, np.nan, 1], [0, 1, 0, 1]])
    assert "in the columns 'smoker'. To spare the sheet, use `matrix_missing_values`" in both.warnings
    assert cpcscreen.inspect(np.eye(3), matrix_missing_values=0)["n_missing"] == 6


def test_an_option_that_cannot_apply_is_refused(tmp_path):
    for matrix in (np.eye(3), "#1.2\n1\t2\nid\tabout\ta\tb\ng\tx\t1\t2\n"):
        with pytest.raises(InputError, match="Leave out `sample_columns`"):
            load(tmp_path, matrix, sample_columns="*")
