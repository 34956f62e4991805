"""The two checks of a ranking's p-values."""

from typing import Any

import numpy as np

from cpcscreen.engine.analyses.calibration import calibration
from cpcscreen.engine.figures.request import Asked, Drawn
from cpcscreen.engine.figures.style import BLUE, GREY, LOG_P, tidy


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
