"""Output that is known by its signature, and the other forms of what is no measurement."""

import gzip

import numpy as np
import pytest

from cpcscreen import InputError
from tests.storage.readers.files import load, matrix_of, sheet_of, table, transposed

nan = np.nan
MAXQUANT = table(
    "Protein IDs|Majority protein IDs|Score|Intensity|Intensity a1|Intensity a2|LFQ intensity a1|LFQ intensity a2|"
    "MS/MS count a1|MS/MS count a2|Reverse|Potential contaminant",
    "P1|P1|9|700|300|400|0|450|0|31||",
    "REV__P2|REV__P2|1|30|10|20|11|21|1|2|+|",
    "P3;CON__P3|P3|7|90|40|50|41|51|1|2||+",
    "P4|P4|8|900|400|500|410|510|3|4||",
)


def test_maxquant_loses_its_decoys_and_its_zeros_but_not_those_of_counts(tmp_path):
    found = load(tmp_path, MAXQUANT)
    assert (found.features, found.samples) == (["P1", "P4"], ["a1", "a2"])
    np.testing.assert_equal(found.values, [[nan, 450], [410, 510]])
    facts = [found.description[key] for key in ("pipeline", "suggested_transform", "n_missing", "looks_like_counts")]
    assert facts == ["MaxQuant", "log2", 1, False]
    counts = load(tmp_path, MAXQUANT, sample_columns="MS/MS count *")
    assert (counts.values.tolist(), counts.description["suggested_transform"]) == ([[0, 31], [3, 4]], None)
    assert len(load(tmp_path, MAXQUANT, keep_summary_rows=True).features) == 4


def test_maxquant_is_known_after_r_has_renamed_its_columns_and_in_other_shapes(tmp_path):
    header, body = MAXQUANT.split("\n", 1)
    found = load(tmp_path, header.replace(" ", ".").replace("/", ".") + "\n" + body)
    np.testing.assert_equal(found.values, [[nan, 450], [410, 510]])
    cut_down = table("Gene names|LFQ intensity a|LFQ intensity b", "A|0|4500", "CON__B|1|2", "C|4100|5100")
    for text, options in ((cut_down, {}), (transposed(cut_down), {"orientation": "samples-in-rows"})):
        np.testing.assert_equal(load(tmp_path, text, **options).values, [[nan, 4500], [4100, 5100]])
    centred = load(tmp_path, table("Protein IDs|LFQ intensity a|LFQ intensity b", "P1|0|-1.5", "P2|2|1"))
    assert (centred.description["n_missing"], centred.description["suggested_transform"]) == (0, None)


def test_perseus_with_its_ids_first_and_its_flags(tmp_path):
    lines = ["Genes|Protein IDs|a|b|Reverse", "#!{Description}||||", "#!{Type}T|T|E |E|C", "#!{N:Age}||40|50|"]
    found = load(tmp_path, table(*lines, "A|P1|0|NaN|", "B|P2|1|2|+", "C|P3|-1|3|"))
    assert (found.features, found.sheet, found.annotations["Genes"]) == (["P1", "P3"], {"Age": [40, 50]}, ["A", "C"])
    np.testing.assert_equal(found.values, [[0, nan], [-1, 3]])


def test_an_adat_loses_the_assays_controls(tmp_path):
    head = ["!Checksum|abc", "^HEADER", "!Title|a, b, c", "^COL_DATA", "!Name|SeqId|Type", "^TABLE_BEGIN"]
    columns = ["||SeqId|1-1|2-2|3-3", "||Type|Protein|Spuriomer|Protein", "SampleId|SampleType||||"]
    body = ["7|Sample||1.5|2|3", "99|Calibrator||4|5|6", "99|Calibrator||4|5|6", "8|Sample||7|8|9"]
    found = load(tmp_path, table(*head, *columns, *body), sheet_of(["7", "8"]))
    assert (found.features, found.samples, found.values.tolist()) == (["1-1", "3-3"], ["7", "8"], [[1.5, 7], [3, 9]])
    with pytest.raises(InputError, match="cut short"):
        load(tmp_path, table(*head[:-1]))


@pytest.mark.parametrize("corner", ["# Pathway", "X..Pathway"])
def test_humann_s_unassigned_reads_are_no_features(tmp_path, corner):
    rows = [
        "UNMAPPED,9,8",
        "UNINTEGRATED,7,6",
        "UNINTEGRATED|g__A.s__b,5,4",
        "PWY-1: one,0,2.5",
        "PWY-1: one|unclassified,0,2",
    ]
    found = load(tmp_path, "\n".join([f"{corner},S1_Abundance,S2_Abundance", *rows]), sheet_of(["S1", "S2"]))
    assert (found.features, found.values[0].tolist()) == (["PWY-1: one", "PWY-1: one|unclassified"], [0, 2.5])
    assert (found.sheet["UNMAPPED"], "count twice" in found.warnings) == ([9, 8], True)


