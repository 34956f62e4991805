"""What a result looks like, converts to and is saved as."""

import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray

import cpcscreen
from cpcscreen.engine.analyses.volcano import volcano
from cpcscreen.engine.output.methods_paragraph import methods_paragraph

matplotlib.use("Agg")


@pytest.fixture
def result(study):
    matrix, sheet = study
    symbols = ("feature", ["<b>A", "<b>A", "", *(f"S{j}" for j in range(3, 40))])
    data = xarray.DataArray(
        matrix, {"sample": matrix.index, "feature": matrix.columns, "symbol": symbols}, ("sample", "feature")
    )
    return cpcscreen.screen(data, ["y", "g5"], "sex", samples=sheet, fdr=0.01)


def test_a_notebook_gets_an_escaped_table(result):
    shown = result._repr_html_()
    assert shown.count("<table") == 3
    assert "&lt;b&gt;A" in shown
    assert "2 of 40 features selected" in shown


def test_xarray_is_in_the_matrix_order(result, study, tmp_path):
    result.save(tmp_path / "r.zarr")
    for one in (result, cpcscreen.open_result(tmp_path / "r.zarr")):
        dataset = one.to_xarray()
        assert dataset["feature"].values.tolist() == study[0].columns.tolist()
        assert (dataset["symbol"].dims, dataset["rho"].dims) == (("feature",), ("response", "feature"))
        for row in result.table.dropna(subset="rank").itertuples():
            assert dataset["z"].sel(response=row.response, feature=row.feature) == row.z
    assert result["y"].to_xarray()["rho"].dims == ("feature",)
    assert xarray.open_zarr(tmp_path / "r.zarr")["rho"].shape == (2, 40)


def test_lists_for_enrichment(result, tmp_path):
    one = result["y"]
    one.save(tmp_path / "r.rnk", label="symbol")
    ranked = pd.read_csv(tmp_path / "r.rnk", sep="\t", header=None, index_col=0, float_precision="round_trip")[1]
    assert ranked.is_monotonic_decreasing
    assert (len(ranked), ranked["<b>A"]) == (39, one.table["z"][0])
    one.save(tmp_path / "r.txt")
    assert (tmp_path / "r.txt").read_text().split() == one.selected
    for name, label, message in (
        ("a.rnk", None, "several responses"),
        ("a.txt", "gene", "has 'symbol'"),
        ("a.pdf", None, "must end in"),
    ):
        with pytest.raises(cpcscreen.InputError, match=message):
            result.save(tmp_path / name, label=label)
    assert {path.name for path in tmp_path.iterdir()} == {"r.rnk", "r.txt"}


def test_the_excel_table_holds_the_same_numbers(result, tmp_path):
    result.save(tmp_path / "r.xlsx")
    read = pd.read_excel(tmp_path / "r.xlsx")
    assert read.columns.tolist() == result.table.columns.tolist()
    np.testing.assert_allclose(read[["rho", "p_value", "se"]], result.table[["rho", "p_value", "se"]], rtol=1e-14)


def test_the_methods_paragraph_says_what_was_done(result):
    paragraph = methods_paragraph(result._results, 0)
    for text in (
        "40 features",
        "y in 80 samples",
        "copula partial correlation",
        "adjusting for sex",
        "Benjamini-Hochberg",
        "Xia and Li",
    ):
        assert text in paragraph


def test_plots_show_the_results_numbers(result, study):
    one = result["y"]
    np.testing.assert_allclose(
        one.plot().collections[1].get_offsets(), one.table.query("selected")[["rho", "neg_log10_p"]]
    )
    assert one.plot("qq").collections[0].get_offsets()[0, 1] == one.table["neg_log10_p"].max()
    assert sum(bar.get_height() for bar in one.plot("histogram").patches) == 40
    profile = cpcscreen.profile(study[0].rename(columns={"g0": "$a_{$"}), study[1]["y"], feature="$a_{$")
    figure = profile.plot()
    figure.canvas.draw()
    np.testing.assert_array_equal(figure.axes[1].images[0].get_array().ravel(), profile.grid["rho"])


def test_the_volcano_is_thinned_without_losing_its_shape():
    rng = np.random.default_rng(0)
    result = cpcscreen.screen(rng.normal(size=(40, 50_000)), rng.normal(size=40), method="sis")
    points = volcano(result._results, 0)
    assert len(points) < 1000
    assert points["feature"][:200].tolist() == result.table["feature"][:200].tolist()
    assert np.diff(np.sort(points["rho"][points["rho"].abs() < 0.4])).max() < 0.02


@pytest.mark.parametrize("method", ["cc", "composite"])
def test_an_annotation_called_effect_keeps_its_released_name_and_hides_no_number(study_paths, tmp_path, method):
    (tmp_path / "notes.tsv").write_text("gene\teffect\ng0\tmissense\n")
    matrix, samples = study_paths
    result = cpcscreen.screen(matrix, "y", samples=samples, annotations=tmp_path / "notes.tsv", method=method)
    result.save(tmp_path / "result.zarr")
    best = cpcscreen.open_result(tmp_path / "result.zarr").table.set_index("feature").loc["g0"]
    assert best.tolist().count("missense") == 1
    assert best["effect"] == "missense" if method == "cc" else best["effect"] > 0


def test_lists_lose_no_feature_and_the_ranked_one_changes_no_id(study, tmp_path):
    ids = ["-1+x", '5"UTR', *study[0].columns[2:]]
    symbols = pd.DataFrame({"symbol": ["", "", "NA", *(f"S{k}" for k in range(37))]}, ids)
    symbols.to_csv(tmp_path / "genes.csv")
    matrix = study[0].set_axis(ids, axis=1)
    result = cpcscreen.screen(matrix, study[1]["y"], annotations=tmp_path / "genes.csv", top=40)
    for name, odd_ids in (("r.txt", ["'-1+x", '"5""UTR"']), ("r.rnk", ids[:2])):
        with pytest.warns(cpcscreen.ScreenWarning, match="3 features without a 'symbol' kept their ids"):
            result.save(tmp_path / name, label="symbol")
        listed = [line.split("\t")[0] for line in (tmp_path / name).read_text().splitlines()]
        assert sorted(listed) == sorted([*odd_ids, ids[2], *symbols["symbol"][3:]])


def test_a_workbook_holds_any_text_and_says_what_it_cut(study, tmp_path):
    matrix = study[0].iloc[:, :3].set_axis(["a\ufffe", "b" * 40_000, "\U0001f9ec" * 20_000], axis=1)
    cpcscreen.screen(matrix, study[1]["y"]).save(tmp_path / "r.xlsx")
    table, about = pd.read_excel(tmp_path / "r.xlsx", None).values()
    short, *long = sorted(table["feature"])
    assert short == "a\ufffd"
    assert all(cell.endswith("[cut short]") and len(cell.encode("utf-16-le")) <= 2 * 32_767 for cell in long)
    assert "2 cells had more than" in about.to_csv()
