"""The web page's plots, drawn with matplotlib. The colours are Okabe and Ito's, which are colour-blind safe."""

from typing import Any

import numpy as np

from cpcscreen.engine.analyses.calibration import calibration
from cpcscreen.engine.analyses.profile import Profile
from cpcscreen.engine.output.volcano import volcano
from cpcscreen.engine.screening.result_view import ResultView

_BLUE, _ORANGE, _GREY = "#0072b2", "#d55e00", "#8a94a0"
_LOG_P = "\N{MINUS SIGN}log10 p"


def draw_volcano(axes: Any, results: ResultView, response: int) -> None:
    points = volcano(results, response)
    for is_selected, colour, label in ((False, _GREY, "not selected"), (True, _ORANGE, "selected")):
        some = points[points["selected"] == is_selected]
        axes.scatter(some["rho"], some["neg_log10_p"], s=12, color=colour, linewidths=0, label=label)
    axes.set(xlabel="rho", ylabel=_LOG_P)
    axes.legend(frameon=False, loc="upper center")


def draw_qq(axes: Any, results: ResultView, response: int) -> None:
    check = calibration(results, response)
    axes.axline((0, 0), slope=1, color=_GREY, linestyle="--", linewidth=1)
    axes.scatter(check.qq["expected"], check.qq["observed"], s=12, color=_BLUE, linewidths=0)
    axes.set(xlabel=f"Expected {_LOG_P}", ylabel=f"Observed {_LOG_P}", title=f"Inflation {check.inflation:.2f}")


def draw_histogram(axes: Any, results: ResultView, response: int) -> None:
    counts = calibration(results, response).histogram
    axes.bar(np.arange(len(counts)) / len(counts), counts, 0.95 / len(counts), align="edge", color=_BLUE)
    axes.axhline(np.mean(counts), color=_GREY, linestyle="--", linewidth=1)
    axes.set(xlabel="p-value", ylabel="Features")


RESULT_PLOTS = {"volcano": draw_volcano, "qq": draw_qq, "histogram": draw_histogram}


def draw_profile(figure: Any, profile: Profile) -> None:
    from matplotlib.colors import LinearSegmentedColormap

    scatter, heat = figure.subplots(1, 2)
    column, note = ("_residual", ", adjusted") if "value_residual" in profile.points else ("", "")
    scatter.scatter(
        profile.points[f"value{column}"], profile.points[f"response{column}"], s=14, color=_BLUE, linewidths=0
    )
    # A dollar sign in a name is not mathematics.
    scatter.set_xlabel(profile.feature + note, parse_math=False)
    scatter.set_ylabel(profile.response + note, parse_math=False)
    rho = profile.grid.pivot(index="tau", columns="iota", values="rho")
    colours = LinearSegmentedColormap.from_list("rho", [_BLUE, "white", _ORANGE])
    figure.colorbar(heat.imshow(rho, colours, vmin=-1, vmax=1, origin="lower"), label="rho")
    for (row, place), value in np.ndenumerate(rho.to_numpy()):
        heat.text(place, row, "" if np.isnan(value) else f"{value:.2f}", ha="center", va="center", size="small")
    heat.set_xticks(range(len(rho)), rho.columns)
    heat.set_yticks(range(len(rho)), rho.index)
    heat.set(xlabel="Feature's level (iota)", ylabel="Response's level (tau)")
