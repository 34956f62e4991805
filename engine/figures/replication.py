"""One study's effects against another's."""

from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.analyses.replication import LEVEL, Compared
from cpcscreen.engine.figures.naming_points import name_points
from cpcscreen.engine.figures.request import Drawn, Mark
from cpcscreen.engine.figures.style import GREY, INK, MOST_POINTS, as_drawn, dots, group_colour, tidy

INCHES = (5.4, 4.8)
_MOST_NAMED = 10


def draw_replication(axes: Any, compared: Compared) -> Drawn:
    table = compared.replication.table[:MOST_POINTS]
    points = pd.DataFrame({"x": table.iloc[:, 2], "y": table.iloc[:, 3]}).join(table[["feature", "label", "confirmed"]])
    points, others = points.dropna(), compared.others[:, np.isfinite(compared.others).all(axis=0)]
    for line in (axes.axhline, axes.axvline):
        line(0, color=INK, linewidth=0.6)
    axes.axline((0, 0), slope=1, color=GREY, linestyle="--", linewidth=0.8)
    axes.scatter(*others, color=GREY, **dots(others.shape[1]) | {"alpha": 0.4})
    fills = np.where(points["confirmed"], group_colour(0), "white").tolist()
    size = float(np.clip(4000 / max(len(points), 1), 6, 28))
    axes.scatter(points["x"], points["y"], size, fills, edgecolors=group_colour(0), linewidths=0.8, zorder=3)
    axes.margins(0.15)
    across, up = (
        f"{which} study\n{as_drawn(words, 56)}" for which, words in zip(("First", "Second"), compared.axes, strict=True)
    )
    tidy(axes, xlabel=across, ylabel=up)
    everything = np.vstack([others.T, points[["x", "y"]].to_numpy()])
    name_points(axes, points[:_MOST_NAMED], list(points["label"][:_MOST_NAMED]), everything)
    return Drawn(
        f"Green points are selected in the first study, and filled if the second gives them the same sign and "
        f"p < {LEVEL}. Grey ones are not selected. Expect the second study's effects to be smaller, since the first "
        "picked its luckiest.",
        tuple(map(Mark, points["feature"], points["x"], points["y"], points["label"])),
    )
