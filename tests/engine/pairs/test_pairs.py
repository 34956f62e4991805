"""All pairs, against a plain version in double precision and on a real study."""

import shutil
from contextlib import nullcontext
from types import SimpleNamespace

import anndata
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import cpcscreen
from cpcscreen import InputError
from cpcscreen.engine.kernels.pairs import p_values, product
from cpcscreen.engine.pairs import gathering, sizing
from tests import reference
from tests.genotypes import draw_counts, ids_for, write_bed, write_plink
from tests.servers import read_tsv, run_cli
from tests.shared_data import shared

N = 90


@pytest.fixture(scope="module")
def qtl(tmp_path_factory):
    """Gene k follows variant 10 k. Some variants are rare or twins, and some genes have ties, gaps or no spread."""
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("qtl")
    counts = draw_counts(rng, 300, N, least=0.25)
    counts[200:] = rng.random((100, N)) < 0.05
    counts[3], counts[5] = counts[2], 0
    sheet = pd.DataFrame({"age": rng.normal(size=N), "sex": rng.choice(["F", "M"], N)}, ids_for(N))
    values = rng.standard_t(4, (12, N)) + sheet["age"].to_numpy() + 2 * counts[:120:10] * (np.arange(12) < 4)[:, None]
    genes = pd.DataFrame(values.T.round(5), sheet.index).add_prefix("g")
    genes["g8"], genes["g9"] = genes["g8"].clip(lower=1), 3.0
    genes.iloc[:20, 10] = np.nan
    counts[rng.random(counts.shape) < 0.01] = np.nan
    places = [("chr1" if k < 11 else "chr9", 5000 * k + 999, 5000 * k + 3000) for k in range(12)]
    write_plink(folder / "g.bed", [counts], ("1", "2"))
    write_bed(folder / "e.bed", genes[::-1], places)
    for name in "ge":
        cpcscreen.import_dataset(folder / f"{name}.bed", folder / f"{name}.zarr")
    sheet.to_csv(folder / "sheet.tsv", sep="\t")
    variants = pd.DataFrame(counts.T, sheet.index).add_prefix("v")
    return SimpleNamespace(folder=folder, variants=variants, genes=genes, sheet=sheet)


def run(qtl, **options):
    return cpcscreen.pairs(qtl.folder / "g.zarr", qtl.folder / "e.zarr", "*", samples=qtl.sheet, **options)


def plain_scores(frame, sheet, is_linear=False):
    design, scores = reference.with_intercept([sheet["age"], sheet["sex"] == "M"], len(sheet)), {}
    for name, column in frame.astype(float).items():
        known, x = column.notna().to_numpy(), column.fillna(column.mean()).to_numpy()
        if column.nunique() > 1:
            scores[name] = x - design @ np.linalg.lstsq(design, x)[0] if is_linear else np.zeros(len(x))
            if not is_linear:
                scores[name][known] = reference.summed_scores(design[known], x[known], reference.DECILES)
    return (table := pd.DataFrame(scores)) / np.linalg.norm(table, axis=0)


def by_pair(result):
    return result.table.set_index(["response", "feature"]).sort_index()


def assert_same(first, second, **tolerance):
    for table in ("table", "by_response", "features"):
        pd.testing.assert_frame_equal(
            getattr(first, table), getattr(second, table), **tolerance or {"check_exact": True}
        )


def test_genotypes_give_the_plain_version_s_pairs(qtl):
    found, rho = run(qtl, keep_p=1), plain_scores(qtl.genes, qtl.sheet).T @ plain_scores(qtl.variants, qtl.sheet, True)
    pairs, genes = by_pair(found), found.by_response.set_index("response")
    pd.testing.assert_series_equal(pairs["rho"], rho.stack().sort_index(), check_names=False, atol=1e-7)
    np.testing.assert_allclose(pairs["z"], pairs["rho"] * np.sqrt(N - 3))
    t_test = 2 * stats.t.sf(pairs["rho"].abs() * np.sqrt((N - 4) / (1 - pairs["rho"] ** 2)), N - 4)
    np.testing.assert_allclose(pairs["p_value"][t_test > 0.07], t_test[t_test > 0.07], rtol=1e-9)
    best = pairs["p_value"].groupby("response").min()
    np.testing.assert_allclose(genes["p_value"][best.index], np.minimum(best * rho.shape[1], 1))
    np.testing.assert_allclose(genes["q_value"].dropna(), stats.false_discovery_control(genes["p_value"].dropna()))
    assert genes["best_feature"][sorted(found.selected)].to_dict() == {f"g{k}": f"v{10 * k}" for k in range(4)}
    assert genes.loc["g9", ["status", "n_features", "best_feature"]].tolist() == ["constant", 0, ""]
    assert found.table["response"].unique().tolist() == genes.index[:-1].tolist()


