"""The figures of a whole ranking: the volcano, and the two checks of its p-values."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.analyses.calibration import calibration
from cpcscreen.engine.analyses.findings import Wording
from cpcscreen.engine.analyses.volcano import volcano
from cpcscreen.engine.figures.request import Asked, Drawn
from cpcscreen.engine.figures.style import BLUE, GREY, INK, LOG_P, ORANGE, as_drawn, dots, tidy
from cpcscreen.storage.arrays import Floats

_MOST_NAMED, _MOST_MARKS = 12, 150
# Where a name is tried, in points from its dot.
_OFFSETS = [
    (side * dx, dy)
    for dx, dy in ((4, 0), (8, 9), (8, -9), (14, 18), (14, -18), (18, 28), (34, 4), (34, -10), (34, 16))
    for side in (1, -1)
]


def draw_volcano(axes: Any, asked: Asked) -> Drawn:
    results, response = asked.results, asked.response
    by = "effect" if "effect" in results.data.rankings else "rho"
    points, wording = volcano(results, response, by), Wording.of(results, response)
    points = points[np.isfinite(points[by])].rename(columns={by: "x", "neg_log10_p": "y"})
    is_up = results.column("rho", response, points.index.to_numpy()) > 0
    chosen = points["selected"].to_numpy()
    look = dots(len(points) // 3)
    axes.scatter(points["x"][~chosen], points["y"][~chosen], color=GREY, **look)
    axes.scatter(
        points["x"][chosen],
        points["y"][chosen],
        color=np.where(is_up[chosen], ORANGE, BLUE).tolist(),
        **dots(int(chosen.sum()) // 3),
    )
    threshold, reach = results.threshold(response), 1.25 * (points["x"].abs().max() if points["x"].any() else 1)
    if threshold.scale == "p_value":
        axes.axhline(-np.log10(threshold.cutoff), color=GREY, linestyle="--", linewidth=0.8)
    axes.set(xlim=(-reach if wording.kind.is_signed else 0, reach), ylim=(0, 1.12 * axes.get_ylim()[1]))
    rule = f"FDR {threshold.value:g}" if threshold.rule == "fdr" else f"{threshold.rule} = {threshold.value:g}"
    across = wording.effect_axis if by == "effect" else f"rho (positive: {wording.directions[0]})"
    tidy(axes, f"{threshold.n_selected:,} selected by {rule}", xlabel=as_drawn(across, 60), ylabel=LOG_P)
    named = points[chosen][:_MOST_NAMED] if chosen.any() else points[:3]
    name_points(
        axes, named, results.labels_at(response, named.index.to_numpy(), asked.label), points[["x", "y"]].to_numpy()
    )
    marks = tuple((row.feature, row.x, row.y) for row in points[:_MOST_MARKS].itertuples() if row.feature)
    caption = f"Each point is a {results.noun}. The top ones are named, where there is room."
    if chosen.any() and wording.kind.is_signed:
        caption += " Of those selected, orange marks {}s {}, and blue those {}.".format(
            results.noun, *wording.directions
        )
    if (chosen & (points["x"] != 0) & (is_up != (points["x"] > 0))).any():
        caption += " Some lie on the other side: the test goes by ranks, and the effect by values."
    if by == "rho":
        caption += " They lie on a curve because p follows from rho. The composite method has an effect to plot."
    return Drawn(caption, marks)


def name_points(axes: Any, points: pd.DataFrame, names: list[str], others: Floats) -> None:
    """Best first, each in the first place where it hides no name and hardly a dot. Some find no such place."""
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path
    from matplotlib.transforms import Affine2D, Bbox

    if layout := axes.figure.get_layout_engine():
        layout.execute(axes.figure)
    to_points, font = Affine2D().scale(72 / axes.figure.dpi), FontProperties(size="small")
    frame, place_of = axes.bbox.transformed(to_points), (axes.transData + to_points).transform
    taken, spots = list[Any](), place_of(others)
    for name, x, y in zip(map(partial(as_drawn, most=16), names), points["x"], points["y"], strict=True):
        width, (left, middle) = text_to_path.get_text_width_height_descent(name, font, False)[0], place_of((x, y))
        boxes = [Bbox.from_bounds(left + dx - width * (dx < 0), middle + dy - 5, width, 10) for dx, dy in _OFFSETS]
        costs = [
            box.count_contains(spots) + abs(dy) / 20
            if frame.contains(*box.min) and frame.contains(*box.max) and not box.padded(1).count_overlaps(taken)
            else np.inf
            for box, (_, dy) in zip(boxes, _OFFSETS, strict=True)
        ]
        if min(costs) < 4:
            (dx, dy), box = _OFFSETS[best := int(np.argmin(costs))], boxes[best]
            line = {"arrowstyle": "-", "color": GREY, "linewidth": 0.5, "shrinkA": 0, "relpos": (dx < 0, 0.5)}
            axes.annotate(
                name, (x, y), (dx, dy), textcoords="offset points", size="small", color=INK, va="center",
                ha="left" if dx > 0 else "right", arrowprops=line if abs(dx) > 4 else None, in_layout=False,
            )  # fmt: skip
            taken.append(box)


def draw_qq(axes: Any, asked: Asked) -> Drawn:
    check = calibration(asked.results, asked.response)
    axes.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=1)
    axes.scatter(check.qq["expected"], check.qq["observed"], s=12, color=BLUE, linewidths=0)
    tidy(axes, xlabel=f"Expected {LOG_P}", ylabel=f"Observed {LOG_P}")
    axes.set_title(f"Inflation {check.inflation:.2f}", size="medium")
    return Drawn(
        f"Inflation is {check.inflation:.2f}. It is near 1 when most genes behave as chance would have it. "
        "Well over 1 means that many genes matter, or that something should have been adjusted for."
    )


def draw_histogram(axes: Any, asked: Asked) -> Drawn:
    counts = calibration(asked.results, asked.response).histogram
    axes.bar(np.arange(len(counts)) / len(counts), counts, 0.95 / len(counts), align="edge", color=BLUE)
    axes.axhline(np.mean(counts), color=GREY, linestyle="--", linewidth=1)
    tidy(axes, xlabel="p-value", ylabel="Features")
    return Drawn("Flat if nothing matters, and high at the left if something does. Gaps are normal for cc.")
