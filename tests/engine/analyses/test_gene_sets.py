"""Gene sets, against limma's cameraPR, and the reading of GMT files."""

import gzip

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pandas.testing import assert_frame_equal
from scipy import stats

import cpcscreen
from cpcscreen import InputError, ScreenWarning
from tests.servers import read_tsv, run_cli
from tests.shared_data import run_r, shared, study_files

CAMERA = """
genes <- read.csv("genes.csv"); cells <- strsplit(readLines("sets.gmt"), "\\t")
sets <- setNames(lapply(cells, function(one) one[-(1:2)]), sapply(cells, `[`, 1))
write.csv(cameraPR(setNames(genes$z, genes$symbol), ids2indices(sets, genes$symbol), sort = FALSE), "camera.csv")
"""
SETS = {"up": [f"g{j}" for j in range(10)], "down": [f"g{j}" for j in range(10, 20)], "tiny": ["g1", "g2", "absent"]}
SETS |= {"noise": [f"g{j}" for j in range(50, 70)]}


@pytest.fixture(scope="module")
def grade(tmp_path_factory):
    matrix, samples = study_files("breast")
    cpcscreen.screen(
        matrix, "grade", samples=samples, method="auto", out=(path := tmp_path_factory.mktemp("sets") / "grade.zarr")
    )
    return path


@pytest.fixture(scope="module")
def planted():
    rng, groups = np.random.default_rng(0), np.arange(60) % 3
    values = pd.DataFrame(rng.normal(size=(60, 200)) + np.outer(groups, np.repeat([0.5, -0.5, 0], [10, 10, 180])))
    return values.add_prefix("g"), groups


def test_it_equals_camera_and_finds_the_cell_cycle(grade, tmp_path):
    result = cpcscreen.open_result(grade, annotations=shared("data/breast/features.tsv"))
    found = cpcscreen.gene_sets(result, gmt := shared("data/gene_sets/hallmark.gmt"))
    assert {"HALLMARK_E2F_TARGETS", "HALLMARK_G2M_CHECKPOINT"} <= set(found["set"][:4])
    table = result.table.query("status == 'ok' and symbol != ''")
    table = table.assign(z=np.sign(table["rho"]) * stats.norm.isf(table["p_value"] / 2))
    (genes := table.groupby("symbol")["z"].mean()).to_csv(tmp_path / "genes.csv")
    (tmp_path / "sets.gmt").write_bytes(gmt.read_bytes())
    run_r(CAMERA, tmp_path, "limma")
    theirs = pd.read_csv(tmp_path / "camera.csv", index_col=0).loc[found["set"]]
    np.testing.assert_allclose(found[["p_value", "q_value", "n_features"]], theirs[["PValue", "FDR", "NGenes"]], 1e-6)
    assert found["direction"].tolist() == theirs["Direction"].str.lower().tolist()
    members = {cells[0]: cells[2:] for cells in map(str.split, gmt.read_text().splitlines())}
    for row in found.itertuples():
        own = genes[genes.index.isin(members[row.set])].sort_values(ascending=row.direction == "down")
        assert row.leading.split(";") == own.index[:8].tolist()


def test_from_the_command_line(grade, tmp_path):
    given = shared("data/gene_sets/hallmark.gmt"), "--annotations", shared("data/breast/features.tsv")
    assert "Only 0 of the 4,384 genes" in run_cli("gene-sets", grade, given[0]).stderr
    done = run_cli("gene-sets", grade, *given, "--out", tmp_path / "sets.tsv", "--out", tmp_path / "sets.svg")
    assert read_tsv((tmp_path / "sets.tsv").read_text())["set"][0] in (tmp_path / "sets.svg").read_text(), done.stderr
    marked = "--gene-set", "HALLMARK_E2F_TARGETS", "--names", "esr1,nonesuch", "--out", tmp_path / "volcano.svg"
    assert "no point for 'nonesuch'" in run_cli("plot", grade, "--gmt", *given, *marked).stderr
    assert ">ESR1<" in (tmp_path / "volcano.svg").read_text()
    assert set(read_tsv(run_cli("select", grade, *given[1:], "--search", "ESR1 GATA3").stdout)["symbol"]) == {
        "ESR1",
        "GATA3",
    }


def test_directions_and_a_test_with_no_sign(planted):
    values, groups = planted
    result = cpcscreen.screen(values, groups, method="composite")
    found = cpcscreen.gene_sets(result, SETS).set_index("set")
    assert found["direction"][found["q_value"] < 0.01].to_dict() == {"up": "up", "down": "down"}
    assert "tiny" not in found.index
    bars = result.plot("gene_sets", Figure().subplots(), gmt=SETS)
    np.testing.assert_allclose([bar.get_width() for bar in bars.patches], -np.log10(found["p_value"]))
    unsigned = cpcscreen.gene_sets(cpcscreen.screen(values, np.array(list("abc"))[groups]), SETS).set_index("set")
    assert unsigned["direction"][unsigned["q_value"] < 0.01].to_dict() == {"up": "mixed", "down": "mixed"}
    with pytest.raises(InputError, match="each gene's own p-value"):
        cpcscreen.gene_sets(cpcscreen.screen(values, groups, method="dcor"), SETS)


def test_few_matches_are_shown_from_both_sides(planted):
    result = cpcscreen.screen(*planted)
    human = {name: [member.upper() for member in members] for name, members in SETS.items()}
    with pytest.raises(InputError, match=r"sets have 'G0'.*result has 'g\d+'.*differ only in case"):
        cpcscreen.gene_sets(result, human)
    with pytest.warns(ScreenWarning, match="Only 10 of the 110 genes"):
        cpcscreen.gene_sets(result, {"up": SETS["up"], "other": [f"ENSG{k}" for k in range(100)]})


def test_a_gmt_as_people_save_it(planted, tmp_path):
    result, path = cpcscreen.screen(*planted), tmp_path / "sets.gmt"
    lines = ["\t".join([name, "", *members, members[0], "", ""]) for name, members in SETS.items()]
    text = "\r\n".join(["# by hand", *lines, "", lines[0]])
    for content in (text.encode("utf-8-sig"), text.encode("utf-16"), gzip.compress(text.encode())):
        path.write_bytes(content)
        assert_frame_equal(cpcscreen.gene_sets(result, path), cpcscreen.gene_sets(result, SETS))
    faults = {
        text.replace("\t", ","): "line 2 is not a gene set",
        "": "has no gene sets",
        f"{text}g99": "line 7 names the set 'up' again",
    }
    for content, message in faults.items():
        path.write_bytes(content.encode())
        with pytest.raises(InputError, match=message):
            cpcscreen.gene_sets(result, path)


def test_only_a_set_s_members_are_ringed_and_the_title_has_the_whole_rule(trial):
    result = cpcscreen.screen(trial[0], "status", samples=trial[1], method="composite", fdr=0.05, min_effect=0.2)
    axes = result.plot(ax=Figure().subplots(), names="g0", gmt={"s": ["g5", "g6"]}, gene_set="s")
    assert (len(axes.collections[-1].get_offsets()), [text.get_text() for text in axes.texts]) == (2, ["g0"])
    assert "FDR 0.05, with an effect of 0.2 or more" in axes.get_title("left")
    for sets in {}, {"s": []}, {"s": None}:
        with pytest.raises(InputError, match="gene set"):
            cpcscreen.gene_sets(result, sets)
