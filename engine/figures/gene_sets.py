"""The best gene sets of a ranking, as bars."""

from typing import Any

import numpy as np

from cpcscreen.engine.analyses.findings import Wording
from cpcscreen.engine.figures.request import Asked, Drawn, Mark
from cpcscreen.engine.figures.style import BLUE, LOG_P, ORANGE, as_drawn, tidy
from cpcscreen.engine.planning.options import USUAL_FDR

_MOST_SETS = 12


def draw_gene_sets(axes: Any, asked: Asked) -> Drawn:
    best, wording = asked.matching().test(asked.response).table[:_MOST_SETS], Wording.of(asked.results, asked.response)
    colours = np.where(best["direction"] == "down", BLUE, ORANGE).tolist()
    bars = axes.barh(range(len(best)), -np.log10(best["p_value"]), 0.7, color=colours)
    for bar, q_value in zip(bars, best["q_value"], strict=True):
        bar.set_alpha(1 if q_value <= USUAL_FDR else 0.3)
    axes.set_yticks(range(len(best)), [as_drawn(name, 38) for name in best["set"]], size="x-small")
    axes.set_ylim(max(len(best), 4) - 0.5, -0.5)
    axes.tick_params(axis="y", length=0)
    tidy(axes, xlabel=LOG_P)
    caption = f"The {len(best)} sets that stand out most. Pale ones do not pass FDR {USUAL_FDR}."
    if wording.kind.is_signed:
        caption += " Orange sets lean to genes {}, and blue ones to those {}.".format(*wording.directions)
    return Drawn(caption, tuple(Mark(name, 0, row) for row, name in enumerate(best["set"])))
