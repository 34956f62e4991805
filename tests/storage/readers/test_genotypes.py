"""VCF and PLINK files."""

import gzip
import shutil
import subprocess
import zipfile

import numpy as np
import pandas as pd
import pytest

import cpcscreen
from cpcscreen import InputError
from cpcscreen.storage.dataset import read_whole
from cpcscreen.storage.opening import open_data
from cpcscreen.storage.read_options import ReadOptions
from tests.genotypes import draw_counts, ids_for, write_bed, write_plink, write_vcf
from tests.shared_data import require, shared

NA = np.nan


def read(path, **options):
    dataset = open_data(path, options.pop("samples", None), None, ReadOptions.parse(options))[0]
    return pd.DataFrame(
        read_whole(dataset.matrix), dataset.feature_ids[:].tolist(), dataset.sample_ids.tolist()
    ), dataset


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    return np.where(rng.random((50, 23)) < 0.1, NA, draw_counts(rng, 50, 23))


@pytest.fixture
def bed(tmp_path, counts):
    return write_plink(tmp_path / "study.v2.bed", [counts], ("1", "2"))


def test_plink_s_files_and_the_vcf_that_plink_makes_of_them_are_read_alike(tmp_path, bed, counts):
    require(shutil.which("plink2"), "plink2 is not installed")
    for form in (["vcf", "bgz"], ["vcf", "vcf-dosage=DS-force"], ["A-transpose"]):
        flags = ["--bfile", bed.with_suffix(""), "--sort-vars", "--make-pgen", "--out", tmp_path / "p"]
        subprocess.run(["plink2", *flags], check=True, capture_output=True)
        subprocess.run(
            ["plink2", "--pfile", tmp_path / "p", "--export", *form, "--out", tmp_path / "p"],
            check=True,
            capture_output=True,
        )
    found, dataset = read(bed)
    np.testing.assert_array_equal(found, counts)
    assert (dataset.sheet, dataset.counted_allele, dataset.annotations["alt"][:1].tolist()) == ({}, "alt", ["G"])
    for name in ("p.vcf.gz", "p.vcf"):
        pd.testing.assert_frame_equal(read(tmp_path / name)[0].loc[found.index], found)
    of_ref = pd.read_csv(tmp_path / "p.traw", sep="\t", index_col="SNP").loc[found.index]
    assert set(of_ref["COUNTED"]) == {"A"}
    np.testing.assert_array_equal(2 - of_ref.iloc[:, 5:], counts)
    with pytest.raises(InputError, match=r"pgen file.+plink2 --pfile NAME --make-bed"):
        read(tmp_path / "p.pgen")
    subprocess.run(
        ["plink2", "--pfile", tmp_path / "p", "--export", "bgen-1.2", "--out", tmp_path / "p"],
        check=True,
        capture_output=True,
    )
    with pytest.raises(InputError, match=r"BGEN file.+plink2 --bgen"):
        read(tmp_path / "p.bgen")


def test_real_genotypes_take_little_more_room_than_their_bed(tmp_path):
    stores = {name: tmp_path / f"{name}.zarr" for name in ("genotypes.bed", "genotypes.vcf.gz")}
    first, second = (cpcscreen.import_dataset(shared(f"data/geuvadis/{name}"), stores[name]) for name in stores)
    assert first | {"format": "VCF"} == second
    for store in stores.values():
        size = sum(path.stat().st_size for path in store.rglob("*") if path.is_file())
        assert size < 2 * shared("data/geuvadis/genotypes.bed").stat().st_size


def test_every_kind_of_call(tmp_path):
    sites = [
        "1 10 rs1 A G . PASS . GT 0/0 0|1 1/1",
        "1 20 . A G . . . GT ./. ./1 .",
        "1 30 rs3 A G,T . q10 . GT 1/2 2/2 0/1",
        "X 40 rs4 A G . PASS . GT 0 1 0/1",
        "1 50 rs5 A G . PASS . GT:DP 0/1:30 1/1 ./.:0",
        "1 60 rs6 A . . PASS . GT 0/0 0/0 0/0",
    ]
    found, dataset = read(write_vcf(tmp_path / "calls.vcf", sites))
    expected = {
        "rs1": [0, 1, 2],
        "1:20:A:G": [NA] * 3,
        "rs3:G": [1, 0, 1],
        "rs3:T": [1, 2, 0],
        "rs4": [0, 2, 1],
        "rs5": [1, 2, NA],
        "rs6": [0] * 3,
    }
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected, list("abc"), dtype=float).T)
    assert (dataset.matrix.is_packed, dataset.summary.n_missing) == (True, 4)
    for note in ("1 site had several ALT", "2 calls had one allele", "1 call lacked one", "1 site did not pass"):
        assert note in " ".join(dataset.warnings)


