"""What the figures show is what the data and the table say."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text
from scipy.stats import spearmanr

import cpcscreen
from cpcscreen.engine.analyses.findings import headline
from cpcscreen.engine.figures.catalogue import RESULT_PLOTS, picture
from cpcscreen.engine.figures.request import Asked
from tests.shared_data import run_r

matplotlib.use("Agg")


@pytest.fixture(autouse=True)
def closing_figures():
    yield
    plt.close("all")


def points(axes):
    return np.array(axes.collections[-1].get_offsets())


def test_survival_curves_and_numbers_at_risk_are_rs(trial, tmp_path):
    matrix, sheet = trial
    axes = cpcscreen.screen(matrix, "years", samples=sheet, event="died").plot(feature="g0")
    sheet.assign(high=(matrix["g0"] > matrix["g0"].median()) * 1).to_csv(tmp_path / "sheet.csv")
    at_risk = [(text.xy[0], int(text.get_text())) for text in axes.texts if text.get_text().isdigit()]
    ticks = ",".join(str(tick) for tick, _ in at_risk[: len(at_risk) // 2])
    run_r(
        "fit <- survfit(Surv(years, died) ~ high, read.csv('sheet.csv'));"
        "write.csv(data.frame(fit$time, fit$surv), 'curves.csv', row.names = FALSE);"
        f"write(summary(fit, c({ticks}), extend = TRUE)$n.risk, 'risk.txt', 1)",
        tmp_path,
        "survival",
    )
    np.testing.assert_allclose(
        np.vstack([line.get_xydata()[1:] for line in axes.lines]), pd.read_csv(tmp_path / "curves.csv"), atol=1e-12
    )
    assert [count for _, count in at_risk] == np.loadtxt(tmp_path / "risk.txt").tolist()


def test_the_volcanos_effect_follows_limmas_log_fold_change(tmp_path):
    rng, is_case = np.random.default_rng(0), np.arange(40) < 20
    changes = rng.normal(size=1000) * (np.arange(1000) < 200)
    values = 8 + rng.normal(size=(40, 1000)) * rng.uniform(0.3, 1, 1000) + is_case[:, None] * changes
    result = cpcscreen.screen(
        values, np.where(is_case, "case", "control").astype(object), contrast=["case", "control"], fdr=0.05
    )
    np.savetxt(tmp_path / "values.txt", values.T)
    run_r(
        "write(lmFit(read.table('values.txt'), cbind(1, rep(1:0, each = 20)))$coefficients[, 2], 'fold.txt', 1)",
        tmp_path,
        "limma",
    )
    table = result.table
    assert np.corrcoef(table["effect"], np.loadtxt(tmp_path / "fold.txt")[table["feature"].astype(int)])[0, 1] >= 0.98
    np.testing.assert_array_equal(points(result.plot())[:50], table[["effect", "neg_log10_p"]][:50])
    n_up = int((table["selected"] & (table["effect"] > 0)).sum())
    assert headline(result._results, 0).endswith(
        f"{n_up} genes higher in case than in control, and {len(result.selected) - n_up} lower."
    )


def test_adjusting_takes_out_the_covariate_and_keeps_the_groups(trial):
    matrix, sheet = trial
    matrix["g2"] = 2.0 * (sheet["status"] == "ill") + 0.5 * sheet["age"] + 0.1 * matrix["g2"]
    result = cpcscreen.screen(matrix, "status", "age", samples=sheet, contrast=["ill", "well"])
    plain, adjusted = (points(result.plot(feature="g2", adjusted=one)) for one in (False, True))
    np.testing.assert_array_equal(plain[:, 1], matrix["g2"])
    is_ill = (sheet["status"] == "ill").to_numpy()
    assert (adjusted[:, 0].round() == is_ill).all()
    assert adjusted[is_ill, 1].mean() - adjusted[~is_ill, 1].mean() == pytest.approx(2, abs=0.1)
    assert adjusted[is_ill, 1].std() < 0.3


def test_the_papers_methods_name_the_group_that_is_higher(trial):
    matrix, sheet = trial
    result = cpcscreen.screen(matrix[["g0"]], "status", samples=sheet, method="cc")
    assert headline(result._results, 0) == "At FDR 0.05 there are 0 genes higher in well than in ill, and 1 lower."


def test_a_joint_jobs_gene_is_adjusted_as_its_table_is():
    rng = np.random.default_rng(0)
    matrix = pd.DataFrame(rng.normal(size=(200, 12))).add_prefix("g")
    matrix["g1"] += 2 * matrix["g0"]
    # g1 rises with the response, and falls with it once g0 is known.
    result = cpcscreen.screen(matrix, 5 * matrix["g0"] - matrix["g1"] + 0.3 * rng.normal(size=200), method="cpc-joint")
    assert result.table.set_index("feature")["rho"]["g1"] < -0.5
    plain, adjusted = (spearmanr(points(result.plot(feature="g1", adjusted=one))).statistic for one in (False, True))
    assert (plain > 0.5, adjusted < -0.5) == (True, True)
    caption = RESULT_PLOTS["feature"].draw(plt.gca(), Asked(result._results, 0, "g1")).caption
    assert "Not adjusted. The table and q are adjusted for the genes 'g0'" in caption


def test_the_heat_map_orders_the_samples_and_names_genes_by_symbol(trial, tmp_path):
    matrix, sheet = trial
    matrix.T.to_csv(tmp_path / "matrix.csv")
    pd.DataFrame({"entrez": range(100, 130), "symbol": [f"SYM{j}" for j in range(30)]}, matrix.columns).to_csv(
        tmp_path / "genes.csv"
    )
    result = cpcscreen.screen(tmp_path / "matrix.csv", "size", samples=sheet, annotations=tmp_path / "genes.csv", top=2)
    axes = result.plot("heatmap")
    assert axes.get_yticklabels()[0].get_text() == "SYM0"
    assert np.corrcoef(axes.images[0].get_array()[0], matrix["g0"].to_numpy()[np.argsort(sheet["size"])])[
        0, 1
    ] == pytest.approx(1)
    assert result.plot(feature="SYM0").get_title("left").startswith("SYM0 (g0)")
    assert ("symbol" in repr(result), "entrez" in repr(result)) == (True, False)
    result.save(tmp_path / "result.zarr")
    with pytest.raises(cpcscreen.InputError, match="needs the data"):
        cpcscreen.open_result(tmp_path / "result.zarr").plot("heatmap")


def test_a_report_and_the_users_matplotlib_settings_leave_each_other_alone(study, tmp_path):
    result = cpcscreen.screen(study[0], "y", "age", samples=study[1], method="composite")
    result.save(tmp_path / "usual.html")
    odd = {"text.usetex": True, "savefig.bbox": "tight", "font.size": 30, "svg.fonttype": "path", "figure.dpi": 50}
    with matplotlib.rc_context(odd):
        before = dict(dict.items(matplotlib.rcParams))
        result.save(tmp_path / "odd.html")
        assert dict(dict.items(matplotlib.rcParams)) == before
    assert (tmp_path / "odd.html").read_bytes() == (tmp_path / "usual.html").read_bytes()


def test_names_cover_no_point_and_no_other_name(demo_store):
    result = cpcscreen.screen(demo_store, "lineage", method="auto", fdr=0.05)
    buried = result.table["feature"][[0, 400, 900, 1200, 1201, 1599]].tolist()
    for names in ((), buried):
        axes = result.plot(ax=Figure(layout="constrained").subplots(), names=names)
        axes.figure.draw_without_rendering()
        boxes = [Text.get_window_extent(text) for text in axes.texts]
        points = axes.transData.transform(np.vstack([one.get_offsets() for one in axes.collections]))
        assert [text.get_text() for text in axes.texts] == names if names else len(boxes) > 5
        assert {(box.count_contains(points), box.count_overlaps(boxes)) for box in boxes} == {(0, 1)}


def test_letters_that_the_font_lacks_still_tell_groups_apart(study):
    def drawn(groups, format):
        asked = Asked(cpcscreen.screen(study[0], np.repeat(groups, 40), method="auto")._results, 0, "g0")
        return picture(lambda axes: RESULT_PLOTS["feature"].draw(axes, asked), (5, 4), format, dpi=50)

    assert drawn(["\u4e2d", "\u6587"], "png").content != drawn(["\u4e00", "\u4e8c"], "png").content
    assert "lacks some of these letters" in drawn(["\u4e2d", "\u6587"], "svg").warnings[0]
    assert drawn(["\u03b1", "\xe9"], "png").warnings == []
