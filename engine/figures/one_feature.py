"""One feature against the response. Each kind of response names its own figure here."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.analyses.feature_values import RankingSource, adjusted
from cpcscreen.engine.analyses.profile import Profile, profile_feature
from cpcscreen.engine.analyses.survival_curves import kaplan_meier
from cpcscreen.engine.figures.request import Asked, Drawn
from cpcscreen.engine.figures.style import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    as_drawn,
    diverging,
    dots,
    group_colour,
    some_of,
    tidy,
)
from cpcscreen.engine.planning.options import ProfileOptions
from cpcscreen.engine.planning.responses import Response
from cpcscreen.storage.arrays import Floats
from cpcscreen.storage.errors import InputError, examples, quoted

_MOST_LINES = 300
_UNITS = {
    "none": "",
    "log1p": ", log(1 + value)",
    "logcpm": ", log\N{SUBSCRIPT TWO}(1 + CPM)",
    "counts": ", log\N{SUBSCRIPT TWO}(1 + normalised count)",
    "log2": ", log\N{SUBSCRIPT TWO}",
}


@dataclass
class _Points:
    """The samples that have a value. `covariates` is empty unless the figure is adjusted."""

    name: str
    axis: str
    values: Floats
    covariates: Floats
    response: Response

    def note(self, label: str) -> str:
        return f"{label}, adjusted" if len(self.covariates) else label


def draw_feature(axes: Any, asked: Asked) -> Drawn:
    results, position = asked.results, asked.response
    screened, place = RankingSource.of(results, position), results.place_of(position, asked.feature or "")
    (values,), (name,) = screened.values(np.array([place])), results.labels_at(position, np.array([place]), asked.label)
    if not len(known := np.flatnonzero(np.isfinite(values))):
        raise InputError(f"{quoted(name)} has no finite values to plot.")
    covariates = screened.covariates(place)[: None if asked.is_adjusted else 0, known]
    phenotype = screened.response.phenotype
    if screened.response.groups:  # the paper's methods leave two numbers as they are
        phenotype = phenotype._replace(
            outcome=np.unique(phenotype.outcome[0], return_inverse=True)[1][None].astype(np.float64)
        )
    response = replace(screened.response, phenotype=phenotype.on(known))
    points = _Points(
        as_drawn(name), as_drawn(name) + _UNITS[results.options.transform], values[known], covariates, response
    )
    caption = _FIGURES[response.phenotype.kind.figure](axes, points)
    row = results.frame(position, slice(place, place + 1)).iloc[0]
    title = as_drawn(name) if name == row["feature"] else f"{as_drawn(name)} ({as_drawn(row['feature'], 20)})"
    test = "" if np.isnan(row["q_value"]) else f"   q = {row['q_value']:.2g}" if row["q_value"] else "   q < 1e-300"
    axes.set_title(title + test, loc="left", size="medium")
    left_out = (
        f" {len(values) - len(known):,} without a finite value are not shown." if len(known) < len(values) else ""
    )
    return Drawn(f"{caption} {len(known):,} samples.{left_out}{_adjustment(screened, place, asked.is_adjusted)}")


def _adjustment(screened: RankingSource, place: int, is_adjusted: bool) -> str:
    results, rows = screened.results, screened.conditioning(place)
    genes = [f"the genes {examples(results.data.feature_ids[rows].tolist(), 30)}"] if len(rows) else []
    if not (names := ", ".join([*results.options.covariates, *genes])):
        return ""
    return (
        f" Adjusted for {names}, as the table is."
        if is_adjusted
        else f" Not adjusted. The table and q are adjusted for {names}."
    )


def _boxes(axes: Any, points: _Points) -> str:
    response = points.response
    codes = response.values.astype(int)
    groups, subjects = np.unique(codes), response.phenotype.subjects
    values = adjusted(points.values, points.covariates, (codes == groups[:, None]) * 1.0)
    lines = {"color": INK, "linewidth": 1}
    axes.boxplot(
        [values[codes == code] for code in groups], positions=groups, widths=0.55, showfliers=False, showcaps=False,
        boxprops=lines, whiskerprops=lines, medianprops=lines | {"linewidth": 2}, zorder=3,
    )  # fmt: skip
    is_paired = subjects is not None and response.phenotype.varies_in_subjects
    shown, reach = some_of(len(values)), 0.06 if is_paired else 0.2
    across = codes + np.random.default_rng(0).uniform(-reach, reach, len(values))
    if is_paired:
        means = pd.DataFrame({"x": across, "y": values}).groupby([subjects, codes]).mean()
        for _, (_, one) in zip(range(_MOST_LINES), means.groupby(level=0), strict=False):
            axes.plot(one["x"], one["y"], color=GREY, linewidth=0.6, alpha=0.6, zorder=1)
    axes.scatter(
        across[shown], values[shown], color=[group_colour(code) for code in codes[shown]], zorder=2, **dots(len(shown))
    )
    is_crowded = sum(min(len(name), 22) for name in response.groups) > 36 or len(groups) > 5
    names = [
        as_drawn(response.groups[code], 22) + (" " if is_crowded else "\n") + f"({np.sum(codes == code):,})"
        for code in groups
    ]
    axes.set_xticks(
        groups,
        names,
        **({"rotation": 40, "ha": "right", "rotation_mode": "anchor", "size": "small"} if is_crowded else {}),
    )
    tidy(axes, xlabel=as_drawn(response.column), ylabel=points.note(points.axis))
    return "Boxes span the quartiles, around the median." + " A line joins each subject's samples." * is_paired


def _scatter(axes: Any, points: _Points) -> str:
    across, up = (adjusted(values, points.covariates) for values in (points.response.values, points.values))
    shown = some_of(len(up))
    axes.scatter(across[shown], up[shown], color=BLUE, **dots(len(shown)))
    tidy(axes, xlabel=points.note(as_drawn(points.response.column)), ylabel=points.note(points.axis))
    return (
        "Each point is a sample."
        if len(shown) == len(up)
        else f"The points are {len(shown):,} samples, taken at random."
    )


def _curves(axes: Any, points: _Points) -> str:
    values, (times, events) = adjusted(points.values, points.covariates), points.response.phenotype.outcome
    middle = np.median(values)
    is_high = values > middle if (values > middle).any() else values >= middle
    halves = [
        (name, half, shade) for name, half, shade in (("Low", ~is_high, BLUE), ("High", is_high, ORANGE)) if half.any()
    ]
    for name, half, shade in halves:
        steps, shares = kaplan_meier(times[half], events[half] == 1)
        axes.step([0, *steps], [1, *shares], where="post", color=shade, label=points.note(f"{name} {points.name}"))
        censored = np.isin(steps, times[half & (events == 0)]) & (len(steps) < 1000)
        axes.scatter(steps[censored], shares[censored], marker="|", s=18, linewidths=0.7, color=shade)
    axes.set(xlim=(-0.03 * times.max(), 1.03 * times.max()), ylim=(0, 1.03))
    tidy(axes, xlabel=as_drawn(points.response.column), ylabel="Share without the event")
    axes.legend(frameon=False, loc="lower left", fontsize="small")
    below = {
        "xycoords": axes.get_xaxis_transform(),
        "textcoords": "offset points",
        "size": "small",
        "annotation_clip": False,
    }
    margin = below | {"xycoords": "axes fraction", "ha": "right"}
    axes.annotate("At risk", (0, 0), (-8, -44), **margin)
    for line, (name, half, shade) in enumerate(halves):
        axes.annotate(name, (0, 0), (-8, -56 - 12 * line), color=shade, **margin)
        for tick in (tick for tick in axes.get_xticks() if 0 <= tick <= times.max()):
            axes.annotate(
                f"{np.sum(times[half] >= tick):,}", (tick, 0), (0, -56 - 12 * line), ha="center", color=shade, **below
            )
    return "Kaplan-Meier curves of the samples above the gene's median, and of the others. The test uses no such cut."


_FIGURES = {"boxes": _boxes, "scatter": _scatter, "curves": _curves}


def draw_levels(axes: Any, asked: Asked) -> Drawn:
    results = asked.results
    if results.is_conditioned:
        raise InputError("A profile over levels is not adjusted for the other features, as a joint method is.")
    options = ProfileOptions.parse(results.options_for([asked.response]).for_close_look())
    (feature,) = results.ids_at(asked.response, np.array([results.place_of(asked.response, asked.feature or "")]))
    _draw_grid(axes, profile_feature(RankingSource.of(results, asked.response).dataset, options, feature))
    return Drawn("The copula correlation at each pair of levels. It shows dependence that sits in one tail.")


def draw_profile(figure: Any, profile: Profile) -> None:
    scatter, heat = figure.subplots(1, 2)
    column, note = ("_residual", ", adjusted") if "value_residual" in profile.points else ("", "")
    scatter.scatter(
        profile.points[f"value{column}"], profile.points[f"response{column}"], s=14, color=BLUE, linewidths=0
    )
    tidy(scatter, xlabel=as_drawn(profile.feature) + note, ylabel=as_drawn(profile.response) + note)
    _draw_grid(heat, profile)


def _draw_grid(axes: Any, profile: Profile) -> None:
    rho = profile.grid.pivot(index="tau", columns="iota", values="rho")
    axes.figure.colorbar(axes.imshow(rho, diverging(), vmin=-1, vmax=1, origin="lower"), ax=axes, label="rho")
    for (row, place), value in np.ndenumerate(rho.to_numpy()):
        axes.text(place, row, "" if np.isnan(value) else f"{value:.2f}", ha="center", va="center", size="small")
    axes.set_xticks(range(len(rho)), rho.columns)
    axes.set_yticks(range(len(rho)), rho.index)
    axes.set(xlabel="Feature's level (iota)", ylabel="Response's level (tau)")
