"""A feature's values against the response. Each kind of response names its own figure here."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.analyses.feature_values import adjusted
from cpcscreen.engine.analyses.survival_curves import kaplan_meier
from cpcscreen.engine.figures.style import (
    BLUE,
    GREY,
    INK,
    MOST_COLOURS,
    ORANGE,
    as_drawn,
    dots,
    group_colour,
    some_of,
    tidy,
)
from cpcscreen.engine.kernels.numerics.far_values import standardised
from cpcscreen.engine.planning.responses import Response, group_name
from cpcscreen.storage.arrays import Bools, Floats, Ints

_MOST_LINES = 300


@dataclass
class Points:
    """The samples that have a value. `covariates` is empty unless the figure is adjusted."""

    name: str
    axis: str
    values: Floats
    covariates: Floats
    response: Response
    modifier: Response | None = None

    def note(self, label: str) -> str:
        return f"{label}, adjusted" if len(self.covariates) else label


def _boxes(axes: Any, points: Points) -> str:
    codes = points.response.values.astype(int)
    caption = _draw_boxes(axes, points, codes, codes)
    _name_boxes(axes, codes, points.response.groups)
    tidy(axes, xlabel=as_drawn(points.response.column), ylabel=points.note(points.axis))
    return caption


def _draw_boxes(axes: Any, points: Points, places: Ints, colours: Ints) -> str:
    boxes, subjects = np.unique(places), points.response.phenotype.subjects
    values = adjusted(points.values, points.covariates, (places == boxes[:, None]) * 1.0)
    lines = {"color": INK, "linewidth": 1}
    axes.boxplot(
        [values[places == box] for box in boxes], positions=boxes, widths=0.55, showfliers=False, showcaps=False,
        boxprops=lines, whiskerprops=lines, medianprops=lines | {"linewidth": 2}, zorder=3,
    )  # fmt: skip
    is_paired = subjects is not None and points.response.phenotype.varies_in_subjects
    shown, reach = some_of(len(values)), 0.06 if is_paired else 0.2
    across = places + np.random.default_rng(0).uniform(-reach, reach, len(values))
    if is_paired:
        means = pd.DataFrame({"x": across, "y": values}).groupby([subjects, places]).mean()
        for _, (_, one) in zip(range(_MOST_LINES), means.groupby(level=0), strict=False):
            axes.plot(one["x"], one["y"], color=GREY, linewidth=0.6, alpha=0.6, zorder=1)
    shades = [group_colour(code) for code in colours[shown]]
    axes.scatter(across[shown], values[shown], color=shades, zorder=2, **dots(len(shown)))
    return "Boxes span the quartiles, around the median." + " A line joins each subject's samples." * is_paired


def _name_boxes(axes: Any, places: Ints, names: list[str]) -> None:
    boxes, sizes = np.unique(places, return_counts=True)
    is_crowded = sum(min(len(name), 22) for name in names) > 36 or len(boxes) > 5
    gap = " " if is_crowded else "\n"
    labels = [f"{as_drawn(names[box], 22)}{gap}({size:,})" for box, size in zip(boxes, sizes, strict=True)]
    slanted = {"rotation": 40, "ha": "right", "rotation_mode": "anchor", "size": "small"}
    axes.set_xticks(boxes, labels, **(slanted if is_crowded else {}))


def _side_by_side(axes: Any, points: Points) -> str:
    """One variable runs across, within each group of the other."""
    inner, outer = points.response, points.modifier or points.response
    is_outer_paired = outer.phenotype.varies_in_subjects and not inner.phenotype.varies_in_subjects
    if inner.groups and (not outer.groups or (is_outer_paired and len(outer.groups) == 2)):
        inner, outer = outer, inner
    panels, names = outer.values.astype(int), [group_name(outer.column, group) for group in outer.groups]
    if not outer.groups:
        panels, names = _is_high(outer.values) * 1, [f"{half} {outer.column}" for half in ("Low", "High")]
    if not inner.groups:
        note = "" if outer.groups else f" {outer.column} is cut at its median here, and not in the test."
        return _lines_by_group(axes, replace(points, response=inner), panels, names) + note
    codes = inner.values.astype(int)
    caption = _draw_boxes(axes, replace(points, response=inner), 3 * panels + codes, codes)
    _name_boxes(axes, 3 * panels + codes, [*inner.groups, ""] * len(names))
    above = axes.secondary_xaxis("top")
    above.set_xticks(3 * np.arange(len(names)) + 0.5, [as_drawn(name, max(48 // len(names), 4)) for name in names])
    above.tick_params(length=0)
    above.spines[:].set_visible(False)
    tidy(axes, xlabel=as_drawn(inner.column), ylabel=points.note(points.axis))
    return caption


def _lines_by_group(axes: Any, points: Points, codes: Ints, names: list[str]) -> str:
    across, members = points.response.values, (codes == np.unique(codes)[:, None]) * 1.0
    up = adjusted(points.values, points.covariates, np.vstack([members, members * standardised(across)]))
    shown = some_of(len(up))
    axes.scatter(across[shown], up[shown], color=[group_colour(code) for code in codes[shown]], **dots(len(shown)))
    for code in np.unique(codes):
        x, y = across[codes == code], up[codes == code]
        level = adjusted(y, x[None])
        ends = [x.argmin(), x.argmax()]
        line = (y - level)[ends] + np.median(level)
        axes.plot(x[ends], line, color=group_colour(code), label=as_drawn(names[code], 22))
    if len(names) <= MOST_COLOURS:
        axes.legend(frameon=False, fontsize="small")
    tidy(axes, xlabel=as_drawn(points.response.column), ylabel=points.note(points.axis))
    return "Each group has its own line, with the slope of Huber's regression."


def _is_high(values: Floats) -> Bools:
    middle = np.median(values)
    return np.asarray(values > middle if (values > middle).any() else values >= middle)


def _scatter(axes: Any, points: Points) -> str:
    across, up = (adjusted(values, points.covariates) for values in (points.response.values, points.values))
    shown = some_of(len(up))
    axes.scatter(across[shown], up[shown], color=BLUE, **dots(len(shown)))
    tidy(axes, xlabel=points.note(as_drawn(points.response.column)), ylabel=points.note(points.axis))
    return (
        "Each point is a sample."
        if len(shown) == len(up)
        else f"The points are {len(shown):,} samples, taken at random."
    )


def _curves(axes: Any, points: Points) -> str:
    values, (times, events) = adjusted(points.values, points.covariates), points.response.phenotype.outcome
    is_high = _is_high(values)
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


FIGURES = {"boxes": _boxes, "scatter": _scatter, "curves": _curves, "side_by_side": _side_by_side}
