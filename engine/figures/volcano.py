"""The volcano plot: each feature's effect against its p-value."""

from typing import Any

import numpy as np
import pandas as pd

from cpcscreen.engine.analyses.findings import Wording
from cpcscreen.engine.analyses.volcano import volcano
from cpcscreen.engine.figures.request import Asked, Drawn, Mark
from cpcscreen.engine.figures.style import BLUE, GREY, LOG_P, MOST_POINTS, ORANGE, RINGS, as_drawn, dots, tidy
from cpcscreen.storage.arrays import Ints
from cpcscreen.storage.errors import counted

_MOST_NAMED = 12


def draw_volcano(axes: Any, asked: Asked) -> Drawn:
    results, response = asked.results, asked.response
    by = "effect" if "effect" in results.data.rankings else "rho"
    chosen, members = asked.chosen_places(), _places_in_set(asked)
    points = volcano(results, response, by, np.array([*chosen.values(), *members], np.int64))
    points = points[np.isfinite(points[by])].rename(columns={by: "x", "neg_log10_p": "y"})
    points["is_up"] = results.column("rho", response, points.index.to_numpy()) > 0
    points["name"] = results.labels_at(response, points.index.to_numpy(), asked.label)
    wording, selected, in_set = Wording.of(results, response), points[points["selected"]], points.index.isin(members)
    axes.scatter(*points[~points["selected"]][["x", "y"]].T.to_numpy(), color=GREY, **dots(len(points) // 3))
    colours = np.where(selected["is_up"], ORANGE, BLUE).tolist()
    axes.scatter(selected["x"], selected["y"], color=colours, **dots(len(selected) // 3))
    if len(ringed := points[points.index.isin(list(chosen.values())) if asked.gene_set is None else in_set]):
        axes.scatter(ringed["x"], ringed["y"], **RINGS)
    across = wording.effect_axis if by == "effect" else f"rho (positive: {wording.directions[0]})"
    _draw_frame(axes, asked, points, across, wording.kind.is_signed)
    warnings = _name(axes, asked, points, chosen, points[in_set])
    caption = f"Each point is a {results.noun}." + " The top ones are named, where there is room." * (not asked.names)
    if asked.gene_set is not None:
        caption += f" Rings mark the {counted(int(in_set.sum()), 'feature')} of {asked.gene_set}."
    if len(selected) and wording.kind.is_signed:
        caption += " Of those selected, orange marks {}s {}, and blue those {}.".format(
            results.noun, *wording.directions
        )
    if ((selected["x"] != 0) & (selected["is_up"] != (selected["x"] > 0))).any():
        caption += " Some lie on the other side: the test goes by ranks, and the effect by values."
    if by == "rho":
        caption += " They lie on a curve because p follows from rho. The composite method has an effect to plot."
    return Drawn(caption, tuple(map(Mark, points["feature"], points["x"], points["y"], points["name"])), warnings)


def _places_in_set(asked: Asked) -> Ints:
    if asked.gene_set is None:
        return np.empty(0, np.int64)
    rows = asked.results.column("row", asked.response)
    return np.flatnonzero(asked.matching().features_in(asked.gene_set)[rows])[:MOST_POINTS]


def _draw_frame(axes: Any, asked: Asked, points: pd.DataFrame, across: str, is_signed: bool) -> None:
    threshold = asked.results.threshold(asked.response)
    reach = 1.25 * (points["x"].abs().max() if points["x"].any() else 1)
    if threshold.scale == "p_value":
        axes.axhline(-np.log10(threshold.cutoff), color=GREY, linestyle="--", linewidth=0.8)
    axes.set(xlim=(-reach if is_signed else 0, reach), ylim=(0, 1.12 * axes.get_ylim()[1]))
    rule = f"FDR {threshold.value:g}" if threshold.rule == "fdr" else f"{threshold.rule} = {threshold.value:g}"
    rule += f", with an effect of {threshold.min_effect:g} or more" if threshold.min_effect else ""
    ringed = "" if asked.gene_set is None else f"\nRinged: {as_drawn(asked.gene_set, 44)}"
    tidy(axes, f"{threshold.n_selected:,} selected by {rule}{ringed}", xlabel=as_drawn(across, 60), ylabel=LOG_P)


def _name(axes: Any, asked: Asked, points: pd.DataFrame, chosen: dict[str, int], in_set: pd.DataFrame) -> list[str]:
    """Returns any warnings."""
    if asked.names:
        named = points[points.index.isin(list(chosen.values()))]
    else:
        named = (points[points["selected"]] if asked.gene_set is None else in_set)[:_MOST_NAMED]
        named = named if len(named) else points[:3]
    return asked.write_names(axes, named, list(named["name"]), points[["x", "y"]].to_numpy(), chosen)
