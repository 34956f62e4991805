"""The figures of a result by name, and any figure as a file."""

import io
import threading
import warnings
from collections.abc import Callable
from contextvars import copy_context
from typing import Any, NamedTuple

import numpy as np

from cpcscreen.engine.figures.gene_sets import draw_gene_sets
from cpcscreen.engine.figures.heat_map import draw_heat_map
from cpcscreen.engine.figures.manhattan import draw_manhattan
from cpcscreen.engine.figures.one_feature import draw_feature, draw_levels
from cpcscreen.engine.figures.p_values import draw_histogram, draw_qq
from cpcscreen.engine.figures.request import Asked, Drawn, Mark
from cpcscreen.engine.figures.style import LETTERING, Lettering
from cpcscreen.engine.figures.volcano import draw_volcano
from cpcscreen.storage.errors import InputError, quoted

USUAL_INCHES = (5.0, 4.0)
_STYLE: Any = ["default", {"svg.fonttype": "none", "svg.hashsalt": "cpcscreen"}]
# Matplotlib is not thread-safe, and two threads would put back each other's settings.
_DRAWING = threading.Lock()
_LACKING = (
    "The font of a PNG lacks some of these letters, so it shows their codes in brackets. An SVG keeps the letters."
)


class Plot(NamedTuple):
    draw: Callable[[Any, Asked], Drawn]
    inches: tuple[float, float] = USUAL_INCHES
    is_of_a_feature: bool = False


RESULT_PLOTS = {
    "volcano": Plot(draw_volcano, (5.4, 4.8)),
    "manhattan": Plot(draw_manhattan, (7.2, 4.0)),
    "heatmap": Plot(draw_heat_map, (6.4, 5.2)),
    "qq": Plot(draw_qq, (4.6, 3.2)),
    "histogram": Plot(draw_histogram, (4.6, 3.2)),
    "gene_sets": Plot(draw_gene_sets, (5.8, 3.6)),
    "feature": Plot(draw_feature, is_of_a_feature=True),
    "levels": Plot(draw_levels, is_of_a_feature=True),
}


def plot_for(kind: str, feature: str | None) -> Plot:
    if kind not in RESULT_PLOTS:
        raise InputError(f"There is no plot {quoted(kind)}. Choose from {', '.join(RESULT_PLOTS)}.")
    if (plot := RESULT_PLOTS[kind]).is_of_a_feature != (feature is not None):
        raise InputError(f"The plot {kind} {'needs a' if plot.is_of_a_feature else 'takes no'} `feature`.")
    return plot


class Picture(NamedTuple):
    content: bytes
    caption: str
    # Each with its distance from the left and from the top, as shares of the whole.
    marks: list[Mark]
    warnings: list[str]


def picture(draw: Callable[[Any], Drawn], inches: tuple[float, float], format: str, dpi: int = 300) -> Picture:
    """An SVG keeps its text as text, so that it can be edited. The bytes do not depend on the user's settings."""
    import matplotlib.style
    from matplotlib.figure import Figure

    lettering = Lettering(spells_out=format == "png")
    (context := copy_context()).run(LETTERING.set, lettering)
    with _DRAWING, matplotlib.style.context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure, content = Figure(inches, layout="constrained"), io.BytesIO()
        drawn = context.run(draw, axes := figure.subplots())
        unsigned = {"Software": None} if format == "png" else dict.fromkeys(("Creator", "Date", "Format", "Type"))
        figure.savefig(content, format=format, dpi=dpi, metadata=unsigned)
    on_figure = axes.transData + figure.transFigure.inverted()
    spots = on_figure.transform(np.reshape([(mark.x, mark.y) for mark in drawn.marks], (-1, 2))) * [1, -1] + [0, 1]
    marks = [mark._replace(x=x, y=y) for mark, (x, y) in zip(drawn.marks, spots.round(4).tolist(), strict=True)]
    return Picture(content.getvalue(), drawn.caption, marks, [*drawn.warnings, *[_LACKING] * lettering.has_lacked])