@pytest.mark.parametrize(
    ("name", "lines", "options"),
    [
        ("{}.htseq.txt.gz", ["G1|{0}", "G2|7", "__no_feature|99"], {}),
        ("{}_ReadsPerGene.out.tab", ["N_unmapped|9|9|9", "G1|90|{0}|0", "G2|8|7|1"], {"count_column": 3}),
        (
            "{}/a.star_gene_counts.tsv",
            [
                "# gene-model: GENCODE",
                "gene_id|gene_name|unstranded|stranded_first",
                "N_unmapped||9|9",
                "G1|A|{0}|1",
                "G2|B|7|1",
            ],
            {},
        ),
        (
            "{}.txt",
            [
                "# Program:featureCounts",
                "Geneid|Chr|Start|End|Strand|Length|x.bam",
                "G1|1|1|9|+|9|{0}",
                "G2|1|1|9|+|9|7",
            ],
            {},
        ),
        ("{}/quant.sf", ["Name|Length|EffectiveLength|TPM|NumReads", "G1|9|8|0.5|{0}", "G2|9|8|0.5|7"], {}),
    ],
)
def test_a_folder_with_a_file_for_each_sample(tmp_path, name, lines, options):
    for sample, count in (("ko_1", 11), ("wt_1", 21)):
        (path := tmp_path / "counts" / name.format(sample)).parent.mkdir(parents=True, exist_ok=True)
        text = table(*lines).format(count).encode()
        path.write_bytes(gzip.compress(text) if name.endswith("gz") else text)
    (tmp_path / "counts/README.txt").write_text("Counted in May.")
    found = load(tmp_path, tmp_path / "counts", **options)
    assert (found.samples, found.features, found.values.tolist()) == (
        ["ko_1", "wt_1"],
        ["G1", "G2"],
        [[11, 21], [7, 7]],
    )
    assert "'README.txt'" in found.warnings


def test_files_of_samples_are_joined_by_id_and_must_have_the_same_features(tmp_path):
    (folder := tmp_path / "counts").mkdir()
    (folder / "a.tsv").write_text(table("G1|1", "G2|2"))
    (folder / "b.tsv").write_text(table("G2|4", "G1|3"))
    (tmp_path / "private.tsv").write_text(table("G1|5", "G2|6"))
    (folder / "link.tsv").symlink_to(tmp_path / "private.tsv")
    assert load(tmp_path, folder).values.tolist() == [[1, 3], [2, 4]]
    (folder / "a.tpm.tsv").write_text(table("G1|1", "G2|2"))
    with pytest.raises(InputError, match="several kinds of file"):
        load(tmp_path, folder)
    (folder / "a.tpm.tsv").unlink()
    (folder / "c.tsv").write_text(table("G1|1", "G3|2"))
    with pytest.raises(InputError, match="do not list the same features, such as 'G2', 'G3'"):
        load(tmp_path, folder)


def test_an_empty_feature_is_no_heading_and_max_is_a_gene(tmp_path):
    assert load(tmp_path, table("id|a|b", "Actb|1|2", "Xist||", "Gapdh|3|4")).features == ["Actb", "Xist", "Gapdh"]
    assert load(tmp_path, table("id|a|b", "G1|1|2", "Fatty acids", "G2|3|4", "TTN||")).features == ["G1", "G2", "TTN"]
    found = load(tmp_path, table("id|a|b", "G1|1|2", "Total|1|2", "Max|3|4", "Mean|2|3", "SD|1|1"))
    assert (found.features, list(found.sheet)) == (["G1", "Max"], ["Total", "Mean", "SD"])


def test_three_decimals_are_no_thousands(tmp_path):
    assert load(tmp_path, table("id|a|b|c", "G1|1.125|250|0.375")).values.tolist() == [[1.125, 250, 0.375]]
    assert load(tmp_path, table("id|a|b|c", "G1|1.125|12|2.375")).values.tolist() == [[1.125, 12, 2.375]]
    assert load(tmp_path, table("id|a|b|c", "G1|90|300|123.456")).values.tolist() == [[90, 300, 123.456]]
    assert load(tmp_path, table("id|a|b|c", "G1|1.125|100|10")).values.tolist() == [[1.125, 100, 10]]
    for text in ("id;a;b;c\nG1;2,400;250;17\n", table("id|a|b|c", "G1|57|207.140|9.836")):
        with pytest.raises(InputError, match="Set `decimal`"):
            load(tmp_path, text)


def test_a_sign_is_never_ignored(tmp_path):
    found = load(tmp_path, matrix_of(["CD4+_1", "b", "c", "d"]), sheet_of(["CD4-_1", "b", "c", "d"]))
    np.testing.assert_equal(found.sheet["y"], [nan, 1.5, 2.5, 3.5])


def test_a_short_row_is_refused_if_its_cells_have_slipped(tmp_path):
    with pytest.raises(InputError, match="line 4"):
        load(tmp_path, matrix_of(["a", "b", "c"]), table("id|age|sex", "a|40|F", "b|50|M", "c|F"))