def test_dosages_are_read_where_there_are_any_unless_the_calls_are_asked_for(tmp_path):
    sites = [
        "1 10 a A G . . . GT 0/0 0/1 1/1",
        "1 20 b A G . . . GT:DS 0/0:0.25 0/1:. 1/1",
        "1 30 c A G,T . . . DS:GT 0.5,1.5:1/2 0,0:0/0 .:./.",
    ]
    found, dataset = read(vcf := write_vcf(tmp_path / "dosages.vcf", sites))
    np.testing.assert_array_equal(found, [[0, 1, 2], [0.25, NA, NA], [0.5, 0, NA], [1.5, 0, NA]])
    assert "2 sites had both calls and dosages" in " ".join(dataset.warnings)
    np.testing.assert_array_equal(read(vcf, layer="GT")[0], [[0, 1, 2], [0, 1, 2], [1, 0, NA], [1, 0, NA]])


@pytest.mark.parametrize(
    ("site", "says"),
    [
        ("1 20 b A G . . . GT 0/0 0/1", "line 4 has 2 samples, and the header has 3"),
        ("1 20 b A G . . . GT 0/0 0/2 0/0", "line 4: the sample 'b' has '0/2'"),
        ("1 20 b A G . . . GT 0/0 0/0 0/1/1", "the sample 'c' has '0/1/1'"),
        ("1 20 b A G . . . DS 0 2.5 1", "'2.5', which is not a dosage"),
        ("1 20 b A G,T . . . DS 0,1 1 0,0", "'1', which is not a dosage from 0 to 2 for each ALT"),
        ("1 20 b A G . . . GP 1 1 1", "no GT or DS"),
        ("1 2e1 b A G . . . GT 0/0 0/0 0/0", "no whole number"),
    ],
)
def test_a_faulty_site_is_named(tmp_path, site, says):
    with pytest.raises(InputError, match=says):
        read(write_vcf(tmp_path / "bad.vcf", ["1 10 a A G,T . . . GT 0/2 0/1 1/1", site]))


def test_a_cut_vcf_is_refused(tmp_path):
    text = write_vcf(tmp_path / "whole.vcf", ["1 10 a A G . . . GT 0/0 0/1 1/1"] * 3).read_bytes()
    for cut in (gzip.compress(text)[:-12], text[:-2], text[:-5]):
        (tmp_path / "cut.vcf").write_bytes(cut)
        with pytest.raises(InputError, match=r"cut short|which is not a call"):
            read(tmp_path / "cut.vcf")


def test_a_bgzipped_vcf_that_lacks_its_last_blocks_is_refused(tmp_path):
    """A writer that is killed leaves whole blocks, which may hold whole lines."""
    (tmp_path / "cut.vcf.gz").write_bytes(shared("data/geuvadis/genotypes.vcf.gz").read_bytes()[:-28])
    with pytest.raises(InputError, match="cut short, since it lacks the mark that bgzip"):
        read(tmp_path / "cut.vcf.gz")


@pytest.mark.parametrize(
    ("suffix", "spoil", "says"),
    [
        (".bim", lambda lines: lines[1:], "does not fit the 49 variants"),
        (".fam", lambda lines: lines[1:], "more than the 22 samples"),
        (".fam", lambda lines: [lines[0][:4] + "\n", *lines[1:]], "line 1 has 2 columns"),
        (".fam", None, r"needs 'study.v2.fam' beside it"),
    ],
)
def test_plink_s_files_must_belong_together(bed, suffix, spoil, says):
    path = bed.with_suffix(suffix)
    path.write_text("".join(spoil(path.read_text().splitlines(True)))) if spoil else path.unlink()
    with pytest.raises(InputError, match=says):
        read(bed)


@pytest.mark.parametrize("suffix", [".bim", ".fam", ""])
def test_plink_s_other_names_point_to_the_bed(bed, suffix):
    with pytest.raises(InputError, match=r"Give 'study\.v2\.bed'"):
        read(bed.with_suffix(suffix))


def test_a_fam_is_a_sheet_and_the_three_files_may_be_zipped(tmp_path, bed, counts):
    bed.with_suffix(".fam").write_text(
        "".join(f"f{k // 2} {k % 2} 0 0 {k % 3} {[1, 2, 0, -9][k % 4]}\n" for k in range(23))
    )
    with zipfile.ZipFile(tmp_path / "all.zip", "w") as archive:
        for path in tmp_path.glob("study.*"):
            archive.write(path, path.name)
    found, dataset = read(tmp_path / "all.zip")
    np.testing.assert_array_equal(found, counts)
    assert found.columns[:3].tolist() == ["f0_0", "f0_1", "f1_0"]
    np.testing.assert_array_equal(
        [dataset.sheet[name][:4] for name in ("SEX", "PHENOTYPE")], [[NA, 1, 2, NA], [1, 2, NA, NA]]
    )


def test_a_bed_given_as_the_sheet_keeps_its_genes(tmp_path, bed):
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(23, 3)), ids_for(23), ["A", "B", "C"]).round(4)
    dataset = read(bed, samples=write_bed(tmp_path / "genes.bed", genes, [("chr22", 5, 6)] * 3))[1]
    pd.testing.assert_frame_equal(
        pd.DataFrame({name: one[:] for name, one in dataset.sheet.items()}, genes.index), genes
    )
    assert "lacks" not in " ".join(dataset.warnings)