@pytest.mark.parametrize("scores", ["linear", "deciles"])
def test_a_pair_has_the_rho_and_effect_of_a_screen_and_nearly_its_p(qtl, scores):
    features = qtl.variants.iloc[:, 10:40] + (scores == "deciles") * np.random.default_rng(1).normal(size=(N, 30))
    features = features.fillna(1)
    pairs = by_pair(cpcscreen.pairs(features, qtl.genes[["g1"]], qtl.sheet, feature_scores=scores, keep_p=1)).loc["g1"]
    screen = cpcscreen.screen(features, qtl.genes["g1"], qtl.sheet, feature_scores=scores, top=30).table
    screen = screen.set_index("feature").loc[pairs.index]
    np.testing.assert_allclose(pairs[["rho", "z", "effect"]], screen[["rho", "z", "effect"]], rtol=1e-6)
    np.testing.assert_allclose(np.log(pairs["p_value"]), np.log(screen["p_value"]), rtol=0.1, atol=0.1)


def test_two_ordinary_matrices_with_gaps(qtl, monkeypatch, on_cluster):
    rng = np.random.default_rng(2)
    marks = (qtl.genes.iloc[:, :8] + rng.normal(size=(N, 8))).mask(rng.random((N, 8)) < 0.1).add_prefix("m")
    found = cpcscreen.pairs(marks, qtl.genes, qtl.sheet, keep_p=1)
    rho = plain_scores(qtl.genes, qtl.sheet).T @ plain_scores(marks, qtl.sheet)
    pd.testing.assert_series_equal(by_pair(found)["rho"], rho.stack().sort_index(), check_names=False, atol=1e-7)
    assert found.table["effect"].notna().all()
    monkeypatch.setattr(sizing, "_BAND_VALUES", 5 * N)
    assert_same(on_cluster(cpcscreen.pairs, marks, qtl.genes, qtl.sheet, keep_p=1, block_size=3), found)


@pytest.mark.parametrize("window", [None, 20_000])
def test_tiles_and_workers_change_nothing(qtl, monkeypatch, on_cluster, window):
    usual, tolerance = run(qtl, window=window, keep_p=0.002), {"rtol": 1e-12} if window else {}
    assert_same(on_cluster(run, qtl, window=window, keep_p=0.002), usual)
    for module, name, value in (
        (sizing, "_BAND_VALUES", 5 * N),
        (product, "_ROWS", 2),
        (product, "_COLUMNS", 64),
        (gathering, "_PAIRS_AT_ONCE", 3),
    ):
        monkeypatch.setattr(module, name, value)
    for block_size in (17, 200):
        assert_same(run(qtl, window=window, keep_p=0.002, block_size=block_size), usual, **tolerance)


def test_no_pair_near_keep_p_is_lost(qtl):
    everything = by_pair(run(qtl, keep_p=1))
    for p in np.sort(everything["p_value"])[[0, 3, 5, 6, 8, 12, 20, 50, 200]]:
        for keep_p in (p * (1 + 1e-9), p * (1 - 1e-9)):
            pd.testing.assert_frame_equal(
                by_pair(run(qtl, keep_p=keep_p)),
                everything[everything["p_value"] <= keep_p],
                check_index_type=False,
                check_dtype=False,
            )


def test_rare_variants_get_the_exact_tail_and_the_floor_has_no_say():
    """Without covariates, k carriers in the top decile of 200 samples, or in the bottom one."""
    sizes = np.array([3, 4, 6, 9])
    found = cpcscreen.pairs(
        (np.arange(200)[:, None] < sizes) * 1.0, -np.arange(200.0)[:, None], feature_scores="linear", keep_p=0.01
    )
    np.testing.assert_allclose(by_pair(found)["p_value"], 2 * stats.hypergeom.pmf(sizes, 200, 20, sizes), rtol=1e-6)
    peakedness = np.array([0.001, 0.05, 1])
    np.testing.assert_allclose(p_values.floor(p_values.least_rho(1e-5, peakedness, 100), peakedness, 100), np.log(1e-5))


def test_a_window_has_both_its_ends_and_gives_the_cauchy_combination(qtl):
    found = run(qtl, window=4000, keep_p=1)
    # g2 covers the bases 11,000 to 13,000, and the even variant k lies at 500 k + 1,000.
    near = found.table[found.table["response"] == "g2"].sort_values("distance")
    assert near["distance"].tolist() == [-4000, -3000, -2000, -1000, 0, 0, 0, 1000, 2000, 3000, 4000]
    assert near["feature"].iloc[[0, -1]].tolist() == ["v12", "v32"]
    assert (by_pair(run(qtl, window=3999, keep_p=1)).loc["g2", "distance"].abs() <= 3000).all()
    genes = found.by_response.set_index("response")
    terms = found.table["p_value"].clip(upper=0.99).map(stats.cauchy.isf).groupby(found.table["response"]).mean()
    np.testing.assert_allclose(genes["p_value"][terms.index], stats.cauchy.sf(terms), rtol=1e-9)
    assert genes.loc["g11", "status"] == "no_features"
    assert "2 responses could not be tested" in " ".join(found.warnings)
    pd.testing.assert_frame_equal(run(qtl, window=4000, keep_p=1e-200).by_response, found.by_response)


@pytest.mark.parametrize(
    ("of_features", "of_gene", "met"),
    [(["1", "23"], "chrX", "v1"), (["X", "23"], "23", "v1"), (["X", "23"], "X", "v0"), (["29", "23"], "X", None)],
)
def test_chromosome_23_is_x_only_where_it_can_be_nothing_else(qtl, of_features, of_gene, met):
    sides = [
        anndata.AnnData(values, var=pd.DataFrame({"chr": names, "pos": 5}, values.columns))
        for values, names in ((qtl.variants.iloc[:, :2], of_features), (qtl.genes[["g0"]], of_gene))
    ]
    with nullcontext() if met else pytest.raises(InputError, match="no chromosome in common"):
        found = cpcscreen.pairs(*sides, window=10, keep_p=1, feature_scores="linear")
        assert found.table["feature"].tolist() == [met]
        assert ("23 was taken as X" in str(found.warnings)) == (of_gene == "chrX")


def test_excluded_samples_are_as_if_absent(qtl):
    job = {"keep_p": 1, "feature_scores": "linear"}
    found = cpcscreen.pairs(qtl.variants.iloc[:, :9], qtl.genes, exclude=list(qtl.genes.index[:3]), **job)
    expected = cpcscreen.pairs(qtl.variants.iloc[:, :9].drop(qtl.genes.index[:3]), qtl.genes[3:], **job)
    pd.testing.assert_frame_equal(found.table, expected.table)


def test_a_sheet_is_neither_left_out_nor_mixed_up_in_silence(qtl):
    features = anndata.AnnData(qtl.variants.iloc[:, :9], qtl.sheet[["sex"]])
    assert "Nothing was adjusted for" in str(cpcscreen.pairs(features, qtl.genes, samples=qtl.sheet).warnings)
    with pytest.raises(InputError, match=r"Only the features' sheet has 'sex', and the responses' sheet has 'age'"):
        cpcscreen.pairs(features, qtl.genes, ["age", "sex"], samples=qtl.sheet[["age"]])
    for unknown in ("height", "response"):
        with pytest.raises(InputError, match=r"The sheet has 'age', 'sex'\.$"):
            cpcscreen.pairs(features, qtl.genes, unknown, samples=qtl.sheet)


@pytest.mark.parametrize("design", ["shared gaps", "switched off", "shared spread", "sparse and rare"])
def test_false_positive_rates(design):
    rng, n = np.random.default_rng(3), 120
    sides, given = rng.normal(size=(2, n, 250)), np.column_stack([np.arange(n) < 60, rng.normal(size=(n, 4))])
    if design == "shared gaps":
        sides[:, rng.random(n) < 0.5] = np.nan
    elif design == "sparse and rare":
        sides = [rng.random((n, 250)) < 0.04, np.maximum(sides[1] - 1, 0)]
    else:
        sides[:, :60] *= 0 if design == "switched off" else 5
    scores = "linear" if design == "sparse and rare" else None
    found = cpcscreen.pairs(*sides, given, keep_p=0.001, feature_scores=scores)
    assert len(found.table) < 1.5 * 0.001 * found.by_response["n_features"].sum()


def test_what_cannot_be_paired_is_refused(qtl, tmp_path, monkeypatch):
    genotypes, elsewhere = qtl.folder / "g.zarr", pd.DataFrame({"chr": "NC_01", "pos": 5}, qtl.genes.columns)
    for responses, options, says in (
        (qtl.genes.set_axis([f"x{k}y" for k in range(1000, 1000 + N)]), {}, "no sample in common.*'s0'.*'x1000y'"),
        (qtl.genes, {"window": 10}, "A window needs positions, and the responses have none"),
        (anndata.AnnData(qtl.genes, var=elsewhere), {"window": 10}, "no chromosome in common.*'1', '2'.*'NC_01'"),
        (anndata.AnnData(qtl.genes, var=elsewhere.assign(chr="1")), {"window": 10}, "within 10 bases of any response"),
        (qtl.genes, {"covariates": "*"}, "every column of the sample sheet, and there is none"),
        (qtl.genes, {"covariates": "agee", "samples": qtl.sheet}, "Nearest names: 'age'"),
        (qtl.genes.to_numpy()[1:], {}, "no ids on both sides"),
        (qtl.genes, {"layer": "DS"}, "import the one that needs"),
    ):
        with pytest.raises(InputError, match=says):
            cpcscreen.pairs(genotypes, responses, **options)
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=400_000))
    with pytest.raises(
        InputError, match=r"About 3,600 of the 3,600 pairs would be kept at keep_p = 1\. A lower keep_p"
    ):
        run(qtl, keep_p=1, out=tmp_path / "pairs.zarr")
    assert not list(tmp_path.iterdir())
    assert len(run(qtl).table) > 0


def test_the_estimate_sees_that_two_matrices_share_a_factor():
    rng = np.random.default_rng(4)
    sides = rng.normal(size=(2, 100, 400)) + rng.normal(size=(100, 1)) * rng.uniform(0, 1.2, (2, 1, 400))
    estimate = sizing.Sizing.of(cpcscreen._arguments.prepare_pairs(*sides, None, {})).n_kept
    assert estimate == pytest.approx(len(cpcscreen.pairs(*sides).table), rel=0.3)


def test_the_command_writes_each_table_and_a_store_that_opens(qtl, tmp_path):
    files = {"--out": "pairs.tsv", "--by-response": "genes.tsv", "--features-out": "variants.tsv"}
    flags = ["--samples", qtl.folder / "sheet.tsv", "--covariates", "*", "--window", "9e3", "--out", "all.zarr"]
    done = run_cli("pairs", qtl.folder / "g.bed", qtl.folder / "e.bed", *flags, *sum(files.items(), ()), cwd=tmp_path)
    opened = cpcscreen.open_result(tmp_path / "all.zarr")
    assert sorted(opened.selected[:4]) == ["g0", "g1", "g2", "g3"]
    assert f"{len(opened.selected)} of 10 responses selected at FDR 0.05" in done.stderr
    assert_same(opened, run(qtl, window=9000), rtol=1e-9)
    assert opened.options["covariates"] == ["age", "sex"]
    pd.testing.assert_frame_equal(read_tsv((tmp_path / "pairs.tsv").read_text()), opened.table)
    assert (
        read_tsv((tmp_path / "genes.tsv").read_text())["response"].tolist() == opened.by_response["response"].tolist()
    )
    assert read_tsv((tmp_path / "variants.tsv").read_text()).iloc[0].tolist() == ["v0", 1, 1000, "A", "G"]


def test_geuvadis():
    """Both files of genotypes are read alike, as the readers' tests show."""
    folder, expected = shared("data/geuvadis"), pd.read_csv(shared("expected/pairs.tsv"), sep="\t", index_col=0)
    files = folder / "genotypes.bed", folder / "expression.bed.gz"
    found = cpcscreen.pairs(*files, "*", samples=folder / "covariates.tsv.gz", window=10**6, keep_p=0.03)
    assert found.by_response.set_index("response")["n_features"].to_dict() == expected["n_features"].to_dict()
    best = found.table["rho"].abs().groupby(found.table["response"]).max()[expected.index]
    np.testing.assert_allclose(best, expected["rho"].abs(), rtol=0, atol=1e-6)
    theirs = pd.read_csv(folder / "qtltools_permutations.txt", sep=" ", header=None, index_col=0)[19]
    theirs = set(theirs.index[stats.false_discovery_control(theirs) <= 0.05])
    assert len(theirs) == 138
    assert len(found.selected) >= 160
    assert len(theirs.intersection(found.selected)) >= 125
